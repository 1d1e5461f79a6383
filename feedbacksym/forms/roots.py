"""Closed-form zeros of a rational function of x, √x, e^{kx} or cos kx and sin kx.

Each factor is brought to a polynomial in one unknown, by squaring a root away or by cot(kx/2).
Unlike ``sympy.solve``, this gives each zero's conditions and says whether any was missed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from ..algebra.evaluation import evaluate
from ..algebra.field import Frac
from ..algebra.functions import FunctionField
from ..algebra.nodes import differentiate, is_plainly_positive, is_root, postorder, substitute
from ..algebra.polynomials import Poly, factor
from ..algebra.series import varying_parts
from ..algebra.signs import Signs
from .shorten import double_angles, operation_count, over_roots, shorten

_LONGEST_COEFFICIENT = 120  # terms; a longer one goes on under a name


@dataclass(frozen=True)
class Candidate:
    value: sp.Expr
    conditions: tuple[sp.Basic, ...] = ()
    interior: bool = True


@dataclass
class Zeros:
    """``complete`` says that there is no other real zero; a periodic family never is."""

    candidates: list[Candidate]
    complete: bool


class _Unsolved(Exception):
    """This factor's zeros have no closed form."""


def _sign(field: FunctionField, poly: Poly) -> int:
    return Signs(field=field, real_roots=True).known(field.polynomial(poly)) or 0


def positive(field: FunctionField, value: Frac, strict: bool = True) -> sp.Basic:
    """The condition value > 0, given that its roots are real."""
    return Signs(field=field, real_roots=True).condition(value, strict)


def _candidate(field: FunctionField, value: Frac, symbol: sp.Symbol, *needs: sp.Basic) -> Candidate:
    tree = shorten(field, value)
    conditions = list(needs)
    for node in postorder(tree):
        rooted = node.is_Pow and not node.exp.is_Integer
        if (rooted or isinstance(node, sp.log)) and not is_plainly_positive(node.args[0]):
            conditions.append(positive(field, field(node.args[0])))
    if symbol.is_nonnegative or symbol.is_nonpositive:
        conditions.append(positive(field, value if symbol.is_nonnegative else -value, False))
    if symbol.is_integer and not tree.is_integer:
        conditions.append(sp.Eq(sp.floor(tree), tree))
    return Candidate(tree, tuple(c for c in dict.fromkeys(conditions) if c is not sp.true))


def zeros(field: FunctionField, value: Frac, symbol: sp.Symbol) -> Zeros:
    """The real zeros of those factors of the numerator that can be solved."""
    found, complete = [], True
    top = double_angles(field, field.polynomial(value.num))
    for poly in _factors(field, over_roots(field, top.num, top.generators()), symbol):
        part = field.polynomial(poly)
        meanings = varying_parts(part, symbol)
        try:
            roots = list(_solve(field, part, symbol))
        except _Unsolved:
            complete = complete and bool(_sign(field, poly))
            continue
        complete = complete and not any(isinstance(x, (sp.cos, sp.sin)) for x in meanings)
        real = ((root, needs) for root, needs in roots if not root.parts()[1])
        found += [_candidate(field, root, symbol, *needs) for root, needs in real]
    return Zeros([c for c in dict.fromkeys(found) if sp.false not in c.conditions], complete)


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
    radicals = [i for i in moving if is_root(field.generators[i]) and i in field.squares]
    if not moving:
        return
    if meanings == [symbol]:
        yield from ((root, ()) for root in _polynomial_roots(field, value.coefficients(moving[0])))
    elif len(radicals) == 1 and set(meanings) <= {symbol, field.generators[radicals[0]]}:
        yield from _solve_radical(field, value, symbol, radicals[0])
    elif len(moving) > 1 and all(isinstance(meaning, sp.exp) for meaning in meanings):
        yield from _solve_two_exponentials(field, value, symbol, moving)
    elif all(index in field.arguments for index in moving):
        yield from _solve_transcendental(field, value, symbol, moving)
    else:
        raise _Unsolved


