"""A start decides among several steady states, in every family."""

import pickle

import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.cli import main
from tests import protocols
from tests.numeric.random_models import random_unitary
from tests.systems import ATOM, DOWN, EXCITED, X, Z, array, close, gamma, t

SOLVERS = pytest.mark.parametrize("solve", [fs.steady_state, fs.numeric.steady_state])
GROUND, R = protocols.GROUND, sp.Rational
START = sp.Matrix([[7, 2], [2, 3]]) / 10
y = sp.Symbol("y", real=True)
# Each measures σz and keeps its populations.
WATCHED = {
    "jump": fs.JumpFeedback(Z, {"z": Z}, after={"z": [fs.Stage(1, hamiltonian=2 * Z)]}),
    "staged": fs.StagedFeedback(Z, {}, {0: fs.Stage(1, then={0: [GROUND, EXCITED]})}),
    "homodyne": fs.HomodyneFeedback(Z, Z, Z / 2),
    "charge": fs.ChargeFeedback(
        Z, {"z": Z}, weights={"z": 1}, window=(0, 2), boundaries="resetting"
    ),
    "discrete": fs.DiscreteFeedback(
        lambda _: fs.instruments.projective(Z), lambda x, _: x, [1, -1], start=1
    ),
    "limit": fs.DiscreteFeedback(
        lambda _: fs.instruments.jumps(Z, {"z": Z}, t), lambda x, _: 0, [0], step=t
    ),
    "filtered": fs.FilteredFeedback(y * Z, Z, strength=1, bandwidth=2, signal=y),
}


@SOLVERS
@pytest.mark.parametrize("family", WATCHED)
def test_a_conserved_population_is_that_of_the_start(family, solve):
    assert close(solve(WATCHED[family], rho0=START).expect(EXCITED), 0.3)
    with pytest.raises(fs.SteadyStateError, match="rho0"):
        solve(WATCHED[family]).expect(EXCITED)


@SOLVERS
def test_the_memory_that_goes_with_it(solve):
    assert close(solve(WATCHED["discrete"], rho0=START).probability(-1), 0.3)
    signal = solve(WATCHED["filtered"], rho0=START, memory=5)
    assert close(signal.memory_moment(1), 0.4) and close(signal.memory_moment(2), 1.25)
    assert close(signal.fast_filter().expect(EXCITED), 0.3)


@SOLVERS
def test_a_start_does_not_change_a_single_steady_state(solve):
    model = protocols.deaf()
    assert close(solve(model, rho0=START, memory="drive").rho, solve(model).rho)


@SOLVERS
def test_the_first_memory_decides_between_two_graphs(solve):
    stages = {"weak": fs.Stage(sp.oo, hamiltonian=X / 2), "strong": fs.Stage(sp.oo, hamiltonian=X)}
    model = fs.StagedFeedback(ATOM.zero, {"emit": DOWN}, stages)
    assert close(solve(model, memory="strong").expect(EXCITED), 4 / 9)
    assert close(solve(model, rho0=START).expect(EXCITED), 1 / 3)
    with pytest.raises(fs.SteadyStateError, match="dimension 2"):
        solve(model)


@SOLVERS
def test_a_source_that_some_runs_never_trigger(solve):
    after = {"emit": [fs.Stage(2), fs.Pulse(X)]}
    for model in (protocols.triggered(), fs.JumpFeedback(ATOM.zero, {"emit": DOWN}, after=after)):
        state = solve(model, rho0=START)
        assert close(state.current(), 0.3 / 3) and close(state.waiting_moment(1), 3)
        assert close(solve(model, rho0=EXCITED).fano(), 1 / 9)
        with pytest.raises(fs.SteadyStateError, match="different statistics"):
            state.noise()
        with pytest.raises(fs.SteadyStateError, match="dark"):
            state.memory_moment(1)


