"""A result's label: its name, with every substitution and limit that was made on the way to it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy as sp

from ..algebra.nodes import size, unwrap
from ..forms.closed_form import ClosedForm
from ..latex.names import name_latex, plain_text
from ..models import Model
from .quantity import Quantity

_LONGEST_INLINE = 8  # operations; a longer value gets a name and a line of its own


@dataclass(frozen=True)
class _Setting:
    text: str
    latex: str


class Label:
    """``definitions`` holds the substituted values that are too long to show in place, by name."""

    def __init__(self, name: str, results: Mapping[str, object], model: Model) -> None:
        self._name, self._results, self._model = name, results, model
        self.definitions: dict[str, ClosedForm] = {}
        self._settings = list(self._read(results[name]))

    def _read(self, quantity: object) -> Iterator[_Setting]:
        for operation in quantity._operations if isinstance(quantity, Quantity) else ():
            if operation.kind not in ("subs", "limit"):
                continue
            symbol, value = operation.symbol, self._value(operation.symbol, operation.value)
            arrows = ("=", "=") if operation.kind == "subs" else ("->", "\\to")
            setting = _Setting(
                f"{symbol.name} {arrows[0]} {value.text}",
                f"{name_latex(symbol.name)} {arrows[1]} {value.latex}",
            )
            if operation.kind == "subs" or _bare(setting.latex) not in _bare(self._name):
                yield setting

    def _value(self, symbol: sp.Symbol, value: Quantity | ClosedForm | sp.Expr) -> _Setting:
        name = next((key for key, result in self._results.items() if result is value), None)
        if name is None:
            form = value.derive(self._model) if isinstance(value, Quantity) else value
            tree = form._tree if isinstance(form, ClosedForm) else form
            if size(tree) <= _LONGEST_INLINE:
                plain = unwrap(tree)
                names = {x: name_latex(x.name) for x in plain.free_symbols}
                return _Setting(str(plain), sp.latex(plain, symbol_names=names))
            name = f"{symbol.name}'"
            self.definitions[name] = ClosedForm(form)
        return _Setting(plain_text(name), name_latex(name, True))

    @property
    def where(self) -> str:
        """The substitutions and limits in the order made, for a terminal; empty if none was."""
        return ", ".join(setting.text for setting in self._settings)

    @property
    def text(self) -> str:
        return f"At {self.where}: " * bool(self._settings) + plain_text(self._name)

    @property
    def latex(self) -> str:
        made = ",\\ ".join(setting.latex for setting in self._settings)
        return name_latex(self._name, True) + f"\\big|_{{{made}}}" * bool(made)


def _bare(latex: str) -> str:
    return re.sub(r"[{} ]", "", latex)
