"""Test systems, with their reference values."""

from functools import cache

import numpy as np
import sympy as sp

import feedbacksym as fs

ATOM = fs.Levels("g", "e")
DOWN, EXCITED = ATOM.transition("e", "g"), ATOM.projector("e")
X, Y, Z = (ATOM.pauli(axis) for axis in "xyz")
gamma, lam, N, tau0, tau1 = sp.symbols("gamma lambda Nbar tau_0 tau_1", positive=True)
t, s, Omega, eta = sp.symbols("t s Omega eta", positive=True)
BASE = {gamma: 1, lam: 2, N: 0.3, tau0: 0.2, tau1: 0.7}
EMIT, ABSORB = sp.sqrt(gamma * (N + 1)) * DOWN, sp.sqrt(gamma * N) * DOWN.T
REGIMES = {
    "underdamped": ({}, 0.517446666106),
    "overdamped": ({gamma: 5, lam: 1, N: 0.1, tau0: 0.3, tau1: 1.1}, 0.114155676022),
    "critical": ({gamma: 4, lam: 1}, 0.211159233695),
    "stiff": ({gamma: 50, lam: 1, tau1: 40}, 0.187525182578),
}


def inversion(drive_jumps=None, **options):
    options.setdefault("jumps", {"emit": EMIT, "absorb": ABSORB})
    stages = [fs.Stage(tau0), fs.Stage(tau1, hamiltonian=lam * X, jumps=drive_jumps)]
    return fs.JumpFeedback(ATOM.zero, after={"emit": stages}, **options)


@cache
def population():
    return fs.steady_state(inversion()).expect(EXCITED)


@cache
def best_duration():
    return population().argmax(tau1)


@cache
def derived(name):
    example = getattr(fs.gallery, name)()
    return example, fs.steady_state(example.model)


def operations(form):
    return sp.count_ops(form.body) + sum(map(sp.count_ops, form.definitions.values()))


def array(value, values=None):
    """A symbolic or numeric result as a complex array."""
    if isinstance(value, (fs.ClosedForm, sp.Basic, sp.MatrixBase)):
        value = fs.ClosedForm(value).evalf(values)
    return np.array(value.tolist() if hasattr(value, "tolist") else value, dtype=complex)


def close(left, right, values=None, tolerance=1e-9):
    left, right = array(left, values), array(right, values)
    return left.shape == right.shape and abs(left - right).max() <= tolerance * max(
        abs(right).max(), 1e-3
    )


def cavity(photons):
    """A driven cavity and a qubit; a photon that leaks out starts a drive on the qubit."""
    a = fs.tensor(fs.destroy(photons), ATOM.identity)
    down = fs.tensor(sp.eye(photons), DOWN)
    base = (a.T * down + down.T * a) + (a + a.T) * sp.Rational(3, 5)
    return fs.JumpFeedback(
        base,
        {"leak": a},
        unmonitored=[down / 2],
        after={"leak": [fs.Stage(0.5, hamiltonian=base + 2 * (down + down.T))]},
    ), a.T * a


def references():
    """Published currents and Fano factors, by gallery model and result."""
    detuning, bias = sp.symbols("Delta epsilon", real=True)
    left, right, EL, ER, FL, FR, fL, fR = sp.symbols(
        "Gamma_L Gamma_R E_L E_R F_L F_R f_L f_R", positive=True
    )
    S = gamma**2 + 2 * Omega**2 + 4 * detuning**2
    K = left * right**2 + 4 * left * bias**2 + 4 * t**2 * (2 * left + right)
    bracket = 4 * bias**2 * (right - left) + 3 * left * right**2 + right**3 + 8 * right * t**2
    net = EL * fL * FR * (1 - fR) - ER * fR * FL * (1 - fL)
    return {
        ("fluorescence", "I"): eta * gamma * Omega**2 / S,
        ("fluorescence", "F"): 1 - 2 * eta * Omega**2 * (3 * gamma**2 - 4 * detuning**2) / S**2,
        ("double_dot", "I"): 4 * t**2 * left * right / K,
        ("double_dot", "F"): 1 - 8 * left * t**2 * bracket / K**2,
        ("demon", "I"): net / (EL * fL + ER * fR + FL * (1 - fL) + FR * (1 - fR)),
    }
