"""Where an expression changes sign as one symbol moves, however far out.

A geometric grid finds the changes, golden sections look into dips, and bisection closes in. It
needs only values, taken from balls, so steps and overflow do no harm.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from itertools import pairwise

import mpmath
import sympy as sp

from ..algebra.balls import rational_ball, to_mpmath
from ..algebra.enclosure import ball
from ..algebra.precision import carrying, precision
from ..budget import checkpoint
from ..errors import EvaluationError

_Height = Callable[[float], mpmath.mpf | None]
_BITS = 256
_MOST = 8  # on one line; a sine has endlessly many
# In decades from the start. The odd offset keeps the grid off round numbers, where poles are.
_STEPS = [k / 4 + 0.0123 for k in range(-12, 12)] + [
    side * (k + 0.0123) for side in (-1, 1) for k in (*range(3, 12), *range(12, 62, 2), 80, 120)
]


def declared_range(symbol: sp.Symbol) -> tuple[float, float]:
    """The values that a symbol's assumptions allow."""
    return 0 if symbol.is_nonnegative else -math.inf, 0 if symbol.is_nonpositive else math.inf


def crossings(
    gap: sp.Expr,
    symbol: sp.Symbol,
    point: Mapping[sp.Symbol, sp.Expr],
    ends: tuple[float, float] | None = None,
) -> list[float]:
    """The values of the symbol, nearest first, where the gap changes sign or stops being real."""
    start, (low, high) = float(point[symbol]), ends or declared_range(symbol)
    grid = {side * (abs(start) or 1) * 10**step for side in (-1, 1) for step in _STEPS}
    grid = {x for x in grid if low < x < high and math.isfinite(x)}
    if ends:
        grid |= {x for k in range(17) if (x := low + (high - low) * k / 16)}
    with precision(_BITS), carrying(64):
        balls = {other: ball(value, {}) for other, value in point.items()}

        def height(x: float) -> mpmath.mpf | None:
            checkpoint()
            try:
                value = ball(gap, {**balls, symbol: rational_ball(sp.Rational(x))})
            except EvaluationError:
                return None
            if not value.is_finite() or not value.imag.contains(0):
                return None
            return mpmath.mpf(0) if value.real.contains(0) else to_mpmath(value, real=True)

        def distance(pair: tuple[float, ...]) -> float:
            size = abs(pair[0] + pair[1]) / 2
            return abs(math.log(size / abs(start))) if size and start else 0

        heights = {x: height(x) for x in sorted(grid)}
        for dip in sorted(_dips(heights), key=distance)[:_MOST]:
            heights.update(_descend(height, *dip))
        changes = [
            (a, b) for a, b in pairwise(sorted(heights)) if _sign(heights[a]) != _sign(heights[b])
        ]
        return [_bisect(height, *pair) for pair in sorted(changes, key=distance)[:_MOST]]


def _sign(height: mpmath.mpf | None) -> int | None:
    return None if height is None else (height > 0) - (height < 0)


def _dips(heights: dict[float, mpmath.mpf | None]) -> Iterator[tuple[float, float, float]]:
    """Where the gap comes closer to zero and turns back: a narrow window may lie in between."""
    for (a, left), (b, middle), (c, right) in zip(*(list(heights.items())[k:] for k in range(3))):
        if left and middle and right and min(left / middle, right / middle) > 1:
            yield a, c, b


def _descend(height: _Height, low: float, high: float, best: float) -> dict[float, mpmath.mpf]:
    """A point in a dip at which the sign is the other one, if there is any."""
    lowest = height(best)
    for _ in range(90):
        far = low if best - low > high - best else high
        trial = best + 0.382 * (far - best)
        if not lowest or (value := height(trial)) is None or trial == best:
            break
        if value / lowest < 0:
            return {trial: value}
        if value / lowest < 1:
            low, high = sorted((best, far))
            best, lowest = trial, value
        else:
            low, high = (trial, high) if far == low else (low, trial)
    return {}


def _bisect(height: _Height, low: float, high: float) -> float:
    first = _sign(height(low))
    if low < 0 < high:
        return 0.0
    for _ in range(70):
        wide = low and high and not 0.25 < low / high < 4
        middle = low * math.sqrt(high / low) if wide else (low + high) / 2
        if middle in (low, high):
            break
        low, high = (middle, high) if _sign(height(middle)) == first else (low, middle)
    return high


def number_between(low: float, high: float, near: float, fraction: float) -> sp.Rational | None:
    """A short number between two crossings, at the end that faces ``near`` if they are far apart.

    ``fraction``, from 0 to 1, says how far in.
    """
    edge, way = (low, 1) if abs(near - low) <= abs(near - high) else (high, -1)
    reach = abs(edge) * (2 if edge * way > 0 else 1) or 2 * abs(near) or 1
    value = edge + way * fraction * min(reach, high - low)
    if not math.isfinite(value):
        return None
    room = min(value - low, high - value)
    shortened = (Fraction(f"{value:.{digits}g}") for digits in range(4, 18))
    return next((sp.Rational(x) for x in shortened if abs(x - Fraction(value)) < room / 2), None)
