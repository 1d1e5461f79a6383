"""States resolved in a filtered signal, on a mesh that is refined until they settle."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.interpolate
import sympy as sp
from numpy.polynomial import legendre

from ..errors import EvaluationError
from ..models import FilteredFeedback, checks
from ..operators import as_count, as_operator
from .arithmetic import Array
from .mesh import Mesh
from .states import HIGHEST_ORDER, State, each, normalised

TOLERANCE = 1e-8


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
