from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import qutip
import sympy as sp
from distributed import Client, LocalCluster

import feedbacksym as fs
from feedbacksym.numeric import graph
from tests.systems import (
    ATOM,
    BASE,
    DOWN,
    EXCITED,
    N,
    X,
    Y,
    Z,
    array,
    cavity,
    close,
    inversion,
    population,
    t,
    tau1,
)


def within(estimate, expected, largest_error):
    return abs(estimate.mean - expected) < 4 * estimate.error < 4 * largest_error


def test_trajectories_of_the_inversion_protocol():
    runs = fs.numeric.simulate(inversion(efficiency={"emit": 0.6}), BASE, 400, seed=1)
    assert within(runs.expect(EXCITED), 0.308669363138, 0.01)
    assert within(runs.jump_rate("emit"), 0.240762103248, 0.01)
    assert not within(runs.expect(EXCITED), 0.517446666106, 0.01)
    assert within(fs.numeric.simulate(inversion(), BASE, 300).expect(EXCITED), 0.517446666106, 0.01)
    assert (
        fs.numeric.simulate(inversion(), BASE, 9, seed=3).clicks
        == fs.numeric.simulate(inversion(), BASE, 9, seed=3).clicks
    )


def test_trajectories_of_the_reversal_protocol():
    example = fs.gallery.reversal()
    runs = fs.numeric.simulate(example.model, {**example.values, example.symbols["tau_c"]: 2}, 1000)
    assert within(runs.expect(example.levels.projector("G")), 0.69395022, 0.015)
    assert within(runs.waiting_moment(1), 1.2996964156, 0.04)


def test_trajectories_with_a_shaped_stage_and_a_channel():
    steps = [
        fs.Stage(0.5, hamiltonian=9 * t * X, clock=t),
        fs.Pulse.kraus([0.6 * Y, 0.8 * ATOM.identity]),
    ]
    model = fs.JumpFeedback(ATOM.zero, inversion().jumps, after={"emit": steps})
    assert within(
        fs.numeric.simulate(model, BASE, 100, trajectories=16).expect(EXCITED),
        fs.numeric.steady_state(model, BASE).expect(EXCITED),
        0.02,
    )


def test_mcsolve_agrees_on_timed_feedback():
    def drive(time, clicks):
        return float(bool(clicks) and clicks[-1][1] == 0 and 0.2 <= time - clicks[-1][0] < 0.9)

    down = qutip.Qobj(array(DOWN))
    hamiltonian = qutip.QobjEvo(
        [2 * qutip.sigmax(), drive], args={"clicks": qutip.MCSolver.CollapseFeedback()}
    )
    options = {
        "progress_bar": False,
        "keep_runs_results": True,
        "max_step": 0.05,
        "method": "dop853",
    }
    solver = qutip.MCSolver(hamiltonian, [1.3**0.5 * down, 0.3**0.5 * down.dag()], options=options)
    result = solver.run(
        qutip.basis(2, 1), np.linspace(0, 60, 241), 24, e_ops=[down.dag() * down], seeds=5
    )
    means = np.array(result.runs_expect[0])[:, 20:].real.mean(axis=1)
    error = means.std(ddof=1) / np.sqrt(len(means))
    assert abs(means.mean() - 0.517446666106) < 4 * error < 0.12


def test_qutip_in_and_out():
    a, down = (
        qutip.tensor(qutip.destroy(3), qutip.qeye(2)),
        qutip.tensor(qutip.qeye(3), qutip.sigmam()),
    )
    hamiltonian, jumps = (
        a.dag() * down + down.dag() * a + 0.3j * (a - a.dag()),
        [0.7**0.5 * a, 0.5 * down],
    )
    model = fs.JumpFeedback(hamiltonian, dict(enumerate(jumps)))
    state, liouvillian = fs.numeric.steady_state(model), qutip.liouvillian(hamiltonian, jumps)
    assert (fs.to_qutip(state, dims=[3, 2]) - qutip.steadystate(liouvillian)).norm() < 1e-10
    assert (
        abs(
            (fs.to_qutip(fs.generator(model), dims=[3, 2], superoperator=True) - liouvillian).full()
        ).max()
        < 1e-12
    )
    current, noise, *_ = qutip.countstat_current_noise(
        liouvillian, jumps, rhoss=qutip.steadystate(liouvillian), sparse=False
    )
    assert [state.jump_rate(0), state.noise({0: 1})] == pytest.approx(
        [current[0], np.ravel(noise[0, 0])[0]]
    )
    assert state.expect(a) == pytest.approx(qutip.expect(a, fs.to_qutip(state, dims=[3, 2])))
    assert fs.to_qutip(fs.steady_state(inversion()), BASE)[1, 1] == pytest.approx(0.517446666106)


def test_the_matrix_free_solver_equals_the_dense_one(monkeypatch):
    model, photons = cavity(6)

    def answers():
        state = fs.numeric.steady_state(model)
        return [
            state.expect(photons),
            state.noise(),
            state.waiting_moment(2),
            state.spectrum(1),
            state.waiting_time(0.7),
        ]

    sparse = answers()
    monkeypatch.setattr(graph, "LARGEST_DENSE", 12)
    assert sparse == pytest.approx(answers(), rel=1e-8)


@pytest.mark.parametrize("after", [None, {"z": [fs.Stage(1)]}])
def test_large_models_with_several_steady_states_are_refused(after):
    jump = fs.tensor(fs.destroy(6) + fs.destroy(6).T / 2, ATOM.identity)
    model = fs.JumpFeedback(fs.tensor(sp.eye(6), Z), {"z": jump}, after=after)
    with pytest.raises(fs.SteadyStateError, match="dimension 2"):
        fs.numeric.steady_state(model)


def test_a_long_biased_chain():
    half = np.eye(1) * 0.6, np.eye(1) * 0.8
    model = fs.DiscreteFeedback(
        lambda y: {1: [half[0]], -1: [half[1]]}, lambda x, y: min(max(x + y, 0), 4999), range(5000)
    )
    assert fs.numeric.steady_state(model).probability(0) == pytest.approx(1 - 0.36 / 0.64)


@pytest.mark.parametrize("kind", ["processes", "dask"])
def test_executors(kind):
    def check(executor):
        values = {**BASE, tau1: [0.7, 1.0], N: [[0.3], [1]]}
        swept = fs.numeric.sweep(
            inversion(), lambda state: state.expect(EXCITED), values, executor=executor
        )
        assert close(swept, population().lambdify(list(values))(*values.values()))
        assert fs.verify(population(), inversion(), EXCITED, executor=executor, prove=False).ok
        assert not fs.verify(population() * 1.001, inversion(), EXCITED, executor=executor).ok

    if kind == "processes":
        with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as executor:
            check(executor)
    else:
        with (
            LocalCluster(
                n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
            ) as cluster,
            Client(cluster) as client,
        ):
            check(client.get_executor())
