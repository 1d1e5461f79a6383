"""The quantum Fokker-Planck equation on spectral elements.

Element edges sit on the feedback's thresholds, so the error falls exponentially with the degree
even for a step function. The unknown at a node is ϱ(y) times its quadrature weight, which makes
the problem a chain like any other.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.interpolate
import scipy.sparse as sparse
import sympy as sp
from numpy.polynomial import legendre

from ..errors import EvaluationError, InputError, LimitError
from ..models import FilteredFeedback, checks
from ..models.diffusive import thresholds
from ..models.record import expressions
from ..operators import as_count, as_operator
from .arithmetic import Arithmetic, Array
from .chains import Chain
from .states import HIGHEST_ORDER, State, each, normalised

_REACH = 9.0  # standard deviations of the signal beyond the measured eigenvalues
_MOST_ENTRIES = 2e7
TOLERANCE = 1e-8


class Mesh(Chain):
    def __init__(
        self, model: FilteredFeedback, point: Any, degree: int, fineness: int, start: float | None
    ) -> None:
        numbers = Arithmetic(point, model.dimension)
        strength, bandwidth = numbers.real(model.strength), numbers.real(model.bandwidth)
        if not (strength > 0 and bandwidth > 0):
            raise InputError("values: the strength and the bandwidth must be greater than zero.")
        measured, spread = numbers.dense(model.measured), np.sqrt(bandwidth / (8 * strength))
        origin = [] if start is None else [start]
        centres = [*np.linalg.eigvalsh(measured), *origin]
        low, high = min(centres) - _REACH * spread, max(centres) + _REACH * spread
        self.model, self.degree, self.scale = model, degree, max(abs(low), abs(high))
        steps = [
            *self.steps(numbers, (model.hamiltonian, *model.unmonitored)),
            *origin,
        ]
        cuts = np.unique([low, high, *(cut for cut in steps if low < cut < high)])
        counts = np.ceil(np.diff(cuts) * fineness / (1.5 * spread)).astype(int)
        if counts.sum() * numbers.size * degree * (degree + numbers.size) * 3 > _MOST_ENTRIES:
            raise LimitError(
                "the signal grid would be too fine: the strength is very large against the "
                "bandwidth, or the feedback is very sharp or fast. Use less extreme values."
            )
        self.edges = np.concatenate(
            [
                *(np.linspace(a, b, n, endpoint=False) for a, b, n in zip(cuts, cuts[1:], counts)),
                [high],
            ]
        )
        super().__init__(numbers, range((len(self.edges) - 1) * degree + 1))
        numbers.sparse = False
        self._build(measured, strength, bandwidth)

    def steps(self, numbers: Arithmetic, operators: tuple[Any, ...]) -> list[float]:
        found = (
            numbers.scalar(edge)
            for edge in thresholds(list(expressions(operators)), self.model.signal)
        )
        return [edge.real for edge in found if not edge.imag]

    def _build(self, measured: Array, strength: float, bandwidth: float) -> None:
        numbers, model, degree = self.numbers, self.model, self.degree
        top = legendre.Legendre.basis(degree)
        self.unit = unit = np.concatenate([[-1], np.sort(top.deriv().roots().real), [1]])
        slopes = top(unit)[:, None] / top(unit) / (unit[:, None] - unit + np.eye(degree + 1))
        slopes -= np.diag(slopes.sum(axis=1))
        half = np.diff(self.edges)[:, None] / 2
        # Just inside each element, so that a step is seen from the element's own side.
        y = (self.edges[:-1, None] + half * (1 + unit * (1 - 1e-12))).ravel()
        weights = (half * 2 / (degree * (degree + 1) * top(unit) ** 2)).ravel()
        nodes = (np.arange(len(half))[:, None] * degree + np.arange(degree + 1)).ravel()
        gather = sparse.csr_matrix((np.ones(len(y)), (np.arange(len(y)), nodes)))
        self.weights = gather.T @ weights
        derivative = sparse.kron(sparse.diags(1 / half[:, 0]), slopes) @ gather
        test = derivative.T @ sparse.diags(weights)
        hamiltonian, *jumps = (
            numbers.varying(x, model.signal)(y) for x in (model.hamiltonian, *model.unmonitored)
        )
        local = (
            numbers.liouvillian(hamiltonian, [*jumps, np.sqrt(strength) * measured])
            * weights[:, None, None]
        )
        blocks = np.zeros((len(self.weights), numbers.size, numbers.size), complex)
        np.add.at(blocks, nodes, local)
        count, one = len(blocks), sparse.identity(numbers.size)
        classical = (
            -bandwidth * test @ sparse.diags(y) @ gather
            - bandwidth**2 / (8 * strength) * test @ derivative
        )
        matrix = (
            sparse.bsr_matrix((blocks, np.arange(count), np.arange(count + 1))).tocsr()
            + sparse.kron(classical, one, format="csr")
            + sparse.kron(test @ gather, bandwidth / 2 * numbers.two_sided(measured), format="csr")
        )
        self.rest, self.gains, self.labels = (
            matrix @ sparse.diags(np.repeat(1 / self.weights, numbers.size)),
            {},
            [],
        )
        self.node_values = np.append(y.reshape(-1, degree + 1)[:, :-1], y[-1])
        numbers.sparse = True


class FilteredState(State):
    """A state resolved in the filtered signal y. ``error`` estimates the discretisation error."""

    error: float = 0.0

    def __init__(self, mesh: Mesh, x: Array) -> None:
        super().__init__(mesh.numbers, mesh.occupation(x))
        self._mesh, self._x = mesh, x.reshape(-1, mesh.numbers.size)

    def _density(self, y: np.ndarray) -> Array:
        mesh = self._mesh
        element = np.clip(np.searchsorted(mesh.edges, y) - 1, 0, len(mesh.edges) - 2)
        local = np.clip(2 * (y - mesh.edges[element]) / np.diff(mesh.edges)[element] - 1, -1, 1)
        shapes = scipy.interpolate.BarycentricInterpolator(mesh.unit, np.eye(mesh.degree + 1))(
            local
        )
        values = (self._x / mesh.weights[:, None])[
            element[:, None] * mesh.degree + np.arange(mesh.degree + 1)
        ]
        return (
            np.einsum("nk,nkd->nd", shapes, values)
            * ((mesh.edges[0] <= y) & (y <= mesh.edges[-1]))[:, None]
        )

    def _at(self, y: Any) -> Array:
        return self._density(np.array([self._numbers.real(checks.as_real(y, "memory"))]))[0]

    def expect(self, operator: Any) -> Any:
        """∫ Tr[operator(y) ϱ(y)] dy; the operator may depend on the signal."""
        mesh, numbers = self._mesh, self._numbers
        operator = as_operator(operator, "operator", numbers.dimension)
        if mesh.model.signal not in operator.free_symbols:
            return super().expect(operator)
        edges = np.unique(
            np.clip([*mesh.edges, *mesh.steps(numbers, (operator,))], mesh.edges[0], mesh.edges[-1])
        )
        unit, weights = legendre.leggauss(2 * mesh.degree)
        half = np.diff(edges)[:, None] / 2
        y = (edges[:-1, None] + half * (1 + unit)).ravel()
        values = numbers.varying(operator, mesh.model.signal)(y)
        total = np.einsum(
            "n,nd,nd->", (half * weights).ravel(), values.reshape(len(y), -1), self._density(y)
        )
        return numbers.number(total, numbers.is_hermitian(values))

    def resolved(self, memory: Any) -> Any:
        """ϱ(y), a density in the signal y."""
        return each(memory, lambda y: self._numbers.matrix(self._at(y)), self._numbers)

    def conditional(self, memory: Any) -> Any:
        """ϱ(y) / Tr ϱ(y)."""
        return each(
            memory,
            lambda y: normalised(self._numbers, self._at(y), f"the signal {y}", 1e-9),
            self._numbers,
        )

    def probability(self, memory: Any) -> Any:
        """The signal's probability density, Tr ϱ(y)."""
        return each(memory, lambda y: self._numbers.trace(self._at(y)).real, self._numbers)

    def memory_moment(self, n: int) -> Any:
        """<y^n> of the signal."""
        return self.expect(
            self._mesh.model.signal ** as_count(n, "n", 0, HIGHEST_ORDER)
            * sp.eye(self._numbers.dimension)
        )

    def fast_filter(self) -> FilteredState:
        """This same state, with nothing dropped: a fast-filter formula is checked against it."""
        return self

    def _summary(self) -> Array:
        scaled = self._mesh.node_values / self._mesh.scale
        return np.array([scaled**n @ self._x for n in range(3)])


def refined(
    model: FilteredFeedback,
    point: Any,
    solve: Callable[[Mesh], list[Array]],
    start: float | None = None,
    tolerance: float = TOLERANCE,
) -> list[FilteredState]:
    """Solutions on finer and finer meshes, until two degrees agree on the first moments."""
    for fineness in (1, 2, 4, 8, 16, 32, 64):
        rough, fine = (
            [FilteredState(mesh, x) for x in solve(mesh)]
            for mesh in (Mesh(model, point, degree, fineness, start) for degree in (8, 12))
        )
        for coarse, state in zip(rough, fine):
            state.error = max(float(abs(coarse._summary() - state._summary()).max()), 1e-12)
        if all(state.error <= tolerance for state in fine):
            return fine
    raise EvaluationError(
        "the signal grid did not converge; smooth the feedback, or write its steps with "
        "sp.Heaviside."
    )
