"""The states of an evolution: one at a time when they are asked for, or whole curves at once."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import cast

import numpy as np

from ..operators import as_scalar
from ..problems import Graph
from ..results import State, kinds
from ..results.solutions import Solution
from .accuracy import Ladder
from .graph import GraphBalance
from .history import History
from .linear import Array
from .solutions import StateSolution
from .tables import Table


class Curves:
    """A solution whose answers are arrays over the times, with nan where floats are in doubt."""

    def __init__(
        self, graph: Graph, ladder: Ladder[History], table: Table, times: list[float]
    ) -> None:
        self.problem = self.graph = graph
        self._ladder, self._table, self._balance = ladder, table, ladder.first.balance
        self._times, self._rows = np.unique(times, return_inverse=True)

    def errors(self) -> np.ndarray:
        """Bounds on each state's ``.error``, with room for a witness that overstates it."""
        lost = abs(self._table.curve(self._balance.left) - 1)
        return np.maximum(100 * self._table.errors, lost)[self._rows]

    def _sums(self, weights: Callable[[GraphBalance], Array], real: bool = True) -> np.ndarray:
        def padded(balance: GraphBalance) -> Array:
            """What has left a window has no weight."""
            return np.append(weights(balance), np.zeros(self._table.basis.size - balance.size))

        def ask(history: History) -> Array:
            values = history.curve(padded(history.balance), self._times)
            return values.real if real else values

        first, levels = padded(self._balance), self.graph.dimension
        sizes = abs(self._balance.blocks(first[: self._balance.size])).reshape(-1, levels, levels)
        norm = max(sizes.sum(axis=axis).max() for axis in (1, 2))
        found = self._ladder.curve(ask, self._table.curve_errors(first, norm))
        return (found.real if real else found)[self._rows]

    def expect(self, operator: object) -> np.ndarray:
        numbers = self._ladder.numbers
        matrix, real = numbers.observed(operator)
        return self._sums(lambda x: matrix.ravel()[x.layout.places % numbers.size], real)

    def rate(self, label: Hashable) -> np.ndarray:
        return self._sums(lambda x: x.left @ x.gains[label] if label in x.gains else x.left * 0)

    def power(self, n: int) -> np.ndarray:
        numbers, what = self._ladder.numbers, "a memory value to average"
        powers = [numbers.scalar(as_scalar(y, what)) ** n for y in self.graph.memories]
        nodes = np.zeros(len(self.graph.nodes), complex)
        nodes[[first for first, *_ in self.graph.memories.values()]] = powers
        return self._sums(lambda x: x.left * nodes.repeat(numbers.size))


class Timeline:
    """What an Evolution is made from. ``solve`` gives the solution at one of the times."""

    def __init__(
        self,
        times: list[float],
        solve: Callable[[float], StateSolution],
        curves: Curves | None = None,
    ) -> None:
        self._times, self._solve, self._curves = times, solve, curves
        self._solved: dict[int, StateSolution] = {}

    def __call__(self, index: int, peak: float | None) -> State:
        if index not in self._solved:
            self._solved[index] = self._solve(self._times[index])
        return kinds.in_time(self._solved[index].beside(peak))

    def at_once(self, ask: Callable[[State], np.ndarray]) -> np.ndarray | None:
        return ask(kinds.in_time(cast(Solution, self._curves))) if self._curves else None
