"""The paper's Example 2: catching a transition to a dark state, and reverting it."""

from __future__ import annotations

import sympy as sp

from ..models import JumpFeedback, Pulse, Stage
from ..operators import Levels
from ..verify.quantity import Quantity
from .example import Example

_ATOM = Levels("G", "D", "B")
_BRIGHT, _DARK, _GAMMA_B, _GAMMA_D = sp.symbols("Omega_BG Omega_DG gamma_B gamma_D", positive=True)
_N_B, _N_D, _CATCH, _ON, _OFF = sp.symbols("Nbar_B Nbar_D tau_c t_on t_off", positive=True)
_THETA, _PHI = sp.symbols("theta phi", real=True)
# The paper's figure, with times in µs.
_VALUES = {_BRIGHT: 2 * sp.pi * sp.Rational(9, 10), _DARK: 2 * sp.pi * sp.Rational(14, 1000)}
_VALUES |= {_GAMMA_B: 10 * _VALUES[_BRIGHT], _GAMMA_D: sp.Rational(7, 8) * _VALUES[_DARK]}
_VALUES |= {_N_B: 0.01, _N_D: 0.05, _THETA: sp.pi / 2, _PHI: sp.pi / 2}


def _drive(level: str, strength: sp.Expr) -> sp.ImmutableMatrix:
    return strength * _ATOM.pauli("y", "G", level) / 2


def _model(*waiting: Stage) -> JumpFeedback:
    return JumpFeedback(
        _drive("B", _BRIGHT) + _drive("D", _DARK),
        {"emit": sp.sqrt(_GAMMA_B * (_N_B + 1)) * _ATOM.transition("B", "G")},
        unmonitored=[
            sp.sqrt(_GAMMA_B * _N_B) * _ATOM.transition("G", "B"),
            sp.sqrt(_GAMMA_D * (_N_D + 1)) * _ATOM.transition("D", "G"),
            sp.sqrt(_GAMMA_D * _N_D) * _ATOM.transition("G", "D"),
        ],
        after={"emit": [*waiting, Pulse(_ATOM.rotation(_THETA, _PHI, "G", "D"))]},
    )


def reversal() -> Example[JumpFeedback]:
    """Reverting a transition: τc after the last B → G photon, rotate by R(θ, φ) on G and D.

    >>> fs.gallery.reversal().model.dimension
    3
    """
    caught = Quantity(lambda state: state.conditional("emit", _CATCH)[0, 0])
    results = {
        "P_G": _ATOM.projector("G"),
        "P_D": _ATOM.projector("D"),
        r"\langle \Delta t \rangle": lambda state: state.waiting_moment(1),
        "P_G^on": caught,
        "theta^opt": caught.argmax(_THETA),
    }
    ranges = dict.fromkeys((_BRIGHT, _DARK, _GAMMA_B, _GAMMA_D, _CATCH), (0.05, 20.0))
    ranges |= {_THETA: (-3.0, 3.0), _PHI: (-3.0, 3.0), _N_B: (0.001, 2.0), _N_D: (0.001, 2.0)}
    return Example(
        "Reverting a transition",
        _model(Stage(_CATCH)),
        _ATOM,
        results,
        {**_VALUES, _CATCH: 4.2},
        ranges,
    )


def reversal_drive_off() -> Example[JumpFeedback]:
    """Reverting a transition, with Ω_DG on for t_on and then off for t_off before the pulse.

    >>> len(fs.gallery.reversal_drive_off().model.after["emit"])
    3
    """
    model = _model(Stage(_ON), Stage(_OFF, hamiltonian=_drive("B", _BRIGHT)))
    results = {"P_G^off": lambda state: state.conditional("emit", _ON + _OFF)[0, 0]}
    ranges = dict.fromkeys(model.symbols, (0.05, 5.0))
    return Example(
        "Reverting a transition, with the dark drive turned off",
        model,
        _ATOM,
        results,
        {**_VALUES, _ON: 2, _OFF: 2.2},
        ranges,
    )
