"""A quantity of a model, described once so that it can be both derived and checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..errors import InputError
from ..forms.closed_form import ClosedForm
from ..models import Model, checks
from ..numeric.search import measure
from ..operators import as_operator, as_scalar
from ..symbolic.evolution import first_passage
from ..symbolic.steady import steady_state


@dataclass(frozen=True)
class Operation:
    kind: str
    symbol: sp.Symbol
    value: Any = None


class Quantity:
    """An operator's mean or a function of a steady state, followed by limits and optima.

    Its methods mirror those of ClosedForm. ``fs.verify`` checks a claim about it by direct solves,
    and ``derive`` gives it in closed form. With ``rho0``, a function gets the first-passage
    statistics from that start instead of the steady state.

    >>> example = fs.gallery.fluorescence()
    >>> Delta = example.symbols["Delta"]
    >>> peak = fs.Quantity(example.levels.projector("e")).argmax(Delta)
    >>> peak.derive(example.model).expr
    0
    >>> fs.verify(0, example.model, peak, samples=4).ok
    True
    """

    def __init__(self, of: Any, *, rho0: Any = None) -> None:
        self._operations: tuple[Operation, ...] = of._operations if isinstance(of, Quantity) else ()
        self._rho0: Any = of._rho0 if isinstance(of, Quantity) and rho0 is None else rho0
        is_function = callable(of) and type(of).__name__ != "Qobj"
        self._base: Any = (
            of._base
            if isinstance(of, Quantity)
            else of
            if is_function
            else as_operator(of, "quantity")
        )

    def _then(self, kind: str, symbol: Any, value: Any = None) -> Quantity:
        if (
            self._operations
            and self._operations[-1].kind in ("argmax", "argmin", "solve")
            and kind != "subs"
        ):
            raise InputError(
                f"{kind} cannot follow {self._operations[-1].kind}; check the two claims apart."
            )
        result = Quantity(self)
        result._operations = (
            *self._operations,
            Operation(kind, checks.as_symbol(symbol, "symbol"), value),
        )
        return result

    def subs(self, values: Mapping[sp.Symbol, Any]) -> Quantity:
        """With symbols replaced by expressions, ClosedForms, or Quantities in closed form."""
        result = self
        for symbol, value in checks.as_mapping(values, "values", "{tau0: 0}").items():
            kept = (
                value
                if isinstance(value, (Quantity, ClosedForm))
                else as_scalar(value, f"values[{symbol}]")
            )
            result = result._then("subs", symbol, kept)
        return result

    def limit(self, symbol: sp.Symbol, value: Any) -> Quantity:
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

    def solve(self, value: Any, symbol: sp.Symbol) -> Quantity:
        """The value of ``symbol`` at which it equals ``value``."""
        return self._then("solve", symbol, as_scalar(value, "value"))

    def derive(self, model: Model) -> ClosedForm:
        """The quantity in closed form."""
        state = steady_state(model) if self._rho0 is None else first_passage(model, self._rho0)
        form = (
            ClosedForm(result)
            if not isinstance(result := measure(state, self._base), ClosedForm)
            else result
        )
        for operation in self._resolved(model):
            kind, symbol, value = operation.kind, operation.symbol, operation.value
            arguments = {
                "subs": ({symbol: value},),
                "limit": (symbol, value),
                "solve": (value, symbol),
            }
            form = getattr(form, kind)(*arguments.get(kind, (symbol,)))
        return form

    def _resolved(self, model: Model) -> list[Operation]:
        """The operations, with each substituted value as a ClosedForm."""

        def form(value: Any) -> ClosedForm:
            return value.derive(model) if isinstance(value, Quantity) else ClosedForm(value)

        return [
            Operation(x.kind, x.symbol, form(x.value)) if x.kind == "subs" else x
            for x in self._operations
        ]
