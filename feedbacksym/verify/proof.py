"""Exact equality of two closed forms."""

from __future__ import annotations

from itertools import product
from typing import Any

import sympy as sp

from ..algebra.functions import FunctionField
from ..algebra.nodes import is_root, postorder, rewrite, size, unwrap
from ..budget import checkpoint

_LARGEST = 3000  # nodes


def are_identical(left: Any, right: Any) -> bool:
    """True only if the difference reduces to zero symbolically; False says nothing."""
    if left == right:
        return True
    if left.is_Matrix or right.is_Matrix:
        return left.is_Matrix and right.is_Matrix and all(map(are_identical, left, right))
    if size(left) + size(right) > _LARGEST:
        return False
    difference = unwrap(left - right)
    try:
        radicands = list(
            dict.fromkeys(node.base for node in postorder(difference) if is_root(node))
        )
        field = FunctionField()
        # √(-R) is i√R or -i√R, by the regime, so the identity must hold for both.
        opposite = {
            b: (a, ratio)
            for index, a in enumerate(radicands)
            for b in radicands[index + 1 :]
            if (ratio := (field(b) / field(a)).rational) is not None and ratio < 0
        }
        return all(
            not FunctionField()(_canonical(difference, opposite, dict(zip(opposite, signs))))
            for signs in product((1, -1), repeat=len(opposite))
        )
    except ZeroDivisionError:
        return False


def _canonical(tree: sp.Expr, opposite: dict[sp.Expr, Any], signs: dict[sp.Expr, int]) -> sp.Expr:
    def turned(node: sp.Basic) -> sp.Basic:
        if is_root(node) and node.base in opposite:
            other, ratio = opposite[node.base]
            return (signs[node.base] * sp.I * sp.sqrt(-ratio) * sp.sqrt(other)) ** node.exp.p
        return node

    def exponentials(node: sp.Basic) -> sp.Basic:
        checkpoint()
        if isinstance(node, (sp.cosh, sp.sinh, sp.tanh)):
            return rewrite(node.rewrite(sp.exp, deep=False), exponentials)
        if isinstance(node, sp.exp):
            terms = sp.Add.make_args(sp.expand_mul(node.args[0]))
            return sp.Mul(*map(sp.exp, terms), evaluate=False) if len(terms) > 1 else node
        return node

    return rewrite(rewrite(tree, turned), exponentials)
