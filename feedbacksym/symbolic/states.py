"""Symbolic solutions: what can be asked of a state."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property, partial
from operator import call
from typing import Any, Self

import sympy as sp

from ..algebra.field import Frac
from ..algebra.linear import Vector, bounded, combine, dot, section
from ..algebra.nodes import differentiate
from ..boundary import public_symbolic
from ..budget import step
from ..errors import EvaluationError, InputError
from ..forms.closed_form import ClosedForm
from ..models import JumpFeedback, Model, checks
from ..models.record import Record
from ..operators import as_count, as_scalar
from .balance import Balance
from .chains import Chain, ChargeChain
from .space import Space

HIGHEST_ORDER = 12


class Solution:
    """It is pickled as the call that made it, since FLINT's polynomials cannot be."""

    _call: Callable[[], Solution]

    def _made_by(
        self, function: Callable[..., Solution], *arguments: object, **options: object
    ) -> Self:
        self._call = partial(function, *arguments, **options)
        return self

    def __reduce__(self) -> tuple[Callable[..., Solution], tuple[Callable[[], Solution]]]:
        return call, (self._call,)


@public_symbolic
class State(Solution):
    """An unconditional state. Every answer is a ClosedForm."""

    def __init__(self, space: Space, vector: Vector, scale: Frac | None = None) -> None:
        self._space, self._vector = space, vector
        self._scale = space.field.one if scale is None else scale

    def _form(self, value: Frac | sp.Basic) -> ClosedForm:
        return self._space.form(value)

    def _trace(self, vector: Vector) -> Frac:
        return dot(self._space.field, self._space.trace, vector)

    @cached_property
    def rho(self) -> ClosedForm:
        """The density matrix."""
        with step("writing the density matrix"):
            return self._form(self._space.matrix_tree(self._vector, self._scale))

    def expect(self, operator: Any) -> ClosedForm:
        """Tr(operator ρ)."""
        with step("taking an expectation value"):
            value = dot(self._space.field, self._space.functional(operator), self._vector)
            return self._form(value / self._scale)

    def __repr__(self) -> str:
        members = sorted(name for name in dir(self) if not name.startswith("_"))
        return f"<{type(self).__name__}; ask for {', '.join(members)}>"


@public_symbolic
class SteadyState(State):
    """A steady state, with the counting statistics of its detections."""

    def __init__(self, balance: Balance) -> None:
        self._balance, space = balance, balance.space
        with step("building the equations"):
            vector = balance.occupation(balance.solution)
            State.__init__(self, space, vector, dot(space.field, space.trace, vector))

    def _cumulant(self, weights: Mapping[Any, Any] | None, order: int) -> Frac:
        with step(f"deriving cumulant {order} of the charge"):
            balance = self._balance
            if order == 1:
                return balance.flux(balance.weights(weights), balance.solution) / self._scale
            return balance.cumulant(balance.weights(weights), order)

    def jump_rate(self, label: Hashable) -> ClosedForm:
        """Detections per unit time in one channel (per step, for a discrete model)."""
        checks.check_label(label, self._balance.parts(0)[1], "label")
        return self.current({label: 1})

    def current(self, weights: Mapping[Any, Any] | None = None) -> ClosedForm:
        """d<N>/dt for the charge N = Σ weight × detections. Without weights, each counts 1."""
        return self._form(self._cumulant(weights, 1))

    def noise(self, weights: Mapping[Any, Any] | None = None) -> ClosedForm:
        """d Var(N)/dt at long times."""
        return self._form(self._cumulant(weights, 2))

    def fano(self, weights: Mapping[Any, Any] | None = None) -> ClosedForm:
        """Noise over current."""
        current = self._cumulant(weights, 1)
        if self._space.field.vanishes(current.num):
            raise EvaluationError("the current is zero, so there is no Fano factor; use .noise.")
        with step("deriving the Fano factor"):
            noise, field = self._cumulant(weights, 2), self._space.field
            return self._form(bounded(field, noise) / bounded(field, current))

    def cumulant(self, weights: Mapping[Any, Any] | None, n: int) -> ClosedForm:
        """The growth rate of the charge's n-th cumulant."""
        return self._form(self._cumulant(weights, as_count(n, "n", 1, HIGHEST_ORDER)))


