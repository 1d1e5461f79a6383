"""Antiderivatives of polynomials in x, exponentials, waves and sums over roots.

The products of such functions that the derivative leads to span a finite space. The antiderivative
lies in that space, or in x times it, and so is a linear solve with no root to be found.
"""

from __future__ import annotations

from math import prod
from typing import TypeAlias

import sympy as sp

from ..algebra.field import Frac
from ..algebra.functions import FunctionField
from ..algebra.linear import Vector, kernel, transpose
from ..algebra.nodes import ModeSum, differentiate
from ..algebra.series import varying_parts
from ..budget import checkpoint

_Powers: TypeAlias = tuple[tuple[int, int], ...]  # generators, each with its exponent
_SLOPES = {sp.exp: sp.exp, sp.sin: sp.cos, sp.cosh: sp.sinh, sp.sinh: sp.cosh}
_MOST_FUNCTIONS = 120


class UnsolvedError(ArithmeticError):
    """The integrand is of no kind that is known here."""


def linear_slope(field: FunctionField, argument: sp.Expr, symbol: sp.Symbol) -> Frac:
    slope = field(differentiate(argument, symbol))
    if varying_parts(slope, symbol):
        raise UnsolvedError
    return slope


def antiderivative(field: FunctionField, value: Frac, symbol: sp.Symbol) -> list[tuple[Frac, Frac]]:
    """Its terms, each a coefficient and a function of the symbol."""
    space = _Space(field, symbol)
    target = space.coordinates(value)
    for _ in range(_MOST_FUNCTIONS):
        rows = transpose({**space.closed(), -1: {k: -x for k, x in target.items()}})
        # The constant is left out, as it could be added to any solution.
        columns = [k for powers, k in space.places.items() if powers]
        for found in kernel(field, list(rows.values()), [*columns, -1]):
            if (scale := found.get(-1)) and not field.vanishes(scale.num):
                return [(x / scale, space.functions[k]) for k, x in found.items() if k >= 0]
        # A mode that neither grows nor turns integrates to one more power of the symbol.
        for function in list(space.functions):
            space.coordinates(function * field(symbol))
    raise UnsolvedError


class _Space:
    def __init__(self, field: FunctionField, symbol: sp.Symbol) -> None:
        self._field, self._symbol = field, symbol
        self.places: dict[_Powers, int] = {}
        self.functions: list[Frac] = []
        self._derivatives: dict[int, Vector] = {}

    def coordinates(self, value: Frac) -> Vector:
        field, found = self._field, {}
        moving = [field.index[x] for x in varying_parts(value, self._symbol)]
        below = {index: field.degree(value.den, index) for index in moving}
        divisors = (field.generators[index] for index, degree in below.items() if degree)
        if len(field.nester.collect(value.den, moving)) > 1 or any(
            not isinstance(x, sp.exp) for x in divisors
        ):
            raise UnsolvedError
        for part in field.nester.collect(value.num, moving) if value else []:
            exponents = ((index, field.degree(part, index) - below[index]) for index in moving)
            place = self._place(tuple((index, k) for index, k in exponents if k))
            found[place] = field.quotient(part, value.den) / self.functions[place]
        return found

    def _place(self, powers: _Powers) -> int:
        if powers not in self.places:
            if len(self.places) == _MOST_FUNCTIONS:
                raise UnsolvedError
            self.places[powers] = len(self.functions)
            self.functions.append(self._product(powers))
        return self.places[powers]

    def _product(self, powers: _Powers) -> Frac:
        field = self._field
        return prod((field.polynomial(field.variable(i)) ** k for i, k in powers), start=field.one)

    def closed(self) -> dict[int, Vector]:
        """The derivative of each function, once all those that it leads to have been added."""
        while waiting := [x for x, k in self.places.items() if k not in self._derivatives]:
            for powers in waiting:
                checkpoint()
                terms = (
                    self._product(tuple((i, k - (i == index)) for i, k in powers))
                    * self._slope(self._field.generators[index])
                    * count
                    for index, count in powers
                )
                self._derivatives[self.places[powers]] = self.coordinates(self._field.total(terms))
        return self._derivatives

    def _slope(self, node: sp.Expr) -> Frac:
        field, symbol = self._field, self._symbol
        if node == symbol:
            return field.one
        if isinstance(node, ModeSum):
            if any(symbol in c.free_symbols for c in node.args[3:]):
                raise UnsolvedError
            return self._next_mode_sum(node) * linear_slope(field, node.args[2], symbol)
        if node.func is not sp.cos and node.func not in _SLOPES:
            raise UnsolvedError
        kind, sign = (sp.sin, -1) if node.func is sp.cos else (_SLOPES[node.func], 1)
        partner = field.generator(kind(node.args[0], evaluate=False))
        return partner * linear_slope(field, node.args[0], symbol) * sign

    def _next_mode_sum(self, node: ModeSum) -> Frac:
        """With one more power of r, which is reduced by p(r)^m, since that leaves no residue."""
        field, (power, order, *rest) = self._field, node.args
        r = sp.Dummy("r")
        if (excess := power + 1 - order * (len(rest) - 1)) < 0:
            return field(ModeSum(power + 1, order, *rest))
        monic = field.total(field(c) * field(r) ** k for k, c in enumerate([*rest[1:], sp.S.One]))
        lower = (monic ** int(order)).coefficients(field.index[r])[:-1]
        sums = (field(ModeSum(excess + k, order, *rest)) for k in range(len(lower)))
        return -field.total(c * x for c, x in zip(lower, sums))
