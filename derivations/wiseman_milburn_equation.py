"""The Wiseman-Milburn equation from Result 1: a weak Gaussian measurement, fed back at once."""

import sympy as sp
from page import page

import feedbacksym as fs

lam, Omega, gain, dt = sp.symbols("lambda Omega f delta_t", positive=True)
z = sp.Symbol("z", real=True)
qubit = fs.Levels(0, 1)
hamiltonian, measured, feedback = (
    Omega * qubit.pauli("x"),
    qubit.pauli("z"),
    gain * qubit.pauli("y"),
)

kick = 2 * sp.sqrt(lam) * z * dt * feedback
derived = fs.diffusion_limit(measured, lam, dt, z, hamiltonian=hamiltonian, kick=kick)

model = fs.HomodyneFeedback(hamiltonian, sp.sqrt(lam) * measured, feedback)
document = page(
    "The Wiseman-Milburn equation from Result 1",
    r"$\sigma_z$ is measured with strength $\lambda$, and the outcome $z$ applies $e^{-iK}$ with",
    ("K", kick),
    r"Averaging over $z$ to first order in $\delta_t$ gives the Liouvillian",
    (r"\mathcal{L}", derived),
)
