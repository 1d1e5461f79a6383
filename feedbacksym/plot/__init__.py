"""Plot helpers. Each takes matplotlib axes, or makes them, and returns them."""

from .curves import contour_map, curve, waiting_times
from .protocols import graph, timeline

__all__ = ["contour_map", "curve", "graph", "timeline", "waiting_times"]
