"""Whether a formula, derived for a real symbol, is its own analytic continuation in that symbol."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set

import sympy as sp

from ..algebra.expanded import Expanded
from ..algebra.functions import RATIOS
from ..algebra.nodes import (
    Compound,
    ModeSum,
    Named,
    Tree,
    differentiate,
    is_root,
    operands,
    postorder,
    substitute,
    unlaid,
    unwrap,
)
from ..algebra.signs import Signs, always_holds
from ..errors import EvaluationError
from ..models.ranges import holds_always
from .parts import is_even, split

_SINGLE_VALUED = (
    *(sp.Add, sp.Mul, Named, Expanded, sp.Tuple, ModeSum, sp.exp, *RATIOS),
    *(sp.cos, sp.sin, sp.cosh, sp.sinh, sp.sinc, sp.erf, sp.erfc, sp.erfi, sp.gamma),
    *(sp.Piecewise, sp.functions.elementary.piecewise.ExprCondPair),
)


def leaving_the_axis(values: Mapping[sp.Symbol, sp.Expr]) -> set[sp.Symbol]:
    """The real symbols that are given complex values."""
    return {
        symbol
        for symbol, value in values.items()
        if symbol.is_real and not value.is_Matrix and sp.I in postorder(value, below=operands)
        if split(value)[1] != 0
    }


def continued(
    tree: Tree, conditions: Iterable[sp.Basic], symbols: Set[sp.Symbol]
) -> tuple[Tree, list[sp.Basic]]:
    """The formula and its conditions, fit to take complex values of the symbols."""
    symbols, kept = {symbol for symbol in symbols if symbol.is_real}, []
    if not symbols:
        return tree, list(conditions)
    for condition in conditions:
        if not (used := condition.free_symbols & symbols) or isinstance(condition, sp.Ne):
            kept.append(condition)
        elif not (always_holds(condition) or holds_always(unwrap(condition))):
            raise _refusal(used, f"the condition {unwrap(condition)!s:.80}")
    if not symbols & tree.free_symbols:
        return tree, kept
    for entry in tree if tree.is_Matrix else [tree]:
        _check(unlaid(entry), symbols, kept)
    # These names would go on claiming to be real.
    names = [x for x in postorder(tree, below=operands) if isinstance(x, Compound)]
    opened = {name: unwrap(name) for name in names if name.symbols & symbols}
    return substitute(tree, opened) if opened else tree, kept


def _refusal(symbols: Set[sp.Symbol], place: str) -> EvaluationError:
    names = ", ".join(sorted(symbol.name for symbol in symbols))
    return EvaluationError(
        f"the formula has no unique continuation to complex {names}, which it has in {place}. Pass "
        "a real value, or take the part of the formula that you mean from .expr."
    )


def _check(tree: sp.Expr, symbols: Set[sp.Symbol], conditions: Sequence[sp.Basic]) -> None:
    uses: dict[sp.Basic, Set[sp.Symbol]] = {}
    roots = []
    for node in postorder(tree):
        below = (uses[x] for x in operands(node))
        used = uses[node] = {node} if node in symbols else set().union(*below)
        if not used or node.is_Symbol or isinstance(node, _SINGLE_VALUED):
            continue
        if node.is_Pow and (node.exp.is_Integer or not uses[node.base]):
            continue
        if isinstance(node, sp.Integral):
            if not any(uses[x] or x.is_infinite for ends in node.limits for x in ends):
                continue
        elif node.is_Pow or isinstance(node, sp.log):
            if _misses_the_cut(node.args[0], uses[node.args[0]], conditions):
                continue
            if is_root(node):
                roots.append(node)
                continue
        raise _refusal(used, f"{unwrap(node)!s:.80}")
    for root in roots:
        if not is_even(tree, {x: -x for x in roots if x.base == root.base}):
            raise _refusal(uses[root], f"{unwrap(root)!s:.80}, whose branch is open there")


def _misses_the_cut(
    argument: sp.Expr, symbols: Set[sp.Symbol], conditions: Sequence[sp.Basic]
) -> bool:
    """What is linear and positive for a real symbol is real only while the symbol is."""
    symbol, *others = symbols
    signs = Signs(conditions)
    slope = signs.field.expr(signs.field(differentiate(argument, symbol)))
    is_linear = not others and symbol not in slope.free_symbols
    return is_linear and signs.known(signs.field(argument)) == 1
