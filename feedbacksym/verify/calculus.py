"""Limits and derivatives of direct solves. Every distance is a share of the symbol's own unit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import sympy as sp

from ..errors import EvaluationError, FloatsOnlyError, LimitError, SteadyStateError
from .reading import Line, OutsideError, Reading, inexact, magnitudes

_SETTLED = 1e-9
_STRIDE = 30  # between the distances at which floats approach a limit


def _closer(target: sp.Expr, unit: sp.Rational, side: int, share: sp.Rational) -> sp.Rational:
    return side * unit / share if target.is_infinite else target + side * unit * share


def _each_side(target: sp.Expr, read: Callable[[int], Reading]) -> Iterator[Reading]:
    found = False
    for side in [int(sp.sign(target))] if target.is_infinite else [1, -1]:
        try:
            yield read(side)
            found = True
        except OutsideError:
            continue
    if not found:
        raise OutsideError("the model's conditions hold on neither side of the limit.")


def _two_limits() -> EvaluationError:
    return EvaluationError("direct solves have different limits from the two sides.")


def limit(line: Line, target: sp.Expr, unit: sp.Rational, digits: int) -> Reading:
    """The value very close to the target, and closer the more digits are asked for."""

    def sides(closeness: int) -> list[np.ndarray]:
        share = sp.Rational(1, 10**closeness)

        def read(side: int) -> Reading:
            return line(_closer(target, unit, side, share), 3 * closeness)

        return [reading.value for reading in _each_side(target, read)]

    first, *other = sides(closeness := 2 * digits // 5 + 16)
    if other and np.any(apart := (gap := magnitudes(first - other[0])) > _SETTLED * abs(first)):
        # Where the limit is zero the sides differ too, but by less the closer they are.
        before = magnitudes(np.subtract(*sides(closeness - 8)))
        if np.any(apart & (before > 0) & (10 * gap > before)):
            raise _two_limits()
    return Reading(first)


def float_limit(line: Line, target: sp.Expr, unit: sp.Rational, strides: int) -> Reading:
    """The value on ever closer approach, until it stands still or the solver gives up."""

    def read(side: int) -> Reading:
        places = [
            _closer(target, unit, side, sp.Rational(1, _STRIDE**k)) for k in range(1, strides)
        ]
        values: list[np.ndarray] = []
        for x in places:
            try:
                values.append(line(x, None).value)
            except OutsideError:
                if x is places[-1] and not values:
                    raise
                continue
            except (EvaluationError, SteadyStateError, LimitError, FloatsOnlyError):
                break
            last, steps = x, [magnitudes(b - a) for a, b in pairwise(values[-3:])]
            if len(steps) == 2 and np.all(sum(steps) <= _SETTLED * abs(values[-1])):
                break
        if len(values) < 3:
            raise EvaluationError("a solver that works only in floats cannot get near this limit.")
        reading, size = line(last, None, True), magnitudes(values[-1])
        falling = (2 * size < abs(values[-2])) & (size < 1e-6 * abs(values[0]))
        rest = np.where(2 * steps[1] <= steps[0], 2 * steps[1], 1e3 * steps[1])
        return replace(
            reading, doubt=reading.doubt + rest, floor=reading.floor + 2 * size * falling
        )

    first, *other = _each_side(target, read)
    for second in other:
        slack = first.doubt + second.doubt + first.floor + second.floor
        if np.any(abs(first.value - second.value) > slack):
            raise _two_limits()
    return first


def step_at(x: sp.Rational, unit: sp.Rational, digits: int) -> sp.Rational:
    return (abs(x) or unit) / sp.Integer(10) ** (digits // 2 + 4)


def carried(digits: int) -> int:
    """The digits that differences over ``step_at`` need."""
    return 2 * digits + 24


def derivative(line: Line, x: sp.Rational, unit: sp.Rational, digits: int) -> Reading:
    """By a central difference, or from one side at an edge of the model's range."""
    step = step_at(x, unit, digits)

    def at(k: int) -> np.ndarray:
        return line(x + k * step, carried(digits)).value

    for stencil in ({1: 1, -1: -1}, {2: -1, 1: 4, 0: -3}, {-2: 1, -1: -4, 0: 3}):
        try:
            total = sum(weight * at(k) for k, weight in stencil.items())
        except OutsideError:
            continue
        return Reading(np.asarray(total / (2 * inexact(step))))
    raise OutsideError("the model's conditions hold on neither side of the point.")


def float_derivatives(line: Line, x: sp.Rational, unit: sp.Rational) -> tuple[Reading, Reading]:
    """The first two, by extrapolating differences over shrinking steps until they agree."""
    middle, length = line(x, None, True), abs(x) or unit
    tables: tuple[list[list[np.ndarray]], ...] = ([], [])
    best: list[tuple[np.ndarray, np.ndarray] | None] = [None, None]
    # Not a whole ratio, so that an oscillation cannot look slow at every step alike.
    ratio = sp.Rational(23, 10)
    for level in range(16):
        step = length / 11 / ratio**level
        try:
            high, low = line(x + step, None).value, line(x - step, None).value
        except OutsideError:
            continue
        h = inexact(step)
        for order, first in enumerate(
            [(high - low) / (2 * h), (high + low - 2 * middle.value) / h**2]
        ):
            table, row = tables[order], [first]
            for k, above in enumerate(table[-1][:4] if table else [], 1):
                row.append(row[-1] + (row[-1] - above) / (float(ratio) ** (2 * k) - 1))
            if len(table) > 1:
                noise = 1e-8 * middle.doubt / h ** (order + 1)
                error = magnitudes(row[-1] - table[-1][-1]) + noise
                value, least = best[order] or (row[-1], error)
                # A finer step that disagrees shows that the coarser ones missed something.
                better = (error <= least) | (abs(row[-1] - value) > 1e3 * (error + least))
                best[order] = np.where(better, row[-1], value), np.where(better, error, least)
            table.append(row)
        if level > 5 and best[0] and np.all(best[0][1] <= 1e-9 * abs(best[0][0])):
            break
    if best[0] is None or best[1] is None:
        raise EvaluationError("floats give no derivative at the edge of the model's range.")
    (slope, error), (curvature, spread) = best[0], best[1]
    return (
        middle.per(float(length), slope, 10 * error + 1e-7 * magnitudes(slope)),
        middle.per(float(length) ** 2, curvature, 10 * spread),
    )
