"""The value of an expression at a point, to guaranteed digits.

Balls are tightened until the digits are certain. Where the formula reads 0/0 no ball is finite,
and the point is approached along several paths instead, which costs far less than a limit.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping

import mpmath
import sympy as sp
from flint import acb

from ..errors import EvaluationError
from .balls import (
    SPARE_BITS,
    TIE_BITS,
    Ball,
    bits_for,
    is_below,
    refined,
    rounded,
    sign_of,
    tightening,
)
from .enclosure import ball
from .nodes import declared_sign, operands, postorder
from .precision import is_complex, precision, working
from .switches import SIGNS_ALLOWED, resolved_to_levels

Point = Mapping[sp.Symbol, sp.Expr]
_SPARE_IN_INTEGRALS = 300  # their cost grows with the cube of the precision


def _at(root: sp.Basic, point: Point) -> Callable[[], Ball]:
    return lambda: ball(root, {symbol: ball(number, {}) for symbol, number in point.items()})


def holds(condition: sp.Basic, point: Point) -> bool:
    """Whether a condition is true at the point; one between complex numbers is not."""
    truths = (truth for _, truth in tightening(_at(condition, point), 240, TIE_BITS))
    if (truth := next((truth for truth in truths if truth is not None), None)) is not None:
        return bool(truth)
    if isinstance(condition, (sp.And, sp.Or)):
        combine = all if isinstance(condition, sp.And) else any
        return combine(holds(part, point) for part in condition.args)
    if not condition.is_Relational:
        return False
    try:
        # A side reads 0/0 or 1/∞, as a Bose function does at T = 0.
        gap = _approach(condition.lhs - condition.rhs, point, 30)
    except EvaluationError:
        return False
    return sign_of(gap) in SIGNS_ALLOWED[condition.rel_op]


def agree_at(first: sp.Expr, second: sp.Expr, point: Point) -> bool:
    """Whether both have the same value there as they stand, without a limit."""
    pairs = zip(*(tightening(_at(root, point), 120, 1000) for root in (first, second)))
    for (_, one), (_, other) in pairs:
        if min(one.rel_accuracy_bits(), other.rel_accuracy_bits()) > 40:
            return bool(one.is_finite() and one.overlaps(other))
    return False


def sign_at(root: sp.Expr, point: Point) -> int | None:
    """The sign of the value; None if it is complex, or if there is none."""
    for bits, value in tightening(_at(root, point), 80, TIE_BITS):
        with precision(bits):
            sign = sign_of(value)
        if sign is not None or (value.is_finite() and not value.imag.contains(0)):
            return sign
    return None


def evaluate(root: sp.Expr, point: Point, digits: int = 15) -> mpmath.mpf | mpmath.mpc:
    """The value as an mpmath number, real if its imaginary part is zero to ``digits``."""
    wanted = bits_for(digits)
    value = refined(_at(root, point), wanted, 0)
    if value is None:
        integrates = any(isinstance(x, sp.Integral) for x in postorder(root, below=operands))
        spare = _SPARE_IN_INTEGRALS if integrates else SPARE_BITS
        value = refined(_at(root, point), wanted, spare)
    if value is None:
        value = _approach(root, point, wanted)
    return rounded(value, wanted)


def evaluate_all(roots: list[sp.Expr], point: Point, digits: int) -> list[mpmath.mpf | mpmath.mpc]:
    """Like ``evaluate``, with the parts that they share worked out once where that is enough."""
    wanted, found = bits_for(digits), {}
    for _, values in tightening(_at(sp.Tuple(*roots), point), wanted + 40, wanted + 40):
        for root, value in zip(roots, values):
            if value.is_finite() and value.rel_accuracy_bits() >= wanted:
                found[root] = rounded(value, wanted)
        if found.keys() >= set(roots):
            break
    return [found[root] if root in found else evaluate(root, point, digits) for root in roots]


def real_value(root: sp.Expr, point: Point, digits: int) -> mpmath.mpf | None:
    """None where the value is complex, or where there is none."""
    try:
        value = evaluate(root, point, digits)
    except EvaluationError:
        return None
    return None if is_complex(value) else value


def exact(number: mpmath.mpf) -> sp.Rational:
    return sp.Rational(*mpmath.libmp.to_rational(number._mpf_))


def _paths(point: Point, wanted: int) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """Points ever closer, from either side where a symbol has two, and along curves too."""
    zeros = [symbol for symbol, number in point.items() if number == 0]
    curved = [(1, symbol) for symbol in zeros if len(zeros) > 1]
    for path, (side, faster) in enumerate([(1, None), (1, None), (-1, None), *curved]):
        tiny, moved = sp.Rational(1, 2 ** ((6 if path else 3) * wanted + 300)), {}
        for index, (symbol, number) in enumerate(point.items()):
            way = (number == 0 and declared_sign(symbol)) or side
            slope = sp.Rational(sp.prime(3 + (path + 2) * (index + 1)), 7) * (abs(number) or 1)
            moved[symbol] = number + way * slope * tiny ** (2 if symbol == faster else 1)
        yield moved


def _approach(root: sp.Expr, point: Point, wanted: int) -> Ball:
    """The value at a removable singularity: every path towards the point must agree."""
    tree, levels = resolved_to_levels(root, lambda gap: sign_at(gap, point))
    used = {s: x for s, x in sorted(point.items(), key=str) if s in tree.free_symbols} | levels
    near: list[Ball] = []
    for moved in _paths(used, wanted):
        if (value := refined(_at(tree, moved), wanted + 8, SPARE_BITS + 100 * wanted)) is None:
            break
        near.append(value)
    else:
        far, *closer = near
        with precision(wanted + 40):
            if all(is_below(working(operator.sub, far, x), x, wanted) for x in closer):
                return closer[0]
            if all(is_below(x, far, wanted // 2) for x in closer):
                return acb(0)
    where = ", ".join(f"{symbol} = {number}" for symbol, number in point.items())
    raise EvaluationError(
        f"the formula has no value{' at ' + where if where else ''}: it diverges there, or the "
        "result depends on how the point is approached. Take the limits one at a time with .limit."
    )
