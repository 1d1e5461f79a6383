"""What the solvers return. Each class is generic in its scalars and its matrices: ClosedForms from
the symbolic solvers, and floats and arrays (or mpmath's, with ``digits``) from the numeric ones."""

from .counting import ChargeSteadyState, MemorySteadyState, SeriesState, SteadyState
from .filtered import FastFilterState, FilteredState, FilteredSteadyState, FokkerPlanck
from .runs import Estimate, Evolution, FirstPassage, Optimum, Trajectories
from .staged import StagedState, StagedSteadyState, Transform
from .states import ChargeState, MemoryState, State

__all__ = [
    "ChargeState",
    "ChargeSteadyState",
    "Estimate",
    "Evolution",
    "FastFilterState",
    "FilteredState",
    "FilteredSteadyState",
    "FirstPassage",
    "FokkerPlanck",
    "MemoryState",
    "MemorySteadyState",
    "Optimum",
    "SeriesState",
    "StagedState",
    "StagedSteadyState",
    "State",
    "SteadyState",
    "Trajectories",
    "Transform",
]
