"""Immutable, hashable, picklable descriptions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import sympy as sp

from ..boundary import public
from ..errors import InputError
from .checks import as_substitution, check_symbols, radicand_conditions
from .limits import substituted


class FrozenMap(Mapping[Any, Any]):
    """A hashable dict. Calling it looks a key up, so it can stand in for a tabulated function."""

    def __init__(self, items: Mapping[Any, Any] | Iterable[tuple[Any, Any]] = ()) -> None:
        self._items = dict(items)

    def __getitem__(self, key: Any) -> Any:
        return self._items[key]

    def __call__(self, *key: Any) -> Any:
        return self._items[key[0] if len(key) == 1 else key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


class Record:
    """Compared, hashed and rebuilt by the constructor arguments that ``_store`` was given."""

    _arguments: dict[str, Any]

    def _store(self, **arguments: Any) -> None:
        self.__dict__.update(arguments, _arguments=arguments)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; build a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: Any) -> bool:
        return self is other or type(self) is type(other) and self._arguments == other._arguments

    def __hash__(self) -> int:
        return hash(tuple(self._arguments.values()))

    def __repr__(self) -> str:
        shown = (f"{key}={value!r:.300}" for key, value in self._arguments.items() if value)
        return f"{type(self).__name__}({', '.join(shown)})".replace("\n", "")

    def _rebuilt(self, arguments: dict[str, Any]) -> Self:
        return type(self)(**arguments)


def expressions(value: Any, seen: set[int] | None = None) -> Iterator[sp.Expr]:
    """Every scalar expression inside a description."""
    seen = set() if seen is None else seen
    if isinstance(value, (int, float, complex, str)) or id(value) in seen:
        return
    seen.add(id(value))
    if isinstance(value, sp.MatrixBase):
        yield from value.values()
    elif isinstance(value, sp.Expr):
        yield value
    elif isinstance(value, (Record, Mapping, tuple)):
        inner = value._arguments if isinstance(value, Record) else value
        for part in inner.values() if isinstance(inner, Mapping) else inner:
            yield from expressions(part, seen)


def mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, (sp.MatrixBase, sp.Expr)):
        return change(value)
    if isinstance(value, Record):
        return value._rebuilt({key: mapped(x, change) for key, x in value._arguments.items()})
    if isinstance(value, Mapping):
        return FrozenMap((key, mapped(part, change)) for key, part in value.items())
    if isinstance(value, tuple):
        return type(value)(mapped(part, change) for part in value)
    return value


@public
class Model(Record):
    """What every feedback family has: a ``dimension``, ``symbols``, ``conditions`` and ``subs``."""

    dimension: int

    def _finish(self, dimension: int) -> None:
        self.__dict__["dimension"] = dimension
        check_symbols({s for entry in self._entries for s in entry.free_symbols}, real=True)
        _ = self.conditions

    @cached_property
    def _entries(self) -> set[sp.Expr]:
        return set(expressions(self))

    def _variables(self) -> set[sp.Symbol]:
        """Symbols that are not parameters: a clock or a signal."""
        return set()

    def _bounds(self) -> Iterable[sp.Basic]:
        return ()

    @cached_property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        """The parameters, sorted by name."""
        found = {symbol for entry in self._entries for symbol in entry.free_symbols}
        return tuple(sorted(found - self._variables(), key=sp.default_sort_key))

    @cached_property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """What the parameters must satisfy beyond their SymPy assumptions, such as η ≤ 1."""
        found = {*self._bounds(), *radicand_conditions(self._entries)} - {sp.true}
        kept = (c for c in found if not c.free_symbols & self._variables())
        return tuple(sorted(kept, key=sp.default_sort_key))

    def subs(self, values: Mapping[Any, Any]) -> Self:
        """The same model with some parameters replaced by numbers or expressions."""
        replacements = as_substitution(values, self.symbols)
        for condition in self.conditions:
            if substituted(condition, replacements) is sp.false:
                raise InputError(f"values break the model's condition {condition}; change them.")
        return mapped(self, lambda entry: substituted(entry, replacements))


def as_model(model: Any) -> Model:
    if not isinstance(model, Model):
        hint = "; pass its .model" if hasattr(model, "model") else ", such as fs.JumpFeedback(...)"
        raise InputError(f"model is a {type(model).__name__}, but must be a feedback model{hint}.")
    return model
