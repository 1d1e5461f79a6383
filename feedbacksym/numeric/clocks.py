"""The slowest roots of det F(θ, 0) where stages are timed.

The clock of each stage is cut into panels, on which the state is a sum of Legendre polynomials fed
from the panel before. That gives a generator whose eigenvalues are the roots up to some size. A
bound on the gain round every loop of the graph shows that no larger root is as slow as those.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator

import numpy as np

from ..errors import LimitError
from ..problems import Graph
from .arithmetic import Arithmetic, Blocks
from .exponential import expm
from .linear import Array, Matrix
from .modes import Modes, all_of
from .network import Network

_ACTION = 10  # the largest rate × the length of a panel
_DEGREES = {(False, False): 16, (False, True): 14, (True, False): 20, (True, True): 18}
_MOST_UNKNOWNS = 1600


def _norm(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, 2))


class Stages:
    """The nodes that take time, on all levels."""

    def __init__(self, graph: Graph, numbers: Arithmetic) -> None:
        if graph.is_shaped:
            raise LimitError(
                "the relaxation rates of shaped stages are not offered, since there is no check "
                "that none was missed. Replace the shape by a few constant stages."
            )
        if numbers.size * min(_DEGREES.values()) > _MOST_UNKNOWNS:
            raise _too_many()
        self._graph, self._numbers = graph, numbers
        self._network = Network(numbers, graph, range(len(graph.nodes)))
        nodes = (k for k in range(len(graph.nodes)) if not (graph.has_prelude and k == graph.first))
        self._lengths = {k: x for k in nodes if (x := numbers.real(graph.nodes[k].duration))}
        self._own = {
            k: self._network.stretch(graph.nodes[k]).generator(self._network.plain)
            for k in self._lengths
        }
        self.rate = max(map(_norm, self._own.values())) + 1 / max(
            (x for x in self._lengths.values() if x < math.inf), default=math.inf
        )

    def _into(self, position: int, matrix: Array) -> Iterator[tuple[int, Array]]:
        if position in self._lengths:
            yield position, matrix
        else:
            for k, x in self._network.without_time(position, self._lengths):
                yield k, x @ matrix

    def _detected(self, position: int) -> Iterator[tuple[int, Array]]:
        node = self._graph.nodes[position]
        jumps: dict[Hashable, Matrix] = self._network.stretch(node).jumps
        for label in jumps.keys() & node.on.keys():
            yield from self._into(node.on[label], jumps[label])

    def _timed_out(self, position: int) -> Iterator[tuple[int, Array]]:
        one = self._numbers.eye(self._numbers.size)
        for target, x in self._network.onward(self._graph.nodes[position], one):
            yield from self._into(target, x)

    def generator(self, reach: float) -> Array:
        """Right for the roots with |θ| up to ``reach``."""
        numbers, size = self._numbers, self._numbers.size
        degree = _DEGREES[numbers.effort.graded, numbers.effort.witness]
        orders, one = np.arange(degree), np.eye(size)
        odd = (orders[:, None] > orders) & ((orders[:, None] - orders) % 2 == 1)
        slopes = (2 * orders[:, None] + 1) * (2 * odd - 1)
        entering = ((2 * orders + 1) * (-1) ** orders)[:, None]
        counts = {
            k: 0 if x == math.inf else math.ceil(x * (reach + _norm(self._own[k])) / _ACTION)
            for k, x in self._lengths.items()
        }
        if sum(n * _DEGREES[False, False] or 1 for n in counts.values()) * size > _MOST_UNKNOWNS:
            raise _too_many()
        ends = np.cumsum([(n * degree or 1) * size for n in counts.values()]).tolist()
        starts, blocks = dict(zip(counts, [0, *ends])), Blocks()

        def send(target: int, column: int, matrix: Array) -> None:
            blocks.append(
                (starts[target], column, np.kron(entering, matrix) if counts[target] else matrix)
            )

        # The unknowns of a panel are its coefficients times its length; the first is its content.
        for k, count in counts.items():
            columns = [starts[k] + j * degree * size for j in range(count or 1)]
            for target, jump in self._detected(k):
                for column in columns:
                    send(target, column, jump)
            if not count:
                blocks.append((starts[k], starts[k], self._own[k]))
                continue
            pace = count / self._lengths[k]
            inside = np.kron(slopes * pace, one) + np.kron(np.eye(degree), self._own[k])
            leaving = np.kron(np.full((1, degree), pace), one)
            blocks += [(column, column, inside) for column in columns]
            blocks += [(j, i, np.kron(entering, leaving)) for i, j in zip(columns, columns[1:])]
            for target, matrix in self._timed_out(k):
                send(target, columns[-1], matrix @ leaving)
        return numbers.jittered(numbers.placed(blocks, ends[-1]))

    def excludes(self, decay: float, reach: float) -> bool:
        """Whether no root with |θ| past ``reach`` decays as slowly as this.

        Of what enters a node, e^{(L - θ)T} leaves it at the end, and the rest is spent there as
        (θ - L)⁻¹(1 - e^{(L - θ)T}). A root needs a loop that gives back as much as it takes.
        """
        places = {k: n for n, k in enumerate(self._lengths)}
        gains = np.zeros((len(places),) * 2)
        for k, length in self._lengths.items():
            own = self._own[k]
            if reach <= (fastest := _norm(own)) or decay * length > 300 and length < math.inf:
                return False
            end = own * 0 if length == math.inf else expm(own * length) * math.exp(decay * length)
            for target, jump in self._detected(k):
                gains[places[target], places[k]] += (
                    _norm(jump) * (1 + _norm(end)) / (reach - fastest)
                )
            for target, matrix in self._timed_out(k):
                gains[places[target], places[k]] += _norm(matrix @ end)
        return bool(abs(np.linalg.eigvals(gains)).max() < 1)


class ClockModes(Modes):
    precise_work = math.inf

    def __init__(self, graph: Graph, reach: float, numbers: Arithmetic) -> None:
        stages = Stages(graph, numbers)
        super().__init__(numbers, stages.generator(reach))
        self.rate, found = stages.rate, all_of(self.matrix)
        self._roots = found[abs(found) <= reach]

    def eigenvalues(self, count: int | None) -> Array:
        return self._roots


def _too_many() -> LimitError:
    return LimitError(
        f"count: it would take more than {_MOST_UNKNOWNS} unknowns to show that no slower rate was "
        "missed. The stages are long beside the fastest rate, or the model is large, or stages "
        "that time out in a loop give endless rates of one real part. Lower count, or use evolve."
    )
