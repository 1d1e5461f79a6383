"""Limits and series of one scalar formula."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import islice

import sympy as sp

from ..algebra.evaluation import evaluate
from ..algebra.exponential_orders import dominant
from ..algebra.field import Frac
from ..algebra.leading import FAR, leading, oscillates, unswitched
from ..algebra.nodes import (
    SWITCHES,
    Compound,
    ModeSum,
    Root,
    declared_sign,
    find,
    postorder,
    product,
    size,
    substitute,
    unwrap,
)
from ..algebra.series import Approach, NotAnalyticError, laurent
from ..algebra.signs import Signs, Undecided, negation
from ..algebra.switches import SIGNS_ALLOWED, is_switch, resolved_to_levels
from ..errors import EvaluationError, NoClosedFormError
from .cases import Result, by_cases
from .regular import regular, written_out
from .sampling import points, scales
from .shorten import cases, shorten, tidy

_LEFT_TO_SYMPY = 80  # nodes
_WAVES = (sp.cos, sp.sin, sp.tan, sp.cot, sp.sec, sp.csc)
Terms = dict[sp.Rational, Frac]


def approaches(
    symbol: sp.Symbol, point: sp.Expr, conditions: Sequence[sp.Basic], side: int = 0
) -> dict[Approach, list[sp.Basic]]:
    """The ways to reach the point within the symbol's range and the conditions, each with what the
    conditions then ask of the other symbols."""
    sides = [side or 1] if side or point.is_infinite else [1, -1]
    if point == 0 and (sign := declared_sign(symbol)):
        sides = [way for way in sides if way == sign]
    found = {}
    for approach in (Approach(symbol, point, way) for way in sides):
        moved = [_close_to(condition, approach) for condition in conditions]
        if sp.false not in moved:
            found[approach] = moved
    if not found:
        broken = [str(unwrap(c)) for c in conditions if symbol in c.free_symbols]
        raise EvaluationError(
            f"the formula holds only for {' and '.join(broken) or f'{symbol} of its declared sign'}"
            f", so {symbol} cannot approach {point}{' from that side' * bool(side)}."
        )
    return found


def _close_to(condition: sp.Basic, approach: Approach) -> sp.Basic:
    """What a condition asks of the other symbols once this one is close to the point."""
    if approach.symbol not in condition.free_symbols:
        return condition
    if not condition.is_Relational:
        return condition.func(*(_close_to(part, approach) for part in condition.args))
    if any(side.is_infinite for side in condition.args):
        return sp.true
    signs, allowed = Signs(real_roots=True), SIGNS_ALLOWED[condition.rel_op]
    try:
        first = leading(signs, condition.lhs - condition.rhs, approach, however_small=True)[1]
        if not oscillates(first, approach):
            if not first or isinstance(condition, (sp.Eq, sp.Ne)):
                return sp.true if bool(first) in map(bool, allowed) else sp.false
            if first.parts()[1]:
                return sp.false
            return signs.condition(first * sum(allowed), strict=0 not in allowed)
    except (NotAnalyticError, Undecided, ZeroDivisionError):
        pass
    try:
        return regular(condition, {approach.symbol: approach.point})
    except (ZeroDivisionError, TypeError):
        raise NoClosedFormError(
            f"cannot tell whether the formula's condition {unwrap(condition)!s:.80} holds as "
            f"{approach.symbol} → {approach.point}. Fix some parameters with .subs first."
        ) from None


def in_this_case(signs: Signs, tree: sp.Expr) -> sp.Expr:
    """The formula with the switches that the signs decide replaced by their branches."""
    if not any(map(is_switch, postorder(tree))):
        return tree
    tree, levels = resolved_to_levels(tree, signs.of_gap)
    try:
        return regular(tree, levels)
    except ZeroDivisionError:
        pass

    def lifted(formula: sp.Expr, level: sp.Symbol) -> sp.Expr:
        return _limit(True, [Approach(level, levels[level])], signs, formula)

    first, second = (reduce(lifted, order, tree) for order in (levels, reversed(levels)))
    if not signs.field.is_zero(first - second):
        raise EvaluationError("the formula has no value where its steps are zero.")
    return first


def limit(
    tree: sp.Expr, ways: Sequence[Approach], conditions: Sequence[sp.Basic], finite: bool = False
) -> Result:
    """The limit that all these ways agree on. With ``finite``, an infinite one is an error."""
    symbol = ways[0].symbol
    if symbol not in tree.free_symbols:
        return Result(tree)
    if isinstance(tree, sp.Piecewise) and not any(symbol in c.free_symbols for _, c in tree.args):
        return _case_by_case(tree, [limit(x, ways, conditions, finite) for x, _ in tree.args])

    return _by_cases(partial(_limit, finite), tree, ways, conditions)


def _by_cases(
    work: Callable[[Sequence[Approach], Signs, sp.Expr], sp.Expr],
    tree: sp.Expr,
    ways: Sequence[Approach],
    conditions: Sequence[sp.Basic],
) -> Result:
    # The point goes along with the formula, since a case may fix a symbol in it.
    def in_one_case(signs: Signs, pair: sp.Tuple) -> sp.Expr:
        formula, point = pair
        moved = [replace(way, point=point) for way in ways]
        return work(moved, signs, in_this_case(signs, formula))

    tree = _with_names_opened(tree, ways[0].point.free_symbols)
    return _without_poles(by_cases(in_one_case, sp.Tuple(tree, ways[0].point), conditions))


def _with_names_opened(tree: sp.Expr, symbols: set[sp.Symbol]) -> sp.Expr:
    """At a point such as T_c = T_h, one occupation meets another, which its name would hide."""
    if not symbols:
        return tree
    return substitute(tree, {x: x.value for x in find(tree, Compound) if x.free_symbols & symbols})


def _case_by_case(tree: sp.Piecewise, results: list[Result]) -> Result:
    tests, needs = [test for _, test in tree.args], []
    for position, result in enumerate(results):
        elsewhere = [*tests[:position], negation(tests[position])]
        needs += [sp.Or(*elsewhere, condition) for condition in result.conditions]
    value = cases([(x.value, test) for x, test in zip(results, tests)])
    return Result(value, tuple(needs), tuple(note for x in results for note in x.notes))


def _without_poles(result: Result) -> Result:
    """Drop each condition a ≠ b that only keeps the result's own denominator from vanishing."""
    below = [x.base for x in postorder(result.value) if x.is_Pow and x.exp.is_negative]
    field = Signs().field

    def is_pole(condition: sp.Basic) -> bool:
        if not isinstance(condition, sp.Ne):
            return False
        gap = field(condition.lhs - condition.rhs)
        small = (x for x in below if size(x) < 200 and x.free_symbols >= condition.free_symbols)
        return any((field.polynomial(field(x).num) / gap).den.is_constant() for x in small)

    return replace(result, conditions=tuple(c for c in result.conditions if not is_pole(c)))


