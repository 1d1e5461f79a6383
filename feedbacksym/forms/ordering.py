"""Complex formulas in order of real part, and then of imaginary part."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cmp_to_key
from itertools import product

import mpmath
import sympy as sp

from ..algebra.evaluation import evaluate_all
from ..algebra.nodes import is_root, postorder, size
from ..algebra.root_nodes import PolynomialRoot
from ..algebra.signs import Signs
from ..errors import EvaluationError
from .sampling import points

_DIGITS = 60
_TIE = mpmath.mpf(10) ** (5 - _DIGITS)  # relative to the larger number
_LONGEST_COMPARED = 200  # nodes
_MOST_ROOTS = 4  # whose radicands' signs are gone through


def _compare(first: mpmath.mpc, second: mpmath.mpc) -> int:
    gap, tie = first - second, _TIE * max(abs(first), abs(second))
    return next((1 if part > 0 else -1 for part in (gap.real, gap.imag) if abs(part) > tie), 0)


def in_order(trees: list[sp.Expr], conditions: Sequence[sp.Basic] = ()) -> list[sp.Expr]:
    """As they are at one point, and so everywhere if one order holds everywhere."""
    symbols = set().union(*(x.free_symbols for x in (*trees, *conditions)))
    point = next(points(symbols, conditions), None) if symbols else {}
    if point is None or len(trees) < 2:
        return trees
    try:
        values = dict(zip(trees, evaluate_all(trees, point, _DIGITS)))
    except EvaluationError:
        return trees
    return sorted(trees, key=cmp_to_key(lambda a, b: _compare(values[a], values[b])))


def surely_precedes(first: sp.Expr, second: sp.Expr, conditions: Sequence[sp.Basic]) -> bool:
    """For two that ``in_order`` has put so: whether that is proved for all values."""
    if first == second or not (first.free_symbols or second.free_symbols):
        return True
    if isinstance(first, PolynomialRoot) and isinstance(second, PolynomialRoot):
        return bool(first.args[1:] == second.args[1:] and first.args[0] < second.args[0])
    pair = sp.Tuple(first, second)
    radicands = list({node.base: None for node in postorder(pair) if is_root(node)})
    if size(pair) > _LONGEST_COMPARED or len(radicands) > _MOST_ROOTS:
        return False
    known = Signs(conditions)
    open_ones = [x for x in radicands if not known.of_gap(x)]
    for case in product((1, -1), repeat=len(open_ones)):
        signs = Signs(conditions, dict(zip(open_ones, case)))
        gap = signs.field(second) - signs.field(first)
        real, imaginary = gap.parts()
        if not (
            signs.field.is_real(gap.den) and all(signs.field.is_real(x.num) for x in gap.parts())
        ):
            return False
        if gap and signs.known(real or imaginary) != 1:
            return False
    return True
