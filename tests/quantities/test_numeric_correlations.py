"""Numeric two-time averages, g² outside staged models, and covariances."""

import numpy as np
import pytest
import qutip
import scipy.linalg
import scipy.sparse as sparse
import scipy.sparse.linalg
import sympy as sp

import feedbacksym as fs
from tests.graphs.random_graphs import extrapolated, random_graph
from tests.numeric.random_models import FAMILIES, Case, agree, t, y
from tests.systems import ATOM, BASE, DOWN, EXCITED, X, Z, gamma, inversion

R = sp.Rational
steady = fs.numeric.steady_state
A, B = np.array([[0.3, 1j], [0.2, -1]]), np.array([[0.5j, 1], [-0.4, 0.1]])


def test_reference_value():
    cold = fs.JumpFeedback(0.8 * EXCITED + 1.15 * X, {"emit": DOWN}, unmonitored=[0.5 * EXCITED])
    assert agree(steady(cold).correlation(DOWN.T, DOWN, 0.9), 0.14267857 + 0.01287524j, 1e-7)


@pytest.mark.parametrize("levels", [4, 12])
def test_qutip_agrees(levels):
    a, times = qutip.destroy(levels), np.linspace(0, 6, 25)
    hamiltonian = -a.dag() * a + 0.3 * a.dag() ** 2 * a**2 + 1j * (a - a.dag())
    options = {"rtol": 1e-11, "atol": 1e-13, "nsteps": 10**6}
    right = qutip.correlation_2op_1t(hamiltonian, None, times, [a], a.dag(), a**2, options=options)
    state = steady(fs.JumpFeedback(hamiltonian, {"leak": a}))
    assert agree(state.correlation(a.dag(), a**2, times[::-1]), right[::-1], 1e-7)


def test_a_decayed_value_is_right_to_its_own_size_and_to_many_digits():
    jumps = {"emit": sp.sqrt(2 * gamma) * DOWN, "absorb": sp.sqrt(gamma) * DOWN.T}
    model = fs.JumpFeedback(-5 * EXCITED, jumps)
    found = steady(model, {gamma: 1}).correlation(gamma * DOWN.T, DOWN, 200 / gamma)
    assert agree(found, np.exp(-300 - 1000j) / 3)
    found = steady(model, {gamma: 1}, digits=40).correlation(DOWN.T, DOWN, [R(1, 3), sp.sqrt(2)])
    for value, time in zip(found, [R(1, 3), sp.sqrt(2)]):
        exact = sp.Float(value.real, 50) + sp.I * sp.Float(value.imag, 50)
        assert abs(sp.N(exact * 3 / sp.exp(-(R(3, 2) + 5 * sp.I) * time), 50) - 1) < 1e-40


def _ticked(ticks):
    """Of A and B: the correlation at two times, and the emission spectrum of B at two."""
    x, cells = ticks.steady(), sparse.identity(len(ticks.cells))

    def kicked(operator):
        return sparse.kron(cells, np.kron(np.eye(2), operator)) @ x

    found = [np.trace(A @ ticks.state(ticks.later(kicked(B), time))) for time in (0.25, 1.5)]
    change = B - np.trace(B @ ticks.state(x)) * np.eye(2)
    for omega in (-0.7, 1.9):
        step = sparse.identity(len(x)) - ticks.whole * np.exp(-1j * omega * ticks.h)
        total = scipy.sparse.linalg.spsolve(step.tocsc(), kicked(change)) - kicked(change) / 2
        found.append(2 * ticks.h * np.trace(change.conj().T @ ticks.state(total)).real)
    return found


def _shaped_loop():
    stages = {
        "wait": fs.Stage(sp.oo, on={"emit": "drive"}),
        "drive": fs.Stage(R(3, 4), hamiltonian=3 * t * X, clock=t, then={"wait": Z}),
    }
    return fs.StagedFeedback(EXCITED, {"emit": DOWN, "absorb": DOWN.T / 2}, stages)


@pytest.mark.parametrize("seed", [0, 1, "shaped"])
def test_graphs_against_a_clock_that_ticks(seed):
    model = _shaped_loop() if seed == "shaped" else random_graph(seed)
    state = steady(model)
    found = [*state.correlation(A, B, [0.25, 1.5]), *state.emission_spectrum(B, [-0.7, 1.9])]
    assert agree(found, extrapolated(model, _ticked), 2e-4)


def test_an_endless_shaped_stage_that_changes_nothing():
    """Dephasing by σz and by e^{iτ}σz is the same."""
    jumps = {"emit": 3 * DOWN, "absorb": 3 * DOWN.T, "phase": Z / 2}
    stage = fs.Stage(sp.oo, jumps={"phase": sp.exp(sp.I * sp.exp(-t)) * Z / 2}, clock=t)
    plain, shaped = (steady(fs.JumpFeedback(X, jumps, after=x)) for x in (None, {"emit": [stage]}))
    assert agree(shaped.correlation(A, B, 0.1), plain.correlation(A, B, 0.1), 1e-7)
    assert agree(shaped.emission_spectrum(B, 1.5), plain.emission_spectrum(B, 1.5))