def _solve_radical(field: FunctionField, value: Frac, symbol: sp.Symbol, root: int) -> _Solutions:
    """a + b√R = 0 where a² = b²R, if a and b have opposite signs and R is not negative."""
    even, odd = value.coefficients(root)
    square = field.polynomial(field.squares[root])
    for poly, _ in factor((even * even - odd * odd * square).num)[1]:
        for found, _ in _solve(field, field.polynomial(poly), symbol):
            place = {symbol: field.expr(found)}
            there = (field(substitute(field.expr(x), place)) for x in (-even * odd, square))
            yield found, tuple(positive(field, x, strict=False) for x in there)


def _solve_two_exponentials(
    field: FunctionField, value: Frac, symbol: sp.Symbol, moving: list[int]
) -> _Solutions:
    """a e^{px} + b e^{qx} = 0 is linear in e^{(p - q)x}."""
    parts = field.nester.collect(value.num, moving)
    if len(parts) != 2:
        raise _Unsolved
    powers = {i: field.degree(parts[0], i) - field.degree(parts[1], i) for i in moving}
    exponent = field.total(field.arguments[i] * power for i, power in powers.items())
    first, second = (field.compose(part, dict.fromkeys(moving, field.one)) for part in parts)
    yield from _solve_exponential(field, exponent, -second / first, symbol)


def _solve_exponential(
    field: FunctionField, exponent: Frac, level: Frac, symbol: sp.Symbol
) -> _Solutions:
    """e^exponent = level."""
    if (need := positive(field, level)) is not sp.false and not level.parts()[1]:
        logarithm = min(
            sp.log(field.expr(level)), -sp.log(field.expr(1 / level)), key=operation_count
        )
        gap = field.polynomial((exponent - field(logarithm)).num)
        for root, needs in _solve(field, gap, symbol):
            yield root, (need, *needs)


def _solve_transcendental(
    field: FunctionField, value: Frac, symbol: sp.Symbol, moving: list[int]
) -> _Solutions:
    argument, kinds = field.arguments[moving[0]], {field.generators[i].func for i in moving}
    if any(field.arguments[index] - argument for index in moving):
        raise _Unsolved
    if kinds == {sp.exp}:
        for level in _polynomial_roots(field, value.coefficients(moving[0])):
            yield from _solve_exponential(field, argument, level, symbol)
        return
    if kinds <= {sp.cosh, sp.sinh}:
        growth = field.exp(argument)
        signs = {i: 1 if field.generators[i].func is sp.cosh else -1 for i in moving}
        images = {i: (growth + sign / growth) / 2 for i, sign in signs.items()}
        for poly in _factors(field, field.compose(value.num, images).num, symbol):
            yield from _solve(field, field.polynomial(poly), symbol)
        return
    slope = field(differentiate(field.expr(argument), symbol))
    if not kinds <= {sp.cos, sp.sin} or varying_parts(slope, symbol):
        raise _Unsolved
    offset, turn = argument - slope * field(symbol), field(2 * sp.pi)
    cosine = moving[0] - (field.generators[moving[0]].func is sp.sin)
    for angle, needs in _angles(field, value, cosine):
        phase = angle - offset
        if offset:
            # Start counting turns from the one that holds 0.
            phase -= turn * field(_floor(field.expr(phase / turn)))
        yield from (((phase + turn * count) / slope, needs) for count in (0, 1, -1))


def _floor(tree: sp.Expr) -> sp.Expr:
    node = sp.floor(tree, evaluate=False)
    return node if tree.free_symbols else sp.Integer(int(evaluate(node, {}, 60)))


def _polynomial_roots(field: FunctionField, coefficients: list[Frac]) -> list[Frac]:
    degree = len(coefficients) - 1
    coefficients = [field.bundle(c, _LONGEST_COEFFICIENT) for c in coefficients]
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
        # The degree is odd, so the real root has the sign of the radicand.
        radicand = -coefficients[0] / coefficients[-1]
        written, known = field.expr(radicand), _sign(field, radicand.num * radicand.den)
        size, sign = (written * known, known) if known else (sp.Abs(written), sp.sign(written))
        return [field(sign * size ** sp.Rational(1, degree))]
    raise _Unsolved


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
            sign = _sign(field, coefficients[1].num) or 1
            yield _direction(field, coefficients[1] * sign, -coefficients[0] * sign) * 2, ()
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
    angle = sp.atan2(field.expr(sine), field.expr(cosine))
    return field.generator(angle) if angle.func is sp.atan2 else field(angle)
