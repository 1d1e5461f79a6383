"""One claim against direct solves at one point, entry by entry and with no absolute tolerance."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import mpmath
import numpy as np
import sympy as sp
from scipy.optimize import linear_sum_assignment

from ..algebra.evaluation import evaluate
from ..algebra.precision import carrying, numbers
from ..budget import checkpoint
from ..errors import EvaluationError, FloatsOnlyError, InputError, LimitError, SteadyStateError
from ..forms.magnitudes import decades_of
from ..forms.sampling import Point
from .oracle import Oracle
from .quantity import IMPLICIT
from .question import Question
from .reading import FLOAT_ACCURACY, NoAnswerError, OutsideError, Reading, UnresolvedError

_DIGITS = (None, 25, 60, 200)
_LEAST_SEEN: dict[int | None, int] = {60: -10, 200: -150}  # the decade that these digits must show
_Number: TypeAlias = mpmath.mpf | mpmath.mpc


@dataclass(frozen=True)
class Outcome:
    """Plain numbers only, since it may come back from another process."""

    point: Point
    error: float = 0.0
    agrees: bool = False
    claimed: complex = 0j
    actual: complex = 0j
    obstacle: str | None = None
    moot: bool = False
    """There is no root or optimum here, so there was nothing to compare."""

    @property
    def fails(self) -> bool:
        return not self.agrees and self.obstacle is None


@dataclass
class Comparison:
    tree: sp.Expr | sp.ImmutableMatrix
    question: Question
    tolerance: float

    def __call__(self, point: Point) -> Outcome:
        checkpoint()
        try:
            with carrying(300):
                outcomes = list(self._entries(point))
            return max(outcomes, key=lambda x: (x.fails, x.error, abs(x.actual)))
        except (EvaluationError, SteadyStateError, LimitError, FloatsOnlyError) as error:
            # A solver's own limit skips the point, but the user's budget ends the call.
            checkpoint()
            return Outcome(point, obstacle=str(error), moot=isinstance(error, NoAnswerError))
        except InputError as error:
            if str(error).startswith("values") and "missing" not in str(error):
                return Outcome(point, obstacle=str(error))
            raise

    @property
    def _formulas(self) -> list[sp.Expr]:
        return list(self.tree) if self.tree.is_Matrix else [self.tree]

    def aligned(self, reading: Reading, claimed: list[_Number]) -> Reading:
        """The reading with its entries in the claim's order. A row or a column may stand for a
        list, and each entry of a set goes with the claimed one that is nearest."""
        shape, found = self.tree.shape if self.tree.is_Matrix else (), reading.value.shape
        if len(found) == 1 and found[0] == len(claimed) == max(shape, default=1):
            shape = found
        if self.question.is_unordered and found != shape and len(claimed) in (1, *shape):
            raise InputError(
                f"claim lists {len(claimed)} rates, but the model has {reading.value.size}; list "
                "each as often as it occurs, or pick one, as in .relaxation_rates()[0]."
            )
        if found != shape:
            raise InputError(f"claim has shape {shape}, but quantity has shape {found}.")
        if not self.question.is_unordered:
            return reading
        gaps = [[_outcome({}, x, y, 0).error for y in reading.value.flat] for x in claimed]
        order = linear_sum_assignment(np.sqrt(gaps))[1]
        fields = (reading.value, reading.doubt, reading.floor, reading.rounding)
        return Reading(*(np.broadcast_to(x, found).ravel()[order] for x in fields))

    def _values(self, reading: Reading) -> list[_Number]:
        return [numbers().convert(x) for x in reading.value.flat]

    def _entries(self, point: Point) -> Iterator[Outcome]:
        """Floats decide a clear pass. Anything else is redone until two precisions agree."""
        claimed = [evaluate(formula, point, 45) for formula in self._formulas]
        kinds = {operation.kind for operation in self.question.operations}
        is_search = not kinds.isdisjoint(IMPLICIT)
        if is_search and self.tree.is_Matrix:
            raise InputError("claim is a matrix, but an optimum or a root is one number.")
        oracle = Oracle(self.question, claimed[0])
        pending, before = set(range(len(claimed))), None
        failure: Exception | None = None
        for digits in _DIGITS:
            try:
                actual = self._values(self.aligned(oracle.read(point, digits), claimed))
            except FloatsOnlyError:
                if failure:
                    raise failure from None
                floats = replace(oracle, floats_only=True)
                yield from self._in_floats(floats, point, claimed, pending, before)
                return
            except (EvaluationError, SteadyStateError) as error:
                # A rare event can look impossible in floats.
                may_pass = isinstance(error, UnresolvedError) or digits is None
                if not may_pass or isinstance(error, (NoAnswerError, OutsideError)):
                    raise
                failure = error
                continue
            failure = None
            for index in sorted(pending):
                outcome = _outcome(point, claimed[index], actual[index], self.tolerance)
                if claimed[index] and outcome.agrees and (digits or outcome.error < 1e-10):
                    found: Outcome | None = outcome
                elif before is None:
                    continue
                else:
                    found = self._settled(oracle, outcome, index, claimed, before, actual, digits)
                if found:
                    yield found
                    pending.remove(index)
                    if found.fails:
                        return
            if not pending:
                return
            # The first approach to a limit is too distant to convict.
            before = actual if digits or "limit" not in kinds or is_search else None
        raise failure or EvaluationError(
            "direct solves do not settle on a value, even with 200 digits: it is too small beside "
            "its terms, or there is no finite limit."
        )

    def _settled(
        self,
        oracle: Oracle,
        outcome: Outcome,
        index: int,
        claims: list[_Number],
        befores: list[_Number],
        actuals: list[_Number],
        digits: int | None,
    ) -> Outcome | None:
        """What two precisions in a row say of an entry that did not simply agree."""
        claimed, before, actual = claims[index], befores[index], actuals[index]
        point, zero = outcome.point, Outcome(outcome.point, agrees=True)
        # What shrinks as the precision rises is rounding, in any units.
        vanishes = abs(actual) <= 1e-6 * abs(before)
        if not claimed and vanishes:
            # Floats may have hidden a small value that is really there.
            return zero if digits != _DIGITS[1] or abs(actual) <= 1e-25 * abs(before) else None
        if not actual and not before:
            # Two exact zeros may both be a term that a much larger one absorbed.
            size = numbers().log10(abs(claimed)) - decades_of(self._formulas[index], point)
            return outcome if size > _LEAST_SEEN.get(digits, math.inf) else None
        if abs(actual - before) >= 1e-3 * abs(actual - claimed):
            return None
        if not claimed and self.question.rounded:
            floats = replace(oracle, floats_only=True)
            reading = self.aligned(floats.read(point, None, careful=True), claims)
            floor, rounding = (_entry(x, index) for x in (reading.floor, reading.rounding))
            if abs(actual) <= 1e-4 * floor:
                return zero
            if abs(actual) <= rounding:
                raise _only_rounding()
        return replace(outcome, actual=0j) if vanishes else outcome

    def _in_floats(
        self,
        oracle: Oracle,
        point: Point,
        claimed: list[_Number],
        pending: set[int],
        known: list[_Number] | None,
    ) -> Iterator[Outcome]:
        tolerance = max(self.tolerance, 2 * FLOAT_ACCURACY)
        if known and all(claimed[index] for index in pending):
            quick = [_outcome(point, claimed[k], known[k], tolerance) for k in sorted(pending)]
            if all(outcome.agrees for outcome in quick):
                yield from quick
                return
        reading = self.aligned(oracle.read(point, None, careful=True), claimed)
        actual, trouble = self._values(reading), None
        for index in sorted(pending):
            outcome = _outcome(point, claimed[index], actual[index], tolerance)
            margins = (reading.doubt, reading.floor, reading.rounding)
            doubt, floor, rounding = (_entry(margin, index) for margin in margins)
            # Floats underflow, which no margin of theirs can show.
            floor = max(floor, np.finfo(float).tiny * 1e20)
            size, gap = abs(actual[index]), abs(actual[index] - claimed[index])
            if not claimed[index] and size <= floor:
                yield Outcome(point, agrees=True)
            elif not claimed[index] and size <= rounding:
                trouble = _only_rounding()
            elif not outcome.agrees and (gap <= doubt or max(size, abs(claimed[index])) <= floor):
                trouble = EvaluationError(
                    "the value is too small beside its terms, or too sensitive, for a solver that "
                    "works only in floats."
                )
            else:
                yield outcome
                if outcome.fails:
                    return
        if trouble:
            raise trouble


def _only_rounding() -> EvaluationError:
    return EvaluationError(
        "the value cannot be told from the rounding of the model's numbers; write them exactly."
    )


def _entry(margin: np.ndarray | float, index: int) -> float:
    return np.ravel(margin)[index if np.size(margin) > 1 else 0]


def _outcome(point: Point, claimed: _Number, actual: _Number, tolerance: float) -> Outcome:
    size = max(abs(claimed), abs(actual))
    error = float(abs(claimed - actual) / size) if size else 0.0
    return Outcome(point, error, error <= tolerance, complex(claimed), complex(actual))
