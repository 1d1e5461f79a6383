"""Numeric emission spectra, the signal's spectrum, and the route for whole arrays."""

from unittest import mock

import mpmath
import numpy as np
import pytest
import qutip
import sympy as sp

import feedbacksym as fs
from feedbacksym.numeric import krylov, twotime
from tests.numeric.random_models import Case, agree, y
from tests.systems import ATOM, BASE, DOWN, EXCITED, X, Z, inversion

R = sp.Rational
steady = fs.numeric.steady_state
CONTINUOUS = ["plain", "timed", "shaped", "homodyne", "charge", "limit", "filtered"]


def mollow(w, drive, g=1):
    above = 8 * g * drive**4 * (2 * g**2 + drive**2 + 2 * w**2)
    sides = (g**2 + 2 * drive**2 - 2 * w**2) ** 2 + 9 * g**2 * w**2
    return above / ((g**2 + 2 * drive**2) * (g**2 + 4 * w**2) * sides)


def atom(drive, rate=1):
    return fs.JumpFeedback(drive * X / 2, {"emit": sp.sqrt(rate) * DOWN})


def kerr(levels, drive=1.5):
    a = qutip.destroy(levels)
    return -a.dag() * a + 0.3 * a.dag() ** 2 * a**2 + drive * (a + a.dag()), a


@pytest.mark.parametrize("drive", [2.3, 0.25, 1e-4, 1e4])  # 0.25 is the exceptional point
def test_mollow_is_right_to_its_own_size_at_every_frequency(drive):
    state, omegas = (
        steady(atom(drive)),
        np.array([0, 1e-40, 1e-9, 1e-4, -0.7, 2.3, 1e4, -1e9, 1e30]),
    )
    assert agree(state.emission_spectrum(DOWN, omegas), mollow(omegas, drive))
    assert agree([state.emission_spectrum(DOWN, w) for w in omegas], mollow(omegas, drive))


def test_digits():
    state, omegas = steady(atom(R(23, 10)), digits=50), [0, R(1, 3), 10**20]
    for found, omega in zip(state.emission_spectrum(DOWN, omegas), omegas):
        assert abs(sp.Float(found, 60) / mollow(omega, R(23, 10)) - 1) < 1e-50
    rough, fine = (steady(inversion(), BASE, digits=n).emission_spectrum(DOWN, 4) for n in (30, 60))
    with mpmath.workdps(70):
        assert abs(mpmath.mpf(rough) / fine - 1) < 1e-30 and abs(fine - 0.0484731869) < 1e-10


def test_reference_values():
    cold = fs.JumpFeedback(0.8 * EXCITED + 1.15 * X, {"emit": DOWN}, unmonitored=[0.5 * EXCITED])
    assert agree(steady(cold).emission_spectrum(DOWN, [2, -2]), [0.2857854562, 0.2305586301])
    found = steady(inversion(), BASE).emission_spectrum(DOWN, [1.5, 4])
    assert agree(found, [0.2758345896, 0.0484731869])


@pytest.mark.parametrize("levels", [6, 14])
def test_qutip_agrees_and_no_frequency_is_solved_alone(levels):
    (hamiltonian, a), omegas = kerr(levels), np.linspace(-9, 9, 40)
    state = steady(fs.JumpFeedback(hamiltonian, {"leak": a}))
    right = qutip.spectrum(hamiltonian, omegas, [a], a.dag(), a, solver="solve")
    with mock.patch.object(twotime, "spectral_value", side_effect=AssertionError):
        assert agree(state.emission_spectrum(a, omegas.reshape(5, 8)), right.reshape(5, 8), 1e-7)
    assert agree(state.emission_spectrum(a, omegas[7]), right[7], 1e-7)


def test_what_the_krylov_space_leaves_open_is_solved_alone():
    (hamiltonian, a), omegas = kerr(6), np.linspace(-9, 9, 8)
    state = steady(fs.JumpFeedback(hamiltonian, {"leak": a}))
    with mock.patch.object(krylov, "_MOST_VECTORS", 5):
        found = state.emission_spectrum(a, omegas)
    assert agree(found, qutip.spectrum(hamiltonian, omegas, [a], a.dag(), a, solver="solve"))


