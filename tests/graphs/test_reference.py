"""Graphs of stages with known answers."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import feedbacksym as fs
from tests import protocols
from tests.systems import (
    ABSORB,
    ATOM,
    BASE,
    DOWN,
    EMIT,
    EXCITED,
    X,
    Z,
    array,
    close,
    eta,
    gamma,
    inversion,
    lam,
    operations,
    population,
    t,
    tau0,
    tau1,
)

SOLVERS = pytest.mark.parametrize("solve", [fs.steady_state, fs.numeric.steady_state])


def inversion_graph():
    on = {"emit": "wait", "absorb": "idle"}
    stages = {
        "idle": fs.Stage(sp.oo, on=on),
        "wait": fs.Stage(tau0, on=on, then="drive"),
        "drive": fs.Stage(tau1, hamiltonian=lam * X, on=on, then="idle"),
    }
    return fs.StagedFeedback(ATOM.zero, {"emit": EMIT, "absorb": ABSORB}, stages)


@SOLVERS
@pytest.mark.parametrize("name", protocols.REFERENCE)
def test_reference_values(name, solve):
    build, rho0, questions = protocols.REFERENCE[name]
    state = solve(build(), rho0=rho0)
    for ask, value, digits in questions:
        assert abs(array(ask(state)) - value) < 0.6 * 10.0**-digits


def test_the_pulse_train_and_the_triggered_source_in_symbols():
    example = fs.gallery.pulse_train()
    period = example.symbols["T"]
    rate = fs.steady_state(example.model).current().expr
    assert sp.simplify(1 / rate - 1 / gamma - period / (1 - sp.exp(-gamma * period))) == 0
    source = protocols.triggered(gamma, period)
    assert fs.steady_state(source, rho0=EXCITED).current() == gamma / (1 + gamma * period)


def test_example_1_as_a_graph_has_the_same_form():
    form = fs.steady_state(inversion_graph()).expect(EXCITED)
    assert form.expr == population().expr and operations(form) == operations(population())


@pytest.mark.parametrize("solve", [fs.steady_state, lambda x: fs.numeric.steady_state(x, BASE)])
def test_example_1_as_a_graph_has_the_same_statistics(solve):
    graph, jump = solve(inversion_graph()), solve(inversion())
    for ask in (
        lambda s: s.cumulant({"emit": 1, "absorb": -2}, 3),
        lambda s: s.waiting_time(0.5, "emit"),
        lambda s: s.waiting_moment(2, None, "absorb"),
    ):
        assert close(ask(graph), ask(jump), BASE)
    assert close(graph.resolved("drive", 0.3), jump.resolved("emit", 0.5), BASE)
    assert close(graph.conditional("wait", 0.1), jump.conditional("emit", 0.1), BASE)
    assert not array(graph.resolved("wait", 0.3), BASE).any()
    with pytest.raises(fs.EvaluationError):
        array(graph.conditional("wait", 0.3), BASE)


@SOLVERS
def test_dead_time_in_a_jump_model(solve):
    blind = {"emit": [fs.Stage(0.7, efficiency={"emit": 0})]}
    state = solve(fs.JumpFeedback(1.15 * X, {"emit": DOWN}, efficiency={"emit": 0.6}, after=blind))
    assert close(state.current(), 0.2579704712) and close(state.fano(), 0.7641217, tolerance=1e-7)
    assert array(state.waiting_time(0.69)) == 0


@SOLVERS
def test_stages_that_change_nothing_leave_the_statistics_of_a_plain_model(solve):
    """Every detection is ignored here, in a timed stage."""
    jumps, tick = {"a": DOWN, "b": DOWN.T / 2}, {"tick": fs.Stage(0.6, then="tick")}
    clocked, plain = solve(fs.StagedFeedback(X, jumps, tick)), solve(fs.JumpFeedback(X, jumps))
    for ask in (
        lambda s: s.cumulant({"a": 1, "b": -3}, 3),
        lambda s: s.waiting_moment(2, "a", "b"),
        lambda s: s.waiting_moment(1),
    ):
        assert close(ask(clocked), ask(plain))
    assert close(clocked.memory_moment(2), 0.6**2 / 3)
    assert close(clocked.probability("tick", 0.2), 1 / 0.6)


@pytest.mark.parametrize("shape", [1, 1 + sp.Heaviside(t - 5)])
def test_and_its_correlations(shape):
    jumps, times = {"a": DOWN, "b": DOWN.T / 2}, [0, 0.3, 0.6, 1.7]
    tick = {"tick": fs.Stage(0.6, hamiltonian=shape * X, clock=t, then="tick")}
    clocked = fs.numeric.steady_state(fs.StagedFeedback(X, jumps, tick))
    plain = fs.numeric.steady_state(fs.JumpFeedback(X, jumps))
    assert close(clocked.g2(times, "a"), plain.g2(times, "a"), tolerance=1e-7)
    assert close(clocked.waiting_time(times, "b"), plain.waiting_time(times, "b"), tolerance=1e-7)
    assert close(clocked.spectrum([1e-9, 0.4, 3]), plain.spectrum([1e-9, 0.4, 3]))
    assert close(clocked.cumulant({"a": 1}, 6), plain.cumulant({"a": 1}, 6))


def lindblad(hamiltonian, rho0, times):
    down = np.array(DOWN, complex)

    def slope(time, flat):
        rho = flat.reshape(2, 2)
        half = -1j * hamiltonian(time) @ rho - down.T @ down @ rho / 2
        return (half + half.conj().T + down @ rho @ down.T).ravel()

    start = np.array(rho0, complex).ravel()
    found = solve_ivp(slope, (0, times[-1]), start, "DOP853", times, rtol=1e-12, atol=1e-14)
    return found.y.T.reshape(-1, 2, 2)


def test_a_shaped_stage_that_loops_is_a_periodic_drive():
    drive = Z / 2 + 2 * sp.cos(t) * X
    stages = {"period": fs.Stage(2 * sp.pi, hamiltonian=drive, clock=t, then="period")}
    model = fs.StagedFeedback(ATOM.zero, {"emit": DOWN}, stages)
    times = np.pi * (20 + np.arange(64) / 32)
    direct = lindblad(lambda x: array(Z) / 2 + 2 * np.cos(x) * array(X), EXCITED, times)
    state = fs.numeric.steady_state(model)
    assert close(state.rho, direct.mean(axis=0))
    assert close(state.conditional("period", np.pi / 2), direct[16])
    assert close(fs.numeric.evolve(model, {}, EXCITED, times[:3]).rho, direct[:3])
    with pytest.raises(fs.NoClosedFormError, match="numeric"):
        fs.steady_state(model)


def test_a_shaped_stage_that_never_ends_is_a_drive_in_time():
    stages = {"chirp": fs.Stage(sp.oo, hamiltonian=X + t * Z / 3, clock=t)}
    model, times = fs.StagedFeedback(ATOM.zero, {"emit": DOWN}, stages), [0.5, 4, 9]
    direct = lindblad(lambda x: array(X) + x * array(Z) / 3, EXCITED, times)
    run = fs.numeric.evolve(model, {}, EXCITED, times)
    assert close(run.rho, direct) and close(run.jump_rate("emit"), direct[:, 1, 1])
    assert fs.numeric.simulate(model, {}, 10, trajectories=4).jump_rate("emit").mean > 0
    for solve in (fs.steady_state, fs.numeric.steady_state):
        with pytest.raises(fs.SteadyStateError, match="'chirp' is never left"):
            solve(model)


def test_a_wait_through_a_loop():
    state = fs.steady_state(protocols.pulse_train())
    direct = fs.numeric.steady_state(protocols.pulse_train())
    assert close(state.waiting_time(2.5), np.exp(-0.5))
    assert close(direct.waiting_time([1, 2.5, 4.5, 6.5]), np.exp([-np.inf, -0.5, -np.inf, -2.5]))
    with pytest.raises(fs.NoClosedFormError, match="loop"):
        state.waiting_time(t)


def test_a_graph_with_no_timed_stage_in_time():
    stages = {"off": fs.Stage(sp.oo, on={"emit": {"on": X}}), "on": fs.Stage(sp.oo)}
    model = fs.StagedFeedback(ATOM.zero, {"emit": sp.sqrt(gamma) * DOWN}, stages)
    state = fs.evolve(model, EXCITED, t)
    assert sp.simplify(state.resolved("on")[1, 1].expr - gamma * t * sp.exp(-gamma * t)) == 0
    assert state.probability("off") == sp.exp(-gamma * t)
    direct = fs.numeric.evolve(model, {gamma: 2}, EXCITED, 0.4)
    assert close(state.jump_rate("emit"), direct.jump_rate("emit"), {gamma: 2, t: 0.4})
    assert close(state.resolved("on"), direct.resolved("on"), {gamma: 2, t: 0.4})
    assert fs.generator(model)[7, 3] == gamma


def test_the_transfer_matrix_has_the_entering_states_as_its_fixed_point():
    model = protocols.measure_then_act()
    state = fs.numeric.steady_state(model)
    entering = np.concatenate([state.resolved(name, 0).T.ravel() for name in model.stages])
    assert close(array(fs.transfer_matrix(model)) @ entering, entering)
    later = array(fs.propagator(model, "drive", 0.4)) @ entering[4:8]
    assert close(later, state.resolved("drive", 0.4).T.ravel())


def test_verify_and_series():
    example = fs.gallery.dead_time()
    form = fs.steady_state(example.model).current()
    assert fs.verify(form, example.model, lambda s: s.current(), samples=6).ok
    assert (
        fs.verify(form.subs({eta: 1}) * eta, example.model, lambda s: s.current(), samples=6).status
        == "wrong"
    )
    series = fs.steady_state_series(example.model, eta, 3).current()
    assert close(series, form.series(eta, 0, 3), example.values)


def test_a_long_ring_of_stages_is_one_long_stage():
    def ring(count):
        on = {"emit": 0}
        stages = {
            k: fs.Stage(sp.Rational(3, count), on=on, then={0: X} if k + 1 == count else k + 1)
            for k in range(count)
        }
        return fs.numeric.steady_state(fs.StagedFeedback(X / 3, {"emit": DOWN}, stages))

    one, many = ring(1), ring(300)
    assert close(many.rho, one.rho) and close(many.fano(), one.fano())
    assert close(many.waiting_moment(2), one.waiting_moment(2))


@pytest.mark.parametrize("rate", [1, 10**9])
def test_a_counter_with_many_entries_is_solved_sparse(rate):
    """Each click moves on to the next stage, where the same happens: so the count is idle."""

    def counter(count):
        stages = {}
        for k in range(count):
            on = {"emit": ("drive", (k + 1) % count)}
            drive = fs.Stage(0.5 / rate, hamiltonian=2 * rate * X, on=on, then=("rest", k))
            stages |= {("drive", k): drive, ("rest", k): fs.Stage(sp.oo, on=on)}
        model = fs.StagedFeedback(rate * X / 3, {"emit": sp.sqrt(rate) * DOWN}, stages)
        return fs.numeric.steady_state(model)

    one, many = counter(1), counter(100)
    assert close(many.rho, one.rho) and close(many.fano(), one.fano())
    assert close(100 * many.probability(("rest", 7)), one.probability(("rest", 0)))
    assert close(many.spectrum(rate) / rate, one.spectrum(rate) / rate)


def test_a_clock_on_many_levels_needs_no_matrix():
    a = fs.destroy(12)
    stages = {
        "on": fs.Stage(1, hamiltonian=(a + a.T) / 4, then="off"),
        "off": fs.Stage(2, then="on"),
    }
    state = fs.numeric.steady_state(fs.StagedFeedback(0 * a, {"leak": a}, stages))
    # The field stays coherent, so its mean follows the mean drive, and the clicks are Poisson's.
    assert close(state.expect(a), -1j / 6) and close(state.fano(), 1)


@pytest.mark.parametrize("period", [1e3, 1e6])
def test_a_long_stage_that_ignores_detections(period):
    """The drive is on for half of the time, and nearly every detection is deep inside that half."""
    stages = {"on": fs.Stage(period, hamiltonian=X, then="off"), "off": fs.Stage(period, then="on")}
    state = fs.numeric.steady_state(fs.StagedFeedback(ATOM.zero, {"emit": DOWN}, stages))
    plain = fs.numeric.steady_state(fs.JumpFeedback(X, {"emit": DOWN}))
    assert close(state.waiting_time(1), plain.waiting_time(1), tolerance=5 / period)
    assert close(state.g2(1), 2 * plain.g2(1), tolerance=5 / period)


def test_a_series_and_a_search_in_the_length_of_a_loop():
    example = fs.gallery.pulse_train()
    period = example.symbols["T"]
    series = fs.steady_state_series(example.model, period, 3)
    assert (
        sp.expand(series.current().expr)
        == gamma / 2 - gamma**2 * period / 8 + gamma**3 * period**2 / 96
    )
    best = fs.numeric.maximize(example.model, EXCITED, {period: (0, 3)}, {gamma: 1})
    assert close(best.value, 0.5)


def test_a_report_keeps_odd_names_apart(pdflatex):
    on, look = {"emit": "+"}, {"+": protocols.GROUND, "α_%": EXCITED}
    stages = {name: fs.Stage(1, on=on, then=look) for name in look}
    text = fs.Report(fs.StagedFeedback(X, {"emit": DOWN}, stages), {"P_e": EXCITED}).latex()
    assert r"G({+}, \tau)" in text and r"G(\text{$\alpha$\_\%}, \tau)" in text
    assert pdflatex(text) == []


@pytest.mark.parametrize("exponent", [30, 42, 45])
def test_a_phase_that_uses_up_the_guard_digits(exponent):
    on, drive = {"emit": "drive"}, sp.sqrt(2) * 10**exponent * X
    stages = {
        "drive": fs.Stage(1, hamiltonian=drive, on=on, then="idle"),
        "idle": fs.Stage(1, on=on, then="drive"),
    }
    model = fs.StagedFeedback(ATOM.zero, {"emit": DOWN}, stages)
    exact = fs.steady_state(model).expect(EXCITED).evalf({})
    assert close(fs.numeric.steady_state(model, digits=16).expect(EXCITED), exact)
