"""Real coordinates of Hermitian states, in which floats need a quarter of the multiplications."""

from __future__ import annotations

import numpy as np

from .linear import Array, Matrix, from_triples, triple


class RealBasis:
    """For unknowns of which number k is the conjugate of number ``mirror[k]``. The earlier of such
    a pair holds the real part, and the later its own imaginary part."""

    def __init__(self, mirror: np.ndarray) -> None:
        self.size, own = len(mirror), np.arange(len(mirror))
        self._real, self._imaginary = np.minimum(own, mirror), np.maximum(own, mirror)
        self._signs, self._is_imaginary = 1j * np.sign(own - mirror), own > mirror

    @staticmethod
    def of(places: np.ndarray, dimension: int, extra: int = 0) -> RealBasis:
        """For these entries of stacked states, followed by ``extra`` real numbers."""
        rows, columns = places % dimension, places // dimension % dimension
        mirror = np.searchsorted(places, places + (rows - columns) * (dimension - 1))
        return RealBasis(np.append(mirror, len(places) + np.arange(extra)))

    def coordinates(self, x: Array) -> np.ndarray:
        return np.where(self._is_imaginary, x.imag, x.real)

    def state(self, y: np.ndarray) -> Array:
        return y[self._real] + self._signs * y[self._imaginary]

    def rows(self, rows: Array) -> Array:
        """What gives from the coordinates what these give from the state."""
        turned = rows * self._signs
        return np.where(
            self._is_imaginary,
            turned + turned[..., self._real],
            rows + rows[..., self._imaginary] * abs(self._signs),
        )

    def dense(self, maps: Array) -> np.ndarray:
        """Maps that keep states Hermitian, along the last two axes."""
        maps = self.rows(maps)
        return np.where(self._is_imaginary[:, None], maps.imag, maps.real)

    def sparse(self, matrix: Matrix) -> Matrix:
        """The same for one map, as a sparse matrix."""
        data, rows, columns = triple(matrix)
        data = np.where(self._is_imaginary[rows], data * -1j, data)
        parts = (
            (data.real, rows, self._real[columns]),
            ((data * self._signs[columns]).real, rows, self._imaginary[columns]),
        )
        found = from_triples(([x[part[0] != 0] for x in part] for part in parts), matrix.shape[0])
        found.eliminate_zeros()
        return found
