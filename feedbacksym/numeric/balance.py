"""The eigenvector problem F(s, χ) x = 0 in numbers, where s is the Laplace variable and χ counts
detections: dense, sparse, or without ever forming the matrix."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sparse

from ..algebra.bigsparse import banded
from ..errors import several_steady_states
from ..problems import Start
from . import linear
from .arithmetic import Arithmetic, Effort
from .degenerate import MOST_MODES, Kernel, improved, rough_nullity
from .layers import Layers, Weights
from .linear import Array, Factors, IllConditioned, Map, Matrix, Scalar, floats, magnitudes

_WORST_FLOAT_CONDITION = 1e6
_WORST_UNAIDED_CONDITION = 1e12  # where there is no higher precision to turn to
_QUICK_WORK = 5e4  # operations, past which counting null vectors in high precision is slow
_STARTS = 12


class Balance:
    numbers: Arithmetic
    start: Start
    size: int
    is_sparse: bool
    left: Array  # the trace, which every column of F(0, 0) conserves
    labels: Sequence[Hashable]
    rate: float  # the fastest
    longest = 0.0  # of the timed stages
    memory_is_known = True
    condition = 0.0

    solution: Array
    state: Array  # the unconditional one
    correction: Map  # gives a y with F(0, 0) y = target, for a target without trace
    kernel: Kernel | None = None  # where the solution is not the only one
    _guide: Balance | None = None

    def layered(self, x: Array, layers: Layers) -> Array:
        """F(s, χ) x, with the layers of x as its columns."""
        raise NotImplementedError

    def counted(self, x: Array, layers: Layers, weights: Weights) -> Array:
        """The weighted rate of detections in each layer."""
        raise NotImplementedError

    @property
    def is_markovian(self) -> bool:
        """Whether the unknowns are the whole state, so that F(0, 0) is its generator."""
        return True

    def starts(self) -> Array:
        """As columns, sources that span the starts in question."""
        raise NotImplementedError

    def occupation(self, x: Array) -> Array:
        return x.reshape(-1, self.numbers.size).sum(axis=0)

    def formed(self, shift: Scalar = 0) -> Matrix:
        """F(shift, 0) as a matrix."""
        raise NotImplementedError

    def explicit(self, shift: Scalar = 0) -> Matrix | None:
        """The same; None if it is too large to be worth forming."""
        return self.formed(shift)

    def approximate(self) -> Matrix:
        """A sparse matrix near F(0, 0), to precondition with."""
        raise NotImplementedError

    def same_state(self, solutions: Array) -> bool:
        """Whether several solutions differ only in the memory."""
        return False

    def support(self, starts: np.ndarray) -> np.ndarray:
        """The unknowns that F can lead to from these."""
        return linear.reached(self.matrix, starts)

    def order(self, matrix: Matrix) -> np.ndarray | None:
        """Of elimination, where a better one is known than the matrix alone shows."""
        return None

    def padded(self, sizes: np.ndarray) -> np.ndarray:
        """The sizes of unknowns, each coherence being as large as its populations allow."""
        return state_sizes(sizes.reshape(-1, self.numbers.size)).ravel()

    @cached_property
    def units(self) -> np.ndarray:
        """Of each unknown: 1 for a probability, and ``rate`` for a flux."""
        return np.ones(self.size)

    @cached_property
    def matrix(self) -> Matrix | None:
        return self.explicit()

    @cached_property
    def plain(self) -> Layers:
        return Layers.of(self.numbers, self.numbers.zeros(1, 1))

    @cached_property
    def _shifts(self) -> dict[Scalar, Layers]:
        return {}

    def shifted(self, shift: Scalar) -> Layers:
        """The same object while the shift is, so that the stages keep their propagators."""
        if complex(shift) and (key := complex(shift)) not in self._shifts:
            self._shifts = {key: Layers.of(self.numbers, self.numbers.zeros(1, 1) + shift)}
        return self._shifts[key] if complex(shift) else self.plain

    @cached_property
    def _derivative(self) -> Layers:
        pace = self.numbers.lifted(np.array([[0, 0], [1 / (self.longest or 1), 0]]))
        return Layers.of(self.numbers, pace)

    def slope_at(self, x: Array) -> Array:
        """dF/ds times x."""
        layers = self._derivative
        return self.layered(np.stack([x, x * 0], 1), layers)[:, 1] / layers.s[1, 0]

    @cached_property
    def slope(self) -> Array:
        return self.slope_at(self.solution)

    def current(self, weights: Weights) -> Scalar:
        return self.counted(self.solution[:, None], self.plain, weights)[0]

    def shot_noise(self, weights: Weights) -> Scalar:
        return self.current({label: weight * weight for label, weight in weights.items()})

    @property
    def activity(self) -> float:
        """The natural size of a current."""
        return self.rate

    @property
    def precise_work(self) -> float:
        return self.basic_work

    @property
    def basic_work(self) -> float:
        """Of a precise solve with only one steady state, for which F need not be formed."""
        raise NotImplementedError

    def column_floor(self) -> np.ndarray | float:
        """The size of the terms that cancel within each column, below which it is only noise."""
        return self.rate

    def apply(self, x: Array, shift: Scalar = 0) -> Array:
        if complex(shift) or self.matrix is None:
            return self.layered(x[:, None], self.shifted(shift))[:, 0]
        return self.matrix @ x

    def solved(self, guide: Balance | None = None, modes: int = 1) -> Self:
        """Find the ``solution``. ``guide`` is the same problem, already solved in floats, and
        ``modes`` the number of null vectors that an earlier attempt has found, if any."""
        numbers, self._guide = self.numbers, guide
        if modes > 1 and (self.is_sparse or not numbers.effort.tied):
            if numbers.effort.graded and guide is not None:
                raise IllConditioned
            x, correction = self._from_start(modes)
        elif guide is not None and numbers.effort.graded:
            x, correction = self._from_graded(guide)
        elif guide is not None and self.is_sparse and not numbers.effort.tied:
            x, correction = self._from_precise(guide) if numbers.working else self._from(guide)
        elif self.matrix is None:
            x, correction = self._iterative()
        else:
            x, correction = (
                self._sparse(self.matrix) if self.is_sparse else self._dense(self.matrix, modes)
            )
        if numbers.effort == Effort(witness=True):
            x, correction = self._roughened(x, correction)
        state = self.occupation(x)
        trace = numbers.trace(state)
        self.solution, self.state, self.correction = x / trace, state / trace, correction
        return self

    def _roughened(self, x: Array, correction: Map) -> tuple[Array, Map]:
        numbers, sizes = self.numbers, self.units * (x != 0)
        if not sizes.all():
            kept = self.support(np.flatnonzero(x))
            sizes[kept] = self.units[kept]
        return numbers.roughened(x, sizes), lambda y: numbers.roughened(correction(y), sizes)

    def _dense(self, matrix: Array, modes: int) -> tuple[Array, Map]:
        numbers = self.numbers
        spare = int(np.argmax(magnitudes(self.left)))
        # Columns, not rows, are scaled: a row of rounding errors must stay small.
        scales = self._scales(matrix)
        bordered = matrix / scales
        bordered[spare] = self.left
        try:
            inverse = linear.solve(bordered, numbers.eye(self.size))
            self.condition = linear.largest(inverse) * self.size
        except ZeroDivisionError:
            self.condition = math.inf
        if numbers.effort.tied or not self.condition < self._worst_condition:
            is_last = numbers.is_last or self.precise_work == math.inf
            is_quick = not modes and not numbers.working and self.precise_work > _QUICK_WORK
            known = max(modes, 1)
            if (is_last or is_quick) and (count := self._slow_modes(matrix / scales)) > known:
                raise several_steady_states(count)
            if not is_last:
                raise IllConditioned
            return self._from_start(known)

        def correction(target: Array) -> Array:
            return np.delete(inverse, spare, axis=1) @ np.delete(target, spare) / scales

        return inverse[:, spare] / scales, correction

    @property
    def _worst_condition(self) -> float:
        unaided = self.precise_work == math.inf
        worst = _WORST_UNAIDED_CONDITION if unaided else _WORST_FLOAT_CONDITION
        return self.numbers.worst_condition or worst

    def _slow_modes(self, matrix: Array) -> int:
        """ε/(ε - F) projects on the modes slower than ε, and their number is the degeneracy."""
        one, tie = self.numbers.eye(self.size), self.numbers.tie
        slow = linear.solve(one * tie - matrix, one) * tie
        values = np.linalg.svd(floats(linear.dot(slow, linear.dot(slow, slow))), compute_uv=False)
        if not (count := int((values > 1e-3).sum())):
            raise IllConditioned
        return count

    def _scales(self, matrix: Matrix) -> np.ndarray:
        """Of its columns."""
        if self.is_sparse:
            return self.rate / self.units
        return np.maximum(magnitudes(matrix).max(axis=0), self.column_floor())

    def nullity(self, most: int) -> int:
        """A bound on the number of null vectors, if it is below ``most``."""
        return rough_nullity(self.numbers, matrix := self.formed(), self._scales(matrix), most)

    def _from_start(self, modes: int) -> tuple[Array, Map]:
        """The long-time average from the start, which must be the same for all that it allows."""
        numbers, matrix = self.numbers, self.formed() if self.matrix is None else self.matrix
        try:
            kernel = Kernel(numbers, matrix, self._scales(matrix), modes, self.slope_at)
        except ZeroDivisionError:
            raise IllConditioned from None
        self.kernel, self.condition = kernel if modes > 1 else None, kernel.condition
        if not (self.is_sparse or numbers.effort.tied or self.condition < self._worst_condition):
            raise IllConditioned
        starts = self.starts() if modes > 1 else self.left[:, None]
        distinct = kernel.distinct(starts)
        if distinct.shape[1] > 1 and not self.same_state(kernel.long_time(distinct)):
            raise several_steady_states(distinct.shape[1])
        self.memory_is_known = distinct.shape[1] == 1
        fullest = magnitudes(self.left @ starts).argmax()
        return kernel.steady_from(starts[:, fullest]), kernel.correction

    def leak(self) -> float:
        return self.kernel.leak(self.solution) if self.kernel else 0.0

    def _random(self, count: int) -> Array:
        generator = np.random.default_rng(0)
        # With zero mean, so that a small closed class is not drowned by a large one.
        starts = generator.normal(size=(self.size, count, 2)) @ np.array([1, 1j])
        starts[:, 0] = floats(self.left)
        return self.numbers.lifted(starts * self.units[:, None])

    def _unique(self, settle: Map) -> Array:
        """Different starts must settle on one state; if not, their span gives the dimension."""
        found = settle(self._random(2))
        one, other = floats(found).T / self.units
        if np.linalg.norm(one - other) <= 1e-4 * np.linalg.norm(one):
            return found[:, 0]
        if self.numbers.working and not self.numbers.effort.tied:
            raise IllConditioned
        count = dimension = _STARTS // 4
        while dimension == count and count < (MOST_MODES if self.start.is_given else _STARTS):
            span = floats(settle(self._random(count := 4 * count))) / self.units[:, None]
            values = np.linalg.svd(span, compute_uv=False)
            dimension = max(int((values > 1e-5 * values[0]).sum()), 2)
        verdict = several_steady_states(dimension, at_least=dimension == count)
        raise IllConditioned(verdict, self.numbers.effort.tied or self._is_final(one))

    def _is_final(self, x: np.ndarray) -> bool:
        """Whether a degeneracy in floats stands: a precise solve is out of reach, or some level
        has no path to where another leads."""
        if self.matrix is None or banded(floats(self.matrix))[1] > linear.LONGEST_ELIMINATION / 2:
            return True
        levels = np.flatnonzero(magnitudes(self.left))
        closed = self.support(levels[[abs(x[levels]).argmax()]])
        return not np.isin(levels, linear.reached(self.matrix.T, closed)).all()

    def _sparse(self, matrix: Matrix) -> tuple[Array, Map]:
        # Inverse iteration keeps the band, which a row for the trace would fill in.
        numbers = self.numbers
        plain = numbers.working and not numbers.effort.tied
        shift = numbers.scalar(10) ** (6 - (numbers.working or 0)) if plain else numbers.tie
        units, lifts = self.units, numbers.compressed(sparse.diags(1 / self.units).astype(complex))
        order = None if numbers.working else self.order(matrix)
        factors = Factors(matrix - lifts * (shift * self.rate), order=order)
        wanted = 1e8 * numbers.rounding if numbers.working else 1e-13
        settled = []

        def settle(x: Array) -> Array:
            before = math.inf
            for _ in range(14):
                previous, x = x, factors(x / units[:, None])
                x = x / (self.left @ (x / units[:, None]))
                change = linear.largest((x - previous).T / units) / linear.largest(x.T / units)
                # A small change that has stopped shrinking is the rounding of the solve.
                if change < wanted or before / 2 < change < 1e6 * wanted:
                    settled.append(True)
                    break
                before = change
            return x

        x = self._unique(settle)
        if not settled:
            raise IllConditioned
        if order is not None:
            # One more step, taken from the residual, makes up for small pivots.
            x = x - factors(matrix @ x)
            x = x / (self.left @ (x / units))

        def traceless(y: Array) -> Array:
            return y - x / units * (self.left @ y)

        def step(miss: Array) -> Array:
            return traceless(factors(traceless(miss)) / units)

        def correction(target: Array) -> Array:
            return (
                improved(lambda z: target - matrix @ (z * units), step, target * 0, wanted) * units
            )

        if numbers.working or numbers.effort.blur:
            self.condition = (
                linear.largest(correction(self._random(2)[:, 1] / units) / units) * self.rate
            )
        return x, correction

    def _preconditioner(self, shift: Scalar) -> Matrix:
        near = self.approximate()
        lift = 1e-3 * (np.median(abs(near.diagonal()) * self.units) or self.rate)
        return near - sparse.diags((complex(shift) + lift) / self.units)

    def _bordered(self, factors: Map) -> tuple[Map, Callable[..., Array]]:
        """F with a term that fixes the trace, and GMRES on it."""
        trace = self.left / self.units
        anchor = self.left * (self.rate / (self.left @ self.left))

        def solve(target: Array, accuracy: float = 1e-12) -> Array:
            def bordered(x: Array) -> Array:
                return self.apply(x) - anchor * (trace @ x)

            return linear.gmres(bordered, factors, np.ones(self.size), target, accuracy)

        def settle(starts: Array) -> Array:
            starts = starts / (trace @ starts)
            # Only the first start gives the answer; the others need only show a difference.
            accuracies = [1e-12, *[1e-9] * (starts.shape[1] - 1)]
            return np.stack([x - solve(self.apply(x), a) for x, a in zip(starts.T, accuracies)], 1)

        return settle, solve

    @cached_property
    def _near(self) -> Map:
        return Factors(self._preconditioner(0))

    def _iterative(self) -> tuple[Array, Map]:
        if self.numbers.working:
            raise IllConditioned(is_final=True)
        try:
            settle, solve = self._bordered(self._near)
        except ZeroDivisionError:
            raise IllConditioned(is_final=True) from None
        return self._unique(settle), solve

    def _from(self, guide: Balance) -> tuple[Array, Map]:
        """A witness starts from the guide's solution, with noise that the solver must remove."""
        known = guide.solution
        noise = 1e-13 * abs(known / self.units).max() * self._random(2)[:, 1]
        x = known + noise * (known != 0)
        if self.matrix is None:
            solve = self._bordered(guide._near)[1]
            return x - solve(self.apply(x), 1e-3), solve
        matrix, rough = self.matrix, guide.correction

        def correction(target: Array) -> Array:
            y = rough(target)
            return y + rough(target - matrix @ y)

        return x - rough(matrix @ x), correction

    def _from_precise(self, guide: Balance) -> tuple[Array, Map]:
        numbers = self.numbers

        def refined(target: Array, x: Array) -> Array:
            return linear.polished(lambda y: target - self.apply(y), guide.correction, x)

        zero = numbers.zeros(self.size)
        x = refined(zero, numbers.lifted(guide.solution))
        return x, lambda target: refined(target - x * (self.left @ target / (self.left @ x)), zero)

    def _from_graded(self, guide: Balance) -> tuple[Array, Map]:
        rough, x = (guide._guide or guide).correction, guide.solution
        if self.is_sparse and self.matrix is not None:
            x = linear.peeled(self.matrix, rough, x, self.left, self._pin)
        x = self._graded(0, self.numbers.zeros(self.size), x)

        def correction(target: Array) -> Array:
            y = rough(target)
            return self._graded(0, target, y - x * (y[self._pin] / x[self._pin]))

        return x, correction

    def refined(self) -> Array:
        """The solution in floats, with its smallest entries made right."""
        self._guide = self
        return self._graded(0, self.numbers.zeros(self.size), self.solution)

    @cached_property
    def _pin(self) -> int:
        assert self._guide is not None
        return int(abs(self._guide.solution * self.left / self.units).argmax())

    def _graded(self, shift: Scalar, target: Array, x: Array) -> Array:
        """Refine a solution of F x = target entry by entry.

        Unknowns that nothing leads to are exactly zero. Without a shift the equation of the largest
        population is redundant, and that population is held fixed instead.
        """
        kept = self.support(np.append(np.flatnonzero(target), self._pin))
        free = kept if shift else kept[kept != self._pin]
        exact = self.explicit(shift) if shift else self.matrix
        near = self._preconditioner(shift) if exact is None else exact
        terms, block = abs(near), linear.restricted(near, free)
        fixed = self.numbers.zeros(self.size)
        fixed[self._pin] = 0 if shift else x[self._pin]

        def whole(y: Array) -> Array:
            full = self.numbers.zeros(self.size)
            full[free] = y
            return full

        def solver(rows: np.ndarray, excess: float) -> Map:
            rough = linear.scaled_solver(block, rows)
            if exact is not None:
                return rough
            return lambda miss: linear.gmres(
                lambda y: self.apply(whole(y), shift)[free],
                rough,
                rows,
                miss,
                min(max(1e-14 / excess, 1e-11), 1e-2),
            )

        if not len(free):
            return fixed
        return fixed + whole(
            linear.graded(
                lambda y: (target - self.apply(fixed + whole(y), shift))[free],
                lambda y: (terms @ self.padded(abs(fixed + whole(y))) + abs(target))[free],
                solver,
                x[free],
            )
        )

    def _rough_response(self, shift: complex) -> Map:
        matrix = self.explicit(shift)
        if matrix is not None:
            return linear.solver(matrix, entrywise=False)
        factors, rows = Factors(self._preconditioner(shift)), np.ones(self.size)
        return lambda b: linear.gmres(lambda x: self.apply(x, shift), factors, rows, b, 1e-12)

    def response(self, shift: Scalar, target: Array) -> Array:
        """The x with F(shift, 0) x = target."""
        numbers = self.numbers
        if numbers.working and self.matrix is None and self._guide is not None:
            rough = self._guide._rough_response(complex(shift))
            return linear.polished(lambda x: target - self.apply(x, shift), rough, target * 0)
        x = self._rough_response(shift)(target)
        if numbers.effort.graded and self._guide and not self.kernel:
            return self._graded(shift, target, x)
        return numbers.roughened(x, self.units * (magnitudes(x) > 0))

    def response_within(self, free: np.ndarray, shift: Scalar, target: Array) -> Array:
        """The same for only the equations and unknowns ``free``, all others being zero."""
        x, starts = target * 0, free[magnitudes(target[free]) > 0]
        if not len(starts):
            return x
        matrix = self.explicit(shift) if complex(shift) else self.matrix
        if matrix is not None:
            kept = np.intersect1d(free, linear.reached(matrix, starts))
            x[kept] = self.numbers.solver(linear.restricted(matrix, kept))(target[kept])
            return x
        if self.numbers.working:
            raise IllConditioned
        kept = np.intersect1d(free, self.support(starts))

        def apply(y: Array) -> Array:
            x[kept] = y
            return self.apply(x, shift)[kept]

        factors = Factors(linear.restricted(self._preconditioner(shift), kept))
        x[kept] = linear.gmres(apply, factors, np.ones(len(kept)), target[kept], 1e-12)
        return self.numbers.roughened(x, self.units * (x != 0))

    def steady_part(self, source: Array) -> Array:
        """The null vector on which a source settles in the long-time average."""
        if self.kernel:
            return self.kernel.long_time(source[:, None])[:, 0]
        return self.solution * -(self.left @ source / (self.left @ self.slope))


def state_sizes(sizes: np.ndarray) -> np.ndarray:
    """For stacked states along the last axis: entry (i, j) counts as at least √(ρ_ii ρ_jj)."""
    roots = np.sqrt(sizes[..., :: math.isqrt(sizes.shape[-1]) + 1])
    return np.maximum(sizes, (roots[..., :, None] * roots[..., None, :]).reshape(sizes.shape))
