"""A result's label: its name, with every substitution and limit that was made on the way to it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from ..algebra.nodes import size, unwrap
from ..forms import unicode
from ..forms.closed_form import ClosedForm
from ..latex.names import name_latex, plain_text
from ..models import Model
from .quantity import Operation, Quantity

_LONGEST_INLINE = 8  # operations; a longer value gets a name and a line of its own


@dataclass(frozen=True)
class _Setting:
    text: str
    unicode: str
    latex: str


class Label:
    """``definitions`` holds the substituted values that are too long to show in place, by name."""

    def __init__(
        self,
        name: str,
        results: Mapping[str, object],
        model: Model,
        taken: dict[str, ClosedForm] | None = None,
    ) -> None:
        self._name, self._results, self._model = name, results, model
        self._taken = {} if taken is None else taken
        self.definitions: dict[str, ClosedForm] = {}
        quantity = results[name]
        operations = quantity._operations if isinstance(quantity, Quantity) else ()
        self._made = [(x, self._setting(x)) for x in operations if x.kind in ("subs", "limit")]
        self._settings = [
            setting
            for operation, setting in self._made
            if operation.kind == "subs" or _bare(setting.latex) not in _bare(name)
        ]

    def setting(self, operation: Operation) -> _Setting:
        """Of one of the quantity's substitutions and limits."""
        return next(setting for made, setting in self._made if made is operation)

    def _setting(self, operation: Operation) -> _Setting:
        symbol, value = operation.symbol, self._value(operation.symbol, operation.value)
        arrows = ("=", "=", "=") if operation.kind == "subs" else ("->", "→", "\\to")
        return _Setting(
            f"{symbol.name} {arrows[0]} {value.text}",
            f"{unicode.formula(symbol)} {arrows[1]} {value.unicode}",
            f"{name_latex(symbol.name)} {arrows[2]} {value.latex}",
        )

    def _value(self, symbol: sp.Symbol, value: Quantity | ClosedForm | sp.Expr) -> _Setting:
        name = next((key for key, result in self._results.items() if result is value), None)
        if name is None:
            form = value.derive(self._model) if isinstance(value, Quantity) else value
            tree = form._tree if isinstance(form, ClosedForm) else form
            if size(tree) <= _LONGEST_INLINE:
                plain = unwrap(tree)
                names = {x: name_latex(x.name) for x in plain.free_symbols}
                return _Setting(
                    str(plain), unicode.formula(plain), sp.latex(plain, symbol_names=names)
                )
            name, form = f"{symbol.name}'", ClosedForm(form)
            symbols = {x.name for x in self._model.symbols}
            while name in symbols or self._taken.setdefault(name, form) != form:
                name += "'"
            self.definitions[name] = form
        return _Setting(plain_text(name), unicode.title(name), name_latex(name, True))

    def where(self, style: str = "plain") -> str:
        """The substitutions and limits in the order made, for a terminal; empty if none was."""
        return ", ".join(x.text if style == "plain" else x.unicode for x in self._settings)

    def text(self, style: str) -> str:
        name = plain_text(self._name) if style == "plain" else unicode.title(self._name)
        return f"At {self.where(style)}: " * bool(self._settings) + name

    @property
    def latex(self) -> str:
        made = ",\\ ".join(setting.latex for setting in self._settings)
        return name_latex(self._name, True) + f"\\big|_{{{made}}}" * bool(made)


def labelled(results: Mapping[str, object], model: Model) -> dict[str, Label]:
    """Labels among which each value has one name."""
    taken: dict[str, ClosedForm] = {}
    return {name: Label(name, results, model, taken) for name in results}


def _bare(latex: str) -> str:
    return re.sub(r"[{} ]", "", latex)