@pytest.mark.parametrize("family", ["plain", "homodyne", "charge", "limit"])
def test_the_spectrum_of_a_current_is_the_same_on_an_array(family):
    state, omegas = steady(Case(family, 3).model), np.array([0, 1e-7, *np.linspace(-4, 4, 6), 1e7])
    weights = {"a": 3e5, "b": -1e5} if family in ("plain", "charge") else None
    assert agree(state.spectrum(omegas, weights), [state.spectrum(w, weights) for w in omegas])


def test_a_narrow_faint_line_is_not_missed():
    """Three classical levels, of which the last is rarely entered and slowly left."""
    levels, rare, slow = fs.Levels(0, 1, 2), R(1, 10**18), R(1, 10**9)
    rates = {(0, 1): 1, (1, 0): 2, (0, 2): rare, (2, 0): slow}
    jumps = {str(k): sp.sqrt(x) * levels.transition(*k) for k, x in rates.items()}
    generator = sp.Matrix([[-1 - rare, 2, slow], [1, -2, 0], [rare, 0, -slow]])
    p = (x := generator.nullspace()[0]) / sum(x)
    start, omegas = sp.Matrix([0, p[1], 0]) - p * p[1], [R(1, 10**k) for k in range(0, 16, 2)]
    right = [-2 * (generator * (generator**2 + w**2 * sp.eye(3)).LUsolve(start))[1] for w in omegas]
    state = steady(fs.JumpFeedback(levels.zero, jumps))
    assert agree(state.emission_spectrum(levels.projector(1), np.array(omegas, float)), right)


@pytest.mark.parametrize("family", CONTINUOUS)
def test_the_spectrum_integrates_to_the_variance(family):
    case = Case(family, 1)
    state, a = steady(case.model), case.operator()
    # The ends of timed stages leave ripples in the tail, which slow this rule down.
    count, tolerance = (24, 3e-3) if family in ("timed", "shaped") else (200, 1e-5)
    angles = np.pi * ((np.arange(count) + 0.5) / count - 0.5)
    values = state.emission_spectrum(a, 5 * np.tan(angles))
    variance = state.expect(a.conj().T @ a) - abs(state.expect(a)) ** 2
    assert agree(np.mean(values * 2.5 / np.cos(angles) ** 2), variance, tolerance)


@pytest.mark.parametrize("family", CONTINUOUS)
def test_any_units_and_basis(family):
    def answers(rate, size, rotated):
        case = Case(family, 2, rate, size, rotated)
        state, a = steady(case.model), case.operator() * size
        return state.emission_spectrum(a, [0, 1e-7 * rate, -1.3 * rate]) * rate / size**2

    right = answers(1, 1, False)
    assert agree(answers(1e9, 1e-12, True), right, 1e-7)
    assert agree(answers(1e-9, 1e7, False), right, 1e-7)


@pytest.mark.parametrize("rate", [1, R(1, 10**9)])
def test_a_mixture_of_steady_states_keeps_its_continuous_part(rate):
    """A spectator that never flips switches between two drives."""
    drives = sp.diag(1, 3) * rate
    down = fs.tensor(sp.eye(2), DOWN)
    stages = {"emit": [fs.Stage(R(1, 2) / rate)]}
    omegas = np.array([0, 1e-12, 1e-5, 0.01, 0.4, -1, 2, 30])
    right = (mollow(omegas, 1) + 3 * mollow(omegas, 3)) / 4
    for after in (None, stages):
        model = fs.JumpFeedback(
            fs.tensor(drives, X) / 2, {"emit": sp.sqrt(rate) * down}, after=after
        )
        state = steady(model, rho0=sp.diag(R(1, 4), 0, R(3, 4), 0))
        assert agree(state.emission_spectrum(down, omegas * float(rate)) * float(rate), right)


