"""An expression in Arb's ball arithmetic: an enclosure of its value at the working precision."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping
from functools import lru_cache, reduce
from typing import Any, TypeAlias

import mpmath
import sympy as sp
from flint import acb, acb_mat, acb_poly, arb, fmpq

from ..errors import EvaluationError
from ..watchdog import stoppable
from .nodes import STAIRS, Abscissa, ModeSum, Named, children, postorder
from .precision import numbers, working, working_bits
from .quadrature import integral
from .switches import SIGNS_ALLOWED

Ball: TypeAlias = acb
# What the sums over the roots of one polynomial share.
Flows: TypeAlias = dict[tuple[sp.Basic, ...], tuple[acb_mat, acb_mat, acb]]
NAN = acb(arb("nan"), arb("nan"))
# Two sides that still cannot be told apart at this precision count as equal.
TIE_BITS = 2000
_QUICK_EXPONENTIAL = 5e10  # rows³ × bits², which takes a fraction of a second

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
_WITH_CUTS = (sp.log, sp.asin, sp.acos, sp.atan, sp.asinh, sp.acosh, sp.atanh, sp.LambertW)


class UnknownFunctionError(EvaluationError):
    """The formula has no value at any point, which is not the same as having none at this one."""


def rational_ball(value: sp.Rational) -> Ball:
    return working(acb, fmpq(value.p, value.q))


def to_mpmath(value: Ball, real: bool = False) -> Any:
    parts = [
        mpmath.libmp.from_man_exp(*map(int, part.mid().man_exp()))
        for part in (value.real, value.imag)
    ]
    return numbers().make_mpf(parts[0]) if real else numbers().make_mpc(tuple(parts))


@lru_cache(maxsize=64)
def _schedule(root: sp.Basic) -> list[tuple[sp.Basic, list[int]]]:
    order = list(postorder(root, lambda node: isinstance(node, sp.Integral)))
    place = {node: index for index, node in enumerate(order)}
    return [
        (node, [] if isinstance(node, sp.Integral) else [place[arg] for arg in children(node)])
        for node in order
    ]


def ball(root: sp.Basic, point: Mapping[sp.Symbol, Ball], analytic: bool = False) -> Ball:
    """An enclosure of the expression at the working precision; non-finite where it has none.

    With ``analytic`` it is also non-finite unless the expression is analytic on the whole ball.
    """
    values: list[Ball] = []
    flows: Flows = {}
    for node, places in _schedule(root):
        if node.is_Symbol:
            values.append(point[node])
        elif isinstance(node, sp.Integral):
            values.append(_integral(node, point))
        else:
            values.append(apply_node(node, [values[place] for place in places], flows, analytic))
    return values[-1]


def sign_of(value: Ball) -> int | None:
    """The sign of a real ball; None if it is complex, or too wide to tell."""
    if not value.is_finite() or not value.imag.contains(0):
        return None
    if value.real.contains(0):
        return 0 if value.real.is_zero() or working_bits() >= TIE_BITS else None
    return 1 if value.real > 0 else -1


def apply_node(node: sp.Basic, arguments: list[Any], flows: Flows, analytic: bool = False) -> Any:
    if node.is_Add:
        return working(reduce, operator.add, arguments)
    if node.is_Mul:
        return working(reduce, operator.mul, arguments)
    if node.is_Rational:
        return rational_ball(node)
    if node.is_Pow:
        base, exponent = arguments
        if node.exp.is_Integer:
            return working(pow, base, int(node.exp))
        if node.exp.is_Rational and node.exp.q == 2:
            return working(pow, working(base.sqrt, analytic=analytic), node.exp.p)
        return working(base.pow, exponent, analytic=analytic)
    if isinstance(node, Named):
        return arguments[0]
    if isinstance(node, ModeSum):
        return _mode_sum(node, arguments, flows)
    if isinstance(node, Abscissa):
        return _abscissa(arguments)
    if node.func in _METHODS and len(arguments) == 1:
        if analytic and _may_meet_cut(node, arguments[0]):
            return NAN
        return working(getattr(arguments[0], _METHODS[node.func]))
    if node.func in _OF_INVERSE:
        return working(getattr(working(pow, arguments[0], -1), _OF_INVERSE[node.func]))
    if node.is_Atom:
        return _constant(node)
    return _piecewise(node, arguments, analytic)


def _may_meet_cut(node: sp.Basic, x: Ball) -> bool:
    if node.func in (sp.atan, sp.asinh):
        return x.real.contains(0) and not abs(x.imag) < 1
    if node.func in (sp.asin, sp.acos, sp.atanh):
        return x.imag.contains(0) and not abs(x.real) < 1
    if node.func in _WITH_CUTS:
        return x.imag.contains(0) and not x.real > int(node.func is sp.acosh)
    return node.func is sp.conjugate


def _constant(node: sp.Basic) -> Any:
    if node in (sp.true, sp.false):
        return bool(node)
    if node is sp.I:
        return acb(0, 1)
    if node is sp.pi:
        return working(acb.pi)
    if node is sp.E:
        return working(acb(1).exp)
    if node.is_Float:
        return rational_ball(sp.Rational(node))
    if node.is_NumberSymbol:
        return rational_ball(sp.Rational(node.evalf(working_bits() // 3 + 10)))
    return NAN


def _piecewise(node: sp.Basic, arguments: list[Any], analytic: bool) -> Any:
    """Functions with kinks, and truth values (None where a ball cannot decide).

    With ``analytic``, the real part picks the branch, which is then continued off the real axis.
    """

    def sign(value: Ball) -> int | None:
        return sign_of(acb(value.real)) or None if analytic else sign_of(value)

    kind, first = node.func, arguments[0]
    if node.is_Relational:
        if node.rhs.is_infinite or node.lhs.is_infinite:
            above = node.rhs is sp.S.NegativeInfinity or node.lhs is sp.oo
            return (1 if above else -1) in SIGNS_ALLOWED[node.rel_op]
        gap = working(operator.sub, first, arguments[1])
        if not analytic and gap.is_finite() and not gap.imag.contains(0):
            return node.rel_op == "!="
        order = sign(gap)
        return None if order is None else order in SIGNS_ALLOWED[node.rel_op]
    if kind in (sp.And, sp.Or):
        decisive = kind is sp.Or
        return decisive if decisive in arguments else None if None in arguments else not decisive
    if kind is sp.Not:
        return None if first is None else not first
    if kind is sp.functions.elementary.piecewise.ExprCondPair:
        return arguments
    if kind is sp.Piecewise:
        value, holds = next((pair for pair in arguments if pair[1] is not False), (NAN, None))
        return value if holds else NAN
    if kind is sp.sign and not analytic and not first.imag.contains(0):
        return working(first.sgn)
    if kind in (sp.Heaviside, sp.sign):
        table = (0, arguments[1], 1) if kind is sp.Heaviside else (-1, 0, 1)
        order = sign(first)
        return NAN if order is None else acb(table[order + 1])
    if kind is sp.DiracDelta:
        return acb(0) if sign(first) else NAN
    if kind in STAIRS:
        return _staircase(kind, arguments, analytic)
    if analytic:
        return _continued(kind, arguments)
    if kind is sp.atan2:
        return acb(working(arb.atan2, first.real, arguments[1].real))
    if kind in (sp.Max, sp.Min):
        pick = arb.max if kind is sp.Max else arb.min
        return acb(working(reduce, pick, [x.real for x in arguments]))
    if kind in (sp.Abs, sp.arg):
        return acb(working(abs if kind is sp.Abs else acb.arg, first))
    if kind in (sp.re, sp.im):
        return acb(first.real if kind is sp.re else first.imag)
    raise UnknownFunctionError(
        f"cannot evaluate the function {kind}; rewrite it through elementary functions."
    )


def _continued(kind: type, arguments: list[Ball]) -> Ball:
    if kind is sp.Abs:
        kind, arguments = sp.Max, [arguments[0], working(operator.neg, arguments[0])]
    if kind in (sp.Max, sp.Min):
        beats = operator.gt if kind is sp.Max else operator.lt
        for x in arguments:
            if all(x is other or beats(x.real, other.real) for other in arguments):
                return x
    return NAN


def _staircase(kind: type, arguments: list[Ball], analytic: bool) -> Ball:
    x, unit = arguments[0], arguments[1] if kind is sp.Mod else acb(1)
    ratio = working(operator.truediv, x, unit).real
    whole = working(ratio.ceil if kind is sp.ceiling else ratio.floor).unique_fmpz()
    if whole is None and not analytic and working_bits() >= TIE_BITS:
        whole = ratio.unique_fmpz()
    if whole is None:
        return NAN
    if kind in (sp.floor, sp.ceiling):
        return acb(whole)
    return working(operator.sub, x, working(operator.mul, unit, whole))


def _balanced(coefficients: list[Ball]) -> tuple[list[Ball], Ball]:
    """A monic polynomial in r/unit, whose roots are of order one in any units, and that unit."""
    degree = len(coefficients)
    sizes = [
        (int(exponent) + mantissa.bit_length()) / (degree - k)
        for k, c in enumerate(coefficients)
        for mantissa, exponent in [c.abs_upper().mid().man_exp()]
        if mantissa
    ]
    unit = working(pow, acb(2), math.floor(max(sizes, default=0)))
    scales = (working(pow, unit, k - degree) for k in range(degree))
    return [working(operator.mul, c, scale) for c, scale in zip(coefficients, scales)], unit


def _mode_sum(node: ModeSum, arguments: list[Ball], flows: Flows) -> Ball:
    # The residue sum is the top coefficient of r^j e^{rt} modulo p^m, which needs no roots.
    if not all(x.is_finite() for x in arguments):
        return NAN
    if node.args[1:] not in flows:
        lower, unit = _balanced(arguments[3:])
        monic = working(pow, working(acb_poly, [*lower, 1]), int(node.args[1])).coeffs()
        degree = len(monic) - 1
        companion = acb_mat(degree, degree)
        for row in range(degree):
            companion[row, degree - 1] = working(operator.neg, monic[row])
            if row:
                companion[row, row - 1] = 1
        exponent = working(reduce, operator.mul, [companion, unit, arguments[2]])
        column = acb_mat(degree, 1, _first_column_of_exp(exponent))
        flows[node.args[1:]] = companion, column, unit
    companion, column, unit = flows[node.args[1:]]
    power, top = int(node.args[0]), column.nrows() - 1
    for _ in range(power):
        column = working(operator.mul, companion, column)
    return working(operator.mul, column[top, 0], working(pow, unit, power - top))


def _first_column_of_exp(matrix: acb_mat) -> list[Ball]:
    def column() -> list[Ball]:
        return working(matrix.exp).entries()[:: matrix.ncols()]

    def as_integers() -> list[list[tuple[int, ...]]]:
        parts = ((x.real.mid(), x.real.rad(), x.imag.mid(), x.imag.rad()) for x in column())
        return [[tuple(map(int, part.man_exp())) for part in entry] for entry in parts]

    if matrix.nrows() ** 3 * working_bits() ** 2 < _QUICK_EXPONENTIAL:
        return column()
    try:
        return [acb(arb(a, b), arb(c, d)) for a, b, c, d in stoppable(as_integers)]
    except ValueError:
        return [NAN] * matrix.nrows()


def _abscissa(coefficients: list[Ball]) -> Ball:
    if not all(x.is_finite() for x in coefficients):
        return NAN
    lower, unit = _balanced(coefficients)
    tolerance = working(pow, arb(2), -(working_bits() // 2))
    try:
        roots = working(working(acb_poly, [*lower, 1]).roots, tol=tolerance)
    except ValueError:
        return NAN
    return working(operator.mul, working(reduce, arb.max, [root.real for root in roots]), unit)


def _integral(node: sp.Integral, point: Mapping[sp.Symbol, Ball]) -> Ball:
    if len(node.limits) != 1 or len(node.limits[0]) != 3:
        raise EvaluationError("only single definite integrals can be evaluated.")
    variable, *ends = node.limits[0]
    low, high = (arb(float(x)) if x.is_infinite else ball(x, point).real for x in ends)
    return integral(
        lambda x, smooth: ball(node.function, {**point, variable: x}, smooth), low, high
    )
