"""Ready models. Each function returns an Example."""

from .example import Example
from .families import (
    filtered_signal,
    filtered_thermostat,
    homodyne,
    stroboscopic_reset,
    third_photon,
)
from .inversion import cooling, detuned_inversion, inversion
from .jumps import demon, double_dot, fluorescence, wiseman
from .machines import engine
from .reversal import reversal, reversal_drive_off
from .staged import dead_time, measure_then_act, pulse_train

__all__ = [
    "Example",
    "cooling",
    "dead_time",
    "demon",
    "detuned_inversion",
    "double_dot",
    "engine",
    "filtered_signal",
    "filtered_thermostat",
    "fluorescence",
    "homodyne",
    "inversion",
    "measure_then_act",
    "pulse_train",
    "reversal",
    "reversal_drive_off",
    "stroboscopic_reset",
    "third_photon",
    "wiseman",
]
