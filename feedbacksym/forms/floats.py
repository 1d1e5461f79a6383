"""Arithmetic on arrays that carry a bound on their error.

A pair is (value, error). The error is relative, in units of the rounding error; None stands for a
few units, which is all that products and sums of positive terms can build up. An overflow gives
nan. A number too small to hold, or lost in a cancellation, is replaced by a bound on its size with
an error as large as itself, so that it does no harm only where it does not matter.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce

import numpy as np
import sympy as sp

Array = np.ndarray
Pair = tuple[Array, Array | None]
_LINEAR = 0.05  # the relative error up to which its first order is a fair estimate


class Floats:
    """One float type in use. NumPy calls it to report that an operation left its range."""

    def __init__(self, kind: type) -> None:
        self.kind, self.is_complex = kind, np.dtype(kind).kind == "c"
        limits = np.finfo(kind)
        self.is_double = limits.bits == 64
        self.unit, self.tiny = 4 * limits.eps, np.array(limits.tiny)
        # A bound of this size can still be multiplied by small numbers.
        self.faint = np.sqrt(limits.tiny) * 10**4
        self.underflowed = self.overflowed = False

    def __call__(self, event: str, flags: int) -> None:
        self.underflowed = True
        self.overflowed |= event != "underflow"

    def number(self, value: complex | np.longdouble) -> Array:
        return self.kind(value)

    def is_rough(self, error: Array | None) -> Array | bool:
        """Where an error is too large to be carried through a nonlinear function."""
        if error is None or np.max(error) * self.unit < _LINEAR:
            return False
        return ~(error * self.unit < _LINEAR)


def scaled(size: Array, error: Array | None) -> Array:
    return size if error is None else size * error


def spoiled(pair: Pair, where: Array | bool) -> Pair:
    """With no value in those places."""
    return (np.where(where, np.nan, pair[0]), pair[1]) if np.any(where) else pair


def only_bounded(floats: Floats, pair: Pair, where: Array, size: Array | float) -> Pair:
    """With nothing known in those places but that the value is no larger than ``size``."""
    error = np.where(where, 2 / floats.unit, 1 if pair[1] is None else pair[1])
    return np.where(where, size, pair[0]), error


def with_slack(floats: Floats, value: Array, slack: Array) -> Pair:
    """From an absolute error, in units of the rounding error."""
    error = slack / abs(value)
    if np.max(error) * floats.unit < 1:
        return value, error
    error = np.where(slack == 0, 1, error)
    size = np.maximum(2 * slack * floats.unit, floats.tiny)
    return spoiled(
        only_bounded(floats, (value, error), error * floats.unit >= 1, size), ~np.isfinite(slack)
    )


def left_to_balls(floats: Floats, *arguments: Pair) -> Pair:
    return floats.number(np.nan), None


def benign_sum(floats: Floats, *terms: Pair) -> Pair:
    """Of terms that cannot cancel, or of two exact ones."""
    if any(error is not None for _, error in terms):
        return total(floats, *terms)
    return reduce(operator.add, (value for value, _ in terms)), None


def total(floats: Floats, *terms: Pair) -> Pair:
    slack = reduce(operator.add, (scaled(abs(value), error) for value, error in terms))
    return with_slack(floats, reduce(operator.add, (value for value, _ in terms)), slack)


def product(floats: Floats, *factors: Pair) -> Pair:
    floats.underflowed = False
    value = reduce(operator.mul, (value for value, _ in factors))
    errors = [error for _, error in factors if error is not None]
    if not floats.underflowed:
        return value, reduce(operator.add, errors) if errors else None
    value, lost = factors[0][0], False
    for factor, _ in factors[1:]:
        before, value = value, value * factor
        faded = (abs(value) < floats.tiny) & (before != 0) & (factor != 0)
        value, lost = np.where(faded, floats.tiny, value), lost | faded
    return value, sum(errors, np.where(lost, 2 / floats.unit, 1))


def off_cut(floats: Floats, x: Array) -> Array:
    """For a function cut along the negative axis: on the upper side, and nan if that is unsure."""
    if not floats.is_complex:
        return x
    unsure = (x.real < 0) & (x.imag != 0) & (abs(x.imag) < -1e-6 * x.real)
    return np.where(unsure, np.nan, x + 0j)


def power(exponent: sp.Rational, floats: Floats, base: Pair, rounded: Pair) -> Pair:
    (x, error), count = base, abs(exponent.p)
    floats.underflowed = False
    if exponent.q > 2:
        value = off_cut(floats, x) ** rounded[0]
    else:
        value = np.sqrt(off_cut(floats, x)) if exponent.q == 2 else x
        if count != 1:
            value = value * value if count == 2 else value ** float(count)
        value = 1 / value if exponent.p < 0 else value
    growth = count / exponent.q
    amplified = growth > (64 if error is None else 2)
    pair = value, scaled(np.array(growth), error) if amplified else error
    if floats.underflowed:
        pair = only_bounded(floats, pair, (abs(value) < floats.tiny) & (x != 0), floats.tiny)
    return spoiled(pair, floats.is_rough(error)) if exponent.p < 0 or growth > 4 else pair


def general_power(floats: Floats, base: Pair, exponent: Pair) -> Pair:
    return exp(floats, product(floats, exponent, log(floats, base)))


def exp(floats: Floats, argument: Pair) -> Pair:
    return exp_within(floats, argument[0], scaled(abs(argument[0]), argument[1]) + 1)[0]


def exp_within(floats: Floats, x: Array, slack: Array) -> tuple[Pair, Array | bool]:
    """The exponential of a number with this absolute error, and where it is only a bound."""
    lowest, rough = np.log(floats.faint), floats.is_rough(slack)
    if rough is False and np.min(x.real) > lowest:
        return (np.exp(x), slack), False
    faded = x.real + slack * floats.unit < lowest
    pair = np.exp(np.where(faded, lowest, x)), np.where(faded, 2 / floats.unit, slack)
    return spoiled(pair, rough & ~faded), faded


def log(floats: Floats, argument: Pair) -> Pair:
    x, error = argument
    value = np.log(off_cut(floats, x))
    pair = with_slack(floats, value, abs(value) + (1 if error is None else error))
    return spoiled(pair, floats.is_rough(error))


def smooth_function(
    apply: Callable[[Array], Array],
    slope: Callable[[Array, Array], Array],
    floats: Floats,
    argument: Pair,
) -> Pair:
    """A smooth function, given the size of its derivative in terms of argument and value."""
    x, error = argument
    value, slack = apply(x), scaled(abs(x), error)
    pair = with_slack(floats, value, abs(value) + slack * slope(x, value))
    return spoiled(pair, floats.is_rough(error) & floats.is_rough(20 * slack))


def best(floats: Floats, *ways: Pair) -> Pair:
    """Of two ways to one value."""
    one, other = (np.where(np.isfinite(x), scaled(abs(x), error), np.inf) for x, error in ways)
    return either_pair(one <= other, *ways)


def either_pair(where: Array, there: Pair, elsewhere: Pair) -> Pair:
    errors = (1 if error is None else error for _, error in (there, elsewhere))
    return np.where(where, there[0], elsewhere[0]), np.where(where, *errors)
