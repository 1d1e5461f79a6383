"""What must not matter: the units, the basis, single precision, and a trip through pickle."""

import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import feedbacksym as fs
from tests.numeric.random_models import FAMILIES, Case, agree, random_unitary
from tests.systems import ATOM, BASE, DOWN, EXCITED, N, Omega, X, gamma, inversion, lam, tau0, tau1

seeds = st.integers(0, 10**6)
RABI = fs.JumpFeedback(Omega * X / 2, {"emit": sp.sqrt(gamma) * DOWN})
LOWER = np.array(DOWN, float)
FIRST, SECOND = np.kron(LOWER, np.eye(2)), np.kron(np.eye(2), LOWER)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("rate", "size"), [(1.3e-9, 2.4e15), (0.7e12, 1.1e-34)])
@settings(max_examples=1)
@given(seed=seeds)
def test_units_and_basis_change_nothing(family, rate, size, seed):
    seed += int(rate) % 1001 + 1
    changed = Case(family, seed, rate, size, rotated=True)
    assert agree(changed.answers(), Case(family, seed).answers(), 1e-7)


@settings(max_examples=4)
@given(seeds, st.sampled_from([1e-9, 1e12]))
def test_first_passage_and_trajectories_in_any_units(seed, rate):
    def answers(case):
        passage = fs.numeric.first_passage(case.charge("absorbing"), {}, case.ket)
        runs = fs.numeric.simulate(case.model, {}, 5 / case.rate, trajectories=2, rho0=case.ket)
        return [
            passage.probability("upper"),
            passage.moment(2, "lower") * case.rate**2,
            runs.expect(case.observable).mean,
        ]

    assert agree(answers(Case("timed", seed, rate)), answers(Case("timed", seed)), 1e-5)


def test_known_values_in_hertz():
    assert agree(fs.numeric.steady_state(RABI, {gamma: 1e9, Omega: 1e9}).spectrum(10), 1e9 / 9)
    state = fs.numeric.steady_state(inversion(), BASE)
    assert agree(state.spectrum(np.arange(-1, 1, 0.1))[10], 0.818218211)
    bright = fs.numeric.steady_state(RABI, {gamma: 4e7, Omega: 8e7})
    assert agree(bright.fano({"emit": 2.4e15}), 2.4e15 * 57 / 81)


@pytest.mark.parametrize("scale", [1e-34, 1e15])
def test_an_optimum_of_any_size_between_wide_bounds(scale):
    def coherence(state):
        return state.expect(ATOM.pauli("y")) ** 2 * scale

    best = fs.numeric.maximize(RABI, coherence, {Omega: (0, 1e12)}, {gamma: 3})
    assert agree(best.value, scale / 2) and agree(best.point[Omega], 3 / 2**0.5, 1e-6)


def turned(seed, *operators):
    basis = random_unitary(seed, len(operators[0]))
    return [basis @ operator @ basis.conj().T for operator in operators]


@pytest.mark.parametrize("dtype", [complex, np.complex64])
@pytest.mark.parametrize("after", [None, {"J": [fs.Stage(0.5)]}])
@settings(max_examples=2)
@given(seed=seeds)
def test_rounding_does_not_lift_a_degeneracy(dtype, after, seed):
    (both,) = turned(seed, FIRST + SECOND)
    drive = (0.4 * (both + both.conj().T)).astype(dtype)
    model = fs.JumpFeedback(drive, {"J": both.astype(dtype)}, after=after)
    with pytest.raises(fs.SteadyStateError) as caught:
        fs.numeric.steady_state(model)
    assert caught.value.dimension == 2


@pytest.mark.parametrize("phase", [np.exp(1j * np.pi), sp.exp(sp.I * lam)])
def test_a_rounded_phase_does_not_lift_a_degeneracy(phase):
    right = sp.Matrix(FIRST) + phase * sp.Matrix(SECOND)
    model = fs.JumpFeedback(
        0.3 * (right.conjugate() + right.T), {"R": right, "L": right.conjugate()}
    )
    with pytest.raises(fs.SteadyStateError):
        fs.numeric.steady_state(model, {lam: np.pi})


@pytest.mark.parametrize(
    "turn", [expm(1j * np.pi * np.array(X, float)), ATOM.rotation(2 * np.pi, 0)]
)
def test_a_rounded_full_turn_does_not_lift_a_degeneracy(turn):
    dephasing = ATOM.pauli("z")
    model = fs.JumpFeedback(dephasing, {"z": dephasing}, after={"z": [fs.Pulse(turn)]})
    with pytest.raises(fs.SteadyStateError):
        fs.numeric.steady_state(model)


def test_a_large_degeneracy_in_another_basis():
    (lower,) = turned(0, np.kron(FIRST + SECOND, np.eye(3)) + np.kron(np.eye(4), np.eye(3, k=1)))
    with pytest.raises(fs.SteadyStateError):
        fs.numeric.steady_state(fs.JumpFeedback(lower + lower.conj().T, {"J": lower}))


