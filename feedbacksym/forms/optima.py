"""Picking the right zero: exact candidates, ranked numerically, with the conditions stated."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..algebra.evaluation import evaluate, holds
from ..algebra.functions import FunctionField
from ..algebra.nodes import differentiate, isolate, size, substitute, unwrap
from ..algebra.precision import carrying, is_complex
from ..errors import EvaluationError, InputError, NoClosedFormError
from .compiled import Compiled
from .roots import Candidate, positive, zeros
from .sampling import Point, points

_SAMPLES = 24
_TIE = 1e-20
_LARGEST_EXPANDED = 500  # nodes; in a larger formula, constant sums stay closed
_LARGEST_SIMPLIFIED = 300  # nodes


@dataclass
class Choice:
    value: sp.Expr
    conditions: tuple[sp.Basic, ...]
    notes: tuple[str, ...]


class _Problem:
    def __init__(self, tree: sp.Expr, symbol: sp.Symbol, conditions: Sequence[sp.Basic]) -> None:
        if symbol not in tree.free_symbols:
            raise InputError(f"symbol: the formula does not depend on {symbol}.")
        self.tree, self.symbol, self.field = tree, symbol, FunctionField()
        self.opened = (isolate if size(tree) > _LARGEST_EXPANDED else unwrap)(tree, symbol)
        self.bounds = [c for c in conditions if symbol in c.free_symbols]
        self.given = [c for c in conditions if symbol not in c.free_symbols]
        found = tree.free_symbols.union(*(condition.free_symbols for condition in conditions))
        self.others = sorted(found - {symbol}, key=sp.default_sort_key)
        self.samples = list(islice(points(self.others, self.given), _SAMPLES))

    def within_bounds(self, candidates: list[Candidate]) -> list[Candidate]:
        result = []
        for candidate in candidates:
            inside = []
            for bound in self.bounds:
                gap = self.field(substitute(bound.gts - bound.lts, {self.symbol: candidate.value}))
                inside.append(positive(self.field, gap, strict=False))
            conditions = tuple(c for c in (*candidate.conditions, *inside) if c is not sp.true)
            if sp.false not in conditions:
                result.append(Candidate(candidate.value, conditions, candidate.interior))
        return result

    def position(self, candidate: Candidate, sample: Point) -> Any | None:
        if not all(holds(condition, sample) for condition in candidate.conditions):
            return None
        return _real(candidate.value, sample, 45)

    def height(self, position: Any, sample: Point) -> Any | None:
        return _real(self.tree, {**sample, self.symbol: _exact(position)}, 30)

    def rank(
        self, candidates: list[Candidate], score: Callable[[Any, Point], Any]
    ) -> tuple[Candidate, list[Candidate], list[tuple[Point, Any]]] | None:
        """The candidate that scores best most often, those that ever beat it, and where it wins."""
        table = []
        for sample in self.samples:
            positions = ((c, self.position(c, sample)) for c in candidates)
            scores = {c: (score(x, sample), x) for c, x in positions if x is not None}
            scores = {c: pair for c, pair in scores.items() if pair[0] is not None}
            best = max((value for value, _ in scores.values()), default=0)
            with carrying(150):
                leaders = [
                    c for c, (value, _) in scores.items() if best - value <= _TIE * abs(best)
                ]
            table.append((sample, scores, leaders))
        wins = Counter(leader for *_, leaders in table for leader in leaders)
        if not wins:
            return None
        winner = max((c for c in candidates if wins[c]), key=lambda c: (c.interior, wins[c]))
        rivals = [
            leaders[0] for _, scores, leaders in table if winner in scores and winner not in leaders
        ]
        won = [
            (sample, scores[winner][1]) for sample, scores, leaders in table if winner in leaders
        ]
        return winner, list(dict.fromkeys(rivals)), won

    def scan(self) -> Callable[[Point, Any], tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """A function giving a grid, rough values on it, and their errors."""
        compiled = Compiled(self.tree, [*self.others, self.symbol], self.bounds)

        def values(sample: Point, centre: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            scale = abs(float(centre)) or 1.0
            grid = np.concatenate([np.geomspace(1e-4, 1e4, 160), np.linspace(0.02, 8, 240)]) * scale
            signs = (
                (1,)
                if self.symbol.is_nonnegative
                else (-1,)
                if self.symbol.is_nonpositive
                else (1, -1)
            )
            grid = np.sort(np.concatenate([sign * grid for sign in signs]))
            return grid, *compiled.estimate(*(float(sample[s]) for s in self.others), grid)

        return values


def _exact(number: Any) -> sp.Rational:
    return sp.Rational(*mpmath.libmp.to_rational(number._mpf_))


def _real(tree: sp.Expr, point: Point, digits: int) -> Any | None:
    try:
        value = evaluate(tree, point, digits)
    except EvaluationError:
        return None
    return None if is_complex(value) else value


def optimum(tree: sp.Expr, symbol: sp.Symbol, conditions: Sequence[sp.Basic], sense: int) -> Choice:
    problem = _Problem(tree, symbol, conditions)
    field, word = problem.field, "maximum" if sense > 0 else "minimum"
    edges = [Candidate(sp.S.Zero, (), False)] * bool(symbol.is_nonnegative or symbol.is_nonpositive)
    for bound in problem.bounds:
        found = zeros(field, field(bound.lhs - bound.rhs), symbol)
        edges += [Candidate(edge.value, edge.conditions, False) for edge in found]
    stationary = [
        c
        for c in zeros(field, field(differentiate(problem.opened, symbol)), symbol)
        if c not in edges and Candidate(c.value, c.conditions, False) not in edges
    ]

    def score(position: Any, sample: Point) -> Any:
        height = problem.height(position, sample)
        return None if height is None else height if sense > 0 else mpmath.fneg(height, exact=True)

    ranked = problem.rank(problem.within_bounds([*stationary, *edges]), score)
    refusal = NoClosedFormError(
        f"found no closed form for the {word} in {symbol}: the derivative has no solvable zero "
        f"that is the global {word}, which may lie at infinity. Use fs.numeric.maximize, or "
        f".diff({symbol}).nsolve(0, ...)."
    )
    if ranked is None:
        raise refusal
    winner, rivals, won = ranked
    scan = problem.scan()
    for sample, position in won:
        _, values, errors = scan(sample, position)
        best = float(score(position, sample))
        if np.any(sense * values - errors > best + 1e-9 * abs(best)):
            raise refusal

    def at(candidate: Candidate) -> sp.Expr:
        return substitute(problem.opened, {symbol: candidate.value})

    contests = []
    for rival in rivals:
        gap = (at(winner) - at(rival)) * sense
        short = size(gap) < _LARGEST_SIMPLIFIED
        ahead = positive(field, field(gap), False) if short else sp.Le(0, gap, evaluate=False)
        contests.append(sp.Or(ahead, *(condition.negated for condition in rival.conditions)))
    proved = (
        f"Proved: the derivative in {symbol} vanishes there."
        if winner.interior
        else f"The {word} lies on the edge of the range of {symbol}."
    )
    checked = f"Checked numerically, at {len(won)} parameter points: it is the global {word}."
    return Choice(winner.value, (*problem.given, *winner.conditions, *contests), (proved, checked))


def solution(tree: sp.Expr, symbol: sp.Symbol, conditions: Sequence[sp.Basic]) -> Choice:
    """The zero of ``tree`` nearest to 0 in the symbol's range."""
    problem = _Problem(tree, symbol, conditions)
    candidates = problem.within_bounds(zeros(problem.field, problem.field(problem.opened), symbol))
    candidates = [c for c in candidates if c.value != 0 or not symbol.is_positive] or candidates

    def closeness(position: Any, sample: Point) -> Any:
        # Of two zeros that mirror each other, the positive one is meant.
        return -abs(position) * (1 if position > 0 else 1 + 1e-9)

    ranked = problem.rank(candidates, closeness)
    if ranked is None:
        raise NoClosedFormError(
            f"found no closed-form solution for {symbol} in its range. For a number, call "
            f".nsolve(value, {symbol}, (low, high), values)."
        )
    winner, _, won = ranked
    notes = [f"Proved: this value of {symbol} solves the equation."]
    if any(
        problem.position(c, sample) is not None
        for c in candidates
        if c != winner
        for sample, _ in won[:4]
    ):
        notes.append(
            f"There are other solutions. Checked numerically, at {len(won)} of "
            f"{len(problem.samples)} parameter points: this is the closed-form one nearest to 0."
        )
    return Choice(winner.value, (*problem.given, *winner.conditions), tuple(notes))


