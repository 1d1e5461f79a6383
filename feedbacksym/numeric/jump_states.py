"""Waiting times, correlations and memory-resolved states under jump feedback, in numbers."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property, partial

import numpy as np
import sympy as sp

from ..boundary import public
from ..errors import EvaluationError, FloatsOnlyError, dark_steady_state
from ..models import JumpFeedback, checks
from ..operators import as_count
from .accuracy import Ladder
from .arithmetic import Arithmetic, Value, Values
from .balance import state_sizes
from .history import History
from .linear import Array, Scalar
from .point import as_times
from .renewal import Renewal
from .states import HIGHEST_ORDER, SteadyState, each, quotient
from .volterra import Starts

_G2_GRID = 1e-9


def _rate(labels: list[Hashable], balance: Renewal) -> Scalar:
    return sum(balance.numbers.trace(balance.post_jump[label]) for label in labels)


def _next_rate(
    sources: list[Hashable], targets: list[Hashable], time: sp.Expr | int, x: Renewal
) -> Scalar:
    """The flux through the sources, times the density of a target being the next detection."""
    found = (x.passages[k].at(x.post_jump[k], x.numbers.scalar(time)) for k in sources)
    return sum(x.numbers.trace(J[k] @ state) for state, J in found for k in targets)


def _after(
    model: JumpFeedback, starts: Starts, horizon: float, numbers: Arithmetic, _: object
) -> History:
    jittered = {label: numbers.jittered(state) for label, state in starts.items()}
    return History(model, numbers, jittered, horizon, _G2_GRID)


@public
class JumpSteadyState(SteadyState[Renewal]):
    """The steady state of Result 2: ϱ(k, τ) = G(k, τ) ϱ(k, 0)."""

    def _detected(self, labels: list[Hashable]) -> Scalar | None:
        """The rate of these channels; None if they are never seen."""
        ask, natural = partial(_rate, labels), self._balance.rate
        rate = self._ladder.settle(ask, natural)
        seen = complex(rate).real > 0 and not self._ladder.vanishes(ask, rate, natural)
        return rate if seen else None

    @cached_property
    def _is_dark(self) -> bool:
        return not self._balance.memory_is_known or self._detected(self._balance.labels) is None

    def _require_light(self) -> None:
        if self._is_dark:
            raise dark_steady_state()

    def _flux(self, labels: list[Hashable], argument: str) -> Scalar:
        self._require_light()
        if (flux := self._detected(labels)) is None:
            raise EvaluationError(
                f"{argument}: {labels[0]!r} is never detected in the steady state."
            )
        return flux

    def _post_jump(self, label: Hashable) -> Array:
        return self._ladder.measure(lambda x: x.post_jump[label], state_sizes, lenient=True)[0]

    def _labels(self, label: Hashable, argument: str) -> list[Hashable]:
        checks.check_label(label, [*self._balance.labels, None], argument)
        return self._balance.labels if label is None else [label]

    def _time(self, value: object, argument: str) -> sp.Expr:
        time = checks.as_duration(value, argument)
        checks.as_duration(self._numbers.real(time), argument)
        return time

    def _state(self, label: Hashable, tau: object) -> Callable[[Renewal], Array]:
        first = self._balance
        checks.check_label(label, first.labels, "label")
        if tau is not None:
            time = self._time(tau, "tau")
            self._require_light()
            return lambda x: x.passages[label].at(x.post_jump[label], x.numbers.scalar(time))[0]
        tails = [line.tail for line in first.model._timelines.values()]
        tail = first.model._timelines[label].tail
        if label not in first.timed and tails.count(tail) == 1 and first.memory_is_known:
            return lambda x: x.block(x.solution, tail)
        self._require_light()
        return lambda x: x.moment(label, x.post_jump[label], 0)[0]

    def resolved(self, label: Hashable, tau: object = None) -> Values:
        """ϱ(k, τ), a density in τ; without ``tau``, ϱ(k). At the instant of a pulse it has
        acted."""
        return each(tau, lambda x: self._matrix(self._state(label, x)), self._numbers)

    def conditional(self, label: Hashable, tau: object = None) -> Values:
        """The state given the last channel, and the time since it: ``resolved`` over its trace."""
        natural = 1 if tau is None else self._balance.rate
        return each(
            tau,
            lambda x: self._normalised(
                self._state(label, x), f"the memory {label!r}, {x}", natural
            ),
            self._numbers,
        )

    def probability(self, label: Hashable, tau: object = None) -> Values:
        """Tr ϱ(k), or the density Tr ϱ(k, τ). With ``label`` None, summed over the channels."""
        labels = self._labels(label, "label")

        def chance(time: object) -> Value:
            states = [self._state(k, time) for k in labels]
            return self._real(lambda x: sum(x.numbers.trace(state(x)) for state in states))

        return each(tau, chance, self._numbers)

    def memory_moment(self, n: int) -> Value:
        """<τ^n> of the time since the last detection, seen at an arbitrary instant."""
        n = as_count(n, "n", 0, HIGHEST_ORDER)
        self._require_light()
        return self._real(
            lambda x: sum(x.numbers.trace(x.moment(k, x.post_jump[k], n)[0]) for k in x.labels), 0
        )

    def waiting_time(self, t: object, source: Hashable = None, target: Hashable = None) -> Values:
        """The density of the time between successive detections; see the symbolic method."""
        sources, targets = self._labels(source, "source"), self._labels(target, "target")
        flux = self._flux(sources, "source")

        def density(given: object) -> Value:
            ask = partial(_next_rate, sources, targets, self._time(given, "t"))
            return quotient(self._numbers, self._ladder.settle(ask), flux)

        return each(t, density, self._numbers)

    def waiting_moment(self, n: int, source: Hashable = None, target: Hashable = None) -> Value:
        """∫ t^n waiting_time(t, source, target) dt. The mean is 1/(total jump rate)."""
        sources, targets = self._labels(source, "source"), self._labels(target, "target")
        n, flux = as_count(n, "n", 0, HIGHEST_ORDER), self._flux(sources, "source")

        def ask(x: Renewal) -> Scalar:
            found = [x.moment(label, x.post_jump[label], n)[1] for label in sources]
            return sum(x.numbers.trace(seen[k]) for seen in found for k in targets)

        natural = 0.0 if target is None else np.inf
        return quotient(self._numbers, self._ladder.settle(ask, natural), flux)

    def g2(self, t: object, source: Hashable = None, target: Hashable = None) -> np.ndarray:
        """g²(t): the detection rate at time t after a detection, over the mean rate."""
        if self._numbers.digits:
            raise FloatsOnlyError("digits: g2 is computed in floats only; leave digits out.")
        sources, targets = self._labels(source, "source"), self._labels(target, "target")
        before, mean = self._flux(sources, "source"), self._flux(targets, "target")
        if isinstance(t, sp.Expr):
            t = self._numbers.real(checks.as_duration(t, "t"))
        times, model = as_times(t, "t"), self._balance.model
        later = np.unique(times[times > 0] if model._is_timed else times)

        def rates(history: History) -> Array:
            found = np.array([history.rate(time, targets) for time in later.tolist()])
            return (found + found.conj()) / 2

        def untimed(x: Renewal) -> Array:
            starts = {k: x.post_jump[k] / before for k in sources}
            return rates(History(model, x.numbers, starts, later[-1], _G2_GRID))

        found = np.zeros(times.shape, complex)
        if model._is_timed and (times == 0).any():
            at_once = partial(_next_rate, sources, targets, 0)
            found[times == 0] = self._ladder.settle(at_once, abs(before * mean)) / before
        if len(later) and model._is_timed:
            starts = {k: self._post_jump(k) / before for k in sources}
            solve = partial(_after, model, starts, later[-1])
            ladder = Ladder(solve, self._numbers.point, model.dimension, tolerance=1e-7)
            values = ladder.measure(rates, natural=abs(mean), lenient=True)[0]
        elif len(later):
            work = History(model, self._numbers, {}, later[-1], _G2_GRID).precise_work
            work *= min(len(later), 2 + len(later) / 20)
            values = self._ladder.measure(untimed, abs, abs(mean), 1e-8, extra_work=work)[0]
        if len(later):
            chosen = times >= later[0]
            found[chosen] = values[np.searchsorted(later, times[chosen])]
        return (found / mean).real[()]
