"""Deciding whether a formula is the zero function, from its value at one generic point.

That is sound only for an analytic function on a connected domain, so the point is taken in a
larger space, in which every formula is one:

- A step, kink or case is a variable of its own, with a value unrelated to its argument.
- So is a root that is stated by its equation.
- A logarithm or inverse angle that may meet its branch cut is taken on a distant sheet.
- Where exponents are large, the real part of every one is divided by a common number. That keeps
  all identities among exponentials, and no term can hide behind the rounding of another.

A formula that vanishes there vanishes for all values. One that vanishes only through what a step
or a branch happens to be counts as nonzero.
"""

from __future__ import annotations

import operator
import random
from collections import Counter
from functools import reduce

import sympy as sp
from flint import acb, arb, fmpq

from ..errors import EvaluationError, NoClosedFormError
from .balls import Ball, Flows
from .enclosure import apply_node, ball
from .expanded import Table
from .nodes import ModeSum, Root, is_plainly_positive, operands, postorder
from .precision import at_precision, precision
from .switches import is_switch

_BITS = 1536
_BITS_IN_INTEGRALS = 320
_SURE_BITS = 112  # a ball about zero decides nothing unless it is this much smaller than its terms
_LARGEST_EXPONENT = 40
_EXPONENTIALS = (sp.exp, sp.cosh, sp.sinh, sp.tanh, sp.coth, sp.sech, sp.csch)
_SHEETED = (sp.log, sp.acos, sp.asin, sp.atan, sp.atan2, sp.acot, sp.asec, sp.acsc)
_SHEETED_IN_I = (sp.log, sp.acosh, sp.asinh, sp.atanh)
_call = at_precision(_BITS)


def times(*factors: Ball | int) -> Ball:
    return _call(reduce, operator.mul, factors)


def over(top: Ball, bottom: Ball) -> Ball:
    return _call(operator.truediv, top, bottom)


def raised(base: Ball, exponent: int) -> Ball:
    return _call(pow, base, exponent)


def terms_at(table: Table, bases: list[Ball]) -> list[Ball]:
    return table.values(bases, _call)


def plus(*terms: Ball) -> Ball:
    """The sum, which is exactly zero if the terms cancel."""
    value = _call(sum, terms, acb(0))
    if value.is_finite():
        if not value.contains(0):
            return value
        size = _call(sum, map(acb.abs_upper, terms), arb(0))
        if value.rad() <= times(size, raised(arb(2), -_SURE_BITS)).mid():
            return acb(0)
    raise NoClosedFormError(
        "cannot confirm whether a coefficient is zero: the model's numbers span too many "
        "orders of magnitude. Keep them as symbols, and substitute afterwards."
    )


