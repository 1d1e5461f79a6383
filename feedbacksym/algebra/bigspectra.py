"""Eigenvalues, exponentials and logarithms of the numbers in ``bigfloat``."""

from __future__ import annotations

import numpy as np
from flint import acb_mat

from ..watchdog import stoppable
from .bigfloat import Number, as_balls, as_numbers, number, wrapped
from .precision import working, working_bits

_LONGEST_CALL = 1e5  # rows³ × words: a fraction of a second


def eigenvalues(matrix: np.ndarray) -> np.ndarray:
    """By the QR algorithm, with no bound on their errors."""
    balls = acb_mat(*matrix.shape, list(as_balls(matrix).flat)).mid()

    def found() -> np.ndarray:
        return as_numbers(np.array(working(balls.eig, algorithm="approx"), object))

    return found() if len(matrix) ** 3 * working_bits() / 64 < _LONGEST_CALL else stoppable(found)


def function_of(name: str, x: Number | complex) -> Number:
    """``name`` is that of a method of FLINT's complex numbers, such as "expm1"."""
    return wrapped(working(getattr(number(x).ball, name)))
