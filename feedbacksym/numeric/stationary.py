"""The steady state of a graph or a chain of steps in numbers, with its statistics."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import TypeVar

import numpy as np
import sympy as sp

from ..errors import InputError, unknown_memory
from ..problems import Problem, Steps
from ..results.solutions import Labels
from ..results.solutions import Weights as GivenWeights
from . import deviations, flows, relaxation, twotime
from .accuracy import Ladder
from .arithmetic import Arithmetic, Value, Values
from .balance import Balance
from .chains import Chain
from .counting import Spectrum, covariance, cumulant
from .graph import GraphBalance
from .layers import Weights
from .linear import Array, Scalar, largest
from .regression import Regression, regression
from .solutions import Measured, Snapshot, ValuedSolution

_Chain = TypeVar("_Chain", bound=Chain)
_MOST_EXTRA_WORK = 3e6  # operations


def _steady_snapshot(chain: Chain) -> Snapshot:
    return Snapshot(chain.numbers, chain.state, chain.positions, chain.blocks(chain.solution))


def _rounded(numbers: Arithmetic, operator: sp.ImmutableMatrix) -> Array:
    return numbers.jittered(numbers.entries(operator))


def _current_spectra(balance: GraphBalance, weights: Weights, omegas: np.ndarray) -> np.ndarray:
    kicked = Spectrum(balance, weights).kick()
    start = kicked - balance.solution * (balance.left @ kicked)
    found = Regression(balance, start, balance.counting_row(weights)).spectra(omegas)
    return balance.shot_noise(weights).real + found


class SteadySolution(ValuedSolution[_Chain]):
    def __init__(self, problem: Problem, ladder: Ladder[_Chain]) -> None:
        super().__init__(problem, ladder, _steady_snapshot)

    @property
    def labels(self) -> list[Hashable]:
        return list(self.ladder.first.labels)

    def through(self, sides: list[str]) -> Value:
        return self.real(lambda chain: sum(chain.exits[side] @ chain.solution for side in sides))

    def _scaled(self, weights: GivenWeights) -> tuple[Callable[[Balance], Weights], Scalar]:
        """The weights of an attempt in units of the largest, and that unit."""
        size = max((abs(self.numbers.real(x)) for x in weights.values()), default=0.0)
        unit = twotime.unit_of(size)

        def scaled(balance: Balance) -> Weights:
            numbers = balance.numbers
            found = np.array([numbers.scalar(weight) / unit for weight in weights.values()])
            return dict(zip(weights, numbers.jittered(found)))

        return scaled, self.numbers.lifted_scalar(unit) if self.numbers.digits else unit

    def cumulant(self, weights: GivenWeights, order: int) -> Measured[_Chain]:
        scaled, unit = self._scaled(weights)
        first = self.ladder.first
        natural = first.activity * math.factorial(order)
        # Each order crosses the stages in one more layer. The cap keeps a needed attempt allowed.
        layers = sum(depth**3 for depth in range(2, order + 2)) if order > 1 else 0
        work = min(first.basic_work * layers, _MOST_EXTRA_WORK) if first.longest else 0
        return Measured(
            self.ladder, lambda x: cumulant(x, scaled(x), order), natural, unit, order, work
        )

    def _require_time(self, instead: str) -> None:
        if isinstance(self.problem, Steps):
            raise InputError(
                f"a model in discrete steps has no spectrum in continuous time; use .{instead}."
            )

    def spectrum(self, omega: object, weights: GivenWeights) -> Values:
        self._require_time("noise")
        (scaled, unit), spectra = self._scaled(weights), dict[Balance, Spectrum]()

        def answer(frequency: sp.Expr) -> Value:
            def ask(balance: _Chain) -> Scalar:
                if balance not in spectra:
                    spectra[balance] = Spectrum(balance, scaled(balance))
                return spectra[balance](balance.numbers.scalar(frequency))

            return Measured(self.ladder, ask, self.ladder.first.activity, unit, 2).value()

        def many(balance: _Chain, omegas: np.ndarray) -> np.ndarray:
            assert isinstance(balance, GraphBalance)
            return _current_spectra(balance, scaled(balance), omegas) * unit * unit

        at_once = many if self.ladder.first.is_markovian else None
        return twotime.at_frequencies(self, omega, answer, at_once, np.zeros_like)

    def covariance(self, first: GivenWeights, second: GivenWeights) -> Value:
        (one, unit), (other, other_unit) = self._scaled(first), self._scaled(second)

        def ask(balance: _Chain) -> Scalar:
            return covariance(balance, one(balance), other(balance))

        return Measured(self.ladder, ask, self.ladder.first.activity, unit * other_unit, 1).value()

    def g2(self, t: object, sources: Labels, targets: Labels) -> Values:
        times = twotime.times_of(self, t, first_step=1)
        if isinstance(self.problem, Steps):
            times = [time - 1 for time in times]  # The last step is the target's.

        @cache
        def regress(chain: _Chain) -> Regression:
            start = sum(chain.gains[label] @ chain.solution for label in sources)
            row = sum(chain.gains[label].T @ chain.left for label in targets)
            return Regression(chain, start / (chain.left @ start), row / (row @ chain.solution))

        return twotime.shaped_like(self, t, twotime.curve(self.ladder, regress, times, 1), True)

    def _operator(self, given: object, argument: str) -> tuple[sp.ImmutableMatrix, float]:
        """One that acts on the memory-resolved state, and about the size of its entries."""
        operator = twotime.operator_of(self.numbers, given, argument)
        if not self.ladder.first.memory_is_known:
            raise unknown_memory()
        return operator, twotime.unit_of(largest(self.numbers.entries(operator)))

    def correlation(self, a: object, b: object, t: object) -> Values:
        (later, unit), (earlier, other_unit) = self._operator(a, "a"), self._operator(b, "b")

        @cache
        def regress(chain: _Chain) -> Regression:
            return regression(chain, *(_rounded(chain.numbers, x) for x in (later, earlier)))

        found = twotime.curve(self.ladder, regress, twotime.times_of(self, t), unit * other_unit)
        return twotime.shaped_like(self, t, found)

    def emission_spectrum(self, operator: object, omega: object) -> Values:
        self._require_time("correlation")
        (exact, unit), first = self._operator(operator, "operator"), self.ladder.first
        work = 0 if first.is_markovian else min(8 * first.basic_work, _MOST_EXTRA_WORK)

        @cache
        def regress(chain: _Chain) -> Regression:
            matrix = _rounded(chain.numbers, exact) / unit
            mean = matrix.ravel() @ chain.state
            matrix = matrix - chain.numbers.lifted(np.eye(len(matrix))) * mean
            return regression(chain, matrix.conj().T, matrix)

        def answer(frequency: sp.Expr) -> Value:
            with self.numbers.context():
                value = twotime.spectral_value(
                    self.ladder, regress, frequency, partial(twotime.tail, 1, first.rate), work
                )
                return self.numbers.number(value * unit * unit)

        def many(chain: _Chain, omegas: np.ndarray) -> np.ndarray:
            return regress(chain).spectra(omegas) * unit * unit

        at_once, natural = (
            many if first.is_markovian else None,
            partial(twotime.tail, unit * unit, first.rate),
        )
        return twotime.at_frequencies(self, omega, answer, at_once, natural)

    def scgf(self, s: object, weights: GivenWeights) -> Values:
        return deviations.scgf(self, s, weights)

    def rate_function(self, current: object, weights: GivenWeights) -> Values:
        return deviations.rate_function(self, current, weights)

    def relaxation_rates(self, count: int | None) -> Values:
        return relaxation.rates(self, count)

    def flow(self, operator: object, label: Hashable) -> Value:
        return flows.flow(self, operator, label)
