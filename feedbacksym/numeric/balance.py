"""The eigenvector problem F(s, χ) x = 0 in numbers, where s is the Laplace variable and χ counts
detections: dense, sparse, or without ever forming the matrix."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from math import factorial
from typing import Any

import numpy as np
import scipy.sparse as sparse
import scipy.sparse.linalg

from ..errors import EvaluationError, several_steady_states
from .arithmetic import Arithmetic, Array

Weights = dict[Hashable, Any]
_WORST_FLOAT_CONDITION = 1e6
HIGHEST_GUARD = 120  # extra digits, past which a matrix counts as singular
_STARTS = 12


class IllConditioned(ArithmeticError):
    """The working precision cannot settle this problem."""


class Balance:
    numbers: Arithmetic
    size: int
    left: Array  # the trace, which every column of F(0, 0) conserves
    labels: list[Hashable]
    memory_is_known = True
    noise = 1e-14  # the rounding error of the solution, relative to its largest entry

    def parts(
        self, x: Array, order: int = 0, shift: Any = 0
    ) -> tuple[Array, dict[Hashable, Array]]:
        """The s^order coefficient of F about s = ``shift``, times x: without and with
        detections."""
        raise NotImplementedError

    def occupation(self, x: Array) -> Array:
        return x.reshape(-1, self.numbers.size).sum(axis=0)

    def explicit(self, shift: Any = 0) -> Array:
        """F(shift, 0) as a matrix; None if it is too large to form."""
        return self.term(self.numbers.eye(self.size), 0, 0, {}, shift)

    def approximate(self) -> Array:
        """A sparse matrix near F(0, 0), to precondition with."""
        raise NotImplementedError

    def same_state(self, solutions: np.ndarray) -> bool:
        """Whether several solutions differ only in the memory."""
        return False

    def term(
        self, x: Array, s_order: int, chi_order: int, weights: Weights, shift: Any = 0
    ) -> Array:
        rest, gains = self.parts(x, s_order, shift)
        if not chi_order:
            return sum(gains.values(), rest)
        scaled = (
            gains[k] * w**chi_order / factorial(chi_order) for k, w in weights.items() if k in gains
        )
        return sum(scaled, rest * 0)

    @cached_property
    def _solved(self) -> tuple[Array, Callable[[Array], Array]]:
        matrix = self.explicit()
        if matrix is None:
            x, correction = self._iterative()
        else:
            x, correction = self._sparse(matrix) if sparse.issparse(matrix) else self._dense(matrix)
        return x / self.numbers.trace(self.occupation(x)), correction

    @property
    def solution(self) -> Array:
        return self._solved[0]

    def _dense(self, matrix: Array) -> tuple[Array, Callable[[Array], Array]]:
        numbers = self.numbers
        spare = int(np.argmax(numbers.magnitudes(self.left)))
        bordered, sizes = matrix.copy(), numbers.magnitudes(matrix)
        # Columns, not rows, are scaled: a row of rounding errors must stay small.
        scales = np.maximum(sizes.max(axis=0), self.column_floor(sizes))
        bordered[spare] = self.left * scales
        bordered = bordered / scales
        try:
            inverse = numbers.solve(bordered, numbers.eye(self.size))
            condition = numbers.magnitudes(inverse).max() * self.size
        except ZeroDivisionError:
            condition = np.inf
        guard = (numbers.working or 0) - (numbers.digits or 16)
        if not condition < (10.0 ** (guard - 8) if numbers.working else _WORST_FLOAT_CONDITION):
            if guard < HIGHEST_GUARD:
                raise IllConditioned
            self.noise = 10.0 ** -(HIGHEST_GUARD - 40)
            return self._degenerate(matrix / scales, scales), lambda target: target * 0

        self.noise = max(condition * 10.0 ** -min(numbers.working or 16, 300), 1e-300)

        def correction(target: Array) -> Array:
            return np.delete(inverse, spare, axis=1) @ np.delete(target, spare) / scales

        return inverse[:, spare] / scales, correction

    def column_floor(self, sizes: np.ndarray) -> Any:
        """The size of the terms that cancel within each column, below which it is only noise."""
        return sizes.max() or 1.0

    def _degenerate(self, matrix: Array, scales: np.ndarray) -> Array:
        numbers = self.numbers
        tiny = numbers.scalar(10) ** -(HIGHEST_GUARD - 30)
        one = numbers.eye(self.size)
        projector = numbers.solve(one * tiny - matrix, one * tiny)
        vectors, values, _ = np.linalg.svd(projector.astype(complex))
        dimension = int((values > 0.5).sum())
        if dimension > 1 and not self.same_state(vectors[:, :dimension] / scales[:, None]):
            raise several_steady_states(dimension)
        self.memory_is_known = dimension == 1
        return projector @ self.left / scales

    def _starts(self, count: int) -> np.ndarray:
        generator = np.random.default_rng(0)
        # With zero mean, so that a small closed class is not drowned by a large one.
        starts = generator.normal(size=(self.size, count, 2)) @ np.array([1, 1j])
        starts[:, 0] = self.left
        return starts

    def _unique(self, settle: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Different starts must settle on one state; if not, their span gives the dimension."""
        found = settle(self._starts(2))
        if np.linalg.norm(found[:, 0] - found[:, 1]) > 1e-4 * np.linalg.norm(found[:, 0]):
            values = np.linalg.svd(settle(self._starts(_STARTS)), compute_uv=False)
            dimension = max(int((values > 1e-5 * values[0]).sum()), 2)
            raise several_steady_states(dimension, at_least=dimension == _STARTS)
        return found[:, 0]

    def _sparse(self, matrix: Array) -> tuple[Array, Callable[[Array], Array]]:
        # Inverse iteration keeps the band, which a row for the trace would fill in.
        shift = 1e-13 * (abs(matrix.diagonal()).max() or 1.0)
        factors = scipy.sparse.linalg.splu((matrix - shift * self.numbers.eye(self.size)).tocsc())

        def settle(x: np.ndarray) -> np.ndarray:
            for _ in range(40):
                previous, x = x, factors.solve(x)
                x /= self.left @ x
                if abs(x - previous).max() < 1e-10 * abs(x).max():
                    break
            return x

        x = self._unique(settle)

        def correction(target: Array) -> Array:
            y = target * 0
            for _ in range(4):
                y = y + factors.solve(target - matrix @ y)
                y -= x * (self.left @ y)
            return y

        return x, correction

    def _gmres(self, apply: Callable[[Array], Array], shift: Any) -> Callable[..., Array]:
        near = self.approximate()
        lift = 1e-3 * np.median(abs(near.diagonal())) or 1e-3
        factors = scipy.sparse.linalg.splu(
            (near - (shift + lift) * self.numbers.eye(self.size)).tocsc()
        )
        operator = scipy.sparse.linalg.LinearOperator(
            near.shape, lambda y: apply(factors.solve(y)), dtype=complex
        )

        def solve(target: Array) -> Array:
            y, failed = scipy.sparse.linalg.gmres(
                operator, target, rtol=1e-11, restart=150, maxiter=6
            )
            if failed:
                raise EvaluationError("the iterative solve did not converge; reduce the dimension.")
            return factors.solve(y)

        return solve

    def _iterative(self) -> tuple[Array, Callable[[Array], Array]]:
        anchor = self.left / (self.left @ self.left)

        def bordered(x: Array) -> Array:
            return self.term(x, 0, 0, {}) - anchor * (self.left @ x)

        solve = self._gmres(bordered, 0)

        def settle(starts: np.ndarray) -> np.ndarray:
            starts = starts / (self.left @ starts)
            return np.stack([x + solve(-anchor - bordered(x)) for x in starts.T], axis=1)

        return self._unique(settle), solve

    def response(self, shift: Any, target: Array) -> Array:
        """The x with F(shift, 0) x = target."""
        matrix = self.explicit(shift)
        if matrix is None:
            return self._gmres(lambda x: self.term(x, 0, 0, {}, shift), shift)(target)
        return self.numbers.solve(matrix, target)

    def cumulant(self, weights: Weights, order: int) -> Any:
        """n! times the χ^n coefficient of the root s(χ)."""
        vectors, root = [self.solution], self.numbers.zeros(order + 1)
        slope = self.term(self.solution, 1, 0, weights)
        for n in range(1, order + 1):
            residue, power = slope * 0, self.numbers.zeros(order + 1)
            power[0] += 1
            for m in range(n + 1):
                for k in range(n + 1 - m):
                    sources = [
                        vectors[n - k - j] * power[j]
                        for j in range(m, n - k + 1)
                        if k + j and (m or not j)
                    ]
                    if sources:
                        residue = residue + self.term(sum(sources[1:], sources[0]), m, k, weights)
                power = np.convolve(power, root)[: order + 1]
            root[n] = -(self.left @ residue) / (self.left @ slope)
            if n < order:
                vectors.append(self._solved[1](-residue - slope * root[n]))
        return root[order] * factorial(order)
