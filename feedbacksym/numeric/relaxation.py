"""The rates at which a state relaxes."""

from __future__ import annotations

from .arithmetic import Values
from .solutions import StateSolution


def rates(solution: StateSolution, count: int | None) -> Values:
    raise NotImplementedError


def filtered_rates(solution: StateSolution, count: int | None) -> Values:
    raise NotImplementedError
