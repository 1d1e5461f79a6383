"""A protocol laid out in time, as both solvers read it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import sympy as sp

from .record import FrozenMap
from .steps import Pulse


@dataclass(frozen=True)
class Setting:
    """The operators in force at one time. A channel's missed share acts as a dissipator."""

    hamiltonian: sp.ImmutableMatrix
    jumps: FrozenMap
    efficiency: FrozenMap
    unmonitored: FrozenMap
    clock: sp.Symbol | None = None

    @property
    def operators(self) -> tuple[sp.ImmutableMatrix, ...]:
        return (self.hamiltonian, *self.jumps.values(), *self.unmonitored.values())


@dataclass(frozen=True)
class Interval:
    start: sp.Expr
    duration: sp.Expr
    setting: Setting


@dataclass(frozen=True)
class Timeline:
    """What follows a detection: steps up to time ``end``, then the constant ``tail`` for ever.

    The tail is None only after an endless shaped stage.
    """

    steps: tuple[Interval | Pulse, ...]
    end: sp.Expr
    tail: Setting | None

    @property
    def intervals(self) -> list[Interval]:
        return [step for step in self.steps if isinstance(step, Interval)]


def settings_of(line: Timeline) -> list[Setting]:
    return [interval.setting for interval in line.intervals] + ([line.tail] if line.tail else [])


def image(operators: Iterable[sp.MatrixBase], levels: set[int]) -> set[int]:
    return {i for operator in operators for i, j in operator.todok() if j in levels}


def spread(setting: Setting, levels: set[int]) -> set[int]:
    """The levels reachable from these without a detection."""
    links = set(setting.hamiltonian.todok())
    for label, operator in (*setting.jumps.items(), *setting.unmonitored.items()):
        places = operator.todok()
        links |= {(j, k) for i, j in places for m, k in places if i == m}
        if setting.efficiency.get(label) != 1:
            links |= set(places)
    while new := {i for i, j in links if j in levels} - levels:
        levels = levels | new
    return levels
