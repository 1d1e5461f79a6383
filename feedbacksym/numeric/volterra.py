"""Result 2's integral equation in time, on any graph.

The fluxes σ into the nodes that detections lead to obey σ(t) = K(t) ρ0 + ∫dτ K(τ) σ(t - τ), where
K = J G follows a timetable from each such node. Both the kernel and σ are piecewise Chebyshev
series. Panels end where stages do, and are halved until their last coefficients are below the
tolerance, so that steps and kinks cost no accuracy.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev

from ..errors import LimitError
from .linear import Array, Scalar, solve
from .midstage import Midstage
from .network import Leg, Network, ShapedLeg
from .panels import DEGREE, FIT, MOST_PANELS, Panels, quadrature, too_many_panels
from .shaped import panel_rates
from .shapes import breakpoints
from .timetable import Stay, Timetable

_MOST_MARKS = 8
_MOST_FLUXES = 1000


class Seeds(NamedTuple):
    """Runs at time 0: states that enter nodes, and the steady fluxes into timed stages of which one
    of ``labels`` has just been ignored. With ``are_quiet``, they end at the next detection. With a
    ``kick``, that map has acted in those stages instead."""

    entering: dict[int, Array]
    inside: dict[int, Array] = {}
    labels: Sequence[Hashable] = ()
    are_quiet: bool = False
    kick: Array | None = None


def _distinct(times: Sequence[float] | np.ndarray) -> np.ndarray:
    """In order, and without those that differ by rounding alone."""
    found = np.unique(times)
    return found[np.diff(found, append=np.inf) > 4e-15 * found]


def _kinks(steps: np.ndarray, horizon: float) -> np.ndarray:
    """The stage ends and their first few sums, where σ is least smooth. Bisection finds the
    rest."""
    sums = steps
    for _ in range(6 if len(steps) < 100 else 0):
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
    """Of the states that some J can give. ``by_entry`` keeps small entries apart."""
    stacked = np.hstack([x / (abs(x).max() or 1) for x in maps])
    if by_entry:
        return np.eye(len(stacked))[:, stacked.any(axis=1)]
    return scipy.linalg.orth(stacked)


def _jump_maps(leg: Leg | ShapedLeg, label: Hashable) -> list[Array]:
    if isinstance(leg, Leg):
        return [leg.jumps(0)[label]]
    index = [channel.label for channel in leg.node.running.channels].index(label)
    parts = list(leg.shaped.shapes[1 + index].terms.values())
    return [np.kron(a.conj(), b) for a in parts for b in parts]


class Volterra:
    """The memory-resolved state at every time up to ``horizon``, for runs among the nodes
    ``reached``. A table's rows are the state, σ and the rate of each label; its columns are the
    coordinates of σ, and last the seeds."""

    def __init__(
        self, network: Network, reached: list[int], seeds: Seeds, horizon: float, tolerance: float
    ) -> None:
        self._network, numbers, graph = network, network.numbers, network.graph
        self._size, self._labels = numbers.size, graph.labels
        self._layers = layers = network.quiet if seeds.are_quiet else network.plain
        legs = [network.leg(k) for k in reached if not graph.nodes[k].is_instant]
        still = [numbers.generators(leg.node.running) for leg in legs if isinstance(leg, Leg)]
        rate = max((abs(no_jump).max() for no_jump, _ in still), default=0.0)
        gain = max((abs(x).max() for _, jumps in still for x in jumps.values()), default=0.0)
        horizon = horizon * (1 + 1e-9) or 1e-30 / (rate or 1)
        self._inside = {
            ~k: Midstage(network, k, x, seeds.labels, layers, horizon, tolerance, seeds.kick)
            for k, x in seeds.inside.items()
        }
        self._choose_coordinates([] if seeds.are_quiet else legs)
        fluxes = [(position, state[:, None, None]) for position, state in seeds.entering.items()]
        self._first = Timetable(network, fluxes, horizon, layers)
        self._timetables = {}
        for key, basis in self._bases.items():
            fluxes = [(key, basis[..., None] + 0j)]
            if key < 0:
                fluxes = list(network.onward(graph.nodes[~key], fluxes[0][1]))
            self._timetables[key] = Timetable(network, fluxes, horizon, layers)
        if not self._count and not self._inside:
            return
        stays = [x for table in (self._first, *self._timetables.values()) for x in table.stays]
        ends = [*(stay.end for stay in stays), *(x.leg.length for x in self._inside.values())]
        steps, breaks, marks = _distinct([0, *(end for end in ends if end < horizon)]), [], []
        for position, begin in {
            (stay.position, stay.begin) for stay in stays if stay.begin < stay.end
        }:
            if isinstance(leg := network.leg(position), ShapedLeg) and begin < horizon:
                shapes, last = leg.shaped.shapes, min(leg.finish, leg.begin + horizon - begin)
                edges = breakpoints(shapes, leg.begin, last)
                rate = max(rate, panel_rates(shapes, edges)[0].max() / 2)
                gain = max(
                    [
                        gain,
                        *(x.bounds(edges)[0].max() ** 2 for x in shapes[1:][: len(self._labels)]),
                    ]
                )
                breaks += list(edges[1:-1] + (begin - leg.begin))
                marks += list(_marks(edges) + (begin - leg.begin))
        if len(cuts := _distinct([*steps, *breaks, horizon])) > MOST_PANELS:
            raise too_many_panels()
        # The fastest rate of all, and that of detections, which is the natural size of σ.
        self._solve(
            cuts,
            _kinks(_distinct([*steps, *marks]), horizon),
            max(rate, 1 / horizon),
            gain or 1 / horizon,
            tolerance,
        )

    def _choose_coordinates(self, legs: list[Leg | ShapedLeg]) -> None:
        """σ has a part for each node that detections lead to, and under a negative key one for what
        leaves each stage that seeds are inside."""
        maps: dict[int, list[Array]] = {}
        for leg in legs:
            for label, target in leg.node.on.items():
                maps.setdefault(target, []).extend(_jump_maps(leg, label))
        graded = self._network.numbers.effort.graded
        bases = {key: _basis(found, graded) for key, found in maps.items() if found}
        bases |= {key: inside.leaving() for key, inside in self._inside.items()}
        self._bases = {key: basis for key, basis in bases.items() if basis.size}
        ends = np.cumsum([0, *(basis.shape[1] for basis in self._bases.values())])
        self._slices = {key: slice(*pair) for key, pair in zip(self._bases, zip(ends, ends[1:]))}
        self._count = int(ends[-1])
        if self._count > _MOST_FLUXES:
            raise LimitError(
                f"detections lead to more than {_MOST_FLUXES} distinct stages and states, too many "
                "to follow in time; use simulate."
            )

    def _solve(
        self, cuts: np.ndarray, kinks: np.ndarray, rate: float, gain: float, tolerance: float
    ) -> None:
        effort, size = self._network.numbers.effort, self._size
        width = (0.7 if effort.witness else 1) / rate

        def relative(tail: Array, height: Array, span: float) -> float:
            """When graded, each entry is followed to its own size unless it is only noise."""
            if not effort.graded or span * rate < 1:
                return 0.0
            alive = (tail < 1e-3 * height) & (height > 1e-280)
            return float((tail[alive] / height[alive]).max(initial=0)) / tolerance

        def table_excess(tail: Array, height: Array, span: float) -> float:
            worst = max(tail[:size].max(), tail[size:].max() / gain)
            return max(worst / (0.01 * tolerance), relative(tail, height, span))

        def flux_excess(tail: Array, height: Array, span: float) -> float:
            worst = tail.max(initial=0) * min(span, 1 / gain)
            return max(worst / (0.1 * tolerance), relative(tail, height, span))

        table = Panels()
        table.extend(cuts[1:], self._tabulate, table_excess, width)
        self._states, self._kernel = table.rows(slice(size)), table.rows(slice(size, None))
        self._cuts, self._by_memory = np.array(table.edges), dict[Hashable, Panels]()
        # Where each timetable ends in one node that waits, the far past need not be integrated.
        last = {k: [x for x in t.stays if x.end == math.inf] for k, t in self._timetables.items()}
        self._longest = max((stay.begin for stays in last.values() for stay in stays), default=0.0)
        self._tails = {key: stays[0].position for key, stays in last.items() if stays}
        if not all(
            t.is_whole and len({x.position for x in last[k]}) < 2
            for k, t in self._timetables.items()
        ):
            self._longest = math.inf
        self._carried = [dict.fromkeys(self._tails, np.zeros(size, complex))]
        self._flux = Panels()
        self._flux.extend(_distinct([*kinks, *cuts[1:]]), self._collocate, flux_excess, width)

    def _rows(self, position: int, state: Array, seen: dict[Hashable, Array]) -> Array:
        """For states side by side in a node."""
        rows = np.zeros((self._size + self._count + len(self._labels), state.shape[1]), complex)
        rows[: self._size], fluxes = state, rows[self._size :]
        for label, target in self._network.graph.nodes[position].on.items():
            if target in self._bases:
                fluxes[self._slices[target]] += self._bases[target].conj().T @ seen[label]
        for index, label in enumerate(self._labels):
            fluxes[self._count + index] = self._network.numbers.trace(seen[label])
        return rows

    def _tabulate(self, times: np.ndarray, wanted: Callable[[Stay], bool] = bool) -> Array:
        height = self._size + self._count + len(self._labels)
        table = np.zeros((len(times), height, self._count + 1), complex)
        columns = [*self._slices.values(), slice(self._count, None)]
        for part, timetable in zip(columns, (*self._timetables.values(), self._first)):
            for index, stay, state, seen in timetable.along(times):
                if wanted(stay):
                    flat = {label: x[..., 0] for label, x in seen.items()}
                    table[index, :, part] += self._rows(stay.position, state[..., 0], flat)
        for key, inside in self._inside.items():
            if times.mean() < inside.leg.length:
                state, leaving, *parts = np.moveaxis(inside.curves(times), 0, -1)
                rows = self._rows(~key, state, dict(zip(self._labels, parts)))
                if key in self._bases:
                    rows[self._size :][self._slices[key]] += self._bases[key].conj().T @ leaving
                table[:, :, -1] += rows.T
        return table

    def _quadrature(self, kernel: Panels, time: float, low: float, high: float) -> Array:
        """∫du kernel(time - u) σ(u), with one column for each coordinate of σ."""
        nodes, weights = quadrature(low, high, self._flux.edges, time - self._cuts)
        if not nodes.size:
            return np.zeros((kernel.series[0].shape[1], self._count), complex)
        series, sums = kernel.against(time - nodes, weights[:, None] * self._flux(nodes))
        return np.einsum("pij,pj->ij", series[:, :, :-1], sums)

    def _in_tails(self, edge: int, time: float) -> dict[int, Array]:
        """At ``time``, the runs whose last detection came before this panel edge, by part of σ.

        All of them must be past their timed stages. They then follow a constant generator, so the
        far past is carried from edge to edge instead of being integrated again.
        """
        edges = self._flux.edges
        while len(self._carried) <= edge:
            low, high = edges[len(self._carried) - 1], edges[len(self._carried)]
            carried = self._in_tails(len(self._carried) - 1, high + self._longest)
            new = self._quadrature(self._states, high + self._longest, low, high)
            self._carried.append(
                {k: x + new[:, self._slices[k]].sum(axis=1) for k, x in carried.items()}
            )
        if not edge:
            return self._carried[0]
        elapsed, leg = time - edges[edge] - self._longest, self._network.leg
        return {
            key: leg(self._tails[key]).at(x[:, None, None], elapsed, self._layers)[:, 0, 0]
            for key, x in self._carried[edge].items()
        }

    def _past(self, time: float, until: float, with_state: bool = False) -> Array:
        """A table's rows at ``time``, from the seeds and from detections up to ``until``."""
        edge = max(bisect_right(self._flux.edges, min(until, time - self._longest)) - 1, 0)
        low, parts = self._flux.edges[edge], []
        for kernel in (self._states, self._kernel)[not with_state :]:
            seeded = kernel(np.array([time]))[0, :, -1]
            parts.append(seeded + self._quadrature(kernel, time, low, until).sum(axis=1))
        rows = np.concatenate(parts)
        for key, state in self._in_tails(edge, time).items() if edge else ():
            position, x = self._tails[key], state[:, None]
            seen = {label: jump @ x for label, jump in self._network.leg(position).jumps(0).items()}
            rows += self._rows(position, x, seen)[-len(rows) :, 0]
        return rows

    def _collocate(self, times: np.ndarray) -> Array:
        low, count = self._flux.edges[-1], self._count
        high = times[0] + times[-1] - low
        known = np.array([self._past(time, low)[:count] for time in times])
        own = np.zeros((len(times), count, len(times), count), complex)
        for row, time in enumerate(times):
            nodes, weights = quadrature(low, time, time - self._cuts)
            if nodes.size:
                shapes = chebyshev.chebvander((2 * nodes - low - high) / (high - low), DEGREE) @ FIT
                series, sums = self._kernel.against(time - nodes, shapes * weights[:, None])
                own[row] = np.tensordot(sums, series[:, :count, :-1], (0, 0)).swapaxes(0, 1)
        size = len(times) * count
        return solve(np.eye(size) - own.reshape(size, size), known.ravel()).reshape(
            len(times), count
        )

    def _seeded(self, time: float, wanted: Callable[[Stay], bool] = bool) -> Array:
        """A table's rows for the runs that no detection has moved yet."""
        rows = np.zeros(self._size + self._count + len(self._labels), complex)
        for _, stay, state, seen in self._first.along(np.array([time])):
            flat = {label: x[..., 0] for label, x in seen.items()}
            rows += self._rows(stay.position, state[..., 0], flat)[:, 0] * wanted(stay)
        return rows

    def at(self, time: float) -> tuple[Array, dict[Hashable, Scalar]]:
        """The state, and the rate of each label. At the end of a stage, that has happened."""
        rows = (
            self._past(time * (1 + 8e-15), time, True)
            if self._count or self._inside
            else self._seeded(time)
        )
        return rows[: self._size], dict(zip(self._labels, rows[self._size + self._count :]))

    def resolved(self, time: float, memory: Hashable, tau: float | None) -> Array:
        if tau is not None:
            return self._density(time, memory, tau)
        wanted = partial(_has, memory)
        state = self._seeded(time, wanted)[: self._size]
        if not self._count:
            return state
        if memory not in self._by_memory:
            table = Panels()
            table.extend(
                self._cuts[1:], partial(self._tabulate, wanted=wanted), lambda *_: 0, math.inf
            )
            self._by_memory[memory] = table.rows(slice(self._size))
        return state + self._quadrature(self._by_memory[memory], time, 0, time).sum(axis=1)

    def _density(self, time: float, memory: Hashable, tau: float) -> Array:
        graph, state = self._network.graph, np.zeros((self._size, 1, 1), complex)
        if memory is None:
            return state[:, 0, 0]
        head = graph.memories[memory][0]
        for key, timetable in self._timetables.items():
            for stay in timetable.stays:
                if stay.position == head and (then := time - tau - stay.begin) >= 0:
                    state[:, 0, 0] += stay.state[..., 0] @ self._past(then, then)[self._slices[key]]
        later = Timetable(self._network, [(head, state)], tau, self._layers, graph.heads).at(tau)
        return sum((x for _, x, _ in later), state * 0)[:, 0, 0]


def _has(memory: Hashable, stay: Stay) -> bool:
    return stay.memory == memory
