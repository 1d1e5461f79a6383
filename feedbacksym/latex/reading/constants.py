"""The constants that need no definition, and which of two a bare e is."""

from __future__ import annotations

from bisect import bisect_left
from itertools import takewhile

import sympy as sp

from ..names import Name, flatten, scan_name
from ..tokens import Token
from .sides import spoken
from .table import Table

CONSTANTS = {"e": sp.E, "i": sp.I, "\\pi": sp.pi}
LOST_EXPONENT = "ambiguous: a paste may have lost an exponent here; write it with ^{...}."
_CURRENTS = {"I", "J", "j", "G", "S"}


def is_current(name: Name | None) -> bool:
    """Whether it is the usual letter of a current, its noise or a conductance."""
    return name is not None and spoken(name).removeprefix("langle")[:1] in _CURRENTS


def bare_e(table: Table, formula: list[Token], token: Token, after: list[Token]) -> sp.Expr:
    source, following = table.source, scan_name(after, 0)
    if source.text[token.at + 1 : token.at + 2] == "−":
        raise source.error(token.at, LOST_EXPONENT)
    refusal = (
        "ambiguous: e may be the elementary charge or Euler's number. Write \\mathrm{e} for the "
        "number, or give e a value."
    )
    beside = _letters_beside(formula, token)
    is_charge = bool(beside & {"\\hbar", "h"}) or bool(following and following.name.base == "V")
    is_factor = bool(beside) or flatten(after[:1]) in ("(", "[")
    if is_charge or (is_factor and is_current(table.subject())):
        charge = "the elementary charge, which is 1"
        is_euler = table.conventions.departs(token.at, "e", charge, "Euler's number", refusal)
        return sp.E if is_euler else sp.S.One
    if beside and not table.is_open:
        raise source.error(token.at, refusal)
    return sp.E


def _letters_beside(formula: list[Token], token: Token) -> set[str]:
    """The other letters of the term about a token. In 1 - 1/e and 2πe there are none."""
    stops = {"+", "-", "(", ")", "[", "]", "\\sqrt", "\\ln", "\\log"}
    start = bisect_left(formula, token.at, key=lambda other: other.at)
    nearby = [*range(start, min(start + 200, len(formula))), *range(min(len(formula), 5000))]
    index = next((i for i in nearby if formula[i] is token), start)
    found = set()
    for side in (formula[index + 1 : index + 16], formula[max(index - 16, 0) : index][::-1]):
        texts = takewhile(lambda text: text not in stops, (other.text for other in side))
        found |= {text for text in texts if text[-1].isalpha()}
    return found - {"e", "\\pi", "\\frac", "\\cdot"}
