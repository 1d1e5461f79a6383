"""Result 2's integral equation in time.

The post-jump states obey σ(t) = K(t) ρ0 + ∫dτ K(τ) σ(t - τ), with K = J G. Both the kernel and σ
are piecewise Chebyshev series. Panels end where stages do, and are halved until their last
coefficients are below the tolerance, so that steps and kinks cost no accuracy.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sparse
from numpy.polynomial import chebyshev

from ..errors import InputError, LimitError
from ..models import JumpFeedback
from .arithmetic import Arithmetic, Array
from .exponential import propagate
from .panels import DEGREE, FIT, Panels, quadrature
from .passage import Leg, Passage, ShapedLeg
from .renewal import Renewal

_LARGEST_DIMENSION = 20
Starts = dict[Hashable, Array]  # the state at time 0 by last channel; None before any detection


def as_times(values: Any, argument: str) -> np.ndarray:
    try:
        times = np.asarray(np.nan if isinstance(values, str) else values, float)
    except (TypeError, ValueError):
        times = np.array(np.nan)
    if not (np.isfinite(times).all() and (times >= 0).all()):
        raise InputError(
            f"{argument} is {values!r:.60}; pass a finite number, 0 or more, or an array of them."
        )
    return times


def _kinks(steps: np.ndarray, horizon: float) -> np.ndarray:
    """The stage ends and their first few sums, where σ is least smooth. Bisection finds the
    rest."""
    sums = steps
    for _ in range(6):
        more = np.unique(np.add.outer(sums, steps).round(14))
        if len(more) > 100:
            break
        sums = more
    apart = [x for x in sums if x < horizon and abs(steps - x).min() > 1e-10 * horizon]
    return np.unique([*steps[1:], *apart])


class History:
    """The memory-resolved state at every time up to ``horizon``."""

    @staticmethod
    def of(
        model: JumpFeedback, point: Any, starts: Starts, horizon: float, tolerance: float
    ) -> History:
        def renewal() -> History:
            if model.dimension > _LARGEST_DIMENSION:
                raise LimitError(
                    "timed stages and memory-resolved states in time are limited to "
                    f"{_LARGEST_DIMENSION} "
                    "levels; use simulate."
                )
            return _RenewalHistory(
                model, Arithmetic(point, model.dimension), starts, horizon, tolerance
            )

        if model._is_timed:
            return renewal()
        return _MarkovHistory(model, Arithmetic(point, model.dimension), starts, cache(renewal))

    def at(self, time: float) -> tuple[Array, dict[Hashable, float]]:
        """The unconditional state, and the detection rates."""
        raise NotImplementedError

    def resolved(self, time: float, label: Hashable, tau: float | None) -> Array:
        raise NotImplementedError


class _MarkovHistory(History):
    """With no timed stage one exponential gives the state; only the memory needs ``detailed``."""

    def __init__(
        self,
        model: JumpFeedback,
        numbers: Arithmetic,
        starts: Starts,
        detailed: Callable[[], History],
    ) -> None:
        self._detailed = detailed
        self._renewal = renewal = Renewal(model, numbers, any_start=True)
        self._generator, self._start, self._last = (
            sparse.csr_matrix(renewal.explicit()),
            numbers.zeros(renewal.size),
            np.inf,
        )
        for label, state in starts.items():
            passage = Passage(numbers, model._following(label))
            renewal.add(self._start, passage.timeline.tail, passage.cross(state)[0])

    def at(self, time: float) -> tuple[Array, dict[Hashable, float]]:
        if time < self._last:
            self._last, self._x = 0.0, self._start
        self._last, self._x = time, propagate(self._generator, self._x, time - self._last)
        state, detected = self._renewal.totals(self._x)
        return state, {label: self._renewal.numbers.trace(x).real for label, x in detected.items()}

    def resolved(self, time: float, label: Hashable, tau: float | None) -> Array:
        return self._detailed().resolved(time, label, tau)


class _RenewalHistory(History):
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
        settings = [
            leg.generators(leg.begin + x * min(leg.finish - leg.begin, horizon))
            for leg in legs
            for x in ((0.07, 0.31, 0.5, 0.83) if isinstance(leg, ShapedLeg) else (0,))
        ]
        rate = max(abs(generator).max() for generator, _ in settings) or 1.0
        self._bases = {
            label: scipy.linalg.orth(np.hstack([jumps[label] for _, jumps in settings]))
            for label in model.jumps
        }
        ends = np.cumsum([0, *(basis.shape[1] for basis in self._bases.values())])
        self._slices = {
            label: slice(*pair) for label, pair in zip(self._bases, zip(ends, ends[1:]))
        }
        self._count = int(ends[-1])
        horizon = horizon * (1 + 1e-9) + 1e-9 / rate
        steps = np.unique([0.0, *(leg.finish for leg in legs if leg.finish < horizon)])
        self._curves = [
            (self._slices[k], self._curve(k, basis, horizon))
            for k, basis in self._bases.items()
            if basis.size
        ]
        self._first = [
            self._curve(label, state[:, None], horizon) for label, state in starts.items()
        ]
        table = Panels()
        scales = np.repeat([1.0, rate], [numbers.size, self._count])[:, None]
        table.extend(
            [*steps[1:], horizon],
            self._tabulate,
            lambda tail, _: (tail / scales).max() / (0.01 * tolerance),
            1 / rate,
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
            [*_kinks(steps, horizon), horizon],
            self._collocate,
            lambda tail, width: tail.max(initial=0) * min(width, 1 / rate) / (0.1 * tolerance),
            1 / rate,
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
                    step.curve(state, min(step.finish, horizon))
                    if isinstance(step, ShapedLeg)
                    else None
                )
                pieces.append((step, state, shaped))
                state = step.at(state, step.finish - step.begin) if step.finish < horizon else state

        def at(times: np.ndarray) -> Array:
            leg, start, shaped = next(piece for piece in pieces if times.mean() < piece[0].finish)
            if shaped:
                states = shaped(times).T.reshape(len(times), *start.shape)
            else:
                states = (
                    scipy.linalg.expm(leg.generators(0)[0] * (times - leg.begin)[:, None, None])
                    @ start
                )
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
        return np.einsum(
            "n,nij,nj->ij", weights, kernel(time - nodes)[:, :, :-1], self._flux(nodes)
        )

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
                own[row] = np.einsum(
                    "nij,nk->ikj", self._kernel(time - nodes)[:, :, :-1], shapes * weights[:, None]
                )
        size = len(times) * count
        return np.linalg.solve(np.eye(size) - own.reshape(size, size), known.ravel()).reshape(
            len(times), count
        )

    def _post_jump(self, time: float) -> dict[Hashable, Array]:
        flux = self._kernel(np.array([time]))[0, :, -1] + self._past(time, time)[1]
        return {label: basis @ flux[self._slices[label]] for label, basis in self._bases.items()}

    def at(self, time: float) -> tuple[Array, dict[Hashable, float]]:
        state = sum(self._past(time, time)[0].values(), self._states(np.array([time]))[0, :, -1])
        return state, {
            label: self._numbers.trace(x).real for label, x in self._post_jump(time).items()
        }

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
