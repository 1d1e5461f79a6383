"""Arithmetic and calculus on a long formula, without laying it out.

The work is done on its polynomials as they are. Where that cannot be, a function here returns None,
and the general method is used on the formula as laid out.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from math import prod

import sympy as sp

from ..algebra.field import Frac
from ..algebra.functions import FunctionField, TooLongError
from ..algebra.horner import haste
from ..algebra.nodes import (
    Compound,
    Named,
    Pending,
    Tree,
    differentiate,
    is_named,
    operands,
    postorder,
    power,
    product,
    term_count,
    unlaid,
)
from ..algebra.polynomials import Poly, exact_quotient, factor
from ..algebra.series import Approach
from ..algebra.signs import Signs
from . import substitution
from .cases import Result
from .regular import Values, regular
from .shorten import HOPELESS, opened, pending, shorten, tidy
from .steps import changed, is_retold, retelling

_BULKY = 300  # terms; below it a layout costs less than the calculus
_ROOM = 3  # how many times longer than its operands a result may be, brought to one quotient


def is_bulky(tree: Tree) -> bool:
    return term_count(tree) > _BULKY


def _field_for(tree: sp.Expr) -> FunctionField:
    return FunctionField(_ROOM * term_count(tree) + _BULKY)


def _result(field: FunctionField, value: Frac, retold: sp.Expr | None = None) -> sp.Expr:
    return pending(field, value, retold) if len(value) > _BULKY else shorten(field, value)


def _is_one_quotient(tree: sp.Expr) -> bool:
    """Whether it has no cases, and is no chain of names."""
    nodes = list(postorder(tree, below=operands))
    names = (x for x in nodes if isinstance(x, Named) and not isinstance(x, (Pending, Compound)))
    return not any(x.is_Piecewise for x in nodes) and next(names, None) is None


def tidied(tree: sp.Expr) -> sp.Expr:
    """In lowest terms, if that is quick and makes it no longer."""
    field = FunctionField(sum(term_count(x) for x in postorder(tree, is_named) if is_named(x)) + 99)
    try:
        return pending(field, field(tree), retelling(tree) if is_retold(tree) else None)
    except TooLongError:
        return tree


def derivative(tree: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    def laid_out() -> sp.Expr:
        return tidy(differentiate(opened(tree), symbol))

    if any(node.is_Piecewise for node in postorder(tree, below=operands)):
        return laid_out()
    if (plain := differentiate(unlaid(tree), symbol)).is_Rational:
        return plain
    retold = changed(tree, plain, partial(differentiate, symbol=symbol))
    return Pending.deferred(plain, laid_out, retold)


def substituted(tree: sp.Expr, values: Values) -> Result | None:
    if not values.keys() & tree.free_symbols:
        return Result(tree)
    has_cases = any(node.is_Piecewise for node in postorder(tree, below=operands))
    if has_cases or any(value.is_infinite for value in values.values()):
        return None
    try:
        plain = regular(unlaid(tree), values)
    except ZeroDivisionError:
        return None

    def laid_out() -> sp.Expr:
        return substitution.substituted(opened(tree), values).value

    retold = changed(tree, plain, partial(regular, values=values))
    if _is_one_quotient(tree):
        with suppress(TooLongError):
            return Result(_result(field := _field_for(tree), field(plain), retold))
    return Result(Pending.deferred(plain, laid_out, retold))


def collected(tree: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """For finding roots: one quotient by powers of the symbol, with names for the coefficients."""
    if not is_bulky(tree) or not _is_one_quotient(tree):
        return opened(tree)
    field = _field_for(tree)
    try:
        value = field(tree)
    except TooLongError:
        return opened(tree)
    moving = [i for i in value.generators() if symbol in field.generators[i].free_symbols]

    def term(poly: Poly) -> sp.Expr:
        varying = prod(
            (field.variable(i) ** field.degree(poly, i) for i in moving), start=field.one.num
        )
        return product(
            field.expr(field.polynomial(varying)),
            Named(field.expr(field.polynomial(poly / varying))),
        )

    with haste(len(value) > HOPELESS):
        top, bottom = (
            sp.Add(*map(term, field.nester.collect(x, moving))) for x in (value.num, value.den)
        )
    return product(top, power(bottom, -1))


def are_equal(first: Tree, second: Tree) -> bool:
    """Whether two long formulas are the same quotients, however they would be laid out."""
    if first.is_Matrix or second.is_Matrix:
        is_alike = first.is_Matrix and second.is_Matrix and first.shape == second.shape
        return bool(is_alike) and all(map(are_equal, first, second))
    if first == second:
        return True
    with suppress(TooLongError):
        field = _field_for(sp.Tuple(first, second))
        one, other = field(first), field(second)
        return bool(one.num == other.num and one.den == other.den)
    return bool(opened(first) == opened(second))


def _expansion(
    tree: sp.Expr, way: Approach, order: int, conditions: Sequence[sp.Basic]
) -> tuple[dict[int, sp.Expr], tuple[sp.Basic, ...]] | None:
    """Of a quotient of polynomials in the symbol: the coefficients by power of the distance, and
    what keeps the leading one of the denominator from vanishing."""
    field = _field_for(tree)
    if not _is_one_quotient(tree):
        return None
    try:
        value = field(tree)
        moving = [i for i in value.generators() if way.symbol in field.generators[i].free_symbols]
        if [field.generators[i] for i in moving] != [way.symbol]:
            return None
        if way.point != 0:
            image = {moving[0]: field(way.at(1 / way.symbol))}
            value = field.compose(value.num, image) / field.compose(value.den, image)
        top, bottom = (field.polynomial(x).coefficients(moving[0]) for x in (value.num, value.den))
        shift = next(k for k, c in enumerate(bottom) if c)
        lead, *later = bottom[shift:]
        if not field.is_free(lead.num) and field.vanishes(lead.num):
            return None
        found: list[Frac] = []
        for k in range(order + shift):
            pairs = list(zip(later, reversed(found)))
            for pair in pairs:
                field.afford(*pair)
            found.append(field.total([*top[k : k + 1], *(-a * b for a, b in pairs)]) / lead)
    except (TooLongError, ZeroDivisionError):
        return None
    signs = Signs(conditions)
    terms = {k - shift: _result(field, c) for k, c in enumerate(found) if not field.vanishes(c.num)}
    # Where a factor of the lead is zero and the later terms are not, they take over.
    below = [(c / lead).den for c in later[: order + shift + 1] if c] or [lead.num]
    parts = {str(part): part for poly in below for part, _ in factor(poly)[1]}.values()
    # The result's own poles need no condition.
    hidden = (x for x in parts if all(exact_quotient(c.den, x) is None for c in found))
    gaps = (signs.field(field.polynomial(poly).plain()) for poly in hidden)
    return terms, tuple(dict.fromkeys(c for gap in gaps for c in signs.unless_zero(gap)))


def series(
    tree: sp.Expr, way: Approach, order: int, conditions: Sequence[sp.Basic]
) -> Result | None:
    if (found := _expansion(tree, way, order, conditions)) is None:
        return None
    distance = way.symbol if way.point == 0 else way.distance
    return Result(sp.Add(*(product(c, distance**k) for k, c in found[0].items())), found[1])


def limit(tree: sp.Expr, way: Approach, conditions: Sequence[sp.Basic]) -> Result | None:
    found = _expansion(tree, way, 1, conditions)
    if found is None or min(found[0], default=0) < 0:
        return None
    return Result(found[0].get(0, sp.S.Zero), found[1])
