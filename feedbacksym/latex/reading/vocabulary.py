"""The symbols that a formula is to be read in, by the names that a paper may give them."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import sympy as sp

from ...errors import InputError
from ...models.checks import check_symbols
from ...operators import Scalar, as_scalar
from ..names import Name, name_latex, name_of, notation
from .sides import Call, Side, spoken, text_key

Symbols: TypeAlias = Iterable[sp.Symbol] | Mapping[str, Scalar]
Names: TypeAlias = Mapping[str | sp.Symbol, Scalar]


def _key(text: str, argument: str) -> Name | Call:
    key: Side | None = text_key(text, is_name=True)
    if isinstance(key, str) and re.fullmatch(r"\\[A-Za-z]+", text) and argument != "symbols":
        return Name(text)
    if isinstance(key, str) and "\\" not in text:
        key = name_of(name_latex(text))
    # A symbol may be called anything, but a + b is no name that a paper uses.
    is_formula = (
        argument != "symbols" and re.search(r"[\w}] *[+*/-] *[\w\\]", text) and "(" not in text
    )
    if key is None or isinstance(key, str) or (is_formula and "{" not in text):
        raise InputError(
            f"{argument}: {text} does not name exactly one symbol; give a name such as "
            "\\Gamma_0, \\Delta E or n(\\omega)."
        )
    return key


def _table(symbols: object) -> dict[Name | Call, sp.Expr]:
    if isinstance(symbols, (str, sp.Basic)) or not isinstance(symbols, Iterable):
        symbols = [symbols]
    entries: list[tuple[Name | Call | None, sp.Expr]]
    odd: list[tuple[Name | Call | None, sp.Expr]]
    if isinstance(symbols, Mapping):
        swapped = [(v, k) if isinstance(k, sp.Basic) else (k, v) for k, v in symbols.items()]
        entries = [(_key(str(k), "symbols"), as_scalar(v, f"symbols[{k!r}]")) for k, v in swapped]
        # What the writer makes of an odd name reads back too.
        odd = [(name_of(name_latex(str(k))), as_scalar(v, "symbols")) for k, v in swapped]
    else:
        symbols = list(symbols)
        if wrong := [symbol for symbol in symbols if not isinstance(symbol, sp.Symbol)]:
            raise InputError(
                f"symbols holds {wrong[0]!r}; list SymPy symbols, or map LaTeX to them."
            )
        check_symbols(symbols)
        entries = [(name_of(text), symbol) for symbol, text in notation(symbols).items()]
        # A symbol that is called T_2^* or n(0) is printed as a word, but typed as it is called.
        typed = {symbol: text_key(str(symbol)) for symbol in symbols}
        counts = Counter(typed.values())
        odd = [
            (key, x) for x, key in typed.items() if not isinstance(key, str) and counts[key] == 1
        ]
    table: dict[Name | Call, sp.Expr] = {}
    for name, value in entries:
        if name is None or table.setdefault(name, value) != value:
            raise InputError(
                f"symbols: {name or value} does not name exactly one symbol; rename it."
            )
    return {name: value for name, value in odd if name} | table


def _mapping(given: object, argument: str, example: str) -> dict[object, sp.Expr]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{argument} is a {type(given).__name__}; pass a dict, as in {example}.")
    return {key: as_scalar(x, f"{argument}[{key!r}]") for key, x in (given or {}).items()}


class Vocabulary:
    """``names`` gives the paper's names in the model's symbols, and ``values`` fixes constants."""

    def __init__(
        self, symbols: Symbols, names: Names | None = None, values: Names | None = None
    ) -> None:
        self.given = _table(symbols)
        own = dict(self.given)
        self.symbols = {x for value in own.values() for x in value.free_symbols}
        self.mapped: dict[Name | Call, sp.Expr] = {}
        self.used: set[Name | Call] = set()
        self.fixed: dict[sp.Symbol, sp.Expr] = {}
        for key, value in _mapping(names, "names", "{r'\\Gamma': gamma}").items():
            self.mapped[self._named(key, "names", own)] = self._checked(value, f"names[{key!r}]")
        for key, value in _mapping(values, "values", "{'eta': 1}").items():
            name, value = self._named(key, "values", own), self._checked(value, f"values[{key!r}]")
            symbol = key if isinstance(key, sp.Symbol) else self.mapped.get(name, own.get(name))
            if isinstance(symbol, sp.Symbol) and symbol in self.symbols:
                self.fixed[symbol] = value
            elif name in self.mapped:
                raise InputError(f"values: {key} is {symbol} by names; fix the model's symbol.")
            else:
                self.mapped[name] = value
        targets = set(self.mapped.values())
        self.displaced = {name for name, x in own.items() if x in targets} - self.mapped.keys()
        """The model's own names for symbols that the paper calls otherwise."""
        self.given |= self.mapped
        self._spoken: dict[str, list[Name]] = defaultdict(list)
        for name in self.given:
            if isinstance(name, Name):
                self._spoken[spoken(name)].append(name)

    @staticmethod
    def _named(key: object, argument: str, own: Mapping[Name | Call, sp.Expr]) -> Name | Call:
        if not isinstance(key, (str, sp.Symbol)):
            raise InputError(f"{argument} has the key {key!r}; use a name, in LaTeX or plain text.")
        return next((name for name, x in own.items() if x is key), None) or _key(str(key), argument)

    def _checked(self, value: sp.Expr, argument: str) -> sp.Expr:
        if foreign := value.free_symbols - self.symbols:
            raise InputError(
                f"{argument} uses {', '.join(sorted(map(str, foreign)))}, which is not among the "
                "symbols; use the model's own symbols, with their assumptions."
            )
        return value

    def alike(self, name: Name) -> Name | None:
        """The one given name that is said aloud as this one is."""
        found = self._spoken.get(spoken(name), [])
        return found[0] if len({self.given[x] for x in found}) == 1 else None
