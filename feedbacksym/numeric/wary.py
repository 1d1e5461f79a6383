"""A Ladder for eigenvalues, whose errors need not shrink as fast as the rounding does."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from .accuracy import Attempt, Ladder, Sizes, _Trial
from .linear import Array, Scalar

_Attempt = TypeVar("_Attempt", bound=Attempt)


class WaryLadder(Ladder[_Attempt]):
    """Where k eigenvalues meet, only a k-th of the digits are right. So a rough answer cannot vouch
    for a precise one, and each has its own witness. The attempts are shared with ``ladder``."""

    def __init__(self, ladder: Ladder[_Attempt]) -> None:
        vars(self).update(vars(ladder))

    def _precise(
        self,
        ask: Callable[[_Attempt], Array | Scalar],
        working: int,
        sizes: Sizes,
        before: _Trial | None,
    ) -> _Trial:
        return super()._precise(ask, working, sizes, None)
