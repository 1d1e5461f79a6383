"""Array operations on (value, error) pairs.

The error is relative, in units of the rounding error; None stands for a few units, which is all
that products and sums of positive terms can build up.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import sympy as sp

from ..algebra.nodes import ModeSum, Named, is_root, rewrite

Pair = tuple[Any, Any]
_TINY = 1e-300
# Past this exponent, a factor that underflowed elsewhere could have mattered.
_LARGEST_GROWTH = 300
# Each function with the size of its derivative.
_FUNCTIONS: dict[Any, tuple[Any, Any]] = {
    sp.cos: (np.cos, lambda x, f: 1 + abs(f)),
    sp.sin: (np.sin, lambda x, f: 1 + abs(f)),
    sp.tan: (np.tan, lambda x, f: 1 + abs(f) ** 2),
    sp.tanh: (np.tanh, lambda x, f: abs(1 - f * f)),
    sp.log: (np.log, lambda x, f: 1 / abs(x)),
    sp.acos: (np.arccos, lambda x, f: abs(1 - x * x) ** -0.5),
    sp.asin: (np.arcsin, lambda x, f: abs(1 - x * x) ** -0.5),
    sp.atan: (np.arctan, lambda x, f: 1 / abs(1 + x * x)),
    sp.Abs: (np.abs, lambda x, f: 1),
    sp.sign: (np.sign, lambda x, f: 0),
}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARISONS |= {"==": operator.eq, "!=": operator.ne}


class Waves(sp.Function):
    """Waves(z, a) is the pair e^a cos √z and e^a sin √z / √z: entire in z, so one formula serves
    the under-, over- and critically damped cases, and it cannot overflow."""


class Wave(sp.Function):
    """Wave(k, Waves(z, a)) is member k of the pair."""


def is_leaf(node: sp.Basic) -> bool:
    return isinstance(node, sp.Integral)


def with_damped_waves(tree: sp.Basic) -> sp.Basic:
    def rule(node: sp.Basic) -> sp.Basic:
        if isinstance(node, (sp.cos, sp.sin, sp.cosh, sp.sinh)):
            hyperbolic, argument = isinstance(node, (sp.cosh, sp.sinh)), node.args[0]
            if hyperbolic or any(map(is_root, sp.Mul.make_args(argument))):
                pair = Waves(-(argument**2) if hyperbolic else argument**2, 0)
                return (
                    Wave(0, pair)
                    if isinstance(node, (sp.cos, sp.cosh))
                    else argument * Wave(1, pair)
                )
        if node.is_Mul and _oscillates(node):
            decays, rest = sp.sift(node.args, lambda x: isinstance(x, sp.exp), binary=True)
            if decays:
                return _damped(sp.Mul(*rest), sp.Add(*(decay.args[0] for decay in decays)))
        return node

    return rewrite(tree, rule)


def _oscillates(node: sp.Basic) -> bool:
    return (
        isinstance(node, Wave) or (node.is_Add or node.is_Mul) and any(map(_oscillates, node.args))
    )


def _damped(node: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """e^exponent times the node, with the decay moved into the waves."""
    if not _oscillates(node):
        return sp.exp(exponent) * node
    if isinstance(node, Wave):
        square, decay = node.args[1].args
        return Wave(node.args[0], Waves(square, decay + exponent))
    if node.is_Add:
        return sp.Add(*(_damped(term, exponent) for term in node.args))
    first = next(part for part in node.args if _oscillates(part))
    return sp.Mul(*(_damped(part, exponent) if part is first else part for part in node.args))


def kernel_for(node: sp.Basic) -> Callable[..., Any]:
    if node.is_Integer and abs(node) < 2**50:
        return lambda kind: (kind(int(node)), None)
    if node.is_Atom and node.is_number and node.is_finite and node is not sp.I:
        digits = str(node.evalf(25))
        number = np.longdouble(digits) if 1e-290 < abs(node) < 1e290 else np.nan
        return lambda kind: (kind(number), None)
    if node.is_Add:
        return _positive_sum if all(map(_is_positive, node.args)) else _sum
    if node.is_Pow:
        return partial(_power, node.exp) if node.exp.is_Rational else _general_power
    if node.is_Relational:
        return partial(_comparison, _COMPARISONS[node.rel_op])
    if node.func in _FUNCTIONS:
        return partial(_function, *_FUNCTIONS[node.func])
    if isinstance(node, ModeSum):
        return partial(_mode_sum, int(node.args[0])) if node.args[1] == 1 else _unknown
    if isinstance(node, Wave):
        return lambda kind, _, pair: pair[int(node.args[0])]
    constants = {sp.I: 1j, sp.true: True, sp.false: False, sp.oo: np.inf}
    if node in constants:
        return lambda kind: (constants[node], None)
    return _BY_TYPE.get(node.func, _unknown)


def _is_positive(node: sp.Basic) -> bool:
    if node.is_Add or node.is_Mul:
        return all(map(_is_positive, node.args))
    if node.is_Pow and node.exp.is_Integer:
        return _is_positive(node.base) or bool(node.base.is_Symbol and node.exp.is_even)
    return bool((node.is_Symbol or node.is_Number) and node.is_nonnegative)


def _unknown(kind: Any, *arguments: Pair) -> Pair:
    """Left to ball arithmetic."""
    return kind(np.nan), None


def _scaled(size: Any, error: Any) -> Any:
    return size if error is None else size * error


def _positive_sum(kind: Any, *terms: Pair) -> Pair:
    return reduce(operator.add, (value for value, _ in terms)), None


def _sum(kind: Any, *terms: Pair) -> Pair:
    total = reduce(operator.add, (value for value, _ in terms))
    slack = reduce(operator.add, (_scaled(abs(value), error) for value, error in terms))
    return total, slack / (abs(total) + _TINY)


def _product(kind: Any, *factors: Pair) -> Pair:
    errors = [error for _, error in factors if error is not None]
    return reduce(operator.mul, (value for value, _ in factors)), reduce(
        operator.add, errors
    ) if errors else None


def _power(exponent: sp.Rational, kind: Any, base: Pair, power: Pair) -> Pair:
    value, error = base
    if exponent.q > 2:
        return value ** power[0], error
    value = np.sqrt(value) if exponent.q == 2 else value
    count = abs(exponent.p)
    value = value if count == 1 else value * value if count == 2 else value**count
    return (
        1 / value if exponent.p < 0 else value,
        error if error is None or count < 3 else error * count,
    )


def _general_power(kind: Any, base: Pair, power: Pair) -> Pair:
    return _exp(kind, _product(kind, power, _function(*_FUNCTIONS[sp.log], kind, base)))


def _exp(kind: Any, argument: Pair) -> Pair:
    value, error = argument
    error = _scaled(abs(value), error) + 1
    if np.max(value.real, initial=0) > _LARGEST_GROWTH and np.finfo(kind).maxexp < 2000:
        error = np.where(value.real > _LARGEST_GROWTH, np.inf, error)
    return np.exp(value), error


def _function(function: Any, slope: Any, kind: Any, argument: Pair) -> Pair:
    x, error = argument
    value = function(x)
    return value, 1 + _scaled(abs(x) * slope(x, value), error) / (abs(value) + _TINY)


def _waves(kind: Any, square: Pair, decay: Pair) -> tuple[Pair, Pair]:
    z, exponent = np.broadcast_arrays(np.atleast_1d(square[0]), decay[0])
    real = (
        z.real if z.dtype.kind != "c" else np.where(abs(z.imag) <= 1e-17 * abs(z), z.real, np.nan)
    )
    size = abs(real)
    angle = np.sqrt(size) + _TINY
    growing = np.flatnonzero(real < 0)
    if growing.size:
        exponent = exponent.copy()
        exponent[growing] += angle[growing]
    envelope, even, odd = np.exp(exponent), np.cos(angle), np.sin(angle)
    if growing.size:
        odd[growing] = half = -0.5 * np.expm1(-2 * angle[growing])
        even[growing] = 1 - half
    odd /= angle
    reach = np.maximum(angle, 1)
    slack = 1 + _scaled(abs(decay[0]), decay[1]) + _scaled(size, square[1]) / reach
    return (envelope * even, slack / abs(even)), (envelope * odd, slack / (abs(odd) * reach))


def _mode_sum(power: int, kind: Any, _: Pair, order: Pair, time: Pair, *coefficients: Pair) -> Pair:
    if np.finfo(kind).bits > 64:
        return _unknown(kind)
    columns = np.broadcast_arrays(*(np.atleast_1d(value) for value, _ in coefficients))
    lower = np.nan_to_num(np.stack(columns, axis=-1))
    degree = lower.shape[-1]
    companion = np.tile(np.eye(degree, k=-1, dtype=lower.dtype), (len(lower), 1, 1))
    companion[:, :, -1] = -lower
    roots = np.linalg.eigvals(companion).astype(complex)
    for _step in range(2):
        value, slope, slack = np.ones_like(roots), np.zeros_like(roots), np.ones(roots.shape)
        for column, (_, error) in zip(columns[::-1], coefficients[::-1]):
            slope, value = slope * roots + value, value * roots + column[:, None]
            slack = slack * abs(roots) + _scaled(abs(column), error)[:, None]
        roots = roots - value / slope
    gaps = roots[:, :, None] - roots[:, None, :] + np.eye(degree)
    drift = (slack + abs(value) / np.finfo(float).eps) / abs(slope)
    t = np.atleast_1d(time[0])[:, None]
    terms = roots**power * np.exp(roots * t) / gaps.prod(axis=-1)
    crowding = ((drift[:, :, None] + drift[:, None, :]) / abs(gaps) * (1 - np.eye(degree))).sum(
        axis=-1
    )
    errors = (
        1
        + crowding
        + drift * (abs(t) + power / abs(roots))
        + abs(roots) * np.atleast_1d(_scaled(abs(time[0]), time[1]))[:, None]
    )
    total = terms.sum(axis=-1)
    total = total if np.dtype(kind).kind == "c" else total.real
    return total, (abs(terms) * errors).sum(axis=-1) / (abs(total) + _TINY)


def _comparison(compare: Any, kind: Any, left: Pair, right: Pair) -> Pair:
    real = abs(np.imag(left[0] - right[0])) <= 1e-9 * abs(left[0] - right[0])
    return compare(np.real(left[0]), np.real(right[0])) & real, None


def _cases(kind: Any, *branches: tuple[Pair, Pair]) -> Pair:
    value, error = np.array(np.nan, kind), np.array(1.0)
    for (branch, slack), (holds, _) in reversed(branches):
        value, error = (
            np.where(holds, branch, value),
            np.where(holds, 1 if slack is None else slack, error),
        )
    return value, error


def _arctan2(kind: Any, y: Pair, x: Pair) -> Pair:
    return np.arctan2(np.real(y[0]), np.real(x[0])).astype(kind), _product(kind, x, y)[1]


_BY_TYPE: dict[Any, Callable[..., Any]] = {
    sp.Mul: _product,
    sp.exp: _exp,
    sp.atan2: _arctan2,
    Named: lambda kind, value: value,
    Waves: _waves,
    sp.Piecewise: _cases,
    sp.functions.elementary.piecewise.ExprCondPair: lambda kind, *pair: pair,
    sp.And: lambda kind, *parts: (reduce(operator.and_, (holds for holds, _ in parts)), None),
    sp.Or: lambda kind, *parts: (reduce(operator.or_, (holds for holds, _ in parts)), None),
}
