"""Steps, kinks and cases: where a formula changes from one analytic function to another."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import sympy as sp

from .nodes import STAIRS as STAIRS
from .nodes import SWITCHES, children, postorder, product, remake, rewrite, substitute

Sign = Callable[[sp.Expr], int | None]  # None where it is not known

_BY_SIGN = (sp.Heaviside, sp.sign, sp.Abs, sp.DiracDelta)
SIGNS_ALLOWED = {"<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1), "==": (0,), "!=": (-1, 1)}


def is_switch(node: sp.Basic) -> bool:
    """Whether the node is a function that is not analytic, so that one point says nothing of it."""
    return isinstance(node, SWITCHES)


def _own_gaps(node: sp.Basic) -> list[sp.Expr]:
    if isinstance(node, _BY_SIGN):
        return [] if sp.I in postorder(node.args[0]) else [node.args[0]]
    if isinstance(node, (sp.Max, sp.Min)):
        return [first - second for first, second in combinations(node.args, 2)]
    if node.is_Relational and not any(side.is_infinite for side in node.args):
        return [node.lhs - node.rhs]
    return []


def gaps(root: sp.Basic) -> list[sp.Expr]:
    """The expressions at whose changes of sign the formula switches, innermost first.

    Staircases such as ``floor`` have endlessly many, and are not listed.
    """
    nodes = postorder(root, lambda node: isinstance(node, sp.Integral))
    return list(dict.fromkeys(gap for node in nodes for gap in _own_gaps(node)))


def resolved(root: sp.Basic, sign: Sign) -> sp.Basic:
    """The formula with each switch that ``sign`` decides replaced by the branch in force."""
    return rewrite(root, lambda node: branch(node, sign))


def resolved_to_levels(root: sp.Basic, sign: Sign) -> tuple[sp.Basic, dict[sp.Symbol, sp.Expr]]:
    """Like ``resolved``, with a new symbol for each switch that is constant, and their values.

    Where the constants make the formula read 0/0, only a limit in those symbols can lift that.
    """
    done: dict[sp.Basic, sp.Basic] = {}
    levels: dict[sp.Symbol, sp.Expr] = {}
    for node in postorder(root):
        rebuilt = remake(node, [done[child] for child in children(node)])
        done[node] = branch(rebuilt, lambda gap: sign(substitute(gap, levels)))
        if isinstance(node, sp.Abs) and done[node] == 0:
            done[node] = rebuilt
        elif is_switch(node) and done[node].is_Rational:
            level = sp.Dummy("level", real=True, nonnegative=done[node].p >= 0 or None)
            levels[level], done[node] = done[node], level
    return done[root], levels


def branch(node: sp.Basic, sign: Sign) -> sp.Basic:
    """What one node equals, given the signs of its gaps; the node itself if one is not known."""
    own = _own_gaps(node)
    signs = [found for gap in own if (found := sign(gap)) is not None]
    if not own or len(signs) < len(own):
        return node
    if node.is_Relational:
        return sp.true if signs[0] in SIGNS_ALLOWED[node.rel_op] else sp.false
    if isinstance(node, sp.Heaviside):
        return (sp.S.Zero, node.args[1], sp.S.One)[signs[0] + 1]
    if isinstance(node, (sp.sign, sp.Abs)):
        return product(sp.Integer(signs[0]), *node.args[: isinstance(node, sp.Abs)])
    if isinstance(node, sp.DiracDelta):
        return sp.S.Zero if signs[0] else sp.zoo
    sense = 1 if isinstance(node, sp.Max) else -1
    pairs = zip(combinations(node.args, 2), signs)
    beaten = {second if order * sense >= 0 else first for (first, second), order in pairs}
    return next((x for x in node.args if x not in beaten), node)
