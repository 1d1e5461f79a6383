"""Direct solves. They share no superoperator code with the symbolic solver, which they check."""

from .evolution import evolve
from .first_passage import first_passage
from .search import maximize, minimize, sweep
from .steady import steady_state
from .trajectories import simulate

__all__ = ["evolve", "first_passage", "maximize", "minimize", "simulate", "steady_state", "sweep"]
