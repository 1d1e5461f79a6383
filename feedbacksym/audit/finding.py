"""One line of the audit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..verify.verdict import Verdict


@dataclass(frozen=True)
class Finding:
    """What the paper prints beside what is computed. ``right`` is shown only if they differ."""

    place: str
    claim: str
    printed: Any
    computed: Any
    right: str = ""
    tolerance: float = 1e-8

    @property
    def _gap(self) -> float:
        printed, computed = (
            np.array(side, dtype=complex) for side in (self.printed, self.computed)
        )
        return float(
            abs(printed - computed).max() / (max(abs(printed).max(), abs(computed).max()) or 1)
        )

    @property
    def confirmed(self) -> bool:
        return (
            self.computed.ok if isinstance(self.computed, Verdict) else self._gap <= self.tolerance
        )

    @property
    def verdict(self) -> str:
        unchecked = isinstance(self.computed, Verdict) and self.computed.status == "unchecked"
        return "unchecked" if unchecked else "confirmed" if self.confirmed else "wrong"

    @property
    def evidence(self) -> str:
        if isinstance(self.computed, Verdict):
            return str(self.computed).removeprefix("right: ").partition(" Not evaluated")[0]
        if self.confirmed:
            return (
                "holds at every point tried"
                if self.printed is True
                else f"relative difference {self._gap:.0e}"
            )
        if np.ndim(self.printed) == 0 and self.printed is not True:
            return (
                f"{self.right} (printed {float(self.printed):.6g}, computed "
                f"{float(self.computed):.6g})"
            )
        return f"{self.right} (relative difference {self._gap:.2g})"


def stacked(rho: Any) -> np.ndarray:
    return np.array(rho, dtype=complex).T.ravel()


def numbers(matrix: Any, values: Any = None) -> np.ndarray:
    return np.array(matrix.subs(values or {}).evalf(), dtype=complex)
