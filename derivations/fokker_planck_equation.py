"""The quantum Fokker-Planck equation from Result 1: a weak measurement and a low-pass memory."""

import sympy as sp
from page import page

import feedbacksym as fs

lam, gamma, gain, dt = sp.symbols("lambda gamma f delta_t", positive=True)
z, y = sp.symbols("z y", real=True)
qubit = fs.Levels(0, 1)
hamiltonian, measured = gain * y * qubit.pauli("x"), qubit.pauli("z")

low_pass = fs.memories.low_pass(gamma * dt, sp.exp(-gamma * dt))
derived = fs.diffusion_limit(
    measured, lam, dt, z, hamiltonian=hamiltonian, update=(y, low_pass(z, y))
)

model = fs.FilteredFeedback(hamiltonian, measured, strength=lam, bandwidth=gamma, signal=y)
document = page(
    "The quantum Fokker-Planck equation from Result 1",
    r"$\sigma_z$ is measured with strength $\lambda$, the Hamiltonian is $fy\sigma_x$, "
    r"and the memory becomes",
    ("y'", low_pass(z, y)),
    r"Then $\partial_t\varrho = A\varrho - \partial_y(B\varrho) + \partial_y^2(C\varrho)$, with",
    *zip("ABC", derived),
)
