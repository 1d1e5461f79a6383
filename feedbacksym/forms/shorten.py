"""Choosing the shortest of several ways to write one rational function.

No normal form is short for all formulas, so a few choices of generators and of layout are each
written out, and their operations are counted.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import sympy as sp

from ..algebra.field import Frac
from ..algebra.functions import FunctionField, TooLongError
from ..algebra.horner import haste, is_hasty
from ..algebra.nesting import minus_absorbed
from ..algebra.nodes import (
    Compound,
    Kink,
    Pending,
    Tree,
    branches,
    divides,
    is_named,
    is_pending,
    is_root,
    postorder,
    power,
    product,
    size,
    substitute,
    term_count,
    without_kinks,
)
from ..algebra.polynomials import Poly, gcd
from ..budget import step
from ..errors import NoClosedFormError

# Above these sizes (terms; nodes) alternatives cost more time than they save ink.
_SEARCHED_TERMS = 400
_TIDIED_NODES = 700
_TIDIED_TERMS = 1200
_OPENED_TERMS = 40
HOPELESS = 6000  # terms, past which no layout fits on a few pages
_MOST_CASES = 12


def operation_count(tree: sp.Basic) -> int:
    """Operations, with each distinct subexpression paid for once."""
    count = 2 * divides(tree)
    for node in postorder(tree, is_named):
        if node.is_Add or node.is_Mul:
            count += len(node.args) - 1 - (node.args[0] is sp.S.NegativeOne and node.is_Mul)
            # A fraction bar counts extra, which keeps fractions from piling up inside fractions.
            bars = sum(map(divides, node.args))
            count += min(bars, 1) if node.is_Mul else 2 * bars
        elif node.is_Rational:
            count += node.q != 1
        elif node.args:
            count += not (node.is_Pow and node.exp is sp.S.NegativeOne)
    return count


def shorten(field: FunctionField, value: Frac) -> sp.Expr:
    with step("shortening the result"):
        real, imaginary = value.parts()
        if imaginary:
            split = shorten(field, real) + product(sp.I, shorten(field, imaginary))
            whole = [_written(field, field.expr(value))] if len(value) < 40 else []
            return min([split, *whole], key=operation_count)
        if value.rational is not None:
            return value.rational
        layouts = [tree for form in _equivalents(field, value) for tree in _layouts(field, form)]
        # Names are written out here, where the budget is running.
        size(layouts[0])
        # The plain quotient comes first, and gives way only to something clearly shorter.
        best = min(layouts, key=lambda tree: operation_count(tree) + (tree is not layouts[0]))
        return _written(field, minus_absorbed(best))


def pending(field: FunctionField, value: Frac, retold: sp.Expr | None = None) -> sp.Expr:
    """The value, to be shortened when it is needed."""
    if value.rational is not None:
        return value.rational
    if any(isinstance(field.generators[index], Compound) for index in value.generators()):
        if field.vanishes(value.num):  # as a current does between baths at one temperature
            return sp.S.Zero
        if len(value) <= _OPENED_TERMS:
            return _shortest(field, value)  # At once, since a symbol may cancel between the names.
    return Pending.deferred(value.plain(), field.later(lambda: _shortest(field, value)), retold)


def _shortest(field: FunctionField, value: Frac) -> sp.Expr:
    """In the user's compound rates and occupations, unless it is shorter without their names."""
    tree = shorten(field, value)
    names = [x for x in postorder(tree, is_named) if isinstance(x, Compound)]
    if not names or len(value) > _OPENED_TERMS:
        return tree
    wider = FunctionField(2 * len(value) + 8)
    try:
        plain = shorten(wider, wider(substitute(tree, {x: x.value for x in names}, is_named)))
    except TooLongError:
        return tree
    is_shorter = operation_count(plain) <= operation_count(tree) + 2 * len(names)
    return plain if is_shorter or plain.free_symbols < tree.free_symbols else tree


def opened(tree: Tree, hastily: bool = True) -> Tree:
    """With each Pending laid out, and given way to its value; ``hastily`` if that is hopeless."""

    def open_in(entry: sp.Expr) -> sp.Expr:
        waiting = filter(is_pending, postorder(entry, is_named))
        return substitute(entry, {node: opened(node.value, hastily) for node in waiting}, is_named)

    if not any(map(is_pending, postorder(tree, is_named))):
        return tree
    with step("shortening the result"), haste(hastily and term_count(tree) > HOPELESS):
        return entrywise(tree, open_in)


def _written(field: FunctionField, tree: sp.Expr) -> sp.Expr:
    return without_kinks(tree) if any(isinstance(x, Kink) for x in field.generators) else tree


def _layouts(field: FunctionField, value: Frac) -> Iterator[sp.Expr]:
    yield field.expr(value)
    if len(value) > _SEARCHED_TERMS or is_hasty():
        return
    yield from field.nester.split_fractions(value)
    yield from (
        power(tree, -1) for tree in field.nester.split_fractions(Frac(field, value.den, value.num))
    )
    if len(value.den) > 1 and len(value.num) > 1:
        # Probabilities and Fano factors are often a whole number plus something shorter.
        for whole in (1, -1):
            rest = value.num - whole * value.den
            if len(rest) < len(value.num):
                yield whole + field.expr(Frac(field, rest, value.den))


