"""The linear problem behind every steady state, and the cumulants that follow from it.

Each family gives F(s, χ) x = 0, where s is the Laplace variable and χ counts detections. The
steady state is the null vector at s = χ = 0, and the root s(χ) generates the cumulants.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from math import factorial
from typing import Any

from ..algebra.balls import Ball
from ..algebra.field import Frac
from ..algebra.linear import (
    Matrix,
    Vector,
    add,
    apply,
    bounded,
    combine,
    determinant_size,
    dot,
    kernel,
    nullity,
    reachable,
    section,
    solve_rows,
    transpose,
)
from ..budget import step
from ..errors import several_steady_states
from ..models import checks
from .rounding import rests_on_rounding
from .space import Space

Weights = dict[Hashable, Frac]


class Balance:
    space: Space
    columns: list[int]
    left: Vector  # the trace, which every column of F(0, 0) conserves

    def parts(self, order: int) -> tuple[Matrix, dict[Hashable, Matrix]]:
        """The s^order coefficient of F: without a detection, and with one in each channel."""
        raise NotImplementedError

    def occupation(self, x: Vector) -> Vector:
        """The unconditional state of a solution."""
        size = self.space.size
        return combine((1, section(x, size * block, size)) for block in {i // size for i in x})

    def term(self, s_order: int, chi_order: int, weights: Weights) -> Matrix:
        rest, gains = self.parts(s_order)
        if not chi_order:
            return add((1, part) for part in (rest, *gains.values()))
        return add(
            (w**chi_order / factorial(chi_order), gains[k])
            for k, w in weights.items()
            if k in gains
        )

    def weights(self, given: Mapping[Any, Any] | None) -> Weights:
        labels = list(self.parts(0)[1])
        checked = checks.as_weights(dict.fromkeys(labels, 1) if given is None else given, labels)
        return {label: self.space.field(weight) for label, weight in checked.items()}

    def flux(self, weights: Weights, x: Vector) -> Frac:
        return dot(self.space.field, self.left, apply(self.term(0, 1, weights), x))

    def rows(self, matrix: Matrix) -> dict[int, Vector]:
        """The equations, less one: conservation of the trace makes it redundant."""
        rows = transpose({index: matrix.get(index, {}) for index in self.columns})
        spare = max(self.left, key=lambda index: sum(map(len, rows.get(index, {}).values())))
        return {index: rows.get(index, {}) for index in self.columns if index != spare}

    def same_state(self, rows: list[Vector]) -> Vector | None:
        """A solution, where there are several but they differ only in the memory."""
        return None

    @cached_property
    def _equations(self) -> list[Vector]:
        return list(self.rows(self.term(0, 0, {})).values())

    @cached_property
    def nullity(self) -> int:
        return nullity(self.space.field, self._equations, self.columns)

    def is_tied(self, rebuild: Callable[[], Balance]) -> bool:
        """Whether some rate of relaxation is there only because the input was rounded."""

        def determinant(balance: Balance) -> Ball:
            if balance.columns != self.columns:
                return determinant(self)
            return determinant_size(balance.space.field, [*balance._equations, balance.left])

        return self.space.is_rounded and rests_on_rounding(
            determinant(self), lambda: determinant(rebuild())
        )

    @cached_property
    def solution(self) -> Vector:
        rows = self._equations
        with step("solving for the steady state"):
            if self.nullity == 1:
                return kernel(self.space.field, rows, self.columns)[0]
            if (shared := self.same_state(rows)) is None:
                raise several_steady_states(self.nullity)
            return shared

    def cumulant(self, weights: Weights, order: int) -> Frac:
        """n! times the χ^n coefficient of s(χ), by perturbation theory about the steady state."""
        field = self.space.field
        terms: dict[tuple[int, int], Matrix] = {}
        vectors, root = [self._short(self.solution)], [field.zero]
        slope = self._short(apply(self._short_matrix(self.term(1, 0, weights)), vectors[0]))
        for n in range(1, order + 1):
            powers = _powers([*root, field.zero], n)
            known = []
            for m in range(n + 1):
                for k in range(n + 1 - m):
                    source = combine(
                        (powers[m][j], vectors[n - k - j]) for j in range(n - k + 1) if k + j
                    )
                    if source:
                        if (m, k) not in terms:
                            terms[m, k] = self._short_matrix(self.term(m, k, weights))
                        known.append((1, apply(terms[m, k], source)))
            residue = self._short(combine(known))
            growth = -dot(field, self.left, residue) / dot(field, self.left, slope)
            root.append(bounded(field, growth) if n < order else growth)
            if n < order:
                target = self._short(combine([(-1, residue), (-root[n], slope)]))
                vectors.append(self._short(self._correction(target)))
        return root[order] * factorial(order)

    def _short(self, vector: Vector) -> Vector:
        return {index: bounded(self.space.field, entry) for index, entry in vector.items()}

    def _short_matrix(self, matrix: Matrix) -> Matrix:
        return {index: self._short(column) for index, column in matrix.items()}

    def _correction(self, target: Vector) -> Vector:
        matrix = self._short_matrix(self.term(0, 0, {}))
        live = set(reachable([matrix], [*target, *self.solution]))
        spare = max(live & set(self.left), key=lambda index: len(matrix.get(index, {})))
        pinned = min(
            self.solution, key=lambda index: (index not in self.left, len(self.solution[index]))
        )
        rows = transpose({index: matrix.get(index, {}) for index in live - {pinned}})
        return solve_rows(
            self.space.field, [(rows.get(i, {}), target.get(i)) for i in sorted(live - {spare})]
        )


def _powers(series: list[Frac], order: int) -> list[list[Frac]]:
    """The coefficients of series^m, for m up to ``order``."""
    field = series[0].field
    powers = [[field.one] + [field.zero] * order]
    for _ in range(order):
        last = powers[-1]
        powers.append(
            [field.total(last[i] * series[j - i] for i in range(j + 1)) for j in range(order + 1)]
        )
    return powers
