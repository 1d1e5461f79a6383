"""Linear solves, and their refinement until even the smallest unknowns are right."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
import scipy.sparse as sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg

from ..algebra import bigfloat
from ..algebra.bigsparse import Elimination, Sparse, banded
from ..algebra.precision import working_bits
from ..budget import checkpoint
from ..errors import LimitError
from .background import Background

# Each name stands for everything with that interface, since one code serves every arithmetic.
Array: TypeAlias = np.ndarray  # of complex floats, or of bigfloat.Number
Matrix: TypeAlias = sparse.csr_matrix  # or an Array, or a Sparse
Scalar: TypeAlias = complex  # or a bigfloat.Number
Map: TypeAlias = Callable[[Array], Array]

_LARGE = 100_000  # entries, past which a factorisation may take long
_LONG_CALL = 8e8  # multiplications: about a second
_MOST_PASSES = 26  # each gains a dozen digits or more, and floats end at 1e-308
LONGEST_ELIMINATION = 2e7  # operations in high precision
TINY = 1e-290


class IllConditioned(ArithmeticError):
    """The working precision cannot settle this problem. ``verdict`` is the error to report if no
    higher one does, and ``is_final`` says that none is worth trying."""

    def __init__(self, verdict: Exception | None = None, is_final: bool = False) -> None:
        self.verdict, self.is_final = verdict, is_final


def is_precise(matrix: Matrix) -> bool:
    return isinstance(matrix, Sparse) or matrix.dtype == object


def floats(matrix: Matrix) -> Matrix:
    return matrix.floats() if isinstance(matrix, Sparse) else matrix.astype(complex, copy=False)


def magnitudes(matrix: Matrix) -> Matrix:
    if isinstance(matrix, np.ndarray) and matrix.dtype == object:
        return bigfloat.magnitudes(matrix)
    return abs(matrix.floats() if isinstance(matrix, Sparse) else matrix)


def largest(matrix: Matrix) -> float:
    return float(magnitudes(matrix).max()) if 0 not in matrix.shape else 0.0


def dot(matrix: Matrix, x: Matrix) -> Matrix:
    if isinstance(matrix, np.ndarray) and matrix.dtype == object:
        return bigfloat.product(matrix, x)
    if isinstance(matrix, np.ndarray) and len(matrix) * x.size > 2 * _LONG_CALL:
        return Background(lambda: matrix @ x).result
    return matrix @ x


def from_triples(triples: Iterable[Sequence[np.ndarray]], size: int) -> Matrix:
    """The sparse square matrix that is their sum."""
    data, rows, columns = map(np.concatenate, zip(*triples))
    return sparse.csr_matrix((data, (rows, columns)), shape=(size, size))


def triple(matrix: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The entries of a matrix of floats, with their rows and columns."""
    if isinstance(matrix, np.ndarray):
        rows, columns = matrix.nonzero()
        return matrix[rows, columns], rows, columns
    matrix = matrix.tocsr()
    return matrix.data, np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr)), matrix.indices


def kron_triple(left: Matrix, right: Matrix) -> list[np.ndarray]:
    (x, i, j), (y, k, m), size = triple(left), triple(right), right.shape[0]
    return [z.ravel() for z in (x[:, None] * y, size * i[:, None] + k, size * j[:, None] + m)]


def restricted(matrix: Matrix, kept: np.ndarray) -> Matrix:
    """The rows and columns ``kept``."""
    if isinstance(matrix, np.ndarray):
        return matrix[kept][:, kept]
    if not isinstance(matrix, Sparse):
        (data, rows, columns), places = triple(matrix), np.full(matrix.shape[0], -1)
        places[kept] = np.arange(len(kept))
        rows, columns = places[rows], places[columns]
        inside = (rows >= 0) & (columns >= 0)
        return from_triples([(data[inside], rows[inside], columns[inside])], len(kept))
    choice = Sparse.of(sparse.identity(matrix.shape[0], format="csr")[kept])
    return choice @ matrix @ choice.T


