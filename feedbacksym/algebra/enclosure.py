"""An expression in Arb's ball arithmetic: an enclosure of its value at the working precision.

The graph is put in order once and then run as a list of steps, since the same formula is evaluated
at many points and precisions. A step or a comparison that a ball cannot decide gives no value, and
the caller raises the precision.
"""

from __future__ import annotations

import operator
from collections.abc import Mapping
from functools import lru_cache, reduce
from typing import TypeAlias

import sympy as sp
from flint import acb, arb

from ..errors import EvaluationError
from .balls import NAN, TIE_BITS, Ball, Flows, mode_sum, rational_ball, sign_of
from .expanded import Coefficients, Expanded
from .nodes import STAIRS, Abscissa, ModeSum, Named, operands, postorder
from .precision import working, working_bits
from .quadrature import integral
from .root_balls import abscissa
from .root_nodes import StatedRoot
from .switches import SIGNS_ALLOWED

# What a node comes to: a number, a truth (None if it is undecided), or the pair of one case.
_Value: TypeAlias = Ball | bool | None | list[Ball]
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


@lru_cache(maxsize=64)
def _schedule(root: sp.Basic) -> list[tuple[sp.Basic, list[int]]]:
    order = list(postorder(root, lambda node: isinstance(node, sp.Integral), operands))
    place = {node: index for index, node in enumerate(order)}
    return [
        (node, [] if isinstance(node, sp.Integral) else [place[arg] for arg in operands(node)])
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


def apply_node(
    node: sp.Basic, arguments: list[Ball], flows: Flows, analytic: bool = False
) -> _Value:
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
    if isinstance(node, Expanded):
        return working(sum, node.table.values(arguments[1:], working), acb(0))
    if isinstance(node, Coefficients):
        return None
    if type(node) is sp.Tuple:
        return arguments
    if isinstance(node, ModeSum):
        return mode_sum(node.args, arguments, flows)
    if isinstance(node, StatedRoot):
        return NAN if analytic else node.enclosure(arguments, flows)
    if isinstance(node, Abscissa):
        return abscissa(arguments)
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


def _constant(node: sp.Basic) -> Ball | bool:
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


def _piecewise(node: sp.Basic, arguments: list[Ball], analytic: bool) -> _Value:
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
        if decisive in arguments:
            return decisive
        return None if None in arguments else not decisive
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
        # On the cut, which no ball about zero could decide, the angle is +π.
        first = acb(0) if arguments[1].real < 0 and sign(first) == 0 else first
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


def _integral(node: sp.Integral, point: Mapping[sp.Symbol, Ball]) -> Ball:
    if len(node.limits) != 1 or len(node.limits[0]) != 3:
        raise EvaluationError("only single definite integrals can be evaluated.")
    variable, *ends = node.limits[0]
    low, high = (arb(float(x)) if x.is_infinite else ball(x, point).real for x in ends)
    return integral(
        lambda x, smooth: ball(node.function, {**point, variable: x}, smooth), low, high
    )
