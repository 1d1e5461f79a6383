"""Runs that start inside a timed stage, with a detection that it ignores or with an operator.

The detection may come at any time τ of the stage. A time t later, those with τ < T - t are still
inside, and those with τ = T - t are just leaving. Both are integrals of U(τ + t, τ) J ϱ(τ).
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import scipy.linalg

from ..errors import LimitError
from .layers import Layers, acted
from .linear import Array
from .network import Leg, Network, ShapedLeg
from .panels import Panels, quadrature
from .shapes import breakpoints


class Midstage:
    """For the steady flux ``state`` into a node, and detections with these labels or else the map
    ``kick``. ``curves`` has, against t, the state that is inside, what leaves, and what each
    channel sees."""

    def __init__(
        self,
        network: Network,
        position: int,
        state: Array,
        labels: Sequence[Hashable],
        layers: Layers,
        horizon: float,
        tolerance: float,
        kick: Array | None = None,
    ) -> None:
        self.leg, self._state = network.leg(position), state[:, None, None]
        self._plain, self._layers = network.plain, layers
        self._labels = [label for label in labels if label in self.leg.node.ignored]
        self._kick, self._length = kick, self.leg.length
        if self._length == math.inf and kick is not None:
            assert isinstance(self.leg, ShapedLeg)
            share = 1e-3 * tolerance
            self._length = self.leg.shaped.lifetime(self._state, self._plain, share) + horizon
        if self._length == math.inf:
            raise LimitError(
                f"source: the endless shaped stage {self.leg.node.name!r} ignores that detection, "
                "so a wait may start at any time. Give the stage a duration, or use simulate."
            )
        if isinstance(self.leg, ShapedLeg):
            self._tabulate(self.leg, tolerance)
        self._reach = reach = min(horizon, self.leg.length)
        if isinstance(self.leg, Leg):
            # Crossed once, so that the rounding of a long stage is the same at every t.
            self._early = self.leg.stretch.cross(self._state, self.leg.length - reach, self._plain)
        self.curves, self._peaks = Panels(), np.zeros(2)

        def excess(tail: Array, height: Array, _: float) -> float:
            self._peaks = np.maximum(self._peaks, height[:2].max(axis=1))
            return (tail[:2].max(axis=1) / (self._peaks + 1e-300)).max() / (0.01 * tolerance)

        self.curves.extend(
            [reach], lambda times: np.array(list(map(self._at, times))), excess, reach / 4
        )

    def leaving(self) -> Array:
        """Columns that span what leaves. There are few, however many levels there are."""
        columns = np.concatenate([series[:, 1] for series in self.curves.series]).T
        return scipy.linalg.orth(columns, 1e-14) if self.leg.node.then else columns[:, :0]

    def _tabulate(self, leg: ShapedLeg, tolerance: float) -> None:
        """U(b, a) = V(b) V(a)⁻¹, with V restarted on each panel so that it stays well conditioned.
        A last column holds J ϱ."""
        own = leg.curve(self._state, self._length, self._plain)
        one, self._table = np.eye(len(self._state), dtype=complex)[..., None], Panels()

        def sample(times: np.ndarray) -> Array:
            low = leg.begin + self._table.edges[-1]
            local = leg.shaped.curve(one, low, leg.begin + times[-1], self._layers)
            kicked = map(partial(self._kicked, leg), times, own(times))
            return np.array(
                [np.hstack([local(leg.begin + t), x])[..., 0] for t, x in zip(times, kicked)]
            )

        def excess(tail: Array, height: Array, _: float) -> float:
            peak = max([height[:, -1].max(), *(abs(x[..., -1]).max() for x in self._table.series)])
            return max(tail[:, :-1].max(), tail[:, -1].max() / (peak or 1)) / (0.01 * tolerance)

        finish = leg.finish if leg.node.then else leg.begin + self._length
        edges = breakpoints(leg.shaped.shapes, leg.begin, finish) - leg.begin
        self._table.extend(edges[1:], sample, excess, self._length / 4)

    def _kicked(self, leg: Leg | ShapedLeg, time: float, state: Array) -> Array:
        if self._kick is not None:
            return acted(self._kick, state)
        jumps = leg.jumps(time)
        return sum((acted(jumps[label], state) for label in self._labels), state * 0)

    def _carried(self, starts: np.ndarray, time: float) -> Array:
        """U(τ + t, τ) J ϱ(τ), for each τ."""
        table, edges = self._table, np.array(self._table.edges)
        early, late = table(starts), table(ends := np.minimum(starts + time, edges[-1]))
        x = np.linalg.solve(early[..., :-1], early[..., -1:])[..., 0]
        for edge, series in zip(edges[1:-1], table.series):
            passing = (starts < edge) & (edge <= ends)
            x[passing] = x[passing] @ series.sum(axis=0)[:, :-1].T
        return np.einsum("nij,nj->ni", late[..., :-1], x)

    def _at(self, time: float) -> Array:
        leg, rest = self.leg, self._length - time
        if isinstance(leg, Leg):
            end, spent, _ = leg.stretch.cross(self._early.end, self._reach - time, self._plain)
            kicked = self._kicked(leg, 0, np.hstack([self._early.spent + spent, end]))
            inside, leaving = leg.at(kicked, time, self._layers)[..., 0].T
            return np.array([inside, leaving, *(x @ inside for x in leg.jumps(0).values())])
        edges = np.array(self._table.edges)
        starts, weights = quadrature(0, rest, edges, edges - time)
        states = self._carried(np.append(starts, rest), time)
        jumps = leg.shaped.generators(leg.begin + starts + time)[1].values()
        seen = (np.einsum("n,nij,nj->i", weights, x, states[:-1]) for x in jumps)
        return np.array([weights @ states[:-1], states[-1], *seen])
