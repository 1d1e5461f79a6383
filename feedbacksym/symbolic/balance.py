"""The linear problem behind every steady state, and the cumulants that follow from it.

Each problem gives F(s, χ) x = 0, where s is the Laplace variable and χ counts detections. The
steady state is the null vector at s = χ = 0, and the root s(χ) generates the cumulants. Where there
are several null vectors, a start b picks the residue of -F(s)⁻¹ b at s = 0: the long-time average.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from math import factorial

from ..algebra.balls import Ball
from ..algebra.field import Frac
from ..algebra.functions import FunctionField
from ..algebra.linear import (
    Matrix,
    Vector,
    add,
    apply,
    bounded,
    combine,
    combine_short,
    determinant_size,
    dot,
    independent,
    kernel,
    nullity,
    reachable,
    section,
    solve,
    solve_rows,
    transpose,
)
from ..budget import step
from ..errors import LimitError, mixed_statistics, several_steady_states
from ..results.solutions import Weights
from .rounding import rests_on_rounding
from .space import Space

MOST_UNKNOWNS = 5000


def check_size(count: int) -> None:
    if count > MOST_UNKNOWNS:
        raise LimitError(
            f"the model has {count} unknowns, past the symbolic limit of {MOST_UNKNOWNS}. Use "
            "fewer memory values, or fs.numeric."
        )


def leak_stopper(field: FunctionField, matrix: Matrix, trace: Vector, row: int) -> Matrix:
    """What to add to one row of a generator so that it conserves the trace exactly, as with
    rounded Kraus operators it does not."""
    leaks = ((j, dot(field, trace, column)) for j, column in matrix.items())
    return {j: {row: -leak / trace[row]} for j, leak in leaks if leak}


class Balance:
    space: Space
    columns: list[int]
    left: Vector  # the trace, which every column of F(0, 0) conserves
    labels: Sequence[Hashable]
    is_stepped = False  # whether time passes in steps

    def term(self, s_order: int, chi_order: int, weights: Weights) -> Matrix:
        """The s^s_order χ^chi_order coefficient of F."""
        raise NotImplementedError

    def tilted(self, root: Frac, chi: Frac, factors: Mapping[Hashable, Frac]) -> Matrix:
        """F in full, where each detection carries its factor e^{χ·weight}. ``root`` is s less the
        share of ``shot_noise``, or e^s in steps."""
        raise NotImplementedError

    def shot_noise(self) -> Frac:
        """The white noise of a continuous current, which adds χ²/2 times itself to s."""
        return self.space.field.zero

    def bases(self) -> dict[int, Matrix]:
        """For each block, by its offset: the matrix that each of its unknowns stands for."""
        raise NotImplementedError

    def starts(self) -> list[Vector]:
        """Sources b that span the starts in question."""
        raise NotImplementedError

    def blocks(self, x: Vector) -> dict[Hashable, Vector]:
        """The state for each value of a discrete memory."""
        raise NotImplementedError

    def occupation(self, x: Vector) -> Vector:
        """The unconditional state of a solution."""
        size = self.space.size
        return combine((1, section(x, size * block, size)) for block in {i // size for i in x})

    def flux(self, weights: Weights, x: Vector) -> Frac:
        return dot(self.space.field, self.left, apply(self.term(0, 1, weights), x))

    def rows(self, matrix: Matrix) -> dict[int, Vector]:
        """The equations, less one: conservation of the trace makes it redundant."""
        rows = transpose({index: matrix.get(index, {}) for index in self.columns})
        spare = max(self.left, key=lambda index: sum(map(len, rows.get(index, {}).values())))
        return {index: rows.get(index, {}) for index in self.columns if index != spare}

    def without_leak(self, matrix: Matrix) -> Matrix:
        """F, mended in the equation that ``rows`` leaves out, so that the solution is exact."""
        if not self.space.is_rounded:
            return matrix
        plain = self.term(0, 0, {})
        (spare,) = self.columns - self.rows(plain).keys()
        return add([(1, matrix), (1, leak_stopper(self.space.field, plain, self.left, spare))])

    def shared_state(self, starts: list[Vector]) -> Vector | None:
        """A solution, where these starts lead to several but they differ only in the memory."""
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
        with step("solving for the steady state"):
            if self.nullity == 1:
                return self._null_vectors[0]
            # Starts that differ by something in the range of F end alike.
            known, starts = list(self.term(0, 0, {}).values()), self.starts()
            chosen = independent(self.space.field, [*known, *starts])[0]
            distinct = [starts[k - len(known)] for k in chosen if k >= len(known)]
            if len(distinct) == 1:
                return self.long_time(distinct[0])
            if (shared := self.shared_state(distinct)) is None:
                raise several_steady_states(len(distinct))
            return shared

    @cached_property
    def _null_vectors(self) -> list[Vector]:
        return kernel(self.space.field, self._equations, self.columns)

    @cached_property
    def _conserved(self) -> list[Vector]:
        """The left null vectors."""
        columns = [column for column in self.term(0, 0, {}).values() if column]
        return kernel(self.space.field, columns, self.columns)

    def _charges(self, vector: Vector) -> Vector:
        values = (dot(self.space.field, row, vector) for row in self._conserved)
        return {k: value for k, value in enumerate(values) if value}

    def long_time(self, source: Vector) -> Vector:
        """The null vector that has as much of each conserved quantity as the source."""
        slope, vectors = self.term(1, 0, {}), dict(enumerate(self._null_vectors))
        content = {k: self._charges(combine([(-1, apply(slope, x))])) for k, x in vectors.items()}
        return apply(vectors, solve(self.space.field, content, self._charges(source), vectors))

    def cumulant(self, weights: Weights, order: int) -> Frac:
        """n! times the χ^n coefficient of s(χ), by perturbation theory about the steady state."""
        field = self.space.field
        terms: dict[tuple[int, int], Matrix] = {}
        vectors, root = [self._short(self.solution)], [field.zero]
        slope = self._short(apply(self._short_matrix(self.term(1, 0, weights)), vectors[0]))
        for n in range(1, order + 1):
            powers = _powers([*root, field.zero], n)
            known: list[tuple[Frac, Vector]] = []
            for m in range(n + 1):
                for k in range(n + 1 - m):
                    source = combine(
                        (powers[m][j], vectors[n - k - j]) for j in range(n - k + 1) if k + j
                    )
                    if source:
                        if (m, k) not in terms:
                            terms[m, k] = self._short_matrix(self.term(m, k, weights))
                        known += ((x, terms[m, k].get(i, {})) for i, x in source.items())
            residue = self._short(combine_short(field, known))
            growth = -dot(field, self.left, residue) / dot(field, self.left, slope)
            root.append(bounded(field, growth) if n < order else growth)
            if n < order:
                target = self._short(combine([(-1, residue), (-root[n], slope)]))
                if self.nullity > 1:
                    target = combine([(-1, residue), (-growth, slope)])
                correction = self._correction if self.nullity == 1 else self._correction_among_many
                vectors.append(self._short(correction(target)))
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

    def _correction_among_many(self, target: Vector) -> Vector:
        """As ``_correction``, and with no part in a steady state that the start does not reach."""
        field = self.space.field
        if any(not field.vanishes(charge.num) for charge in self._charges(target).values()):
            raise mixed_statistics()
        matrix, pinned = self.term(0, 0, {}), independent(field, self._null_vectors)[1]
        rows = transpose({index: column for index, column in matrix.items() if index not in pinned})
        indices = list(rows)
        chosen = (indices[k] for k in independent(field, list(rows.values()))[0])
        y = solve_rows(field, [(rows[index], target.get(index)) for index in chosen])
        return combine([(1, y), (1, self.long_time(apply(self.term(1, 0, {}), y)))])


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
