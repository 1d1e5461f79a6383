"""Result 1: any instrument, driven by any causal memory."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property
from itertools import islice
from typing import Any

import sympy as sp

from ..boundary import public
from ..errors import InputError, LimitError, SteadyStateError, unknown
from ..operators import as_count
from . import checks
from .charge import MOST_MEMORY_VALUES
from .instruments import Instrument, fingerprint
from .memories import Memory
from .record import FrozenMap, Model, expressions

_STEPS_AHEAD = 4
_VALUES_AHEAD = 8


@public
class DiscreteFeedback(Model):
    """ϱ_{n+1}(y) = Σ_{x, y'} δ[y, f(x, y')] M_x(y') ϱ_n(y') (Result 1).

    ``instrument(y)`` returns ``{outcome: [Kraus operators]}``. ``update(x, y)`` gives the next
    memory value; with a third argument it also gets the step number n = 1, 2, ... ``memory`` lists
    the values. Without it they are found by reachability from ``start``, up to ``limit`` of them.

    Naming a symbol as ``step`` makes the model stand for its limit δt → 0; the instrument then
    needs to preserve the trace only to first order.

    >>> qubit = fs.Levels(0, 1)
    >>> def instrument(y):  # flip the qubit if it was last seen in level 1, then measure
    ...     flip = qubit.pauli("x") if y == 1 else qubit.identity
    ...     turn = qubit.rotation(sp.pi / 3, 0)
    ...     return {x: [qubit.projector(x) * turn * flip] for x in (0, 1)}
    >>> model = fs.DiscreteFeedback(instrument, lambda x, y: x, memory=[0, 1])
    >>> fs.steady_state(model).probability(1)
    1/4
    """

    instrument: Any
    update: Any
    memory: tuple[Hashable, ...] | None
    start: Hashable
    step: sp.Symbol | None
    limit: int

    def __init__(
        self,
        instrument: Callable[[Any], Mapping[Any, Any]],
        update: Callable[..., Hashable],
        memory: Iterable[Hashable] | None = None,
        *,
        start: Hashable = None,
        step: sp.Symbol | None = None,
        limit: int = 20_000,
    ) -> None:
        for argument, function in (("instrument", instrument), ("update", update)):
            if not callable(function):
                usage = "lambda y: {outcome: [K]}" if argument == "instrument" else "lambda x, y: x"
                raise InputError(f"{argument} must be a function, as in {usage}.")
        values = None if memory is None else _as_values(memory)
        if start is None and isinstance(update, Memory) and (not values or update.start in values):
            start = update.start
        if start is None and values is None:
            raise InputError("pass memory (the list of its values) or start (its first value).")
        if values is not None and start is not None:
            checks.check_label(start, values, "start", "memory value")
        self._store(
            instrument=instrument,
            update=update,
            memory=values,
            start=start,
            step=None if step is None else checks.as_symbol(step, "step"),
            limit=as_count(limit, "limit", 1, MOST_MEMORY_VALUES),
        )
        self.__dict__.update(_checked={}, _counts_steps=_takes_step_number(update))
        first = self._instrument_at(values[0] if values else start)
        self.__dict__["dimension"] = first.dimension
        if values is not None:
            self._tabulate(values)
        else:
            self._look_ahead()
        self._finish(first.dimension)

    _checked: dict[Hashable, Instrument]
    _counts_steps: bool

    def _look_ahead(self) -> None:
        """Meet the instruments of the first steps, so that their symbols and faults are known."""
        values = [self.start]
        for n in range(1, _STEPS_AHEAD + 1):
            pairs = ((x, y) for y in values[:_VALUES_AHEAD] for x in self._instrument_at(y))
            values = list(dict.fromkeys(self._next(x, y, n) for x, y in pairs))

    def _tabulate(self, values: tuple[Hashable, ...]) -> None:
        """Replace the functions by tables, which can be hashed, pickled and substituted in."""
        instruments = FrozenMap((y, self._instrument_at(y)) for y in values)
        tables: dict[str, Any] = {"instrument": instruments}
        if not self._counts_steps:
            pairs = ((x, y) for y in values for x in instruments[y])
            tables["update"] = FrozenMap((pair, self._next(*pair, 1)) for pair in pairs)
        self._store(**{**self._arguments, **tables})
        self._checked.clear()

    def _instrument_at(self, value: Hashable) -> Instrument:
        raw = self.instrument(value)
        if isinstance(self.instrument, FrozenMap) and "_entries" in self.__dict__:
            return raw
        key = fingerprint(raw)
        if key not in self._checked:
            argument = f"instrument({value!r})"
            found = raw if isinstance(raw, Instrument) else Instrument(raw, argument=argument)
            if found.dimension != self.__dict__.get("dimension", found.dimension):
                raise InputError(
                    f"{argument} has dimension {found.dimension}, but the others have "
                    f"{self.dimension}; use one Hilbert space for every memory value."
                )
            found._check_complete(argument, self.step)
            self._checked[key] = found
        return self._checked[key]

    def _next(self, outcome: Hashable, value: Hashable, n: int) -> Hashable:
        result = self.update(outcome, value, *[n] * self._counts_steps)
        if not isinstance(result, Hashable):
            raise InputError(f"update returned {result!r:.60}, which is not hashable; use tuples.")
        if self.memory is not None and result not in self._positions:
            raise InputError(
                f"update({outcome!r}, {value!r}) returned {result!r}, which leaves the memory set. "
                "Add it to memory, clip the update, or leave memory out and pass start."
            )
        return result

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {value: position for position, value in enumerate(self.memory or ())}

    @cached_property
    def _entries(self) -> set[sp.Expr]:
        known = self.instrument.values() if self.memory else self._checked.values()
        return set(expressions(tuple(known)))

    def _variables(self) -> set[sp.Symbol]:
        return set() if self.step is None else {self.step}

    def _bounds(self) -> Iterable[sp.Basic]:
        known = self.instrument.values() if self.memory else self._checked.values()
        return [duration >= 0 for duration in {instrument.duration for instrument in known}]

    def _check_count(self, count: int) -> None:
        if self.memory is None and count > self.limit:
            raise LimitError(
                f"the memory reaches more than limit={self.limit} values. Clip the update so that "
                "it is finite, take fewer steps, or raise limit."
            )

    def _first(self, memory: Hashable) -> Hashable:
        """The memory value that a run starts from."""
        value = self.start if memory is None else memory
        if self.memory is not None and len(self.memory) == 1 and value is None:
            return self.memory[0]
        if self.memory is not None and value not in self._positions:
            raise unknown("memory (the value to start from)", value, self.memory, "memory value")
        return value

    @cached_property
    def _closed(self) -> DiscreteFeedback:
        """The same model with all its memory values listed."""
        if self.memory is not None:
            return self
        self._require_stationary()
        values, seen = [self.start], {self.start}
        for value in values:
            for outcome in self._instrument_at(value):
                if (following := self._next(outcome, value, 1)) not in seen:
                    seen.add(following)
                    values.append(following)
            self._check_count(len(values))
        return DiscreteFeedback(**{**self._arguments, "memory": values})

    def _require_stationary(self) -> None:
        if self._counts_steps:
            raise SteadyStateError(
                "update depends on the step number, so there is no fixed Λ and no steady state to "
                "solve for. Call evolve for the state after n steps."
            )

    def subs(self, values: Mapping[Any, Any]) -> DiscreteFeedback:
        return Model.subs(self._closed, values)


def _as_values(memory: Any) -> tuple[Hashable, ...]:
    try:
        values = tuple(islice(memory, MOST_MEMORY_VALUES + 1))
        distinct = len(set(values)) == len(values)
    except TypeError:
        raise InputError("memory must list hashable values, as in [0, 1] or range(10).") from None
    if len(values) > MOST_MEMORY_VALUES:
        raise LimitError(f"memory has more than {MOST_MEMORY_VALUES} values; coarsen it.")
    if not values or not distinct:
        raise InputError("memory must list at least one value, and each value once.")
    return values


def _takes_step_number(update: Callable[..., Hashable]) -> bool:
    if isinstance(update, Memory):
        return update.counts_steps
    try:
        parameters = inspect.signature(update).parameters.values()
    except ValueError:
        return False
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    required = sum(p.default is p.empty for p in positional)
    open_ended = any(p.kind is p.VAR_POSITIONAL for p in parameters)
    if required > 3 or (len(positional) < 2 and not open_ended):
        raise InputError("update must take (x, y), or (x, y, n) if it depends on the step number.")
    return required == 3
