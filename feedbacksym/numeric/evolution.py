"""Numeric evolution in time."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from operator import methodcaller
from typing import TypeAlias, TypedDict, Unpack, overload

import numpy as np
import sympy as sp

from ..boundary import public
from ..errors import EvaluationError, InputError
from ..models import (
    ChargeFeedback,
    DiscreteFeedback,
    FilteredFeedback,
    JumpFeedback,
    Model,
    StagedFeedback,
    checks,
)
from ..models.checks import Given, StateLike
from ..models.model import as_model, lower
from ..operators import as_count
from ..problems import Diffusion, Graph, Problem, Start, Steps
from ..results import ChargeState, Evolution, FilteredState, MemoryState, StagedState, State
from ..results.solutions import memories_from
from .accuracy import Ladder
from .arithmetic import Arithmetic, Value, Values
from .chains import StepBalance
from .courses import Branching, Repetition
from .filtered import filtered_evolution
from .history import History
from .linear import Array
from .point import Point, as_times, checked_point
from .solutions import Part, StateSolution, ValuedSolution
from .timeline import Curves, Timeline

MOST_STEPS = 10_000_000
_Times: TypeAlias = Sequence[float] | np.ndarray


class _Clocked(StateSolution[History]):
    def __init__(
        self, graph: Graph, ladder: Ladder[History], time: float, tolerance: float
    ) -> None:
        super().__init__(graph, ladder, methodcaller("at", time))
        self._time = time

        def stacked(history: History) -> Array:
            return history.at(time).stacked

        state, error = ladder.measure(stacked, np.ones_like, 0, tolerance)
        # Probability that a grid overlooks is missing from the trace.
        self.error = float(max(error, abs(self.numbers.trace(state) - 1), 1e-14))
        if not self.error <= tolerance:
            raise EvaluationError(
                f"the evolution did not reach tolerance={tolerance:g}; loosen it, or shorten the "
                "time."
            )

    def rate(self, label: Hashable) -> Value:
        return self.real(lambda history: history.rate(self._time, [label]))

    def resolved(self, memory: Hashable, tau: sp.Expr | None) -> Part[History]:
        elapsed = None if tau is None else self.numbers.real(tau)
        return Part(self, lambda history: history.resolved(self._time, memory, elapsed), scale=0)

    def mutual_information(self) -> Value:
        memories = memories_from(self.graph, self.ladder.first._start)
        return self.shared_with([self.resolved(memory, None).ask for memory in memories])


def _valued(problem: Problem, ladder: Ladder, time: float) -> ValuedSolution:
    return ValuedSolution(problem, ladder, methodcaller("at", time))


def _in_order(
    build: Callable[[Arithmetic], History | Repetition | Branching],
    times: list[float],
    numbers: Arithmetic,
    _: object,
) -> History | Repetition | Branching:
    """Each time continues from the last. Greater efforts go only where they are asked."""
    course = build(numbers)
    if numbers.working or numbers.effort.graded:
        return course
    if isinstance(course, History):
        course.tabulate(np.unique(times))
        if course.table:
            return course
    for time in sorted(set(times)):
        course.at(time)
    return course


def _graph(
    graph: Graph, point: Point, start: Start, times: list[float], tolerance: float
) -> Timeline:
    build = partial(History, graph, start=start, horizon=max(times), tolerance=tolerance)
    aim = max(tolerance, 1e-9) * (10 if graph.is_timed else 1)
    ladder: Ladder = Ladder(partial(_in_order, build, times), point, graph.dimension, tolerance=aim)
    curves = (table := ladder.first.table) and Curves(graph, ladder, table, times)
    if not graph.has_clock:
        return Timeline(times, partial(_valued, graph, ladder), curves)
    timeline = Timeline(times, partial(_Clocked, graph, ladder, tolerance=tolerance), curves)
    # A state that misses the tolerance must raise now, and not when it is first looked at.
    errors = curves.errors() if curves else np.full(len(times), np.inf)
    for index in np.flatnonzero(~(errors <= tolerance)).tolist():
        timeline(index, 0)
    return timeline


def _steps(
    steps: Steps, point: Point, start: Start, times: list[float], tolerance: float
) -> Timeline:
    for n in times:
        as_count(int(n) if n == int(n) else n, "time (the number of steps)", 0, MOST_STEPS)

    def build(numbers: Arithmetic) -> Repetition | Branching:
        if steps.memory is None or steps.counts_steps:
            return Branching(steps, numbers, start)
        return Repetition(StepBalance(steps, numbers, start), max(times))

    solve = partial(_in_order, build, times)
    ladder = Ladder(solve, point, steps.dimension, tolerance=max(tolerance, 1e-9))
    return Timeline(times, partial(_valued, steps, ladder))


def _diffusion(
    diffusion: Diffusion, point: Point, start: Start, times: list[float], tolerance: float
) -> Timeline:
    solutions = filtered_evolution(diffusion, point, start, times, tolerance)
    return Timeline(times, dict(zip(times, solutions)).__getitem__)


_SOLVERS: dict[type[Problem], Callable[..., Timeline]] = {
    Graph: _graph,
    Steps: _steps,
    Diffusion: _diffusion,
}


def _refuse_frozen_time(model: Model, time: object) -> None:
    for symbol in getattr(time, "free_symbols", set()) & set(model.symbols):
        raise InputError(
            f"time is {time}, but {symbol} is a parameter of the model and would be held fixed. "
            f"Pass a number; operators that change in time go in a Stage with clock={symbol}."
        )


class _Options(TypedDict, total=False):
    memory: Hashable
    tolerance: float


@overload
def evolve(
    model: JumpFeedback | StagedFeedback,
    values: Given,
    rho0: StateLike,
    time: _Times,
    **options: Unpack[_Options],
) -> Evolution[StagedState[Value, Values]]: ...
@overload
def evolve(
    model: JumpFeedback | StagedFeedback,
    values: Given,
    rho0: StateLike,
    time: float,
    **options: Unpack[_Options],
) -> StagedState[Value, Values]: ...
@overload
def evolve(
    model: ChargeFeedback, values: Given, rho0: StateLike, time: _Times, **options: Unpack[_Options]
) -> Evolution[ChargeState[Value, Values]]: ...
@overload
def evolve(
    model: ChargeFeedback, values: Given, rho0: StateLike, time: float, **options: Unpack[_Options]
) -> ChargeState[Value, Values]: ...
@overload
def evolve(
    model: DiscreteFeedback,
    values: Given,
    rho0: StateLike,
    time: _Times,
    **options: Unpack[_Options],
) -> Evolution[MemoryState[Value, Values]]: ...
@overload
def evolve(
    model: DiscreteFeedback,
    values: Given,
    rho0: StateLike,
    time: float,
    **options: Unpack[_Options],
) -> MemoryState[Value, Values]: ...
@overload
def evolve(
    model: FilteredFeedback,
    values: Given,
    rho0: StateLike,
    time: _Times,
    **options: Unpack[_Options],
) -> Evolution[FilteredState[Value, Values]]: ...
@overload
def evolve(
    model: FilteredFeedback,
    values: Given,
    rho0: StateLike,
    time: float,
    **options: Unpack[_Options],
) -> FilteredState[Value, Values]: ...
@overload
def evolve(
    model: Model, values: Given, rho0: StateLike, time: _Times, **options: Unpack[_Options]
) -> Evolution[State[Value, Values]]: ...
@overload
def evolve(
    model: Model, values: Given, rho0: StateLike, time: float, **options: Unpack[_Options]
) -> State[Value, Values]: ...
@public
def evolve(
    model: Model,
    values: Given,
    rho0: StateLike,
    time: checks.Samples,
    *,
    memory: Hashable = None,
    tolerance: float = 1e-8,
) -> State[Value, Values] | Evolution[State[Value, Values]]:
    """The state at ``time``, or an Evolution for a list of times; steps, for a DiscreteFeedback.

    With stages this solves ϱ_t(k, 0) = Σ_q ∫dτ J_k(q, τ) G(q, τ) ϱ_{t-τ}(q, 0).

    values: a number for each of the model's symbols.
    rho0: a density matrix or a ket.
    memory: the memory's first value. That is a stage (by default the first), a charge or a signal
        (0), or for a JumpFeedback the channel of a detection at time 0 (by default none yet).
    tolerance: where a grid is used, it is refined until the state's ``.error`` is below this.

    >>> example = fs.gallery.inversion()
    >>> atom = example.levels
    >>> run = fs.numeric.evolve(example.model, example.values, atom.ket("g"), [1, 80])
    >>> run.expect(atom.projector("e")).round(6).tolist()
    [0.168079, 0.517447]
    """
    _refuse_frozen_time(as_model(model), time)
    start, times = Start(checks.as_state(rho0, model.dimension), memory), as_times(time, "time")
    point = checked_point(problem := lower(model), values, start)
    if times.ndim > 1 or not times.size:
        raise InputError("time must be one number, or a flat list of at least one.")
    if not isinstance(tolerance, float) or not 1e-11 <= tolerance < 1:
        raise InputError(f"tolerance is {tolerance!r}; pass a float from 1e-11 up to 1.")
    solve = _SOLVERS[type(problem)]
    timeline = solve(problem, point, start, times.ravel().tolist(), tolerance)
    return Evolution(times, timeline) if times.ndim else timeline(0, 0)
