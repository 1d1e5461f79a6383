"""A degeneracy that only the rounding of computed floats lifts is still a degeneracy.

Exact algebra cannot see one, so the equations are built a second time with those numbers moved by
a few roundings. Their determinant then barely changes, unless it was made of rounding itself.
"""

from __future__ import annotations

import random
from collections.abc import Callable
from contextvars import ContextVar

import sympy as sp

from ..algebra.balls import Ball
from ..algebra.witness import over
from ..errors import InputError
from ..operators import roundoff

_ROUNDINGS = 50
_blurring: ContextVar[bool] = ContextVar("blurring", default=False)


def rests_on_rounding(value: Ball, again: Callable[[], Ball]) -> bool:
    """Whether a value at the witness point is another when worked out with the numbers moved."""
    token = _blurring.set(True)
    try:
        return not 0.9 < abs(complex(over(again(), value))) < 1.1
    except InputError:
        return False  # The rounded numbers met an identity exactly, so they were meant as they are.
    finally:
        _blurring.reset(token)


def as_used(entry: sp.Expr) -> sp.Expr:
    """The entry; on that second time, with its rounded numbers moved. Equal sizes move equally, so
    that a Hermitian operator stays so."""
    if not _blurring.get():
        return entry

    def moved(number: sp.Rational) -> sp.Rational:
        shift = random.Random(str(abs(number))).uniform(-1, 1) * _ROUNDINGS * roundoff(number)
        return number * (1 + sp.Rational(f"{shift:.1e}"))

    return entry.xreplace({x: moved(x) for x in entry.atoms(sp.Rational) if roundoff(x)})
