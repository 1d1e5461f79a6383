"""How a model describes itself: sentences and named operators, with no markup in them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias, TypeVar

import sympy as sp

from ..problems import Graph, Setting

# A description of a large model stops after so many of each.
MOST_STEPS = 30
MOST_VALUES = 6
MOST_OPERATORS = 24
_MOST_ENUMERATED = 12
_Part = TypeVar("_Part")


@dataclass(frozen=True)
class Quoted:
    """A name that the user chose."""

    name: Hashable


@dataclass(frozen=True)
class Ket:
    index: int


@dataclass(frozen=True)
class Letter:
    """An object's name: a letter such as "H" or "eta", its labels, and its setting's number."""

    letter: str
    subscripts: tuple[Hashable, ...] = ()
    variant: int = 0


@dataclass(frozen=True)
class Shown:
    name: Letter
    value: sp.Expr | sp.MatrixBase


Phrase: TypeAlias = str | Quoted | Ket | Letter | sp.Expr
Sentence: TypeAlias = list[Phrase]  # an empty one begins a paragraph
Description: TypeAlias = Iterator[Sequence[Phrase] | Shown]
Group: TypeAlias = tuple[sp.ImmutableMatrix, ...]


def variants(graph: Graph) -> dict[Setting, int]:
    """A number for each setting, which is 0 for the base and for one that is alone."""
    # Many nodes may share one object, whose hash is costly.
    used = dict.fromkeys({id(x.setting): x.setting for x in graph.nodes if x.setting}.values())
    others = [setting for setting in used if setting != graph.base]
    if graph.base:
        return {setting: n for n, setting in enumerate([graph.base, *others])}
    return {setting: n for n, setting in enumerate(others, len(others) > 1)}


def kicks(graph: Graph) -> dict[Group, int]:
    """A number for each pulse, and for each outcome of a measurement between stages."""
    groups = (branch.kraus for node in graph.nodes for branch in node.then if branch.kraus)
    return {group: n for n, group in enumerate(dict.fromkeys(groups), 1)}


def kick(lead: Sentence, group: Group, numbers: Mapping[Group, int], seen: set[int]) -> Description:
    """``seen`` has the numbers of those whose operators have been shown."""
    number = numbers[group]
    lead = [*lead, " by the map ", Letter("calK", (number,))]
    if number in seen:
        yield [*lead, "."]
        return
    seen.add(number)
    yield [*lead, " with the Kraus operator" + "s" * (len(group) > 1)]
    for index, operator in enumerate(group[:MOST_OPERATORS], 1):
        yield Shown(Letter("K", (number, index) if len(group) > 1 else (number,)), operator)
    yield from more(len(group) - MOST_OPERATORS, "operators")


def listed(letter: str, operators: object, heading: str = "", variant: int = 0) -> Description:
    """Operators under their labels, or numbered."""
    assert isinstance(operators, (Mapping, tuple))
    if heading and operators:
        yield [heading]
    pairs = operators.items() if isinstance(operators, Mapping) else enumerate(operators, 1)
    for label, operator in islice(pairs, MOST_OPERATORS):
        yield Shown(Letter(letter, (label,), variant), operator)
    yield from more(len(operators) - MOST_OPERATORS, "operators")


def unmonitored(operators: object) -> Description:
    return listed("C", operators, "The jumps that are not monitored have the operators")


def more(count: int, things: str) -> Description:
    if count > 0:
        yield [f"The remaining {things}, {count} in all, are left out."]


def enumeration(items: Sequence[Sequence[_Part]], count: int = 0) -> list[_Part | str]:
    """ "a, b and c". ``count`` is how many there are, if not all are given."""
    shown: list[Sequence[_Part | str]] = list(items[:_MOST_ENUMERATED])
    if (rest := max(count, len(items)) - len(shown)) > 0:
        shown.append([f"{rest} more"])
    joints = ["", *[", "] * (len(shown) - 2), " and "]
    return [part for joint, item in zip(joints, shown) for part in (joint, *item)]


def basis(dimension: int) -> Sentence:
    kets = [[Ket(index)] for index in range(min(dimension, _MOST_ENUMERATED))]
    return [f"The system has the level{'s' * (dimension > 1)} ", *enumeration(kets, dimension), "."]
