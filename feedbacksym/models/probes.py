"""Points at which an identity between operators is tested.

A few generic points settle it for analytic entries. A step, a kink or a bump can hide anywhere, so
then each symbol is also tried on every side of the places that the entries themselves single out.
"""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

import numpy as np
import sympy as sp

Point = dict[sp.Symbol, sp.Float]

_STEPS = (sp.Heaviside, sp.sign, sp.Abs, sp.floor, sp.ceiling, sp.frac, sp.Mod)
_ANALYTIC_EVERYWHERE = (sp.sin, sp.cos)
_COMBINATIONS = 40
_DIGITS = 40  # so that a phase keeps its meaning far from the origin
_SCAN = [sign * 10.0 ** (k / 2) for sign in (-1, 1) for k in range(-70, 71)]


def generic_points(symbols: Sequence[sp.Symbol]) -> Iterator[Point]:
    """Near 1 at first, then ever more widely; a symbol with two signs takes both."""
    generator = random.Random(0)
    for attempt in range(400):
        spread, point = 1 + attempt // 8 * (attempt > 40), {}
        for symbol in symbols:
            size = generator.uniform(0.2, 0.9) * 2.0 ** generator.randint(1 - spread, spread - 1)
            flip = attempt % 2 if attempt < 2 else generator.random() < 0.5
            negative = symbol.is_nonpositive or (not symbol.is_nonnegative and flip)
            point[symbol] = sp.Float(-size if negative else size)
        yield point


def _landmarks(entries: set[sp.Expr]) -> set[sp.Expr]:
    """The expressions near whose zeros an entry may do something new."""
    found = set()
    for node in {n for entry in entries for n in sp.preorder_traversal(entry)}:
        if node.is_Relational and not any(side.is_infinite for side in node.args):
            found.add(node.lhs - node.rhs)
        elif isinstance(node, (sp.Max, sp.Min)):
            found |= {a - b for a, b in combinations(node.args, 2)}
        elif isinstance(node, _STEPS):
            level = node.args[0] / node.args[1] if isinstance(node, sp.Mod) else node.args[0]
            stairs = not isinstance(node, (sp.Heaviside, sp.sign, sp.Abs))
            found |= {level - n for n in ((-1, 0, 1, 2) if stairs else (0,))}
        elif node.is_Function and not isinstance(node, (sp.Piecewise, *_ANALYTIC_EVERYWHERE)):
            found |= {part for argument in node.args for part in argument.atoms(sp.Add)}
    return {x for x in found if x.free_symbols and not x.has(sp.I)}


def _zeros(gap: sp.Expr, symbol: sp.Symbol) -> list[float]:
    polynomial = gap.as_poly(symbol)
    if polynomial is not None and all(c.is_real for c in polynomial.all_coeffs()):
        return np.roots([float(c) for c in polynomial.all_coeffs()]).real.tolist()
    try:
        with np.errstate(all="ignore"):
            function = sp.lambdify(symbol, gap, ["scipy", "numpy"], docstring_limit=0)
            points = np.sort(_SCAN)
            signs = np.sign(np.real(function(points) + 0 * points))
    except (NameError, TypeError):
        return []
    changes = np.flatnonzero(signs[1:] * signs[:-1] < 0)
    nearest = changes[np.argsort(abs(points[changes]))[:6]]
    return [*points[nearest], *points[nearest + 1]]


def singular_points(entries: set[sp.Expr], base: Point) -> Iterator[Point]:
    """Points on all sides of the entries' steps, kinks and bumps; none if they have none."""
    landmarks, choices = sorted(_landmarks(entries), key=sp.default_sort_key), {}
    for symbol in base:
        others = {s: x for s, x in base.items() if s != symbol}
        gaps = [gap.xreplace(others) for gap in landmarks if symbol in gap.free_symbols]
        zeros = sorted({0.0, *(zero for gap in gaps for zero in _zeros(gap, symbol))})
        reach = 2 * max(map(abs, zeros)) or 1.0
        between = [0.57 * a + 0.43 * b for a, b in pairwise([-reach, *zeros, reach])]
        # Just beside each zero too, where a bump is at its height.
        tried = [*between, *(zero * (1 + 1e-9) for zero in zeros if zero)] if gaps else []
        allowed = [
            sp.Float(x, _DIGITS)
            for x in tried
            if not (symbol.is_nonnegative and x < 0 or symbol.is_nonpositive and x > 0)
        ]
        choices[symbol] = [sp.Float(base[symbol], _DIGITS), *allowed]
    start = {symbol: values[0] for symbol, values in choices.items()}
    for symbol, values in choices.items():
        yield from ({**start, symbol: value} for value in values[1:])
    if sum(len(values) > 1 for values in choices.values()) > 1:
        generator = random.Random(0)
        for _ in range(_COMBINATIONS):
            yield {symbol: generator.choice(values) for symbol, values in choices.items()}
