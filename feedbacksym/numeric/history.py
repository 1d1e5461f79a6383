"""A graph in time at one effort: the state, the detection rates and the memory."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from ..errors import FloatsOnlyError, LimitError
from ..problems import SIDES, Graph, Start
from .arithmetic import Arithmetic
from .courses import Flow, chain_flow
from .graph import GraphBalance
from .hermitian import RealBasis
from .layout import layout_of
from .linear import Array, Scalar
from .network import Network
from .solutions import Snapshot
from .tables import Table, tabulated
from .volterra import Seeds, Volterra

_LARGEST_DIMENSION = 20


class History:
    """With no timed stage one exponential gives the state, and only a clock needs Result 2's
    integral equation. ``tolerance`` is that of a witness's grid; other grids are finer. The runs
    are the ``seeds``, which must be ones that the start can lead to, or else the start itself."""

    condition = 0.0
    table: Table | None = None

    def __init__(
        self,
        graph: Graph,
        numbers: Arithmetic,
        start: Start,
        horizon: float,
        tolerance: float,
        seeds: Seeds | None = None,
    ) -> None:
        self.numbers, self._graph, self._start = numbers, graph, start
        self._seeds = seeds or Seeds({graph.node_of(start.memory): numbers.state(start.rho)})
        self._horizon, self._tolerance = horizon, tolerance
        self._grids: dict[float, Volterra] = {}
        self._found: dict[float, tuple[Array, dict[Hashable, Scalar]]] = {}

    @property
    def precise_work(self) -> float:
        return math.inf if self._graph.is_timed else self._markov[1].precise_work

    @cached_property
    def _markov(self) -> tuple[GraphBalance, Flow]:
        balance = GraphBalance(self._graph, self.numbers, self._start, may_end=True)
        fluxes = ((position, x[:, None, None]) for position, x in self._seeds.entering.items())
        start = balance.source(fluxes, balance.plain)[:, 0, 0]
        exits = [balance.exits[side] for side in SIDES if side in balance.exits]
        return balance, chain_flow(balance, start, self._horizon, exits)

    def tabulate(self, times: np.ndarray) -> None:
        """Follow a graph with no timed stage to all these ascending times at once, if that pays."""
        if not self._graph.is_timed:
            balance, flow = self._markov
            extra = flow.generator.shape[0] - balance.size
            basis = RealBasis.of(balance.layout.places, self._graph.dimension, extra)
            settings = {self._graph.nodes[k].running for k in balance.layout.waiting}
            gross = max(map(self.numbers.gross_rate, settings))
            self.table = tabulated(flow.generator, flow.state(0), times, basis, gross, self.numbers)

    @property
    def balance(self) -> GraphBalance:
        return self._markov[0]

    def curve(self, weights: Array, times: np.ndarray) -> Array:
        """A weighted sum of the unknowns at the times that were tabulated."""
        weights = self.numbers.jittered(weights)
        if self.table:
            return self.table.curve(weights)
        return np.array([weights @ self._unknowns(time) for time in times.tolist()])

    def _unknowns(self, time: float) -> Array:
        return self.table.state(time) if self.table else self._markov[1].state(time)

    def _grid(self, time: float) -> Volterra:
        numbers, effort, horizon = self.numbers, self.numbers.effort, self._horizon
        if numbers.working:
            raise FloatsOnlyError("digits: timed stages are followed in floats only.")
        if numbers.dimension > _LARGEST_DIMENSION:
            raise LimitError(
                "timed stages and memory-resolved states in time are limited to "
                f"{_LARGEST_DIMENSION} levels; use simulate."
            )
        if effort.graded:
            # What is small because it is early needs a grid that ends soon after.
            horizon = horizon / 4 ** int(math.log(horizon / time, 4)) if time else 0.0
        if horizon not in self._grids:
            finer = (1e-3 if effort.graded else 1) * (1 if effort.witness else 1e-2)
            tolerance = max(self._tolerance * finer, 1e-11 if effort.witness else 1e-12)
            reached = layout_of(self._graph, self._start).reached
            floats = Arithmetic(numbers.point, numbers.dimension, effort)
            network = Network(floats, self._graph, set(reached))
            self._grids[horizon] = Volterra(network, reached, self._seeds, horizon, tolerance)
        return self._grids[horizon]

    def _timed(self, time: float) -> tuple[Array, dict[Hashable, Scalar]]:
        if time not in self._found:
            self._found[time] = self._grid(time).at(time)
        return self._found[time]

    def at(self, time: float) -> Snapshot:
        if self._graph.is_timed:
            return Snapshot(self.numbers, self._timed(time)[0])
        return self._markov[1].read(self._unknowns(time))

    def rate(self, time: float, labels: Sequence[Hashable]) -> Scalar:
        if self._graph.is_timed:
            return sum(self._timed(time)[1][label] for label in labels)
        balance, ones = self.balance, dict.fromkeys(labels, 1)
        return balance.counted(self._unknowns(time)[:, None], balance.plain, ones)[0]

    def resolved(self, time: float, memory: Hashable, tau: float | None) -> Array:
        graph = self._graph
        if graph.is_timed or tau is not None or not graph.owns_last_node(memory, self._start):
            return self._grid(time).resolved(time, memory, tau)
        snapshot = self.at(time)
        last = graph.node_of(None) if memory is None else graph.memories[memory][-1]
        slot = self.balance.layout.waiting.get(last)
        return snapshot.stacked * 0 if slot is None else snapshot.blocks[slot]
