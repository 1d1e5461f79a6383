"""The layout for reading: the shortest of those that a person would try.

It is made only when someone reads the formula, and the effort falls as the formula grows.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import sympy as sp

from ..algebra.field import Frac
from ..algebra.functions import FunctionField, TooLongError
from ..algebra.nesting import Nester
from ..algebra.nodes import (
    Compound,
    Current,
    ModeSum,
    Pending,
    Tree,
    is_named,
    is_root,
    postorder,
    product,
    term_count,
)
from ..algebra.polynomials import Poly, exact_quotient
from ..algebra.reusing import Reusing
from .fractions import Plan, Planner, Split, twist, written
from .identities import with_identities
from .shorten import HOPELESS, entrywise, opened, operation_count
from .steps import in_steps, is_retold

_SHORT = 12  # operations; nothing is searched for below it
_LONG = 90  # the same, for a formula with exponentials or waves
_THROUGH_CURRENT = 0.85  # a layout through the current counts for this share of its length
_THROUGH_FROM = 40  # operations
_FEW_TERMS = 50
_SEARCHED = 700  # terms
_PRINTABLE = 150  # operations; a formula in steps replaces only a longer one
_LONGEST_REUSING = 400  # operations
_MOST_REUSED = 8


def hopeless_size(tree: Tree) -> int:
    """About how many operations it has, if it is far too long to print; otherwise 0."""
    count = term_count(tree)
    return 2 * count if count > HOPELESS and not is_retold(tree) else 0


def arranged(raw: Tree, small: sp.Symbol | None = None) -> Tree:
    """The formula as it is to be read. A series in ``small`` keeps its orders apart."""
    steps = in_steps(raw) if is_retold(raw) and term_count(raw) > _FEW_TERMS else None
    current = raw.current if isinstance(raw, Pending) else None
    if steps is not None and term_count(raw) > _SEARCHED * (1 if current is None else 3):
        return with_identities(steps)
    best = opened(raw)
    if hopeless_size(raw):
        return best
    is_rival = steps is None or current is not None or _length(best) < 2.5 * _length(steps)
    if is_rival and not best.is_Matrix:
        best = entrywise(best, lambda entry: _by_orders(entry, small, current))
    if steps is not None and _length(best) > _PRINTABLE:
        best = min(best, steps, key=_length)
    return with_identities(best)


def _by_orders(tree: sp.Expr, small: sp.Symbol | None, current: sp.Expr | None) -> sp.Expr:
    later, first = sp.sift(sp.Add.make_args(tree), lambda x: small in x.free_symbols, binary=True)
    if not later:
        return _rearranged(tree, current)
    parts = (
        sp.sift(sp.Mul.make_args(x), lambda x: small in x.free_symbols, binary=True) for x in later
    )
    terms = (product(*varying, _rearranged(product(*fixed))) for varying, fixed in parts)
    return sp.Add(_rearranged(sp.Add(*first)), *terms)


def _length(tree: sp.Basic) -> int:
    """Operations, with those of the names."""
    names = filter(is_named, postorder(tree))
    return operation_count(sp.Tuple(tree, *(name.value for name in names)))


def _rearranged(tree: sp.Expr, current: sp.Expr | None = None) -> sp.Expr:
    nodes, length = list(postorder(tree, is_named)), operation_count(tree)
    is_algebraic = all(map(_is_algebraic, nodes))
    if length <= (_SHORT if is_algebraic else _LONG) or len(nodes) > 2 * _SEARCHED:
        return tree
    if any(is_named(x) and not isinstance(x, Compound) or isinstance(x, ModeSum) for x in nodes):
        return tree
    field = FunctionField(_SEARCHED * (1 if current is None else 3))
    try:
        value = field(tree)
    except (TooLongError, ZeroDivisionError):
        return tree
    # Another layout must be clearly shorter; one of several fractions, far shorter.
    options = [(float(length), tree)]
    if current is not None and _has_power(value, mean := field(current), 3):
        # The noise is the current times a Fano factor.
        name, fano = Current(field.expr(mean)), field.expr(value / mean)
        options.append((_length(found := product(name, _rearranged(fano, current))), found))
    elif not value.parts()[1]:
        for plan, layout, nester in _layouts(field, field.nester, value, tree):
            options.append((_weight(plan, operation_count(layout)), layout))
            if (
                current is not None
                and length > _THROUGH_FROM
                and (through := _through(plan, nester, field(current)))
            ):
                options.append((_weight(plan, _length(through)) * _THROUGH_CURRENT, through))
    if is_algebraic and (twisted := twist(field, value)):
        nester = Nester(field, twisted.turned)
        first = nester.factored(twisted.value)
        for plan, layout, _ in _layouts(field, nester, twisted.value, first):
            layout = twisted.restored(layout)
            # Here a continued fraction shows the structure, and is worth a few operations.
            options.append((operation_count(layout) + 1 - 2 * isinstance(plan, Split), layout))
    return min(options, key=lambda option: option[0])[1]


def _weight(plan: Plan, length: int) -> float:
    """The length of one quotient that would be as hard to read."""
    if isinstance(plan, Frac):
        return length + 1
    inner = (_weight(part, length) for part in plan.parts if isinstance(part, Split))
    if plan.exponent > 0 and plan.scale.rational == 1 and plan.starts_whole:
        return max(inner, default=length - 2)  # as a Fano factor is 1 and a correction
    return max(inner, default=length + 3) * (1.12 if plan.exponent > 0 else 1.3)


def _has_power(value: Frac, current: Frac, count: int) -> bool:
    """Whether its denominator holds that of the current so many times."""
    below = current.den / current.den.term_content()
    return len(below) > 1 and exact_quotient(value.den, below**count) is not None


def _through(plan: Plan, nester: Nester, value: Frac) -> sp.Expr | None:
    """With a name for the current, in each term that has all of its denominator twice."""
    name = Current(nester.field.expr(value))

    def term(part: Frac) -> sp.Expr:
        if _has_power(part, value, 2):
            return product(name, nester.factored(part / value))
        return nester.factored(part)

    if isinstance(plan, Frac) or plan.exponent < 0:
        return None
    tree = written(plan, nester, term)
    return tree if name in postorder(tree, is_named) and is_named(name) else None


def _is_algebraic(node: sp.Basic) -> bool:
    if node.is_Pow:
        return bool(node.exp.is_Integer or (is_root(node) and node.base.is_Atom))
    if is_named(node):
        return isinstance(node, Compound)
    return bool(node.is_Atom or node.is_Add or node.is_Mul)


def _layouts(
    field: FunctionField, nester: Nester, value: Frac, tree: sp.Expr
) -> Iterator[tuple[Plan, sp.Expr, Nester]]:
    """``tree`` is the value as one quotient."""
    plans: list[Plan] = [*Planner(nester).plans(value)[:3]]
    drafts = [(value, tree), *((plan, written(plan, nester)) for plan in plans)]
    yield from ((plan, draft, nester) for plan, draft in drafts)
    drafts.sort(key=lambda pair: _weight(pair[0], operation_count(pair[1])))
    for plan, draft in drafts[:2]:
        if operation_count(draft) < min(1.3 * operation_count(drafts[0][1]), _LONGEST_REUSING):
            reusing = Reusing(nester, _sums(field, draft))
            yield plan, written(plan, reusing), reusing


def _sums(field: FunctionField, tree: sp.Expr) -> list[Poly]:
    """The short sums in a layout, those that are used most first."""
    nodes = list(postorder(tree, is_named))
    uses = Counter(part for node in nodes for part in node.args if part.is_Add)
    values = ((field(node), count) for node, count in uses.items())
    short = [(x.num, count) for x, count in values if 1 < len(x.num) <= 6]
    short.sort(key=lambda pair: -pair[1] * len(pair[0]))
    return [poly for poly, _ in short[:_MOST_REUSED]]
