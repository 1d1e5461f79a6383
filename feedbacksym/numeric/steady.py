"""Numeric steady states."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ..errors import EvaluationError, FloatsOnlyError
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
from .arithmetic import Arithmetic, checked_point
from .balance import HIGHEST_GUARD, IllConditioned
from .chains import ChargeChain, HomodyneChain, LimitChain, StepChain
from .filtered import refined
from .jump_states import JumpSteadyState
from .renewal import LARGEST_DENSE, Renewal
from .states import ChargeSteadyState, MemorySteadyState, SteadyState

MOST_DIGITS = 1000


def with_enough_digits(
    model: Model, values: Any, digits: int | None, solve: Callable[[Arithmetic], Any]
) -> Any:
    """Solve in floats, or with guard digits, and again with more while it is ill-conditioned."""
    point = checked_point(model, values)
    wanted = 16 if digits is None else as_count(digits, "digits", 1, MOST_DIGITS)
    for guard in (0, 30, HIGHEST_GUARD)[digits is not None :]:
        numbers = Arithmetic(point, model.dimension, wanted + guard if guard else None, digits)
        try:
            with numbers.context():
                return solve(numbers)
        except IllConditioned:
            continue
        except FloatsOnlyError:
            if digits is not None:
                raise
    raise EvaluationError(
        "the problem is singular, or too ill-conditioned for floats: the steady state may not be "
        "unique. Check that some process connects all the levels."
    )


def _solve(model: Model, numbers: Arithmetic) -> Any:
    if isinstance(model, JumpFeedback):
        if numbers.digits and model.dimension > LARGEST_DENSE:
            raise FloatsOnlyError(
                f"digits: past {LARGEST_DENSE} levels only floats are offered; leave digits out."
            )
        return JumpSteadyState(Renewal(model, numbers))
    if isinstance(model, HomodyneFeedback):
        return SteadyState(HomodyneChain(model, numbers))
    if isinstance(model, DiscreteFeedback):
        return MemorySteadyState((StepChain if model.step is None else LimitChain)(model, numbers))
    assert isinstance(model, ChargeFeedback)
    chain = ChargeChain(model, numbers, closed=True)
    if any(numbers.magnitudes(chain.exits[side]).any() for side in model._sides("absorbing")):
        raise model._no_steady_state()
    return ChargeSteadyState(chain)


def steady_state(
    model: Model, values: Mapping[Any, Any] | None = None, *, digits: int | None = None
) -> Any:
    """The steady state in numbers, from a direct solve of the eigenvector problem Λ∞ ϱ = ϱ.

    The result has the methods of the symbolic one. It answers in floats, or with ``digits`` in
    mpmath numbers. A problem too ill-conditioned for floats is redone in higher precision.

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
        return refined(model, checked_point(model, values), lambda mesh: [mesh.solution])[0]
    return with_enough_digits(model, values, digits, lambda numbers: _solve(model, numbers))
