"""Textbook models with detected jumps."""

from __future__ import annotations

import sympy as sp

from ..models import JumpFeedback, Pulse, Stage
from ..operators import Levels
from .example import Example


def fluorescence() -> Example[JumpFeedback]:
    """Resonance fluorescence: H = Δ|e><e| + Ωσx/2, L = √γ σ, detected with efficiency η.

    >>> list(fs.gallery.fluorescence().results)
    ['P_e', 'I', 'F']
    """
    atom, detuning = Levels("g", "e"), sp.Symbol("Delta", real=True)
    gamma, rabi, eta = sp.symbols("gamma Omega eta", positive=True)
    model = JumpFeedback(
        detuning * atom.projector("e") + rabi * atom.pauli("x") / 2,
        {"emit": sp.sqrt(gamma) * atom.transition("e", "g")},
        efficiency={"emit": eta},
    )
    results = {"P_e": atom.projector("e"), "I": lambda s: s.current(), "F": lambda s: s.fano()}
    return Example(
        "Resonance fluorescence", model, atom, results, {gamma: 1, rabi: 1, detuning: 0, eta: 1}
    )


def double_dot() -> Example[JumpFeedback]:
    """A double quantum dot in Coulomb blockade: H = ε(|L><L| - |R><R|)/2 + t(|L><R| + h.c.).

    >>> list(fs.gallery.double_dot().model.jumps)
    ['in', 'out']
    """
    dot, bias = Levels(0, "L", "R"), sp.Symbol("epsilon", real=True)
    left, right, hopping = sp.symbols("Gamma_L Gamma_R t", positive=True)
    model = JumpFeedback(
        bias * dot.pauli("z", "L", "R") / 2 + hopping * dot.pauli("x", "L", "R"),
        {
            "in": sp.sqrt(left) * dot.transition(0, "L"),
            "out": sp.sqrt(right) * dot.transition("R", 0),
        },
    )
    results = {"I": lambda s: s.jump_rate("out"), "F": lambda s: s.fano({"out": 1})}
    return Example(
        "Double quantum dot", model, dot, results, {left: 1, right: 0.5, hopping: 0.7, bias: 0.2}
    )


def demon() -> Example[JumpFeedback]:
    """An electronic Maxwell demon: lead a fills a level at rate E_a f_a, and empties it at F_a(1 -
    f_a).

    The couplings are E_a after an out-jump and F_a after an in-jump: last-jump feedback.

    >>> fs.generator(fs.gallery.demon().model).shape
    (16, 16)
    """
    dot = Levels("empty", "full")
    empty, full, fermi = (dict(zip("LR", sp.symbols(f"{x}_L {x}_R", positive=True))) for x in "EFf")

    def jumps(couplings: dict[str, sp.Symbol]) -> dict[str, sp.ImmutableMatrix]:
        filling = {
            f"in {a}": sp.sqrt(couplings[a] * fermi[a]) * dot.transition("empty", "full")
            for a in "LR"
        }
        return filling | {
            f"out {a}": sp.sqrt(couplings[a] * (1 - fermi[a])) * dot.transition("full", "empty")
            for a in "LR"
        }

    model = JumpFeedback(
        dot.zero, jumps(empty), after={f"in {a}": [Stage(sp.oo, jumps=jumps(full))] for a in "LR"}
    )
    flow = {"in L": 1, "out L": -1}
    results = {"I": lambda s: s.current(flow), "F": lambda s: s.fano(flow)}
    values = dict(
        zip([*empty.values(), *full.values(), *fermi.values()], (2, 0.5, 0.5, 2, 0.4, 0.6))
    )
    return Example("Electronic Maxwell demon", model, dot, results, values)


def wiseman() -> Example[JumpFeedback]:
    """Wiseman's 1994 feedback: each photon from a driven atom is followed at once by a rotation θ.

    >>> fs.generator(fs.gallery.wiseman().model).shape
    (4, 4)
    """
    atom, theta = Levels("g", "e"), sp.Symbol("theta", real=True)
    gamma, rabi = sp.symbols("gamma Omega", positive=True)
    model = JumpFeedback(
        rabi * atom.pauli("x") / 2,
        {"emit": sp.sqrt(gamma) * atom.transition("e", "g")},
        after={"emit": [Pulse(atom.rotation(theta, 0))]},
    )
    return Example(
        "An instant pulse after each photon",
        model,
        atom,
        {"P_e": atom.projector("e")},
        {gamma: 1, rabi: 1, theta: 1},
    )
