"""Entropy, purity, concurrence and mutual information."""

import pickle

import mpmath
import numpy as np
import pytest
import qutip
import sympy as sp
from scipy.integrate import simpson

import feedbacksym as fs
from tests import protocols
from tests.systems import ATOM, DOWN, EXCITED, X

R = sp.Rational
gamma, Omega, N, t, s = sp.symbols("gamma Omega N t s", positive=True)
Delta, theta = sp.symbols("Delta theta", real=True)
MOLLOW = fs.JumpFeedback(Omega * X / 2, {"emit": sp.sqrt(gamma) * DOWN})
BATH = {"emit": sp.sqrt(gamma * (N + 1)) * DOWN, "absorb": sp.sqrt(gamma * N) * DOWN.T}
LEFT, RIGHT = fs.tensor(DOWN, ATOM.identity), fs.tensor(ATOM.identity, DOWN)
BOTH = LEFT + RIGHT
MEMBERS = ("entropy", "purity", "mutual_information")
MP = mpmath.MPContext()
MP.dps = 150


def close(value, expected, tolerance=1e-8):
    return abs(value - expected) <= tolerance * abs(expected)


def shannon(*chances):
    return -sum(p * MP.log(p) for p in chances if p > 0)


def mollow_entropy(drive):
    """At γ = 1, from the length of the Bloch vector."""
    drive = MP.mpf(drive)
    length = MP.sqrt(1 + 4 * drive**2) / (1 + 2 * drive**2)
    return shannon((1 + length) / 2, (1 - length) / 2)


def holevo(blocks):
    def weighted(block):
        chance = np.trace(block).real
        return chance * qutip.entropy_vn(qutip.Qobj(block / chance)) if chance > 1e-14 else 0

    return (weighted(sum(blocks)) - sum(map(weighted, blocks))) / np.trace(sum(blocks)).real


def agree(exact, direct, values, members=MEMBERS):
    for name in members:
        assert close(getattr(exact, name)().evalf(values), getattr(direct, name)(), 1e-7), name


def operations(form):
    return sum(map(sp.count_ops, [form.body, *form.definitions.values()]))


def test_the_mollow_atom():
    state, values = fs.steady_state(MOLLOW), {gamma: 1, Omega: 2.3}
    textbook = 1 - 2 * Omega**4 / (gamma**2 + 2 * Omega**2) ** 2
    assert sp.cancel(state.purity().expr - textbook) == 0
    assert operations(state.purity()) <= 1.25 * sp.count_ops(textbook)
    assert close(state.entropy().evalf(values), 0.6080790153, 1e-10)
    assert close(fs.numeric.steady_state(MOLLOW, values).entropy(), 0.6080790153, 1e-10)


def test_an_entropy_is_a_closed_form_like_any_other():
    entropy = fs.steady_state(MOLLOW).entropy()
    assert entropy.evalf({gamma: 1, Omega: 0}) == 0 and entropy.subs({Omega: 0}) == 0
    assert entropy.limit(Omega, 0) == 0 and entropy.limit(Omega, sp.oo) == sp.log(2)
    found = entropy.lambdify([gamma, Omega])(1, np.array([0, 1e-6, 2]))
    assert all(map(close, found, map(mollow_entropy, (0, "1e-6", 2))))
    slope = (mollow_entropy(2 + MP.mpf("1e-30")) - mollow_entropy(2)) * 10**30
    assert close(entropy.diff(Omega).evalf({gamma: 1, Omega: 2}), slope)
    assert r"\ln" in entropy.latex("S")
    assert pickle.loads(pickle.dumps(entropy)).evalf({gamma: 1, Omega: 2}) == entropy.evalf(
        {gamma: 1, Omega: 2}
    )
    assert fs.verify(entropy, MOLLOW, lambda x: x.entropy(), samples=4).ok
    assert not fs.verify(entropy / sp.log(2), MOLLOW, lambda x: x.entropy(), samples=4).ok


@pytest.mark.parametrize("unit", [1, 1e9, 1e-9])
def test_population_inversion_in_any_units(unit):
    example = fs.gallery.inversion()
    powers = {"gamma": 1, "lambda": 1, "tau_0": -1, "tau_1": -1, "Nbar": 0}
    values = {key: float(x) * unit ** powers[key.name] for key, x in example.values.items()}
    direct = fs.numeric.steady_state(example.model, values)
    assert close(direct.entropy(), 0.5402818863, 2e-10)
    assert close(direct.mutual_information(), 0.1022186945, 1e-9)
    agree(fs.steady_state(example.model), direct, values)