@public_symbolic
class MemoryState(State):
    """A state resolved in a discrete memory."""

    _blocks: Mapping[Any, Vector]
    _values: Any = None  # the memory's whole range, if it is known

    @classmethod
    def _of(cls, space: Space, blocks: Mapping[Any, Vector], values: Any = None) -> Any:
        state = cls(space, combine((1, block) for block in blocks.values()))
        state._blocks, state._values = blocks, values
        return state

    def _block(self, memory: Hashable) -> Vector:
        if self._values is not None:
            checks.check_label(memory, self._values, "memory", "memory value")
        return self._blocks.get(
            as_scalar(memory, "memory")
            if isinstance(memory, float) and memory not in self._blocks
            else memory,
            {},
        )

    @property
    def memory(self) -> tuple[Hashable, ...]:
        """The memory's values."""
        return tuple(self._blocks)

    def resolved(self, memory: Hashable) -> ClosedForm:
        """ϱ(y), whose trace is the probability of the memory value y."""
        return self._form(self._space.matrix_tree(self._block(memory), self._scale))

    def conditional(self, memory: Hashable) -> ClosedForm:
        """ϱ(y) / Tr ϱ(y)."""
        block = self._block(memory)
        if not (trace := self._trace(block)):
            raise EvaluationError(
                f"the memory value {memory!r} has probability 0, so no state is conditioned on it."
            )
        return self._form(self._space.matrix_tree(block, trace))

    def probability(self, memory: Hashable) -> ClosedForm:
        """Tr ϱ(y)."""
        return self._form(self._trace(self._block(memory)) / self._scale)

    def memory_moment(self, n: int) -> ClosedForm:
        """Σ y^n Tr ϱ(y), for a memory whose values are numbers."""
        field, n = self._space.field, as_count(n, "n", 0, 100)
        values = {y: field(as_scalar(y, "a memory value to average")) for y in self._blocks}
        total = field.total(
            values[y] ** n * self._trace(block) for y, block in self._blocks.items()
        )
        return self._form(total / self._scale)


def blocks(chain: Chain, x: Vector) -> dict[Hashable, Vector]:
    return {value: section(x, offset, chain.space.size) for value, offset in chain.offsets.items()}


class MemorySteadyState(SteadyState, MemoryState):
    def __init__(self, chain: Chain) -> None:
        super().__init__(chain)
        self._blocks = self._values = blocks(chain, chain.solution)


@public_symbolic
class ChargeSteadyState(MemorySteadyState):
    _balance: ChargeChain

    @property
    def loss_rate(self) -> ClosedForm:
        """The probability per unit time that tries to cross a truncated edge, and is held there."""
        chain, field = self._balance, self._space.field
        return self._form(
            field.total(dot(field, rates, chain.solution) for rates in chain.exits.values())
            / self._scale
        )


@public_symbolic
class ChargeState(MemoryState):
    """The part of the state that is still inside the window."""

    _left: dict[str, Frac]
    _model: Any

    def _through(self, kind: str) -> ClosedForm:
        return self._form(
            self._space.field.total(self._left[side] for side in self._model._sides(kind))
        )

    @property
    def lost(self) -> ClosedForm:
        """The probability of having left through a truncated edge."""
        return self._through("truncated")

    @property
    def absorbed(self) -> ClosedForm:
        """The probability of having reached an absorbing boundary."""
        return self._through("absorbing")


def as_time(value: Any, argument: str) -> sp.Expr:
    if isinstance(value, ClosedForm):
        value = value._tree
    if isinstance(value, (list, tuple)) or getattr(value, "shape", ()) != ():
        raise InputError(
            f"{argument} must be a symbol or one number; for many, use .lambdify on the result."
        )
    return checks.as_duration(value, argument)


def time_since_detection(model: JumpFeedback, value: object, argument: str) -> sp.Expr:
    time = as_time(value, argument)
    # A stage's duration may set its drive as well, as for a π pulse.
    durations = (symbol for stage in model._stages for symbol in stage.duration.free_symbols)
    check_not_frozen(model, time, argument, durations)
    return time


def check_not_frozen(
    model: Model, time: sp.Expr, argument: str, spared: Iterable[sp.Symbol] = ()
) -> None:
    """Refuse a time that is also a parameter of the operators, which would stay frozen in it.

    A time such as π/Ω is not meant, and neither are the ``spared`` symbols.
    """
    for symbol in sorted(time.free_symbols & set(model.symbols) - set(spared), key=str):
        if not differentiate(time, symbol).free_symbols and symbol in _operator_symbols(model):
            raise InputError(
                f"{argument}: {symbol} is also a parameter of the model's operators, where it "
                f"would stay constant. For operators that change in time, write a Stage(..., "
                f"clock={symbol}); otherwise give {argument} a symbol of its own."
            )


def _operator_symbols(part: object) -> set[sp.Symbol]:
    if isinstance(part, sp.MatrixBase):
        return part.free_symbols
    inner = part._arguments if isinstance(part, Record) else part
    members = (
        inner.values() if isinstance(inner, Mapping) else inner if isinstance(inner, tuple) else ()
    )
    return set().union(*map(_operator_symbols, {id(x): x for x in members}.values()))
