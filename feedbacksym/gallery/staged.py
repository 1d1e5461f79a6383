"""Protocols that need a state machine."""

from __future__ import annotations

import sympy as sp

from ..models import Stage, StagedFeedback
from ..operators import Levels
from .example import Example

_ATOM = Levels("g", "e")
_GAMMA, _RABI, _PERIOD = sp.symbols("gamma Omega T", positive=True)
_X, _GROUND, _EXCITED = _ATOM.pauli("x"), _ATOM.projector("g"), _ATOM.projector("e")
_DECAY = {"emit": sp.sqrt(_GAMMA) * _ATOM.transition("e", "g")}


def pulse_train() -> Example[StagedFeedback]:
    """Repeat until success: a π pulse comes every T after a photon, until the next photon.

    >>> list(fs.gallery.pulse_train().model.stages)
    ['wait']
    """
    stages = {"wait": Stage(_PERIOD, on={"emit": "wait"}, then={"wait": _X})}
    model = StagedFeedback(_ATOM.zero, _DECAY, stages)
    results = {"I": lambda state: state.current(), "F": lambda state: state.fano()}
    return Example("A train of pulses", model, _ATOM, results, {_GAMMA: 1, _PERIOD: 2})


def dead_time() -> Example[StagedFeedback]:
    """A driven atom, H = Ωσx/2, and a detector of efficiency η that is blind for T after a click.

    >>> fs.gallery.dead_time().model.stages["blind"].efficiency
    {'emit': 0}
    """
    eta = sp.Symbol("eta", positive=True)
    stages = {
        "ready": Stage(sp.oo, on={"emit": "blind"}),
        "blind": Stage(_PERIOD, efficiency={"emit": 0}, then="ready"),
    }
    model = StagedFeedback(_RABI * _X / 2, _DECAY, stages, efficiency={"emit": eta})
    values = {_GAMMA: 1, _RABI: 2.3, _PERIOD: 0.7, eta: 0.6}
    return Example("A detector with dead time", model, _ATOM, {"I": lambda s: s.current()}, values)


def measure_then_act() -> Example[StagedFeedback]:
    """T after a photon, σz is measured. Until the next photon, H is then λσx for g and 0 for e.

    >>> list(fs.gallery.measure_then_act().model.stages["wait"].then)
    ['drive', 'rest']
    """
    drive, on = sp.Symbol("lambda", positive=True), {"emit": "wait"}
    stages = {
        "wait": Stage(_PERIOD, on=on, then={"drive": _GROUND, "rest": _EXCITED}),
        "drive": Stage(sp.oo, hamiltonian=drive * _X, on=on),
        "rest": Stage(sp.oo, hamiltonian=_ATOM.zero, on=on),
    }
    model = StagedFeedback(_RABI * _X / 2, _DECAY, stages)
    results = {"I": lambda state: state.current(), "P_drive": lambda s: s.probability("drive")}
    values = {_GAMMA: 1, _RABI: 2.3, _PERIOD: 0.7, drive: 0.75}
    return Example("Measure, then act", model, _ATOM, results, values)
