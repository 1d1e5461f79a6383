"""Seeded parameter points that respect assumptions, ranges and conditions."""

from __future__ import annotations

import math
import random
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice, pairwise

import sympy as sp

from ..algebra import switches
from ..algebra.evaluation import holds, sign_at
from ..algebra.nodes import postorder
from ..errors import EvaluationError
from .crossings import crossings, declared_range, number_between
from .magnitudes import scales

__all__ = ["Point", "Ranges", "SignPattern", "one_sided", "points", "regions", "scales", "signs_at"]

Point = dict[sp.Symbol, sp.Expr]
Ranges = Mapping[sp.Symbol, tuple[float, float]]
SignPattern = tuple[int | None, ...]
_DRAWS = 60  # misses in a row, before an admissible point is searched for instead
_SEARCHES = 12
_MOST_REGIONS_WALKED = 96


def _draw(
    symbol: sp.Symbol, ranges: Ranges, scale: float, decades: float, generator: random.Random
) -> sp.Expr:
    if symbol in ranges:
        low, high = ranges[symbol]
        floor = low if low > 0 else high * 1e-3
        if low >= 0 and high > 10 * low and generator.random() < 0.6:
            value = math.exp(generator.uniform(math.log(floor), math.log(high)))
        else:
            value = generator.uniform(low, high)
        short = float(f"{value:.4g}")
        value = short if low <= short <= high and high - low > abs(value) / 100 else value
    else:
        value = float(f"{scale * 10 ** generator.uniform(-decades, decades):.4g}")
        if symbol.is_nonpositive or (not symbol.is_nonnegative and generator.random() < 0.5):
            value = -value
    if symbol.is_integer:
        return sp.Integer(round(value) or (-1 if value < 0 else 1))
    return sp.Rational(repr(value))


def points(
    symbols: Iterable[sp.Symbol],
    conditions: Sequence[sp.Basic] = (),
    ranges: Ranges | None = None,
    decades: Sequence[float] = (0.5, 1),
    seed: int = 0,
    scales: Mapping[sp.Symbol, float] | None = None,
) -> Iterator[Point]:
    """Admissible points, cycling through spreads of ± ``decades`` about the scales (by default 1).

    Where the conditions hold only far out, the draws are moved there. It ends if none is found.
    """
    ordered = sorted(symbols, key=sp.default_sort_key)
    ranges, sizes = ranges or {}, scales or {}
    generator, found, failures, draws = random.Random(seed), 0, 0, _DRAWS
    walk = _Walk(_gaps_of(conditions), ranges, generator)

    def admits(point: Point) -> bool:
        return all(holds(condition, point) for condition in conditions)

    while failures < draws + _SEARCHES:
        # Where a narrow spread finds nothing, widen it.
        spread = decades[found % len(decades)] + max(failures - draws, 0) ** 2 / 4
        drawn = {s: _draw(s, ranges, sizes.get(s, 1), spread, generator) for s in ordered}
        near = walk.spread([drawn], 0.1 ** (failures - draws)) if failures >= draws else [drawn]
        if (point := next(filter(admits, near), None)) is None:
            failures += 1
        else:
            draws = _DRAWS // 6 if failures >= draws else draws
            found, failures = found + 1, 0
            yield point
        if not ordered:
            return


