"""The steady state of filtered feedback in numbers, with its fluctuations."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial

from ..errors import FloatsOnlyError
from ..problems import Diffusion, Start
from . import flows, relaxation
from .arithmetic import Arithmetic, Value, Values
from .confirm import confirm
from .filtered import TOLERANCE, Field, FilteredSolution, refined, with_signal
from .mesh import Mesh
from .point import Point


class FilteredSteadySolution(FilteredSolution):
    def correlation(self, a: object, b: object, t: object) -> Values:
        raise NotImplementedError

    def emission_spectrum(self, operator: object, omega: object) -> Values:
        raise NotImplementedError

    def signal_spectrum(self, omega: object) -> Values:
        raise NotImplementedError

    def relaxation_rates(self, count: int | None) -> Values:
        return relaxation.filtered_rates(self, count)

    def flow(self, operator: object, label: Hashable) -> Value:
        return flows.filtered_flow(self, operator, label)


def _steady(
    problem: Diffusion, start: Start, modes: int, fineness: int, numbers: Arithmetic, _: object
) -> Field:
    mesh = Mesh(problem, numbers, fineness, start).solved(None, modes)
    solution = mesh.refined() if numbers.effort.graded and modes < 2 else mesh.solution
    return Field(mesh, numbers, lambda _: solution)


def filtered_steady_state(
    problem: Diffusion, point: Point, digits: int | None, start: Start, modes: int
) -> FilteredSolution:
    if digits is not None:
        raise FloatsOnlyError(
            "digits: the Fokker-Planck equation is solved in floats only; leave digits out."
        )
    solve = partial(_steady, problem, with_signal(start), modes)
    (solution,) = refined(problem, point, solve, [None], TOLERANCE)
    confirm(solution.ladder, lambda field: field.mesh)
    return FilteredSteadySolution(problem, solution.ladder, None)
