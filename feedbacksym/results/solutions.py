"""What a result asks of the back end that solved its problem. S is a scalar, and M a matrix.

Arguments arrive checked, except operators and times, whose admissible forms differ by back end.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Protocol, Self, TypeAlias, TypeVar

import sympy as sp

from ..problems import Graph, Problem

S = TypeVar("S", covariant=True)
M = TypeVar("M", covariant=True)
_Answer = TypeVar("_Answer")
Weights: TypeAlias = Mapping[Hashable, sp.Expr]
Labels: TypeAlias = Sequence[Hashable]

HIGHEST_ORDER = 12


class Number(Protocol[S]):
    """A scalar not yet handed out, so that a ratio can be cancelled, or taken in full precision."""

    def value(self) -> S: ...
    def vanishes(self) -> bool: ...
    def over(self, other: Self) -> S: ...


class Density(Protocol[S, M]):
    """A part of the state, whose trace is a probability or a probability density."""

    def matrix(self) -> M: ...
    def trace(self) -> S: ...
    def normalised(self) -> M | None:
        """None where the trace is zero."""


class Solution(Protocol[S, M]):
    @property
    def problem(self) -> Problem: ...
    def rho(self) -> M: ...
    def expect(self, operator: object) -> S: ...
    def each(self, given: object, answer: Callable[[object], _Answer]) -> _Answer | M:
        """The answer at one value, or at each of an array where the back end takes arrays."""


class Counted(Solution[S, M], Protocol):
    @property
    def labels(self) -> Labels: ...
    def cumulant(self, weights: Weights, order: int) -> Number[S]: ...


class Stationary(Solution[S, M], Protocol):
    def correlation(self, a: object, b: object, t: object) -> S | M: ...
    def emission_spectrum(self, operator: object, omega: object) -> S | M: ...
    def relaxation_rates(self, count: int | None) -> M: ...
    def flow(self, operator: object, label: Hashable) -> S: ...


class Steady(Counted[S, M], Stationary[S, M], Protocol):
    def covariance(self, first: Weights, second: Weights) -> S: ...
    def spectrum(self, omega: object, weights: Weights) -> S | M: ...
    def g2(self, t: object, sources: Labels, targets: Labels) -> S | M: ...
    def scgf(self, s: object, weights: Weights) -> S | M: ...
    def rate_function(self, current: object, weights: Weights) -> S | M: ...


class Valued(Solution[S, M], Protocol):
    """Resolved in a discrete memory. ``possible`` is None if any other value is too."""

    @property
    def values(self) -> Mapping[Hashable, object]: ...
    @property
    def possible(self) -> Collection[Hashable] | None: ...
    def block(self, value: Hashable) -> Density[S, M]: ...
    def power(self, n: int) -> S: ...
    def through(self, sides: list[str]) -> S:
        """What has left a window through these sides; in a steady state, the rate of trying to."""


class SteadyValued(Steady[S, M], Valued[S, M], Protocol):
    pass


class Clocked(Solution[S, M], Protocol):
    """Resolved in a memory and the time since it was set."""

    @property
    def graph(self) -> Graph: ...
    def time(self, given: object, argument: str) -> sp.Expr: ...
    def resolved(self, memory: Hashable, tau: sp.Expr | None) -> Density[S, M]: ...


class ClockedSteady(Steady[S, M], Clocked[S, M], Protocol):
    def probability(self, memories: Labels, tau: sp.Expr | None) -> S: ...
    def clock_moment(self, n: int) -> S: ...
    def waiting_time(self, t: object, sources: Labels, targets: Labels) -> S | M: ...
    def waiting_moment(self, n: int, sources: Labels, targets: Labels) -> S: ...


class ClockedInTime(Clocked[S, M], Protocol):
    @property
    def error(self) -> float: ...
    def rate(self, label: Hashable) -> S: ...


class Transformed(Solution[S, M], Protocol):
    @property
    def graph(self) -> Graph: ...
    def entering(self, memory: Hashable) -> M: ...


class Averaged(Solution[S, M], Protocol):
    def liouvillian(self) -> sp.ImmutableMatrix: ...


class Filtered(Solution[S, M], Protocol):
    @property
    def error(self) -> float: ...
    @property
    def signal(self) -> sp.Symbol: ...
    def density(self, signal: sp.Expr) -> Density[S, M]: ...
    def fast_filter(self) -> Averaged[S, M] | None:
        """None if nothing needs to be dropped."""


class FilteredSteady(Filtered[S, M], Stationary[S, M], Protocol):
    def signal_spectrum(self, omega: object) -> S | M: ...


class Escaped(Protocol[S]):
    @property
    def graph(self) -> Graph: ...
    def weight(self, sides: list[str], n: int) -> Number[S]:
        """<T^n> times the probability of leaving through these sides."""