def _limit(finite: bool, ways: Sequence[Approach], signs: Signs, tree: sp.Expr) -> sp.Expr:
    symbol, point = ways[0].symbol, ways[0].point
    if symbol not in tree.free_symbols:
        return tree
    first, *others = (_one_sided(signs, tree, approach, finite) for approach in ways)
    for other in others:
        if other != first:
            if not (first.is_infinite or other.is_infinite):
                if signs.field.is_zero(first - other):
                    continue
                signs.settle(signs.field(first - other))
            raise EvaluationError(
                f"the limits as {symbol} → {point} from above and below differ; call .limit with "
                "side='+' or '-'."
            )
    return first


def _one_sided(signs: Signs, tree: sp.Expr, approach: Approach, finite: bool) -> sp.Expr:
    symbol, point = approach.symbol, approach.point
    try:
        trend, first = leading(signs, tree, approach)
    except (NotAnalyticError, ZeroDivisionError):
        value = _by_sympy(tree, approach)
        signs.notes.append("The limit is SymPy's, and was checked numerically.")
    else:
        if trend < 0:
            return sp.S.Zero
        if oscillates(first, approach):
            raise NoClosedFormError(
                f"the formula keeps oscillating as {symbol} → {point}, so it has no limit there."
            )
        if trend == 0:
            return tidy(written_out(shorten(signs.field, first)))
        signs.settle(first)
        value = sp.zoo if finite or first.parts()[1] else signs.of(first) * sp.oo
    if finite and value.is_infinite:
        raise EvaluationError(f"the formula diverges at {symbol} = {point}.")
    return value


def _by_sympy(tree: sp.Expr, approach: Approach) -> sp.Expr:
    """SymPy's algorithm, for small formulas in special functions. It slips beside branch cuts and
    on signs, so it is asked only where no sign is open, and numbers may overrule it."""
    symbol, point, side = approach.symbol, approach.point, "+" if approach.side > 0 else "-"
    others = tree.free_symbols - {symbol}
    constant_sums = (x for x in find(tree, sp.Add) if symbol not in x.free_symbols)
    signs = Signs()
    simple = size(tree) <= _LEFT_TO_SYMPY and not find(
        tree, ModeSum, Root, sp.Integral, *_WAVES, *SWITCHES
    )
    if simple and all(signs.of_gap(x) for x in (*others, *constant_sums)):
        try:
            result = sp.limit(unwrap(tree), symbol, point, side)
        except (NotImplementedError, ValueError, TypeError, sp.PoleError):
            result = sp.nan
        if not result.has(sp.Limit, sp.AccumBounds, sp.nan, sp.zoo) and _numbers_agree(
            tree, approach, result
        ):
            return result if result.is_infinite else tidy(result)
    raise NoClosedFormError(
        f"found no limit as {symbol} → {point}: it may not exist, or depend on the other "
        "parameters. Fix some with .subs, or approach it with .evalf."
    )