@pytest.mark.parametrize("levels", [3, 12])
@pytest.mark.parametrize("timed", [False, True])
def test_the_operator_leads_to_a_level_that_is_never_filled(levels, timed):
    """The last level decays, and nothing that follows a detection touches it or level 0."""
    space, top = fs.Levels(*range(levels)), levels - 1
    jumps = {"up": space.transition(0, 1), "down": sp.sqrt(3) * space.transition(1, 0)}
    stage = fs.Stage(0.7, hamiltonian=2 * space.projector(top) + 5 * space.projector(1))
    model = fs.JumpFeedback(
        2 * space.projector(top),
        jumps,
        unmonitored=[space.transition(k, 0) for k in range(2, levels)],
        after={"down": [stage]} if timed else None,
    )
    state, omegas = steady(model, rho0=space.ket(0)), np.array([0, 1e-6, -2, 2, 1e3])
    found = state.emission_spectrum(space.transition(0, top), omegas)
    assert agree(found, 0.75 * 2 / (1 + (omegas + 2) ** 2))


def test_an_undamped_mode_is_left_out_or_refused():
    space = fs.Levels(0, 1, 2)
    model = fs.JumpFeedback(2 * space.projector(2), {"emit": space.transition(1, 0)})
    state, lift = steady(model, rho0=space.ket(0)), space.transition(0, 1) + space.transition(0, 2)
    assert agree(state.emission_spectrum(lift, [0, -1.999]), [4, 1 / (0.25 + 1.999**2)])
    for omega in (-2, np.arange(-4, 5)):
        with pytest.raises(fs.EvaluationError, match="delta peak"):
            state.emission_spectrum(lift, omega)


def test_a_periodic_clock_gives_only_the_continuous_part():
    """Populations relax at the rate 2 in both stages, towards values that differ."""
    up, down = sp.sqrt(R(1, 2)), sp.sqrt(R(3, 2))
    stages = {
        "hot": fs.Stage(1, jumps={"up": down * DOWN.T, "down": up * DOWN}, then="cold"),
        "cold": fs.Stage(1, then="hot"),
    }
    state = steady(fs.StagedFeedback(ATOM.zero, {"up": up * DOWN.T, "down": down * DOWN}, stages))
    swing = (1 + np.tanh(1)) / 4  # p = 3/4 - swing e^{-2τ} in the hot stage
    variance = 3 / 16 + swing * (1 - np.exp(-2)) / 4 - swing**2 * (1 - np.exp(-4)) / 4
    omegas = np.array([0, 1e-8, 1, 3.14, np.pi, 50])
    assert agree(state.emission_spectrum(EXCITED, omegas), 4 * variance / (4 + omegas**2))


def test_nothing_fluctuates():
    assert steady(atom(0)).emission_spectrum(DOWN, [0, 1]).tolist() == [0, 0]
    assert not steady(atom(2)).emission_spectrum(sp.eye(2) / 3, np.arange(9)).any()


@pytest.mark.parametrize("rate", [1, 1e9])
def test_a_signal_without_feedback_is_an_ornstein_uhlenbeck_process(rate):
    model = fs.FilteredFeedback(
        rate * X,
        5 * sp.eye(2),
        strength=0.4 * rate,
        bandwidth=3 * rate,
        signal=y,
        unmonitored=[rate**0.5 * DOWN],
    )
    state, omegas = steady(model), np.array([0, 1e-9, 0.5, -4, 1e3, 1e8])
    right = 9 / (9 + omegas**2) / (4 * 0.4) / rate
    assert agree(state.spectrum(omegas * rate), right, 1e-7) and agree(
        state.noise(), right[0], 1e-7
    )


def test_the_signal_filters_the_measured_operator():
    """A telegraph signal ±1 that flips at the rate 1, beside the measurement's white noise."""
    model = fs.FilteredFeedback(
        ATOM.zero, Z, strength=0.7, bandwidth=2, signal=y, unmonitored=[DOWN, DOWN.T]
    )
    omegas = np.linspace(-6, 6, 13)
    right = 4 / (4 + omegas**2) * (4 / (4 + omegas**2) + 1 / (4 * 0.7))
    assert agree(steady(model).spectrum(omegas), right, 1e-7)


def test_bad_input():
    state = steady(atom(1))
    for omega in (1j, np.nan, "one", [0, np.inf] * 5, sp.Symbol("w", real=True)):
        with pytest.raises(fs.InputError):
            state.emission_spectrum(DOWN, omega)
    with pytest.raises(fs.InputError, match="operator"):
        state.emission_spectrum(sp.eye(3), 1)
    with pytest.raises(fs.InputError, match="discrete steps"):
        steady(Case("discrete", 0).model).emission_spectrum(DOWN, 1)
