"""The period of a formula in an angle, and the angle's principal range."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce

import sympy as sp

from ..algebra.evaluation import evaluate, sign_at
from ..algebra.field import Frac
from ..algebra.functions import FunctionField, TooLongError
from ..algebra.nodes import (
    declared_sign,
    differentiate,
    find,
    postorder,
    power,
    product,
    size,
    substitute,
)
from ..algebra.polynomials import gcd
from ..algebra.signs import Signs
from ..errors import NoClosedFormError
from .shorten import shorten, tidy

_WAVES = (sp.cos, sp.sin, sp.tan, sp.cot, sp.sec, sp.csc)
_MOST_HALVINGS = 3
_LARGEST_PROVED = 300  # nodes


@dataclass(frozen=True)
class Cycle:
    """The period is 2π/|rate|. The principal range is (-π, π]/|rate|, or for a symbol of one
    ``sign``, [0, 2π)/|rate| on that side."""

    rate: sp.Expr
    sign: int

    def _phase(self, angle: sp.Expr) -> sp.Expr:
        return product(sp.Integer(self.sign or 1), self.rate, angle)

    def holds(self, angle: sp.Expr, conditions: Sequence[sp.Basic]) -> bool:
        """Whether the angle is in the range, and no condition had to put it there."""
        if any(find(condition, sp.atan2, sp.floor) for condition in conditions):
            return False
        return self._is_inside(tidy(self._phase(angle)), conditions)

    def _is_inside(self, phase: sp.Expr, conditions: Sequence[sp.Basic]) -> bool:
        low, high = (sp.S.Zero, 2 * sp.pi) if self.sign else (-sp.pi, sp.pi)
        # An inverse angle may reach an end of its range, which only one of these ends allows.
        if isinstance(phase, sp.acos) or (isinstance(phase, sp.atan2) and not self.sign):
            return True
        closed, opened = (phase - low, high - phase)[:: 1 if self.sign else -1]
        if not phase.free_symbols:
            return sign_at(closed, {}) in (0, 1) and sign_at(opened, {}) == 1
        if size(phase) > _LARGEST_PROVED or find(phase, sp.atan2):
            return False
        signs = Signs(conditions, real_roots=True)
        field = signs.field
        # A known sign allows for zeros, so what can reach 0 or π must keep clear of the open end.
        touching = [
            *(x.args[0] for x in find(phase, sp.atan)),
            *(1 - x.args[0] ** 2 for x in find(phase, sp.acos, sp.asin)),
        ]
        if not touching or any(
            signs.unless_zero(field(x)) or find(x, sp.Function) for x in touching
        ):
            opened -= sp.Rational(1, 10)
        return all(signs.known(field(room)) == 1 for room in (closed, opened))

    def principal(self, angle: sp.Expr, conditions: Sequence[sp.Basic]) -> sp.Expr:
        """The same angle, moved into the range for all values of the parameters."""
        phase = tidy(self._phase(angle))
        ways = [self.rate.args[0], -self.rate.args[0]] if isinstance(self.rate, sp.Abs) else []
        signed = [tidy(replace(self, rate=rate)._phase(angle)) for rate in ways] or [phase]
        if all(self._is_inside(x, conditions) for x in signed):
            return _without_common_factor(angle, conditions)
        for stair in find(phase, sp.floor):
            blank = sp.Dummy()
            turns = tidy(differentiate(substitute(phase, {stair: blank}), blank) / (2 * sp.pi))
            phase = tidy(substitute(phase, {stair: sp.S.Zero})) if turns.is_Integer else phase
        moved = (tidy(phase + 2 * sp.pi * turns) for turns in _likely_turns(phase))
        inside = next((x for x in moved if self._is_inside(x, conditions)), None)
        if inside is None:
            field = FunctionField()
            cosine, sine = map(field.expr, field.angle(field(phase)))
            inside = sp.atan2(sine, -cosine if self.sign else cosine, evaluate=False)
            inside = _without_common_factor(inside, conditions)
            inside = sp.pi - inside if self.sign else inside
        return product(sp.Integer(self.sign or 1), inside, power(self.rate, -1))


def _likely_turns(phase: sp.Expr) -> list[int]:
    nearest = 0 if phase.free_symbols else -round(float(evaluate(phase / (2 * sp.pi), {})))
    return [nearest, nearest + 1, nearest - 1]


def _without_common_factor(angle: sp.Expr, conditions: Sequence[sp.Basic]) -> sp.Expr:
    """atan2(ky, kx) is atan2(y, x) for k > 0."""
    plainer = {}
    for node in find(angle, sp.atan2):
        with suppress(TooLongError):
            signs = Signs(conditions, real_roots=True, field=FunctionField(_LARGEST_PROVED))
            field = signs.field
            up, across = map(field, node.args)
            below = field.polynomial(up.den * across.den / gcd(up.den, across.den))
            scale = field.one
            for common in (field.polynomial(gcd(up.num, across.num)), 1 / below):
                scale *= common * sign if (sign := signs.known(common)) else 1
            sides = (shorten(field, side / scale) for side in (up, across))
            plainer[node] = sp.atan2(*sides, evaluate=False)
    return substitute(angle, plainer)


def cycle_of(tree: sp.Expr, symbol: sp.Symbol) -> Cycle | None:
    """If the symbol stands only in waves whose frequencies are multiples of one."""
    if symbol.is_integer or symbol in postorder(tree, lambda node: isinstance(node, _WAVES)):
        return None
    signs = Signs()
    field, slopes = signs.field, []
    for wave in (x for x in postorder(tree, lambda x: isinstance(x, _WAVES)) if x.func in _WAVES):
        if symbol in wave.args[0].free_symbols:
            slopes.append(field(differentiate(wave.args[0], symbol)))
    if (rate := _common_rate(slopes)) is None or symbol in field.expr(rate).free_symbols:
        return None
    if not (field.is_real(rate.num) and field.is_real(rate.den)):
        return None  # The waves may be hyperbolic.
    sign = signs.known(rate)
    speed = field.expr(rate * sign) if sign else sp.Abs(field.expr(rate))
    # Half angles come in pairs, and cos² has half the period of cos.
    with suppress(NoClosedFormError):
        for _ in range(_MOST_HALVINGS):
            later = substitute(tree, {symbol: symbol + sp.pi / field.expr(rate)})
            if not FunctionField().is_zero_at_witness(later - tree):
                break
            rate, speed = rate * 2, speed * 2
    return Cycle(speed, declared_sign(symbol))


def _common_rate(slopes: list[Frac]) -> Frac | None:
    if not slopes or not all(slopes):
        return None
    ratios = [(slope / slopes[0]).rational for slope in slopes]
    return None if None in ratios else slopes[0] * slopes[0].field.coerce(reduce(sp.gcd, ratios))
