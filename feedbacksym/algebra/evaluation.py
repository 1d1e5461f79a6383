"""The value of an expression at a point, to guaranteed digits."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Mapping
from typing import Any

import mpmath
import sympy as sp
from flint import acb, arb

from ..budget import checkpoint
from ..errors import EvaluationError
from .balls import TIE_BITS, Ball, ball, sign_of, to_mpmath
from .nodes import find
from .precision import is_complex, precision, working
from .switches import SIGNS_ALLOWED, held

Point = Mapping[sp.Symbol, sp.Expr]
_SPARE_BITS = 4096
_SPARE_IN_INTEGRALS = 300  # their cost grows with the cube of the precision


def _balls(root: sp.Basic, point: Point, bits: int, most: int) -> Iterator[tuple[int, Ball]]:
    """Enclosures at rising precision, until ``most`` bits are passed."""
    while True:
        checkpoint()
        with precision(bits):
            value = ball(root, {symbol: ball(number, {}) for symbol, number in point.items()})
        yield bits, value
        if bits > most:
            return
        bits *= 3


def _refine(root: sp.Expr, point: Point, wanted: int, spare: int) -> Ball | None:
    """Raise the precision until ``wanted`` bits are certain; None if no finite ball is found."""
    last: tuple[int, Ball] | None = None
    for bits, value in _balls(root, point, wanted + 40, wanted + spare):
        if not value.is_finite():
            continue
        if value.rel_accuracy_bits() >= wanted:
            return value
        # A ball that closes in on zero as fast as the precision rises is zero, in any units.
        if last and bits > wanted + spare and value.contains(0):
            shrunk = working(operator.mul, value.rad(), working(pow, arb(2), (bits - last[0]) // 4))
            if shrunk < last[1].rad():
                return acb(0)
        last = bits, value
    return None


def holds(condition: sp.Basic, point: Point) -> bool:
    """Whether a condition is true at the point; one between complex numbers is not."""
    truths = (truth for _, truth in _balls(condition, point, 240, TIE_BITS))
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


def sign_at(root: sp.Expr, point: Point) -> int | None:
    """The sign of the value; None if it is complex, or if there is none."""
    for bits, value in _balls(root, point, 80, TIE_BITS):
        with precision(bits):
            sign = sign_of(value)
        if sign is not None or (value.is_finite() and not value.imag.contains(0)):
            return sign
    return None


def evaluate(root: sp.Expr, point: Point, digits: int = 15) -> Any:
    """The value as an mpmath number, real if its imaginary part is zero to ``digits``."""
    wanted = math.ceil(digits * math.log2(10)) + 6
    value = _refine(root, point, wanted, 0)
    if value is None:
        spare = _SPARE_IN_INTEGRALS if find(root, sp.Integral) else _SPARE_BITS
        value = _refine(root, point, wanted, spare)
    if value is None:
        value = _approach(root, point, wanted)
    with precision(wanted):
        real = value.imag.contains(0) or _is_below(acb(value.imag), value, wanted)
        return to_mpmath(working(operator.pos, value.mid()), real=bool(real))


def real_value(root: sp.Expr, point: Point, digits: int) -> mpmath.mpf | None:
    """None where the value is complex, or where there is none."""
    try:
        value = evaluate(root, point, digits)
    except EvaluationError:
        return None
    return None if is_complex(value) else value


def exact(number: mpmath.mpf) -> sp.Rational:
    return sp.Rational(*mpmath.libmp.to_rational(number._mpf_))


def _is_below(small: Ball, large: Ball, bits: int) -> bool:
    return bool(
        small.abs_upper() <= working(operator.mul, large.abs_lower(), working(pow, arb(2), -bits))
    )


def _paths(point: Point, wanted: int) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """Points ever closer, from either side where a symbol has two, and along curves too."""
    zeros = [symbol for symbol, number in point.items() if number == 0]
    curved = [(1, symbol) for symbol in zeros if len(zeros) > 1]
    for path, (side, faster) in enumerate([(1, None), (1, None), (-1, None), *curved]):
        tiny, moved = sp.Rational(1, 2 ** ((6 if path else 3) * wanted + 300)), {}
        for index, (symbol, number) in enumerate(point.items()):
            way = side
            if number == 0 and (symbol.is_nonnegative or symbol.is_nonpositive):
                way = 1 if symbol.is_nonnegative else -1
            slope = sp.Rational(sp.prime(3 + (path + 2) * (index + 1)), 7) * (abs(number) or 1)
            moved[symbol] = number + way * slope * tiny ** (2 if symbol == faster else 1)
        yield moved


def _approach(root: sp.Expr, point: Point, wanted: int) -> Ball:
    """The value at a removable singularity: every path towards the point must agree."""
    tree, levels = held(root, lambda gap: sign_at(gap, point))
    used = {s: x for s, x in sorted(point.items(), key=str) if s in tree.free_symbols} | levels
    near: list[Ball] = []
    for moved in _paths(used, wanted):
        if (value := _refine(tree, moved, wanted + 8, _SPARE_BITS + 100 * wanted)) is None:
            break
        near.append(value)
    else:
        far, *closer = near
        with precision(wanted + 40):
            if all(_is_below(working(operator.sub, far, x), x, wanted) for x in closer):
                return closer[0]
            if all(_is_below(x, far, wanted // 2) for x in closer):
                return acb(0)
    where = ", ".join(f"{symbol} = {number}" for symbol, number in point.items())
    raise EvaluationError(
        f"the formula has no value{' at ' + where if where else ''}: it diverges there, or the "
        "result depends on how the point is approached. Take the limits one at a time with .limit."
    )