@SOLVERS
def test_sectors_with_one_current_average_their_noise(solve):
    """A spectator sets the drive's sign, and a third level of it, never reached, another rate."""
    one = sp.eye(3)
    drive = fs.tensor(sp.diag(1, -1, 3), X / 2)
    model = fs.JumpFeedback(
        drive,
        {"emit": fs.tensor(one, DOWN)},
        unmonitored=[fs.tensor(sp.diag(1, 2, 3), ATOM.identity)],
    )
    state = solve(model, rho0=fs.tensor(sp.Matrix([[1, 1, 0], [1, 1, 0], [0, 0, 0]]) / 2, GROUND))
    assert close(state.current(), 1 / 3) and close(state.fano(), 1 / 3)


@SOLVERS
def test_two_atoms_keep_their_singlet(solve):
    model, half = protocols.two_atoms(), fs.tensor(EXCITED, GROUND)
    assert close(solve(model, rho0=half).expect(protocols.BOTH_EXCITED), 0.0525883320 / 2)
    triplet = solve(model, rho0=protocols.BOTH_GROUND)
    J = sp.sqrt(2) * sp.Matrix([[0, 1, 0], [0, 0, 1], [0, 0, 0]])
    alone = fs.numeric.steady_state(fs.JumpFeedback(0.4 * (J + J.T), {"emit": J}))
    assert close(triplet.cumulant(None, 3), alone.cumulant(None, 3))
    assert close(triplet.waiting_moment(2), alone.waiting_moment(2))


@pytest.mark.parametrize("photons", [1, 3])
@pytest.mark.parametrize("after", [None, {"emit": [fs.Stage(0.5)]}])
def test_in_a_rounded_basis_and_on_many_levels(photons, after):
    both = fs.tensor(protocols.two_atoms().jumps["emit"], sp.eye(photons))
    leak = fs.tensor(sp.eye(4), fs.destroy(photons))
    unitary = random_unitary(0, both.rows)
    both, leak, start, excited = (
        unitary @ array(x) @ unitary.conj().T
        for x in (
            both,
            leak,
            fs.tensor(EXCITED, GROUND, sp.eye(photons) / photons),
            fs.tensor(protocols.BOTH_EXCITED, sp.eye(photons)),
        )
    )
    model = fs.JumpFeedback(
        0.4 * (both + both.conj().T), {"emit": both}, unmonitored=[leak], after=after
    )
    assert close(fs.numeric.steady_state(model, rho0=start).expect(excited), 0.0525883320 / 2)


def test_exact_algebra_refuses_a_degeneracy_that_rounding_lifts():
    unitary = random_unitary(0, 2)
    watched = unitary @ array(Z) @ unitary.conj().T
    model = fs.JumpFeedback(np.pi * watched, {"z": np.e * watched})
    with pytest.raises(fs.NoClosedFormError, match="rounding"):
        fs.steady_state(model, rho0=START)
    found = fs.numeric.steady_state(model, rho0=START).expect(watched)
    assert close(found, np.trace(watched @ array(START)))


def test_an_undamped_oscillation_is_averaged():
    model = fs.JumpFeedback(gamma * X, {})
    assert fs.steady_state(model, rho0=EXCITED).expect(EXCITED) == R(1, 2)
    assert close(fs.numeric.steady_state(model, {gamma: 1e9}, rho0=START).expect(X), 0.4)


@SOLVERS
def test_a_dark_state_that_a_measurement_never_prepares_in_another_basis(solve):
    plus, minus = (ATOM.identity + X) / 2, (ATOM.identity - X) / 2
    stages = {
        "look": fs.Stage(1, hamiltonian=Z, then={"look": minus, "fall": plus}),
        "fall": fs.Stage(sp.oo, on={"emit": "look"}),
    }
    turn = (X + Z) / sp.sqrt(2)
    model = fs.StagedFeedback(ATOM.zero, {"emit": turn * DOWN.T * turn}, stages)
    rate = fs.numeric.simulate(model, {}, 300, trajectories=8).jump_rate("emit")
    assert abs(array(solve(model).current()) - rate.mean) < 4 * rate.error


