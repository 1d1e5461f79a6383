"""The last-jump equation from Result 1: jump detection, and a memory of the last channel."""

import sympy as sp
from page import page

import feedbacksym as fs

down, up, slow, lam, dt = sp.symbols("gamma_d gamma_u kappa lambda delta_t", positive=True)
atom = fs.Levels("g", "e")
absorb = sp.sqrt(up) * atom.transition("g", "e")
hamiltonians = {"emit": lam * atom.pauli("x"), "absorb": atom.zero}
jumps = {
    last: {"emit": sp.sqrt(rate) * atom.transition("e", "g"), "absorb": absorb}
    for last, rate in (("emit", down), ("absorb", slow))
}

discrete = fs.DiscreteFeedback(
    lambda last: fs.instruments.jumps(hamiltonians[last], jumps[last], dt),
    fs.memories.last_jump("emit"),
    ["emit", "absorb"],
    step=dt,
)
derived = fs.generator(discrete)

after = {k: [fs.Stage(sp.oo, hamiltonian=hamiltonians[k], jumps=jumps[k])] for k in jumps}
model = fs.JumpFeedback(atom.zero, jumps["emit"], after=after)
document = page(
    "The last-jump equation from Result 1",
    r"After an emission the drive is on; after an absorption the decay rate is $\kappa$.",
    r"With blocks for the last jump being an emission or an absorption, $(\Lambda - "
    r"1)/\delta_t$ tends to",
    ("Pi", derived),
)
