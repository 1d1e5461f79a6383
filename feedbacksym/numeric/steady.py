"""Numeric steady states."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from ..boundary import public
from ..errors import FloatsOnlyError
from ..models import (
    ChargeFeedback,
    DiscreteFeedback,
    FilteredFeedback,
    HomodyneFeedback,
    JumpFeedback,
    Model,
)
from ..models.record import as_model
from ..operators import as_count
from .accuracy import Ladder, Solution
from .arithmetic import Arithmetic
from .balance import Balance
from .chains import ChargeChain, HomodyneChain, LimitChain, StepChain
from .filtered import filtered_steady_state
from .jump_states import JumpSteadyState
from .linear import largest
from .point import Given, checked_point
from .renewal import LARGEST_DENSE, Renewal
from .states import ChargeSteadyState, MemorySteadyState, SteadyState

MOST_DIGITS = 1000
_Solution = TypeVar("_Solution", bound=Solution)


def ladder_of(
    model: Model,
    values: Given,
    digits: int | None,
    solve: Callable[[Arithmetic, _Solution | None], _Solution],
) -> Ladder[_Solution]:
    point = checked_point(model, values)
    digits = None if digits is None else as_count(digits, "digits", 1, MOST_DIGITS)
    return Ladder(solve, point, model.dimension, digits)


def _balance(model: Model, numbers: Arithmetic) -> Balance:
    if isinstance(model, JumpFeedback):
        if numbers.digits and model.dimension > LARGEST_DENSE:
            raise FloatsOnlyError(
                f"digits: past {LARGEST_DENSE} levels only floats are offered; leave digits out."
            )
        return Renewal(model, numbers)
    if isinstance(model, HomodyneFeedback):
        return HomodyneChain(model, numbers)
    if isinstance(model, DiscreteFeedback):
        return (StepChain if model.step is None else LimitChain)(model, numbers)
    assert isinstance(model, ChargeFeedback)
    chain = ChargeChain(model, numbers, closed=True)
    if any(largest(chain.exits[side]) for side in model._sides("absorbing")):
        raise model._no_steady_state()
    return chain


def _solve(model: Model, numbers: Arithmetic, guide: Balance | None) -> Balance:
    return _balance(model, numbers).solved(guide)


@public
def steady_state(model: Model, values: Given = None, *, digits: int | None = None) -> Any:
    """The steady state in numbers, from a direct solve of the eigenvector problem Λ∞ ϱ = ϱ.

    The result has the methods of the symbolic one. It answers in floats, or with ``digits`` in
    mpmath numbers. Each answer is right relative to its own size: where floats cannot give that,
    the problem is redone in higher precision.

    >>> example = fs.gallery.inversion()
    >>> state = fs.numeric.steady_state(example.model, example.values)
    >>> round(state.expect(example.levels.projector("e")), 10)
    0.5174466661
    """
    model = as_model(model)
    if isinstance(model, DiscreteFeedback):
        model._require_stationary()
        model = model._closed
    if isinstance(model, FilteredFeedback):
        if digits is not None:
            raise FloatsOnlyError(
                "digits: the Fokker-Planck equation is solved in floats only; leave digits out."
            )
        return filtered_steady_state(model, checked_point(model, values))
    ladder: Ladder[Any] = ladder_of(model, values, digits, partial(_solve, model))
    if isinstance(model, JumpFeedback):
        return JumpSteadyState(ladder)
    if isinstance(model, ChargeFeedback):
        return ChargeSteadyState(ladder)
    return (SteadyState if isinstance(model, HomodyneFeedback) else MemorySteadyState)(ladder)
