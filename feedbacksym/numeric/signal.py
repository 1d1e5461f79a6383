"""The steady state of filtered feedback in numbers, with its fluctuations."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import TypeVar

import numpy as np
import sympy as sp

from ..errors import EvaluationError, FloatsOnlyError
from ..problems import Diffusion, Start
from . import flows, relaxation, twotime
from .accuracy import Ladder
from .arithmetic import Arithmetic, Value, Values
from .confirm import confirm
from .filtered import TOLERANCE, Field, FilteredSolution, refined, with_signal
from .linear import Array
from .mesh import Mesh
from .point import Point
from .regression import Regression
from .shapes import breakpoints

_Answer = TypeVar("_Answer")
_FINENESSES = (1, 2, 4, 8)


def _regression(
    field: Field, a: sp.ImmutableMatrix, b: sp.ImmutableMatrix, centred: bool
) -> Regression:
    """Operators that hold the signal are integrated against each node's polynomial. If they are
    ``centred``, their means are taken out."""
    mesh, numbers, d = field.mesh, field.numbers, field.numbers.dimension
    shapes = [numbers.varying(x, mesh.problem.signal) for x in (a, b)]
    y, weights = mesh.quadrature(breakpoints(shapes, mesh.edges[0], mesh.edges[-1]))
    states = field.density(None, y).reshape(-1, d, d).swapaxes(1, 2) * weights[:, None, None]
    later, earlier = (numbers.jittered(shape(y)) for shape in shapes)
    if centred:
        later, earlier = (x - np.eye(d) * np.einsum("nij,nji", x, states) for x in (later, earlier))
    nodes, values = mesh.located(y)

    def gathered(parts: Array) -> Array:
        total = numbers.zeros(len(mesh.weights), d * d)
        np.add.at(total, nodes, values[:, :, None] * parts.reshape(len(y), 1, -1))
        return total

    row = gathered(later * weights[:, None, None]) / mesh.weights[:, None]
    return Regression(mesh, gathered((earlier @ states).swapaxes(1, 2)).ravel(), row.ravel())


class FilteredSteadySolution(FilteredSolution):
    def __init__(
        self, problem: Diffusion, ladder: Ladder[Field], solve: Callable[..., Field]
    ) -> None:
        super().__init__(problem, ladder, None)
        self._diffusion, self._solve = problem, solve

    def _ladders(self, *operators: sp.ImmutableMatrix) -> Callable[[int], Ladder[Field]]:
        """By fineness: the steady state on meshes with edges where these operators change."""
        asked = [x for x in operators if self.signal in x.free_symbols]
        own = self.ladder.first.mesh.fineness

        @cache
        def ladder(fineness: int) -> Ladder[Field]:
            if fineness == 1 and not asked:
                return self.ladder
            solve = partial(self._solve, own * fineness, asked=asked)
            return Ladder(solve, self.numbers.point, self.problem.dimension, None, 10 * TOLERANCE)

        return ladder

    def _regress(
        self, a: sp.ImmutableMatrix, b: sp.ImmutableMatrix, centred: bool
    ) -> tuple[Callable[[Field], Regression], float]:
        """The regression on each mesh, and √(<aa†><b†b>), which no correlation exceeds."""
        squares = [x.H * x for x in (a.H, b)]
        sizes = [abs(self.expect(x)) for x in squares]
        shapes = [self.numbers.varying(x, self.signal) for x in squares]

        known: dict[Mesh, Regression] = {}

        def regress(field: Field) -> Regression:
            if field.mesh in known:
                return known[field.mesh]
            for shape, size in () if field.numbers.effort.witness else zip(shapes, sizes):
                field.require_reach(field.beyond(None, shape) <= TOLERANCE * size)
            return known.setdefault(field.mesh, _regression(field, a, b, centred))

        return regress, (sizes[0] * sizes[1]) ** 0.5

    def correlation(self, a: object, b: object, t: object) -> Values:
        later, earlier = (twotime.operator_of(self.numbers, *x) for x in ((a, "a"), (b, "b")))
        times = np.array(twotime.times_of(self, t), float)
        (regress, bound), found = self._regress(later, earlier, False), times * 0j
        if not times.all():
            found[times == 0] = self.expect(later * earlier)
        if times.any() and bound:
            found[times > 0] = _on_finer_meshes(
                self._ladders(later, earlier),
                lambda ladder: twotime.curve(
                    ladder, regress, times[times > 0].tolist(), bound, bound
                ),
            )
        return twotime.shaped_like(self, t, found)

    def emission_spectrum(self, operator: object, omega: object) -> Values:
        exact = twotime.operator_of(self.numbers, operator, "operator")
        (regress, bound), ladders = self._regress(exact.H, exact, True), self._ladders(exact)
        natural = partial(twotime.tail, bound, self.numbers.real(self._diffusion.bandwidth))

        def answer(frequency: sp.Expr) -> Value:
            ask = partial(twotime.spectral_value, regress=regress, omega=frequency, natural=natural)
            return self.numbers.number(_on_finer_meshes(ladders, ask))

        owner = FilteredSolution(self._diffusion, ladders(1), None)
        return twotime.at_frequencies(
            owner, omega, answer, lambda x, at: regress(x).spectra(at), natural
        )

    def signal_spectrum(self, omega: object) -> Values:
        return self.emission_spectrum(self.signal * sp.eye(self.problem.dimension), omega)

    def relaxation_rates(self, count: int | None) -> Values:
        return relaxation.filtered_rates(self, count)

    def flow(self, operator: object, label: Hashable) -> Value:
        return flows.filtered_flow(self, operator, label)


def _on_finer_meshes(
    ladders: Callable[[int], Ladder[Field]], ask: Callable[[Ladder[Field]], _Answer]
) -> _Answer:
    """Short times and high frequencies resolve the signal more finely than the state does."""
    for fineness in _FINENESSES[:-1]:
        with suppress(EvaluationError):
            return ask(ladders(fineness))
    return ask(ladders(_FINENESSES[-1]))


def _steady(
    problem: Diffusion,
    start: Start,
    modes: int,
    fineness: int,
    numbers: Arithmetic,
    _: object,
    asked: Sequence[sp.ImmutableMatrix] = (),
) -> Field:
    mesh = Mesh(problem, numbers, fineness, start, asked).solved(None, modes)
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
    return FilteredSteadySolution(problem, solution.ladder, solve)