def test_a_start_with_a_symbol_is_verified_swept_and_pickled():
    p = sp.Symbol("p", positive=True)
    model, start = protocols.triggered(gamma), sp.diag(1 - p, p)
    quantity = fs.Quantity(lambda s: s.current(), rho0=start)
    assert quantity.derive(model) == p * gamma / (2 * gamma + 1)
    assert fs.verify(p * gamma / (2 * gamma + 1), model, quantity, samples=5).ok
    assert fs.verify(gamma / (2 * gamma + 1), model, quantity, samples=5).status == "wrong"
    rates = fs.numeric.sweep(model, lambda s: s.current(), {gamma: [1, 2]}, rho0=EXCITED)
    assert close(rates, [1 / 3, 2 / 5])
    for state in (
        fs.steady_state(model, rho0=START),
        fs.numeric.steady_state(model, {gamma: 1}, rho0=START),
    ):
        assert close(pickle.loads(pickle.dumps(state)).current(), 0.1, {gamma: 1})


def test_a_step_that_cuts_a_path_is_no_silent_wrong_answer():
    level = sp.Symbol("x", real=True)
    model = fs.JumpFeedback(ATOM.zero, {"emit": sp.Heaviside(level) * DOWN})
    form = fs.steady_state(model, rho0=START).expect(EXCITED)
    assert form.evalf({level: 1}) == 0
    with pytest.raises(fs.EvaluationError):
        form.evalf({level: -1})


def leaking(levels, leak, family):
    """A driven pair (2, 3) leaks slowly into the dark levels 0 and 1, as 1 to 3."""
    basis = fs.Levels(*range(levels))
    drive, decay = basis.pauli("x", 2, 3), {"a": basis.transition(3, 2)}
    losses = [
        np.sqrt(share * leak) * array(basis.transition(2, k)) for k, share in enumerate((1, 3))
    ]
    losses += [basis.transition(k, 3) for k in range(4, levels)]
    if family == "filtered":
        measured = basis.pauli("z", 2, 3)
        return fs.FilteredFeedback(
            drive, measured, strength=1, bandwidth=2, signal=y, unmonitored=losses
        )
    after = {"a": [fs.Stage(1, hamiltonian=(t if family == "shaped" else 2) * drive, clock=t)]}
    return fs.JumpFeedback(
        drive, decay, unmonitored=losses, after=None if family == "plain" else after
    )


@pytest.mark.parametrize(
    ("levels", "leak", "family", "is_found"),
    [
        (4, 1e-60, "plain", True),
        (9, 1e-16, "plain", True),
        (12, 1e-6, "timed", True),
        (12, 1e-20, "timed", False),
        (12, 1e-14, "plain", False),
        (4, 1e-14, "shaped", False),
        (4, 1e-11, "filtered", False),
    ],
)
def test_a_slow_leak_is_followed_or_refused(levels, leak, family, is_found):
    model, start = leaking(levels, leak, family), np.eye(levels)[3]
    if is_found:
        assert close(fs.numeric.steady_state(model, rho0=start).rho.diagonal()[:2], [0.25, 0.75])
        return
    with pytest.raises(fs.EvaluationError, match="too slow|ill-conditioned"):
        fs.numeric.steady_state(model, rho0=start)


def test_a_slow_exchange_between_two_sectors_is_not_taken_for_none():
    one, flip = sp.eye(3), sp.Matrix(3, 3, lambda i, j: int(i + j == 1)) / 10**8
    a = fs.destroy(4)
    jumps = {"leak": fs.tensor(one, a), "flip": fs.tensor(flip, sp.eye(4))}
    model = fs.JumpFeedback(fs.tensor(sp.diag(1, 2, 3), a + a.T), jumps)
    with pytest.raises(fs.EvaluationError, match="too slow"):
        fs.numeric.steady_state(model, rho0=fs.tensor(sp.diag(1, 0, 1) / 2, sp.diag(1, 0, 0, 0)))


