"""A graph of stages as one linear problem in numbers.

The unknowns are the state in each node that waits, so that a singular no-jump generator is never
inverted, and the flux into each entry: a timed node that a detection leads to, or where routes
meet. The other stages are crossed on the way, so the cost is linear in their number.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import cached_property

import numpy as np

from ..errors import FloatsOnlyError, LimitError
from ..problems import SIDES, Graph, Start
from . import linear
from .arithmetic import Arithmetic, Blocks
from .balance import state_sizes
from .chains import LARGEST_PRECISE, Chain
from .layers import Layers, Weights, acted, mixed
from .layout import Layout, cut_off, layout_of
from .linear import Array, Matrix, Scalar, largest
from .network import Fluxes, Leg, Network, ShapedLeg, Visit
from .ordering import dissection

LARGEST_DENSE = 10  # levels
_LARGEST_FORMED = 1600  # unknowns, for a matrix that is best left unformed
_LARGEST_UNORDERED = 800  # unknowns


class GraphBalance(Chain):
    """``rest`` and ``gains`` hold the nodes that wait. With ``may_end``, runs leave through the
    sides of a window; otherwise they are held there."""

    def __init__(
        self,
        graph: Graph,
        numbers: Arithmetic,
        start: Start,
        may_end: bool = False,
        layout: Layout | None = None,
    ) -> None:
        if start.is_given:
            graph.node_of(start.memory)
        self.graph, self.numbers, self.start, self.labels = graph, numbers, start, graph.labels
        self.layout = layout = layout or layout_of(graph, start)
        self.positions, self.slots = layout.positions, layout.waiting | layout.entries
        self.size, self._whole = len(layout.places), len(self.slots) * numbers.size
        self._choose_storage()
        self.network = Network(numbers, graph, set(layout.reached))
        timed = (k for k in layout.reached if graph.is_timed and graph.nodes[k].is_timed)
        self._legs = list(map(self.network.leg, timed))
        self.left = numbers.zeros(self.size) + (
            layout.places % numbers.size % (graph.dimension + 1) == 0
        ).astype(int)
        self._waits = layout.places < len(layout.waiting) * numbers.size
        self._assemble(may_end)
        self.longest = max((leg.time_scale for leg in self._legs), default=0.0)
        # Where no node that waits gives a time scale, the stages do.
        self.rate = float(self._floors.max(initial=0)) or 1 / (self.longest or 1)

    def _choose_storage(self) -> None:
        """A few stages are worth a dense matrix, whose degeneracies are the easiest to settle."""
        numbers, has_clock = self.numbers, self.graph.has_clock
        is_small = self._whole <= LARGEST_PRECISE or (has_clock and len(self.slots) <= 8)
        numbers.sparse = numbers.dimension > LARGEST_DENSE and not numbers.digits
        if numbers.digits and not (
            is_small and (numbers.dimension <= LARGEST_DENSE or not has_clock)
        ):
            limit = f"{LARGEST_DENSE} levels or " * has_clock + f"{LARGEST_PRECISE} unknowns"
            raise FloatsOnlyError(
                f"digits: past {limit} only floats are offered; leave digits out."
            )
        is_dense = is_small if has_clock else self.size <= LARGEST_DENSE**2
        self.is_sparse = not numbers.digits and (numbers.sparse or not is_dense)

    def _matrix(self, blocks: Blocks) -> Matrix:
        size = self.numbers.size
        if self.numbers.sparse and len(blocks) == len(self.slots) == 1:
            matrix = blocks[0][2]
        else:
            placed = [(i * size, j * size, block) for i, j, block in blocks]
            matrix = self.numbers.placed(placed, self._whole, self.is_sparse)
        return matrix if self.size == self._whole else linear.restricted(matrix, self.layout.places)

    def _assemble(self, may_end: bool) -> None:
        numbers, layout, size = self.numbers, self.layout, self.numbers.size
        rest: Blocks = [(slot, slot, -numbers.eye(size)) for slot in layout.entries.values()]
        gains: dict[Hashable, Blocks] = defaultdict(list)
        exits = {
            side: numbers.zeros(len(self.slots), size) for side in SIDES if self.graph.boundaries
        }
        known: dict[int, tuple[Matrix, dict[Hashable, Matrix], float]] = {}
        self._floors, self._current = np.zeros(len(self.slots)), None
        for position, slot in layout.waiting.items():
            node = self.graph.nodes[position]
            if id(node.setting) not in known:
                no_jump, jumps = numbers.generators(node.running)
                known[id(node.setting)] = no_jump, jumps, largest(no_jump)
                if node.running.homodyne:
                    self._current = numbers.tilt(node.running.homodyne)
            no_jump, jumps, self._floors[slot] = known[id(node.setting)]
            rest.append((slot, slot, no_jump))
            for label, jump in jumps.items():
                if label in node.exits:
                    exits[node.exits[label]][slot] += jump.T @ self.left[:size]
                if not (may_end and label in node.exits):
                    target = node.on.get(label, position)
                    gains[label] += ((row, slot, x) for row, x in self._carried(target, jump))
        self.rest, self.exits = self._matrix(rest), {k: x.ravel() for k, x in exits.items()}
        self.gains = {label: self._matrix(blocks) for label, blocks in gains.items()}

    def _carried(self, position: int, jump: Matrix) -> list[tuple[int, Matrix]]:
        """A map into a node, as maps into slots. Nothing on the way to them takes time."""
        while position not in self.slots and (node := self.graph.nodes[position]).is_instant:
            if len(node.then) != 1 or node.then[0].kraus:
                break
            position = node.then[0].target
        if position in self.slots:
            return [(self.slots[position], jump)]
        if self.graph.takes_time(position):
            return []  # No run gets there.
        maps = self.network.without_time(position, self.slots)
        return [(self.slots[k], linear.dot(x, jump)) for k, x in maps if k in self.slots]

    def blocks(self, x: Array) -> Array:
        """The whole state in each slot."""
        if self.size < self._whole:
            x, kept = np.zeros_like(x, shape=(self._whole, *x.shape[1:])) + x[0] * 0, x
            x[self.layout.places] = kept
        return x.reshape(len(self.slots), self.numbers.size, *x.shape[1:])

    def kept(self, position: int) -> np.ndarray:
        """The entries of a node's state that are unknowns."""
        low, places = self.slots[position] * self.numbers.size, self.layout.places
        return places[slice(*np.searchsorted(places, [low, low + self.numbers.size]))] - low

    def visits(self, fluxes: Fluxes, layers: Layers) -> Iterator[Visit]:
        return self.network.walk(fluxes, layers, self.slots)

    def _from_entries(self, x: Array) -> Fluxes:
        """For unknowns in layers."""
        blocks = self.blocks(x)[:, :, None] if self.layout.entries else x
        return ((position, blocks[slot]) for position, slot in self.layout.entries.items())

    def _sent(self, fluxes: Fluxes, layers: Layers) -> dict[int, Array]:
        """What these bring to each slot next."""
        found: dict[int, Array] = {}
        for position, state, crossing, is_arrival in self.visits(fluxes, layers):
            parts = [(self.slots[position], state)] if is_arrival and position in self.slots else []
            for label, target in self.graph.nodes[position].on.items() if crossing else ():
                seen = mixed(crossing.seen[label], layers.mark(label)) if crossing else state
                parts += ((slot, acted(x, seen)) for slot, x in self._carried(target, self._one))
            for slot, part in parts:
                found[slot] = part + found.get(slot, 0)
        return found

    @cached_property
    def _one(self) -> Matrix:
        return self.numbers.eye(self.numbers.size)

    def source(self, fluxes: Fluxes, layers: Layers, count: int = 1) -> Array:
        """``_sent`` as unknowns, for ``count`` states side by side."""
        total = self.numbers.zeros(len(self.slots), self.numbers.size, count, layers.depth)
        for slot, state in self._sent(fluxes, layers).items():
            total[slot] = state
        return total.reshape(self._whole, count, layers.depth)[self.layout.places]

    def _growth(self, x: Array, layers: Layers) -> Array:
        return mixed(x, layers.s) * self._waits[:, None].astype(int)

    def layered(self, x: Array, layers: Layers) -> Array:
        total = super().layered(x, layers)
        if self._current and layers.chi is not None:
            (tilt, noise), once = self._current, mixed(x, layers.chi)
            total = total + acted(tilt, once) + mixed(once, layers.chi) * (noise / 2)
        if self.layout.entries:
            total = total + self.source(self._from_entries(x), layers)[:, 0]
        return total

    def counted(self, x: Array, layers: Layers, weights: Weights) -> Array:
        if self._current:
            return self.left @ acted(self._current[0], x)
        total = super().counted(x, layers, weights)
        for visit in self.visits(self._from_entries(x), layers):
            for label, weight in weights.items() if visit.crossing else ():
                assert visit.crossing
                total = total + self.numbers.trace(visit.crossing.seen[label][:, 0]) * weight
        return total

    def counting_row(self, weights: Weights) -> Array:
        """What gives that rate from the unknowns, in the nodes that wait."""
        if self._current:
            return self._current[0].T @ self.left
        rows = (self.gains[k].T @ self.left * w for k, w in weights.items() if k in self.gains)
        return sum(rows, self.left * 0)

    @property
    def is_markovian(self) -> bool:
        return not self.layout.entries

    def shot_noise(self, weights: Weights) -> Scalar:
        return self._current[1] if self._current else super().shot_noise(weights)

    @property
    def activity(self) -> float:
        return self.rate + bool(self._current)

    def _timed(self, layers: Layers) -> Blocks:
        """The columns of the entries."""
        blocks: Blocks = []
        for position, column in self.layout.entries.items():
            kept, units = self.kept(position), self.numbers.lifted(np.eye(self.numbers.size))
            for row, part in self._sent([(position, units[:, kept, None])], layers).items():
                blocks.append((row, column, self.numbers.zeros(*units.shape)))
                blocks[-1][2][:, kept] = part[..., 0]
        return blocks

    def explicit(self, shift: Scalar = 0) -> Matrix | None:
        # A start is given where F may be singular, and GMRES then fails early.
        is_worth_it = self.start.is_given and self.size <= 400 and not self.numbers.working
        is_costly = self.numbers.sparse and self.layout.entries
        return None if is_costly and not is_worth_it else self.formed(shift)

    def formed(self, shift: Scalar = 0) -> Matrix:
        if self.numbers.sparse and self.layout.entries and self.size > _LARGEST_FORMED:
            raise LimitError(
                f"with timed stages and more than {LARGEST_DENSE} levels, a start decides among "
                f"steady states only up to {_LARGEST_FORMED} unknowns. Restrict the model to the "
                "sector that it starts in, or use simulate."
            )
        matrix = sum(self.gains.values(), self.rest)
        if complex(shift):
            waiting = self.layout.waiting.values()
            matrix = matrix - self._matrix([(slot, slot, self._one) for slot in waiting]) * shift
        if self.layout.entries:
            matrix = matrix + self._matrix(self._timed(self.shifted(shift)))
        return matrix

    def approximate(self) -> Matrix:
        """F(0, 0) as if the timed stages took no time, and led to no entry."""
        waiting = self.layout.waiting
        blocks = [
            (waiting[target], slot, matrix)
            for position, slot in self.layout.entries.items()
            for target, matrix in self.network.without_time(position, self.slots)
            if target in waiting
        ]
        return sum(self.gains.values(), self.rest + self._matrix(blocks))

    @cached_property
    def plain(self) -> Layers:
        return self.network.plain

    @property
    def precise_work(self) -> float:
        # Several null vectors need the matrix, which takes a crossing for each column.
        must_form = self.kernel and self.numbers.sparse and self.layout.entries
        return self.basic_work * (max(self.size / 6, 1) if must_form else 1)

    @cached_property
    def basic_work(self) -> float:
        numbers, legs = self.numbers, [leg for leg in self._legs if isinstance(leg, Leg)]
        if len(legs) < len(self._legs):
            return math.inf
        if not numbers.sparse:
            return super().basic_work + len(legs) * (12 * numbers.size**3 + 3000)
        crossings = (leg.stretch.propagator(self.plain).precise_work(leg.length) for leg in legs)
        return 6 * sum(crossings) + (40 * len(self.rest.data) if legs else super().basic_work)

    @cached_property
    def units(self) -> np.ndarray:
        return np.where(self._waits, 1, self.rate)

    def column_floor(self) -> np.ndarray:
        floors = self._floors[self.layout.places // self.numbers.size]
        return np.where(self._waits, np.where(floors > 0, floors, self.rate), 1)

    def order(self, matrix: Matrix) -> np.ndarray | None:
        if not self.numbers.sparse or self.size < _LARGEST_UNORDERED:
            return None
        return dissection(matrix, self.layout.places, self.graph.dimension)

    def padded(self, sizes: np.ndarray) -> np.ndarray:
        return state_sizes(self.blocks(sizes)).ravel()[self.layout.places]

    def support(self, starts: np.ndarray) -> np.ndarray:
        if self.matrix is not None:
            return super().support(starts)
        maps: list[Matrix] = []
        for position in self.layout.reached:
            node = self.graph.nodes[position]
            maps += [self.network.kraus_map(kraus, node) for _, kraus in node.then if kraus]
            if not node.is_instant and isinstance(leg := self.network.leg(position), ShapedLeg):
                maps.append(leg.shaped.links())
            elif not node.is_instant:
                no_jump, jumps = self.numbers.generators(node.running)
                maps += [no_jump, *jumps.values()]
        entries = self.layout.places % self.numbers.size
        links = sum(map(abs, maps[1:]), abs(maps[0]))
        return np.flatnonzero(np.isin(entries, linear.reached(links, np.unique(entries[starts]))))

    def timed_visits(self, x: Array) -> list[Visit]:
        return list(self.visits(self._from_entries(x[:, None]), self.plain))

    def in_stages(self, x: Array, layers: Layers) -> Array:
        """The state in all timed stages together, in each layer."""
        visits = self.visits(self._from_entries(x), layers)
        spent = (visit.crossing.spent[:, 0] for visit in visits if visit.crossing)
        return sum(spent, self.numbers.zeros(self.numbers.size, layers.depth))

    def occupation(self, x: Array) -> Array:
        spent = (visit.crossing.spent[:, 0, 0] for visit in self.timed_visits(x) if visit.crossing)
        return sum(spent, self.blocks(x)[: len(self.layout.waiting)].sum(axis=0))

    def starts(self) -> Array:
        graph, numbers, start = self.graph, self.numbers, self.start
        states = self._start_states()[..., None]
        count = states.shape[1]
        if graph.has_prelude and not start.is_given:
            first = graph.nodes[graph.node_of(None)]
            jumps = numbers.generators(first.running)[1].items()
            fluxes = [(first.on[k], acted(x, states) / (largest(x) or 1)) for k, x in jumps]
            apart = cut_off(graph, Arithmetic(numbers.point, numbers.dimension)).T.reshape(-1, 1, 1)
            fluxes += [
                (position, numbers.lifted(apart) + states * 0) for position in self.layout.waiting
            ]
        else:
            fluxes = [(position, states) for position in graph.sources(start)]
        return np.hstack([self.source([flux], self.plain, count)[..., 0] for flux in fluxes])

    def same_state(self, solutions: Array) -> bool:
        if not self.graph.has_clock or len(self.layout.waiting) < 2:
            return False
        states = linear.floats(np.array([self.occupation(x) for x in solutions.T]))
        values, ones = np.linalg.svd(states, compute_uv=False), dict.fromkeys(self.labels, 1)
        rates = (self.counted(x[:, None], self.plain, ones) for x in solutions.T)
        is_dark = all(largest(rate) < 1e-10 * values[0] * self.rate for rate in rates)
        return is_dark and values[1] < 1e-10 * values[0]
