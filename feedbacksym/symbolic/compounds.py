"""The occupations and compound rates that a user typed into the jumps, as symbols of their own.

A person solves in n and defines n = 1/(e^{ω/T} - 1) last. Polynomials in n are far shorter than
those in the exponential, and the same holds for a rate such as g²κ/(Δ² + κ²/4).
"""

from __future__ import annotations

from collections.abc import Iterable
from math import prod

import sympy as sp

from ..algebra.field import Frac
from ..algebra.functions import FunctionField
from ..algebra.linear import independent
from ..algebra.nodes import Compound, Parameter, differentiate, divides, postorder
from ..algebra.polynomials import Poly, factor
from ..algebra.signs import Signs
from ..models.ranges import holds_always


def _named(meaning: sp.Expr) -> sp.Expr:
    signs = Signs()
    is_positive = signs.strict(signs.field(meaning)) == 1 or holds_always(sp.Lt(0, meaning))
    return (Parameter if is_positive else Compound)(meaning)


class Compounds:
    def __init__(self, field: FunctionField) -> None:
        self._field = field
        self._images: dict[int, tuple[int, Frac]] = {}  # of a power of each exponential
        self._rates: dict[str, Frac] = {}

    def find_occupations(self, entries: Iterable[sp.Expr]) -> None:
        """Each 1/(a·e^x + b) takes the place of its exponential, however else that is written,
        and (coth x - 1)/2 and (1 - tanh x)/2 that of their function."""
        field = self._field
        for node in postorder(sp.Tuple(*sorted(entries, key=sp.default_sort_key))):
            if node.func in (sp.tanh, sp.coth) and node.free_symbols:
                side = 1 if node.func is sp.coth else -1
                field.stand_in(node, 1 + field(_named(side * (node - 1) / 2)) * 2 * side)
            elif divides(node) and node.base.is_Add and node.base.has(sp.exp):
                self._add_occupation(node.base)

    def _add_occupation(self, below: sp.Expr) -> None:
        field, value = self._field, 1 / self._field(below)
        index, *others = value.generators() or [-1]
        if others or index in self._images or not isinstance(field.generators[index], sp.exp):
            return
        sides = [field.split(poly, index) for poly in (value.num, value.den)]
        degree = max(map(len, sides)) - 1
        if below.free_symbols and all(c.is_zero() for side in sides for c in side[1:degree]):
            (b, a), (d, c) = ([*map(field.polynomial, x[::degree]), field.zero][:2] for x in sides)
            name = field(_named(sp.Pow(below, -1)))
            self._images[index] = degree, (b - d * name) / (c * name - a)

    def renamed(self, value: Frac) -> Frac:
        """The value in the occupations."""
        field = self._field
        for index, (degree, image) in self._images.items():
            sides = [field.split(poly, index) for poly in (value.num, value.den)]
            odd = (c for side in sides for k, c in enumerate(side) if k % degree)
            if value and all(c.is_zero() for c in odd):
                top, bottom = (field.horner(side[::degree], image) for side in sides)
                value = top / bottom
        return value

    def find_rates(self, rates: list[Frac], others: set[sp.Symbol]) -> None:
        """Name what multiplies the occupation in each rate, where that is more than a product of
        two symbols. It is done only if the names are independent, so no relation is lost.

        ``others`` are the symbols of everything but these rates.
        """
        field = self._field
        if not any(map(_is_long, rates)):
            return
        weights = {
            index
            for rate in rates
            if len(rate.num) > 1
            for part, _ in factor(rate.num)[1]
            for index in field.used(part)
            if len(part) == 2 and part.total_degree() == 1 and len(field.used(part)) == 1
        }
        weights |= {k for k, x in enumerate(field.generators) if isinstance(x, Compound)}
        couplings = [self._coupling(rate, weights) for rate in rates]
        # A name takes its number from the first rate that has it, as that was typed.
        numbers = (field.coerce(field.expr(rate).as_coeff_Mul()[0]) for rate in rates)
        named = [(_key(x), x * number) for x, number in zip(couplings, numbers) if _is_long(x)]
        whole = dict(reversed(named))
        long = {key: field.expr(x) for key, x in whole.items()}
        if not long:
            return
        spared = (k for x in couplings if _key(x) not in long for k in x.generators())
        others = others.union(*(field.generators[k].free_symbols for k in (*weights, *spared)))
        own = sorted({s for x in long.values() for s in x.free_symbols} - others, key=str)
        slopes = [
            {k: field(differentiate(x, s)) for k, s in enumerate(own) if s in x.free_symbols}
            for x in long.values()
        ]
        if len(independent(field, slopes)[0]) == len(long):
            for rate, coupling in zip(rates, couplings):
                if (key := _key(coupling)) in long:
                    self._rates[_key(rate)] = rate / whole[key] * field(_named(long[key]))

    def rate(self, value: Frac) -> Frac:
        return self._rates.get(_key(value), value) if self._rates else value

    def _coupling(self, rate: Frac, weights: set[int]) -> Frac:
        """The rate without its number, and without the factors that are occupations."""
        field = self._field

        def kept(poly: Poly) -> Frac:
            parts = [(f, k) for f, k in factor(poly)[1] if not set(field.used(f)) <= weights]
            return prod((field.polynomial(f) ** k for f, k in parts), start=field.one)

        return kept(rate.num) / kept(rate.den)


def _is_long(value: Frac) -> bool:
    is_product = value.den.is_constant() and value.num.total_degree() <= 2
    return not is_product and len(value.generators()) > 1


def _key(value: Frac) -> str:
    return f"{value.num}/{value.den}"