def test_routes_that_meet_in_a_pulse():
    stages = {
        "wait": fs.Stage(sp.oo, on={"emit": "flip", "absorb": "turn"}),
        "flip": fs.Stage(0, then={"meet": X}),
        "turn": fs.Stage(0, then={"meet": Z}),
        "meet": fs.Stage(0, then="wait"),
    }

    def answers(model):
        state, later = steady(model), fs.numeric.evolve(model, {}, ATOM.ket("g"), 1)
        found = state.correlation(A, B, 1), state.emission_spectrum(B, 1), later.expect(EXCITED)
        return [*found, *state.g2([0, 1])]

    staged = fs.StagedFeedback(X, {"emit": DOWN, "absorb": DOWN.T / 2}, stages)
    folded = fs.JumpFeedback(X, {"emit": X * DOWN, "absorb": Z * DOWN.T / 2})
    assert agree(answers(staged), answers(folded), 1e-7)


def _jump_trajectories(a, b, step, times, runs=2000):
    """Example 1 from kets. After a while ψ gets a partner bψ, which meets the same jumps, drives
    and norms. So the clock runs on through the operator."""
    random, low = np.random.default_rng(0), np.array(DOWN, complex)
    jumps = np.sqrt(1.3) * low, np.sqrt(0.3) * low.T
    loss = sum(x.conj().T @ x for x in jumps) / 2
    halves = [scipy.linalg.expm(-(loss + 1j * x * np.array(X, complex)) * step / 2) for x in (0, 2)]
    pair, since, found = np.tile([1 + 0j, 0], (runs, 2, 1)), np.full(runs, np.inf), []

    def drift(pair):
        driven = ((since + step / 4 >= 0.2) & (since + step / 4 < 0.9))[:, None, None]
        return np.where(driven, pair @ halves[1].T, pair @ halves[0].T)

    for count in range(-round(7 / step), round(max(times) / step) + 1):
        if count == 0:
            pair[:, 1] = pair[:, 0] @ b.T
        if count >= 0 and np.isclose(count * step, times).any():
            found.append(np.einsum("ni,ij,nj->n", pair[:, 0].conj(), a, pair[:, 1]))
        pair, since = drift(pair), since + step / 2
        chances = [step * (abs(pair[:, 0] @ x.T) ** 2).sum(axis=1) for x in jumps]
        draw = random.random(runs)
        emits, absorbs = draw < chances[0], draw > 1 - chances[1]
        pair[emits], pair[absorbs] = pair[emits] @ jumps[0].T, pair[absorbs] @ jumps[1].T
        since[emits], since[absorbs] = 0, np.inf
        pair, since = drift(pair), since + step / 2
        pair /= np.linalg.norm(pair[:, :1], axis=2, keepdims=True)
    return np.mean(found, axis=1), np.std(found, axis=1) / np.sqrt(runs)


def test_trajectories_with_feedback():
    times, mixed = [0.2, 0.6, 1.2], np.array([[0.2, 0], [0.3j, 1]])
    mean, error = _jump_trajectories(A, mixed, 0.02, times)
    found = steady(inversion(), BASE).correlation(A, mixed, times)
    assert (abs(found - mean) < 4 * error).all() and error.max() < 0.02


@pytest.mark.parametrize("family", FAMILIES)
def test_the_start_and_any_units(family):
    def answers(rate, size):
        case = Case(family, 4, rate, size)
        state, a, b = steady(case.model), case.operator() * size, case.operator()
        times = [0, 0, 2] if family == "discrete" else [0, 1e-9 / rate, 0.1 / rate]
        found = state.correlation(a, b, times)
        assert agree(found[:2], [state.expect(a @ b)] * 2, 1e-6)
        return found / size

    assert agree(answers(1e9, 1e-12), answers(1, 1), 1e-6)


def test_operators_that_hold_the_signal():
    """For an Ornstein-Uhlenbeck process, the signs at two times obey the arcsine law."""
    state = steady(
        fs.FilteredFeedback(X, sp.eye(2), strength=0.5, bandwidth=2, signal=y, unmonitored=[DOWN])
    )
    times, one = np.array([0, 0.7]), sp.eye(2)
    assert agree(state.correlation(y * one, y * one, times), 1 + np.exp(-2 * times) / 2, 1e-7)
    sign = sp.sign(y - 1) * one
    right = 2 / np.pi * np.arcsin(np.exp(-2 * times))
    assert agree(state.correlation(sign, sign, times), right, 1e-6)
    assert agree(state.emission_spectrum(sign, 0), np.log(2), 1e-6)


