"""Steady states over a grid of points: in batches where floats are sure, and else one by one."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property, partial
from operator import methodcaller
from typing import TypeVar, cast

import numpy as np
import sympy as sp

from ..budget import checkpoint
from ..models import Model, checks
from ..models.checks import StateLike
from ..models.model import as_start, lower
from ..operators import DOUBLE, adjoint, as_scalar, is_qobj, roundoff
from ..problems import Graph, Start
from ..results import State, kinds
from ..results.solutions import Labels, Solution, Weights
from .accuracy import TOLERANCE
from .arithmetic import Arithmetic
from .batch import Batch
from .batch_arithmetic import BatchArithmetic
from .graph import LARGEST_DENSE
from .layout import layout_of
from .point import Point, checked_point, roundoff_of_value
from .solutions import StateSolution
from .steady import steady_solution

_Answer = TypeVar("_Answer")
_FEWEST_POINTS = 4
_MOST_UNKNOWNS = 150
_MOST_POINTS, _MOST_NUMBERS = 2048, 1_000_000  # in one batch
_MOST_KEPT = 64  # answers
# A model that is degenerate but for rounding has a far larger condition number than these.
_WORST_CONDITION, _WORST_IN_SINGLE = 1e11, 1e6


def _is_single(values: np.ndarray) -> np.ndarray:
    """Whether they look as if they had been computed in single precision."""
    mantissas = np.frexp(values)[0]
    return (mantissas * 2**28 % 1 == 0) & (mantissas * 2**16 % 1 != 0)


class _Chunk:
    """Some points, solved in floats and by witnesses. An answer is nan where they differ."""

    def __init__(
        self, graph: Graph, start: Start, point: Point, columns: dict[sp.Symbol, np.ndarray]
    ) -> None:
        self._graph, self._start, self._batches = graph, start, dict[int, Batch]()
        self._numbers = partial(BatchArithmetic, point, columns, graph.dimension)
        first, witness = self._batch(0), self._batch(1)
        numbers = first.numbers
        with np.errstate(all="ignore"):
            for symbol, values in columns.items():
                numbers.doubtful |= ~np.isfinite(values)
                numbers.doubtful |= (values < 0) & bool(symbol.is_nonnegative)
                numbers.doubtful |= (values > 0) & bool(symbol.is_nonpositive)
            for condition in filter(numbers.varies, graph.conditions):
                numbers.require(condition)
            is_single = np.any(list(map(_is_single, columns.values())), axis=0)
            worst = np.minimum(
                _WORST_CONDITION / numbers.phases, np.where(is_single, _WORST_IN_SINGLE, np.inf)
            )
            gap = abs(first.solution - witness.solution).max(axis=(1, 2))
        self.is_sound = (first.condition < worst) & (gap < 1e-7) & ~numbers.doubtful
        self._answers: dict[tuple[str, Hashable], np.ndarray] = {}

    def _batch(self, witness: int) -> Batch:
        if witness not in self._batches:
            checkpoint()
            with np.errstate(all="ignore"):
                self._batches[witness] = Batch(self._graph, self._start, self._numbers(witness))
        return self._batches[witness]

    def answer(self, name: str, argument: Hashable) -> np.ndarray:
        if (found := self._answers.get(key := (name, argument))) is None:
            with np.errstate(all="ignore"):
                found = self._checked(
                    methodcaller(name, argument), name != "expect" or self._is_hermitian(argument)
                )
            kept = self._answers if len(self._answers) < _MOST_KEPT else {}
            self._answers = {**kept, key: found}
        return found

    def _checked(self, ask: Callable[[Batch], np.ndarray], is_real: bool | None) -> np.ndarray:
        def terms(witness: int) -> np.ndarray:
            found = ask(batch := self._batch(witness))
            return np.where(
                batch.numbers.doubtful[:, None], np.nan, found.real if is_real else found
            )

        if is_real is None:
            return np.full(len(self.is_sound), np.nan)
        values = (parts := terms(0)).sum(axis=1)
        # Among many points a witness will agree by luck at some. So the rounding of the sum counts
        # in any case, and where the difference is more than slight a second witness is heard.
        size, floor = abs(values), 1e-15 * abs(parts).sum(axis=1)
        gap = abs(values - terms(1).sum(axis=1)) + floor
        good = self.is_sound & (gap <= TOLERANCE * size) & (size < np.inf)
        if (close := good & (gap > TOLERANCE * size / 100)).any():
            good &= ~close | (abs(values - terms(2).sum(axis=1)) <= TOLERANCE * size)
        return np.where(good, values, np.nan)

    def _is_hermitian(self, operator: sp.ImmutableMatrix) -> bool | None:
        """None if that may depend on the point."""
        numbers = self._batch(0).numbers
        if numbers.varies(operator):
            return adjoint(operator) == operator or None
        return numbers.observed(operator)[1]


class Grid:
    """The points of a sweep, numbered in the order of its flattened arrays."""

    def __init__(
        self,
        model: Model,
        values: Mapping[Hashable, np.ndarray],
        shape: tuple[int, ...],
        rho0: StateLike | None,
        memory: Hashable,
    ) -> None:
        self._solve = partial(steady_solution, model, digits=None, rho0=rho0, memory=memory)
        self._values = {key: np.broadcast_to(x, shape).ravel() for key, x in values.items()}
        self._chunks: dict[int, _Chunk] = {}
        self._operators: dict[Hashable, sp.ImmutableMatrix] = {}
        self.count, self._length = int(np.prod(shape)), 0
        graph = lower(model)
        if self.count >= _FEWEST_POINTS and isinstance(graph, Graph):
            self.graph, self._start = graph, as_start(model, rho0, memory)
            self._point = checked_point(graph, self.point(0), self._start)
            self._columns = self._varying(values, shape)
            self._length = self._batch_length() if self._columns else 0

    def _varying(
        self, values: Mapping[Hashable, np.ndarray], shape: tuple[int, ...]
    ) -> dict[sp.Symbol, np.ndarray]:
        """Nothing unless all the values are plain numbers, within the range of floats."""
        columns, seen = {}, set()
        for key, given in values.items():
            symbol = checks.as_symbol(key, "a key of values", self.graph.symbols)
            if symbol in seen:
                return {}
            seen.add(symbol)
            if given.size > 1:
                if not set(map(type, given.flat)) <= {float, int, np.float64, np.int64}:
                    return {}
                if (numbers := np.array(given.tolist())).dtype.kind not in "fi":
                    return {}
                columns[symbol] = np.broadcast_to(numbers.astype(float), shape).ravel()
                continue
            value = as_scalar(given.item(), "values")
            if value.free_symbols or not value.is_real or roundoff_of_value(value) > DOUBLE:
                return {}
            if value != 0 and not 1e-300 < abs(float(value)) < 1e300:
                return {}
        return columns

    def _batch_length(self) -> int:
        """0 for a problem that is not solved in batches."""
        graph, start = self.graph, self._start
        if graph.is_shaped or graph.sides("absorbing") or graph.dimension > LARGEST_DENSE:
            return 0
        if start.rho is not None and start.rho.free_symbols:
            return 0
        if max(map(roundoff, graph.entries), default=0) > DOUBLE:
            return 0
        if start.is_given:
            graph.node_of(start.memory)
        layout = layout_of(graph, start)
        if (unknowns := len(layout.places)) > _MOST_UNKNOWNS:
            return 0
        each = unknowns**2 + 4 * len(layout.reached) * graph.dimension**4
        return min(_MOST_NUMBERS // each, _MOST_POINTS)

    def point(self, index: int) -> dict[Hashable, object]:
        return {key: values[index] for key, values in self._values.items()}

    def careful(self, index: int) -> StateSolution:
        return self._solve(self.point(index))

    def _chunk(self, number: int) -> _Chunk:
        if (chunk := self._chunks.get(number)) is None:
            part = slice(number * self._length, (number + 1) * self._length)
            columns = {symbol: values[part] for symbol, values in self._columns.items()}
            chunk = _Chunk(self.graph, self._start, self._point, columns)
            self._chunks = {number: chunk}
        return chunk

    def observable(self, operator: object) -> sp.ImmutableMatrix:
        """A function asks for the same operator at every point, so its conversion is kept."""
        array = operator.full() if is_qobj(operator) and not operator.issuper else operator
        key: Hashable = operator if isinstance(operator, sp.ImmutableMatrix) else None
        if isinstance(array, np.ndarray) and array.dtype != object:
            key = array.shape, array.dtype, array.tobytes()
        if key is None or (exact := self._operators.get(key)) is None:
            exact = Arithmetic({}, self.graph.dimension).observable(operator)
            self._operators = {
                **(self._operators if len(self._operators) < _MOST_KEPT else {}),
                key: exact,
            }
        return exact

    def averages(self, operator: object) -> np.ndarray | None:
        """At all points, with nan where floats are in doubt."""
        if not self._length:
            return None
        exact, numbers = self.observable(operator), range(-(-self.count // self._length))
        return np.concatenate([self._chunk(k).answer("expect", exact) for k in numbers])

    def state(self, index: int) -> State:
        if (
            self._length
            and (chunk := self._chunk(index // self._length)).is_sound[index % self._length]
        ):
            return kinds.steady(cast(Solution, _Quick(self, index, chunk, index % self._length)))
        return kinds.steady(self.careful(index))


class _Deferred:
    """Has the members of what ``solve`` gives, which is called only if one of them is needed."""

    def __init__(self, solve: Callable[[], object], **known: object) -> None:
        vars(self).update(known, _solve=solve)

    @cached_property
    def _careful(self) -> object:
        return self._solve()

    def __getattr__(self, name: str) -> Callable[..., object]:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._careful, name)


class _Quick(_Deferred):
    """The solution at one point, which answers from its batch what it can."""

    def __init__(self, grid: Grid, index: int, chunk: _Chunk, row: int) -> None:
        graph = grid.graph
        super().__init__(
            partial(grid.careful, index), problem=graph, graph=graph, labels=graph.labels
        )
        self._grid, self._chunk, self._row = grid, chunk, row

    def _known(self, name: str, argument: Hashable) -> complex | None:
        value = self._chunk.answer(name, argument).item(self._row)
        return value if value == value else None

    def _slowly(self, name: str, *arguments: object) -> object:
        return getattr(self._careful, name)(*arguments)

    def _lazy(self, member: str, value: complex | None, name: str, *arguments: object) -> object:
        solve = partial(self._slowly, name, *arguments)
        return solve() if value is None else _Deferred(solve, **{member: lambda: value})

    @property
    def values(self) -> Mapping[Hashable, object]:
        return self._grid.graph.memories

    possible = values

    def each(self, given: object, answer: Callable[[object], _Answer]) -> object:
        return answer(None) if given is None else self._slowly("each", given, answer)

    def expect(self, operator: object) -> object:
        value = self._known("expect", exact := self._grid.observable(operator))
        return self._slowly("expect", exact) if value is None else value

    def probability(self, memories: Labels, tau: sp.Expr | None) -> object:
        value = self._known("probability", tuple(memories)) if tau is None and memories else None
        return self._slowly("probability", memories, tau) if value is None else value

    def block(self, value: Hashable) -> object:
        return self._lazy("trace", self._known("probability", (value,)), "block", value)

    def cumulant(self, weights: Weights, order: int) -> object:
        is_counted = order == 1 and self._grid.graph.remembers != "nothing"
        value = self._known("current", tuple(weights.items())) if is_counted else None
        return self._lazy("value", value, "cumulant", weights, order)
