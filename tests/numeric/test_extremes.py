"""Slow decays, deep ring-downs, narrow peaks, vanishing curves and far tails."""

import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs
from tests.numeric.random_models import t, y

ATOM = fs.Levels("g", "e")
DOWN, EXCITED = ATOM.transition("e", "g"), ATOM.projector("e")
X, Z = ATOM.pauli("x"), ATOM.pauli("z")
DETUNED = X / 2 + 10**5 * EXCITED
numeric = fs.numeric


def close(value, rel=1e-7):
    return pytest.approx(value, rel=rel, abs=0)


def ladder(levels):
    lower = np.diag(np.sqrt(np.arange(1, levels)), 1)
    return lower, np.diag(np.arange(levels))


def coherent(levels, amplitude):
    ket = np.cumprod([1, *(amplitude / np.sqrt(np.arange(1, levels)))])
    return ket / np.linalg.norm(ket)


@pytest.mark.parametrize("offset", [0, 10**5])
def test_a_slow_decay_beside_a_fast_oscillation(offset):
    hamiltonian = DETUNED + offset * sp.eye(2)
    state = numeric.steady_state(fs.JumpFeedback(hamiltonian, {"e": DOWN}))
    assert state.waiting_time(4e10) == close(9.196986e-12)
    counter = fs.ChargeFeedback(
        hamiltonian, {"e": DOWN}, weights={"e": 1}, window=(0, 0), boundaries="absorbing"
    )
    assert numeric.evolve(counter, {}, ATOM.ket("g"), 4e10).absorbed == close(0.63212056)
    stage = fs.Stage(4 * 10**10, hamiltonian=hamiltonian)
    staged = fs.JumpFeedback(X / 2, {"e": DOWN}, after={"e": [stage]})
    assert numeric.steady_state(staged).expect(EXCITED) == close(3.9549418e-11)


@pytest.mark.parametrize("drive", [1e-5, 1e-8, 1e-9])
@pytest.mark.parametrize("turn", [sp.eye(2), sp.Matrix([[3, 4], [-4, 3]]) / 5])
def test_a_weak_drive_decays_in_any_basis(drive, turn):
    hamiltonian = turn * X * turn.T * sp.Rational(str(drive)) / 2
    state = numeric.steady_state(fs.JumpFeedback(hamiltonian, {"e": turn * DOWN * turn.T}))
    assert state.waiting_time(drive**-2) == close(drive**2 / np.e)


@pytest.mark.parametrize(
    ("hamiltonian", "duration", "rate"), [(DETUNED, 4e12, 2.5e-11), (X / 2e9, 1e20, 1e-18)]
)
def test_rare_jumps_are_simulated(hamiltonian, duration, rate):
    model = fs.JumpFeedback(hamiltonian, {"e": DOWN})
    mean, error = numeric.simulate(model, {}, duration, trajectories=12, seed=3).jump_rate("e")
    assert abs(mean - rate) < 4 * error < 0.3 * rate


def test_a_simulation_refuses_a_decay_that_rounding_hides():
    model = fs.JumpFeedback(X / 2 - 10**5 * ATOM.projector("g"), {"e": DOWN})
    with pytest.raises(fs.LimitError, match="rounding"):
        numeric.simulate(model, {}, 4e12)


@pytest.mark.parametrize(("levels", "time"), [(40, 45), (20, 100), (30, 300)])
def test_a_ring_down_has_no_floor(levels, time):
    lower, number = ladder(levels)
    state = numeric.evolve(fs.JumpFeedback(number, {"o": lower}), {}, np.eye(levels)[3], time)
    assert state.expect(number) == close(3 * np.exp(-time))


def test_a_narrow_peak_in_wide_bounds():
    detuning = sp.Symbol("D", real=True)
    model = fs.JumpFeedback(X / 2 + (detuning - 5e9) * EXCITED, {"e": DOWN})
    best = numeric.maximize(model, EXCITED, {detuning: (0, 2e10)})
    assert best.value == close(1 / 3, 1e-9)
    assert best.point[detuning] == close(5e9, 1e-11)


def test_a_curve_that_decays_by_cancellation():
    def site(operator, i):
        return np.kron(np.kron(np.eye(2**i), operator), np.eye(2 ** (4 - i)))

    lower = [site(ladder(2)[0], i) for i in range(5)]
    hopping = sum(a.T @ b + b.T @ a for a, b in zip(lower, lower[1:]))
    chain = fs.JumpFeedback(hopping, {"i": lower[0].T, "o": lower[-1]})
    run = numeric.evolve(chain, {}, np.eye(32)[0], np.linspace(0, 200, 21))
    middle = site(np.diag([1, -1]), 2)
    curve = run.expect(middle)
    assert curve[0] == close(1)
    assert curve[1] == close(run[1].expect(middle))
    assert abs(curve[-1]) < 1e-10 * curve[0]


def test_zero_crossings_of_a_curve_are_cheap():
    (lower, number), times = ladder(30), np.linspace(0, 2 * np.pi, 9)
    model = fs.JumpFeedback(number, {"o": 0.3 * lower})
    with fs.Budget(seconds=15):
        curve = numeric.evolve(model, {}, coherent(30, 2), times).expect(lower + lower.T)
    assert abs(curve - 4 * np.cos(times) * np.exp(-0.045 * times)).max() < 1e-9 * curve.max()


def test_a_train_of_pulses_written_as_a_sum():
    k = sp.Symbol("k", integer=True)
    train = sp.Sum(sp.exp(-100 * (t - k / 2) ** 2), (k, 1, 3))
    stage = fs.Stage(2, hamiltonian=train * X, clock=t)
    model = fs.JumpFeedback(X, {"e": DOWN}, after={"e": [stage]})
    assert numeric.steady_state(model).expect(EXCITED) == close(0.274873648)


def test_an_average_that_rests_on_the_far_tail_is_refused():
    model = fs.FilteredFeedback(ATOM.zero, Z, strength=1, bandwidth=8, signal=y, unmonitored=[DOWN])
    state = numeric.steady_state(model)
    assert state.expect(sp.exp(4 * (y - 1)) * sp.eye(2)) == close(np.exp(8))
    assert state.expect((y - 1) * sp.eye(2)) == 0
    for weight in (sp.exp(14 * (y - 1)), 1 + sp.exp(25 * (y - 1) - 300)):
        with pytest.raises(fs.EvaluationError, match="tail"):
            state.expect(weight * sp.eye(2))


def test_an_instrument_is_not_rebuilt_at_every_step():
    asked = []

    def instrument(last):
        asked.append(last)
        return {0: [ATOM.projector("g") + 4 * EXCITED / 5], 1: [3 * DOWN / 5]}

    model = fs.DiscreteFeedback(instrument, fs.memories.last_outcome(0))
    assert numeric.evolve(model, {}, ATOM.ket("e"), 200).expect(EXCITED) == close(0.64**200)
    assert len(asked) < 50
