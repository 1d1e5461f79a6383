"""Special functions, and inverse functions with their cuts, on arrays that carry their error."""

from __future__ import annotations

import math
from collections.abc import Callable
from types import ModuleType

import numpy as np

from .floats import (
    Array,
    Floats,
    Pair,
    either_pair,
    exp_within,
    off_cut,
    product,
    scaled,
    smooth_function,
    spoiled,
    total,
    with_slack,
)

_Function = Callable[[Array], Array]
_DOUBLE = np.finfo(float)
_LIBRARY_ERROR = 1000 * _DOUBLE.eps  # of SciPy's functions, but for the real erf and erfcx
_PI = 4 * np.arctan(np.longdouble(1))


def _special() -> ModuleType:
    import scipy.special  # It takes long, and few formulas need it.

    return scipy.special


def _long_erf(x: Array) -> Array:
    """Maclaurin's series, for |x| ≤ 1/2."""
    series = np.zeros_like(x)
    for n in range(15, -1, -1):
        series = 1 / np.longdouble(math.factorial(n) * (2 * n + 1)) - x * x * series
    return 2 / np.sqrt(_PI) * x * series


def _long_erfcx(x: Array) -> Array:
    """e^{x²} erfc x for x ≥ 0, by the trapezoid rule for its integral with the term of the pole."""
    step, small = np.longdouble(7) / 16, np.minimum(x, 7)
    squares = (step * np.arange(1, 17)) ** 2
    rule = step / _PI * (1 / x + 2 * sum(np.exp(-s) / (s / x + x) for s in squares))
    growth = np.exp(small * small)
    pole = np.where(x < 7, 2 * growth / np.expm1(2 * _PI * small / step), 0)
    return np.where(x < 0.5, growth * (1 - _long_erf(small)), rule - pole)


def _real_erf(x: Array) -> Array:
    if x.dtype == np.float64:
        return _special().erf(x)
    far = np.minimum(abs(x), 10)
    return np.where(
        far < 0.5, _long_erf(x), np.sign(x) * (1 - np.exp(-far * far) * _long_erfcx(far))
    )


def in_doubles(
    apply: _Function, slope: Callable[[Array, Array], Array], floats: Floats, argument: Pair
) -> Pair:
    """For a function with no extended precision. ``slope`` is as for ``smooth_function``."""
    x, error = argument
    value = apply(short := x.astype(complex if floats.is_complex else float))
    if not floats.is_complex:
        value = np.where(value.imag == 0, value.real, np.nan)
    moved, value = scaled(abs(x), error), value.astype(floats.kind)
    coarse, steepness = _LIBRARY_ERROR / floats.unit, slope(short, value)
    pair = with_slack(floats, value, coarse * abs(value) + (moved + coarse * abs(x)) * steepness)
    faint = (np.minimum(abs(x), abs(value)) < _DOUBLE.tiny) & (x != 0)
    return spoiled(pair, faint | floats.is_rough(error) | floats.is_rough(pair[1]))


def _bell(x: Array, value: Array) -> Array:
    return 2 * np.exp(-np.minimum((x * x).real, 300))


def erf(floats: Floats, argument: Pair) -> Pair:
    real = smooth_function(lambda x: _real_erf(x.real).astype(floats.kind), _bell, floats, argument)
    if not floats.is_complex:
        return real
    return either_pair(
        argument[0].imag == 0, real, in_doubles(_special().erf, _bell, floats, argument)
    )


def tail(floats: Floats, argument: Pair, decay: Pair) -> tuple[Pair]:
    """e^decay erfc x. Only the exponential can leave the range of floats."""
    x, error = argument
    side = np.where(x.real < 0, -1, 1)
    z, is_double = side * x, floats.is_double
    value: Array = (_special().erfcx if is_double else _long_erfcx)(z.real).astype(floats.kind)
    own = scaled(np.minimum(abs(z), 1), error) + 2
    if floats.is_complex:
        value = np.where(z.imag == 0, value, _special().erfcx(z.astype(complex)))
        own = np.where(z.imag == 0, own, _LIBRARY_ERROR / floats.unit + 10 * own)
    slack = 1 + scaled(abs(decay[0]), decay[1])
    bell = exp_within(floats, decay[0] - z * z, slack + 2 * scaled(abs(z) ** 2, error))[0]
    found = product(floats, spoiled((side * value, own), floats.is_rough(own)), bell)
    if np.all(side > 0):
        return (found,)
    ledge = product(floats, (floats.number(2), None), exp_within(floats, decay[0], slack)[0])
    return (either_pair(side > 0, found, total(floats, ledge, found)),)


def dawson(floats: Floats, argument: Pair) -> Pair:
    return in_doubles(_special().dawsn, lambda x, f: abs(1 - 2 * x * f), floats, argument)


def gamma(floats: Floats, argument: Pair) -> Pair:
    special = _special()

    def apply(x: Array) -> Array:
        real = special.gammasgn(x.real) * np.exp(special.gammaln(x.real).astype(floats.tiny.dtype))
        return np.where(x.imag == 0, real, special.gamma(x)) if floats.is_complex else real

    return in_doubles(apply, lambda x, f: abs(special.psi(x) * f), floats, argument)


def lambert(floats: Floats, argument: Pair) -> Pair:
    def apply(x: Array) -> Array:
        return _special().lambertw(off_cut(floats, x), tol=1e-15)

    return in_doubles(apply, lambda x, f: 1 / abs(np.exp(f) * (1 + f)), floats, argument)


def turned(function: _Function, partner: _Function) -> _Function:
    """For a function that is partner(ix)/i, and so is cut along the imaginary axis."""
    return lambda x: with_cuts(partner)(1j * x) * -1j if np.iscomplexobj(x) else function(x)


def with_cuts(function: _Function, is_two_sided: bool = True) -> _Function:
    """For a function that is cut along the real axis outside [-1, 1], or else all the way below 1.

    Libraries differ on the cuts. As in SymPy, one past 1 belongs to the lower side, and any other
    to the upper. Just beside a cut the side is unsure.
    """

    def apply(x: Array) -> Array:
        if not np.iscomplexobj(x):
            return function(x)
        z = np.array(x + 0j)
        is_cut = abs(z.real) > 1 if is_two_sided else z.real < 1
        unsure = is_cut & (z.imag != 0) & (abs(z.imag) < 1e-6 * np.maximum(abs(z.real), 1))
        z = np.where((z.imag == 0) & (z.real > 1), z.conj(), z)
        return np.where(unsure, np.nan, function(z))

    return apply
