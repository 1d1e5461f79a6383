"""States resolved in a filtered signal, on a mesh that is refined until they settle."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import methodcaller

import numpy as np
import sympy as sp

from ..boundary import public
from ..errors import EvaluationError
from ..models import FilteredFeedback, checks
from ..operators import as_count
from .accuracy import Ladder
from .arithmetic import Arithmetic, Value, Values
from .balance import state_sizes
from .flow import chain_flow
from .linear import Array, IllConditioned, Scalar
from .mesh import Mesh
from .point import Point
from .shapes import Shape, breakpoints
from .states import HIGHEST_ORDER, Snapshot, State, each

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
        mesh, rate = self.mesh, self.numbers.real(self.mesh.model.bandwidth)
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


@public
class FilteredState(State[Field]):
    """A state resolved in the filtered signal y. ``error`` estimates the discretisation error."""

    error: float = 0.0

    def __init__(self, ladder: Ladder[Field], time: float | None) -> None:
        super().__init__(ladder, methodcaller("at", time))
        self._time, self._signal = time, ladder.first.mesh.model.signal
        gap = abs(ladder.first.moments(time) - ladder.witness.moments(time))
        self.error = max(float(gap.max()), 1e-12)

    def _at(self, memory: object) -> Callable[[Field], Array]:
        y = np.array([self._numbers.real(checks.as_real(memory, "memory"))])

        def ask(field: Field) -> Array:
            field.require_reach(field.mesh.edges[0] <= y[0] <= field.mesh.edges[-1])
            return field.density(self._time, y)[0]

        return ask

    def expect(self, operator: object) -> Value:
        """∫ Tr[operator(y) ϱ(y)] dy; the operator may depend on the signal."""
        numbers, mesh = self._numbers, self._ladder.first.mesh
        exact = numbers.observable(operator)
        if self._signal not in exact.free_symbols:
            return super().expect(exact)
        shape = numbers.varying(exact, self._signal)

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
                scale = max(gross(field, y, weights, values), self._peak or 0)
                if field.beyond(self._time, shape) > self._ladder.tolerance * scale:
                    field.require_reach(False)
                    raise _lost_in_the_tail()
            density = field.density(self._time, y)
            return np.einsum("n,nd,nd->", weights, values.reshape(len(y), -1), density)

        natural = gross(self._ladder.first, *first)
        return numbers.number(self._ladder.settle(ask, natural, real, self._peak), real)

    def resolved(self, memory: object) -> Values:
        """ϱ(y), a density in the signal y."""
        return each(memory, lambda y: self._numbers.matrix(self._density(y)), self._numbers)

    def _density(self, y: object) -> Array:
        ask = self._at(y)
        try:
            return self._ladder.measure(ask, state_sizes, lenient=True)[0]
        except EvaluationError:
            # A curve should not fail in its far tail, so there 1e-13 of the peak is enough.
            floor = 1e-7 / self._ladder.first.mesh.spread
            return self._ladder.measure(ask, lambda sizes: sizes + floor)[0]

    def conditional(self, memory: object) -> Values:
        """ϱ(y) / Tr ϱ(y)."""
        return each(
            memory, lambda y: self._normalised(self._at(y), f"the signal {y}", 0), self._numbers
        )

    def probability(self, memory: object) -> Values:
        """The signal's probability density, Tr ϱ(y)."""
        return each(memory, lambda y: self._numbers.trace(self._density(y)).real, self._numbers)

    def memory_moment(self, n: int) -> Value:
        """<y^n> of the signal."""
        power = self._signal ** as_count(n, "n", 0, HIGHEST_ORDER)
        return self.expect(power * sp.eye(self._numbers.dimension))

    def fast_filter(self) -> FilteredState:
        """This same state, with nothing dropped: a fast-filter formula is checked against it."""
        return self


def _lost_in_the_tail() -> EvaluationError:
    return EvaluationError(
        "operator: its average depends on signals so far in the tail that the grid does not reach "
        "them. Use an operator that grows more slowly with the signal, or is nearer to its mean."
    )


def _steady(model: FilteredFeedback, fineness: int, numbers: Arithmetic, _: object) -> Field:
    mesh = Mesh(model, numbers, fineness, None).solved()
    solution = mesh.refined() if numbers.effort.graded else mesh.solution
    return Field(mesh, numbers, lambda _: solution)


def _evolving(
    model: FilteredFeedback,
    rho0: sp.ImmutableMatrix,
    signal: sp.Expr,
    times: list[float],
    fineness: int,
    numbers: Arithmetic,
    _: object,
) -> Field:
    mesh = Mesh(model, numbers, fineness, signal)
    flow = chain_flow(mesh, numbers.state(rho0), mesh.origin, max(times))
    for time in () if numbers.effort.graded else sorted(times):
        flow.state(time)
    return Field(mesh, numbers, lambda time: flow.state(time or 0.0))


def _refined(
    model: FilteredFeedback,
    point: Point,
    solve: Callable[..., Field],
    times: Sequence[float | None],
    tolerance: float,
) -> list[FilteredState]:
    """Solutions on finer and finer meshes, until two degrees agree on the first moments."""
    for fineness in (1, 2, 4, 8, 16, 32, 64):
        ladder = Ladder(partial(solve, fineness), point, model.dimension, None, 10 * tolerance)
        states = [FilteredState(ladder, time) for time in times]
        if all(state.error <= tolerance for state in states):
            return states
    raise EvaluationError(
        "the signal grid did not converge; smooth the feedback, or bring its rates closer to the "
        "bandwidth."
    )


def filtered_steady_state(model: FilteredFeedback, point: Point) -> FilteredState:
    return _refined(model, point, partial(_steady, model), [None], TOLERANCE)[0]


def filtered_evolution(
    model: FilteredFeedback,
    point: Point,
    rho0: sp.ImmutableMatrix,
    signal: sp.Expr,
    times: list[float],
    tolerance: float,
) -> list[FilteredState]:
    return _refined(model, point, partial(_evolving, model, rho0, signal, times), times, tolerance)
