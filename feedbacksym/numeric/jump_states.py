"""Waiting times, correlations and memory-resolved states under jump feedback, in numbers."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import EvaluationError, FloatsOnlyError, dark_steady_state
from ..models import checks
from ..operators import as_count
from .arithmetic import Array, precise
from .renewal import Renewal
from .states import HIGHEST_ORDER, SteadyState, each, normalised
from .volterra import History, as_times


class JumpSteadyState(SteadyState):
    """The steady state of Result 2: ϱ(k, τ) = G(k, τ) ϱ(k, 0)."""

    _balance: Renewal

    @cached_property
    def _post_jump(self) -> dict[Hashable, Array]:
        balance, numbers = self._balance, self._numbers
        states = balance.totals(balance.solution)[1]
        generators = [numbers.generators(tail)[0] for tail in balance.tails]
        floor = balance.noise * max((numbers.magnitudes(x).max() for x in generators), default=0)
        if not sum(complex(numbers.trace(state)).real for state in states.values()) > floor:
            raise dark_steady_state()
        return states

    def _labels(self, label: Hashable, argument: str) -> list[Hashable]:
        checks.check_label(label, [*self._balance.labels, None], argument)
        return self._balance.labels if label is None else [label]

    def _time(self, value: Any, argument: str) -> Any:
        time = self._numbers.scalar(checks.as_duration(value, argument))
        checks.as_duration(complex(time).real, argument)
        return time

    def _state(self, label: Hashable, tau: Any) -> Array:
        balance = self._balance
        checks.check_label(label, balance.labels, "label")
        if tau is not None:
            return balance.passages[label].at(self._post_jump[label], self._time(tau, "tau"))[0]
        tails = [line.tail for line in balance.model._timelines.values()]
        tail = balance.model._timelines[label].tail
        if label not in balance.timed and tails.count(tail) == 1 and balance.memory_is_known:
            return balance.block(balance.solution, tail)
        return balance.moment(label, self._post_jump[label], 0)[0]

    @precise
    def resolved(self, label: Hashable, tau: Any = None) -> Any:
        """ϱ(k, τ), a density in τ; without ``tau``, ϱ(k). At the instant of a pulse it has
        acted."""
        return each(tau, lambda x: self._numbers.matrix(self._state(label, x)), self._numbers)

    @precise
    def conditional(self, label: Hashable, tau: Any = None) -> Any:
        """The state given the last channel, and the time since it: ``resolved`` over its trace."""
        return each(
            tau,
            lambda x: normalised(
                self._numbers, self._state(label, x), f"the memory {label!r}, {x}"
            ),
            self._numbers,
        )

    @precise
    def probability(self, label: Hashable, tau: Any = None) -> Any:
        """Tr ϱ(k), or the density Tr ϱ(k, τ). With ``label`` None, summed over the channels."""
        numbers, labels = self._numbers, self._labels(label, "label")
        return each(
            tau,
            lambda x: numbers.number(sum(numbers.trace(self._state(k, x)) for k in labels)),
            numbers,
        )

    @precise
    def memory_moment(self, n: int) -> Any:
        """<τ^n> of the time since the last detection, seen at an arbitrary instant."""
        n = as_count(n, "n", 0, HIGHEST_ORDER)
        spent = sum(
            self._balance.moment(label, state, n)[0] for label, state in self._post_jump.items()
        )
        return self._numbers.number(self._numbers.trace(spent))

    def _flux(self, labels: list[Hashable], argument: str) -> Any:
        flux = sum(self._numbers.trace(self._post_jump[label]) for label in labels)
        if not complex(flux).real > 0:
            raise EvaluationError(
                f"{argument}: {labels[0]!r} is never detected in the steady state."
            )
        return flux

    @precise
    def waiting_time(self, t: Any, source: Hashable = None, target: Hashable = None) -> Any:
        """The density of the time between successive detections; see the symbolic method."""
        numbers, sources, targets = (
            self._numbers,
            self._labels(source, "source"),
            self._labels(target, "target"),
        )
        flux = self._flux(sources, "source")

        def density(time: Any) -> Any:
            found = (
                self._balance.passages[k].at(self._post_jump[k], self._time(time, "t"))
                for k in sources
            )
            return numbers.number(
                sum(numbers.trace(jumps[k] @ state) for state, jumps in found for k in targets)
                / flux
            )

        return each(t, density, numbers)

    @precise
    def waiting_moment(self, n: int, source: Hashable = None, target: Hashable = None) -> Any:
        """∫ t^n waiting_time(t, source, target) dt. The mean is 1/(total jump rate)."""
        sources, targets = self._labels(source, "source"), self._labels(target, "target")
        n, flux = as_count(n, "n", 0, HIGHEST_ORDER), self._flux(sources, "source")
        found = [self._balance.moment(label, self._post_jump[label], n)[1] for label in sources]
        return self._numbers.number(
            sum(self._numbers.trace(seen[k]) for seen in found for k in targets) / flux
        )

    def g2(self, t: Any, source: Hashable = None, target: Hashable = None) -> Any:
        """g²(t): the detection rate at time t after a detection, over the mean rate."""
        if self._numbers.digits:
            raise FloatsOnlyError("digits: g2 is computed in floats only; leave digits out.")
        sources, targets = self._labels(source, "source"), self._labels(target, "target")
        with self._numbers.context():
            scale = complex(self._flux(sources, "source") * self._flux(targets, "target")).real
            starts = {label: self._post_jump[label].astype(complex) for label in sources}
        times = as_times(t, "t")
        history = History.of(
            self._balance.model, self._numbers.point, starts, times.max(initial=0), 1e-9
        )
        rates = [sum(history.at(time)[1][k] for k in targets) for time in times.ravel()]
        return (np.reshape(rates, times.shape) / scale)[()]
