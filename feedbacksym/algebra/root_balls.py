"""Enclosures of the roots that are stated by their equation."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import combinations_with_replacement

from flint import acb, acb_mat, acb_poly, arb, arb_poly

from ..budget import checkpoint
from .balls import NAN, TIE_BITS, Ball, balanced
from .precision import working, working_bits

_FARTHEST = 2**24  # bits; the sizes between which a bound on a root is sought
_MOST_STEPS = 3000
_EXTRA_ORDERS = 8  # of a Taylor polynomial, beyond those that cancel


def _sum(*terms: arb) -> arb:
    return working(reduce, operator.add, terms)


def _times(*factors: arb) -> arb:
    return working(reduce, operator.mul, factors)


def _minus(left: arb, right: arb) -> arb:
    return working(operator.sub, left, right)


def _over(top: arb, bottom: arb) -> arb:
    return working(operator.truediv, top, bottom)


def _two_to(exponent: int) -> arb:
    return arb((1, exponent))


def _decay(root: arb, delay: arb) -> arb:
    return working(_times(root, delay, -1).exp)


class _Growth:
    """G(r) = Σ p(r) e^{-rτ} / q(r), whose rightmost root is real."""

    def __init__(self, rows: list[tuple[arb, list[arb]]], divisor: list[arb]) -> None:
        self._rows = [(delay, working(arb_poly, row)) for delay, row in rows]
        self._slopes = [(t, _minus(working(p.derivative), _times(p, t))) for t, p in self._rows]
        self._divisor, self._degree = working(arb_poly, divisor), len(rows[0][1]) - 1
        self._sizes = [(t, working(arb_poly, list(map(arb.abs_upper, row)))) for t, row in rows]
        self.longest = max(delay.abs_upper() for delay, _ in rows)

    @staticmethod
    def _at(rows: list[tuple[arb, arb_poly]], r: arb) -> arb:
        return _sum(*(_times(working(p, r), _decay(r, delay)) for delay, p in rows))

    def bound(self) -> arb | None:
        """A power of two from which on the leading term outweighs all others."""

        def leads(exponent: int) -> bool:
            return bool(
                self._at(self._sizes, _two_to(exponent)) < _two_to(exponent * self._degree + 1)
            )

        low, high = -_FARTHEST, _FARTHEST
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if leads(middle) else (middle, high)
        return _two_to(high) if high < _FARTHEST else None

    def pull(self, r: arb) -> arb:
        """Σ Re 1/(r - root) over all complex roots, by Hadamard's product.

        Right of them all, each term is positive, so the nearest real root is at least 1/pull away.
        """
        numerator = _over(self._at(self._slopes, r), self._at(self._rows, r))
        divisor = _over(working(working(self._divisor.derivative), r), working(self._divisor, r))
        return _sum(_minus(numerator, divisor), _over(self.longest, 2))

    def _series(self, r: arb, length: int) -> list[arb]:
        terms, moved = [], working(arb_poly, [r, 1])
        for delay, p in self._rows:
            decay = [_decay(r, delay)]
            for k in range(1, length):
                decay.append(_over(_times(decay[-1], delay), -k))
            terms.append(_times(working(p, moved), working(arb_poly, decay)))
        total = _sum(*terms)
        return [total[k] for k in range(length)]

    def is_clear(self, top: arb, reach: arb) -> bool:
        """Whether the numerator has no root from top - reach to top, by Taylor's theorem."""
        span = working(top.union, low := _minus(top, reach))
        sizes = [_times(working(p, span).abs_upper(), _decay(low, t)) for t, p in self._rows[1:]]
        # Over many delays no series converges, but the first term may outweigh the others.
        if _sum(arb(0), *sizes) < working(self._rows[0][1], span).abs_lower():
            return True
        half, order = _over(reach, 2), self._degree + _EXTRA_ORDERS
        centre = _minus(top, half)
        value, *later = self._series(centre, order)
        remainder = self._series(span, order + 1)[-1]
        change = working(arb_poly, [0, *map(arb.abs_upper, (*later, remainder))])
        return bool(working(change, half) < value.abs_lower())


def largest_root(rows: Sequence[tuple[Ball, Sequence[Ball]]], divisor: Sequence[Ball]) -> Ball:
    """Of Σ p(r) e^{-rτ} / q(r), which must have no poles, and no root further right.

    It comes down from a bound in steps that cannot pass a root, and so never takes a root of q for
    one. Near the root they are Newton's.
    """
    given = [*divisor, *(x for delay, row in rows for x in (delay, *row))]
    if not all(x.is_finite() and x.imag.contains(0) for x in given):
        return NAN
    reals = [(delay.real, [c.real for c in row]) for delay, row in rows]
    growth = _Growth(reals, [c.real for c in divisor])
    if (top := growth.bound()) is None:
        return NAN
    bits, reach = working_bits(), arb(0)
    step, least = top, _times(top, _two_to(-2 * bits))
    for _ in range(_MOST_STEPS + bits):
        checkpoint()
        if not (pull := growth.pull(top)) > 0:
            break
        step = working(_over(1, pull).lower)
        # A long delay keeps those steps short, however far the root is.
        if _times(step, growth.longest) > 0.5:
            reach = max(reach, _times(step, 2).mid())
            is_clear = growth.is_clear(top, reach)
            step, reach = reach if is_clear else step, _times(reach, 2 if is_clear else 0.25).mid()
        last, top = top, working(_minus(top, step).upper)
        if not (top < last and step > least):
            break
    finest = max(_times(top.abs_upper(), _two_to(-bits)).mid(), least)
    for spare in range(2, 3 * bits, 3):
        checkpoint()
        low = _minus(top, _times(finest, _two_to(spare))).mid()
        if growth.pull(low) < 0:
            return acb(working(top.union, low))
    return NAN


