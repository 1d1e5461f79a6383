"""Damped waves, and sums over the roots of a polynomial, on arrays that carry their error."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from ..algebra.nodes import is_root, rewrite
from .floats import (
    Array,
    Floats,
    Pair,
    exp_within,
    left_to_balls,
    product,
    scaled,
    spoiled,
    with_slack,
)


class Waves(sp.Function):
    """Waves(z, a) is the pair e^a cos √z and e^a sin √z / √z: entire in z, so one formula serves
    the under-, over- and critically damped cases, and it cannot overflow."""


class Wave(sp.Function):
    """Wave(k, Waves(z, a)) is member k of the pair."""


def with_damped_waves(tree: sp.Basic) -> sp.Basic:
    def rule(node: sp.Basic) -> sp.Basic:
        if isinstance(node, (sp.cos, sp.sin, sp.cosh, sp.sinh)):
            hyperbolic, argument = isinstance(node, (sp.cosh, sp.sinh)), node.args[0]
            if hyperbolic or any(map(is_root, sp.Mul.make_args(argument))):
                pair = Waves(-(argument**2) if hyperbolic else argument**2, 0)
                even = isinstance(node, (sp.cos, sp.cosh))
                return Wave(0, pair) if even else argument * Wave(1, pair)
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


def waves(floats: Floats, square: Pair, decay: Pair) -> tuple[Pair, Pair]:
    z, exponent = np.broadcast_arrays(np.atleast_1d(square[0]), decay[0])
    real = np.where(abs(z.imag) <= 1e-17 * abs(z), z.real, np.nan) if floats.is_complex else z
    size = abs(real)
    angle = np.maximum(np.sqrt(size), floats.faint)
    even, odd = np.cos(angle), np.sin(angle)
    if (growing := np.flatnonzero(real < 0)).size:
        exponent = exponent.copy()
        exponent[growing] += angle[growing]
        odd[growing] = half = -0.5 * np.expm1(-2 * angle[growing])
        even[growing] = 1 - half
    odd /= angle
    reach = np.maximum(angle, 1)
    slack = 1 + scaled(abs(decay[0]), decay[1]) + scaled(size, square[1]) / reach
    (envelope, error), faded = exp_within(floats, exponent, slack)
    if np.any(faded):
        even, odd = np.where(faded, 1, even), np.where(faded, 1 / reach, odd)
    return (envelope * even, error / abs(even)), (envelope * odd, error / (abs(odd) * reach))


def _roots(coefficients: Sequence[Pair]) -> tuple[Array, Array, Array]:
    """The roots in units of a power of two, their absolute errors, and that unit's exponent.

    They are eigenvalues of companion matrices, which NumPy finds for all points in one call. Two
    Newton steps then polish them and give the errors.
    """
    columns = np.broadcast_arrays(*(np.atleast_1d(value) for value, _ in coefficients))
    lower, degree = np.stack(columns, axis=-1), len(columns)
    orders = np.arange(degree, 0, -1)
    sizes = np.where(lower == 0, -2000, np.frexp(abs(lower))[1] // orders)
    shift = np.where(lower.any(axis=-1), sizes.max(axis=-1), 0)
    lower = _shifted(lower, -shift[:, None] * orders)
    companion = np.tile(np.eye(degree, k=-1, dtype=lower.dtype), (len(lower), 1, 1))
    companion[:, :, -1] = -np.where(np.isfinite(lower), lower, 0)
    roots = np.linalg.eigvals(companion).astype(complex)
    for _step in range(2):
        value, slope, slack = np.ones_like(roots), np.zeros_like(roots), np.ones(roots.shape)
        for column, (_, error) in zip(lower.T[::-1], coefficients[::-1]):
            slope, value = slope * roots + value, value * roots + column[:, None]
            slack = slack * abs(roots) + scaled(abs(column), error)[:, None]
        roots = roots - value / slope
    return roots, (slack + abs(value) / np.finfo(float).eps) / abs(slope), shift


def _shifted(x: Array, bits: Array) -> Array:
    real = np.ldexp(x.real, bits)
    return real + 1j * np.ldexp(x.imag, bits) if np.iscomplexobj(x) else real


def _crowding(roots: Array, drift: Array) -> tuple[Array, Array]:
    """Each root's product of distances to the others, and the relative error of that."""
    one = np.eye(roots.shape[-1])
    gaps = roots[:, :, None] - roots[:, None, :] + one
    errors = (drift[:, :, None] + drift[:, None, :]) / abs(gaps) * (1 - one)
    return gaps.prod(axis=-1), errors.sum(axis=-1)


def _has_eigenvalues(floats: Floats) -> bool:
    return np.finfo(floats.kind).bits <= 64


def abscissa(floats: Floats, *coefficients: Pair) -> Pair:
    if not _has_eigenvalues(floats):
        return left_to_balls(floats)
    roots, drift, shift = _roots(coefficients)
    top = roots.real.max(axis=-1)
    slack = np.where(roots.real + drift * floats.unit < top[:, None], 0, drift).max(axis=-1)
    pair = with_slack(floats, np.ldexp(top, shift).astype(floats.kind), np.ldexp(slack, shift))
    return spoiled(pair, floats.is_rough(_crowding(roots, drift)[1].max(axis=-1)))


def mode_sum(
    power: int, floats: Floats, _: Pair, order: Pair, time: Pair, *coefficients: Pair
) -> Pair:
    if not _has_eigenvalues(floats):
        return left_to_balls(floats)
    roots, drift, shift = _roots(coefficients)
    distances, crowding = _crowding(roots, drift)
    t = _shifted(np.atleast_1d(time[0]), shift)[:, None]
    phases = roots * t
    slips = drift * abs(t) + scaled(abs(phases).T, time[1]).T
    # The slowest decay is taken out, so that the terms cannot all underflow.
    slowest = phases.real.max(axis=-1)
    terms = roots**power * np.exp(phases - slowest[:, None]) / distances
    errors = 1 + crowding + slips + (power * drift / np.maximum(abs(roots), floats.tiny))
    added = terms.sum(axis=-1) if floats.is_complex else terms.sum(axis=-1).real
    slack = (abs(terms) * errors).sum(axis=-1) + floats.faint * (t[:, 0] != 0)
    matters = phases.real + slips * floats.unit > slowest[:, None] - 700
    rough = floats.is_rough(np.maximum(crowding, np.where(matters, slips, 0)).max(axis=-1))
    unit = np.ldexp(1.0, shift * (power + 1 - len(coefficients)))
    return product(
        floats,
        spoiled(with_slack(floats, added, slack), rough | (unit < floats.tiny)),
        exp_within(floats, slowest, 1 + abs(slowest))[0],
        (unit, None),
    )
