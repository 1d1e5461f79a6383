"""A graph's steady state at one effort, followed from where its clocks and waits start."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..errors import LimitError
from . import linear
from .degenerate import improved
from .graph import GraphBalance
from .layers import Layers, acted
from .linear import Array, IllConditioned, Map, Matrix, Scalar, largest
from .network import Fluxes, Visit
from .timetable import Timetable

Labels = Sequence[Hashable]
_LARGEST_LOOP = 30  # levels


class Renewals(GraphBalance):
    @cached_property
    def _visits(self) -> list[Visit]:
        return self.timed_visits(self.solution)

    def held(self, position: int) -> Array:
        """The state that is in a node."""
        if position in self.layout.waiting:
            return self._blocks[self.layout.waiting[position]]
        return self._spent.get(position, self.numbers.zeros(self.numbers.size))

    @cached_property
    def _blocks(self) -> Array:
        return self.blocks(self.solution)

    @cached_property
    def _spent(self) -> dict[int, Array]:
        return {x.position: x.crossing.spent[:, 0, 0] for x in self._visits if x.crossing}

    def _detections(self) -> Iterator[tuple[int, Hashable, Array]]:
        """What each label detects in each node."""
        for position in self.layout.waiting:
            _, jumps = self.numbers.generators(self.graph.nodes[position].running)
            for label, jump in jumps.items():
                yield position, label, linear.dot(jump, self.held(position))
        for position, _, crossing, _ in self._visits:
            for label, seen in crossing.seen.items() if crossing else ():
                yield position, label, seen[:, 0, 0]

    @cached_property
    def entering(self) -> dict[int, Array]:
        """The flux that starts each node's clock."""
        found: dict[int, Array] = defaultdict(lambda: self.numbers.zeros(self.numbers.size))
        fluxes = [
            (target, state[:, None, None])
            for position, label, state in self._detections()
            if (target := self.graph.nodes[position].on.get(label)) is not None
            and not self.graph.takes_time(target)
            and target not in self.layout.entries
        ]
        for position, state, _, is_arrival in (*self._visits, *self.visits(fluxes, self.plain)):
            if not (is_arrival and position in self.layout.entries):
                found[position] = found[position] + state[:, 0, 0]
        return found

    def restarts(self, labels: Labels) -> dict[int, Array]:
        """The states after these detections, by the node whose clock they find at 0."""
        found: dict[int, Array] = {}
        for position, label, state in self._detections():
            node = self.graph.nodes[position]
            if label in labels and (label in node.on or node.is_waiting):
                target = node.on.get(label, position)
                found[target] = state + found.get(target, 0)
        return found

    @property
    def running(self) -> list[int]:
        """The timed nodes that runs pass through."""
        return [position for position in self._spent if self.graph.nodes[position].is_timed]

    def ignoring(self, labels: Labels) -> list[int]:
        """Those that run on after one of these detections."""
        return [k for k in self.running if set(self.graph.nodes[k].ignored) & set(labels)]

    def at_tau(self, memory: Hashable, tau: Scalar) -> Array:
        head = self.graph.memories[memory][0]
        fluxes = [(head, self.entering[head][:, None, None])]
        stays = Timetable(self.network, fluxes, complex(tau).real, self.plain, self.graph.heads)
        return sum((x[:, 0, 0] for _, x, _ in stays.at(tau)), self.numbers.zeros(self.numbers.size))

    def next_rate(self, sources: Labels, targets: Labels, time: Scalar) -> Scalar:
        """The flux through the sources, times the density of a target being the next detection."""
        fluxes = [(position, x[:, None, None]) for position, x in self.restarts(sources).items()]
        stays = Timetable(self.network, fluxes, complex(time).real, self.network.quiet).at(time)
        return sum(self.numbers.trace(seen[k][:, 0, 0]) for *_, seen in stays for k in targets)

    def _solver(self, matrix: Matrix, rate: float) -> Map:
        """A state that is never entered may be steady too, and is then passed over."""
        if self.kernel is None:
            return self.numbers.solver(matrix)
        numbers = self.numbers
        one = numbers.eye(matrix.shape[0], not isinstance(matrix, np.ndarray))
        digits = numbers.working // 2 if numbers.working and not numbers.roundoff else 8
        solve = linear.past_slow_modes(matrix, one, numbers.scalar(10) ** -digits * rate)
        allowed = max(numbers.rounding**0.7, 1e3 * numbers.roundoff)

        def checked(target: Array) -> Array:
            x = improved(lambda y: target - matrix @ y, solve, target * 0, 100 * numbers.rounding)
            if largest(target - matrix @ x) > allowed * largest(target):
                raise IllConditioned  # What was passed over is entered after all.
            return x

        return checked

    @cached_property
    def _solvers(self) -> dict[tuple[int, bool], Map]:
        return {}

    def _linger(self, position: int, x: Array, layers: Layers) -> Array:
        """The integral of each layer over an endless stay."""
        spent, is_quiet = x * 0, not complex(layers.unmarked[0, 0])
        if position not in self.slots:
            return spent
        kept = self.kept(position)
        if (position, is_quiet) not in self._solvers:
            stretch = self.network.stretch(self.graph.nodes[position])
            generator = stretch.generator(self.network.quiet if is_quiet else self.plain)
            self._solvers[position, is_quiet] = self._solver(
                -linear.restricted(generator, kept), self.rate
            )
        for j in range(layers.depth):
            source = x[kept, 0, j] - spent[kept, 0] @ layers.s[j]
            spent[kept, 0, j] = self._solvers[position, is_quiet](source)
        return spent

    def _powers(self, order: int) -> tuple[Layers, Scalar]:
        """Layers for the powers of the time, and the unit of the last."""
        pace = 1 / self.longest if self.longest else self.rate
        return Layers.powers(self.numbers, order, pace), self.numbers.lifted_scalar(pace) ** -order

    def _at_zero(self, state: Array, depth: int) -> Array:
        x = self.numbers.zeros(len(state), 1, depth)
        x[:, 0, 0] = state
        return x

    def clock_moment(self, memory: Hashable, order: int) -> Array:
        """∫dτ τ^order ϱ(memory, τ)."""
        nodes, (layers, unit) = self.graph.memories[memory], self._powers(order)
        fluxes = [(nodes[0], self._at_zero(self.entering[nodes[0]], order + 1))]
        total = self.numbers.zeros(self.numbers.size)
        for position, state, crossing, _ in self.network.walk(fluxes, layers, self.graph.heads):
            if crossing:
                total = total + crossing.spent[:, 0, -1]
            elif position == nodes[-1] and self.graph.nodes[position].is_waiting:
                total = total + self._linger(position, state, layers)[:, 0, -1]
        return total * unit

    @cached_property
    def _rounds(self) -> Map:
        """Solves for the fluxes into the entries, of runs that go on with no detection."""
        numbers, first = self.numbers, len(self.layout.waiting)
        if numbers.dimension > _LARGEST_LOOP:
            raise LimitError(
                f"waiting times over stages that meet or loop are limited to {_LARGEST_LOOP} "
                "levels; use simulate."
            )
        blocks = [
            (row, column, -x) for row, column, x in self._timed(self.network.quiet) if row >= first
        ]
        blocks += [
            (slot, slot, numbers.lifted(np.eye(numbers.size)))
            for slot in self.layout.entries.values()
        ]
        return self._solver(
            linear.restricted(self._matrix(blocks), np.flatnonzero(~self._waits)), 1
        )

    def waiting_moment(self, sources: Labels, targets: Labels, order: int) -> Scalar:
        """∫dt t^order ``next_rate``, with the waits that start inside timed stages."""
        numbers, (loud, unit) = self.numbers, self._powers(order)
        layers, depth, seen = loud.quiet(), order + 1, []
        fluxes = [(k, self._at_zero(x, depth)) for k, x in self.restarts(sources).items()]
        # One more layer, in front, is the stage's own state, which the sources kick into the next.
        s, own, kick = (numbers.zeros(depth + 1, depth + 1) for _ in range(3))
        s[1:, 1:], own[0, 0], kick[:2, 0] = layers.s, numbers.scalar(1), numbers.scalar(1)
        inside = replace(layers, s=s, unmarked=own, marks=dict.fromkeys(sources, kick))
        for position in self.ignoring(sources):
            kicked = self.network.leg(position).cross(
                self._at_zero(self.entering[position], depth + 1), inside
            )
            seen.append(kicked.seen)
            fluxes += self.network.onward(self.graph.nodes[position], kicked.end[..., 1:])
        rounds = self._all_rounds(fluxes, layers)
        for position, state, crossing, is_arrival in self.visits(rounds, layers):
            if crossing:
                seen.append(crossing.seen)
            elif is_arrival and position in self.layout.waiting:
                spent = self._linger(position, state, layers)
                seen.append(
                    {k: acted(x, spent) for k, x in self.network.leg(position).jumps(0).items()}
                )
        return (
            sum(numbers.trace(part[label][:, 0, -1]) for part in seen for label in targets) * unit
        )

    def _all_rounds(self, fluxes: list[tuple[int, Array]], layers: Layers) -> Fluxes:
        """The fluxes, and all that they go on to send into entries, found layer by layer."""
        if not any(k in self.layout.entries for node in self.graph.nodes for k, _ in node.then):
            return fluxes
        first, y = self.source(fluxes, layers)[:, 0], self.numbers.zeros(self.size, layers.depth)
        for j in range(layers.depth):
            later = self.source(self._from_entries(y), layers)[:, 0, j] if j else 0
            y[~self._waits, j] = self._rounds((first[:, j] + later)[~self._waits])
        return [*self._from_entries(y), *fluxes]
