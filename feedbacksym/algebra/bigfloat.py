"""High-precision floating-point matrices for the numeric back end.

Entries are FLINT complex numbers in NumPy object arrays, which is far faster than mpmath's own
matrices. Only their midpoints are used.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import acb, acb_mat

from . import balls
from .precision import precision, working

__all__ = ["Number", "expm", "magnitudes", "number", "precision", "solve", "to_mpmath"]


def _binary(operation: Callable[..., acb], swap: bool = False) -> Callable[..., Number]:
    def method(self: Number, other: object) -> Number:
        if isinstance(other, np.ndarray):
            return NotImplemented
        pair = self.ball, _ball(other)
        return Number(working(operation, *(pair[::-1] if swap else pair)))

    return method


class Number:
    """A complex number whose arithmetic runs at the working precision."""

    __slots__ = ("ball",)

    def __init__(self, ball: acb) -> None:
        self.ball = ball

    __add__ = __radd__ = _binary(operator.add)
    __mul__ = __rmul__ = _binary(operator.mul)
    __sub__, __rsub__ = _binary(operator.sub), _binary(operator.sub, swap=True)
    __truediv__, __rtruediv__ = _binary(operator.truediv), _binary(operator.truediv, swap=True)
    __pow__ = _binary(operator.pow)

    def __neg__(self) -> Number:
        return Number(working(operator.neg, self.ball))

    def conjugate(self) -> Number:
        return Number(working(self.ball.conjugate))

    def __complex__(self) -> complex:
        return complex(self.ball)


def _ball(value: object) -> acb:
    if isinstance(value, Number):
        return value.ball
    return acb(value.item() if isinstance(value, np.generic) else value)


def number(value: object) -> Number:
    """From a Python or mpmath number."""
    return Number(_ball(value))


def to_mpmath(value: object, real: bool = False) -> Any:
    return balls.to_mpmath(_ball(value), real)


def _matrix(array: np.ndarray) -> acb_mat:
    return acb_mat(*array.shape, [_ball(entry).mid() for entry in array.flat])


def _array(matrix: acb_mat) -> np.ndarray:
    entries = [Number(entry) for entry in matrix.mid().entries()]
    return np.array(entries, dtype=object).reshape(matrix.nrows(), matrix.ncols())


def expm(matrix: np.ndarray) -> np.ndarray:
    return _array(working(_matrix(matrix).exp))


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Raises ZeroDivisionError for a singular matrix."""
    return _array(working(_matrix(matrix).solve, _matrix(right), algorithm="approx"))


def magnitudes(array: np.ndarray) -> np.ndarray:
    return np.array([abs(complex(entry)) for entry in array.flat]).reshape(array.shape)
