"""The steady states of a small graph of constant stages at many points, at one effort.

The unknowns are those of ``graph.py``, in real coordinates. States are columns, and have a first
axis for the points.
"""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterator

import numpy as np
import sympy as sp

from ..errors import ZeroLoopError
from ..problems import Graph, Setting, Start
from .batch_arithmetic import BatchArithmetic
from .hermitian import RealBasis
from .layout import layout_of

_Visit = tuple[int, np.ndarray, bool]  # a node; what is held in it, or else arrives there
_Generators = tuple[np.ndarray, dict[Hashable, np.ndarray]]


class Batch:
    def __init__(self, graph: Graph, start: Start, numbers: BatchArithmetic) -> None:
        self._graph, self._start, self.numbers = graph, start, numbers
        self._layout = layout = layout_of(graph, start)
        self._basis = RealBasis.of(np.arange(numbers.size), graph.dimension)
        self._settings: dict[Setting, _Generators] = {}
        self._crossings: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._slots, self._reached = layout.waiting | layout.entries, set(layout.reached)
        # For each slot, where its unknowns are among all, and which entries of the state they are.
        ends = np.searchsorted(layout.places, numbers.size * np.arange(len(self._slots) + 1))
        self._spans = {k: slice(*ends[slot : slot + 2]) for k, slot in self._slots.items()}
        self._kept = {k: layout.places[span] % numbers.size for k, span in self._spans.items()}
        matrix, floors, stays = self._assembled()
        self._refuse_zero_loops()
        scales = np.maximum(abs(matrix).max(axis=1, keepdims=True), floors)
        left = layout.places % numbers.size % (graph.dimension + 1) == 0
        matrix, target = matrix / scales, np.zeros((1, len(left), 1))
        matrix[:, left.argmax()], target[:, left.argmax()] = left, 1
        self.solution, self.condition = numbers.solved(matrix, target)
        x = self.solution / scales.swapaxes(1, 2)
        held = {position: state @ x[:, span] for position, (span, state) in stays.items()}
        total = sum(map(self._trace, held.values()), np.zeros(1))[:, None, None]
        self._held = {position: state / total for position, state in held.items()}

    def _generators(self, position: int) -> _Generators:
        if (setting := self._graph.nodes[position].running) not in self._settings:
            (no_jump, jumps), real = self.numbers.generators(setting), self._basis.dense
            self._settings[setting] = real(no_jump), {k: real(x) for k, x in jumps.items()}
        return self._settings[setting]

    def _crossing(self, position: int) -> tuple[np.ndarray, np.ndarray]:
        if position not in self._crossings:
            node, (no_jump, jumps) = self._graph.nodes[position], self._generators(position)
            generator = sum((jumps[label] for label in node.ignored), no_jump)
            self._crossings[position] = self.numbers.crossing(generator, node.duration)
        return self._crossings[position]

    def _walk(self, origin: int, x: np.ndarray, stops: Container[int]) -> Iterator[_Visit]:
        pending, is_first = [(origin, x)], True
        while pending:
            position, x = pending.pop()
            if position not in self._reached:
                continue
            node = self._graph.nodes[position]
            if node.is_waiting or (position in stops and not is_first):
                yield position, x, True
                continue
            if not node.is_instant:
                end, spent = self._crossing(position)
                yield position, spent @ x, False
                x = end @ x
            for target, kraus in node.then:
                channel = self.numbers.channel(map(self.numbers.dense, kraus)) if kraus else None
                pending.append((target, x if channel is None else self._basis.dense(channel) @ x))
            is_first = False

    def _assembled(self) -> tuple[np.ndarray, np.ndarray, dict[int, tuple[slice, np.ndarray]]]:
        """F; the size of the terms in each column; and the map from a slot to each node's state."""
        count, size, slots = self.numbers.count, len(self._layout.places), self._slots
        matrix, floors, stays = np.zeros((count, size, size)), np.ones((count, 1, size)), {}
        for origin, span in self._spans.items():
            one = np.eye(self.numbers.size)[:, self._kept[origin]]
            if origin in self._layout.waiting:
                no_jump = self._generators(origin)[0]
                floors[..., span] = abs(no_jump).max(axis=(-2, -1), keepdims=True)
                pending = [(origin, no_jump @ one, True), (origin, one, False)]
            else:
                pending = [(origin, -one, True), *self._walk(origin, one, slots)]
            while pending:
                position, x, is_arrival = pending.pop()
                if is_arrival:
                    matrix[:, self._spans[position], span] += x[..., self._kept[position], :]
                    continue
                node, stays[position] = self._graph.nodes[position], (span, x)
                for label, jump in self._generators(position)[1].items():
                    if label in node.on or node.is_waiting:
                        target, seen = node.on.get(label, position), jump @ x
                        is_there = target in slots
                        pending += (
                            [(target, seen, True)] if is_there else self._walk(target, seen, slots)
                        )
        return matrix, floors, stays

    def _refuse_zero_loops(self) -> None:
        def is_zero(duration: sp.Expr) -> np.ndarray:
            return np.ravel(duration is not sp.oo and self.numbers.scalar(duration) == 0)

        try:
            self._graph.check_loops(lambda duration: bool(is_zero(duration).any()))
        except ZeroLoopError:
            for node in self._graph.nodes:
                self.numbers.doubtful |= is_zero(node.duration) & node.is_timed

    def _trace(self, state: np.ndarray) -> np.ndarray:
        return state[:, :: self._graph.dimension + 1, 0].sum(axis=1)

    def _detections(self) -> Iterator[tuple[int, Hashable, np.ndarray]]:
        for position, state in self._held.items():
            for label, jump in self._generators(position)[1].items():
                yield position, label, jump @ state

    def _terms(self, parts: Iterator[np.ndarray]) -> np.ndarray:
        """An answer comes as the terms of a sum, so that it shows how much they cancel."""
        return np.column_stack([np.zeros(self.numbers.count), *parts])

    def expect(self, operator: sp.ImmutableMatrix) -> np.ndarray:
        entries = self.numbers.jittered(self.numbers.entries(operator))
        row = self._basis.rows(entries.reshape(-1, self.numbers.size))
        return self._terms(row * state[..., 0] for state in self._held.values())

    def current(self, weights: tuple[tuple[Hashable, sp.Expr], ...]) -> np.ndarray:
        numbers = self.numbers
        factors = {k: numbers.jittered(numbers.scalar(x).reshape(-1, 1, 1)) for k, x in weights}
        seen = (x * factors[label] for _, label, x in self._detections() if label in factors)
        return self._terms(map(self._trace, seen))

    def probability(self, memories: tuple[Hashable, ...]) -> np.ndarray:
        return self._terms(map(self._probability, memories))

    def _probability(self, memory: Hashable) -> np.ndarray:
        graph, nodes = self._graph, self._graph.memories[memory]
        if graph.owns_last_node(memory, self._start):
            return self._terms(self._trace(self._held[k]) for k in nodes if k in self._held)
        # The last node is shared, so the runs with this memory are followed into it.
        fluxes = [x for k, label, x in self._detections() if graph.nodes[k].on[label] == nodes[0]]
        visits = self._walk(nodes[0], sum(fluxes[1:], fluxes[0]), graph.heads)
        found = self._terms(
            self._lingering(k, x) if end else self._trace(x) for k, x, end in visits
        )
        # With no detections the memory is stuck.
        return np.where(found.sum(axis=1, keepdims=True) > 0, found, np.nan)

    def _lingering(self, position: int, x: np.ndarray) -> np.ndarray:
        """The probability that a flux into a node that waits keeps there until a detection."""
        numbers, kept = self.numbers.apart(), self._kept[position]
        no_jump = self._generators(position)[0].reshape(-1, numbers.size, numbers.size)
        rate = abs(no_jump).max(axis=(1, 2), keepdims=True)
        spent, condition = numbers.solved(
            -no_jump[:, kept[:, None], kept] / rate, x[:, kept] / rate
        )
        found = spent[:, kept % (numbers.dimension + 1) == 0, 0].sum(axis=1)
        return np.where((condition < 1e11) & ~numbers.doubtful, found, np.nan)
