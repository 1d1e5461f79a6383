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
from . import twotime
from .accuracy import Ladder
from .arithmetic import Arithmetic, Value, Values
from .balance import state_sizes
from .history import History
from .linear import Array, Scalar, floats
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

    def mutual_information(self) -> Value:
        graph = self.graph
        parts = [self._state(memory, None) for memory in graph.memories]
        if graph.remembers == "detection" and graph.owns_last_node(None, self.ladder.first.start):
            parts.append(lambda x: x.held(graph.node_of(None)))  # never detected
        return self.shared_with(parts)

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

    def _states(
        self, ask: Callable[[Renewals], dict[int, Array]], unit: Scalar
    ) -> dict[int, Array]:
        def stacked(x: Renewals) -> Array:
            return np.array(list(ask(x).values()))

        if not (keys := list(ask(self.ladder.first))):
            return {}
        return dict(zip(keys, self.ladder.measure(stacked, state_sizes, lenient=True)[0] / unit))

    def _seeds(self, sources: Labels, flux: Scalar, are_quiet: bool) -> Seeds:
        entering = self._states(lambda x: x.restarts(sources), flux)
        inside = self._states(lambda x: {k: x.entering[k] for k in x.ignoring(sources)}, flux)
        return Seeds(entering, inside, sources, are_quiet)

    def _in_time(self, seeds: Seeds, horizon: float) -> Ladder[History]:
        solve = partial(_after, self.graph, self.ladder.first.start, seeds, horizon)
        return Ladder(solve, self.numbers.point, self.graph.dimension, tolerance=1e-7)

    def _require_floats(self) -> None:
        if self.numbers.digits:
            raise FloatsOnlyError(
                "digits: this is followed in time in floats only; leave digits out."
            )

    def correlation(self, a: object, b: object, t: object) -> Values:
        if self.ladder.first.is_markovian:
            return super().correlation(a, b, t)
        self._require_floats()
        later, earlier = self._operator(a, "a")[0], self._operator(b, "b")[0]
        times = np.array(twotime.times_of(self, t), float)
        found = np.zeros(len(times), complex)
        if not times.all():
            found[times == 0] = self.expect(later * earlier)
        # No value exceeds the product of these two.
        reach, size = (abs(self.expect(x.H * x)) ** 0.5 for x in (later.H, earlier))
        if times.any() and reach and size:
            read, kick = (floats(self.numbers.entries(x)) for x in (later, earlier))
            rising, places = np.unique(times[times > 0], return_inverse=True)
            values = self._regressed(read.ravel() / reach, kick / size, rising)
            found[times > 0] = values[places] * reach * size
        return twotime.shaped_like(self, t, found)

    def _regressed(self, read: Array, operator: Array, times: np.ndarray) -> Array:
        """A correlation at rising times, which is at most 1."""
        kick = np.kron(np.eye(len(operator)), operator)
        waiting = self._states(lambda x: {k: x.held(k) for k in x.layout.waiting}, 1)
        inside = self._states(lambda x: {k: x.entering[k] for k in x.running}, 1)
        entering = {position: kick @ state for position, state in waiting.items()}
        inside = {position: flux for position, flux in inside.items() if flux.any()}
        ladder = self._in_time(Seeds(entering, inside, kick=kick), times[-1])

        def values(history: History) -> Array:
            return np.array([read @ history.at(time).stacked for time in times.tolist()])

        return ladder.measure(values, natural=1, peak=1, terms=len(times) > 1)[0]

    def _followed(
        self, t: object, sources: Labels, targets: Labels, natural: float, are_quiet: bool
    ) -> np.ndarray:
        """The rate of the targets, at these times after a detection of one of the sources."""
        self._require_floats()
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
            twotime.require_digits(x, later[-1])
            seeds = Seeds({position: y / flux for position, y in x.restarts(sources).items()})
            return rates(History(graph, x.numbers, x.start, later[-1], _GRID, seeds))

        if graph.is_timed:
            ladder = self._in_time(self._seeds(sources, flux, are_quiet), later[-1])
            values = ladder.measure(rates, natural=natural, lenient=True)[0]
        else:
            work = History(
                graph, self.numbers, first.start, later[-1], _GRID, Seeds({})
            ).precise_work
            work *= min(len(later), 2 + len(later) / 20)
            values = self.ladder.measure(untimed, abs, natural, 1e-8, extra_work=work)[0]
        found[~at_once] = values[np.searchsorted(later, times[~at_once])]
        return found.real[()]
