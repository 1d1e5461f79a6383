"""Bounds on a formula over disks in the complex plane, for many disks at once."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..algebra.nodes import postorder
from .floats import Array

_ROUNDING, _UNDERFLOW = 1e-15, 1e-290


class Disk(NamedTuple):
    """Values within ``radius`` of ``centre``, the logarithm of whose size is from ``low`` to
    ``high``, which outlast an overflow. Where it is not analytic, it holds on the real axis."""

    centre: Array
    radius: Array
    low: Array
    high: Array
    is_analytic: Array


def disk(
    centre: Array,
    radius: Array,
    low: Array | float = -np.inf,
    high: Array | float = np.inf,
    is_analytic: Array | bool = True,
) -> Disk:
    """With each of the two kinds of bound tightened by the other."""
    size = abs(centre)
    radius = radius + _ROUNDING * size + _UNDERFLOW
    low, high = np.fmax(low, np.log(size - radius)), np.fmin(high, np.log(size + radius))
    largest = np.exp(high) + _UNDERFLOW
    if not (is_better := radius < largest).all():
        centre, radius = np.where(is_better, centre, 0), np.where(is_better, radius, largest)
    return Disk(
        centre, radius, np.fmax(low, -np.inf), np.fmin(high, np.inf), np.asarray(is_analytic)
    )


def _sum(x: Disk, y: Disk) -> Disk:
    low = np.fmax(*(a.low + np.log1p(-np.exp(b.high - a.low)) for a, b in ((x, y), (y, x))))
    both = x.is_analytic & y.is_analytic
    return disk(x.centre + y.centre, x.radius + y.radius, low, np.logaddexp(x.high, y.high), both)


def _product(x: Disk, y: Disk) -> Disk:
    radius = x.radius * (abs(y.centre) + y.radius) + y.radius * abs(x.centre)
    both = x.is_analytic & y.is_analytic
    return disk(x.centre * y.centre, radius, x.low + y.low, x.high + y.high, both)


def _is_off_cut(x: Disk) -> Array:
    return x.is_analytic & (
        np.where(x.centre.real > 0, abs(x.centre), abs(x.centre.imag)) > x.radius
    )


def _power(x: Disk, exponent: sp.Rational) -> Disk:
    power, share = float(exponent), x.radius / abs(x.centre)
    centre, ends = (x.centre + 0j) ** power, (power * x.low, power * x.high)
    low, high = ends if power > 0 else ends[::-1]
    if exponent.is_Integer and power > 0:
        return disk(
            centre, abs(centre) * np.expm1(power * np.log1p(share)), low, high, x.is_analytic
        )
    is_analytic = x.is_analytic if exponent.is_Integer else _is_off_cut(x)
    radius = abs(centre) * np.expm1(-abs(power) * np.log1p(-share))
    radius = np.where(is_analytic | bool(exponent.is_Integer), radius, np.inf)
    return disk(centre, radius, low, high, is_analytic)


def _exp(x: Disk) -> Disk:
    centre, real = np.exp(x.centre), x.centre.real
    radius = abs(centre) * np.expm1(x.radius) + np.where(real < -660, np.exp(real + x.radius), 0)
    return disk(centre, radius, real - x.radius, real + x.radius, x.is_analytic)


def _log(x: Disk) -> Disk:
    is_analytic = _is_off_cut(x)
    centre = np.where(is_analytic, np.log(x.centre + 0j), (x.low + x.high) / 2)
    radius = -np.log1p(-x.radius / abs(x.centre)) + _ROUNDING
    return disk(
        centre, np.where(is_analytic, radius, (x.high - x.low) / 2 + np.pi), is_analytic=is_analytic
    )


def _erf(x: Disk) -> Disk:
    import scipy.special

    nearest, highest = np.maximum(abs(x.centre.real) - x.radius, 0), abs(x.centre.imag) + x.radius
    square = (x.centre * x.centre).real - x.radius * (2 * abs(x.centre) + x.radius)
    # The derivative is 2 e^{-z²}/√π.
    slope = 1.13 * np.exp(-np.maximum(square, nearest**2 - highest**2))
    return disk(scipy.special.erf(x.centre), x.radius * slope, is_analytic=x.is_analytic)


def _step(x: Disk) -> Disk:
    """The real part picks the side, which is then continued off the real axis."""
    real = x.centre.real
    is_sure = (abs(real) > x.radius) & (abs(x.centre.imag) <= 1e-9 * abs(real))
    high = np.where(is_sure & (real < 0), -np.inf, 0)
    return disk(np.where(is_sure, real > 0, 0.5), 0.5 * ~is_sure, high=high, is_analytic=is_sure)


class _Step(sp.Function):
    pass


def _larger(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return a * _Step(a - b) + b * _Step(b - a)


def _truth(test: sp.Basic) -> sp.Expr:
    """1 where it holds, but for single points."""
    if isinstance(test, sp.Not):
        return 1 - _truth(test.args[0])
    if isinstance(test, (sp.And, sp.Or)):
        parts = list(map(_truth, test.args))
        return sp.Mul(*parts) if isinstance(test, sp.And) else 1 - sp.Mul(*(1 - x for x in parts))
    if isinstance(test, (sp.Lt, sp.Le, sp.Gt, sp.Ge)):
        return _Step(test.gts - test.lts)
    return sp.S.One if test is sp.true else sp.nan


def _cases(*cases: sp.Basic) -> sp.Expr:
    total = sp.nan
    for value, test in reversed(cases):
        total = value if test is sp.true else value * _truth(test) + total * _truth(~test)
    return total


def _tanh(z: sp.Expr) -> sp.Expr:
    return 1 - 2 / (sp.exp(2 * z) + 1)


_I, _e, _ln = sp.I, sp.exp, sp.log
# Each function in terms of the few that have a rule for disks.
_MEANINGS: dict[type, Callable[..., sp.Expr]] = {
    sp.cosh: lambda z: (_e(z) + _e(-z)) / 2,
    sp.sinh: lambda z: (_e(z) - _e(-z)) / 2,
    sp.cos: lambda z: (_e(_I * z) + _e(-_I * z)) / 2,
    sp.sin: lambda z: (_e(_I * z) - _e(-_I * z)) / (2 * _I),
    sp.sech: lambda z: 2 / (_e(z) + _e(-z)),
    sp.tanh: _tanh,
    sp.coth: lambda z: 1 / _tanh(z),
    sp.tan: lambda z: -_I * _tanh(_I * z),
    sp.atan: lambda z: _I / 2 * (_ln(1 - _I * z) - _ln(1 + _I * z)),
    sp.atanh: lambda z: (_ln(1 + z) - _ln(1 - z)) / 2,
    sp.asinh: lambda z: _ln(z + sp.sqrt(1 + z**2)),
    sp.acosh: lambda z: _ln(z + sp.sqrt(z - 1) * sp.sqrt(z + 1)),
    sp.asin: lambda z: -_I * _ln(_I * z + sp.sqrt(1 - z**2)),
    sp.acos: lambda z: sp.pi / 2 + _I * _ln(_I * z + sp.sqrt(1 - z**2)),
    sp.erfc: lambda z: 1 - sp.erf(z),
    sp.Heaviside: lambda z, _: _Step(z),
    sp.sign: lambda z: 2 * _Step(z) - 1,
    sp.Abs: lambda z: z * (2 * _Step(z) - 1),
    sp.Max: lambda *parts: reduce(_larger, parts),
    sp.Min: lambda *parts: -reduce(_larger, map(operator.neg, parts)),
}
_RULES: dict[type, Callable[..., Disk]] = {
    sp.Add: lambda *terms: reduce(_sum, terms),
    sp.Mul: lambda *factors: reduce(_product, factors),
    sp.exp: _exp,
    sp.log: _log,
    sp.erf: _erf,
    _Step: _step,
}


def _in_few_functions(node: sp.Basic) -> sp.Expr:
    """From the top down, so that conditions are taken apart before their sides are rewritten."""
    if isinstance(node, sp.Piecewise):
        return _in_few_functions(_cases(*node.args))
    if node.is_Pow and not node.exp.is_Rational:
        base, exponent = map(_in_few_functions, node.args)
        return sp.exp(sp.Mul(exponent, sp.log(base), evaluate=False), evaluate=False)
    if isinstance(node, (sp.Abs, sp.sign)) and node.has(sp.I):
        return sp.nan
    if node.func not in (*_MEANINGS, *_RULES, sp.Pow):
        return node if node.is_Atom else sp.nan
    return _MEANINGS.get(node.func, node.func)(*map(_in_few_functions, node.args))


class Bound:
    """A formula, with no Named nodes, as a function of one Disk for each symbol."""

    def __init__(self, tree: sp.Expr, symbols: Sequence[sp.Symbol]) -> None:
        self._symbols, self._nodes = symbols, list(postorder(_in_few_functions(tree)))
        self.is_known = all(map(self._has_rule, self._nodes))

    def _has_rule(self, node: sp.Basic) -> bool:
        if node.is_Atom:
            return node in self._symbols or bool(node.is_number and node.is_finite)
        return node.func in _RULES or node.is_Pow and node.exp.is_Rational

    def __call__(self, inputs: Sequence[Disk]) -> Disk:
        done = dict(zip(self._symbols, inputs))
        for node in self._nodes:
            if node.is_Pow:
                done[node] = _power(done[node.base], node.exp)
            elif node.args:
                done[node] = _RULES[node.func](*(done[x] for x in node.args))
            elif node not in done:
                done[node] = disk(np.array(complex(node)), np.array(0.0))
        return done[self._nodes[-1]]
