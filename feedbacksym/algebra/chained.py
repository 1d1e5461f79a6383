"""Elimination as a chain of abbreviations, for systems whose expanded determinant is of no use.

Each entry of the triangular factors is one named sum, so n unknowns cost n² names. Nothing is
expanded: the value at the witness point, carried beside each entry, tells which are zero.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import sympy as sp

from ..budget import checkpoint
from .balls import Ball
from .field import Frac
from .functions import FunctionField
from .nodes import Named, power, product
from .witness import over, plus, times

_LONGEST_UNNAMED = 2  # terms


@dataclass
class _Entry:
    terms: list[sp.Expr]
    value: Ball

    def frozen(self) -> sp.Expr:
        if len(self.terms) != 1:
            self.terms = [Named(sp.Add(*self.terms))]
        return self.terms[0]


def _entry(field: FunctionField, value: Frac) -> _Entry:
    written = field.expr(value) if len(value) <= _LONGEST_UNNAMED else field.deferred(value)
    return _Entry([written], field.value(value))


def _result(field: FunctionField, entry: _Entry) -> Frac:
    tree = sp.Add(*entry.terms)
    if tree.is_Rational:
        return field(tree)
    return field.named(tree if isinstance(tree, Named) else Named.deferred(tree, tree), entry.value)


def chained_sum(field: FunctionField, pairs: list[tuple[Frac, Frac]]) -> Frac:
    """The sum of products, under one name."""
    entries = [(_entry(field, left), _entry(field, right)) for left, right in pairs]
    value = plus(*(times(left.value, right.value) for left, right in entries))
    terms = [product(left.frozen(), right.frozen()) for left, right in entries]
    return field.zero if value.is_zero() else _result(field, _Entry(terms, value))


def chained_null_vector(
    field: FunctionField, equations: list[dict[int, Frac]]
) -> dict[int, Frac] | None:
    """For n independent equations in n + 1 unknowns. Column -1, if present, is the one set to 1.

    None if the equations turn out to be dependent.
    """
    rows = [{i: _entry(field, x) for i, x in row.items()} for row in equations]
    pivots = []
    while rows:
        checkpoint()
        rows = [{i: x for i, x in row.items() if not x.value.is_zero()} for row in rows]
        heights = Counter(column for row in rows for column in row)
        costs = (
            ((heights[i] - 1) * (len(row) - 1), k, i)
            for k, row in enumerate(rows)
            for i in row
            if i >= 0
        )
        if (best := min(costs, default=None)) is None:
            return None
        pivot = rows.pop(best[1])
        lead = pivot.pop(best[2])
        pivot = {
            i: _Entry(
                [Named(product(x.frozen(), power(lead.frozen(), -1)))], over(x.value, lead.value)
            )
            for i, x in pivot.items()
        }
        pivots.append((best[2], pivot))
        for row in rows:
            if (scale := row.pop(best[2], None)) is not None:
                _subtract(row, scale, pivot)
    free = {i for row in equations for i in row} - {column for column, _ in pivots}
    known = {column: _entry(field, field.one) for column in free}
    for column, pivot in reversed(pivots):
        found: dict[int, _Entry] = {}
        for index, entry in pivot.items():
            if index in known:
                _subtract(found, entry, {column: known[index]})
        known |= {i: x for i, x in found.items() if not x.value.is_zero()}
    return {
        index: _result(field, _Entry([x.frozen()], x.value)) for index, x in sorted(known.items())
    }


def _subtract(row: dict[int, _Entry], scale: _Entry, other: dict[int, _Entry]) -> None:
    for index, entry in other.items():
        target = row.setdefault(index, _Entry([], Ball(0)))
        target.terms.append(product(sp.S.NegativeOne, scale.frozen(), entry.frozen()))
        target.value = plus(target.value, times(scale.value, entry.value, -1))
