"""The larger systems of the benchmark ladder."""

import sympy as sp

import feedbacksym as fs
from tests.systems import ATOM, DOWN, EXCITED, N, Omega, X, gamma, lam, tau1

J, gamma2 = sp.symbols("J gamma_2", positive=True)
Delta = sp.Symbol("Delta", real=True)


def on(operator, site, sites):
    return fs.tensor(*(operator if k == site else ATOM.identity for k in range(sites)))


def exchange(sites):
    hops = sum(
        (on(DOWN.T, k, sites) * on(DOWN, k + 1, sites) for k in range(sites - 1)),
        sp.zeros(2**sites),
    )
    return J * (hops + hops.T)


def coupled_qubits():
    """Two decaying qubits, one driven and one detuned."""
    hamiltonian = exchange(2) + Omega * on(X, 0, 2) / 2 + Delta * on(EXCITED, 1, 2)
    jumps = {0: sp.sqrt(gamma) * on(DOWN, 0, 2), 1: sp.sqrt(gamma2) * on(DOWN, 1, 2)}
    return fs.JumpFeedback(hamiltonian, jumps), on(EXCITED, 1, 2)


def timed_qubits():
    """One qubit is pumped; a photon from the other starts a drive on the first."""
    model = fs.JumpFeedback(
        exchange(2),
        {"emit": sp.sqrt(gamma) * on(DOWN, 1, 2), "pump": sp.sqrt(gamma2) * on(DOWN.T, 0, 2)},
        after={"emit": [fs.Stage(tau1, hamiltonian=exchange(2) + lam * on(X, 0, 2))]},
    )
    return model, on(EXCITED, 1, 2)


def timed_ladder():
    """Five thermal levels; a fall to the bottom starts a drive on the whole ladder."""
    levels = fs.Levels(*range(5))
    jumps = {}
    for n in range(4):
        jumps[f"down {n}"] = sp.sqrt(gamma * (N + 1) * (n + 1)) * levels.transition(n + 1, n)
        jumps[f"up {n}"] = sp.sqrt(gamma * N * (n + 1)) * levels.transition(n, n + 1)
    drive = lam * (fs.destroy(5) + fs.destroy(5).T)
    model = fs.JumpFeedback(
        levels.zero, jumps, after={"down 0": [fs.Stage(tau1, hamiltonian=drive)]}
    )
    return model, levels.projector(4)


def qubit_chain():
    """Three qubits: the first is driven, the middle one detuned, and the last decays."""
    hamiltonian = exchange(3) + Omega * on(X, 0, 3) / 2 + Delta * on(EXCITED, 1, 3)
    return fs.JumpFeedback(hamiltonian, {"emit": sp.sqrt(gamma) * on(DOWN, 2, 3)}), on(
        EXCITED, 2, 3
    )


def four_level_ladder(count=4):
    """Each step has its own drive, detuning and decay."""
    levels = fs.Levels(*range(count))
    hamiltonian, jumps = levels.zero, {}
    for n in range(1, count):
        drive, decay = sp.symbols(f"Omega_{n} gamma_{n}", positive=True)
        hamiltonian += drive * levels.pauli("x", n - 1, n) / 2
        hamiltonian -= sp.Symbol(f"Delta_{n}", real=True) * levels.projector(n)
        jumps[n] = sp.sqrt(decay) * levels.transition(n, n - 1)
    return fs.JumpFeedback(hamiltonian, jumps), levels.projector(count - 1)


def detuned_chain():
    """The three qubits, with a detuning of its own on the last."""
    chain, last = qubit_chain()
    hamiltonian = chain.hamiltonian + sp.Symbol("delta", real=True) * last
    return fs.JumpFeedback(hamiltonian, chain.jumps), last
