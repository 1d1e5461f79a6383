"""The time-ordered exponential of a shaped stage.

Steps end on the shape's breakpoints and span a few radians of its fastest rate. Each is a Gauss
collocation, which neither damps nor amplifies an oscillation and gives the integrals over τ as a
quadrature. Where the shape is constant, one exponential crosses any length.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterator
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ..errors import EvaluationError, FloatsOnlyError, LimitError
from ..problems import Setting
from .arithmetic import Arithmetic
from .layers import Layers, acted, mixed
from .linear import Array, Map, Matrix
from .shapes import Shape, breakpoints
from .stretch import Crossing, Stretch

STIFFEST = 100_000  # duration times fastest rate, over the parts that vary
_LARGEST_SUPEROPERATOR = 4  # levels; past it the operators act on ρ from both sides
_MOST_WINDOWS = 44  # past 2^44 of its own time scales, rounding alone would make a state decay
Piece = tuple[float, float, bool]  # from, to, and whether the setting is constant there


@cache
def _gauss(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1), and the matrix that integrates from 0 to each node."""
    nodes, weights = legendre.leggauss(count)
    series = np.linalg.inv(legendre.legvander(nodes, count - 1))
    integrals = legendre.legval(nodes, legendre.legint(series, lbnd=-1)).T
    return (nodes + 1) / 2, weights / 2, integrals / 2


