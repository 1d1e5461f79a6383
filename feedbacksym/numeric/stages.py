"""The steady state of a graph whose memory has a clock: states by stage and time, and waits."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property, partial

import numpy as np
import sympy as sp

from ..errors import FloatsOnlyError, stuck_memory, unknown_memory
from ..models import checks
from ..problems import Graph, Start
from ..results.solutions import Labels
from .accuracy import Ladder
from .arithmetic import Arithmetic, Value, Values
from .balance import state_sizes
from .history import History
from .linear import Array, Scalar
from .point import as_times
from .renewals import Renewals
from .solutions import Measured, Part
from .stationary import SteadySolution
from .volterra import Seeds

_GRID = 1e-9


def _after(
    graph: Graph, start: Start, seeds: Seeds, horizon: float, numbers: Arithmetic, _: object
) -> History:
    entering, inside = ({k: numbers.jittered(x) for k, x in part.items()} for part in seeds[:2])
    return History(
        graph, numbers, start, horizon, _GRID, seeds._replace(entering=entering, inside=inside)
    )


def _rates(times: np.ndarray, labels: Labels, history: History) -> Array:
    found = np.array([history.rate(time, labels) for time in times.tolist()])
    return (found + found.conj()) / 2


class StagedSolution(SteadySolution[Renewals]):
    def _moment(self, order: int, x: Renewals) -> Scalar:
        return sum(x.numbers.trace(x.clock_moment(k, order)) for k in self.graph.memories)

    @cached_property
    def _is_stuck(self) -> bool:
        """Whether some runs keep one memory value for ever."""
        first, heads = self.ladder.first, self.graph.heads

        def changes(x: Renewals) -> Scalar:
            return sum(x.numbers.trace(state) for k, state in x.entering.items() if k in heads)

        if not first.memory_is_known or Measured(self.ladder, changes, first.rate).vanishes():
            return True
        return bool(first.kernel) and abs(self.real(partial(self._moment, 0)) - 1) > 1e-7

    def _require_moving(self) -> None:
        if self._is_stuck:
            raise stuck_memory()

    def _state(self, memory: Hashable, tau: sp.Expr | None) -> Callable[[Renewals], Array]:
        graph, first = self.graph, self.ladder.first
        nodes = graph.memories[memory]
        if not first.memory_is_known:
            raise unknown_memory()
        if tau is None and graph.owns_last_node(memory, first.start):
            return lambda x: sum(map(x.held, nodes[1:]), x.held(nodes[0]))
        if tau is None or graph.nodes[nodes[-1]].is_waiting:
            self._require_moving()
        if tau is None:
            return lambda x: x.clock_moment(memory, 0)
        return lambda x: x.at_tau(memory, x.numbers.scalar(tau))

    def resolved(self, memory: Hashable, tau: sp.Expr | None) -> Part[Renewals]:
        scale = 1 if tau is None else self.ladder.first.rate
        return Part(self, self._state(memory, tau), scale=scale)

    def probability(self, memories: Labels, tau: sp.Expr | None) -> Value:
        states = [self._state(memory, tau) for memory in memories]
        return self.real(lambda x: sum(x.numbers.trace(state(x)) for state in states))

    def clock_moment(self, n: int) -> Value:
        self._require_moving()
        return self.real(partial(self._moment, n), 0)

    def _flux(self, labels: Labels) -> Measured[Renewals]:
        ones = dict.fromkeys(labels, 1)
        return Measured(self.ladder, lambda x: x.current(ones), self.ladder.first.rate)

    def waiting_time(self, t: object, sources: Labels, targets: Labels) -> Values:
        if self.ladder.first.ignoring(sources):
            return self._followed(t, sources, targets, self.ladder.first.rate, are_quiet=True)
        flux = self._flux(sources)

        def density(given: object) -> Value:
            time = self.time(given, "t")

            def ask(x: Renewals) -> Scalar:
                return x.next_rate(sources, targets, x.numbers.scalar(time))

            return Measured(self.ladder, ask, np.inf).over(flux)

        return self.each(t, density)

    def waiting_moment(self, n: int, sources: Labels, targets: Labels) -> Value:
        natural = 0.0 if len(targets) == len(self.labels) else np.inf
        moment = Measured(self.ladder, lambda x: x.waiting_moment(sources, targets, n), natural)
        return moment.over(self._flux(sources))

    def g2(self, t: object, sources: Labels, targets: Labels) -> Values:
        mean = complex(self._flux(targets).settled).real
        return self._followed(t, sources, targets, mean, are_quiet=False) / mean

    def _seeds(self, sources: Labels, flux: Scalar, are_quiet: bool) -> Seeds:
        def measured(ask: Callable[[Renewals], dict[int, Array]]) -> dict[int, Array]:
            def stacked(x: Renewals) -> Array:
                return np.array(list(ask(x).values()))

            if not (keys := list(ask(self.ladder.first))):
                return {}
            return dict(
                zip(keys, self.ladder.measure(stacked, state_sizes, lenient=True)[0] / flux)
            )

        entering = measured(lambda x: x.restarts(sources))
        inside = measured(lambda x: {k: x.entering[k] for k in x.ignoring(sources)})
        return Seeds(entering, inside, sources, are_quiet)

    def _followed(
        self, t: object, sources: Labels, targets: Labels, natural: float, are_quiet: bool
    ) -> np.ndarray:
        """The rate of the targets, at these times after a detection of one of the sources."""
        if self.numbers.digits:
            raise FloatsOnlyError(
                "digits: this is followed in time in floats only; leave digits out."
            )
        if isinstance(t, sp.Expr):
            t = self.numbers.real(checks.as_duration(t, "t"))
        graph, first, flux = self.graph, self.ladder.first, self._flux(sources).settled
        times = as_times(t, "t")
        found = np.zeros(times.shape, complex)
        # At t = 0 no grid is needed, and antibunching should come out as exactly 0.
        at_once = (times == 0) & (graph.is_timed and not first.ignoring(sources))
        if at_once.any():
            zero = Measured(
                self.ladder, lambda x: x.next_rate(sources, targets, 0), abs(flux) * natural
            )
            found[at_once] = zero.settled / flux
        if not len(later := np.unique(times[~at_once])):
            return found.real[()]
        rates = partial(_rates, later, targets)

        def untimed(x: Renewals) -> Array:
            seeds = Seeds({position: y / flux for position, y in x.restarts(sources).items()})
            return rates(History(graph, x.numbers, x.start, later[-1], _GRID, seeds))

        if graph.is_timed:
            solve = partial(
                _after, graph, first.start, self._seeds(sources, flux, are_quiet), later[-1]
            )
            ladder = Ladder(solve, self.numbers.point, graph.dimension, tolerance=1e-7)
            values = ladder.measure(rates, natural=natural, lenient=True)[0]
        else:
            work = History(
                graph, self.numbers, first.start, later[-1], _GRID, Seeds({})
            ).precise_work
            work *= min(len(later), 2 + len(later) / 20)
            values = self.ladder.measure(untimed, abs, natural, 1e-8, extra_work=work)[0]
        found[~at_once] = values[np.searchsorted(later, times[~at_once])]
        return found.real[()]
