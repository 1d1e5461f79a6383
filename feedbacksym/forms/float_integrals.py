"""Definite integrals at many points at once, by Gauss-Legendre rules on pieces.

As in ``algebra/quadrature.py``, a piece's error is bounded by the integrand's size on a disk around
it, not by comparing two grids, so a narrow pulse cannot be missed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Protocol

import numpy as np
import sympy as sp

from ..algebra.nodes import depending_on, postorder, substitute, unwrap
from ..budget import checkpoint
from .disks import Bound, disk
from .floats import Array, Floats, Pair, left_to_balls, scaled, with_slack

_ELLIPSE = 3  # the sum of its half-axes, in half-widths of a piece
_REACH = (_ELLIPSE + 1 / _ELLIPSE) / 2
_NODES = 24
_TRUNCATION = 64 / 15 * _ELLIPSE ** (-2 * _NODES) / (1 - _ELLIPSE**-2)
_MOST_PIECES, _MOST_ROUNDS = 3000, 150
_POINTS, _PIECES = 256, 1024  # at a time
_SCALES = 2.0 ** np.arange(-160, 161, 8)  # so that no unit is favoured
_MARGIN = 256


class Runner(Protocol):
    def run(self, floats: Floats, inputs: Sequence[Pair]) -> Pair: ...


@cache
def _rule() -> tuple[Array, Array]:
    """In extended precision, by Newton's method."""
    x: Array = np.polynomial.legendre.leggauss(_NODES)[0].astype(np.longdouble)
    for _ in range(2):
        before, value = np.ones_like(x), x
        for n in range(2, _NODES + 1):
            before, value = value, ((2 * n - 1) * x * value - (n - 1) * before) / n
        slope = _NODES * (x * value - before) / (x * x - 1)
        x = x - value / slope
    return x, 2 / ((1 - x * x) * slope**2)


def _at(pairs: Sequence[Pair], places: Array) -> list[Pair]:
    return [(x[places], None if error is None else error[places]) for x, error in pairs]


