"""Integrals of rational functions, such as spectra, with no root of a polynomial in them."""

from __future__ import annotations

from math import prod

import sympy as sp

from ..algebra.decay import dies_out
from ..algebra.field import Frac
from ..algebra.linear import Vector, solve_rows, transpose
from ..algebra.nodes import Abscissa, without_kinks
from ..algebra.polynomials import factor, lcm
from ..algebra.signs import Signs
from ..errors import EvaluationError
from .antiderivatives import UnsolvedError


def _signed(low: sp.Expr | None, high: sp.Expr) -> list[tuple[sp.Expr, int]]:
    return [(high, 1)] if low is None else [(high, 1), (low, -1)]


class Quotient:
    """A rational function of the symbol."""

    def __init__(self, signs: Signs, value: Frac, symbol: sp.Symbol) -> None:
        self._signs, self._field, self._value = signs, signs.field, value
        self._symbol, self._x, self._index = symbol, signs.field(symbol), signs.field.index[symbol]

    def between(self, low: sp.Expr, high: sp.Expr) -> Frac:
        field, value = self._field, self._value
        endless = [end for end in (low, high) if end.is_infinite]
        excess = field.degree(value.num, self._index) - field.degree(value.den, self._index)
        if endless and excess > -2:
            raise self._divergence("does not fall off fast enough")
        if len(endless) == 2:
            return self._over_the_line()
        if endless and 0 in (low, high) and not self._at(value, -self._x) - value:
            return self._over_the_line() / 2
        return self.by_fractions(low, high)

    def _divergence(self, cause: str = "has a pole in the range") -> EvaluationError:
        return EvaluationError(
            f"the integral over {self._symbol.name} diverges: the formula {cause}."
        )

    def _at(self, value: Frac, point: Frac) -> Frac:
        field, image = self._field, {self._index: point}
        return field.compose(value.num, image) / field.compose(value.den, image)

    def _terms(self, polynomial: Frac) -> list[Frac]:
        return polynomial.coefficients(self._index)

    def _factors(self, polynomial: Frac) -> list[tuple[Frac, int]]:
        """Those that have the symbol, made monic."""
        field = self._field
        found = ((field.polynomial(part), k) for part, k in factor(polynomial.num)[1])
        return [(x / self._terms(x)[-1], k) for x, k in found if self._index in x.generators()]

    def _combination(self, polynomials: list[Frac], target: Frac, stride: int = 1) -> Vector:
        """The weights with which they add up to the target, in every ``stride``-th power."""
        *columns, right = (
            {k: c for k, c in enumerate(self._terms(x)[::stride]) if c}
            for x in (*polynomials, target)
        )
        rows = transpose(dict(enumerate(columns)))
        return solve_rows(self._field, [(rows[k], right.get(k)) for k in range(len(columns))])

    def _over_the_line(self) -> Frac:
        """With s = iω the even part is N(s)/q(s)q(-s), for a monic q whose roots lie on the left.

        If y(s)q(-s) + y(-s)q(s) = N(s), the integral is 2π times the leading coefficient of y.
        """
        field, x, value = self._field, self._x, self._value
        mirror = self._at(value, -x)
        # No factor may cancel between the two halves, or a pole on the axis could go unseen.
        even_denominator = field.polynomial(lcm(value.den, mirror.den))
        if self._at(even_denominator, field.zero).rational == 0:
            raise self._divergence()
        factors = self._factors(self._at(even_denominator, field.i * x))
        stable = prod((self._stable_part(part) ** k for part, k in factors), start=field.one)
        unstable, degree = self._at(stable, -x), len(self._terms(stable)) - 1
        top = self._at((value + mirror) / 2, field.i * x) * stable * unstable
        weights = self._combination([x**k * unstable * 2 for k in range(degree)], top, 2)
        return weights.get(degree - 1, field.zero) * field(2 * sp.pi)

    def _stable_part(self, monic: Frac) -> Frac:
        """The factor with those of its roots that lie on the left."""
        field, signs, x, terms = self._field, self._signs, self._x, self._terms(monic)
        if not any(terms[1::2]):
            if len(terms) == 3:
                return x + self._root(-terms[0])
            if len(terms) == 5:
                product = self._root(terms[0])
                return x * x + x * self._root(product * 2 - terms[2]) + product
            raise UnsolvedError
        # Its mirror image is among the factors too, and only one of them can be stable.
        if not (sign := signs.everywhere(terms[-2])):
            raise UnsolvedError
        if sign < 0:
            return field.one
        if (verdict := dies_out(signs, terms, field.zero)) is None:
            rightmost = Abscissa(*(without_kinks(field.expr(c)) for c in terms[:-1]))
            signs.needs.append(sp.Lt(rightmost, 0, evaluate=False))
        elif not verdict:
            raise UnsolvedError
        return monic

    def _root(self, square: Frac) -> Frac:
        if self._signs.everywhere(square) != 1:
            raise self._divergence()
        return self._field.sqrt(square)

    def by_fractions(self, low: sp.Expr | None, high: sp.Expr) -> Frac:
        """As the derivative of a quotient, plus a fraction for each linear or quadratic factor.

        Without ``low``, an antiderivative at ``high``.
        """
        field, x, value = self._field, self._x, self._value
        factors = self._factors(field.polynomial(value.den))
        if any(len(self._terms(part)) > 3 for part, _ in factors):
            raise UnsolvedError
        whole, repeated = (
            prod((part ** (k - less) for part, k in factors), start=field.one) for less in (0, 1)
        )
        top, count = value * whole, len(self._terms(repeated)) - 1
        rising = max(len(self._terms(top)) - len(self._terms(whole)) + 1, 0)
        quotients = [*(x**k / repeated for k in range(count)), *(x**k * x for k in range(rising))]
        pieces = [(self._derivative(q), self._change(q, low, high)) for q in quotients]
        for part, _ in factors:
            pieces += self._fractions(part, low, high)
        weights = self._combination([slope * whole for slope, _ in pieces], top)
        return field.total(weight * pieces[k][1] for k, weight in weights.items())

    def _derivative(self, value: Frac) -> Frac:
        field, slot = self._field, self._field.slot(self._index)
        top, bottom = value.num, value.den
        return field.quotient(
            top.derivative(slot) * bottom - top * bottom.derivative(slot), bottom**2
        )

    def _change(self, value: Frac, low: sp.Expr | None, high: sp.Expr) -> Frac:
        """Between the ends, of what vanishes at an infinite one."""
        field = self._field
        ends = [(end, sign) for end, sign in _signed(low, high) if not end.is_infinite]
        return field.total(self._at(value, field(end)) * sign for end, sign in ends)

    def _fractions(
        self, monic: Frac, low: sp.Expr | None, high: sp.Expr
    ) -> list[tuple[Frac, Frac]]:
        """The simplest fractions over this factor, each with its integral."""
        field, terms, ends = self._field, self._terms(monic), _signed(low, high)
        degree, ratio, sides = len(terms) - 1, field.one, set()
        for end, sign in ends:
            # At an infinite end the logarithms of the symbol cancel between the factors.
            there = (
                field(sp.sign(end) ** degree) if end.is_infinite else self._at(monic, field(end))
            )
            if degree == 1 and low is not None:
                sides.add(self._signs.everywhere(there))
            if 0 in sides or len(sides) > 1:
                raise self._divergence()
            ratio *= there**sign
        found = [(self._derivative(monic) / monic, field(sp.log(field.expr(ratio))))]
        if degree == 2:
            square = terms[0] - terms[1] * terms[1] / 4
            if self._signs.everywhere(square) != 1:
                raise UnsolvedError
            width, angle = field.sqrt(square), field.zero
            for end, sign in ends:
                slope = end if end.is_infinite else field.expr((field(end) + terms[1] / 2) / width)
                angle += field(sp.atan(slope)) * sign
            found.append((width / monic, angle))
        return found
