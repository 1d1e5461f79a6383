"""Fast oscillations, narrow pulses and sharp feedback are followed, or refused; a budget stops."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import feedbacksym as fs
from tests.numeric.random_models import agree, t, y
from tests.systems import ATOM, DOWN, EXCITED, X, Z, cavity

RARE = {"emit": DOWN / 10, "absorb": DOWN.T / sp.sqrt(500)}


def after_emission(*stages, jumps=RARE):
    return fs.JumpFeedback(ATOM.zero, jumps, after={"emit": stages})


def shaped(duration, shape):
    return fs.Stage(duration, hamiltonian=shape * X, clock=t)


@pytest.mark.parametrize("periods", [500, 5 * 10**8, 5 * 10**15])
def test_an_oscillation_survives_any_number_of_periods(periods):
    qubit = fs.JumpFeedback(2 * sp.pi * periods / 100 * EXCITED, {"emit": DOWN / np.sqrt(20000)})
    state = fs.numeric.evolve(qubit, {}, np.array([1, 1]) / np.sqrt(2), 100)
    assert agree(state.expect(X), np.exp(-100 / 40000))


def test_a_stiff_large_system_keeps_its_slow_oscillation():
    a, down = fs.tensor(fs.destroy(20), ATOM.identity), fs.tensor(sp.eye(20), DOWN)
    model = fs.JumpFeedback(40 * down.T * down, {"a": 300 * a})
    start = np.kron(np.eye(20)[3], [0.6, 0.8])
    assert agree(
        fs.numeric.evolve(model, {}, start, 2).expect(down + down.T), 0.96 * np.cos(80), 1e-7
    )


def test_g2_of_a_strongly_driven_atom():
    assert agree(
        fs.numeric.steady_state(fs.JumpFeedback(5000 * X, {"emit": DOWN})).g2(1), 1.4497776271
    )


def test_a_short_box_in_a_long_stage():
    box = sp.Piecewise((25 * sp.pi, (t > 33) & (t < 33.02)), (0, True))
    model, ground = after_emission(shaped(200, box)), ATOM.ket("g")
    twin = after_emission(fs.Stage(33), fs.Stage(0.02, hamiltonian=25 * sp.pi * X))
    state = fs.numeric.steady_state(model)
    assert agree(state.expect(EXCITED), 0.757897695)
    assert agree(state.g2(40), fs.numeric.steady_state(twin).g2(40), 1e-7)
    found, right = (fs.numeric.evolve(x, {}, ground, 80, memory="emit") for x in (model, twin))
    assert agree(found.expect(EXCITED), right.expect(EXCITED), 1e-7)
    mean, error = fs.numeric.simulate(model, {}, 5000, trajectories=8).expect(EXCITED)
    assert abs(mean - 0.757897695) < 4 * error < 0.2


BUMPS = {  # each of unit area
    "gauss": lambda x: sp.exp(-(x**2)) / sp.sqrt(sp.pi),
    "sech": lambda x: sp.sech(x) / sp.pi,
    "tent": lambda x: sp.Max(0, 1 - sp.Abs(x)),
    "steps": lambda x: sp.Heaviside(x + 0.5) - sp.Heaviside(x - 0.5),
    "logistic": lambda x: 1 / (1 + sp.exp(x - 0.5)) - 1 / (1 + sp.exp(x + 0.5)),
    "lorentz": lambda x: 2 / (sp.pi * (1 + x**2) ** 2),
}


@pytest.mark.parametrize("bump", BUMPS.values(), ids=BUMPS)
@settings(max_examples=2)
@given(st.integers(1, 190), st.sampled_from([200, sp.oo]))
def test_a_very_narrow_pulse_anywhere_is_a_kick(bump, place, duration):
    place += sp.Rational(37, 100)
    model = after_emission(shaped(duration, 10**5 * sp.pi / 2 * bump(10**5 * (t - place))))
    kicked = after_emission(fs.Stage(place), fs.Pulse(X))
    assert agree(*(fs.numeric.steady_state(x).expect(EXCITED) for x in (model, kicked)), 1e-5)


@pytest.mark.parametrize(
    "gate",
    [
        sp.Heaviside(0.01 - sp.Mod(t, 7)),
        sp.Piecewise((1, t - 7 * sp.floor(t / 7) < 0.01), (0, True)),
        (1 + sp.sign(sp.cos(2 * sp.pi * (t - 0.005) / 7) - sp.cos(sp.pi / 700))) / 2,
    ],
)
def test_a_train_of_pulses(gate):
    stages = [fs.Stage(0.01, hamiltonian=100 * X), fs.Stage(6.99)] * 10
    models = after_emission(shaped(70, 100 * gate)), after_emission(*stages)
    assert agree(*(fs.numeric.steady_state(x).noise() for x in models), 1e-7)


def test_a_fast_carrier_against_scipy():
    def change(time, psi):
        return -1j * np.array([[0, np.cos(300 * time)], [np.cos(300 * time), 300 - 0.5j]]) @ psi

    right = solve_ivp(change, (0, 2), [1, 0j], "DOP853", rtol=1e-12, atol=1e-14).y[1, -1]
    stage = fs.Stage(2.5, hamiltonian=300 * EXCITED + sp.cos(300 * t) * X, clock=t)
    model = fs.JumpFeedback(X, {"emit": DOWN}, after={"emit": [stage]})
    assert agree(fs.numeric.steady_state(model).waiting_time(2), abs(right) ** 2)


@pytest.mark.parametrize("shape", [sp.cos(10**9 * t), 10**9 * t, sp.Mod(t, 1e-9)])
def test_too_fast_a_shape_is_refused(shape):
    with pytest.raises(fs.LimitError, match="shaped"):
        fs.numeric.steady_state(after_emission(shaped(1, shape)))


def filtered(law):
    options = {"strength": 1, "bandwidth": 2, "signal": y, "unmonitored": [DOWN]}
    return fs.numeric.steady_state(fs.FilteredFeedback(law * X, Z, **options)).expect(EXCITED)


def test_clipped_and_sharp_feedback_laws():
    cases = sp.Piecewise((-1, y < -0.5), (2 * y, y < 0.5), (1, True))
    assert agree(filtered(sp.Max(-1, sp.Min(1, 2 * y))), filtered(cases))
    assert agree(filtered(sp.tanh(10**9 * (y - 0.3))), filtered(sp.sign(y**3 - 0.027)), 1e-7)
    gauss, box = (filtered(10**5 * BUMPS[x](10**5 * (y - 0.77))) for x in ("gauss", "steps"))
    assert agree(gauss, box, 1e-4) and gauss > 0.01


def test_a_time_that_is_a_parameter_is_refused():
    with pytest.raises(fs.InputError, match="clock=t"):
        fs.numeric.evolve(fs.JumpFeedback(sp.cos(t) * X, {}), {t: 1}, [1, 0], t)


LONG = {
    "digits": lambda: fs.numeric.steady_state(cavity(5)[0], digits=1000),
    "matrix-free": lambda: fs.numeric.steady_state(cavity(60)[0]),
    "trajectories": lambda: fs.numeric.simulate(after_emission(), {}, 1e12),
    "optimum": lambda: fs.numeric.maximize(
        fs.JumpFeedback(t * cavity(30)[0].hamiltonian, cavity(30)[0].jumps),
        cavity(30)[1],
        {t: (1, 2)},
    ),
}


@pytest.mark.parametrize("call", LONG.values(), ids=LONG)
def test_a_budget_stops_the_work(call):
    with pytest.raises(fs.LimitError, match="time budget"), fs.Budget(seconds=0.5):
        call()
