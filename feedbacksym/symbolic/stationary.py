"""The steady state of a graph or a chain of steps in closed form, with its statistics."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property, partial
from typing import NoReturn

import sympy as sp

from ..algebra.linear import Vector
from ..boundary import public_symbolic
from ..budget import step
from ..errors import InputError
from ..forms.closed_form import ClosedForm
from ..problems import Problem
from ..results.solutions import Labels, Weights
from . import eigenvalues, flows
from .balance import Balance
from .correlations import GraphCorrelations, StepCorrelations
from .fourier import as_frequency
from .graph import GraphBalance
from .solutions import Exact, Steps, ValuedSolution, exited, numeric_only
from .steps import StepBalance
from .stepwise import Stepwise


@public_symbolic
class SteadySolution(ValuedSolution):
    def __init__(self, problem: Problem, balance: Balance, x: Vector) -> None:
        super().__init__(problem, balance.space, balance.occupation(x), True)
        self.balance, self.x, self.labels = balance, x, balance.labels
        self.values = self.possible = balance.blocks(x)
        if isinstance(balance, GraphBalance):
            self.outside = exited(balance, x)

    def cumulant(self, weights: Weights, order: int) -> Exact:
        with step(f"deriving cumulant {order} of the charge"):
            steps: Steps = partial(Stepwise.cumulant, weights=weights, order=order)
            current = self.space.ratio(self.balance.flux(weights, self.x), self.scale)
            if order == 1:
                return Exact(self, current, steps)
            return Exact(self, self.balance.cumulant(weights, order), steps, current)

    def covariance(self, first: Weights, second: Weights) -> ClosedForm:
        plus, minus = (
            {k: first.get(k, 0) + sign * second.get(k, sp.S.Zero) for k in {**first, **second}}
            for sign in (1, -1)
        )

        def steps(solver: Stepwise) -> sp.Expr:
            return (solver.cumulant(plus, 2) - solver.cumulant(minus, 2)) / 4

        with step("deriving the covariance of two charges"):
            gap = self.balance.cumulant(plus, 2) - self.balance.cumulant(minus, 2)
            return self.retold(gap / 4, steps)

    @cached_property
    def _two_times(self) -> GraphCorrelations | StepCorrelations:
        if isinstance(self.balance, StepBalance):
            return StepCorrelations(self.balance, self.x, self.scale)
        assert isinstance(self.balance, GraphBalance)
        return GraphCorrelations(self.balance, self.x, self.scale)

    @property
    def _continuous(self) -> GraphCorrelations:
        if isinstance(self._two_times, StepCorrelations):
            raise InputError(
                "a model in discrete steps has no spectrum in continuous time; use .noise or "
                ".correlation."
            )
        return self._two_times

    def correlation(self, a: object, b: object, t: object) -> ClosedForm:
        with step("deriving a correlation"):
            pair = self.space.observable(a, "a"), self.space.observable(b, "b")
            return self._two_times.correlation(*pair, t)

    def g2(self, t: object, sources: Labels, targets: Labels) -> ClosedForm:
        with step("deriving g2"):
            first, second = (dict.fromkeys(labels, sp.S.One) for labels in (sources, targets))
            return self._two_times.g2(t, first, second)

    def emission_spectrum(self, operator: object, omega: object) -> ClosedForm:
        with step("deriving the emission spectrum"):
            matrix = self.space.observable(operator)
            return self._continuous.emission_spectrum(matrix, as_frequency(self.space, omega))

    def spectrum(self, omega: object, weights: Weights) -> ClosedForm:
        with step("deriving the current's spectrum"):
            solver, frequency = self._continuous, as_frequency(self.space, omega)
            if frequency == 0:
                return self.cumulant(weights, 2).value()
            return solver.spectrum(frequency, weights)

    def scgf(self, s: object, weights: Weights) -> ClosedForm:
        return eigenvalues.scgf(self, self.balance, self.x, s, weights)

    def rate_function(self, current: object, weights: Weights) -> NoReturn:
        numeric_only("the rate function")

    def relaxation_rates(self, count: int | None) -> ClosedForm:
        return eigenvalues.relaxation_rates(self, self.balance, count)

    def flow(self, operator: object, label: Hashable) -> ClosedForm:
        return flows.flow(self, self.balance, self.x, operator, label)
