"""The integral of one scalar formula, stretch by stretch between its steps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise

import sympy as sp

from ..algebra.field import Frac
from ..algebra.functions import FunctionField
from ..algebra.linear import SingularError
from ..algebra.nodes import (
    SWITCHES,
    declared_sign,
    find,
    isolate,
    postorder,
    product,
    size,
    substitute,
    unwrap,
)
from ..algebra.series import Approach, varying_parts
from ..algebra.signs import Signs, always_holds, inequality
from ..algebra.switches import gaps, resolved
from ..errors import EvaluationError, InputError, NoClosedFormError
from ..models.ranges import holds_always
from .antiderivatives import UnsolvedError, antiderivative, linear_slope
from .cases import Result, by_cases
from .limits import approaches, in_this_case, limit
from .rational_integrals import Quotient
from .regular import regular
from .shorten import entrywise, operation_count, shorten, sum_of_cases, tidy

_LARGEST_EXPANDED = 500  # nodes; in a larger formula, constant sums stay closed
_LONGEST_EXPONENT = 40  # nodes


def _refusal(symbol: sp.Symbol, cause: str) -> NoClosedFormError:
    return NoClosedFormError(
        f"found no closed form for the integral over {symbol.name}: {cause}. For a number, give "
        ".lambdify(...) to scipy.integrate.quad."
    )


def throughout(
    symbol: sp.Symbol, ends: Sequence[sp.Expr], conditions: Sequence[sp.Basic]
) -> Iterator[sp.Basic]:
    """What it takes for the conditions, and the symbol's sign, to hold from end to end."""
    for end in ends:
        if end.is_Matrix or symbol in end.free_symbols:
            raise InputError(f"a limit is {end}; pass a scalar that is free of {symbol}.")
        if sp.I in postorder(end):
            raise InputError(f"a limit is {end}; it must be real.")
        if sign := declared_sign(symbol):
            yield (need := inequality(sp.sign(end) if end.is_infinite else end, sign, strict=False))
            if need is sp.false:
                raise InputError(
                    f"a limit is {end}, against the declared sign of {symbol}. Derive the formula "
                    "with a symbol that is only declared real."
                )
    for condition in (part for whole in conditions for part in sp.And.make_args(whole)):
        if not ends or symbol not in condition.free_symbols:
            yield condition
        elif hasattr(condition, "gts") and _is_linear(condition.gts - condition.lts, symbol):
            for end in ends:
                yield from next(iter(approaches(symbol, end, [condition]).values()))
        elif not (
            (isinstance(condition, sp.Ne) and _is_linear(condition.lhs - condition.rhs, symbol))
            or always_holds(condition)
            or holds_always(unwrap(condition))
        ):
            raise _refusal(symbol, f"the formula holds only for {unwrap(condition)!s:.80}")


def _is_linear(gap: sp.Expr, symbol: sp.Symbol) -> bool:
    value = Signs().field(unwrap(gap, symbol))
    if varying_parts(value, symbol) != [symbol]:
        return False
    index = value.field.index[symbol]
    return value.field.degree(value.num, index) == 1 and not value.field.degree(value.den, index)


def integral(
    tree: sp.Expr, symbol: sp.Symbol, ends: Sequence[sp.Expr], conditions: Sequence[sp.Basic]
) -> Result:
    """Between two ends; with none, an antiderivative."""
    if any(symbol in x.free_symbols for x in find(tree, sp.DiracDelta)):
        raise _refusal(symbol, "it has a delta function")
    tree = (isolate if size(tree) > _LARGEST_EXPANDED else unwrap)(tree, symbol)
    if not ends and any(symbol in gap.free_symbols for gap in gaps(tree)):
        # From 0, so that it is continuous across the steps.
        inner = sp.Dummy(symbol.name, **symbol.assumptions0)
        tree, symbol, ends = substitute(tree, {symbol: inner}), inner, [sp.S.Zero, symbol]
    return by_cases(partial(_in_one_case, symbol, conditions), sp.Tuple(tree, *ends), conditions)


def _in_one_case(
    symbol: sp.Symbol, conditions: Sequence[sp.Basic], signs: Signs, problem: sp.Tuple
) -> sp.Expr:
    tree, *ends = problem
    tree = in_this_case(signs, tree)
    moving = (x for x in find(tree, *SWITCHES) if symbol in x.free_symbols)
    known = {
        gap: signs.of(signs.field(gap))
        for gap in gaps(sp.Tuple(*moving))
        if symbol not in gap.free_symbols
    }
    try:
        if not ends:
            return _indefinite(signs, resolved(tree, known.get), symbol)
        parts = [
            _definite(signs, smooth, symbol, start, stop, conditions)
            for smooth, start, stop in _stretches(signs, tree, symbol, known, *ends)
        ]
    except (UnsolvedError, SingularError):
        raise _refusal(
            symbol,
            "it is no sum of polynomials times exponentials, waves and sums over roots between "
            "steps at known places, and no rational function whose denominator could be split",
        ) from None
    except ZeroDivisionError:
        raise EvaluationError("the integral has no value: it divides by zero.") from None
    return entrywise(sum_of_cases(parts), _plainest)