def test_two_atoms_under_homodyne_feedback():
    model = fs.HomodyneFeedback(0.4 * (BOTH + BOTH.T), -sp.I * BOTH, -0.8 * (BOTH + BOTH.T))
    ground = sp.Matrix([1, 0, 0, 0])
    direct = fs.numeric.steady_state(model, {}, rho0=ground)
    assert close(direct.concurrence(), 0.3031211, 1e-7)
    assert not hasattr(direct, "mutual_information")
    exact = fs.steady_state(model, rho0=ground)
    agree(exact, direct, {}, ["purity"])
    for name in ("entropy", "concurrence"):  # the roots of irreducible cubics
        with pytest.raises(fs.NoClosedFormError, match=rf"numeric.steady_state\(...\).{name}"):
            getattr(exact, name)()
    # The state has rank three, and the root of its zero eigenvalue halves the digits.
    few, many = (fs.numeric.steady_state(model, {}, rho0=ground, digits=n) for n in (60, 100))
    assert close(few.concurrence(), many.concurrence(), 1e-60)


@pytest.mark.parametrize("seed", range(6))
def test_random_models_against_qutip(seed):
    random = np.random.default_rng(seed)
    h, *jumps = random.normal(size=(3, 4, 4, 2)) @ np.array([1, 1j])
    # A pump into an entangled state, with more and more noise.
    target = np.array([1, 0.3j, 0.2, 1j]) / np.sqrt(2.13)
    others = np.linalg.svd(target[None].conj())[2][1:]
    jumps = [*(np.outer(target, row) for row in others), *(0.04 * seed * np.array(jumps))]
    h = 0.05 * (h + h.conj().T)
    state = fs.numeric.steady_state(fs.JumpFeedback(h, dict(enumerate(jumps))), {})
    h, *jumps = (qutip.Qobj(x, dims=[[2, 2]] * 2) for x in (h, *jumps))
    rho = qutip.steadystate(h, jumps)
    assert close(state.entropy(), qutip.entropy_vn(rho))
    assert close(state.purity(), rho.purity())
    assert close(state.concurrence(), qutip.concurrence(rho))


@pytest.mark.parametrize(
    "name", ["demon", "double_dot", "dead_time", "measure_then_act", "stroboscopic_reset"]
)
def test_the_gallery(name):
    example = getattr(fs.gallery, name)()
    direct = fs.numeric.steady_state(example.model, example.values)
    agree(fs.steady_state(example.model), direct, example.values)


def test_stages():
    model = protocols.two_in_a_row()
    direct = fs.numeric.steady_state(model, {})
    agree(fs.steady_state(model), direct, {})
    expected = holevo([direct.resolved(stage) for stage in ("idle", "armed", "drive")])
    assert close(direct.mutual_information(), expected)
    later = fs.numeric.evolve(model, {}, ATOM.ket("g"), [0, 1.2])
    expected = holevo([later[1].resolved(stage) for stage in ("idle", "armed", "drive")])
    assert all(map(close, later.mutual_information(), [0, expected], [1e-6] * 2))


def test_homodyne_feedback():
    example = fs.gallery.homodyne()
    direct = fs.numeric.steady_state(example.model, example.values)
    agree(fs.steady_state(example.model), direct, example.values, MEMBERS[:2])


def test_a_charge_window_is_normalised():
    weights, values = {"emit": 1, "absorb": -1}, {gamma: 1, N: 0.4, t: 0.8}
    start = sp.Matrix([3, 4 * sp.I]) / 5
    model = fs.ChargeFeedback(
        ATOM.zero, BATH, weights=weights, window=(0, 1), boundaries=("absorbing", "truncated")
    )
    direct = fs.numeric.evolve(model, values, start, 0.8)
    agree(fs.evolve(model, start, t), direct, values)
    assert direct.absorbed > 0.05
    assert close(direct.entropy(), qutip.entropy_vn(qutip.Qobj(direct.rho).unit()))
    assert close(direct.mutual_information(), holevo([direct.resolved(n) for n in (0, 1)]))


