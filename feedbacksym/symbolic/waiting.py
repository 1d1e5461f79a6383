"""From one detection to the next, on a graph of stages.

A wait starts at a node's entry, or in the middle of a timed stage that ignored the detection. It
then follows routes on which nothing is detected. Where those meet or loop, the moments of the time
of arrival obey a small linear system, which is solved order by order.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from math import comb

import sympy as sp

from ..algebra.field import Frac
from ..algebra.linear import Vector, add, apply, bounded, combine, identity, section, solve
from ..errors import NoClosedFormError
from ..results.solutions import Labels
from .graph import GraphBalance, Terms, Weighting
from .legs import QUIET, Layers, Leg, ShapedLeg, Totals
from .routes import Route

# A route, and the moments 0, 1, ... of the time at which a flux takes it; those left out are zero.
Source = tuple[Route, list[Frac]]


class Waits:
    def __init__(self, balance: GraphBalance, x: Vector, entering: dict[int, Vector]) -> None:
        self._balance, self._entering = balance, entering
        self._space, self._graph = balance.space, balance.graph
        seen = balance.detections(x, balance.running(x), Weighting(balance.space).over)
        self._seen = [detection for detection in seen if detection[3]]

    def flux(self, labels: Labels) -> Frac:
        space = self._space
        return space.field.total(space.trace_of(x) * w for k, _, w, x in self._seen if k in labels)

    def restarts(self, labels: Labels, strict: bool = False) -> dict[int, Vector]:
        """The states after these detections, by the node whose clock they find at 0."""
        terms: dict[int, Terms] = defaultdict(list)
        for label, target, weight, state in self._seen:
            if label in labels and target is not None:
                terms[target].append((weight, state))
            elif label in labels and strict:
                raise NoClosedFormError(
                    f"source: {label!r} is ignored in a timed stage, so a wait may start at any "
                    "time in it, and its density is not derived in closed form. Use "
                    ".waiting_moment, or fs.numeric.steady_state."
                )
        return {position: combine(parts) for position, parts in terms.items()}

    def _loops(self, position: int) -> bool:
        later, pending = {}, [position]
        while pending:
            if (position := pending.pop()) not in later:
                later[position] = [target for target, _ in self._graph.nodes[position].then]
                pending += later[position]
        try:
            TopologicalSorter(later).prepare()
        except CycleError:
            return True
        return False

    def chains(self, position: int, state: Vector, time: sp.Expr) -> list[list[Leg]]:
        """The legs that a wait can be in at this time, in lists that each run in order."""
        graph, until = self._graph, time if self._loops(position) else None
        if until is not None and any(
            x.free_symbols for x in (time, *(n.duration for n in graph.nodes))
        ):
            raise NoClosedFormError(
                "t: the stages loop, so the density has a new formula in each round. Give t and "
                "the durations as numbers, or use .waiting_moment or fs.numeric.steady_state."
            )
        route = Route(self._space, graph, position, state, (), QUIET, until=until)
        chains: list[list[Leg]] = []
        for leg in route.legs + route.tails():
            before = (x for x in chains if x[-1].since + x[-1].node.duration == leg.since)
            if (chain := next(before, None)) is None:
                chains.append(chain := [])
            chain.append(leg)
        return chains

    def _from_inside(self, labels: Labels, scale: Frac, order: int) -> tuple[Totals, list[Source]]:
        """For waits that start in a timed stage: what they do there, and where they go on.

        Layer 0 is the stage's own state. Such a detection moves it to layer 1, and layer j + 1
        carries the j-th power of the time since then.
        """
        space, balance, size = self._space, self._balance, self._space.size
        couplings = [(1, 0, label, sp.S.One) for label in labels]
        couplings += [(j + 1, j, None, sp.Integer(j)) for j in range(1, order + 1)]
        layers = Layers(order + 2, (*balance.plain.couplings, *couplings))
        inside: list[tuple[Frac | int, Totals]] = []
        onward: list[Source] = []
        for position, state in self._entering.items():
            node = self._graph.nodes[position]
            if not (node.is_timed and set(node.ignored) & set(labels)):
                continue
            for key, unit in identity(space.field, state).items():
                weight = bounded(space.field, state[key] / scale)
                leg = (ShapedLeg if node.running.clock else Leg)(
                    space, node, unit, sp.S.Zero, layers
                )
                whole, top = leg.moment(0), (order + 1) * size
                seen = {k: section(x, top, size) for k, x in whole.detected.items()}
                inside.append((weight, Totals(section(whole.occupation, top, size), seen)))
                for j in range(order + 1):
                    for target, kraus in node.then:
                        left = apply(space.kraus_map(kraus), section(leg.end, (j + 1) * size, size))
                        moments = [*[space.field.zero] * j, weight]
                        onward.append((balance.route(target, left, QUIET), moments))
        return Totals.of(inside), onward

    @cached_property
    def _from_junctions(self) -> dict[int, Route]:
        balance = self._balance
        return {
            balance.entries[position] + key: balance.route(position, vector, QUIET)
            for position in sorted(balance.junctions & balance.entries.keys())
            for key, vector in balance.basis(position, False).items()
        }

    def _meeting(self, sources: list[Source], order: int) -> Vector:
        """The moment of this order of what the sources bring to the junctions."""
        field, balance = self._space.field, self._balance
        return combine(
            (weight * field(time) ** (order - j) * comb(order, j), balance.deliver(position, state))
            for route, moments in sources
            for j, weight in enumerate(moments[: order + 1])
            for position, state, time in route.arrivals
            if position in balance.junctions
        )

    def moment(
        self, starts: list[tuple[Frac, int, Vector]], labels: Labels, scale: Frac, order: int
    ) -> Totals:
        """∫ t^order dt over waits from these starts, and from these labels inside timed stages."""
        field = self._space.field
        inside, sources = self._from_inside(labels, scale, order)
        sources += [(self._balance.route(k, vector, QUIET), [w]) for w, k, vector in starts]
        again: dict[int, Source] = {i: (route, []) for i, route in self._from_junctions.items()}
        rounds = {i: self._meeting([(route, [field.one])], 0) for i, (route, _) in again.items()}
        matrix = add([(1, identity(field, again)), (-1, rounds)])
        sources += again.values()
        for j in range(order + 1):
            flux = solve(field, matrix, self._meeting(sources, j))
            for index, (_, moments) in again.items():
                moments.append(bounded(field, flux.get(index, field.zero)))
        terms: list[tuple[Frac | int, Totals]] = [(1, inside)]
        for route, moments in sources:
            legs = route.legs + route.tails()
            for j, weight in enumerate(moments):
                terms += [
                    (weight * comb(order, j), leg.moment(order - j)) for leg in legs if weight
                ]
        return Totals.of(terms)
