"""Damped waves, and sums over the roots of a polynomial, on arrays that carry their error."""

from __future__ import annotations

import copy

import numpy as np

from .floats import Array, Floats, Pair, exp_within, product, scaled, spoiled, with_slack

_DOUBTFUL = 3e3  # units of rounding, past which a sum over roots is tried in other ways
_LONGEST_SERIES = 4  # the time, in units in which the roots are of order one


def waves(floats: Floats, square: Pair, decay: Pair) -> tuple[Pair, Pair]:
    z, exponent = np.broadcast_arrays(np.atleast_1d(square[0]), decay[0])
    size = abs(z)
    angle = np.maximum(np.sqrt(size), floats.faint)
    even, odd = (f(angle).astype(floats.kind, copy=False) for f in (np.cos, np.sin))
    reach, odd = np.maximum(angle, 1), odd / angle
    if (growing := np.flatnonzero((z.real < 0) | (floats.is_complex and z.imag != 0))).size:
        rate = np.where(size[growing] > floats.faint**2, np.sqrt(-z[growing]), floats.faint)
        exponent, half = exponent.copy(), -0.5 * np.expm1(-2 * rate)
        exponent[growing] += rate
        even[growing], odd[growing] = 1 - half, half / rate
    slack = 1 + scaled(abs(decay[0]), decay[1]) + scaled(size, square[1]) / reach
    (envelope, error), faded = exp_within(floats, exponent, slack)
    if np.any(faded):
        even, odd = np.where(faded, 1, even), np.where(faded, 1 / reach, odd)
    return (envelope * even, error / abs(even)), (envelope * odd, error / (abs(odd) * reach))


def _shifted(x: Array, bits: Array) -> Array:
    real = np.ldexp(x.real, bits)
    return real + 1j * np.ldexp(x.imag, bits) if np.iscomplexobj(x) else real


