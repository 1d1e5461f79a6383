"""Numeric evolution in time."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ..errors import EvaluationError, InputError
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
from .arithmetic import Arithmetic, Array, checked_point
from .chains import Chain, ChargeChain, HomodyneChain, Instruments, LimitChain, StepChain
from .exponential import propagate
from .filtered import refined
from .mesh import Mesh
from .states import MemoryState, State, normalised
from .volterra import History, as_times

MOST_STEPS = 10_000_000


class Evolution:
    """States at several times. It has their members, with one more axis for the time."""

    def __init__(self, times: np.ndarray, states: list[Any]) -> None:
        self.times, self._states = times, states

    def __len__(self) -> int:
        return len(self._states)

    def __getitem__(self, index: int) -> Any:
        return self._states[index]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        members = [getattr(state, name) for state in self._states]
        if callable(members[0]):
            return lambda *arguments, **options: np.array(
                [call(*arguments, **options) for call in members]
            )
        return members if name == "memory" else np.array(members)


class JumpState(State):
    """The state at one time under jump feedback. ``error`` estimates its absolute error."""

    def __init__(
        self, numbers: Arithmetic, history: History, time: float, check: History | None
    ) -> None:
        state, self._rates = history.at(time)
        super().__init__(numbers, state)
        self._history, self._time = history, time
        drift = 0 if check is None else abs(check.at(time)[0] - state).max()
        self.error = float(max(drift, abs(numbers.trace(state) - 1), 1e-14))

    def _state(self, label: Hashable, tau: Any) -> Array:
        checks.check_label(label, [*self._rates, None], "label")
        elapsed = None if tau is None else self._numbers.real(checks.as_duration(tau, "tau"))
        return self._history.resolved(self._time, label, elapsed)

    def jump_rate(self, label: Hashable) -> float:
        """Detections per unit time, at this time."""
        checks.check_label(label, self._rates, "label")
        return float(self._rates[label])

    def resolved(self, label: Hashable, tau: Any = None) -> Any:
        """The density ϱ_t(k, τ); without ``tau``, ϱ_t(k).

        Runs with no detection yet sit at τ = t. They count in ϱ_t(k̄), or under the label None if
        no k̄ was given, but not in the density.
        """
        return self._numbers.matrix(self._state(label, tau))

    def conditional(self, label: Hashable, tau: Any = None) -> Any:
        """``resolved`` over its trace."""
        return normalised(self._numbers, self._state(label, tau), f"the memory {label!r}, {tau}")

    def probability(self, label: Hashable, tau: Any = None) -> float:
        """The trace of ``resolved``."""
        return self._numbers.number(self._numbers.trace(self._state(label, tau)))


class ChargeState(MemoryState):
    """The part of the state that is still inside the window."""

    lost: float
    """The probability of having left through a truncated edge."""
    absorbed: float
    """The probability of having reached an absorbing boundary."""


def start_state(numbers: Arithmetic, rho0: Any) -> Array:
    return numbers.dense(checks.as_state(rho0, numbers.dimension)).T.ravel()


def _in_order(times: np.ndarray, start: Any, advance: Callable[[Any, Any, Any], Any]) -> list[Any]:
    found, now, x = {}, 0, start
    for time in np.unique(times):
        now, x = time, advance(x, now, time)
        found[time] = x
    return [found[time] for time in times]


def _flow(generator: Array, start: Array, times: np.ndarray) -> list[Array]:
    matrix = sparse.csr_matrix(generator)
    return _in_order(times, start, lambda x, now, time: propagate(matrix, x, time - now))


def _steps(
    model: DiscreteFeedback, numbers: Arithmetic, state: Array, counts: np.ndarray, memory: Hashable
) -> list[Any]:
    if model.memory is not None and not model._counts_steps:
        chain = StepChain(model, numbers)
        matrix = sum(chain.gains.values(), chain.rest)

        def repeat(x: Array, now: int, until: int) -> Array:
            for _ in range(until - now):
                x = matrix @ x
            return x

        found = _in_order(counts, chain.start(state, model._first(memory)), repeat)
        return [
            MemoryState._of(numbers, chain.positions, x.reshape(-1, numbers.size)) for x in found
        ]
    instruments = Instruments(numbers)

    def advance(parts: dict[Hashable, Array], now: int, until: int) -> dict[Hashable, Array]:
        for n in range(now + 1, until + 1):
            arriving: dict[Hashable, Array] = {}
            for value, block in parts.items():
                for outcome, matrix in instruments.maps(model._instrument_at(value)).items():
                    if (image := matrix @ block).any():
                        target = model._next(outcome, value, n)
                        arriving[target] = image + arriving.get(target, 0)
                model._check_count(len(arriving))
            parts = arriving
        return parts

    first = {**dict.fromkeys(model.memory or (), state * 0), model._first(memory): state}
    results = [
        {**dict.fromkeys(model.memory or (), state * 0), **parts}
        for parts in _in_order(counts, first, advance)
    ]
    return [
        MemoryState._of(
            numbers,
            {y: i for i, y in enumerate(parts)},
            np.array(list(parts.values())),
            bool(model.memory),
        )
        for parts in results
    ]


def _charges(
    model: ChargeFeedback, numbers: Arithmetic, state: Array, times: np.ndarray, memory: Any
) -> list[Any]:
    chain = ChargeChain(model, numbers)
    kinds = [
        sum((chain.exits[side] for side in model._sides(kind)), chain.left * 0)
        for kind in ("truncated", "absorbing")
    ]
    generator = sparse.bmat(
        [[chain.explicit(), None], [sparse.csr_matrix(np.array(kinds)), sparse.csr_matrix((2, 2))]]
    )
    states = []
    for x in _flow(generator, np.append(chain.start(state, model._first(memory)), [0, 0]), times):
        states.append(ChargeState._of(numbers, chain.positions, x[:-2].reshape(-1, numbers.size)))
        states[-1].lost, states[-1].absorbed = map(float, x[-2:].real)
    return states


def _signal(state: Array, start: float, times: np.ndarray, mesh: Mesh) -> list[Array]:
    return _flow(mesh.rest, mesh.start(state, int(abs(mesh.node_values - start).argmin())), times)


def _jumps(
    model: JumpFeedback, numbers: Arithmetic, starts: Any, times: np.ndarray, tolerance: float
) -> list[Any]:
    history = partial(History.of, model, numbers.point, starts, times.max())
    rough = history(tolerance)
    for finer in (1e-2, 1e-4):
        fine = history(max(tolerance * finer, 1e-12))
        states = [JumpState(numbers, fine, time, rough) for time in times]
        if max(state.error for state in states) <= tolerance:
            return states
        rough = fine
    raise EvaluationError(
        f"the evolution did not reach tolerance={tolerance:g}; loosen it, or shorten the time."
    )


def evolve(
    model: Model,
    values: Mapping[Any, Any] | None,
    rho0: Any,
    time: Any,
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
    numbers = Arithmetic(checked_point(as_model(model), values), model.dimension)
    state, times = start_state(numbers, rho0), as_times(time, "time")
    if times.ndim > 1 or not times.size:
        raise InputError("time must be one number, or a flat list of at least one.")
    if not isinstance(tolerance, float) or not 1e-11 <= tolerance < 1:
        raise InputError(f"tolerance is {tolerance!r}; pass a float from 1e-11 up to 1.")
    flat = times.ravel()
    chain: Chain
    if isinstance(model, JumpFeedback):
        checks.check_label(memory, [*model.jumps, None], "memory")
        states = _jumps(model, numbers, {memory: state}, flat, tolerance)
    elif isinstance(model, FilteredFeedback):
        start = numbers.real(checks.as_real(0 if memory is None else memory, "memory"))
        states = refined(
            model, numbers.point, partial(_signal, state, start, flat), start, tolerance
        )
    elif isinstance(model, ChargeFeedback):
        states = _charges(model, numbers, state, flat, memory)
    elif isinstance(model, HomodyneFeedback):
        checks.check_label(memory, [None], "memory", "memory value")
        states = [State(numbers, x) for x in _flow(HomodyneChain(model, numbers).rest, state, flat)]
    elif isinstance(model, DiscreteFeedback) and model.step is not None:
        chain = LimitChain(model._closed, numbers)
        found = _flow(chain.explicit(), chain.start(state, model._closed._first(memory)), flat)
        states = [
            MemoryState._of(numbers, chain.positions, x.reshape(-1, numbers.size)) for x in found
        ]
    else:
        assert isinstance(model, DiscreteFeedback)
        counts = [
            as_count(int(n) if n == int(n) else n, "time (the number of steps)", 0, MOST_STEPS)
            for n in flat.tolist()
        ]
        states = _steps(model, numbers, state, np.array(counts), memory)
    return Evolution(times, states) if times.ndim else states[0]
