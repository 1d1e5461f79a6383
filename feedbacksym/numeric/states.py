"""Numeric solutions, with the method names of the symbolic ones."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from ..boundary import public
from ..errors import EvaluationError, InputError, unknown
from ..models import checks
from ..operators import as_count, as_scalar
from .accuracy import Ladder, Solution
from .arithmetic import Arithmetic, Value, Values
from .balance import Balance, Weights, state_sizes
from .chains import Chain, ChargeChain, StepChain
from .counting import Spectrum, cumulant
from .linear import Array, IllConditioned, Scalar, largest

HIGHEST_ORDER = 12
_Solution = TypeVar("_Solution", bound=Solution)
_Balance = TypeVar("_Balance", bound=Balance)
GivenWeights = Mapping[Hashable, object] | None


@dataclass
class Snapshot:
    """A state at one effort, with its block for each memory value if it has any."""

    numbers: Arithmetic
    stacked: Array
    positions: Mapping[Hashable, int] = field(default_factory=dict)
    blocks: Array = field(default_factory=lambda: np.empty(0))
    complete: bool = True  # whether every memory value is listed
    pruned: bool = False  # whether values were dropped as rounding errors
    outside: Array = field(default_factory=lambda: np.empty(0))  # of a window: lost, absorbed


def each(values: object, answer: Callable[[object], Value | Values], numbers: Arithmetic) -> Values:
    """``answer`` at one value, or at each of an array of them."""
    if not isinstance(values, Iterable) or np.ndim(np.array(values, object)) == 0:
        return answer(values)
    answers = [each(value, answer, numbers) for value in values]
    return answers if numbers.digits else np.array(answers)


def quotient(numbers: Arithmetic, top: Scalar, bottom: Scalar) -> Value:
    with numbers.context():
        return numbers.number(top / bottom)


@public
class State(Generic[_Solution]):
    """An unconditional state: floats and arrays, or mpmath numbers if ``digits`` was given."""

    _peak: float | None = 0.0  # of the curve that is being drawn; see Ladder.settle

    def __init__(self, ladder: Ladder[_Solution], view: Callable[[_Solution], Snapshot]) -> None:
        self._ladder, self._view, self._numbers = ladder, view, ladder.numbers

    def _beside(self, peak: float | None) -> State[_Solution]:
        state = copy.copy(self)
        state._peak = peak
        return state

    def _matrix(self, ask: Callable[[_Solution], Array]) -> Values:
        return self._numbers.matrix(self._ladder.measure(ask, state_sizes, lenient=True)[0])

    def _real(self, ask: Callable[[_Solution], Scalar], natural: float = math.inf) -> Value:
        return self._numbers.number(self._ladder.settle(ask, natural, peak=self._peak))

    def _normalised(
        self, ask: Callable[[_Solution], Array], what: str, natural: float = 1
    ) -> Values:
        def chance(solution: _Solution) -> Scalar:
            return solution.numbers.trace(ask(solution))

        trace = self._ladder.settle(chance)
        if not complex(trace).real > 0 or self._ladder.vanishes(chance, trace, natural):
            raise EvaluationError(
                f"{what} has probability 0 to the working precision, so no state is conditioned "
                "on it."
            )
        state = self._ladder.measure(ask, state_sizes, lenient=True)[0]
        with self._numbers.context():
            return self._numbers.matrix(state / self._numbers.trace(state))

    @property
    def rho(self) -> Values:
        """The density matrix."""
        return self._matrix(lambda solution: self._view(solution).stacked)

    def expect(self, operator: object) -> Value:
        """Tr(operator ρ); real for a Hermitian operator."""
        exact = self._numbers.observable(operator)
        matrix = self._numbers.entries(exact)
        real = self._numbers.is_hermitian(matrix, exact)

        def ask(solution: _Solution) -> Scalar:
            snapshot = self._view(solution)
            entries = snapshot.numbers.jittered(snapshot.numbers.entries(exact))
            return entries.ravel() @ snapshot.stacked

        value = self._ladder.average(ask, largest(matrix), real, self._peak)
        return self._numbers.number(value, real)

    def __repr__(self) -> str:
        members = sorted(name for name in dir(self) if not name.startswith("_"))
        return f"<numeric {type(self).__name__}; ask for {', '.join(members)}>"


def _steady_snapshot(balance: Balance) -> Snapshot:
    numbers = balance.numbers
    if not isinstance(balance, Chain):
        return Snapshot(numbers, balance.state)
    blocks = balance.solution.reshape(-1, numbers.size)
    return Snapshot(numbers, balance.state, balance.positions, blocks)


@public
class SteadyState(State[_Balance]):
    """A steady state, with the counting statistics of its detections."""

    def __init__(self, ladder: Ladder[_Balance]) -> None:
        State.__init__(self, ladder, _steady_snapshot)

    @property
    def _balance(self) -> _Balance:
        return self._ladder.first

    def _weights(self, weights: GivenWeights) -> tuple[Callable[[Balance], Weights], Scalar]:
        """The weights of a solution in units of the largest, and that unit."""
        labels = self._balance.labels
        given = checks.as_weights(dict.fromkeys(labels, 1) if weights is None else weights, labels)
        size = max((abs(self._numbers.real(x)) for x in given.values()), default=0.0)
        unit = 2.0 ** (math.frexp(size)[1] - 1) if size else 1.0

        def scaled(balance: Balance) -> Weights:
            numbers = balance.numbers
            found = np.array([numbers.scalar(weight) / unit for weight in given.values()])
            return dict(zip(given, numbers.jittered(found)))

        return scaled, self._numbers.lifted(np.array([unit]))[0] if self._numbers.digits else unit

    def _counted(self, weights: GivenWeights, order: int) -> tuple[Scalar, Scalar]:
        """A cumulant in units of the largest weight, and that unit."""
        scaled, unit = self._weights(weights)
        natural = self._balance.activity * math.factorial(order)
        return self._ladder.settle(lambda x: cumulant(x, scaled(x), order), natural), unit

    def jump_rate(self, label: Hashable) -> Value:
        """Detections per unit time in one channel (per step, for a discrete model)."""
        checks.check_label(label, self._balance.labels, "label")
        return self.current({label: 1})

    def current(self, weights: GivenWeights = None) -> Value:
        """d<N>/dt for the charge N = Σ weight × detections. Without weights, each counts 1."""
        return self.cumulant(weights, 1)

    def noise(self, weights: GivenWeights = None) -> Value:
        """d Var(N)/dt at long times."""
        return self.cumulant(weights, 2)

    def fano(self, weights: GivenWeights = None) -> Value:
        """Noise over current."""
        (current, unit), scaled = self._counted(weights, 1), self._weights(weights)[0]
        activity = self._balance.activity
        if self._ladder.vanishes(lambda x: cumulant(x, scaled(x), 1), current, activity):
            raise EvaluationError("the current is zero, so there is no Fano factor; use .noise.")
        with self._numbers.context():
            return self._numbers.number(self._counted(weights, 2)[0] / current * unit)

    def cumulant(self, weights: GivenWeights, n: int) -> Value:
        """The growth rate of the charge's n-th cumulant."""
        order = as_count(n, "n", 1, HIGHEST_ORDER)
        value, unit = self._counted(weights, order)
        with self._numbers.context():
            return self._numbers.number(math.prod([unit] * order, start=value))

    def spectrum(self, omega: object, weights: GivenWeights = None) -> Values:
        """S(ω) = ∫dt e^{iωt} <δI(t) δI(0)>, the shot noise included; S(0) is ``noise``."""
        numbers, (scaled, unit) = self._numbers, self._weights(weights)
        if isinstance(self._balance, StepChain):
            raise InputError(
                "a model in discrete steps has no spectrum in continuous time; use .noise."
            )
        spectra: dict[Balance, Spectrum] = {}

        def answer(given: object) -> Value:
            frequency = checks.as_real(given, "omega")

            def ask(balance: Balance) -> Scalar:
                if balance not in spectra:
                    spectra[balance] = Spectrum(balance, scaled(balance))
                return spectra[balance](balance.numbers.scalar(frequency))

            value = self._ladder.settle(ask, self._balance.activity)
            with numbers.context():
                return numbers.number(value * unit * unit)

        return each(omega, answer, numbers)


