"""The array operation that computes each kind of node."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import sympy as sp

from ..algebra.nodes import Named
from ..algebra.root_nodes import LargestRoot
from ..algebra.switches import SIGNS_ALLOWED
from . import float_functions as functions
from . import float_modes as modes
from . import float_rewriting as parts
from . import float_switches as switches
from . import floats as arithmetic
from .float_functions import turned, with_cuts
from .float_roots import largest_root, ranked_root
from .floats import Array, Floats, Pair

# It takes the float type and its children's results: pairs, truths, tuples of those, or roots.
Operation = Callable[..., object]


# Each function with the size of its derivative.
_FUNCTIONS: dict[type, tuple[Callable[[Array], Array], Callable[[Array, Array], Array]]] = {
    sp.cos: (np.cos, lambda x, f: 1 + abs(f)),
    sp.sin: (np.sin, lambda x, f: 1 + abs(f)),
    sp.tan: (np.tan, lambda x, f: 1 + abs(f) ** 2),
    sp.cot: (lambda x: 1 / np.tan(x), lambda x, f: 1 + abs(f) ** 2),
    sp.tanh: (np.tanh, lambda x, f: abs(1 - f * f)),
    sp.coth: (lambda x: 1 / np.tanh(x), lambda x, f: abs(1 - f * f)),
    sp.acos: (with_cuts(np.arccos), lambda x, f: abs(1 - x * x) ** -0.5),
    sp.asin: (with_cuts(np.arcsin), lambda x, f: abs(1 - x * x) ** -0.5),
    sp.atan: (turned(np.arctan, np.arctanh), lambda x, f: 1 / abs(1 + x * x)),
    sp.acosh: (with_cuts(np.arccosh, is_two_sided=False), lambda x, f: 1 / abs(np.sinh(f))),
    sp.asinh: (turned(np.arcsinh, np.arcsin), lambda x, f: 1 / abs(np.cosh(f))),
    sp.atanh: (with_cuts(np.arctanh), lambda x, f: 1 / abs(1 - x * x)),
}
_HAVE_POLES = (sp.tan, sp.cot, sp.coth)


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
    if isinstance(node, parts.Modes):
        highest, order = map(int, node.args[:2])
        return lambda floats, *given: modes.mode_sums(highest, order, floats, *given[2:])
    if isinstance(node, parts.Ranked):
        return lambda floats, _, roots: ranked_root(int(node.args[0]) - 1, floats, roots)
    if isinstance(node, LargestRoot):
        return partial(largest_root, node)
    if isinstance(node, parts.Damped):
        return lambda floats, _, family: family[int(node.args[0])]
    if isinstance(node, sp.LambertW) and len(node.args) == 1:
        return functions.lambert
    if isinstance(node, sp.logic.boolalg.Boolean) and node.func not in _BY_TYPE:
        return lambda floats, *given: (np.False_, np.True_)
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


def _phase(floats: Floats, x: Pair) -> Pair:
    of_real = switches.angle(floats, (floats.number(0), None), x)
    return arithmetic.either_pair(
        x[0].imag == 0, of_real, _part(np.imag, floats, arithmetic.log(floats, x))
    )


_BY_TYPE: dict[type, Operation] = {
    sp.Mul: arithmetic.product,
    sp.Pow: arithmetic.general_power,
    sp.exp: arithmetic.exp,
    sp.log: arithmetic.log,
    sp.Abs: lambda floats, x: (abs(x[0]).astype(floats.kind), x[1]),
    sp.conjugate: lambda floats, x: (x[0].conj(), x[1]),
    sp.re: partial(_part, np.real),
    sp.im: partial(_part, np.imag),
    sp.arg: _phase,
    sp.erf: functions.erf,
    sp.gamma: functions.gamma,
    parts.Tail: functions.tail,
    parts.Dawson: functions.dawson,
    parts.Waves: modes.waves,
    parts.Roots: modes.Polynomial,
    parts.Rightmost: modes.abscissa,
    parts.Whole: lambda floats, *terms: (sum(value for value, _ in terms), None),
    parts.Side: lambda floats, x: (np.where(x[0].real < 0, -1, 1).astype(floats.kind), None),
    parts.Best: arithmetic.best,
    sp.DiracDelta: lambda floats, x, *order: switches.delta(floats, x),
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
