"""States, alone and resolved in a discrete memory."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Generic

from ..boundary import public
from ..errors import EvaluationError, unknown
from ..operators import MatrixLike, as_count, as_scalar
from ..problems import Graph
from .solutions import Density, M, S, Solution, Valued


@public
class State(Generic[S, M]):
    """An unconditional state."""

    def __init__(self, solution: Solution[S, M]) -> None:
        self._solution = solution

    @property
    def rho(self) -> M:
        """The density matrix."""
        return self._solution.rho()

    def expect(self, operator: MatrixLike) -> S:
        """Tr(operator ρ). Under filtered feedback, the operator may depend on the signal."""
        return self._solution.expect(operator)

    def __repr__(self) -> str:
        members = sorted(name for name in dir(self) if not name.startswith("_"))
        return f"<{type(self).__name__}; ask for {', '.join(members)}>"


def conditioned(density: Density[S, M], what: str) -> M:
    if (state := density.normalised()) is None:
        raise EvaluationError(f"{what} has probability 0, so no state is conditioned on it.")
    return state


@public
class MemoryState(State[S, M]):
    """A state resolved in a discrete memory y."""

    _solution: Valued[S, M]

    def _block(self, memory: Hashable) -> Density[S, M]:
        known = self._solution.values
        if isinstance(memory, float) and memory not in known:
            memory = as_scalar(memory, "memory")
        possible = self._solution.possible
        if not isinstance(memory, Hashable) or (possible is not None and memory not in possible):
            raise unknown("memory", memory, possible or known, "memory value")
        return self._solution.block(memory)

    def _through(self, kind: str) -> S:
        assert isinstance(graph := self._solution.problem, Graph)
        return self._solution.through(graph.sides(kind))

    @property
    def memory(self) -> tuple[Hashable, ...]:
        """The memory's values."""
        return tuple(self._solution.values)

    def resolved(self, memory: Hashable) -> M:
        """ϱ(y), whose trace is the probability of the memory value y."""
        return self._block(memory).matrix()

    def conditional(self, memory: Hashable) -> M:
        """ϱ(y) / Tr ϱ(y)."""
        return conditioned(self._block(memory), f"the memory value {memory!r}")

    def probability(self, memory: Hashable) -> S:
        """Tr ϱ(y)."""
        return self._block(memory).trace()

    def memory_moment(self, n: int) -> S:
        """Σ y^n Tr ϱ(y), for a memory whose values are numbers."""
        return self._solution.power(as_count(n, "n", 0, 100))


@public
class ChargeState(MemoryState[S, M]):
    """The part of the state that is still inside a charge window."""

    @property
    def lost(self) -> S:
        """The probability of having left through a truncated edge."""
        return self._through("truncated")

    @property
    def absorbed(self) -> S:
        """The probability of having reached an absorbing boundary."""
        return self._through("absorbing")
