"""First passage of a charge, in numbers."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sparse
import scipy.sparse.csgraph

from ..errors import EvaluationError
from ..models import (
    ChargeFeedback,
    Model,
)
from ..models.charge import as_passage_model
from ..operators import as_count
from .arithmetic import Arithmetic, precise
from .chains import ChargeChain
from .evolution import start_state
from .states import HIGHEST_ORDER
from .steady import with_enough_digits


class FirstPassage:
    """The time at which the charge first leaves its window through an absorbing boundary."""

    def __init__(self, model: ChargeFeedback, rho0: Any, memory: Any, numbers: Arithmetic) -> None:
        chain = ChargeChain(model, numbers)
        start, generator = (
            chain.start(start_state(numbers, rho0), model._first(memory)),
            chain.explicit(),
        )
        # Only what the start reaches: a dark state elsewhere would make the generator singular.
        links = sparse.csr_matrix(numbers.magnitudes(generator)).T
        reach = scipy.sparse.csgraph.dijkstra(
            links, indices=np.flatnonzero(numbers.magnitudes(start)), unweighted=True, min_only=True
        )
        live = np.flatnonzero(np.isfinite(reach))
        self._model, self._numbers, self._spent = model, numbers, [start[live]]
        self._matrix, self._exits = (
            -generator[live][:, live],
            {side: x[live] for side, x in chain.exits.items()},
        )
        try:
            leaves = abs(complex(self._weight(list(self._exits), 0)) - 1) < 1e-7
        except ZeroDivisionError:
            leaves = False
        if not leaves:
            raise model._may_never_leave()

    def _weight(self, sides: list[str], n: int) -> Any:
        while len(self._spent) < n + 2:
            self._spent.append(
                self._numbers.solve(self._matrix, self._spent[-1]) * max(len(self._spent) - 1, 1)
            )
        return sum(self._exits[side] @ self._spent[n + 1] for side in sides)

    @precise
    def probability(self, side: str | None = None) -> Any:
        """The probability of being absorbed, at the "lower" or "upper" boundary or at either."""
        return self._numbers.number(self._weight(self._model._absorbing(side), 0))

    @precise
    def moment(self, n: int, side: str | None = None) -> Any:
        """<T^n>, given that the run ends at that boundary."""
        sides = self._model._absorbing(side)
        if not complex(chance := self._weight(sides, 0)):
            raise EvaluationError("side: that boundary is never reached from this start.")
        return self._numbers.number(
            self._weight(sides, as_count(n, "n", 0, HIGHEST_ORDER)) / chance
        )

    @property
    @precise
    def lost(self) -> Any:
        """The probability of leaving through a truncated edge first."""
        return self._numbers.number(self._weight(self._model._sides("truncated"), 0))


def first_passage(
    model: Model,
    values: Mapping[Any, Any] | None,
    rho0: Any,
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
    return with_enough_digits(model, values, digits, partial(FirstPassage, model, rho0, memory))
