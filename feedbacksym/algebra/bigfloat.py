"""High-precision floating-point matrices for the numeric back end.

Entries are FLINT complex numbers in NumPy object arrays: some fifty times faster than mpmath's own
matrices. Only their midpoints are used.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from flint import acb, acb_mat

from .balls import precision, to_mpmath

__all__ = ["expm", "magnitudes", "number", "precision", "solve", "to_mpmath"]


def number(value: Any) -> Any:
    """From a Python or mpmath number."""
    return acb(value)


def _array(matrix: Any) -> np.ndarray:
    return np.array(matrix.mid().entries(), dtype=object).reshape(matrix.nrows(), matrix.ncols())


def expm(matrix: np.ndarray) -> np.ndarray:
    return _array(acb_mat(matrix.tolist()).mid().exp())


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Raises ZeroDivisionError for a singular matrix."""
    return _array(acb_mat(matrix.tolist()).solve(acb_mat(right.tolist()), algorithm="approx"))


def magnitudes(array: np.ndarray) -> np.ndarray:
    return np.array([abs(complex(entry)) for entry in array.flat]).reshape(array.shape)
