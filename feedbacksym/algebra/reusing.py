"""Nesting that looks for sums which the formula already has.

A total rate such as Γ1 + Γ2 shows as a factor in one place, and is spread over many terms in
another. Dividing by it, as far as that goes without making new terms, brings it out there too.
"""

from __future__ import annotations

from collections.abc import Iterable
from operator import add, sub

from .nesting import Block, Nester, Sum, flat_cost
from .polynomials import Poly

_Terms = dict[tuple[int, ...], int]
_LONGEST_DIVIDED = 120  # terms
_THOROUGH = 16
_EFFORT = 3000  # terms that are divided, in all


def _terms(poly: Poly) -> _Terms:
    return {tuple(map(int, powers)): int(number) for powers, number in poly.terms()}


def _weak_quotient(terms: _Terms, divisor: _Terms) -> _Terms:
    """A q such that every term of q·divisor is a part of one of the terms."""
    left, quotient = dict(terms), {}
    lead = next(iter(divisor))
    for powers in terms:
        shift = tuple(map(sub, powers, lead))
        if min(shift) < 0:
            continue
        places = {tuple(map(add, shift, part)): number for part, number in divisor.items()}
        counts = [int(left.get(place, 0) / number) for place, number in places.items()]
        if min(counts) > 0 or max(counts) < 0:
            quotient[shift] = count = min(counts, key=abs)
            for place, number in places.items():
                left[place] -= count * number
    return quotient


class Reusing(Nester):
    def __init__(self, like: Nester, known: Iterable[Poly]) -> None:
        super().__init__(like.field, like.turned)
        self._effort = _EFFORT
        blocks = (block for poly in known for block in self.term(poly).powers)
        self._known = {x: _terms(x.poly) for x in blocks if len(x.poly) > 1}

    def _is_paid_for(self, block: Block) -> bool:
        return block in self._known

    def _collections(self, poly: Poly) -> list[Sum]:
        options = super()._collections(poly)
        if not 2 < len(poly) <= _LONGEST_DIVIDED or self._effort <= 0:
            return options
        self._effort -= len(poly)
        terms, divided = _terms(poly), []
        for block, divisor in self._known.items():
            if len(divisor) < len(terms) and (quotient := _weak_quotient(terms, divisor)):
                whole = self.field.context.from_dict(quotient) * block.poly
                # A remainder that is no shorter would be divided again without end.
                if 0 < len(rest := poly - whole) < len(poly):
                    divided.append([self.term(whole), self.term(rest)])
        divided.sort(key=lambda terms: flat_cost(terms, self._is_paid_for))
        return options + divided[: 2 if len(poly) <= _THOROUGH else 1]
