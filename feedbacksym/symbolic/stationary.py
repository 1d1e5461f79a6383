"""The steady state of a graph or a chain of steps in closed form, with its statistics."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import NoReturn

from ..algebra.linear import Vector
from ..boundary import public_symbolic
from ..budget import step
from ..forms.closed_form import ClosedForm
from ..problems import Problem
from ..results.solutions import Weights
from . import eigenvalues, flows
from .balance import Balance
from .graph import GraphBalance
from .solutions import Exact, Steps, ValuedSolution, exited, numeric_only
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

    def spectrum(self, omega: object, weights: Weights) -> NoReturn:
        numeric_only("the spectrum")

    def scgf(self, s: object, weights: Weights) -> ClosedForm:
        return eigenvalues.scgf(self, self.balance, self.x, s, weights)

    def rate_function(self, current: object, weights: Weights) -> NoReturn:
        numeric_only("the rate function")

    def relaxation_rates(self, count: int | None) -> ClosedForm:
        return eigenvalues.relaxation_rates(self, self.balance, count)

    def flow(self, operator: object, label: Hashable) -> ClosedForm:
        return flows.flow(self, self.balance, self.x, operator, label)
