"""Evaluating an expression to guaranteed digits, in Arb's ball arithmetic."""

from __future__ import annotations

import math
import operator
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache, reduce
from typing import Any

import flint
import mpmath
import sympy as sp
from flint import acb, acb_mat, acb_poly, arb, fmpq

from ..errors import EvaluationError
from .nodes import ModeSum, Named, children, postorder

Ball = Any
_SPARE_BITS = 4096
_NAN = acb(arb("nan"), arb("nan"))
# FLINT and mpmath each keep one precision for the whole process.
_precision_lock = threading.RLock()

_METHODS = {
    getattr(sp, name): name
    for name in [
        *("exp", "log", "sin", "cos", "tan", "cot", "sec", "csc", "asin", "acos", "atan"),
        *("sinh", "cosh", "tanh", "coth", "sech", "csch", "asinh", "acosh", "atanh"),
        *("erf", "erfc", "erfi", "sinc", "gamma", "conjugate"),
    ]
} | {sp.LambertW: "lambertw"}
_OF_INVERSE = {
    sp.acot: "atan",
    sp.asec: "acos",
    sp.acsc: "asin",
    sp.acoth: "atanh",
    sp.asech: "acosh",
    sp.acsch: "asinh",
}
_SIGNS_ALLOWED = {"<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1), "==": (0,), "!=": (-1, 1)}


@contextmanager
def precision(bits: int) -> Iterator[None]:
    with _precision_lock, flint.ctx.workprec(bits), mpmath.workprec(bits):
        yield


def rational_ball(value: sp.Rational) -> Ball:
    return acb(fmpq(value.p, value.q))


def to_mpmath(value: Ball, real: bool = False) -> Any:
    parts = [
        mpmath.libmp.from_man_exp(*map(int, part.mid().man_exp()))
        for part in (value.real, value.imag)
    ]
    return mpmath.mp.make_mpf(parts[0]) if real else mpmath.mp.make_mpc(tuple(parts))


@lru_cache(maxsize=64)
def _schedule(root: sp.Basic) -> list[tuple[sp.Basic, list[int]]]:
    order = list(postorder(root, lambda node: isinstance(node, sp.Integral)))
    place = {node: index for index, node in enumerate(order)}
    return [
        (node, [] if isinstance(node, sp.Integral) else [place[arg] for arg in children(node)])
        for node in order
    ]


def ball(root: sp.Basic, point: Mapping[Any, Ball], analytic: bool = False) -> Ball:
    """An enclosure of the expression at the working precision; non-finite where it has none."""
    values: list[Any] = []
    flows: dict[tuple[Any, ...], Any] = {}
    for node, places in _schedule(root):
        arguments = [values[place] for place in places]
        if node.is_Symbol:
            values.append(point[node])
        elif isinstance(node, ModeSum):
            values.append(_mode_sum(node, arguments, flows))
        elif isinstance(node, sp.Integral):
            values.append(_integral(node, point))
        else:
            values.append(apply_node(node, arguments, analytic))
    return values[-1]


def _sign(value: Ball) -> int | None:
    """The sign of a real ball; 0 if it is zero to half the working precision."""
    if not value.is_finite() or not value.imag.contains(0):
        return None
    if value.real.contains(0):
        return 0 if value.real.rad() < arb(2) ** (-flint.ctx.prec // 2) else None
    return 1 if value.real > 0 else -1


def apply_node(node: sp.Basic, arguments: list[Any], analytic: bool = False) -> Any:
    if node.is_Add:
        return reduce(operator.add, arguments)
    if node.is_Mul:
        return reduce(operator.mul, arguments)
    if node.is_Rational:
        return rational_ball(node)
    if node.is_Pow:
        base, exponent = arguments
        if node.exp.is_Integer:
            return base ** int(node.exp)
        if node.exp.is_Rational and node.exp.q == 2:
            return base.sqrt(analytic=analytic) ** node.exp.p
        return base.pow(exponent, analytic=analytic)
    if isinstance(node, Named):
        return arguments[0]
    if node.func in _METHODS and len(arguments) == 1:
        return getattr(arguments[0], _METHODS[node.func])()
    if node.func in _OF_INVERSE:
        return getattr(1 / arguments[0], _OF_INVERSE[node.func])()
    if node.is_Atom:
        return _constant(node)
    if analytic:
        return _piecewise(node, arguments) if _is_locally_smooth(node, arguments) else _NAN
    return _piecewise(node, arguments)


def _is_locally_smooth(node: sp.Basic, arguments: list[Any]) -> bool:
    return node.func not in (sp.Abs, sp.re, sp.im, sp.atan2, sp.Max, sp.Min)


def _constant(node: sp.Basic) -> Any:
    if node in (sp.true, sp.false):
        return bool(node)
    if node is sp.I:
        return acb(0, 1)
    if node is sp.pi:
        return acb.pi()
    if node.is_Float:
        return rational_ball(sp.Rational(node))
    if node.is_NumberSymbol:
        return rational_ball(sp.Rational(node.evalf(flint.ctx.dps + 10)))
    return _NAN


def _piecewise(node: sp.Basic, arguments: list[Any]) -> Any:
    """Functions with kinks, and truth values (None where a ball cannot decide)."""
    kind, first = node.func, arguments[0]
    if node.is_Relational:
        if node.rhs.is_infinite:
            return (-1 if node.rhs > 0 else 1) in _SIGNS_ALLOWED[node.rel_op]
        sign = _sign(first - arguments[1])
        return None if sign is None else sign in _SIGNS_ALLOWED[node.rel_op]
    if kind in (sp.And, sp.Or):
        decisive = kind is sp.Or
        return decisive if decisive in arguments else None if None in arguments else not decisive
    if kind is sp.Not:
        return None if first is None else not first
    if kind is sp.functions.elementary.piecewise.ExprCondPair:
        return arguments
    if kind is sp.Piecewise:
        value, holds = next((pair for pair in arguments if pair[1] is not False), (_NAN, None))
        return value if holds else _NAN
    if kind in (sp.Heaviside, sp.sign):
        table = (0, arguments[1], 1) if kind is sp.Heaviside else (-1, 0, 1)
        sign = _sign(first)
        return _NAN if sign is None else acb(table[sign + 1])
    if kind is sp.atan2:
        return acb(arb.atan2(first.real, arguments[1].real))
    if kind in (sp.Max, sp.Min):
        return acb(reduce(arb.max if kind is sp.Max else arb.min, [x.real for x in arguments]))
    if kind in (sp.Abs, sp.re, sp.im):
        return acb(abs(first) if kind is sp.Abs else first.real if kind is sp.re else first.imag)
    raise EvaluationError(
        f"cannot evaluate the function {kind}; rewrite it through elementary functions."
    )


def _mode_sum(node: ModeSum, arguments: list[Ball], flows: dict[tuple[Any, ...], Any]) -> Ball:
    # The residue sum is the top coefficient of r^j e^{rt} modulo p^m, which needs no roots.
    if node.args[1:] not in flows:
        monic = (acb_poly([*arguments[3:], 1]) ** int(node.args[1])).coeffs()
        degree = len(monic) - 1
        companion = acb_mat(degree, degree)
        for row in range(degree):
            companion[row, degree - 1] = -monic[row]
            if row:
                companion[row, row - 1] = 1
        flow = (companion * arguments[2]).exp()
        flows[node.args[1:]] = companion, acb_mat(degree, 1, [flow[i, 0] for i in range(degree)])
    companion, column = flows[node.args[1:]]
    for _ in range(int(node.args[0])):
        column = companion * column
    return column[column.nrows() - 1, 0]


def _integral(node: sp.Integral, point: Mapping[Any, Ball]) -> Ball:
    if len(node.limits) != 1 or len(node.limits[0]) != 3:
        raise EvaluationError("only single definite integrals can be evaluated.")
    variable, low, high = node.limits[0]
    if low.is_infinite or high.is_infinite:
        # Arb integrates over finite paths only; mpmath's error estimate stands in for the ball.
        def integrand(x: Any) -> Any:
            return to_mpmath(ball(node.function, {**point, variable: acb(x)}).mid())

        ends = [
            mpmath.mpf(float(end)) if end.is_infinite else to_mpmath(ball(end, point), real=True)
            for end in (low, high)
        ]
        value, error = mpmath.quad(integrand, ends, error=True)
        slack = arb(0, 100 * (error + abs(value) * mpmath.eps))
        return acb(value) + acb(slack, slack if value.imag else 0)
    return acb.integral(
        lambda x, analytic: ball(node.function, {**point, variable: x}, analytic),
        ball(low, point),
        ball(high, point),
        eval_limit=20 * flint.ctx.prec + 2000,
    )


def _refine(root: sp.Basic, point: Mapping[Any, sp.Expr], wanted: int, spare: int) -> Ball | None:
    """Raise the precision until ``wanted`` bits are certain; None if no finite ball is found."""
    bits = wanted + 40
    while True:
        with precision(bits):
            value = ball(root, {symbol: ball(number, {}) for symbol, number in point.items()})
            if value is None or isinstance(value, bool):
                if value is not None:
                    return value
            elif value.is_finite():
                if value.rel_accuracy_bits() >= wanted:
                    return value
                exhausted = spare and bits > wanted + spare and value.contains(0)
                if exhausted and value.abs_upper() < arb(2) ** (-bits // 3):
                    return acb(0)
        if bits > wanted + spare:
            return None
        bits *= 3


def holds(condition: sp.Basic, point: Mapping[Any, sp.Expr]) -> bool:
    """Whether a condition is true at the point; one between complex numbers is not."""
    return _refine(condition, point, 200, 500) is True


def evaluate(root: sp.Expr, point: Mapping[Any, sp.Expr], digits: int = 15) -> Any:
    """The value as an mpmath number, real if its imaginary part is zero to ``digits``."""
    wanted = math.ceil(digits * math.log2(10)) + 6
    value = _refine(root, point, wanted, 0)
    if value is None:
        with precision(wanted + 400):
            finite = ball(root, {key: ball(x, {}) for key, x in point.items()}).is_finite()
        value = _refine(root, point, wanted, _SPARE_BITS) if finite else None
    if value is None:
        value = _approach(root, point, wanted)
    with precision(wanted):
        real = value.imag.contains(0) or abs(value.imag) < abs(value.real) * arb(2) ** -wanted
        return +to_mpmath(value, real=bool(real))


def _approach(root: sp.Expr, point: Mapping[Any, sp.Expr], wanted: int) -> Ball:
    """The value at a removable singularity: two paths towards the point must agree."""
    near = []
    for closeness, first_prime in ((3, 3), (6, 11)):
        tiny = sp.Rational(1, 2 ** (closeness * wanted))
        moved = {
            symbol: number + tiny * (abs(number) or 1) * sp.prime(first_prime + 3 * index) / 7
            for index, (symbol, number) in enumerate(sorted(point.items(), key=str))
        }
        near.append(_refine(root, moved, wanted + 8, _SPARE_BITS + 60 * wanted))
    far, close = near
    if far is not None and close is not None:
        with precision(wanted + 40):
            if abs(far - close) <= abs(close) * arb(2) ** -wanted:
                return close
            if abs(close) < abs(far) * arb(2) ** -wanted:
                return acb(0)
    where = ", ".join(f"{symbol} = {number}" for symbol, number in point.items())
    raise EvaluationError(
        f"the formula has no value{' at ' + where if where else ''}: it diverges there, or the "
        "result depends on how the point is approached. Take the limits one at a time with .limit."
    )
