"""Where a formula changes character, so that a sample on one side says nothing of the other."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from ..algebra import switches
from ..algebra.nodes import children, declared_sign, is_named, postorder, stair_level
from .anatomy import moved

_CUT_AT_ZERO = (sp.log, sp.atan, sp.acot, sp.atan2, sp.arg)
_CUT_AT_ONE = (sp.asin, sp.acos, sp.atanh, sp.acosh, sp.acoth, sp.asec, sp.acsc, sp.asech)
_ORDINARY = 300  # numbers up to this size move nothing out of the sampled decades


def _nodes(root: sp.Basic) -> Iterator[sp.Basic]:
    return postorder(root, lambda node: isinstance(node, sp.Integral))


def _is_real(root: sp.Basic) -> bool:
    return sp.I not in postorder(root)


def stairs(root: sp.Basic) -> Iterator[sp.Expr]:
    """The steps of each staircase that are nearest to zero."""
    for node in _nodes(root):
        if isinstance(node, switches.STAIRS):
            level = stair_level(node)
            yield from (level, level - 1, level + 1)


def edges(root: sp.Basic) -> Iterator[sp.Expr]:
    """The gaps of its steps, kinks and cases, and of the branch points of its functions."""
    yield from switches.gaps(root)
    yield from stairs(root)
    for node in _nodes(root):
        if isinstance(node, sp.Integral):
            variable, *ends = node.limits[0]
            for gap in edges(node.function):
                found = (moved(gap, {variable: end}) for end in ends if not end.is_infinite)
                yield from (x for x in found if x is not None)
        elif isinstance(node, _CUT_AT_ZERO) or (node.is_Pow and not node.exp.is_integer):
            yield from filter(_is_real, node.args[:1])
        elif isinstance(node, _CUT_AT_ONE) and _is_real(node.args[0]):
            yield from (node.args[0] - 1, node.args[0] + 1)


def ties(root: sp.Basic) -> Iterator[sp.Expr]:
    """The gaps at whose very zeros the formula has a case of its own."""
    return (node.lhs - node.rhs for node in _nodes(root) if isinstance(node, (sp.Eq, sp.Ne)))


def crossovers(root: sp.Basic) -> Iterator[sp.Expr]:
    """Where a very large or small number starts to matter: a term overtakes the rest of its sum,
    or a function's argument passes 1."""
    extreme: set[sp.Basic] = set()
    for node in _nodes(root):
        if node.is_Rational and node.p and not 1 / _ORDINARY < abs(node) < _ORDINARY:
            extreme.add(node)
        elif extreme.intersection(children(node)) and isinstance(node, sp.Expr):
            extreme.add(node)
            if not _is_real(node) or is_named(node) or switches.is_switch(node):
                continue
            if node.is_Function and len(node.args) == 1:
                yield larger(node.args[0], sp.S.One)
            elif node.is_Add:
                for term in [x for x in node.args if x in extreme][:2]:
                    yield larger(
                        term, sp.Add(*(x for x in node.args if x is not term), evaluate=False)
                    )


def larger(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    """A gap that is positive where the first is the larger in size."""
    sizes = [sp.Abs(x, evaluate=False) for x in (first, second)]
    return sp.Add(sizes[0], sp.Mul(-1, sizes[1], evaluate=False), evaluate=False)


def plain_sign(root: sp.Expr) -> int | None:
    """1 or -1 if its form shows that it never has the other sign."""
    signs: dict[sp.Basic, int | None] = {}
    for node in _nodes(root):
        parts = [] if isinstance(node, sp.Integral) else [signs[x] for x in children(node)]
        if (
            node.is_Atom
            and isinstance(node, sp.Expr)
            and (not is_named(node) or node.is_nonnegative)
        ):
            sign = declared_sign(node) or None
        elif node.is_Add or is_named(node):
            sign = parts[0] if len(set(parts)) == 1 else None
        elif node.is_Mul:
            sign = None if None in parts else (-1) ** parts.count(-1)
        elif node.is_Pow:
            is_square = node.exp.is_even and _is_rational(node.base)
            sign = parts[0] if parts[0] == 1 or node.exp.is_odd else None
            sign = 1 if is_square else sign
        else:
            is_size = isinstance(node, (sp.Abs, sp.Heaviside))
            is_growth = isinstance(node, (sp.exp, sp.cosh)) and _is_rational(node.args[0])
            sign = 1 if is_size or is_growth else None
        signs[node] = sign
    return signs[root]


def _is_rational(root: sp.Expr) -> bool:
    """Whether it is a rational function of real things, and so real."""
    return all(
        x.is_Add
        or x.is_Mul
        or is_named(x)
        or (x.exp.is_Integer if x.is_Pow else x.is_Atom and x.is_real)
        for x in postorder(root)
    )
