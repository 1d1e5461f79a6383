"""A graph of stages as one linear system.

The unknowns are the state in each node that waits, integrated over τ, and the flux into each entry:
a node where a detection starts a clock, or where routes meet. That flux is written in a basis of
what can arrive, so a rank-one jump leaves one number. A node that waits is never inverted, so dark
states need no special care.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cache, cached_property
from math import factorial

import sympy as sp

from ..algebra.chained import chained_sum
from ..algebra.field import Frac
from ..algebra.linear import (
    Matrix,
    Vector,
    add,
    apply,
    combine,
    identity,
    independent,
    is_unwieldy,
    section,
    shifted,
    unit_basis,
)
from ..problems import SIDES, Graph, Start
from ..results.solutions import Weights
from .balance import Balance, check_size
from .legs import Expansion, Layers, Leg, Totals
from .levels import Levels, occupied
from .routes import Route
from .space import Space

Terms = list[tuple[Frac | int, Vector]]
Tilts = Mapping[Hashable, Frac]  # the factor e^{χ·weight} that each detection carries
_UNTILTED: Tilts = {}


class Weighting:
    """A weight on the time since an entry: that of the s^order term, or e^{-sτ} if s is given."""

    def __init__(self, space: Space, order: int = 0, s: Frac | None = None) -> None:
        self._field, self._order, self._s = space.field, order, s
        self._scale = space.field.coerce((-1) ** order) / factorial(order)

    def over(self, leg: Leg) -> Totals:
        if self._s is not None:
            return leg.laplace(self._s)
        return Totals.of([(self._scale, leg.moment(self._order))])

    def at(self, time: sp.Expr) -> Frac:
        if self._s is not None:
            return self._field.exp(-self._s * self._field(time))
        return self._scale * self._field(time) ** self._order


class GraphBalance(Balance):
    """With ``may_end``, runs leave through the sides of a window; otherwise they are held there.

    Given the ``space`` of another balance of the same graph, it shares that one's field.
    """

    def __init__(
        self,
        graph: Graph,
        start: Start,
        may_end: bool = False,
        expansion: Expansion = None,
        levels: Levels | None = None,
        space: Space | None = None,
    ) -> None:
        self.graph, self.start, self.labels = graph, start, graph.labels
        self._may_end, self._expansion = may_end, expansion
        is_own = space is None
        self.space = space = space or Space(graph.dimension, graph)
        if not graph.has_clock:
            check_size(len(graph.nodes) * space.size)
        if is_own and not expansion:
            self._name_rates()
        self.levels = levels or occupied(graph, start)
        self.plain = Layers.counting(graph.labels, {}, 0)
        self.junctions = graph.junctions()
        targets = {k for position in self.levels for k in graph.nodes[position].on.values()}
        waiting = [k for k in self.levels if graph.nodes[k].is_waiting]
        entries = [
            k for k in self.levels if k in self.junctions or k in targets and graph.takes_time(k)
        ]
        self.waiting = {k: space.size * slot for slot, k in enumerate(waiting)}
        self.entries = {k: space.size * slot for slot, k in enumerate(entries, len(waiting))}
        self.basis, self.routes = cache(self._basis), cache(self._routes)
        self._terms = cache(self._term)
        vectors = {
            offset + index: vector
            for position, offset in (self.waiting | self.entries).items()
            for index, vector in self.basis(position, position in self.waiting).items()
        }
        self.columns = sorted(vectors)
        check_size(len(self.columns))
        self.left = {i: trace for i in self.columns if (trace := space.trace_of(vectors[i]))}
        self.memory_is_known = True

    def _name_rates(self) -> None:
        graph, rho = self.graph, self.start.rho
        jumps, others = graph.jumps_and_others()
        others |= set(() if rho is None else rho.values())
        if graph.dimension > 2 and graph.is_timed and not graph.variables:
            self.space.name_rates(jumps, others)
        self.space.name_compounds(jumps, others, graph.variables)

    @cached_property
    def _inputs(self) -> dict[int, list[tuple[int, Matrix]]]:
        """For each node, the maps by which a flux enters it, each with the node that it leaves."""
        space, found = self.space, defaultdict(list)
        for position in self.levels:
            node = self.graph.nodes[position]
            for target, kraus in node.then:
                if target in self.junctions:
                    found[target].append((position, space.kraus_map(kraus)))
            for label, target in () if node.is_instant else node.on.items():
                jump, clock = space.generators(node.running)[1][label], node.running.clock
                parts = space.separate_matrix(jump, clock).values() if clock else [jump]
                found[target] += [(position, part) for part in parts]
        return found

    def _basis(self, position: int, whole: bool = False) -> Matrix:
        """Vectors that span what enters a node as an entry, each 1 at its key and 0 at the others;
        or with ``whole``, that span its levels."""
        space, field = self.space, self.space.field
        if whole:
            return identity(field, space.indices(self.levels[position]))
        columns = [
            matrix[index]
            for source, matrix in self._inputs[position]
            for index in space.indices(self.levels[source])
            if index in matrix
        ]
        if self._expansion:
            return identity(field, sorted({index for column in columns for index in column}))
        return unit_basis(field, columns)

    def bases(self) -> dict[int, Matrix]:
        offsets = (self.waiting | self.entries).items()
        return {offset: self.basis(k, k in self.waiting) for k, offset in offsets}

    def route(self, position: int, state: Vector, layers: Layers | None = None) -> Route:
        layers = layers or self.plain
        return Route(
            self.space, self.graph, position, state, self.junctions, layers, self._expansion
        )

    def _routes(self, layers: Layers) -> dict[int, Route]:
        """For each unknown of an entry."""
        return {
            offset + key: self.route(position, vector, layers)
            for position, offset in self.entries.items()
            for key, vector in self.basis(position, False).items()
        }

    def deliver(self, position: int, state: Vector) -> Vector:
        """Where a flux into a node enters the equations."""
        if not state or position in self.waiting:
            return state and shifted(state, self.waiting[position])
        if position in self.entries:
            keys = self.basis(position, False).keys() & state.keys()
            return {self.entries[position] + key: state[key] for key in sorted(keys)}
        return self.sent(self.route(position, state), Weighting(self.space))

    def _factor(self, label: Hashable, order: int, weights: Weights) -> Frac | int:
        """The χ^order coefficient of e^{χ·weight}."""
        if not order or label not in weights:
            return int(not order)
        return self.space.field(weights[label]) ** order / factorial(order)

    def sent(
        self,
        route: Route,
        weighting: Weighting,
        order: int = 0,
        weights: Weights | None = None,
        tilts: Tilts = _UNTILTED,
    ) -> Vector:
        """The χ^order term of what a route passes on."""
        size = self.space.size
        terms: Terms = []
        for position, state, time in route.arrivals:
            if layer := section(state, order * size, size):
                terms.append((weighting.at(time), self.deliver(position, layer)))
        for leg in route.legs:
            detected = weighting.over(leg).detected if leg.node.on else {}
            for label, target in leg.node.on.items():
                for j in range(order + 1):
                    if factor := self._factor(label, order - j, weights or {}):
                        layer = section(detected[label], j * size, size)
                        terms.append((factor * tilts.get(label, 1), self.deliver(target, layer)))
        return combine(terms)

    def _waiting_term(self, order: int, weights: Weights, tilts: Tilts = _UNTILTED) -> Matrix:
        space, matrix = self.space, Matrix()
        for position, offset in self.waiting.items():
            node = self.graph.nodes[position]
            no_jump, jumps = space.generators(node.running)
            local = {} if order else no_jump
            if order and node.running.homodyne:
                local = space.tilt(node.running.homodyne, order)
            kept = [k for k in jumps if not (self._may_end and k in node.exits)]
            factors = {
                k: f * tilts.get(k, 1) for k in kept if (f := self._factor(k, order, weights))
            }
            for j in self.basis(position, True):
                terms: Terms = [(1, shifted(local.get(j, {}), offset))]
                for label, factor in factors.items():
                    target = node.on.get(label, position)
                    terms.append((factor, self.deliver(target, jumps[label].get(j, {}))))
                matrix[offset + j] = combine(terms)
        return matrix

    def _unit(self, among: dict[int, int], scale: Frac | int) -> Matrix:
        offsets, size = set(among.values()), self.space.size
        indices = (index for index in self.columns if index - index % size in offsets)
        return add([(scale, identity(self.space.field, indices))])

    def _counts_inside(self, weights: Weights) -> bool:
        """Whether a detection with a weight can leave a timed stage running."""
        nodes = (self.graph.nodes[position] for position in self.levels)
        return any(weights.get(k, 0) != 0 for node in nodes if node.is_timed for k in node.ignored)

    def _term(
        self, s_order: int, order: int, pairs: tuple[tuple[Hashable, sp.Expr], ...]
    ) -> Matrix:
        weights, weighting = dict(pairs), Weighting(self.space, s_order)
        layers = self.plain
        if order and self._counts_inside(weights):
            layers = Layers.counting(self.labels, weights, order)
        routes = self.routes(layers).items()
        parts = [{index: self.sent(route, weighting, order, weights) for index, route in routes}]
        if not s_order:
            parts.append(self._waiting_term(order, weights))
        if not order and s_order < 2:
            parts.append(self._unit(self.waiting if s_order else self.entries, -1))
        return add((1, part) for part in parts)

    def term(self, s_order: int, chi_order: int, weights: Weights) -> Matrix:
        return self._terms(s_order, chi_order, tuple(weights.items()) if chi_order else ())

    def at_frequency(self, s: Frac, tilts: Tilts = _UNTILTED) -> Matrix:
        """F(s, 0); or with ``tilts``, F(s, χ) for the detections."""
        field, weighting, layers = self.space.field, Weighting(self.space, s=s), self.plain
        changes = {label: field.expr(tilt - 1) for label, tilt in tilts.items()}
        if self._counts_inside(changes):
            layers = Layers(1, tuple((0, 0, k, changes.get(k, sp.S.Zero) + 1) for k in self.labels))
        routes = self.routes(layers).items()
        timed = {index: self.sent(route, weighting, tilts=tilts) for index, route in routes}
        parts = (
            self._waiting_term(0, {}, tilts),
            self._unit(self.waiting, -s),
            self._unit(self.entries, -1),
        )
        return add((1, part) for part in (timed, *parts))

    def tilted(self, root: Frac, chi: Frac, factors: Tilts) -> Matrix:
        return add([(1, self.at_frequency(root, factors)), (chi, self._waiting_term(1, {}))])

    def shot_noise(self) -> Frac:
        currents = (self.graph.nodes[position].running.homodyne for position in self.waiting)
        field = self.space.field
        return field.total(1 / field(current.efficiency) for current in currents if current)

    def rows(self, matrix: Matrix) -> dict[int, Vector]:
        # Two long columns are about to be multiplied. More of them are solved as a chain.
        return super().rows(self._short_matrix(matrix) if self._unknowns == 2 else matrix)

    @property
    def _unknowns(self) -> int:
        """How many numbers at entries are solved for exactly."""
        return 0 if self._expansion else len(self.routes(self.plain))

    @cached_property
    def first_route(self) -> Route:
        return self.route(self.graph.node_of(self.start.memory), self.space.state(self.start.rho))

    def starts(self) -> list[Vector]:
        space, graph = self.space, self.graph
        if self.start.rho is not None:
            return [self.sent(self.first_route, Weighting(space))]
        if graph.has_prelude and not self.start.is_given:
            return list(identity(space.field, self.columns).values())
        units = identity(space.field, range(space.size)).values()
        routes = (self.route(k, unit) for k in graph.sources(self.start) for unit in units)
        return [self.sent(route, Weighting(space)) for route in routes]

    def held(self, x: Vector, position: int) -> Vector:
        """The state in a node that waits."""
        return (
            section(x, self.waiting[position], self.space.size) if position in self.waiting else {}
        )

    def blocks(self, x: Vector) -> dict[Hashable, Vector]:
        return {value: self.held(x, nodes[0]) for value, nodes in self.graph.memories.items()}

    def running(self, x: Vector) -> list[tuple[Frac, Route]]:
        """The routes of a solution, each with its flux."""
        return [(x[index], route) for index, route in self.routes(self.plain).items() if index in x]

    def detections(
        self, x: Vector, routes: Iterable[tuple[Frac, Route]], over: Callable[[Leg], Totals]
    ) -> Iterator[tuple[Hashable, int | None, Frac | int, Vector]]:
        """Each label that is seen, the node that it leads to, a weight and the state after it.
        There is no such node if a timed stage runs on."""
        for position in self.waiting:
            node, state = self.graph.nodes[position], self.held(x, position)
            for label, jump in self.space.generators(node.running)[1].items():
                yield label, node.on.get(label, position), 1, apply(jump, state)
        for weight, route in routes:
            for leg in route.legs:
                for label, state in over(leg).detected.items():
                    yield label, leg.node.on.get(label), weight, state

    def entering(
        self, x: Vector, routes: list[tuple[Frac, Route]], weighting: Weighting
    ) -> dict[int, Vector]:
        """The flux that starts each node's clock. ``routes`` are those of x, and perhaps more."""
        terms: dict[int, Terms] = defaultdict(list)
        for position in self.waiting:
            node, state = self.graph.nodes[position], self.held(x, position)
            for label, target in node.on.items():
                terms[target].append(
                    (1, apply(self.space.generators(node.running)[1][label], state))
                )
        for weight, route in routes:
            for leg in (leg for leg in route.legs if leg.node.on):
                detected = weighting.over(leg).detected
                for label, target in leg.node.on.items():
                    terms[target].append((weight, detected[label]))
        direct = (k for k in terms if k not in self.entries and k not in self.waiting)
        instants = [(self.space.field.one, self.route(k, combine(terms[k]))) for k in direct]
        for weight, route in routes + instants:
            for position, state, time in (route.passed + route.arrivals)[1:]:
                terms[position].append((weight * weighting.at(time), state))
        return {position: combine(parts) for position, parts in terms.items()}

    def flux(self, weights: Weights, x: Vector) -> Frac:
        if not self._counts_inside(weights):
            return super().flux(weights, x)
        space, seen = self.space, self.detections(x, self.running(x), Weighting(self.space).over)
        return space.field.total(
            space.field(weights[label]) * space.trace_of(state) * weight
            for label, _, weight, state in seen
            if label in weights
        )

    @cached_property
    def exits(self) -> dict[str, Vector]:
        """The rate at which each unknown tries to leave through each side."""
        space, terms = self.space, {side: Terms() for side in SIDES}
        for position, offset in self.waiting.items():
            node = self.graph.nodes[position]
            for label, side in node.exits.items():
                jump = space.generators(node.running)[1][label]
                rates = {j: space.trace_of(jump.get(j, {})) for j in self.basis(position, True)}
                terms[side].append((1, shifted(rates, offset)))
        return {side: combine(parts) for side, parts in terms.items()}

    def occupation(self, x: Vector) -> Vector:
        field = self.space.field
        terms = [(field.one, self.held(x, position)) for position in self.waiting]
        for weight, route in self.running(x):
            terms.append((weight, combine((1, leg.moment(0).occupation) for leg in route.legs)))
        if self._unknowns < 2 or not any(is_unwieldy(field, value) for value in x.values()):
            return combine(terms)
        indices = sorted({index for _, vector in terms for index in vector})
        sums = {i: chained_sum(field, [(w, v[i]) for w, v in terms if i in v]) for i in indices}
        return {index: value for index, value in sums.items() if value}

    def shared_state(self, starts: list[Vector]) -> Vector | None:
        # One state that is dark in several nodes: only the memory is left undetermined.
        if not self.graph.has_clock or len(self.waiting) < 2:
            return None
        solutions, over = list(map(self.long_time, starts)), Weighting(self.space).over
        if any(seen[3] for x in solutions for seen in self.detections(x, self.running(x), over)):
            return None
        if len(independent(self.space.field, list(map(self.occupation, solutions)))[0]) > 1:
            return None
        self.memory_is_known = False
        return next(x for x in solutions if self.space.trace_of(self.occupation(x)))
