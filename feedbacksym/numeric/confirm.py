"""Whether what was taken for several steady states is that, and no very slow decay."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from ..errors import EvaluationError
from .accuracy import Attempt, Ladder
from .arithmetic import Arithmetic, Effort
from .balance import Balance

_Attempt = TypeVar("_Attempt", bound=Attempt)
_MOST_WORK = 1e7  # operations


def confirm(
    ladder: Ladder[_Attempt],
    balance_of: Callable[[_Attempt], Balance],
    build: Callable[[Arithmetic], Balance] | None = None,
) -> None:
    """``build`` gives the same problem, unsolved, in a higher precision."""

    def leak(attempt: _Attempt) -> float:
        return balance_of(attempt).leak()

    first, numbers = balance_of(ladder.first), ladder.numbers
    if first.kernel is None:
        return
    decays = ladder.is_real(leak)
    if build and not decays and first.basic_work < _MOST_WORK * (1 if first.is_sparse else 100):
        precise = Arithmetic(numbers.point, numbers.dimension, Effort(46))
        with precise.context():
            rates = first.kernel.rates(build(precise).apply, precise)
        error = 1e-13 * (1 if numbers.working else first.condition)
        decays = rates > max(error**2, 1e3 * numbers.roundoff)
    if decays:
        raise EvaluationError(
            "the model has several steady states beside a process that is too slow to be told from "
            "them in floats. Leave that process out, reduce the dimension, or use a closed form."
        )
