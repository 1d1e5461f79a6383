"""Numbers as they are typed: with a point or a comma, as 1e-3, in degrees or per cent."""

from __future__ import annotations

import re

import sympy as sp

from ...errors import LimitError
from ..names import flatten
from ..tokens import Token
from .constants import LOST_EXPONENT
from .conventions import Conventions
from .lexemes import Lexeme

LONGEST_NUMBER = 1000
_UNITS = dict.fromkeys([("^", "\\circ"), ("^", "{", "\\circ", "}"), ("°",)], sp.pi / 180)
_UNITS |= {("\\%",): sp.Rational(1, 100)}


def number_at(
    tokens: list[Token], index: int, conventions: Conventions, is_factor: bool
) -> tuple[list[Lexeme], int]:
    """The number that starts here, or none for a full stop; and the index after it."""
    source, end = conventions.source, index + 1
    while (
        end < len(tokens)
        and tokens[end].text in "0123456789."
        and tokens[end].at - tokens[end - 1].at <= 2
        and not source.text[tokens[end - 1].at + 1 : tokens[end].at].strip("{}")
    ):
        end += 1
    digits = flatten(tokens[index:end])
    if len(digits) > LONGEST_NUMBER:
        raise LimitError(f"a number has more than {LONGEST_NUMBER} digits; shorten it.")
    following = flatten(tokens[end : end + 1])
    if digits == "." and following.startswith(("\\\\", "\\end", "&")):
        return [], end
    if digits.endswith(".") and not following.isdigit():
        digits = digits[:-1]  # Mathematica writes 2. for a float
    if not re.fullmatch(r"\d+|\d*\.\d+", digits):
        raise source.error(tokens[index].at, f"{digits or '.'!r} is not a number.")
    whole, _, decimals = digits.partition(".")
    value = sp.Rational(int(whole + decimals), 10 ** len(decimals))
    typed = source.text[tokens[end - 1].at + 1 : tokens[end - 1].at + 6]
    if following in ("e", "E") and (power := re.match(r"[eE]([+-]?\d{1,3})", typed)):
        conventions.rely(
            tokens[end].at,
            f"{digits}{power[0]} is {digits} times a power of ten.",
            "ambiguous: write a power of ten as \\times 10^{n}.",
        )
        value, end = value * sp.Integer(10) ** int(power[1]), end + len(power[0])
    elif decimals and re.match(r"\(\d+\)", typed):
        raise source.error(tokens[end].at, "this is an uncertainty, and no factor; remove it.")
    elif digits == "10" and typed[:1] == "−" and is_factor:
        raise source.error(tokens[index].at, LOST_EXPONENT)
    for unit, size in _UNITS.items():
        if "".join(token.text for token in tokens[end : end + len(unit)]) == "".join(unit):
            value, end = value * size, end + len(unit)
    return [Lexeme("NUMBER", value, tokens[index].at, digits)], end
