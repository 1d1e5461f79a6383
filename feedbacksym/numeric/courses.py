"""A state in time at one effort, under a constant generator or in discrete steps."""

from __future__ import annotations

from bisect import bisect_right, insort
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from typing import Generic, TypeVar

import numpy as np

from ..operators import as_scalar
from ..problems import Start, Steps
from .arithmetic import Arithmetic
from .chains import Chain, Instruments, StepBalance
from .exponential import Propagator
from .linear import Array, Matrix, dot, magnitudes
from .solutions import Snapshot

_State = TypeVar("_State")
_LONGEST_REPETITION = 200  # steps, past which a small transfer matrix is squared instead
_RECENT = 1000  # memory values


class Course(Generic[_State]):
    """Each state is kept, and the next is found from the latest one before it."""

    condition = 0.0

    def __init__(self, numbers: Arithmetic, start: _State) -> None:
        self.numbers, self._times, self._found = numbers, [0.0], {0.0: start}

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
        super().__init__(numbers, start)
        self.generator, self.read, self._horizon = generator, read, horizon

    @cached_property
    def _propagator(self) -> Propagator:
        numbers, generator = self.numbers, self.generator
        small = generator.shape[0] <= 40 and isinstance(generator, np.ndarray)
        return numbers.propagator(generator if small else numbers.compressed(generator))

    @cached_property
    def precise_work(self) -> float:
        return self._propagator.precise_work(self._horizon)

    def _advance(self, state: Array, now: float, until: float) -> Array:
        numbers = self.numbers
        if not numbers.working:
            return numbers.jittered(self._propagator(state, until - now))
        elapsed = numbers.scalar(as_scalar(until, "time") - as_scalar(now, "time"))
        return numbers.jittered(self._propagator(state, elapsed))

    def _snapshot(self, state: Array) -> Snapshot:
        return self.read(state)


def blocks_of(chain: Chain, x: Array) -> Snapshot:
    inside, outside = x[: chain.size], x[chain.size :]
    state, blocks = chain.occupation(inside), chain.blocks(inside)
    return Snapshot(chain.numbers, state, chain.positions, blocks, outside=outside)


def chain_flow(chain: Chain, start: Array, horizon: float, exits: Sequence[Array] = ()) -> Flow:
    """One more unknown for each of the ``exits`` collects what leaves by it."""
    numbers, generator = chain.numbers, chain.formed()
    if exits:
        blocks = [(0, 0, generator), (chain.size, 0, np.array(exits))]
        generator = numbers.placed(blocks, chain.size + len(exits), chain.is_sparse)
    start = np.append(start, numbers.zeros(len(exits)))
    return Flow(numbers, generator, start, horizon, partial(blocks_of, chain))


class Repetition(Course[Array]):
    """Powers of one transfer matrix, on the unknowns ``start`` or else on the chain's own start."""

    def __init__(self, chain: StepBalance, horizon: float, start: Array | None = None) -> None:
        self._chain, self._matrix = chain, sum(chain.gains.values(), chain.rest)
        self._small = isinstance(self._matrix, np.ndarray)
        work = 4 * chain.size**3 if self._small else horizon * 2 * len(self._matrix.data)
        super().__init__(chain.numbers, chain.starts()[:, 0] if start is None else start)
        self.precise_work = work + chain.precise_work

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

    def __init__(self, steps: Steps, numbers: Arithmetic, start: Start) -> None:
        parts = {steps.value_of(start.memory): numbers.state(start.rho)}
        super().__init__(numbers, (parts, False))
        self._steps, self._instruments, self.precise_work = steps, Instruments(numbers), 0.0

    def _advance(
        self, state: tuple[dict[Hashable, Array], bool], now: float, until: float
    ) -> tuple[dict[Hashable, Array], bool]:
        steps, numbers, (parts, pruned) = self._steps, self.numbers, state
        maps: dict[Hashable, dict[Hashable, Matrix]] = {}
        for n in range(int(now) + 1, int(until) + 1):
            arriving: dict[Hashable, Array] = {}
            # Asking for an instrument costs far more than applying it, so recent ones are kept.
            if len(maps) > 4 * len(parts) + _RECENT:
                maps.clear()
            for value, block in parts.items():
                sizes = magnitudes(block)
                if value not in maps:
                    maps[value] = self._instruments.maps(steps.instrument(value))
                for outcome, matrix in maps[value].items():
                    image, terms = matrix @ block, (magnitudes(matrix) @ sizes).max()
                    self.precise_work += numbers.size**2
                    if magnitudes(image).max() > 1000 * numbers.rounding * terms:
                        target = steps.update(outcome, value, n)
                        arriving[target] = image + arriving.get(target, 0)
                    else:
                        pruned = pruned or bool(terms)
                steps.check_count(len(arriving))
            parts = arriving
        return parts, pruned

    def _snapshot(self, state: tuple[dict[Hashable, Array], bool]) -> Snapshot:
        listed, nothing = self._steps.memory or (), self.numbers.zeros(self.numbers.size)
        parts = {**dict.fromkeys(listed, nothing), **state[0]}
        positions, blocks = {y: i for i, y in enumerate(parts)}, np.array(list(parts.values()))
        return Snapshot(self.numbers, blocks.sum(axis=0), positions, blocks, bool(listed), state[1])