def _numbers_agree(tree: sp.Expr, approach: Approach, result: sp.Expr) -> bool:
    sizes = scales([tree])
    unit = sp.Rational(sizes.get(approach.symbol, 1)) ** (1 if approach.point.is_infinite else -1)
    near, nearer = (
        substitute(tree, {approach.symbol: approach.at(unit * 10**k)}) for k in (12, 24)
    )
    others = near.free_symbols | nearer.free_symbols
    for sample in islice(points(others, decades=(1, 3), scales=sizes), 12):
        try:
            if result.is_infinite:
                first, last = (evaluate(x * sp.sign(result), sample, 3) for x in (near, nearer))
                agrees = result in (sp.oo, -sp.oo) and not last.imag and last > 1.1 * abs(first)
            else:
                first, last = (abs(evaluate(x - result, sample, 3)) for x in (near, nearer))
                agrees = last <= first * 0.6
        except EvaluationError:
            return False
        if not agrees:
            return False
    return True


def is_bounded(tree: sp.Expr, approach: Approach) -> bool:
    """Whether the formula was shown to stay finite there, whatever the signs of the others."""

    def work(signs: Signs, formula: sp.Expr) -> sp.Expr:
        try:
            return sp.Integer(leading(signs, in_this_case(signs, formula), approach)[0] > 0)
        except (NotAnalyticError, ZeroDivisionError):
            return sp.S.One

    return by_cases(work, tree, ()).value == 0


def series(
    tree: sp.Expr, ways: Sequence[Approach], order: int, conditions: Sequence[sp.Basic]
) -> Result:
    """One formula if it serves on both sides of the point, and otherwise one for each."""
    symbol = ways[0].symbol
    if isinstance(tree, sp.Piecewise) and not any(symbol in c.free_symbols for _, c in tree.args):
        return _case_by_case(tree, [series(x, ways, order, conditions) for x, _ in tree.args])
    return _by_cases(partial(_series, order), tree, ways, conditions)


def _terms(signs: Signs, tree: sp.Expr, approach: Approach, order: int) -> Terms:
    try:
        tree = unswitched(signs, tree, approach)
        try:
            return laurent(signs, tree, approach, order)
        except NotAnalyticError:
            # What dies out exponentially is smaller than every term.
            distant = substitute(tree, {approach.symbol: approach.at(FAR)})
            trend, main = dominant(signs, distant, FAR, however_small=False)
            if trend > 0:
                raise
            main = substitute(main, {FAR: 1 / approach.distance})
            return laurent(signs, main, approach, order) if trend == 0 else {}
    except (NotAnalyticError, ZeroDivisionError):
        raise NoClosedFormError(
            f"found no power series in {approach.symbol} at {approach.point}: the formula has an "
            "essential singularity or a branch cut there. Expand about another point, or use "
            ".evalf."
        ) from None


def _series(order: int, ways: Sequence[Approach], signs: Signs, tree: sp.Expr) -> sp.Expr:
    field = signs.field
    sides = [_terms(signs, tree, approach, order) for approach in ways]

    def coefficient(value: Frac) -> sp.Expr:
        short = shorten(field, value)
        return tidy(written_out(short)) if find(short, Root) else short

    def written(terms: Terms, distance: sp.Expr) -> sp.Expr:
        return sp.Add(*(product(coefficient(c), distance**k) for k, c in terms.items()))

    def equal(first: Terms, second: Terms, turned: bool) -> bool:
        """As functions, where with ``turned`` the second's distance is minus the first's."""
        phases = {k: field(sp.exp(sp.I * sp.pi * k * int(turned), evaluate=False)) for k in second}
        return first.keys() == second.keys() and all(
            field.vanishes((first[k] - second[k] * phases[k]).num) for k in first
        )

    if len(ways) == 1 or equal(sides[1], sides[0], True):
        return written(sides[0], ways[0].distance)
    if equal(sides[0], sides[1], True):
        return written(sides[1], ways[1].distance)
    if equal(sides[0], sides[1], False):
        return written(sides[0], sp.Abs(ways[0].distance))
    above, below = (written(terms, way.distance) for terms, way in zip(sides, ways))
    return cases([(above, sp.Le(ways[0].point, ways[0].symbol, evaluate=False)), (below, sp.true)])