def test_filtered_feedback():
    example = fs.gallery.filtered_signal()
    exact = fs.steady_state(example.model)
    direct = fs.numeric.steady_state(example.model, example.values)
    agree(exact, direct, example.values, MEMBERS[:2])
    agree(exact.fast_filter(), direct, example.values, MEMBERS[:2])
    with pytest.raises(fs.NoClosedFormError, match="fs.numeric.steady_state"):
        exact.mutual_information()


def test_a_filter_learns_what_two_gaussians_tell():
    """A mixture of the measured operator's eigenstates stays one, so the problem is classical."""
    y, time = sp.Symbol("y", real=True), 0.6
    model = fs.FilteredFeedback(ATOM.zero, ATOM.pauli("z"), strength=1, bandwidth=2, signal=y)
    start = sp.diag(R(1, 4), R(3, 4))
    run = fs.numeric.evolve(model, {}, start, [0, time]).mutual_information()
    steady = fs.numeric.steady_state(model, {}, rho0=start).mutual_information()
    assert run[0] == 0
    for found, decay in ((run[1], np.exp(-2 * time)), (steady, 0)):
        grid, variance = np.linspace(-7, 7, 4001), (1 - decay**2) / 4
        up, down = (np.exp(-((grid - a * (1 - decay)) ** 2) / (2 * variance)) for a in (1, -1))
        mixed = up / 4 + 3 * down / 4
        gain = up / 4 * np.log(up / mixed) + 3 * down / 4 * np.log(down / mixed)
        assert close(found, simpson(gain, x=grid) / np.sqrt(2 * np.pi * variance), 1e-6)


@pytest.mark.parametrize("memory", [None, "emit"])
@pytest.mark.parametrize("after", [{}, {"emit": [fs.Pulse(X)]}])
def test_the_last_channel_in_time(after, memory):
    model, values = fs.JumpFeedback(ATOM.zero, BATH, after=after), {gamma: 1, N: 0.3}
    start = sp.Matrix([3, 4]) / 5
    exact = fs.evolve(model, start, t, memory=memory)
    run = fs.numeric.evolve(model, values, start, [0, 0.7, 3], memory=memory)
    for name in MEMBERS:
        curve = getattr(exact, name)().lambdify([gamma, N, t])(1, 0.3, run.times)
        assert all(close(x, y, 1e-7) for x, y in zip(getattr(run, name)(), curve)), name


def test_runs_that_are_never_detected_are_a_value_of_the_memory():
    jumps = {"emit": DOWN}
    model = fs.JumpFeedback(
        ATOM.zero, jumps, after={"emit": [fs.Pulse(X), fs.Stage(sp.oo, jumps={"emit": ATOM.zero})]}
    )
    start = sp.diag(R(1, 3), R(2, 3))
    expected = shannon(MP.mpf(1) / 3, MP.mpf(2) / 3)
    assert close(fs.steady_state(model, rho0=start).mutual_information().evalf(), expected)
    assert close(fs.numeric.steady_state(model, {}, rho0=start).mutual_information(), expected)


def test_a_zero_eigenvalue_that_a_substitution_hides():
    assert fs.evolve(MOLLOW, ATOM.ket("g"), t).entropy().subs({t: 0}) == 0


def test_pure_and_dark_states():
    turn = ATOM.rotation(theta, 1)
    jumps = {"a": sp.sqrt(gamma) * turn * DOWN * turn.H, "b": turn * DOWN * turn.H}
    model, values = fs.JumpFeedback(ATOM.zero, jumps), {gamma: 2, theta: 0.7}
    states = [fs.numeric.steady_state(model, values, digits=n) for n in (None, 30)]
    for state in (fs.steady_state(model), *states):
        assert state.entropy() == 0 and state.mutual_information() == 0
    assert fs.steady_state(model).purity() == 1
    closed = fs.JumpFeedback(Omega * X + Delta * EXCITED, {"emit": ATOM.zero})
    assert fs.evolve(closed, ATOM.ket("g"), t).entropy() == 0
    run = fs.numeric.evolve(closed, {Omega: 1, Delta: -2}, ATOM.ket("g"), [0, 0.3, 5])
    assert not run.entropy().any()


