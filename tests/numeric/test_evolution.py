import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad, simpson
from scipy.linalg import expm

import feedbacksym as fs
from tests.systems import (
    ABSORB,
    ATOM,
    BASE,
    DOWN,
    EMIT,
    EXCITED,
    X,
    Y,
    array,
    close,
    inversion,
    s,
    t,
)

PLUS = sp.Matrix([3, 4]) / 5


def test_stages_that_change_nothing_give_the_lindblad_solution():
    plain = fs.JumpFeedback(X, {"emit": EMIT, "absorb": ABSORB})
    staged = fs.JumpFeedback(X, plain.jumps, after={"emit": [fs.Stage(0.3), fs.Stage(1.1)]})
    run = fs.numeric.evolve(staged, BASE, PLUS, [0, 0.3, 2.5], memory="emit")
    for time, rho in zip(run.times, run.rho):
        assert close(
            rho.T.ravel(),
            expm(array(fs.generator(plain), BASE) * time) @ array(PLUS * PLUS.T).ravel(),
        )
    assert run.error.max() < 1e-8
    untimed = fs.numeric.evolve(plain, BASE, PLUS, 2.5, memory="emit")
    assert close(untimed.rho, run.rho[2]) and close(
        untimed.resolved("emit"), run[2].resolved("emit")
    )
    assert close(fs.evolve(plain, PLUS, t).rho, run.rho[2], {**BASE, t: 2.5})


MODELS = {
    "stages": inversion({"emit": EMIT / 2}),
    "pulse": fs.JumpFeedback(
        X, {"emit": EMIT, "absorb": ABSORB}, after={"emit": [fs.Stage(0.2), fs.Pulse(Y)]}
    ),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("memory", ["emit", None])
def test_the_laplace_transform_is_that_of_the_evolution(model, memory):
    nodes, weights = np.polynomial.legendre.leggauss(8)
    edges = np.concatenate([np.arange(0, 3, 0.1), [3, 3.5, 4, 5, 6, 8]])
    half = np.diff(edges)[:, None] / 2
    times, weights = (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
    curve = fs.numeric.evolve(model, BASE, PLUS, times, memory=memory).expect(EXCITED)
    transform = fs.laplace_transform(model, PLUS, s, memory=memory).expect(EXCITED)
    assert close(transform, (weights * np.exp(-3 * times)) @ curve, {**BASE, s: 3}, 1e-7)


def test_long_times_reach_the_steady_state_in_every_resolution():
    shaped = fs.JumpFeedback(
        ATOM.zero, inversion().jumps, after={"emit": [fs.Stage(1, hamiltonian=3 * t * X, clock=t)]}
    )
    for model in (inversion(), shaped):
        late, steady = (
            fs.numeric.evolve(model, BASE, PLUS, 500),
            fs.numeric.steady_state(model, BASE),
        )
        for ask in (
            lambda x: x.rho,
            lambda x: x.resolved("emit"),
            lambda x: x.resolved("emit", 0.5),
            lambda x: x.jump_rate("emit"),
        ):
            assert close(ask(late), ask(steady), tolerance=1e-7)


def test_a_narrow_shaped_pulse_is_not_stepped_over():
    def population(*stages):
        model = fs.JumpFeedback(X / 9, {"emit": DOWN}, after={"emit": stages})
        return fs.numeric.steady_state(model).expect(EXCITED)

    drive = X / 9 + 150 * sp.exp(-((200 * (t - 7)) ** 2)) * X
    whole = population(fs.Stage(10, hamiltonian=drive, clock=t))
    assert whole == pytest.approx(
        population(fs.Stage(6.9), fs.Stage(0.2, hamiltonian=drive, clock=t))
    )
    assert whole > 1.5 * population()


def test_the_stiff_second_example():
    example = fs.gallery.reversal()
    state = fs.numeric.evolve(example.model, example.values, [1, 0, 0], 400, memory="emit")
    assert state.expect(example.levels.projector("G")) == pytest.approx(0.93670013, abs=1e-7)


def test_g2_of_resonance_fluorescence():
    state = fs.numeric.steady_state(fs.JumpFeedback(X, {"emit": DOWN}))
    times, mu = np.array([0, 0.5, 3]), np.sqrt(4 - 1 / 16)
    expected = 1 - np.exp(-0.75 * times) * (np.cos(mu * times) + 0.75 / mu * np.sin(mu * times))
    assert state.g2(times) == pytest.approx(expected, abs=1e-8)


def test_the_spectrum_is_the_transform_of_g2():
    state = fs.numeric.steady_state(inversion(), BASE)
    rate, times = (
        state.current(),
        np.concatenate([np.linspace(0, 4, 161), np.linspace(4.2, 40, 180)]),
    )
    excess = state.g2(times) - 1
    for omega in (0, 1.7):
        assert state.spectrum(omega) == pytest.approx(
            rate + 2 * rate**2 * simpson(excess * np.cos(omega * times), x=times), rel=1e-4
        )


def test_the_memory_distribution_in_time_adds_up():
    state = fs.numeric.evolve(inversion(), BASE, PLUS, 0.6)
    assert sum(state.probability(k) for k in ("emit", "absorb", None)) == pytest.approx(1)
    assert quad(lambda x: state.probability("emit", x), 0, 0.6, points=[0.2, 0.4])[
        0
    ] == pytest.approx(state.probability("emit"))
