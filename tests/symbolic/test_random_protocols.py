import random

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import feedbacksym as fs
from tests.systems import array, close, gamma, tau0

VALUES = {gamma: 0.7, tau0: 0.4}


def protocol(seed, dimension, split=False):
    rng, levels = random.Random(seed), fs.Levels(*range(dimension))

    def pair():
        return rng.sample(range(dimension), 2)

    def hamiltonian():
        return sum(
            (rng.randint(1, 3) * levels.pauli(rng.choice("xyz"), *pair()) / 2 for _ in range(2)),
            levels.zero,
        )

    def jump():
        return (
            levels.transition(*pair())
            + rng.choice([0, 0, 1, sp.I]) * levels.transition(*pair()) / 2
        )

    def steps():
        result = []
        for _ in range(rng.randint(0, 2)):
            if rng.random() < 0.3:
                reset = [levels.transition(k, 0) for k in range(dimension)]
                result.append(
                    fs.Pulse(levels.rotation(sp.pi / 3, sp.pi / 2, *pair()))
                    if rng.random() < 0.7
                    else fs.Pulse.kraus(reset)
                )
                continue
            duration = rng.choice([tau0, sp.Rational(1, 2)])
            settings = {
                "hamiltonian": hamiltonian(),
                "jumps": {"b": jump()} if rng.random() < 0.4 else None,
            }
            result += [
                fs.Stage(duration * share, **settings)
                for share in ((sp.S(1) / 3, sp.S(2) / 3) if split else (1,))
            ]
        return result + [fs.Stage(sp.oo, hamiltonian=hamiltonian())] * (rng.random() < 0.3)

    ring = [levels.transition(k, (k + 1) % dimension) / 2 for k in range(dimension)]
    return fs.JumpFeedback(
        hamiltonian(),
        {"a": sp.sqrt(gamma) * jump(), "b": jump()},
        unmonitored=ring if rng.random() < 0.6 else [],
        efficiency={"a": rng.choice([1, 1, 0.5])},
        after={"a": steps(), "b": steps()},
    )


def solved(model):
    try:
        return fs.numeric.steady_state(model, VALUES).rho
    except fs.SteadyStateError:
        assume(False)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(2, 4))
def test_numeric_state_is_physical_and_blind_to_splitting_a_stage(seed, dimension):
    rho = solved(protocol(seed, dimension))
    assert close(rho.trace(), 1) and np.linalg.eigvalsh(rho).min() > -1e-12
    assert close(solved(protocol(seed, dimension, split=True)), rho)


@pytest.mark.parametrize(
    ("seed", "dimension", "split"),
    [
        *((seed, 2, seed % 2) for seed in (*range(8), 837232)),
        *((seed, d, False) for seed in range(8) for d in (3, 4)),
    ],
)
def test_symbolic_equals_numeric(seed, dimension, split):
    model = protocol(seed, dimension, split and dimension == 2)
    try:
        direct = fs.numeric.steady_state(model, VALUES).rho
    except fs.SteadyStateError:
        with pytest.raises(fs.SteadyStateError, match="not unique"):
            fs.steady_state(model)
        return
    rho = array(fs.steady_state(model).rho, VALUES)
    assert close(rho, direct) and close(rho, rho.conj().T)