class Polynomial:
    """A monic one at each point, in units of 2^shift in which its roots are of order one. The
    points are the last axis of each array."""

    def __init__(self, floats: Floats, *coefficients: Pair) -> None:
        lower = np.array(np.broadcast_arrays(*(np.atleast_1d(x) for x, _ in coefficients)))
        self._unit, orders = floats.unit, np.arange(len(lower), 0, -1)[:, None]
        sizes = np.where(lower == 0, -20_000, np.frexp(abs(lower))[1] // orders)
        self.shift = np.where(lower.any(axis=0), sizes.max(axis=0), 0)
        self.lower = _shifted(lower, -self.shift * orders)
        self.slack = np.array([scaled(abs(x), c[1]) for x, c in zip(self.lower, coefficients)])
        self.roots = self._roots()

    def at(self, places: Array) -> Polynomial:
        """At some of the points."""
        some = copy.copy(self)
        if len(self.shift) == 1:
            places = places * 0
        some.lower, some.slack = self.lower[:, places], self.slack[:, places]
        some.roots = self.roots[0][:, places], self.roots[1][:, places]
        return some

    def _roots(self) -> tuple[Array, Array]:
        """With their absolute errors. They are eigenvalues of companion matrices, which NumPy finds
        for all points in one call. Newton steps then polish them and give the errors."""
        rough = self.lower.T.astype(complex if np.iscomplexobj(self.lower) else float)
        companion = np.tile(np.eye(len(self.lower), k=-1, dtype=rough.dtype), (len(rough), 1, 1))
        companion[:, :, -1] = -np.where(np.isfinite(rough), rough, 0)
        roots = np.linalg.eigvals(companion).T.astype(np.result_type(self.lower, 1j), order="C")
        for _step in range(2):
            value, slope = np.ones_like(roots), np.zeros_like(roots)
            for coefficient in self.lower[::-1]:
                slope, value = slope * roots + value, value * roots + coefficient
            roots = roots - value / slope
        slack, size = np.ones_like(roots.real), abs(roots)
        for error in self.slack[::-1]:
            slack = slack * size + error
        return roots, (slack + 4 * abs(value) / self._unit) / abs(slope)


def _gaps(roots: Array, drift: Array) -> tuple[Array, Array]:
    """From each root to the others, along a first axis, and the sum of their relative errors."""
    others = (np.arange(1, len(roots))[:, None] + np.arange(len(roots))) % len(roots)
    gaps = roots - roots[others]
    return gaps, (1 + (drift + drift[others]) / abs(gaps)).sum(axis=0)


def abscissa(floats: Floats, polynomial: Polynomial) -> Pair:
    (roots, drift), shift = polynomial.roots, polynomial.shift
    top = roots.real.max(axis=0)
    least = (roots.real - drift * floats.unit).max(axis=0)
    slack = np.where(roots.real + drift * floats.unit < least, 0, drift).max(axis=0)
    pair = with_slack(floats, np.ldexp(top, shift).astype(floats.kind), np.ldexp(slack, shift))
    return spoiled(pair, are_crowded(floats, polynomial))


def are_crowded(floats: Floats, polynomial: Polynomial) -> Array | bool:
    """Where two roots are so close that their errors cannot be trusted."""
    return floats.is_rough(_gaps(*polynomial.roots)[1].max(axis=0))


def _by_roots(
    floats: Floats, roots: Array, drift: Array, time: tuple[Array, Array], order: int, count: int
) -> tuple[Array, Array, Array]:
    """The sums and their absolute errors, without the slowest decay, so that the terms cannot all
    underflow; and the largest relative error of a term."""
    (t, error), (gaps, crowding) = time, _gaps(roots, drift)
    phases, size = roots * t, abs(roots)
    slips, slowest = drift * abs(t) + abs(phases) * error, phases.real.max(axis=0)
    # At r + ε the residue is a term of the series of e^{εt} / Π(1 + ε/gap)^order.
    series, sizes, slopes, steepness = [np.ones_like(phases)], [np.ones_like(slips)], [], []
    for n in range(1, order):
        powers = (-1 / gaps) ** n
        slopes.append(order * powers.sum(axis=0) + t * (n == 1))
        steepness.append(order * abs(powers).sum(axis=0) + abs(t) * (n == 1))
        series.append(sum(a * b for a, b in zip(slopes, series[::-1])) / n)
        sizes.append(sum(a * b for a, b in zip(steepness, sizes[::-1])) / n)
    weights = np.exp(phases - slowest) / gaps.prod(axis=0) ** order
    errors = order + (2 * order - 1) * crowding + slips + (order - 1) * error
    terms, bounds = np.array(series) * weights, np.array(sizes) * abs(weights)
    slacks, sums, slack = bounds * errors, [], []
    for _power in range(count):
        sums.append(terms[-1].sum(axis=0))
        slack.append(slacks[-1].sum(axis=0) + floats.faint)  # for what has underflowed
        raised = terms * roots, bounds * size, slacks * size + bounds * drift
        for new, old in zip(raised, (terms, bounds, slacks)):
            new[1:] += old[:-1]
        terms, bounds, slacks = raised
    matters = phases.real + slips * floats.unit > slowest + np.log(floats.faint)
    worst = np.maximum(crowding, np.where(matters, slips, 0)).max(axis=0)
    found = np.array(sums) if floats.is_complex else np.array(sums).real
    return found, np.where(floats.is_rough(worst), np.inf, slack), worst


def _backwards(
    floats: Floats, polynomial: Polynomial, time: tuple[Array, Array], order: int, count: int
) -> tuple[Array, Array]:
    """The same to first order, for roots that are far less certain than their polynomial.

    The roots are taken as exact ones of another polynomial. The derivative of a sum by a
    coefficient is a sum of the next order, which gives the way back and the error.
    """
    roots, degree = polynomial.roots[0], len(polynomial.lower)
    other, sizes = np.ones_like(roots[:1]), np.ones_like(roots[:1].real)
    for root in roots:
        other = np.r_[0 * other[:1], other] - np.r_[other * root, 0 * other[:1]]
        sizes = np.r_[0 * sizes[:1], sizes] + np.r_[sizes * abs(root), 0 * sizes[:1]]
    gap = (other if floats.is_complex else other.real)[:-1] - polynomial.lower
    doubt, exact = polynomial.slack + degree * sizes[:-1] / 2, np.zeros_like(sizes[1:])
    sums, slack, _ = _by_roots(floats, roots, exact, time, order, count)
    slopes, errors, _ = _by_roots(floats, roots, exact, time, order + 1, count + degree - 1)
    for k in range(degree):
        slope, error = order * slopes[k : k + count], order * errors[k : k + count]
        sums += gap[k] * slope
        slack += doubt[k] * abs(slope) + (doubt[k] * floats.unit + abs(gap[k])) * error
    return sums, slack


def _by_series(
    floats: Floats, polynomial: Polynomial, time: tuple[Array, Array], order: int, count: int
) -> tuple[Array, Array]:
    """The same by Taylor's series in t, for roots too close to be told apart in that time.

    With r^n/p(r)^order = Σ h_k r^{-k}, where n is the degree of p^order, a sum is that of
    h_k t^i/i! with i = k + n - 1 - power. Its recurrence in absolute values bounds the errors.
    """
    (t, error), lower, slack = time, polynomial.lower, polynomial.slack
    degree, sizes = len(lower), abs(lower)
    terms = int(7 * abs(t).max()) + 32 + count
    h = np.zeros((degree + terms, len(t)), lower.dtype)
    bound, errors = np.zeros((2, *h.shape), sizes.dtype)
    h[degree] = bound[degree] = 1
    for _ in range(order):
        for k in range(1, terms):
            past = slice(k, k + degree)
            h[k + degree] -= (lower * h[past]).sum(axis=0)
            errors[k + degree] += (sizes * errors[past] + slack * bound[past]).sum(axis=0)
            bound[k + degree] += (sizes * bound[past]).sum(axis=0)
    top = degree * order - 1
    powers = np.cumprod([np.ones_like(t), *(t / i for i in range(1, terms + top))], axis=0)
    sums, slacks = [], []
    for power in range(count + 1):
        first = max(power - top, 0)
        ranks = np.arange(first + top - power, terms + top - power)
        weights, part = powers[ranks], slice(degree + first, None)
        sums.append((h[part] * weights).sum(axis=0))
        sized = bound[part] * abs(weights)
        rounding = (errors[part] * abs(weights) + sized * (1 + ranks[:, None] / 4)).sum(axis=0)
        underflow = floats.faint * ((t != 0) | (power > top))
        slacks.append(rounding + 2 * sized[-degree:].sum(axis=0) / floats.unit + underflow)
    # The next power is the derivative in time.
    return np.array(sums[:-1]), np.array(slacks[:-1]) + abs(np.array(sums[1:]) * t) * error


def mode_sums(
    highest: int, order: int, floats: Floats, time: Pair, polynomial: Polynomial, decay: Pair
) -> tuple[Pair, ...]:
    count, shift = highest + 1, polynomial.shift
    t = _shifted(np.atleast_1d(time[0]), shift)
    t = np.where((abs(t) < floats.tiny) & (time[0] != 0), np.nan, t)
    timing = scaled(np.ones(len(t)), time[1])
    sums, slack, worst = _by_roots(floats, *polynomial.roots, (t, timing), order, count)
    slowest = np.nan_to_num((polynomial.roots[0] * t).real.max(axis=0))

    def doubtful(where: Array) -> Array:
        return np.flatnonzero(where & ~(slack <= _DOUBTFUL * abs(sums)).all(axis=0))

    def offer(places: Array, values: Array, bounds: Array) -> None:
        is_better = ~(slack[:, places] < bounds) & (bounds * floats.unit <= abs(values) / 100)
        sums[:, places] = np.where(is_better, values, sums[:, places])
        slack[:, places] = np.where(is_better, bounds, slack[:, places])

    if (at := doubtful(worst * floats.unit < 1e-3)).size:
        values, bounds = _backwards(floats, polynomial.at(at), (t[at], timing[at]), order, count)
        offer(at, values, bounds + 4 * order * slack[:, at] * worst[at] * floats.unit)
    if (at := doubtful(abs(t) < _LONGEST_SERIES * (1 if floats.is_double else 3))).size:
        found = _by_series(floats, polynomial.at(at), (t[at], timing[at]), order, count)
        offer(at, *(x * np.exp(-slowest[at]) for x in found))
    size = 1 + abs(slowest) + scaled(abs(decay[0]), decay[1])
    envelope, top = (
        exp_within(floats, slowest + decay[0], size)[0],
        len(polynomial.lower) * order - 1,
    )
    units = (np.ldexp(floats.tiny.dtype.type(1), shift * (power - top)) for power in range(count))
    return tuple(
        product(
            floats,
            with_slack(floats, value, bound),
            envelope,
            spoiled((unit, None), unit < floats.tiny),
        )
        for value, bound, unit in zip(sums, slack, units)
    )
