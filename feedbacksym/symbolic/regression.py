"""Quantum regression on a graph of stages, Laplace-transformed in the time between two events.

The first event kicks the memory-resolved steady state, and the second probes what became of it.
Inside a timed stage with the generator G, a kick B feeds z' = (G - s) z + B ϱ(τ). That is solved by
z = X ϱ(τ) - e^{(G - s)τ} X ϱ(0), where X G = (G - s) X + B. So only G itself is exponentiated, and
the kick becomes a flux into the stage and one out of it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import NamedTuple

from ..algebra.field import Frac
from ..algebra.functions import FunctionField
from ..algebra.linear import (
    Matrix,
    Vector,
    add,
    apply,
    combine,
    dot,
    independent,
    kernel,
    reachable,
    section,
    shifted,
    solve,
    transpose,
)
from ..errors import NoClosedFormError
from ..problems import Node
from .fourier import from_derivatives
from .graph import GraphBalance, Terms, Weighting
from .legs import Leg, ShapedLeg
from .levels import everywhere
from .routes import Route

_LONGEST_UNNAMED = 3  # terms


class Events(NamedTuple):
    """In each node, the map by which the first event acts and the row that the second measures.
    ``restarts`` are fluxes that the first event sends into nodes, as a detection does."""

    kick: Callable[[Node], Matrix]
    probe: Callable[[Node], Vector]
    restarts: Iterable[tuple[int, Frac, Vector]] = ()


def closed_chain(
    field: FunctionField, known: Iterable[Vector], derivative: Callable[[Vector], Vector]
) -> tuple[list[Vector], Vector]:
    """These averages, and the last one's derivatives until all are linearly dependent; and that
    relation among them."""
    chain = list(known)
    while len(independent(field, chain)[0]) == len(chain):
        chain.append(derivative(chain[-1]))
    rows = list(transpose(dict(enumerate(chain))).values())
    (relation,) = kernel(field, rows, list(range(len(chain))))
    return chain, relation


def by_parts(field: FunctionField, linear: Callable[[Vector], Frac], average: Vector) -> Frac:
    """A linear map of a complex vector, which is given the real and imaginary parts apart."""
    pairs = {index: entry.parts() for index, entry in average.items()}
    real, imaginary = ({i: pair[k] for i, pair in pairs.items() if pair[k]} for k in (0, 1))
    return linear(real) + linear(imaginary) * field.i


class Regression:
    """``x`` solves the ``balance``. Results are in proportion to its size."""

    def __init__(self, balance: GraphBalance, x: Vector, s: Frac) -> None:
        self._balance, self._x, self._s = balance, x, s
        self._space, self._graph = balance.space, balance.graph
        # A kick may lead to levels that the steady state never holds.
        self._wide = GraphBalance(
            self._graph, balance.start, levels=everywhere(self._graph), space=self._space
        )
        self._weighting = Weighting(self._space, s=s)
        self._unit_route = cache(lambda k, i: self._wide.route(k, {i: self._space.field.one}))

    def transform(self, events: Events) -> Frac:
        """∫dt e^{-st} of what the probe finds at the time t after the kick."""
        field, wide, nodes = self._space.field, self._wide, self._graph.nodes
        sources: Terms = [
            (w, wide.deliver(k, self._short(state))) for k, w, state in events.restarts
        ]
        inflows: dict[int, Terms] = defaultdict(list)
        found: list[Frac] = []
        for position in self._balance.waiting:
            held = self._balance.held(self._x, position)
            inflows[position].append((1, apply(events.kick(nodes[position]), held)))
        for position, (start, spent, end) in self._kicked_stages(events.kick):
            node = nodes[position]
            inflows[position].append((-1, start))
            found.append(dot(field, events.probe(node), spent))
            jumps = self._space.generators(node.running)[1]
            sources += [(1, wide.deliver(to, apply(jumps[k], spent))) for k, to in node.on.items()]
            for target, kraus in node.then:
                inflows[target].append((1, apply(self._space.kraus_map(kraus), end)))
        for position, terms in inflows.items():
            state = self._short(combine(terms))
            if position in wide.waiting:
                sources.append((1, wide.deliver(position, state)))
                continue
            for index, weight in state.items():
                route = self._unit_route(position, index)
                sources.append((weight, self._short(wide.sent(route, self._weighting))))
                found.append(weight * self._probed(route, events))
        found.append(self._answer(self._short(combine(sources)), events))
        return field.total(map(self._named, found))

    def _answer(self, source: Vector, events: Events) -> Frac:
        """What the probe finds of all that a source in the equations leads to."""
        field, wide = self._space.field, self._wide
        if not self._graph.is_timed and self._has_roots:
            return self._by_derivatives(source, events)
        matrix = wide.at_frequency(self._s)
        matrix = {k: self._short(matrix.get(k, {})) for k in reachable([matrix], source)}
        y = self._short(solve(field, matrix, combine([(-1, source)])))
        waiting = (
            dot(field, events.probe(self._graph.nodes[k]), wide.held(y, k)) for k in wide.waiting
        )
        timed = (weight * self._probed(route, events) for weight, route in wide.running(y))
        return field.total([*waiting, *timed])

    @property
    def _has_roots(self) -> bool:
        columns = self._wide.term(0, 0, {}).values()
        used = (index for column in columns for x in column.values() for index in x.generators())
        return not self._space.field.squares.keys().isdisjoint(used)

    def _by_derivatives(self, source: Vector, events: Events) -> Frac:
        """An elimination among roots or sines leaves factors in s that no gcd finds. The least
        differential equation for the probe has none."""
        field, wide = self._space.field, self._wide
        live = reachable([generator := wide.term(0, 0, {})], source)
        adjoint = transpose({index: generator.get(index, {}) for index in live})

        def transform(row: Vector) -> Frac:
            chain, relation = closed_chain(field, [row], partial(apply, adjoint))
            return from_derivatives(field, relation, [dot(field, x, source) for x in chain])

        nodes = self._graph.nodes
        probe = combine((1, shifted(events.probe(nodes[k]), at)) for k, at in wide.waiting.items())
        return by_parts(field, transform, {index: probe[index] for index in live if index in probe})

    def _named(self, value: Frac) -> Frac:
        """Timed stages give long sums that share no factor, and would multiply out of hand."""
        return self._space.field.bundle(value, _LONGEST_UNNAMED) if self._graph.is_timed else value

    def _short(self, vector: Vector) -> Vector:
        return {index: self._named(entry) for index, entry in vector.items()}

    def _probed(self, route: Route, events: Events) -> Frac:
        field = self._space.field
        rows = ((events.probe(leg.node), leg) for leg in route.legs)
        parts = (dot(field, row, self._weighting.over(leg).occupation) for row, leg in rows if row)
        return self._named(field.total(parts))

    def _kicked_stages(self, kick: Callable[[Node], Matrix]) -> Iterator[tuple[int, list[Vector]]]:
        """For each timed node, X times its steady state at the start, in total, and at the end."""
        nodes, visits = self._graph.nodes, defaultdict(list)
        for weight, route in self._balance.running(self._x):
            timed = (k for k, *_ in route.passed if nodes[k].is_timed)
            for position, leg in zip(timed, route.legs):
                visits[position].append((weight, leg))
        for position, legs in visits.items():
            if not any((matrix := kick(nodes[position])).values()):
                continue
            if isinstance(first := legs[0][1], ShapedLeg):
                raise NoClosedFormError(
                    "a spectrum has no closed form where its operator, or a detection that is "
                    "ignored, acts inside a shaped stage; use fs.numeric.steady_state."
                )
            states = (
                [(weight, self._short(leg.start)) for weight, leg in legs],
                [(weight, self._short(leg.moment(0).occupation)) for weight, leg in legs],
                [(weight, self._short(leg.end)) for weight, leg in legs],
            )
            follower = self._follower(first, matrix, {i for _, x in states[0] for i in x})
            yield position, [self._short(apply(follower, self._short(combine(x)))) for x in states]

    def _follower(self, leg: Leg, kick: Matrix, start: Iterable[int]) -> Matrix:
        """X, on the coordinates that the start reaches. Its columns are stacked for the solve."""
        field, size, generator = self._space.field, self._space.size, leg.generator
        columns = reachable([generator], start)
        left = {
            j * size + i: shifted(generator.get(i, {}), j * size)
            for j in columns
            for i in range(size)
        }
        right = {
            k * size + i: {
                j * size + i: generator[j][k] for j in columns if k in generator.get(j, {})
            }
            for k in columns
            for i in range(size)
        }
        shift = {index: {index: self._s} for index in left}
        target = combine((1, shifted(kick.get(j, {}), j * size)) for j in columns)
        stacked = solve(field, add([(1, right), (-1, left), (1, shift)]), target)
        return {j: section(stacked, j * size, size) for j in columns}
