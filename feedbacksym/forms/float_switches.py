"""Steps, comparisons and cases on arrays. What floats cannot decide is marked, never guessed.

A truth is the pair (holds, undecided) of boolean arrays.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import numpy as np

from .floats import Array, Floats, Pair, benign_sum, product, scaled, spoiled, total, with_slack

Truth = tuple[Array, Array]
# In every precision: a float as close as this to a threshold may have been typed as that threshold.
_SURE = 1e-2 / np.finfo(float).eps


def _is_unsure(pair: Pair) -> Array:
    value, error = pair
    return ~np.isfinite(value) | (False if error is None else ~(error < _SURE) & (value != 0))


def _real(pair: Pair) -> Pair:
    return spoiled((pair[0].real, pair[1]), pair[0].imag != 0) if np.iscomplexobj(pair[0]) else pair


def comparison(
    signs: tuple[int, ...], exact: bool, floats: Floats, left: Pair, right: Pair
) -> Truth:
    """Whether left - right has one of these signs. Complex numbers are only ever unequal."""
    gap = (benign_sum if exact else total)(floats, left, (-right[0], right[1]))
    holds, unsure = np.isin(np.sign(gap[0].real), signs), _is_unsure(gap)
    if floats.is_complex:
        is_complex = abs(gap[0].imag) > 100 * floats.unit * scaled(abs(gap[0]), gap[1])
        holds = np.where(is_complex, signs == (-1, 1), holds)
        unsure = unsure | ((gap[0].imag != 0) & ~is_complex)
    return holds & ~unsure, unsure


def logical_not(floats: Floats, truth: Truth) -> Truth:
    return ~truth[0] & ~truth[1], truth[1]


def either(floats: Floats, *truths: Truth) -> Truth:
    holds, unsure = (reduce(np.logical_or, column) for column in zip(*truths))
    return holds, unsure & ~holds


def both(floats: Floats, *truths: Truth) -> Truth:
    return logical_not(floats, either(floats, *(logical_not(floats, truth) for truth in truths)))


def piecewise(floats: Floats, *branches: tuple[Pair, Truth]) -> Pair:
    value, error = floats.number(np.nan), np.array(1.0)
    for (branch, slack), (holds, unsure) in reversed(branches):
        value = np.where(unsure, np.nan, np.where(holds, branch, value))
        error = np.where(holds, 1 if slack is None else slack, error)
    return value, error


def sign(floats: Floats, argument: Pair) -> Pair:
    x, error = argument
    if not floats.is_complex:
        return spoiled((np.sign(x), None), _is_unsure(argument))
    direction = np.where(x.imag == 0, np.sign(x.real), x / abs(x))
    return spoiled(
        (direction, np.where(x.imag == 0, 1, scaled(np.ones(1), error))), _is_unsure(argument)
    )


def delta(floats: Floats, argument: Pair) -> Pair:
    side = sign(floats, _real(argument))[0]
    return spoiled((side * 0, None), side == 0)


def heaviside(floats: Floats, argument: Pair, middle: Pair) -> Pair:
    side = sign(floats, _real(argument))[0]
    return np.where(side == 0, middle[0], (side + 1) / 2), middle[1]


def extreme(sense: int, floats: Floats, *arguments: Pair) -> Pair:
    """The largest, or with ``sense`` -1 the smallest. It has the error of any that may be it."""
    reals = [_real(pair) for pair in arguments]
    values = [sense * value for value, _ in reals]
    slacks = [scaled(abs(value), error) for value, error in reals]
    least = reduce(np.maximum, (x - slack * floats.unit for x, slack in zip(values, slacks)))
    contenders = (
        np.where(x + slack * floats.unit < least, 0, slack) for x, slack in zip(values, slacks)
    )
    best = sense * reduce(np.maximum, values)
    return with_slack(floats, best.astype(floats.kind), reduce(np.maximum, contenders))


def stair(rounding: Callable[[Array], Array], exact: bool, floats: Floats, argument: Pair) -> Pair:
    x, error = _real(argument)
    near = not exact and ~(abs(x - np.round(x)) * _SURE >= scaled(abs(x), error))
    return spoiled((rounding(x).astype(floats.kind), None), near)


def remainder(floats: Floats, x: Pair, divisor: Pair | None = None) -> Pair:
    divisor = divisor or (floats.number(1), None)
    inverse = spoiled((1 / divisor[0], divisor[1]), floats.is_rough(divisor[1]))
    whole = stair(np.floor, False, floats, product(floats, x, inverse))
    return total(floats, x, product(floats, (-whole[0], None), divisor))


def angle(floats: Floats, rise: Pair, run: Pair) -> Pair:
    y, x = _real(rise), _real(run)
    value: Array = np.arctan2(y[0] + 0.0, x[0]).astype(floats.kind)
    errors = [error for _, error in (x, y) if error is not None]
    lost = _is_unsure(y) | ((x[0] == 0) & (y[0] == 0)) | floats.is_rough(x[1])
    lost = lost | ((abs(value) < floats.tiny) & (y[0] != 0))
    return spoiled((value, reduce(np.add, errors) if errors else None), lost)
