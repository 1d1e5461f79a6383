"""Which currents a protocol can keep up at all, from the patterns of its operators.

A long run goes round cycles of (node, level). So a current can be passed only if some cycle gathers
more charge than that current would in the same time. Amplitudes that cancel are not seen, so a
current that is ruled out here cannot occur, but one that is let through may not occur either.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
import sympy as sp

from ..budget import checkpoint
from . import linear
from .chains import Chain
from .graph import GraphBalance
from .linear import magnitudes

_NEAR = 1e-13  # a current this close to an extreme one is that


class _Moves(NamedTuple):
    """From levels to levels. An infinite time stands for a stay of any length. A sharp move must
    come at one very instant to take this time."""

    targets: np.ndarray
    sources: np.ndarray
    charge: float
    time: float
    is_sharp: bool = False


def _of_steps(balance: Chain, weights: Mapping[Hashable, float]) -> Iterator[_Moves]:
    populations = np.flatnonzero(magnitudes(balance.left))
    for label, gain in balance.gains.items():
        sizes, *ends = linear.triple(linear.restricted(magnitudes(gain), populations))
        yield _Moves(ends[0][sizes > 0], ends[1][sizes > 0], weights.get(label, 0), 1)


def _of_graph(balance: GraphBalance, weights: Mapping[Hashable, float]) -> Iterator[_Moves]:
    numbers, d = balance.numbers, balance.graph.dimension

    @cache
    def pattern(operator: sp.ImmutableMatrix, clock: sp.Symbol | None = None) -> np.ndarray:
        terms = numbers.varying(operator, clock).terms.values() if clock else []
        parts = terms if clock else [numbers.entries(operator)]
        return sum(map(magnitudes, parts), np.zeros((d, d))) > 0

    def ends(links: np.ndarray, target: int, source: int) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = links.nonzero()
        return rows + target * d, columns + source * d

    for k in balance.layout.reached:
        node = balance.graph.nodes[k]
        length = numbers.real(node.duration)
        for target, kraus in node.then:
            for links in map(pattern, kraus) if kraus else [np.eye(d)]:
                yield _Moves(*ends(links, target, k), 0, length)
        if not length:
            continue
        if length == math.inf:
            yield _Moves(*ends(np.eye(d), k, k), 0, length)
        hamiltonian, *jumps = (pattern(x, node.running.clock) for x in node.running.operators)
        seen, missed = numbers.shares(node.running)
        unseen = [x.T @ x | x & bool(complex(share)) for x, share in zip(jumps, missed)]
        yield _Moves(*ends(sum(unseen, hamiltonian), k, k), 0, 0)
        for (label, *_), jump, share in zip(node.running.channels, jumps, seen):
            restarts = label in node.on and balance.graph.is_timed
            for time in {0, length if restarts and length < math.inf else 0}:
                if complex(share):
                    move = ends(jump, node.on.get(label, k), k)
                    yield _Moves(*move, weights.get(label, 0), time, restarts)


def _occupied(balance: Chain) -> np.ndarray:
    """Levels from which all that the steady state holds is reached."""
    d = balance.numbers.dimension
    sizes = magnitudes(balance.blocks(balance.solution / balance.units))[:, :: d + 1]
    slots, levels = np.nonzero(sizes > 0 if balance.kernel else sizes == sizes.max())
    nodes = np.array(list(balance.slots))[slots] if isinstance(balance, GraphBalance) else slots
    return nodes * d + levels


class Cycles:
    def __init__(self, balance: Chain, weights: Mapping[Hashable, float]) -> None:
        moves = list(
            _of_graph(balance, weights)
            if isinstance(balance, GraphBalance)
            else _of_steps(balance, weights)
        )
        columns = [
            np.concatenate([np.broadcast_to(move[k], move.targets.shape) for move in moves])
            for k in range(len(_Moves._fields))
        ]
        targets, sources = columns[:2]
        self._count = 1 + max(targets.max(), sources.max())
        links = linear.from_triples([(np.ones(len(targets)), targets, sources)], self._count)
        kept = np.isin(sources, linear.reached(links, _occupied(balance)))
        self._targets, self._sources, self._charges, self._times, self._sharp = (
            x[kept] for x in columns
        )

    def _passes(self, current: float, side: int, allowed: np.ndarray) -> bool:
        """Whether a cycle of the allowed moves gains on the current, by Bellman and Ford."""
        due = np.where(self._times < math.inf, self._times, 1 / abs(current)) * current
        gains = (side * (self._charges - due) - _NEAR / 30 * abs(self._charges))[allowed]
        targets, sources, best = (
            self._targets[allowed],
            self._sources[allowed],
            np.zeros(self._count),
        )
        for _ in range(len(np.unique(sources)) + 1):
            checkpoint()
            before = best.copy()
            np.maximum.at(best, targets, before[sources] + gains)
            if (best == before).all():
                return False
        return True

    def place(self, current: float, side: int) -> Literal["inside", "edge", "outside"]:
        """Of a current on this side of the mean. An edge that has no chance at all is outside."""
        lengths = self._times[self._times < math.inf].sum() or 1
        least = abs(self._charges[self._charges != 0]).min(initial=1)
        near = side * (_NEAR * abs(current) or 1e-6 * least / lengths)
        everything = np.ones(len(self._times), bool)
        if self._passes(current + near, side, everything):
            return "inside"
        is_met = self._passes(current - near, side, ~self._sharp if current else everything)
        return "edge" if is_met else "outside"