def _plainest(tree: sp.Expr) -> sp.Expr:
    """Ends meet through e^{a+b} = e^a e^b, which tidying does not know. A density gives 1."""
    if len(growths := find(tree, sp.exp)) < 2:
        return tidy(tree)
    with suppress(NoClosedFormError):
        for whole in (sp.S.Zero, sp.S.One):
            if FunctionField().is_zero(tree - whole):
                return whole
    short = (x for x in growths if size(x) < _LONGEST_EXPONENT)
    apart = {x: product(*map(sp.exp, sp.Add.make_args(sp.expand_mul(x.exp)))) for x in short}
    return min(tidy(tree), tidy(substitute(tree, apart)), key=operation_count)


def _order(signs: Signs, first: sp.Expr, second: sp.Expr) -> int:
    if first.is_infinite or second.is_infinite:
        ranks = [sp.sign(x) if x.is_infinite else 0 for x in (first, second)]
        return int(sp.sign(ranks[0] - ranks[1]))
    return signs.of(signs.field(first - second))


def _stretches(
    signs: Signs,
    tree: sp.Expr,
    symbol: sp.Symbol,
    known: dict[sp.Expr, int],
    low: sp.Expr,
    high: sp.Expr,
) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """The formula without its steps, and where that starts and stops."""
    field, order, tree = signs.field, partial(_order, signs), resolved(tree, known.get)
    # One step at a time, the innermost first, since it may stand in the argument of another.
    gap = next((x for x in gaps(tree) if symbol in x.free_symbols and x not in known), None)
    if gap is None:
        yield from [(tree, low, high)] if low != high else []
        return
    if not _is_linear(gap, symbol):
        raise UnsolvedError
    slope, way = linear_slope(field, gap, symbol), order(high, low)
    place = field.expr(field(symbol) - field(gap) / slope)
    is_inside = order(place, low) == way and order(high, place) == way
    for start, stop in pairwise([low, *[place] * is_inside, high]) if way else []:
        side = signs.everywhere(slope) * (order(start, place) or way)
        yield from _stretches(signs, tree, symbol, {**known, gap: side}, start, stop)


def _has_poles(value: Frac, symbol: sp.Symbol) -> bool:
    """Whether it is a rational function of the symbol, and no polynomial."""
    below = value.field.polynomial(value.den)
    return varying_parts(below, symbol) == varying_parts(value, symbol) == [symbol]


def _indefinite(signs: Signs, tree: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    field, value = signs.field, signs.field(tree)
    if _has_poles(value, symbol):
        return shorten(field, Quotient(signs, value, symbol).by_fractions(None, symbol))
    return shorten(field, field.total(c * f for c, f in antiderivative(field, value, symbol)))


def _definite(
    signs: Signs,
    tree: sp.Expr,
    symbol: sp.Symbol,
    low: sp.Expr,
    high: sp.Expr,
    conditions: Sequence[sp.Basic],
) -> sp.Expr:
    field, value = signs.field, signs.field(tree)
    if _has_poles(value, symbol):
        way = _order(signs, high, low) if low.is_infinite or high.is_infinite else 1
        return shorten(field, Quotient(signs, value, symbol).between(*(low, high)[::way]) * way)
    terms = antiderivative(field, value, symbol)
    total, rest = field.zero, []
    for end, sign in ((high, 1), (low, -1)):
        if end.is_infinite:
            far = _far_value(signs, terms, Approach(symbol, end), conditions)
            rest += [entrywise(far, partial(product, sp.Integer(sign)))] if far != 0 else []
        else:
            there = (c * field(regular(field.expr(f), {symbol: end})) for c, f in terms)
            total += field.total(there) * sign
    return sum_of_cases([shorten(field, total), *rest])


def _far_value(
    signs: Signs, terms: list[tuple[Frac, Frac]], way: Approach, conditions: Sequence[sp.Basic]
) -> sp.Expr:
    """The functions are followed without their coefficients first. Those may read 0/0 where two
    modes meet, which would rule out critical damping for no reason."""
    field = signs.field
    try:
        found = [limit(field.expr(f), [way], conditions, finite=True) for _, f in terms]
    except (EvaluationError, NoClosedFormError):
        found = [Result(sp.nan)]
    if any(result.value != 0 for result in found):
        whole = field.expr(field.total(c * f for c, f in terms))
        try:
            found = [limit(whole, [way], conditions, finite=True)]
        except EvaluationError:
            raise EvaluationError(
                f"the integral diverges as {way.symbol.name} → {way.point}."
            ) from None
    signs.needs += [condition for result in found for condition in result.conditions]
    signs.notes += [note for result in found for note in result.notes]
    return found[0].value if found else sp.S.Zero
