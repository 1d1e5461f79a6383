"""Numbers with rigorous error bounds, as Arb's balls. Nothing here walks a formula."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import TypeAlias

import mpmath
import sympy as sp
from flint import acb, acb_mat, acb_poly, arb, fmpq

from ..budget import checkpoint
from ..watchdog import stoppable
from .precision import numbers, precision, working, working_bits

Ball: TypeAlias = acb
# What the sums over the roots of one polynomial share, or the roots themselves.
Flows: TypeAlias = dict[tuple[sp.Basic, ...], Sequence[acb_mat | acb]]
NAN = acb(arb("nan"), arb("nan"))
# Two sides that still cannot be told apart at this precision count as equal.
TIE_BITS = 2000
SPARE_BITS = 4096  # how far the precision may rise to get past a cancellation
_QUICK_EXPONENTIAL = 5e10  # rows³ × bits², which takes a fraction of a second


def rational_ball(value: sp.Rational) -> Ball:
    return working(acb, fmpq(value.p, value.q))


def number_ball(number: sp.Expr) -> Ball:
    """A constant by SymPy's ``evalf``, which says how many of its bits are right."""
    if number.is_Rational or number.is_Float:
        return rational_ball(sp.Rational(number))
    parts = sp.core.evalf.pure_complex(number.evalf(working_bits() // 3), or_real=True)
    if parts is None or not all(part.is_finite for part in parts):
        return NAN
    return working(acb, *(_widened(part) if part.is_Float else int(part) for part in parts))


def _widened(number: sp.Float) -> arb:
    negative, mantissa, exponent, length = map(int, number._mpf_)
    error = 1, exponent + length + 1 - number._prec
    return working(arb, (-mantissa if negative else mantissa, exponent), error)


def to_mpmath(value: Ball, real: bool = False) -> mpmath.mpf | mpmath.mpc:
    parts = [
        mpmath.libmp.from_man_exp(*map(int, part.mid().man_exp()))
        for part in (value.real, value.imag)
    ]
    return numbers().make_mpf(parts[0]) if real else numbers().make_mpc(tuple(parts))


def sign_of(value: Ball) -> int | None:
    """The sign of a real ball; None if it is complex, or too wide to tell."""
    if not value.is_finite() or not value.imag.contains(0):
        return None
    if value.real.contains(0):
        return 0 if value.real.is_zero() or working_bits() >= TIE_BITS else None
    return 1 if value.real > 0 else -1


def is_below(small: Ball, large: Ball, bits: int) -> bool:
    return bool(
        small.abs_upper() <= working(operator.mul, large.abs_lower(), working(pow, arb(2), -bits))
    )


def bits_for(digits: int) -> int:
    return math.ceil(digits * math.log2(10)) + 6


def tightening(enclose: Callable[[], Ball], bits: int, most: int) -> Iterator[tuple[int, Ball]]:
    """Enclosures at rising precision, until ``most`` bits are passed."""
    while True:
        checkpoint()
        with precision(bits):
            value = enclose()
        yield bits, value
        if bits > most:
            return
        bits *= 3


def refined(enclose: Callable[[], Ball], wanted: int, spare: int) -> Ball | None:
    """Raise the precision until ``wanted`` bits are certain; None if no finite ball is found."""
    last: tuple[int, Ball] | None = None
    for bits, value in tightening(enclose, wanted + 40, wanted + spare):
        if not value.is_finite():
            continue
        if value.rel_accuracy_bits() >= wanted:
            return value
        # A ball that closes in on zero as fast as the precision rises is zero, in any units.
        if last and bits > wanted + spare and value.contains(0):
            shrunk = working(operator.mul, value.rad(), working(pow, arb(2), (bits - last[0]) // 4))
            if shrunk < last[1].rad():
                return acb(0)
        last = bits, value
    return None


def rounded(value: Ball, bits: int) -> mpmath.mpf | mpmath.mpc:
    """The midpoint, real if the imaginary part is zero to this many bits."""
    with precision(bits):
        real = value.imag.contains(0) or is_below(acb(value.imag), value, bits)
        return to_mpmath(working(operator.pos, value.mid()), real=bool(real))


def balanced(coefficients: list[Ball]) -> tuple[list[Ball], Ball]:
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


def mode_sum(written: tuple[sp.Expr, ...], arguments: list[Ball], flows: Flows) -> Ball:
    """A ``ModeSum``, from its arguments as written and as balls.

    The residue sum is the top coefficient of r^j e^{rt} modulo p^m. That is an entry of the
    exponential of a companion matrix, which needs no roots, and so stays right where they meet.
    """
    if not all(x.is_finite() for x in arguments):
        return NAN
    if written[1:] not in flows:
        lower, unit = balanced(arguments[3:])
        monic = working(pow, working(acb_poly, [*lower, 1]), int(written[1])).coeffs()
        degree = len(monic) - 1
        companion = acb_mat(degree, degree)
        for row in range(degree):
            companion[row, degree - 1] = working(operator.neg, monic[row])
            if row:
                companion[row, row - 1] = 1
        exponent = working(reduce, operator.mul, [companion, unit, arguments[2]])
        column = acb_mat(degree, 1, _first_column_of_exp(exponent))
        flows[written[1:]] = companion, column, unit
    companion, column, unit = flows[written[1:]]
    power, top = int(written[0]), column.nrows() - 1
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
