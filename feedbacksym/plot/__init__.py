"""Plot helpers. Each takes matplotlib axes, or makes them, and returns them."""

from .curves import contour_map, curve, waiting_times
from .fluctuations import correlation, spectrum
from .protocols import graph, timeline

__all__ = ["contour_map", "correlation", "curve", "graph", "spectrum", "timeline", "waiting_times"]
