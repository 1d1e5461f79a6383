"""A graph's stages in numbers, and a state's way along their ``then`` edges."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..problems import Branch, Graph, Node, Setting
from .arithmetic import Arithmetic
from .layers import Layers, acted
from .linear import Array, Matrix, Scalar
from .shaped import Shaped
from .stretch import Crossing, Stretch

Fluxes = Iterable[tuple[int, Array]]  # into nodes


class Leg:
    """A node of constant setting. Times count from its entry."""

    def __init__(self, numbers: Arithmetic, node: Node, stretch: Stretch) -> None:
        self.node, self.stretch = node, stretch
        self.length = self.time_scale = numbers.real(node.duration)
        self._duration = numbers.duration(node.duration) if node.then else math.inf

    def jumps(self, elapsed: float) -> dict[Hashable, Matrix]:
        return self.stretch.jumps

    def at(self, x: Array, elapsed: Scalar, layers: Layers) -> Array:
        return self.stretch.at(x, elapsed, layers)

    def cross(self, x: Array, layers: Layers) -> Crossing:
        return self.stretch.cross(x, self._duration, layers)


class ShapedLeg:
    """A node whose setting depends on its clock, which reads ``begin`` at the entry."""

    def __init__(self, numbers: Arithmetic, node: Node) -> None:
        self.node, self.begin = node, numbers.real(node.begin)
        self.length, self.finish = map(numbers.real, (node.duration, node.begin + node.duration))
        self.shaped = Shaped(numbers, node.running, node.ignored, self.begin, self.finish)
        self.time_scale = self.length if self.length < math.inf else self.shaped.first_span()

    def jumps(self, elapsed: float) -> dict[Hashable, Matrix]:
        return self.shaped.generators(self.begin + elapsed)[1]

    def at(self, x: Array, elapsed: Scalar, layers: Layers) -> Array:
        return self.shaped.at(x, min(self.begin + complex(elapsed).real, self.finish), layers)

    def cross(self, x: Array, layers: Layers) -> Crossing:
        return self.shaped.cross(x, layers)

    def curve(self, x: Array, until: float, layers: Layers) -> Callable[[np.ndarray], list[Array]]:
        """The states at times up to ``until``."""
        at = self.shaped.curve(x, self.begin, min(self.begin + until, self.finish), layers)
        return lambda times: [at(self.begin + time) for time in times]


class Visit(NamedTuple):
    """What enters a node. A timed node has its ``crossing``; at an arrival the way ends."""

    position: int
    state: Array
    crossing: Crossing | None = None
    is_arrival: bool = False


class Network:
    """Branches to nodes that are not ``reached`` carry nothing, and are left out: a loop among
    those has no entry at which a walk would stop."""

    def __init__(self, numbers: Arithmetic, graph: Graph, reached: Container[int]) -> None:
        self.numbers, self.graph, self.reached = numbers, graph, reached
        self.plain = Layers.of(numbers, numbers.zeros(1, 1))
        self.quiet = self.plain.quiet()
        self._legs: dict[int, Leg | ShapedLeg] = {}
        self._stretches: dict[tuple[Setting, tuple[Hashable, ...]], Stretch] = {}
        self._maps: dict[tuple[sp.ImmutableMatrix, ...], Matrix] = {}
        if graph.is_timed:
            graph.check_loops(lambda duration: not numbers.real(duration))

    def stretch(self, node: Node) -> Stretch:
        if (key := (node.running, node.ignored)) not in self._stretches:
            generators = self.numbers.generators(node.running)
            self._stretches[key] = Stretch(self.numbers, *generators, node.ignored)
        return self._stretches[key]

    def leg(self, position: int) -> Leg | ShapedLeg:
        if position not in self._legs:
            node = self.graph.nodes[position]
            self._legs[position] = (
                ShapedLeg(self.numbers, node)
                if node.running.clock
                else Leg(self.numbers, node, self.stretch(node))
            )
        return self._legs[position]

    def kraus_map(self, kraus: tuple[sp.ImmutableMatrix, ...], node: Node) -> Matrix:
        """That of one of the node's branches, which together keep the trace exactly."""
        whole = tuple(operator for branch in node.then for operator in branch.kraus)
        if (*whole, *kraus) not in self._maps:
            complete = dict(zip(whole, self.numbers.complete(whole)))
            self._maps[*whole, *kraus] = self.numbers.channel(complete[x] for x in kraus)
        return self._maps[*whole, *kraus]

    def _branches(self, node: Node) -> Iterator[Branch]:
        return (branch for branch in node.then if branch.target in self.reached)

    def onward(self, node: Node, x: Array) -> Iterator[tuple[int, Array]]:
        """Where the state goes when the node's time is up."""
        for target, kraus in self._branches(node):
            yield target, acted(self.kraus_map(kraus, node), x) if kraus else x

    def walk(self, fluxes: Fluxes, layers: Layers, stops: Container[int]) -> Iterator[Visit]:
        """The trees from these nodes, up to the nodes that wait and those in ``stops``. A flux into
        a node on the way joins in, so each node is crossed once if they come in their order."""
        joining: dict[int, Array] = {}
        for position, x in fluxes:
            joining[position] = joining[position] + x if position in joining else x
        for origin in list(joining):
            pending = [(origin, joining.pop(origin), True)] if origin in joining else []
            while pending:
                position, x, is_first = pending.pop()
                node = self.graph.nodes[position]
                if node.is_waiting or (position in stops and not is_first):
                    yield Visit(position, x, is_arrival=True)
                    continue
                x = x + joining.pop(position) if position in joining else x
                crossing = None if node.is_instant else self.leg(position).cross(x, layers)
                yield Visit(position, x, crossing)
                later = self.onward(node, crossing.end if crossing else x)
                pending += ((target, state, False) for target, state in later)

    def without_time(self, origin: int, stops: Container[int]) -> Iterator[tuple[int, Matrix]]:
        """The arrivals of ``walk`` as maps, if no stage on the way took any time."""
        pending, is_first = [(origin, self.numbers.eye(self.numbers.size))], True
        while pending:
            position, matrix = pending.pop()
            node = self.graph.nodes[position]
            if node.is_waiting or (position in stops and not is_first):
                yield position, matrix
                continue
            for target, kraus in self._branches(node):
                pending.append((target, self.kraus_map(kraus, node) @ matrix if kraus else matrix))
            is_first = False
