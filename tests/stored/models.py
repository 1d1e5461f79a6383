"""Models of every family, written against the released interface.

``version_1_solved.pickle`` holds what ``solved()`` gave at commit fc71167, where a model that had
been solved was pickled with its caches.
"""

import numpy as np
import sympy as sp

import feedbacksym as fs

ATOM = fs.Levels("g", "e")
DOWN, X, Z = ATOM.transition("e", "g"), ATOM.pauli("x"), ATOM.pauli("z")
gamma, t = sp.symbols("gamma t", positive=True)
VALUES = {gamma: 0.8}


def models():
    jumps = {"emit": sp.sqrt(gamma) * DOWN, "absorb": DOWN.T / 2}
    after = {
        "emit": [fs.Stage(0.5, hamiltonian=t * X, clock=t), fs.Pulse(ATOM.rotation(1, 0))],
        "absorb": [fs.Pulse.kraus([0.6 * X, 0.8 * Z]), fs.Stage(sp.oo, jumps={"bath": Z})],
    }
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    floats = {1: [np.diag([0.8, 0.6]) @ turn], 0: [np.diag([0.6, 0.8]) @ turn]}
    clicks = fs.instruments.jumps(X, jumps, t)
    signal = sp.Symbol("y", real=True)
    return {
        "jump": fs.JumpFeedback(
            X, jumps, unmonitored={"bath": Z / 3}, efficiency={"emit": 0.7}, after=after
        ),
        "charge": fs.ChargeFeedback(
            lambda n: (n + 2) * X, jumps, weights={"emit": 1, "absorb": -1}, window=(-1, 2)
        ),
        "listed": fs.DiscreteFeedback(lambda y: floats, lambda x, y: x, [0, 1]),
        "open": fs.DiscreteFeedback({0: floats, 1: floats}.get, fs.memories.last_outcome(0)),
        "limit": fs.DiscreteFeedback(
            lambda y: clicks, fs.memories.last_jump("emit"), jumps, step=t
        ),
        "homodyne": fs.HomodyneFeedback(X, jumps["emit"], Z / 2, efficiency=0.5),
        "filtered": fs.FilteredFeedback(
            sp.Heaviside(signal) * X,
            Z,
            strength=gamma,
            bandwidth=2,
            signal=signal,
            unmonitored=[DOWN],
        ),
    }


def solved():
    return {
        name: (model, fs.numeric.steady_state(model, VALUES).rho.tolist())
        for name, model in models().items()
    }
