"""Steps, signs, small quantities, and what a verdict may call proved."""

import json
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import flint
import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import Heaviside

import feedbacksym as fs
from tests.systems import ATOM, DOWN, EXCITED, Omega, X, Y, Z, gamma, t

w, T, tau = sp.symbols("omega T tau", positive=True)
Delta = sp.Symbol("Delta", real=True)


def driven(rabi=Omega, detuning=0, rate=gamma):
    return fs.JumpFeedback(detuning * EXCITED + rabi * X / 2, {"emit": sp.sqrt(rate) * DOWN})


def lorentzian(rabi=Omega, detuning=0, rate=gamma):
    return rabi**2 / (rate**2 + 2 * rabi**2 + 4 * detuning**2)


PE, RIGHT = fs.Quantity(EXCITED), lorentzian()


@pytest.mark.parametrize(
    "factor",
    [
        1 + Heaviside(gamma - 2000),
        1 + Heaviside(sp.Rational(1, 10**30) - Omega),
        1 + Heaviside(gamma - 10**5) * Heaviside(sp.Rational(1, 10**5) - Omega),
        sp.Piecewise((2, (gamma > 33) & (gamma < 33.001)), (1, True)),
        sp.Piecewise((2, sp.Eq(gamma, 7)), (1, True)),
        sp.Min(1, 10**9 * Omega / gamma),
        1 + sp.floor(gamma / Omega / 10**8),
        sp.sqrt((10**7 * Omega - gamma) ** 2) / (10**7 * Omega - gamma),
        1 + sp.exp(-(10**12) * Omega / gamma),
    ],
)
def test_a_claim_that_fails_only_far_out(factor):
    assert fs.verify(RIGHT * factor, driven(), EXCITED, samples=4).status == "wrong"


@pytest.mark.parametrize(
    ("claim", "model", "quantity"),
    [
        (0, driven(Omega * Heaviside(w - 2000)), EXCITED),
        (RIGHT, driven(sp.Max(Omega, gamma / 10**9)), EXCITED),
        (RIGHT, driven(), EXCITED * Heaviside(10**12 * Omega - gamma)),
        (RIGHT, driven(), lambda s: s.expect(EXCITED * Heaviside(10**12 * Omega - gamma))),
        (RIGHT, driven(), lambda s: s.expect(EXCITED) * Heaviside(10**12 * Omega - gamma)),
        (lorentzian(detuning=Delta), driven(detuning=sp.Max(Delta, -(10**8) * gamma)), EXCITED),
        (
            RIGHT,
            fs.JumpFeedback(
                Omega * X / 2,
                {"emit": sp.sqrt(gamma) * DOWN},
                after={"emit": [fs.Stage(Heaviside(w - 10**20) / gamma, hamiltonian=ATOM.zero)]},
            ),
            EXCITED,
        ),
        (0, driven(), 1.6e-19 * EXCITED),
        (0, driven(gamma / 10**15), EXCITED),
        (0, driven(gamma / 10**9), fs.Quantity(EXCITED, rho0=[1, 0], time=1 / gamma)),
        (lorentzian(1, w - 5 * 10**9, 0), driven(1, w - 5 * 10**9, 1), EXCITED),
    ],
)
def test_an_error_that_hides_in_the_model_or_the_quantity(claim, model, quantity):
    assert fs.verify(claim, model, quantity, samples=4).status == "wrong"


def test_a_claim_that_misses_a_step_of_the_model_is_told_where_it_holds():
    verdict = fs.verify(RIGHT, driven(Omega * Heaviside(w - 2000)), EXCITED)
    assert verdict.diagnosis == "It is right only for 2000 < omega."


def test_both_signs_are_sampled_even_with_one_sample():
    claim = lorentzian(detuning=Delta) * Delta
    for sign in (1, -1):
        quantity = sign * abs(Delta) * EXCITED
        assert not fs.verify(claim, driven(detuning=Delta), quantity, samples=1).ok


