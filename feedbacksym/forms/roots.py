"""Closed-form zeros of a rational function of x, √x, e^{kx} or cos kx and sin kx."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from ..algebra.field import Frac
from ..algebra.functions import FunctionField
from ..algebra.nodes import is_root, postorder
from ..algebra.polynomials import Poly, factor
from .shorten import double_angles, over_roots, shorten

_LONGEST_COEFFICIENT = 120  # terms; a longer one goes on under a name


@dataclass(frozen=True)
class Candidate:
    value: sp.Expr
    conditions: tuple[sp.Basic, ...] = ()
    interior: bool = True


def _sign(field: FunctionField, poly: Poly) -> int:
    """Like ``field.sign``, given that roots and arccosines are real."""
    used = [field.generators[index] for index in field.used(poly)]
    if len(poly) == 1 and all(
        is_root(g) or isinstance(g, (sp.acos, sp.exp)) or g.is_nonnegative for g in used
    ):
        return 1 if poly.leading_coefficient() > 0 else -1
    return field.sign(poly)


def positive(field: FunctionField, value: Frac, strict: bool = True) -> sp.Basic:
    """The condition value > 0, without the factors whose sign is known."""
    if not value:
        return sp.false if strict else sp.true
    rest = field.one
    for poly in (value.num, value.den):
        number, factors = factor(poly)
        rest *= 1 if number > 0 else -1
        for part, power in factors:
            rest *= (_sign(field, part) or field.polynomial(part)) if power % 2 else 1
    relation = sp.Lt if strict else sp.Le
    if rest.rational is not None:
        return relation(0, rest.rational)
    if len(rest) > 2 and len(written := sp.Add.make_args(field.expr(rest))) == 2:
        losses, gains = sp.sift(written, lambda term: term.could_extract_minus_sign(), binary=True)
        return relation(-sp.Add(*losses), sp.Add(*gains), evaluate=False)
    if len(rest) > 8:
        return relation(0, field.expr(rest), evaluate=False)
    gains = field.context.from_dict({m: c for m, c in rest.num.terms() if c > 0})
    sides = (field.expr(field.polynomial(poly)) for poly in (gains - rest.num, gains))
    return relation(*sides, evaluate=False)


def _candidate(field: FunctionField, value: Frac, symbol: sp.Symbol, *needs: sp.Basic) -> Candidate:
    tree = shorten(field, value)
    conditions = list(needs)
    for node in postorder(tree):
        if (is_root(node) or isinstance(node, sp.log)) and not node.args[0].is_nonnegative:
            conditions.append(positive(field, field(node.args[0])))
    if symbol.is_nonnegative or symbol.is_nonpositive:
        conditions.append(positive(field, value if symbol.is_nonnegative else -value, False))
    return Candidate(tree, tuple(c for c in dict.fromkeys(conditions) if c is not sp.true))


def zeros(field: FunctionField, value: Frac, symbol: sp.Symbol) -> list[Candidate]:
    """Zeros of those factors of the numerator that can be solved."""
    found = []
    top = double_angles(field, field.polynomial(value.num))
    for poly in _factors(field, over_roots(field, top.num, top.generators()), symbol):
        for root, needs in _solve(field, field.polynomial(poly), symbol):
            if not root.parts()[1]:
                found.append(_candidate(field, root, symbol, *needs))
    return [c for c in dict.fromkeys(found) if sp.false not in c.conditions]


def _factors(field: FunctionField, poly: Poly, unknown: sp.Symbol) -> Iterator[Poly]:
    """The factors, also those that need ω² = 16λ² - γ² to show: λ² is traded for ω² first."""
    for part, _ in factor(poly)[1]:
        for index in field.used(part):
            if is_root(root := field.generators[index]) and unknown not in root.free_symbols:
                part = _freed(field, part, index)
        yield from (piece for piece, _ in factor(part)[1])


def _freed(field: FunctionField, poly: Poly, root: int) -> Poly:
    """A multiple of the polynomial without one of the symbols under the root, if that can be
    had."""
    for index in field.used(field.squares[root]):
        constant, *middle, lead = field.split(field.squares[root], index)
        stride, coefficients = len(middle) + 1, field.split(poly, index)
        between = [*middle, *(c for k, c in enumerate(coefficients) if k % stride)]
        if len(coefficients) > 1 and all(c.is_zero() for c in between):
            kept, power = coefficients[::stride], field.variable(root) ** 2 - constant
            return sum(c * power**k * lead ** (len(kept) - 1 - k) for k, c in enumerate(kept))
    return poly


_Solutions = Iterator[tuple[Frac, tuple[sp.Basic, ...]]]


def _solve(field: FunctionField, value: Frac, symbol: sp.Symbol) -> _Solutions:
    moving = [i for i in value.generators() if symbol in field.generators[i].free_symbols]
    meanings = [field.generators[index] for index in moving]
    if not moving:
        return
    if meanings == [symbol]:
        yield from ((root, ()) for root in _polynomial_roots(field, value.coefficients(moving[0])))
    elif len(radicals := [i for i in moving if is_root(field.generators[i])]) == 1 and set(
        meanings
    ) <= {symbol, field.generators[radicals[0]]}:
        even, odd = value.coefficients(radicals[0])
        norm = even * even - odd * odd * field.polynomial(field.squares[radicals[0]])
        branch = positive(field, -even * odd, strict=False)
        for poly, _ in factor(norm.num)[1]:
            for root, _ in _solve(field, field.polynomial(poly), symbol):
                yield root, (branch.xreplace({symbol: field.expr(root)}),)
    elif len(moving) > 1 and all(isinstance(meaning, sp.exp) for meaning in meanings):
        yield from _solve_two_exponentials(field, value, symbol, moving)
    elif all(index in field.arguments for index in moving):
        yield from _solve_transcendental(field, value, symbol, moving)


def _solve_two_exponentials(
    field: FunctionField, value: Frac, symbol: sp.Symbol, moving: list[int]
) -> _Solutions:
    """a e^{px} + b e^{qx} = 0 is linear in e^{(p - q)x}."""
    parts = field.nester.collect(value.num, moving)
    if len(parts) == 2:
        powers = {i: field.degree(parts[0], i) - field.degree(parts[1], i) for i in moving}
        merged = field.exp(field.total(field.arguments[i] * power for i, power in powers.items()))
        first, second = (field.compose(part, dict.fromkeys(moving, field.one)) for part in parts)
        if len(merged.generators()) == 1:
            yield from _solve(field, field.polynomial((first * merged + second).num), symbol)


def _solve_transcendental(
    field: FunctionField, value: Frac, symbol: sp.Symbol, moving: list[int]
) -> _Solutions:
    argument, x = field.arguments[moving[0]], field(symbol)
    slope = field(field.expr(argument).diff(symbol))
    if (
        any(field.arguments[i] - argument for i in moving)
        or symbol in field.expr(slope).free_symbols
    ):
        return
    offset = argument - slope * x
    kinds = {field.generators[index].func for index in moving}
    if kinds == {sp.exp}:
        for root in _polynomial_roots(field, value.coefficients(moving[0])):
            need = positive(field, root)
            if need is not sp.false and not root.parts()[1]:
                yield (field(sp.log(field.expr(root))) - offset) / slope, (need,)
    elif kinds <= {sp.cos, sp.sin}:
        cosine = moving[0] - (field.generators[moving[0]].func is sp.sin)
        for angle, needs in _angles(field, value, cosine):
            for turns in (0, 1, -1):
                yield (angle + field(2 * turns * sp.pi) - offset) / slope, needs


def _polynomial_roots(field: FunctionField, coefficients: list[Frac]) -> list[Frac]:
    degree, coefficients = (
        len(coefficients) - 1,
        [field.bundle(c, _LONGEST_COEFFICIENT) for c in coefficients],
    )
    if degree == 1:
        return [-coefficients[0] / coefficients[1]]
    if degree % 2 == 0 and not any(coefficients[1::2]):
        roots = [field.sqrt(square) for square in _polynomial_roots(field, coefficients[::2])]
        return [root * sign for root in roots for sign in (1, -1)]
    if degree == 2:
        constant, linear, square = coefficients
        spread = field.sqrt(linear * linear - constant * square * 4, either_sign=True)
        return [(spread * sign - linear) / (square * 2) for sign in (-1, 1)]
    if degree > 2 and not any(coefficients[1:-1]):
        return [field(field.expr(-coefficients[0] / coefficients[-1]) ** sp.Rational(1, degree))]
    return []


def _angles(field: FunctionField, value: Frac, cosine: int) -> _Solutions:
    """Zeros in one turn of a polynomial in cos y and sin y, through t = cot(y/2)."""
    cotangent = sp.Dummy("t")
    t = field(cotangent)
    if not field.compose(value.num, {cosine: field.one, cosine + 1: field.zero}):
        yield field.zero, ()
    circle = t * t + 1
    rational = field.compose(value.num, {cosine: (circle - 2) / circle, cosine + 1: t * 2 / circle})
    for poly in _factors(field, rational.num, cotangent):
        coefficients = field.polynomial(poly).coefficients(field.index[cotangent])
        coefficients = [field.bundle(c, _LONGEST_COEFFICIENT) for c in coefficients]
        if len(coefficients) == 2:
            sign = _sign(field, coefficients[1].num)
            yield (
                _direction(field, coefficients[1] * (sign or 1), -coefficients[0] * (sign or 1))
                * 2,
                (),
            )
        elif len(coefficients) == 3:
            # The factor is level + across·cos y + up·sin y.
            low, up, high = coefficients
            level, across = high + low, high - low
            if not level:
                yield from ((_direction(field, -across * s, up * s), ()) for s in (1, -1))
                continue
            radius = field.sqrt(up * up + across * across) if up else across
            need = positive(field, up * up + across * across - level * level, strict=False)
            if need is not sp.false:
                centre = _direction(field, up, across) if up else field.zero
                opening = field(sp.acos(field.expr(-level / radius)))
                yield from ((centre + opening * s, (need,)) for s in (1, -1))


def _direction(field: FunctionField, sine: Frac, cosine: Frac) -> Frac:
    """The angle of the vector (cosine, sine)."""
    if sine and cosine and _sign(field, sine.num) > 0:
        ratio = field.expr(cosine / field.sqrt(sine * sine + cosine * cosine))
        if not any(map(is_root, postorder(ratio))):
            return field(sp.acos(ratio))
    return (
        field.generator(angle)
        if (angle := sp.atan2(field.expr(sine), field.expr(cosine))).func is sp.atan2
        else field(angle)
    )
