"""Large deviations of the detected charge."""

from __future__ import annotations

from ..results.solutions import Weights
from .arithmetic import Values
from .solutions import StateSolution


def scgf(solution: StateSolution, s: object, weights: Weights) -> Values:
    raise NotImplementedError


def rate_function(solution: StateSolution, current: object, weights: Weights) -> Values:
    raise NotImplementedError
