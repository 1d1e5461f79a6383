"""Solutions in numbers, as the result classes ask them. Each answer is a question to a Ladder."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np
import sympy as sp

from ..models import checks
from ..operators import as_scalar
from ..problems import SIDES, Graph, Problem
from . import information
from .accuracy import Attempt, Ladder
from .arithmetic import Arithmetic, Value, Values
from .balance import state_sizes
from .linear import Array, IllConditioned, Scalar, largest

_Attempt = TypeVar("_Attempt", bound=Attempt)
_Answer = TypeVar("_Answer")


@dataclass
class Snapshot:
    """A state at one effort, with its block for each memory value if it has any."""

    numbers: Arithmetic
    stacked: Array
    positions: Mapping[Hashable, int] = field(default_factory=dict)
    blocks: Array = field(default_factory=lambda: np.empty(0))
    complete: bool = True  # whether every memory value is listed
    pruned: bool = False  # whether values were dropped as rounding errors
    outside: Array = field(default_factory=lambda: np.empty(0))  # of a window, by side


@dataclass
class Measured(Generic[_Attempt]):
    """A Number: what ``ask`` gives, which is about ``natural`` or less, times unit^power."""

    ladder: Ladder[_Attempt]
    ask: Callable[[_Attempt], Scalar]
    natural: float
    unit: Scalar = 1
    power: int = 0
    work: float = 0  # of ``ask`` in high precision

    @cached_property
    def settled(self) -> Scalar:
        return self.ladder.settle(self.ask, self.natural, extra_work=self.work)

    def _scaled(self, value: Scalar, power: int) -> Value:
        return self.ladder.numbers.number(math.prod([self.unit] * power, start=value))

    def value(self) -> Value:
        with self.ladder.numbers.context():
            return self._scaled(self.settled, self.power)

    def vanishes(self) -> bool:
        return self.ladder.vanishes(self.ask, self.settled, self.natural)

    def over(self, other: Measured[_Attempt]) -> Value:
        with self.ladder.numbers.context():
            return self._scaled(self.settled / other.settled, self.power - other.power)


@dataclass
class Part(Generic[_Attempt]):
    """A Density. Noise in its trace is zero if it is far below ``natural``. Rounded input can leave
    a trace where there is none, in proportion to ``scale``."""

    owner: StateSolution[_Attempt]
    ask: Callable[[_Attempt], Array]
    natural: float = math.inf
    scale: float = 1

    def _trace(self, attempt: _Attempt) -> Scalar:
        return attempt.numbers.trace(self.ask(attempt))

    def _measured(self) -> Array:
        return self.owner.ladder.measure(self.ask, state_sizes, lenient=True)[0]

    def matrix(self) -> Values:
        return self.owner.numbers.matrix(self._measured())

    def trace(self) -> Value:
        return self.owner.real(self._trace, self.natural)

    def normalised(self) -> Values | None:
        ladder, numbers = self.owner.ladder, self.owner.numbers
        trace = ladder.settle(self._trace)
        if not complex(trace).real > 0 or ladder.vanishes(self._trace, trace, self.scale):
            return None
        state = Part._measured(self)
        with numbers.context():
            return numbers.matrix(state / numbers.trace(state))


class StateSolution(Generic[_Attempt]):
    """It answers in floats and arrays, or in mpmath's numbers if ``digits`` was given."""

    peak: float | None = 0.0  # of the curve that is being drawn; see Ladder.settle

    def __init__(
        self, problem: Problem, ladder: Ladder[_Attempt], view: Callable[[_Attempt], Snapshot]
    ) -> None:
        self.problem, self.ladder, self.view, self.numbers = problem, ladder, view, ladder.numbers

    @property
    def graph(self) -> Graph:
        assert isinstance(self.problem, Graph)
        return self.problem

    def beside(self, peak: float | None) -> Self:
        solution = copy.copy(self)
        solution.peak = peak
        return solution

    def real(self, ask: Callable[[_Attempt], Scalar], natural: float = math.inf) -> Value:
        return self.numbers.number(self.ladder.settle(ask, natural, peak=self.peak))

    def each(self, given: object, answer: Callable[[object], _Answer]) -> _Answer | Values:
        if not isinstance(given, Iterable) or np.ndim(np.array(given, object)) == 0:
            return answer(given)
        answers = [self.each(value, answer) for value in given]
        return answers if self.numbers.digits else np.array(answers)

    def time(self, given: object, argument: str) -> sp.Expr:
        time = checks.as_duration(given, argument)
        checks.as_duration(self.numbers.real(time), argument)
        return time

    def rho(self) -> Values:
        return Part(self, lambda attempt: self.view(attempt).stacked).matrix()

    def expect(self, operator: object) -> Value:
        exact = self.numbers.observable(operator)
        matrix, real = self.numbers.observed(exact)

        def ask(attempt: _Attempt) -> Scalar:
            snapshot = self.view(attempt)
            entries = snapshot.numbers.jittered(snapshot.numbers.entries(exact))
            return entries.ravel() @ snapshot.stacked

        terms = abs(matrix.ravel()) @ abs(self.view(self.ladder.first).stacked) if self.peak else 0
        value = self.ladder.average(ask, largest(matrix), real, self.peak, float(terms))
        return self.numbers.number(value, real)

    def _of_state(
        self, function: Callable[[Arithmetic, Array], Scalar]
    ) -> Callable[[_Attempt], Scalar]:
        return lambda attempt: function(attempt.numbers, self.view(attempt).stacked)

    def _spectral(self, ask: Callable[[_Attempt], Scalar], states: int = 1) -> Value:
        """What comes from the eigenvalues of so many states, and is never negative."""
        work = information.work(self.numbers.dimension, states)
        value = self.numbers.number(self.ladder.settle(ask, 1, peak=self.peak, extra_work=work))
        return value if value.real >= 0 else self.numbers.number(0)

    def purity(self) -> Value:
        return self.real(self._of_state(information.purity))

    def entropy(self) -> Value:
        return self._spectral(self._of_state(information.entropy))

    def concurrence(self) -> Value:
        ask = self._of_state(information.signed_concurrence)
        if self.peak is not None:
            # Three digits show that a state is separable, and more may not be had.
            slack = 1e-3 / self.ladder.tolerance
            rough = self.ladder.measure(ask, lambda size: size * slack, 1, peak=self.peak)[0]
            if complex(rough.item()).real <= 0:
                return self.numbers.number(0)
        return self._spectral(ask)

    def shared_with(self, parts: Sequence[Callable[[_Attempt], Array]]) -> Value:
        """The mutual information with a memory, each of whose values has one of these states."""
        if len(parts) < 2:
            return self.numbers.number(0)

        def ask(attempt: _Attempt) -> Scalar:
            blocks = np.array([part(attempt) for part in parts])
            return information.mutual_information(attempt.numbers, blocks)

        return self._spectral(ask, len(parts) + 1)


