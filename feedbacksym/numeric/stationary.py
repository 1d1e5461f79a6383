"""The steady state of a graph or a chain of steps in numbers, with its statistics."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from typing import TypeVar

import numpy as np

from ..errors import InputError
from ..models import checks
from ..problems import Problem, Steps
from ..results.solutions import Labels
from ..results.solutions import Weights as GivenWeights
from . import deviations, flows, relaxation
from .accuracy import Ladder
from .arithmetic import Value, Values
from .balance import Balance
from .chains import Chain
from .counting import Spectrum, cumulant
from .layers import Weights
from .linear import Scalar
from .solutions import Measured, Snapshot, ValuedSolution

_Chain = TypeVar("_Chain", bound=Chain)
_MOST_EXTRA_WORK = 3e6  # operations


def _steady_snapshot(chain: Chain) -> Snapshot:
    return Snapshot(chain.numbers, chain.state, chain.positions, chain.blocks(chain.solution))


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
        unit = 2.0 ** (math.frexp(size)[1] - 1) if size else 1.0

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

    def spectrum(self, omega: object, weights: GivenWeights) -> Values:
        if isinstance(self.problem, Steps):
            raise InputError(
                "a model in discrete steps has no spectrum in continuous time; use .noise."
            )
        (scaled, unit), spectra = self._scaled(weights), dict[Balance, Spectrum]()

        def answer(given: object) -> Value:
            frequency = checks.as_real(given, "omega")

            def ask(balance: _Chain) -> Scalar:
                if balance not in spectra:
                    spectra[balance] = Spectrum(balance, scaled(balance))
                return spectra[balance](balance.numbers.scalar(frequency))

            return Measured(self.ladder, ask, self.ladder.first.activity, unit, 2).value()

        return self.each(omega, answer)

    def covariance(self, first: GivenWeights, second: GivenWeights) -> Value:
        (one, unit), (other, other_unit) = self._scaled(first), self._scaled(second)

        def ask(balance: _Chain) -> Scalar:
            a, b = one(balance), other(balance)
            plus, minus = (
                cumulant(balance, {k: a.get(k, 0) + b.get(k, 0) * sign for k in {**a, **b}}, 2)
                for sign in (1, -1)
            )
            return (plus - minus) / 4

        return Measured(self.ladder, ask, self.ladder.first.activity, unit * other_unit, 1).value()

    def g2(self, t: object, sources: Labels, targets: Labels) -> Values:
        raise NotImplementedError

    def correlation(self, a: object, b: object, t: object) -> Values:
        raise NotImplementedError

    def emission_spectrum(self, operator: object, omega: object) -> Values:
        raise NotImplementedError

    def scgf(self, s: object, weights: GivenWeights) -> Values:
        return deviations.scgf(self, s, weights)

    def rate_function(self, current: object, weights: GivenWeights) -> Values:
        return deviations.rate_function(self, current, weights)

    def relaxation_rates(self, count: int | None) -> Values:
        return relaxation.rates(self, count)

    def flow(self, operator: object, label: Hashable) -> Value:
        return flows.flow(self, operator, label)
