"""A model bundled with what one wants to know about it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from ..operators import Levels


@dataclass(frozen=True)
class Example:
    """A ``model``, its ``levels``, its ``results`` as ``{name: quantity}``, and typical ``values``.

    The results are verified within ``ranges`` and to ``tolerance``, which is loose only for an
    approximation.

    >>> sorted(fs.gallery.fluorescence().symbols)
    ['Delta', 'Omega', 'eta', 'gamma']
    """

    title: str
    model: Any
    levels: Levels
    results: dict[str, Any]
    values: dict[sp.Symbol, Any] = field(default_factory=dict)
    ranges: dict[sp.Symbol, tuple[float, float]] | None = None
    tolerance: float = 1e-9

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The model's symbols by name."""
        return {symbol.name: symbol for symbol in self.model.symbols}
