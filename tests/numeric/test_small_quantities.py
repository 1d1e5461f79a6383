"""Small numbers are right relative to themselves, against formulas and solves in mpmath."""

from fractions import Fraction
from math import factorial

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import feedbacksym as fs
from tests.numeric.random_models import agree, t, y
from tests.systems import ATOM, DOWN, EXCITED, N, X, Z, gamma, inversion, lam, tau0, tau1

MP = mpmath.MPContext()
MP.dps = 120
ONE = sp.eye(1)


def lindblad(hamiltonian, jumps):
    """In mpmath, row-stacked, by its action on each matrix unit."""
    d = hamiltonian.rows
    H, *Ls = (
        MP.matrix(
            [
                [MP.mpmathify(str(x.evalf(130)).replace("*I", "j")) for x in row]
                for row in m.tolist()
            ]
        )
        for m in (hamiltonian, *jumps)
    )
    generator = MP.zeros(d * d)
    for column in range(d * d):
        rho = MP.zeros(d)
        rho[divmod(column, d)] = 1
        change = (H * rho - rho * H) * -1j
        for L in Ls:
            change += L * rho * L.H - (L.H * L * rho + rho * L.H * L) / 2
        generator[:, column] = MP.matrix([change[divmod(row, d)] for row in range(d * d)])
    return generator


@settings(max_examples=6)
@given(st.lists(st.tuples(st.integers(1, 9), st.integers(-12, 3)), min_size=6, max_size=6))
def test_a_ladder_with_rates_of_any_size(numbers):
    a, b, c, d, e, f = (digit * sp.Integer(10) ** power for digit, power in numbers)
    levels = fs.Levels(0, 1, 2)
    hamiltonian = (
        a * levels.pauli("x", 0, 1) + b * levels.pauli("x", 1, 2) + c * levels.projector(2)
    )
    jumps = [d * levels.transition(1, 0), e * levels.transition(2, 1), f * levels.projector(1)]
    generator = lindblad(hamiltonian, jumps)
    later = MP.expm(generator * 2)[:, 0]
    generator[0, :] = MP.matrix([[1, 0, 0, 0, 1, 0, 0, 0, 1]])
    steady = MP.lu_solve(generator, MP.eye(9)[:, 0])
    model = fs.JumpFeedback(hamiltonian, dict(enumerate(jumps)))
    states = fs.numeric.steady_state(model), fs.numeric.evolve(model, {}, levels.ket(0), 2)
    for state, right in zip(states, (steady, later)):
        assert agree(np.diag(state.rho), [right[k] for k in (0, 4, 8)])
        assert agree(state.expect(levels.transition(2, 0)), right[6])


@pytest.mark.parametrize("photons", [5, 6])
def test_g2_at_weak_drive(photons):
    a, down = fs.tensor(fs.destroy(photons), ATOM.identity), fs.tensor(sp.eye(photons), DOWN)
    hamiltonian = 10 * (a.T * down + down.T * a - a.T * a - down.T * down) + (a + a.T) / 10**6
    state = fs.numeric.steady_state(fs.JumpFeedback(hamiltonian, {"cavity": a, "atom": down / 2}))
    assert agree(state.g2(0, "cavity", "cavity"), 0.0344653, 1e-5)


@pytest.mark.parametrize(
    ("levels", "stage"), [(9, None), (30, None), (9, "timed"), (20, "timed"), (11, "shaped")]
)
def test_high_moments_of_a_nearly_empty_cavity(levels, stage):
    """A photon leaves a coherent state as it was, and the stage only shifts the energy's zero."""
    a, alpha = fs.destroy(levels), 2e-5
    drive = sp.I * alpha * (a.T - a) / 2
    offset = {"timed": 1, "shaped": t}.get(stage, 0) * sp.eye(levels)
    after = {"a": [fs.Stage(0.5, hamiltonian=drive + offset, clock=t)]} if stage else None
    model = fs.JumpFeedback(drive, {"a": a}, after=after)
    state = fs.numeric.steady_state(model)
    assert agree(
        [state.expect(a.T**n * a**n) for n in (1, 3, 7)], [alpha ** (2 * n) for n in (1, 3, 7)]
    )
    assert agree([state.g2(0), state.fano(), state.waiting_moment(1) * alpha**2], [1, 1, 1], 1e-7)
    if not stage:
        early = fs.numeric.evolve(model, {}, np.eye(levels)[0], 1e-3)
        assert agree(early.expect(a.T**7 * a**7), (alpha * -np.expm1(-5e-4)) ** 14)
        assert agree(state.g2(0.5), 1)


def test_small_populations_in_time_with_a_timed_stage():
    a = fs.destroy(4)
    drive = sp.I * (a.T - a) / 10**5
    model = fs.JumpFeedback(drive, {"a": a}, after={"a": [fs.Stage(0.5)]})
    times = np.array([1e-4, 2])
    run = fs.numeric.evolve(model, {}, [1, 0, 0, 0], times)
    alpha = 2e-5 * -np.expm1(-times / 2)
    assert agree(run.expect(a.T**2 * a**2), alpha**4, 1e-6) and agree(
        run.jump_rate("a"), alpha**2, 1e-6
    )
    assert agree(fs.numeric.steady_state(model).g2([0.2, 1]), [1, 1], 1e-6)


