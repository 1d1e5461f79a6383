"""Which result class a problem gets, by what it remembers."""

from __future__ import annotations

from ..problems import Diffusion, Graph, Problem
from .counting import ChargeSteadyState, MemorySteadyState, SteadyState
from .filtered import FilteredState, FilteredSteadyState
from .solutions import M, S, Solution
from .staged import StagedState, StagedSteadyState, Transform
from .states import ChargeState, MemoryState, State

# In the steady state, at one time, and Laplace-transformed.
_CLASSES: dict[str, tuple[type[State], type[State], type[State]]] = {
    "nothing": (SteadyState, State, State),
    "value": (MemorySteadyState, MemoryState, MemoryState),
    "window": (ChargeSteadyState, ChargeState, ChargeState),
    "stage": (StagedSteadyState, StagedState, Transform),
    "detection": (StagedSteadyState, StagedState, Transform),
    "signal": (FilteredSteadyState, FilteredState, FilteredState),
}


def _kind(problem: Problem) -> str:
    if isinstance(problem, Graph):
        return "window" if problem.boundaries else problem.remembers
    return "signal" if isinstance(problem, Diffusion) else "value"


def steady(solution: Solution[S, M]) -> State[S, M]:
    return _CLASSES[_kind(solution.problem)][0](solution)


def in_time(solution: Solution[S, M]) -> State[S, M]:
    return _CLASSES[_kind(solution.problem)][1](solution)


def transformed(solution: Solution[S, M]) -> State[S, M]:
    return _CLASSES[_kind(solution.problem)][2](solution)