@public
class MemoryState(State[_Solution]):
    """A state resolved in a discrete memory."""

    def _block(self, memory: Hashable) -> Callable[[_Solution], Array]:
        known = self._view(self._ladder.first)
        if not isinstance(memory, Hashable):
            raise unknown("memory", memory, known.positions, "memory value")
        if isinstance(memory, float) and memory not in known.positions:
            memory = as_scalar(memory, "memory")
        if known.complete and memory not in known.positions:
            raise unknown("memory", memory, known.positions, "memory value")

        def ask(solution: _Solution) -> Array:
            snapshot = self._view(solution)
            position = snapshot.positions.get(memory)
            block = snapshot.stacked * 0 if position is None else snapshot.blocks[position]
            if snapshot.pruned and not snapshot.numbers.working and largest(block) < 1e-4:
                raise IllConditioned
            return block

        return ask

    @property
    def memory(self) -> tuple[Hashable, ...]:
        """The memory's values."""
        return tuple(self._view(self._ladder.first).positions)

    def resolved(self, memory: Hashable) -> Values:
        """ϱ(y), whose trace is the probability of the memory value y."""
        return self._matrix(self._block(memory))

    def conditional(self, memory: Hashable) -> Values:
        """ϱ(y) / Tr ϱ(y)."""
        return self._normalised(self._block(memory), f"the memory value {memory!r}")

    def probability(self, memory: Hashable) -> Value:
        """Tr ϱ(y)."""
        block = self._block(memory)
        return self._real(lambda solution: solution.numbers.trace(block(solution)), 1)

    def memory_moment(self, n: int) -> Value:
        """Σ y^n Tr ϱ(y), for a memory whose values are numbers."""
        n = as_count(n, "n", 0, 100)

        def ask(solution: _Solution) -> Scalar:
            snapshot, numbers = self._view(solution), solution.numbers
            one = numbers.scalar(1)
            values = [
                y * one
                if isinstance(y, int)
                else numbers.scalar(as_scalar(y, "a memory value to average"))
                for y in snapshot.positions
            ]
            powers = numbers.jittered(np.array([y**n for y in values]))
            return powers @ snapshot.blocks[:, :: numbers.dimension + 1].sum(axis=1)

        return self._real(ask)


class MemorySteadyState(SteadyState[_Balance], MemoryState[_Balance]):
    pass


@public
class ChargeSteadyState(MemorySteadyState[ChargeChain]):
    @property
    def loss_rate(self) -> Value:
        """The probability per unit time that tries to cross a truncated edge, and is held there."""
        return self._real(lambda chain: sum(chain.exits.values()) @ chain.solution)
