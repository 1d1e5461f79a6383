"""The real part, the imaginary part, the conjugate and the modulus of one entry, written short."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TypeAlias

import sympy as sp

from ..algebra.field import Frac
from ..algebra.functions import FunctionField, TooLongError
from ..algebra.nodes import Named, Pending, power, product, size
from ..algebra.polynomials import factor
from ..algebra.signs import Signs, negation
from . import bulky
from .parts import mirrored, split
from .shorten import cases, entrywise, opened, shorten, tidy
from .steps import changed

Conditions: TypeAlias = Sequence[sp.Basic]
Change: TypeAlias = Callable[[sp.Expr, Conditions], sp.Expr]
_LARGEST_FACTORED = 700  # nodes
_MOST_TERMS = 4000
_MOST_SIGNED = 200  # terms


def _part(index: int, tree: sp.Expr, conditions: Conditions) -> sp.Expr:
    pair = split(tree, conditions)
    return tree if pair[index] == tree else entrywise(pair[index], tidy)


def _conjugate(tree: sp.Expr, conditions: Conditions) -> sp.Expr:
    if (found := mirrored(tree, conditions)) is not None:
        return found
    real, imaginary = split(tree, conditions)
    if imaginary == sp.im(tree, evaluate=False):
        return sp.conjugate(tree, evaluate=False)
    return tidy(real + product(-sp.I, imaginary))


def _length(real: sp.Expr, imaginary: sp.Expr) -> sp.Expr:
    if real == 0 or imaginary == 0:
        return sp.Abs(real + imaginary, evaluate=False)
    return power(power(Named(real), 2) + power(Named(imaginary), 2), sp.S.Half)


def _modulus(tree: sp.Expr, conditions: Conditions) -> sp.Expr:
    if isinstance(tree, sp.Piecewise):
        known, rows = list(conditions), []
        for value, test in tree.args:
            rows.append((_modulus(value, [*known, test]), test))
            known.append(negation(test))
        return cases(rows)
    real, imaginary = split(tree, conditions)
    if imaginary == sp.im(tree, evaluate=False):
        return sp.Abs(tree, evaluate=False)
    if size(tree) < _LARGEST_FACTORED and not bulky.is_bulky(tree):
        with suppress(TooLongError):
            return _root(power(real, 2) + power(imaginary, 2), conditions)
    return _length(real, imaginary)


def _sign(signs: Signs, polynomial: Frac) -> int | None:
    """A steady state's denominator often shows its sign only order by order in a drive."""
    if sign := signs.known(polynomial):
        return sign
    for index in polynomial.generators() if len(polynomial) < _MOST_SIGNED else []:
        if signs.field.generators[index].is_nonnegative:
            orders = (x for x in polynomial.coefficients(index) if x)
            if (sign := signs.known(next(orders))) and all(signs.known(x) == sign for x in orders):
                return sign
    return None


def _root(square: sp.Expr, conditions: Conditions) -> sp.Expr:
    """Of what is never negative. Its square factors leave the root, with their sign if known."""
    field = FunctionField(_MOST_TERMS)
    signs, value = Signs(conditions, field=field), field(square)
    if not value:
        return sp.S.Zero
    signed, unsigned, inside, numbers = field.one, field.one, field.one, sp.S.One
    for poly, sense in ((value.num, 1), (value.den, -1)):
        number, factors = factor(poly)
        numbers *= sp.Integer(number) ** sense
        for part, count in ((field.polynomial(part), count) for part, count in factors):
            sign = _sign(signs, part)
            inside *= (part * (sign or 1)) ** (sense * (count % 2))
            numbers *= (sign or 1) ** count
            if sign:
                signed *= (part * sign) ** (sense * (count // 2))
            else:
                unsigned *= part ** (sense * (count // 2))
    size_of = sp.Abs(shorten(field, unsigned), evaluate=unsigned.rational is not None)
    inside *= int(sp.sign(numbers))
    sign = _sign(signs, top := field.polynomial(inside.num))
    radicands = [(top * sign, 1), (top * sign / inside, -1)] if sign else [(inside, 1)]
    roots = (power(shorten(field, x), sp.Rational(sense, 2)) for x, sense in radicands)
    return product(sp.sqrt(abs(numbers)), shorten(field, signed), size_of, *roots)


def _of_entry(kind: type, change: Change, entry: sp.Expr, conditions: Conditions) -> sp.Expr:
    """A long formula is not laid out for this, and keeps its telling in steps."""
    if not bulky.is_bulky(entry):
        return change(opened(entry), conditions)
    real, imaginary = split(entry, conditions)
    if imaginary == 0 and kind is not sp.Abs:
        return sp.S.Zero if kind is sp.im else entry
    plain = {
        sp.re: real,
        sp.im: imaginary,
        sp.conjugate: real + product(-sp.I, imaginary),
        sp.Abs: _length(real, imaginary),
    }[kind]
    retold = changed(entry, plain, lambda steps: kind(steps, evaluate=False))
    return Pending.deferred(plain, lambda: change(opened(entry), conditions), retold)


# What each of SymPy's functions does to an entry, given the conditions.
CHANGES: dict[Callable[..., object], Change] = {
    sp.re: partial(_of_entry, sp.re, partial(_part, 0)),
    sp.im: partial(_of_entry, sp.im, partial(_part, 1)),
    sp.conjugate: partial(_of_entry, sp.conjugate, _conjugate),
    sp.Abs: partial(_of_entry, sp.Abs, _modulus),
}
