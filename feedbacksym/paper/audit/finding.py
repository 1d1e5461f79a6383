"""One line of the audit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ...verify.verdict import Verdict


@dataclass(frozen=True)
class Finding:
    """What the paper prints beside what is computed. ``right`` is shown only if they differ."""

    place: str
    claim: str
    printed: ArrayLike
    computed: ArrayLike | Verdict
    right: str = ""
    tolerance: float = 1e-8

    @property
    def _gap(self) -> float:
        printed, computed = np.array(self.printed, complex), np.array(self.computed, complex)
        scale = max(abs(printed).max(), abs(computed).max()) or 1
        return float(abs(printed - computed).max() / scale)

    @property
    def confirmed(self) -> bool:
        if isinstance(self.computed, Verdict):
            return self.computed.ok
        return self._gap <= self.tolerance

    @property
    def verdict(self) -> str:
        if isinstance(self.computed, Verdict) and self.computed.status == "unchecked":
            return "unchecked"
        return "confirmed" if self.confirmed else "wrong"

    @property
    def evidence(self) -> str:
        if isinstance(self.computed, Verdict):
            return str(self.computed).removeprefix("right: ").partition(" Not evaluated")[0]
        if self.confirmed and self.printed is True:
            return "holds at every point tried"
        if self.confirmed:
            return f"relative difference {self._gap:.0e}"
        if np.ndim(self.printed) == 0 and self.printed is not True:
            printed, computed = np.array([self.printed, self.computed], float)
            return f"{self.right} (printed {printed:.6g}, computed {computed:.6g})"
        return f"{self.right} (relative difference {self._gap:.2g})"


def stacked(rho: np.ndarray | sp.ImmutableMatrix) -> np.ndarray:
    return np.array(rho, dtype=complex).T.ravel()


def as_array(
    matrix: sp.ImmutableMatrix, values: Mapping[sp.Symbol, float] | None = None
) -> np.ndarray:
    return np.array(matrix.subs(values or {}).evalf(), dtype=complex)
