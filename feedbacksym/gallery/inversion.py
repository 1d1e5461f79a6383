"""The paper's Example 1 and its variants: a thermal qubit that is driven after a detection."""

from __future__ import annotations

import sympy as sp

from ..models import JumpFeedback, Stage
from ..operators import Levels
from ..verify.quantity import Quantity
from .example import Example

_ATOM = Levels("g", "e")
_GAMMA, _LAMBDA, _N, _DELAY, _DRIVE = sp.symbols("gamma lambda Nbar tau_0 tau_1", positive=True)
_VALUES = {_GAMMA: 1, _LAMBDA: 2, _N: 0.3, _DELAY: 0.2, _DRIVE: 0.7}


def _model(trigger: str, detuning: sp.Expr) -> JumpFeedback:
    free = -detuning * _ATOM.pauli("z") / 2
    return JumpFeedback(
        free,
        {
            "emit": sp.sqrt(_GAMMA * (_N + 1)) * _ATOM.transition("e", "g"),
            "absorb": sp.sqrt(_GAMMA * _N) * _ATOM.transition("g", "e"),
        },
        after={
            trigger: [Stage(_DELAY), Stage(_DRIVE, hamiltonian=free + _LAMBDA * _ATOM.pauli("x"))]
        },
    )


def inversion() -> Example[JumpFeedback]:
    """Population inversion: τ0 after an emission, the drive λσx is on for τ1.

    >>> fs.gallery.inversion().model.symbols
    (Nbar, gamma, lambda, tau_0, tau_1)
    """
    excited = Quantity(_ATOM.projector("e"))
    best = excited.argmax(_DRIVE)
    cold = excited.subs({_DRIVE: best}).limit(_N, 0)
    results = {
        "P_e": excited,
        "tau_1^opt": best,
        r"\lim_{\bar{N} \to 0} P_e": cold,
        "tau_0^max": cold.solve(sp.Rational(1, 2), _DELAY),
    }
    return Example("Population inversion", _model("emit", sp.S.Zero), _ATOM, results, dict(_VALUES))


def detuned_inversion() -> Example[JumpFeedback]:
    """Population inversion with the detuning Δ: H = -Δσz/2.

    >>> "Delta" in fs.gallery.detuned_inversion().symbols
    True
    """
    detuning = sp.Symbol("Delta", real=True)
    results = {"P_e": _ATOM.projector("e")}
    return Example(
        "Population inversion with detuning",
        _model("emit", detuning),
        _ATOM,
        results,
        {**_VALUES, detuning: 0.5},
    )


def cooling() -> Example[JumpFeedback]:
    """Cooling: the same drive λσx, started by an absorption.

    >>> len(fs.gallery.cooling().model.after["absorb"])
    2
    """
    excited = Quantity(_ATOM.projector("e"))
    results = {"P_e": excited, "tau_1^opt": excited.argmin(_DRIVE)}
    return Example(
        "Cooling by a drive after absorption",
        _model("absorb", sp.S.Zero),
        _ATOM,
        results,
        dict(_VALUES),
    )
