"""The same formula, in parts that floats can hold: no overflow beside a decay, and no 1 - erf."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import sympy as sp

from ..algebra.nodes import Abscissa, ModeSum, Named, children, is_root, postorder, remake
from ..algebra.root_nodes import PolynomialRoot


class Damped(sp.Function):
    """Damped(k, family) is member k of a family, whose last argument a stands for a factor e^a.
    Members that would overflow alone can so be multiplied by their decay."""


class Waves(sp.Function):
    """Waves(z, a) is the family cos √z and sin √z / √z: entire in z, so one formula serves the
    under-, over- and critically damped cases."""


class Roots(sp.Function):
    """Roots(c0, ..., c_{n-1}): those of r^n + ... + c0, found once for all that need them."""


class Modes(sp.Function):
    """Modes(j, m, t, Roots(...), a) is the family of the ModeSums with powers up to j."""


class Rightmost(sp.Function):
    """Rightmost(Roots(...)) is the Abscissa."""


class Ranked(sp.Function):
    """Ranked(k, Roots(...)) is the PolynomialRoot."""


class Tail(sp.Function):
    """Tail(x, a) is the family of erfc x alone."""


class Dawson(sp.Function):
    """Dawson's integral, √π/2 e^{-x²} erfi x."""


class Side(sp.Function):
    """-1 if the real part is negative, and else 1. Either would do, so it needs no error."""


class Whole(sp.Function):
    """The sum of its arguments, which are small whole numbers and so add up with no error."""


class Best(sp.Function):
    """Its arguments are equal, and the one with the least error is taken."""


_RECIPROCALS = {sp.sec: sp.cos, sp.csc: sp.sin, sp.sech: sp.cosh, sp.csch: sp.sinh}
_OF_RECIPROCAL = {
    **{sp.acot: sp.atan, sp.asec: sp.acos, sp.acsc: sp.asin},
    **{sp.acoth: sp.atanh, sp.asech: sp.acosh, sp.acsch: sp.asinh},
}


def is_leaf(node: sp.Basic) -> bool:
    return isinstance(node, sp.Integral)


def _rewritten(tree: sp.Basic, rule: Callable[[sp.Basic], sp.Basic]) -> sp.Basic:
    done: dict[sp.Basic, sp.Basic] = {}
    for node in postorder(tree, is_leaf):
        parts = [] if is_leaf(node) else [done[x] for x in children(node)]
        done[node] = rule(remake(node, parts)) if parts else node
    return done[tree]


def for_floats(tree: sp.Basic) -> sp.Basic:
    highest, damping = dict[sp.Basic, int](), _Damping()
    for node in postorder(tree, is_leaf):
        if isinstance(node, ModeSum):
            highest[node.args[1]] = max(highest.get(node.args[1], 0), int(node.args[0]))

    def rule(node: sp.Basic) -> sp.Basic:
        if isinstance(node, ModeSum):
            power, order, time, *coefficients = node.args
            return Damped(power, Modes(highest[order], order, time, Roots(*coefficients), 0))
        if node.is_Mul and damping.applies(node):
            decays, rest = sp.sift(node.args, lambda x: isinstance(x, sp.exp), binary=True)
            if decays:
                return damping.moved(sp.Mul(*rest), sp.Add(*(decay.args[0] for decay in decays)))
        return _with_ledges(node) if node.is_Add else _function(node)

    return _rewritten(tree, rule)


def _function(node: sp.Basic) -> sp.Basic:
    kind, x = node.func, children(node)[0] if children(node) else node
    if kind in (sp.cosh, sp.sinh, sp.cos, sp.sin):
        hyperbolic = kind in (sp.cosh, sp.sinh)
        if hyperbolic or any(map(is_root, sp.Mul.make_args(x))):
            pair = Waves(-(x**2) if hyperbolic else x**2, 0)
            return Damped(0, pair) if kind in (sp.cos, sp.cosh) else x * Damped(1, pair)
    if kind in _RECIPROCALS:
        return 1 / _function(_RECIPROCALS[kind](x, evaluate=False))
    if kind in _OF_RECIPROCAL:
        return _OF_RECIPROCAL[kind](1 / x, evaluate=False)
    if kind is sp.sinc:
        return Damped(1, Waves(x**2, 0))
    if kind is sp.erfc:
        return Damped(0, Tail(x, 0))
    if kind is sp.erfi:
        return 2 / sp.sqrt(sp.pi) * sp.exp(x**2) * Dawson(x)
    if kind is PolynomialRoot:
        return Ranked(x, Roots(*node.args[1:]))
    return Rightmost(Roots(*node.args)) if kind is Abscissa else node


def _with_ledges(total: sp.Add) -> sp.Expr:
    """Far from 0, error functions are whole numbers that may cancel, and tails that remain."""
    ledges, tails, rest = [], [], []
    for term in total.args:
        factor, part = term.as_coeff_Mul(rational=True)
        is_tail = isinstance(part, Damped) and part.args[1].args[1:] == (0,)
        if part == 1:
            ledges.append((factor, part))
        elif isinstance(part, sp.erf) or (is_tail and isinstance(part.args[1], Tail)):
            x = part.args[1].args[0] if is_tail else part.args[0]
            side = Side(x)
            ledges += [(factor, sp.S.One), (-factor, side)] if is_tail else [(factor, side)]
            tails.append(factor * side * Damped(0, Tail(side * x, 0)) * (1 if is_tail else -1))
        else:
            rest.append(term)
    unit = sp.ilcm(1, 1, *(factor.q for factor, _ in ledges)) if tails else 1
    if (
        not tails
        or len(total.args) - len(rest) < 2
        or max(abs(k) for k, _ in ledges) * unit > 2**40
    ):
        return total
    whole = Whole(*(sp.Mul(factor * unit, side, evaluate=False) for factor, side in ledges))
    return Best(total, sp.Add(whole / unit, *tails, *rest))


class _Damping:
    """Moves decays into families. A formula is a graph, so each answer is kept."""

    def __init__(self) -> None:
        self.applies, self.moved = cache(self._applies), cache(self._moved)

    def _applies(self, node: sp.Basic) -> bool:
        is_compound = isinstance(node, (sp.Add, sp.Mul, Best, Named))
        return isinstance(node, Damped) or is_compound and any(map(self.applies, children(node)))

    def _moved(self, node: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        """e^exponent times the node."""
        if not self.applies(node):
            return sp.exp(exponent) * node
        if isinstance(node, Damped):
            member, family = node.args
            return Damped(member, family.func(*family.args[:-1], family.args[-1] + exponent))
        if not node.is_Mul:
            return node.func(*(self.moved(term, exponent) for term in children(node)))
        first = next(filter(self.applies, node.args))
        return sp.Mul(*(self.moved(x, exponent) if x is first else x for x in node.args))