def regions(
    gaps: Sequence[sp.Expr],
    starts: Sequence[Point],
    conditions: Sequence[sp.Basic] = (),
    ranges: Ranges | None = None,
    most: int = 32,
    seed: int = 0,
) -> list[Point]:
    """Admissible points, one for each combination of the gaps' signs that ``starts`` lack.

    Those that show a new side of a single gap come first. It is a search and may miss a region:
    ``one_sided`` says which gaps it never saw change sign.
    """
    if not gaps or not starts:
        return []
    walk = _Walk([*gaps, *_gaps_of(conditions)], ranges or {}, random.Random(seed))
    seen = {signs_at(gaps, start) for start in starts}
    sides = {side for signs in seen for side in enumerate(signs)}
    first: list[Point] = []
    later: list[Point] = []

    def collect(origins: Sequence[Point], depth: float = 1) -> None:
        for point in walk.spread(origins, depth):
            signs = signs_at(gaps, point)
            if signs not in seen and all(holds(condition, point) for condition in conditions):
                (later if sides.issuperset(enumerate(signs)) else first).append(point)
                seen.add(signs)
                sides.update(enumerate(signs))

    collect(starts)
    if len(gaps) > 1 and len(seen) < min(2 ** len(gaps), most):
        collect(starts[:1], 1e-7)
    # A side that no single symbol leads to, as of min(a, b) - 1000, is looked for from afar.
    for decades in (3, 12, 40):
        if missing := one_sided(gaps, [*starts, *first]):
            moving = {x for gap in missing for x in postorder(gap) if x in starts[0]}
            far = islice(points(moving, (), ranges, [decades], seed), 24)
            collect([{**starts[0], **point} for point in far])
    return [*first, *later][:most]


def one_sided(gaps: Sequence[sp.Expr], found: Sequence[Point]) -> list[sp.Expr]:
    """The gaps that have the same sign, or none, at all of these points."""

    def changes(gap: sp.Expr) -> bool:
        signs = (sign for point in found if (sign := _sign(gap, point)) is not None)
        first = next(signs, None)
        return any(sign != first for sign in signs)

    return [gap for gap in gaps if not changes(gap)]


def _gaps_of(conditions: Sequence[sp.Basic]) -> list[sp.Expr]:
    return [gap for condition in conditions for gap in switches.gaps(condition)]


def _sign(gap: sp.Expr, point: Point) -> int | None:
    try:
        return sign_at(gap, point)
    except EvaluationError:
        return None


def signs_at(gaps: Sequence[sp.Expr], point: Point) -> SignPattern:
    return tuple(_sign(gap, point) for gap in gaps)


class _Walk:
    """From region to region of the gaps' signs, by moving one symbol at a time."""

    def __init__(self, gaps: Sequence[sp.Expr], ranges: Ranges, generator: random.Random) -> None:
        self._gaps, self._ranges, self._generator = list(dict.fromkeys(gaps)), ranges, generator
        self._uses = {gap: [x for x in postorder(gap) if x.is_Symbol] for gap in self._gaps}
        self._known: dict[tuple[sp.Expr, ...], list[float]] = {}

    def spread(self, starts: Sequence[Point], depth: float) -> Iterator[Point]:
        """One point of each region that is reached, nearest first.

        With a small ``depth`` it stays by the edges, from where thin wedges can be entered.
        """
        seen: set[SignPattern] = set()
        queue: deque[Iterable[Point]] = deque([starts])
        while queue and len(seen) < _MOST_REGIONS_WALKED:
            for point in queue.popleft():
                if (signs := signs_at(self._gaps, point)) not in seen:
                    seen.add(signs)
                    queue.append(self._neighbours(point, depth))
                    yield point

    def _neighbours(self, point: Point, depth: float) -> Iterator[Point]:
        symbols = list(point)
        self._generator.shuffle(symbols)
        for symbol in symbols:
            cuts = {x for gap in self._gaps for x in self._crossings(gap, symbol, point)}
            here, ends = float(point[symbol]), self._ranges.get(symbol) or declared_range(symbol)
            for low, high in pairwise(sorted({*ends, *cuts})):
                value = number_between(low, high, here, depth * self._generator.uniform(0.25, 0.75))
                if value is not None and symbol.is_integer:
                    value = sp.ceiling(value) if sp.ceiling(value) < high else sp.floor(value)
                if value is not None and low < value < high and not low < here < high:
                    yield {**point, symbol: value}

    def _crossings(self, gap: sp.Expr, symbol: sp.Symbol, point: Point) -> list[float]:
        if symbol not in self._uses[gap]:
            return []
        key = (gap, symbol, *(point.get(x, x) for x in self._uses[gap] if x != symbol))
        if key not in self._known:
            self._known[key] = crossings(gap, symbol, point, self._ranges.get(symbol))
        return self._known[key]
