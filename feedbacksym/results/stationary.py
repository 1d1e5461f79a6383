"""What every steady state can tell, whatever is measured: its fluctuations, and its flows."""

from __future__ import annotations

from collections.abc import Hashable

from ..boundary import public
from ..models.checks import Labelled, Samples
from ..operators import MatrixLike, as_count
from .solutions import M, S, Stationary
from .states import State


@public
class _Stationary(State[S, M]):
    _solution: Stationary[S, M]

    def correlation(self, a: MatrixLike, b: MatrixLike, t: Samples) -> S | M:
        """<a(t) b(0)>, by regression on the memory-resolved state. No mean is subtracted.

        a, b: operators. ``b`` acts on the state, and leaves the memory and its clock as they are.
        t: a time, 0 or more; in a discrete model, a number of steps. Numerically, also an array.

        With timed stages it is numeric only.

        >>> atom, t = fs.Levels("g", "e"), sp.Symbol("t", positive=True)
        >>> down = atom.transition("e", "g")
        >>> thermal = fs.JumpFeedback(atom.zero, {"emit": down, "absorb": down.T})
        >>> fs.steady_state(thermal).correlation(down.T, down, t)
        exp(-t)/2
        """
        return self._solution.correlation(a, b, t)

    def emission_spectrum(self, operator: MatrixLike, omega: Samples) -> S | M:
        """∫dt e^{-iωt} <δA†(t) δA(0)> over all t, with δA = A - <A>.

        operator: A, such as a lowering operator.
        omega: a frequency; numerically, also an array. A level at +Δ emits at ω = +Δ, as in QuTiP.

        Delta peaks, such as that of elastic scattering, are left out.

        >>> atom, (Delta, omega) = fs.Levels("g", "e"), sp.symbols("Delta omega", real=True)
        >>> down = atom.transition("e", "g")
        >>> thermal = fs.JumpFeedback(Delta * down.T * down, {"emit": down, "absorb": down.T})
        >>> fs.steady_state(thermal).emission_spectrum(down, omega)
        1/((-Delta + omega)**2 + 1)
        """
        return self._solution.emission_spectrum(operator, omega)

    def relaxation_rates(self, count: int | None = None) -> M:
        """Minus the generator's nonzero eigenvalues, each as often as it occurs; per step, -ln λ.

        count: give only so many of the slowest. Timed stages and a filter have infinitely many,
            so they need it, and are numeric only.

        A closed form is a column. Numbers are a complex array, sorted by their real parts.

        >>> atom, gamma = fs.Levels("g", "e"), sp.Symbol("gamma", positive=True)
        >>> decay = fs.JumpFeedback(atom.zero, {"emit": sp.sqrt(gamma) * atom.transition("e", "g")})
        >>> list(fs.steady_state(decay).relaxation_rates())
        [gamma/2, gamma/2, gamma]
        """
        wanted = None if count is None else as_count(count, "count", 1)
        return self._solution.relaxation_rates(wanted)

    def flow(self, operator: MatrixLike | Labelled[MatrixLike], label: Hashable) -> S:
        """Σ ∫dτ Tr[operator D[L]ϱ(stage, τ)]: how fast one channel changes <operator>.

        operator: a matrix, or ``{memory value or stage: matrix}``. The energy gives the heat that
            flows in.
        label: a key of ``jumps``, a key or position in ``unmonitored``, an outcome, "measured" or
            "feedback".

        >>> atom, gamma = fs.Levels("g", "e"), sp.Symbol("gamma", positive=True)
        >>> loss = {"loss": sp.sqrt(gamma) * atom.transition("e", "g")}
        >>> model = fs.JumpFeedback(atom.pauli("x"), {}, unmonitored=loss)
        >>> fs.steady_state(model).flow(atom.projector("e"), "loss")
        -4*gamma/(gamma**2 + 8)
        """
        return self._solution.flow(operator, label)
