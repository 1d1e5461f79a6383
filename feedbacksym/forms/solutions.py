"""The zero of a formula that lies nearest to 0 within the symbol's range.

The exact zeros enter a ``Contest``. Where some factor could not be solved, a scan for a nearer
change of sign stands in for the proof.
"""

from __future__ import annotations

from collections.abc import Sequence

import mpmath
import numpy as np
import sympy as sp

from ..algebra.evaluation import evaluate, exact, holds
from ..algebra.signs import Signs, negation
from ..errors import EvaluationError, NoClosedFormError
from .bracketing import numeric_root
from .cases import Result
from .contest import Contest, Ranking, checked_numerically
from .roots import Candidate
from .sampling import Point, scales
from .shorten import cases

_MIRRORED = 1e-30  # of two zeros that mirror each other, the positive one is meant


class _Solution(Contest):
    def __init__(self, tree: sp.Expr, symbol: sp.Symbol, conditions: Sequence[sp.Basic]) -> None:
        super().__init__(tree, symbol, conditions)
        found = self.zeros(lambda smooth: smooth)
        self.complete = found.complete and not self.steps
        self.points = self.samples(found.candidates)
        # A zero of the numerator is none of the formula where the denominator vanishes with it.
        true = [c for c in found.candidates if all(self._solves(c, x) for x in self.points)]
        self.pruned = len(true) < len(found.candidates)
        self.candidates = [c for c in true if c.value != 0 or not symbol.is_nonzero] or true

    def _solves(self, candidate: Candidate, sample: Point) -> bool:
        if (position := self.position(candidate, sample)) is None:
            return True
        x = exact(position)
        nudge = (x or sp.Rational(scales([self.tree]).get(self.symbol, 1)) * self.sides[0]) / 10**6
        try:
            there, beside = (
                abs(evaluate(self.tree, {**sample, self.symbol: x + h})) for h in (0, nudge)
            )
        except EvaluationError:
            return False
        return bool(there <= beside * 1e-6)

    def score(self, candidate: Candidate, sample: Point) -> mpmath.mpf | None:
        position = self.position(candidate, sample)
        return None if position is None else -abs(position) + _MIRRORED * min(position, 0)

    def contests(self, ranking: Ranking) -> list[sp.Basic | None]:
        best = ranking.winner.value
        return [
            self.against(ranking, rival, self._lead(best, rival.value), self.complete)
            for rival in self.candidates
            if rival != ranking.winner
        ]

    def _lead(self, best: sp.Expr, rival: sp.Expr) -> sp.Expr:
        if len(self.sides) == 1:
            return (rival - best) * self.sides[0]
        # Where the two mirror each other, the winner must be the positive one.
        return best if Signs().field.is_zero(best + rival) else (rival - best) * (rival + best)

    def scanned(self, ranking: Ranking, conditions: list[sp.Basic]) -> int:
        """At how many samples a scan found no change of sign that is nearer to 0."""
        features, count = self.features(self.field(self.opened)), 0
        for sample in ranking.won:
            if all(holds(condition, sample) for condition in conditions):
                place = float(self.position(ranking.winner, sample) or 0)
                grid, values, errors = self.scan(sample, [place], features)
                kept = (abs(grid) < abs(place) * (1 - 1e-6)) & (abs(values) > errors)
                if any(self._crosses(sample, grid[kept], values[kept])):
                    return 0
                count += bool(kept.any() or not place)
        return count

    def _crosses(self, sample: Point, grid: np.ndarray, values: np.ndarray) -> list[bool]:
        """For each change of sign, whether it is a zero and not a pole or a step."""
        found = []
        for index in np.flatnonzero(np.diff(np.sign(values)))[:5]:
            ends = [sp.Rational(x) for x in grid[index : index + 2]]
            try:
                root = numeric_root(self.tree, self.symbol, ends, sample, 12)
            except EvaluationError:
                continue
            found.append(root != 0 or not self.symbol.is_nonzero)
        return found


def solution(tree: sp.Expr, symbol: sp.Symbol, conditions: Sequence[sp.Basic]) -> Result:
    problem = _Solution(tree, symbol, conditions)
    refusal = NoClosedFormError(
        f"found no closed form for the solution in the range of {symbol} that is nearest to 0. "
        f"For a number, call .nsolve(value, {symbol}, (low, high), values)."
    )
    if not (rankings := problem.rank(problem.candidates, problem.points, problem.score)):
        raise refusal
    rows, scans = [], []
    for ranking in [rankings[0], *(x for x in rankings if x.winner in rankings[0].beaten_by)]:
        contests = problem.contests(ranking)
        stated = [*ranking.winner.conditions, *(c for c in contests if c is not None)]
        if not problem.complete or None in contests:
            scans.append(problem.scanned(ranking, stated))
        rows.append((ranking.winner.value, [c for c in stated if c is not sp.true]))
    if 0 in scans or any(sp.false in stated for _, stated in rows):
        raise refusal
    notes = [f"Proved: this value of {symbol} solves the equation."]
    if scans:
        notes.append(checked_numerically(sum(scans), "no other solution is nearer to 0"))
    elif len(problem.candidates) > 1 and problem.pruned:
        notes.append(checked_numerically(len(problem.points), "no other solution is nearer to 0"))
    elif len(problem.candidates) > 1:
        notes.append("Proved: no other solution is nearer to 0.")
    if len(rows) == 1:
        return Result(rows[0][0], (*problem.given, *rows[0][1]), tuple(notes))
    tests = [sp.And(*stated) for _, stated in rows]
    value = cases(list(zip((x for x, _ in rows), [*tests[:-1], sp.true])))
    covered = tests[0].is_Relational and negation(tests[0]).weak in tests
    return Result(value, (*problem.given, sp.Or(covered, *tests)), tuple(notes))
