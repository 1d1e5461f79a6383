"""Closed forms of correlations, spectra and covariances."""

import pickle

import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs
from tests import protocols
from tests.graphs.random_graphs import random_graph
from tests.systems import (
    ATOM,
    BASE,
    DOWN,
    EXCITED,
    Omega,
    X,
    Y,
    Z,
    close,
    gamma,
    inversion,
    lam,
    operations,
    t,
    tau1,
)

omega, Delta, y = sp.symbols("omega Delta y", real=True)
R = sp.Rational
DRIVEN = fs.JumpFeedback(Omega * X / 2, {"emit": sp.sqrt(gamma) * DOWN})
MOLLOW = (8 * gamma * Omega**4 * (2 * gamma**2 + Omega**2 + 2 * omega**2)) / (
    (gamma**2 + 2 * Omega**2)
    * (gamma**2 + 4 * omega**2)
    * ((gamma**2 + 2 * Omega**2 - 2 * omega**2) ** 2 + 9 * gamma**2 * omega**2)
)


def test_the_mollow_spectrum_is_as_short_as_the_textbook_one():
    found = fs.steady_state(DRIVEN).emission_spectrum(DOWN, omega)
    assert sp.cancel(found.expr - MOLLOW) == 0
    assert operations(found) <= 1.25 * sp.count_ops(MOLLOW)


def test_g2_of_an_atom_is_as_short_as_the_textbook_one():
    mu, root = sp.Symbol("mu"), sp.sqrt(Omega**2 - gamma**2 / 16)
    book = 1 - sp.exp(-3 * gamma * t / 4) * (sp.cos(mu * t) + 3 * gamma / (4 * mu) * sp.sin(mu * t))
    found = fs.steady_state(DRIVEN).g2(t)
    for drive in (2.3, 0.1):
        assert close(found, book.subs(mu, root), {gamma: 1, Omega: drive, t: 0.9})
    assert found.subs({t: 0}) == 0
    assert operations(found) <= 1.25 * (sp.count_ops(book) + sp.count_ops(root))


def test_a_level_above_the_drive_emits_at_positive_frequency():
    model = fs.JumpFeedback(0.8 * EXCITED + 1.15 * X, {"emit": DOWN}, unmonitored=[EXCITED / 2])
    state = fs.steady_state(model)
    assert close(state.emission_spectrum(DOWN, 2), 0.2857854562)
    assert close(state.emission_spectrum(DOWN, omega), 0.2305586301, {omega: -2})
    assert close(state.correlation(DOWN.T, DOWN, t), 0.14267857 + 0.01287524j, {t: 0.9}, 1e-7)


def test_timed_stages_have_spectra_but_no_correlations_in_closed_form():
    state = fs.steady_state(inversion())
    found = pickle.loads(pickle.dumps(state.emission_spectrum(DOWN, omega)))
    assert close(found, 0.2758345896, {**BASE, omega: 1.5})
    assert close(found, 0.0484731869, {**BASE, omega: 4})
    assert operations(found) < 1000
    for ask in (lambda: state.g2(t), lambda: state.correlation(X, X, t)):
        with pytest.raises(fs.NoClosedFormError, match="fs.numeric.steady_state"):
            ask()


def test_a_renewal_process_has_the_spectrum_of_its_waiting_times():
    state, s = fs.steady_state(protocols.triggered(), rho0=EXCITED), sp.I * omega
    wait = sp.exp(-2 * s) / (1 + s)
    right = ((1 + wait) / (1 - wait) / 3).subs(omega, 1.3).evalf().as_real_imag()[0]
    assert close(state.spectrum(omega), right, {omega: 1.3})
    assert close(state.spectrum(omega), state.noise(), {omega: 0})


def limit_of_steps():
    step = sp.Symbol("dt", positive=True)
    jumps = {"a": DOWN, "b": DOWN.T / 2}
    steps = {k: fs.instruments.jumps(h, jumps, step) for k, h in (("a", X), ("b", Z))}
    return fs.DiscreteFeedback(steps.get, fs.memories.last_jump("a"), ["a", "b"], step=step)


def junction():
    on = {"emit": "turn", "absorb": {"turn": protocols.GROUND, "both": EXCITED}}
    stages = {
        "wait": fs.Stage(sp.oo, on=on),
        "both": fs.Stage(0, then="turn"),
        "turn": fs.Stage(0, then={"wait": ATOM.rotation(sp.pi / 2, 0)}),
    }
    return fs.StagedFeedback(X, protocols.THERMAL, stages)


UNTIMED = {
    "pulse": lambda: fs.JumpFeedback(
        X - Z / 3, protocols.THERMAL, after={"emit": [fs.Pulse(ATOM.rotation(1, 0))]}
    ),
    "dark level": lambda: fs.JumpFeedback(Z, {"emit": DOWN}),
    "junction": junction,
    "homodyne": lambda: fs.HomodyneFeedback(Y - Z / 2, sp.sqrt(2) * DOWN, Y / 3, efficiency=0.8),
    "charge": lambda: fs.ChargeFeedback(
        lambda n: n * X,
        protocols.THERMAL,
        weights={"emit": -1, "absorb": 1},
        window=(0, 1),
        boundaries="resetting",
    ),
    "limit": limit_of_steps,
}
TIMED = {f"graph {seed}": lambda seed=seed: random_graph(seed, size=2) for seed in range(4)}
TIMED |= {"deaf": protocols.deaf, "clock": protocols.clock}


