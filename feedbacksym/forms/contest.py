"""Picking one of several exact candidates: samples nominate, and conditions or proofs decide.

Sample points only say which candidate to put forward. It is then set against each rival. Where
the comparison cannot be proved it becomes a condition of the result, unless it is too long to
state and no sample tells against it; only then does the result rest on samples, and says so.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import mpmath
import numpy as np
import sympy as sp

from ..algebra.evaluation import holds, real_value
from ..algebra.field import Frac
from ..algebra.functions import FunctionField
from ..algebra.nodes import declared_sign, find, isolate, size, substitute, unwrap
from ..algebra.polynomials import factor
from ..algebra.precision import carrying
from ..algebra.series import varying_parts
from ..algebra.signs import Signs, inequality, negation, sign_cases
from ..algebra.switches import gaps, resolved
from ..errors import InputError
from .compiled import Compiled
from .regular import regular
from .roots import Candidate, Zeros, positive, zeros
from .sampling import Point, one_sided, points, regions, scales
from .substitution import substituted_condition

DIGITS = 50
_SAMPLES = 24
_DECADES = (0.5, 1, 0.5, 2, 1, 3)
_TIE = 1e-40
_LARGEST_EXPANDED = 500  # nodes; in a larger formula, constant sums stay closed
_LARGEST_SIMPLIFIED = 300  # nodes
_MOST_GAPS = 8
_MOST_REDONE = 60  # points of a scan that floats could not give

Score = Callable[[Candidate, Point], mpmath.mpf | None]


@dataclass
class Ranking:
    """A candidate, those that beat it at some sample, and the samples at which it wins."""

    winner: Candidate
    beaten_by: list[Candidate]
    won: list[Point]


def checked_numerically(count: int, claim: str) -> str:
    places = f"{count} parameter point" + "s" * (count > 1)
    return f"Checked numerically, at {places}, and not proved: {claim}."


class Contest:
    def __init__(self, tree: sp.Expr, symbol: sp.Symbol, conditions: Sequence[sp.Basic]) -> None:
        if symbol not in tree.free_symbols:
            raise InputError(f"symbol: the formula does not depend on {symbol}.")
        self.tree, self.symbol, self.field = tree, symbol, FunctionField()
        self.opened = (isolate if size(tree) > _LARGEST_EXPANDED else unwrap)(tree, symbol)
        parts = [part for condition in conditions for part in sp.And.make_args(condition)]
        self.bounds = [c for c in parts if symbol in c.free_symbols]
        self.given = [c for c in parts if symbol not in c.free_symbols]
        found = tree.free_symbols.union(*(condition.free_symbols for condition in conditions))
        self.others = sorted(found - {symbol}, key=sp.default_sort_key)
        self.steps = [gap for gap in gaps(self.opened) if symbol in gap.free_symbols]
        self.sides = [sign] if (sign := declared_sign(symbol)) else [1, -1]

    def zeros(self, of: Callable[[sp.Expr], sp.Expr]) -> Zeros:
        """The zeros of a function of the formula, on each stretch between its steps."""
        found, complete = [], True
        jumps = bool(find(self.opened, sp.Heaviside, sp.sign))
        for assumed in sign_cases(self.opened, self.given, {self.symbol}) if self.steps else [{}]:
            smooth = (
                resolved(self.opened, Signs(self.given, assumed).of_gap) if assumed else self.opened
            )
            stretch = [inequality(gap, sign, strict=jumps) for gap, sign in assumed.items()]
            try:
                value = self.field(of(smooth))
            except ZeroDivisionError:
                continue  # The formula has no value on this stretch.
            if value:
                part = zeros(self.field, value, self.symbol)
                found += self.within(part.candidates, stretch)
                complete = complete and part.complete
        return Zeros(list(dict.fromkeys(found)), complete)

    def within(
        self, candidates: list[Candidate], stretch: Sequence[sp.Basic] = ()
    ) -> list[Candidate]:
        """The candidates, with the conditions under which they lie inside the bounds."""
        result = []
        for candidate in candidates:
            # The edge of the formula's range counts as inside it, but that of a step need not.
            bounds = (*(x.weak if hasattr(x, "gts") else x for x in self.bounds), *stretch)
            inside = (self._at(bound, candidate.value) for bound in bounds)
            conditions = tuple(c for c in (*candidate.conditions, *inside) if c is not sp.true)
            if sp.false not in conditions:
                result.append(Candidate(candidate.value, conditions, candidate.interior))
        return result

    def _at(self, bound: sp.Basic, place: sp.Expr) -> sp.Basic:
        if hasattr(bound, "gts"):
            try:
                room = self.field(regular(bound.gts - bound.lts, {self.symbol: place}))
            except ZeroDivisionError:
                return substituted_condition(bound, {self.symbol: place})
            strict = bound.rel_op in "<>"
            return sp.false if room.parts()[1] else positive(self.field, room, strict)
        return substituted_condition(bound, {self.symbol: place})

    def samples(self, candidates: list[Candidate]) -> list[Point]:
        """Points at the formula's own scales, and on both sides of each difference in it."""
        if all(candidate.value.is_infinite for candidate in candidates):
            return []
        sizes = scales([self.tree])
        drawn = points(self.others, self.given, decades=_DECADES, scales=sizes)
        starts = list(islice(drawn, _SAMPLES))
        sums = find(self.opened, sp.Add) if size(self.opened) <= _LARGEST_EXPANDED else []
        tests = [test for candidate in candidates for test in candidate.conditions]
        signs = Signs()
        open_signs = [
            gap
            for gap in dict.fromkeys([*gaps(sp.Tuple(self.opened, *tests)), *sums])
            if gap.free_symbols and self.symbol not in gap.free_symbols and size(gap) < 40
            if signs.of_gap(gap) is None
        ]
        # A search costs far more than a sample, so it is made only for a side that none has met.
        for gap in open_signs[:_MOST_GAPS]:
            if one_sided([gap], starts):
                starts += regions([gap], starts[:2], self.given)
        return starts

    def position(self, candidate: Candidate, sample: Point) -> mpmath.mpf | None:
        if not all(holds(condition, sample) for condition in candidate.conditions):
            return None
        return real_value(candidate.value, sample, DIGITS + 15)

    def rank(
        self, candidates: list[Candidate], samples: list[Point], score: Score
    ) -> list[Ranking]:
        """Each candidate that ever scores best, the inner and most often best ones first."""
        table = []
        with carrying(4 * DIGITS):
            for sample in samples:
                scores = {c: x for c in candidates if (x := score(c, sample)) is not None}
                best = max(scores.values(), default=0)
                leaders = [c for c, x in scores.items() if x == best or best - x < _TIE * abs(x)]
                table.append((sample, scores, leaders))
        wins = Counter(leader for *_, leaders in table for leader in leaders)
        eligible = [c for c in candidates if wins[c] and not c.value.is_infinite]
        # An inner candidate that only ever ties with an edge has shown nothing.
        inner = {c for *_, ahead in table if all(x.interior for x in ahead) for c in ahead}
        rankings = []
        for winner in sorted(eligible, key=lambda c: (c not in inner, -wins[c])):
            lost = (ahead for _, scores, ahead in table if winner in scores and winner not in ahead)
            won = [sample for sample, _, ahead in table if winner in ahead]
            rankings.append(Ranking(winner, list(dict.fromkeys(ahead[0] for ahead in lost)), won))
        return rankings

    def against(
        self, ranking: Ranking, rival: Candidate, lead: sp.Expr, always: bool
    ) -> sp.Basic | None:
        """The condition that the rival is absent, or that the winner's lead over it is not
        negative. None if that is left to the samples, which ``always`` allows only for a
        long one."""
        beaten, absent = rival in ranking.beaten_by, [negation(c) for c in rival.conditions]
        if lead.is_infinite:
            return sp.Or(lead is sp.oo, *absent)
        if size(lead) >= _LARGEST_SIMPLIFIED:
            return sp.Or(sp.Le(0, lead, evaluate=False), *absent) if beaten else None
        transcendental = any(x.free_symbols for x in find(lead, sp.Function))
        if transcendental and not (always or beaten):
            return None
        known = [*self.given, *ranking.winner.conditions]
        if any(Signs(known, real_roots=True).refutes(c) for c in rival.conditions):
            return sp.true
        signs = Signs([*known, *rival.conditions], real_roots=True)
        ahead = signs.condition(signs.field(lead), strict=False)
        if ahead is sp.false and not beaten:
            # The rival would win if it were there, but it never was.
            return sp.Or(*absent) if absent else None
        return sp.Or(ahead, *absent)

    @cached_property
    def _compiled(self) -> Compiled:
        return Compiled(self.tree, [*self.others, self.symbol], self.bounds)

    def scan(
        self, sample: Point, marks: list[float], features: Sequence[Frac]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A grid over the symbol's range, with rough values and their errors where there are any.

        It is dense about the marks, the formula's own scale, and the roots of the features.
        """
        unit = scales([substitute(self.opened, sample)]).get(self.symbol, 1.0)
        marks = [*marks, *self._roots(features, sample)]
        units = {unit, *(abs(mark) for mark in marks[:1] if mark)}
        spread = np.concatenate([np.geomspace(1e-8, 1e8, 240), np.linspace(0.02, 8, 240)])
        offsets = np.geomspace(1e-8, 0.3, 12)
        close = [mark + way * offsets * (abs(mark) or unit) for mark in marks for way in (1, -1)]
        grid = np.unique(
            np.concatenate([*(s * x * spread for x in units for s in self.sides), *close])
        )
        grid = grid[np.isin(np.sign(grid), self.sides)]
        values, errors = self._compiled.estimate(*(float(sample[s]) for s in self.others), grid)
        missing = np.flatnonzero(np.isnan(values))
        for index in missing[:: len(missing) // _MOST_REDONE + 1]:
            point = {**sample, self.symbol: sp.Rational(grid[index])}
            if all(holds(bound, point) for bound in self.bounds):
                value = real_value(self.tree, point, 12)
                values[index] = np.nan if value is None else np.clip(float(value), -1e300, 1e300)
                errors[index] = 0
        seen = ~np.isnan(values)
        return grid[seen], values[seen], errors[seen]

    def _roots(self, features: Sequence[Frac], sample: Point) -> Iterator[float]:
        """Where narrow peaks can sit: the real parts of the roots of each polynomial factor."""
        field = self.field
        for part in features:
            coefficients = part.coefficients(field.index[self.symbol])
            numbers = [real_value(field.expr(c), sample, 17) for c in coefficients[::-1]]
            if None not in numbers and np.isfinite(array := np.array(numbers, float)).all():
                with np.errstate(all="ignore"):
                    yield from np.unique(np.roots(array).real).tolist()

    def features(self, *values: Frac) -> list[Frac]:
        """The factors, above and below, that are polynomials in the symbol."""
        polys = (poly for x in values for poly in (x.num, x.den) if 0 < len(poly) < 400)
        parts = (self.field.polynomial(part) for poly in polys for part, _ in factor(poly)[1])
        return [part for part in parts if varying_parts(part, self.symbol) == [self.symbol]]

    def is_smooth(self) -> bool:
        """Whether the formula was shown to be real and analytic inside the symbol's range."""
        if self.steps or size(self.opened) > _LARGEST_EXPANDED:
            return False
        signs = Signs([*self.given, *self.bounds])
        value = signs.field(self.opened)
        kinds = (sp.Symbol, sp.Pow, sp.exp, sp.cos, sp.sin, sp.log, sp.atan, sp.erf, sp.erfc)
        if not all(isinstance(x, kinds) for x in varying_parts(value, self.symbol)):
            return False
        inner = (x.base for x in find(self.opened, sp.Pow) if not (x.exp.is_Integer and x.exp > 0))
        guarded = [*inner, *(x.args[0] for x in find(self.opened, sp.log))]
        values = (signs.field(x) for x in guarded if self.symbol in x.free_symbols)
        return all(signs.strict(x) and signs.stays_clear(x, self.symbol) for x in values)
