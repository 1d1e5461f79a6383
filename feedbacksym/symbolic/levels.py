"""Which levels each stage can hold. Leaving out the others keeps the equations small, and keeps a
level that is dark in a stage, but never gets there, from counting as a second steady state."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

import sympy as sp

from ..problems import Graph, Node, Start

Levels = dict[int, frozenset[int]]  # by node


def occupied(graph: Graph, start: Start) -> Levels:
    """The nodes that runs can reach, with their levels, from the operators' nonzero entries."""
    everything, held = frozenset(range(graph.dimension)), Levels()
    entries = cache(lambda operator: frozenset(operator.todok()))

    def image(operators: Iterable[sp.MatrixBase], levels: frozenset[int]) -> frozenset[int]:
        return frozenset(i for operator in operators for i, j in entries(operator) if j in levels)

    def spread(node: Node, levels: frozenset[int]) -> frozenset[int]:
        if node.is_instant or levels == everything or node.running.homodyne:
            return levels if node.is_instant else everything
        setting = node.running
        ending = [x for k, x, share in setting.channels if k in node.on and share == 1]
        links = set(entries(setting.hamiltonian))
        for operator in setting.jumps:
            links |= {(j, k) for i, j in entries(operator) for m, k in entries(operator) if i == m}
            if setting.jumps.count(operator) > ending.count(operator):
                links |= entries(operator)
        while new := {i for i, j in links if j in levels} - levels:
            levels = levels | new
        return levels

    def onward(node: Node, levels: frozenset[int]) -> list[tuple[int, frozenset[int]]]:
        channels = () if node.is_instant else node.running.channels
        found = [
            (node.on[k], image([x], levels))
            for k, x, share in channels
            if k in node.on and share != 0
        ]
        return found + [(k, image(kraus, levels) if kraus else levels) for k, kraus in node.then]

    def close(pending: list[tuple[int, frozenset[int]]]) -> None:
        while pending:
            position, levels = pending.pop()
            if not levels <= (known := held.get(position, frozenset())):
                held[position] = spread(graph.nodes[position], known | levels)
                pending += onward(graph.nodes[position], held[position])

    if graph.has_prelude and not start.is_given:
        close(onward(graph.nodes[graph.node_of(None)], everything))
        # A level that no detection leads to may be a world of its own, which must not be hidden.
        unmet = everything.difference(*held.values())
        close([(nodes[-1], unmet) for nodes in graph.memories.values()])
    else:
        levels = everything if start.rho is None else image([start.rho], everything)
        close([(position, levels) for position in graph.sources(start)])
    return dict(sorted(held.items()))


def everywhere(graph: Graph) -> Levels:
    return dict.fromkeys(range(len(graph.nodes)), frozenset(range(graph.dimension)))