class Witness:
    """The generic point. ``values`` holds each node's value there."""

    def __init__(self) -> None:
        self.values: dict[sp.Basic, Ball] = {}
        self._free: set[sp.Basic] = set()
        self._met: set[sp.Basic] = set()
        self._flows: Flows = {}
        self._names = Counter[str]()
        self._drawn: dict[sp.Basic, Ball] = {}
        self._damping = acb(1)

    def __call__(self, root: sp.Basic) -> Ball:
        while root not in self.values:
            self._walk(root)
        return self.values[root]

    def set_free(self, node: sp.Basic) -> None:
        """Treat a further node as a variable of its own."""
        self._free.add(node)
        if node in self.values:
            self.values, self._flows = {}, {}

    def meet(self, root: sp.Basic) -> None:
        """Evaluate the exponentials in a formula, which may change the values of all the others."""
        unmet = postorder(root, lambda node: node in self._met or self._is_leaf(node), operands)
        for node in list(unmet):
            if node not in self._met and isinstance(
                node, (*_EXPONENTIALS, sp.cos, sp.sin, ModeSum)
            ):
                self(node)
            self._met.add(node)

    def _is_variable(self, node: sp.Basic) -> bool:
        if isinstance(node, sp.Integral):
            return any(map(is_switch, postorder(node)))
        if node.is_Symbol or node in self._free or isinstance(node, Root):
            return True
        return bool(is_switch(node) and node.free_symbols)

    def _is_leaf(self, node: sp.Basic) -> bool:
        return node in self.values or isinstance(node, sp.Integral) or self._is_variable(node)

    def _walk(self, root: sp.Basic) -> None:
        """Fill in the values, or stop with none left if the damping had to change."""
        with precision(_BITS):
            for node in postorder(root, self._is_leaf, operands):
                if node in self.values:
                    continue
                if self._is_variable(node):
                    self.values[node] = self._draw(node)
                elif isinstance(node, sp.Integral):
                    with precision(_BITS_IN_INTEGRALS):
                        point = {symbol: self._draw(symbol) for symbol in node.free_symbols}
                        self.values[node] = ball(node, point)
                else:
                    arguments = [self.values[child] for child in operands(node)]
                    if self._outgrows(node, arguments):
                        return
                    self.values[node] = self._apply(node, arguments)

    def _draw(self, node: sp.Basic) -> Ball:
        if node not in self._drawn:
            name = f"{node.name}{node.is_Dummy}" if node.is_Symbol else "switch"
            seed, self._names[name] = name + "'" * self._names[name], self._names[name] + 1
            # Inside (0, 1), where efficiencies and occupations live.
            draw = random.Random(seed).randrange(2**59, 7 * 2**59)
            negative = node.is_Symbol and node.is_nonpositive
            self._drawn[node] = _call(acb, fmpq(-draw if negative else draw, 2**62))
        return self._drawn[node]

    def _outgrows(self, node: sp.Basic, arguments: list[Ball]) -> bool:
        if isinstance(node, _EXPONENTIALS):
            size = acb(arguments[0].real)
        elif isinstance(node, (sp.cos, sp.sin)):
            size = acb(arguments[0].imag)
        elif isinstance(node, ModeSum):
            lower = arguments[:2:-1]
            rates = (_call(c.abs_upper().root, k + 1).mid() for k, c in enumerate(lower) if c != 0)
            size = times(arguments[2], max(rates, default=arb(0)))
        else:
            return False
        if not size.is_finite() or not times(size, self._damping).abs_lower() > _LARGEST_EXPONENT:
            return False
        self._damping = over(acb(4), acb(size.abs_upper())).mid()
        self.values, self._flows = {}, {}
        return True

    def _apply(self, node: sp.Basic, arguments: list[Ball]) -> Ball:
        if not node.is_Function:
            return apply_node(node, arguments, self._flows)
        first = arguments[0]
        if isinstance(node, _EXPONENTIALS):
            arguments = [acb(times(first.real, self._damping.real), first.imag)]
        elif isinstance(node, (sp.cos, sp.sin)):
            arguments = [acb(first.real, times(first.imag, self._damping.real))]
        elif isinstance(node, ModeSum):
            arguments[2] = times(arguments[2], self._damping)
        elif isinstance(node, (sp.erf, sp.erfc)) and first.abs_upper() > 8:
            return self._draw(node)
        try:
            value = apply_node(node, arguments, self._flows)
        except EvaluationError:
            return self._draw(node)
        if isinstance(node, (*_SHEETED, *_SHEETED_IN_I)) and _may_change_sheet(node):
            # Whole multiples of 24π leave the sines of its halves and thirds as they are.
            turns = 24 * (1 + int(float(self._draw(node).real) * 64))
            unit = acb(0, turns) if isinstance(node, _SHEETED_IN_I) else acb(turns)
            value = _call(operator.add, value, times(unit, _call(acb.pi)))
        return value


def _may_change_sheet(node: sp.Function) -> bool:
    argument = node.args[0]
    if isinstance(node, sp.log) and is_plainly_positive(argument):
        return False
    return bool(node.free_symbols)