def test_a_small_entry_of_a_matrix():
    rho = fs.steady_state(driven()).rho
    wrong, ranges = sp.Matrix(rho.expr), {Omega: (1e3, 1e4), gamma: (1e9, 2e9)}
    wrong[1, 1] *= 2
    assert fs.verify(rho, driven(), lambda state: state.rho, ranges=ranges).ok
    assert fs.verify(wrong, driven(), lambda state: state.rho, ranges=ranges).status == "wrong"


def test_right_claims_with_steps_and_in_hertz():
    rabi = Omega * Heaviside(w - 2000)
    assert fs.verify(lorentzian(rabi), driven(rabi), EXCITED, samples=6).ok
    rate = fs.Quantity(lambda state: state.jump_rate("emit"), rho0=ATOM.ket("e"), time=t)
    ranges = {gamma: (1e9, 1e10), t: (1e-9, 1e-8)}
    assert fs.verify(gamma * sp.exp(-gamma * t), driven(0), rate, ranges=ranges, samples=8).ok


def test_zero_in_a_model_that_was_computed_in_floats():
    turn = np.array([[np.cos(0.3), -np.sin(0.3)], [np.sin(0.3), np.cos(0.3)]])
    x, down = (sp.Matrix(turn @ np.array(m, float) @ turn.T) for m in (X, DOWN))
    model = fs.JumpFeedback(Omega * x, {"emit": sp.sqrt(gamma) * down})
    assert fs.verify(0, model, x, samples=6, prove=False).ok


@pytest.mark.parametrize(
    ("claim", "model"),
    [
        (sp.Piecewise((RIGHT, gamma < 2000)), driven()),
        (lorentzian(), driven(Omega * Heaviside(2000 - w), rate=gamma * Heaviside(2000 - w))),
    ],
)
def test_a_side_that_cannot_be_evaluated_is_no_pass(claim, model):
    verdict = fs.verify(claim, model, EXCITED, samples=6)
    assert verdict.status == "unchecked" and "Nothing could be compared" in str(verdict)
    assert json.loads(json.dumps(verdict.as_dict()))["caveats"] == list(verdict.caveats)


def test_a_side_that_the_ranges_leave_out_is_named():
    claim = RIGHT * (1 + Heaviside(gamma - 2000))
    verdict = fs.verify(claim, driven(), EXCITED, ranges={gamma: (1, 2)}, samples=4)
    assert verdict.ok and verdict.evidence == "numeric" and "gamma - 2000" in str(verdict)


@pytest.mark.parametrize(
    ("right", "wrong", "model", "quantity"),
    [
        (5 * 10**9, 5 * 10**9 + 100, driven(1, w - 5 * 10**9, 1), PE.argmax(w)),
        (0, gamma / 10**12, driven(detuning=Delta), PE.argmax(Delta)),
        (0, RIGHT, driven(Omega * Heaviside(10**40 - w)), PE.limit(w, sp.oo)),
        (RIGHT, 0, driven(Omega * Heaviside(sp.Rational(1, 10**40) - w)), PE.limit(w, 0)),
        (0, sp.Rational(1, 10**12), driven(), PE.limit(Omega, 0)),
        (10**9 / sp.sqrt(2), -(10**9) / sp.sqrt(2), driven(rate=10**9), PE.solve(0.25, Omega)),
        (gamma / sp.sqrt(2), sp.I * gamma, driven(), fs.Quantity(Y).argmin(Omega)),
    ],
)
def test_limits_optima_and_roots_at_their_own_scales(right, wrong, model, quantity):
    assert fs.verify(right, model, quantity, samples=2, prove=False).ok
    assert fs.verify(wrong, model, quantity, samples=2).status == "wrong"


def test_a_limit_with_two_values_is_no_pass():
    model = driven(Omega * Heaviside(Delta))
    for claim in (RIGHT, 0):
        verdict = fs.verify(claim, model, PE.limit(Delta, 0), samples=2)
        assert not verdict.ok and "two sides" in str(verdict)


