"""What each channel carries."""

from __future__ import annotations

from collections.abc import Hashable

from .arithmetic import Value
from .solutions import StateSolution


def flow(solution: StateSolution, operator: object, label: Hashable) -> Value:
    raise NotImplementedError


def filtered_flow(solution: StateSolution, operator: object, label: Hashable) -> Value:
    raise NotImplementedError
