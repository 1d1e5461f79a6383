"""Sweeps in batches against formulas and single solves, and the points that they must hand over."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.numeric import steady
from feedbacksym.numeric.swept import Grid
from tests.graphs.random_graphs import random_graph
from tests.numeric.random_models import agree
from tests.systems import (
    ATOM,
    BASE,
    DOWN,
    EXCITED,
    N,
    Omega,
    X,
    Y,
    Z,
    eta,
    gamma,
    inversion,
    lam,
    population,
    t,
    tau0,
    tau1,
)

Delta = sp.Symbol("Delta", real=True)
FOUR = np.array([0.5, 1, 2, 3])


@pytest.fixture
def alone():
    """Counts the points that are solved one by one."""
    with mock.patch.object(steady, "with_modes", wraps=steady.with_modes) as solve:
        yield solve


def one_by_one(model, ask, values, **start):
    points = (dict(zip(values, x)) for x in np.broadcast(*values.values()))
    return np.array([ask(fs.numeric.steady_state(model, x, **start)) for x in points])


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_example_1_in_any_units_and_every_regime(unit, alone):
    rates = np.array([0.01, 1, 8, 50, 3000])[:, None] * unit  # 8 is critical
    values = {
        gamma: rates,
        lam: 2 * unit,
        N: 0.3,
        tau0: 0.2 / unit,
        tau1: np.array([0, 0.7, 40]) / unit,
    }
    right = population().lambdify(list(values))(*values.values())
    assert agree(fs.numeric.sweep(inversion(), EXCITED, values), right, 1e-9)
    assert not alone.called


def test_fluorescence_at_detunings_of_either_sign(alone):
    model = fs.JumpFeedback(
        Omega * X / 2 + Delta * EXCITED, {"emit": sp.sqrt(gamma) * DOWN}, efficiency={"emit": eta}
    )
    shifts, shares = np.array([-3e9, -1e9, 0, 2e9]), np.array([[0.1], [0.7]])
    values = {"Omega": 1e9, Delta: shifts, gamma: 2e9, eta: shares}
    excited = 1e18 / (4e18 + 2e18 + 4 * shifts**2) + 0 * shares
    found = fs.numeric.sweep(
        model, lambda s: [s.expect(EXCITED), s.current({"emit": -Omega})], values
    )
    assert agree(found, np.stack([excited, -2e18 * shares * excited], -1), 1e-12)
    energy = fs.numeric.sweep(model, Omega * eta * EXCITED, values)
    assert energy.dtype == float and agree(energy, 1e9 * shares * excited, 1e-12)
    assert fs.numeric.sweep(model, DOWN, values).dtype == complex and not alone.called


@pytest.mark.parametrize("seed", range(12))
def test_random_graphs(seed, alone):
    graph = random_graph(seed)
    model = fs.StagedFeedback(
        graph.hamiltonian, {k: sp.sqrt(gamma) * x for k, x in graph.jumps.items()}, graph.stages
    )

    def ask(state):
        return [
            state.expect(EXCITED),
            state.jump_rate("emit"),
            *map(state.probability, model.stages),
        ]

    found = fs.numeric.sweep(model, ask, {gamma: FOUR})
    assert not alone.called
    assert agree(found, one_by_one(model, ask, {gamma: FOUR}), 1e-10)


@pytest.mark.parametrize(
    ("name", "ask"),
    [
        (
            "inversion",
            lambda s: [s.probability("emit"), s.probability("absorb"), s.probability(None)],
        ),
        ("reversal", lambda s: [s.expect(np.diag([0, 0, 1.0])), s.current()]),
        ("dead_time", lambda s: s.current()),
        ("homodyne", lambda s: s.expect(Z)),
        ("demon", lambda s: s.current()),
    ],
)
def test_gallery_models_in_all_their_parameters(name, ask, alone):
    example, shares = getattr(fs.gallery, name)(), np.random.default_rng(0)
    values = {k: float(x) * shares.uniform(0.5, 0.99, 4) for k, x in example.values.items()}
    found = fs.numeric.sweep(example.model, ask, values)
    assert not alone.called
    assert agree(found, one_by_one(example.model, ask, values), 1e-10)


def test_a_charge_window(alone):
    jumps = {"up": sp.sqrt(gamma) * ATOM.identity, "down": ATOM.identity}
    model = fs.ChargeFeedback(
        lambda n: X,
        jumps,
        weights={"up": 1, "down": -1},
        window=(0, 2),
        boundaries="reflecting",
        unmonitored=[DOWN],
    )
    found = fs.numeric.sweep(model, lambda s: s.probability(2), {gamma: FOUR})
    assert agree(found, FOUR**2 / (1 + FOUR + FOUR**2), 1e-12) and not alone.called


def test_other_questions_go_to_the_single_solve():
    def ask(state):
        return [state.fano(), state.probability("emit", 0.3), state.rho[1, 1], state.expect(Y)]

    values = {**BASE, lam: FOUR}
    assert agree(fs.numeric.sweep(inversion(), ask, values), one_by_one(inversion(), ask, values))
    state = pickle.loads(pickle.dumps(fs.numeric.sweep(inversion(), lambda s: s, values)[2]))
    assert agree(state.expect(EXCITED), 0.517446666106)


def test_only_the_points_that_floats_lose_are_solved_alone(alone):
    # The coherence is a difference of populations that are equal at gamma = 1.
    model = fs.JumpFeedback(X, {"emit": DOWN, "absorb": sp.sqrt(gamma) * DOWN.T})
    rates = np.array([0.5, 1, 1 + 2.0**-40, 3])
    right = [
        complex(x) for x in (fs.steady_state(model).expect(Z).evalf({gamma: k}) for k in rates)
    ]
    with ThreadPoolExecutor(2) as executor:
        assert agree(fs.numeric.sweep(model, Z, {gamma: rates}, executor=executor), right)
    assert alone.call_count == 2


def test_no_witness_agrees_by_luck_among_many_points_that_cancel():
    model = fs.JumpFeedback(X, {"emit": DOWN, "absorb": sp.sqrt(1 + Delta) * DOWN.T})
    small = np.geomspace(1e-18, 1e-3, 20_000)
    found = Grid(model, {Delta: small}, small.shape, None, None).averages(Z)
    kept, right = ~np.isnan(found), -small * (2 + small) / ((2 + small) ** 2 + 8)
    assert kept[-1] and agree(found[kept], right[kept], 1e-9)


def test_a_rare_survival_is_right_to_its_own_size():
    stages = {
        "wait": fs.Stage(t, on={"tick": "wait"}, then="rest"),
        "rest": fs.Stage(1, then="wait"),
    }
    model = fs.StagedFeedback(ATOM.zero, {"tick": ATOM.identity}, stages, unmonitored=[DOWN])
    times = np.array([1, 10, 30, 100])
    assert agree(
        fs.numeric.sweep(model, lambda s: s.probability("rest"), {t: times}), np.exp(-times)
    )


def test_a_small_difference_of_swept_values_is_that_of_the_decimals():
    model = fs.JumpFeedback(X + (Omega - lam) * EXCITED, {"emit": DOWN})
    values = {Omega: [1e11 + x for x in (0.1, 0.2, 0.3, 0.7)], lam: 1e11}
    assert agree(
        fs.numeric.sweep(model, EXCITED, values), 4 / (9 + 4 * np.array([0.1, 0.2, 0.3, 0.7]) ** 2)
    )


@pytest.mark.parametrize("quantity", [ATOM.identity, lambda state: 1])
def test_one_degenerate_point_raises(quantity):
    model = fs.JumpFeedback(Delta * Z, {"emit": sp.sqrt(gamma) * DOWN})
    with pytest.raises(fs.SteadyStateError):
        fs.numeric.sweep(model, quantity, {Delta: -1, gamma: [1, 2, 0, 3]})


def test_a_point_that_is_degenerate_but_for_rounding_raises():
    pulse = fs.Stage(t, hamiltonian=X, then="pulse")
    model = fs.StagedFeedback(
        ATOM.zero, {"dephase": sp.sqrt(gamma) * X}, {"pulse": pulse}, unmonitored=[sp.sin(t) * DOWN]
    )
    assert fs.numeric.sweep(model, EXCITED, {gamma: 1, t: FOUR}).shape == (4,)
    with pytest.raises(fs.SteadyStateError):
        fs.numeric.sweep(model, EXCITED, {gamma: 1, t: [1, 2, np.pi, 3]})


def test_a_start_decides_at_a_degenerate_point():
    model = fs.JumpFeedback(Z, {"emit": sp.sqrt(gamma) * DOWN, "absorb": sp.sqrt(gamma) * DOWN.T})
    assert agree(
        fs.numeric.sweep(model, EXCITED, {gamma: [1, 2, 0, 3]}, rho0=EXCITED), [0.5, 0.5, 1, 0.5]
    )


@pytest.mark.parametrize(
    ("symbol", "bad"), [(gamma, -1), (gamma, np.nan), (gamma, True), (eta, 1.5), (t, 0)]
)
def test_one_bad_value_raises(symbol, bad):
    stages = {
        "a": fs.Stage(t, hamiltonian=X, on={"emit": "b"}, then="a"),
        "b": fs.Stage(1, then="a"),
    }
    model = fs.StagedFeedback(ATOM.zero, {"emit": gamma * DOWN}, stages, efficiency={"emit": eta})
    with pytest.raises(fs.InputError):
        fs.numeric.sweep(model, EXCITED, {gamma: 1, eta: 0.5, t: 1, symbol: [0.2, 0.4, bad, 0.8]})


def test_a_budget_stops_it():
    with pytest.raises(fs.LimitError), fs.Budget(seconds=0.05):
        fs.numeric.sweep(inversion(), EXCITED, {**BASE, lam: np.linspace(1, 2, 1_000_000)})
