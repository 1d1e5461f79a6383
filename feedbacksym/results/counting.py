"""Steady states, with the counting statistics of their detections."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeAlias

from ..boundary import public
from ..errors import EvaluationError, InputError, dark_steady_state
from ..models import checks
from ..models.checks import Samples
from ..operators import Scalar, as_count
from .solutions import HIGHEST_ORDER, Counted, Labels, M, Number, S, Steady, SteadyValued, Weights
from .states import MemoryState, State
from .stationary import _Stationary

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
class SteadyState(_Currents[S, M], _Stationary[S, M]):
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

    def spectrum(self, omega: Samples, weights: GivenWeights = None) -> S | M:
        """S(ω) = ∫dt e^{iωt} <δI(t) δI(0)>, the shot noise included; S(0) is ``noise``."""
        return self._solution.spectrum(omega, self._weights(weights))

    def covariance(self, weights_a: GivenWeights, weights_b: GivenWeights) -> S:
        """d Cov(N_a, N_b)/dt at long times, for two charges N = Σ weight × detections.

        >>> example = fs.gallery.inversion()
        >>> state = fs.numeric.steady_state(example.model, example.values)
        >>> round(state.covariance({"emit": 1}, {"absorb": 1}), 6)
        0.070745
        """
        return self._solution.covariance(self._weights(weights_a), self._weights(weights_b))

    def scgf(self, s: Samples, weights: GivenWeights = None) -> S | M:
        """The scaled cumulant generating function, lim ln<e^{sN}>/t; in steps, per step.

        s: the real counting field; numerically, also an array.
        weights: those of the charge N, as in ``current``.

        Where radicals would be long, and with timed stages, the closed form states the equation
        whose root it is, and evaluates that root.

        >>> atom, (Omega, s) = fs.Levels("g", "e"), sp.symbols("Omega s", positive=True)
        >>> decay = {"emit": sp.sqrt(4 * Omega) * atom.transition("e", "g")}
        >>> fs.steady_state(fs.JumpFeedback(Omega * atom.pauli("x"), decay)).scgf(s)
        2*Omega*(exp(s/3) - 1)
        """
        return self._solution.scgf(s, self._weights(weights))

    def rate_function(self, current: Samples, weights: GivenWeights = None) -> S | M:
        """-lim ln P(N = current × t)/t, the Legendre transform of ``scgf``. Numeric only.

        current: a number or an array. One that cannot be kept up gives ``inf``.

        >>> poisson = fs.JumpFeedback(sp.zeros(1), {"click": sp.eye(1)})
        >>> fs.numeric.steady_state(poisson).rate_function([0, 1, 2]).round(6).tolist()
        [1.0, 0.0, 0.386294]
        """
        return self._solution.rate_function(current, self._weights(weights))

    def _channels(self, label: Hashable, argument: str, must_occur: bool) -> Labels:
        known = self._solution.labels
        checks.check_label(label, [*known, None], argument)
        if must_occur and self._cumulant(None if label is None else {label: 1}, 1).vanishes():
            if label is None or self._cumulant(None, 1).vanishes():
                raise dark_steady_state()
            raise EvaluationError(f"{argument}: {label!r} is never detected in the steady state.")
        return known if label is None else [label]

    def g2(self, t: Samples, source: Hashable = None, target: Hashable = None) -> S | M:
        """g²(t): the detection rate at time t after a detection, over the mean rate.

        t: a time, 0 or more; in a discrete model, a number of steps, 1 or more.
        source, target: the channels of the first and the second detection; by default, any.

        With timed stages it is numeric only.

        >>> atom, t = fs.Levels("g", "e"), sp.Symbol("t", positive=True)
        >>> down = atom.transition("e", "g")
        >>> thermal = fs.JumpFeedback(atom.zero, {"emit": down}, unmonitored=[down.T])
        >>> fs.steady_state(thermal).g2(t)
        1 - exp(-2*t)
        """
        if not self._solution.labels:
            raise InputError(
                "g2 needs detections, and this model counts none. Use .spectrum for a homodyne "
                "current, or .correlation for operators."
            )
        sources = self._channels(source, "source", True)
        return self._solution.g2(t, sources, self._channels(target, "target", True))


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
