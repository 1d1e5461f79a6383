"""The direct solves of a failed check, as the test that a repaired claim must pass."""

from __future__ import annotations

import cmath
import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import sympy as sp

from ..algebra.balls import Ball, rational_ball
from ..algebra.enclosure import ball
from ..algebra.evaluation import evaluate_all
from ..algebra.nodes import ModeSum, Tree, children, postorder, size, unwrap
from ..algebra.precision import numbers, precision
from ..budget import checkpoint
from ..errors import EvaluationError, FeedbackError
from .comparison import Comparison, Outcome
from .domain import Domain
from .oracle import Oracle
from .quantity import IMPLICIT
from .reading import FLOAT_ACCURACY

BITS = 192
_PROBES = 3
_LARGEST_OPENED = 5000  # operations; a larger claim keeps its abbreviations
_MOST_TRIALS = 16  # of whole repaired claims
_MOST_CLOSE_CALLS = 10
_MOST_NEWTON_STEPS = 8


def is_normal(value: complex) -> bool:
    """Whether a float holds it to full precision."""
    return cmath.isfinite(value) and abs(value) >= sys.float_info.min


def is_near(value: complex, target: complex, margin: float) -> bool:
    gap = value - target
    return math.hypot(gap.real, gap.imag) <= margin * abs(target)


def entries_of(tree: Tree) -> list[sp.Expr]:
    return list(tree) if tree.is_Matrix else [tree]


def cost_of(node: sp.Basic) -> int:
    """About how many arithmetic operations one node takes."""
    if isinstance(node, sp.Integral):
        return 20_000
    return 500 if isinstance(node, ModeSum) else 3 + len(children(node))


@dataclass
class Allowance:
    """Operations that a search may still use. A count, so that every machine finds the same."""

    left: int

    def spend(self, operations: int) -> None:
        checkpoint()
        self.left -= operations

    @property
    def is_spent(self) -> bool:
        return self.left <= 0


@dataclass(frozen=True)
class Probe:
    """An entry that is clearly wrong at one point, and its true value."""

    point: dict[sp.Symbol, Ball]
    entry: int
    actual: complex
    margin: float
    matrix: tuple[complex, ...] = ()
    """Every true entry, but only to the accuracy of floats beside the largest."""

    def accepts(self, value: complex) -> bool:
        return is_near(value, self.actual, self.margin)

    def rules_out(self, entries: Sequence[sp.Expr]) -> bool:
        if not self.matrix:
            return False
        with precision(BITS):
            values = map(complex, ball(sp.Tuple(*entries), self.point))
        largest = max(map(abs, self.matrix))
        return any(
            abs(x - true) > 10 * self.margin * largest for x, true in zip(values, self.matrix)
        )


