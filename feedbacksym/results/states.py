"""States, alone and resolved in a discrete memory."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Generic

from ..boundary import public
from ..errors import EvaluationError, InputError, unknown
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

    def entropy(self) -> S:
        """The von Neumann entropy -Tr ρ ln ρ of the unconditional state, with 0 ln 0 = 0.

        It has a closed form where the eigenvalues of ρ come singly or in pairs. The part of a state
        inside a charge window is normalised first. A Laplace transform or a series has none.

        >>> example = fs.gallery.inversion()
        >>> round(fs.numeric.steady_state(example.model, example.values).entropy(), 8)
        0.54028189
        """
        return self._solution.entropy()

    def purity(self) -> S:
        """Tr ρ² of the unconditional state. The part inside a charge window is normalised first.

        >>> atom = fs.Levels("g", "e")
        >>> driven = fs.JumpFeedback(atom.pauli("x") / 2, {"emit": atom.transition("e", "g")})
        >>> fs.steady_state(driven).purity()
        7/9
        """
        return self._solution.purity()

    def concurrence(self) -> S:
        """Wootters' max(0, σ1 - σ2 - σ3 - σ4) of two qubits, in the basis of ``tensor``.

        The σ², largest first, are the eigenvalues of ρ (σy⊗σy) ρ* (σy⊗σy). It has a closed form
        where they come singly or in pairs, as for X states and pure states. The part of a state
        inside a charge window is normalised first.

        >>> atom, t = fs.Levels("g", "e"), sp.Symbol("t", positive=True)
        >>> leak = fs.tensor(atom.transition("e", "g"), atom.identity)
        >>> bell = sp.Matrix([0, 1, 1, 0]) / sp.sqrt(2)
        >>> fs.evolve(fs.JumpFeedback(sp.zeros(4), {"emit": leak}), bell, t).concurrence()
        exp(-t/2)
        """
        if (levels := self._solution.problem.dimension) != 4:
            raise InputError(
                f"concurrence is defined for two qubits, but the model has {levels} levels. Write "
                "its operators as 4×4 matrices with fs.tensor. If they keep to a subspace, such as "
                "the triplet, pass a start in it as rho0=."
            )
        return self._solution.concurrence()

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

    def mutual_information(self) -> S:
        """S(ρ) - Σ p(y) S(ρ given y), for the memory's value y; S is ``entropy``.

        In a charge window, it is that of the runs that are still inside.

        >>> qubit = fs.Levels(0, 1)
        >>> measure = fs.instruments.projective(qubit.pauli("x"))
        >>> model = fs.DiscreteFeedback(lambda _: measure, fs.memories.last_outcome(1))
        >>> fs.evolve(model, qubit.ket(0), 1).mutual_information()
        log(2)
        """
        return self._solution.mutual_information()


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
