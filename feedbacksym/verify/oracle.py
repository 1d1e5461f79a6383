"""The value of a quantity at one point, from direct numeric solves alone."""

from __future__ import annotations

import random
from collections.abc import Callable
from dataclasses import dataclass, field

import mpmath
import numpy as np
import sympy as sp

from ..algebra.evaluation import evaluate, holds
from ..algebra.precision import carrying, numbers
from ..errors import EvaluationError, FeedbackError, FloatsOnlyError, InputError
from ..forms.sampling import Point
from ..numeric import evolve, first_passage, steady_state
from ..numeric.point import MOST_DIGITS
from ..numeric.search import measure
from . import calculus
from .locate import Search
from .observed import Nudges, Observed, Yardstick
from .quantity import IMPLICIT, Operation, Run
from .question import Question
from .reading import FLOAT_ACCURACY, Line, OutsideError, Reading, exact, magnitudes

_FIRST_DIGITS = 12  # of a limit, a derivative or a search, for which floats are not tried first
_NUDGE = 1e-9
_NUDGED_RUNS = 4
_PRIME = 2**127 - 1
_CANCELLED = 1e-9  # of its terms, below which a sum in floats is zero


def as_array(value: object, point: Point, digits: int | None) -> np.ndarray:
    """A quantity's result as finite mpmath numbers."""
    entries = np.array(value.tolist() if hasattr(value, "tolist") else value, dtype=object)

    def number(entry: object) -> mpmath.mpf:
        if isinstance(entry, sp.Expr) and entry.free_symbols <= point.keys():
            return evaluate(entry, point, digits or 17)
        if isinstance(entry, (str, sp.Basic)):
            raise TypeError
        converted = numbers().convert(entry)
        if not numbers().isfinite(converted):
            raise EvaluationError(f"the quantity is {entry} here.")
        # A function of the user's may have gone through floats, as math.log does.
        lengths = [part._mpf_[3] for part in (converted.real, converted.imag)]
        if digits and (
            isinstance(entry, (float, complex)) and converted or 44 < max(lengths) <= 53
        ):
            raise FloatsOnlyError("the quantity is computed in floats.")
        return converted

    try:
        return np.array([number(x) for x in entries.flat], dtype=object).reshape(entries.shape)
    except FeedbackError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"quantity returned {value!r:.60}, which is not a number. It gets a numeric steady "
            "state; if it multiplies by symbols, move them into the claim or into an operator."
        ) from None


def _unlike_a_float(value: sp.Rational, digits: int) -> sp.Rational:
    """The same to well past ``digits``. The solvers take a long decimal for a rounded float, and
    distrust what depends on its last digits; ours are meant exactly."""
    return value * (1 + sp.Rational(1, _PRIME * 10**digits)) if abs(value.p) > 10**13 else value


def solved(question: Question, point: Point, digits: int | None) -> object:
    """The numeric solution that the quantity is measured on."""
    model, start = question.model, question.start or Run()
    for symbol, value in point.items():
        if (symbol.is_nonnegative and value < 0) or (symbol.is_nonpositive and value > 0):
            raise OutsideError(f"{symbol} cannot be {float(value):.6g}.")
    for condition in question.requirements:
        if holds(condition.negated, point):
            raise OutsideError(f"the model's condition {condition} is broken.")
    if digits and digits > MOST_DIGITS:
        raise EvaluationError(f"direct solves do not settle within {MOST_DIGITS} digits.")
    if digits:
        point = {symbol: _unlike_a_float(value, digits) for symbol, value in point.items()}
    if start.is_passage(model):
        return first_passage(model, point, start.rho0, memory=start.memory, digits=digits)
    if start.time is None:
        return steady_state(model, point, digits=digits, rho0=start.rho0, memory=start.memory)
    if digits is not None:
        raise FloatsOnlyError("evolution in time is computed in floats only.")
    return evolve(model, point, start.rho0, start.time.xreplace(point), memory=start.memory)


