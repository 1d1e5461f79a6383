"""Steady states in closed form."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TypeAlias, overload

import sympy as sp

from ..algebra.signs import always_holds
from ..boundary import public_symbolic
from ..budget import step
from ..errors import (
    InputError,
    NoClosedFormError,
    drains,
    never_settles,
    several_steady_states,
)
from ..forms.closed_form import ClosedForm
from ..models import (
    ChargeFeedback,
    DiscreteFeedback,
    FilteredFeedback,
    HomodyneFeedback,
    JumpFeedback,
    Model,
    StagedFeedback,
)
from ..models.checks import StateLike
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
from .balance import Balance
from .filtered import Moments
from .graph import GraphBalance
from .legs import Expansion
from .levels import everywhere
from .regimes import where_solvable
from .stages import StagedSolution
from .stationary import SteadySolution
from .steps import StepBalance
from .stepwise import Stepwise

Form: TypeAlias = ClosedForm


def _graph_balance(graph: Graph, start: Start, expansion: Expansion) -> Balance:
    balance = GraphBalance(graph, start, expansion=expansion)
    if any(balance.exits[side] for side in graph.sides("absorbing")):
        raise drains()
    for node in (graph.nodes[position] for position in balance.levels):
        if node.is_timed and not node.then and not node.on:
            raise never_settles(node.name)
    return balance


def _step_balance(steps: Steps, start: Start, expansion: Expansion) -> Balance:
    steps.require_stationary()
    return StepBalance(steps, start)


_BALANCES: dict[type[Problem], Callable[..., Balance]] = {
    Graph: _graph_balance,
    Steps: _step_balance,
}


def balance_of(problem: Problem, start: Start, expansion: Expansion = None) -> Balance:
    if type(problem) not in _BALANCES:
        raise InputError(
            "model: filtered feedback has no finite system to expand; use .fast_filter()."
        )
    return _BALANCES[type(problem)](problem, start, expansion)


def restrict_to_regimes(balance: Balance, model: Model, start: Start) -> None:
    """Rule out each regime of the model's steps that has more steady states than the generic one,
    among all states. The formula need not pick the right one there."""

    def count(problem: Problem) -> int:
        if isinstance(problem, Graph):
            return GraphBalance(problem, start, levels=everywhere(problem)).nullity
        return balance_of(problem, start).nullity

    def check(problem: Problem) -> None:
        balance_of(problem, start)
        if (found := count(problem)) > count(lower(model)):
            raise several_steady_states(found)

    balance.space.regimes = where_solvable(model, check)


def _solved(model: Model, start: Start) -> SteadySolution | Moments:
    problem = lower(model)
    if isinstance(problem, Diffusion):
        return Moments(problem, start).made_by(_solved, model, start)
    balance = balance_of(problem, start)
    restrict_to_regimes(balance, model, start)
    if start.rho is not None:
        populations = (x >= 0 for x in start.rho.diagonal() if x.free_symbols and not x.has(sp.I))
        balance.space.conditions += [c for c in populations if not always_holds(c)]
    x = balance.solution if balance.nullity > 1 else None
    if balance.is_tied(lambda: balance_of(problem, start)):
        if start.rho is None:
            raise several_steady_states(2, at_least=True)
        raise NoClosedFormError(
            "model: only the rounding of its floats tells its steady states apart, which exact "
            "algebra cannot follow. Write the numbers exactly, or use fs.numeric.steady_state."
        )
    kind = StagedSolution if isinstance(problem, Graph) and problem.has_clock else SteadySolution
    solution = kind(problem, balance, x or balance.solution)
    if isinstance(balance, GraphBalance) and not balance.entries and balance.nullity == 1:
        solution.stepwise = Stepwise(balance, solution.x)
    return solution.made_by(_solved, model, start)


@overload
def steady_state(
    model: JumpFeedback | StagedFeedback, *, rho0: StateLike | None = None, memory: Hashable = None
) -> StagedSteadyState[Form, Form]: ...
@overload
def steady_state(
    model: ChargeFeedback, *, rho0: StateLike | None = None, memory: Hashable = None
) -> ChargeSteadyState[Form, Form]: ...
@overload
def steady_state(
    model: DiscreteFeedback, *, rho0: StateLike | None = None, memory: Hashable = None
) -> MemorySteadyState[Form, Form]: ...
@overload
def steady_state(
    model: HomodyneFeedback, *, rho0: StateLike | None = None, memory: Hashable = None
) -> SteadyState[Form, Form]: ...
@overload
def steady_state(
    model: FilteredFeedback, *, rho0: StateLike | None = None, memory: Hashable = None
) -> FilteredSteadyState[Form, Form]: ...
@overload
def steady_state(
    model: Model, *, rho0: StateLike | None = None, memory: Hashable = None
) -> State[Form, Form]: ...
@public_symbolic
def steady_state(
    model: Model, *, rho0: StateLike | None = None, memory: Hashable = None
) -> State[Form, Form]:
    """The steady state in closed form: the long-time average of ϱ, with Λ∞ ϱ = ϱ and trace one.

    model: any feedback model.
    rho0, memory: the start, as in ``evolve``. It decides among several steady states; without it,
        such a model raises SteadyStateError. ``memory`` alone stands for any state with it.

    The result has ``.rho`` and ``.expect(operator)``, the statistics of the detections, and the
    memory-resolved states. Each answer is a ClosedForm.

    >>> atom, gamma, Omega = fs.Levels("g", "e"), *sp.symbols("gamma Omega", positive=True)
    >>> model = fs.JumpFeedback(
    ...     Omega * atom.pauli("x") / 2, {"emit": sp.sqrt(gamma) * atom.transition("e", "g")}
    ... )
    >>> fs.steady_state(model).expect(atom.projector("e"))
    Omega**2/(2*Omega**2 + gamma**2)
    """
    with step("building the equations"):
        model = closed(model)
        return kinds.steady(_solved(model, as_start(model, rho0, memory)))
