"""A degeneracy that only the rounding of computed floats lifts is still a degeneracy.

Exact algebra cannot see one, so the equations are built a second time with those numbers moved by
a few roundings. Their determinant then barely changes, unless it was made of rounding itself.
"""

from __future__ import annotations

import random
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import sympy as sp

from ..operators import roundoff

_ROUNDINGS = 50
_blurring: ContextVar[bool] = ContextVar("blurring", default=False)


@contextmanager
def blurring() -> Iterator[None]:
    token = _blurring.set(True)
    try:
        yield
    finally:
        _blurring.reset(token)


def as_used(entry: sp.Expr) -> sp.Expr:
    """The entry; inside ``blurring``, with its rounded numbers moved. Equal sizes move equally, so
    that a Hermitian operator stays so."""
    if not _blurring.get():
        return entry

    def moved(number: sp.Rational) -> sp.Rational:
        shift = random.Random(str(abs(number))).uniform(-1, 1) * _ROUNDINGS * roundoff(number)
        return number * (1 + sp.Rational(f"{shift:.1e}"))

    return entry.xreplace({x: moved(x) for x in entry.atoms(sp.Rational) if roundoff(x)})
