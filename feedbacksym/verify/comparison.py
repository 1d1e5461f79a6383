"""One claim against direct solves at one point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ..algebra.evaluation import evaluate, holds
from ..algebra.precision import carrying, is_complex
from ..errors import EvaluationError, FloatsOnlyError, InputError, LimitError, SteadyStateError
from ..forms.sampling import Point
from .oracle import IMPLICIT, Oracle, as_array

# Solvers with no high-precision mode are trusted this far, relatively and absolutely.
_FLOAT_TOLERANCE = 2e-7
_FLOAT_FLOOR = 1e-9


@dataclass
class Outcome:
    point: Point
    error: float = 0.0
    agrees: bool = False
    claimed: Any = None
    actual: Any = None
    problem: str | None = None

    @property
    def fails(self) -> bool:
        return not self.agrees and self.problem is None


@dataclass
class Comparison:
    tree: Any
    oracle: Oracle
    conditions: list[sp.Basic]
    tolerance: float

    def admits(self, point: Point) -> bool:
        return all(holds(condition, point) for condition in self.conditions)

    def __call__(self, point: Point) -> Outcome:
        try:
            with carrying(300):
                entries = np.array(
                    self.tree.tolist() if self.tree.is_Matrix else self.tree, dtype=object
                )
                claimed = as_array(
                    np.vectorize(lambda x: evaluate(x, point, 35), otypes=[object])(entries)
                )
                return self._settle(point, claimed)
        except (EvaluationError, SteadyStateError, LimitError, FloatsOnlyError) as error:
            return Outcome(point, problem=str(error))
        except InputError as error:
            if str(error).startswith("values") and "missing" not in str(error):
                return Outcome(point, problem=str(error))
            raise

    def _settle(self, point: Point, claimed: np.ndarray) -> Outcome:
        """Floats decide a clear pass. Anything else is redone until two precisions agree."""
        implicit = any(operation.kind in IMPLICIT for operation in self.oracle.operations)
        guess = claimed.item() if implicit else None
        if is_complex(guess):
            raise EvaluationError("the formula is complex here, so it does not apply.")
        previous = None
        for digits in (None, 25, 60, 200):
            try:
                actual = self.oracle.value(point, digits, guess)
            except FloatsOnlyError:
                if previous is None:
                    raise
                return self._in_floats(point, claimed, previous)
            except (EvaluationError, SteadyStateError):
                # A rare event can look impossible in floats.
                if digits is None and not implicit and self._has_precise_mode(point):
                    continue
                raise
            if actual.shape != claimed.shape:
                raise InputError(
                    f"claim has shape {claimed.shape}, but quantity has shape {actual.shape}."
                )
            outcome = _compare(
                point, claimed, actual, self.tolerance, 10.0 ** -(digits - 8) if digits else 0
            )
            is_zero = not any(claimed.flat)
            if outcome.agrees and (outcome.error < min(self.tolerance, 1e-10) or digits):
                if is_zero or digits is None or _largest(claimed) > 10.0 ** -(digits - 18):
                    return outcome
            elif (
                digits
                and previous is not None
                and _largest(actual - previous) < 1e-3 * _largest(actual - claimed)
            ):
                return outcome
            previous = actual
        raise EvaluationError("the value is too small to compare, even with 200 digits.")

    def _has_precise_mode(self, point: Point) -> bool:
        try:
            self.oracle.value(point, 25)
        except FloatsOnlyError:
            return False
        return True

    def _in_floats(self, point: Point, claimed: np.ndarray, actual: np.ndarray) -> Outcome:
        outcome = _compare(point, claimed, actual, max(self.tolerance, _FLOAT_TOLERANCE), 0)
        if not outcome.agrees and _largest(claimed - actual) < _FLOAT_FLOOR:
            if any(claimed.flat):
                raise EvaluationError(
                    "the value is too small for a solver that works only in floats."
                )
            return Outcome(point, 0.0, True)
        return outcome


def _largest(array: Any) -> Any:
    return max(map(abs, np.ravel(array)))


def _compare(
    point: Point, claimed: np.ndarray, actual: np.ndarray, tolerance: float, noise: float
) -> Outcome:
    gaps = list(map(abs, np.ravel(claimed - actual)))
    worst = gaps.index(max(gaps))
    error = (
        0.0
        if gaps[worst] <= noise
        else float(gaps[worst] / max(_largest(claimed), _largest(actual)))
    )
    return Outcome(
        point, error, error <= tolerance, complex(claimed.flat[worst]), complex(actual.flat[worst])
    )
