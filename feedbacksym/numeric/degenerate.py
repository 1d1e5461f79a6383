"""Several steady states, among which a start decides.

The right and left null vectors are each found by block inverse iteration, and the long-time average
is the right one with the start's conserved quantities. Applying ε/(ε - F) to the start would be
shorter, but it magnifies every rounding error by 1/ε.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import scipy.linalg
import scipy.sparse as sparse

from ..budget import checkpoint
from ..errors import EvaluationError, LimitError, SteadyStateError
from . import linear
from .arithmetic import Arithmetic
from .linear import Array, Factors, IllConditioned, Map, Matrix, dot, floats, largest, magnitudes

MOST_MODES = 192
_MOST_UNPROMPTED = 8  # null vectors that are sorted out although no start was given
_Found = TypeVar("_Found")


def with_modes(solve: Callable[[int], _Found], has_start: bool, has_choice: bool) -> _Found:
    """Solve; and again, each time that there prove to be more null vectors. Without a start that
    is worth it only where the default one ``has_choice``, by not reaching them all."""
    modes, several = 1, None
    while True:
        try:
            return solve(modes)
        except SteadyStateError as error:
            allowed = MOST_MODES - 1 if has_start else _MOST_UNPROMPTED * has_choice
            if has_start and error.dimension > allowed:
                raise LimitError(
                    f"the model has {MOST_MODES} steady states or more, too many for a start to "
                    "decide among. Restrict it to the sector that it starts in, or use evolve."
                ) from None
            if not modes < error.dimension <= allowed:
                raise
            modes, several = error.dimension, error
        except (EvaluationError, LimitError):
            if several is None or has_start:
                raise
            checkpoint()
            raise several from None


def improved(residual: Map, rough: Map, y: Array, wanted: float) -> Array:
    """Iterate with a rough inverse."""
    before = math.inf
    for _ in range(16):
        step = rough(residual(y))
        y, change = y + step, largest(step)
        # Once the steps stop shrinking they are rounding errors, which the witness will show.
        if change <= 10 * wanted * largest(y) or change > before / 2:
            return y
        before = change
    raise IllConditioned


def _inverse(matrix: Matrix, one: Matrix) -> Map:
    if not isinstance(matrix, np.ndarray):
        return Factors(matrix)
    inverse = linear.solve(matrix, one)
    return lambda x: dot(inverse, x)


class Kernel:
    """The ``count`` slowest modes of F, whose columns have about the sizes ``scales``."""

    def __init__(
        self, numbers: Arithmetic, matrix: Matrix, scales: np.ndarray, count: int, slope: Map
    ) -> None:
        self._numbers, self._scales, self._slope = numbers, scales, slope
        self._wanted = 1e8 * numbers.rounding if numbers.working else 1e-13
        is_dense = isinstance(matrix, np.ndarray)
        one = numbers.eye(len(scales), not is_dense)
        columns = sparse.diags(1 / scales).astype(complex)
        self._matrix = matrix / scales if is_dense else matrix @ numbers.compressed(columns)
        is_exact = numbers.working and not numbers.roundoff
        digits = (numbers.working or 0) - 12 if is_exact else 11
        shifted = self._matrix - one * numbers.scalar(10) ** -digits
        self._inverse, random = _inverse(shifted, one), np.random.default_rng(0)
        starts = numbers.lifted(random.normal(size=(len(scales), count + 1)))
        self._right = self._slowest(self._inverse, starts[:, 1:])
        self._left = self._slowest(_inverse(shifted.T, one), starts[:, 1:]).T
        self._dual = linear.solve(dot(self._left, self._right), self._left)
        self._vectors = self._right / scales[:, None]
        self._content = -dot(self._left, np.stack([slope(x) for x in self._vectors.T], 1))
        self.condition = largest(self._solved(starts[:, 0]))

    def _slowest(self, inverse: Map, x: Array) -> Array:
        """A basis that is the identity on some rows, which needs no square roots or angles."""
        before, rows = math.inf, np.arange(len(x))
        for turn in range(30):
            previous, x = x, inverse(x)
            if turn < 2:
                rows = scipy.linalg.qr(floats(x / largest(x)).T, mode="r", pivoting=True)[1]
            x = linear.solve(x[rows[: x.shape[1]]].T, x.T).T
            change = largest(x - previous)
            if turn > 1 and (change < self._wanted or before / 2 < change < 1e6 * self._wanted):
                return x
            before = change
        raise IllConditioned

    def _solved(self, target: Array) -> Array:
        def fast(x: Array) -> Array:
            return x - self._right @ (self._dual @ x)

        def step(miss: Array) -> Array:
            return fast(self._inverse(fast(miss)))

        return improved(lambda y: target - self._matrix @ y, step, target * 0, self._wanted)

    def long_time(self, sources: Array) -> Array:
        """The null vectors that have as much of each conserved quantity as these columns."""
        return dot(self._vectors, linear.solve(self._content, dot(self._left, sources)))

    def distinct(self, sources: Array) -> Array:
        """As few combinations of the sources as lead to all that they can lead to."""
        _, sizes, rows = np.linalg.svd(floats(dot(self._left, sources)), full_matrices=False)
        kept = sizes > sizes[0] * max(1e-9, 1e3 * self._numbers.roundoff)
        return dot(sources, self._numbers.lifted(rows[kept].conj().T))

    def correction(self, target: Array) -> Array:
        """The y with F y = target that has no part in any steady state."""
        y = self._solved(target) / self._scales
        return y + self.long_time(self._slope(y)[:, None])[:, 0]

    def admits(self, target: Array, terms: Array, natural: float) -> bool:
        """Whether F y = target has a solution, the target being a difference of such terms."""
        numbers, gap = self._numbers, largest(self._left @ target)
        noise = max(1e4 * numbers.rounding, 100 * numbers.roundoff) * max(self.condition, 1)
        size = (magnitudes(self._left) @ magnitudes(terms)).max()
        if noise * size < gap <= noise * natural and not numbers.working and not numbers.roundoff:
            raise IllConditioned
        return gap <= noise * (size + natural)
