"""Getting each answer right to its own size, however small it is.

A problem is solved twice: as well as floats allow, and by a witness whose rounding errors are a
hundred times larger and whose grids are rougher. An answer on which the two agree is returned.
Otherwise both refine their smallest unknowns, and then the problem is solved in ever higher
precision. What keeps shrinking with the precision is zero.
"""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import cloudpickle
import numpy as np

from ..budget import checkpoint
from ..errors import EvaluationError, FloatsOnlyError, InputError, LimitError
from .arithmetic import GUARDS, Arithmetic, Effort
from .linear import Array, IllConditioned, Scalar, largest, magnitudes
from .point import Point

TOLERANCE = 1e-9
_LAST_RESORT = 100  # times the tolerance, where no higher precision can be had
# Operations in high precision, of about a microsecond each.
_MOST_WORK = 1e8
# At each guard, on an answer that is good enough already, or zero at the guard before.
_SPARE_WORK = (5e6, 1e6, 3e5)
_SUSPECT_CONDITION = 1e6
_BLUR = 40  # roundings
_SHAKE = 0.05
_LARGE_TIE = 1e5  # operations


class Attempt(Protocol):
    numbers: Arithmetic

    @property
    def condition(self) -> float:
        """The fastest rate over the slowest."""

    @property
    def precise_work(self) -> float:
        """What solving this in high precision would cost; infinite if it cannot be done."""


_Attempt = TypeVar("_Attempt", bound=Attempt)
Sizes = Callable[[np.ndarray], np.ndarray]


@dataclass
class _Trial:
    """An answer, and for each entry its error and whether it is settled or only noise."""

    value: Array
    error: np.ndarray
    settled: np.ndarray
    noise: np.ndarray
    witness: Array
    working: int


