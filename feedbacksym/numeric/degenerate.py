"""Several steady states, among which a start decides.

The right and left null vectors are each found by block inverse iteration, and the long-time average
is the right one with the start's conserved quantities. Applying ε/(ε - F) to the start would be
shorter, but it magnifies every rounding error by 1/ε.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np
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
    is worth it only where the default one ``has_choice``, by not reaching them all.

    With a start, floats may count them at first (0 modes), as that count is confirmed afterwards.
    If it is not, or leads to no solution, they are counted again in higher precision.
    """
    if has_start:
        with suppress(EvaluationError):
            return _with_more(solve, 0, has_start, has_choice)
    return _with_more(solve, 1, has_start, has_choice)


def _with_more(
    solve: Callable[[int], _Found], modes: int, has_start: bool, has_choice: bool
) -> _Found:
    several = None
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


def _scaled(numbers: Arithmetic, matrix: Matrix, scales: np.ndarray) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix / scales
    return matrix @ numbers.compressed(sparse.diags(1 / scales).astype(complex))


def rough_nullity(numbers: Arithmetic, matrix: Matrix, scales: np.ndarray, most: int) -> int:
    """In floats, and with slow modes counted in: the rank of ε/(ε - F) on random columns."""
    tie, random = max(1e-7, 1e3 * numbers.roundoff), np.random.default_rng(0)
    one = numbers.eye(len(scales), not isinstance(matrix, np.ndarray))
    inverse = _inverse(one * tie - _scaled(numbers, matrix, scales), one)
    block = numbers.lifted(random.normal(size=(len(scales), most + 3)))
    for _ in range(3):
        block = inverse(block) * tie
    return int((np.linalg.svd(block, compute_uv=False) > 1e-3).sum())


def _reduce(x: Array) -> list[int]:
    """Gauss-Jordan on the columns, in place and in any arithmetic. Returns the pivots' rows."""
    rows: list[int] = []
    for column in range(x.shape[1]):
        rows.append(row := int(magnitudes(x[:, column]).argmax()))
        if not complex(x[row, column]):
            raise IllConditioned
        pivot = x[:, column] / x[row, column]
        x -= np.outer(pivot, x[row])
        x[:, column] = pivot
    return rows


def _within(x: Array, rows: np.ndarray) -> Array:
    kept = x * 0
    kept[rows] = x[rows]
    return kept


class Kernel:
    """The ``count`` slowest modes of F, whose columns have about the sizes ``scales``."""

    def __init__(
        self, numbers: Arithmetic, matrix: Matrix, scales: np.ndarray, count: int, slope: Map
    ) -> None:
        self._numbers, self._scales, self._slope, self.count = numbers, scales, slope, count
        self._wanted = 1e8 * numbers.rounding if numbers.working else 1e-13
        one = numbers.eye(len(scales), not isinstance(matrix, np.ndarray))
        self._matrix = _scaled(numbers, matrix, scales)
        digits = numbers.working - 12 if numbers.working else 11
        shifted = self._matrix - one * numbers.scalar(10) ** -digits
        self._inverse, random = _inverse(shifted, one), np.random.default_rng(0)
        starts = numbers.lifted(random.normal(size=(len(scales), count + 1)))
        self._right = self._slowest(self._inverse, starts[:, 1:], self._matrix)
        self._left = self._slowest(_inverse(shifted.T, one), starts[:, 1:], self._matrix.T).T
        self._dual = linear.solve(dot(self._left, self._right), self._left)
        self._vectors = self._right / scales[:, None]
        self.condition = max(largest(self._solved(starts[:, 0])), 1)
        if self.condition > 10.0 ** min(digits - 1, 300):
            raise IllConditioned  # The next mode is too slow to be told from these.
        self._content = -dot(self._left, np.stack([slope(x) for x in self._vectors.T], 1))

    def _slowest(self, inverse: Map, x: Array, matrix: Matrix) -> Array:
        """A basis that is the identity on some rows. Rows that its large entries cannot lead to are
        made exactly zero."""
        before, rows = math.inf, list(range(x.shape[1]))
        for turn in range(30):
            previous, known, x = x, rows, inverse(x)
            rows = _reduce(x)
            change = largest(x - dot(previous, x[known]))
            if turn and (change < self._wanted or before / 2 < change < 1e6 * self._wanted):
                large = np.flatnonzero(magnitudes(x).max(axis=1) > 1e-6)
                return _within(x, linear.reached(matrix, large))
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

    def steady_from(self, source: Array) -> Array:
        """The same for one source, and exactly zero where that cannot lead."""
        reach = linear.reached(self._matrix, np.flatnonzero(magnitudes(source)))
        return _within(self.long_time(source[:, None])[:, 0], reach)

    def leak(self, x: Array, equations: Matrix | None = None) -> float:
        """The most that any equation misses by, beyond the rounding of its own terms. A slow decay
        into a level that nothing else fills shows here, if a float can hold it. The equations are
        those of F, unless sums of them are given."""
        z, sizes = floats(x) * self._scales, magnitudes(self._matrix)
        noise = 1e-13 * largest(z) * (1 if self._numbers.working else self.condition)
        z = np.where(abs(z) > noise, z, 0)
        present = _within(np.full(len(z), noise), linear.reached(sizes, np.flatnonzero(z)))
        matrix = floats(self._matrix) if equations is None else equations / self._scales
        miss, sizes = abs(matrix @ z), abs(matrix)
        share = max(1e-6, 1e3 * self._numbers.roundoff)
        return float(miss[miss > sizes @ (share * abs(z) + 10 * present)].max(initial=0))

    def rates(self, apply: Map, numbers: Arithmetic) -> float:
        """The fastest of these modes, from F in higher precision. Between left and right vectors
        their own errors enter only squared, so no precise solve is needed."""
        vectors, left = (numbers.lifted(floats(x)) for x in (self._vectors, self._left))
        return largest(dot(left, np.stack([apply(x) for x in vectors.T], 1)))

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
        noise = max(1e4 * numbers.rounding, 100 * numbers.roundoff) * self.condition
        size = (magnitudes(self._left) @ magnitudes(terms)).max()
        if noise * size < gap <= noise * natural and not numbers.working and not numbers.roundoff:
            raise IllConditioned
        return gap <= noise * (size + natural)
