"""Results about whole runs, and about searches."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from operator import methodcaller
from typing import Generic, NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np
import sympy as sp

from ..boundary import public
from ..errors import EvaluationError, MissingMemberError, WrongIndexError
from ..models import checks
from ..operators import MatrixLike, as_count
from ..problems import Graph
from .solutions import HIGHEST_ORDER, Escaped, S
from .states import State

_State = TypeVar("_State", bound=State, covariant=True)
_NONLINEAR = ("entropy", "purity", "concurrence", "mutual_information")


@public
class FirstPassage(Generic[S]):
    """The time T at which the charge first leaves its window through an absorbing boundary."""

    def __init__(self, solution: Escaped[S]) -> None:
        self._solution = solution

    def _sides(self, side: str | None) -> list[str]:
        sides = self._solution.graph.sides("absorbing")
        checks.check_label(side, [None, *sides], "side", "absorbing side")
        return sides if side is None else [side]

    def probability(self, side: str | None = None) -> S:
        """The probability of being absorbed, at the "lower" or "upper" boundary or at either."""
        return self._solution.weight(self._sides(side), 0).value()

    def moment(self, n: int, side: str | None = None) -> S:
        """<T^n>, given that the run ends at that boundary."""
        sides, order = self._sides(side), as_count(n, "n", 0, HIGHEST_ORDER)
        if (chance := self._solution.weight(sides, 0)).vanishes():
            raise EvaluationError("side: that boundary is never reached from this start.")
        return self._solution.weight(sides, order).over(chance)

    @property
    def lost(self) -> S:
        """The probability of leaving through a truncated edge first."""
        return self._solution.weight(self._solution.graph.sides("truncated"), 0).value()


@runtime_checkable
class _AtOnce(Protocol):
    def at_once(self, ask: Callable[[State], object]) -> np.ndarray | None:
        """The answers at all times, with nan for the hard ones; None if they come one by one."""


@public
class Evolution(Generic[_State]):
    """Numeric states at several ``times``. It has their members, with a first axis for the time."""

    def __init__(self, times: np.ndarray, state: Callable[[int, float | None], _State]) -> None:
        # A state that is given the peak of a curve need only be right relative to that. Given
        # None, it answers 0 where it would have to work hard.
        self.times, self._state = times, state

    @cached_property
    def _states(self) -> list[_State]:
        return [self._state(index, 0.0) for index in range(len(self))]

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[_State]:
        return iter(self._states)

    def __getitem__(self, index: int) -> _State:
        if isinstance(index, int) and not -len(self) <= index < len(self):
            raise WrongIndexError(f"index is {index}, but there are only {len(self)} times.")
        return self._states[index]

    @property
    def rho(self) -> np.ndarray:
        """The density matrices."""
        return np.array([state.rho for state in self._states])

    def expect(self, operator: MatrixLike) -> np.ndarray:
        """Tr(operator ρ) at each time."""
        return self._curve("expect", operator)

    def _curve(self, name: str, /, *arguments: object, **options: object) -> np.ndarray:
        """The values that come easily give the scale for those at which the curve vanishes."""
        ask = methodcaller(name, *arguments, **options)
        values = None
        if isinstance(self._state, _AtOnce) and name not in _NONLINEAR:
            values = self._state.at_once(ask)
        if values is None:
            values = np.array([ask(self._state(index, None)) for index in range(len(self))])
            values[values == 0] = np.nan
        values[hard := np.isnan(values)] = 0
        for index in np.flatnonzero(hard).tolist():
            values[index] = ask(self._state(index, float(abs(values).max())))
        return values

    def __getattr__(self, name: str) -> Callable[..., np.ndarray] | np.ndarray | list[object]:
        if name.startswith("_"):
            raise AttributeError(name)
        if not hasattr(first := self._state(0, 0.0), name):
            raise MissingMemberError(f"these states have no {name!r}: {first!r}")
        if name in ("memory_moment", "jump_rate", *_NONLINEAR):
            return partial(self._curve, name)
        members = [getattr(state, name) for state in self._states]
        if callable(members[0]):
            return lambda *arguments, **options: np.array(
                [call(*arguments, **options) for call in members]
            )
        return members if name == "memory" else np.array(members)


class Estimate(NamedTuple):
    """A mean with its standard error."""

    mean: float | complex
    error: float


def _estimate(samples: np.ndarray) -> Estimate:
    unit = abs(samples).max() or 1.0  # so that squares stay within the range of floats
    spread = unit * np.std(samples / unit, ddof=1)
    return Estimate(np.mean(samples).item(), float(spread / np.sqrt(len(samples))))


@public
@dataclass(repr=False)
class Trajectories:
    """Steady-state averages over simulated runs, each as an Estimate. ``clicks`` has the (time,
    label) of every detection, for each run."""

    clicks: list[list[tuple[float, Hashable]]]
    _states: np.ndarray
    _memories: Sequence[Sequence[Hashable]]  # at each snapshot of each run
    _graph: Graph
    _window: tuple[float, float]  # the times that are averaged over
    _observable: Callable[[object], tuple[np.ndarray, bool]]  # in numbers; is it Hermitian?

    @property
    def rho(self) -> np.ndarray:
        """The mean density matrix."""
        return self._states.mean(axis=0)

    def expect(self, operator: MatrixLike) -> Estimate:
        """Tr(operator ρ)."""
        matrix, is_hermitian = self._observable(operator)
        values = np.einsum("ij,nji->n", matrix, self._states)
        return _estimate(values.real if is_hermitian else values)

    def probability(self, label: Hashable) -> Estimate:
        """The share of the time in this stage, or with this last channel."""
        checks.check_label(label, self._graph.memories, "label", self._graph.memory_noun)
        return _estimate(np.array([run.count(label) / len(run) for run in self._memories]))

    def jump_rate(self, label: Hashable) -> Estimate:
        """Detections per unit time."""
        checks.check_label(label, self._graph.labels, "label")
        start, end = self._window
        counts = [sum(k == label and t > start for t, k in run) for run in self.clicks]
        return _estimate(np.array(counts) / (end - start))

    def waiting_moment(self, n: int) -> Estimate:
        """The n-th moment of the time between successive detections."""
        times = [np.array([t for t, _ in run]) for run in self.clicks]
        waits = [np.diff(t)[t[1:] > self._window[0]] ** as_count(n, "n") for t in times]
        totals, counts = np.array([w.sum() for w in waits]), np.array([len(w) for w in waits])
        if not counts.any():
            raise EvaluationError("no two detections were seen; raise duration.")
        mean = totals.sum() / counts.sum()
        return _estimate(mean + (totals - mean * counts) / counts.mean())


class Optimum(NamedTuple):
    """The best value found, and the ``{symbol: number}`` at which it lies."""

    value: float
    point: dict[sp.Symbol, float]
