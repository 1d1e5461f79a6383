"""Spectra and correlations as the user asks for them: at one point or many, through a Ladder."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import TypeAlias, TypeVar

import numpy as np
import sympy as sp

from ..budget import checkpoint
from ..errors import EvaluationError, LimitError
from ..models import checks
from ..models.limits import substituted
from ..operators import as_count, as_matrix, as_operator
from ..problems import Steps
from .accuracy import Attempt, Ladder
from .arithmetic import Arithmetic, Value, Values
from .balance import Balance
from .chains import StepBalance
from .courses import Flow, Repetition
from .evolution import MOST_STEPS
from .linear import Array, IllConditioned, Scalar, largest, magnitudes
from .regression import Regression
from .solutions import Snapshot, StateSolution

_Attempt = TypeVar("_Attempt", bound=Attempt)
Time: TypeAlias = float | sp.Expr

_FEWEST_AT_ONCE = 8  # frequencies
_CURVE_TOLERANCE = 1e-8


def operator_of(numbers: Arithmetic, given: object, argument: str) -> sp.ImmutableMatrix:
    return as_operator(as_matrix(given, argument), argument, numbers.dimension)


def unit_of(size: float) -> float:
    """The power of two just below it."""
    return 2.0 ** (math.frexp(size)[1] - 1) if size else 1.0


def tail(variance: float, rate: float, omegas: np.ndarray) -> np.ndarray:
    """The natural size of a spectrum: noise is zero only if it is far below even an ω⁻⁴ tail."""
    return variance / rate * (rate / np.maximum(rate, abs(omegas))) ** 4


def at_frequencies(
    solution: StateSolution[_Attempt],
    omega: object,
    one: Callable[[sp.Expr], Value],
    many: Callable[[_Attempt, np.ndarray], np.ndarray] | None,
    natural: Callable[[np.ndarray], np.ndarray],
) -> Values:
    """``many`` tries an array of floats. What a witness does not confirm is left to ``one``."""

    def alone(given: object) -> Value:
        return one(checks.as_real(given, "omega"))

    omegas = np.empty(0)
    with suppress(TypeError, ValueError):
        omegas = np.asarray(omega)
    is_plain = omegas.dtype in (float, int) and np.isfinite(omegas).all()
    if not (many and is_plain and omegas.size >= _FEWEST_AT_ONCE) or solution.numbers.working:
        return solution.each(omega, alone)
    flat = omegas.ravel().astype(float)
    found = solution.ladder.many(lambda x: many(x, flat), natural(flat)).real
    for index in np.flatnonzero(np.isnan(found)):
        found[index] = alone(omegas.flat[index])
    return found.reshape(omegas.shape)


def spectral_value(
    ladder: Ladder[_Attempt],
    regress: Callable[[_Attempt], Regression],
    omega: sp.Expr,
    natural: Callable[[np.ndarray], np.ndarray],
    work: float = 0,
) -> Scalar:
    frequency = ladder.numbers.real(omega)
    size = float(natural(np.array(frequency)))
    try:
        return ladder.settle(
            lambda x: regress(x).spectrum(x.numbers.scalar(omega)), size, extra_work=work
        )
    except EvaluationError as error:
        raise EvaluationError(
            f"omega: the spectrum at {frequency:g} cannot be resolved. Either an "
            "undamped mode puts a delta peak there, so ask beside it; or " + str(error)
        ) from None
    except LimitError as error:
        checkpoint()
        raise LimitError(f"omega: {frequency:g} counts as a rate here, and {error}") from None


def times_of(solution: StateSolution, t: object, first_step: int = 0) -> list[Time]:
    """Checked, in one flat list. Those of a model in steps are whole, from ``first_step`` on."""
    times: list[Time] = []

    def collect(given: object) -> None:
        if isinstance(solution.problem, Steps):
            count = int(given) if isinstance(given, float) and given.is_integer() else given
            times.append(as_count(count, "t (the number of steps)", first_step, MOST_STEPS))
        elif isinstance(given, float) and 0 <= given < math.inf:
            times.append(float(given))
        else:
            times.append(substituted(solution.time(given, "t"), solution.numbers.point))

    solution.each(t, collect)
    return times


def shaped_like(solution: StateSolution, t: object, found: Array, real: bool = False) -> Values:
    """The answers for ``times_of``, in the shape of t."""
    values = iter(found)
    return solution.each(t, lambda _: solution.numbers.number(next(values), real))


def _course(found: Regression, horizon: float) -> tuple[Flow | Repetition, Array]:
    """What moves its start, and the row that reads that."""
    if isinstance(found.balance, StepBalance):
        return Repetition(found.balance, horizon, found.start), found.row
    numbers, (kept, matrix) = found.numbers, found.reachable
    flow = Flow(numbers, matrix, found.start[kept], horizon, lambda x: Snapshot(numbers, x))
    return flow, found.row[kept]


def require_digits(balance: Balance, time: float) -> None:
    """Rounding makes a steady state decay, and at last every attempt would agree on 0."""
    if time * balance.rate * balance.numbers.rounding > 1:
        raise IllConditioned


def curve(
    ladder: Ladder[_Attempt],
    regress: Callable[[_Attempt], Regression],
    times: Sequence[Time],
    natural: float,
    floor: float = 0,
) -> Array:
    """C(t) of a Markovian balance. What floats lose on a curve need only be right relative to its
    largest value, or to ``floor``."""
    rising = sorted(set(times), key=float)
    if not rising:
        return np.empty(0)

    @cache
    def followed(found: Regression) -> tuple[Flow | Repetition, Array]:
        return _course(found, float(rising[-1]))

    def values(attempt: _Attempt) -> Array:
        course, row = followed(regress(attempt))
        require_digits(regress(attempt).balance, float(rising[-1]))
        moments = rising if attempt.numbers.working else map(float, rising)
        found = np.array([row @ course.state(time) for time in moments])
        if not largest(found) < math.inf:
            raise IllConditioned
        return found

    with ladder.numbers.context(), np.errstate(all="ignore"):
        work, peak = 0.0, floor
        with suppress(IllConditioned):
            work = followed(regress(ladder.first))[0].precise_work
            work *= min(len(rising), 2 + len(rising) / 20)
            if len(rising) > 1 and not ladder.numbers.digits:
                first, witness = (magnitudes(values(x)) for x in (ladder.first, ladder.witness))
                peak = first[abs(first - witness) < 1e-3 * first].max(initial=floor)
        tolerance = max(ladder.tolerance, _CURVE_TOLERANCE)
        found = ladder.measure(values, abs, natural, tolerance, extra_work=work, peak=peak)[0]
    places = {time: place for place, time in enumerate(rising)}
    return found[[places[time] for time in times]]
