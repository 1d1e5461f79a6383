"""Rewriting a formula in abbreviations that the user chose."""

from __future__ import annotations

from collections.abc import Callable, Sequence, Set
from typing import TypeAlias

import sympy as sp

from ..algebra.functions import FunctionField
from ..algebra.nodes import Tree, is_root, product, rewrite, size, substitute
from ..errors import InputError
from .abbreviate import abbreviate
from .shorten import entrywise, operation_count, tidy

Layout: TypeAlias = tuple[Tree, dict[sp.Symbol, sp.Expr]]  # the body and the definitions


def with_names(
    trees: Sequence[Callable[[], Tree]], reserved: Set[sp.Symbol], chosen: dict[sp.Symbol, sp.Expr]
) -> Layout:
    """The first of these ways to write a formula in which all the chosen expressions show."""
    tree = trees[0]()
    try:
        # Larger definitions first, while the smaller ones inside them are still there to match.
        for name, meaning in sorted(chosen.items(), key=lambda item: -size(item[1])):
            tree = _introduce(tree, name, meaning)
    except InputError:
        if not trees[1:]:
            raise
        return with_names(trees[1:], reserved, chosen)
    return abbreviate(tree, reserved, chosen)


def _introduce(tree: Tree, name: sp.Symbol, meaning: sp.Expr) -> Tree:
    """The tree with ``name`` in place of ``meaning``."""
    field = FunctionField()
    number, rest = meaning.as_coeff_Mul()
    target, image = (
        (rest.base, (name / number) ** 2) if is_root(rest) and rest.exp > 0 else (meaning, name)
    )
    wanted = field(target)

    def multiple(node: sp.Basic) -> sp.Rational | None:
        if not isinstance(node, sp.Expr) or node.is_Atom or node.is_Matrix or node.is_Piecewise:
            return None
        return (field(node) / wanted).rational if node.free_symbols == target.free_symbols else None

    radicand = sp.Dummy(positive=True)

    def rule(node: sp.Basic) -> sp.Basic:
        if ratio := multiple(node):
            return product(ratio, image if image == name else (radicand / abs(number)) ** 2)
        return node

    options = [substitute(rewrite(tree, rule), {radicand: name * sp.sign(number)})]
    # Or trade a symbol in which the definition is linear for the name.
    for symbol in sorted(meaning.free_symbols & tree.free_symbols, key=sp.default_sort_key):
        slope = meaning.diff(symbol)
        if symbol not in slope.free_symbols:
            inverse = (name - meaning.subs(symbol, 0)) / slope
            options.append(entrywise(substitute(tree, {symbol: inverse}), tidy))
    if usable := [option for option in options if name in option.free_symbols]:
        return min(usable, key=operation_count)
    raise InputError(f"names: {meaning} does not occur in the formula, so {name} would be unused.")
