"""Seeded parameter points that respect assumptions, ranges and conditions."""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Iterator, Mapping, Sequence

import sympy as sp

from ..algebra.evaluation import holds

Point = dict[sp.Symbol, sp.Expr]
Ranges = Mapping[sp.Symbol, tuple[float, float]]
_ATTEMPTS = 3000


def _draw(symbol: sp.Symbol, ranges: Ranges, decades: float, generator: random.Random) -> sp.Expr:
    if symbol in ranges:
        low, high = ranges[symbol]
        floor = low if low > 0 else high * 1e-3
        if low >= 0 and high > 10 * low and generator.random() < 0.6:
            value = math.exp(generator.uniform(math.log(floor), math.log(high)))
        else:
            value = generator.uniform(low, high)
        short = float(f"{value:.4g}")
        value = short if low <= short <= high else value
    else:
        value = float(f"{10 ** generator.uniform(-decades, decades):.4g}")
        if symbol.is_nonpositive or (not symbol.is_nonnegative and generator.random() < 0.5):
            value = -value
    return sp.Integer(round(value) or 1) if symbol.is_integer else sp.Rational(repr(value))


def points(
    symbols: Iterable[sp.Symbol],
    conditions: Sequence[sp.Basic] = (),
    ranges: Ranges | None = None,
    decades: Sequence[float] = (0.5, 1),
    seed: int = 0,
) -> Iterator[Point]:
    """Admissible points, cycling through spreads of ± ``decades`` about 1, until tries run out."""
    ordered = sorted(symbols, key=sp.default_sort_key)
    generator, found, failures = random.Random(seed), 0, 0
    while failures < _ATTEMPTS:
        # Where a narrow spread finds nothing, widen it.
        spread = decades[found % len(decades)] + failures // 500
        point = {symbol: _draw(symbol, ranges or {}, spread, generator) for symbol in ordered}
        if all(holds(condition, point) for condition in conditions):
            found, failures = found + 1, 0
            yield point
        else:
            failures += 1
        if not ordered:
            return
