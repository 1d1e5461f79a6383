"""What each channel carries."""

from __future__ import annotations

from collections.abc import Hashable

from ..algebra.linear import Vector
from ..forms.closed_form import ClosedForm
from .balance import Balance
from .solutions import Derived, StateSolution


def flow(
    solution: StateSolution, balance: Balance, x: Vector, operator: object, label: Hashable
) -> ClosedForm:
    raise NotImplementedError


def filtered_flow(solution: Derived, operator: object, label: Hashable) -> ClosedForm:
    raise NotImplementedError
