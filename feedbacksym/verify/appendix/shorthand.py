"""The user's occupations and compound rates as symbols, so that the whole report is in them."""

from __future__ import annotations

from collections.abc import Set
from typing import NamedTuple

import sympy as sp

from ...algebra.nodes import Compound, find, substitute
from ...forms.abbreviate import abbreviate
from ...models import Model
from ...models.model import lower
from ...models.record import mapped
from ...problems import Graph
from ...symbolic.conversion import Converter


class Shorthand(NamedTuple):
    """The model in the new symbols, and the one that stands for each compound."""

    model: Model
    symbols: dict[sp.Expr, sp.Symbol]

    def applied(self, tree: sp.Basic) -> sp.Basic:
        meanings = {name.value: symbol for name, symbol in self.symbols.items()}
        return substitute(tree, self.symbols | meanings) if self.symbols else tree


def shorthand(model: Model, reserved: Set[sp.Symbol]) -> Shorthand:
    if not isinstance(graph := lower(model), Graph):
        return Shorthand(model, {})
    converter, (jumps, others) = Converter(graph.dimension), graph.jumps_and_others()
    converter.name_compounds(jumps, others, graph.variables)
    restated = {jump: converter.restated(jump) for jump in jumps}
    if not (names := find(sp.Tuple(*restated.values()), Compound)):
        return Shorthand(model, {})
    letters = abbreviate(sp.ImmutableMatrix(names), reserved, {})[0]
    symbols = {
        name: sp.Symbol(letter.name, **{"positive" if name.is_positive else "real": True})
        for name, letter in zip(names, letters)
    }

    def change(part: sp.Basic) -> sp.Basic:
        if part not in restated or not find(restated[part], Compound):
            return part
        return restated[part].applyfunc(lambda entry: substitute(entry, symbols))

    return Shorthand(mapped(model, change), symbols)
