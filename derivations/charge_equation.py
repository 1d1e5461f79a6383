"""The charge-resolved equation from Result 1: jump detection, and a memory of the charge."""

import sympy as sp
from page import page

import feedbacksym as fs

down, up, lam, dt = sp.symbols("gamma_d gamma_u lambda delta_t", positive=True)
atom = fs.Levels("g", "e")
jumps = {
    "emit": sp.sqrt(down) * atom.transition("e", "g"),
    "absorb": sp.sqrt(up) * atom.transition("g", "e"),
}
weights = {"emit": 1, "absorb": -1}


def hamiltonian(charge):
    return charge * lam * atom.pauli("x")


count = fs.memories.charge(weights)
discrete = fs.DiscreteFeedback(
    lambda charge: fs.instruments.jumps(hamiltonian(charge), jumps, dt),
    lambda outcome, charge: min(max(count(outcome, charge), 0), 1),
    [0, 1],
    step=dt,
)
derived = fs.generator(discrete)

model = fs.ChargeFeedback(
    hamiltonian, jumps, weights=weights, window=(0, 1), boundaries="reflecting"
)
document = page(
    "The charge-resolved equation from Result 1",
    r"The drive is $N\lambda\sigma_x$, and the charge $N$ is held to 0 or 1.",
    r"With one block for each charge, $(\Lambda - 1)/\delta_t$ tends to",
    (r"\mathcal{L}", derived),
)
