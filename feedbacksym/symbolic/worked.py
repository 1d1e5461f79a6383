"""The steps of a derivation, worked out for a report where they are small enough to read."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property

import sympy as sp

from ..algebra.linear import Vector, add, apply, combine, compose, independent
from ..budget import checkpoint
from ..problems import Graph, Node, Setting
from .legs import Layers, Leg
from .routes import legs_of
from .space import Space

_MOST_TESTED = 12  # levels, in the search for a dark state


class Worked:
    """States are given by their upper triangles."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._space = graph, Space(graph.dimension, graph)
        self._runs: dict[Hashable, list[Leg]] = {}

    def no_jump(self, setting: Setting) -> sp.ImmutableMatrix:
        return self._space.public(self._space.no_jump(setting))

    def decay(self, operators: Sequence[sp.ImmutableMatrix]) -> sp.ImmutableMatrix:
        """Σ L†L."""
        space = self._space
        squares = ((1, compose(space.adjoint(x), x)) for x in map(space.operator, operators))
        return space.public(add(squares), space.dimension)

    def decays(self, node: Node) -> bool:
        """Whether an endless node is known to be left, sooner or later, from every state."""
        space = self._space
        if not node.is_waiting or space.dimension > _MOST_TESTED:
            return False
        no_jump, jumps = space.generators(node.running)
        whole = add([(1, no_jump), *((1, jumps[label]) for label in node.ignored)])
        return len(independent(space.field, list(whole.values()))[0]) == space.size

    @cached_property
    def _restarts(self) -> dict[Hashable, Vector]:
        space, found = self._space, {}
        for label, operator, _ in self._graph.base.channels if self._graph.base else ():
            jump = space.operator(operator)
            if len(independent(space.field, list(jump.values()))[0]) != 1:
                return {}
            state = apply(space.real(space.channel([operator])), space.trace)
            found[label] = combine([(1 / space.trace_of(state), state)])
        return found

    def restarts(self) -> dict[Hashable, sp.ImmutableMatrix]:
        """The state that each detection leaves, if no monitored jump remembers the one before."""
        return {label: self._state(state) for label, state in self._restarts.items()}

    def _legs(self, label: Hashable) -> list[Leg]:
        if label not in self._runs:
            graph, plain = self._graph, Layers.counting(self._graph.labels, {}, 0)
            nodes, start = graph.memories[label], self._restarts[label]
            self._runs[label] = legs_of(self._space, graph, nodes, start, plain)
        return self._runs[label]

    def course(self, label: Hashable, elapsed: sp.Symbol) -> list[sp.ImmutableMatrix]:
        """G on the state that the detection leaves, at a time into each stage in turn."""
        return [self._state(leg.at(self._space.field(elapsed))) for leg in self._legs(label)]

    def _spent(self, label: Hashable) -> Vector:
        return combine((1, leg.moment(0).occupation) for leg in self._legs(label))

    def spent(self, label: Hashable) -> sp.ImmutableMatrix:
        """The integral of that over τ."""
        return self._state(self._spent(label))

    def chance(self, label: Hashable, following: Hashable) -> sp.Expr:
        """That a detection in one channel is followed by one in another."""
        assert self._graph.base
        space = self._space
        jump = space.generators(self._graph.base)[1][following]
        return space.form(space.trace_of(apply(jump, self._spent(label))))._written

    def _state(self, vector: Vector) -> sp.ImmutableMatrix:
        # Shortening is the slow part, so what is too long is refused before it.
        checkpoint(sum(map(len, vector.values())))
        return self._space.form(self._space.matrix_tree(vector))._written.upper_triangular()
