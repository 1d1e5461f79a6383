"""Numeric solutions, with the method names of the symbolic ones."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from ..errors import EvaluationError, InputError, unknown
from ..models import checks
from ..operators import as_count, as_scalar
from .arithmetic import Arithmetic, Array, precise
from .balance import Balance, Weights
from .chains import Chain, ChargeChain, StepChain

HIGHEST_ORDER = 12


def each(values: Any, answer: Callable[[Any], Any], numbers: Arithmetic) -> Any:
    """``answer`` at one value, or at each of an array of them."""
    if np.ndim(values) == 0:
        return answer(values)
    answers = [each(value, answer, numbers) for value in values]
    return answers if numbers.digits else np.array(answers)


class State:
    """An unconditional state: floats and arrays, or mpmath numbers if ``digits`` was given."""

    def __init__(self, numbers: Arithmetic, stacked: Array) -> None:
        self._numbers, self._stacked = numbers, stacked

    @property
    @precise
    def rho(self) -> Any:
        """The density matrix."""
        return self._numbers.matrix(self._stacked)

    @precise
    def expect(self, operator: Any) -> Any:
        """Tr(operator ρ); real for a Hermitian operator."""
        matrix = self._numbers.dense(operator)
        return self._numbers.number(
            matrix.ravel() @ self._stacked, self._numbers.is_hermitian(matrix)
        )

    def __repr__(self) -> str:
        members = sorted(name for name in dir(self) if not name.startswith("_"))
        return f"<numeric {type(self).__name__}; ask for {', '.join(members)}>"


class SteadyState(State):
    """A steady state, with the counting statistics of its detections."""

    def __init__(self, balance: Balance) -> None:
        self._balance = balance
        State.__init__(self, balance.numbers, balance.occupation(balance.solution))

    def _weights(self, weights: Mapping[Any, Any] | None) -> Weights:
        labels = self._balance.labels
        checked = checks.as_weights(
            dict.fromkeys(labels, 1) if weights is None else weights, labels
        )
        return {label: self._numbers.scalar(weight) for label, weight in checked.items()}

    def jump_rate(self, label: Hashable) -> Any:
        """Detections per unit time in one channel (per step, for a discrete model)."""
        checks.check_label(label, self._balance.labels, "label")
        return self.current({label: 1})

    def current(self, weights: Mapping[Any, Any] | None = None) -> Any:
        """d<N>/dt for the charge N = Σ weight × detections. Without weights, each counts 1."""
        return self.cumulant(weights, 1)

    def noise(self, weights: Mapping[Any, Any] | None = None) -> Any:
        """d Var(N)/dt at long times."""
        return self.cumulant(weights, 2)

    @precise
    def fano(self, weights: Mapping[Any, Any] | None = None) -> Any:
        """Noise over current."""
        current, noise = self.current(weights), self.noise(weights)
        if abs(current) <= 10.0 ** -(self._numbers.digits or 13) * abs(noise):
            raise EvaluationError("the current is zero, so there is no Fano factor; use .noise.")
        return noise / current

    @precise
    def cumulant(self, weights: Mapping[Any, Any] | None, n: int) -> Any:
        """The growth rate of the charge's n-th cumulant."""
        order = as_count(n, "n", 1, HIGHEST_ORDER)
        return self._numbers.number(self._balance.cumulant(self._weights(weights), order))

    @precise
    def spectrum(self, omega: Any, weights: Mapping[Any, Any] | None = None) -> Any:
        """S(ω) = ∫dt e^{iωt} <δI(t) δI(0)>, the shot noise included; S(0) is ``noise``."""
        balance, numbers, scales = self._balance, self._numbers, self._weights(weights)
        if isinstance(balance, StepChain):
            raise InputError(
                "a model in discrete steps has no spectrum in continuous time; use .noise."
            )
        x = balance.solution
        kicked, shot = balance.term(x, 0, 1, scales), balance.left @ balance.term(x, 0, 2, scales)

        def answer(frequency: Any) -> Any:
            shift = numbers.scalar(checks.as_real(frequency, "omega")) * -1j
            if not complex(shift):
                return self.noise(weights)
            later = balance.term(balance.response(shift, -kicked), 0, 1, scales, shift)
            return numbers.number((shot + balance.left @ later) * 2)

        return each(omega, answer, numbers)


class MemoryState(State):
    """A state resolved in a discrete memory."""

    _positions: Mapping[Any, int]
    _blocks: Array
    _complete = True

    @classmethod
    def _of(
        cls,
        numbers: Arithmetic,
        positions: Mapping[Any, int],
        blocks: Array,
        complete: bool = True,
    ) -> Any:
        state = cls(numbers, blocks.sum(axis=0))
        state._positions, state._blocks, state._complete = positions, blocks, complete
        return state

    def _block(self, memory: Hashable) -> Array:
        if isinstance(memory, float) and memory not in self._positions:
            memory = as_scalar(memory, "memory")
        if memory in self._positions:
            return self._blocks[self._positions[memory]]
        if self._complete:
            raise unknown("memory", memory, self._positions, "memory value")
        return self._stacked * 0

    @property
    def memory(self) -> tuple[Hashable, ...]:
        """The memory's values."""
        return tuple(self._positions)

    @precise
    def resolved(self, memory: Hashable) -> Any:
        """ϱ(y), whose trace is the probability of the memory value y."""
        return self._numbers.matrix(self._block(memory))

    @precise
    def conditional(self, memory: Hashable) -> Any:
        """ϱ(y) / Tr ϱ(y)."""
        return normalised(self._numbers, self._block(memory), f"the memory value {memory!r}", 1e-13)

    @precise
    def probability(self, memory: Hashable) -> Any:
        """Tr ϱ(y)."""
        return self._numbers.number(self._numbers.trace(self._block(memory)))

    @precise
    def memory_moment(self, n: int) -> Any:
        """Σ y^n Tr ϱ(y), for a memory whose values are numbers."""
        numbers, n = self._numbers, as_count(n, "n", 0, 100)
        values = [
            y * numbers.scalar(1)
            if isinstance(y, int)
            else numbers.scalar(as_scalar(y, "a memory value to average"))
            for y in self._positions
        ]
        return numbers.number(np.array([y**n for y in values]) @ numbers.trace(self._blocks.T))


def normalised(numbers: Arithmetic, state: Array, what: str, floor: float = 0.0) -> Any:
    trace = numbers.trace(state)
    if not complex(trace).real > (floor * 10.0 ** (16 - (numbers.working or 16))):
        raise EvaluationError(
            f"{what} has probability 0 to the working precision, so no state is conditioned on it. "
            "If it is merely rare, pass digits."
        )
    return numbers.matrix(state / trace)


class MemorySteadyState(SteadyState, MemoryState):
    def __init__(self, chain: Chain) -> None:
        super().__init__(chain)
        self._positions, self._blocks = (
            chain.positions,
            chain.solution.reshape(-1, chain.numbers.size),
        )


class ChargeSteadyState(MemorySteadyState):
    _balance: ChargeChain

    @property
    @precise
    def loss_rate(self) -> Any:
        """The probability per unit time that tries to cross a truncated edge, and is held there."""
        return self._numbers.number(sum(self._balance.exits.values()) @ self._balance.solution)
