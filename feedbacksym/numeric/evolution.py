"""Numeric evolution in time."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
import sympy as sp

from ..boundary import public
from ..errors import EvaluationError, InputError, MissingMemberError, WrongIndexError
from ..models import (
    ChargeFeedback,
    DiscreteFeedback,
    FilteredFeedback,
    HomodyneFeedback,
    JumpFeedback,
    Model,
    checks,
)
from ..models.record import as_model
from ..operators import as_count
from .accuracy import Ladder
from .arithmetic import Arithmetic, Value, Values
from .chains import HomodyneChain, LimitChain, StepChain
from .filtered import filtered_evolution
from .flow import Branching, Course, Repetition, chain_flow, charge_flow
from .history import History
from .linear import Array
from .point import Given, as_times, checked_point
from .states import MemoryState, State

MOST_STEPS = 10_000_000
_CURVES = ("expect", "memory_moment", "jump_rate")


@public
class Evolution:
    """States at several times. It has their members, with one more axis for the time."""

    def __init__(self, times: np.ndarray, states: list[State[Any]]) -> None:
        self.times, self._states = times, states

    def __len__(self) -> int:
        return len(self._states)

    def __iter__(self) -> Iterator[State[Any]]:
        return iter(self._states)

    def __getitem__(self, index: int) -> State[Any]:
        if isinstance(index, int) and not -len(self) <= index < len(self):
            raise WrongIndexError(f"index is {index}, but there are only {len(self)} times.")
        return self._states[index]

    def _curve(self, name: str, /, *arguments: object, **options: object) -> np.ndarray:
        """The values that come easily give the scale for those at which the curve vanishes."""
        ask = methodcaller(name, *arguments, **options)
        values = np.array([ask(state._beside(None)) for state in self._states])
        for index in np.flatnonzero(values == 0):
            values[index] = ask(self._states[index]._beside(float(abs(values).max())))
        return values

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if not hasattr(self._states[0], name):
            raise MissingMemberError(f"these states have no {name!r}: {self._states[0]!r}")
        if name in _CURVES:
            return partial(self._curve, name)
        members = [getattr(state, name) for state in self._states]
        if callable(members[0]):
            return lambda *arguments, **options: np.array(
                [call(*arguments, **options) for call in members]
            )
        return members if name == "memory" else np.array(members)


@public
class JumpState(State[History]):
    """The state at one time under jump feedback. ``error`` estimates its absolute error."""

    def __init__(self, ladder: Ladder[History], time: float, tolerance: float) -> None:
        super().__init__(ladder, methodcaller("at", time))
        self._time, self._labels = time, list(ladder.first._model.jumps)

        def stacked(history: History) -> Array:
            return history.at(time).stacked

        state, error = ladder.measure(stacked, np.ones_like, 0, tolerance)
        # Probability that a grid overlooks is missing from the trace.
        self.error = float(max(error, abs(self._numbers.trace(state) - 1), 1e-14))
        if not self.error <= tolerance:
            raise EvaluationError(
                f"the evolution did not reach tolerance={tolerance:g}; loosen it, or shorten the "
                "time."
            )

    def _state(self, label: Hashable, tau: object) -> Callable[[History], Array]:
        checks.check_label(label, [*self._labels, None], "label")
        elapsed = None if tau is None else self._numbers.real(checks.as_duration(tau, "tau"))
        return lambda history: history.resolved(self._time, label, elapsed)

    def jump_rate(self, label: Hashable) -> Value:
        """Detections per unit time, at this time."""
        checks.check_label(label, self._labels, "label")
        return self._real(lambda history: history.rate(self._time, [label]))

    def resolved(self, label: Hashable, tau: object = None) -> Values:
        """The density ϱ_t(k, τ); without ``tau``, ϱ_t(k).

        Runs with no detection yet sit at τ = t. They count in ϱ_t(k̄), or under the label None if
        no k̄ was given, but not in the density.
        """
        return self._matrix(self._state(label, tau))

    def conditional(self, label: Hashable, tau: object = None) -> Values:
        """``resolved`` over its trace."""
        return self._normalised(self._state(label, tau), f"the memory {label!r}, {tau}", 0)

    def probability(self, label: Hashable, tau: object = None) -> Value:
        """The trace of ``resolved``."""
        state = self._state(label, tau)
        return self._real(lambda history: history.numbers.trace(state(history)))


@public
class ChargeState(MemoryState[Course[Array]]):
    """The part of the state that is still inside the window."""

    @property
    def lost(self) -> Value:
        """The probability of having left through a truncated edge."""
        return self._real(lambda flow: self._view(flow).outside[0], 1)

    @property
    def absorbed(self) -> Value:
        """The probability of having reached an absorbing boundary."""
        return self._real(lambda flow: self._view(flow).outside[1], 1)


def _course(
    model: Model,
    rho0: sp.ImmutableMatrix,
    memory: Hashable,
    times: list[float],
    tolerance: float,
    numbers: Arithmetic,
    _: object,
) -> Course[Any] | History:
    state, horizon = numbers.state(rho0), times[-1]
    course: Course[Any] | History
    if isinstance(model, JumpFeedback):
        course = History(model, numbers, {memory: state}, horizon, tolerance)
    elif isinstance(model, ChargeFeedback):
        course = charge_flow(model, numbers, state, memory, horizon)
    elif isinstance(model, HomodyneFeedback):
        course = chain_flow(HomodyneChain(model, numbers), state, None, horizon)
    else:
        assert isinstance(model, DiscreteFeedback)
        if model.step is not None:
            course = chain_flow(LimitChain(model, numbers), state, model._first(memory), horizon)
        elif model.memory is not None and not model._counts_steps:
            chain = StepChain(model, numbers)
            course = Repetition(chain, chain.start(state, model._first(memory)), horizon)
        else:
            course = Branching(model, numbers, state, memory)
    # In order, so that each time continues from the last. Greater efforts go only where asked.
    for time in () if numbers.working or numbers.effort.graded else times:
        course.at(time)
    return course


def _refuse_frozen_time(model: Model, time: object) -> None:
    for symbol in getattr(time, "free_symbols", set()) & set(model.symbols):
        raise InputError(
            f"time is {time}, but {symbol} is a parameter of the model and would be held fixed. "
            f"Pass a number; operators that change in time go in a Stage with clock={symbol}."
        )


@public
def evolve(
    model: Model,
    values: Given,
    rho0: object,
    time: object,
    *,
    memory: Hashable = None,
    tolerance: float = 1e-8,
) -> Any:
    """The state at ``time``, or an Evolution for a list of times; steps, for a DiscreteFeedback.

    ``rho0`` is a density matrix or a ket. ``memory`` is the memory's first value: the channel k̄ of
    a detection at time 0 (None for none yet), the charge or the signal (default 0). For jump
    feedback this solves ϱ_t(k, 0) = Σ_q ∫dτ J_k(q, τ) G(q, τ) ϱ_{t-τ}(q, 0). Where a grid is used,
    it is refined until the state's ``.error`` is below ``tolerance``.

    >>> example = fs.gallery.inversion()
    >>> atom = example.levels
    >>> run = fs.numeric.evolve(example.model, example.values, atom.ket("g"), [1, 80])
    >>> run.expect(atom.projector("e")).round(6).tolist()
    [0.168079, 0.517447]
    """
    _refuse_frozen_time(as_model(model), time)
    point = checked_point(model, values)
    start, times = checks.as_state(rho0, model.dimension), as_times(time, "time")
    if times.ndim > 1 or not times.size:
        raise InputError("time must be one number, or a flat list of at least one.")
    if not isinstance(tolerance, float) or not 1e-11 <= tolerance < 1:
        raise InputError(f"tolerance is {tolerance!r}; pass a float from 1e-11 up to 1.")
    flat = times.ravel().tolist()
    states: list[State[Any]]
    if isinstance(model, FilteredFeedback):
        signal = checks.as_real(0 if memory is None else memory, "memory")
        states = [*filtered_evolution(model, point, start, signal, flat, tolerance)]
        return Evolution(times, states) if times.ndim else states[0]
    if isinstance(model, JumpFeedback):
        checks.check_label(memory, [*model.jumps, None], "memory")
    elif isinstance(model, HomodyneFeedback):
        checks.check_label(memory, [None], "memory", "memory value")
    elif isinstance(model, DiscreteFeedback) and model.step is not None:
        model = model._closed
    elif isinstance(model, DiscreteFeedback):
        for n in flat:
            as_count(int(n) if n == int(n) else n, "time (the number of steps)", 0, MOST_STEPS)
    solve = partial(_course, model, start, memory, sorted(set(flat)), tolerance)
    ladder: Ladder[Any] = Ladder(solve, point, model.dimension, tolerance=max(tolerance, 1e-9))
    if isinstance(model, JumpFeedback):
        ladder.tolerance *= 10 if model._is_timed else 1
        states = [JumpState(ladder, moment, tolerance) for moment in flat]
    else:
        kinds = {ChargeFeedback: ChargeState, DiscreteFeedback: MemoryState}
        kind = next((x for family, x in kinds.items() if isinstance(model, family)), State)
        states = [kind(ladder, methodcaller("at", moment)) for moment in flat]
    return Evolution(times, states) if times.ndim else states[0]
