"""The calls into FLINT that can take long, made so that a budget or Ctrl-C can stop them."""

from __future__ import annotations

from collections.abc import Iterable
from math import prod
from typing import TypeAlias

from flint import fmpq_mpoly_ctx, fmpz_mpoly
from flint.utils.flint_exceptions import DomainError

from ..budget import checkpoint
from ..watchdog import stoppable

Poly: TypeAlias = fmpz_mpoly
_Terms = dict[tuple[int, ...], int]
_PAIRS_AT_ONCE = 4_000_000
# Below this ``_bulk`` a call ends well within a second, and a child process would only slow it.
_QUICK_GCD = 200_000
_QUICK_FACTORING = 20_000


def multiply(left: Poly, right: Poly) -> Poly:
    """A product in pieces, so that it can also be stopped before it fills the memory."""
    pairs = len(left) * len(right)
    if pairs < 10_000:
        return left * right
    room = prod(int(a + b) + 1 for a, b in zip(left.degrees(), right.degrees()))
    if min(pairs, room) < _PAIRS_AT_ONCE:
        pieces: Iterable[Poly] = [left]
    else:
        terms, count = list(left.terms()), _PAIRS_AT_ONCE // len(right) + 1
        build = left.context().from_dict
        pieces = (build(dict(terms[i : i + count])) for i in range(0, len(terms), count))
    result = 0 * right
    for piece in pieces:
        result += piece * right
        checkpoint(len(result))
    return result


def coefficients(poly: Poly, variable: Poly) -> list[Poly]:
    """Of the powers of one variable, lowest first."""
    found = []
    while not poly.is_zero():
        poly, rest = divmod(poly, variable)
        found.append(rest)
    return found


def exact_quotient(top: Poly, bottom: Poly) -> Poly | None:
    try:
        return top / bottom
    except DomainError:
        return None


def _bulk(poly: Poly) -> int:
    """A predictor of cost. The degree counts too: x^n - 1 is short, but its factors are not."""
    degree, words = int(poly.total_degree()), 1 + poly.leading_coefficient().bit_length() // 256
    return max(len(poly), degree // 8) * degree * words


def _terms(poly: Poly) -> _Terms:
    return {tuple(map(int, powers)): int(number) for powers, number in poly.terms()}


def gcd(left: Poly, right: Poly) -> Poly:
    if len(left) < 2 or len(right) < 2 or _bulk(left) + _bulk(right) < _QUICK_GCD:
        return left.gcd(right)
    return left.context().from_dict(stoppable(lambda: _terms(left.gcd(right))))


def lcm(left: Poly, right: Poly) -> Poly:
    return left * (right / gcd(left, right))


def resultant(left: Poly, right: Poly, slot: int) -> Poly:
    """With the variable in this slot eliminated."""
    if _bulk(left) * _bulk(right) < _QUICK_FACTORING:
        return left.resultant(right, slot)
    return left.context().from_dict(stoppable(lambda: _terms(left.resultant(right, slot))))


def factor(poly: Poly) -> tuple[int, list[tuple[Poly, int]]]:
    checkpoint()
    if len(poly) < 2 or _bulk(poly) < _QUICK_FACTORING:
        return _factor(poly)

    def plain() -> tuple[int, list[tuple[_Terms, int]]]:
        content, factors = _factor(poly)
        return content, [(_terms(part), power) for part, power in factors]

    content, factors = stoppable(plain)
    return content, [(poly.context().from_dict(part), power) for part, power in factors]


def _factor(poly: Poly) -> tuple[int, list[tuple[Poly, int]]]:
    try:
        content, factors = poly.factor()
    except OverflowError:
        # python-flint's integer version fails while sorting factors with long coefficients.
        context = poly.context()
        over_q = fmpq_mpoly_ctx.get(context.names(), "lex").from_dict(poly.to_dict())
        content, found = over_q.factor()
        factors = [(context.from_dict({m: int(c) for m, c in f.terms()}), k) for f, k in found]
    return int(content), [(part, int(power)) for part, power in factors]
