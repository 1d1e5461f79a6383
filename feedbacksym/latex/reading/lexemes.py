"""The grammar's terminals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import sympy as sp

# Stand-ins for the exponent of a conjugate, for "c.c.", and for a number that is sought.
STAR, MIRROR, BLANK = sp.Dummy("*"), sp.Dummy("c.c."), sp.Dummy("\ufffc")


@dataclass(frozen=True)
class Roots:
    """The index of a sum over roots, and stand-ins for p(r) and p'(r)."""

    root: sp.Symbol
    polynomial: sp.Expr
    value: sp.Symbol
    slope: sp.Symbol


Meaning: TypeAlias = sp.Basic | Callable[..., sp.Expr] | Roots | str | None


class Lexeme(NamedTuple):
    kind: str
    value: Meaning
    at: int
    text: str = ""
