"""What every steady state can tell, whatever is measured: its fluctuations, and its flows."""

from __future__ import annotations

from collections.abc import Hashable

from ..boundary import public
from ..models.checks import Samples
from ..operators import MatrixLike, as_count
from .solutions import M, S, Stationary
from .states import State


@public
class _Stationary(State[S, M]):
    _solution: Stationary[S, M]

    def correlation(self, a: MatrixLike, b: MatrixLike, t: Samples) -> S | M:
        """<a(t) b(0)>, by regression on the memory-resolved state."""
        return self._solution.correlation(a, b, t)

    def emission_spectrum(self, operator: MatrixLike, omega: Samples) -> S | M:
        """∫dt e^{-iωt} <δA†(t) δA(0)> over all t, with δA = A - <A>."""
        return self._solution.emission_spectrum(operator, omega)

    def relaxation_rates(self, count: int | None = None) -> M:
        """Minus the generator's nonzero eigenvalues."""
        wanted = None if count is None else as_count(count, "count", 1)
        return self._solution.relaxation_rates(wanted)

    def flow(self, operator: MatrixLike, label: Hashable) -> S:
        """The rate at which one channel, watched or not, changes <operator>."""
        return self._solution.flow(operator, label)
