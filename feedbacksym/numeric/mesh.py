"""The quantum Fokker-Planck equation on spectral elements.

Element edges sit on the feedback's thresholds, so the error falls exponentially with the degree
even for a step function. The unknown at a node is ϱ(y) times its quadrature weight, which makes
the problem a chain like any other.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sparse
from numpy.polynomial import legendre

from ..errors import InputError, LimitError
from ..models import FilteredFeedback
from ..models.diffusive import thresholds
from ..models.record import expressions
from .arithmetic import Arithmetic, Array
from .chains import Chain

_REACH = 9.0  # standard deviations of the signal beyond the measured eigenvalues


_MOST_ENTRIES = 2e7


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