@pytest.mark.parametrize("digits", [None, 40])
@pytest.mark.parametrize("drive", ["1e-3", "1e-5", "1e-12"])
def test_a_nearly_pure_state_in_any_basis(drive, digits):
    turn = sp.Matrix([[3, 4 * sp.I], [4 * sp.I, 3]]) / 5
    turned = fs.JumpFeedback(Omega * turn * X * turn.H / 2, {"emit": turn * DOWN * turn.H})
    for model in (MOLLOW.subs({gamma: 1}), turned):
        found = fs.numeric.steady_state(model, {Omega: R(drive)}, digits=digits).entropy()
        assert close(MP.mpf(found), mollow_entropy(drive), 10.0 ** -(digits or 9))


@pytest.mark.parametrize("digits", [None, 30])
def test_a_small_mutual_information(digits):
    """A coin that is tossed beside a thermal atom, and is hardly biased by it."""
    bias = sp.Symbol("epsilon", positive=True)
    coins = {"heads": sp.diag(1, 1 + bias), "tails": ATOM.identity}
    model = fs.JumpFeedback(ATOM.zero, coins, unmonitored=[2 * DOWN, DOWN.T])
    exact = fs.steady_state(model).mutual_information()
    for value in (R(1, 10**4), R(1, 10**14)):
        found = fs.numeric.steady_state(model, {bias: value}, digits=digits).mutual_information()
        assert 0 < found < value**2
        assert close(MP.mpf(found), exact.evalf({bias: value}, 40), 10.0 ** -(digits or 9))
    assert fs.numeric.steady_state(model, {bias: 0}, digits=digits).mutual_information() == 0


def test_sudden_death_of_entanglement():
    """Yu and Eberly's X state, whose concurrence vanishes at e^{-t} = 1/4."""
    model = fs.JumpFeedback(sp.zeros(4), {"left": LEFT, "right": RIGHT})
    start = sp.Matrix([3, 0, 0, 4 * sp.I]) / 5
    exact = fs.evolve(model, start, t).concurrence()

    def expected(time):
        left = MP.exp(-MP.mpf(time))
        return max(0, 2 * left * (12 - 16 * (1 - left)) / 25)

    times = [0, 0.5, 1.386, 1.3863, 4]
    curve = fs.numeric.evolve(model, {}, start, times).concurrence()
    for time, *found in zip(times, curve, exact.lambdify([t])(np.array(times))):
        assert all(close(x, expected(time), 1e-7) for x in (*found, exact.evalf({t: time})))
    almost = fs.numeric.evolve(model, {}, start, 1.38629436111).concurrence()
    assert close(almost, expected("1.38629436111"), 1e-4) and almost < 1e-11
    assert exact.subs({t: 4}) == 0 and exact.limit(t, 0) == R(24, 25)
    quantity = fs.Quantity(lambda x: x.concurrence(), rho0=start, time=t)
    assert fs.verify(exact, model, quantity, samples=4).ok


def test_the_concurrence_of_a_pure_state():
    z = ATOM.pauli("z")
    model = fs.JumpFeedback(Delta * fs.tensor(z, z), {"none": sp.zeros(4)})
    start = sp.ones(4, 1) / 2
    exact = fs.evolve(model, start, t).concurrence()
    for time in (0, 1e-9, 0.4, 1.1):
        expected = abs(np.sin(2 * 1.5 * time))
        assert close(exact.evalf({Delta: -1.5, t: time}), expected)
        assert close(fs.numeric.evolve(model, {Delta: -1.5}, start, time).concurrence(), expected)


@pytest.mark.parametrize("weights", [(9, 1, 0, 0), (7, 2, 1, 0), (14, 3, 2, 1), (2, 1, 1, 1)])
def test_blocks_that_only_a_change_of_basis_shows(weights):
    """Mixtures of Bell states, turned locally so that no entry is zero."""
    bell = sp.Matrix([[1, 1, 0, 0], [0, 0, 1, 1], [0, 0, 1, -1], [1, -1, 0, 0]]) / sp.sqrt(2)
    turn = fs.tensor(sp.Matrix([[3, 4], [-4, 3]]) / 5, sp.Matrix([[5, 12j], [12j, 5]]) / 13)
    chances = [R(weight, sum(weights)) for weight in weights]
    start = (turn * bell * sp.diag(*chances) * (turn * bell).H).expand()
    model = fs.JumpFeedback(sp.zeros(4), {"none": sp.zeros(4)})
    entropy = shannon(*(MP.mpf(x.p) / x.q for x in chances))
    for state in (fs.evolve(model, start, t), fs.numeric.evolve(model, {}, start, 1)):
        assert close(float(state.entropy()), entropy)
        assert close(float(state.concurrence()), float(max(0, 2 * chances[0] - 1)))


