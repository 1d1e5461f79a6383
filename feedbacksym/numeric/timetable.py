"""Where runs are at each time until a detection ends a stage, with the graph's loops unrolled."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Container, Hashable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import count

import numpy as np

from ..errors import LimitError
from .layers import Layers, acted
from .linear import Array, Scalar, largest
from .network import Leg, Network, ShapedLeg

MOST_STAYS = 20_000
_EARLY = 1 - 1e-15  # so that a pulse has acted at its instant, however the sum of times rounds


@dataclass
class Stay:
    """One pass through a node, which the state enters at the time ``begin``, or ``since``."""

    position: int
    memory: Hashable
    since: Scalar
    begin: float
    end: float
    state: Array
    curve: Callable[[np.ndarray], list[Array]] | None = None


class Timetable:
    """From fluxes into nodes at time 0, up to ``horizon`` or to the nodes in ``stops``. Runs that
    enter a node at the same time are added, so branches that meet again do not multiply."""

    def __init__(
        self,
        network: Network,
        fluxes: list[tuple[int, Array]],
        horizon: float,
        layers: Layers,
        stops: Container[int] = (),
    ) -> None:
        self._network, self._layers, self._horizon = network, layers, horizon
        self.stays: list[Stay] = []
        self.is_whole = True  # whether the horizon has cut nothing off
        graph, numbers, order = network.graph, network.numbers, count()
        queue: list[tuple[Fraction, int, tuple[Hashable, ...]]] = []
        waiting: dict[tuple[Hashable, ...], Stay] = {}

        def enter(position: int, memory: Hashable, time: Fraction, since: Scalar, x: Array) -> None:
            memory = graph.heads.get(position, memory)
            if (key := (position, memory, f"{float(time):.14g}")) in waiting:
                waiting[key].state = waiting[key].state + x
            elif largest(x):
                since = since if numbers.working else float(time)
                waiting[key] = Stay(position, memory, since, float(time), math.inf, x)
                heapq.heappush(queue, (time, next(order), key))

        for position, state in fluxes:
            enter(position, None, Fraction(0), numbers.scalar(0), state)
        while queue:
            time, _, key = heapq.heappop(queue)
            self.stays.append(stay := waiting.pop(key))
            if len(self.stays) > MOST_STAYS:
                raise LimitError(
                    f"by this time runs have passed more than {MOST_STAYS} stages; shorten the "
                    "time, or use the steady state or simulate."
                )
            node = graph.nodes[stay.position]
            if not node.then:
                self.is_whole &= node.is_waiting
                continue
            stay.end = float(time := time + Fraction(numbers.real(node.duration)))
            if stay.end * _EARLY > horizon:
                self.is_whole = False
                continue
            duration, x = numbers.scalar(node.duration), stay.state
            x = x if node.is_instant else network.leg(stay.position).at(x, duration, layers)
            for target, state in network.onward(node, x):
                if target not in stops:
                    enter(target, stay.memory, time, stay.since + duration, state)
        self._begins, self._ends = np.array([(x.begin, x.end) for x in self.stays]).reshape(-1, 2).T

    def _during(self, time: float) -> Iterator[tuple[Stay, Leg | ShapedLeg]]:
        for index in np.flatnonzero((self._begins * _EARLY <= time) & (time < self._ends * _EARLY)):
            yield self.stays[index], self._network.leg(self.stays[index].position)

    def at(self, time: Scalar) -> Iterator[tuple[Stay, Array, dict[Hashable, Array]]]:
        """Each stay at this time, with its state and what each channel detects of that."""
        for stay, leg in self._during(now := complex(time).real):
            state = (
                leg.at(stay.state, time - stay.since, self._layers)
                if now > stay.begin
                else stay.state
            )
            yield stay, state, _seen(leg, max(now - stay.begin, 0), state)

    def along(self, times: np.ndarray) -> Iterator[tuple[int, Stay, Array, dict[Hashable, Array]]]:
        """The same in floats, for rising times between which no stay ends, by their index. Stays in
        one constant node, with one memory, are followed as one."""
        merged: dict[tuple[int, Hashable], tuple[Stay, Array]] = {}
        for stay, leg in self._during(times.mean()):
            elapsed = np.maximum(times - stay.begin, 0)
            if isinstance(leg, Leg):
                key = stay.position, stay.memory
                state = leg.at(stay.state, elapsed[0], self._layers)
                merged[key] = stay, state + merged[key][1] if key in merged else state
                continue
            if stay.curve is None:
                stay.curve = leg.curve(stay.state, self._horizon - stay.begin, self._layers)
            for index, state in enumerate(stay.curve(elapsed)):
                yield index, stay, state, _seen(leg, elapsed[index], state)
        for stay, state in merged.values():
            leg = self._network.leg(stay.position)
            for index, step in enumerate(np.diff(times, prepend=times[0])):
                state = leg.at(state, step, self._layers)
                yield index, stay, state, _seen(leg, 0, state)


def _seen(leg: Leg | ShapedLeg, elapsed: float, state: Array) -> dict[Hashable, Array]:
    return {label: acted(jump, state) for label, jump in leg.jumps(elapsed).items()}
