"""Writing one quotient as several: partial fractions, continued fractions, complex denominators.

Each step splits a value, or its reciprocal, into what it is at a special point of one variable and
the rest. That pays where the rest factors. Steps are ranked by the length of the distinct factors,
which needs no layout, and only the best few plans are written out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from math import gcd

import sympy as sp

from ..algebra.field import Frac
from ..algebra.functions import FunctionField
from ..algebra.nesting import Nester, flat_cost
from ..algebra.nodes import Compound, power, product, substitute
from ..algebra.polynomials import Poly, exact_quotient
from ..budget import checkpoint

_FOLLOWED = 2  # steps of each value
_DEEPEST = 5
_SMALL = 30  # terms; a step on a longer value must shorten it at once
_EFFORT = 15_000  # terms that are split, over the whole search


@dataclass(frozen=True, eq=False)
class Split:
    """scale × (the sum of the parts)^exponent."""

    scale: Frac
    parts: tuple[Plan, ...]
    exponent: int

    @property
    def starts_whole(self) -> bool:
        return isinstance(self.parts[0], Frac) and self.parts[0].rational in (1, -1)


Plan = Frac | Split


def _quotients(plan: Plan) -> Iterator[Frac]:
    if isinstance(plan, Frac):
        yield plan
    else:
        yield plan.scale
        yield from (value for part in plan.parts for value in _quotients(part))


def terms_of(plan: Plan) -> list[Frac] | None:
    """The plan as a plain sum of quotients, if it has no continued fraction."""
    if isinstance(plan, Frac):
        return [plan]
    inner = list(map(terms_of, plan.parts))
    if plan.exponent < 0 or None in inner:
        return None
    return [plan.scale * term for terms in inner for term in terms or ()]


def is_continued(plan: Plan, turned: list[int]) -> bool:
    """Whether it is a continued fraction, with nothing but complex numbers below its bars."""
    if isinstance(plan, Frac):
        return plan.den.is_constant() or bool(set(plan.field.used(plan.den)) & set(turned))
    return plan.exponent < 0 and all(is_continued(part, turned) for part in plan.parts)


def written(plan: Plan, nester: Nester, write: Callable[[Frac], sp.Expr] | None = None) -> sp.Expr:
    write = write or nester.factored
    if isinstance(plan, Frac):
        return write(plan)
    total = sp.Add(*(written(part, nester, write) for part in plan.parts))
    return nester.signed(product(write(plan.scale), power(total, plan.exponent)))


class Planner:
    def __init__(self, nester: Nester) -> None:
        self.field, self._nester, self._effort = nester.field, nester, _EFFORT

    def plans(self, value: Frac, depth: int = _DEEPEST) -> list[Split]:
        """The best ways to split it, up to this many times in a row."""
        most = self._cost(value) * (0.9 if len(value) > _SMALL else 1.5) + 2
        steps = [x for x in self._steps(value) if self._cost(x) < most] if depth else []
        steps = sorted(steps, key=self._cost)[:_FOLLOWED]
        deeper = [
            Split(x.scale, tuple(self._best(part, depth - 1) for part in x.parts), x.exponent)
            for x in steps
        ]
        shallow = [x for x, y in zip(steps, deeper) if x.parts != y.parts]
        return sorted(deeper + shallow, key=self._cost)

    def _best(self, part: Plan, depth: int) -> Plan:
        assert isinstance(part, Frac)
        options: list[Plan] = [part, *(self.plans(part, depth) if len(part) > 2 else ())]
        return min(options, key=self._cost)

    def _cost(self, plan: Plan) -> int:
        values = [x for x in _quotients(plan) if x.rational != 1]
        terms = [self._nester.term(poly) for x in values for poly in (x.num, x.den)]
        return flat_cost(terms) + 2 * len(values)

    def _steps(self, value: Frac) -> Iterator[Split]:
        for exponent in (1, -1):
            turned = value**exponent
            for index in filter(self.field.is_plain, turned.generators()):
                for head in self._heads(turned, index) if self._effort > 0 else ():
                    checkpoint()
                    self._effort -= len(value) + _SMALL
                    if not head or not self.adds_no_pole(head, turned):
                        continue
                    if rest := turned - head:
                        shared = self._shared(head, rest, exponent)
                        parts = head / shared, rest / shared
                        if all(self.adds_no_pole(part, value) for part in parts):
                            yield Split(shared**exponent, parts, exponent)

    def adds_no_pole(self, part: Frac, whole: Frac) -> bool:
        """A sum must not read 0/0 where the quotient is finite, as at two equal rates."""
        factors = (block.poly for block in self._nester.term(part.den).powers)
        return all(
            self._is_never_zero(poly)
            or exact_quotient(whole.den, self.field.lift(poly)) is not None
            for poly in factors
        )

    def _is_never_zero(self, poly: Poly) -> bool:
        """Judged by its terms without a detuning, in which a positive symbol is not zero."""
        field, turned = self.field, self._nester.turned
        loose = [k for k in field.used(poly) if not field.generators[k].is_positive]
        rest = field.lift(poly).subs({field.slot(index): 0 for index in {*loose, *turned}})
        return not rest.is_zero() and bool(field.sign(rest if turned else poly))

    def _heads(self, value: Frac, index: int) -> Iterator[Frac]:
        """The leading term at 0 and at infinity, and the poles at each factor that is linear in
        the variable, or in the power of it that occurs."""
        field = self.field
        top, bottom = field.split(value.num, index), field.split(value.den, index)
        if len(bottom) < 2 or index in field.squares:
            return
        powers = [[k for k, c in enumerate(side) if not c.is_zero()] for side in (top, bottom)]
        x = field.polynomial(field.variable(index))
        for end in (0, -1):
            above, below = powers[0][end], powers[1][end]
            yield field.quotient(top[above], bottom[below]) * x ** (above - below)
        stride = gcd(*powers[0], *powers[1])
        poles = [
            (block.poly, count)
            for block, count in self._nester.term(value.den).powers.items()
            if field.degree(block.poly, index)
        ]
        for poly, count in poles if len(poles) > 1 or poles[0][1] > 1 else ():
            if field.degree(poly, index) == stride and len(poly) > 1:
                constant, slope = field.split(poly, index)[::stride]
                root, factor = field.quotient(-constant, slope), field.polynomial(poly) ** count
                regular = value * factor
                upper, lower = (
                    field.horner(field.split(side, index)[::stride], root)
                    for side in (regular.num, regular.den)
                )
                yield upper / lower / factor

    def _shared(self, first: Frac, second: Frac, exponent: int) -> Frac:
        """What goes in front of a sum: the factors that both have, and below the bar their sign."""
        field, below = self.field, first.den.gcd(second.den)
        shared = field.quotient(
            first.num.gcd(second.num), below if exponent < 0 else below.term_content()
        )
        if exponent > 0:
            return shared if shared.rational is None else field.one
        polys = (poly for part in (first, second) for poly in [(part / shared).num * part.den])
        return -shared if all(map(self._nester.reads_better_negated, polys)) else shared


@dataclass(frozen=True)
class Twisted:
    """A complex value as ``unit`` × a real one, in which ``turned`` stand for i times themselves.

    A response such as 1/(Γ - iΔ) is real in iΔ. There its complex denominator shows as a factor.
    """

    value: Frac
    unit: sp.Expr
    turned: list[int]

    def restored(self, tree: sp.Expr) -> sp.Expr:
        meanings = enumerate(self.value.field.generators)
        images = {x: sp.I * x if index in self.turned else x for index, x in meanings}
        return product(self.unit, substitute(tree, images))


def twist(field: FunctionField, value: Frac) -> Twisted | None:
    """For the fewest variables whose change of sign conjugates the value, up to its own sign."""
    real, imaginary = value.parts()
    bound = {index for square in field.squares.values() for index in field.used(square)}
    free = [
        index
        for index in value.generators()
        if isinstance(field.generators[index], (sp.Symbol, Compound)) and index not in bound
    ]
    if not (real and imaginary) or not (chosen := _odd_variables(field, value, free)):
        return None
    slots, unit = [field.slot(index) for index in chosen], field.slot(field.index[sp.I])

    def twisted(poly: Poly) -> tuple[Frac, int]:
        # x = -i·(ix), and i itself goes into the same count of quarter turns.
        rows = [(m, int(m[unit] - sum(m[k] for k in slots)), c) for m, c in poly.terms()]
        odd = rows[0][1] % 2
        terms = {
            (*m[:unit], 0, *m[unit + 1 :]): c * (1 - (turns - odd) % 4) for m, turns, c in rows
        }
        return field.polynomial(field.context.from_dict(terms)), odd

    (top, above), (bottom, below) = twisted(value.num), twisted(value.den)
    return Twisted(top / bottom, sp.I ** (above - below), chosen)


def _odd_variables(field: FunctionField, value: Frac, free: list[int]) -> list[int]:
    """A set in which, with i, all terms of the numerator have one parity, as have those below."""
    # Symbols that may be negative are detunings, and are tried first.
    free = sorted(free, key=lambda index: bool(field.generators[index].is_positive))[:12]
    slots = [field.slot(index) for index in (field.index[sp.I], *free)]

    @cache
    def parities(poly: str) -> set[int]:
        monomials = getattr(value, poly).monoms()
        masks = [sum(int(m[slot] % 2) << k for k, slot in enumerate(slots)) for m in monomials]
        return {mask ^ masks[0] for mask in masks}

    for choice in range(1, 2 << len(free), 2):
        if not any((mask & choice).bit_count() % 2 for mask in parities("num") | parities("den")):
            return [index for k, index in enumerate(free, 1) if choice >> k & 1]
    return []