class Evidence:
    def __init__(self, compare: Comparison, domain: Domain, outcomes: Sequence[Outcome]) -> None:
        self._compare, self._scales, self._outcomes = compare, domain.scales, outcomes
        question = compare.question
        self.is_search = any(operation.kind in IMPLICIT for operation in question.operations)
        self._is_slow = self.is_search or question.is_integrated
        self._tolerance = max(compare.tolerance, 2 * FLOAT_ACCURACY * question.is_integrated)
        self._trials = Allowance(_MOST_TRIALS)
        self.symbols = sorted(outcomes[0].point, key=sp.default_sort_key)
        # The most ordinary points first.
        self.failures = sorted((x for x in outcomes if x.fails), key=self._remoteness)

    def _remoteness(self, outcome: Outcome) -> float:
        sizes = (abs(float(x)) / self._scales[s] for s, x in outcome.point.items() if x)
        return max((abs(math.log(size)) for size in sizes), default=0)

    @cached_property
    def claim(self) -> Tree:
        tree = self._compare.tree
        return unwrap(tree) if size(sp.Tuple(*entries_of(tree))) < _LARGEST_OPENED else tree

    @cached_property
    def entries(self) -> sp.Tuple:
        return sp.Tuple(*entries_of(self.claim))

    @cached_property
    def cost(self) -> int:
        """Of the whole claim at one point."""
        return sum(map(cost_of, postorder(self.entries)))

    def shaped(self, entries: Sequence[sp.Expr]) -> Tree:
        """These in the place of the claim's entries."""
        claim = self.claim
        return sp.ImmutableMatrix(*claim.shape, list(entries)) if claim.is_Matrix else entries[0]

    @cached_property
    def probes(self) -> list[Probe]:
        """A few points to screen on; none if so few fail that a repair could fit by chance."""
        clear = [
            x
            for x in self.failures
            if x.error > min(100 * self._tolerance, 0.1) and is_normal(x.actual)
        ]
        clear.sort(key=lambda x: x.error < 1e-4)
        if slight := [x for x in clear[1:] if 1e-4 < x.error < 0.03]:
            # A small error is nearly linear in the wrong number, even inside a cosine.
            clear.remove(slight[0])
            clear.insert(1, slight[0])
        found = (probe for outcome in clear[: 2 * _PROBES] for probe in self._probe(outcome))
        probes = list(islice(found, _PROBES))
        return probes if len(probes) == _PROBES else []

    def _probe(self, outcome: Outcome) -> Iterator[Probe]:
        try:
            with precision(BITS):
                point = {symbol: rational_ball(x) for symbol, x in outcome.point.items()}
                values = list(map(complex, ball(self.entries, point)))
            alike = [k for k, x in enumerate(values) if is_near(x, outcome.claimed, 1e-12)]
            actual = self._polished(outcome) if self.is_search else outcome.actual
            matrix: tuple[complex, ...] = ()
            if self.claim.is_Matrix:
                # An outcome holds one entry, and does not say which.
                reading = Oracle(self._compare.question).read(outcome.point, None)
                matrix = tuple(map(complex, self._compare.aligned(reading, values).value.flat))
                alike = [k for k in alike if is_near(matrix[k], outcome.actual, 1e-6)]
        except FeedbackError:
            checkpoint()
            return
        margin = max(2 * self._tolerance, min(1e-5, outcome.error / 30))
        yield from (Probe(point, entry, actual, margin, matrix) for entry in alike[:1])

    def _polished(self, outcome: Outcome) -> complex:
        """An outcome's optimum or root is one Newton step from the claim, or a place of a scan."""
        place = outcome.actual.real
        oracle = Oracle(self._compare.question, numbers().convert(place))
        for _ in range(_MOST_NEWTON_STEPS):
            before, place = place, float(oracle.read(outcome.point, None).real)
            if is_near(place, before, 1e-7):
                return complex(place)
            # The same searches go on, so that each scans only once.
            for search in oracle._searches.values():
                search.guess = numbers().convert(place)
        raise EvaluationError("Newton's method does not settle.")

    def supports(self, repaired: Tree) -> bool:
        """Whether it agrees at every point that was compared."""
        entries = entries_of(repaired)
        if self._trials.is_spent or any(probe.rules_out(entries) for probe in self.probes):
            return False
        self._trials.spend(1)
        unsettled, plausible = [], []
        for outcome in [*self.failures, *(x for x in self._outcomes if not x.fails)]:
            try:
                values = list(map(complex, evaluate_all(entries, outcome.point, 15)))
            except FeedbackError:
                checkpoint()
                return False
            actual = outcome.actual
            if not is_normal(actual):
                unsettled.append(outcome)
            elif any(is_near(x, actual, self._tolerance) for x in values):
                continue
            elif self.is_search and is_near(values[0], actual, max(outcome.error / 2, 1e-5)):
                plausible.append(outcome)
            elif self.is_search or any(is_near(x, actual, 1e-4) for x in values):
                unsettled.append(outcome)  # another of several roots, or a rough float
            else:
                return False
        if self._is_slow and len(unsettled) > _MOST_CLOSE_CALLS:
            return False
        # One stored number says nothing of the other entries, or of a better optimum elsewhere.
        count = (5 if self._is_slow else 12) * (self.is_search or repaired.is_Matrix)
        pool = plausible if len(plausible) >= count else [*plausible, *self.failures]
        spread = pool[:: -max(len(pool) // max(count, 1), 1)][:count]
        return self._confirms(repaired, unsettled + [x for x in spread if x not in unsettled])

    def _confirms(self, repaired: Tree, outcomes: Sequence[Outcome]) -> bool:
        compare, skipped = replace(self._compare, tree=repaired), 0
        for outcome in outcomes:
            found = compare(outcome.point)
            if found.fails:
                self._trials.spend(_MOST_TRIALS // 4)
                return False
            skipped += found.obstacle is not None
        return skipped <= (len(outcomes) // 2 if self.is_search or repaired.is_Matrix else 3)
