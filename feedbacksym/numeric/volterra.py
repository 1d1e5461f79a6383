"""Result 2's integral equation in time.

The post-jump states obey σ(t) = K(t) ρ0 + ∫dτ K(τ) σ(t - τ), with K = J G. Both the kernel and σ
are piecewise Chebyshev series. Panels end where stages do, and are halved until their last
coefficients are below the tolerance, so that steps and kinks cost no accuracy.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Hashable
from itertools import accumulate

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev

from ..models import JumpFeedback
from .arithmetic import Arithmetic
from .linear import Array, Scalar, solve
from .panels import DEGREE, FIT, Panels, quadrature
from .passage import Leg, Passage, ShapedLeg
from .shaped import panel_rates
from .shapes import breakpoints

Starts = dict[Hashable, Array]  # the state at time 0 by last channel; None before any detection
_MOST_MARKS = 8


def _kinks(steps: np.ndarray, horizon: float) -> np.ndarray:
    """The stage ends and their first few sums, where σ is least smooth. Bisection finds the
    rest."""
    sums = steps
    for _ in range(6):
        more = np.unique((np.add.outer(sums, steps) / horizon).round(13) * horizon)
        if len(more) > 100:
            break
        sums = more
    apart = [x for x in sums if x < horizon and abs(steps - x).min() > 1e-10 * horizon]
    return np.unique([*steps[1:], *apart])


def _marks(edges: np.ndarray) -> np.ndarray:
    """Where a shape is at its narrowest. Its echoes in σ lie at the sums of these times."""
    widths = np.concatenate([[np.inf], np.diff(edges), [np.inf]])
    narrow = np.flatnonzero((widths[1:-1] < widths[:-2] / 1.5) & (widths[1:-1] <= widths[2:]))
    return edges[narrow[np.argsort(widths[1:-1][narrow])[:_MOST_MARKS]]]


def _basis(maps: list[Array], by_entry: bool) -> Array:
    """Of the states that a channel's J can give. ``by_entry`` keeps small entries apart."""
    stacked = np.hstack([x / (abs(x).max() or 1) for x in maps])
    if by_entry:
        return np.eye(len(stacked))[:, stacked.any(axis=1)]
    return scipy.linalg.orth(stacked)


