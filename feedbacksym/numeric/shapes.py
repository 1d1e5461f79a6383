"""Operators that depend on a clock or a signal, and where they change.

A grid of samples can miss a pulse, so panels are found from the expression, from its leaves up.
Once an argument is resolved, the range is cut where it turns, passes zero, or trips a switch.
Between such cuts a Gaussian, a step or a Lorentzian of it is monotonic, so whatever is narrow sits
at a panel's end, where bisection cannot overlook it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from itertools import combinations

import numpy as np
import scipy.special
import sympy as sp
from numpy.polynomial import chebyshev

from ..algebra.nodes import stair_level
from ..algebra.switches import STAIRS
from ..errors import EvaluationError, LimitError

MOST_PANELS = 50_000
_DEGREE = 16
_NODES = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
_LAST_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _DEGREE))[-3:]
_TOLERANCE = 1e-10
_ROUNDING = 2.3e-16
_WAVES = (sp.sin, sp.cos)
_BINDERS = (sp.Sum, sp.Product, sp.Integral)
_OWN_FUNCTIONS = {
    "sech": lambda x: 1 / np.cosh(x),
    "csch": lambda x: 1 / np.sinh(x),
    "coth": lambda x: 1 / np.tanh(x),
    "frac": lambda x: x - np.floor(x),
    "erfc": scipy.special.erfc,
}
Function = Callable[[np.ndarray], np.ndarray]


@lru_cache(maxsize=1024)
def _function(expression: sp.Basic, symbol: sp.Symbol) -> Function:
    # NumPy's functions reject integers past 64 bits, and SymPy would rewrite sech through exp.
    long = {x: sp.Dummy(real=True) for x in expression.atoms(sp.Rational) if abs(x.p) > 2**53}
    constants = list(map(float, long))
    plain = expression.xreplace(long).replace(
        lambda x: x.is_Function and x.func.__name__ in _OWN_FUNCTIONS,
        lambda x: sp.Function(f"own_{x.func.__name__}", real=True)(*x.args),
    )
    own = {f"own_{name}": function for name, function in _OWN_FUNCTIONS.items()}
    compiled = sp.lambdify(
        [symbol, *long.values()], plain, [own, "scipy", "numpy"], docstring_limit=0
    )

    def at(values: np.ndarray) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                return np.broadcast_to(compiled(values, *constants), values.shape) + 0.0
        except NameError as error:
            raise EvaluationError(
                f"cannot evaluate {expression} ({error}); write it through elementary functions, "
                "and an instant kick as a Pulse."
            ) from None

    return at


def _samples(panels: np.ndarray) -> np.ndarray:
    """Points across each panel. The outer ones are just inside, to see a step from this side."""
    low, high = panels[:, :1], panels[:, 1:]
    width = high - low
    nudge = np.minimum(np.maximum(4 * _ROUNDING * np.maximum(-low, high), 1e-15 * width), width / 4)
    return np.clip(low + width * _NODES, low + nudge, high - nudge)


def _check_count(count: float) -> None:
    if count > MOST_PANELS:
        raise LimitError(
            f"a shaped operator changes too often: it needs more than {MOST_PANELS} panels. "
            "Shorten the stage, or move to a frame that rotates with its carrier."
        )


def _cut(panels: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """The same stretches, which need not adjoin, divided at the cuts."""
    if not len(cuts):
        return panels
    edges = np.unique(np.concatenate([panels.ravel(), cuts]))
    owner = np.searchsorted(panels[:, 0], edges[:-1], "right") - 1
    inside = (owner >= 0) & (edges[:-1] < panels[owner, 1])
    _check_count(inside.sum())
    return np.stack([edges[:-1], edges[1:]], axis=1)[inside]


def _smooth(function: Function, panels: np.ndarray) -> np.ndarray:
    """Bisect until a polynomial follows the function on each panel."""
    waiting, cuts, peak = panels, [np.empty(0)], 0.0
    for _ in range(200):
        values = function(_samples(waiting))
        finite = abs(values).max(axis=1) < 1e300
        # Overflow on one side must not hide what happens on the other.
        mixed = ~finite & (abs(values) < 1e100).any(axis=1)
        values = np.where(finite[:, None], values, 0)
        heights, width = abs(values).max(axis=1), waiting[:, 1] - waiting[:, 0]
        peak = max(peak, heights.max())
        blur = _ROUNDING * abs(waiting).max(axis=1) / width
        noise = 30 * blur * heights  # from the rounding of the points themselves
        tails = abs(values @ _LAST_COEFFICIENTS.T).max(axis=1)
        rough = mixed | (tails > _TOLERANCE * np.maximum(heights, 1e-5 * peak) + noise + 1e-300)
        waiting = waiting[rough & (blur < 0.03)]
        if not len(waiting):
            break
        cuts.append(middles := waiting.mean(axis=1))
        _check_count(sum(map(len, cuts)))
        waiting = np.concatenate([np.c_[waiting[:, 0], middles], np.c_[middles, waiting[:, 1]]])
    return _cut(panels, np.concatenate(cuts))


def _turns(function: Function, panels: np.ndarray) -> np.ndarray:
    """The extrema of a resolved real function, by ternary search."""
    points = _samples(panels)
    width = panels[:, 1:] - panels[:, :1]
    # Two more points, so that a turn between the last two of a panel shows.
    points = np.sort(np.c_[points, panels[:, :1] + width * [1e-5, 1 - 1e-5]], axis=1)
    values = np.nan_to_num(function(points), posinf=1e300, neginf=-1e300)
    rises = np.sign(np.diff(values, axis=1))
    varies = np.ptp(values, axis=1) > 1e-11 * abs(values).max(axis=1)
    panel, node = np.nonzero((rises[:, :-1] != rises[:, 1:]) & (rises[:, :-1] != 0))
    panel, node = panel[varies[panel]], node[varies[panel]]
    low, high, sense = points[panel, node], points[panel, node + 2], rises[panel, node]
    for _ in range(90 if len(low) else 0):
        left, right = low + (high - low) / 3, high - (high - low) / 3
        onward = sense * function(left) < sense * function(right)
        low, high = np.where(onward, left, low), np.where(onward, high, right)
    return low


def _crossings(function: Function, panels: np.ndarray, stairs: bool) -> np.ndarray:
    """Where a function that is monotonic on each panel passes zero, or any whole number."""
    ends = _samples(panels)[:, [0, -1]]
    values = np.nan_to_num(function(ends), posinf=1e300, neginf=-1e300)
    least, most = values.min(axis=1), values.max(axis=1)
    first = np.floor(least) + 1 if stairs else least * 0
    counts = np.maximum(np.ceil(most) - first, 0) if stairs else (least < 0) & (most > 0)
    _check_count(counts.sum())
    counts = counts.astype(int)
    panel = np.repeat(np.arange(len(panels)), counts)
    levels = first[panel] + np.arange(len(panel)) - (np.cumsum(counts) - counts)[panel]
    (low, high), sense = ends[panel].T, np.sign(values[panel, 1] - values[panel, 0])
    for _ in range(120 if len(panel) else 0):
        middle = (low + high) / 2
        if ((middle == low) | (middle == high)).all():
            break
        onward = sense * (function(middle) - levels) < 0
        low, high = np.where(onward, middle, low), np.where(onward, high, middle)
    return high


def _divided(
    argument: sp.Expr, symbol: sp.Symbol, panels: np.ndarray, stairs: bool = False
) -> np.ndarray:
    """Panels on each of which an argument is resolved, monotonic and of one sign."""
    panels, function = _resolved(argument, symbol, panels), _function(argument, symbol)
    for part in (np.real, np.imag) if argument.has(sp.I) else (np.real,):

        def real(points: np.ndarray, part: Function = part) -> np.ndarray:
            return part(function(points))

        panels = _cut(panels, _turns(real, panels))
        panels = _cut(panels, _crossings(real, panels, stairs))
    return panels


def _resolved(node: sp.Basic, symbol: sp.Symbol, panels: np.ndarray) -> np.ndarray:
    if symbol not in node.free_symbols or node == symbol or not len(panels):
        return panels

    def within(part: sp.Basic, active: np.ndarray) -> np.ndarray:
        return _cut(panels, _resolved(part, symbol, active).ravel())

    if node.is_Relational:
        finite = not (node.lhs.is_infinite or node.rhs.is_infinite)
        return _divided(node.lhs - node.rhs, symbol, panels) if finite else panels
    if isinstance(node, sp.Piecewise):
        remaining = panels
        for value, condition in node.args:
            remaining = _resolved(condition, symbol, remaining)
            taken = _function(condition, symbol)(remaining.mean(axis=1)) != 0
            panels, remaining = within(value, remaining[taken]), remaining[~taken]
        return panels
    if node.is_Mul:
        # Envelopes first: a carrier need not be followed where they switch it off.
        active = panels
        for factor in sorted(node.args, key=lambda x: x.has(*_WAVES, sp.I)):
            if symbol in factor.free_symbols:
                active = _resolved(factor, symbol, active)
                panels = _cut(panels, active.ravel())
                active = active[(_function(factor, symbol)(_samples(active)) != 0).any(axis=1)]
    elif isinstance(node, STAIRS):
        return _divided(stair_level(node), symbol, panels, stairs=True)
    elif isinstance(node, (sp.Max, sp.Min)):
        for first, second in combinations(node.args, 2):
            panels = _divided(first - second, symbol, panels)
    else:
        plain = node.is_Add or isinstance(node, _WAVES) or not isinstance(node, sp.Expr)
        for part in node.args:
            if symbol in part.free_symbols:
                panels = (_resolved if plain else _divided)(part, symbol, panels)
    if not isinstance(node, sp.Expr) or isinstance(node, (sp.Heaviside, sp.sign)):
        return panels
    return _smooth(_function(node, symbol), panels)


def _written_out(node: sp.Basic, symbol: sp.Symbol) -> sp.Basic:
    """Without sums, products and integrals, since breakpoints are found term by term."""
    if symbol not in node.free_symbols or not node.has(*_BINDERS):
        return node
    if not isinstance(node, _BINDERS):
        return node.func(*(_written_out(part, symbol) for part in node.args))
    index, *ends = node.limits[-1]
    if not isinstance(node, sp.Integral) and all(x.is_Integer for x in ends) and ends[0] <= ends[1]:
        _check_count(ends[1] - ends[0])
        term = node.func(node.function, *node.limits[:-1]) if node.limits[1:] else node.function
        terms = (term.subs(index, k) for k in range(ends[0], ends[1] + 1))
        combine = sp.Add if isinstance(node, sp.Sum) else sp.Mul
        return combine(*(_written_out(x, symbol) for x in terms))
    if (closed := node.doit()).has(*_BINDERS):
        raise EvaluationError(
            f"cannot follow {node} in {symbol}; write it in closed form, or as a sum between "
            "whole numbers."
        )
    return closed


class Shape:
    """An operator as a function of one symbol, in floats."""

    def __init__(
        self, entries: Mapping[tuple[int, int], sp.Expr], dimension: int, symbol: sp.Symbol
    ) -> None:
        self.symbol, self._dimension = symbol, dimension
        self.terms: dict[sp.Expr, np.ndarray] = {}
        for place, entry in entries.items():
            if entry.has(sp.nan, sp.zoo) and not entry.has(sp.Piecewise):
                raise EvaluationError(f"values: entry {list(place)} of an operator is not finite.")
            size, form = _written_out(entry, symbol).as_independent(symbol, as_Add=False)
            if form not in self.terms:
                self.terms[form] = np.zeros((dimension, dimension), complex)
            self.terms[form][place] = complex(size)

    def __call__(self, values: np.ndarray | float) -> np.ndarray:
        points = np.asarray(values, float)
        array = np.zeros((*points.shape, self._dimension, self._dimension), complex)
        for form, matrix in self.terms.items():
            array += self._heights(form, points)[..., None, None] * matrix
        return array

    def _heights(self, form: sp.Expr, points: np.ndarray) -> np.ndarray:
        heights = np.asarray(_function(form, self.symbol)(points))
        if not np.isfinite(heights).all():
            raise EvaluationError(
                f"an operator is not finite for some {self.symbol}; check the roots and poles of "
                f"{form}."
            )
        return heights

    def ceiling(self, points: np.ndarray) -> np.ndarray:
        """A bound on the entries at each point; it is 0 where the operator is not defined."""
        total = np.zeros(len(points))
        with np.errstate(over="ignore"):
            for form, matrix in self.terms.items():
                heights = np.nan_to_num(abs(_function(form, self.symbol)(points)))
                total += heights * abs(matrix).max()
        return np.nan_to_num(total)

    def bounds(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On each panel, the size of the operator and by how much it varies."""
        points = _samples(np.c_[edges[:-1], edges[1:]])
        sizes, changes = np.zeros((2, len(points), 2 * self._dimension))
        for form, matrix in self.terms.items():
            heights = self._heights(form, points)
            sums = np.concatenate([abs(matrix).sum(axis=0), abs(matrix).sum(axis=1)])
            sizes += abs(heights).max(axis=1)[:, None] * sums
            changes += abs(heights - heights[:, :1]).max(axis=1)[:, None] * sums
        return sizes.max(axis=1), changes.max(axis=1)


def breakpoints(shapes: Iterable[Shape], low: float, high: float) -> np.ndarray:
    """Edges from ``low`` to ``high``, between which every shape is close to a polynomial."""
    forms = tuple(dict.fromkeys((form, shape.symbol) for shape in shapes for form in shape.terms))
    return _breakpoints(forms, low, high)


@lru_cache(maxsize=256)
def _breakpoints(
    forms: tuple[tuple[sp.Expr, sp.Symbol], ...], low: float, high: float
) -> np.ndarray:
    panels = np.array([[low, high]])
    with np.errstate(all="ignore"):
        for form, symbol in forms:
            panels = _resolved(form, symbol, panels)
    edges = np.append(panels[:, 0], high)
    # One edge may have been found twice, a rounding apart.
    apart = np.diff(edges) > 16 * _ROUNDING * abs(edges[1:])
    return np.concatenate([[low], edges[1:-1][apart[:-1] & (edges[1:-1] < high)], [high]])
