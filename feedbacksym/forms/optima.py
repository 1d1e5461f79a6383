"""Where a formula is largest: among the zeros of its derivative, its edges and its far ends."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import mpmath
import numpy as np
import sympy as sp

from ..algebra.evaluation import exact, holds, real_value
from ..algebra.functions import FunctionField
from ..algebra.nodes import (
    branches,
    declared_sign,
    differentiate,
    find,
    is_root,
    postorder,
    size,
    substitute,
    unwrap,
)
from ..algebra.precision import numbers
from ..algebra.signs import negation
from ..errors import EvaluationError, InputError, NoClosedFormError
from .angles import cycle_of
from .cases import Result
from .contest import DIGITS, Contest, Ranking, checked_numerically
from .limits import approaches, limit
from .parts import split
from .regular import regular
from .roots import Candidate, zeros
from .sampling import Point

_LARGEST_FOLLOWED = 500  # nodes; the far ends of a larger formula are only scanned
_FEWEST_SCANNED = 30  # points, for a scan to count
_RESOLUTION = 1e-9


class _Optimum(Contest):
    def __init__(
        self, tree: sp.Expr, symbol: sp.Symbol, conditions: Sequence[sp.Basic], sense: int
    ) -> None:
        super().__init__(tree, symbol, conditions)
        self.sense, self.word = sense, "maximum" if sense > 0 else "minimum"
        stationary = self.zeros(lambda smooth: differentiate(smooth, symbol))
        # Whether the optimum must be one of the candidates.
        self.complete = stationary.complete and self.is_smooth()
        self.limits: dict[Candidate, sp.Expr] = {}
        edges = self.within(list(self._edges()))
        places = {edge.value for edge in edges}
        self.candidates = [c for c in stationary.candidates if c.value not in places]
        for edge in edges:
            self.candidates += [edge] if self._height(edge) is not None else self._ends(edge.value)
        for side in self.sides:
            self.candidates += self._ends(side * sp.oo)

    def _edges(self) -> Iterator[Candidate]:
        """Zero for a symbol of one sign, the bounds, the steps, and the zeros under roots."""
        if len(self.sides) == 1:
            yield Candidate(sp.S.Zero, (), False)
        bounds = [bound for bound in self.bounds if hasattr(bound, "gts")]
        self.complete &= len(bounds) == len(self.bounds)
        radicands = [x.base for x in find(self.opened, sp.Pow) if is_root(x) and x.exp > 0]
        for gap in (*(bound.lhs - bound.rhs for bound in bounds), *self.steps, *radicands):
            if self.symbol in gap.free_symbols:
                found = zeros(self.field, self.field(gap), self.symbol)
                self.complete &= found.complete
                yield from (Candidate(x.value, x.conditions, False) for x in found.candidates)

    def _ends(self, point: sp.Expr) -> list[Candidate]:
        """The formula's limit at an end of the range, as one candidate for each of its cases."""
        try:
            ways = approaches(self.symbol, point, self.bounds)
        except EvaluationError:
            return []
        except NoClosedFormError:
            ways = {}
        found = []
        try:
            if not ways or size(self.tree) > _LARGEST_FOLLOWED:
                raise NoClosedFormError
            for way, needs in ways.items():
                result = limit(self.tree, [way], self.given)
                earlier: list[sp.Basic] = []
                self.complete &= all(isinstance(c, sp.Ne) for c in result.conditions)
                for height, test in branches(result.value):
                    tests = (*needs, *result.conditions, *earlier, test)
                    end = Candidate(point, tuple(c for c in tests if c is not sp.true), False)
                    earlier.append(negation(test))
                    if height is sp.zoo:
                        raise NoClosedFormError
                    found.append(end)
                    if self.limits.get(end) is not self.sense * sp.oo:
                        self.limits[end] = height
        except (NoClosedFormError, EvaluationError):
            self.complete = False
        return list(dict.fromkeys(found))

    def _height(self, candidate: Candidate) -> sp.Expr | None:
        if candidate in self.limits:
            return self.limits[candidate]
        try:
            return regular(self.opened, {self.symbol: candidate.value})
        except ZeroDivisionError:
            return None

    def score(self, candidate: Candidate, sample: Point) -> mpmath.mpf | None:
        if candidate in self.limits:
            if not all(holds(condition, sample) for condition in candidate.conditions):
                return None
            end = self.limits[candidate]
            height = (
                numbers().mpf(float(end)) if end.is_infinite else real_value(end, sample, DIGITS)
            )
        elif (position := self.position(candidate, sample)) is None:
            return None
        elif self.steps and (there := self._height(candidate)) is not None:
            # Exactly on a step, which a rounded position would miss.
            height = real_value(there, sample, DIGITS)
        else:
            height = real_value(self.tree, {**sample, self.symbol: exact(position)}, DIGITS)
        return None if height is None else height * self.sense

    def contests(self, ranking: Ranking) -> list[sp.Basic | None]:
        best, found = self._height(ranking.winner), []
        for rival in self.candidates:
            if rival != ranking.winner:
                height = self._height(rival)
                if best is None or height is None:
                    beaten = rival in ranking.beaten_by
                    found.append(sp.Or(*map(negation, rival.conditions)) if beaten else None)
                    continue
                lead = (-height if height.is_infinite else best - height) * self.sense
                found.append(self.against(ranking, rival, lead, self.complete))
        return found

    def scanned(self, ranking: Ranking, conditions: list[sp.Basic]) -> int:
        """At how many samples a scan saw the formula vary and found nothing better."""
        slope = self.field(sp.S.One if self.steps else differentiate(self.opened, self.symbol))
        features, count = self.features(slope), 0
        for sample in ranking.won:
            if not all(holds(condition, sample) for condition in conditions):
                continue
            finite = (c for c in (ranking.winner, *self.candidates) if not c.value.is_infinite)
            marks = [float(x) for c in finite if (x := self.position(c, sample)) is not None]
            best = float(self.score(ranking.winner, sample) or 0)
            _, values, errors = self.scan(sample, marks, features)
            if np.any(self.sense * values - errors > best + _RESOLUTION * abs(best)):
                return 0
            visible = self.sense * values + errors < best - _RESOLUTION * abs(best)
            count += len(values) >= _FEWEST_SCANNED and bool(visible.any())
        return count