def _groups(balls: list[Ball], meet: Callable[[Ball, Ball], bool]) -> list[list[Ball]]:
    """The balls that meet each other, directly or through others."""
    groups: list[list[Ball]] = []
    for ball in balls:
        joined = [any(meet(ball, other) for other in group) for group in groups]
        merged = [other for group, is_in in zip(groups, joined) if is_in for other in group]
        groups = [group for group, is_in in zip(groups, joined) if not is_in] + [[*merged, ball]]
    return groups


def _hull(balls: list[Ball]) -> Ball:
    return working(reduce, acb.union, balls)


def _disks(poly: acb_poly, centres: list[Ball]) -> Iterator[Ball]:
    """Each group of k that meet holds k roots (B. T. Smith, 1970)."""
    for centre in centres:
        gaps = (_minus(centre, other) for other in centres if other is not centre)
        radius = _times(_over(working(poly, centre), _times(*gaps)), len(centres)).abs_upper()
        error = working(arb, 0, radius)
        yield _sum(centre, acb(error, error))


def _clustered(lower: list[Ball]) -> list[Ball]:
    """Roots of order one, where some may be equal. Those that cannot be told apart share a ball."""
    degree, bits, poly = len(lower), working_bits(), working(acb_poly, [*lower, 1])
    companion = acb_mat(degree, degree)
    for row in range(degree):
        companion[row, degree - 1] = _times(lower[row], -1).mid()
        if row:
            companion[row, row - 1] = 1
    guesses = working(companion.eig, algorithm="approx", maxiter=100 * bits)
    for multiplicity in range(1, degree + 1):
        checkpoint()
        # So many equal roots are known only this well, and their guesses must be as far apart.
        spread = _two_to(-(bits * 7 // 8 // multiplicity))
        turns = (acb(math.cos(k), math.sin(k)) for k in range(degree))
        disks = list(
            _disks(poly, [_sum(x, _times(t, spread)).mid() for x, t in zip(guesses, turns)])
        )
        if all(disk.is_finite() and disk.rad() < _times(spread, 4**degree) for disk in disks):
            return [
                hull
                for group in _groups(disks, acb.overlaps)
                for hull in [_hull(group)] * len(group)
            ]
    return [NAN] * degree


def _roots(lower: list[Ball]) -> list[Ball]:
    bits = working_bits()
    try:
        poly = working(acb_poly, [*lower, 1])
        return working(poly.roots, tol=_two_to(-bits * 3 // 4), maxprec=2 * bits)
    except ValueError:
        return _clustered(lower)


def ordered_roots(coefficients: list[Ball]) -> list[Ball]:
    """Of a monic polynomial, by real part and then imaginary part. Where the order is still open,
    one ball holds all the candidates."""
    if not all(c.is_finite() for c in coefficients):
        return [NAN] * len(coefficients)
    lower, unit = balanced(coefficients)
    roots = _roots(lower)
    if not all(root.is_finite() for root in roots):
        return [NAN] * len(lower)
    is_real, is_settled = all(c.imag.is_zero() for c in lower), working_bits() >= TIE_BITS
    ordered: list[Ball] = []
    columns = _groups(roots, lambda one, other: one.real.overlaps(other.real))
    for column in sorted(columns, key=lambda balls: balls[0].real.mid()):
        column.sort(key=lambda root: root.imag.mid())
        on_axis = [root.imag.contains(0) for root in column]
        # The mirror image of a root has its real part, and so is in the same column.
        if is_settled or len(column) == 1 or (is_real and on_axis == [False, False]):
            are_real = (flag and (is_real or is_settled) for flag in on_axis)
            ordered += (acb(root.real) if flag else root for root, flag in zip(column, are_real))
        else:
            ordered += [_hull(column)] * len(column)
    return [_times(root, unit) for root in ordered]


def abscissa(coefficients: list[Ball]) -> Ball:
    """The largest real part of a root of a monic polynomial, also where roots meet."""
    if not all(c.is_finite() for c in coefficients):
        return NAN
    lower, unit = balanced(coefficients)
    largest = working(reduce, arb.max, [root.real for root in _roots(lower)])
    return working(operator.mul, largest, unit)


def have_ties(coefficients: list[Ball]) -> bool:
    """Whether two pairs of a monic polynomial's roots have the same sum. Then two roots are equal,
    or may share their real part without being each other's mirror image."""
    roots = _roots(balanced(coefficients)[0])
    sums = [_sum(*pair) for pair in combinations_with_replacement(roots, 2)]
    return len(_groups(sums, acb.overlaps)) < len(sums)