class Quadrature:
    """The operation for one Integral, which takes the symbols. ``program`` compiles a formula."""

    def __init__(
        self,
        node: sp.Integral,
        symbols: Sequence[sp.Symbol],
        program: Callable[[sp.Basic, Sequence[sp.Symbol]], Runner],
    ) -> None:
        variable, *ends = node.limits[0]
        varying = depending_on(node.function, variable)

        def is_fixed(part: sp.Basic) -> bool:
            return isinstance(part, sp.Expr) and part not in varying

        # What does not depend on the variable is computed once for each point.
        names = {
            x: sp.Dummy(real=x.is_extended_real or None)
            for x in postorder(node.function, is_fixed)
            if is_fixed(x) and not (x.is_Rational or x.is_infinite or x is sp.I)
        }
        own = [sp.Dummy(real=True), *names.values()]
        integrand = unwrap(substitute(node.function, {**names, variable: own[0]}))
        self._bound = Bound(integrand, own)
        self._is_known = len(node.limits) == 1 and len(ends) == 2 and self._bound.is_known
        self._is_known &= integrand.free_symbols <= set(own)
        if self._is_known:
            self._sides = [int(sp.sign(x)) if x.is_infinite else 0 for x in ends]
            finite = [next((y for y in (x, *ends) if not y.is_infinite), sp.S.Zero) for x in ends]
            self._parts = [program(x, symbols) for x in (*finite, *names)]
            self._integrand = program(integrand, own)

    def __call__(self, floats: Floats, *symbols: Pair) -> Pair:
        if not self._is_known:
            return left_to_balls(floats)
        parts = [part.run(floats, symbols) for part in self._parts]
        count = max(np.size(x) for x, _ in parts)
        parts = [
            (np.broadcast_to(x, count), None if error is None else np.broadcast_to(error, count))
            for x, error in parts
        ]
        batches = np.array_split(np.arange(count), -(-count // _POINTS))
        with np.errstate(all="ignore"):
            found = [self._integrals(floats, *_at(parts, places)) for places in batches]
        return with_slack(floats, *map(np.concatenate, zip(*found)))

    def _values(self, floats: Floats, x: Pair, fixed: Sequence[Pair]) -> tuple[Array, Array]:
        """With their absolute errors."""
        value, error = self._integrand.run(floats, [(x[0].astype(floats.kind), x[1]), *fixed])
        value = np.broadcast_to(value, x[0].shape)
        return value, scaled(abs(value), error)

    def _sizes(
        self, centre: Array, radius: Array, fixed: Sequence[Pair]
    ) -> tuple[Array, Array, Array]:
        """The logarithms of the least and the greatest on each disk, and whether it is analytic."""
        pairs = [(centre, radius), *((x, np.array(0.0)) for x, _ in fixed)]
        found = self._bound([disk(x.astype(complex), r.astype(float)) for x, r in pairs])
        low, high, is_analytic = (np.broadcast_to(x, centre.shape) for x in found[2:])
        return low, high, is_analytic

    def _far_end(self, start: Array, side: int, fixed: Sequence[Pair]) -> tuple[Array, Array]:
        """Where the integrand has died out for good, and about what lies beyond.

        That it does not come back between the scales is the one thing here that is taken on trust.
        """
        points = np.arange(len(start)).repeat(len(_SCALES))
        x = start[points] + side * np.tile(_SCALES, len(start))
        sizes = self._sizes(x, np.array(0.0), _at(fixed, points))[1].reshape(len(start), -1)
        # An overflow far out gives no bound, and is passed over if the scale before was quiet.
        is_known, sizes = sizes < np.inf, sizes + np.log(_SCALES)
        peak = np.where(is_known, sizes, -np.inf).max(axis=1, keepdims=True)
        is_loud = is_known & (sizes >= peak - 60)
        last = np.minimum(len(_SCALES) - is_loud[:, ::-1].argmax(axis=1), len(_SCALES) - 1)
        rest = sizes[np.arange(len(start)), last]
        # Pieces are bounded as a whole, so the margin finds a late pulse at little cost.
        end = np.where(rest < peak[:, 0] - 60, start + side * _SCALES[last] * _MARGIN, np.nan)
        return end, 10 * np.exp(rest.astype(start.dtype))

    def _pieces(self, floats: Floats, low: Array, high: Array, fixed: Sequence[Pair]) -> Array:
        """Three rows: their integrals, the rounding of those, and what the rule may miss."""
        centre, half = (high + low) / 2, (high - low) / 2
        least, most, is_analytic = self._sizes(centre, _REACH * abs(half), fixed)
        size = abs(half) * np.exp(most.astype(half.dtype)) + floats.tiny
        found: Array = np.zeros((3, len(low)), floats.kind)
        found[2] = 2 * size
        if (smooth := np.flatnonzero(is_analytic & (size < np.inf))).size:
            nodes, weights = (x.astype(half.dtype) for x in _rule())
            x = (centre[smooth, None] + half[smooth, None] * nodes).ravel()
            places = smooth.repeat(_NODES)
            error = (abs(centre) + abs(half))[places] / abs(x)
            values, slack = self._values(floats, (x, error), _at(fixed, places))
            values, slack = (
                y.reshape(-1, _NODES) @ weights * half[smooth] for y in (values, slack)
            )
            is_good = abs(slack) * floats.unit < size[smooth]
            rows = values, 2 * abs(slack), _TRUNCATION * size[smooth]
            found[:, smooth[is_good]] = np.array(rows)[:, is_good]
            # Floats cannot give these values, and no narrower piece would mend that.
            lost = smooth[~is_good & ((most - least)[smooth] < 2)]
            found[1, lost], found[2, lost] = 2 * size[lost] / floats.unit, 0
        return found

    def _integrals(
        self, floats: Floats, lower: Pair, upper: Pair, *fixed: Pair
    ) -> tuple[Array, Array]:
        """With their absolute errors. The worst pieces of each point are halved, round by round."""
        count, ends = len(lower[0]), []
        total: Array = np.zeros(count, floats.kind)
        slack = np.zeros(count, floats.tiny.dtype)
        for (x, error), side in zip((lower, upper), self._sides):
            end, rest = self._far_end(x.real, side, fixed) if side else (x.real, 0)
            if not side and x.any():
                rest = abs(self._values(floats, (end, error), fixed)[0]) * scaled(abs(x), error)
                rest = np.where(x == 0, 0, rest * floats.unit)
            ends.append(end)
            slack += np.where(x.imag == 0, rest / floats.unit, np.nan)
        for x, _ in fixed:
            slack[~np.isfinite(x)] = np.nan
        slack[~np.isfinite(ends[1] - ends[0])] = np.nan
        points = np.flatnonzero(np.isfinite(slack) & (ends[0] != ends[1]))
        low, high, found = ends[0][points], ends[1][points], np.zeros((3, 0), total.dtype)
        for turn in range(_MOST_ROUNDS + 1):
            checkpoint()
            fresh = (slice(k, k + _PIECES) for k in range(found.shape[1], len(points), _PIECES))
            found = np.hstack(
                [
                    found,
                    *(self._pieces(floats, low[k], high[k], _at(fixed, points[k])) for k in fresh),
                ]
            )
            (rounding, missed), (noise, worst) = found[1:].real, np.zeros((2, count), slack.dtype)
            np.add.at(noise, points, rounding)
            np.maximum.at(worst, points, missed)
            crowded = np.bincount(points)[points] > _MOST_PIECES
            goes_on = (
                (worst > noise * floats.unit / 4 + 4 * floats.tiny)[points]
                & ~crowded
                & (turn < _MOST_ROUNDS)
            )
            np.add.at(total, points[~goes_on], found[0, ~goes_on])
            np.add.at(slack, points[~goes_on], (rounding + missed / floats.unit)[~goes_on])
            if not goes_on.any():
                break
            split = goes_on & (missed >= np.maximum(worst * 1e-6, noise * floats.unit / 4)[points])
            kept, middle = goes_on & ~split, (low[split] + high[split]) / 2
            points, found = np.concatenate([points[kept], *[points[split]] * 2]), found[:, kept]
            low, high = np.r_[low[kept], low[split], middle], np.r_[high[kept], middle, high[split]]
        return total, slack
