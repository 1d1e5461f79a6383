"""Formulas and points that compiled and exported code must both get right."""

from functools import cache

import numpy as np
import sympy as sp
from hypothesis import strategies as st

import feedbacksym as fs
from feedbacksym.algebra.nodes import Abscissa, ModeSum
from tests.systems import array, derived

a, b = sp.symbols("a b", positive=True)
x = sp.Symbol("x", real=True)
_ROOT = sp.sqrt(a**2 - x)

AT_POINTS = [
    (a**20 / (b**20 + a**21), (1e15, 1e15, 0)),
    (a**10 / b**5, (1e-34, 1e-34, 0)),
    (a**400 / (b**400 + a**400), (1e15, 1.001e15, 0)),
    (sp.sqrt(a**4 + b**4) / x, (1e-80, 1e-81, 1e-160)),
    (1 / (1 + a**30) + b, (1e12, 1e-300, 0)),
    (sp.exp(-a) * b**40, (900, 1e10, 0)),
    (sp.exp(-a * b) * sp.cosh(_ROOT * b), (1e9, 1e-4, 1e13)),
    (sp.exp(-a * b) * sp.sin(sp.sqrt(x - a**2) * b) / sp.sqrt(x - a**2), (1e9, 1e-4, 1e13)),
    ((sp.exp(a) + x) / (sp.exp(a + b) + 1), (1e5, 2, 3)),
    (sp.log(1 + sp.exp(a)), (3e4, 1, 0)),
    (sp.sqrt(10**40 + 1) * a + 10**400 * b**30 + sp.exp(800) * x**2, (1e-20, 1e-13, 1e-170)),
    (1 / (sp.exp(a / b) - 1) + x, (1, 0, 2)),
    (sp.sqrt(1 / x) + sp.log(x) + x ** sp.Rational(1, 3), (1, 1, -8)),
    (sp.acos(x) + 2 * sp.asin(a), (3, 1, 2)),
    (ModeSum(1, 1, b, a**3, 3 * a**2, 2 * a), (1e12, 2e-12, 0)),
    (ModeSum(0, 2, b, a**3, 3 * a**2, 2 * a), (1e-9, 2e9, 0)),
    (ModeSum(0, 1, b, a**3, 3 * a**2, 3 * a), (1e9, 2e-9, 0)),
    (ModeSum(2, 1, b, a * x**2, 2 * a * x, a), (1e9, 3, 1)),
    (ModeSum(0, 1, b, a**3, 3 * a**2, 2 * a) * sp.exp(x), (1, 3000, 1200)),
]
ON_ARRAYS = [
    sp.Heaviside(x) * a + sp.sign(x - b) + sp.Abs(x),
    sp.Max(-1, sp.Min(a, 2 * x, b)) + sp.Max(x, 0),
    sp.floor(3 * x) + sp.ceiling(a) + sp.Mod(x, b) + sp.frac(a * b),
    sp.Piecewise((a, (x > 0) & (a < 2)), (b, sp.Ne(a, b) & ((x < -1) | (b > 2)))),
    sp.Heaviside(x) * sp.sqrt(x) + sp.Max(sp.sqrt(x**2 + a - x + 1), 2) + sp.atan2(x, a - 1),
    sp.Piecewise((1, Abscissa(a, b, x) < 0), (sp.erfc(x), True)),
    sp.exp(-(10**6) * a) + sp.Heaviside(x),
    sp.Matrix([[1, a, 0], [sp.I * x, sp.Heaviside(x), b]]),
]


def exact(form, symbols, values):
    try:
        return array(form, dict(zip(symbols, values)))
    except fs.EvaluationError:
        return np.nan


def agree(found, right, tolerance=1e-9):
    """Entry by entry and relatively, down to where floats end."""
    found, right = np.asarray(found), np.asarray(right)
    with np.errstate(all="ignore"):
        near = abs(found - right) <= tolerance * abs(right) + 1e-320
    same = (found == right) | (np.isnan(found) & np.isnan(right))
    return found.shape == right.shape and bool(np.all(same | (near & np.isfinite(right))))


_RATES = ("gamma", "lambda", "Omega", "Delta", "Gamma", "epsilon", "alpha")
_TIMES = ("tau", "T")


@cache
def _population(name):
    example, state = derived(name)
    return example, state.expect(example.levels.projector(example.levels.names[1]))


@st.composite
def derived_in_units(draw):
    """A gallery model's population, at a point near its typical one in a random unit of time."""
    names = ["inversion", "detuned_inversion", "reversal", "stroboscopic_reset", "filtered_signal"]
    example, form = _population(draw(st.sampled_from(names)))
    unit, point = 10.0 ** draw(st.integers(-9, 12)), {}
    for symbol, value in example.values.items():
        power = symbol.name.startswith(_RATES) - symbol.name.startswith(_TIMES)
        point[symbol] = float(value) * draw(st.integers(3, 400)) / 41 * unit**power
    return form, point
