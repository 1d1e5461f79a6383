"""States resolved in a filtered signal, on a mesh that is refined until they settle."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import methodcaller

import numpy as np
import sympy as sp

from ..errors import EvaluationError
from ..models import checks
from ..problems import Diffusion, Start
from . import information
from .accuracy import Ladder
from .arithmetic import Arithmetic, Value
from .courses import chain_flow
from .linear import Array, IllConditioned, Scalar
from .mesh import Mesh
from .point import Point
from .shapes import Shape, breakpoints
from .solutions import Part, Snapshot, StateSolution

TOLERANCE = 1e-8
_FARTHEST = 37  # standard deviations, where a Gaussian leaves the range of floats


@dataclass
class Field:
    """ϱ(y) on one mesh: ``unknowns(time)``, the time being None in the steady state."""

    mesh: Mesh
    numbers: Arithmetic
    unknowns: Callable[[float | None], Array]
    condition: float = 0.0
    precise_work: float = np.inf

    def at(self, time: float | None) -> Snapshot:
        return Snapshot(self.numbers, self.mesh.occupation(self.unknowns(time)))

    def density(self, time: float | None, y: np.ndarray) -> Array:
        mesh = self.mesh
        values = self.unknowns(time).reshape(len(mesh.weights), -1) / mesh.weights[:, None]
        nodes, shapes = mesh.located(y)
        inside = (mesh.edges[0] <= y) & (y <= mesh.edges[-1])
        return np.einsum("nk,nkd->nd", shapes, values[nodes]) * inside[:, None]

    def moments(self, time: float | None) -> Array:
        mesh = self.mesh
        scaled = (mesh.node_values - mesh.centre) / mesh.scale
        blocks = self.unknowns(time).reshape(len(scaled), -1)
        return np.array([scaled**n @ blocks for n in range(3)])

    def beyond(self, time: float | None, shape: Shape) -> float:
        """About the most that an operator can gather outside the mesh. Past the measured
        eigenvalues, the density is below the Gaussian of the filter's noise."""
        mesh, rate = self.mesh, self.numbers.real(self.mesh.problem.bandwidth)
        width = mesh.spread * (1 if time is None else np.sqrt(-np.expm1(-2 * rate * time)))
        if mesh.margin >= _FARTHEST * width:
            return 0.0
        scores = np.arange(mesh.margin / width, _FARTHEST, 0.1)
        past = scores * width - mesh.margin
        heights = np.maximum(
            shape.ceiling(mesh.edges[0] - past), shape.ceiling(mesh.edges[-1] + past)
        )
        return float(heights @ np.exp(-(scores**2) / 2)) * 0.1

    def require_reach(self, inside: bool) -> None:
        """What lies beyond this mesh needs the wider one."""
        if not inside and not self.numbers.effort.graded:
            raise IllConditioned


class _AtSignal(Part[Field]):
    def _measured(self) -> Array:
        try:
            return super()._measured()
        except EvaluationError:
            # A curve should not fail in its far tail, so there 1e-13 of the peak is enough.
            floor = 1e-7 / self.owner.ladder.first.mesh.spread
            return self.owner.ladder.measure(self.ask, lambda sizes: sizes + floor)[0]

    def trace(self) -> Value:
        return self.owner.numbers.trace(self._measured()).real


