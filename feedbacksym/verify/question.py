"""A quantity of a model, with all that its formulas say about units, steps and resonances."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from ..algebra.switches import gaps
from ..forms.crossings import crossings
from ..forms.sampling import Point, scales
from ..models import Model, checks
from ..models.model import lower
from ..models.record import expressions
from ..operators import as_scalar
from ..problems import Diffusion, Graph
from ..symbolic.solutions import check_not_frozen
from .anatomy import Anatomy, is_rounded
from .observed import Arguments
from .quantity import Quantity

# For members of a solution, the power of its scalar argument that is a rate.
_ARGUMENT_POWERS = dict.fromkeys(("spectrum", "emission_spectrum", "rate_function"), 1)
_ARGUMENT_POWERS |= dict.fromkeys(("g2", "waiting_time", "correlation"), -1)
_TIMED_WITH_A_CLOCK = ("conditional", "resolved", "probability")
_MOST_MARKS = 6


def _tilts(arguments: Arguments) -> list[sp.Expr]:
    """e^{s·weight} for each weight, from which the natural size of s follows."""
    weights = [w for x in arguments if isinstance(x, Mapping) for w in x.values()] or [1]
    fields = (x for x in arguments if isinstance(x, sp.Expr) and x.free_symbols)
    return [sp.exp(s * as_scalar(w, "weights")) for s in fields for w in weights if w != 0]


class Question:
    def __init__(self, model: Model, quantity: Quantity) -> None:
        self.model, self.anatomy = model, Anatomy(model)
        self.problem = lower(model)
        if quantity._start and quantity._start.time is not None:
            check_not_frozen(model, quantity._start.time, "time")
        self.base, self.start = quantity._base, quantity._start
        self.operations = quantity._resolved(model)
        self.asked: set[str] = set()  # the members of a solution that a function was seen to use
        self.is_unordered = False  # whether its entries are a set, as relaxation rates are
        self.entries: list[sp.Expr] = list(expressions(self.base))
        self.times: list[sp.Expr] = []
        self._frequencies: list[sp.Expr] = []
        self._state: sp.ImmutableMatrix = sp.ImmutableMatrix()
        if self.start and self.start.rho0 is not None:
            self._state = checks.as_state(self.start.rho0, model.dimension)
            self.entries += self._state.values()
            self.times += [self.start.time] * (self.start.time is not None)

    def listen(
        self, solution: object, name: str, arguments: Arguments, answer: Callable[[], object]
    ) -> object:
        """Note the formulas that a function passes to the solution."""
        self.asked.add(name)
        timed = (
            name in _TIMED_WITH_A_CLOCK
            and isinstance(self.problem, Graph)
            and self.problem.has_clock
        )
        power = -1 if timed else _ARGUMENT_POWERS.get(name)
        for argument in arguments:
            found = list(expressions(tuple(argument) if isinstance(argument, list) else argument))
            self.entries += found
            is_operator = np.ndim(np.array(argument, object)) == 2
            if power and not is_operator and not isinstance(argument, (Mapping, str)):
                typed = [sp.Rational(argument)] if isinstance(argument, float) else found
                (self.times if power < 0 else self._frequencies).extend(typed)
        if name == "scgf" and arguments:
            self.entries += _tilts(arguments)
        return answer()

    @property
    def symbols(self) -> set[sp.Symbol]:
        """Those that a direct solve needs. The time of a run may share a stage's clock's name."""
        found = {symbol for entry in self.entries for symbol in entry.free_symbols}
        timing = {symbol for time in self.times for symbol in time.free_symbols}
        return {*self.model.symbols, *(found - self.problem.variables), *timing}

    @property
    def requirements(self) -> list[sp.Basic]:
        """The conditions under which the model, its start state and the times make sense."""
        early = (t >= 0 for t in self.times if t.free_symbols and not t.is_nonnegative)
        return list(dict.fromkeys([*self._given, *early]))

    @cached_property
    def _given(self) -> list[sp.Basic]:
        found = list(self.model.conditions)
        if self.start and (state := self._state).rows:
            found += sorted(checks.radicand_conditions(state.values()), key=sp.default_sort_key)
            found += [x >= 0 for x in state.diagonal() if x.free_symbols and not x.has(sp.I)]
        return [condition for condition in found if condition is not sp.true]

    @property
    def has_grid(self) -> bool:
        """Whether it is solved on a grid, whose cost grows with the spread of the time scales."""
        problem, in_time = self.problem, bool(self.start and self.start.time is not None)
        if isinstance(problem, Graph) and problem.is_timed:
            return (
                problem.is_shaped
                or in_time
                or "correlation" in self.asked
                or bool(
                    self.asked & {"g2", "waiting_time"}
                    and any(node.is_timed and node.ignored for node in problem.nodes)
                )
            )
        return isinstance(problem, Diffusion)

    @property
    def is_integrated(self) -> bool:
        return self.has_grid or bool(self.start and self.start.time is not None)

    @property
    def rounded(self) -> bool:
        return self.anatomy.rounded or is_rounded(self.entries)

    @property
    def rates(self) -> list[sp.Expr]:
        # A number of steps is no time.
        times = (x for x in self.times if x != 0 and not (x.is_integer and not x.is_number))
        return [*self.anatomy.rates, *self._frequencies, *(1 / time for time in times)]

    def scales(
        self,
        fixed: Mapping[sp.Symbol, sp.Expr],
        formulas: Sequence[sp.Basic] = (),
        alike: Sequence[Sequence[sp.Expr]] = (),
    ) -> dict[sp.Symbol, float]:
        """Each symbol's natural size, given the values of some."""
        groups = [self.rates, self.anatomy.signal_sizes, *alike]
        groups += [[x.symbol, x.form._tree] for x in self.operations if x.kind == "subs"]
        known = [*self.anatomy.telling, *self.entries, *self.requirements, *formulas]
        return scales(known, groups, fixed)

    def unit(self, symbol: sp.Symbol, point: Point) -> sp.Rational:
        others = {other: value for other, value in point.items() if other != symbol}
        return sp.Rational(repr(self.scales(others).get(symbol, 1.0)))

    def switches(self) -> Iterator[sp.Expr]:
        """The gaps of the model and the quantity, before any operation."""
        own = gaps(sp.Tuple(*self.entries, *self.times))
        yield from self.anatomy.fixed([*self.anatomy.switches, *own], self.times)
        yield from (time - end for time in self.times for end in self.anatomy.changeovers)

    def marks(self, symbol: sp.Symbol, point: Point) -> list[float]:
        """The values of one symbol at which the model steps, passes a resonance, or ends."""
        at = {**point, symbol: self.unit(symbol, point)}
        borders = gaps(sp.Tuple(*self.requirements))
        found = (
            mark
            for gap in dict.fromkeys([*self.switches(), *self.anatomy.detunings, *borders])
            if symbol in gap.free_symbols and gap.free_symbols <= at.keys()
            for mark in crossings(gap, symbol, at)
        )
        return [mark for mark in dict.fromkeys(found) if mark][:_MOST_MARKS]