def test_two_independent_atoms():
    """Their joint state has no zeros, and a product state has no concurrence."""
    model = fs.JumpFeedback(Omega * (BOTH + BOTH.T) / 2, {"left": LEFT, "right": RIGHT})
    direct = fs.numeric.steady_state(model, {Omega: 0.5})
    exact = fs.steady_state(model)
    assert close(exact.entropy().evalf({Omega: 0.5}), 2 * mollow_entropy(0.5))
    assert close(direct.entropy(), 2 * mollow_entropy(0.5))
    assert direct.concurrence() == 0 and exact.concurrence() == 0


def test_a_series_has_a_purity_and_no_entropy():
    series = fs.steady_state_series(MOLLOW, Omega, 7)
    assert (
        sp.expand(series.purity().expr) == 1 - 2 * (Omega / gamma) ** 4 + 8 * (Omega / gamma) ** 6
    )
    with pytest.raises(fs.NoClosedFormError, match="series"):
        series.entropy()


def test_what_is_refused():
    charge = fs.ChargeFeedback(ATOM.zero, BATH, weights={"emit": 1, "absorb": -1}, window=(-1, 1))
    for model, members in ((MOLLOW, MEMBERS[:2]), (charge, MEMBERS)):
        for name in members:
            with pytest.raises(fs.InputError, match="Laplace transform is no state"):
                getattr(fs.laplace_transform(model, ATOM.ket("e"), s), name)()
    for state in (fs.steady_state(MOLLOW), fs.numeric.steady_state(MOLLOW, {gamma: 1, Omega: 1})):
        with pytest.raises(fs.InputError, match="two qubits, but the model has 2 levels"):
            state.concurrence()


def test_a_sweep():
    drives = np.array([0, 1e-4, 0.5, 1, 2])
    found = fs.numeric.sweep(MOLLOW, lambda x: x.entropy(), {gamma: 1, Omega: drives})
    assert all(map(close, found, map(mollow_entropy, drives)))


def test_a_concurrence_whose_polynomial_splits():
    """Two driven atoms that decay together are entangled while the drive is weak."""
    model = fs.JumpFeedback(Omega * (BOTH + BOTH.T), {"emit": sp.sqrt(gamma) * BOTH})
    ground = sp.Matrix([1, 0, 0, 0])
    exact = fs.steady_state(model, rho0=ground)
    for drive in (1e-6, 0.6, 0.7071, 0.7072):
        direct = fs.numeric.steady_state(model, {gamma: 1, Omega: drive}, rho0=ground)
        agree(exact, direct, {gamma: 1, Omega: drive}, ["concurrence"])
        assert (direct.concurrence() > 0) == (2 * drive**2 < 1)


def test_a_memory_that_grows():
    measure = fs.instruments.projective(ATOM.pauli("z"))

    def instrument(average):
        turn = ATOM.rotation(theta if average > 0 else 1, 0)
        return {outcome: [turn * projector * turn] for outcome, (projector,) in measure.items()}

    model = fs.DiscreteFeedback(instrument, fs.memories.average())
    direct = fs.numeric.evolve(model, {theta: -0.8}, ATOM.ket("g"), 3)
    agree(fs.evolve(model, ATOM.ket("g"), 3), direct, {theta: -0.8})
    assert close(direct.mutual_information(), holevo(list(map(direct.resolved, direct.memory))))


def test_without_a_channel_nothing_is_remembered():
    model = fs.JumpFeedback(X, {}, unmonitored=[DOWN])
    for state in (fs.steady_state(model), fs.numeric.steady_state(model, {})):
        assert state.mutual_information() == 0 != state.entropy()


@pytest.mark.parametrize("angle", [0.3, 0.7, 1.1, 2.9])
def test_a_rounded_pure_start_has_a_real_entropy(angle):
    ket = np.array([np.cos(angle), np.sin(angle) * np.exp(1j * angle)])
    model = fs.JumpFeedback(ATOM.zero, {"emit": ATOM.zero})
    entropy = complex(fs.evolve(model, np.outer(ket, ket.conj()), t).entropy())
    assert entropy.imag == 0 and 0 <= entropy.real < 1e-14