class Volterra:
    """The memory-resolved state at every time up to ``horizon``."""

    def __init__(
        self,
        model: JumpFeedback,
        numbers: Arithmetic,
        starts: Starts,
        horizon: float,
        tolerance: float,
    ) -> None:
        self._numbers, self._starts = numbers, starts
        self._passages = {
            label: Passage(numbers, model._following(label)) for label in (*model.jumps, None)
        }
        legs = [
            leg
            for passage in self._passages.values()
            for leg in (*passage.legs, passage.tail)
            if leg
        ]
        still = [leg.generators(0) for leg in legs if not isinstance(leg, ShapedLeg)]
        rate = max((abs(generator).max() for generator, _ in still), default=0.0)
        horizon = horizon * (1 + 1e-9) or 1e-30 / (rate or 1)
        gains = {label: [jumps[label] for _, jumps in still] for label in model.jumps}
        gain = max((abs(x).max() for maps in gains.values() for x in maps), default=0.0)
        breaks = [0.0, *(leg.finish for leg in legs if leg.finish < horizon)]
        marks: list[float] = []
        steps = np.unique(breaks)
        for leg in legs:
            if isinstance(leg, ShapedLeg) and leg.begin < min(leg.finish, horizon):
                shapes = leg.shaped.shapes
                edges = breakpoints(shapes, leg.begin, min(leg.finish, horizon))
                rate = max(rate, panel_rates(shapes, edges)[0].max() / 2)
                breaks, marks = [*breaks, *edges[1:-1]], [*marks, *_marks(edges)]
                for maps, shape in zip(gains.values(), shapes[1:]):
                    parts = list(shape.terms.values())
                    maps += [np.kron(a.conj(), b) for a in parts for b in parts]
                    gain = max(gain, shape.bounds(edges)[0].max() ** 2)
        # The fastest rate of all, and that of detections, which is the natural size of σ.
        rate, gain = max(rate, 1 / horizon), gain or 1 / horizon
        width = (0.7 if numbers.effort.witness else 1) / rate
        self._bases = {
            label: _basis(maps or [np.zeros((numbers.size, 1))], numbers.effort.graded)
            for label, maps in gains.items()
        }

        def relative(tail: Array, height: Array, span: float) -> float:
            """When graded, each entry is followed to its own size unless it is only noise."""
            if not numbers.effort.graded or span * rate < 1:
                return 0.0
            alive = (tail < 1e-3 * height) & (height > 1e-280)
            return float((tail[alive] / height[alive]).max(initial=0)) / tolerance

        ends = np.cumsum([0, *(basis.shape[1] for basis in self._bases.values())])
        self._slices = {
            label: slice(*pair) for label, pair in zip(self._bases, zip(ends, ends[1:]))
        }
        self._count = int(ends[-1])
        self._curves = [
            (self._slices[k], self._curve(k, basis, horizon))
            for k, basis in self._bases.items()
            if basis.size
        ]
        self._first = [
            self._curve(label, state[:, None], horizon) for label, state in starts.items()
        ]
        table = Panels()
        scales = np.repeat([1.0, gain], [numbers.size, self._count])[:, None]
        table.extend(
            np.unique([*breaks[1:], horizon]),
            self._tabulate,
            lambda tail, height, span: max(
                (tail / scales).max() / (0.01 * tolerance), relative(tail, height, span)
            ),
            width,
        )
        self._states, self._kernel = Panels(), Panels()
        for panels, rows in (
            (self._states, slice(numbers.size)),
            (self._kernel, slice(numbers.size, None)),
        ):
            panels.edges, panels.series = table.edges, [series[:, rows] for series in table.series]
        self._cuts = np.array(table.edges)
        self._longest = (
            max(numbers.real(line.end) for line in model._timelines.values()) if model.jumps else 0
        )
        self._tails = [dict.fromkeys(model.jumps, numbers.zeros(numbers.size))]
        self._flux = Panels()
        self._flux.extend(
            np.unique([*_kinks(np.unique([*steps, *marks]), horizon), *breaks, horizon]),
            self._collocate,
            lambda tail, height, span: max(
                tail.max(initial=0) * min(span, 1 / gain) / (0.1 * tolerance),
                relative(tail, height, span),
            ),
            width,
        )

    def _curve(
        self, label: Hashable, state: Array, horizon: float
    ) -> Callable[[np.ndarray], Array]:
        """τ → G(label, τ)·state, stacked on the coordinates of what each channel then detects."""
        passage, pieces = self._passages[label], []
        for step in (*passage.steps, passage.tail):
            if step is not None and not isinstance(step, Leg):
                state = step @ state
            elif step is not None and step.begin < min(step.finish, horizon):
                shaped = (
                    step.shaped.curve(state, min(step.finish, horizon))
                    if isinstance(step, ShapedLeg)
                    else None
                )
                pieces.append((step, state, shaped))
                state = step.at(state, step.finish - step.begin) if step.finish < horizon else state

        def at(times: np.ndarray) -> Array:
            leg, start, shaped = next(piece for piece in pieces if times.mean() < piece[0].finish)
            if shaped:
                states = list(map(shaped, times))
            else:
                states = list(accumulate(np.diff(times, prepend=leg.begin), leg.at, initial=start))[
                    1:
                ]
            pairs = zip(times, states)
            return np.array(
                [np.vstack([x, self._coordinates(leg.generators(t)[1], x)]) for t, x in pairs]
            )

        return at

    def _tabulate(self, times: np.ndarray) -> Array:
        table = np.zeros((len(times), self._numbers.size + self._count, self._count + 1), complex)
        for columns, curve in self._curves:
            table[:, :, columns] = curve(times)
        table[:, :, -1:] = sum(curve(times) for curve in self._first)
        return table

    def _quadrature(self, kernel: Panels, time: float, low: float, high: float) -> Array:
        """∫du kernel(time - u) σ(u), with one column for each coordinate of σ."""
        nodes, weights = quadrature(low, high, self._flux.edges, time - self._cuts)
        if not nodes.size:
            return np.zeros((kernel.series[0].shape[1], self._count), complex)
        series, sums = kernel.against(time - nodes, weights[:, None] * self._flux(nodes))
        return np.einsum("pij,pj->ij", series[:, :, :-1], sums)

    def _in_tails(self, edge: int, time: float) -> dict[Hashable, Array]:
        """At ``time``, the runs whose last detection came before this panel edge, by channel.

        All of them must be past their timed stages. They then follow a constant generator, so the
        far past is carried from edge to edge instead of being integrated again.
        """
        edges = self._flux.edges
        while len(self._tails) <= edge:
            low, high = edges[len(self._tails) - 1], edges[len(self._tails)]
            carried = self._in_tails(len(self._tails) - 1, high + self._longest)
            new = self._quadrature(self._states, high + self._longest, low, high)
            self._tails.append(
                {k: x + new[:, self._slices[k]].sum(axis=1) for k, x in carried.items()}
            )
        elapsed = time - edges[edge] - self._longest
        tails = {label: self._passages[label].tail for label in self._bases}
        return {
            k: tail.at(self._tails[edge][k], elapsed) if edge and tail else self._tails[0][k]
            for k, tail in tails.items()
        }

    def _past(self, time: float, until: float) -> tuple[dict[Hashable, Array], Array]:
        """What detections up to ``until`` give at ``time``: the state by channel, and σ."""
        edge = max(bisect_right(self._flux.edges, min(until, time - self._longest)) - 1, 0)
        low, states = self._flux.edges[edge], self._in_tails(edge, time)
        flux = self._quadrature(self._kernel, time, low, until).sum(axis=1)
        for label, state in states.items():
            if edge and (tail := self._passages[label].tail):
                flux += self._coordinates(tail.generators(time)[1], state)
        near = self._quadrature(self._states, time, low, until)
        return {k: x + near[:, self._slices[k]].sum(axis=1) for k, x in states.items()}, flux

    def _coordinates(self, jumps: dict[Hashable, Array], state: Array) -> Array:
        detected = (basis.conj().T @ (jumps[k] @ state) for k, basis in self._bases.items())
        return np.concatenate([state[:0], *detected])

    def _collocate(self, times: np.ndarray) -> Array:
        low, count = self._flux.edges[-1], self._count
        high = times[0] + times[-1] - low
        known = self._kernel(times)[:, :, -1] + [self._past(time, low)[1] for time in times]
        own = np.zeros((len(times), count, len(times), count), complex)
        for row, time in enumerate(times):
            nodes, weights = quadrature(low, time, time - self._cuts)
            if nodes.size:
                shapes = chebyshev.chebvander((2 * nodes - low - high) / (high - low), DEGREE) @ FIT
                series, sums = self._kernel.against(time - nodes, shapes * weights[:, None])
                own[row] = np.tensordot(sums, series[:, :, :-1], (0, 0)).swapaxes(0, 1)
        size = len(times) * count
        return solve(np.eye(size) - own.reshape(size, size), known.ravel()).reshape(
            len(times), count
        )

    def _post_jump(self, time: float) -> dict[Hashable, Array]:
        flux = self._kernel(np.array([time]))[0, :, -1] + self._past(time, time)[1]
        return {label: basis @ flux[self._slices[label]] for label, basis in self._bases.items()}

    def at(self, time: float) -> tuple[Array, dict[Hashable, Scalar]]:
        state = sum(self._past(time, time)[0].values(), self._states(np.array([time]))[0, :, -1])
        return state, {label: self._numbers.trace(x) for label, x in self._post_jump(time).items()}

    def resolved(self, time: float, label: Hashable, tau: float | None) -> Array:
        passage, nothing = self._passages[label], self._numbers.zeros(self._numbers.size)
        if tau is not None:
            return (
                nothing
                if tau > time or label is None
                else passage.at(self._post_jump(time - tau)[label], tau)[0]
            )
        first = passage.at(self._starts[label], time)[0] if label in self._starts else nothing
        return first if label is None else first + self._past(time, time)[0][label]
