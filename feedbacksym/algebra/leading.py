"""The leading behaviour of a formula as one symbol approaches a point from one side.

Steps and kinks are replaced by the branch that holds close to the point. What is left is tried as
a power series, then as a sum of exponential orders, and then again in the logarithm of the
distance. A sign that decides between answers and is not known raises Undecided.
"""

from __future__ import annotations

import sympy as sp

from .exponential_orders import dominant
from .field import Frac
from .functions import FunctionField
from .nodes import (
    STAIRS,
    Named,
    children,
    depending_on,
    postorder,
    power,
    remake,
    size,
    substitute,
    unwrap,
)
from .series import LARGE_FORMULA, Approach, NotAnalyticError, first_term, laurent, varying_parts
from .signs import Signs
from .switches import branch, is_switch

FAR = sp.Dummy("t", positive=True, dummy_index=3)  # one over the distance
_MOST_SCALES = 4  # the distance, its logarithm, the logarithm of that, and one more


def leading(
    signs: Signs, tree: sp.Expr, approach: Approach, however_small: bool = False
) -> tuple[int, Frac]:
    """Whether the formula grows without bound (1), stays finite (0) or vanishes (-1), and the
    coefficient of its first term. That of a vanishing term is found only with ``however_small``.

    Where the first term oscillates, the coefficient still depends on the symbol.
    """
    tree, field, trend = unswitched(signs, tree, approach), signs.field, 0
    tree = _over_one_denominator(tree, approach)
    for scale in range(_MOST_SCALES):
        however_small = however_small or trend > 0
        if however_small and field.is_zero(tree):
            return -1, field.zero
        try:
            if however_small:
                exponent, coefficient = first_term(signs, tree, approach)
            else:
                terms = laurent(signs, tree, approach, 1)
                exponent, coefficient = min(terms.items(), default=(1, field.zero))
        except NotAnalyticError:
            pass
        else:
            trend, tree = trend or -int(sp.sign(exponent)), field.expr(coefficient)
            slow = any(isinstance(x, sp.log) for x in varying_parts(coefficient, approach.symbol))
            if not slow or (trend < 0 and not however_small):
                return trend, coefficient
        tree = substitute(tree, {approach.symbol: approach.at(sp.exp(FAR) if scale else FAR)})
        own, tree = dominant(signs, tree, FAR, however_small or trend > 0)
        trend, approach = trend or own, Approach(FAR, sp.oo)
        if trend < 0 and not however_small:
            return trend, field.zero
    raise NotAnalyticError


def _over_one_denominator(tree: sp.Expr, approach: Approach) -> sp.Expr:
    """A long formula in an occupation such as 1/(e^{ω/T} - 1) has poles at T → ∞ that cancel only
    at the end. One quotient has none, and a far shorter series."""
    if not approach.point.is_infinite or size(tree) <= LARGE_FORMULA:
        return tree
    functions = [
        node
        for node in depending_on(tree, approach.symbol)
        if node.args
        and not (node.is_Add or node.is_Mul or isinstance(node, Named))
        and not (node.is_Pow and node.exp.is_Integer)
    ]
    if not all(isinstance(x, sp.exp) for x in functions):
        return tree
    if len({x.args[0].as_coeff_Mul()[1] for x in functions}) not in (1, 2):
        return tree
    field = FunctionField()
    return min(tree, field.expr(field(unwrap(tree, approach.symbol))), key=size)


def eventual_sign(signs: Signs, tree: sp.Expr, approach: Approach) -> int:
    """The sign that the formula keeps close to the point."""
    coefficient = leading(signs, tree, approach, however_small=True)[1]
    if coefficient.parts()[1] or oscillates(coefficient, approach):
        raise NotAnalyticError
    return signs.everywhere(coefficient)


def oscillates(coefficient: Frac, approach: Approach) -> bool:
    return any(varying_parts(coefficient, symbol) for symbol in (approach.symbol, FAR))


def unswitched(signs: Signs, tree: sp.Expr, approach: Approach) -> sp.Expr:
    """The analytic formula that holds close to the point."""
    varying = depending_on(tree, approach.symbol)
    if not any(map(is_switch, varying)):
        return tree
    done: dict[sp.Basic, sp.Basic] = {}

    def is_leaf(node: sp.Basic) -> bool:
        return node not in varying or isinstance(node, (sp.Piecewise, sp.Integral))

    for node in postorder(tree, is_leaf):
        if isinstance(node, sp.Piecewise) and node in varying:
            done[node] = unswitched(signs, _case_in_force(signs, node, approach), approach)
        elif is_leaf(node):
            done[node] = node
        else:
            new = remake(node, [done[child] for child in children(node)])
            if is_switch(new) and approach.symbol in new.free_symbols:
                new = branch(new, lambda gap: eventual_sign(signs, gap, approach))
                new = _smoothed(signs, new, approach) if new.func is node.func else new
            done[node] = new
    return done[tree]


def _case_in_force(signs: Signs, node: sp.Piecewise, approach: Approach) -> sp.Expr:
    def truth(test: sp.Basic) -> sp.Basic:
        if test.is_Relational:
            return branch(test, lambda gap: eventual_sign(signs, gap, approach))
        return test.func(*map(truth, test.args)) if test.args else test

    for value, test in node.args:
        if truth(test) is sp.true:
            return value
    raise NotAnalyticError


def _smoothed(signs: Signs, node: sp.Expr, approach: Approach) -> sp.Expr:
    """A staircase, or a function of a complex number, as the analytic formula that it equals."""
    field, x = signs.field, node.args[0]
    if isinstance(node, STAIRS):
        unit = node.args[1] if isinstance(node, sp.Mod) else sp.S.One
        trend, coefficient = leading(signs, x / unit, approach)
        if trend > 0 or oscillates(coefficient, approach):
            raise NotAnalyticError
        centre = field.expr(coefficient) if trend == 0 else sp.S.Zero
        up = isinstance(node, sp.ceiling)
        whole = sp.ceiling(centre) if up else sp.floor(centre)
        if whole == centre:
            side = eventual_sign(signs, x / unit - centre, approach)
            whole += max(side, 0) if up else min(side, 0)
        elif centre.free_symbols:
            signs.needs.append(sp.Ne(whole, centre, evaluate=False))
        return whole if isinstance(node, (sp.floor, sp.ceiling)) else x - unit * whole
    value = field(x)
    if not all(field.is_real(part.num * part.den) for part in value.parts()):
        raise NotAnalyticError
    real, imaginary = map(field.expr, value.parts())
    modulus = power(real**2 + imaginary**2, sp.S.Half)
    table = {sp.re: real, sp.im: imaginary, sp.conjugate: real - sp.I * imaginary}
    table |= {sp.Abs: modulus, sp.sign: x / modulus, sp.arg: sp.atan2(imaginary, real)}
    if node.func not in table:
        raise NotAnalyticError
    return table[node.func]
