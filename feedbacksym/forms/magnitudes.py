"""The natural size of each symbol, read from the numbers in a problem."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import sympy as sp

from ..algebra.nodes import Abscissa, ModeSum, children, is_named, postorder
from ..algebra.root_nodes import LargestRoot, PolynomialRoot

# A node's size in decades, as coefficients of the symbols' sizes and a constant. Zero has none.
_Size = np.ndarray | None
_AS_ARGUMENT = (sp.Abs, sp.re, sp.im, sp.conjugate)
_ALIKE = (sp.Add, sp.Max, sp.Min, sp.Mod, sp.Piecewise)
_ANY_ARGUMENT = (sp.Heaviside, sp.sign, sp.arg, sp.DiracDelta)
_FARTHEST = 150  # decades


class _Balance:
    """Linear equations for the sizes: each row should vanish."""

    def __init__(self, symbols: Sequence[sp.Symbol], fixed: Mapping[sp.Symbol, sp.Expr]) -> None:
        *units, self._decade = np.eye(len(symbols) + 1)
        self._one = 0 * self._decade
        self.sizes: dict[sp.Basic, _Size] = dict(zip(symbols, units))
        self.rows: list[np.ndarray] = []
        self.sizes |= {symbol: self._size(value, []) for symbol, value in fixed.items()}

    def read(self, root: sp.Basic) -> _Size:
        for node in postorder(root, self.sizes.__contains__):
            if node not in self.sizes:
                self.sizes[node] = self._size(node, [self.sizes[x] for x in children(node)])
        return self.sizes[root]

    def alike(self, sizes: Iterable[_Size]) -> _Size:
        if not (known := [size for size in sizes if size is not None]):
            return None
        mean = sum(known, self._one) / len(known)
        self.rows += [size - mean for size in known]
        return mean

    def _size(self, node: sp.Basic, parts: list[_Size]) -> _Size:
        if not parts:
            if node.is_zero or not (node.is_number and node.is_finite):
                return None
            ratio = sp.Rational(node) if node.is_Number else sp.S.One
            return self._decade * (math.log10(abs(ratio.p)) - math.log10(ratio.q))
        if is_named(node) or isinstance(node, _AS_ARGUMENT) or node.func.__name__ == "ExprCondPair":
            return parts[0]
        if isinstance(node, _ALIKE):
            return self.alike(parts)
        if node.is_Mul:
            known = [part for part in parts if part is not None]
            return sum(known, self._one) if len(known) == len(parts) else None
        if node.is_Pow and node.exp.is_Rational:
            return None if parts[0] is None else parts[0] * float(node.exp)
        if isinstance(node, Abscissa):
            return self.alike(_rates(parts))
        if isinstance(node, PolynomialRoot):
            return self.alike(_rates(parts[1:]))
        if isinstance(node, LargestRoot):
            (_, first), *later = node.grouped(parts).rows
            delays = (None if delay is None else -delay for delay, _ in later)
            return self.alike([*_rates(list(first[:-1])), *delays])
        if isinstance(node, ModeSum):
            rate = self.alike([None if parts[2] is None else -parts[2], *_rates(parts[3:])])
            power = node.args[0] + 1 - node.args[1] * len(parts[3:])
            return None if rate is None else rate * float(power)
        if node.is_Relational or isinstance(node, sp.atan2):
            self.alike(parts)
        elif node.is_Pow or (node.is_Function and isinstance(node, sp.Expr)):
            if not isinstance(node, _ANY_ARGUMENT):
                self.rows += [part for part in parts if part is not None]
        else:
            return None
        return self._one


def _rates(coefficients: list[_Size]) -> list[_Size]:
    degree = len(coefficients)
    return [None if c is None else c / (degree - k) for k, c in enumerate(coefficients)]


def scales(
    expressions: Iterable[sp.Basic],
    alike: Iterable[Iterable[sp.Expr]] = (),
    fixed: Mapping[sp.Symbol, sp.Expr] | None = None,
) -> dict[sp.Symbol, float]:
    """A power of ten for each symbol; 1 unless the numbers clearly say otherwise.

    With these, the terms of each sum and the members of each group in ``alike`` are as nearly of
    one size as they can be, and the arguments of transcendental functions are of order one.
    Symbols in ``fixed`` count as those numbers.
    """
    groups = [list(group) for group in alike]
    roots = [x for root in expressions for x in (root if root.is_Matrix else [root])]
    everything = sp.Tuple(*roots, *(member for group in groups for member in group))
    fixed = fixed or {}
    free = (x for x in postorder(everything) if x.is_Symbol and x not in fixed)
    symbols = sorted(free, key=sp.default_sort_key)
    balance = _Balance(symbols, fixed)
    for root in roots:
        balance.read(root)
    for group in groups:
        balance.alike([balance.read(member) for member in group])
    rows = np.array([row for row in balance.rows if abs(row[:-1]).sum() > 1e-9])
    if not len(rows):
        return dict.fromkeys(symbols, 1.0)
    # Reweighted towards least absolute deviations, so that one odd number does not move them all.
    weights = np.ones((len(rows), 1))
    for _ in range(12):
        decades = np.linalg.lstsq(weights * rows[:, :-1], -(weights * rows)[:, -1], rcond=1e-9)[0]
        weights = (abs(rows[:, :-1] @ decades + rows[:, -1])[:, None] + 0.3) ** -0.5
    return {
        symbol: 10.0 ** round(size) if abs(size) > 0.99 else 1.0
        for symbol, size in zip(symbols, np.clip(decades, -_FARTHEST, _FARTHEST).tolist())
    }


def decades_of(root: sp.Expr, point: Mapping[sp.Symbol, sp.Expr]) -> float:
    """The formula's size from its powers alone, as if each transcendental function were 1."""
    size = _Balance([], point).read(root)
    return 0.0 if size is None else float(size[-1])
