"""Where quantities and calculus meet: vanishing concurrences, meeting roots, frozen baths."""

import pytest
import sympy as sp

import feedbacksym as fs
from tests.protocols import BOTH_GROUND
from tests.systems import ATOM, DOWN, EXCITED, Omega, X, close, gamma, operations, t

Delta, x, theta = sp.symbols("Delta x theta", real=True)
kappa, T = sp.symbols("kappa T", positive=True)
FIRST, SECOND = fs.tensor(DOWN, ATOM.identity), fs.tensor(ATOM.identity, DOWN)
DETUNED = fs.JumpFeedback(Omega * X / 2 + Delta * EXCITED, {"emit": sp.sqrt(gamma) * DOWN})


def exchange(filling):
    jumps = {
        "in": sp.sqrt(gamma * filling) * FIRST.T,
        "back": sp.sqrt(gamma * (1 - filling)) * FIRST,
        "out": sp.sqrt(kappa) * SECOND,
    }
    return fs.JumpFeedback(Omega * (FIRST.T * SECOND + SECOND.T * FIRST), jumps)


def test_a_concurrence_that_goes_negative_is_wrong():
    both = FIRST + SECOND
    model = fs.JumpFeedback(Omega * (both + both.T) / 2, {"emit": sp.sqrt(gamma) * both})
    signed = Omega**2 * (2 * gamma**2 - Omega**2)
    signed /= 3 * Omega**4 + 4 * Omega**2 * gamma**2 + 4 * gamma**4
    quantity = fs.Quantity(lambda s: s.concurrence(), rho0=BOTH_GROUND)
    verdict = fs.verify(signed, model, quantity, ranges={gamma: (1, 2), Omega: (5, 10)}, samples=3)
    assert verdict.status == "wrong" and "right only at" not in (verdict.diagnosis or "")
    precise = fs.numeric.steady_state(model, {gamma: 1, Omega: 3}, rho0=BOTH_GROUND, digits=200)
    assert precise.concurrence() == 0


def test_a_concurrence_at_zero_temperature():
    cold = fs.steady_state(exchange(1 / (sp.exp(Delta / T) + 1))).concurrence().subs({T: 0})
    values = {Omega: 0.3, gamma: 1, kappa: 1}
    assert close(cold, 0.3088235294117647, {**values, Delta: -1})
    assert cold.evalf({**values, Delta: 1}) == 0


def test_the_entropy_of_a_frozen_qubit_has_its_digits():
    n = 1 / (sp.exp(1 / T) - 1)
    model = fs.JumpFeedback(EXCITED, {"emit": sp.sqrt(n + 1) * DOWN, "in": sp.sqrt(n) * DOWN.T})
    found = fs.numeric.steady_state(model, {T: 1e-12}, digits=30).entropy()
    assert abs(found / fs.ClosedForm((1 + 1 / T) * sp.exp(-1 / T)).evalf({T: 1e-12}) - 1) < 1e-12


def test_a_condition_on_roots_follows_them_where_they_meet():
    density = fs.steady_state(DETUNED).waiting_time(t)
    moments = (density * sp.exp(x * t)).integrate(t, 0, sp.oo)
    right = Omega**2 * gamma / ((Omega**2 + x * (x - gamma)) * (gamma - 2 * x))
    for found in (moments.subs({Delta: 0}), moments.series(Delta, 0, 2)):
        assert close(found, right, {gamma: 1, Omega: 0.7, x: -0.05, Delta: 0})


@pytest.mark.parametrize(
    "function", [lambda a: sp.diff(a, Omega), lambda a: a.subs(gamma, 1), sp.denom]
)
def test_apply_refuses_a_function_that_looks_inside(function):
    with pytest.raises(fs.InputError, match="more than the value"):
        fs.ClosedForm(Omega / (Omega + gamma)).apply(function)


