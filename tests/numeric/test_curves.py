"""Whole curves and ordered steady states of a cavity, against SciPy and formulas."""

import pickle
from unittest import mock

import numpy as np
import pytest
import scipy.linalg
import sympy as sp

import feedbacksym as fs
from feedbacksym.numeric import graph, history
from tests.numeric.random_models import agree
from tests.systems import ATOM, DOWN, EXCITED, X, Z


def cavity(photons, unit=1.0, decay=1.0, drive=0.6):
    a = np.kron(np.diag(np.sqrt(np.arange(1, photons)), 1), np.eye(2))
    down = np.kron(np.eye(photons), [[0, 1], [0, 0]])
    coupling = 1j * a.T @ down + drive * a
    hamiltonian = unit * (coupling + coupling.conj().T - 0.3 * a.T @ a)
    jumps = {"leak": np.sqrt(unit * decay) * a, "decay": np.sqrt(unit) / 2 * down}
    return hamiltonian, jumps, a


def liouvillian(hamiltonian, jumps):
    """Row-stacked."""
    one, drift = (
        np.eye(len(hamiltonian)),
        -1j * hamiltonian - sum(x.T @ x for x in jumps.values()) / 2,
    )
    return (
        np.kron(drift, one)
        + np.kron(one, drift.conj())
        + sum(np.kron(x, x) for x in jumps.values())
    )


@pytest.mark.parametrize(
    ("photons", "unit", "decay"),
    [(3, 1e9, 1), (3, 1, 1e5), (5, 1e-9, 1), (7, 1e9, 0.01), (8, 1, 30)],
)
def test_curves_of_a_cavity(photons, unit, decay):
    hamiltonian, jumps, a = cavity(photons, unit, decay)
    ket = np.eye(2 * photons)[:3].T @ [0.6, 0.48j, -0.64]
    steps = np.array([40, 0, 1, 7, 7, 23, *range(2, 40, 3)])
    step = scipy.linalg.expm(liouvillian(hamiltonian, jumps) * 0.25 / unit)
    states = [np.outer(ket, ket.conj()).ravel()]
    for _ in range(40):
        states.append(step @ states[-1])
    rho = np.reshape(states, (41, len(ket), -1))[steps]
    run = fs.numeric.evolve(fs.JumpFeedback(hamiltonian, jumps), None, ket, steps * 0.25 / unit)
    for operator in (a.T @ a, a):
        assert agree(run.expect(operator), np.einsum("ij,nji->n", operator, rho))
    assert agree(run.jump_rate("leak"), unit * decay * np.einsum("ij,nji->n", a.T @ a, rho))
    assert abs(run.rho - rho).max() < 1e-9 and 0 < run.error.max() < 1e-8
    assert agree(pickle.loads(pickle.dumps(run)).expect(a), run.expect(a), 0)


@pytest.mark.parametrize(("end", "solves"), [(5, 1), (40, 2), (300, 2)])
def test_a_decay_is_right_to_its_own_size_with_a_witness_only_where_needed(end, solves):
    times = np.linspace(0, end, 30)
    with mock.patch.object(history, "tabulated", wraps=history.tabulated) as table:
        run = fs.numeric.evolve(fs.JumpFeedback(-Z, {"emit": DOWN}), None, ATOM.ket("e"), times)
        assert agree(run.expect(EXCITED), np.exp(-times))
    assert table.call_count == solves


@pytest.mark.parametrize("end", [0, 1e-300, 1e30])
def test_a_dark_state_rests_for_any_time(end):
    with fs.Budget(seconds=60):
        run = fs.numeric.evolve(fs.JumpFeedback(Z, {"emit": DOWN}), None, [1, 0], [0, end])
    assert agree(run.expect(Z), [1, 1])


