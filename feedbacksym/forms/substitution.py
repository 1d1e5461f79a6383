"""Substitution in one scalar formula, through a limit where it reads 0/0.

With several symbols the limit is taken in two orders and then along curves, since a formula such as
xy/(x² + y²) passes the first test and still has no value.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import sympy as sp

from ..algebra.evaluation import holds
from ..algebra.nodes import branches, postorder, substitute
from ..algebra.polynomials import factor
from ..algebra.series import Approach, NotAnalyticError, first_term, laurent
from ..algebra.signs import Signs, Undecided, negation, sign_cases
from ..algebra.switches import SIGNS_ALLOWED, branch, is_switch, resolved, resolved_to_levels
from ..errors import EvaluationError
from .cases import Result
from .limits import approaches, limit
from .regular import Values, regular, written_out
from .shorten import cases, tidy


def substituted(tree: sp.Expr, values: Values, conditions: Sequence[sp.Basic] = ()) -> Result:
    values = {symbol: value for symbol, value in values.items() if symbol in tree.free_symbols}
    if not values:
        return Result(tree)
    endless = [symbol for symbol, value in values.items() if value.is_infinite]
    if isinstance(tree, sp.Piecewise) and not endless:
        return _in_each_case(tree, values, conditions)
    try:
        if not endless:
            return Result(tidy(written_out(regular(tree, values))))
        singular = endless
    except ZeroDivisionError as error:
        singular = list(error.args)
    if not endless and any(map(is_switch, postorder(tree))):
        fixed, levels = resolved_to_levels(tree, partial(_sign_there, Signs(), values))
        if fixed != tree:
            return substituted(fixed, {**values, **levels}, conditions)
    if len(values) == 1:
        ((symbol, value),) = values.items()
        return limit(tree, list(approaches(symbol, value, ())), conditions, finite=True)
    first, second = (_in_order(tree, values, order, conditions) for order in (1, -1))
    if not _are_equal(first.value, second.value):
        raise EvaluationError(
            f"the result depends on the order in which {', '.join(map(str, values))} take their "
            "values. Call subs or limit for one at a time."
        )
    involved = [s for s in values if s in endless or any(s in x.free_symbols for x in singular)]
    if len(involved) > 1:
        _check_joint_limit(tree, values, involved, singular, first.value)
    # Where a special value was ruled out in one order, the other has shown it to be harmless.
    return second if sp.false in first.conditions else first


def _sign_there(signs: Signs, values: Values, gap: sp.Expr) -> int | None:
    """None also where the gap itself has only a limit."""
    try:
        return signs.of_gap(regular(gap, values))
    except ZeroDivisionError:
        return None


def _are_equal(first: sp.Expr, second: sp.Expr) -> bool:
    if first == second:
        return True
    pair = sp.Tuple(first, second)
    for assumed in sign_cases(pair, (), pair.free_symbols):
        signs = Signs((), assumed)
        left, right = resolved(pair, signs.of_gap)
        if not signs.field.is_zero(left - right):
            return False
    return True


def substituted_condition(condition: sp.Basic, values: Values) -> sp.Basic:
    if not condition.is_Relational:
        parts = (substituted_condition(part, values) for part in condition.args)
        return condition.func(*parts) if condition.args else condition
    try:
        sides = [regular(side, values) for side in condition.args]
    except ZeroDivisionError:
        try:
            sides = [substituted(side, values).value for side in condition.args]
        except EvaluationError:
            return sp.false
    moved = condition.func(*sides, evaluate=False)
    if not moved.free_symbols:
        return sp.true if holds(moved, {}) else sp.false
    if any(side.is_infinite for side in sides):
        return moved
    signs, gap = Signs(), sides[0] - sides[1]
    sign, allowed = signs.of_gap(gap), SIGNS_ALLOWED[moved.rel_op]
    # A known sign allows for isolated zeros, which may be just what the condition is about.
    if sign and (sign in allowed) != (0 in allowed) and signs.unless_zero(signs.field(gap)):
        return moved
    return branch(moved, lambda _: sign)


def _in_each_case(tree: sp.Piecewise, values: Values, conditions: Sequence[sp.Basic]) -> Result:
    rows = [(value, substituted_condition(test, values)) for value, test in tree.args]
    if all(test is sp.false for _, test in rows):
        raise EvaluationError("none of the formula's cases holds at these values.")
    found = [
        (substituted(value, values, conditions), test) for value, test in branches(cases(rows))
    ]
    needs = tuple(sp.Or(negation(test), c) for x, test in found for c in x.conditions)
    return Result(cases([(x.value, test) for x, test in found]), needs)


def _in_order(tree: sp.Expr, values: Values, order: int, conditions: Sequence[sp.Basic]) -> Result:
    result = Result(tree)
    for symbol in list(values)[::order]:
        one = {symbol: values[symbol]}
        found = substituted(result.value, one, conditions)
        earlier = (substituted_condition(condition, one) for condition in result.conditions)
        result = Result(found.value, (*earlier, *found.conditions))
    return result


def _check_joint_limit(
    tree: sp.Expr,
    values: Values,
    involved: list[sp.Symbol],
    singular: list[sp.Expr],
    result: sp.Expr,
) -> None:
    """Come in along curves x = x0 + a·ε^w with unknown a, the w being those at which the terms of a
    denominator balance. The limit must not depend on a, and no a may run into a pole."""
    others = {symbol: value for symbol, value in values.items() if symbol not in involved}
    tree = substituted(tree, others).value
    small = sp.Dummy("epsilon", positive=True)
    slopes = {s: sp.Dummy("a", **_sides_open(s, values[s])) for s in involved}
    for weights in dict.fromkeys(_weights(singular, values, involved)):
        steps = {s: slopes[s] * small**weight for s, weight in zip(involved, weights)}
        path = {s: 1 / x if values[s].is_infinite else values[s] + x for s, x in steps.items()}
        along, way = substitute(tree, path), Approach(small, sp.S.Zero)
        found = limit(along, [way], (), finite=True).value
        if not _are_equal(found, result) or _meets_pole(along, way, set(slopes.values())):
            raise EvaluationError(
                f"the result depends on the direction from which {', '.join(map(str, involved))} "
                "come to their values. Call subs or limit for one at a time."
            )


def _sides_open(symbol: sp.Symbol, value: sp.Expr) -> dict[str, bool]:
    if value is sp.oo or (value == 0 and symbol.is_nonnegative):
        return {"positive": True}
    if value is -sp.oo or (value == 0 and symbol.is_nonpositive):
        return {"negative": True}
    return {"real": True}


def _weights(
    singular: list[sp.Expr], values: Values, involved: list[sp.Symbol]
) -> Iterator[tuple[int, ...]]:
    yield (1,) * len(involved)
    for part in singular:
        orders: list[int | None] = []
        for symbol in involved:
            orders.append(None)
            with suppress(NotAnalyticError, Undecided, ZeroDivisionError):
                signs = Signs()
                axis = regular(part, {s: x for s, x in values.items() if s != symbol})
                if not signs.field.is_zero(axis):
                    order = first_term(signs, axis, Approach(symbol, values[symbol]))[0]
                    orders[-1] = abs(int(2 * order)) or None
        known = [order for order in orders if order]
        if len(known) == len(involved):
            yield tuple(math.lcm(*known) // order for order in known)
        elif len(part.free_symbols & set(involved)) > 1:
            yield from (
                tuple(w if s == x else 1 for s in involved) for x in involved for w in (2, 3)
            )


def _meets_pole(along: sp.Expr, way: Approach, slopes: set[sp.Symbol]) -> bool:
    signs = Signs()
    field = signs.field
    try:
        terms = laurent(signs, along, way, 3)
    except (NotAnalyticError, Undecided):
        return False
    below = (field.polynomial(part) for c in terms.values() for part, _ in factor(c.den)[1])
    return any(field.expr(x).free_symbols & slopes and not signs.known(x) for x in below)
