"""A SymPy matrix that a notebook shows as it shows a closed form."""

from __future__ import annotations

from typing import Protocol

import sympy as sp

from ..algebra.nodes import size
from .closed_form import ClosedForm

_LARGEST_WRITTEN = 600  # operations


class _Text(Protocol):
    def text(self, text: str) -> None: ...


class FormMatrix(sp.ImmutableDenseMatrix):
    """SymPy would write out every repeated part, which can take minutes and fill many screens."""

    @classmethod
    def of(cls, matrix: sp.ImmutableMatrix) -> FormMatrix:
        return cls._fromrep(matrix._rep)

    @property
    def _plain(self) -> sp.ImmutableMatrix:
        return sp.ImmutableDenseMatrix._fromrep(self._rep)

    def __hash__(self) -> int:
        # SymPy hashes the name of the class, but this one equals the plain matrix.
        return hash(self._plain)

    def _repr_latex_(self) -> str | None:
        return ClosedForm._make(self._plain)._repr_latex_()

    def _repr_pretty_(self, printer: _Text, cycle: bool) -> None:
        """IPython makes this text beside the maths."""
        bulk = size(sp.Tuple(*self))
        summary = (
            f"<{self.rows}×{self.cols} matrix of about {bulk} operations; print it to see all>"
        )
        printer.text(repr(self) if bulk <= _LARGEST_WRITTEN else summary)