class Ladder(Generic[_Attempt]):
    """One problem at each effort that has been needed so far.

    ``solve(numbers, guide)`` solves it; ``guide`` is an earlier solution in floats to start from.
    """

    def __init__(
        self,
        solve: Callable[[Arithmetic, _Attempt | None], _Attempt],
        point: Point,
        dimension: int,
        digits: int | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._solve, self._point, self._dimension = solve, point, dimension
        self._digits, self.tolerance, self._tied = digits, tolerance, False
        self._solved: dict[Effort, _Attempt | Exception] = {}
        self._precisions = [(digits or 16) + guard for guard in GUARDS]
        self._roundoff = 0.0
        self.first = self._first()
        effort = self.first.numbers.effort
        if effort.working and self.first.numbers.roundoff and self._rounding_decides(effort):
            self._tied = True
            self.first = self._required(effort)
        self.numbers = self.first.numbers

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    @property
    def witness(self) -> _Attempt:
        return self._required(replace(self.numbers.effort, witness=True))

    def _required(self, effort: Effort) -> _Attempt:
        try:
            return self._at(effort)
        except IllConditioned as error:
            raise error.verdict or _too_ill_conditioned() from None

    @property
    def _blur(self) -> float:
        return _BLUR * self._roundoff

    def _first(self) -> _Attempt:
        verdict = None
        for working in (None, *self._precisions)[self._digits is not None :]:
            try:
                return self._at(Effort(working))
            except IllConditioned as error:
                verdict = error.verdict or verdict
                if error.is_final:
                    break
                if working is None:
                    self._refuse_a_large_tie()
            except FloatsOnlyError:
                if self._digits:
                    raise
                break
        raise verdict or _too_ill_conditioned()

    def _refuse_a_large_tie(self) -> None:
        """Telling rounding from a very weak process takes several precise solves. Where those are
        slow, floats decide: a degeneracy stands if it rests on computed numbers that cancel."""
        if not self._roundoff:
            return
        try:
            shaken = self._at(Effort(blur=_SHAKE))
            if shaken.precise_work > _LARGE_TIE and shaken.condition < 100 * _SUSPECT_CONDITION:
                self._at(Effort(tied=True))
        except IllConditioned as error:
            if error.is_final and error.verdict and Effort(tied=True) in self._solved:
                raise error.verdict from None
        except (InputError, EvaluationError):
            return  # the shaken values left the model's range

    def _rounding_decides(self, effort: Effort) -> bool:
        """Whether the slowest rate comes from the rounding of the input, and so moves with it."""
        if not _SUSPECT_CONDITION < self.first.condition < math.inf:
            return False
        try:
            blurred = self._at(replace(effort, blur=self._blur))
        except IllConditioned:
            return True
        return _far_apart(blurred.condition, self.first.condition)

    def _at(self, effort: Effort) -> _Attempt:
        effort = replace(effort, tied=effort.tied or self._tied)
        if effort not in self._solved:
            numbers = Arithmetic(self._point, self._dimension, effort, self._digits)
            known = (self._solved.get(Effort(graded=graded)) for graded in (effort.graded, False))
            guide = next((x for x in known if x and not isinstance(x, Exception)), None)
            try:
                with numbers.context():
                    self._solved[effort] = self._solve(numbers, guide)
            except (IllConditioned, FloatsOnlyError) as error:
                self._solved[effort] = error
            self._roundoff = max(self._roundoff, numbers.roundoff)
        found = self._solved[effort]
        if isinstance(found, Exception):
            raise found
        return found

    def _answer(self, ask: Callable[[_Attempt], Array | Scalar], effort: Effort) -> Array:
        solution = self._at(effort)
        with solution.numbers.context():
            return np.asarray(ask(solution), object if effort.working else complex)

    def _gap(self, one: Array, other: Array) -> np.ndarray:
        with Arithmetic({}, 1, Effort(self._precisions[-1])).context():
            return magnitudes(np.asarray(one - other))

    def _witnessed(
        self,
        ask: Callable[[_Attempt], Array | Scalar],
        effort: Effort,
        value: Array,
        sizes: Sizes,
        tolerance: float,
    ) -> _Trial:
        witness = self._answer(ask, replace(effort, witness=True))
        gap = self._gap(value, witness) if effort.working else abs(value - witness)
        size = magnitudes(value)
        settled = gap <= tolerance * sizes(size) + 1e-300
        return _Trial(value, gap, settled, size <= 10 * gap, witness, effort.working or 16)

    def _precise(
        self,
        ask: Callable[[_Attempt], Array | Scalar],
        working: int,
        sizes: Sizes,
        before: _Trial | None,
    ) -> _Trial:
        """Errors shrink with the rounding. So a far rougher answer vouches for this one if they
        share three digits, or if its known error explains the difference."""
        value = self._answer(ask, Effort(working))
        if not self._digits and not largest(value) < math.inf:
            raise IllConditioned  # An overflow would agree with anything.
        if before is not None:
            gap, size = self._gap(value, before.witness), magnitudes(value)
            shrink = 10.0 ** max(before.working - working + 8, -300)
            explained = (gap <= 3 * before.error) & (gap <= 1e6 * size)
            explained &= magnitudes(before.witness) > 0  # a lucky zero vouches for nothing
            settled, noise = explained | (gap <= 1e-3 * sizes(size)), size <= gap * shrink
            if (settled | noise).all():
                return _Trial(value, gap * shrink, settled, noise, value, working)
        tolerance = 10.0 ** -min(self._digits or 13, 290)
        return self._witnessed(ask, Effort(working), value, sizes, tolerance)

    def _loose(self, tolerance: float) -> float:
        if self._digits:
            return 10.0 ** -min(self._digits, 290)
        return min(_LAST_RESORT * tolerance, max(1e-6, tolerance))

    def _passes(self, trial: _Trial, sizes: Sizes, tolerance: float) -> np.ndarray:
        """Good enough if better is costly: a witness overstates the error."""
        return trial.settled | (
            trial.error <= self._loose(tolerance) * sizes(magnitudes(trial.value))
        )

    def _climb(
        self,
        ask: Callable[[_Attempt], Array | Scalar],
        sizes: Sizes,
        natural: float,
        tolerance: float,
        extra_work: float,
        peak: float,
        terms: float,
    ) -> _Trial | None:
        trial, lowest = None, self.numbers.working or 0
        for graded in () if lowest else (False, True):
            try:
                effort = Effort(graded=graded)
                trial = self._witnessed(ask, effort, self._answer(ask, effort), sizes, tolerance)
            except (IllConditioned, ZeroDivisionError):
                continue
            except LimitError:
                checkpoint()
                if not graded:
                    raise
                continue
            trial.noise &= trial.error <= 30 * tolerance * natural
            if trial.settled.all():
                return trial
            if (trial.error < tolerance * min(peak, terms)).all():
                break  # The terms are right and cancel, so refining the small ones is of no use.
        if self._digits and lowest == self._precisions[0] and self.first.condition < 1e6:
            # Floats are the cheapest witness to a high precision.
            try:
                rough = self._answer(ask, Effort(witness=True))
                no = np.array(False)
                trial = _Trial(rough, np.full(rough.shape, math.inf), no, no, rough, 16)
            except (IllConditioned, ZeroDivisionError, EvaluationError):
                trial = None
        for working, spare in zip(self._precisions, _SPARE_WORK):
            if working < lowest:
                continue
            allowed = _MOST_WORK
            if trial is not None and working > lowest:
                passes = self._passes(trial, sizes, tolerance)
                # What is only noise in floats may well be a number, so that is worth more.
                unsure = trial.working == 16 and not passes.all()
                if (passes | trial.noise).all():
                    allowed = _MOST_WORK / 3 if unsure else spare
                if peak and (passes | (trial.error <= tolerance * peak)).all():
                    allowed = _SPARE_WORK[-1]
            work = (self.first.precise_work + extra_work) * (working / 46) ** 0.7
            if working > lowest and work > allowed:
                break
            try:
                trial = self._precise(ask, working, sizes, trial)
            except (IllConditioned, ZeroDivisionError):
                continue
            except FloatsOnlyError:
                break
            if trial.settled.all():
                break
        return trial

    def measure(
        self,
        ask: Callable[[_Attempt], Array | Scalar],
        sizes: Sizes = abs,
        natural: float = math.inf,
        tolerance: float | None = None,
        lenient: bool = False,
        extra_work: float = 0,
        peak: float = 0,
        terms: float = 0,
    ) -> tuple[Array, float]:
        """An array in the arithmetic of ``numbers``, and its largest error.

        Each entry is right relative to its ``sizes``. Noise counts as zero only if it is far below
        the ``natural`` size. With ``lenient``, entries that cannot be had so need only be right
        relative to the largest. ``extra_work`` is what ``ask`` itself costs in high precision.
        On a curve, what floats lose need only be right relative to its ``peak``; ``terms`` is then
        the size of those that were summed, if it is known.
        """
        tolerance = tolerance or self.tolerance
        trial = self._climb(ask, sizes, natural, tolerance, extra_work, peak, terms)
        if trial is not None:
            good = self._passes(trial, sizes, tolerance)
            passable = lenient & (trial.error <= self._loose(tolerance) * largest(trial.value))
            passable |= trial.error <= self._loose(tolerance) * peak
            if (good | trial.noise | passable).all():
                value = trial.value if self._digits else trial.value.astype(complex)
                kept = np.where(
                    good | ~trial.noise, value, self.numbers.scalar(0) if self._digits else 0
                )
                return kept, float(trial.error.max(initial=0))
        raise EvaluationError(
            "this quantity is lost among the errors of much larger ones, and the problem is too "
            "large, or of a kind, to be redone in higher precision. Reduce the dimension, write "
            "the model in a basis where the quantity is a population, or use a closed form."
        )

    def settle(
        self,
        ask: Callable[[_Attempt], Scalar],
        natural: float = math.inf,
        real: bool = True,
        peak: float | None = 0,
        extra_work: float = 0,
        terms: float = 0,
    ) -> Scalar:
        """One number, right relative to itself; its real part, unless ``real`` is false.

        ``peak`` and ``terms`` are those of ``measure``. While the peak is sought it is None, and a
        number that does not settle at once is then given as 0.
        """

        def part(solution: _Attempt) -> Scalar:
            value = ask(solution)
            return (value + value.conjugate()) / 2 if real else value

        if peak is not None:
            found = self.measure(
                part, natural=natural, extra_work=extra_work, peak=peak, terms=terms
            )
            return found[0].item()
        try:
            trial = self._witnessed(
                part, Effort(), self._answer(part, Effort()), abs, self.tolerance
            )
        except (IllConditioned, ZeroDivisionError):
            return 0
        return trial.value.item() if trial.settled else 0

    def curve(self, ask: Callable[[_Attempt], Array], errors: np.ndarray) -> Array:
        """Many numbers in floats, with nan for those that ``settle`` must look into. A bound on
        their ``errors`` often saves the witness."""
        values = self._answer(ask, Effort())
        if not (good := errors <= self.tolerance * abs(values)).all():
            trial = self._witnessed(ask, Effort(), values, abs, self.tolerance)
            good |= trial.settled
            if not good.all() and self.first.precise_work > _SPARE_WORK[-1]:
                good |= self._passes(trial, abs, self.tolerance)
        return np.where(good, values, np.nan)

    def many(self, ask: Callable[[_Attempt], Array], natural: np.ndarray) -> Array:
        """Many numbers in floats, with nan for those that ``settle`` must look into one by one.
        Where that would be slow, they may be only good enough, and noise counts as zero."""
        for effort in (Effort(graded=True), Effort()):
            try:
                trial = self._witnessed(ask, effort, self._answer(ask, effort), abs, self.tolerance)
            except (IllConditioned, ZeroDivisionError, LimitError):
                checkpoint()
                continue
            values, good = trial.value, trial.settled
            if int((~good).sum()) * self.first.precise_work > _SPARE_WORK[-1]:
                good = self._passes(trial, abs, self.tolerance)
            if int((~good).sum()) * self.first.precise_work > _MOST_WORK / 10:
                zero = ~good & trial.noise & (trial.error <= 1e-3 * self.tolerance * natural)
                values, good = np.where(zero, 0, values), good | zero
            return np.where(good, values, np.nan)
        return np.full(len(natural), np.nan)

    def average(
        self,
        ask: Callable[[_Attempt], Scalar],
        weight: float,
        real: bool,
        peak: float | None,
        terms: float,
    ) -> Scalar:
        """``settle`` for a sum of the state's entries, each times at most ``weight``. Its error is
        bounded by the condition, which in high precision often saves the witness."""
        numbers, condition = self.numbers, self.first.condition * self.numbers.phase
        if numbers.working and 0 < condition < math.inf:
            value = self._answer(ask, numbers.effort).item()
            size = abs(complex(value).real if real else complex(value))
            if size > weight * condition * 10.0 ** (12 + (self._digits or 16) - numbers.working):
                return value if self._digits else complex(value)
        return self.settle(ask, weight, real, peak, terms=terms)

    def is_real(self, ask: Callable[[_Attempt], float]) -> bool:
        """Whether a size is not zero, and rests neither on rounding errors nor on rounded input."""
        if not (size := ask(self.first)) or _far_apart(ask(self.witness), size):
            return False
        try:
            return not _far_apart(
                ask(self._at(replace(self.numbers.effort, blur=self._blur))), size
            )
        except IllConditioned:
            return True

    def vanishes(self, ask: Callable[[_Attempt], Scalar], value: Scalar, natural: float) -> bool:
        """Whether a settled value is zero, or is there only because the input was rounded."""
        size, roundoff = abs(complex(value)), self.numbers.roundoff
        if not size or size > 1e3 * roundoff * natural:
            return not size
        precise = self.numbers.working or self.first.precise_work < _SPARE_WORK[0]
        working = (self.numbers.working or self._precisions[0]) if precise else None
        try:
            blurred = self._answer(ask, Effort(working, graded=not precise, blur=self._blur))
        except (IllConditioned, ZeroDivisionError):
            return True
        return _far_apart(abs(complex(blurred.item())), size)


def _too_ill_conditioned() -> EvaluationError:
    return EvaluationError(
        "the problem is too ill-conditioned for floats, and cannot be redone in higher precision: "
        "its slowest rate is lost beside its fastest. Check that some process connects all the "
        "levels, or reduce the dimension."
    )


def _far_apart(one: float, other: float) -> bool:
    return not other / 2 < one < 2 * other
