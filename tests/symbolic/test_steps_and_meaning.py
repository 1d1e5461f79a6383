"""Models with steps in their parameters, and symbols that could mean two things."""

import pickle
from itertools import permutations

import numpy as np
import pytest
import sympy as sp
from sympy import Heaviside, sqrt

import feedbacksym as fs
from tests.systems import ATOM, DOWN, EXCITED, Omega, X, Z, close, derived, gamma, s, t, tau1

k, w = sp.symbols("kappa omega", positive=True)
D, y = sp.symbols("Delta y", real=True)


def level(rate_in, rate_out, **options):
    jumps = {"in": sqrt(rate_in) * DOWN.T, "out": sqrt(rate_out) * DOWN}
    return fs.JumpFeedback(ATOM.zero, jumps, **options)


def population(model):
    return fs.steady_state(model).expect(EXCITED)


def test_steps_in_the_rates():
    lead = population(level(gamma * Heaviside(-D), gamma * Heaviside(D)))
    assert [lead.evalf({D: d}) for d in (-1, 1)] == [1, 0]
    assert close(population(level(gamma * sp.Max(w - 1, 0), k)), 2 / 3, {gamma: 1, k: 1, w: 3})


def test_a_dressed_rate_keeps_the_sign_of_the_detuning():
    mixing = D / sqrt(D**2 + Omega**2)
    weak = population(level((1 - mixing) ** 2, (1 + mixing) ** 2)).limit(Omega, 0)
    assert [weak.evalf({D: d}) for d in (-1, 1)] == [1, 0]


@pytest.mark.parametrize(
    "gate", [Heaviside(D - 50), sp.Max(D - 50, 0), abs(D - 50) + D - 50], ids=str
)
@pytest.mark.parametrize("detuning", [-3, 49, 52])
def test_a_gated_drive_in_a_timed_stage(gate, detuning):
    model = level(k, gamma, after={"out": [fs.Stage(tau1, hamiltonian=gate * X)]})
    values = {k: 0.3, gamma: 0.3, tau1: 0.7, D: detuning}
    direct = fs.numeric.steady_state(model, values).expect(EXCITED)
    assert close(population(model), direct, values) and close(
        population(model).subs(values), direct
    )


def test_a_regime_with_several_steady_states_is_ruled_out():
    gated = population(level(k * Heaviside(D), gamma * Heaviside(D)))
    assert gated.expr == k / (gamma + k) and gated.conditions == (sp.Lt(0, D),)
    with pytest.raises(fs.SteadyStateError):
        never = Heaviside(D) * Heaviside(-1 - D)
        population(level(k * never, gamma * never))


def test_a_regime_in_which_runs_never_end_is_ruled_out():
    clicks = fs.ChargeFeedback(
        Heaviside(D) * X, {"emit": DOWN}, weights={"emit": 1}, window=(0, 1), boundaries="absorbing"
    )
    assert fs.first_passage(clicks, ATOM.ket("g")).probability().conditions == (sp.Lt(0, D),)


def test_a_symbolic_duration_beside_rates_in_hertz():
    model = level(3 * 10**8, 10**9, after={"out": [fs.Stage(tau1, hamiltonian=2 * 10**9 * X)]})
    values = {tau1: 7e-10}
    assert close(population(model), fs.numeric.steady_state(model, values).expect(EXCITED), values)


def test_the_fast_filter_sees_growth_that_starts_far_out():
    def filtered(law):
        return fs.FilteredFeedback(
            law * X, Z, strength=1, bandwidth=k, signal=y, unmonitored=[DOWN]
        )

    for law in (sp.Max(y - 10**7, 0), y**2 / 10**30):
        with pytest.raises(fs.NoClosedFormError, match="grows"):
            fs.steady_state(filtered(law)).fast_filter()
    assert fs.steady_state(filtered(sp.Min(abs(y), 10**9))).fast_filter().rho.trace() == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda model: fs.evolve(model, ATOM.ket("g"), t),
        lambda model: fs.evolve(model, ATOM.ket("g"), 2 * t + 1),
        lambda model: fs.laplace_transform(model, ATOM.ket("g"), t),
        lambda model: fs.steady_state(model).waiting_time(t),
        lambda model: fs.propagator(model, "emit", t),
    ],
)
def test_time_in_the_operators_is_not_frozen(call):
    with pytest.raises(fs.InputError, match="clock=t"):
        call(fs.JumpFeedback(Omega * sp.cos(w * t) * X, {"emit": DOWN}))


def test_a_time_given_through_the_parameters_is_fine():
    flipped = fs.evolve(fs.JumpFeedback(Omega * X, {}), ATOM.ket("g"), sp.pi / (2 * Omega))
    assert flipped.expect(EXCITED) == 1


