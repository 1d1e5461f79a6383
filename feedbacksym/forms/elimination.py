"""The common zeros of two formulas in two symbols, by a resultant or by substitution."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp

from ..algebra.field import Frac
from ..algebra.functions import FunctionField, TooLongError
from ..algebra.nodes import unwrap
from ..algebra.polynomials import factor, gcd, resultant
from ..algebra.series import varying_parts
from ..algebra.signs import Signs
from ..budget import checkpoint
from .regular import regular
from .roots import Candidate, zeros
from .shorten import shorten, tidy
from .substitution import substituted_condition

Unknowns = tuple[sp.Symbol, sp.Symbol]
_MOST_TERMS = 3000
_LARGEST_RESULTANT = 40_000  # the product of both numbers of terms and both degrees


@dataclass(frozen=True)
class Place:
    """A value for each of the two symbols, in their order."""

    values: tuple[sp.Expr, sp.Expr]
    conditions: tuple[sp.Basic, ...]


def moved(conditions: Sequence[sp.Basic], values: dict[sp.Symbol, sp.Expr]) -> list[sp.Basic]:
    return [
        substituted_condition(c, values) if c.free_symbols & values.keys() else c
        for c in conditions
    ]


def common_zeros(gaps: Sequence[sp.Expr], unknowns: Unknowns) -> list[Place]:
    """Those that have a closed form. Each is proved to be a zero; others may have been missed."""
    gaps = [unwrap(unwrap(gap, unknowns[0]), unknowns[1]) for gap in gaps]
    found: list[Place] = []
    for order in (1, -1):
        kept, eliminated = unknowns[::order]
        with suppress(TooLongError, ZeroDivisionError):
            found += [
                Place((x, y)[::order], needs)
                for outer in _outer_zeros(gaps, kept, eliminated)
                for x, y, needs in _completed(gaps, kept, outer, eliminated)
            ]
    return list(dict.fromkeys(found))


def _field_where(conditions: Sequence[sp.Basic]) -> FunctionField:
    """One in which the conditions decide moduli, as in √(x²) = x."""
    field = FunctionField(_MOST_TERMS)
    field.decide = Signs(conditions, field=field).strict
    return field


def _zeros_of(
    tree: sp.Expr, symbol: sp.Symbol, conditions: Sequence[sp.Basic] = ()
) -> list[Candidate]:
    field = _field_where(conditions)
    return zeros(field, value, symbol).candidates if (value := field(tree)) else []


def _outer_zeros(gaps: list[sp.Expr], kept: sp.Symbol, eliminated: sp.Symbol) -> list[Candidate]:
    """The values of ``kept`` at which the two may have a zero in common."""
    if alone := [gap for gap in gaps if eliminated not in tidy(gap).free_symbols]:
        return _zeros_of(alone[0], kept)
    field = FunctionField(_MOST_TERMS)
    tops = [field.polynomial(field(gap).num) for gap in gaps]
    if all(varying_parts(top, eliminated) == [eliminated] for top in tops):
        found = (zeros(field, x, kept) for x in _resultants(field, tops, eliminated) if x)
        return list(dict.fromkeys(c for part in found for c in part.candidates))
    candidates = []
    for first, second in (gaps, gaps[::-1]):
        for inner in _zeros_of(first, eliminated):
            with suppress(ZeroDivisionError):
                candidates += _zeros_of(regular(second, {eliminated: inner.value}), kept)
        if candidates:
            break
    return list(dict.fromkeys(candidates))


def _resultants(field: FunctionField, tops: list[Frac], symbol: sp.Symbol) -> Iterator[Frac]:
    """Factor by factor, which keeps each small. A shared factor is a curve, and not a point."""
    index, shared = field.index[symbol], gcd(tops[0].num, tops[1].num)
    first, second = ([part for part, _ in factor(top.num / shared)[1]] for top in tops)
    for one, other in ((one, other) for one in first for other in second):
        degrees = field.degree(one, index), field.degree(other, index)
        if len(one) * len(other) * degrees[0] * degrees[1] > _LARGEST_RESULTANT:
            raise TooLongError
        if any(degrees):
            yield field.polynomial(resultant(field.lift(one), field.lift(other), field.slot(index)))


def _completed(
    gaps: list[sp.Expr], kept: sp.Symbol, outer: Candidate, eliminated: sp.Symbol
) -> Iterator[tuple[sp.Expr, sp.Expr, tuple[sp.Basic, ...]]]:
    field = _field_where(outer.conditions)
    try:
        value = shorten(field, field(outer.value))
        rest = [regular(gap, {kept: value}) for gap in gaps]
    except ZeroDivisionError:
        return
    for gap in rest:
        found = []
        for inner in _zeros_of(gap, eliminated, outer.conditions):
            checkpoint()
            needs = tuple(dict.fromkeys((*outer.conditions, *inner.conditions)))
            with suppress(ZeroDivisionError):
                there = (regular(x, {eliminated: inner.value}) for x in rest)
                field = _field_where(needs)
                # In the field, sin(acos(x/r)) shows its |y|, which one generic point would miss.
                if all(field.vanishes(field(x).num) for x in there):
                    found.append((value, inner.value, needs))
        if found:
            yield from found
            return
