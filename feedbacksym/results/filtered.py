"""Results of filtered feedback."""

from __future__ import annotations

from typing import NamedTuple, Self

import sympy as sp

from ..boundary import public
from ..models import checks
from ..operators import as_count
from .solutions import HIGHEST_ORDER, Averaged, Density, Filtered, FilteredSteady, M, S
from .states import State, conditioned
from .stationary import _Stationary


class FokkerPlanck(NamedTuple):
    """∂ϱ/∂t = local·ϱ - ∂(drift·ϱ)/∂y + ∂²(diffusion·ϱ)/∂y², column-stacked."""

    local: sp.ImmutableMatrix
    drift: sp.ImmutableMatrix
    diffusion: sp.ImmutableMatrix
    signal: sp.Symbol

    @property
    def equation(self) -> sp.Eq:
        """The equation for the entries ϱ_ij(y, t), as SymPy functions."""
        y, t = self.signal, sp.Symbol("t" if self.signal.name != "t" else "s", real=True)
        d = sp.sqrt(self.local.rows)
        state = sp.Matrix(
            [sp.Function(f"varrho_{k % d}{k // d}")(y, t) for k in range(self.local.rows)]
        )
        right = (
            self.local * state - (self.drift * state).diff(y) + (self.diffusion * state).diff(y, 2)
        )
        return sp.Eq(state.diff(t).as_immutable(), right.as_immutable(), evaluate=False)


@public
class FastFilterState(State[S, M]):
    """The limit of a fast filter: P_a ρ P_b sees a Gaussian signal of mean (a + b)/2 and variance
    γ/8λ."""

    _solution: Averaged[S, M]

    @property
    def liouvillian(self) -> sp.ImmutableMatrix:
        """The effective Liouvillian of the unconditional state, column-stacked."""
        return self._solution.liouvillian()


@public
class FilteredState(State[S, M]):
    """A state resolved in the filtered signal y. In closed form it has the averages whose moment
    equations close, and no densities."""

    _solution: Filtered[S, M]

    def _at(self, signal: object) -> Density[S, M]:
        return self._solution.density(checks.as_real(signal, "memory"))

    @property
    def error(self) -> float:
        """An estimate of the grid's error in the first moments; 0 for a closed form."""
        return self._solution.error

    def resolved(self, memory: checks.Samples) -> M:
        """ϱ(y), a density in the signal y."""
        return self._solution.each(memory, lambda y: self._at(y).matrix())

    def conditional(self, memory: checks.Samples) -> M:
        """ϱ(y) / Tr ϱ(y)."""
        return self._solution.each(memory, lambda y: conditioned(self._at(y), f"the signal {y}"))

    def probability(self, memory: checks.Samples) -> S | M:
        """The signal's probability density, Tr ϱ(y)."""
        return self._solution.each(memory, lambda y: self._at(y).trace())

    def memory_moment(self, n: int) -> S:
        """<y^n> of the signal."""
        power = self._solution.signal ** as_count(n, "n", 0, HIGHEST_ORDER)
        return self.expect(power * sp.eye(self._solution.problem.dimension))

    def mutual_information(self) -> S:
        """S(ρ) - ∫dy p(y) S(ρ given y), for the signal y; S is ``entropy``. Numeric only."""
        return self._solution.mutual_information()

    def fast_filter(self) -> FastFilterState[S, M] | Self:
        """The limit of a filter much faster than the system, at fixed strength/bandwidth. A numeric
        state returns itself, so that such a formula is checked against the full solution."""
        limit = self._solution.fast_filter()
        return self if limit is None else FastFilterState(limit)


@public
class FilteredSteadyState(FilteredState[S, M], _Stationary[S, M]):
    """The steady state of filtered feedback."""

    _solution: FilteredSteady[S, M]

    def spectrum(self, omega: checks.Samples) -> S | M:
        """∫dt e^{iωt} <δy(t) δy(0)> of the signal y."""
        return self._solution.signal_spectrum(omega)

    def noise(self) -> S | M:
        """d Var(∫y dt)/dt at long times, which is the signal's spectrum at ω = 0."""
        return self.spectrum(0)