@pytest.mark.parametrize("spectators", [1, 6])
@pytest.mark.parametrize("weak", [1e-20, sp.Rational(1, 10**25)])
def test_a_weak_coupling_is_no_degeneracy(weak, spectators):
    one, cavity = sp.eye(spectators), fs.tensor(fs.destroy(spectators), ATOM.identity)
    down = fs.tensor(one, DOWN)
    jumps = {"down": weak * down, "up": 2 * weak * down.T, "leak": cavity}
    model = fs.JumpFeedback(np.pi * (down.T * down), jumps, unmonitored=[np.e * down.T * down])
    assert agree(fs.numeric.steady_state(model).expect(down.T * down), 0.8)


@settings(max_examples=3)
@given(seeds)
def test_dark_states_in_another_basis(seed):
    up = np.outer([0, 1, 0], [1, 0, 0])
    shelve = np.outer([0, 0, 1], [0, 1, 0])
    drive, back, away, shelf = turned(seed, up + up.T, up.T, shelve, shelve @ shelve.T)
    state = fs.numeric.steady_state(fs.JumpFeedback(drive, {"back": back, "away": away}))
    assert agree(state.expect(shelf), 1)
    for ask in (state.fano, lambda: state.waiting_moment(1), lambda: state.g2(0)):
        with pytest.raises((fs.SteadyStateError, fs.EvaluationError), match="dark|zero"):
            ask()

    def mean(start):
        model = fs.ChargeFeedback(
            drive, {"a": back}, weights={"a": 1}, window=(0, 2), boundaries="absorbing"
        )
        ket = random_unitary(seed, 3)[:, start]
        return fs.numeric.first_passage(model, {}, ket).moment(1)

    assert agree(mean(0), 3 * 9 / 4)
    with pytest.raises(fs.SteadyStateError, match="never leave"):
        mean(2)


@settings(max_examples=3)
@given(seeds)
def test_a_dark_level_that_is_never_entered_in_another_basis(seed):
    def answers(fill, empty):
        after = {"in": [fs.Stage(sp.oo, jumps={"in": 0 * fill, "out": 2 * empty})]}
        model = fs.JumpFeedback(0 * fill, {"in": fill, "out": empty}, after=after)
        state = fs.numeric.steady_state(model)
        return state.expect(fill @ empty), state.noise(), state.waiting_moment(2)

    assert agree(answers(*turned(seed, LOWER.T, LOWER)), answers(LOWER.T, LOWER))


@settings(max_examples=2)
@given(seeds)
def test_single_precision_input(seed):
    def answers(dtype):
        turn, ket = (
            random_unitary(seed, 2).astype(dtype),
            random_unitary(seed + 1, 2)[0].astype(dtype),
        )
        drive = turn @ np.diag([1, -0.3]).astype(dtype) @ turn.conj().T
        after = {"emit": [fs.Stage(0.3), fs.Pulse(turn)]}
        model = fs.JumpFeedback(drive, {"emit": LOWER.astype(dtype)}, after=after)
        kraus = {x: [np.diag(np.eye(2)[x]).astype(dtype) @ turn] for x in (0, 1)}
        chain = fs.DiscreteFeedback(lambda _: kraus, lambda x, _: x, [0, 1])
        starts = (ket, np.outer(ket, ket.conj()))
        states = [fs.numeric.evolve(model, {}, start, 1) for start in starts]
        return [x.expect(EXCITED) for x in (*states, *map(fs.numeric.steady_state, (model, chain)))]

    assert agree(answers(np.complex64), answers(complex), 1e-4)


def solutions():
    for family in FAMILIES:
        case = Case(family, 1)
        yield fs.numeric.steady_state(case.model), case.observable
        yield fs.numeric.evolve(case.model, {}, case.ket, [0, 1]), case.observable
    values = {**BASE, N: 0.5, tau0: 0, tau1: 1}
    yield fs.numeric.steady_state(inversion(), values, digits=40), EXCITED
    yield fs.numeric.simulate(inversion(), values, 3, trajectories=2), EXCITED
    a = fs.destroy(11)
    for after in (None, {"a": [fs.Stage(0.1, hamiltonian=a.T * a)]}):
        yield (
            fs.numeric.steady_state(fs.JumpFeedback((a + a.T) / 99, {"a": a}, after=after)),
            a.T**4 * a**4,
        )


def test_every_solution_pickles():
    for solution, operator in solutions():
        early = pickle.loads(pickle.dumps(solution))
        right = solution.expect(operator)
        late = pickle.loads(pickle.dumps(solution))
        assert np.all(early.expect(operator) == right) and np.all(late.expect(operator) == right)
        if hasattr(solution, "noise"):
            assert late.noise() == solution.noise()
    example = fs.gallery.third_photon()
    for digits in (None, 30):
        passage = fs.numeric.first_passage(example.model, example.values, [1, 0], digits=digits)
        assert agree(pickle.loads(pickle.dumps(passage)).moment(1), 9)
