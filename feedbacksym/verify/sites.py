"""The places in a formula at which one part can be changed, and what then becomes of the whole.

A formula is a graph: what the author abbreviated is one node with several parents. A change may
be meant for all of its copies, or for some only.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple, TypeAlias, TypeVar

import sympy as sp

from ..algebra.balls import Ball
from ..algebra.enclosure import apply_node, ball
from ..algebra.nodes import ModeSum, Named, Root, children, postorder, remake
from .evidence import cost_of

_Value = TypeVar("_Value")
_LARGEST_GROUP = 6


class Route(NamedTuple):
    """From every copy of the node ``start``, down through the arguments with these positions."""

    start: int
    turns: tuple[int, ...]


Site: TypeAlias = tuple[Route, ...]


def _is_whole(node: sp.Basic) -> bool:
    return isinstance(node, sp.Integral)


class Outline:
    """The distinct nodes of a claim's entries, numbered from the leaves up."""

    def __init__(self, entries: sp.Tuple, spare: Sequence[sp.Expr]) -> None:
        """``spare`` are formulas that a change may bring in."""
        self.nodes = list(postorder(sp.Tuple(entries, *spare), _is_whole))[:-1]
        self.place = {node: index for index, node in enumerate(self.nodes)}
        self.top = self.place[entries]
        self.below = [
            [] if _is_whole(node) else [self.place[x] for x in children(node)]
            for node in self.nodes
        ]
        self.above: list[list[tuple[int, int]]] = [[] for _ in self.nodes]
        self.copies = [0] * self.top + [1]
        for parent in range(self.top, -1, -1):
            for turn, child in enumerate(self.below[parent]):
                self.above[child].append((parent, turn))
                self.copies[child] += self.copies[parent]
        self._costs = list(map(cost_of, self.nodes))
        self._affected: dict[Site, tuple[list[int], int]] = {}

    def along(self, route: Route) -> list[int]:
        places = [route.start]
        for turn in route.turns:
            places.append(self.below[places[-1]][turn])
        return places

    def part(self, route: Route) -> sp.Expr:
        return self.nodes[self.along(route)[-1]]

    def _terms(self) -> Iterator[Route]:
        """Whatever has a coefficient of its own: entries, terms, exponents and arguments."""
        for parent in range(self.top, -1, -1):
            node = self.nodes[parent]
            if node.is_Mul or node.is_Relational or isinstance(node, (Named, Root)):
                continue
            if node.is_Pow and node.exp.is_Rational:
                continue
            # The other arguments of these are settings, not quantities.
            first = 2 if isinstance(node, ModeSum) else 0
            last = 1 if isinstance(node, sp.Heaviside) else None
            for turn, child in list(enumerate(self.below[parent]))[first:last]:
                if isinstance(part := self.nodes[child], sp.Expr) and part != 0:
                    yield Route(parent, (turn,))

    def everywhere(self) -> Iterator[Site]:
        """Each term in all copies of its sum, and then each repeated sum as a whole."""
        yield from ((route,) for route in self._terms())
        for index in range(self.top):
            if self.nodes[index].is_Add and len(self.above[index]) > 1:
                yield (Route(index, ()),)

    def in_some_copies(self) -> Iterator[Site]:
        """Each repeated term in ever fewer of its copies, down to one."""
        waiting = deque(route for route in self._terms() if self.copies[route.start] > 1)
        while waiting:
            start, turns = waiting.popleft()
            while len(self.above[start]) == 1:
                ((start, turn),) = self.above[start]
                turns = (turn, *turns)
            for parent, turn in self.above[start]:
                waiting.append(route := Route(parent, (turn, *turns)))
                yield (route,)

    def together(self) -> Iterator[Site]:
        """Terms that were one before SymPy multiplied a number into a bracket: those that differ
        only in their coefficient, and neighbours in a sum."""
        alike: dict[sp.Expr, list[Route]] = defaultdict(list)
        neighbours: dict[int, list[Route]] = defaultdict(list)
        for route in self._terms():
            alike[self.part(route).as_coeff_Mul()[1]].append(route)
            if self.nodes[route.start].is_Add:
                neighbours[route.start].append(route)
        yield from (tuple(group) for group in alike.values() if len(group) > 1)
        for count in (2, 3):
            for group in (*alike.values(), *neighbours.values()):
                if count < len(group) <= _LARGEST_GROUP:
                    yield from combinations(group, count)

    def _plan(self, site: Site) -> tuple[list[int], int]:
        if site not in self._affected:
            found, waiting = set(), [route.start for route in site]
            while waiting:
                if (index := waiting.pop()) not in found:
                    found.add(index)
                    waiting += (parent for parent, _ in self.above[index])
            passed = [*found, *(index for route in site for index in self.along(route)[1:-1])]
            self._affected[site] = sorted(found), 10 + sum(self._costs[x] for x in passed)
        return self._affected[site]

    def cost(self, site: Site) -> int:
        """The operations in one call of ``changed_values``."""
        return self._plan(site)[1]

    def _changed(
        self,
        site: Site,
        known: Sequence[_Value],
        change: Callable[[_Value], _Value],
        combine: Callable[[sp.Basic, list[_Value]], _Value],
    ) -> _Value:
        new: dict[int, _Value] = {}

        def redone(index: int, routes: list[tuple[int, ...]]) -> _Value:
            arguments = [new[x] if x in new else known[x] for x in self.below[index]]
            for turn, *rest in filter(None, routes):
                child = self.below[index][turn]
                arguments[turn] = redone(child, [tuple(rest)]) if rest else change(arguments[turn])
            value = combine(self.nodes[index], arguments)
            return change(value) if () in routes else value

        for index in self._plan(site)[0]:
            new[index] = redone(index, [turns for start, turns in site if start == index])
        return new[self.top]

    def values(self, point: Mapping[sp.Symbol, Ball]) -> list[Ball]:
        """Of every node, at the working precision."""
        found: list[Ball] = []
        for node, below in zip(self.nodes, self.below):
            if node.is_Symbol:
                found.append(point[node])
            else:
                arguments = [found[x] for x in below]
                found.append(ball(node, point) if _is_whole(node) else _applied(node, arguments))
        return found

    def changed_values(
        self, site: Site, values: Sequence[Ball], change: Callable[[Ball], Ball]
    ) -> list[Ball]:
        """Of the entries. Only what lies above the site is worked out again."""
        return self._changed(site, values, change, _applied)

    def changed_entries(self, site: Site, change: Callable[[sp.Expr], sp.Expr]) -> sp.Tuple:
        return self._changed(site, self.nodes, change, remake)


def _applied(node: sp.Basic, arguments: list[Ball]) -> Ball:
    # Sums over roots may share no work here, since only one of them may have been changed.
    return apply_node(node, arguments, {})