def optimum(tree: sp.Expr, symbol: sp.Symbol, conditions: Sequence[sp.Basic], sense: int) -> Result:
    """Of a periodic formula, the one in the principal range, unless the conditions set another."""
    if sp.I in postorder(tree) and not FunctionField().is_zero_at_witness(
        split(tree, conditions)[1]
    ):
        raise InputError("an optimum needs a real formula; take its .real, .imag or abs first.")
    is_bounded = any(symbol in condition.free_symbols for condition in conditions)
    if is_bounded or (cycle := cycle_of(tree, symbol)) is None:
        return _best(_Optimum(tree, symbol, conditions, sense))
    if declared_sign(symbol):
        with suppress(NoClosedFormError):
            found = _best(_Optimum(tree, symbol, conditions, sense))
            if cycle.holds(found.value, found.conditions):
                return found
        # Over all angles, or the choice of a turn would become a condition on the parameters.
        angle = sp.Symbol(symbol.name, real=True)
        tree, symbol = substitute(unwrap(tree, symbol), {symbol: angle}), angle
    found = _best(_Optimum(tree, symbol, conditions, sense))
    return replace(found, value=cycle.principal(found.value, found.conditions))


def _best(problem: _Optimum) -> Result:
    symbol, word = problem.symbol, problem.word
    refusal = NoClosedFormError(
        f"found no closed form for the {word} in {symbol}: the derivative has no solvable zero "
        f"that is the global {word}, which may lie at infinity. Use fs.numeric.maximize, or "
        f".diff({symbol}).nsolve(0, ...)."
    )
    samples = problem.samples(problem.candidates)
    ranking = next(iter(problem.rank(problem.candidates, samples, problem.score)), None)
    if ranking is None or problem.limits.get(ranking.winner, sp.S.Zero).is_infinite:
        raise refusal
    winner, contests = ranking.winner, problem.contests(ranking)
    stated = [*winner.conditions, *(c for c in contests if c is not None)]
    if sp.false in stated:
        raise refusal
    if problem.complete and None not in contests:
        evidence = f"Proved: it is the global {word}."
    elif count := problem.scanned(ranking, stated):
        evidence = checked_numerically(count, f"it is the global {word}")
    else:
        raise refusal
    if winner.interior:
        place = f"Proved: the derivative in {symbol} vanishes there."
    else:
        where = "a step, a kink or the edge" if problem.steps else "the edge"
        place = f"The {word} lies on {where} of the range of {symbol}."
    return Result(winner.value, (*problem.given, *stated), (place, evidence))
