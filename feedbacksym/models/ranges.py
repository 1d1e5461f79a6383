"""Conditions that hold for all values, such as 0 ≤ 1/(e^x - 1) for a positive x."""

from __future__ import annotations

from functools import lru_cache
from itertools import islice

import sympy as sp

_LONGEST = 60  # nodes


def _over_its_range(node: sp.Function) -> sp.Expr:
    """A rational function of a new symbol that takes every value that this one can."""
    argument, d = node.args[0], sp.Dummy(positive=True)
    side = 1 if argument.is_positive else -1 if argument.is_negative else 0
    if isinstance(node, sp.exp):
        return (1 + d) ** side if side else d
    if isinstance(node, (sp.tanh, sp.coth)) and side:
        return side * (1 + d) ** (1 if isinstance(node, sp.coth) else -1)
    # Waves reach the ends of their range, which d only approaches: enough for a weak inequality.
    return 1 + d if isinstance(node, sp.cosh) else (1 - d) / (1 + d)


@lru_cache(maxsize=1024)
def holds_always(condition: sp.Basic) -> bool:
    """Whether an inequality follows from the ranges of the functions in it. False says nothing."""
    nodes = list(islice(sp.preorder_traversal(condition), _LONGEST))
    if not hasattr(condition, "gts") or len(nodes) == _LONGEST:
        return False
    gap, is_weak = condition.gts - condition.lts, isinstance(condition, (sp.Le, sp.Ge))
    kinds = (sp.exp, sp.tanh, *((sp.cosh, sp.cos, sp.sin) if is_weak else ()))
    signed = {x for x in gap.atoms(sp.coth) if x.args[0].is_positive or x.args[0].is_negative}
    if not (real := [x for x in gap.atoms(*kinds) | signed if x.args[0].is_real]):
        return False
    gap = sp.factor(gap.xreplace({node: _over_its_range(node) for node in real}))
    return bool(gap.is_nonnegative if is_weak else gap.is_positive)
