"""What a reading took for granted, so that a verdict can list it and try the other way."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from ..names import Name
from ..tokens import Source
from .definitions import Entry


class Convention(NamedTuple):
    usual: str
    other: str | None = None
    as_printed: bool = True
    """Whether the other reading is so fair that a claim is right if it holds in it."""


@dataclass
class Trace:
    """What one formula rests on, with the definitions that it follows."""

    followed: dict[Entry, None] = field(default_factory=dict)
    conventions: dict[str, Convention] = field(default_factory=dict)
    spellings: dict[Name, dict[str, int]] = field(default_factory=dict)
    """For each symbol, the ways in which it was written, and where."""
    hedges: dict[str, None] = field(default_factory=dict)
    """Reasons why the formula may not be meant to hold everywhere."""

    def absorb(self, other: Trace) -> None:
        self.followed |= other.followed
        self.conventions |= other.conventions
        self.hedges |= other.hedges
        for name, ways in other.spellings.items():
            self.spellings[name] = self.spellings.get(name, {}) | ways


@dataclass
class Conventions:
    """A strict reading refuses wherever another relies on a convention."""

    source: Source
    strict: bool
    flipped: frozenset[str] = frozenset()
    """The usual readings to depart from."""
    trace: Trace = field(default_factory=Trace)

    @contextmanager
    def apart(self) -> Iterator[Trace]:
        """What is read inside leaves its marks on a trace of its own."""
        outer, self.trace = self.trace, Trace()
        try:
            yield self.trace
        finally:
            self.trace = outer

    def note(self, text: str) -> None:
        self.trace.conventions[text] = Convention(text)

    def rely(self, at: int, text: str, refusal: str) -> None:
        if self.strict:
            raise self.source.error(at, refusal)
        self.note(text)

    def departs(
        self, at: int, written: str, usual: str, other: str, refusal: str, as_printed: bool = True
    ) -> bool:
        """Whether, of the two readings of what is written, the less usual one is to be taken."""
        if self.strict:
            raise self.source.error(at, refusal)
        first, second = (f"{written} is read as {way}." for way in (usual, other))
        if first in self.flipped:
            self.note(second)
            return True
        self.trace.conventions[first] = Convention(first, second, as_printed)
        return False
