"""Substitution, limits and series of one scalar formula."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import islice

import mpmath
import sympy as sp

from ..algebra.evaluation import evaluate
from ..algebra.exponential import Modes
from ..algebra.functions import LAPLACE, FunctionField
from ..algebra.nodes import (
    ModeSum,
    Named,
    children,
    differentiate,
    find,
    postorder,
    product,
    remake,
    size,
    substitute,
    unwrap,
)
from ..algebra.series import NotAnalyticError, laurent
from ..errors import EvaluationError, NoClosedFormError
from .sampling import points
from .shorten import cases, entrywise, operations, shorten, tidy

_LEFT_TO_SYMPY = 80  # nodes


def substituted(tree: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """The formula at these values, through a limit where it reads 0/0."""
    values = {symbol: value for symbol, value in values.items() if symbol in tree.free_symbols}
    if not values:
        return tree
    if isinstance(tree, sp.Piecewise):
        branches = [(value, substitute(condition, values)) for value, condition in tree.args]
        decided = cases(branches)
        if not isinstance(decided, sp.Piecewise):
            return substituted(decided, values)
        return cases([(substituted(value, values), test) for value, test in decided.args])
    try:
        if not any(value.is_infinite for value in values.values()):
            return tidy(_reopened(_regular(tree, values)))
    except ZeroDivisionError:
        pass
    if len(values) == 1:
        ((symbol, value),) = values.items()
        result = _one_sided(tree, symbol, value, 1)
        result = result if result.is_infinite else limit(tree, symbol, value)
        if result.is_infinite:
            raise EvaluationError(f"the formula diverges at {symbol} = {value}.")
        return result
    results = []
    for order in (list(values), list(values)[::-1]):
        results.append(tree)
        for symbol in order:
            results[-1] = substituted(results[-1], {symbol: values[symbol]})
    field = FunctionField()
    if not field.vanishes((field(results[0]) - field(results[1])).num):
        raise EvaluationError(
            f"the result depends on the order in which {', '.join(map(str, values))} take their "
            "values. Call subs or limit for one at a time."
        )
    return results[0]


def _regular(tree: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    field = FunctionField()
    done: dict[sp.Basic, sp.Basic] = {}
    for node in postorder(tree):
        arguments = [done[child] for child in children(node)]
        # Test each denominator now: once multiplied by an explicit zero, it is gone.
        divides = node.is_Pow and not node.exp.is_nonnegative
        if divides and arguments[0] is not node.base and field.is_null(arguments[0]):
            raise ZeroDivisionError
        done[node] = values[node] if node in values else remake(node, arguments)
        if done[node] in (sp.zoo, sp.nan):
            raise ZeroDivisionError
    return done[tree]


def _reopened(tree: sp.Expr) -> sp.Expr:
    """Sums over roots whose polynomial now splits become exponentials, cosines and sines."""
    field, replacements = FunctionField(), {}
    for node in find(tree, ModeSum):
        power, order, time, *coefficients = node.args
        if node.args[1:] in replacements or sum(map(size, coefficients)) > 300:
            continue
        s = field(LAPLACE)
        monic = field.total(field(c) * s**k for k, c in enumerate([*coefficients, sp.S.One]))
        modes = Modes(field, {0: s ** int(power) / monic ** int(order)})
        if modes.elementary and power < order * len(coefficients):
            replacements[node] = field.expr(modes.at(field(time)).get(0, field.zero))
    if replacements:
        tree = substitute(tree, replacements)
    if find(tree, Named) and size(tree) < 1500 and not find(tree, ModeSum):
        opened = unwrap(tree)
        if operations(opened) < 400 and sum(1 for _ in postorder(opened)) * 3 > sp.count_ops(
            opened
        ):
            return opened
    return tree


def series(tree: sp.Expr, symbol: sp.Symbol, point: sp.Expr, order: int) -> sp.Expr:
    field = FunctionField()
    try:
        terms = laurent(field, _without_transients(tree, symbol, point), symbol, point, order)
    except NotAnalyticError:
        raise NoClosedFormError(
            f"found no power series in {symbol} at {point}: the formula has a logarithm, a kink or "
            "an essential singularity there. Expand about another point, or use .evalf."
        ) from None
    distance = sp.sign(point) / symbol if point.is_infinite else symbol - point
    return sp.Add(*(product(shorten(field, c), distance**power) for power, c in terms.items()))


def limit(tree: sp.Expr, symbol: sp.Symbol, point: sp.Expr, side: int = 0) -> sp.Expr:
    """The limit from ``side``; by default from both, except at the edge of the symbol's range."""
    if symbol not in tree.free_symbols:
        return tree
    if isinstance(tree, sp.Piecewise) and not any(symbol in c.free_symbols for _, c in tree.args):
        return entrywise(tree, lambda case: limit(case, symbol, point, side))
    if point.is_infinite or (point == 0 and symbol.is_nonnegative):
        side = 1
    elif point == 0 and symbol.is_nonpositive:
        side = -1
    results = [_one_sided(tree, symbol, point, way) for way in ((side,) if side else (1, -1))]
    field = FunctionField()
    if results[0] != results[-1] and (
        any(x.is_infinite for x in results) or not field.is_null(results[0] - results[-1])
    ):
        raise EvaluationError(
            f"the limits as {symbol} → {point} from above and below differ; pass side='+' or '-'."
        )
    return results[0]


