"""First passage of a charge, in numbers."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import sympy as sp

from ..boundary import public
from ..errors import EvaluationError
from ..models import ChargeFeedback, Model, checks
from ..models.charge import as_passage_model
from ..operators import as_count
from . import linear
from .accuracy import Ladder
from .arithmetic import Arithmetic, Value
from .chains import ChargeChain
from .linear import IllConditioned, Scalar, largest
from .point import Given
from .states import HIGHEST_ORDER, quotient
from .steady import ladder_of

_WORST_FLOAT_CONDITION = 1e11


class Escape:
    """At one effort: the time spent in each state of the window, and its higher moments."""

    def __init__(
        self,
        model: ChargeFeedback,
        rho0: sp.ImmutableMatrix,
        memory: int | None,
        numbers: Arithmetic,
        _: object,
    ) -> None:
        chain = ChargeChain(model, numbers)
        start = chain.start(numbers.state(rho0), model._first(memory))
        generator = chain.explicit()
        # Only what the start reaches: a dark state elsewhere would make the generator singular.
        live = linear.reached(generator, np.flatnonzero(linear.magnitudes(start)))
        matrix = -linear.restricted(generator, live)
        self.numbers, self.precise_work, self._spent = numbers, chain.precise_work, [start[live]]
        self._exits = {side: rates[live] for side, rates in chain.exits.items()}
        try:
            self._solve = numbers.solver(matrix)
            plain = linear.solver(matrix, False) if numbers.effort.graded else self._solve
            self.condition = largest(plain(chain.left[live])) * chain.rate
        except ZeroDivisionError:
            self.condition = math.inf
        worst = numbers.worst_condition or _WORST_FLOAT_CONDITION
        if numbers.effort.tied or not self.condition < worst:
            if not numbers.is_last:
                raise IllConditioned(model._may_never_leave() if self.condition > 1e15 else None)
            # A dark state does no harm if no run gets there, which the total below shows.
            one, self.condition = numbers.eye(len(live)), math.inf
            self._solve = linear.past_slow_modes(matrix, one, numbers.tie * chain.rate)
            missing = abs(complex(self.weight(list(self._exits), 0) - 1))
            if missing > max(1e3 * numbers.roundoff, 1e-200):
                raise model._may_never_leave()

    def weight(self, sides: list[str], n: int) -> Scalar:
        """<T^n> times the probability of leaving through these sides."""
        while len(self._spent) < n + 2:
            self._spent.append(self._solve(self._spent[-1]) * max(len(self._spent) - 1, 1))
        return sum(self._exits[side] @ self._spent[n + 1] for side in sides)


def _weight(sides: list[str], n: int) -> Callable[[Escape], Scalar]:
    return lambda escape: escape.weight(sides, n)


@public
class FirstPassage:
    """The time at which the charge first leaves its window through an absorbing boundary."""

    def __init__(self, model: ChargeFeedback, ladder: Ladder[Escape]) -> None:
        self._model, self._ladder, self._numbers = model, ladder, ladder.numbers

    def _chance(self, sides: list[str]) -> Scalar:
        return self._ladder.settle(_weight(sides, 0), 1)

    def probability(self, side: str | None = None) -> Value:
        """The probability of being absorbed, at the "lower" or "upper" boundary or at either."""
        return self._numbers.number(self._chance(self._model._absorbing(side)))

    def moment(self, n: int, side: str | None = None) -> Value:
        """<T^n>, given that the run ends at that boundary."""
        sides, n = self._model._absorbing(side), as_count(n, "n", 0, HIGHEST_ORDER)
        chance = self._chance(sides)
        if self._ladder.vanishes(_weight(sides, 0), chance, 1):
            raise EvaluationError("side: that boundary is never reached from this start.")
        return quotient(self._numbers, self._ladder.settle(_weight(sides, n), 0), chance)

    @property
    def lost(self) -> Value:
        """The probability of leaving through a truncated edge first."""
        return self._numbers.number(self._chance(self._model._sides("truncated")))


@public
def first_passage(
    model: Model,
    values: Given,
    rho0: object,
    *,
    memory: int | None = None,
    digits: int | None = None,
) -> FirstPassage:
    """First-passage statistics in numbers: <T^n> = n! Tr[(-G)^{-n} ϱ_0] if every run is absorbed.

    >>> example = fs.gallery.third_photon()
    >>> round(fs.numeric.first_passage(example.model, example.values, [1, 0]).moment(1), 9)
    9.0
    """
    model = as_passage_model(model)
    solve = partial(Escape, model, checks.as_state(rho0, model.dimension), memory)
    return FirstPassage(model, ladder_of(model, values, digits, solve))