def reached(matrix: Matrix, starts: np.ndarray) -> np.ndarray:
    """The unknowns that the matrix can lead to from these."""
    if isinstance(matrix, np.ndarray):
        present, found = magnitudes(matrix) > 0, np.zeros(len(matrix), bool)
        found[starts] = True
        while (new := present @ found & ~found).any():
            found |= new
        return np.flatnonzero(found)
    sizes, rows, columns = triple(magnitudes(matrix))
    present = sizes > 0
    links = from_triples([(sizes[present], columns[present], rows[present])], matrix.shape[0])
    steps = scipy.sparse.csgraph.dijkstra(links, indices=starts, unweighted=True, min_only=True)
    return np.flatnonzero(np.isfinite(steps))


class Factors:
    """Solves with one sparse matrix; ZeroDivisionError if it is singular. Pickles as the matrix.

    To keep to a given ``order`` of elimination, smaller pivots are put up with.
    """

    def __init__(self, matrix: Matrix, lazy: bool = False, order: np.ndarray | None = None) -> None:
        self._matrix, self._order = matrix, order
        self._solve = None if lazy else self._factor()

    def _factor(self) -> Map:
        matrix, order = self._matrix, self._order
        if isinstance(matrix, Sparse):
            if banded(matrix.floats())[1] > LONGEST_ELIMINATION:
                raise IllConditioned(is_final=True)
            return Elimination(matrix).solve
        if order is None:
            return self._sparse_lu(matrix)
        solve = self._sparse_lu(
            restricted(matrix, order),
            permc_spec="NATURAL",
            diag_pivot_thresh=0.02,
            options={"SymmetricMode": True},
        )
        back = np.argsort(order)
        return lambda target: solve(target[order])[back]

    @staticmethod
    def _sparse_lu(matrix: Matrix, **options: object) -> Map:
        columns = sparse.csc_matrix(matrix, dtype=complex)
        try:
            if columns.nnz < _LARGE or banded(columns)[1] < _LONG_CALL:
                return scipy.sparse.linalg.splu(columns, **options).solve
            held = Background(lambda: scipy.sparse.linalg.splu(columns, **options))
            return lambda target: held.result.solve(target)
        except LimitError:
            raise
        except RuntimeError:
            raise ZeroDivisionError from None

    def __call__(self, target: Array) -> Array:
        if self._solve is None:
            self._solve = self._factor()
        return self._solve(target)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_solve": None}


def scaled_solver(matrix: Matrix, rows: np.ndarray) -> Map:
    """Solves in floats with each equation divided by its size, which guides the pivoting."""
    if isinstance(matrix, np.ndarray):
        return lambda target: solve(matrix / rows[:, None], target / rows)
    factors = Factors(sparse.diags(1 / rows) @ matrix)
    return lambda target: factors(target / rows)


def gmres(apply: Map, precondition: Map, rows: np.ndarray, target: Array, accuracy: float) -> Array:
    """The x with apply(x) = target, the residual of each equation being measured in ``rows``."""
    size = abs(target / rows).max()
    if not size:
        return target * 0
    operator = scipy.sparse.linalg.LinearOperator(
        (len(rows), len(rows)), lambda y: apply(precondition(y * rows)) / rows, dtype=complex
    )
    y, failed = scipy.sparse.linalg.gmres(
        operator, target / rows / size, rtol=accuracy, restart=150, maxiter=4
    )
    if failed:
        raise IllConditioned
    return precondition(y * rows) * size


def graded(
    residual: Map, sizes: Map, solver: Callable[[np.ndarray, float], Map], x: Array
) -> Array:
    """Refine in floats until each equation holds to the rounding of its own terms.

    ``sizes(x)`` is the size of those terms, and ``solver(sizes, excess)`` solves with the equations
    so scaled. Unknowns that were noise shrink by a dozen digits in each pass.
    """
    before = np.inf
    for _ in range(_MOST_PASSES):
        rows, miss = sizes(x), residual(x)
        rows = np.maximum(rows, max(rows.max() * 1e-280, TINY))
        excess = float((abs(miss) / rows).max())
        if excess < 2e-15 or before / 4 < excess < 1e-11:
            return x
        x, before = x + solver(rows, excess)(miss), excess
    raise IllConditioned