class ValuedSolution(StateSolution[_Attempt]):
    @cached_property
    def _first(self) -> Snapshot:
        return self.view(self.ladder.first)

    @property
    def values(self) -> Mapping[Hashable, int]:
        return self._first.positions

    @property
    def possible(self) -> Mapping[Hashable, int] | None:
        return self.values if self._first.complete else None

    def block(self, value: Hashable) -> Part[_Attempt]:
        def ask(attempt: _Attempt) -> Array:
            snapshot = self.view(attempt)
            position = snapshot.positions.get(value)
            block = snapshot.stacked * 0 if position is None else snapshot.blocks[position]
            if snapshot.pruned and not snapshot.numbers.working and largest(block) < 1e-4:
                raise IllConditioned
            return block

        return Part(self, ask, 1)

    def power(self, n: int) -> Value:
        def ask(attempt: _Attempt) -> Scalar:
            snapshot, numbers = self.view(attempt), attempt.numbers
            one = numbers.scalar(1)
            values = [
                y * one
                if isinstance(y, int)
                else numbers.scalar(as_scalar(y, "a memory value to average"))
                for y in snapshot.positions
            ]
            powers = numbers.jittered(np.array([y**n for y in values]))
            return powers @ snapshot.blocks[:, :: numbers.dimension + 1].sum(axis=1)

        return self.real(ask)

    def mutual_information(self) -> Value:
        def ask(attempt: _Attempt) -> Scalar:
            snapshot, numbers = self.view(attempt), attempt.numbers
            value = information.mutual_information(numbers, snapshot.blocks)
            if snapshot.pruned and not numbers.working and abs(value) < 1e-4:
                raise IllConditioned
            return value

        return self._spectral(ask, len(self.values) + 1)

    def through(self, sides: list[str]) -> Value:
        return self.real(lambda x: sum(self.view(x).outside[SIDES.index(k)] for k in sides), 1)
