"""Sparse matrices in high precision, with as much of SciPy's interface as the solvers use."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from itertools import repeat

import numpy as np
import scipy.sparse as sparse
import scipy.sparse.csgraph
from flint import acb

from .bigfloat import ZERO, Number, as_balls, as_numbers, number
from .precision import working

_CHUNK = 100_000  # operations in one compiled call, so that Ctrl-C gets its turn


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    result = np.empty(len(left), object)
    for start in range(0, len(left), _CHUNK):
        part = slice(start, start + _CHUNK)
        result[part] = working(np.multiply, left[part], right[part])
    return result


def _sums(values: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ones of sorted keys, and the sum of the values of each."""
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    ends, totals = np.append(starts, len(keys)), np.empty(len(starts), object)
    for first in range(0, len(starts), _CHUNK):
        part = slice(first, min(first + _CHUNK, len(starts)))
        totals[part] = working(np.add.reduceat, values[: ends[part.stop]], starts[part])
    return keys[starts], totals


class Sparse:
    """Entries as FLINT numbers, sorted by row and column. Vectors are arrays of ``Number``."""

    def __init__(
        self, data: np.ndarray, row: np.ndarray, col: np.ndarray, shape: tuple[int, int]
    ) -> None:
        keys = row.astype(np.int64) * shape[1] + col
        order = np.argsort(keys, kind="stable")
        keys, totals = _sums(data[order], keys[order])
        kept = np.array([not entry.mid().is_zero() for entry in totals], bool)
        self.data, self.shape = totals[kept], shape
        self.row, self.col = np.divmod(keys[kept], max(shape[1], 1))

    @staticmethod
    def of(matrix: np.ndarray | sparse.spmatrix) -> Sparse:
        """From an array of ``Number``, or from SciPy."""
        if isinstance(matrix, np.ndarray):
            row, col = np.nonzero(np.frompyfunc(lambda x: x is not ZERO, 1, 1)(matrix))
            return Sparse(as_balls(matrix[row, col]), row, col, matrix.shape)
        entries = matrix.tocoo()
        return Sparse(as_balls(entries.data), entries.row, entries.col, matrix.shape)

    @staticmethod
    def placed(blocks: Iterable[tuple[int, int, Sparse]], shape: tuple[int, int]) -> Sparse:
        """The sum of blocks, each with its corner at a row and a column."""
        triples = [(np.empty(0, object), np.empty(0, int), np.empty(0, int))]
        triples += [(block.data, block.row + i, block.col + j) for i, j, block in blocks]
        data, row, col = map(np.concatenate, zip(*triples))
        return Sparse(data, row, col, shape)

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        return _rebuilt, (as_numbers(self.data), self.row, self.col, self.shape)

    def floats(self) -> sparse.csr_matrix:
        return sparse.csr_matrix((self.data.astype(complex), (self.row, self.col)), self.shape)

    def toarray(self) -> np.ndarray:
        array = np.full(self.shape, ZERO, object)
        array[self.row, self.col] = as_numbers(self.data)
        return array

    @property
    def T(self) -> Sparse:
        return Sparse(self.data, self.col, self.row, self.shape[::-1])

    def conj(self) -> Sparse:
        return Sparse(working(np.conjugate, self.data), self.row, self.col, self.shape)

    def __add__(self, other: Sparse) -> Sparse:
        return Sparse.placed([(0, 0, self), (0, 0, other)], self.shape)

    def __neg__(self) -> Sparse:
        return self * -1

    def __sub__(self, other: Sparse) -> Sparse:
        return self + -other

    def __mul__(self, factor: Number | complex) -> Sparse:
        return self.scaled(np.full(len(self.data), number(factor), object))

    def __truediv__(self, divisor: Number | complex) -> Sparse:
        return self * (1 / number(divisor))

    def scaled(self, factors: np.ndarray) -> Sparse:
        """Each entry times a factor of its own."""
        return Sparse(_products(self.data, as_balls(factors)), self.row, self.col, self.shape)

    def __matmul__(self, other: Sparse | np.ndarray) -> Sparse | np.ndarray:
        if isinstance(other, np.ndarray):
            if other.ndim > 1:
                return np.stack([self @ column for column in other.T], axis=1)
            rows, totals = _sums(_products(self.data, as_balls(other)[self.col]), self.row)
            result = np.full(self.shape[0], ZERO, object)
            result[rows] = as_numbers(totals)
            return result
        starts = np.searchsorted(other.row, np.arange(other.shape[0] + 1))
        counts = np.diff(starts)[self.col]
        mine = np.repeat(np.arange(len(counts)), counts)
        theirs = starts[self.col[mine]] + np.arange(len(mine)) - (np.cumsum(counts) - counts)[mine]
        data = _products(self.data[mine], other.data[theirs])
        return Sparse(data, self.row[mine], other.col[theirs], (self.shape[0], other.shape[1]))

    def kron(self, other: Sparse) -> Sparse:
        mine, theirs = np.indices((len(self.data), len(other.data))).reshape(2, -1)
        height, width = other.shape
        return Sparse(
            _products(self.data[mine], other.data[theirs]),
            self.row[mine] * height + other.row[theirs],
            self.col[mine] * width + other.col[theirs],
            (self.shape[0] * height, self.shape[1] * width),
        )


