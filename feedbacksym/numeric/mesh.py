"""The quantum Fokker-Planck equation on spectral elements.

Element edges sit on the feedback's breakpoints, so the error falls exponentially with the degree
even for a step function. The unknown at a node is ϱ(y) times its quadrature weight, which makes
the problem a chain like any other.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse
import sympy as sp
from numpy.polynomial import legendre

from ..errors import FloatsOnlyError, InputError, LimitError
from ..problems import Diffusion, Start
from .arithmetic import Arithmetic
from .chains import Chain
from .linear import Array, largest
from .shapes import breakpoints

# By (graded, witness): the degree of the elements, and how many standard deviations of the signal
# they reach beyond the measured eigenvalues.
_DESIGNS = {
    (False, False): (12, 9.0),
    (False, True): (8, 8.5),
    (True, False): (15, 15.0),
    (True, True): (12, 14.0),
}
_NARROWEST = 0.01  # standard deviations; a narrower element would make the problem stiff
_MOST_ENTRIES = 2e7


def _thinned(breaks: np.ndarray, kept: list[float], gap: float) -> np.ndarray:
    """The breakpoints that are at least ``gap`` apart, and from the ends and from ``kept``."""
    fixed = np.array([*kept, breaks[-1]])
    cuts = [breaks[0]]
    for cut in breaks[1:-1]:
        if cut - cuts[-1] >= gap and abs(fixed - cut).min() >= gap:
            cuts.append(cut)
    return np.unique([*cuts, *fixed])


class Mesh(Chain):
    """Edges also sit on the breakpoints of the operators that will be ``asked`` about."""

    precise_work = math.inf

    def __init__(
        self,
        problem: Diffusion,
        numbers: Arithmetic,
        fineness: int,
        start: Start,
        asked: Sequence[sp.ImmutableMatrix] = (),
    ) -> None:
        if numbers.working:
            raise FloatsOnlyError("digits: the Fokker-Planck equation is solved in floats only.")
        strength, bandwidth = numbers.real(problem.strength), numbers.real(problem.bandwidth)
        if not (strength > 0 and bandwidth > 0):
            raise InputError("values: the strength and the bandwidth must be greater than zero.")
        degree, reach = _DESIGNS[numbers.effort.graded, numbers.effort.witness]
        measured, spread = numbers.entries(problem.measured), np.sqrt(bandwidth / (8 * strength))
        origin = [numbers.real(start.memory)] if start.is_given else []
        centres = [*np.linalg.eigvalsh(measured), *origin]
        low, high = min(centres) - reach * spread, max(centres) + reach * spread
        self.problem, self.degree, self.spread = problem, degree, spread
        self.margin, self.fineness = reach * spread, fineness
        self.centre, self.scale = (low + high) / 2, (max(centres) - min(centres)) / 2 + 9 * spread
        self._shapes = [
            numbers.varying(x, problem.signal) for x in (problem.hamiltonian, *problem.unmonitored)
        ]
        others = [numbers.varying(x, problem.signal) for x in asked]
        self._breaks = breakpoints([*self._shapes, *others], low, high)
        cuts = _thinned(self._breaks, origin, _NARROWEST * spread / fineness)
        widest = (0.7 if numbers.effort.graded else 1.5) * spread / fineness
        counts = np.ceil(np.diff(cuts) / widest)
        if counts.sum() * numbers.size * degree * (degree + numbers.size) * 3 > _MOST_ENTRIES:
            raise LimitError(
                "the signal grid would be too fine: the strength is very large against the "
                "bandwidth, or the feedback is very sharp or fast. Use less extreme values."
            )
        pieces = zip(cuts, cuts[1:], counts.astype(int))
        self.edges = np.concatenate([*(np.linspace(*x, endpoint=False) for x in pieces), [high]])
        super().__init__(numbers, {k: k for k in range((len(self.edges) - 1) * degree + 1)}, start)
        self._build(measured, strength, bandwidth)
        self.rate = largest(self.rest)
        if origin:
            self.start = start._replace(memory=int(abs(self.node_values - origin[0]).argmin()))

    def leak(self) -> float:
        """Summed over the signal, whose fast diffusion would hide it."""
        return self.kernel.leak(self.solution, self._local_sum) if self.kernel else 0.0

    def located(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each y, the nodes of its element and the values there of their polynomials."""
        element = np.clip(np.searchsorted(self.edges, y) - 1, 0, len(self.edges) - 2)
        local = np.clip(2 * (y - self.edges[element]) / np.diff(self.edges)[element] - 1, -1, 1)
        series = np.linalg.inv(legendre.legvander(self.unit, self.degree))
        nodes = element[:, None] * self.degree + np.arange(self.degree + 1)
        return nodes, legendre.legvander(local, self.degree) @ series

    def quadrature(self, breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights over the mesh, for a function with these breakpoints."""
        edges = np.unique([*self.edges, *breaks])
        unit, weights = legendre.leggauss(self.degree + 4)
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (1 + unit)).ravel(), (half * weights).ravel()

    def _local(self, y: np.ndarray, measurement: Array) -> Array:
        hamiltonian, *jumps = (shape(y) for shape in self._shapes)
        return self.numbers.liouvillian(hamiltonian, [*jumps, measurement])

    def _blocks(
        self, y: np.ndarray, weights: np.ndarray, nodes: np.ndarray, measurement: Array
    ) -> Array:
        """∫ L(y) times each node's polynomial: from the nodes alone, unless a feature of L lies
        between them."""
        size, inner = self.numbers.size, np.setdiff1d(self._breaks, self.edges)
        fine = np.unique(np.searchsorted(self.edges, inner) - 1)
        plain = ~np.isin(np.arange(len(y)) // (self.degree + 1), fine)
        blocks = np.zeros((len(self.weights), size, size), complex)
        local = self._local(y[plain], measurement) * weights[plain, None, None]
        np.add.at(blocks, nodes[plain], local)
        points, shares = self.quadrature(inner)
        owners = np.searchsorted(self.edges, points) - 1
        for element in fine:
            inside = owners == element
            places, values = self.located(points[inside])
            local = self._local(points[inside], measurement)
            blocks[places[0]] += np.tensordot((values * shares[inside, None]).T, local, 1)
        return blocks

    def _build(self, measured: Array, strength: float, bandwidth: float) -> None:
        numbers, degree = self.numbers, self.degree
        top = legendre.Legendre.basis(degree)
        self.unit = unit = np.concatenate([[-1], np.sort(top.deriv().roots().real), [1]])
        slopes = top(unit)[:, None] / top(unit) / (unit[:, None] - unit + np.eye(degree + 1))
        slopes -= np.diag(slopes.sum(axis=1))
        half = np.diff(self.edges)[:, None] / 2
        # Just inside each element, so that a step is seen from the element's own side.
        inset = 1e-12 + 1e-14 * abs(self.edges[1:, None]) / half
        y = (self.edges[:-1, None] + half * (1 + unit * (1 - inset))).ravel()
        weights = (half * 2 / (degree * (degree + 1) * top(unit) ** 2)).ravel()
        nodes = (np.arange(len(half))[:, None] * degree + np.arange(degree + 1)).ravel()
        gather = sparse.csr_matrix((np.ones(len(y)), (np.arange(len(y)), nodes)))
        self.weights = gather.T @ weights
        derivative = sparse.kron(sparse.diags(1 / half[:, 0]), slopes) @ gather
        test = derivative.T @ sparse.diags(weights)
        # Only the measured operator's distance from the signal matters, so both are centred.
        measured = measured - self.centre * np.eye(len(measured))
        blocks = self._blocks(y, weights, nodes, np.sqrt(strength) * measured)
        self._local_sum = np.hstack(list(blocks / self.weights[:, None, None]))
        count, one = len(blocks), sparse.identity(numbers.size)
        classical = (
            -bandwidth * test @ sparse.diags(y - self.centre) @ gather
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
        self.is_sparse = True
