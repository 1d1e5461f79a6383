"""First passage of a charge, in closed form."""

from __future__ import annotations

from typing import Any

from ..algebra.balls import Ball
from ..algebra.exponential import Flow
from ..algebra.linear import SingularError, Vector, dot
from ..boundary import public_symbolic
from ..budget import step
from ..errors import EvaluationError
from ..forms.closed_form import ClosedForm
from ..models import (
    ChargeFeedback,
    Model,
    checks,
)
from ..models.charge import as_passage_model
from ..operators import as_count
from .chains import ChargeChain
from .evolution import chain_and_start
from .regimes import where_solvable
from .rounding import rests_on_rounding
from .states import HIGHEST_ORDER, Solution


@public_symbolic
class FirstPassage(Solution):
    """The time at which the charge first leaves its window through an absorbing boundary."""

    def __init__(self, model: ChargeFeedback, chain: ChargeChain, start: Vector) -> None:
        self._model, self._chain = model, chain
        self._flow = Flow(chain.space.field, chain.term(0, 0, {}), start)

    def _spent(self, n: int) -> Vector:
        try:
            return self._flow.endless_moments(n)[n]
        except SingularError:
            raise self._model._may_never_leave() from None

    def _mean_time(self) -> Ball:
        field = self._chain.space.field
        return field.value(dot(field, self._chain.left, self._spent(0)))

    def _weight(self, sides: list[str], n: int) -> Any:
        field = self._chain.space.field
        with step("deriving first-passage moments"):
            spent = self._spent(n)
            return field.total(dot(field, self._chain.exits[side], spent) for side in sides)

    def probability(self, side: str | None = None) -> ClosedForm:
        """The probability of being absorbed, at the "lower" or "upper" boundary or at either."""
        return self._chain.space.form(self._weight(self._model._absorbing(side), 0))

    def moment(self, n: int, side: str | None = None) -> ClosedForm:
        """<T^n>, given that the run ends at that boundary."""
        sides = self._model._absorbing(side)
        if not (chance := self._weight(sides, 0)):
            raise EvaluationError("side: that boundary is never reached from this start.")
        return self._chain.space.form(
            self._weight(sides, as_count(n, "n", 0, HIGHEST_ORDER)) / chance
        )

    @property
    def lost(self) -> ClosedForm:
        """The probability of leaving through a truncated edge first."""
        return self._chain.space.form(self._weight(self._model._sides("truncated"), 0))


@public_symbolic
def first_passage(model: Model, rho0: Any, *, memory: int | None = None) -> FirstPassage:
    """First-passage statistics from the state ``rho0`` and the charge ``memory`` (default 0).

    With G the generator on the window, <T^n> = n! Tr[(-G)^{-n} ϱ_0] when every run is absorbed.

    >>> example = fs.gallery.third_photon()
    >>> fs.first_passage(example.model, example.levels.ket("g")).probability("upper")
    1
    """
    model = as_passage_model(model)
    rho0 = checks.as_state(rho0, model.dimension)

    def passage(version: ChargeFeedback) -> FirstPassage:
        chain, start = chain_and_start(version, rho0, memory)
        assert isinstance(chain, ChargeChain)
        return FirstPassage(version, chain, start)

    found = passage(model)
    found._chain.space.regimes = where_solvable(model, lambda x: passage(x)._spent(0))
    if found._chain.space.is_rounded and rests_on_rounding(
        found._mean_time(), lambda: passage(model)._mean_time()
    ):
        raise model._may_never_leave()
    return found._made_by(first_passage, model, rho0, memory=memory)
