"""A quantity of a model, described once so that it can be both derived and checked."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import combinations

import sympy as sp

from ..boundary import public
from ..errors import InputError
from ..forms.closed_form import ClosedForm
from ..models import Model, checks
from ..models.checks import StateLike
from ..models.model import as_model, lower
from ..numeric.search import Asked, measure
from ..operators import Scalar, as_operator, as_scalar, is_function
from ..problems import Graph
from ..symbolic.evolution import evolve
from ..symbolic.first_passage import first_passage
from ..symbolic.steady import steady_state

IMPLICIT = ("argmax", "argmin", "solve")


@dataclass(frozen=True)
class Operation:
    kind: str
    symbol: sp.Symbol
    value: sp.Expr | ClosedForm | Quantity | None = None

    @property
    def form(self) -> ClosedForm:
        """What a substitution puts in, once that has been derived."""
        assert isinstance(self.value, ClosedForm)
        return self.value

    @property
    def target(self) -> sp.Expr:
        """Of a limit, or of an equation to solve."""
        assert isinstance(self.value, sp.Expr)
        return self.value


@dataclass(frozen=True)
class Run:
    """Where a run begins, and when it is looked at: at ``time``, or else at its end."""

    rho0: StateLike | None = None
    time: sp.Expr | None = None
    memory: Hashable = None

    def is_passage(self, model: Model) -> bool:
        """Whether that end is a first passage, and no steady state."""
        graph = lower(model)
        ends = isinstance(graph, Graph) and bool(graph.sides("absorbing"))
        return ends and self.rho0 is not None and self.time is None


@public
class Quantity:
    """An operator's mean or a function of a steady state, followed by limits and optima.

    Its methods mirror those of ClosedForm. ``fs.verify`` checks a claim about it by direct solves,
    and ``derive`` gives it in closed form. With ``rho0`` and ``time`` it is about the state that
    ``evolve`` gives. Without ``time`` it is about the steady state from that start, or the
    first-passage statistics if the model has an absorbing boundary.

    >>> example = fs.gallery.fluorescence()
    >>> Delta = example.symbols["Delta"]
    >>> peak = fs.Quantity(example.levels.projector("e")).argmax(Delta)
    >>> peak.derive(example.model).expr
    0
    >>> fs.verify(0, example.model, peak, samples=4).ok
    True
    """

    _base: Asked
    _start: Run | None
    _operations: tuple[Operation, ...]

    def __init__(
        self,
        of: Asked | Quantity,
        *,
        rho0: StateLike | None = None,
        time: Scalar | None = None,
        memory: Hashable = None,
    ) -> None:
        if isinstance(of, Quantity):
            self._base, self._start, self._operations = of._base, of._start, of._operations
        else:
            self._base = of if is_function(of) else as_operator(of, "quantity")
            self._start, self._operations = None, ()
        if time is not None and rho0 is None:
            raise InputError("time describes a run from a start state; pass rho0 too.")
        if rho0 is not None or memory is not None:
            self._start = Run(rho0, None if time is None else as_scalar(time, "time"), memory)

    def _then(
        self, kind: str, symbol: sp.Symbol, value: sp.Expr | ClosedForm | Quantity | None = None
    ) -> Quantity:
        if kind != "subs" and (found := [x.kind for x in self._operations if x.kind in IMPLICIT]):
            raise InputError(f"{kind} cannot follow {found[0]}; check the two claims apart.")
        result = Quantity(self)
        result._operations = (
            *self._operations,
            Operation(kind, checks.as_symbol(symbol, "symbol"), value),
        )
        return result

    def subs(self, values: checks.Labelled[Scalar | ClosedForm | Quantity]) -> Quantity:
        """With symbols replaced, one after the other and numbers last, by expressions,
        ClosedForms, or Quantities in closed form."""
        kept = {
            symbol: value
            if isinstance(value, (Quantity, ClosedForm))
            else as_scalar(value, f"values[{symbol}]")
            for symbol, value in checks.as_mapping(values, "values", "{tau0: 0}").items()
        }
        uses = {symbol: getattr(value, "free_symbols", ()) for symbol, value in kept.items()}
        for first, second in combinations(kept, 2):
            if first in uses[second] and second in uses[first]:
                raise InputError(
                    f"values: {first} and {second} replace each other, but replacements are made "
                    "one after the other. Exchange them in the model, with model.subs."
                )
        result = self
        for symbol in sorted(kept, key=lambda symbol: getattr(kept[symbol], "is_number", False)):
            result = result._then("subs", symbol, kept[symbol])
        return result

    def limit(self, symbol: sp.Symbol, value: Scalar) -> Quantity:
        """Its limit as symbol → value."""
        return self._then("limit", symbol, as_scalar(value, "value", infinite=True))

    def diff(self, symbol: sp.Symbol) -> Quantity:
        """Its derivative."""
        return self._then("diff", symbol)

    def argmax(self, symbol: sp.Symbol) -> Quantity:
        """Where it is largest."""
        return self._then("argmax", symbol)

    def argmin(self, symbol: sp.Symbol) -> Quantity:
        """Where it is smallest."""
        return self._then("argmin", symbol)

    def solve(self, value: Scalar, symbol: sp.Symbol) -> Quantity:
        """The value of ``symbol`` at which it equals ``value``."""
        return self._then("solve", symbol, as_scalar(value, "value"))

    def derive(self, model: Model) -> ClosedForm:
        """The quantity in closed form."""
        return self._derivation(as_model(model))[0]

    def _derivation(self, model: Model) -> tuple[ClosedForm, list[str]]:
        """The closed form, and the notes of every form that went into it."""
        start, state = self._start or Run(), object()
        if start.time is not None:
            state = evolve(model, start.rho0, start.time, memory=start.memory)
        elif start.is_passage(model):
            state = first_passage(model, start.rho0, memory=start.memory)
        else:
            state = steady_state(model, rho0=start.rho0, memory=start.memory)
        result = measure(state, self._base)
        form = result if isinstance(result, ClosedForm) else ClosedForm(result)
        notes = list(form.notes)
        for operation in self._operations:
            kind, symbol, value = operation.kind, operation.symbol, operation.value
            if isinstance(value, Quantity):
                value, inner = value._derivation(model)
                notes += inner
            arguments = {
                "subs": ({symbol: value},),
                "limit": (symbol, value),
                "solve": (value, symbol),
            }
            form = getattr(form, kind)(*arguments.get(kind, (symbol,)))
            notes += [*getattr(value, "notes", ()), *form.notes]
        return form, notes

    def _resolved(self, model: Model) -> list[Operation]:
        """The operations, with each substituted value as a ClosedForm."""

        def form(value: sp.Expr | ClosedForm | Quantity | None) -> ClosedForm:
            return value.derive(model) if isinstance(value, Quantity) else ClosedForm(value)

        return [
            Operation(x.kind, x.symbol, form(x.value)) if x.kind == "subs" else x
            for x in self._operations
        ]