class FilteredSolution(StateSolution[Field]):
    def __init__(self, problem: Diffusion, ladder: Ladder[Field], time: float | None) -> None:
        super().__init__(problem, ladder, methodcaller("at", time))
        self._time, self.signal = time, problem.signal
        gap = abs(ladder.first.moments(time) - ladder.witness.moments(time))
        self.error = max(float(gap.max()), 1e-12)

    def density(self, signal: sp.Expr) -> _AtSignal:
        y = np.array([self.numbers.real(signal)])

        def ask(field: Field) -> Array:
            field.require_reach(field.mesh.edges[0] <= y[0] <= field.mesh.edges[-1])
            return field.density(self._time, y)[0]

        return _AtSignal(self, ask, scale=0)

    def mutual_information(self) -> Value:
        def ask(field: Field) -> Scalar:
            y, weights = field.mesh.quadrature(np.empty(0))
            blocks = field.density(self._time, y) * weights[:, None]
            return information.mutual_information(field.numbers, blocks)

        return self._spectral(ask)

    def fast_filter(self) -> None:
        return None

    def expect(self, operator: object) -> Value:
        numbers, mesh = self.numbers, self.ladder.first.mesh
        exact = numbers.observable(operator)
        if self.signal not in exact.free_symbols:
            return super().expect(exact)
        shape = numbers.varying(exact, self.signal)

        def sampled(mesh: Mesh) -> tuple[np.ndarray, np.ndarray, Array]:
            y, weights = mesh.quadrature(breakpoints([shape], mesh.edges[0], mesh.edges[-1]))
            return y, weights, shape(y)

        def gross(field: Field, y: np.ndarray, weights: np.ndarray, values: Array) -> float:
            """The integral if nothing in it cancelled."""
            chances = abs(numbers.trace(field.density(self._time, y).T))
            return float(weights * chances @ abs(values).max(axis=(1, 2)))

        first = sampled(mesh)
        real = numbers.is_hermitian(first[2], exact)

        def ask(field: Field) -> Scalar:
            y, weights, values = sampled(field.mesh)
            field.require_reach(bool(values.any()))
            if not field.numbers.effort.witness:
                scale = max(gross(field, y, weights, values), self.peak or 0)
                if field.beyond(self._time, shape) > self.ladder.tolerance * scale:
                    field.require_reach(False)
                    raise _lost_in_the_tail()
            density = field.density(self._time, y)
            return np.einsum("n,nd,nd->", weights, values.reshape(len(y), -1), density)

        natural = gross(self.ladder.first, *first)
        return numbers.number(self.ladder.settle(ask, natural, real, self.peak), real)


def _lost_in_the_tail() -> EvaluationError:
    return EvaluationError(
        "operator: its average depends on signals so far in the tail that the grid does not reach "
        "them. Use an operator that grows more slowly with the signal, or is nearer to its mean."
    )


def _evolving(
    problem: Diffusion,
    start: Start,
    times: list[float],
    fineness: int,
    numbers: Arithmetic,
    _: object,
) -> Field:
    mesh = Mesh(problem, numbers, fineness, start)
    flow = chain_flow(mesh, mesh.starts()[:, 0], max(times))
    for time in () if numbers.effort.graded else sorted(times):
        flow.state(time)
    return Field(mesh, numbers, lambda time: flow.state(time or 0.0))


def refined(
    problem: Diffusion,
    point: Point,
    solve: Callable[..., Field],
    times: Sequence[float | None],
    tolerance: float,
) -> list[FilteredSolution]:
    """Solutions on finer and finer meshes, until two degrees agree on the first moments."""
    for fineness in (1, 2, 4, 8, 16, 32, 64):
        ladder = Ladder(partial(solve, fineness), point, problem.dimension, None, 10 * tolerance)
        states = [FilteredSolution(problem, ladder, time) for time in times]
        if all(state.error <= tolerance for state in states):
            return states
    raise EvaluationError(
        "the signal grid did not converge; smooth the feedback, or bring its rates closer to the "
        "bandwidth."
    )


def with_signal(start: Start) -> Start:
    signal = checks.as_real(0 if start.memory is None else start.memory, "memory")
    return start._replace(memory=signal) if start.is_given else start


def filtered_evolution(
    problem: Diffusion, point: Point, start: Start, times: list[float], tolerance: float
) -> list[FilteredSolution]:
    solve = partial(_evolving, problem, with_signal(start), times)
    return refined(problem, point, solve, times, tolerance)
