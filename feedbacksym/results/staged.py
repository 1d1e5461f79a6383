"""Results whose memory has a clock.

``label`` names a stage of a StagedFeedback, or the channel of the last detection in a JumpFeedback.
τ is the time since that stage was entered, or since that detection.
"""

from __future__ import annotations

from collections.abc import Hashable

import sympy as sp

from ..boundary import public
from ..errors import SteadyStateError
from ..models import checks
from ..models.checks import Samples
from ..operators import as_count
from .counting import SteadyState
from .solutions import (
    HIGHEST_ORDER,
    Clocked,
    ClockedInTime,
    ClockedSteady,
    Density,
    Labels,
    M,
    S,
    Transformed,
)
from .states import State, conditioned


@public
class _Resolved(State[S, M]):
    _solution: Clocked[S, M]

    @property
    def _memories(self) -> Labels:
        return list(self._solution.graph.memories)

    def _check(self, label: Hashable) -> None:
        checks.check_label(label, self._memories, "label", self._solution.graph.memory_noun)

    def _tau(self, given: object) -> sp.Expr | None:
        return None if given is None else self._solution.time(given, "tau")

    def _density(self, label: Hashable, tau: object) -> Density[S, M]:
        self._check(label)
        return self._solution.resolved(label, self._tau(tau))

    def resolved(self, label: Hashable, tau: Samples | None = None) -> M:
        """ϱ(label, τ), a density in τ; without ``tau``, its integral. At the instant of a pulse, it
        has acted."""
        return self._solution.each(tau, lambda x: self._density(label, x).matrix())

    def conditional(self, label: Hashable, tau: Samples | None = None) -> M:
        """The state given the memory: ``resolved`` over its trace."""

        def state(time: object) -> M:
            what = f"the memory {label!r}" + ("" if time is None else f" at tau = {time}")
            return conditioned(self._density(label, time), what)

        return self._solution.each(tau, state)

    def mutual_information(self) -> S:
        """S(ρ) - Σ p(y) S(ρ given y), y being the last channel or the stage; S is ``entropy``.

        The time τ is not part of y. That no detection has come yet is a value of y.

        >>> example = fs.gallery.inversion()
        >>> round(fs.numeric.steady_state(example.model, example.values).mutual_information(), 8)
        0.10221869
        """
        try:
            return self._solution.mutual_information()
        except SteadyStateError:
            # A dark state's last channel is not kept, but a pure state shares nothing with any.
            if (entropy := self.entropy()) == 0:
                return entropy
            raise


@public
class StagedSteadyState(SteadyState[S, M], _Resolved[S, M]):
    """The steady state of a JumpFeedback or a StagedFeedback: ϱ(a, τ) = G(a, τ) ϱ(a, 0), where a
    is the last channel or the stage."""

    _solution: ClockedSteady[S, M]

    def probability(self, label: Hashable, tau: Samples | None = None) -> S | M:
        """The trace of ``resolved``. With ``label`` None, summed over the memory's values."""
        if label is not None:
            self._check(label)
        solution, memories = self._solution, self._memories if label is None else [label]
        return solution.each(tau, lambda x: solution.probability(memories, self._tau(x)))

    def memory_moment(self, n: int) -> S:
        """<τ^n>, seen at an arbitrary instant."""
        return self._solution.clock_moment(as_count(n, "n", 0, HIGHEST_ORDER))

    def _pair(self, source: Hashable, target: Hashable) -> tuple[Labels, Labels]:
        targets = self._channels(target, "target", False)
        return self._channels(source, "source", True), targets

    def waiting_time(self, t: Samples, source: Hashable = None, target: Hashable = None) -> S | M:
        """The density of the time from one detection to the next, whether or not they end a stage.

        With ``source``, given that the first was in that channel. With ``target``, jointly with the
        second being in that one, so that it integrates to the probability of this.
        """
        return self._solution.waiting_time(t, *self._pair(source, target))

    def waiting_moment(self, n: int, source: Hashable = None, target: Hashable = None) -> S:
        """∫ t^n waiting_time(t, source, target) dt. The mean is 1/(total jump rate)."""
        order = as_count(n, "n", 0, HIGHEST_ORDER)
        return self._solution.waiting_moment(order, *self._pair(source, target))


@public
class StagedState(_Resolved[S, M]):
    """The state of a JumpFeedback or a StagedFeedback at one time.

    Runs whose clock no detection has reset yet are at one sharp τ. They count in
    ``resolved(label)`` but not in the density. In a JumpFeedback that started with no memory, their
    label is None.
    """

    _solution: ClockedInTime[S, M]

    @property
    def _memories(self) -> Labels:
        graph = self._solution.graph
        return [*graph.memories, *[None] * (graph.remembers == "detection")]

    @property
    def error(self) -> float:
        """An estimate of the entries' absolute error; 0 for a closed form."""
        return self._solution.error

    def jump_rate(self, label: Hashable) -> S:
        """Detections per unit time, at this time."""
        checks.check_label(label, self._solution.graph.labels, "label")
        return self._solution.rate(label)

    def probability(self, label: Hashable, tau: Samples | None = None) -> S | M:
        """The trace of ``resolved``."""
        return self._solution.each(tau, lambda x: self._density(label, x).trace())


@public
class Transform(State[S, M]):
    """The Laplace transform of the state of a JumpFeedback or a StagedFeedback."""

    _solution: Transformed[S, M]

    def resolved(self, label: Hashable) -> M:
        """The transform of ϱ_t(a, 0). That of ϱ_t(a, τ) is e^{-sτ} G(a, τ) times this."""
        graph = self._solution.graph
        checks.check_label(label, graph.memories, "label", graph.memory_noun)
        return self._solution.entering(label)
