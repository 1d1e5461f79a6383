"""A value from direct solves, and the ways in which there may be none."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import mpmath
import numpy as np
import sympy as sp

from ..algebra import evaluation
from ..algebra.precision import is_complex, numbers
from ..errors import EvaluationError, InputError

# Solvers with no high-precision mode are right to this share of each answer.
FLOAT_ACCURACY = 1e-7


class OutsideError(EvaluationError):
    """The point breaks a condition of the model."""


class NoAnswerError(EvaluationError):
    """There is no root or optimum at this point, and the claim gives none."""


class UnresolvedError(EvaluationError):
    """More digits may give a value."""


@dataclass(frozen=True)
class Reading:
    """An array of mpmath numbers. The margins are absolute, and only careful floats have them."""

    value: np.ndarray
    doubt: np.ndarray | float = 0.0
    """How far off each entry may be."""
    floor: np.ndarray | float = 0.0
    """Below this, an entry is zero beside the terms that it is the sum of."""
    rounding: np.ndarray | float = 0.0
    """Below this, an entry may be nothing but the rounding of the model's own numbers."""

    @property
    def real(self) -> mpmath.mpf:
        if self.value.size != 1:
            raise InputError("quantity is a matrix; for an optimum or a root, pick one entry.")
        return self.value.item().real

    def per(self, length: float, value: np.ndarray, doubt: np.ndarray | float) -> Reading:
        """A reading whose zero is this one's, divided by ``length``."""
        floor, rounding = self.floor / length, self.rounding / length
        return replace(self, value=np.asarray(value), doubt=doubt, floor=floor, rounding=rounding)


class Line(Protocol):
    """A quantity as a function of one symbol, to so many digits or in floats."""

    def __call__(self, x: sp.Rational, digits: int | None, careful: bool = False) -> Reading: ...


def exact(number: mpmath.mpf | float) -> sp.Rational:
    if is_complex(number):
        raise EvaluationError("the formula is complex where a real value is needed.")
    return evaluation.exact(numbers().convert(number))


def inexact(number: sp.Rational) -> mpmath.mpf:
    return numbers().mpf(number.p) / number.q


def magnitudes(array: np.ndarray) -> np.ndarray:
    return np.asarray(abs(np.asarray(array)), dtype=object)
