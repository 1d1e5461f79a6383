"""row·(s - L)⁻¹·start at many s, from one factorisation and one Krylov space.

With K = (σ - L)⁻¹ and z = 1/(σ - s), the resolvent is z (z - K)⁻¹ K. Arnoldi's basis vectors are
polynomials p_j(K) on K·start, and their recurrence gives p_j(z) as well. The residual at z is
1/p_j(z), so each s is dropped as soon as it is solved to rounding.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from ..budget import checkpoint
from .linear import Array, Factors, Map, Matrix

_RESIDUAL = 1e-16
_MOST_VECTORS = 1000
_MOST_ENTRIES = 1e7  # of the basis, and of the polynomials' values


def resolvents(
    matrix: Matrix, start: Array, rows: Array, shifts: Array, pole: float, project: Map
) -> Array:
    """For each of the rows and each shift; nan where the space grew too large. ``pole`` is σ, and
    ``project`` removes the modes that the start has no part in."""
    size = len(start)
    most = int(min(size, _MOST_VECTORS, _MOST_ENTRIES / size))
    inverse = Factors(pole * scipy.sparse.identity(size) - scipy.sparse.csr_matrix(matrix))
    first = project(inverse(start)) * pole
    found = np.full((len(rows), len(shifts)), np.nan, complex)
    if not (length := np.linalg.norm(first)):
        return np.zeros_like(found)
    basis, columns = np.empty((most + 1, size), complex), list[tuple[Array, float]]()
    basis[0] = first / length

    def column(j: int) -> tuple[Array, float]:
        """Of Hessenberg's matrix for σK, and the entry below it."""
        if j == len(columns):
            known, vector = basis[: j + 1], project(inverse(basis[j])) * pole
            overlaps = np.zeros(j + 1, complex)
            for _ in range(2):
                overlaps += (part := (known @ vector.conj()).conj())
                vector = vector - part @ known
            columns.append((overlaps, rest := float(np.linalg.norm(vector))))
            basis[j + 1] = vector / (rest or 1)
        return columns[j]

    batch = int(_MOST_ENTRIES / (most + 1) / (len(rows) + 1))
    for low in range(0, len(shifts), batch):
        left = np.arange(low, min(low + batch, len(shifts)))
        z = pole / (pole - shifts[left])
        # For each degree: p(z), and what each row reads of (p(z) - p(K))/(z - K).
        table = np.zeros((most + 1, len(rows) + 1, len(left)), complex)
        table[0, 0], is_open = 1, np.ones(len(left), bool)
        for j in range(most):
            checkpoint()
            overlaps, rest = column(j)
            new = z * table[j] - np.tensordot(overlaps, table[: j + 1], 1)
            new[1:] += (rows @ basis[j])[:, None]
            done = is_open & (rest <= _RESIDUAL * abs(new[0]))
            found[:, left[done]] = new[1:, done] / new[0, done] * z[done] * (length / pole)
            if not rest or not (is_open := is_open & ~done).any():
                break
            table[j + 1] = new * is_open / rest
    return found
