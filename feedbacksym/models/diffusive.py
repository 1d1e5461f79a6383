"""Feedback on a noisy continuous signal: raw (Wiseman-Milburn) or filtered (Fokker-Planck)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import sympy as sp

from ..boundary import public
from ..errors import InputError
from ..operators import MatrixLike, Scalar, as_operator
from ..problems import Diffusion, Graph, Homodyne, Node, Setting
from . import checks
from .carriers import FEEDBACK, MEASURED
from .description import Description, Letter, Shown, unmonitored
from .model import Model
from .steps import Unmonitored, as_unmonitored, jumps_of, names_of


def _positive(value: object, argument: str) -> sp.Expr:
    scalar = checks.as_real(value, argument)
    if scalar.is_nonpositive:
        raise InputError(f"{argument} is {scalar}; it must be greater than zero.")
    return scalar


@public
class HomodyneFeedback(Model):
    """The Hamiltonian I(t)·F, fed by the homodyne current I = <c + c†> + noise/√η.

    dρ/dt = -i[H, ρ] + D[c]ρ + D[F]ρ/η - i[F, cρ + ρc†], with c = ``measured``, F = ``feedback``.
    ``unmonitored`` is a list or a dict of further jump operators.

    >>> atom = fs.Levels("e", "g")
    >>> model = fs.HomodyneFeedback(atom.zero, atom.transition("e", "g"), -atom.pauli("y"))
    >>> fs.steady_state(model).expect(atom.projector("e"))
    1
    """

    hamiltonian: sp.ImmutableMatrix
    measured: sp.ImmutableMatrix
    feedback: sp.ImmutableMatrix
    efficiency: sp.Expr
    unmonitored: Unmonitored

    _powers = {**Model._powers, "measured": 2}

    def __init__(
        self,
        hamiltonian: MatrixLike,
        measured: MatrixLike,
        feedback: MatrixLike,
        *,
        efficiency: Scalar = 1,
        unmonitored: Sequence[MatrixLike] | checks.Labelled[MatrixLike] = (),
    ) -> None:
        matrix = checks.as_hermitian(hamiltonian, "hamiltonian")
        dimension = matrix.rows
        self._store(
            hamiltonian=matrix,
            measured=as_operator(measured, "measured", dimension),
            feedback=checks.as_hermitian(feedback, "feedback", dimension),
            efficiency=_positive(checks.as_efficiency(efficiency, "efficiency"), "efficiency"),
            unmonitored=as_unmonitored(unmonitored, dimension, (MEASURED, FEEDBACK)),
        )
        self._finish()

    def _bounds(self) -> Iterator[sp.Basic]:
        yield from (self.efficiency > 0, self.efficiency <= 1)

    @cached_property
    def _problem(self) -> Graph:
        """One endless stage."""
        current = Homodyne(self.measured, self.feedback, self.efficiency)
        hidden, names = jumps_of(self.unmonitored), names_of(self.unmonitored)
        setting = Setting(self.hamiltonian, (), hidden, homodyne=current, names=names)
        return Graph(
            **self._common,
            nodes=(Node(None, setting, sp.oo),),
            labels=(),
            memories={None: (0,)},
            remembers="nothing",
            first=0,
            origins=[0],
        )

    def _describe(self) -> Description:
        yield [
            "The output of ",
            Letter("c"),
            " is measured by homodyne detection with efficiency ",
            self.efficiency,
            ". The current, times ",
            Letter("F"),
            ", is added to the Hamiltonian ",
            Letter("H"),
            " at once. These operators are",
        ]
        yield from map(Shown, map(Letter, "HcF"), (self.hamiltonian, self.measured, self.feedback))
        yield from unmonitored(self.unmonitored)


@public
class FilteredFeedback(Model):
    """Feedback on a low-pass filtered measurement: the quantum Fokker-Planck equation.

    ∂ϱ/∂t = L(y)ϱ + λD[A]ϱ - γ ∂/∂y {A - y, ϱ}/2 + (γ²/8λ) ∂²ϱ/∂y², with A = ``measured``,
    λ = ``strength`` and γ = ``bandwidth``. The Hamiltonian and the unmonitored jump operators (a
    list or a dict), which make up L(y), may depend on the symbol ``signal``: smoothly, or through
    ``sp.Heaviside``, ``sp.sign``, ``sp.Abs``, ``sp.Min``, ``sp.Max`` and ``sp.Piecewise``.

    >>> qubit, y = fs.Levels(0, 1), sp.Symbol("y", real=True)
    >>> model = fs.FilteredFeedback(
    ...     sp.Heaviside(y) * qubit.pauli("x"), qubit.pauli("z"), strength=1, bandwidth=2, signal=y
    ... )
    """

    hamiltonian: sp.ImmutableMatrix
    measured: sp.ImmutableMatrix
    strength: sp.Expr
    bandwidth: sp.Expr
    signal: sp.Symbol
    unmonitored: Unmonitored

    def __init__(
        self,
        hamiltonian: MatrixLike,
        measured: MatrixLike,
        *,
        strength: Scalar,
        bandwidth: Scalar,
        signal: sp.Symbol,
        unmonitored: Sequence[MatrixLike] | checks.Labelled[MatrixLike] = (),
    ) -> None:
        signal = checks.as_symbol(signal, "signal")
        if not signal.is_real or signal.is_nonnegative or signal.is_nonpositive:
            raise InputError(f"signal takes both signs: use sp.Symbol({signal.name!r}, real=True).")
        matrix = checks.as_hermitian(hamiltonian, "hamiltonian")
        self._store(
            hamiltonian=matrix,
            measured=checks.as_hermitian(measured, "measured", matrix.rows),
            strength=_positive(strength, "strength"),
            bandwidth=_positive(bandwidth, "bandwidth"),
            signal=signal,
            unmonitored=as_unmonitored(unmonitored, matrix.rows, (MEASURED,)),
        )
        for argument in ("measured", "strength", "bandwidth"):
            if signal in getattr(self, argument).free_symbols:
                raise InputError(
                    f"{argument} depends on the signal {signal}; only hamiltonian and "
                    "unmonitored may."
                )
        self._finish()

    def _variables(self) -> set[sp.Symbol]:
        return {self.signal}

    def _bounds(self) -> Iterator[sp.Basic]:
        yield from (self.strength > 0, self.bandwidth > 0)

    @cached_property
    def _problem(self) -> Diffusion:
        return Diffusion(
            **self._common,
            hamiltonian=self.hamiltonian,
            unmonitored=jumps_of(self.unmonitored),
            names=names_of(self.unmonitored),
            measured=self.measured,
            strength=self.strength,
            bandwidth=self.bandwidth,
            signal=self.signal,
        )

    def _describe(self) -> Description:
        yield [
            "The observable ",
            Letter("A"),
            " is measured with strength ",
            self.strength,
            ", and a low-pass filter of bandwidth ",
            self.bandwidth,
            " turns the record into the signal ",
            self.signal,
            ". The Hamiltonian and the observable are",
        ]
        yield from map(Shown, map(Letter, "HA"), (self.hamiltonian, self.measured))
        yield from unmonitored(self.unmonitored)
