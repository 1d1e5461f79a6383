"""Roots of det F(s, χ): the generating function, and the relaxation rates."""

from __future__ import annotations

from ..algebra.linear import Vector
from ..forms.closed_form import ClosedForm
from ..results.solutions import Weights
from .balance import Balance
from .solutions import StateSolution


def scgf(
    solution: StateSolution, balance: Balance, x: Vector, s: object, weights: Weights
) -> ClosedForm:
    raise NotImplementedError


def relaxation_rates(solution: StateSolution, balance: Balance, count: int | None) -> ClosedForm:
    raise NotImplementedError
