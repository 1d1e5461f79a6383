"""Floats for many parameter points at once. What varies among them has a first axis for them."""

from __future__ import annotations

import copy
from functools import cache, lru_cache
from typing import Self

import numpy as np
import sympy as sp

from ..forms.programs import Program
from ..models import checks
from ..operators import conjugate, symbols_of
from .arithmetic import Arithmetic, Effort, Operator, listed
from .linear import Array, Matrix, reached
from .point import Point

_JITTER = 1e-14
_MOST_TERMS = 120


@lru_cache(maxsize=1024)
def _program(tree: sp.Basic) -> tuple[Program, list[sp.Symbol]]:
    symbols = sorted(symbols_of(tree), key=sp.default_sort_key)
    return Program(tree, symbols, are_rounded=True), symbols


@cache
def _factors(count: int) -> np.ndarray:
    shares = np.linspace(1, 0.3, (count + 3) // 2)
    return 1 + _JITTER * np.r_[shares, -0.85 * shares]


class BatchArithmetic(Arithmetic):
    """The ``columns`` take the place of the point's values. Where floats cannot give a number, the
    point is marked as ``doubtful`` and gets a harmless one. Witnesses are numbered from 1."""

    def __init__(
        self, point: Point, columns: dict[sp.Symbol, np.ndarray], dimension: int, witness: int
    ) -> None:
        super().__init__(point, dimension, Effort(witness=bool(witness)))
        self._random = np.random.default_rng(witness)
        self.columns, self.count = columns, len(next(iter(columns.values())))
        self.doubtful, self._arrays = np.zeros(self.count, bool), dict[sp.Expr, Array]()
        self.phases = np.ones(self.count)  # the largest rate × time of a stage

    def apart(self) -> Self:
        """The same, with doubts of its own."""
        other = copy.copy(self)
        other.doubtful = self.doubtful.copy()
        return other

    def varies(self, tree: sp.Basic) -> bool:
        return not symbols_of(tree).isdisjoint(self.columns)

    def _inputs(self, symbols: list[sp.Symbol]) -> list[np.ndarray]:
        if not self.point.keys() >= set(symbols):
            checks.as_point(self.point, symbols)
        fixed = {s: np.array([self.real(s)]) for s in symbols if s not in self.columns}
        return [(fixed | self.columns)[symbol] for symbol in symbols]

    def require(self, condition: sp.Basic) -> None:
        program, symbols = _program(condition)
        self.doubtful |= ~program.decided(self._inputs(symbols), self.count, np.float64)[0]

    def scalar(self, expression: sp.Expr | int) -> Array:  # type: ignore[override]
        if isinstance(expression, int) or not self.varies(expression):
            return np.array(super().scalar(expression))
        if expression not in self._arrays:
            (program, symbols), is_real = _program(expression), not expression.has(sp.I)
            kind = np.float64 if is_real else np.complex128
            values, errors = program.values(self._inputs(symbols), self.count, kind)
            self.doubtful |= (lost := ~(abs(values) * (1 + errors) < 1e150))
            if self.effort.witness:
                values *= 1 + 20 * errors * self.noise(1) * (1 if is_real else 1 + 1j)
            values = np.where(lost, 1, values)[:, None, None]
            self._arrays |= {conjugate(expression): values.conj(), expression: values}
        return self._arrays[expression]

    def entries(self, matrix: sp.MatrixBase) -> Array:
        if not self.varies(matrix):
            return super().entries(matrix)
        (*places, kinds, distinct), array = listed(matrix), self.zeros(self.count, *matrix.shape)
        for row, column, kind in zip(*places, kinds):
            array[:, row, column] = self.scalar(distinct[kind]).ravel()
        return array

    def dense(self, matrix: Operator) -> Array:
        factors = self.jittered(np.ones((self.dimension, self.dimension)))
        return self.entries(matrix) * ((factors + factors.T) / 2)

    def jittered(self, matrix: Matrix) -> Matrix:
        """Alike at all points, and so by factors that are spaced too widely to cancel by luck."""
        if not self.effort.witness:
            return matrix
        rows, columns = matrix.shape[-2:]
        return matrix * self._random.permutation(_factors(rows * columns))[
            : rows * columns
        ].reshape(rows, -1)

    def crossing(self, generator: np.ndarray, duration: sp.Expr) -> tuple[np.ndarray, np.ndarray]:
        """e^{At} and its integral, by scaling and squaring e^{At} - 1, which keeps slow decays."""
        time = self.jittered(self.scalar(duration).real.reshape(-1, 1, 1))
        exponent, one = generator * time, np.eye(self.size)
        phase = abs(exponent).sum(axis=1).max(axis=1)
        self.doubtful |= (lost := ~(phase < 1e11))
        exponent[lost] = phase[lost] = 0
        self.phases = np.maximum(self.phases, phase)
        squarings = np.maximum(np.frexp(phase)[1] + 1, 0)
        term = exponent = np.ldexp(exponent, -squarings[:, None, None])
        mean = term / 2
        # As for one point, the series goes on until even its smallest entries have converged.
        for order in range(2, _MOST_TERMS):
            term = term @ exponent * (1 / order)
            mean += term * (1 / (order + 1))
            if order > 12 and order % 2 and (abs(term) <= 1e-16 * abs(mean) + 1e-305).all():
                break
        mean = self.jittered(mean + one)
        change = self.jittered(exponent @ mean)
        for done in range(squarings.max()):
            more = np.flatnonzero(squarings > done)
            before, average = change[more], mean[more]
            mean[more] = self.jittered(average + before @ average / 2)
            change[more] = self.jittered(2 * before + before @ before)
        return change + one, mean * time

    def solved(self, matrix: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Columns x with matrix x = target, for entries of order 1, and the condition numbers.

        A witness adds to each unknown several times a bound on its error.
        """
        size, one = matrix.shape[-1], np.eye(matrix.shape[-1])
        self.doubtful |= ~np.isfinite(matrix).all(axis=(1, 2))
        matrix = np.where(self.doubtful[:, None, None], one, matrix)
        try:
            inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            self.doubtful |= np.linalg.slogdet(matrix)[0] == 0
            inverse = np.linalg.inv(matrix := np.where(self.doubtful[:, None, None], one, matrix))
        # What the target cannot lead to is exactly zero.
        present, starts = np.zeros((size, 1)), np.flatnonzero(target.any(axis=(0, 2)))
        present[reached(matrix.any(axis=0) * 1.0, starts)] = 1
        x, sizes = inverse @ target * present, abs(inverse)
        x += inverse @ (target - matrix @ x) * present
        condition = size * sizes.max(axis=(1, 2), keepdims=True)
        if self.effort.witness:
            miss = abs(target - matrix @ x) + self.rounding * abs(matrix) @ abs(x)
            slack = (sizes + self.rounding * condition**2) @ miss
            x += 10 * slack * present * self.noise(size, 1)
        return x, condition.ravel()