def _equivalents(field: FunctionField, value: Frac) -> Iterator[Frac]:
    """The same function in other generators. The results need not be in normal form."""
    single, value = value, double_angles(field, value)
    yield value
    if len(value) > _SEARCHED_TERMS or is_hasty():
        return
    if single is not value:
        yield single
    num, den = (over_roots(field, poly, value.generators()) for poly in (value.num, value.den))
    for index in value.generators():
        if (
            field.generators[index].func is sp.cos
            and max(field.degree(p, index) for p in (num, den)) > 1
        ):
            sine_squared = 1 - field.variable(index + 1) ** 2
            num, den = (_in_squares(field, poly, index, sine_squared) for poly in (num, den))
    if (num, den) != (value.num, value.den):
        shared = gcd(num, den)
        yield Frac(field, num / shared, den / shared)


def over_roots(field: FunctionField, poly: Poly, generators: list[int]) -> Poly:
    """With γ written as (√γ)², which lets γ + 2√γ λ show its factor."""
    for index in generators:
        meaning = field.generators[index]
        if is_root(meaning) and meaning.base.is_Symbol:
            poly = _horner(field.split(poly, field.index[meaning.base]), field.variable(index) ** 2)
    return poly


def _horner(coefficients: list[Poly], point: Poly) -> Poly:
    result = 0 * point
    for coefficient in reversed(coefficients):
        result = result * point + coefficient
    return result


def _in_squares(field: FunctionField, poly: Poly, generator: int, square: Poly) -> Poly:
    coefficients = field.split(poly, generator)
    odd = _horner(coefficients[1::2], square) * field.variable(generator)
    return _horner(coefficients[::2], square) + odd


def double_angles(field: FunctionField, value: Frac) -> Frac:
    """Where cos(x) and sin(x) occur only in pairs, use cos(2x) and sin(2x)."""
    for index, meaning in list(enumerate(field.generators)):
        if meaning.func is not sp.cos or not {index, index + 1} & set(value.generators()):
            continue
        # The sine is the generator after its cosine.
        tables = [
            [field.split(part, index) for part in field.split(poly, index + 1)]
            for poly in (value.num, value.den)
        ]
        powers = [
            s + c
            for table in tables
            for s, row in enumerate(table)
            for c, x in enumerate(row)
            if not x.is_zero()
        ]
        if any(degree % 2 for degree in powers):
            continue
        angle = 2 * meaning.args[0]
        cosine = field.generator(sp.cos(angle, evaluate=False))
        sine = field.generator(sp.sin(angle, evaluate=False), 1 - cosine * cosine)
        for generator in (cosine, sine):
            field.arguments[generator.generators()[0]] = field.arguments[index] * 2
        top, bottom = (
            field.total(
                field.polynomial(x) * (sine / 2) ** s * ((1 + cosine) / 2) ** (c // 2)
                for s, row in enumerate(table)
                for c, x in enumerate(row)
                if not x.is_zero()
            )
            for table in tables
        )
        value = top / bottom
    return value


def entrywise(tree: Tree, change: Callable[[sp.Expr], sp.Expr]) -> Tree:
    """Apply a change to each entry of a matrix and each branch of a Piecewise."""
    if isinstance(tree, sp.MatrixBase):
        return sp.ImmutableMatrix(*tree.shape, [entrywise(entry, change) for entry in tree])
    if isinstance(tree, sp.Piecewise):
        return cases([(entrywise(value, change), condition) for value, condition in tree.args])
    return change(tree)


def cases(rows: list[tuple[sp.Expr, sp.Basic]]) -> sp.Expr:
    """A Piecewise with decided conditions removed, and nothing else touched."""
    kept: list[tuple[sp.Expr, sp.Basic]] = []
    for value, condition in rows:
        if condition is sp.true and kept and kept[-1][0] == value:
            kept.pop()
        if condition is not sp.false:
            kept.append((value, condition))
        if condition is sp.true:
            break
    return kept[0][0] if kept[0][1] is sp.true else sp.Piecewise(*kept, evaluate=False)


def sum_of_cases(terms: list[sp.Expr]) -> sp.Expr:
    """One Piecewise for a sum of them, so that calculus can go case by case, unless there are
    many."""
    options = list(map(branches, terms))
    if math.prod(map(len, options)) > _MOST_CASES:
        return sp.Add(*terms)
    picks = itertools.product(*options)
    return cases([(sp.Add(*(x for x, _ in pick)), sp.And(*(c for _, c in pick))) for pick in picks])


def _is_hidden_zero(field: FunctionField, value: Frac) -> bool:
    """Whether it is zero through a relation such as e^{a+b} = e^a e^b."""
    meanings = [field.generators[index] for index in field.used(value.num)]
    related = [x for x in meanings if isinstance(x, (sp.exp, Compound))]
    if len(related) < 2 or not all(x.is_Symbol or x in related for x in meanings):
        return False
    with suppress(NoClosedFormError):
        return field.vanishes(value.num)
    return False


def tidy(tree: sp.Expr) -> sp.Expr:
    """Bring a scalar to lowest terms and shorten it, if it is small enough for that to be quick."""
    if tree.is_Atom or sum(len(n.args) for n in postorder(tree, is_named)) > _TIDIED_NODES:
        return tree
    field = FunctionField(_TIDIED_TERMS)
    try:
        value = field(tree)
        if _is_hidden_zero(field, value):
            return sp.S.Zero
        shortened = _shortest(field, value)
    except TooLongError:
        return tree
    return min(shortened, tree, key=lambda form: (operation_count(form), size(form)))