def test_a_scan_of_errors_has_checked_nothing():
    def only_at_the_peak(state):
        height = state.expect(Y)
        return height if height**2 > 0.4999 else float("nan")

    peak = fs.Quantity(only_at_the_peak).argmin(Omega)
    verdict = fs.verify(gamma / sp.sqrt(2), driven(), peak, samples=1)
    assert verdict.status == "unchecked" and "scan" in str(verdict)


def test_a_function_that_works_in_floats_is_not_accused():
    slope = fs.Quantity(lambda state: np.log(float(state.expect(EXCITED)))).diff(Omega)
    right = sp.log(RIGHT).diff(Omega)
    assert fs.verify(right, driven(), slope, samples=4, prove=False).ok
    assert fs.verify(right * 1.00001, driven(), slope, samples=4).status == "wrong"


def test_zero_temperature():
    n = 1 / (sp.exp(w / T) - 1)
    jumps = {"emit": sp.sqrt(gamma * (n + 1)) * DOWN, "absorb": sp.sqrt(gamma * n) * DOWN.T}
    model = fs.JumpFeedback(Omega * X / 2, jumps)
    for cold in (PE.subs({T: 0}), PE.limit(T, 0)):
        assert fs.verify(RIGHT, model, cold, samples=3).ok
        assert fs.verify(2 * RIGHT, model, cold, samples=1).status == "wrong"


def test_time_may_be_made_of_parameters_but_not_be_one():
    model = fs.JumpFeedback(Omega * sp.cos(w * t) * X, {})
    frozen = fs.Quantity(EXCITED, rho0=[1, 0], time=t)
    for call in (lambda: fs.verify(0, model, frozen), lambda: frozen.derive(model)):
        with pytest.raises(fs.InputError, match="clock="):
            call()
    flipped = fs.Quantity(EXCITED, rho0=[1, 0], time=sp.pi / Omega)
    assert fs.verify(1, driven(rate=0), flipped, samples=3).ok


def test_an_approximation_is_never_proved():
    example = fs.gallery.filtered_thermostat()
    quantity = fs.Quantity(lambda state: 2 * example.results["P_wrong"](state))
    options = {"ranges": example.ranges, "tolerance": example.tolerance, "samples": 2}
    verdict = fs.verify(quantity.derive(example.model), example.model, quantity, **options)
    assert verdict.ok and verdict.evidence == "numeric"


def test_a_proof_needs_exact_steps_and_the_same_conditions():
    def evidence(value):
        claim = lorentzian(sp.sqrt(w))
        return fs.verify(claim, driven(), PE.subs({Omega: value}), samples=3).evidence

    assert evidence(sp.sqrt(w)) == "proof"
    assert evidence(fs.ClosedForm(sp.sqrt(w) + w**5).series(w, 0, 2)) == "numeric"
    narrower = fs.ClosedForm(1, [gamma < 10**60])

    def scaled(state):
        height = state.expect(EXCITED)
        return height * narrower if isinstance(height, fs.ClosedForm) else height

    assert fs.verify(RIGHT, driven(), scaled, samples=3).evidence == "numeric"
    assert fs.verify(RIGHT * narrower, driven(), scaled, samples=3).evidence == "proof"


@pytest.mark.parametrize("stage", ["solving", "proving"])
def test_the_users_budget_ends_the_call(stage):
    def endless(state):
        while isinstance(state.expect(Z), fs.ClosedForm) == (stage == "proving"):
            pass
        return state.expect(EXCITED)

    with pytest.raises(fs.LimitError, match="budget of 1 s"), fs.Budget(seconds=1):
        fs.verify(RIGHT, driven(), endless, samples=2)


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_pools_give_the_same_plain_verdict(pool):
    precisions = mpmath.mp.prec, flint.ctx.prec
    arguments = RIGHT.diff(Omega) * 2, driven(), fs.Quantity(lambda s: s.rho[1, 1]).diff(Omega)
    with pool(2) as executor:
        verdict = fs.verify(*arguments, samples=4, executor=executor)
    assert pickle.loads(pickle.dumps(verdict)) == fs.verify(*arguments, samples=4)
    assert "2 times" in verdict.diagnosis and precisions == (mpmath.mp.prec, flint.ctx.prec)
