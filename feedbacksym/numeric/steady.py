"""Numeric steady states."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import TypedDict, Unpack, overload

from ..boundary import public
from ..errors import drains, never_settles
from ..models import (
    ChargeFeedback,
    DiscreteFeedback,
    FilteredFeedback,
    HomodyneFeedback,
    JumpFeedback,
    Model,
    StagedFeedback,
)
from ..models.checks import Given, StateLike
from ..models.model import as_start, closed, lower
from ..problems import Diffusion, Graph, Problem, Start, Steps
from ..results import (
    ChargeSteadyState,
    FilteredSteadyState,
    MemorySteadyState,
    StagedSteadyState,
    State,
    SteadyState,
    kinds,
)
from .accuracy import Ladder
from .arithmetic import Arithmetic, Value, Values
from .chains import StepBalance
from .confirm import confirm
from .degenerate import with_modes
from .linear import largest
from .point import Point, as_digits, checked_point
from .renewals import Renewals
from .signal import filtered_steady_state
from .solutions import StateSolution
from .stages import StagedSolution
from .stationary import SteadySolution
from .survival import check_separate, weakened_graph, weakened_steps


def _graph_attempt(
    graph: Graph, start: Start, modes: int, numbers: Arithmetic, guide: Renewals | None
) -> Renewals:
    balance = Renewals(graph, numbers, start)
    if any(largest(balance.exits[side]) for side in graph.sides("absorbing")):
        raise drains()
    for node in (graph.nodes[k] for k in balance.layout.reached if graph.is_timed):
        if node.is_timed and not node.then and not node.on:
            raise never_settles(node.name)
    return balance.solved(guide, modes)


def _graph(
    graph: Graph, point: Point, digits: int | None, start: Start, modes: int
) -> StateSolution:
    ladder = Ladder(partial(_graph_attempt, graph, start, modes), point, graph.dimension, digits)
    confirm(ladder, lambda balance: balance, partial(Renewals, graph, start=start))
    check_separate(ladder.first, graph, weakened_graph, partial(Renewals, start=start))
    return (StagedSolution if graph.has_clock else SteadySolution)(graph, ladder)


def _steps_attempt(
    steps: Steps, start: Start, modes: int, numbers: Arithmetic, guide: StepBalance | None
) -> StepBalance:
    return StepBalance(steps, numbers, start).solved(guide, modes)


def _steps(
    steps: Steps, point: Point, digits: int | None, start: Start, modes: int
) -> StateSolution:
    steps.require_stationary()
    ladder = Ladder(partial(_steps_attempt, steps, start, modes), point, steps.dimension, digits)
    confirm(ladder, lambda balance: balance, partial(StepBalance, steps, start=start))
    check_separate(ladder.first, steps, weakened_steps, partial(StepBalance, start=start))
    return SteadySolution(steps, ladder)


def _may_miss_some(problem: Problem) -> bool:
    """Whether there can be steady states that no default start leads to."""
    if not isinstance(problem, Graph) or not problem.has_clock:
        return False
    endless = (k for k, node in enumerate(problem.nodes) if not (node.then or node.is_instant))
    return list(endless) != list(problem.origins)


_SOLVERS: dict[type[Problem], Callable[..., StateSolution]] = {
    Graph: _graph,
    Steps: _steps,
    Diffusion: filtered_steady_state,
}


def steady_solution(
    model: Model, values: Given, digits: int | None, rho0: StateLike | None, memory: Hashable
) -> StateSolution:
    problem = lower(model := closed(model))
    start = as_start(model, rho0, memory)
    point = checked_point(problem, values, start)
    solve = partial(_SOLVERS[type(problem)], problem, point, as_digits(digits), start)
    return with_modes(solve, start.is_given, _may_miss_some(problem))


class _Options(TypedDict, total=False):
    digits: int | None
    rho0: StateLike | None
    memory: Hashable


@overload
def steady_state(
    model: JumpFeedback | StagedFeedback, values: Given = None, **options: Unpack[_Options]
) -> StagedSteadyState[Value, Values]: ...
@overload
def steady_state(
    model: ChargeFeedback, values: Given = None, **options: Unpack[_Options]
) -> ChargeSteadyState[Value, Values]: ...
@overload
def steady_state(
    model: DiscreteFeedback, values: Given = None, **options: Unpack[_Options]
) -> MemorySteadyState[Value, Values]: ...
@overload
def steady_state(
    model: HomodyneFeedback, values: Given = None, **options: Unpack[_Options]
) -> SteadyState[Value, Values]: ...
@overload
def steady_state(
    model: FilteredFeedback, values: Given = None, **options: Unpack[_Options]
) -> FilteredSteadyState[Value, Values]: ...
@overload
def steady_state(
    model: Model, values: Given = None, **options: Unpack[_Options]
) -> State[Value, Values]: ...
@public
def steady_state(
    model: Model,
    values: Given = None,
    *,
    digits: int | None = None,
    rho0: StateLike | None = None,
    memory: Hashable = None,
) -> State[Value, Values]:
    """The steady state in numbers, from a direct solve of the eigenvector problem Λ∞ ϱ = ϱ.

    model: any feedback model.
    values: a number for each of its symbols.
    digits: answer in mpmath numbers of this precision, instead of floats.
    rho0, memory: the start, which decides among several steady states, as in ``fs.steady_state``.

    The result is of the same class as the symbolic one. Each answer is right relative to its own
    size: where floats cannot give that, the problem is redone in higher precision.

    >>> example = fs.gallery.inversion()
    >>> state = fs.numeric.steady_state(example.model, example.values)
    >>> round(state.expect(example.levels.projector("e")), 10)
    0.5174466661
    """
    return kinds.steady(steady_solution(model, values, digits, rho0, memory))
