"""A result told in steps: a second way to write it, which the solver offers for reading."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import sympy as sp

from ..algebra.evaluation import agree_at
from ..algebra.nodes import (
    Named,
    Pending,
    Tree,
    children,
    declared_sign,
    is_named,
    is_pending,
    postorder,
    remake,
    substitute,
)
from .shorten import entrywise, opened

_LONGEST_INLINED = 12  # terms and factors
_UNTOLD = sp.Dummy("untold")  # stands for a result that turned out to have no steps


class NoStepsError(ArithmeticError):
    """The steps would be too many to read, or there is no order in which to take them."""


def told(tree: sp.Expr, steps: Callable[[], sp.Expr] | None, current: sp.Expr | None) -> sp.Expr:
    """The result, with a function that writes it in steps, and the current that it may hold."""

    def checked() -> sp.Expr:
        with suppress(NoStepsError):
            if steps and _is_sound(found := steps(), tree):
                return found
        return _UNTOLD

    if tree.is_Rational or (steps is None and current is None):
        return tree
    retold = Pending.deferred(tree, checked) if steps else None
    return Pending.deferred(tree, lambda: opened(tree), retold, current)


def _is_sound(steps: sp.Expr, result: sp.Expr) -> bool:
    """The steps are exact unless one divides by a sum that is zero for all values, or takes a real
    part of what the user made complex. Either shows at any point."""
    draw = random.Random(0)
    point = {
        symbol: sp.Rational(draw.randrange(2**20, 7 * 2**20), 2**23) * (declared_sign(symbol) or 1)
        for symbol in sorted(steps.free_symbols | result.free_symbols, key=sp.default_sort_key)
    }
    return agree_at(steps, result, point)


def is_retold(tree: Tree) -> bool:
    return any(x.retold is not None for x in filter(is_pending, postorder(tree, is_named)))


def has_hints(tree: Tree) -> bool:
    """Whether its layout depends on more than the formula."""
    return is_retold(tree) or (isinstance(tree, Pending) and tree.current is not None)


def retelling(tree: Tree) -> Tree:
    """With each result that can be told in steps told so. None of them is laid out yet."""

    def retell(entry: sp.Expr) -> sp.Expr:
        waiting = filter(is_pending, postorder(entry, is_named))
        return substitute(entry, {x: x.retold for x in waiting if x.retold is not None}, is_named)

    return entrywise(tree, retell)


def changed(tree: sp.Expr, plain: sp.Expr, change: Callable[[sp.Expr], sp.Expr]) -> sp.Expr | None:
    """The retelling of ``plain``, which is the same change of the tree, if that has one."""

    def steps() -> sp.Expr:
        with suppress(ZeroDivisionError):
            if (told := in_steps(tree)) is not None and _is_sound(found := change(told), plain):
                return found
        return _UNTOLD

    return Pending.deferred(plain, steps) if is_retold(tree) else None


def in_steps(tree: Tree) -> Tree | None:
    """The retelling, laid out. A short step that is used once needs no name."""
    steps = opened(retelling(tree), hastily=False)
    if _UNTOLD in (nodes := list(postorder(steps))):
        return None
    uses = Counter({steps: 1})
    for node in reversed(nodes):
        uses.update({child: 1 if is_named(node) else uses[node] for child in children(node)})
    done: dict[sp.Basic, sp.Basic] = {}
    for node in nodes:
        parts = [done[child] for child in children(node)]
        is_spare = type(node) is Named and uses[node] == 1 and _is_flat(parts[0])
        done[node] = parts[0] if is_spare else remake(node, parts)
    return done[steps]


def _is_flat(step: sp.Expr) -> bool:
    return sum(len(node.args) for node in postorder(step, is_named)) <= _LONGEST_INLINED
