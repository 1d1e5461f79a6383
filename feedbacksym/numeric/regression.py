"""Two-time averages of one solved balance, by regression on the memory-resolved state.

An operator b acts on ϱ(node, τ) at every τ and leaves the memory as it is. The result moves as a
state does, and <a(t) b(0)> is the trace of a times it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from . import linear
from .chains import Chain
from .expansion import Expansion
from .graph import GraphBalance
from .krylov import RESIDUAL, Krylov
from .layers import Layers, acted
from .layout import with_all_rows
from .linear import Array, IllConditioned, Matrix, Scalar, largest, magnitudes

_COARSEST = 1e-13  # rounding of a decay rate, which goes as the square of that of an operator


class Regression(Expansion):
    """C(t) = row·e^{Ft}·start where the balance is Markovian.

    The unknowns are those of ``wide``, among which the balance's own are the ``old`` ones. They
    never lead to the others, which are therefore solved for first.
    """

    def __init__(self, balance: Chain, start: Array, row: Array, wide: Chain | None = None) -> None:
        super().__init__(wide or balance, balance.rate)
        self.balance, self.wide, self.numbers = balance, wide or balance, balance.numbers
        self.start, self.row = start, row
        self._old = np.arange(balance.size)
        if isinstance(wide, GraphBalance) and isinstance(balance, GraphBalance):
            self._old = np.searchsorted(wide.layout.places, balance.layout.places)
        self._new = np.setdiff1d(np.arange(self.wide.size), self._old)
        self._steady = self._embedded(balance.solution)

    def _embedded(self, x: Array) -> Array:
        whole = self.numbers.zeros(self.wide.size)
        whole[self._old] = x
        return whole

    @cached_property
    def reachable(self) -> tuple[np.ndarray, Matrix]:
        """The unknowns that the start can lead to, and the generator on those."""
        matrix, starts = self.wide.matrix, np.flatnonzero(magnitudes(self.start))
        kept = linear.reached(matrix, starts if len(starts) else np.array([0]))
        return kept, linear.restricted(matrix, kept)

    def _layers(self, s: Array, kicked: int) -> Layers:
        """Layer 0 is the steady state, which feeds the layer ``kicked`` at the balance's rate."""
        return Layers.of(self.numbers, s)

    def _target(self, x: Array, layers: Layers, kicked: int) -> Array:
        """What is missing from the equation of the last layer."""
        source = self.start * self.balance.rate if layers.depth == kicked + 1 else 0
        return -self.wide.layered(x, layers)[:, -1] - source

    def _read(self, x: Array, layers: Layers) -> Array:
        return self.row @ x

    def _checked(self, y: Array, target: Array) -> Array:
        """A response as large as rounding allows is that of an undamped mode, and is only noise."""
        numbers, units = self.numbers, self.wide.units
        gain = (magnitudes(y) / units).max() * self.balance.rate
        rounding = max(numbers.rounding, min(numbers.roundoff, _COARSEST))
        if not 1e3 * rounding * gain <= largest(target):
            raise IllConditioned
        return y

    def _beyond(self, shift: Scalar, target: Array) -> tuple[Array, Array]:
        """The new unknowns, and the target that they leave to the old ones."""
        y = self._checked(self.wide.response_within(self._new, shift, target), target)
        return y, (target - self.wide.apply(y, shift) if largest(y) else target)[self._old]

    def _extend(self) -> None:
        balance, vectors = self.balance, self._vectors
        layers = self._layers(
            self.numbers.lifted(np.diag([0, *[balance.rate] * len(vectors)], -1)), 2
        )
        x = np.stack([self._steady, *vectors, vectors[0] * 0], 1)
        y, target = self._beyond(0, self._target(x, layers, 2))
        steady = balance.steady_part(-target)
        y[self._old] = balance.correction(target - balance.slope_at(steady))
        x[:, -2] = vectors[-1] = vectors[-1] + self._embedded(steady) / balance.rate
        self._coefficients.append(self._read(x, layers)[-2])
        vectors.append(y)

    @cached_property
    def _tail(self) -> tuple[Array, float]:
        """The row of dC/dt, and the frequency past which its transform, over s, is the better one.
        It lacks the leading term C(0)/s, which adds nothing to a spectrum but rounding errors."""
        if not self.wide.is_markovian or self.wide.matrix is None:
            return self.row, np.inf
        row = self.wide.matrix.T @ self.row
        return row, largest(row) / (largest(self.row) or 1)

    def _transform(self, shift: Scalar) -> Scalar:
        s = self.numbers.zeros(2, 2)
        s[1, 1] = shift
        x, layers = np.stack([self._steady, self._steady * 0], 1), self._layers(s, 1)
        x[:, 1], target = self._beyond(shift, source := self._target(x, layers, 1))
        if largest(target):
            x[self._old, 1] = self.balance.response(shift, target)
        self._checked(x[:, 1], source)
        row, corner = self._tail
        return row @ x[:, 1] / shift if abs(complex(shift)) > corner else self._read(x, layers)[1]

    def spectrum(self, omega: Scalar) -> Scalar:
        """2 Re ∫dt e^{-iωt} C(t) over t > 0, for a C(0) that is real, without delta peaks."""
        try:
            terms = self._terms(omega * 1j)
        except (IllConditioned, ZeroDivisionError):
            if not complex(omega):
                raise
            terms = None  # A mode at rest beyond the steady state's own levels has no series.
        total = sum(terms) if terms else self._transform(omega * 1j)
        return (total + total.conjugate()) / self.balance.rate

    def spectra(self, omegas: np.ndarray) -> np.ndarray:
        """The same at many frequencies, in floats and for a Markovian balance. The answers need a
        witness, and some may be nan."""
        (kept, matrix), numbers, rate = self.reachable, self.numbers, self.balance.rate
        steady, left, (tail, corner) = self._steady[kept], self.wide.left[kept], self._tail
        # Only a steady state that lies wholly among these unknowns is one of their modes.
        steady = steady * np.isin(np.flatnonzero(self._steady), kept).all()
        start, pole = self.start[kept], float(np.clip(np.median(abs(omegas)), 1e-4 * rate, rate))
        if numbers.effort.witness:
            # What is fainter than the residual may be missed, so a witness shows if that matters.
            start = numbers.jittered(start) + numbers.noise(len(kept)) * (
                10 + 10j
            ) * RESIDUAL * largest(start)
            pole *= 0.8
        shifts, is_far = omegas * 1j, abs(omegas) > corner
        with np.errstate(all="ignore"):
            space = Krylov(matrix, start, pole, lambda x: x - steady * (left @ x))
            found = space.resolvents(shifts, np.array([self.row, tail])[:, kept], is_far * 1)
            found = 2 * (found / np.where(is_far, shifts, 1)).real
        return np.where(np.isfinite(found), found, np.nan)


