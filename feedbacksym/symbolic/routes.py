"""One state's way along the ``then`` edges of a graph, if no detection ends a stage."""

from __future__ import annotations

from collections.abc import Container
from typing import NamedTuple

import sympy as sp

from ..algebra.linear import Vector, apply
from ..errors import NoClosedFormError
from ..problems import Graph
from .legs import Expansion, Layers, Leg, ShapedLeg
from .space import Space

_MOST_ROUNDS = 200  # legs, where loops are unrolled


class Arrival(NamedTuple):
    position: int
    state: Vector
    time: sp.Expr


class Route:
    """The tree of stages from one node, up to those that wait and those in ``stops``.

    ``passed`` says what enters each of its nodes and ``arrivals`` what leaves the tree. No unknown
    is needed inside it, so a chain of stages costs one exponential each, of a single vector. Loops
    are unrolled up to the time ``until``, if that is given.
    """

    def __init__(
        self,
        space: Space,
        graph: Graph,
        origin: int,
        state: Vector,
        stops: Container[int],
        layers: Layers,
        expansion: Expansion = None,
        until: sp.Expr | None = None,
    ) -> None:
        self._space, self._graph, self._layers = space, graph, layers
        self.legs: list[Leg] = []
        self.passed: list[Arrival] = []
        self.arrivals: list[Arrival] = []
        pending = [Arrival(origin, state, sp.S.Zero)]
        while pending:
            position, state, time = arrival = pending.pop()
            node = graph.nodes[position]
            if until is not None and time > until:
                continue
            if node.is_waiting or (self.passed and position in stops):
                self.arrivals.append(arrival)
                continue
            self.passed.append(arrival)
            if node.is_timed:
                kind = Leg if node.running.clock is None else ShapedLeg
                self.legs.append(kind(space, node, state, time, layers, expansion))
                state = self.legs[-1].end if node.then else {}
            if until is not None and len(self.legs) > _MOST_ROUNDS:
                raise NoClosedFormError(
                    f"t: by then a loop has run through more than {_MOST_ROUNDS} stages, too many "
                    "to write out; use fs.numeric.steady_state."
                )
            for target, kraus in reversed(node.then):
                image = apply(layers.repeated(space.kraus_map(kraus), space.size), state)
                pending.append(Arrival(target, image, time + node.duration))

    def tails(self, among: Container[int] | None = None) -> list[Leg]:
        """The endless legs that follow, in the nodes that wait."""
        nodes = self._graph.nodes
        return [
            Leg(self._space, nodes[position], state, time, self._layers)
            for position, state, time in self.arrivals
            if nodes[position].is_waiting and (among is None or position in among)
        ]


def legs_of(
    space: Space, graph: Graph, nodes: tuple[int, ...], state: Vector, layers: Layers
) -> list[Leg]:
    """For as long as the memory keeps the value that has these nodes."""
    route = Route(space, graph, nodes[0], state, graph.heads, layers)
    return route.legs + route.tails(nodes)


def cases_of(legs: list[Leg], tau: sp.Expr) -> list[tuple[int | None, sp.Basic]]:
    """For legs that follow each other: those that τ may fall in, each with its condition, and
    None before and after them. A pulse counts from its instant on."""
    ends = [leg.since + leg.node.duration for leg in legs]
    bounds = [(None, legs[0].since if legs else sp.S.Zero), *enumerate(ends), (None, sp.oo)]
    found: list[tuple[int | None, sp.Basic]] = []
    for index, end in bounds:
        condition = sp.true if end.has(sp.oo) else tau < end
        if condition is not sp.false and end != 0:
            found.append((index, condition))
        if condition is sp.true:
            break
    return found
