"""e^{At} x for a sparse matrix."""

from __future__ import annotations

from math import factorial

import numpy as np
import scipy.sparse as sparse
import scipy.sparse.linalg

from ..errors import EvaluationError
from .arithmetic import Array

_LONGEST_TAYLOR = 3000  # ‖A‖t; past it implicit steps are cheaper
_STEP = 8  # ‖A‖t of one Taylor step
_PADE = 5


def propagate(matrix: Array, x: Array, time: float) -> Array:
    matrix = matrix.tocsr()
    norm = np.bincount(matrix.indices, abs(matrix.data), 1).max() * abs(time)
    if not norm:
        return x
    if norm < _LONGEST_TAYLOR:
        return _taylor(matrix, x, time, int(norm / _STEP) + 1)
    previous = _stiff(matrix, x, time, 8)
    for steps in (2**k for k in range(4, 17)):
        result = _stiff(matrix, x, time, steps)
        if abs(result - previous).max() < 1e-10 * abs(x).max():
            return result
        previous = result
    raise EvaluationError("the evolution oscillates too many times to follow; shorten the time.")


def _taylor(matrix: Array, x: Array, time: float, steps: int) -> Array:
    # SciPy's expm_multiply estimates norms at random on each call, which costs more than the sum.
    for _ in range(steps):
        term, x = x, x.astype(complex)
        floor = 1e-32 * np.vdot(x, x).real
        for order in range(1, 70):
            term = matrix @ term
            term *= time / (steps * order)
            x += term
            if np.vdot(term, term).real <= floor:
                break
    return x


def _stiff(matrix: Array, x: Array, time: float, steps: int) -> Array:
    """Steps of the (4, 5) Padé approximant, which damps fast modes however long the step."""

    def roots(degree: int, sign: int) -> np.ndarray:
        terms = [
            factorial(2 * _PADE - 1 - k) / (factorial(k) * factorial(degree - k)) * sign**k
            for k in range(degree + 1)
        ]
        return np.roots(terms[::-1])

    one, step = (
        sparse.identity(matrix.shape[0], complex, format="csc"),
        matrix.tocsc() * (time / steps),
    )
    poles = roots(_PADE, -1)
    ratios = [pole / zero for pole, zero in zip(poles, roots(_PADE - 1, 1))] + [0]
    factors = [scipy.sparse.linalg.splu(one - step / pole) for pole in poles]
    for _ in range(steps):
        for factor, ratio in zip(factors, ratios):
            x = ratio * x + (1 - ratio) * factor.solve(x)
    return x
