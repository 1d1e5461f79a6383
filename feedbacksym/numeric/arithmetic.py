"""Numbers for one parameter point: floats, dense or sparse, or high-precision floats."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, TypeAlias, cast

import mpmath
import numpy as np
import scipy.sparse as sparse
import sympy as sp

from ..algebra import bigfloat, bigspectra, precision
from ..algebra.bigsparse import Sparse
from ..models import checks
from ..models.limits import substituted
from ..operators import DOUBLE, as_matrix, as_operator, roundoff, symbols_of
from ..problems import FloatMatrix, Homodyne, Setting
from .exponential import Propagator
from .linear import (
    Array,
    Map,
    Matrix,
    Scalar,
    dot,
    floats,
    from_triples,
    kron_triple,
    largest,
    magnitudes,
    solver,
    triple,
)
from .point import Point, roundoff_of_value, value_at
from .shapes import Shape

Operator: TypeAlias = sp.MatrixBase | FloatMatrix
Value: TypeAlias = float | complex | mpmath.mpf | mpmath.mpc
Values: TypeAlias = np.ndarray | mpmath.matrix
Blocks: TypeAlias = list[tuple[int, int, Matrix]]

GUARDS = (30, 120, 270)  # the extra digits of each attempt in high precision
_JITTER = 100  # roundings


@dataclass(frozen=True)
class Effort:
    """How one problem is solved. Solving it in several ways shows how good an answer is."""

    working: int | None = None  # digits carried; None for floats
    graded: bool = False  # the smallest unknowns are refined too, and grids are finer
    witness: bool = False  # rounding errors are exaggerated, and grids are rougher
    blur: float = 0.0  # input that was computed in floats is moved by this share of itself
    tied: bool = False  # a relaxation as slow as the input's rounding counts as none


class Arithmetic:
    """The numbers of one point at one effort; ``digits`` says what the user gets back."""

    def __init__(
        self, point: Point, dimension: int, effort: Effort | None = None, digits: int | None = None
    ) -> None:
        self.effort = effort = effort or Effort()
        self.point, self.dimension, self.digits = point, dimension, digits
        self.working, self.size = effort.working, dimension**2
        self.sparse = False  # whether superoperators are
        self.rounding = 10.0 ** -min(self.working or 16, 300)
        self.roundoff = 0.0  # of the input met so far
        self.phase = 1.0  # the largest rate × time of a stage, by which roundings are magnified
        self._scalars: dict[sp.Expr | int, Scalar] = {}
        self._settings: dict[Setting, tuple[Matrix, dict[Hashable, Matrix]]] = {}
        self._blurs: dict[Operator, Array] = {}
        for index, (symbol, value) in enumerate(sorted(point.items(), key=lambda x: x[0].name)):
            self.roundoff = max(self.roundoff, roundoff_of_value(value))
            if effort.blur and roundoff_of_value(value):
                shift = sp.Rational(effort.blur * (1 + 1 / (1 + index)))
                self.point = {**self.point, symbol: value * (1 - shift)}

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    @property
    def _guard(self) -> int:
        return self.working - (self.digits or 16) if self.working else 0

    @property
    def worst_condition(self) -> float:
        """What the guard digits can make up for; 0 in floats."""
        spare = 30 if self._guard == GUARDS[-1] else 8  # the last attempt has none to check it
        return 10.0 ** (self._guard - spare) if self.working else 0.0

    @property
    def is_last(self) -> bool:
        """Whether a matrix that is ill-conditioned at this effort counts as singular."""
        return self.effort.tied or self._guard == GUARDS[-1]

    @property
    def tie(self) -> Scalar:
        """The share of the fastest rate below which a mode counts as steady."""
        if self.working and not self.effort.tied:
            return self.scalar(10) ** (30 - self._guard)
        return self.scalar(10) ** (-10 if self.roundoff > DOUBLE else -13)

    def context(self) -> AbstractContextManager[None]:
        return bigfloat.precision(int(3.33 * self.working) + 10) if self.working else nullcontext()

    def scalar(self, expression: sp.Expr | int) -> Scalar:
        if expression not in self._scalars:
            exact = sp.Integer(expression) if isinstance(expression, int) else expression
            if not (symbols := symbols_of(exact)) <= self.point.keys():
                checks.as_point(self.point, symbols)
            point = frozenset((symbol, self.point[symbol]) for symbol in symbols)
            self._scalars[expression] = value_at(exact, point, self.working)
        return self._scalars[expression]

    def duration(self, expression: sp.Expr) -> Scalar:
        """Like an operator, a time may have been rounded: np.pi is a full turn."""
        self.roundoff = max(self.roundoff, rounding := roundoff(expression))
        value = self.scalar(expression)
        return value + value * self.effort.blur if rounding and self.effort.blur else value

    def real(self, expression: sp.Expr) -> float:
        return np.inf if expression.has(sp.oo) else complex(self.scalar(expression)).real

    def lifted(self, array: np.ndarray) -> Array:
        """Floats as numbers of this arithmetic."""
        return bigfloat.as_numbers(array) if self.working else array.astype(complex)

    def lifted_scalar(self, value: float) -> Scalar:
        return self.lifted(np.array([value]))[0]

    def function(self, name: Literal["exp", "expm1", "log", "log1p"], x: Scalar) -> Scalar:
        """Of a real number; only the logarithm takes a complex one."""
        if self.working:
            return cast(Scalar, bigspectra.function_of(name, x))
        return complex(getattr(np, name)(complex(x) if name == "log" else x.real))

    def jittered(self, matrix: Matrix) -> Matrix:
        """In a witness, each entry moved at random by a hundred roundings."""
        if not self.effort.witness:
            return matrix
        dense = isinstance(matrix, np.ndarray)
        noise = self._random.uniform(-_JITTER, _JITTER, (matrix if dense else matrix.data).shape)
        if self.working:
            factors = self.lifted(noise) * self.scalar(10) ** -self.working + 1
        else:
            factors = 1 + noise * self.rounding
        if isinstance(matrix, Sparse):
            return matrix.scaled(factors)
        if dense:
            return matrix * factors
        matrix = matrix.copy()
        matrix.data = matrix.data * factors
        return matrix

    def roughened(self, x: Array, sizes: np.ndarray) -> Array:
        """A plain solve errs in proportion to its largest unknown, and two may err alike. So a
        witness adds more such noise, in proportion to ``sizes``."""
        if self.effort != Effort(witness=True):
            return x
        present = sizes > 0
        peak = abs(x[present] / sizes[present]).max(initial=0)
        return x + 10 * self.rounding * peak * sizes * self.noise(*x.shape) * (1 + 1j)

    def noise(self, *shape: int) -> np.ndarray:
        """Random numbers near 1, which cannot cancel in a sum."""
        return self._random.uniform(0.3, 1, shape)

    def solver(self, matrix: Matrix) -> Map:
        solve = solver(matrix, self.effort.graded)
        return lambda target: self.roughened(x := solve(target), 1.0 * (magnitudes(x) > 0))

    def zeros(self, *shape: int) -> Array:
        return np.full(shape, bigfloat.ZERO, object) if self.working else np.zeros(shape, complex)

    def eye(self, size: int, is_sparse: bool = False) -> Matrix:
        if self.sparse or is_sparse:
            return self.compressed(sparse.identity(size, complex, format="csr"))
        matrix = self.zeros(size, size)
        np.fill_diagonal(matrix, self.scalar(1))
        return matrix

    def compressed(self, matrix: Matrix) -> Matrix:
        if not self.working:
            return sparse.csr_matrix(matrix)
        return matrix if isinstance(matrix, Sparse) else Sparse.of(matrix)

    def placed(self, blocks: Blocks, size: int, is_sparse: bool = False) -> Matrix:
        """The square matrix that is the sum of blocks, each with its corner at a row and column."""
        if not (self.sparse or is_sparse):
            matrix = self.zeros(size, size)
            for row, column, block in blocks:
                matrix[row : row + block.shape[0], column : column + block.shape[1]] += block
            return matrix
        if self.working:
            distinct = {id(block): block for *_, block in blocks}
            known = {key: self.compressed(block) for key, block in distinct.items()}
            return Sparse.placed(((i, j, known[id(x)]) for i, j, x in blocks), (size, size))
        if not blocks:
            return sparse.csr_matrix((size, size), dtype=complex)
        rows, columns = (np.array([entry[k] for entry in blocks]) for k in (0, 1))
        if (
            self.sparse
            or sparse.issparse(blocks[0][2])
            or blocks[0][2].shape != blocks[-1][2].shape
        ):
            parts = zip((triple(block) for *_, block in blocks), rows, columns)
            return from_triples(((x, i + r, j + c) for (x, i, j), r, c in parts), size)
        stack = np.array([block for *_, block in blocks])
        which, i, j = stack.nonzero()
        return from_triples([(stack[which, i, j], i + rows[which], j + columns[which])], size)

    def entries(self, matrix: sp.MatrixBase) -> Array:
        array, (rows, columns, kinds, distinct) = self.zeros(*matrix.shape), listed(matrix)
        array[rows, columns] = np.array(list(map(self.scalar, distinct)), array.dtype)[kinds]
        return array

    def observable(self, operator: object) -> sp.ImmutableMatrix:
        """An operator that the user asks about. Its smallest entries may matter, so all stay."""
        return as_operator(as_matrix(operator, "operator"), "operator", self.dimension)

    def dense(self, matrix: Operator) -> Array:
        if isinstance(matrix, FloatMatrix):
            array, self.roundoff = self.lifted(np.array(matrix)), max(self.roundoff, DOUBLE)
        else:
            array = self.entries(matrix)
            self.roundoff = max(self.roundoff, _roundoff(matrix))
        if self.effort.blur:
            if matrix not in self._blurs:
                self._blurs[matrix] = self._blur(matrix, floats(array))
            return array + self._blurs[matrix]
        if self.effort.witness:
            # Alike on both sides of the diagonal, so that a Hamiltonian stays Hermitian.
            factors = self.jittered(self.zeros(*array.shape) + 1)
            return array * (factors + factors.T) / 2
        return array

    def state(self, rho: sp.ImmutableMatrix) -> Array:
        """A checked density matrix, column-stacked."""
        return self.dense(rho).T.ravel()

    def _blur(self, matrix: Operator, array: np.ndarray) -> Array:
        exact = as_matrix(np.array(matrix), "operator") if isinstance(matrix, tuple) else matrix
        sizes, spread = abs(array), np.zeros(array.shape)
        for place, entry in exact.todok().items():
            rounding = roundoff(entry)
            # An entry that is lost beside the largest may be nothing but rounding.
            lost = sizes[place] < 8 * rounding * sizes.max()
            spread[place] = sizes[place] * (40 if lost else self.effort.blur * bool(rounding))
        noise = self._random.normal(size=(*sizes.shape, 2)) @ np.array([1, 1j])
        if (array == array.conj().T).all():
            return self.lifted(np.maximum(spread, spread.T) * (noise + noise.conj().T))
        return self.lifted(spread * noise)

    def operator(self, matrix: Operator) -> Matrix:
        array = self.dense(matrix)
        return self.compressed(array) if self.sparse and self.working else array

    def varying(self, matrix: sp.MatrixBase, symbol: sp.Symbol) -> Shape:
        """An operator as a function of one symbol, in floats."""
        checks.as_point(self.point, matrix.free_symbols - {symbol})
        fixed = frozenset((s, self.point[s]) for s in matrix.free_symbols - {symbol})
        self.roundoff = max(self.roundoff, _roundoff(matrix))
        return _shape(matrix, symbol, fixed)

    def kron(self, left: Matrix, right: Matrix) -> Matrix:
        if isinstance(left, Sparse):
            return left.kron(right)
        if self.sparse:
            return from_triples([kron_triple(left, right)], self.size)
        pairs = left[..., :, None, :, None] * right[..., None, :, None, :]
        return pairs.reshape(*pairs.shape[:-4], self.size, self.size)

    def sandwich(self, operator: Matrix) -> Matrix:
        """ρ → AρA†, column-stacked."""
        return self.jittered(self.kron(operator.conj(), operator))

    def two_sided(self, operator: Matrix) -> Matrix:
        """ρ → Aρ + ρA†."""
        if self.sparse and not self.working:
            one = np.eye(self.dimension)
            sides = kron_triple(one, operator), kron_triple(operator.conj(), one)
            return self.jittered(from_triples(sides, self.size))
        one = self.eye(self.dimension)
        return self.jittered(self.kron(one, operator) + self.kron(operator.conj(), one))

    def liouvillian(
        self, hamiltonian: Matrix, jumps: Iterable[Matrix], missed: Iterable[Scalar] | None = None
    ) -> Matrix:
        """The Lindblad generator, in which only the share ``missed`` of each jump returns."""
        jumps = list(jumps)
        effective, recycled = hamiltonian * -1j, []
        for jump, share in zip(jumps, [1] * len(jumps) if missed is None else missed):
            effective = effective - (_adjoint(jump) @ jump) / 2
            if np.ndim(share) or complex(share):
                recycled.append(self.sandwich(jump) * share)
        return sum(recycled, self.two_sided(effective))

    def shares(self, setting: Setting) -> tuple[list[Scalar], list[Scalar]]:
        """Of each channel the share seen, and of every jump operator the share missed."""
        shares = [channel.efficiency for channel in setting.channels]
        missed = [*(1 - share for share in shares), *[1] * len(setting.unmonitored)]
        return list(map(self.scalar, shares)), list(map(self.scalar, missed))

    def split(
        self, setting: Setting, operators: list[Matrix]
    ) -> tuple[Matrix, dict[Hashable, Matrix]]:
        """L0 and the J_k, from the setting's operators in numbers."""
        (hamiltonian, *jumps), (seen, missed) = operators, self.shares(setting)
        gains: dict[Hashable, Matrix] = {}
        for (label, *_), jump, share in zip(setting.channels, jumps, seen):
            gain = self.sandwich(jump) * share
            gains[label] = gains[label] + gain if label in gains else gain
        if current := setting.homodyne:
            # In Lindblad form: H + (c†F + Fc)/2, with the jumps c - iF and √((1 - η)/η) F.
            measured, feedback = self.operator(current.measured), self.operator(current.feedback)
            hamiltonian = hamiltonian + (_adjoint(measured) @ feedback + feedback @ measured) / 2
            excess = self.scalar(sp.sqrt(1 / current.efficiency - 1))
            jumps, missed = [*jumps, measured - feedback * 1j, feedback * excess], [*missed, 1, 1]
        return self.liouvillian(hamiltonian, jumps, missed), gains

    def generators(self, setting: Setting) -> tuple[Matrix, dict[Hashable, Matrix]]:
        if setting not in self._settings:
            self._settings[setting] = self.split(
                setting, [self.operator(x) for x in setting.operators]
            )
        return self._settings[setting]

    def gross_rate(self, setting: Setting) -> float:
        """A bound on the norm of its generator that counts the terms which cancel."""
        hamiltonian, *jumps = (abs(self.entries(x)) for x in setting.operators)
        if current := setting.homodyne:
            feedback = abs(self.entries(current.feedback)) / self.real(current.efficiency) ** 0.5
            jumps.append(abs(self.entries(current.measured)) + 2 * feedback)
        return 2 * float(sum((x.T @ x.sum(axis=1) for x in jumps), hamiltonian.sum(axis=0)).max())

    def tilt(self, current: Homodyne) -> tuple[Matrix, Scalar]:
        """A generator that counts a homodyne current gains χ × the first and χ²/2 × the second."""
        measured, feedback = self.operator(current.measured), self.operator(current.feedback)
        noise = 1 / self.scalar(current.efficiency)
        return self.two_sided(measured - feedback * (1j * noise)), noise

    def complete(self, operators: Sequence[Operator]) -> list[Array]:
        """Kraus operators with ΣK†K = 1 to the working precision, even if they were rounded.

        Otherwise the probability that rounding leaks would compete with a rare process.
        """
        kraus = [self.dense(operator) for operator in operators]
        if self.roundoff > DOUBLE or self.roundoff and (self.working or self.effort.blur):
            one = self.lifted(np.eye(self.dimension))
            for _ in range(8):
                excess = sum((dot(k.conj().T, k) for k in kraus), -one)
                if largest(excess) < 1000 * self.rounding:
                    break
                kraus = [k - dot(k, excess) / 2 for k in kraus]
        return kraus

    def channel(self, kraus: Iterable[Array]) -> Matrix:
        first, *others = (self.sandwich(self.compressed(k) if self.sparse else k) for k in kraus)
        return sum(others, first)

    def propagator(self, matrix: Matrix, uses: int = 1) -> Propagator:
        stride = (4 if self.effort.graded else 7) - self.effort.witness / 2
        accuracy = (1e-13 if self.effort.graded else 1e-12) * (10 if self.effort.witness else 1)
        jitter = self.jittered if self.effort.witness else None
        return Propagator(matrix, stride, accuracy, self.effort.graded, jitter, uses)

    def trace(self, stacked: Array) -> Scalar:
        """Of a column-stacked state."""
        return stacked[:: self.dimension + 1].sum(axis=0)

    def unstack(self, stacked: Array) -> Array:
        return stacked.reshape(self.dimension, self.dimension).T

    def number(self, value: Scalar, real: bool = True) -> Value:
        """What the user gets: a float, or an mpmath number."""
        if self.digits:
            return bigfloat.to_mpmath(bigfloat.number(value), real)
        return complex(value).real if real else complex(value)

    def matrix(self, stacked: Array) -> Values:
        """What the user gets: a Hermitian NumPy array, or an mpmath matrix."""
        rho = self.unstack(stacked)
        with self.context():
            rho = (rho + rho.conj().T) / 2
        if self.digits:
            return precision.numbers().matrix(
                [[self.number(x, real=False) for x in row] for row in rho]
            )
        return rho.astype(complex)

    def observed(self, operator: object) -> tuple[Array, bool]:
        """An operator that the user asks about in numbers, and whether it is Hermitian."""
        array = self.entries(exact := self.observable(operator))
        return array, self.is_hermitian(array, exact)

    def is_hermitian(self, array: Array, exact: sp.ImmutableMatrix) -> bool:
        """Entry by entry. Only a rounded operator has errors in proportion to its largest."""
        with self.context():
            gap = magnitudes(array - array.conj().swapaxes(-1, -2))
        sizes = magnitudes(array)
        return bool((gap <= 1e-15 * sizes + 100 * _roundoff(exact) * sizes.max()).all())


def _adjoint(matrix: Matrix) -> Matrix:
    return matrix.conj().swapaxes(-1, -2) if isinstance(matrix, np.ndarray) else matrix.conj().T


@lru_cache(maxsize=256)
def listed(matrix: sp.ImmutableMatrix) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[sp.Expr]]:
    """The row and column of each entry, and which it is of the distinct ones."""
    distinct: dict[sp.Expr, int] = {}
    found = [(*at, distinct.setdefault(x, len(distinct))) for at, x in matrix.todok().items()]
    rows, columns, kinds = np.array(found, int).reshape(-1, 3).T
    return rows, columns, kinds, list(distinct)


@lru_cache(maxsize=256)
def _roundoff(matrix: sp.ImmutableMatrix) -> float:
    return max(map(roundoff, listed(matrix)[-1]), default=0.0)


@lru_cache(maxsize=64)
def _shape(
    matrix: sp.ImmutableMatrix, symbol: sp.Symbol, fixed: frozenset[tuple[sp.Symbol, sp.Expr]]
) -> Shape:
    entries = {place: substituted(entry, dict(fixed)) for place, entry in matrix.todok().items()}
    return Shape(entries, matrix.rows, symbol)