def peeled(matrix: Matrix, rough: Map, x: Array, left: np.ndarray, pin: int) -> Array:
    """A head start for ``graded`` on a null vector, which needs no new factorisation.

    Only the equations that fail are corrected, so the rounding of large unknowns is not spread over
    the small ones again. ``rough`` solves for a target that ``left`` annihilates.
    """
    terms, before = abs(matrix), np.inf
    for _ in range(2 * _MOST_PASSES):
        checkpoint()
        miss = -(matrix @ x)
        miss[abs(miss) <= 1.5e-15 * (terms @ abs(x))] = miss[pin] = 0
        size = abs(miss).max()
        if not 1e-290 < size < before / 10:
            break
        miss[pin] = -(left @ miss) / left[pin]
        y = rough(miss / size) * size
        x, before = x + (y - x * (y[pin] / x[pin])), size
    return x


def polished(residual: Map, rough: Map, x: Array) -> Array:
    """Refine to the working precision, with residuals in it and corrections in floats."""
    before, rounding = np.inf, 2.0 ** -working_bits()
    while True:
        miss = floats(residual(x))
        size = abs(miss).max(initial=0)
        step = rough(miss / size) * size if size > 1e-305 else miss * 0
        x, change = x + bigfloat.as_numbers(step), abs(step).max(initial=0)
        if change <= 1e5 * rounding * largest(x):
            return x
        if not change < before / 30:
            if change <= 1e16 * rounding * largest(x):
                return x
            raise IllConditioned
        before = change


def solve(matrix: Matrix, right: Array) -> Array:
    """Raises ZeroDivisionError for a singular matrix."""
    if not isinstance(matrix, np.ndarray):
        return Factors(matrix)(right)
    if matrix.dtype == object:
        return bigfloat.solve(matrix, right.reshape(len(right), -1)).reshape(right.shape)
    try:
        if len(matrix) ** 3 > 4 * _LONG_CALL:
            return Background(lambda: np.linalg.solve(matrix, right)).result
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        raise ZeroDivisionError from None


def solver(matrix: Matrix, entrywise: bool) -> Map:
    """Solves for one vector after another; in floats, ``entrywise`` asks for ``graded``."""
    if isinstance(matrix, Sparse) and banded(matrix.floats())[1] > LONGEST_ELIMINATION / 20:
        rough, exact = Factors(matrix.floats()), Factors(matrix, lazy=True)

        def precise(target: Array) -> Array:
            try:
                return polished(lambda x: target - matrix @ x, rough, target * 0)
            except IllConditioned:
                return exact(target)

        return precise
    plain = (lambda b: solve(matrix, b)) if isinstance(matrix, np.ndarray) else Factors(matrix)
    if not entrywise or is_precise(matrix):
        return plain
    return lambda target: graded(
        lambda x: target - matrix @ x,
        lambda x: abs(matrix) @ abs(x) + abs(target),
        lambda rows, _: scaled_solver(matrix, rows),
        plain(target),
    )


def past_slow_modes(matrix: Matrix, one: Matrix, tie: Scalar) -> Map:
    """Solves as if the modes slower than ``tie`` were not there.

    R = tie/(tie + A) is 1 on those and tiny on the others, where 1/A = (R + R² + ...)/tie.
    """
    shifted = matrix + one * tie
    inverse = solve(shifted, one).__matmul__ if isinstance(one, np.ndarray) else Factors(shifted)

    def slow(x: Array) -> Array:
        return inverse(x) * tie

    def fast(x: Array) -> Array:
        for _ in range(3):
            x = x - slow(slow(slow(x)))
        return x

    def solution(target: Array) -> Array:
        first = inverse(fast(target))
        return fast(first + slow(first + slow(first)))

    return solution
