"""Immutable, hashable, picklable descriptions."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import ClassVar, Self, TypeVar, cast

import sympy as sp

from ..problems import FloatMatrix

_Value = TypeVar("_Value", covariant=True)
_Part = TypeVar("_Part")


class FrozenMap(Mapping[Hashable, _Value]):
    """A hashable dict. Calling it looks a key up, so it can stand in for a tabulated function."""

    def __init__(
        self, items: Mapping[Hashable, _Value] | Iterable[tuple[Hashable, _Value]] = ()
    ) -> None:
        self._items = dict(items)

    def __getitem__(self, key: Hashable) -> _Value:
        return self._items[key]

    def __call__(self, *key: Hashable) -> _Value:
        return self._items[key[0] if len(key) == 1 else key]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


class Record:
    """Compared, hashed, pickled and rebuilt by the arguments that ``_store`` was given.

    Whatever else it holds is a cached property, since loading does not run the constructor.
    """

    _arguments: dict[str, object]
    _later_arguments: ClassVar[Mapping[str, object]] = {}  # which a version 1 pickle lacks

    def _store(self, **arguments: object) -> None:
        self.__dict__.update(arguments, _arguments=arguments)

    def __getstate__(self) -> dict[str, dict[str, object]]:
        return {"_arguments": self._arguments}

    def __setstate__(self, state: dict[str, dict[str, object]]) -> None:
        stored = state["_arguments"]
        self._store(**stored, **{k: x for k, x in self._later_arguments.items() if k not in stored})

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; build a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Record) or type(self) is not type(other):
            return False
        return self is other or self._arguments == other._arguments

    def __hash__(self) -> int:
        return hash(tuple(self._arguments.values()))

    def __repr__(self) -> str:
        given = ((k, x) for k, x in self._arguments.items() if x or isinstance(x, (int, sp.Expr)))
        shown = ", ".join(f"{key}={value!r:.300}" for key, value in given)
        return f"{type(self).__name__}({shown})".replace("\n", "")

    def _rebuilt(self, arguments: dict[str, object]) -> Self:
        return type(self)(**arguments)


def parts(
    value: object, role: str = "", seen: set[tuple[int, str]] | None = None
) -> Iterator[tuple[str, sp.Expr | sp.MatrixBase]]:
    """Each matrix and scalar inside a description, with the argument that it was given as."""
    seen = set() if seen is None else seen
    if isinstance(value, (int, float, complex, str, FloatMatrix)) or (id(value), role) in seen:
        return
    seen.add((id(value), role))
    if isinstance(value, (sp.MatrixBase, sp.Expr)):
        yield role, value
    elif isinstance(value, Record):
        for name, part in value._arguments.items():
            yield from parts(part, name, seen)
    elif isinstance(value, (Mapping, tuple)):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from parts(part, role, seen)


def expressions(value: object) -> Iterator[sp.Expr]:
    """Every scalar expression inside a description."""
    for _, part in parts(value):
        yield from part.values() if isinstance(part, sp.MatrixBase) else [part]


def mapped(value: _Part, change: Callable[[sp.Basic], sp.Basic]) -> _Part:
    """The same description, with each matrix and scalar changed."""
    result: object = value
    if isinstance(value, (sp.MatrixBase, sp.Expr)):
        result = change(value)
    elif isinstance(value, Record):
        result = value._rebuilt({key: mapped(x, change) for key, x in value._arguments.items()})
    elif isinstance(value, Mapping):
        result = FrozenMap((key, mapped(part, change)) for key, part in value.items())
    elif isinstance(value, tuple):
        result = type(value)(mapped(part, change) for part in value)
    return cast(_Part, result)
