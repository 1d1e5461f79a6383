"""A model bundled with what one wants to know about it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import sympy as sp

from ..latex.notebook import markdown
from ..models import Model
from ..numeric.search import Asked
from ..operators import Levels
from ..verify.quantity import Quantity

_Model = TypeVar("_Model", bound=Model, covariant=True)


@dataclass(frozen=True)
class Example(Generic[_Model]):
    """A ``model``, its ``levels``, its ``results`` as ``{name: quantity}``, and typical ``values``.

    The results are verified within ``ranges`` and to ``tolerance``, which is loose only for an
    approximation.

    >>> sorted(fs.gallery.fluorescence().symbols)
    ['Delta', 'Omega', 'eta', 'gamma']
    """

    title: str
    model: _Model
    levels: Levels
    results: Mapping[str, Asked | Quantity]
    values: dict[sp.Symbol, sp.Expr | float] = field(default_factory=dict)
    ranges: dict[sp.Symbol, tuple[float, float]] | None = None
    tolerance: float = 1e-9

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The model's symbols by name."""
        return {symbol.name: symbol for symbol in self.model.symbols}

    def _repr_markdown_(self) -> str | None:
        return markdown(self.model, self.levels.names, self.title)
