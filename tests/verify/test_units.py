"""Verdicts on random models of every family, in any units and at any magnitude."""

import pytest
import sympy as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import feedbacksym as fs
from tests.systems import ATOM, DOWN, EXCITED, Omega, X, Y, Z, t

OFF = 1 + sp.Rational(1, 10**6)
y = sp.Symbol("y", real=True)
GROUND = ATOM.ket("g")


def jump(rate, p, q):
    jumps = {"emit": sp.sqrt(rate) * DOWN, "absorb": sp.sqrt(p * rate) * DOWN.T}
    return fs.JumpFeedback(Omega * X + q * rate * Z, jumps)


def timed(rate, p, q):
    jumps = {"emit": sp.sqrt(rate) * DOWN, "absorb": sp.sqrt(p * rate) * DOWN.T}
    stage = fs.Stage(t, hamiltonian=q * rate * X)
    return fs.JumpFeedback(ATOM.zero, jumps, after={"emit": [stage]})


def shaped(rate, p, q):
    """A rate that rises and falls, on a system that the stage does not otherwise touch."""
    pump = sp.sqrt(Omega * (1 + q * sp.exp(-t * rate))) * DOWN.T
    jumps = {"emit": sp.sqrt(rate) * DOWN, "absorb": sp.sqrt(Omega) * DOWN.T}
    stage = fs.Stage(p / rate, jumps={"absorb": pump}, clock=t)
    return fs.JumpFeedback(ATOM.zero, jumps, after={"emit": [stage]})


def homodyne(rate, p, q):
    root = sp.sqrt(rate)
    return fs.HomodyneFeedback(Omega * Y, root * DOWN, q * root * Y, efficiency=1 / (1 + p))


def discrete(rate, p, q):
    bath = [sp.sqrt(rate) * DOWN, sp.sqrt(p * rate) * DOWN.T]

    def instrument(seen):
        pulse = ATOM.rotation(2 * sp.atan(q) if seen == "e" else 0, 0)
        kraus = {level: ATOM.projector(level) * pulse for level in "ge"}
        return fs.instruments.after_evolution(kraus, ATOM.zero, t, bath)

    return fs.DiscreteFeedback(instrument, fs.memories.last_outcome("g"), ["g", "e"])


def charge(rate, p, q, boundaries="resetting"):
    return fs.ChargeFeedback(
        lambda n: (Omega + n * q * rate) * X,
        {"emit": sp.sqrt(p * rate) * DOWN},
        weights={"emit": 1},
        window=(0, 1),
        boundaries=boundaries,
    )


def filtered(rate, p, q):
    options = {"strength": p * rate, "bandwidth": q * rate, "signal": y}
    return fs.FilteredFeedback(Omega * X, Z, unmonitored=[sp.sqrt(rate) * DOWN], **options)


def decay(rate, p, q):
    return fs.JumpFeedback(q * rate * Z, {"emit": sp.sqrt(p * rate) * DOWN})


def population(weight):
    return fs.Quantity(weight * EXCITED)


CASES = {
    "jump": (jump, population),
    "state": (jump, lambda w: fs.Quantity(lambda state: state.rho)),
    "noise": (timed, lambda w: fs.Quantity(lambda s: s.noise({"emit": w, "absorb": -w / 2}))),
    "homodyne": (homodyne, population),
    "discrete": (discrete, population),
    "charge": (charge, population),
    "filtered": (filtered, population),
    "passage": (
        lambda *numbers: charge(*numbers, "absorbing"),
        lambda w: fs.Quantity(lambda passage: passage.moment(2), rho0=GROUND),
    ),
    "in time": (decay, lambda w: fs.Quantity(w * X, rho0=[0.6, 0.8], time=t)),
    "slope in time": (decay, lambda w: fs.Quantity(w * EXCITED, rho0=[0.6, 0.8], time=t).diff(t)),
    "late": (decay, lambda w: fs.Quantity(w * Z, rho0=[0.6, 0.8], time=t).limit(t, sp.oo)),
    "limit": (timed, lambda w: population(w).limit(t, sp.oo)),
    "derivative": (timed, lambda w: population(w).diff(t)),
    "optimum": (jump, lambda w: fs.Quantity(w * X).argmax(Omega)),
    "root": (
        decay,
        lambda w: fs.Quantity(w * EXCITED, rho0=[0, 1], time=t).solve(w / 3, t),
    ),
}
decades = st.tuples(st.integers(-9, 12), st.integers(-34, 15))
ratios = st.integers(1, 9).map(lambda n: sp.Rational(n, 10))


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=3, phases=[Phase.generate])
@given(decades, ratios, ratios)
def test_the_derived_form_is_right_and_a_millionth_more_is_wrong(case, decades, p, q):
    rate, weight = (sp.Integer(10) ** k for k in decades)
    model, quantity = CASES[case][0](rate, p, q), CASES[case][1](weight)
    claim = quantity.derive(model)
    assert (verdict := fs.verify(claim, model, quantity, samples=3, prove=False)).ok, verdict
    for wrong in (claim * OFF, claim * 0):
        assert fs.verify(wrong, model, quantity, samples=2).status == "wrong"


@settings(max_examples=2, phases=[Phase.generate])
@given(decades, ratios, ratios)
def test_a_shaped_stage(decades, p, q):
    rate, weight = (sp.Integer(10) ** k for k in decades)
    model = shaped(rate, p, q)
    # Every absorption is followed by an emission after a mean time 1/rate.
    quantity = fs.Quantity(lambda state: state.current({"emit": weight}) / state.expect(EXCITED))
    assert fs.verify(weight * rate, model, quantity, samples=2, prove=False).ok
    assert fs.verify(weight * rate * OFF, model, quantity, samples=2).status == "wrong"
    balance = fs.Quantity(lambda state: state.current({"emit": weight, "absorb": -weight}))
    assert fs.verify(0, model, balance, samples=2, prove=False).ok


@pytest.mark.parametrize("family", [timed, homodyne, charge, filtered])
@settings(max_examples=3, phases=[Phase.generate])
@given(decades, ratios, ratios)
def test_zero_is_right_where_the_terms_cancel(family, decades, p, q):
    rate, weight = (sp.Integer(10) ** k for k in decades)
    operator = weight * (Y if family is homodyne else X)
    assert fs.verify(0, family(rate, p, q), operator, samples=3, prove=False).ok