def panel_rates(shapes: list[Shape], edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a Hamiltonian and jumps: the fastest rate on each panel, and which are constant."""
    sizes, changes = map(np.array, zip(*(shape.bounds(edges) for shape in shapes)))
    rates = 2 * sizes[0] + 2 * (sizes[1:] ** 2).sum(axis=0)
    widths = np.diff(edges)
    unresolved = widths < np.maximum(1e-13 * edges[1:], 1e-30 * (edges[-1] - edges[0]))
    if len(widths) > 1 and (rates * widths)[unresolved].sum() > 1e-3:
        raise EvaluationError(
            "a shaped stage has a pole, or a pulse too narrow for floats to place; write an "
            "instant kick as a Pulse."
        )
    drift = (changes[0] + 2 * (sizes[1:] * changes[1:]).sum(axis=0)) * widths
    still = (changes <= 1e-16 * changes.max(axis=1, keepdims=True)).all(axis=0)
    return rates, still & (drift <= 1e-15)


def check_stiffness(action: float) -> None:
    if action > STIFFEST:
        raise LimitError(
            f"a shaped stage varies for more than {STIFFEST} times its fastest time scale. Keep "
            "the shape to where it changes, and use constant stages around it."
        )


class Shaped:
    """A setting that depends on τ, from ``begin`` to ``finish``, which may be infinite."""

    def __init__(
        self,
        numbers: Arithmetic,
        setting: Setting,
        ignored: tuple[Hashable, ...],
        begin: float,
        finish: float,
    ) -> None:
        if numbers.working:
            raise FloatsOnlyError(
                "digits: shaped stages are integrated in floats only; leave digits out."
            )
        self._numbers, self._setting, self._begin, self._finish = numbers, setting, begin, finish
        self._ignored = ignored
        self.shapes = [numbers.varying(operator, setting.clock) for operator in setting.operators]
        self._rule = _gauss(14 if numbers.effort.witness else 16)
        self._stride = (3 if numbers.effort.graded else 5) * (0.87 if numbers.effort.witness else 1)
        self._crossings: dict[Layers, Crossing] = {}
        self._stretches: dict[float, Stretch] = {}

    def generators(self, tau: float | np.ndarray) -> tuple[Matrix, dict[Hashable, Matrix]]:
        numbers = self._numbers
        operators = [shape(tau) for shape in self.shapes]
        return numbers.split(
            self._setting, list(map(numbers.compressed, operators)) if numbers.sparse else operators
        )

    def links(self) -> Matrix:
        """Not zero wherever L0 or a J_k is not zero at some time."""
        numbers, zero = self._numbers, np.zeros((self._numbers.dimension,) * 2)
        hamiltonian, *jumps = (
            numbers.compressed(sum(map(abs, shape.terms.values()), zero)) for shape in self.shapes
        )
        effective = sum((jump.T @ jump for jump in jumps), hamiltonian)
        return sum(map(numbers.sandwich, jumps), numbers.two_sided(effective))

    def _stretch(self, low: float, high: float) -> Stretch:
        if (middle := (low + high) / 2) not in self._stretches:
            self._stretches[middle] = Stretch(
                self._numbers, *self.generators(middle), self._ignored
            )
        return self._stretches[middle]

    def _pieces(self, low: float, high: float, layers: Layers) -> Iterator[Piece]:
        if not low < high:
            return
        edges = breakpoints(self.shapes, low, high)
        rates, still = panel_rates(self.shapes, edges)
        actions = (rates + abs(layers.s).sum(axis=1).max()) * np.diff(edges)
        still &= actions > 3 * self._stride
        if self._finish < math.inf:
            check_stiffness(actions[~still].sum())
        for start, stop, action, constant in zip(edges, edges[1:], actions, still):
            count = 1 if constant else int(action / self._stride) + 1
            for k in range(count):
                ends = (start + (stop - start) * (j / count) for j in (k, k + 1))
                yield next(ends), stop if k + 1 == count else next(ends), constant

    def _actions(self, times: np.ndarray) -> tuple[Map, dict[Hashable, Map]]:
        """L0 and the J_k at several times, for a stack of states with one for each time."""
        numbers, setting, d = self._numbers, self._setting, self._numbers.dimension
        operators = [shape(times) for shape in self.shapes]
        if d <= _LARGEST_SUPEROPERATOR:
            generator, gains = numbers.split(setting, operators)
            return generator.__matmul__, {k: gain.__matmul__ for k, gain in gains.items()}
        hamiltonian, *jumps = (numbers.jittered(x)[:, None] for x in operators)
        seen, missed = numbers.shares(setting)

        def adjoint(x: Array) -> Array:
            return x.conj().swapaxes(-1, -2)

        def acting(work: Map) -> Map:
            def act(stack: Array) -> Array:
                rho = np.ascontiguousarray(stack.reshape(len(times), d, d, -1).swapaxes(1, 3))
                return work(rho).swapaxes(1, 3).reshape(stack.shape)

            return act

        def gain(jump: Array, share: complex) -> Map:
            back = adjoint(jump) * share
            return lambda rho: jump @ rho @ back

        effective = hamiltonian * -1j - sum(adjoint(x) @ x for x in jumps) / 2
        returns = [gain(jump, share) for jump, share in zip(jumps, missed) if share]
        mirrored = adjoint(effective).copy()
        return acting(
            lambda rho: sum((back(rho) for back in returns), effective @ rho + rho @ mirrored)
        ), {k: acting(gain(x, share)) for (k, *_), x, share in zip(setting.channels, jumps, seen)}

    def _step(self, state: Array, low: float, high: float, layers: Layers) -> Crossing:
        """The collocation equations, summed as a Dyson series until every entry has converged."""
        (nodes, weights, integrals), width = self._rule, high - low
        no_jump, jumps = self._actions(low + width * nodes)

        def on(action: Map, stack: Array) -> Array:
            return action(stack.reshape(*stack.shape[:2], -1)).reshape(stack.shape)

        term = np.broadcast_to(state, (len(nodes), *state.shape))
        stages, slopes, peak = term.copy(), np.zeros(term.shape, complex), abs(state)
        for count in range(1, 200):
            slope = (
                on(no_jump, term) if layers.is_simple else on(no_jump, term) - mixed(term, layers.s)
            )
            for label in self._ignored:
                slope = slope + mixed(on(jumps[label], term), layers.mark(label))
            if layers.kick:
                kick, factors = layers.kick
                slope = slope + mixed(acted(kick, term.swapaxes(0, 1)).swapaxes(0, 1), factors)
            term = (integrals @ slope.reshape(len(nodes), -1)).reshape(term.shape) * width
            stages += term
            slopes += slope
            if count % 3 == 0:
                sizes = abs(term).max(axis=0)
                peak = np.maximum(peak, sizes)
                if (sizes <= 1e-17 * peak + 1e-305).all():
                    break
        else:
            raise EvaluationError("a shaped stage could not be integrated; check it for a pole.")

        def integral(stack: Array) -> Array:
            return ((weights * width) @ stack.reshape(len(nodes), -1)).reshape(state.shape)

        seen = {label: integral(on(jump, stages)) for label, jump in jumps.items()}
        return Crossing(state + integral(slopes), integral(stages), seen)

    def _advance(self, state: Array, piece: Piece, until: float, layers: Layers) -> Array:
        low, high, constant = piece
        if constant:
            return self._stretch(low, high).at(state, until - low, layers)
        return self._step(state, low, until, layers).end

    def at(self, state: Array, until: float, layers: Layers) -> Array:
        if until == self._finish and self._numbers.dimension <= _LARGEST_SUPEROPERATOR:
            return self.cross(state, layers).end
        for piece in self._pieces(self._begin, until, layers):
            state = self._advance(state, piece, piece[1], layers)
        return state

    def curve(
        self, state: Array, since: float, until: float, layers: Layers
    ) -> Callable[[float], Array]:
        """τ → the state at τ, from this one at ``since``."""
        pieces, states = list(self._pieces(since, until, layers)), [state]
        starts = [piece[0] for piece in pieces]
        for piece in pieces[:-1]:
            states.append(self._advance(states[-1], piece, piece[1], layers))

        def at(tau: float) -> Array:
            index = max(bisect_right(starts, tau) - 1, 0)
            return self._advance(states[index], pieces[index], tau, layers) if pieces else state

        return at

    def first_span(self) -> float:
        """About as long as the setting takes to act."""
        span, low = max(1e-30, 1e-9 * self._begin), self._begin
        while span < 1e30 and span * panel_rates(self.shapes, low + np.array([0, span]))[0][0] < 1:
            span *= 8
        return span

    def lifetime(self, state: Array, layers: Layers, share: float) -> float:
        """In an endless stage, a time by which no more than this share of a state is left."""
        floor = share * abs(state).max()
        for piece in (piece for ends in self._windows() for piece in self._pieces(*ends, layers)):
            if abs(state := self._advance(state, piece, piece[1], layers)).max() <= floor:
                break
        return piece[1] - self._begin

    def _windows(self) -> Iterator[tuple[float, float]]:
        if self._finish < math.inf:
            yield self._begin, self._finish
            return
        low, span = self._begin, self.first_span()
        for _ in range(_MOST_WINDOWS):
            yield low, low + span
            low, span = low + span, 2 * span

    def cross(self, state: Array, layers: Layers) -> Crossing:
        numbers = self._numbers
        is_small = self._finish < math.inf and numbers.dimension <= _LARGEST_SUPEROPERATOR
        if not (is_small and layers.is_simple):
            return self._cross(state, layers)
        if layers not in self._crossings:
            self._crossings[layers] = self._cross(numbers.eye(numbers.size)[..., None], layers)
        end, spent, seen = self._crossings[layers]
        detected = {label: acted(x[..., 0], state) for label, x in seen.items()}
        return Crossing(acted(end[..., 0], state), acted(spent[..., 0], state), detected)

    def _cross(self, state: Array, layers: Layers) -> Crossing:
        spent, seen = state * 0, {channel.label: state * 0 for channel in self._setting.channels}
        effort, endless = self._numbers.effort, self._finish == math.inf
        floor = (1e-28 if effort.graded else 1e-17) * (100 if effort.witness else 1)
        action, peaks = 0.0, abs(state).max(axis=(0, 1)) + 1e-300
        pieces = (piece for ends in self._windows() for piece in self._pieces(*ends, layers))
        for low, high, constant in pieces:
            if constant:
                found = self._stretch(low, high).cross(state, high - low, layers)
            else:
                found = self._step(state, low, high, layers)
            state, spent = self._numbers.jittered(found.end), spent + found.spent
            seen = {label: x + found.seen[label] for label, x in seen.items()}
            peaks = np.maximum(peaks, sizes := abs(state).max(axis=(0, 1)))
            left, action = (sizes / peaks).max(), action + (0 if constant else self._stride)
            if endless and left <= floor:
                return Crossing(state, spent, seen)
            # At the pace so far, the decay would take longer than any stage may.
            if endless and action > STIFFEST / 10 and left > floor ** (action / STIFFEST):
                break
        if not endless:
            return Crossing(state, spent, seen)
        raise EvaluationError(
            "the state does not decay during an endless shaped stage, or too slowly; give the "
            "stage a finite duration, after which constant settings hold."
        )
