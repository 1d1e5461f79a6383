"""A formula as a list of steps on arrays that carry their error. No source code is generated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import cast

import numpy as np
import sympy as sp

from ..algebra.evaluation import holds, sign_at
from ..algebra.nodes import STAIRS, children, postorder, stair_level
from ..algebra.switches import gaps
from ..budget import checkpoint
from .float_integrals import Quadrature
from .float_operations import Operation, operation_for
from .float_rewriting import for_floats, is_leaf
from .floats import Floats, Pair

_CHUNK = 8192  # points at a time, so that the temporaries stay in cache
Inputs = list[np.ndarray]  # each flat, and either one number or one for every point


def subset(inputs: Inputs, places: np.ndarray | slice) -> Inputs:
    return [x if len(x) == 1 else x[places] for x in inputs]


class Program:
    """The steps for one entry or one condition. Inputs are exact, unless they ``are_rounded``."""

    def __init__(
        self, tree: sp.Basic, symbols: Sequence[sp.Symbol], are_rounded: bool = False
    ) -> None:
        self.tree, self._symbols, self._error = (
            tree,
            symbols,
            np.array(1.0) if are_rounded else None,
        )
        tree = for_floats(tree)
        nodes = [*symbols, *(n for n in postorder(tree, is_leaf) if n not in symbols)]
        place = {node: index for index, node in enumerate(nodes)}
        self._result = place[tree]
        self._steps: list[tuple[Operation, Sequence[int]]] = [
            (Quadrature(node, symbols, Program), range(len(symbols)))
            if is_leaf(node)
            else (operation_for(node), [place[x] for x in children(node)])
            for node in nodes[len(symbols) :]
        ]

    def run(self, floats: Floats, inputs: Sequence[Pair]) -> Pair:
        """The value with its error, or a truth."""
        done: list[object] = list(inputs)
        with np.errstate(all="call", invalid="ignore", call=floats):
            for operation, places in self._steps:
                result = operation(floats, *(done[place] for place in places))
                if floats.overflowed:
                    result, floats.overflowed = _without_infinities(result), False
                done.append(result)
        return cast(Pair, done[self._result])

    def _chunks(self, inputs: Inputs, count: int, floats: Floats) -> Iterator[tuple[slice, Pair]]:
        for start in range(0, count, _CHUNK):
            checkpoint()
            part = slice(start, start + _CHUNK)
            given: list[Pair] = [
                (x.astype(floats.kind, copy=False), self._error) for x in subset(inputs, part)
            ]
            yield part, self.run(floats, given)

    def values(self, inputs: Inputs, count: int, kind: type) -> tuple[np.ndarray, np.ndarray]:
        """The values and their relative errors."""
        values: np.ndarray = np.empty(count, kind)
        floats, errors = Floats(kind), np.empty(count)
        for part, (value, error) in self._chunks(inputs, count, floats):
            values[part], errors[part] = value, floats.unit * (1 if error is None else error)
        errors[~np.isfinite(values)] = np.inf
        return values, errors

    def decided(self, inputs: Inputs, count: int, kind: type) -> tuple[np.ndarray, np.ndarray]:
        """Where the condition surely holds, and where these floats cannot tell."""
        sure, unsure = np.empty((2, count), bool)
        for part, truth in self._chunks(inputs, count, Floats(kind)):
            sure[part], unsure[part] = truth
        return sure, unsure

    def truths(self, inputs: Inputs, wanted: np.ndarray) -> np.ndarray:
        """Where the condition holds, of the points wanted."""
        result, pending = np.zeros(len(wanted), bool), np.flatnonzero(wanted)
        for kind in (np.float64, np.complex128, np.clongdouble):
            some = inputs if pending.size == len(wanted) else subset(inputs, pending)
            sure, unsure = self.decided(some, pending.size, kind)
            result[pending], pending = sure, pending[unsure]
        for places, point in self.points(inputs, pending):
            result[places] = holds(self.tree, point)
        return result

    @cached_property
    def _thresholds(self) -> list[sp.Expr]:
        stairs = (x for x in postorder(self.tree, is_leaf) if isinstance(x, STAIRS))
        return [*gaps(self.tree), *(sp.frac(stair_level(x), evaluate=False) for x in stairs)]

    def points(
        self, inputs: Inputs, places: np.ndarray
    ) -> Iterator[tuple[list[int], dict[sp.Symbol, sp.Expr]]]:
        """Each distinct point among these, in exact numbers, with the places at which it occurs."""
        if not places.size:
            return
        used = set(postorder(self.tree))
        columns = {s: x for s, x in zip(self._symbols, inputs) if s in used}
        groups: dict[tuple[float, ...], list[int]] = {}
        for place in places.tolist():
            numbers = tuple(float(x[place % len(x)]) for x in columns.values())
            groups.setdefault(numbers, []).append(place)
        for numbers, group in groups.items():
            # On a threshold, 0.1 is the tenth that was typed, as it is for evalf.
            typed = {s: sp.Rational(repr(x)) for s, x in zip(columns, numbers)}
            if any(sign_at(gap, typed) == 0 for gap in self._thresholds):
                yield group, typed
            else:
                yield group, {s: sp.Rational(x) for s, x in zip(columns, numbers)}


def _without_infinities(result: object) -> object:
    """An infinity would turn into a confident 0 when it is divided by."""
    if not isinstance(result, tuple):
        return result
    if isinstance(value := result[0], tuple):
        return tuple(map(_without_infinities, result))
    return result if value.dtype == bool else (np.where(np.isinf(value), np.nan, value), result[1])
