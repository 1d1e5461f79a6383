"""Wiseman's 1994 equation from Result 1: jump detection, and a memory of the last outcome."""

import sympy as sp
from page import page

import feedbacksym as fs

gamma, Omega, dt = sp.symbols("gamma Omega delta_t", positive=True)
theta = sp.Symbol("theta", real=True)
atom = fs.Levels("g", "e")
hamiltonian, jump = Omega * atom.pauli("x") / 2, sp.sqrt(gamma) * atom.transition("e", "g")
kick = atom.rotation(theta, sp.pi / 2)

effective = hamiltonian - sp.I * jump.H * jump / 2
instrument = {0: [atom.identity - sp.I * dt * effective], 1: [kick * sp.sqrt(dt) * jump]}
derived = fs.generator(
    fs.DiscreteFeedback(lambda y: instrument, fs.memories.last_outcome(0), step=dt)
)

model = fs.JumpFeedback(hamiltonian, {"emit": jump}, after={"emit": [fs.Pulse(kick)]})
document = page(
    "Wiseman's equation from Result 1",
    "The memory is the last outcome, and the instrument has the Kraus operators",
    ("V_0", instrument[0][0]),
    ("V_1", instrument[1][0]),
    r"Summing over the memory and letting $\delta_t \to 0$ gives the Liouvillian",
    (r"\mathcal{L}", derived),
)
