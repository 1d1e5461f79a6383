"""Which unknowns a graph needs in numbers.

The symbolic solver prunes levels too, by other code: here occupations are pushed through the
patterns of the operators as matrices, so that an error in either shows as a disagreement.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
import sympy as sp

from ..problems import Graph, Node, Start
from .arithmetic import Arithmetic, listed


class Layout(NamedTuple):
    """Each node that waits, and each entry, has a slot of d² numbers. ``places`` are those kept."""

    reached: list[int]
    waiting: dict[int, int]
    entries: dict[int, int]
    places: np.ndarray
    positions: dict[Hashable, int]  # the slot of each value of a memory without a clock


def _occupations(graph: Graph, start: Start) -> tuple[dict[int, np.ndarray], dict[int, np.ndarray]]:
    """For each node that is reached, whether each level can enter it, and can be held in it."""
    everything: np.ndarray = np.ones(graph.dimension, bool)
    entering: dict[int, np.ndarray] = {}
    held: dict[int, np.ndarray] = {}

    @cache
    def pattern(operator: sp.ImmutableMatrix) -> np.ndarray:
        found = np.zeros(operator.shape, bool)
        found[listed(operator)[:2]] = True
        return found

    def inside(node: Node, levels: np.ndarray) -> np.ndarray:
        while not (node.is_instant or levels.all()):
            grown = levels | pattern(node.running.hamiltonian) @ levels
            missed = [share != 1 or k not in node.on for k, _, share in node.running.channels]
            for k, jump in enumerate(map(pattern, node.running.jumps)):
                image = jump @ levels
                grown |= jump.T @ image | image & (k >= len(missed) or missed[k])
            if (grown == levels).all():
                break
            levels = grown
        return levels

    def leaving(node: Node, levels: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        for label, jump, share in () if node.is_instant else node.running.channels:
            if label in node.on and share != 0:
                yield node.on[label], pattern(jump) @ levels
        for target, kraus in node.then:
            yield from (
                ((target, pattern(k) @ levels) for k in kraus) if kraus else [(target, levels)]
            )

    def fill(pending: list[tuple[int, np.ndarray]]) -> None:
        while pending:
            position, levels = pending.pop()
            if (levels & ~(known := entering.get(position, ~everything))).any():
                entering[position] = levels | known
                held[position] = inside(graph.nodes[position], entering[position])
                pending += leaving(graph.nodes[position], held[position])

    if graph.has_prelude and not start.is_given:
        fill(list(leaving(graph.nodes[graph.node_of(None)], everything)))
        unmet = sum(held.values(), 0 * everything) == 0
        fill([(nodes[-1], unmet) for nodes in graph.memories.values()])
    else:
        first = everything if start.rho is None else pattern(start.rho) @ everything
        fill([(position, first) for position in graph.sources(start)])
    return entering, held


@lru_cache(maxsize=4)
def layout_of(graph: Graph, start: Start) -> Layout:
    size = graph.dimension**2
    if not graph.has_clock:
        count, positions = len(graph.nodes), {y: nodes[0] for y, nodes in graph.memories.items()}
        slots = {position: position for position in range(count)}
        return Layout(list(slots), slots, {}, np.arange(count * size), positions)
    entering, held = _occupations(graph, start)
    reached = sorted(held)
    targets = {target for position in reached for target in graph.nodes[position].on.values()}
    cuts = graph.junctions(filter(graph.takes_time, targets))
    waiting = [position for position in reached if graph.nodes[position].is_waiting]
    entries = [position for position in reached if position in cuts]
    levels = np.array([*map(held.get, waiting), *map(entering.get, entries)], bool)
    levels = levels.reshape(-1, graph.dimension)
    return Layout(
        reached,
        {position: slot for slot, position in enumerate(waiting)},
        {position: slot for slot, position in enumerate(entries, len(waiting))},
        np.flatnonzero(levels[:, :, None] & levels[:, None, :]),
        {},
    )


def with_all_rows(layout: Layout, dimension: int) -> Layout:
    """Room for an operator times the state. Its columns stay as they were, so it gets to no other
    node."""
    columns = np.unique(layout.places // dimension)
    return layout._replace(places=(columns[:, None] * dimension + np.arange(dimension)).ravel())


def cut_off(graph: Graph, numbers: Arithmetic) -> np.ndarray:
    """The projector on the states, in any basis, that no operator connects with a detection."""

    def terms(operator: sp.ImmutableMatrix, clock: sp.Symbol | None) -> list[np.ndarray]:
        found = (
            numbers.varying(operator, clock).terms.values() if clock else [numbers.dense(operator)]
        )
        return [matrix / abs(matrix).max() for matrix in found if matrix.any()]

    links = [
        x for node in graph.nodes for _, kraus in node.then for k in kraus for x in terms(k, None)
    ]
    images = [np.zeros((graph.dimension, 1))]
    for setting in {node.setting for node in graph.nodes if node.setting}:
        links += [x for operator in setting.operators for x in terms(operator, setting.clock)]
        images += [
            x for channel in setting.channels for x in terms(channel.operator, setting.clock)
        ]
    space, floor = np.zeros((graph.dimension, 0)), max(1e-12, 100 * numbers.roundoff)
    while (grown := scipy.linalg.orth(np.hstack(images), floor)).shape[1] > space.shape[1]:
        space = grown
        images = [space, *(x @ space for x in links), *(x.conj().T @ x @ space for x in links)]
    return np.eye(graph.dimension) - space @ space.conj().T
