"""Result 1: any instrument, driven by any causal memory."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Iterable
from functools import cache, cached_property, partial
from itertools import islice

import sympy as sp

from ..boundary import public
from ..errors import InputError, LimitError
from ..operators import as_count, as_operator
from ..problems import FloatMatrix, Graph, Node, Steps
from . import checks
from .charge import MOST_MEMORY_VALUES
from .continuum import limit_of, no_generator
from .description import (
    MOST_OPERATORS,
    MOST_VALUES,
    Description,
    Letter,
    Quoted,
    Sentence,
    Shown,
    enumeration,
    listed,
    more,
)
from .instruments import Instrument, fingerprint
from .memories import Memory
from .model import Model, as_model
from .record import FrozenMap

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

    instrument: Callable[..., object]
    update: Callable[..., Hashable]
    memory: tuple[Hashable, ...] | None
    start: Hashable
    step: sp.Symbol | None
    limit: int

    def __init__(
        self,
        instrument: Callable[..., checks.Labelled[object]],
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
        _ = self._counts_steps
        if values is not None:
            self._tabulate(values)
        self._finish()

    @cached_property
    def _counts_steps(self) -> bool:
        return _takes_step_number(self.update)

    @cached_property
    def _checked(self) -> dict[Hashable, Instrument]:
        return {}

    @cached_property
    def _listed(self) -> frozenset[Hashable]:
        return frozenset(self.memory or ())

    @cached_property
    def _content(self) -> tuple[Instrument, ...]:
        """Without a list of memory values, the instruments of the first steps."""
        if self.memory is not None:
            return tuple(map(self._instrument_at, self.memory))
        values = [self.start]
        for n in range(1, _STEPS_AHEAD + 1):
            pairs = ((x, y) for y in values[:_VALUES_AHEAD] for x in self._instrument_at(y))
            values = list(dict.fromkeys(self._next(x, y, n) for x, y in pairs))
        return tuple(self._checked.values())

    @cached_property
    def dimension(self) -> int:
        """The number of levels."""
        return self._content[0].dimension

    def _tabulate(self, values: tuple[Hashable, ...]) -> None:
        """Replace the functions by tables, which can be hashed, pickled and substituted in."""
        instruments = FrozenMap((y, self._validated(y)) for y in values)
        tables: dict[str, object] = {"instrument": instruments}
        if not self._counts_steps:
            pairs = ((x, y) for y in values for x in instruments[y])
            tables["update"] = FrozenMap((pair, self._next(*pair, 1)) for pair in pairs)
        self._store(**{**self._arguments, **tables})
        self._checked.clear()

    def _instrument_at(self, value: Hashable) -> Instrument:
        if self.memory is None:
            return self._validated(value)
        assert isinstance(found := self.instrument(value), Instrument)
        return found

    def _validated(self, value: Hashable) -> Instrument:
        raw = self.instrument(value)
        key = fingerprint(raw)
        if key not in self._checked:
            argument = f"instrument({value!r})"
            found = raw if isinstance(raw, Instrument) else Instrument(raw, argument=argument)
            if found.dimension != (known := next(iter(self._checked.values()), found).dimension):
                raise InputError(
                    f"{argument} has dimension {found.dimension}, but the others have {known}; "
                    "use one Hilbert space for every memory value."
                )
            found._check_complete(argument, self.step)
            self._checked[key] = found
        return self._checked[key]

    def _next(self, outcome: Hashable, value: Hashable, n: int) -> Hashable:
        result = self.update(outcome, value, *[n] * self._counts_steps)
        if not isinstance(result, Hashable):
            raise InputError(f"update returned {result!r:.60}, which is not hashable; use tuples.")
        if self.memory is not None and result not in self._listed:
            raise InputError(
                f"update({outcome!r}, {value!r}) returned {result!r}, which leaves the memory set. "
                "Add it to memory, clip the update, or leave memory out and pass start."
            )
        return result

    @property
    def _has_floats(self) -> bool:
        groups = (group for instrument in self._content for group in instrument.values())
        return any(isinstance(operator, FloatMatrix) for group in groups for operator in group)

    def _variables(self) -> set[sp.Symbol]:
        return set() if self.step is None else {self.step}

    def _bounds(self) -> Iterable[sp.Basic]:
        return [duration >= 0 for duration in {instrument.duration for instrument in self._content}]

    @cached_property
    def _steps(self) -> Steps:
        alone = self.memory is not None and len(self.memory) == 1
        return Steps(
            **self._common,
            instrument=self._instrument_at,
            update=self._next,
            memory=self.memory,
            first=self.memory[0] if self.memory and alone else self.start,
            counts_steps=self._counts_steps,
            limit=self.limit,
        )

    @cached_property
    def _problem(self) -> Steps | Graph:
        return self._steps if self.step is None else self._closed._limit()

    def _limit(self) -> Graph:
        """One endless stage for each memory value."""
        steps, nodes = self._steps, []
        steps.require_stationary()
        expand = cache(partial(limit_of, step=self.step))
        labels: dict[Hashable, None] = {}
        uncounted: set[Hashable] = set()
        for value in steps.positions:
            instrument = self._instrument_at(value)
            setting = expand(instrument, instrument.names)
            quiet = {outcome for outcome, _ in setting.quiet}
            if any(self._next(outcome, value, 1) != value for outcome in quiet):
                raise no_generator(self.step)
            on = {x: steps.positions[self._next(x, value, 1)] for x, _, _ in setting.channels}
            nodes.append(Node(value, setting, sp.oo, on))
            labels |= dict.fromkeys(on)
            uncounted |= quiet
        return Graph(
            **self._common,
            nodes=tuple(nodes),
            labels=tuple(label for label in labels if label not in uncounted),
            memories={value: (position,) for value, position in steps.positions.items()},
            remembers="value",
            first=steps.positions.get(steps.first),
            origins=range(len(nodes)),
        )

    @cached_property
    def _closed(self) -> DiscreteFeedback:
        if self.memory is not None:
            return self
        self._steps.require_stationary()
        values, seen = [self.start], {self.start}
        for value in values:
            for outcome in self._instrument_at(value):
                if (following := self._next(outcome, value, 1)) not in seen:
                    seen.add(following)
                    values.append(following)
            self._steps.check_count(len(values))
        return self._rebuilt({**self._arguments, "memory": values})

    def _describe(self) -> Description:
        yield ["At each step the memory chooses a measurement, whose outcome updates the memory."]
        if self.step is not None:
            yield ["A step takes the time ", self.step, ", which is sent to 0."]
        values, seen = (
            list((self.memory or [self.start])[: MOST_VALUES + 1]),
            dict[Instrument, int](),
        )
        for value in islice(values, MOST_VALUES):
            instrument = self._instrument_at(value)
            yield []
            yield [
                "The memory ",
                Quoted(value),
                f" chooses instrument {seen.get(instrument, len(seen) + 1)}.",
            ]
            if instrument not in seen:
                yield from _describe_instrument(
                    instrument, seen.setdefault(instrument, len(seen) + 1)
                )
            if not self._counts_steps:
                updates = {x: self._next(x, value, 1) for x in islice(instrument, MOST_OPERATORS)}
                moves: list[Sentence] = [
                    [Quoted(y), " on the outcome ", Quoted(x)] for x, y in updates.items()
                ]
                yield ["The memory then becomes ", *enumeration(moves, len(instrument)), "."]
                values += [y for y in dict.fromkeys(updates.values()) if y not in values]
        if self._counts_steps:
            yield ["The update of the memory depends on the number of the step."]
        if len(values) > MOST_VALUES or (self._counts_steps and self.memory is None):
            yield ["The other memory values are left out."]

    def subs(self, values: checks.Given) -> DiscreteFeedback:
        return Model.subs(self._closed, values)


def _describe_instrument(instrument: Instrument, number: int) -> Description:
    if instrument.hamiltonian is not None:
        yield [
            "It begins with Lindblad evolution for the time ",
            instrument.duration,
            ", under the Hamiltonian",
        ]
        yield Shown(Letter("H", (0,), number), instrument.hamiltonian)
        yield from listed("D", instrument.unmonitored, "and the jump operators", number)
    yield ["Its Kraus operators, by outcome, are"]
    operators = [
        ((outcome, index) if len(group) > 1 else (outcome,), operator)
        for outcome, group in instrument.items()
        for index, operator in enumerate(group, 1)
    ]
    for subscripts, operator in operators[:MOST_OPERATORS]:
        yield Shown(Letter("K", subscripts, number), as_operator(operator, "instrument"))
    yield from more(len(operators) - MOST_OPERATORS, "operators")


def lower_steps(model: object) -> Steps | None:
    """The steps of a discrete model at a finite δt, with all memory values listed."""
    return model._closed._steps if isinstance(model, DiscreteFeedback) else None


def without_idle_memory(given: object) -> Model:
    """For a memory that has no limit δt → 0 and that the instrument ignores, the model without it.
    Any other model is returned as it is."""
    model = as_model(given)
    if not isinstance(model, DiscreteFeedback) or model.step is None:
        return model
    try:
        _ = model._problem
    except InputError:
        if len(instruments := set(model._closed._content)) > 1:
            raise
        (only,) = instruments
        return DiscreteFeedback(lambda y: only, lambda x, y: 0, [0], step=model.step)
    return model


def _as_values(memory: Iterable[Hashable]) -> tuple[Hashable, ...]:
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
