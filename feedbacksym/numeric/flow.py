"""A state in time at one effort, under a constant generator or in discrete steps."""

from __future__ import annotations

from bisect import bisect_right, insort
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

import numpy as np

from ..models import ChargeFeedback, DiscreteFeedback
from ..operators import as_scalar
from .arithmetic import Arithmetic
from .chains import Chain, ChargeChain, Instruments, StepChain
from .linear import Array, Matrix, dot, magnitudes
from .states import Snapshot

_State = TypeVar("_State")
_LONGEST_REPETITION = 200  # steps, past which a small transfer matrix is squared instead
_RECENT = 1000  # memory values


class Course(Generic[_State]):
    """Each state is kept, and the next is found from the latest one before it."""

    condition = 0.0

    def __init__(self, numbers: Arithmetic, start: _State, precise_work: float) -> None:
        self.numbers, self.precise_work = numbers, precise_work
        self._times, self._found = [0.0], {0.0: start}

    def _advance(self, state: _State, now: float, until: float) -> _State:
        raise NotImplementedError

    def _snapshot(self, state: _State) -> Snapshot:
        raise NotImplementedError

    def state(self, time: float) -> _State:
        if time not in self._found:
            now = self._times[bisect_right(self._times, time) - 1]
            self._found[time] = self._advance(self._found[now], now, time)
            insort(self._times, time)
        return self._found[time]

    def at(self, time: float) -> Snapshot:
        return self._snapshot(self.state(time))


class Flow(Course[Array]):
    """dx/dt = generator·x up to ``horizon``; ``read`` turns x into a state."""

    def __init__(
        self,
        numbers: Arithmetic,
        generator: Matrix,
        start: Array,
        horizon: float,
        read: Callable[[Array], Snapshot],
    ) -> None:
        small = generator.shape[0] <= 40 and isinstance(generator, np.ndarray)
        self._propagator = numbers.propagator(generator if small else numbers.compressed(generator))
        super().__init__(numbers, start, self._propagator.precise_work(horizon))
        self._read = read

    def _advance(self, state: Array, now: float, until: float) -> Array:
        numbers = self.numbers
        if not numbers.working:
            return numbers.jittered(self._propagator(state, until - now))
        elapsed = numbers.scalar(as_scalar(until, "time") - as_scalar(now, "time"))
        return numbers.jittered(self._propagator(state, elapsed))

    def _snapshot(self, state: Array) -> Snapshot:
        return self._read(state)


def blocks_of(chain: Chain, x: Array) -> Snapshot:
    blocks = x[: chain.size].reshape(-1, chain.numbers.size)
    return Snapshot(
        chain.numbers, blocks.sum(axis=0), chain.positions, blocks, outside=x[chain.size :]
    )


def chain_flow(chain: Chain, state: Array, memory: Hashable, horizon: float) -> Flow:
    start = chain.start(state, memory)
    return Flow(chain.numbers, chain.explicit(), start, horizon, lambda x: blocks_of(chain, x))


def charge_flow(
    model: ChargeFeedback, numbers: Arithmetic, state: Array, memory: Hashable, horizon: float
) -> Flow:
    """Two more unknowns collect what is lost and what is absorbed."""
    chain = ChargeChain(model, numbers)
    kinds = np.array(
        [
            sum((chain.exits[side] for side in model._sides(kind)), chain.left * 0)
            for kind in ("truncated", "absorbing")
        ]
    )
    blocks = [(0, 0, chain.explicit()), (chain.size, 0, kinds)]
    start = np.append(chain.start(state, model._first(memory)), numbers.zeros(2))
    generator = numbers.placed(blocks, chain.size + 2)
    return Flow(numbers, generator, start, horizon, lambda x: blocks_of(chain, x))


class Repetition(Course[Array]):
    """Powers of one transfer matrix."""

    def __init__(self, chain: StepChain, start: Array, horizon: float) -> None:
        self._chain, self._matrix = chain, sum(chain.gains.values(), chain.rest)
        self._small = isinstance(self._matrix, np.ndarray)
        work = 4 * chain.size**3 if self._small else horizon * 2 * len(self._matrix.data)
        super().__init__(chain.numbers, start, work + chain.precise_work)

    def _advance(self, state: Array, now: float, until: float) -> Array:
        count, matrix = int(until - now), self._matrix
        while self._small and count > _LONGEST_REPETITION:
            state = matrix @ state if count % 2 else state
            count, matrix = count // 2, dot(matrix, matrix)
        for _ in range(count):
            state = matrix @ state
        return self.numbers.jittered(state)

    def _snapshot(self, state: Array) -> Snapshot:
        return blocks_of(self._chain, state)


class Branching(Course[tuple[dict[Hashable, Array], bool]]):
    """A memory that grows, or depends on the step number: only values that occur are followed."""

    def __init__(
        self, model: DiscreteFeedback, numbers: Arithmetic, state: Array, memory: Hashable
    ) -> None:
        super().__init__(numbers, ({model._first(memory): state}, False), 0.0)
        self._model, self._instruments = model, Instruments(numbers)

    def _advance(
        self, state: tuple[dict[Hashable, Array], bool], now: float, until: float
    ) -> tuple[dict[Hashable, Array], bool]:
        model, numbers, (parts, pruned) = self._model, self.numbers, state
        maps: dict[Hashable, dict[Hashable, Matrix]] = {}
        for n in range(int(now) + 1, int(until) + 1):
            arriving: dict[Hashable, Array] = {}
            # Asking for an instrument costs far more than applying it, so recent ones are kept.
            if len(maps) > 4 * len(parts) + _RECENT:
                maps.clear()
            for value, block in parts.items():
                sizes = magnitudes(block)
                if value not in maps:
                    maps[value] = self._instruments.maps(model._instrument_at(value))
                for outcome, matrix in maps[value].items():
                    image, terms = matrix @ block, (magnitudes(matrix) @ sizes).max()
                    self.precise_work += numbers.size**2
                    if magnitudes(image).max() > 1000 * numbers.rounding * terms:
                        target = model._next(outcome, value, n)
                        arriving[target] = image + arriving.get(target, 0)
                    else:
                        pruned = pruned or bool(terms)
                model._check_count(len(arriving))
            parts = arriving
        return parts, pruned

    def _snapshot(self, state: tuple[dict[Hashable, Array], bool]) -> Snapshot:
        listed, nothing = self._model.memory or (), self.numbers.zeros(self.numbers.size)
        parts = {**dict.fromkeys(listed, nothing), **state[0]}
        positions, blocks = {y: i for i, y in enumerate(parts)}, np.array(list(parts.values()))
        return Snapshot(self.numbers, blocks.sum(axis=0), positions, blocks, bool(listed), state[1])