def test_two_float_solves_that_err_alike_are_not_believed():
    levels = fs.Levels(0, 1, 2)
    low, high = levels.pauli("x", 0, 1), levels.pauli("x", 1, 2)
    drive = 0.02 * low + 0.009 * levels.pauli("y", 1, 2) + 1e-7 * levels.projector(1)
    model = fs.JumpFeedback(
        7e-5 * low + 500 * high,
        {"a": 0.9 * levels.transition(1, 0)},
        unmonitored=[9e-5 * levels.transition(2, 1)],
        after={"a": [fs.Stage(2000, hamiltonian=drive)]},
    )
    assert agree(fs.numeric.steady_state(model).current(), 2.636000850313217e-21, 1e-10)


def walk(top, boundaries, levels=1):
    one = sp.eye(levels)
    jumps = {"up": sp.sqrt(0.7) * one, "down": sp.sqrt(1.3) * one}
    weights = {"up": 1, "down": -1}
    return fs.ChargeFeedback(
        0 * one, jumps, weights=weights, window=(0, top), boundaries=boundaries
    )


@pytest.mark.parametrize(("top", "levels"), [(34, 2), (60, 1), (300, 2)])
def test_rare_first_passage(top, levels):
    step = total = Fraction(0)
    for _ in range(top + 1):
        step = (1 + Fraction(13, 10) * step) / Fraction(7, 10)
        total += step
    start = np.eye(levels)[0]
    passage = fs.numeric.first_passage(walk(top, ("reflecting", "absorbing"), levels), {}, start)
    assert agree(passage.moment(1), float(total), 1e-9)
    either = fs.numeric.first_passage(walk(top, "absorbing", levels), {}, start)
    assert agree(either.probability("upper"), (13 / 7 - 1) / ((13 / 7) ** (top + 2) - 1))


@pytest.mark.parametrize("top", [60, 600])
def test_a_rare_memory_value(top):
    state = fs.numeric.steady_state(walk(top, "reflecting"))
    assert agree(state.probability(top), 6 / 13 * (7 / 13) ** top)
    assert agree(state.conditional(top), [[1]])
    counter = fs.ChargeFeedback(0 * ONE, {"a": ONE}, weights={"a": 1}, window=(0, top))
    assert agree(
        fs.numeric.evolve(counter, {}, [1], 2).probability(60), 2**60 / factorial(60) / np.e**2
    )


@pytest.mark.parametrize("levels", [2, 12])
@pytest.mark.parametrize("bias", [0, sp.Rational(1, 10**11), sp.Rational(1, 10**30)])
def test_a_tiny_net_current_and_none(levels, bias):
    a = fs.destroy(levels)
    jumps = {"L+": sp.sqrt(1 + bias) * a.T / 2, "L-": a, "R+": a.T / 2, "R-": a}
    state = fs.numeric.steady_state(fs.JumpFeedback(a.T * a, jumps))
    # Both leads take out half of what comes in, so the net flow is half the difference.
    right = float(bias) / 8 * state.expect(a * a.T)
    assert agree(state.current({"L+": 1, "L-": -1}), right)
    if not bias:
        with pytest.raises(fs.EvaluationError, match="current is zero"):
            state.fano({"L+": 1, "L-": -1})


def test_a_rare_outcome_of_a_growing_memory():
    turn = ATOM.rotation(sp.Rational(2, 10**9), 0) * ATOM.rotation(sp.pi / 2, sp.pi / 2)
    undone = {x: [ATOM.projector(x) * turn] for x in "ge"}
    start = ATOM.rotation(-sp.pi / 2, sp.pi / 2) * ATOM.ket("g")
    model = fs.DiscreteFeedback(lambda _: undone, fs.memories.record())
    assert agree(fs.numeric.evolve(model, {}, start, 1).probability(("e",)), 1e-18)


def test_a_rare_value_of_a_filtered_signal():
    model = fs.FilteredFeedback(ATOM.zero, Z, strength=8, bandwidth=1, signal=y, unmonitored=[DOWN])
    state = fs.numeric.steady_state(model)
    assert agree(state.expect(sp.Heaviside(-y) * ATOM.identity), MP.erfc(2 * 8**0.5) / 2, 1e-6)
    assert agree(state.probability(-0.25), 8 * np.exp(-50) / (2 * np.pi) ** 0.5, 1e-6)
    assert state.expect(EXCITED) == 0 == state.expect(X)


def test_digits_are_relative_too():
    a = fs.destroy(6)
    drive = sp.I * (a.T - a) / (2 * 10**20)
    state = fs.numeric.steady_state(fs.JumpFeedback(drive, {"a": a}), digits=30)
    assert abs(MP.mpf(state.expect(a.T**3 * a**3)) * 10**120 - 1) < 1e-30


def test_digits_hold_below_the_range_of_floats():
    values = {N: 1, gamma: 100, lam: 1, tau0: 20, tau1: 0.005}
    exact = fs.steady_state(inversion()).rho.evalf(values, 25)[0, 1]
    direct = fs.numeric.steady_state(inversion(), values, digits=25).rho[0, 1]
    assert abs(direct / exact - 1) < 1e-23 and abs(exact) ** 0.25 < 1e-200


def test_high_levels_of_a_large_cold_cavity_far_from_resonance():
    a, cold = np.diag(np.sqrt(np.arange(1, 60)), 1), 1e-12
    jumps = {"out": a * np.sqrt(1 + cold), "in": a.T * np.sqrt(cold)}
    state = fs.numeric.steady_state(fs.JumpFeedback(-1e9 * np.diag(np.arange(60)), jumps))
    for level in (4, 15):
        found = state.expect(np.diag(np.arange(60) == level).astype(float))
        assert abs(found / (cold**level / (1 + cold) ** (level + 1)) - 1) < 1e-9
