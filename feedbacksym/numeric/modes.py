"""Eigenvalues of a generator or of a step: all of them, or the slowest few."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
import scipy.linalg
import scipy.sparse as sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg

from ..algebra import bigspectra
from ..budget import checkpoint
from ..errors import FloatsOnlyError, LimitError
from . import linear
from .arithmetic import Arithmetic
from .background import Background
from .exponential import Propagator, norm
from .linear import Array, Map, Matrix, magnitudes

LARGEST_DENSE = 2500  # unknowns in one block
_LARGEST_QUICK = 600  # past which a few eigenvalues are cheaper by Arnoldi's method
_LARGEST_PRECISE = 150
_MOST_MODES = 200
_MOST_WORK = 1e10  # multiplications in Arnoldi's method: about a minute
_ACTION = 60  # ‖A‖t of the propagator whose largest eigenvalues are sought


def all_of(matrix: Matrix) -> Array:
    dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    if len(dense) == 1:
        return dense[0]
    if linear.is_precise(dense):
        return bigspectra.eigenvalues(dense)
    find = partial(np.linalg.eigvals, dense)
    return find() if len(dense) < 400 else Background(find).result


def leading(
    matrix: Matrix,
    advance: Map,
    is_enough: Callable[[np.ndarray, np.ndarray], bool],
    batch: int,
    cost: float,
    numbers: Arithmetic,
) -> np.ndarray:
    """The eigenvalues of the modes that ``advance`` magnifies the most, at this ``cost`` each time.

    Arnoldi's method may see only one of several equal ones. So it starts afresh beside all the
    modes found, until ``is_enough(old, new)`` says that the new ones are not needed.
    """
    size, random = matrix.shape[0], np.random.default_rng(int(numbers.effort.witness))
    basis, found, work = np.zeros((size, 0), complex), np.zeros(0, complex), 0.0

    allowed = min(_MOST_WORK, max(size**3, 1e9))  # past which all the eigenvalues are cheaper

    def beside(x: Array) -> Array:
        return x - basis @ (x.conj().T @ basis).conj().T

    def apply(x: Array) -> Array:
        nonlocal work
        checkpoint()
        if (work := work + cost + size * (40 + 2 * batch + len(found))) > allowed:
            raise _too_crowded(size)
        return beside(advance(beside(x)))

    operator = scipy.sparse.linalg.LinearOperator((size, size), apply, dtype=complex)
    while len(found) + batch <= min(_MOST_MODES, size // 3):
        start = beside(random.normal(size=size) + 0j)
        try:
            vectors = scipy.sparse.linalg.eigs(operator, batch, v0=start, ncv=2 * batch + 30)[1]
        except scipy.sparse.linalg.ArpackError:
            break
        vectors = scipy.linalg.orth(beside(beside(vectors)))
        if is_enough(found, np.linalg.eigvals(vectors.conj().T @ (matrix @ vectors))):
            return found
        basis = np.hstack([basis, beside(vectors)])
        found = np.linalg.eigvals(
            np.linalg.solve(basis.conj().T @ basis, basis.conj().T @ (matrix @ basis))
        )
    raise _too_crowded(size)


def _too_crowded(size: int) -> LimitError:
    return LimitError(
        f"the slowest modes of these {size} unknowns are too many, or too near to each other, "
        "to be told apart. Lower count, reduce the dimension, or move to a rotating frame."
    )


def has_all(decays: np.ndarray, count: int, rest: float) -> bool:
    """Whether the ``count`` slowest are among these, if no other is slower than ``rest``."""
    return len(decays) >= count and rest > np.sort(decays)[count - 1] * (1 + 1e-6)


class Modes:
    """An attempt at the eigenvalues of ``matrix``, taken from its strongly connected blocks."""

    condition = 0.0

    def __init__(self, numbers: Arithmetic, matrix: Matrix, is_step: bool = False) -> None:
        self.numbers, self.matrix, self.is_step = numbers, matrix, is_step
        self.rate = 1.0 if is_step else norm(matrix)
        self._found: dict[int | None, Array] = {}

    @cached_property
    def _blocks(self) -> list[np.ndarray]:
        links = sparse.csr_matrix(magnitudes(self.matrix) > 0)
        labels = scipy.sparse.csgraph.connected_components(links, connection="strong")[1]
        return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])

    @property
    def precise_work(self) -> float:
        if max(map(len, self._blocks)) > _LARGEST_PRECISE and not self.numbers.digits:
            return math.inf
        return sum(20.0 * len(block) ** 3 + 5 * self.matrix.shape[0] for block in self._blocks)

    def eigenvalues(self, count: int | None) -> Array:
        """Among them are the ``count`` slowest, or all."""
        key = count if max(map(len, self._blocks)) > _LARGEST_QUICK else None
        if key not in self._found:
            self._found[key] = self._find(key)
        return self._found[key]

    def _find(self, count: int | None) -> Array:
        size = max(map(len, self._blocks))
        if self.numbers.working and size > _LARGEST_PRECISE:
            raise FloatsOnlyError(
                f"digits: past {_LARGEST_PRECISE} connected unknowns, relaxation rates are offered "
                "only in floats; leave digits out."
            )
        if count is None and size > LARGEST_DENSE:
            raise LimitError(
                f"all the relaxation rates are offered up to {LARGEST_DENSE} connected unknowns, "
                f"and this model has {size}. Ask for the slowest few, as in count=5."
            )
        blocks = (linear.restricted(self.matrix, kept) for kept in self._blocks)
        return np.concatenate([self._of_block(block, count) for block in blocks])

    def _of_block(self, block: Matrix, count: int | None) -> Array:
        checkpoint()
        if count is None or block.shape[0] <= _LARGEST_QUICK:
            return all_of(block)
        if block.shape[0] > LARGEST_DENSE:
            return self._slowest(block, count)
        with suppress(LimitError):
            return self._slowest(block, count)
        checkpoint()
        return all_of(block)

    def _slowest(self, block: Matrix, count: int) -> np.ndarray:
        """By their real part, which those nearest to 0 need not be."""
        matrix = sparse.csr_matrix(block)
        advance, products = matrix.__matmul__, 1
        if not self.is_step:
            time = _ACTION * (0.9 if self.numbers.effort.witness else 1) / norm(matrix)
            advance = partial(Propagator(matrix, stride=10), time=time)
            products = 4 * _ACTION

        def decays(values: np.ndarray) -> np.ndarray:
            return 1 - abs(values) if self.is_step else -values.real

        def is_enough(old: np.ndarray, new: np.ndarray) -> bool:
            return has_all(decays(old), count, decays(new).min() - 1e-12 * self.rate)

        cost = products * (matrix.nnz + 1e4)
        return leading(matrix, advance, is_enough, count + 3, cost, self.numbers)
