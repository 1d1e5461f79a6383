"""Truncated Laurent series of an expression, with exact coefficients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from ..budget import checkpoint
from .field import Frac
from .functions import FunctionField
from .nodes import Named, children, depending_on, differentiate, postorder, size, substitute

_MOST_EXTRA_ORDERS = 24
_LARGE_FORMULA = 500  # nodes
_LONGEST_IN_LARGE_FORMULA = 12
_LONGEST_COEFFICIENT = 500  # terms; a longer one goes on under a name


class NotAnalyticError(ArithmeticError):
    """The expression has no power series here: a logarithm, e^{1/x} or a kink."""


class _Branched(Exception):
    """A square root vanishes to odd order, so the series runs in the root of the distance."""


class _TooShort(Exception):
    """Cancellation ate every known term."""


@dataclass
class Series:
    """The sum of terms[k]·ε^k, plus O(ε^limit)."""

    terms: dict[int, Frac]
    limit: int

    @property
    def lowest(self) -> int:
        return min(self.terms, default=self.limit)


def laurent(
    field: FunctionField,
    root: sp.Expr,
    symbol: sp.Symbol,
    point: sp.Expr,
    order: int,
    side: int = 1,
) -> dict[sp.Rational, Frac]:
    """Coefficients by power of the distance from the point (of 1/|x| at infinity), below
    ``order``."""
    branches, extra = 1, 1
    while extra <= _MOST_EXTRA_ORDERS:
        expander = _Expander(field, symbol, point, side, branches, max(order, 1) * branches + extra)
        try:
            series = expander.expand(root)
        except _Branched:
            if branches > 1:
                break
            branches = 2
            continue
        except _TooShort:
            extra *= 2
            continue
        missing = order * branches - series.limit
        if missing <= 0:
            kept = sorted(k for k in series.terms if k < order * branches)
            return {sp.Rational(k, branches): series.terms[k] for k in kept}
        extra += missing
    raise NotAnalyticError


@dataclass
class _Expander:
    field: FunctionField
    symbol: sp.Symbol
    point: sp.Expr
    side: int
    branches: int
    limit: int
    longest: int = _LONGEST_COEFFICIENT

    def expand(self, root: sp.Expr) -> Series:
        if size(root) > _LARGE_FORMULA:
            self.longest = _LONGEST_IN_LARGE_FORMULA
        varying = depending_on(root, self.symbol)
        done: dict[sp.Basic, Series] = {}
        for node in postorder(root, lambda n: n not in varying or isinstance(n, sp.Integral)):
            checkpoint()
            if not isinstance(node, sp.Expr) or isinstance(node, sp.Piecewise) and node in varying:
                raise NotAnalyticError
            if node not in varying:
                done[node] = self._series({0: self.field(node)}, self.limit)
            elif isinstance(node, sp.Integral):
                done[node] = self._taylor(node)
            else:
                done[node] = self._node(node, [done[child] for child in children(node)])
        return done[root]

    def _series(self, terms: dict[int, Frac], limit: int) -> Series:
        field = self.field
        kept = {k: c for k, c in terms.items() if k < limit and not field.vanishes(c.num)}
        return Series(
            {
                k: field.bundle(c, self.longest, self.longest < _LONGEST_COEFFICIENT)
                for k, c in kept.items()
            },
            limit,
        )

    def _node(self, node: sp.Expr, arguments: list[Series]) -> Series:
        field = self.field
        if node == self.symbol:
            if self.point.is_infinite:
                return Series({-self.branches: field(sp.sign(self.point))}, self.limit)
            terms = {0: field(self.point), self.branches: field.coerce(self.side)}
            return self._series(terms, self.limit)
        if isinstance(node, Named):
            return arguments[0]
        if node.is_Add:
            return self._sum(arguments)
        if node.is_Mul:
            result = arguments[0]
            for other in arguments[1:]:
                result = self._product(result, other)
            return result
        if node.is_Pow and node.exp.is_Rational:
            return self._power(arguments[0], node.exp)
        if isinstance(node, (sp.Abs, sp.sign, sp.Heaviside, sp.Max, sp.Min)):
            raise NotAnalyticError
        if len(arguments) == 1:
            return self._function(node.func, arguments[0])
        return self._taylor(node)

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
            raise _TooShort
        limit = min(small.limit, self.limit)
        power, parts = Series({0: self.field.one}, limit), []
        for k in range(limit):
            if power.lowest >= limit:
                break
            scale = coefficient(k)
            parts.append(Series({i: c * scale for i, c in power.terms.items()}, limit))
            power = self._product(power, small)
        return self._sum(parts)

    def _power(self, base: Series, exponent: sp.Rational) -> Series:
        if not base.terms:
            raise _TooShort
        field, lowest = self.field, base.lowest
        if not (lowest * exponent).is_Integer:
            raise _Branched
        lead = base.terms[lowest]
        rest = {k - lowest: c / lead for k, c in base.terms.items() if k > lowest}
        unit = self._compose(
            lambda k: field.coerce(sp.binomial(exponent, k)), Series(rest, base.limit - lowest)
        )
        scale = lead ** int(exponent) if exponent.q == 1 else field(field.expr(lead) ** exponent)
        shift = int(lowest * exponent)
        return Series({k + shift: c * scale for k, c in unit.terms.items()}, unit.limit + shift)

    def _function(self, kind: type, argument: Series) -> Series:
        if argument.limit <= 0:
            raise _TooShort
        if argument.lowest < 0:
            raise NotAnalyticError
        x = sp.Dummy()
        centre = self.field.expr(argument.terms.get(0, self.field.zero))
        small = Series({k: c for k, c in argument.terms.items() if k}, argument.limit)
        return self._compose(self._derivatives(kind(x), x, centre), small)

    def _taylor(self, node: sp.Expr) -> Series:
        if self.point.is_infinite:
            raise NotAnalyticError
        small = Series({self.branches: self.field.coerce(self.side)}, self.limit)
        return self._compose(self._derivatives(node, self.symbol, self.point), small)

    def _derivatives(
        self, function: sp.Expr, x: sp.Symbol, centre: sp.Expr
    ) -> Callable[[int], Frac]:
        def coefficient(k: int) -> Frac:
            derivative = function
            for _ in range(k):
                derivative = differentiate(derivative, x)
            try:
                return self.field(substitute(derivative, {x: centre})) / int(sp.factorial(k))
            except ZeroDivisionError:
                raise NotAnalyticError from None

        return coefficient
