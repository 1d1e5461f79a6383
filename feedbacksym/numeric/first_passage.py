"""First passage of a charge, in numbers."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import partial

import numpy as np

from ..boundary import public
from ..errors import may_never_leave
from ..models import Model, checks
from ..models.model import lower_passage
from ..problems import Graph, Start
from ..results import FirstPassage
from . import linear
from .accuracy import Ladder
from .arithmetic import Arithmetic, Value
from .graph import GraphBalance
from .linear import IllConditioned, Scalar, largest
from .point import as_digits, checked_point
from .solutions import Measured

_WORST_FLOAT_CONDITION = 1e11


class Escape:
    """At one effort: the time spent in each state of the window, and its higher moments."""

    def __init__(self, graph: Graph, given: Start, numbers: Arithmetic, _: object) -> None:
        chain = GraphBalance(graph, numbers, given, may_end=True)
        start, generator = chain.starts()[:, 0], chain.formed()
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
                raise IllConditioned(may_never_leave() if self.condition > 1e15 else None)
            # A dark state does no harm if no run gets there, which the total below shows.
            one, self.condition = numbers.eye(len(live), chain.is_sparse), math.inf
            self._solve = linear.past_slow_modes(matrix, one, numbers.tie * chain.rate)
            missing = abs(complex(self.weight(list(self._exits), 0) - 1))
            if missing > max(1e3 * numbers.roundoff, 1e-200):
                raise may_never_leave()

    def weight(self, sides: list[str], n: int) -> Scalar:
        """<T^n> times the probability of leaving through these sides."""
        while len(self._spent) < n + 2:
            self._spent.append(self._solve(self._spent[-1]) * max(len(self._spent) - 1, 1))
        return sum(self._exits[side] @ self._spent[n + 1] for side in sides)


class _Escapes:
    def __init__(self, graph: Graph, ladder: Ladder[Escape]) -> None:
        self.graph, self._ladder = graph, ladder

    def weight(self, sides: list[str], n: int) -> Measured[Escape]:
        return Measured(self._ladder, lambda escape: escape.weight(sides, n), float(not n))


@public
def first_passage(
    model: Model,
    values: checks.Given,
    rho0: checks.StateLike,
    *,
    memory: Hashable = None,
    digits: int | None = None,
) -> FirstPassage[Value]:
    """First-passage statistics in numbers: <T^n> = n! Tr[(-G)^{-n} ϱ_0] if every run is absorbed.

    >>> example = fs.gallery.third_photon()
    >>> round(fs.numeric.first_passage(example.model, example.values, [1, 0]).moment(1), 9)
    9.0
    """
    graph = lower_passage(model)
    start = Start(checks.as_state(rho0, graph.dimension), memory)
    point = checked_point(graph, values, start)
    ladder = Ladder(partial(Escape, graph, start), point, graph.dimension, as_digits(digits))
    return FirstPassage(_Escapes(graph, ladder))
