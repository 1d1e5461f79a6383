"""The array operation that computes each kind of node."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import sympy as sp

from ..algebra.nodes import Abscissa, ModeSum, Named
from ..algebra.switches import SIGNS_ALLOWED
from . import float_modes as modes
from . import float_switches as switches
from . import floats as arithmetic
from .floats import Array, Floats, Pair, in_doubles, on_reals

# It takes the float type and its children's results: pairs, truths, or two of those.
Operation = Callable[..., tuple[object, object]]


def _special(name: str) -> Callable[[Array], Array]:
    def apply(x: Array) -> Array:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return in_doubles(apply)


def _bell(x: Array, value: Array) -> Array:
    return 2 * np.exp(-np.minimum(abs(x) ** 2, 300))


# Each function with the size of its derivative.
_FUNCTIONS: dict[type, tuple[Callable[[Array], Array], Callable[[Array, Array], Array]]] = {
    sp.cos: (np.cos, lambda x, f: 1 + abs(f)),
    sp.sin: (np.sin, lambda x, f: 1 + abs(f)),
    sp.tan: (np.tan, lambda x, f: 1 + abs(f) ** 2),
    sp.cot: (lambda x: 1 / np.tan(x), lambda x, f: 1 + abs(f) ** 2),
    sp.tanh: (np.tanh, lambda x, f: abs(1 - f * f)),
    sp.coth: (lambda x: 1 / np.tanh(x), lambda x, f: abs(1 - f * f)),
    sp.acos: (on_reals(np.arccos), lambda x, f: abs(1 - x * x) ** -0.5),
    sp.asin: (on_reals(np.arcsin), lambda x, f: abs(1 - x * x) ** -0.5),
    sp.atan: (on_reals(np.arctan), lambda x, f: 1 / abs(1 + x * x)),
    sp.acosh: (on_reals(np.arccosh), lambda x, f: 1 / abs(np.sinh(f))),
    sp.asinh: (on_reals(np.arcsinh), lambda x, f: 1 / abs(np.cosh(f))),
    sp.atanh: (on_reals(np.arctanh), lambda x, f: 1 / abs(1 - x * x)),
    sp.erf: (_special("erf"), _bell),
    sp.erfc: (_special("erfc"), _bell),
}
_HAVE_POLES = (sp.tan, sp.cot, sp.coth)


def is_leaf(node: sp.Basic) -> bool:
    return isinstance(node, sp.Integral)


def operation_for(node: sp.Basic) -> Operation:
    if node in (sp.true, sp.false):
        return lambda floats: (np.bool_(bool(node)), np.False_)
    if isinstance(node, Named):
        return lambda floats, value: value
    if node.is_Atom:
        return _constant(node)
    if node.is_Add:
        benign = all(map(_is_positive, node.args)) or (
            len(node.args) == 2 and _are_exact(node.args)
        )
        return arithmetic.benign_sum if benign else arithmetic.total
    if node.is_Pow and node.exp.is_Rational:
        return partial(arithmetic.power, node.exp)
    if node.is_Relational:
        signs = SIGNS_ALLOWED[node.rel_op]
        if node.lhs.is_infinite or node.rhs.is_infinite:
            order = 1 if node.lhs is sp.oo or node.rhs is -sp.oo else -1
            return lambda floats, *sides: (np.bool_(order in signs), np.False_)
        return partial(switches.comparison, signs, _are_exact(node.args))
    if node.func in _FUNCTIONS:
        operation = partial(arithmetic.smooth_function, *_FUNCTIONS[node.func])
        return partial(_away_from_poles, operation) if isinstance(node, _HAVE_POLES) else operation
    if isinstance(node, (sp.floor, sp.ceiling)):
        rounding = np.floor if isinstance(node, sp.floor) else np.ceil
        return partial(switches.stair, rounding, _are_exact(node.args))
    if isinstance(node, ModeSum) and node.args[1] == 1:
        return partial(modes.mode_sum, int(node.args[0]))
    if isinstance(node, modes.Wave):
        return lambda floats, _, pair: pair[int(node.args[0])]
    if isinstance(node, sp.logic.boolalg.Boolean) and node.func not in _BY_TYPE:
        return lambda floats, *parts: (np.False_, np.True_)
    return _BY_TYPE.get(node.func, arithmetic.left_to_balls)


def _constant(node: sp.Basic) -> Operation:
    if node is sp.I:
        return lambda floats: (floats.number(1j if floats.is_complex else np.nan), None)
    if node.is_Rational and max(abs(node.p), node.q) < 2**53:
        number = np.longdouble(node.p) / node.q
    elif not node.is_finite or (node != 0 and abs(sp.log(abs(node.evalf(5)))) > 10_000):
        return arithmetic.left_to_balls
    else:
        number = np.longdouble(str(node.evalf(25)))

    def operation(floats: Floats) -> Pair:
        fits = node == 0 or floats.tiny < abs(number) < 1 / floats.tiny
        return floats.number(number if fits else np.nan), None

    return operation


def _is_positive(node: sp.Basic) -> bool:
    if node.is_Add or node.is_Mul:
        return all(map(_is_positive, node.args))
    if node.is_Pow and node.exp.is_Integer:
        return _is_positive(node.base) or bool(node.base.is_Symbol and node.exp.is_even)
    return bool((node.is_Symbol or node.is_Number) and node.is_nonnegative)


def _are_exact(nodes: tuple[sp.Basic, ...]) -> bool:
    """Whether floats hold them with no rounding: short binary numbers, and ±2^k times an input."""

    def is_exact(node: sp.Basic) -> bool:
        if node.is_Rational:
            return abs(node.p) < 2**53 and node.q.bit_count() == 1 and node.q < 2**20
        number, rest = node.as_coeff_Mul(rational=True) if node.is_Mul else (sp.S.One, node)
        return bool(rest.is_Symbol) and number.p.bit_count() == number.q.bit_count() == 1

    return all(map(is_exact, nodes))


def _away_from_poles(operation: Callable[[Floats, Pair], Pair], floats: Floats, x: Pair) -> Pair:
    value, error = operation(floats, x)
    return arithmetic.spoiled((value, error), floats.is_rough(error))


def _part(take: Callable[[Array], Array], floats: Floats, x: Pair) -> Pair:
    slack = arithmetic.scaled(abs(x[0]), x[1])
    return arithmetic.with_slack(floats, take(x[0]).astype(floats.kind), slack)


_BY_TYPE: dict[type, Operation] = {
    sp.Mul: arithmetic.product,
    sp.Pow: arithmetic.general_power,
    sp.exp: arithmetic.exp,
    sp.log: arithmetic.log,
    sp.Abs: lambda floats, x: (abs(x[0]).astype(floats.kind), x[1]),
    sp.conjugate: lambda floats, x: (x[0].conj(), x[1]),
    sp.re: partial(_part, np.real),
    sp.im: partial(_part, np.imag),
    modes.Waves: modes.waves,
    Abscissa: modes.abscissa,
    sp.atan2: switches.angle,
    sp.sign: switches.sign,
    sp.Heaviside: switches.heaviside,
    sp.Max: partial(switches.extreme, 1),
    sp.Min: partial(switches.extreme, -1),
    sp.Mod: switches.remainder,
    sp.frac: switches.remainder,
    sp.Piecewise: switches.piecewise,
    sp.functions.elementary.piecewise.ExprCondPair: lambda floats, value, test: (value, test),
    sp.And: switches.both,
    sp.Or: switches.either,
    sp.Not: switches.logical_not,
}
