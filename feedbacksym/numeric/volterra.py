"""Result 2's integral equation in time.

The post-jump states obey σ(t) = K(t) ρ0 + ∫dτ K(τ) σ(t - τ), with K = J G. Both the kernel and σ
are piecewise Chebyshev series. Panels end where stages do, and are halved until their last
coefficients are below the tolerance, so that steps and kinks cost no accuracy.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev, legendre

from ..errors import InputError, LimitError
from ..models import JumpFeedback
from .arithmetic import Arithmetic, Array
from .exponential import propagate
from .passage import Leg, Passage, ShapedLeg
from .renewal import LARGEST_DENSE, Renewal

_DEGREE = 12
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_GAUSS = legendre.leggauss(_DEGREE + 1)
MOST_PANELS = 3000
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


class _Panels:
    """A piecewise Chebyshev series, built from left to right."""

    def __init__(self, start: float = 0.0) -> None:
        self.edges: list[float] = [start]
        self.series: list[np.ndarray] = []
        self._stacked = np.empty(0)

    def extend(
        self,
        breaks: Any,
        sample: Callable[[np.ndarray], Array],
        excess: Callable[[Array, float], float],
        width: float,
    ) -> None:
        for stop in breaks:
            while (low := self.edges[-1]) < stop:
                high = stop if low + 1.2 * width >= stop else low + width
                nudge = min(max(1e-13 * (high - low), 8e-16 * high), (high - low) / 4)
                times = np.clip((low + high + (high - low) * _NODES) / 2, low + nudge, high - nudge)
                series = np.tensordot(_FIT, sample(times), 1)
                ratio = excess(abs(series[-2:]).max(axis=0), high - low)
                if ratio > 1 and high - low > 1e-11 * high:
                    width = (high - low) / 2
                    continue
                self.edges.append(high)
                self.series.append(series)
                width = max(width, (high - low) * (2 if ratio < 0.01 else 1.1))
                if len(self.series) > MOST_PANELS:
                    raise LimitError(
                        f"the evolution needs more than {MOST_PANELS} panels; shorten the time, "
                        "loosen tolerance, or use the steady state."
                    )

    def __call__(self, times: np.ndarray) -> Array:
        if len(self._stacked) != len(self.series):
            self._stacked = np.array(self.series)
        edges = np.array(self.edges)
        index = np.clip(np.searchsorted(edges, times, "right") - 1, 0, len(self.series) - 1)
        local = (2 * times - edges[index] - edges[index + 1]) / (edges[index + 1] - edges[index])
        return np.einsum(
            "np,np...->n...", chebyshev.chebvander(local, _DEGREE), self._stacked[index]
        )


def _quadrature(low: float, high: float, *cuts: Any) -> tuple[np.ndarray, np.ndarray]:
    edges = np.unique(np.clip(np.concatenate([[low, high], *cuts]), low, high))
    half, middle = np.diff(edges)[:, None] / 2, (edges[1:] + edges[:-1])[:, None] / 2
    return (middle + half * _GAUSS[0]).ravel(), (half * _GAUSS[1]).ravel()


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
        numbers = Arithmetic(point, model.dimension)
        if not model._is_timed and model.dimension > LARGEST_DENSE:
            return _MarkovHistory(model, numbers, starts)
        if model.dimension > 2 * LARGEST_DENSE:
            raise LimitError(
                f"evolution with timed stages is limited to {2 * LARGEST_DENSE} levels; "
                "use simulate."
            )
        return _RenewalHistory(model, numbers, starts, horizon, tolerance)

    def at(self, time: float) -> tuple[Array, dict[Hashable, float]]:
        """The unconditional state, and the detection rates."""
        raise NotImplementedError

    def resolved(self, time: float, label: Hashable, tau: float | None) -> Array:
        raise LimitError(
            f"memory-resolved evolution is limited to {LARGEST_DENSE} levels; use .rho."
        )


class _MarkovHistory(History):
    def __init__(self, model: JumpFeedback, numbers: Arithmetic, starts: Starts) -> None:
        self._renewal = renewal = Renewal(model, numbers, any_start=True)
        self._generator, self._start, self._last = (
            renewal.explicit(),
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
        self._rate = rate = max(abs(generator).max() for generator, _ in settings) or 1.0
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
        table = _Panels()
        scales = np.repeat([1.0, rate], [numbers.size, self._count])[:, None]
        table.extend(
            [*steps[1:], horizon],
            self._tabulate,
            lambda tail, _: (tail / scales).max() / (0.01 * tolerance),
            1 / rate,
        )
        self._states, self._kernel = _Panels(), _Panels()
        for panels, rows in (
            (self._states, slice(numbers.size)),
            (self._kernel, slice(numbers.size, None)),
        ):
            panels.edges, panels.series = table.edges, [series[:, rows] for series in table.series]
        self._cuts = np.array(table.edges)
        alive = [
            i
            for i, series in enumerate(table.series)
            if abs(series[:, : numbers.size]).max() > 1e-17
        ]
        self._memory = table.edges[max(alive, default=0) + 1]
        self._flux = _Panels()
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
            rows = []
            for time, x in zip(times, states):
                jumps = leg.generators(time)[1]
                rows.append(
                    np.vstack(
                        [x, *(basis.conj().T @ (jumps[k] @ x) for k, basis in self._bases.items())]
                    )
                )
            return np.array(rows)

        return at

    def _tabulate(self, times: np.ndarray) -> Array:
        table = np.zeros((len(times), self._numbers.size + self._count, self._count + 1), complex)
        for columns, curve in self._curves:
            table[:, :, columns] = curve(times)
        table[:, :, -1:] = sum(curve(times) for curve in self._first)
        return table

    def _convolve(
        self, kernel: _Panels, time: float, until: float, columns: slice = slice(None)
    ) -> Array:
        """∫du kernel(time - u) σ(u), from 0 to ``until``."""
        nodes, weights = _quadrature(
            min(max(time - self._memory, 0), until), until, self._flux.edges, time - self._cuts
        )
        if not nodes.size:
            return np.zeros(kernel.series[0].shape[1], complex)
        return np.einsum(
            "n,nij,nj->i",
            weights,
            kernel(time - nodes)[:, :, :-1][:, :, columns],
            self._flux(nodes)[:, columns],
        )

    def _collocate(self, times: np.ndarray) -> Array:
        low, count = self._flux.edges[-1], self._count
        high = times[0] + times[-1] - low
        known = self._kernel(times)[:, :, -1] + [
            self._convolve(self._kernel, time, low) for time in times
        ]
        own = np.zeros((len(times), count, len(times), count), complex)
        for row, time in enumerate(times):
            nodes, weights = _quadrature(low, time, time - self._cuts)
            if nodes.size:
                shapes = (
                    chebyshev.chebvander((2 * nodes - low - high) / (high - low), _DEGREE) @ _FIT
                )
                own[row] = np.einsum(
                    "nij,nk->ikj", self._kernel(time - nodes)[:, :, :-1], shapes * weights[:, None]
                )
        size = len(times) * count
        return np.linalg.solve(np.eye(size) - own.reshape(size, size), known.ravel()).reshape(
            len(times), count
        )

    def _post_jump(self, time: float) -> dict[Hashable, Array]:
        flux = self._kernel(np.array([time]))[0, :, -1] + self._convolve(self._kernel, time, time)
        return {label: basis @ flux[self._slices[label]] for label, basis in self._bases.items()}

    def at(self, time: float) -> tuple[Array, dict[Hashable, float]]:
        state = self._states(np.array([time]))[0, :, -1] + self._convolve(self._states, time, time)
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
        return (
            first
            if label is None
            else first + self._convolve(self._states, time, time, self._slices[label])
        )
