"""Truncated Laurent series of an expression, from one side, with exact coefficients.

A coefficient may hold the logarithm of the distance, or the cosine or sine of something that grows
without bound: next to a power of the distance, these count as constants.

Series are combined node by node, each knowing how far it is right, and the pass is redone with more
terms if cancellation leaves too few. ``sympy.series`` would expand the graph as a tree.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, reduce

import sympy as sp

from ..budget import checkpoint
from .field import Frac
from .functions import RATIOS
from .nodes import (
    ModeSum,
    Named,
    children,
    depending_on,
    differentiate,
    postorder,
    power,
    product,
    size,
    substitute,
)
from .root_balls import have_ties
from .root_nodes import PolynomialRoot, StatedRoot, taylor
from .root_series import displacement, quotient
from .signs import Signs
from .switches import is_switch

_MOST_EXTRA_ORDERS = 24
_MOST_BRANCHES = 12
LARGE_FORMULA = 500  # nodes
_LONGEST_IN_LARGE_FORMULA = 12
_LONGEST_COEFFICIENT = 500  # terms; a longer one goes on under a name
ENTIRE = (sp.exp, sp.cos, sp.sin, sp.cosh, sp.sinh, sp.erf, sp.erfc, sp.erfi, ModeSum)


class NotAnalyticError(ArithmeticError):
    """The expression has no power series here: it has e^{1/x}, a kink or a branch cut."""


class _Branched(Exception):
    """A root vanishes, so the series runs in this root of the distance."""


class TooShort(Exception):
    """The terms that were written out cancel, so the expansion must be redone with more."""


@dataclass
class Series:
    """The sum of terms[k]·ε^k, plus O(ε^limit)."""

    terms: dict[int, Frac]
    limit: int

    @property
    def lowest(self) -> int:
        return min(self.terms, default=self.limit)


@dataclass(frozen=True)
class Approach:
    """symbol → point, from above (side 1) or from below (-1)."""

    symbol: sp.Symbol
    point: sp.Expr
    side: int = 1

    @property
    def distance(self) -> sp.Expr:
        """The small positive quantity that series run in."""
        if self.point.is_infinite:
            return sp.sign(self.point) / self.symbol
        return self.symbol - self.point if self.side > 0 else self.point - self.symbol

    def at(self, closeness: sp.Expr) -> sp.Expr:
        """The symbol's value at the distance 1/closeness."""
        if self.point.is_infinite:
            return sp.sign(self.point) * closeness
        return self.point + self.side / closeness


def laurent(signs: Signs, root: sp.Expr, approach: Approach, order: int) -> dict[sp.Rational, Frac]:
    """Coefficients by power of the distance, below ``order``. Raises Undecided where a sign
    decides between expansions."""
    branches, extra = 1, 1
    while extra <= _MOST_EXTRA_ORDERS and branches <= _MOST_BRANCHES:
        expander = _Expander(signs, approach, branches, max(order, 1) * branches + extra)
        try:
            series = expander.expand(root)
        except _Branched as needed:
            branches *= needed.args[0]
            continue
        except TooShort:
            extra *= 2
            continue
        missing = order * branches - series.limit
        if missing <= 0:
            kept = sorted(k for k in series.terms if k < order * branches)
            return {sp.Rational(k, branches): series.terms[k] for k in kept}
        extra += missing
    raise NotAnalyticError


def first_term(signs: Signs, root: sp.Expr, approach: Approach) -> tuple[sp.Rational, Frac]:
    """The lowest power in the series, and its coefficient."""
    for order in (1, 3, 9, 27):
        if terms := laurent(signs, root, approach, order):
            return min(terms.items(), key=lambda term: term[0])
    raise NotAnalyticError


def varying_parts(value: Frac, symbol: sp.Symbol) -> list[sp.Expr]:
    """The logarithms and waves through which a coefficient still depends on the symbol."""
    meanings = (value.field.generators[index] for index in value.generators())
    return [meaning for meaning in meanings if symbol in meaning.free_symbols]


