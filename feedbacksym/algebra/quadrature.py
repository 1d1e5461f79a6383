"""Integrals with error bounds, by Gauss-Legendre rules on pieces where the integrand is analytic.

The bound comes from the integrand's size around each piece, not from comparing two grids, so a
narrow pulse cannot be missed. Arb's own integrator works like this too, but it calls back into
Python while the whole process has its precision, and it cannot be stopped.
"""

from __future__ import annotations

import heapq
import operator
from collections.abc import Callable
from functools import lru_cache, reduce
from itertools import count, pairwise

from flint import acb, arb

from ..budget import checkpoint
from ..errors import EvaluationError
from .precision import at_precision, working, working_bits

Integrand = Callable[[acb, bool], acb]  # with True, non-finite unless it is analytic on the ball
_MOST_PIECES = 3000
_FARTHEST = 160  # scales from 2 to minus this power upwards are looked at
_UNBOUNDED = arb("inf")


@lru_cache(maxsize=16)
def _rule(bits: int) -> list[tuple[arb, arb]]:
    # On the ellipse of radius 4, each further node gains four bits.
    degree = bits // 4 + 4
    return [at_precision(bits)(arb.legendre_p_root, degree, k, weight=True) for k in range(degree)]


def _product(*factors: acb | arb | int) -> acb:
    return working(reduce, operator.mul, factors)


def _shifted(centre: arb, half: arb, x: acb) -> acb:
    return working(operator.add, centre, _product(half, x))


def _piece(function: Integrand, low: arb, high: arb, enough: arb) -> acb:
    centre, half = (_product(working(op, high, low), 0.5) for op in (operator.add, operator.sub))
    rough = _product(function(_shifted(centre, half, acb(arb(0, 1))), False), half, 2)
    if rough.is_finite() and rough.rad() <= enough:
        return rough
    largest = function(_shifted(centre, half, acb(arb(0, 2.125), arb(0, 1.875))), True)
    if not largest.is_finite():
        return rough
    rule = _rule(working_bits())
    values = [_product(function(_shifted(centre, half, acb(x)), False), w) for x, w in rule]
    total = _product(working(reduce, operator.add, values), half)
    bound = _product(largest, half, 8, working(pow, arb(16), -len(rule))).abs_upper()
    slack = acb(arb(0, bound), 0 if total.imag.is_zero() else arb(0, bound))
    fine = working(operator.add, total, slack)
    return rough if rough.is_finite() and rough.rad() < fine.rad() else fine


def _outwards(function: Integrand, centre: arb, side: int) -> list[arb]:
    """Edges at powers of two, so that no unit is favoured, until the integrand has died out.

    That it does not come back further out is the one thing here that is taken on trust.
    """
    edges, peak, quiet = [], arb(0), 0
    negligible = working(pow, arb(2), -working_bits())
    for exponent in range(-_FARTHEST, _FARTHEST + 2 * working_bits()):
        distance = working(pow, arb(2), exponent)
        edge = working(operator.add, centre, _product(distance, side)).mid()
        size = _product(function(acb(edge), False), distance).abs_upper()
        quiet = quiet + 1 if size < _product(peak, negligible) else 0
        peak = size if size > peak else peak
        if quiet or exponent % 8 == 0:
            edges.append(edge)
        if quiet == 3:
            return edges
    if peak.is_zero():
        return edges
    raise EvaluationError("an integral to infinity does not converge at these values.")


def _edges(function: Integrand, low: arb, high: arb) -> list[arb]:
    if low.is_finite() and high.is_finite():
        return [low, high]
    centre = next((end for end in (low, high) if end.is_finite()), arb(0))
    below = [] if low.is_finite() else _outwards(function, centre, -1)
    above = [] if high.is_finite() else _outwards(function, centre, 1)
    return [*below[::-1], centre, *above]


def integral(function: Integrand, low: arb, high: arb) -> acb:
    """An enclosure, narrowed to the working precision by halving the worst piece."""
    if low > high:
        return working(operator.neg, integral(function, high, low))
    goal, order = working(pow, arb(2), 16 - working_bits()), count()
    pieces: list[tuple[arb, int, arb, arb, acb]] = []

    def add(left: arb, right: arb, enough: arb) -> None:
        value = _piece(function, left, right, enough)
        error = value.rad() if value.is_finite() else _UNBOUNDED
        heapq.heappush(pieces, (working(operator.neg, error), next(order), left, right, value))

    for left, right in pairwise(_edges(function, low, high)):
        add(left, right, _UNBOUNDED)
    while True:
        checkpoint()
        values = [value for *_, value in pieces]
        size = working(sum, [x.abs_lower() for x in values if x.is_finite()], arb(0))
        enough = _product(size, goal).mid()
        if len(pieces) > _MOST_PIECES or abs(pieces[0][0]) <= enough:
            break
        _, _, left, right, _ = heapq.heappop(pieces)
        middle = _product(working(operator.add, left, right), 0.5).mid()
        add(left, middle, enough)
        add(middle, right, enough)
    return working(reduce, operator.add, values)
