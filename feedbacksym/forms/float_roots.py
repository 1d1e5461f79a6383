"""Stated roots on arrays that carry their error. What floats cannot vouch for is nan."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..algebra.root_nodes import LargestRoot
from .float_modes import Polynomial, are_crowded
from .floats import Array, Floats, Pair, either_pair, scaled, spoiled, with_slack

_MOST_STEPS, _BISECTIONS = 400, 40
_Row = tuple[Array, Array]  # coefficients along the first axis, and their absolute errors


def ranked_root(rank: int, floats: Floats, polynomial: Polynomial) -> Pair:
    """The root with so many before it, by real part and then imaginary part."""
    roots, drift = polynomial.roots
    order = np.argsort(roots.real, axis=0)[rank : rank + 1]
    root, slack = (np.take_along_axis(x, order, 0)[0] for x in (roots, drift))
    doubt = 4 * floats.unit * (drift + slack)
    rivals = (abs(roots.real - root.real) <= doubt).sum(axis=0)
    earlier = (roots.real < root.real - doubt).sum(axis=0)
    is_real, is_paired = ~polynomial.lower.imag.any(axis=0), abs(root.imag) > doubt.max(axis=0)
    mirrored = np.where(rivals == 2, np.where(earlier == rank, -1, 1) * abs(root.imag), 0)
    imaginary = np.where(is_real, mirrored, root.imag)
    is_sure = (rivals == 1) | (is_real & is_paired & (rivals == 2))
    value = np.ldexp(root.real, polynomial.shift).astype(floats.kind)
    if floats.is_complex:
        value = value + 1j * np.ldexp(imaginary, polynomial.shift)
    else:
        is_sure &= imaginary == 0
    pair = with_slack(floats, value, np.ldexp(slack, polynomial.shift))
    return spoiled(pair, ~is_sure | are_crowded(floats, polynomial))


def _horner(row: _Row, r: Array) -> tuple[Array, Array, Array, Array]:
    """A polynomial and its derivative, and their absolute errors in units of the rounding."""
    value = slope = slack = slope_slack = np.zeros_like(r)
    for coefficient, error in zip(row[0][::-1], row[1][::-1]):
        slope, slope_slack = slope * r + value, slope_slack * abs(r) + slack
        value, slack = value * r + coefficient, slack * abs(r) + error
    return value, slope, slack, slope_slack


def _numerator(rows: Sequence[_Row], r: Array) -> Array:
    """Like ``_horner``, for Σ p(r) e^{-rτ}. Each row starts with its τ."""
    total = np.zeros((4, len(r)), r.dtype)
    for values, errors in rows:
        value, slope, slack, slope_slack = _horner((values[1:], errors[1:]), r)
        delay, phase = values[0], 1 + abs(r) * errors[0]
        slope, slack = slope - delay * value, slack + phase * abs(value)
        slope_slack = slope_slack + errors[0] * slack + phase * abs(slope)
        total += np.exp(-r * delay) * np.array([value, slope, slack, slope_slack])
    return total


def _bound(rows: Sequence[_Row]) -> Array:
    """Beyond it the leading term outweighs all others; nan if none is found."""
    degree = len(rows[0][0]) - 2
    sizes = sum(abs(values[1:-1]) for values, _ in rows)
    top = 3 * (sizes ** (1 / np.arange(degree, 0, -1)[:, None])).max(axis=0, initial=0)
    for values, _ in rows[1:]:
        fading = np.log(2 * len(rows) * np.maximum(abs(values[-1]), 1)) / values[0]
        top = np.where(
            values[0] < 0, np.nan, np.where(values[-1] == 0, top, np.maximum(top, fading))
        )
    return top


def _shifted(coefficients: Array, r: Array) -> Array:
    shifted = coefficients.copy()
    for low in range(len(shifted) - 1):
        for index in range(len(shifted) - 2, low - 1, -1):
            shifted[index] += shifted[index + 1] * r
    return shifted


def _tightened(rows: Sequence[_Row], top: Array, unit: float) -> Array:
    """By bisection. No root lies beyond a point about which each Taylor coefficient of the first
    polynomial outweighs those of the delayed ones."""
    values, errors = (np.stack([row[k] for row in rows], axis=1) for k in (0, 1))
    low = -top
    for _ in range(_BISECTIONS):
        r = (low + top) / 2
        decays, shifted = np.exp(-r * values[0]), _shifted(values[1:], r)
        doubts = 4 * unit * _shifted(errors[1:], abs(r))
        rivals = (1.01 * abs(shifted) * decays)[:, 1:].sum(axis=1) + (doubts * decays).sum(axis=1)
        leads = (shifted[:, 0] > rivals).all(axis=0)
        low, top = np.where(leads, low, r), np.where(leads, r, top)
    return top


def largest_root(node: LargestRoot, floats: Floats, *arguments: Pair) -> Pair:
    """By the steps of ``root_balls.largest_root``, shortened by what rounding leaves in doubt."""
    given = np.array(np.broadcast_arrays(*(np.atleast_1d(x) for x, _ in arguments)))
    values = given.real
    errors = np.array([scaled(abs(x), pair[1]) for x, pair in zip(given, arguments)])
    errors = errors + abs(given.imag) / floats.unit
    places = node.grouped(range(len(arguments)))
    spans = [slice(first, others[-1] + 1) for first, others in places.rows]
    below, unit = list(places.divisor), floats.unit
    with np.errstate(all="ignore"):
        rows = [(values[span], errors[span]) for span in spans]
        half = values[[span.start for span in spans]].max(axis=0) / 2
        # A step back, since the tight bound may be a root of the divisor.
        top = _bound(rows)
        top = np.fmin(top, _tightened(rows, top, unit) + 0.1 / half) if rows[1:] else top
        found, slacks = np.full_like(top, np.nan), np.zeros_like(top)
        active = np.flatnonzero(np.isfinite(top))
        for _ in range(_MOST_STEPS):
            r, some, doubts = top[active], values[:, active], errors[:, active]
            value, slope, slack, slope_slack = _numerator([(some[x], doubts[x]) for x in spans], r)
            q, q_slope, q_slack, q_slope_slack = _horner((some[below], doubts[below]), r)
            # The rest of the pull, beside that of the nearest root of the numerator.
            rest = half[active] - q_slope / q
            rest_doubt = unit * (q_slope_slack + abs(q_slope / q) * q_slack) / abs(q)
            miss = (abs(value) + unit * slack) / abs(slope)
            has_arrived = abs(value) < 8 * unit * slack
            is_simple = (unit * slope_slack < 1e-3 * abs(slope)) & (unit * q_slack < 1e-3 * abs(q))
            is_good = has_arrived & is_simple & (miss * (abs(rest) + rest_doubt) < 1e-3)
            found[active[is_good]] = (r - value / slope)[is_good]
            slacks[active[is_good]] = 2 * (slack / abs(slope))[is_good]
            doubt = 2 * unit * (slope_slack + abs(slope / value) * slack) / abs(value) + rest_doubt
            step = 1 / (slope / value + rest + doubt)
            top[active] = r - step
            if not (
                active := active[~has_arrived & (step > 0) & (unit * q_slack < abs(q) / 2)]
            ).size:
                break
    pair = with_slack(floats, found.astype(floats.kind), slacks)
    return either_pair(given[0] == 0, (given[1], None), pair)