@pytest.mark.parametrize("decades", [18, 100])
def test_a_time_past_all_floats_is_left_to_higher_precision(decades):
    run = fs.numeric.evolve(fs.JumpFeedback(X, {}), None, [1, 0], [1, float(10**decades)])
    assert agree(run.expect(EXCITED), [float(sp.sin(k).evalf(20) ** 2) for k in (1, 10**decades)])


def test_a_level_that_is_barely_reached():
    size, times = 26, np.array([1e-3, 0.03, 0.5])
    hop = np.eye(size, k=-1)
    model = fs.JumpFeedback(0 * hop, {"hop": hop})
    run = fs.numeric.evolve(model, None, np.eye(size)[0], times)
    assert agree(
        run.expect(np.diag(np.eye(size)[24])), times**24 * np.exp(-times) / float(sp.factorial(24))
    )


def test_a_detuning_that_floats_round_away_is_not_vouched_for():
    shift, times = sp.Rational(1, 3), np.linspace(0, 5, 6)
    model = fs.JumpFeedback(10**9 * ATOM.identity + shift * EXCITED, {"emit": DOWN / 10})
    run = fs.numeric.evolve(model, None, [0.6, 0.8], times)
    assert agree(run.expect(X), 0.96 * np.cos(times / 3) * np.exp(-times / 200))


def test_the_moments_of_a_charge():
    model = fs.ChargeFeedback(
        lambda n: X, {"tick": ATOM.identity}, weights={"tick": 1}, window=(0, 40)
    )
    times = np.linspace(0, 3, 20)
    run = fs.numeric.evolve(model, None, ATOM.ket("g"), times)
    assert agree(run.memory_moment(2), times**2 + times)


def test_the_zeros_of_a_curve_with_timed_stages_need_no_finer_grid():
    model = fs.JumpFeedback(Z, {"kick": Z / 5}, after={"kick": [fs.Stage(1, hamiltonian=Z)]})
    times = np.linspace(0, np.pi, 5)
    run = fs.numeric.evolve(model, None, [0.6, 0.8], times)
    with mock.patch.object(history, "Volterra", side_effect=AssertionError):
        assert abs(run.expect(X) - 0.96 * np.cos(2 * times) * np.exp(-0.08 * times)).max() < 1e-8


@pytest.mark.parametrize(("unit", "decay"), [(1e9, 1), (1e-9, 1e-4), (1, 1e4)])
def test_an_ordered_steady_state(unit, decay):
    hamiltonian, jumps, a = cavity(15, unit, decay)
    system = liouvillian(hamiltonian, jumps) / unit
    system[0] = np.eye(30).ravel()
    rho = np.linalg.solve(system, np.eye(900)[0]).reshape(30, 30)
    with mock.patch.object(graph, "dissection", wraps=graph.dissection) as order:
        state = fs.numeric.steady_state(fs.JumpFeedback(hamiltonian, jumps))
    assert graph.dissection(*order.call_args.args) is not None
    assert agree(state.expect(a), np.trace(a @ rho), 1e-9)


def test_a_ladder_with_several_steady_states_raises():
    hamiltonian, jumps, a = cavity(15)
    with pytest.raises(fs.SteadyStateError, match="dimension 4"):
        fs.numeric.steady_state(fs.JumpFeedback(a + a.T, {"leak": a}))


@pytest.mark.parametrize(
    ("number", "exact"),
    [
        (-0.6 * np.sqrt(12), -6 * sp.sqrt(3) / 5),
        (np.sqrt(0.3), sp.sqrt(sp.Rational(3, 10))),
        (np.sqrt(7) - 1j / 3, sp.sqrt(7) - sp.I / 3),
        (0.25 - 1j, sp.Rational(1, 4) - sp.I),
        (np.exp(1j * np.pi), -1),
    ],
)
def test_floats_become_the_numbers_that_sympy_would_write(number, exact):
    model = fs.JumpFeedback(ATOM.zero, {"emit": np.array([[0, number], [0, 0]])})
    assert model.jumps["emit"][0, 1] == exact