@dataclass
class Oracle:
    """Reads the quantity for one comparison. An optimum or root is looked for near ``guess``."""

    question: Question
    guess: mpmath.mpf | mpmath.mpc | None = None
    floats_only: bool = False
    _searches: dict[tuple[sp.Expr, ...], Search] = field(default_factory=dict)

    def read(
        self, point: Point, digits: int | None, careful: bool = False, depth: int | None = None
    ) -> Reading:
        """After the first ``depth`` operations. ``careful`` floats come with their margins."""
        depth = len(self.question.operations) if depth is None else depth
        with carrying(int(3.4 * (digits or 16)) + 20):
            if not depth:
                return self._direct(point, digits, careful)
        operation = self.question.operations[depth - 1]

        def line(x: sp.Rational, digits: int | None, careful: bool = False) -> Reading:
            return self.read({**point, operation.symbol: x}, digits, careful, depth - 1)

        wanted = digits or _FIRST_DIGITS
        with carrying(12 * wanted + 150):
            if operation.kind == "subs":
                x = _number(operation.form._tree, point, wanted + 10)
                return line(x, digits, careful)
            return self._operate(operation, line, point, None if self.floats_only else wanted)

    def _operate(
        self, operation: Operation, line: Line, point: Point, digits: int | None
    ) -> Reading:
        question, symbol = self.question, operation.symbol
        if operation.kind in IMPLICIT:
            key = tuple(point.values())
            if key not in self._searches:
                unit, marks = question.unit(symbol, point), question.marks(symbol, point)
                reach = 1.5 if question.is_integrated else 3
                self._searches[key] = Search(line, symbol, self.guess, unit, marks, reach)
            if operation.kind == "solve":
                target = evaluate(operation.target, point, calculus.carried(digits or 0))
                return self._searches[key].root(target, digits)
            return self._searches[key].optimum(1 if operation.kind == "argmax" else -1, digits)
        if operation.kind == "diff":
            x = point[symbol]
            unit = abs(x) or question.unit(symbol, point)
            if digits:
                return calculus.derivative(line, x, unit, digits)
            return calculus.float_derivatives(line, x, unit)[0]
        target, unit = operation.target, question.unit(symbol, point)
        marks = [sp.Rational(mark) for mark in question.marks(symbol, point)]
        if target.is_infinite:
            unit = max([unit, *map(abs, marks)])
        else:
            target = _number(target, point, 3 * (digits or _FIRST_DIGITS) + 30)
            distances = (abs(mark - target) for mark in marks)
            unit = min(
                [abs(target) or unit, unit, *(x for x in distances if x > abs(target) / 10**14)]
            )
        if digits:
            return calculus.limit(line, target, unit, digits)
        # An integrator's cost grows with the ratio of the time scales.
        strides = 4 if target.is_infinite and question.has_grid else 10
        return calculus.float_limit(line, target, unit, strides)

    def _measured(self, solution: object, point: Point, digits: int | None) -> np.ndarray:
        try:
            return as_array(measure(solution, self.question.base), point, digits)
        except FeedbackError:
            raise
        except ArithmeticError as error:
            raise EvaluationError(f"the quantity has no value here ({error!r}).") from None
        except (TypeError, AttributeError, ValueError):
            if digits is None:
                raise
            raise FloatsOnlyError("the quantity works on floats only.") from None

    def _direct(self, point: Point, digits: int | None, careful: bool) -> Reading:
        solution = solved(self.question, point, digits)
        value = self._measured(solution, point, digits)
        if not careful:
            return Reading(value)

        def size(yardstick: Yardstick) -> np.ndarray:
            nudged = Observed(solution, Nudges(yardstick, _NUDGE))
            runs = (self._measured(nudged, point, None) for _ in range(_NUDGED_RUNS))
            return np.max([magnitudes(run - value) for run in runs], axis=0) / _NUDGE

        terms = size("terms")
        if np.all(abs(value) <= _CANCELLED * terms):
            return Reading(value, _CANCELLED * terms, _CANCELLED * terms)
        noise, responds = _noise(self._floats, point, value)
        doubt = FLOAT_ACCURACY * size("itself") + 1e-11 * terms + noise
        rounding = 1e-14 * size("whole") * np.logical_or(~responds, self.question.rounded)
        return Reading(value, doubt, _CANCELLED * terms + noise, rounding)

    def _floats(self, point: Point) -> np.ndarray:
        return self._measured(solved(self.question, point, None), point, None)


def _number(tree: sp.Expr, point: Point, digits: int) -> sp.Rational:
    """Exactly where it is rational, so that a value on a threshold stays on it."""
    value = point.get(tree, tree)
    return value if value.is_Rational else exact(evaluate(tree, point, digits))


def _noise(
    solve: Callable[[Point], np.ndarray], point: Point, value: np.ndarray
) -> tuple[np.ndarray | float, np.ndarray]:
    """The part of a value that is erratic as the point moves a little, and whether any moves."""
    generator = random.Random(0)
    noise, responds = 0.0, np.zeros(value.shape, bool)
    for _ in range(2):
        shifts = {s: x * generator.randint(100, 999) / 10**14 for s, x in point.items()}
        shifts = {s: shift for s, shift in shifts.items() if not s.is_integer}
        try:
            near, far = (
                solve({s: x - k * shifts.get(s, 0) for s, x in point.items()}) for k in (1, 2)
            )
        except EvaluationError:
            continue
        noise = np.maximum(noise, 10 * magnitudes(value - 2 * near + far))
        responds = responds | (near != value) | (far != value)
        if np.all(responds & (noise <= _CANCELLED * abs(value))):
            break
    return noise, np.asarray(responds, bool)