def numeric_root(
    tree: sp.Expr, symbol: sp.Symbol, ends: list[sp.Expr], point: Point, digits: int
) -> Any:
    def function(x: Any) -> Any:
        value = evaluate(tree, {**point, symbol: _exact(x)}, digits + 10)
        if is_complex(value):
            raise EvaluationError(
                f"the formula is complex at {symbol} = {mpmath.nstr(x, 6)}; narrow the bracket."
            )
        return value

    with carrying(int(3.4 * digits) + 60) as mp:
        low, high = sorted(evaluate(end, {}, digits + 15) for end in ends)
        at_low, at_high = function(low), function(high)
        if at_low * at_high > 0:
            raise InputError(
                "bracket: formula - value has the same sign at both ends "
                f"({mpmath.nstr(at_low, 4)} "
                f"and {mpmath.nstr(at_high, 4)}). Choose ends on either side of the root."
            )
        start = max(abs(at_low), abs(at_high))
        if low < 0 < high and _real(tree, {**point, symbol: sp.S.Zero}, 5) == 0:
            return mpmath.mpf(0)
        # Ridders' method: quadratic, and the root stays bracketed to the last digit.
        while (
            at_low
            and at_high
            and high - low > mp.mpf(10) ** -(digits + 3) * max(abs(low), abs(high))
        ):
            middle = (low + high) / 2
            at_middle = function(middle)
            guess = middle + (middle - low) * mp.sign(at_low) * at_middle / mp.sqrt(
                at_middle**2 - at_low * at_high
            )
            nudge = mp.mpf(10) ** -(digits + 4) * abs(guess)
            for x in (middle, guess - nudge, guess + nudge):
                if low < x < high:
                    value = at_middle if x is middle else function(x)
                    low, at_low, high, at_high = (
                        (x, value, high, at_high) if value * at_low > 0 else (low, at_low, x, value)
                    )
        if min(abs(at_low), abs(at_high)) > start * mp.mpf(10) ** -(digits / 4):
            raise EvaluationError(
                f"the sign change near {symbol} = {mpmath.nstr(low, 8)} is a pole or a "
                "step, not a root."
            )
        return mpmath.mp.make_mpf((low if abs(at_low) <= abs(at_high) else high)._mpf_)
