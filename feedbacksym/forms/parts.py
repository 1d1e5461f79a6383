"""The real and imaginary parts of a formula, with its shared parts still shared.

A square root whose radicand may have either sign is first treated as real. That is right if both
parts come out even in the root, as cos(t√x) and sin(t√x)/√x are, since conjugation can only flip
its sign. Whatever cannot be shown to be real stays inside ``re`` and ``im``.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import TypeAlias

import sympy as sp

from ..algebra.expanded import Coefficients, Expanded
from ..algebra.functions import RATIOS, FunctionField
from ..algebra.nodes import (
    ALWAYS_REAL,
    STAIRS,
    Compound,
    ModeSum,
    Named,
    Pending,
    is_plainly_positive,
    is_root,
    operands,
    postorder,
    power,
    product,
    size,
    substitute,
    unlaid,
)
from ..algebra.polynomials import coefficients
from ..algebra.signs import Signs, negation
from ..budget import checkpoint
from ..errors import NoClosedFormError
from .shorten import cases

Pair: TypeAlias = tuple[sp.Expr, sp.Expr]
_ZERO, _ONE = sp.S.Zero, sp.S.One
_LARGEST_SIGNED = 400  # nodes
_SINGLE_VALUED = (sp.exp, sp.cos, sp.sin, sp.cosh, sp.sinh, *RATIOS)
_REAL_OF_REAL = (
    *(sp.atan, sp.atan2, sp.acot, sp.asinh, sp.erf, sp.erfc, sp.erfi, sp.sinc, sp.gamma, ModeSum),
    *(sp.Heaviside, sp.sign, sp.Max, sp.Min, sp.DiracDelta, sp.KroneckerDelta, *STAIRS),
)


def split(tree: sp.Expr, conditions: Sequence[sp.Basic] = ()) -> Pair:
    """(real, imaginary), both real wherever the conditions hold. They are not tidied.

    A formula that is plainly real comes back as it is, with 0.
    """
    return _Splitter(conditions).parts(tree)


def mirrored(tree: sp.Expr, conditions: Sequence[sp.Basic] = ()) -> sp.Expr | None:
    """The conjugate as the same formula with -i for i, if nothing else in it is complex."""
    unit = sp.Dummy("i", real=True)
    if split(substitute(tree, {sp.I: unit}, _is_leaf), conditions)[1] != 0:
        return None
    return substitute(tree, {sp.I: -sp.I}, _is_leaf)


def _unsplit(node: sp.Expr) -> Pair:
    return sp.re(node, evaluate=False), sp.im(node, evaluate=False)


def _sum(*pairs: Pair) -> Pair:
    return sp.Add(*(x for x, _ in pairs)), sp.Add(*(y for _, y in pairs))


def _times(first: Pair, second: Pair) -> Pair:
    (a, b), (c, d) = first, second
    return product(a, c) + product(-_ONE, b, d), product(a, d) + product(b, c)


def _raised(base: Pair, exponent: int) -> Pair:
    a, b = base
    if exponent < 0 and a == 0:
        return _raised((a, product(-_ONE, power(b, -1))), -exponent)
    if exponent < 0:
        scale = power(power(a, 2) + power(b, 2), exponent)
        return _times(_raised((a, product(-_ONE, b)), -exponent), (scale, _ZERO))
    if exponent < 2:
        return base if exponent else (_ONE, _ZERO)
    half = _raised(base, exponent // 2)
    return _times(_times(half, half), _raised(base, exponent % 2))


def _elementary(kind: type | None, a: sp.Expr, b: sp.Expr) -> Pair:
    """The function at a + ib."""
    if kind is None:
        return _ONE, _ZERO
    if kind in RATIOS:
        top, bottom = (_elementary(part, a, b) for part in RATIOS[kind])
        return _times(top, _raised(bottom, -1))
    if kind is sp.exp:
        return _times((sp.exp(a), _ZERO), (sp.cos(b), sp.sin(b)))
    slope = {sp.cos: -sp.sin(a), sp.sin: sp.cos(a), sp.cosh: sp.sinh(a), sp.sinh: sp.cosh(a)}[kind]
    even, odd = (sp.cosh, sp.sinh) if kind in (sp.cos, sp.sin) else (sp.cos, sp.sin)
    return product(kind(a), even(b)), product(slope, odd(b))


def _is_leaf(node: sp.Basic) -> bool:
    """Whether conjugation may do more to it than conjugate its operands."""
    if isinstance(node, (Named, Expanded, *_SINGLE_VALUED)):
        return isinstance(node, Compound)
    return not (node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer))


class _Splitter:
    def __init__(self, conditions: Sequence[sp.Basic]) -> None:
        self._conditions = tuple(conditions)
        self._formal: dict[sp.Basic, Pair] = {}
        self._open_roots: set[sp.Basic] = set()

    @cached_property
    def _signs(self) -> Signs:
        return Signs(self._conditions)

    def _sign(self, real: sp.Expr) -> int | None:
        if is_plainly_positive(real):
            return 1
        return self._signs.known(self._signs.field(real)) if size(real) < _LARGEST_SIGNED else None

    def parts(self, tree: sp.Expr) -> Pair:
        nodes = [x for x in postorder(tree, _is_leaf, operands) if not isinstance(x, Coefficients)]
        for node in nodes:
            if node not in self._formal:
                checkpoint()
                self._formal[node] = self._leaf(node) if _is_leaf(node) else self._combined(node)
        pair, roots = self._formal[tree], [x for x in nodes if x in self._open_roots]
        for radicand in dict.fromkeys(root.base for root in roots):
            flip = {root: -root for root in roots if root.base == radicand}
            if not all(is_even(part, flip) for part in pair):
                return _unsplit(tree)
        return pair

    def _combined(self, node: sp.Expr) -> Pair:
        below = [x for x in operands(node) if not isinstance(x, Coefficients)]
        pairs = [self._formal[x] for x in below]
        if all(pair == (x, 0) for x, pair in zip(below, pairs)):
            return node, _ZERO
        if node.is_Add:
            return _sum(*pairs)
        if node.is_Mul:
            # Real factors stay outside the brackets.
            return reduce(_times, sorted(pairs, key=lambda pair: pair[1] == 0))
        if node.is_Pow:
            return _raised(pairs[0], int(node.exp))
        if isinstance(node, Named):
            return self._named(node, pairs[0], 0), self._named(node, pairs[0], 1)
        if isinstance(node, Expanded):
            return self._polynomial(node)
        return _elementary(node.func, *pairs[0])

    def _named(self, node: Named, pair: Pair, index: int) -> sp.Expr:
        """A name for one part, which waits for its layout if the whole does."""
        if pair[index].is_Atom or not any(
            isinstance(x, Expanded) for x in postorder(pair[index], lambda x: isinstance(x, Named))
        ):
            return Named(pair[index])

        def laid_out() -> sp.Expr:
            self.parts(node.value)
            return self._formal[node.value][index]

        return (Pending if isinstance(node, Pending) else Named).deferred(pair[index], laid_out)

    def _polynomial(self, node: sp.Expr) -> Pair:
        """By Horner's rule in each variable that is complex."""
        if isinstance(node, Expanded):
            poly = node.table.poly
            for slot, variable in zip(node.table.slots, node.args[1:]):
                if (point := self._formal[variable]) != (variable, 0):
                    total = (_ZERO, _ZERO)
                    for part in reversed(coefficients(poly, poly.context().gen(slot))):
                        checkpoint()
                        total = _sum(_times(total, point), self._polynomial(node.with_poly(part)))
                    return total
        return node, _ZERO

    def _leaf(self, node: sp.Expr) -> Pair:
        if node is sp.I:
            return _ZERO, _ONE
        if isinstance(node, ALWAYS_REAL) or (node.is_Atom and node.is_extended_real):
            return node, _ZERO
        if isinstance(node, sp.Piecewise):
            return self._cases(node)
        if isinstance(node, sp.Integral):
            variable = node.variables[0]
            integrand = substitute(node.function, {variable: sp.Dummy(real=True)})
            is_real = all(self.parts(x)[1] == 0 for x in (integrand, *node.limits[0][1:]))
            return (node, _ZERO) if is_real else _unsplit(node)
        if node.is_Atom or not (node.is_Pow or node.is_Function):
            return _unsplit(node)
        (a, b), *others = map(self.parts, node.args)
        if isinstance(node, sp.conjugate):
            return a, product(-_ONE, b)
        if b != 0 or any(y != 0 for _, y in others):
            return _unsplit(node)
        if is_root(node):
            if (sign := self._sign(a)) == -1:
                return _ZERO, product(sp.I ** (node.exp.p - 1), power(-a, node.exp))
            self._open_roots |= {node} if sign is None else set()
            return node, _ZERO
        if node.is_Pow or isinstance(node, sp.log):
            is_real = self._sign(a) == 1
        elif isinstance(node, (sp.acos, sp.asin, sp.atanh)):
            is_real = self._sign(1 - power(a, 2)) == 1
        else:
            is_real = isinstance(node, _REAL_OF_REAL)
        return (node, _ZERO) if is_real else _unsplit(node)

    def _cases(self, node: sp.Piecewise) -> Pair:
        known, pairs = list(self._conditions), []
        for value, test in node.args:
            pairs.append(split(value, [*known, test]))
            known.append(negation(test))
        if all(pair == (value, 0) for pair, (value, _) in zip(pairs, node.args)):
            return node, _ZERO
        tests = [test for _, test in node.args]
        real, imaginary = (cases(list(zip(values, tests))) for values in zip(*pairs))
        return real, imaginary


def is_even(part: sp.Expr, flip: dict[sp.Basic, sp.Expr]) -> bool:
    """Whether it stays the same when the powers of one root, ``flip``, change their sign."""
    plain = unlaid(part)
    try:
        return FunctionField().is_zero_at_witness(plain - substitute(plain, flip, _is_leaf))
    except NoClosedFormError:
        return False