def _rebuilt(data: np.ndarray, row: np.ndarray, col: np.ndarray, shape: tuple[int, int]) -> Sparse:
    return Sparse(as_balls(data), row, col, shape)


def banded(matrix: sparse.spmatrix) -> tuple[np.ndarray, float]:
    """An order of the unknowns that keeps the band narrow, and the work of eliminating in it."""
    links = (abs(matrix) + abs(matrix).T + sparse.identity(matrix.shape[0])).tocsr()
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(links, symmetric_mode=True)
    links = links[order][:, order].tocsr()
    widths = np.arange(len(order)) - np.minimum.reduceat(links.indices, links.indptr[:-1])
    return order, float(((widths + 3.0) ** 2).sum())


class Elimination:
    """Gaussian elimination with row pivoting, in a banded order that limits the fill-in, since
    FLINT has only dense solvers. Raises ZeroDivisionError for a singular matrix."""

    def __init__(self, matrix: Sparse) -> None:
        rows: list[dict[int, acb]] = [{} for _ in range(matrix.shape[0])]
        holders: list[set[int]] = [set() for _ in rows]
        for i, j, entry in zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data):
            rows[i][j] = entry
            holders[j].add(i)
        self._steps: list[tuple[int, int, acb, dict[int, acb], dict[int, acb]]] = []
        for column in banded(matrix.floats())[0].tolist():
            entries = {i: rows[i].pop(column).mid() for i in sorted(holders[column])}
            chosen = max(entries, key=lambda i: entries[i].abs_upper(), default=-1)
            if chosen < 0 or (pivot := entries.pop(chosen)).is_zero():
                raise ZeroDivisionError
            upper = {j: entry.mid() for j, entry in rows[chosen].items()}
            lower = {i: working(operator.truediv, x, pivot).mid() for i, x in entries.items()}
            for j in upper:
                holders[j].discard(chosen)
                holders[j].update(lower)
            for i, factor in lower.items():
                _subtract(rows[i], upper, factor)
            self._steps.append((chosen, column, pivot, lower, upper))

    def solve(self, target: np.ndarray) -> np.ndarray:
        if target.ndim > 1:
            return np.stack([self.solve(column) for column in target.T], axis=1)
        right, found = dict(enumerate(as_balls(target))), np.empty(len(target), object)
        for row, _, _, lower, _ in self._steps:
            _subtract(right, lower, right[row].mid())
        for row, column, pivot, _, upper in reversed(self._steps):
            known = working(sum, map(operator.mul, upper.values(), map(found.__getitem__, upper)))
            rest = working(operator.sub, right[row], known)
            found[column] = working(operator.truediv, rest, pivot).mid()
        return as_numbers(found)


def _subtract(target: dict[int, acb], source: dict[int, acb], factor: acb) -> None:
    # The maps are lazy, so all the arithmetic happens inside the one call.
    scaled = map(operator.mul, source.values(), repeat(factor))
    working(
        target.update, zip(source, map(operator.sub, map(target.get, source, repeat(0)), scaled))
    )