@pytest.mark.parametrize("pi", [sp.pi, np.pi])
def test_a_full_turn_keeps_a_coherence_and_a_half_turn_retriggers(pi):
    stages = {"turn": fs.Stage(pi, hamiltonian=Z, then="idle"), "idle": fs.Stage(1, then="turn")}
    state = fs.numeric.steady_state(fs.StagedFeedback(ATOM.zero, {}, stages), rho0=START)
    assert close(state.expect(X), 0.4 / (1 + np.pi))
    after = {"emit": [fs.Stage(pi / 2, hamiltonian=X, jumps={"emit": ATOM.zero})]}
    source = fs.JumpFeedback(ATOM.zero, {"emit": DOWN}, after=after)
    assert close(fs.numeric.steady_state(source, rho0=EXCITED).current(), 1 / (1 + np.pi / 2))


def test_a_start_is_checked_at_its_values():
    p = sp.Symbol("p", positive=True)
    model, start = WATCHED["jump"], sp.diag(1 - p, p)
    with pytest.raises(fs.InputError, match="negative eigenvalue"):
        fs.numeric.steady_state(model, {p: 3}, rho0=start)
    with pytest.raises(fs.EvaluationError):
        fs.steady_state(model, rho0=start).expect(EXCITED).evalf({p: 3})
    assert fs.numeric.maximize(model, EXCITED, {p: (0, 0.5)}, rho0=start).point[p] == 0.5


def test_a_dark_current_is_zero_and_no_rounding_error():
    pair = [fs.tensor(x, ATOM.identity) + fs.tensor(ATOM.identity, x) for x in (EXCITED, DOWN)]
    stages = {"wait": fs.Stage(sp.oo, on={"emit": "dead"}), "dead": fs.Stage(0.9, then="wait")}
    model = fs.StagedFeedback(-0.7 * pair[0], {"emit": sp.sqrt(R(13, 10)) * pair[1]}, stages)
    assert fs.numeric.steady_state(model, rho0=fs.tensor(EXCITED, GROUND)).current() == 0


def test_plots_and_the_command_line_take_a_start(tmp_path):
    after = {"emit": [fs.Stage(1), fs.Pulse(X)]}
    source = fs.JumpFeedback(ATOM.zero, {"emit": sp.sqrt(gamma) * DOWN}, after=after)
    rate, points = gamma / (1 + gamma), np.linspace(1, 2, 11)
    ax = fs.plot.curve(rate, gamma, points, check=(source, lambda x: x.current()), rho0=EXCITED)
    at, heights = ax.lines[-1].get_data()
    assert close(heights, at / (1 + at))
    density = fs.plot.waiting_times(source, {gamma: 1}, points + 1, rho0=EXCITED).lines[-1]
    assert close(density.get_ydata(), np.exp(-points))
    with pytest.raises(fs.InputError, match="is a Quantity"):
        fs.numeric.sweep(source, fs.Quantity(EXCITED, rho0=EXCITED), {gamma: points})

    (tmp_path / "model.py").write_text(
        "import sympy as sp, feedbacksym as fs\n"
        "p, z = sp.Symbol('p', positive=True), sp.diag(1, -1)\n"
        "model = fs.JumpFeedback(z, {'z': z})\n"
        "results = {'Z': fs.Quantity(z, rho0=sp.diag(1 - p, p)), 'Y': fs.Quantity(z, rho0=[1, 0])}"
    )
    for claim, code in (("1 - 2p", 0), ("1 - p", 1)):
        (tmp_path / "paper.tex").write_text(f"\\[ Z = {claim} \\]")
        assert main(["verify", str(tmp_path / "model.py"), str(tmp_path / "paper.tex")]) == code


def test_a_discrete_model_with_no_first_memory_asks_for_one():
    model = fs.DiscreteFeedback(lambda _: {0: [GROUND], 1: [EXCITED]}, lambda x, _: x, [0, 1])
    with pytest.raises(fs.InputError, match="as in memory=0"):
        fs.numeric.steady_state(model, rho0=GROUND)
