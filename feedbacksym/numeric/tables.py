"""e^{At} y at many times at once, in real floats, for a generator of quantum states.

Such a flow never widens the trace distance, so the errors of its steps at most add up.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.special

from ..budget import checkpoint
from .arithmetic import Arithmetic
from .exponential import LARGEST_DENSE, LONGEST_EXPLICIT, LONGEST_TAYLOR, doublings, norm
from .hermitian import RealBasis
from .linear import Array, Matrix, dot, reached, restricted

_ORDERS = np.arange(41)
_FACTORIALS = scipy.special.factorial(_ORDERS)
_FAINT = 1e-20  # Entries of a state are followed to their own size down to this.
_LONGEST_STEP = 1e3  # ‖A‖t
_LONGEST = 1e14  # ‖A‖t, past which floats keep no digit of a phase
_OVERHEAD = 4000  # of a call, in multiplications
_ROUNDING = 4e-16
_Rows = tuple[np.ndarray, np.ndarray]  # for each time the coordinates, and the sum of their errors


def _marched(
    matrix: Matrix, y: np.ndarray, times: np.ndarray, gross: float, numbers: Arithmetic
) -> _Rows:
    """Taylor steps, for ‖A‖ ≤ 1. Each is as long as the last terms of every entry allow, and its
    polynomial gives all the times inside it."""
    allowed = (1e-12 if numbers.effort.witness else 1e-15) * _FACTORIALS[-2:]
    table, powers = np.empty((len(times), len(y))), np.empty((len(_ORDERS), len(y)))
    errors, error = np.empty(len(times)), 0.0
    now, step, done = 0.0, 1.0, 0
    while done < len(times):
        checkpoint()
        powers[0] = y
        for order in range(1, len(powers)):
            powers[order] = y = matrix @ y
        sizes = abs(powers)
        excess = (sizes[-2:] / (step ** _ORDERS[:3] @ sizes[:3] + _FAINT)).max(axis=1) / allowed
        step = min(_LONGEST_STEP, *(excess + 1e-300) ** (-1 / _ORDERS[-2:]))
        step = now + step - now  # so that rounded times do not drift
        passed = int(np.searchsorted(times, now + step, "right"))
        lapses = np.append(times[done:passed] - now, step)[:, None]
        weights = lapses**_ORDERS / _FACTORIALS
        found, terms = weights @ powers, weights * sizes.sum(axis=1)
        rounded = _ROUNDING * (terms * (1 + gross * lapses / (1 + _ORDERS))).sum(axis=1)
        slips = error + rounded + terms[:, -2:].sum(axis=1)
        table[done:passed], errors[done:passed] = found[:-1], slips[:-1]
        y, error, now, done = numbers.jittered(found[-1]), slips[-1], now + step, passed
    return table, errors


def _squared(
    matrix: np.ndarray, y: np.ndarray, times: np.ndarray, gross: float, numbers: Arithmetic
) -> _Rows:
    """Each binary digit of the times has one exponential, however stiff the matrix is."""
    rests, wholes = np.modf(times)
    order = np.argsort(rests)
    table, errors = (
        x[np.argsort(order)] for x in _marched(matrix, y, rests[order], gross, numbers)
    )
    exponentials = doublings(matrix, numbers.jittered if numbers.effort.witness else None)
    slip = _ROUNDING * (1 + gross)
    while wholes[-1]:
        checkpoint()
        wholes, digits = np.divmod(wholes, 2)
        odd, exponential = np.flatnonzero(digits), next(exponentials)
        table[odd] = dot(table[odd], exponential.T)
        errors[odd] += slip
        slip = 2 * slip + _ROUNDING * norm(exponential) ** 2
    return table, errors * abs(table).sum(axis=1).max()


class Table(NamedTuple):
    """Each time has a row of the real coordinates that the start can lead to, which are ``kept``,
    and a bound on its error in trace norm."""

    rows: dict[float, int]
    basis: RealBasis
    kept: np.ndarray
    values: np.ndarray
    errors: np.ndarray

    def state(self, time: float) -> Array:
        y = np.zeros(self.basis.size)
        y[self.kept] = self.values[self.rows[time]]
        return self.basis.state(y)

    def curve(self, weights: Array) -> Array:
        """A weighted sum of the unknowns, at each time."""
        row = self.basis.rows(weights)[self.kept]
        return self.values @ row.real + 1j * (self.values @ row.imag if row.imag.any() else 0)

    def curve_errors(self, weights: Array, norm: float) -> np.ndarray:
        """The same's, for the weights of an operator with this ``norm``."""
        errors = self.errors * norm
        if 0 in self.rows:
            errors[0] = 4 * _ROUNDING * abs(weights) @ abs(self.state(0))
        return errors


def tabulated(
    generator: Matrix,
    start: Array,
    times: np.ndarray,
    basis: RealBasis,
    gross: float,
    numbers: Arithmetic,
) -> Table | None:
    """At these ascending times; None for a large stiff system, which needs implicit steps.

    ``gross`` is the generator's norm before any of its terms cancel, which its rounding goes by.
    """
    is_dense, y = isinstance(generator, np.ndarray), basis.coordinates(start)
    matrix = basis.dense(generator) if is_dense else basis.sparse(generator)
    kept = reached(matrix, np.flatnonzero(y))
    if (size := len(kept)) < len(y):
        matrix, y = restricted(matrix, kept), y[kept]
    horizon = float(times[-1]) or 1.0
    fastest = norm(matrix) or 1 / horizon  # A state at rest needs one step.
    if not (1e-300 < fastest < 1e300 and fastest * horizon < _LONGEST):
        return None
    rate = 2.0 ** math.frexp(fastest)[1]
    matrix, ticks = matrix * (1 / rate), times * rate
    dense_step = (size**2 + _OVERHEAD) / 4
    step = dense_step if is_dense else min(dense_step, matrix.size + _OVERHEAD)
    marching, digits = (2 * fastest * times[-1] + 100) * step, math.log2(ticks[-1] + 1)
    squaring = (digits + 20) * (size**3 / 20 + 10 * size**2 + 8 * _OVERHEAD)
    squaring += digits * len(times) * size**2 / 30 if size <= LARGEST_DENSE else math.inf
    stiff = np.count_nonzero(np.diff(ticks, prepend=0) > LONGEST_TAYLOR)
    if stiff and min(marching, squaring) > stiff * LONGEST_EXPLICIT:
        return None
    if not is_dense and (squaring < marching or step == dense_step):
        matrix = matrix.toarray()
    with np.errstate(all="ignore"):
        method = _squared if squaring < marching else _marched
        table, errors = method(matrix, y, ticks, gross / rate, numbers)
    if numbers.effort.witness:
        # Both solves may have missed what is fainter, so a witness must not vouch for it.
        table[int(times[0] == 0) :] += numbers.noise(size) * (1e-9 * _FAINT)
    # A coordinate stands for two entries.
    return Table(dict(zip(times.tolist(), range(len(times)))), basis, kept, table, 2 * errors)