@pytest.mark.parametrize("name", [*UNTIMED, *TIMED])
def test_closed_forms_agree_with_direct_solves(name):
    model = (UNTIMED | TIMED)[name]()
    exact = fs.steady_state(model)
    questions = [lambda s: s.emission_spectrum(DOWN + 2 * sp.I * DOWN.T + Z, omega)]
    questions.append(lambda s: s.spectrum(omega))
    if name in UNTIMED:
        questions.append(lambda s: s.correlation(DOWN + Z, Y + DOWN.T, t))
    if name not in ("homodyne", "dark level", *TIMED):
        questions.append(lambda s: s.g2(t))
    point = {omega: R(-13, 10), t: R(7, 10)}
    direct = fs.numeric.steady_state(model, point)
    for ask in questions:
        assert close(ask(exact), ask(direct), point, 1e-8)


def test_instruments_that_meet_take_no_time():
    exact = fs.evolve(junction(), EXCITED, 1).rho
    assert close(exact.trace(), 1)
    assert close(exact, fs.numeric.evolve(junction(), {}, EXCITED, 1).rho, None, 1e-8)


def test_a_correlation_with_long_coefficients_names_them():
    example = fs.gallery.homodyne()
    found = fs.steady_state(example.model).correlation(DOWN.T, DOWN, t)
    right = fs.numeric.steady_state(example.model, example.values).correlation(DOWN.T, DOWN, 0.7)
    assert close(found, right, {**example.values, t: 0.7}) and operations(found) < 2000


def test_in_steps_the_time_counts_them():
    example = fs.gallery.stroboscopic_reset()
    exact = fs.steady_state(example.model)
    direct = fs.numeric.steady_state(example.model, example.values)
    label = exact.memory[0]
    for ask in (lambda s: s.correlation(Z + DOWN, DOWN.T + Z, 2), lambda s: s.g2(2, label, label)):
        assert close(ask(exact), ask(direct), example.values)
    with pytest.raises(fs.InputError, match="discrete steps"):
        exact.emission_spectrum(DOWN, omega)


def test_a_filtered_constant_is_an_ornstein_uhlenbeck_process():
    model = fs.FilteredFeedback(
        ATOM.zero, ATOM.identity, strength=lam, bandwidth=gamma, signal=y, unmonitored=[DOWN]
    )
    state, signal = fs.steady_state(model), y * ATOM.identity
    assert sp.cancel(state.spectrum(omega).expr - gamma**2 / (4 * lam * (gamma**2 + omega**2))) == 0
    assert state.noise() == 1 / (4 * lam)
    right = 1 + gamma * sp.exp(-gamma * t) / (8 * lam)
    assert sp.expand(state.correlation(signal, signal, t).expr - right) == 0


def test_the_covariance_of_two_ways_to_split_a_poisson_process():
    one = ATOM.identity
    jumps = {"a": sp.sqrt(gamma) * one, "b": sp.sqrt(lam) * one, "emit": DOWN}
    state = fs.steady_state(fs.JumpFeedback(ATOM.zero, jumps))
    assert state.covariance({"a": 1}, {"b": 1}) == 0
    assert state.covariance({"a": 2, "b": 1}, {"a": Delta, "b": -1}) == 2 * Delta * gamma - lam


def test_covariance_polarises_the_noise():
    exact, direct = fs.steady_state(inversion()), fs.numeric.steady_state(inversion(), BASE)
    right = (direct.noise() - direct.noise({"emit": 1}) - direct.noise({"absorb": 1})) / 2
    assert close(exact.covariance({"emit": 1}, {"absorb": 1}), right, BASE)


def test_a_correlation_holds_only_at_later_times():
    found = fs.steady_state(DRIVEN).correlation(Z, Z, Delta)
    with pytest.raises(fs.EvaluationError, match="holds only"):
        found.evalf({gamma: 1, Omega: 1, Delta: -1})


def test_an_operator_inside_a_shaped_stage_is_left_to_numbers():
    stage = fs.Stage(tau1, hamiltonian=t * Z, clock=t)
    state = fs.steady_state(fs.JumpFeedback(X, {"emit": DOWN}, after={"emit": [stage]}))
    with pytest.raises(fs.NoClosedFormError, match="fs.numeric.steady_state"):
        state.emission_spectrum(X, omega)


def test_a_spectrum_is_the_same_in_any_units():
    spectrum = fs.steady_state(inversion()).emission_spectrum(DOWN, omega)
    symbols = [*BASE, omega]
    compiled = spectrum.lambdify(symbols)
    for unit in (1e-9, 1e9):
        found = compiled(unit, 2 * unit, 0.3, 0.2 / unit, 0.7 / unit, np.array([1.5, 4]) * unit)
        assert np.allclose(found * unit, [0.2758345896, 0.0484731869], rtol=1e-8, atol=0)
