"""row·(s - L)⁻¹·start at many s, from one factorisation and one Krylov space.

With K = σ/(σ - L) and z = σ/(σ - s), the resolvent is z (z - K)⁻¹ K/σ. Arnoldi's basis vectors are
polynomials p_j(K) on K·start, and their recurrence gives p_j(z) as well. The residual at z is
1/p_j(z), so each s is dropped as soon as it is solved.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sparse

from ..budget import checkpoint
from .linear import Array, Factors, Map, Matrix

RESIDUAL = 1e-19  # below rounding, since small entries may have large effects
_BLOCK = 16  # degrees that share one matrix product
_MOST_VECTORS = 1000
_MOST_ENTRIES = 1e7  # of the basis, and of the polynomials' values


class Krylov:
    """``pole`` is σ, and ``project`` removes modes that the start has no part in."""

    def __init__(self, matrix: Matrix, start: Array, pole: float, project: Map) -> None:
        size, self._pole, self._project = len(start), pole, project
        self._most = most = int(min(size, _MOST_VECTORS, _MOST_ENTRIES / size))
        self._inverse = Factors(sparse.identity(size) - sparse.csr_matrix(matrix) / pole)
        first = project(self._inverse(start))
        self._peak = abs(first).max()
        self._length = np.linalg.norm(first := first / (self._peak or 1))
        self._basis = np.empty((most + 1, size), complex)
        self._basis[0] = first / (self._length or 1)
        self._columns = np.zeros((most, most + 1), complex)  # of Hessenberg's matrix, as rows
        self._count = 0

    def _extend(self, count: int) -> None:
        for j in range(self._count, count):
            checkpoint()
            known, vector = self._basis[: j + 1], self._project(self._inverse(self._basis[j]))
            for _ in range(2):
                overlaps = (known @ vector.conj()).conj()
                self._columns[j, : j + 1] += overlaps
                vector = vector - overlaps @ known
            self._columns[j, j + 1] = rest = np.linalg.norm(vector)
            self._basis[j + 1], self._count = vector / (rest or 1), j + 1

    def resolvents(self, shifts: Array, rows: Array, chosen: np.ndarray) -> Array:
        """Each shift has ``chosen`` one of the rows. It gets nan if the space grew too large."""
        z, count = self._pole / (self._pole - shifts), int(_MOST_ENTRIES / 2 / (self._most + 1))
        parts = (slice(low, low + count) for low in range(0, len(z), count))
        found = np.concatenate([self._fractions(z[part], rows, chosen[part]) for part in parts])
        return found * z * (self._length * self._peak / self._pole)

    def _fractions(self, z: Array, rows: Array, chosen: np.ndarray) -> Array:
        """row·(z - K)⁻¹ on the first basis vector."""
        found, left = np.full(len(z), np.nan, complex), np.arange(len(z))
        # For each degree: p(z), and what the row reads of (p(z) - p(K))/(z - K).
        table = np.empty((self._most + 1, 2, len(z)), complex)
        table[0, 0], table[0, 1], is_open = 1, 0, np.ones(len(z), bool)
        for low in range(0, self._most, _BLOCK):
            self._extend(high := min(low + _BLOCK, self._most))
            earlier = np.tensordot(self._columns[low:high, :low], table[:low], 1)
            reads = (self._basis[low:high] @ rows.T)[:, chosen[left]]
            for j, column in enumerate(self._columns[low:high], low):
                recent = np.tensordot(column[low : j + 1], table[low : j + 1], 1)
                new, rest = z[left] * table[j] - earlier[j - low] - recent, column[j + 1].real
                new[1] += reads[j - low]
                done = is_open & (rest <= RESIDUAL * abs(new[0]))
                found[left[done]] = new[1, done] / new[0, done]
                if not (is_open := is_open & ~done).any():
                    return found
                table[j + 1] = new * (is_open / rest)
            if is_open.mean() < 0.6:
                kept = table[: high + 1, :, is_open]
                table = np.empty((self._most + 1, *kept.shape[1:]), complex)
                table[: high + 1], left, is_open = kept, left[is_open], is_open[is_open]
        return found
