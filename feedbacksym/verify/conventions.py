"""Claims that are right in another convention: conjugated, or with symbols that mean otherwise."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from enum import Enum
from itertools import combinations, permutations, product
from typing import TypeAlias

import sympy as sp

from ..algebra.balls import Ball
from ..algebra.enclosure import ball
from ..algebra.nodes import Tree, postorder, substitute
from .evidence import Allowance, Evidence, Probe, entries_of, is_near
from .repair import Repair, listed, times

_Change: TypeAlias = Mapping[sp.Symbol, sp.Expr]
_COMMON = (sp.Integer(2), sp.S.Half, sp.S.NegativeOne)
_LESS_COMMON = (sp.Integer(4), sp.Rational(1, 4), sp.sqrt(2), 1 / sp.sqrt(2))
_ANGULAR = (2 * sp.pi, 1 / (2 * sp.pi))
_RARE = (sp.Integer(-2), -sp.S.Half, sp.pi, 1 / sp.pi, sp.I, -sp.I)
_OPERATIONS = 400_000  # for each list of changes


class _View(Enum):
    """What the claim is of the true value. Each is its own inverse."""

    SAME = ""
    TRANSPOSE = "the transpose"
    CONJUGATE = "the complex conjugate"
    MINUS_CONJUGATE = "minus the complex conjugate"


class Conventions:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence, claim = evidence, evidence.claim
        present = set(postorder(evidence.entries))
        self._symbols = [symbol for symbol in evidence.symbols if symbol in present]
        self._side = claim.rows if claim.is_Matrix and claim.is_square else 0
        self._views = [_View.SAME, *[_View.TRANSPOSE] * bool(self._side)]
        # Of a real value, minus the conjugate is only a wrong sign.
        if any(abs(x.actual.imag) > 1e-6 * abs(x.actual) for x in evidence.failures):
            self._views += [_View.CONJUGATE, _View.MINUS_CONJUGATE]
        self._moved: dict[tuple[int, sp.Expr], Ball] = {}

    def mirrored(self) -> Repair | None:
        """With no symbol changed."""
        if not (found := list(self._fitting({}))):
            return None
        views = ", and also ".join(view.value for view, _ in found[:2])
        comma = "," * (len(found) > 1)
        return Repair(f"The claim is {views}{comma} of the true value.", found[0][1])

    def of_one_symbol(self, is_mirrored: bool) -> Repair | None:
        """One symbol redefined, or two swapped. A conjugate is not explained again as a negative
        rate."""
        scaled = (
            {x: number * x}
            for number in (*_COMMON, *_LESS_COMMON, *_ANGULAR, *_RARE)
            for x in self._symbols
            if not (is_mirrored and x.is_positive)
        )
        shifted = (
            {x: new}
            for x in self._symbols
            for new in (x + 1, x - 1, 1 - x, 1 / x, x**2, sp.sqrt(x))
        )
        others = self._evidence.symbols
        swapped = ({x: y, y: x} for x, y in combinations(self._symbols, 2))
        renamed = ({x: y} for x in self._symbols for y in others if y not in self._symbols)
        return self._first([*swapped, *scaled, *renamed, *shifted], [_View.SAME])

    def of_several(self) -> Repair | None:
        """Several symbols redefined, or one together with a conjugate."""
        pairs = self._scaled(2, product(_COMMON, repeat=2))
        plausible = (x for x in pairs if not any(new.is_negative for new in x.values()))
        return self._first(plausible, [_View.SAME]) or self._first(self._combined(), self._views)

    def _scaled(self, count: int, numbers: Iterable[tuple[sp.Expr, ...]]) -> Iterator[_Change]:
        for factors, chosen in product(numbers, combinations(self._symbols, count)):
            yield {x: number * x for x, number in zip(chosen, factors)}

    def _combined(self) -> Iterator[_Change]:
        symbols, scaled = self._symbols, self._scaled
        if len(self._views) > 1:
            yield from scaled(1, product((*_COMMON, *_LESS_COMMON, *_ANGULAR)))
            yield from ({x: y, y: x} for x, y in combinations(symbols, 2))
        yield from scaled(2, product(_COMMON, repeat=2))
        # Left and right exchanged, in the couplings and in the occupations.
        for (a, b), (c, d) in combinations(combinations(symbols, 2), 2):
            if len({a, b, c, d}) == 4 and a.name[0] == b.name[0] and c.name[0] == d.name[0]:
                yield {a: b, b: a, c: d, d: c}
        for count in range(2, min(len(symbols), 4) + 1):
            yield from scaled(count, ((x,) * count for x in (*_COMMON, *_ANGULAR)))
        yield from scaled(3, product(_COMMON, repeat=3))
        for common, other in product(_COMMON, (*_LESS_COMMON, *_ANGULAR)):
            yield from scaled(2, permutations((common, other)))
        yield from scaled(2, product(_LESS_COMMON, repeat=2))

    def _first(self, changes: Iterable[_Change], views: list[_View]) -> Repair | None:
        allowance = Allowance(_OPERATIONS)
        for change in changes:
            if allowance.is_spent:
                break
            allowance.spend(self._evidence.cost + 30)
            for view, tree in self._fitting(change, views):
                return Repair(_sentence(change, view), tree)
        return None

    def _values(self, change: _Change, index: int) -> list[Ball]:
        point = self._evidence.probes[index].point
        for new in change.values():
            if (index, new) not in self._moved:
                self._moved[index, new] = ball(new, point)
        moved = {x: self._moved[index, new] for x, new in change.items()}
        return ball(self._evidence.entries, point | moved)

    def _seen(self, view: _View, values: list[Ball], probe: Probe) -> complex:
        if view is _View.TRANSPOSE:
            row, column = divmod(probe.entry, self._side)
            return complex(values[column * self._side + row])
        value = complex(values[probe.entry])
        if view is _View.SAME:
            return value
        return value.conjugate() if view is _View.CONJUGATE else -value.conjugate()

    def _fitting(
        self, change: _Change, views: list[_View] | None = None
    ) -> Iterator[tuple[_View, Tree]]:
        evidence, views = self._evidence, views or self._views[1:]
        for index, probe in enumerate(evidence.probes):
            values = self._values(change, index)
            if not (views := [x for x in views if probe.accepts(self._seen(x, values, probe))]):
                return
        if not all(self._matters(change, symbol) for symbol in change):
            return
        changed = evidence.shaped(substitute(evidence.entries, change))
        for view in views:
            if (tree := next(filter(evidence.supports, self._undone(view, changed)), None)) is None:
                continue
            yield view, tree

    def _matters(self, change: _Change, symbol: sp.Symbol) -> bool:
        """Whether both that it changes and by how much show in the value. Sampling cannot fix
        what only moves a step."""
        return all(
            any(
                not is_near(complex(other), complex(value), 1e-12)
                for index in range(len(self._evidence.probes))
                for other, value in zip(
                    self._values({**change, symbol: rival}, index), self._values(change, index)
                )
            )
            for rival in (symbol, change[symbol] * sp.Rational(101, 100))
        )

    def _undone(self, view: _View, tree: Tree) -> Iterator[Tree]:
        if view in (_View.SAME, _View.TRANSPOSE):
            yield tree if view is _View.SAME else tree.T
            return
        sign = sp.Integer(1 if view is _View.CONJUGATE else -1)
        flipped = substitute(sp.Tuple(*entries_of(tree)), {sp.I: -sp.I})
        yield self._evidence.shaped([times(sign, x) for x in flipped])
        # A complex symbol, or the root of a negative number, hides an i.
        barred = (sp.conjugate(x, evaluate=False) for x in entries_of(tree))
        yield self._evidence.shaped([times(sign, x) for x in barred])


def _sentence(change: _Change, view: _View) -> str:
    if all(change.get(new) == x for x, new in change.items()):
        pairs = [f"{x} and {new}" for x, new in change.items() if x.name < new.name]
        how = ", and ".join(pairs) + "," * (len(pairs) > 1) + " swapped"
    else:
        how = listed(
            f"{x} {'by' if index else 'replaced by'} {new}"
            for index, (x, new) in enumerate(change.items())
        )
    if view is _View.SAME:
        return f"It is right with {how}."
    return f"With {how}, the claim is {view.value} of the true value."