def test_steps():
    """A rotation and a measurement of σz: outcomes repeat with the chance cos²θ."""
    turn = sp.Matrix([[4, -3], [3, 4]]) / 5
    step = {1: ATOM.projector("g") * turn, -1: EXCITED * turn}
    state = steady(fs.DiscreteFeedback(lambda _: step, lambda x, _: x, [1, -1], start=1))
    counts = np.array([1, 2, 5])
    assert agree(state.correlation(Z, Z, [0, *counts]), [1, *0.28**counts])
    assert agree(state.g2(counts, 1, -1), 1 - 0.28**counts) and agree(state.g2(3.0), 1)
    for ask in (lambda: state.g2(0), lambda: state.correlation(Z, Z, 0.5)):
        with pytest.raises(fs.InputError, match="number of steps"):
            ask()


def test_g2_of_a_charge_that_changes_nothing_is_that_of_the_atom():
    jumps, times = {"emit": DOWN, "absorb": DOWN.T / 2}, np.array([0, 1e-6, 0.4, 3])
    weights = {"emit": 1, "absorb": -1}
    model = fs.ChargeFeedback(
        lambda _: X, jumps, weights=weights, window=(0, 2), boundaries="truncated"
    )
    right = steady(fs.JumpFeedback(X, jumps)).g2(times, "emit", "emit")
    assert right[0] == 0 and agree(steady(model).g2(times, "emit", "emit"), right, 1e-7)


def test_g2_with_feedback_on_the_charge_transforms_to_the_spectrum():
    state = steady(Case("charge", 0).model)
    nodes, weights = np.polynomial.legendre.leggauss(150)
    times, rate = 20 * (nodes + 1), state.jump_rate("a")
    total = 20 * weights @ ((state.g2(times, "a", "a") - 1) * np.cos(0.8 * times))
    assert agree(rate + 2 * rate**2 * total, state.spectrum(0.8, {"a": 1}), 1e-5)


def test_refusals():
    with pytest.raises(fs.InputError, match="homodyne"):
        steady(Case("homodyne", 0).model).g2(1)
    with pytest.raises(fs.InputError, match="floats only"):
        steady(inversion(), BASE, digits=20).correlation(A, B, 1)
    state = steady(fs.JumpFeedback(X, {"emit": DOWN}))
    for time in (-1, [0, np.nan], 1j, "soon"):
        with pytest.raises(fs.InputError, match="^t"):
            state.correlation(A, B, time)
    with pytest.raises(fs.InputError, match="^b"):
        state.correlation(A, sp.eye(3), 1)


@pytest.mark.parametrize("family", ["plain", "timed", "charge"])
def test_covariance_polarises_the_noise_for_weights_of_any_size(family):
    state = steady(Case(family, 5).model)
    both, one, other = (state.noise(x) for x in ({"a": 1, "b": 1}, {"a": 1}, {"b": 1}))
    cross = (both - one - other) / 2
    assert agree(state.covariance({"a": 1e-30}, {"b": 1e40}), cross * 1e10)
    assert agree(state.covariance({"a": 1, "b": 1e-20}, {"a": -1}), -one)


@pytest.mark.parametrize("stage", [None, fs.Stage(0.5, hamiltonian=t * Z, clock=t)])
def test_covariance_with_a_rare_channel_is_proportional_to_its_rate(stage):
    def covariance(root):
        after = stage and {"a": [stage]}
        state = steady(fs.JumpFeedback(X, {"a": DOWN, "b": DOWN.T / root}, after=after))
        return state.covariance({"a": 1}, {"b": 1}) * root**2

    assert covariance(10**5) != 0 and agree(covariance(10**30), covariance(10**5))


@pytest.mark.parametrize("family", ["homodyne", "discrete"])
def test_the_covariance_of_a_charge_with_itself_is_its_noise(family):
    state, weights = (
        steady(Case(family, 5).model, digits=20),
        {1: 3} if family == "discrete" else None,
    )
    assert agree(state.covariance(weights, weights), state.noise(weights), 1e-14)


def test_small_and_zero_covariances():
    """The first atom is independent of the second, or else switched by it a little."""
    for share in (0, R(1, 10**20)):
        jumps = {
            "a": fs.tensor(ATOM.identity, ATOM.identity + share * EXCITED),
            "down": fs.tensor(ATOM.identity, DOWN),
            "up": fs.tensor(ATOM.identity, DOWN.T) * 2,
        }
        model = fs.JumpFeedback(sp.zeros(4), jumps, unmonitored=[fs.tensor(DOWN, ATOM.identity)])
        # By the rates 4 and 1: d Cov(N_down, time in e)/dt = 12/125.
        right = (2 * share + share**2) * R(12, 125)
        assert agree(steady(model).covariance({"a": 1}, {"down": -1}), right)
