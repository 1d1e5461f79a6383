"""Small identities that a person would not leave unused, such as 1 - cos² = sin²."""

from __future__ import annotations

import sympy as sp

from ..algebra.nodes import Tree, find, power, product, rewrite
from .shorten import entrywise

# f² = 1 + sign·g², as (g, sign) for each f.
_SQUARES = {sp.cos: (sp.sin, -1), sp.sin: (sp.cos, -1), sp.cosh: (sp.sinh, 1)}


def with_identities(tree: Tree) -> Tree:
    if not find(tree, sp.exp, *_SQUARES):
        return tree
    if isinstance(tree, sp.MatrixBase):
        return sp.ImmutableMatrix(*tree.shape, rewrite(sp.Tuple(*tree), _simpler))
    return entrywise(tree, lambda entry: rewrite(entry, _simpler))


def _simpler(node: sp.Basic) -> sp.Basic:
    if node.is_Add:
        return _pythagoras(node)
    return _difference_of_squares(node) if node.is_Mul else node


def _pythagoras(total: sp.Expr) -> sp.Expr:
    """t·f² - t becomes ±t·g²."""
    for term in total.args:
        for part in sp.Mul.make_args(term):
            if part.is_Pow and part.base.func in _SQUARES and part.exp.is_Integer and part.exp > 1:
                rest = product(term, power(part.base, -2))
                partners = set(sp.Add.make_args(_negated(rest)))
                if partners <= set(total.args):
                    other, sign = _SQUARES[part.base.func]
                    square = power(other(*part.base.args, evaluate=False), 2)
                    kept = (x for x in total.args if x != term and x not in partners)
                    found = sp.Add(product(sp.Integer(sign), rest, square), *kept)
                    return _pythagoras(found) if found.is_Add else found
    return total


def _negated(term: sp.Expr) -> sp.Expr:
    """A sum is negated term by term, which is how it would stand in a longer one."""
    return sp.Add(*(product(sp.S.NegativeOne, part) for part in sp.Add.make_args(term)))


def _difference_of_squares(node: sp.Expr) -> sp.Expr:
    """(1 + f)(1 - f) becomes 1 - f², for a wave or an exponential f."""
    counts = dict(part.args if part.is_Pow else (part, sp.S.One) for part in node.args)
    for base, count in counts.items():
        one, wave = base.as_coeff_Add()
        if one != 1 or wave.func not in (sp.exp, *_SQUARES) or not count.is_Integer:
            continue
        for sign, partner in ((1, 1 - wave), (-1, wave - 1)):
            other = counts.get(partner, sp.S.Zero)
            if other == count or (wave.func in _SQUARES and other.is_Integer and other * count > 0):
                shared = min(count, other, key=abs)
                merged = power(_pythagoras(sign - sign * wave**2), shared)
                found = product(node, merged, power(base, -shared), power(partner, -shared))
                return _simpler(found)
    return node
