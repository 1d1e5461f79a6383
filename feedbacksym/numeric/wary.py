"""A Ladder for eigenvalues, whose errors need not shrink as fast as the rounding does."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .accuracy import Attempt, Ladder, Sizes, _Trial
from .linear import Array, Scalar, magnitudes

_Attempt = TypeVar("_Attempt", bound=Attempt)


class WaryLadder(Ladder[_Attempt]):
    """Where k eigenvalues meet, only a k-th of the digits are right. So a rough answer cannot vouch
    for a precise one, and each has its own witness. The attempts are shared with ``ladder``."""

    def __init__(self, ladder: Ladder[_Attempt]) -> None:
        vars(self).update(vars(ladder))

    def _climb(
        self,
        ask: Callable[[_Attempt], Array | Scalar],
        sizes: Sizes,
        natural: float,
        tolerance: float,
        extra_work: float,
        peak: float,
        terms: float,
    ) -> _Trial | None:
        """Two precise solves may leave the very same rounding where there should be 0. So the
        witness adds that of the ``natural`` size."""

        def roughened(attempt: _Attempt) -> Array | Scalar:
            value, numbers = ask(attempt), attempt.numbers
            if not (numbers.working and numbers.effort.witness and natural < math.inf):
                return value
            noise = numbers.scalar(10) ** (1 - numbers.working) * natural
            return value + (magnitudes(np.asarray(value)) > 0).astype(int) * noise

        return super()._climb(roughened, sizes, natural, tolerance, extra_work, peak, terms)

    def _precise(
        self,
        ask: Callable[[_Attempt], Array | Scalar],
        working: int,
        sizes: Sizes,
        before: _Trial | None,
    ) -> _Trial:
        return super()._precise(ask, working, sizes, None)
