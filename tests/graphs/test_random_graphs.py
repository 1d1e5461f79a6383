"""Random graphs agree across closed forms, direct solves, trajectories and small time steps."""

import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs
from tests.graphs.random_graphs import GROUND, extrapolated, random_graph
from tests.numeric.random_models import agree
from tests.systems import DOWN, EXCITED, X, close, t

WEIGHTS = {"emit": 1, "absorb": -2}


@pytest.mark.parametrize("seed", range(6))
def test_closed_forms_and_direct_solves(seed):
    model = random_graph(seed, size=2 + seed % 2)
    exact, direct = fs.steady_state(model), fs.numeric.steady_state(model)
    for ask in (
        lambda s: s.rho,
        lambda s: s.current(WEIGHTS),
        lambda s: s.noise(WEIGHTS),
        lambda s: s.resolved("s1"),
        lambda s: s.resolved("s0", 0.2),
        lambda s: s.memory_moment(1),
        lambda s: s.waiting_moment(1, "emit", "absorb"),
    ):
        assert close(ask(exact), ask(direct))
    assert close(direct.waiting_moment(1), 1 / direct.current())


@pytest.mark.parametrize("seed", range(4))
def test_trajectories(seed):
    model = random_graph(seed)
    state, runs = fs.numeric.steady_state(model), fs.numeric.simulate(model, {}, 150)
    for ask in (
        lambda s: s.expect(EXCITED),
        lambda s: s.jump_rate("emit"),
        lambda s: s.probability("s1"),
        lambda s: s.waiting_moment(1),
    ):
        mean, error = ask(runs)
        assert abs(mean - ask(state)) < 4 * error < 0.4 * mean


def against_small_steps(model):
    timed = [name for name, stage in model.stages.items() if stage.then is not None]

    def ask(ticks):
        x, run = ticks.steady(), ticks.later(ticks.started(EXCITED, "s1"), 1.375)
        after = ticks.maps["emit"] @ x / (ticks.rate(x, "emit") * ticks.h)
        return [
            *ticks.state(x, "s0").ravel(),
            ticks.rate(ticks.later(after, 0.875), "emit") / ticks.rate(x, "emit"),
            ticks.rate(ticks.later(after, 0.875, ticks.maps[None]), "emit"),
            *ticks.state(run, "s0").ravel(),
            ticks.rate(run, "emit"),
            *(ticks.density(run, name, 1 / 16) for name in timed),
        ]

    state = fs.numeric.steady_state(model)
    run = fs.numeric.evolve(model, {}, EXCITED, 1.375, memory="s1")
    found = [
        *state.resolved("s0").ravel(),
        state.g2(0.875, "emit", "emit"),
        state.waiting_time(0.875, "emit", "emit"),
        *run.resolved("s0").ravel(),
        run.jump_rate("emit"),
        *(run.probability(name, 1 / 16) for name in timed),
    ]
    return close(found, extrapolated(model, ask), tolerance=2e-4)


@pytest.mark.parametrize("seed", range(5))
def test_small_time_steps(seed):
    assert against_small_steps(random_graph(seed))


def test_small_time_steps_with_a_shape():
    stages = {
        "s0": fs.Stage(0.75, hamiltonian=4 * t * X, clock=t, on={"absorb": "s0"}, then="s1"),
        "s1": fs.Stage(0.5, on={"emit": "s0"}, then={"s0": GROUND, "s1": EXCITED}),
    }
    model = fs.StagedFeedback(X / 2, {"emit": DOWN, "absorb": DOWN.T / 2}, stages)
    assert against_small_steps(model)


@pytest.mark.parametrize("seed", range(3))
def test_any_units(seed):
    def answers(rate):
        model = random_graph(seed, rate)
        state, time = fs.numeric.steady_state(model), 0.6 / rate
        return [
            state.expect(EXCITED),
            state.cumulant(WEIGHTS, 3) / rate,
            *state.spectrum([rate * 1e-9, rate]) / rate,
            state.waiting_moment(2) * rate**2,
            state.memory_moment(2) * rate**2,
            state.g2(time),
            fs.numeric.evolve(model, {}, EXCITED, 2 * time).expect(EXCITED),
        ]

    assert agree(answers(10**9), answers(1), 1e-6)
    assert agree(answers(sp.Rational(1, 10**9)), answers(1), 1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_the_laplace_transform(seed):
    model = random_graph(seed, size=2)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    times = (np.arange(16)[:, None] + (nodes + 1) / 2).ravel() / 4
    weights = np.tile(weights / 8, 16)
    run = fs.numeric.evolve(model, {}, EXCITED, times)
    transform = fs.laplace_transform(model, EXCITED, 5)
    damped = weights * np.exp(-5 * times)
    assert close(transform.expect(EXCITED), damped @ run.expect(EXCITED), tolerance=1e-7)


def test_high_precision():
    model = random_graph(1, size=2)
    exact, direct = fs.steady_state(model), fs.numeric.steady_state(model, digits=30)
    for ask in (lambda s: s.noise(WEIGHTS), lambda s: s.waiting_moment(2)):
        assert abs(ask(exact).evalf(digits=30) / ask(direct) - 1) < 1e-28
