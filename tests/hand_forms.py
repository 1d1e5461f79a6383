"""Models beyond two levels, each with a result as a person writes it."""

import sympy as sp

import feedbacksym as fs
from tests.systems import ATOM, DOWN, gamma

Delta, delta = sp.symbols("Delta delta", real=True)
epsilon, g = sp.symbols("epsilon g", positive=True)
gl, gu, nl, nu = sp.symbols("gamma_l gamma_u n_l n_u", positive=True)
probe, control, G1, G2, dephasing = sp.symbols(
    "Omega_p Omega_c Gamma_1 Gamma_2 gamma_d", positive=True
)
INTO_U = {"u down": 1, "u up": -1}


def bath(name, rate, occupation, lowering):
    return {
        f"{name} down": sp.sqrt(rate * (occupation + 1)) * lowering,
        f"{name} up": sp.sqrt(rate * occupation) * lowering.T,
    }


def maser():
    levels = fs.Levels("l", "u", "x")
    hamiltonian = -Delta * levels.projector("u") + epsilon * levels.pauli("x", "l", "u")
    jumps = bath("l", gl, nl, levels.transition("x", "l"))
    return fs.JumpFeedback(hamiltonian, jumps | bath("u", gu, nu, levels.transition("x", "u")))


def lambda_system():
    """With the coherence ρ_eg and the excited population."""
    levels = fs.Levels("g", "s", "e")
    hamiltonian = -Delta * levels.projector("e") - delta * levels.projector("s")
    hamiltonian += (probe * levels.pauli("x", "g", "e") + control * levels.pauli("x", "s", "e")) / 2
    jumps = {
        1: sp.sqrt(G1) * levels.transition("e", "g"),
        2: sp.sqrt(G2) * levels.transition("e", "s"),
    }
    model = fs.JumpFeedback(
        hamiltonian, jumps, unmonitored=[sp.sqrt(dephasing) * levels.projector("s")]
    )
    return model, levels.transition("e", "g"), levels.projector("e")


def refrigerator():
    """With the weights of the cooling power."""
    cold, work = sp.symbols("omega_c omega_w", positive=True)
    c, h, w = (
        fs.tensor(*(DOWN if k == site else ATOM.identity for k in range(3))) for site in range(3)
    )
    jumps = {}
    for name, lowering, gap in (("c", c, cold), ("h", h, cold + work), ("w", w, work)):
        occupation = 1 / (sp.exp(gap / sp.Symbol(f"T_{name}", positive=True)) - 1)
        jumps |= bath(name, gamma, occupation, lowering)
    exchange = c * h.T * w
    return fs.JumpFeedback(g * (exchange + exchange.T), jumps), {"c up": cold, "c down": -cold}


def maser_fano():
    return fs.steady_state(maser()).fano(INTO_U)


def weak_probe():
    model, coherence, _ = lambda_system()
    return fs.steady_state(model).expect(coherence).series(probe, 0, 2)


def cooling_power():
    model, weights = refrigerator()
    return fs.steady_state(model).current(weights)


# Each result with its size by hand.
ROWS = {
    "maser's Fano factor": (maser_fano, 61),
    "Λ system's weak-probe coherence": (weak_probe, 13),
    "refrigerator's cooling power": (cooling_power, 140),
}