class _Expander:
    def __init__(self, signs: Signs, approach: Approach, branches: int, limit: int) -> None:
        self.signs, self.field, self.approach = signs, signs.field, approach
        self.symbol, self.branches, self.limit = approach.symbol, branches, limit
        self.longest = _LONGEST_COEFFICIENT
        self._done: dict[sp.Basic, Series] = {}

    def expand(self, root: sp.Expr) -> Series:
        if size(root) > LARGE_FORMULA:
            self.longest = _LONGEST_IN_LARGE_FORMULA
        varying, done = depending_on(root, self.symbol), self._done

        def is_leaf(node: sp.Basic) -> bool:
            return node in done or node not in varying or isinstance(node, sp.Integral)

        for node in postorder(root, is_leaf):
            checkpoint()
            if node in done:
                continue
            if not isinstance(node, sp.Expr) or (is_switch(node) and node in varying):
                raise NotAnalyticError
            if node not in varying:
                done[node] = self._constant(self.field(node))
            elif isinstance(node, sp.Integral):
                done[node] = self._taylor(node)
            else:
                done[node] = self._node(node, [done[child] for child in children(node)])
        return done[root]

    def _constant(self, value: Frac) -> Series:
        return self._series({0: value}, self.limit)

    def _series(self, terms: dict[int, Frac], limit: int) -> Series:
        field, plain_too = self.field, self.longest < _LONGEST_COEFFICIENT
        kept = {k: c for k, c in terms.items() if k < limit and not field.vanishes(c.num)}
        for k, c in kept.items():
            if not varying_parts(c, self.symbol):
                kept[k] = field.bundle(c, self.longest, plain_too)
        return Series(kept, limit)

    def _node(self, node: sp.Expr, arguments: list[Series]) -> Series:
        field, point = self.field, self.approach.point
        if node == self.symbol:
            if point.is_infinite:
                return Series({-self.branches: field(sp.sign(point))}, self.limit)
            terms = {0: field(point), self.branches: field.coerce(self.approach.side)}
            return self._series(terms, self.limit)
        if isinstance(node, Named):
            return arguments[0]
        if isinstance(node, StatedRoot):
            return self._root(node, arguments)
        if node.is_Add:
            return self._sum(arguments)
        if node.is_Mul:
            return reduce(self._product, arguments)
        if node.is_Pow and node.exp.is_Rational:
            return self._power(arguments[0], node.exp, node)
        if isinstance(node, sp.log):
            return self._logarithm(arguments[0], node)
        if isinstance(node, sp.atan2):
            return self._angle(node, *arguments)
        if (simpler := self._through_others(node, arguments[0])) is not None:
            return self.expand(simpler)
        if len(arguments) == 1:
            return self._function(node, arguments[0])
        if isinstance(node, ModeSum) and all(x.lowest >= 0 for x in arguments):
            return self._taylor(node)
        raise NotAnalyticError

    def _root(self, node: StatedRoot, arguments: list[Series]) -> Series:
        field, limit = self.field, min(self.limit, *(x.limit for x in arguments))
        if any(x.terms and x.lowest < 0 for x in arguments):
            raise NotAnalyticError
        if limit <= 0:
            raise TooShort
        if any(varying_parts(c, self.symbol) for x in arguments for c in x.terms.values()):
            raise NotAnalyticError
        constants = [x.terms.get(0, field.zero) for x in arguments]
        # Where two roots share their real part, the order may change on the way there.
        if isinstance(node, PolynomialRoot) and have_ties(list(map(field.value, constants[1:]))):
            raise NotAnalyticError
        centre = node.func(*map(field.expr, constants))
        divisor = [sp.S.One] if isinstance(centre, StatedRoot) else node.equation.divisor
        top = cache(lambda n: self.expand(node.taylor(centre, n)).terms)
        bottom = cache(lambda n: self.expand(taylor(divisor, centre, n)).terms)
        table = quotient(
            field,
            lambda m, n: top(n).get(m, field.zero),
            lambda m, n: bottom(n).get(m, field.zero),
        )
        if field.vanishes(table(0, 1).num):
            raise NotAnalyticError
        terms = displacement(field, table, limit)
        return self._series({0: field(centre), **terms}, limit)

    def _through_others(self, node: sp.Expr, argument: Series) -> sp.Expr | None:
        """The function in terms of others, where that shows its pole or its branch point."""
        if (simpler := in_exponentials_and_sines(node)) is not None:
            return simpler
        x, centre = node.args[0], argument.terms.get(0, self.field.zero).rational
        if argument.lowest < 0 and argument.terms:
            lead = argument.terms[argument.lowest]
            if isinstance(node, sp.atan) and self._is_real(argument):
                return self.signs.of(lead) * sp.pi / 2 - sp.atan(power(x, -1), evaluate=False)
            if isinstance(node, sp.exp) and not lead.parts()[0]:
                real, imaginary = map(self.field.expr, self.field(x).parts())
                if imaginary != 0:
                    return sp.exp(real) * (sp.cos(imaginary) + sp.I * sp.sin(imaginary))
        elif isinstance(node, (sp.acos, sp.asin)) and centre in (1, -1):
            opening = 2 * sp.asin(power((1 - centre * x) / 2, sp.S.Half), evaluate=False)
            angle = opening if centre == 1 else sp.pi - opening
            return angle if isinstance(node, sp.acos) else sp.pi / 2 - angle
        return None

    def _is_real(self, series: Series) -> bool:
        is_real = self.field.is_real
        return all(is_real(c.num) and is_real(c.den) for c in series.terms.values())

    def _sum(self, parts: list[Series]) -> Series:
        powers = {k for part in parts for k in part.terms}
        total = self.field.total
        terms = {k: total(part.terms[k] for part in parts if k in part.terms) for k in powers}
        return self._series(terms, min(part.limit for part in parts))

    def _product(self, left: Series, right: Series) -> Series:
        limit = min(left.limit + right.lowest, right.limit + left.lowest)
        limit = min(limit, left.lowest + right.lowest + self.limit)
        terms = {
            k: self.field.total(
                c * right.terms[k - i] for i, c in left.terms.items() if k - i in right.terms
            )
            for k in range(left.lowest + right.lowest, limit)
        }
        return self._series(terms, limit)

    def _compose(self, coefficient: Callable[[int], Frac], small: Series) -> Series:
        """The sum of coefficient(k)·small^k, for a series that starts above order zero."""
        if small.lowest <= 0:
            raise TooShort
        limit = min(small.limit, self.limit)
        raised, parts = Series({0: self.field.one}, limit), []
        for k in range(limit):
            if raised.lowest >= limit:
                break
            scale = coefficient(k)
            parts.append(Series({i: c * scale for i, c in raised.terms.items()}, limit))
            raised = self._product(raised, small)
        return self._sum(parts)

    def _leading(self, series: Series) -> tuple[Frac, Series]:
        """The first coefficient, which is about to be divided by, and the rest over it."""
        if not series.terms:
            raise TooShort
        lowest = series.lowest
        lead = series.terms[lowest]
        self.signs.settle(lead)
        divisor = self.field.polynomial((1 / lead).den)
        if not all(isinstance(x, sp.log) for x in varying_parts(divisor, self.symbol)):
            raise NotAnalyticError
        rest = {k - lowest: c / lead for k, c in series.terms.items() if k > lowest}
        if all(self.field.is_plain(i) for c in series.terms.values() for i in c.generators()):
            # Where a factor of the lead is zero and the later terms are not, they take over.
            for below in [c.den for c in rest.values()] or [lead.num]:
                self.signs.needs += self.signs.unless_zero(self.field.polynomial(below))
        return lead, Series(rest, series.limit - lowest)

    def _is_below_cut(self, series: Series, node: sp.Expr) -> bool:
        """Whether it comes to the negative real axis from below, where principal values jump."""
        lead, *later = (series.terms[k] for k in sorted(series.terms))
        if lead.parts()[1] or self.signs.known(lead) == 1:
            return False
        for coefficient in later:
            self.signs.require_real_roots(coefficient)
            if imaginary := coefficient.parts()[1]:
                return self.signs.of(lead) < 0 and self.signs.of(imaginary) < 0
        if sp.I in postorder(node.args[0]) and self.signs.of(lead) < 0:
            raise TooShort
        return False

    def _power(self, base: Series, exponent: sp.Rational, node: sp.Expr) -> Series:
        field = self.field
        if exponent.is_Integer and exponent > 0:
            half = self._power(base, exponent // 2, node) if exponent > 1 else None
            square = [self._product(half, half)] if half else []
            return reduce(self._product, square + [base] * int(exponent % 2))
        lead, rest = self._leading(base)
        if not (shift := base.lowest * exponent).is_Integer:
            raise _Branched(shift.q)
        unit = self._compose(lambda k: field.coerce(sp.binomial(exponent, k)), rest)
        if exponent.is_Integer:
            scale = lead ** int(exponent)
        elif varying_parts(lead, self.symbol):
            raise NotAnalyticError
        elif exponent.q == 2:
            scale = field.sqrt(lead) ** exponent.p
        else:
            scale = field(power(field.expr(lead), exponent))
        if not exponent.is_Integer and self._is_below_cut(base, node):
            scale *= field(sp.exp(-2 * sp.pi * sp.I * exponent, evaluate=False))
        terms = {k + int(shift): c * scale for k, c in unit.terms.items()}
        return Series(terms, unit.limit + int(shift))

    def _logarithm(self, argument: Series, node: sp.Expr) -> Series:
        field, (lead, rest) = self.field, self._leading(argument)
        if varying_parts(lead, self.symbol):
            raise NotAnalyticError
        constant = field(sp.log(field.expr(lead)))
        if self._is_below_cut(argument, node):
            constant -= field(2 * sp.pi * sp.I)
        if argument.lowest:
            distance = self.approach.distance
            far = self.approach.point.is_infinite
            logarithm = field.generator(sp.log(1 / distance if far else distance, evaluate=False))
            constant += logarithm * argument.lowest / (-self.branches if far else self.branches)
        return self._compose(lambda k: field.one * (-1) ** (k + 1) / k if k else constant, rest)

    def _angle(self, node: sp.Expr, up: Series, across: Series) -> Series:
        """The angle of the leading direction, plus the small angle from there."""
        field, lowest = self.field, min(up.lowest, across.lowest)
        if lowest >= min(up.limit, across.limit):
            raise TooShort
        y0, x0 = (part.terms.get(lowest, field.zero) for part in (up, across))
        for lead in (y0, x0):
            self.signs.settle(lead)
            if varying_parts(lead, self.symbol):
                raise NotAnalyticError
        (y, x), sine, cosine = node.args, field.expr(y0), field.expr(x0)
        if y0:
            start = sp.atan2(sine, cosine)
        elif self.signs.of(x0) > 0:
            start = sp.S.Zero
        elif up.terms:
            start = sp.pi * self.signs.of(up.terms[up.lowest])
        else:
            raise TooShort
        tangent = product(y * cosine - x * sine, power(x * cosine + y * sine, -1))
        return self.expand(start + sp.atan(tangent, evaluate=False))

    def _function(self, node: sp.Expr, argument: Series) -> Series:
        if argument.limit <= 0:
            raise TooShort
        if argument.lowest < 0:
            if isinstance(node, (sp.cos, sp.sin)) and self._is_real(argument):
                return self._constant(self.field(node))
            raise NotAnalyticError
        centre = argument.terms.get(0, self.field.zero)
        moving = varying_parts(centre, self.symbol)
        if any(isinstance(x, sp.log) for x in moving):
            raise NotAnalyticError
        if not isinstance(node, ENTIRE):
            self.signs.settle(centre)
            if moving or self._may_cross_cut(node, argument, centre):
                raise NotAnalyticError
        x, small = sp.Dummy(), {k: c for k, c in argument.terms.items() if k}
        derivatives = self._derivatives(node.func(x), x, self.field.expr(centre))
        return self._compose(derivatives, Series(small, argument.limit))

    def _may_cross_cut(self, node: sp.Expr, argument: Series, centre: Frac) -> bool:
        if not any(c.parts()[1] for c in argument.terms.values()):
            return False
        along, off = centre.parts()
        if isinstance(node, (sp.atan, sp.asinh)):
            along, off = off, along
        inside = not isinstance(node, sp.acosh) and self.signs.known(1 - along * along) == 1
        return not off and not inside

    def _taylor(self, node: sp.Expr) -> Series:
        point, side = self.approach.point, self.approach.side
        if point.is_infinite or any(map(is_switch, depending_on(node, self.symbol))):
            raise NotAnalyticError
        small = Series({self.branches: self.field.coerce(side)}, self.limit)
        return self._compose(self._derivatives(node, self.symbol, point), small)

    def _derivatives(
        self, function: sp.Expr, x: sp.Symbol, centre: sp.Expr
    ) -> Callable[[int], Frac]:
        def coefficient(k: int) -> Frac:
            derivative = reduce(differentiate, [x] * k, function)
            try:
                return self.field(substitute(derivative, {x: centre})) / int(sp.factorial(k))
            except ZeroDivisionError:
                raise NotAnalyticError from None

        return coefficient


def in_exponentials_and_sines(node: sp.Expr) -> sp.Expr | None:
    """A general power, a tangent or its kin, or an inverse function, through the basic ones."""
    x = node.args[0]
    if node.is_Pow and not node.exp.is_Rational:
        return sp.exp(product(node.exp, sp.log(x)), evaluate=False)
    if node.func in RATIOS:
        top, bottom = (kind(x, evaluate=False) if kind else sp.S.One for kind in RATIOS[node.func])
        return product(top, power(bottom, -1))
    if isinstance(node, sp.sinc):
        return product(sp.sin(x), power(x, -1))
    inverse = {sp.acot: sp.atan, sp.asec: sp.acos, sp.acsc: sp.asin, sp.acoth: sp.atanh}
    if node.func in inverse:
        return inverse[node.func](power(x, -1), evaluate=False)
    if isinstance(node, sp.atanh):
        return (sp.log(1 + x) - sp.log(1 - x)) / 2
    return None
