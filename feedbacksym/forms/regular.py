"""Substitution where nothing is singular."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from ..algebra.exponential import modes_of
from ..algebra.functions import FunctionField
from ..algebra.nodes import (
    ModeSum,
    Named,
    Root,
    children,
    find,
    postorder,
    remake,
    size,
    substitute,
    unwrap,
)
from .shorten import operation_count
from .spectra import with_roots_solved

Values = Mapping[sp.Symbol, sp.Expr]


def regular(tree: sp.Expr, values: Values) -> sp.Expr:
    """Raises ZeroDivisionError at a singularity, with the parts that are singular there."""
    field = FunctionField()
    done: dict[sp.Basic, sp.Basic] = {}
    singular = []
    for node in postorder(tree):
        if any(child not in done for child in children(node)):
            continue
        arguments = [done[child] for child in children(node)]
        # Test each denominator now: once multiplied by an explicit zero, it is gone.
        divides = node.is_Pow and not (node.exp.is_Rational and node.exp > 0)
        fails_at_zero = divides or isinstance(node, sp.log)
        is_moved = fails_at_zero and arguments[0] is not node.args[0]
        if is_moved and field.is_zero_at_witness(arguments[0]):
            singular.append(node.args[0])
            continue
        new = values[node] if node in values else remake(node, arguments)
        if new is not node and (new in (sp.zoo, sp.nan) or (new.is_Atom and new.is_infinite)):
            singular.append(node)
        else:
            done[node] = new
    if singular:
        raise ZeroDivisionError(*singular)
    return done[tree]


def written_out(tree: sp.Expr) -> sp.Expr:
    """Sums over roots whose polynomial now splits become exponentials, cosines and sines, and
    stated roots become radicals."""
    tree = with_roots_solved(tree)
    field, replacements = FunctionField(), {}
    for node in find(tree, ModeSum):
        power, order, time, *coefficients = node.args
        if sum(map(size, coefficients)) > 300 or power >= order * len(coefficients):
            continue
        # Names would hide that two roots have met.
        if (modes := modes_of(field, unwrap(node))).elementary:
            replacements[node] = field.expr(modes.at(field(time)).get(0, field.zero))
    if replacements:
        tree = substitute(tree, replacements)
    if find(tree, Named) and size(tree) < 1500 and not find(tree, ModeSum, Root):
        opened = unwrap(tree)
        nodes = sum(1 for _ in postorder(opened))
        if operation_count(opened) < 400 and nodes * 3 > sp.count_ops(opened):
            return opened
    return tree