@pytest.mark.parametrize(
    "solve",
    [
        *(
            lambda name=name: derived(name)[1]
            for name in ("inversion", "homodyne", "stroboscopic_reset", "filtered_signal")
        ),
        lambda: derived("filtered_thermostat")[1].fast_filter(),
        lambda: fs.steady_state_series(fs.gallery.fluorescence().model, Omega),
        lambda: fs.evolve(level(k, gamma), [1, 0], t),
        lambda: fs.laplace_transform(level(k, gamma), [1, 0], s),
    ],
)
def test_solutions_pickle(solve):
    state = solve()
    assert pickle.loads(pickle.dumps(state)).expect(Z) - state.expect(Z) == 0


def test_first_passage_pickles():
    passage = fs.first_passage(fs.gallery.third_photon().model, [1, 0])
    assert pickle.loads(pickle.dumps(passage)).moment(1) == passage.moment(1)


def two_atoms(own_decay):
    """A shared decay, in a basis computed in floats. Without ``own_decay`` the singlet is dark."""
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    first, second = (
        np.array(fs.tensor(*pair), float) for pair in permutations((DOWN, ATOM.identity))
    )
    shared, own = (basis @ x @ basis.T for x in (first + second, own_decay * first))
    return fs.JumpFeedback(0.4 * (shared + shared.T), {"both": shared, "own": own})


def test_rounding_does_not_pick_a_steady_state():
    with pytest.raises(fs.SteadyStateError):
        fs.steady_state(two_atoms(0))
    assert close(
        fs.steady_state(two_atoms(1e-3)).rho,
        fs.numeric.steady_state(two_atoms(1e-3)).rho,
        tolerance=1e-7,
    )


def test_rounded_kraus_operators_do_not_either():
    turn = np.array(ATOM.rotation(0.7, 0.3), complex)
    kraus = {
        k: [turn @ np.diag(p) ** 0.5 @ turn.conj().T]
        for k, p in enumerate(([0.3, 0.6], [0.7, 0.4]))
    }
    with pytest.raises(fs.SteadyStateError):
        fs.steady_state(fs.DiscreteFeedback(lambda _: kraus, lambda outcome, _: 0, [0]))


def test_rounding_does_not_make_a_state_relax():
    axis = np.cos(0.3) * np.array(Z, float) + np.sin(0.3) * np.array(X, float)
    dephasing, start = fs.JumpFeedback(0.7 * axis, {"a": axis}), ATOM.ket("e")
    kept = fs.evolve(dephasing, start, t).expect(EXCITED)
    assert close(kept, (1 + np.cos(0.3) ** 2) / 2, {t: 100})
    with pytest.raises(fs.EvaluationError, match="holds only"):
        kept.limit(t, sp.oo)
    with pytest.raises(fs.EvaluationError, match="holds only"):
        (s * fs.laplace_transform(dephasing, start, s).expect(EXCITED)).limit(s, 0)
    damped = fs.JumpFeedback(0.7 * axis, {"a": DOWN})
    late = fs.evolve(damped, start, t).expect(EXCITED).limit(t, sp.oo)
    assert close(late, fs.numeric.steady_state(damped).expect(EXCITED))


def test_rounding_does_not_end_a_run():
    bright = np.array([[np.cos(0.3)], [np.sin(0.3)]])
    options = {"weights": {"a": 1}, "window": (0, 1), "boundaries": "absorbing"}
    with pytest.raises(fs.SteadyStateError, match="never leave"):
        fs.first_passage(
            fs.ChargeFeedback(ATOM.zero, {"a": 0.7 * bright @ bright.T}, **options), [1, 0]
        )


@pytest.mark.parametrize(
    ("energy", "potential", "filling"), [(1, 0, 0), (-1, -2, 0), (0, 1, 1), (0, 0, 0.5)]
)
def test_a_fermi_function_at_zero_temperature(energy, potential, filling):
    fermi = 1 / (1 + sp.exp((D - y) / w))
    model, values = level(k * fermi, k * (1 - fermi)), {D: energy, y: potential, k: 1}
    general = population(model)
    results = [
        population(model.subs({w: 0})),
        population(model.subs({w: 0, **values})),
        general.subs({w: 0, y: potential}),
        general.evalf({w: 0, **values}) if energy != potential else filling,
        fs.numeric.steady_state(model, {w: 0, **values}).expect(EXCITED),
    ]
    assert [close(result, filling, values) for result in results] == [True] * 5


def test_a_series_beside_a_step_in_another_parameter():
    model = fs.JumpFeedback(Omega * X, {"a": sqrt(gamma * (1 + Heaviside(D))) * DOWN})
    weak = fs.steady_state_series(model, Omega, 3).expect(EXCITED)
    assert [weak.evalf({Omega: 1, gamma: 1, D: d}) for d in (-1, 1)] == [4, 1]
