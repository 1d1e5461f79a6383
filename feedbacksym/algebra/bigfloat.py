"""High-precision floating-point matrices for the numeric back end.

Entries are FLINT complex numbers in NumPy object arrays, which is far faster than mpmath's own
matrices. Only their midpoints are used.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial

import mpmath
import numpy as np
from flint import acb, acb_mat, arb

from ..watchdog import stoppable
from . import balls
from .precision import precision, working, working_bits

__all__ = ["Number", "expm", "magnitudes", "number", "precision", "product", "solve", "to_mpmath"]

# Products of two words that one compiled call may make: about half a second's worth.
_LONGEST_CALL = 2e7
_SOLVE_COST = 10  # against a product of the same size


class Number:
    """A complex number whose arithmetic runs at the working precision.

    Superoperators are mostly zeros, so the one ``ZERO`` is passed along without any arithmetic.
    """

    __slots__ = ("ball",)

    def __init__(self, ball: acb) -> None:
        self.ball = ball

    def _apply(self, operation: Callable[[acb, acb], acb], other: object) -> Number:
        if isinstance(other, Number):
            return Number(working(operation, self.ball, other.ball))
        if not isinstance(other, (int, float, complex, np.generic)):
            return NotImplemented
        return Number(working(operation, self.ball, _ball(other)))

    def __add__(self, other: object) -> Number:
        if other is ZERO:
            return self
        if self is ZERO and isinstance(other, Number):
            return other
        return self._apply(operator.add, other)

    def __sub__(self, other: object) -> Number:
        return self if other is ZERO else self._apply(operator.sub, other)

    def __rsub__(self, other: object) -> Number:
        return -self + other

    def __mul__(self, other: object) -> Number:
        if other is ZERO or (self is ZERO and isinstance(other, (Number, int, float, complex))):
            return ZERO
        return self._apply(operator.mul, other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: object) -> Number:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if (divisor := _ball(other).mid()).is_zero():
            raise ZeroDivisionError
        return self if self is ZERO else Number(working(operator.truediv, self.ball, divisor))

    def __rtruediv__(self, other: object) -> Number:
        return number(other) / self

    def __pow__(self, other: int) -> Number:
        return Number(working(pow, self.ball.mid(), other))

    def __neg__(self) -> Number:
        return self if self is ZERO else Number(working(operator.neg, self.ball))

    def conjugate(self) -> Number:
        return self if self is ZERO else Number(working(self.ball.conjugate))

    def __complex__(self) -> complex:
        return complex(self.ball)

    def __reduce__(self) -> tuple[Callable[..., Number], tuple[int, ...]]:
        return _rebuilt, _integers(self.ball)


ZERO = Number(acb(0))


def _integers(ball: acb) -> tuple[int, ...]:
    return tuple(int(n) for part in (ball.real, ball.imag) for n in part.mid().man_exp())


def _rebuilt(*parts: int) -> Number:
    with precision(max(parts[0].bit_length(), parts[2].bit_length(), 53)):
        return wrapped(working(acb, working(arb, parts[:2]), working(arb, parts[2:])))


def _ball(value: object) -> acb:
    if isinstance(value, Number):
        return value.ball
    return acb(value.item() if isinstance(value, np.generic) else value)


def wrapped(ball: acb) -> Number:
    middle = ball.mid()
    return ZERO if middle.is_zero() else Number(middle)


def number(value: object) -> Number:
    """From a Python or mpmath number."""
    return wrapped(_ball(value))


def as_numbers(array: np.ndarray) -> np.ndarray:
    """From an array of floats, or of FLINT numbers."""
    return np.frompyfunc(number, 1, 1)(array)


def as_balls(array: np.ndarray) -> np.ndarray:
    return np.frompyfunc(_ball, 1, 1)(array)


def to_mpmath(value: object, real: bool = False) -> mpmath.mpf | mpmath.mpc:
    return balls.to_mpmath(_ball(value), real)


def _matrix(array: np.ndarray) -> acb_mat:
    return acb_mat(*array.shape, [_ball(entry) for entry in array.flat]).mid()


def _array(matrix: acb_mat) -> np.ndarray:
    entries = np.empty(matrix.nrows() * matrix.ncols(), object)
    entries[:] = list(map(wrapped, matrix.entries()))
    return entries.reshape(matrix.nrows(), matrix.ncols())


def _compiled(work: Callable[[], acb_mat], operations: int) -> acb_mat:
    """One call into FLINT, made where it can be stopped if it will be long."""
    if operations * (working_bits() / 64) ** 1.3 < _LONGEST_CALL:
        return work().mid()
    return _matrix(stoppable(lambda: _array(work())))


def _times(left: acb_mat, right: acb_mat) -> acb_mat:
    operations = left.nrows() * left.ncols() * right.ncols()
    return _compiled(partial(working, operator.mul, left, right), operations)


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A matrix times a matrix or a vector."""
    if right.ndim == 1:
        return left @ right
    return _array(_times(_matrix(left), _matrix(right)))


def expm(matrix: np.ndarray) -> np.ndarray:
    """Taylor's series of e^{A/2^k}, squared k times, with k more bits to make up for that."""
    size, shrink = len(matrix), math.isqrt(working_bits()) // 2 + 1
    squarings = max(math.frexp(magnitudes(matrix).sum(axis=0).max())[1] + shrink, 0)
    # As many terms as it takes to connect any two entries, so that the smallest are right too.
    terms = working_bits() // (shrink + 2) + 3 + (min(size, 40) if squarings < 6 else 0)
    with precision(working_bits() + squarings + 10):
        small = working(operator.mul, _matrix(matrix), working(pow, acb(2), -squarings))
        total = one = _matrix(np.eye(size))
        for order in range(terms, 0, -1):
            total = working(
                operator.add, one, working(operator.truediv, _times(small, total), order)
            )
        for _ in range(squarings):
            total = _times(total, total)
    return _array(total)


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Raises ZeroDivisionError for a singular matrix."""
    work = partial(working, _matrix(matrix).solve, _matrix(right), algorithm="approx")
    return _array(_compiled(work, _SOLVE_COST * len(matrix) ** 3))


def magnitudes(array: np.ndarray) -> np.ndarray:
    sizes = [0.0 if entry is ZERO else abs(complex(entry)) for entry in array.flat]
    return np.array(sizes).reshape(array.shape)
