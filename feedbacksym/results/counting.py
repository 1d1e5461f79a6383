"""Steady states, with the counting statistics of their detections."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeAlias

from ..boundary import public
from ..errors import EvaluationError
from ..models import checks
from ..operators import Scalar, as_count
from .solutions import HIGHEST_ORDER, Counted, M, Number, S, Steady, SteadyValued, Weights
from .states import MemoryState, State

GivenWeights: TypeAlias = checks.Labelled[Scalar] | None


@public
class _Currents(State[S, M]):
    _solution: Counted[S, M]

    def _weights(self, given: GivenWeights) -> Weights:
        labels = self._solution.labels
        return checks.as_weights(dict.fromkeys(labels, 1) if given is None else given, labels)

    def _cumulant(self, given: GivenWeights, order: int) -> Number[S]:
        return self._solution.cumulant(self._weights(given), order)

    def jump_rate(self, label: Hashable) -> S:
        """Detections per unit time in one channel (per step, for a discrete model)."""
        checks.check_label(label, self._solution.labels, "label")
        return self.current({label: 1})

    def current(self, weights: GivenWeights = None) -> S:
        """d<N>/dt for the charge N = Σ weight × detections. Without weights, each counts 1."""
        return self._cumulant(weights, 1).value()


class SeriesState(_Currents[S, M]):
    """A steady state known as a power series in a small parameter."""


@public
class SteadyState(_Currents[S, M]):
    """A steady state, with the counting statistics of its detections."""

    _solution: Steady[S, M]

    def noise(self, weights: GivenWeights = None) -> S:
        """d Var(N)/dt at long times."""
        return self.cumulant(weights, 2)

    def fano(self, weights: GivenWeights = None) -> S:
        """Noise over current."""
        current = self._cumulant(weights, 1)
        if current.vanishes():
            raise EvaluationError("the current is zero, so there is no Fano factor; use .noise.")
        return self._cumulant(weights, 2).over(current)

    def cumulant(self, weights: GivenWeights, n: int) -> S:
        """The growth rate of the charge's n-th cumulant."""
        return self._cumulant(weights, as_count(n, "n", 1, HIGHEST_ORDER)).value()

    def spectrum(self, omega: checks.Samples, weights: GivenWeights = None) -> S | M:
        """S(ω) = ∫dt e^{iωt} <δI(t) δI(0)>, the shot noise included; S(0) is ``noise``. Numeric
        only."""
        return self._solution.spectrum(omega, self._weights(weights))


class MemorySteadyState(SteadyState[S, M], MemoryState[S, M]):
    """A steady state resolved in a discrete memory."""

    _solution: SteadyValued[S, M]


@public
class ChargeSteadyState(MemorySteadyState[S, M]):
    """A steady state resolved in the charge."""

    @property
    def loss_rate(self) -> S:
        """The probability per unit time that tries to cross a truncated edge, and is held there."""
        return self._through("truncated")