class _Staged(Regression):
    """Inside timed stages too the map ``kick`` acts, and the entries ``read`` are read."""

    wide: GraphBalance

    def __init__(
        self,
        balance: Chain,
        start: Array,
        row: Array,
        wide: GraphBalance,
        kick: Matrix,
        read: Array,
    ) -> None:
        super().__init__(balance, start, row, wide)
        self._kick, self._entries = kick, read

    def _layers(self, s: Array, kicked: int) -> Layers:
        factors = s * 0
        factors[kicked, 0] += self.balance.rate
        return replace(super()._layers(s, kicked), kick=(self._kick, factors))

    def _read(self, x: Array, layers: Layers) -> Array:
        return self.row @ x + self._entries @ self.wide.in_stages(x, layers)


def regression(balance: Chain, a: Array, b: Array) -> Regression:
    """For <a(t) b(0)>, with the operators in the balance's numbers."""
    numbers, read, blocks = balance.numbers, a.ravel(), balance.blocks(balance.solution)
    # A rounding error that is not Hermitian would give a spectrum a false tail that falls as 1/ω.
    blocks = (blocks + blocks.reshape(-1, *b.shape).swapaxes(1, 2).reshape(blocks.shape).conj()) / 2
    kick = numbers.kron(numbers.eye(len(b)), numbers.compressed(b) if numbers.sparse else b)
    start, row = acted(kick, blocks.T).T.ravel(), np.tile(read, len(blocks))
    if not isinstance(balance, GraphBalance):
        return Regression(balance, start, row)
    wide, layout = balance, with_all_rows(balance.layout, numbers.dimension)
    if len(layout.places) > balance.size:
        wide = GraphBalance(balance.graph, numbers, balance.start, layout=layout)
    waits = (layout.places < len(layout.waiting) * numbers.size).astype(int)
    start, row = start[layout.places] * waits, row[layout.places] * waits
    if balance.is_markovian:
        return Regression(balance, start, row, wide)
    return _Staged(balance, start, row, wide, kick, read)
