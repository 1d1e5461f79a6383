"""The ways in which a person would write one scalar, and the choice among them.

They are: one quotient that reuses its own sums, several fractions, complex denominators, and for
fluctuations a formula through the mean current. Each is weighed by how hard it is to read.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from ..algebra.field import Frac
from ..algebra.functions import FunctionField, TooLongError
from ..algebra.nesting import Nester
from ..algebra.nodes import (
    Compound,
    Current,
    ModeSum,
    Root,
    is_named,
    is_root,
    postorder,
    power,
    product,
)
from ..algebra.polynomials import Poly, exact_quotient
from ..algebra.reusing import Reusing
from .fractions import Plan, Planner, Split, is_continued, terms_of, twist, written
from .shorten import double_angles, operation_count

SEARCHED = 2100  # terms
# Operations below which nothing is searched for: without, and with, exponentials or waves.
_SHORT, _LONG = 12, 90
_THROUGH_FROM = 40  # a shorter formula needs no name for the current
_LONGEST_REUSING = 400
_MOST_REUSED = 8  # sums
_Option = tuple[float, sp.Expr]  # a layout after its weight


class _Draft(NamedTuple):
    plan: Plan
    nester: Nester
    tree: sp.Expr

    @property
    def weight(self) -> float:
        return _weight(self.plan, operation_count(self.tree))


def full_length(tree: sp.Basic) -> int:
    """Operations, with those of the names."""
    names = filter(is_named, postorder(tree))
    return operation_count(sp.Tuple(tree, *(name.value for name in names)))


def rearranged(tree: sp.Expr, current: sp.Expr | None = None) -> sp.Expr:
    """``current`` is the mean current, if the formula is one for its fluctuations."""
    nodes, length = list(postorder(tree, is_named)), operation_count(tree)
    is_algebraic = all(map(_is_algebraic, nodes))
    is_chain = any(
        isinstance(x, (ModeSum, Root)) or is_named(x) > isinstance(x, Compound) for x in nodes
    )
    least = _SHORT if is_algebraic or current is not None else _LONG
    if is_chain or length <= least or len(nodes) > SEARCHED:
        return tree
    field = FunctionField(SEARCHED // 3 if current is None else SEARCHED)
    options: list[_Option] = [(length, tree)]
    with suppress(TooLongError, ZeroDivisionError):
        value = field(tree)
        if value.parts()[1]:
            options += _complex(field, value) if is_algebraic else ()
        elif current is None:
            options += ((draft.weight, draft.tree) for draft in _drafts(field.nester, value, tree))
        else:
            options += _fluctuations(field, value, tree, current)
    return min(options, key=lambda option: option[0])[1]


def _is_algebraic(node: sp.Basic) -> bool:
    if node.is_Pow:
        return bool(node.exp.is_Integer or (is_root(node) and node.base.is_Atom))
    return bool(node.is_Atom or node.is_Add or node.is_Mul)


def _weight(plan: Plan, length: int) -> float:
    """The length of one quotient that would be as hard to read, and one more for the change."""
    if isinstance(plan, Frac):
        return length + 1
    inner = (_weight(part, length) for part in plan.parts if isinstance(part, Split))
    if plan.exponent > 0 and plan.scale.rational == 1 and plan.starts_whole:
        return max(inner, default=length - 2)  # as a Fano factor is 1 and a correction
    return max(inner, default=length + 3) * (1.12 if plan.exponent > 0 else 1.3)


def _drafts(nester: Nester, value: Frac, tree: sp.Expr) -> list[_Draft]:
    """``tree`` is the value as one quotient."""
    splits = (_Draft(x, nester, written(x, nester)) for x in Planner(nester).plans(value)[:3])
    drafts = sorted([_Draft(value, nester, tree), *splits], key=lambda draft: draft.weight)
    for plan, _, first in drafts[:2]:
        if operation_count(first) < min(1.3 * operation_count(drafts[0].tree), _LONGEST_REUSING):
            reusing = Reusing(nester, _sums(nester, first))
            drafts.append(_Draft(plan, reusing, written(plan, reusing)))
    return drafts


def _sums(nester: Nester, tree: sp.Expr) -> list[Poly]:
    """The short sums in a layout, those that are used most first."""
    assert isinstance(field := nester.field, FunctionField)
    uses = Counter(part for node in postorder(tree, is_named) for part in node.args if part.is_Add)
    values = ((field(node), count) for node, count in uses.items())
    short = [(x.num, count) for x, count in values if 1 < len(x.num) <= 6]
    short.sort(key=lambda pair: -pair[1] * len(pair[0]))
    return [poly for poly, _ in short[:_MOST_REUSED]]


def _complex(field: FunctionField, value: Frac) -> Iterator[_Option]:
    if twisted := twist(field, value):
        nester = Nester(field, twisted.turned)
        for plan, _, tree in _drafts(nester, twisted.value, nester.factored(twisted.value)):
            tree = twisted.restored(tree)
            length = operation_count(tree)
            # A continued fraction shows the structure, and is worth a few operations.
            is_telling = isinstance(plan, Split) and is_continued(plan, twisted.turned)
            yield length - 1 if is_telling else _weight(plan, length), tree


def _fluctuations(
    field: FunctionField, value: Frac, tree: sp.Expr, current: sp.Expr
) -> Iterator[_Option]:
    mean, is_long = field(current), operation_count(tree) > _THROUGH_FROM
    yield from _over_powers(field, value, mean)
    name = Current(rearranged(current))
    # The noise falls apart as the Fano factor does.
    scale = mean if _has_power(value, mean, 3) else field.one
    if scale is mean:
        tree = field.expr(value / mean)
    for plan, nester, layout in _drafts(field.nester, value / scale, tree):
        if scale is not mean:
            yield _weight(plan, operation_count(layout)), layout
        terms = [term * scale for term in terms_of(plan) or ()]
        if is_long and terms and all(Planner(nester).adds_no_pole(x, value) for x in terms):
            through = sp.Add(*(_through(term, nester, mean, name) for term in terms))
            # The current is a result in its own right, so a part of its length is not counted.
            share = 0.85 if name in postorder(through, is_named) else 1
            yield _weight(plan, full_length(through)) * share, through


def _has_power(value: Frac, mean: Frac, count: int) -> bool:
    """Whether its denominator holds that of the current so many times."""
    below = mean.den / mean.den.term_content()
    return len(below) > 1 and exact_quotient(value.den, below**count) is not None


def _through(term: Frac, nester: Nester, mean: Frac, name: sp.Expr) -> sp.Expr:
    """With the highest power of the current that leaves it finite where the current is zero."""
    for count in (3, 2, 1):
        if _has_power(term, mean, count + 1) or (count == 1 and _has_power(term, mean, 1)):
            rest = term / mean**count
            if Planner(nester).adds_no_pole(rest, term) and len(rest) < len(term):
                return product(power(name, count), nester.factored(rest))
    return nester.factored(term)


def _over_powers(field: FunctionField, value: Frac, mean: Frac) -> Iterator[_Option]:
    """Over a power of the current's denominator, which sin² = 1 - cos² hides from factoring."""
    value, mean = double_angles(field, value), double_angles(field, mean)
    sines = [k for k in field.used(mean.den) if field.generators[k].func is sp.sin]
    for index in sines:
        if len(sides := field.split(value.den, index)) == 2:
            partner = field.polynomial(sides[0] - sides[1] * field.variable(index))
            field.afford(value, partner)
            top, bottom = (field.polynomial(side) * partner for side in (value.num, value.den))
            value = top / bottom
    for count in (2, 3) if sines else ():
        top = value * field.polynomial(mean.den) ** count
        below = top.den * mean.den**count
        for whole in (0, 1):
            rest = field.reduce(top.num - whole * below)
            if not rest.is_zero():
                layout = whole + field.expr(Frac(field, rest, below))
                yield operation_count(layout) + 1 - 2 * whole, layout