def test_optima_need_a_real_formula_and_keep_short_angles():
    with pytest.raises(fs.InputError, match="real formula"):
        fs.steady_state(DETUNED).rho[0, 1].argmax(Omega)
    assert fs.ClosedForm(sp.sin(x * theta)).argmax(theta).expr == sp.pi / (2 * x)
    assert close(fs.ClosedForm(sp.cos(theta - x)).argmax(theta), sp.pi, {x: sp.pi})


def blinded(rate):
    stage = fs.Stage(T, efficiency={"click": 0})
    return fs.JumpFeedback([[0]], {"click": [[sp.sqrt(rate)]]}, after={"click": [stage]})


@pytest.mark.parametrize("rate, frequency", [(10, 1e-3), (1e3, 0.3), (1e4, 0.04), (1e4, 6.3)])
def test_a_spectrum_resolves_a_stage_far_longer_than_the_fastest_rate(rate, frequency):
    right = gamma * x**2 / (1 + gamma * T)
    right /= x**2 + 2 * gamma * x * sp.sin(x * T) + 2 * gamma**2 * (1 - sp.cos(x * T))
    values = {gamma: rate, T: 1, x: frequency}
    found = fs.numeric.steady_state(blinded(gamma), values).spectrum(frequency)
    assert found == pytest.approx(float(fs.ClosedForm(right).evalf(values)), rel=1e-9, abs=0)
    derived = fs.steady_state(blinded(gamma)).spectrum(x)
    assert operations(derived) <= 1.25 * sp.count_ops(right)


def test_a_stated_root_far_beyond_its_delay_and_without_one():
    theta = fs.steady_state(blinded(gamma)).scgf(x)
    assert theta.subs({T: 0}) == gamma * (sp.exp(x) - 1)
    jumps = {"emit": DOWN, "absorb": sp.sqrt(2) * DOWN.T}
    kicked = fs.StagedFeedback(ATOM.zero, jumps, {"wait": fs.Stage(1, then={"wait": X})})
    found = fs.steady_state(kicked).scgf(x).evalf({x: 100})
    assert close(found, sp.sqrt(2) * sp.exp(100))


def test_runs_that_outlast_a_long_stage_are_not_taken_for_transients():
    jumps = {"emit": DOWN, "absorb": DOWN.T / 10}
    model = fs.JumpFeedback(ATOM.zero, jumps, after={"emit": [fs.Stage(T, hamiltonian=X)]})
    assert fs.numeric.steady_state(model, {T: 1000}).scgf(-2, {"emit": 1}) == pytest.approx(-0.01)
    assert close(fs.steady_state(model).scgf(-2, {"emit": 1}), -0.01, {T: 2000})
    with pytest.raises(fs.EvaluationError):
        fs.numeric.steady_state(model, {T: 2000}).scgf(-2, {"emit": 1})


def test_correlations_at_times_that_floats_cannot_follow():
    state = fs.numeric.steady_state(DETUNED, {Omega: 4, gamma: 1, Delta: 0})
    assert state.g2(1e30) == pytest.approx(1)
    assert state.correlation(DOWN.T, DOWN, 1e22) == pytest.approx(16 / 1089)


def test_verify_keeps_a_real_time_positive_and_takes_one_rate():
    model = fs.JumpFeedback(ATOM.zero, {"emit": DOWN}, unmonitored=[sp.sqrt(gamma) * DOWN.T])
    assert fs.verify(1 - sp.exp(-(1 + gamma) * x), model, lambda s: s.g2(x), samples=6).ok
    assert fs.verify((1 + gamma) / 2, model, lambda s: s.relaxation_rates(1), samples=6).ok


def test_a_series_in_time_has_no_sums_over_roots():
    start = fs.steady_state(DETUNED).g2(t).series(t, 0, 3)
    assert sp.expand(start.expr - t**2 * (gamma**2 + 2 * Omega**2 + 4 * Delta**2) / 4) == 0
