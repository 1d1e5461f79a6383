"""Where a claim is said to hold, and the points at which to test it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice

import sympy as sp

from ..algebra.evaluation import holds
from ..algebra.nodes import size, unwrap
from ..algebra.switches import gaps
from ..forms.closed_form import ClosedForm
from ..forms.crossings import crossings
from ..forms.sampling import Point, Ranges, SignPattern, one_sided, points, regions, signs_at
from ..models import checks
from .anatomy import moved
from .edges import crossovers, edges, larger, plain_sign, stairs, ties
from .quantity import IMPLICIT
from .question import Question

_DECADES = (0.4, 1, 0.7, 2, 0.4, 1, 3)
# Integrating in time costs in proportion to the spread of time scales.
_INTEGRATED_DECADES = (0.4, 1, 0.7)
_PER_SIDE = 3
_MOST_EDGES = 24
_MOST_CROSSOVERS = 8


class Domain:
    """The symbols that are left once the operations are done, and the conditions on them."""

    def __init__(self, question: Question, claim: ClosedForm, ranges: Ranges, seed: int) -> None:
        self._question, self._seed = question, seed
        self._claim = sp.Tuple(*claim._tree) if claim.shape else claim._tree
        symbols, conditions = question.symbols, list(claim._conditions)
        for operation in question.operations:
            checks.check_symbols({operation.symbol, *symbols})
            symbols = symbols | {operation.symbol}
            if operation.kind != "diff":
                symbols.remove(operation.symbol)
                symbols |= getattr(operation.value, "free_symbols", set())
        conditions[:0] = self._after_operations(question.requirements)
        for done, operation in enumerate(question.operations, 1):
            if operation.kind == "subs":
                conditions += self._after_operations(operation.form._conditions, done)
        self.conditions = [c for c in dict.fromkeys(conditions) if c is not sp.true]
        symbols |= claim.free_symbols.union(*(c.free_symbols for c in self.conditions))
        checks.check_symbols(symbols)
        self.symbols = symbols | ranges.keys() - {x.symbol for x in question.operations}
        self.ranges = {symbol: ends for symbol, ends in ranges.items() if symbol in self.symbols}

    def _after_operations(self, formulas: Iterable[sp.Basic], done: int = 0) -> Iterator[sp.Basic]:
        """What becomes of conditions or gaps. Those that still need a removed symbol are left to
        the direct solves."""
        for formula in formulas:
            for operation in self._question.operations[done:]:
                if operation.kind == "diff" or operation.symbol not in formula.free_symbols:
                    continue
                is_gap = isinstance(formula, sp.Expr)
                if operation.kind == "subs":
                    value = operation.form._tree
                elif is_gap and operation.kind == "limit" and not operation.target.is_infinite:
                    value = operation.target
                else:
                    break
                if (formula := moved(formula, {operation.symbol: value})) is None:
                    break
            else:
                yield formula

    def admits(self, point: Point) -> bool:
        inside = all(low <= point[s] <= high for s, (low, high) in self.ranges.items())
        return inside and all(holds(condition, point) for condition in self.conditions)

    @cached_property
    def _centres(self) -> Point:
        def centre(low: float, high: float) -> float:
            same_sign = low * high > 0
            return math.sqrt(abs(low)) * math.sqrt(abs(high)) if same_sign else high - low

        return {symbol: sp.Rational(centre(*ends)) for symbol, ends in self.ranges.items()}

    def _scales(self, *formulas: sp.Basic) -> dict[sp.Symbol, float]:
        last = self._question.operations[-1:]
        alike = [[x.symbol, *formulas] for x in last if x.kind in IMPLICIT]
        found = self._question.scales(self._centres, [*self.conditions, *formulas], alike)
        found |= {symbol: float(centre) or 1.0 for symbol, centre in self._centres.items()}
        return {
            s: max(found.get(s, 1), 1) if s.is_integer else found.get(s, 1) for s in self.symbols
        }

    @cached_property
    def scales(self) -> dict[sp.Symbol, float]:
        """By the model and the quantity alone, so that a wrong claim cannot steer the sample."""
        return self._scales()

    def stream(self) -> Iterator[Point]:
        """Seeded points about the model's scales, in turn with the claim's if those differ."""
        decades = _INTEGRATED_DECADES if self._question.is_integrated else _DECADES
        centres = [self.scales]
        if (claimed := self._scales(self._claim)) != self.scales:
            centres.append(claimed)
        streams = (
            points(self.symbols, self.conditions, self.ranges, decades, self._seed + k, scales)
            for k, scales in enumerate(centres)
        )
        return (point for pair in zip(*streams) for point in pair)

    def _usable(self, candidates: Iterable[sp.Basic]) -> list[sp.Expr]:
        distinct = (x for x in dict.fromkeys(candidates) if x.free_symbols)
        return [x for x in distinct if x.free_symbols <= self.symbols and plain_sign(x) is None]

    @cached_property
    def _sources(self) -> sp.Tuple:
        return sp.Tuple(*self._question.anatomy.entries, *self._question.entries)

    @cached_property
    def _edges(self) -> list[sp.Expr]:
        question = self._question
        found = [*edges(self._claim)]
        found += self._after_operations([*question.switches(), *stairs(self._sources)])
        for done, operation in enumerate(question.operations, 1):
            if operation.kind == "subs":
                found += self._after_operations(edges(operation.form._tree), done)
        return self._usable(found)

    @property
    def edges(self) -> list[sp.Expr]:
        """The gaps of every step, kink, case and root in the claim, the model and the quantity."""
        return self._edges[:_MOST_EDGES]

    @cached_property
    def _signed(self) -> list[sp.Expr]:
        return self._usable(sorted(self.symbols, key=sp.default_sort_key))

    def _regions(self, of: Sequence[sp.Expr], starts: Sequence[Point], turn: int) -> list[Point]:
        return regions(of, starts, self.conditions, self.ranges, seed=self._seed + turn)

    def other_sides(self, chosen: Sequence[Point], turn: int = 0) -> list[Point]:
        """Points in the regions, and with the signs, that these lack."""
        found = self._regions(self.edges, chosen, turn)
        for symbol in one_sided(self._signed, [*chosen, *found]):
            found += self._regions([symbol], chosen, turn)
        return found

    def more(self, chosen: Sequence[Point]) -> list[Point]:
        """Further points, so that each side is met a few times, and each crossover once."""
        found = self.other_sides(chosen)
        met = Counter(x for p in (*chosen, *found) for x in enumerate(signs_at(self.edges, p)))
        for turn, start in enumerate(chosen[: 2 * _PER_SIDE], 1):
            if min(met.values(), default=_PER_SIDE) >= _PER_SIDE:
                break
            for point in self._regions(self.edges, [start], turn):
                sides = list(enumerate(signs_at(self.edges, point)))
                if min(met[side] for side in sides) < _PER_SIDE:
                    found.append(point)
                    met.update(sides)
        for gap in one_sided(self._crossovers(), chosen)[:_MOST_CROSSOVERS]:
            found += self._regions([gap], chosen[:1], 0)
        return found + list(self._on_ties(chosen[0]))

    def _crossovers(self) -> list[sp.Expr]:
        anatomy = self._question.anatomy
        resonances = [
            larger(detuning, rate)
            for detuning in anatomy.detunings[:3]
            for rate in self._question.rates[:6]
            if not rate.free_symbols & detuning.free_symbols
        ]
        inner = self._after_operations([*resonances, *crossovers(sp.Tuple(*anatomy.telling))])
        found = [*inner, *islice(crossovers(self._claim), 40)]
        return [x for x in dict.fromkeys(found) if set() < x.free_symbols <= self.symbols]

    def _on_ties(self, start: Point) -> Iterator[Point]:
        """Points exactly on each case such as x = 0, where short numbers can meet it."""
        for gap in self._usable([*ties(self._claim), *self._after_operations(ties(self._sources))]):
            trials = (
                {**start, symbol: sp.Rational(f"{x:.12g}")}
                for symbol in sorted(gap.free_symbols, key=sp.default_sort_key)
                for x in crossings(gap, symbol, start)
            )
            yield from islice(
                (p for p in trials if signs_at([gap], p) == (0,) and self.admits(p)), 1
            )

    def unevaluated(self, done: Sequence[Point], failed: Sequence[Point]) -> list[Point]:
        """One of the failed points for each region, or sign, in which no other was evaluated."""
        lacking: dict[tuple[int, SignPattern], Point] = {}
        for index, group in enumerate([self.edges, *([symbol] for symbol in self._signed)]):
            seen = {signs_at(group, point) for point in done} if failed else set()
            for point in failed:
                if (signs := signs_at(group, point)) not in seen:
                    lacking.setdefault((index, signs), point)
        return list({id(point): point for point in lacking.values()}.values())

    def _is_a_border(self, gap: sp.Expr, point: Point) -> bool:
        """Whether it changes sign just where a condition ends, along every line from the point."""
        bounds = [bound for condition in self.conditions for bound in gaps(condition)]
        own = {symbol: crossings(gap, symbol, point) for symbol in gap.free_symbols}
        for symbol, places in own.items():
            ends = (
                [x for bound in bounds for x in crossings(bound, symbol, point)] if places else []
            )
            if not all(any(math.isclose(x, end) for end in ends) for x in places):
                return False
        return any(own.values())

    def caveats(self, tried: Sequence[Point]) -> Iterator[str]:
        """The edges that were seen from one side only, unless a condition says why."""
        for gap in one_sided(self.edges, tried):
            if self._is_a_border(gap, tried[0]):
                continue
            text = str(unwrap(gap)) if size(gap) < 40 else "a long subexpression"
            yield f"No admissible point was found at which {text} has the other sign."
        if extra := len(self._edges) - len(self.edges):
            yield f"Both sides were sought for {len(self.edges)} steps, but not for {extra} more."
