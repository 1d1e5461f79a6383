"""Relaxation rates in numbers, against hand formulas and the generator in closed form."""

import numpy as np
import pytest
import scipy.special
import sympy as sp

import feedbacksym as fs
from tests.graphs.random_graphs import extrapolated
from tests.numeric.random_models import Case, agree, random_unitary, y
from tests.systems import ATOM, DOWN, EXCITED, X, Z

solve = fs.numeric.steady_state


def ordered(rates):
    return sorted(rates, key=lambda x: (round(x.real, 7), round(x.imag, 7)))


@pytest.mark.parametrize("unit", [1, 10**9, sp.Rational(1, 10**9)])
@pytest.mark.parametrize("drive", [0.1, 0.25, 2.3])
def test_the_atom(drive, unit):
    model = fs.JumpFeedback(unit * sp.Rational(str(drive)) * X / 2, {"e": sp.sqrt(unit) * DOWN})
    root = np.emath.sqrt(1 / 16 - drive**2)
    assert agree(
        solve(model).relaxation_rates() / float(unit), [0.5, 0.75 - root, 0.75 + root], 1e-9
    )


def test_digits_at_an_exceptional_point():
    rates = solve(fs.JumpFeedback(X / 8, {"e": DOWN}), digits=60).relaxation_rates()
    assert len(rates) == 3 and max(abs(rates - [0.5, 0.75, 0.75])) < 1e-60


def with_pulses():
    return Case("plain", 1).plain({"a": [fs.Pulse(random_unitary(2, 3))]})


def with_settings():
    return fs.JumpFeedback(
        X, {"a": DOWN, "b": DOWN.T}, after={"a": [fs.Stage(sp.oo, hamiltonian=Z)]}
    )


def with_stages():
    stages = {
        "one": fs.Stage(sp.oo, on={"a": {"one": EXCITED, "two": DOWN.T}}),
        "two": fs.Stage(sp.oo, hamiltonian=Z + X, on={"b": "one"}),
    }
    return fs.StagedFeedback(X, {"a": DOWN, "b": DOWN.T}, stages)


@pytest.mark.parametrize(
    "make",
    [
        *(lambda k=k: Case(k, 2).model for k in ("plain", "homodyne", "charge", "limit")),
        lambda: Case("charge", 2).charge("truncated"),
        with_pulses,
        with_settings,
        with_stages,
    ],
)
def test_they_are_those_of_the_generator(make):
    model = make()
    rates = -np.linalg.eigvals(np.array(fs.generator(model), complex))
    right, state = ordered(rates[abs(rates) > 1e-10]), solve(model)
    assert agree(state.relaxation_rates(), right)
    assert agree(state.relaxation_rates(2), right[:2])


@pytest.mark.parametrize("basis", [np.eye(3), random_unitary(0, 3)])
def test_a_slow_rate_is_no_zero_and_each_steady_state_is_one(basis):
    def hop(source, target):
        return np.outer(basis[:, target], basis[:, source].conj())

    slow = fs.JumpFeedback(hop(0, 0), {"a": hop(1, 0)}, unmonitored=[hop(2, 0) * 1e-6])
    assert agree(solve(slow).relaxation_rates(3), [5e-13 - 1j, 5e-13 + 1j, 1e-12])
    assert agree(solve(slow).relaxation_rates(1).real, [5e-13])
    two = fs.JumpFeedback(hop(0, 0), {"a": hop(2, 0), "b": hop(2, 1)})
    rates = solve(two, rho0=basis[:, 0]).relaxation_rates()
    assert agree(rates, [-1j, 1j, 1 - 1j, 1, 1, 1 + 1j, 2]) and not rates[:2].real.any()


@pytest.mark.parametrize("chance", [0.1, 0.9, 1, 1e-13])
def test_steps_give_logarithms(chance):
    p, basis = sp.Rational(str(chance)), sp.Matrix([[3, 4], [-4, 3]]) / 5
    outcomes = {
        k: [basis * x * ATOM.projector(k) * basis.T for x in (sp.sqrt(1 - p), sp.sqrt(p) * X)]
        for k in "ge"
    }
    model = fs.DiscreteFeedback(lambda _: outcomes, lambda x, _: x, ["g", "e"], start="g")
    assert agree(solve(model).relaxation_rates(), [complex(-sp.log(1 - 2 * p).evalf(30))])


def test_the_slowest_of_a_large_model_may_oscillate_fast():
    a, cavity = fs.destroy(14), sp.eye(14)
    hamiltonian = fs.tensor((a + a.T) / 5, ATOM.identity) + fs.tensor(cavity, 10 * X)
    jumps = {"leak": fs.tensor(2 * a, ATOM.identity), "emit": fs.tensor(cavity, DOWN)}
    root = 1j * np.sqrt(400 - 1 / 16)
    right = [0.5, 0.75 - root, 0.75 + root, 2, 2]
    assert agree(solve(fs.JumpFeedback(hamiltonian, jumps)).relaxation_rates(5), right)


@pytest.mark.parametrize("unit", [1, 10**9])
def test_a_filter_adds_multiples_of_its_bandwidth(unit):
    model = fs.FilteredFeedback(
        5 * unit * Z,
        Z,
        strength=unit / 10,
        bandwidth=2 * unit,
        signal=y,
        unmonitored=[sp.sqrt(unit) * DOWN],
    )
    state = solve(model)
    assert agree(state.relaxation_rates(5) / unit, [0.7 - 10j, 0.7 + 10j, 1, 2, 2.7 - 10j], 1e-7)
    with pytest.raises(fs.InputError, match="infinitely many.*count="):
        state.relaxation_rates()


@pytest.mark.parametrize("unit", [1, 10**9])
def test_dead_time_gives_the_branches_of_lamberts_function(unit):
    blind = fs.Stage(sp.Rational(2, unit), efficiency={"click": 0})
    jumps = {"click": sp.sqrt(unit) * sp.eye(1)}
    state = solve(fs.JumpFeedback(sp.zeros(1), jumps, after={"click": [blind]}))
    right = [1 - scipy.special.lambertw(2 * np.exp(2), k) / 2 for k in (1, -1, 2, -2, 3, -3)]
    assert agree(state.relaxation_rates(6) / unit, right)
    with pytest.raises(fs.InputError, match="infinitely many.*count="):
        state.relaxation_rates()


def test_timed_stages_against_a_discrete_clock():
    stages = {
        "wait": fs.Stage(sp.oo, on={"emit": "drive"}),
        "drive": fs.Stage(
            sp.Rational(1, 2), hamiltonian=2 * X, on={"absorb": "drive"}, then="wait"
        ),
    }
    model = fs.StagedFeedback(Z, {"emit": DOWN, "absorb": DOWN.T / 2}, stages)

    def slowest(ticks):
        values = np.linalg.eigvals(ticks.whole.toarray())
        return ordered(-np.log(values[abs(values) > 0.5]) / ticks.h)[1:4]

    assert agree(solve(model).relaxation_rates(3), extrapolated(model, slowest), 1e-3)


def test_what_cannot_be_checked_is_refused():
    with pytest.raises(fs.LimitError, match="shaped"):
        solve(Case("shaped", 0).model).relaxation_rates(1)
    with pytest.raises(fs.InputError, match="digits"):
        solve(Case("timed", 0).model, digits=20).relaxation_rates(1)
    tick = {"tick": fs.Stage(1, hamiltonian=X, then="tick")}
    with pytest.raises(fs.LimitError, match="count"):
        solve(fs.StagedFeedback(Z, {"emit": DOWN}, tick)).relaxation_rates(1)
