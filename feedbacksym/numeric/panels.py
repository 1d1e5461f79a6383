"""Piecewise Chebyshev series, refined by bisection."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..errors import LimitError
from .linear import Array

DEGREE = 12
_NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
FIT = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))
_GAUSS = legendre.leggauss(DEGREE + 1)
MOST_PANELS = 3000


def too_many_panels() -> LimitError:
    return LimitError(
        f"the evolution needs more than {MOST_PANELS} panels; shorten the time, loosen tolerance, "
        "or use the steady state."
    )


class Panels:
    """A piecewise Chebyshev series, built from left to right."""

    def __init__(self, start: float = 0.0) -> None:
        self.edges: list[float] = [start]
        self.series: list[np.ndarray] = []
        self._stacked = self._edges = np.empty(0)

    def extend(
        self,
        breaks: Iterable[float],
        sample: Callable[[np.ndarray], Array],
        excess: Callable[[Array, Array, float], float],
        width: float,
    ) -> None:
        """``excess(tail, height, width)`` is a panel's error over what is allowed."""
        for stop in breaks:
            while (low := self.edges[-1]) < stop:
                high = stop if low + 1.2 * width >= stop else low + width
                nudge = min(max(1e-13 * (high - low), 8e-16 * high), (high - low) / 4)
                times = np.clip((low + high + (high - low) * _NODES) / 2, low + nudge, high - nudge)
                series = np.tensordot(FIT, sample(times), 1)
                # The times themselves are rounded, which no narrower panel would mend.
                noise = min(1e-15 * high / (high - low), 1e-8) * abs(series[1:]).max(axis=0)
                tail = np.maximum(abs(series[-2:]).max(axis=0) - noise, 0)
                ratio = excess(tail, abs(series).max(axis=0), high - low)
                if ratio > 1 and high - low > 1e-11 * high:
                    width = (high - low) / 2
                    continue
                self.edges.append(high)
                self.series.append(series)
                width = max(width, (high - low) * (2 if ratio < 0.01 else 1.1))
                if len(self.series) > MOST_PANELS:
                    raise too_many_panels()

    def rows(self, chosen: slice) -> Panels:
        part = Panels()
        part.edges, part.series = self.edges, [series[:, chosen] for series in self.series]
        return part

    def _located(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each time its panel, and the Chebyshev polynomials there."""
        if len(self._stacked) != len(self.series):
            self._stacked, self._edges = np.array(self.series), np.array(self.edges)
        edges = self._edges
        index = np.clip(np.searchsorted(edges, times, "right") - 1, 0, len(self.series) - 1)
        local = (2 * times - edges[index] - edges[index + 1]) / (edges[index + 1] - edges[index])
        return index, chebyshev.chebvander(local, DEGREE)

    def __call__(self, times: np.ndarray) -> Array:
        index, polynomials = self._located(times)
        return np.einsum("np,np...->n...", polynomials, self._stacked[index])

    def against(self, times: np.ndarray, weights: Array) -> tuple[Array, Array]:
        """For sums over ordered times of the series times each column of weights: the series'
        coefficients, and the sums that multiply them."""
        index, polynomials = self._located(times)
        starts = np.flatnonzero(np.diff(index, prepend=-1))
        sums = np.add.reduceat(polynomials[:, :, None] * weights[:, None, :], starts)
        series = self._stacked[index[starts]]
        count = len(starts) * (DEGREE + 1)
        return series.reshape(count, *series.shape[2:]), sums.reshape(count, -1)


def quadrature(low: float, high: float, *cuts: Iterable[float]) -> tuple[np.ndarray, np.ndarray]:
    edges = np.unique(np.clip(np.concatenate([[low, high], *cuts]), low, high))
    half, middle = np.diff(edges)[:, None] / 2, (edges[1:] + edges[:-1])[:, None] / 2
    return (middle + half * _GAUSS[0]).ravel(), (half * _GAUSS[1]).ravel()