def open_side(conditions: Iterable[sp.Basic], symbol: sp.Symbol, point: sp.Expr) -> int:
    """The only side that the conditions allow, if the point is on their edge; otherwise 0."""
    field = FunctionField()
    for condition in conditions:
        if hasattr(condition, "gts") and symbol in condition.free_symbols and not point.is_infinite:
            room = condition.gts - condition.lts
            if field.is_null(substitute(room, {symbol: point})):
                slope = field(substitute(differentiate(room, symbol), {symbol: point}))
                return field.sign(slope.num) * field.sign(slope.den)
    return 0


def _one_sided(tree: sp.Expr, symbol: sp.Symbol, point: sp.Expr, side: int) -> sp.Expr:
    field = FunctionField()
    try:
        terms = laurent(field, _without_transients(tree, symbol, point), symbol, point, 1, side)
    except (NotAnalyticError, ZeroDivisionError):
        return _by_sympy(tree, symbol, point, side)
    lowest = min(terms, default=0)
    if lowest >= 0:
        return tidy(_reopened(shorten(field, terms.get(sp.S.Zero, field.zero))))
    sign = field.sign(terms[lowest].num) * field.sign(terms[lowest].den)
    return sign * sp.oo if sign else sp.zoo


def _without_transients(tree: sp.Expr, symbol: sp.Symbol, point: sp.Expr) -> sp.Expr:
    """Drop what decays exponentially as the symbol grows without bound."""
    if not point.is_infinite:
        return tree
    field = FunctionField()
    value = field(unwrap(tree, symbol))
    moving = [
        index
        for index in value.generators()
        if not field.is_plain(index) and symbol in field.generators[index].free_symbols
    ]
    if not moving:
        return tree
    kept = []
    for poly in (value.num, value.den):
        for part in field.nester.collect(poly, moving):
            factors = (field.generators[index] ** field.degree(part, index) for index in moving)
            if (transient := sp.Mul(*factors)) != 1 and not _decays(transient, symbol, point):
                return tree
        kept.append(field.compose(poly, dict.fromkeys(moving, field.zero)))
    return field.expr(kept[0] / kept[1]) if kept[1] else tree


def _decays(factor: sp.Expr, symbol: sp.Symbol, point: sp.Expr) -> bool:
    """Checked at sample points: e^{-Γt} cos(ωt) decays by physics, not by its form."""
    for sample in islice(points(factor.free_symbols - {symbol}), 16):
        try:
            value = evaluate(factor, {**sample, symbol: sp.sign(point) * 10**9}, 3)
        except EvaluationError:
            return False
        if abs(value) > mpmath.mpf(10) ** -200:
            return False
    return True


def _by_sympy(tree: sp.Expr, symbol: sp.Symbol, point: sp.Expr, side: int) -> sp.Expr:
    """SymPy's general algorithm, for small formulas, and believed only if numbers agree."""
    if size(tree) <= _LEFT_TO_SYMPY and not find(tree, ModeSum, sp.Integral):
        try:
            result = sp.limit(unwrap(tree), symbol, point, "+" if side > 0 else "-")
        except (NotImplementedError, ValueError, TypeError, sp.PoleError):
            result = sp.nan
        distances = (sp.Integer(10) ** 30, sp.Integer(10) ** 60)
        places = [
            sp.sign(point) * far if point.is_infinite else point + side / far for far in distances
        ]
        near, nearer = (substitute(tree, {symbol: place}) for place in places)
        samples = list(islice(points(near.free_symbols | nearer.free_symbols), 6))
        if result.has(sp.oo, -sp.oo, sp.zoo):
            # SymPy's sign is not to be trusted beside a branch point.
            pairs = [(evaluate(near, x, 3), evaluate(nearer, x, 3)) for x in samples]
            if all(not last.imag and abs(last) > 1.1 * abs(first) for first, last in pairs):
                signs = {int(mpmath.sign(last)) for _, last in pairs}
                return signs.pop() * sp.oo if len(signs) == 1 else sp.zoo
        elif not result.has(sp.Limit, sp.AccumBounds, sp.nan):
            gap = (nearer - result) / (1 + abs(result))
            if all(abs(evaluate(gap, sample, 3)) < 1e-6 for sample in samples):
                return tidy(result)
    raise NoClosedFormError(
        f"found no limit as {symbol} → {point}: it may not exist, or depend on the other "
        "parameters. Fix some with .subs, or approach it with .evalf."
    )
