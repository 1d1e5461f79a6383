"""Flows against hand formulas, own NumPy solves and the balance of an operator's mean."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import feedbacksym as fs
from tests.graphs.random_graphs import extrapolated, random_graph
from tests.numeric.random_models import FAMILIES, Case, agree
from tests.symbolic.test_random_protocols import VALUES, protocol
from tests.systems import (
    ABSORB,
    ATOM,
    BASE,
    DOWN,
    EMIT,
    EXCITED,
    N,
    X,
    Y,
    Z,
    array,
    gamma,
    inversion,
    lam,
    t,
    tau0,
)

R = sp.Rational
GROUND, UP = ATOM.projector("g"), DOWN.T
MIXED = EXCITED + X / 3 - Y / 5 + sp.I * DOWN / 2  # not Hermitian
y = sp.Symbol("y", real=True)


def numbers(matrix):
    return np.array(sp.Matrix(matrix), complex)


def dissipated(jump, rho):
    loss = jump.conj().T @ jump
    return jump @ rho @ jump.conj().T - (loss @ rho + rho @ loss) / 2


def turned(hamiltonian, rho):
    return -1j * (hamiltonian @ rho - rho @ hamiltonian)


def kicked(kraus, rho):
    return sum(k @ rho @ k.conj().T for k in map(numbers, kraus))


def superoperator(action, d):
    """On row-stacked states."""
    return np.array([action(unit.reshape(d, d)).ravel() for unit in np.eye(d * d)]).T


def integrated(generator, duration):
    """e^{Gt}, and its integral."""
    one = np.eye(len(generator))
    both = expm(np.block([[generator, 0 * one], [one, 0 * one]]) * duration)
    return both[: len(one), : len(one)], both[len(one) :, : len(one)]


def both(model, operator, label, values=None, **start):
    """The flow, on which the two solvers agree."""
    direct = fs.numeric.steady_state(model, values, **start).flow(operator, label)
    exact = fs.steady_state(model, **start).flow(operator, label)
    assert agree(direct, array(exact, values))
    return direct


def test_example_one():
    total = sum(both(inversion(), EXCITED, label, BASE) for label in ("emit", "absorb"))
    assert isinstance(total, float) and total == pytest.approx(-0.5279146658, abs=1e-10)


def test_the_flow_of_a_driven_atom_is_short_and_blind_to_the_detector():
    eta = sp.Symbol("eta", positive=True)
    jump = sp.sqrt(gamma) * DOWN
    for model, label in (
        (fs.JumpFeedback(lam * X, {"emit": jump}, efficiency={"emit": eta}), "emit"),
        (fs.JumpFeedback(lam * X, {}, unmonitored={"loss": jump}), "loss"),
        (fs.JumpFeedback(lam * X, {}, unmonitored=[jump]), 0),
    ):
        flow = fs.steady_state(model).flow(EXCITED, label)
        assert flow.expr == -4 * gamma * lam**2 / (gamma**2 + 8 * lam**2)


def last_jump_reference(model, operator):
    """Each channel's flow by the last detection, and the share of the Hamiltonians and pulses.
    The unknowns are the flux after each detection, and the state in its last, endless stage."""
    d, labels = model.dimension, list(model.jumps)
    size, count = d * d, len(labels)
    unknowns = np.eye(2 * count * size).reshape(2, count, size, -1)
    rows, arriving = [], [-x.astype(complex) for x in unknowns[0]]
    flows, rest, trace = {}, 0, 0

    for k, memory in enumerate(labels):
        state = unknowns[0, k]
        for step in (*model.after[memory], fs.Stage(sp.oo)):
            if isinstance(step, fs.Pulse):
                after = superoperator(lambda x, step=step: kicked(step.operators, x), d) @ state
                rest, state = rest + operator.T.ravel() @ (after - state), after
                continue
            h = numbers(model.hamiltonian if step.hamiltonian is None else step.hamiltonian)
            given = {**model.jumps, **dict(enumerate(model.unmonitored)), **step.jumps}
            losses = {
                q: superoperator(lambda x, c=c: dissipated(numbers(c), x), d)
                for q, c in given.items()
            }
            gains = [
                float(model.efficiency[q]) * superoperator(lambda x, c=given[q]: kicked([c], x), d)
                for q in labels
            ]
            unitary = superoperator(lambda x, h=h: turned(h, x), d)
            generator = unitary + sum(losses.values()) - sum(gains)
            if step.duration is sp.oo:
                spent = unknowns[1, k]
                rows.append(generator @ spent + state)
            else:
                state, spent = (x @ state for x in integrated(generator, float(step.duration)))
            arriving = [x + gain @ spent for x, gain in zip(arriving, gains)]
            rest, trace = (
                rest + operator.T.ravel() @ unitary @ spent,
                trace + np.eye(d).ravel() @ spent,
            )
            for q, loss in losses.items():
                flows[q, memory] = flows.get((q, memory), 0) + operator.T.ravel() @ loss @ spent
            if step.duration is sp.oo:
                break
    matrix = np.vstack([trace, *rows, *arriving])
    x, _, rank, _ = np.linalg.lstsq(matrix, np.eye(len(matrix))[0], rcond=1e-10)
    return ({key: row @ x for key, row in flows.items()}, rest @ x) if rank == len(x) else None


@pytest.mark.parametrize("d", [2, 3])
def test_random_protocols_balance(d):
    checked = 0
    for seed in range(10):
        model = protocol(seed, d).subs(VALUES)
        operator = np.random.default_rng(seed).normal(size=(d, d, 2)) @ [1, 1j]
        if (reference := last_jump_reference(model, operator)) is None:
            continue  # Some stage has a dark state, which the reference cannot handle.
        (parts, rest), state, checked = reference, fs.numeric.steady_state(model), checked + 1
        flows = {q: state.flow(operator, q) for q, _ in parts}
        assert abs(sum(flows.values()) + rest) < 1e-9
        for q, flow in flows.items():
            assert abs(flow - parts[q, "a"] - parts[q, "b"]) < 1e-9
        weighted = parts["b", "a"] - 2 * parts["b", "b"]
        by_memory = {"a": operator, "b": -2 * operator}
        assert abs(state.flow(by_memory, "b") - weighted) < 1e-9
        if seed < 4 and d == 2:
            exact = fs.steady_state(model)
            assert abs(array(exact.flow(by_memory, "b")) - weighted) < 1e-9
            assert abs(sum(array(exact.flow(operator, q)) for q in flows) + rest) < 1e-9
    assert checked > 5


@pytest.mark.parametrize("seed", range(4))
def test_random_graphs_against_short_steps(seed):
    model, operator = random_graph(seed), numbers(MIXED)
    by_stage = {name: MIXED * (k + 1) for k, name in enumerate(model.stages)}

    def ask(ticks):
        x, rest, weighted = ticks.steady(), 0, 0
        cells = dict(zip(ticks.cells, x.reshape(-1, 2, 2).swapaxes(1, 2)))

        def change(target, rho):
            kraus = [ATOM.identity] if isinstance(target, str) else sum(target.values(), ())
            return kicked(kraus, rho) - rho

        for k, (name, stage) in enumerate(model.stages.items()):
            rho = ticks.state(x, name)
            rest += turned(numbers(stage.hamiltonian), rho)
            weighted += (k + 1) * dissipated(numbers(model.jumps["emit"]), rho)
            for label, target in stage.on.items():
                share = float(stage.efficiency.get(label, 1))
                rest += share * change(target, kicked([model.jumps[label]], rho))
            if stage.then is not None:
                last = cells[name, round(stage.duration / ticks.h) - 1]
                rest += change(stage.then, last / ticks.h)
        return [np.trace(operator @ rest), np.trace(operator @ weighted)]

    rest, weighted = extrapolated(model, ask)
    state = fs.numeric.steady_state(model)
    assert abs(state.flow(MIXED, "emit") + state.flow(MIXED, "absorb") + rest) < 1e-4
    assert abs(both(model, by_stage, "emit") - weighted) < 1e-4


@pytest.mark.parametrize("d", [2, 5])
def test_a_shaped_stage_has_its_own_jump_and_energy_at_each_time(d):
    """A periodic machine, whose energy has a narrow bump that the dynamics does not."""
    a = fs.destroy(d)
    hamiltonian = (2 + sp.cos(t)) * a.T * a + (a + a.T) / 2
    jumps = {"cold": (1 + sp.sin(t) / 2) * a, "hot": sp.Heaviside(t - 2) * a.T / 2}
    energy = hamiltonian + 50 * sp.exp(-((100 * (t - 3)) ** 2)) * a.T * a
    cycle = fs.Stage(4, hamiltonian=hamiltonian, jumps=jumps, clock=t, then="cycle")
    model = fs.StagedFeedback(0 * a, {"cold": a}, {"cycle": cycle}, unmonitored={"hot": a.T})
    at = sp.lambdify(t, [hamiltonian, energy, *jumps.values()])

    def rates(time, x):
        (h, e, *cs), rho = at(time), x[2:].reshape(d, d)
        changes = [dissipated(c, rho) for c in cs]
        return [*(np.trace(e @ x) for x in changes), *(turned(h, rho) + sum(changes)).ravel()]

    x = np.r_[0, 0, np.eye(d).ravel() / d] + 0j
    for _ in range(12):
        x[:2] = 0
        for span in ((0, 2), (2, 2.95), (2.95, 3), (3, 3.05), (3.05, 4)):
            x = solve_ivp(rates, span, x, "DOP853", rtol=1e-9, atol=1e-11).y[:, -1]
    state = fs.numeric.steady_state(model)
    assert agree([state.flow(energy, label) for label in jumps], x[:2] / 4, 1e-6)


def test_shaped_stages_in_closed_form():
    ramp = fs.Stage(1, jumps={"down": sp.sqrt(t) * DOWN}, clock=t)
    model = fs.JumpFeedback(ATOM.zero, {"up": UP, "down": DOWN}, after={"up": [ramp]})
    assert agree(-both(model, EXCITED, "down"), fs.numeric.steady_state(model).jump_rate("up"))
    # One decay ends the stage, at the mean time 1/4, and takes the energy t with it.
    stages = {
        "rising": fs.Stage(sp.oo, hamiltonian=t * EXCITED, clock=t, on={"emit": {"rising": X}})
    }
    model = fs.StagedFeedback(ATOM.zero, {"emit": 2 * DOWN}, stages)
    assert agree(both(model, t * EXCITED, "emit", rho0=EXCITED), -1)


def test_a_shape_that_is_constant_for_long():
    switched = fs.Stage(500, jumps={"emit": (1 + sp.Heaviside(t - 1)) * DOWN}, clock=t)
    pieces = [fs.Stage(1), fs.Stage(499, jumps={"emit": 2 * DOWN})]
    found = [
        fs.numeric.steady_state(
            fs.JumpFeedback(X, {"emit": DOWN}, efficiency={"emit": 0.01}, after={"emit": steps})
        ).flow(MIXED, "emit")
        for steps in ([switched], pieces)
    ]
    assert agree(*found)


def test_charge_feedback_with_an_energy_for_each_charge():
    model = fs.ChargeFeedback(
        lambda n: n * Z + X,
        lambda n: {"out": (1 + n) * DOWN, **({"in": UP} if n else {})},
        weights={"out": 1, "in": -1},
        window=(0, 2),
        unmonitored={"noise": Z / 2},
    )
    state, energies = fs.numeric.steady_state(model), dict(model.hamiltonian)
    for label in ("out", "in", "noise"):
        jumps = {
            n: {**x, **model.unmonitored}.get(label, ATOM.zero) for n, x in model.jumps.items()
        }
        right = sum(
            np.trace(numbers(energies[n]) @ dissipated(numbers(jump), state.resolved(n)))
            for n, jump in jumps.items()
        )
        assert agree(both(model, energies, label), right)


def test_homodyne_feedback():
    c, f, eta = DOWN + sp.I * Z / 3, Y / 2 + Z / 5, R(7, 10)
    model = fs.HomodyneFeedback(X + Z, c, f, efficiency=eta, unmonitored={"pump": UP / 2})
    rho, (c, f) = fs.numeric.steady_state(model).rho, map(numbers, (c, f))
    changes = {
        "measured": dissipated(c, rho),
        "feedback": dissipated(f, rho) / 0.7 + turned(f, c @ rho + rho @ c.conj().T),
        "pump": dissipated(numbers(UP / 2), rho),
    }
    assert abs(sum(changes.values()) + turned(numbers(X + Z), rho)).max() < 1e-12
    for label, change in changes.items():
        assert agree(both(model, MIXED, label), np.trace(numbers(MIXED) @ change))


def test_filtered_feedback():
    options = {"strength": lam, "bandwidth": 2, "signal": y}
    model = fs.FilteredFeedback(X, Z, unmonitored={"loss": DOWN}, **options)
    exact = fs.steady_state(model)
    assert exact.flow(y * Y, "measured") == -2 * lam * exact.expect(y * Y)
    assert isinstance(both(model, y * Y, "measured", {lam: 0.5}), float)
    assert isinstance(both(model, MIXED, "loss", {lam: 0.5}), complex)

    jump, hamiltonian = sp.sqrt(1 + sp.Heaviside(y)) * DOWN, sp.tanh(y) * X + Y
    model = fs.FilteredFeedback(hamiltonian, Z, unmonitored=[jump], **options)
    state = fs.numeric.steady_state(model, {lam: 0.5})
    rest = state.expect(sp.I * (hamiltonian * MIXED - MIXED * hamiltonian))
    assert agree(state.flow(MIXED, 0) + state.flow(MIXED, "measured"), -rest, 1e-6)
    assert state.flow(ATOM.identity, 0) == state.flow(Z, "measured") == 0
    with pytest.raises(fs.NoClosedFormError, match="fs.numeric.steady_state"):
        fs.steady_state(model).flow(EXCITED, 0)


def test_steps_split_into_the_evolution_and_the_measurement_after_it():
    bath = {"cold": DOWN, "hot": UP / 2}
    kraus = {"a": sp.diag(R(3, 5), R(4, 5)), "b": X * sp.diag(R(4, 5), R(3, 5))}
    drives = {"a": X, "b": Z}
    steps = {k: fs.instruments.after_evolution(kraus, h, R(1, 2), bath) for k, h in drives.items()}
    model = fs.DiscreteFeedback(steps.get, lambda x, _: x, ["a", "b"])
    state, right = fs.numeric.steady_state(model), dict.fromkeys([*bath, *kraus], 0)
    operators = {"a": MIXED, "b": Z}
    for memory, h in drives.items():

        def lindblad(rho, h=h):
            return turned(numbers(h), rho) + sum(dissipated(numbers(c), rho) for c in bath.values())

        maps = integrated(superoperator(lindblad, 2), 0.5)
        end, spent = ((x @ state.resolved(memory).ravel()).reshape(2, 2) for x in maps)
        for label, c in {**bath, **kraus}.items():
            change = dissipated(numbers(c), spent if label in bath else end)
            right[label] += np.trace(numbers(operators[memory]) @ change)
    for label, value in right.items():
        assert agree(both(model, operators, label), value)


def test_the_outcomes_of_a_bare_instrument_balance():
    turn = expm(-0.4j * numbers(X))
    kraus = {0: np.diag([1, 0.6]) @ turn, 1: 0.8 * numbers(DOWN).real @ turn}
    model = fs.DiscreteFeedback(lambda _: kraus, lambda x, _: x, [0, 1])
    right = np.trace(numbers(Z) @ dissipated(kraus[1], fs.numeric.steady_state(model).rho))
    assert agree([both(model, Z, 1), -both(model, Z, 0)], [right, right])


def test_the_limit_of_short_steps():
    def model(dt, **options):
        def instrument(last):
            return fs.instruments.jumps(last * X, {1: DOWN, 2: UP / 2}, dt, {"noise": Z / 3})

        return fs.DiscreteFeedback(instrument, lambda x, last: x or last, [1, 2], **options)

    short = fs.numeric.steady_state(model(R(1, 10**7)))
    for label in (1, 2, "noise"):
        assert agree(both(model(t, step=t), MIXED, label), short.flow(MIXED, label) * 1e7, 1e-5)
    assert both(model(t, step=t), MIXED, 0) == 0
    # A jump that is filed under the outcome of no detection.
    quiet = [ATOM.identity - t * (sp.I * X + EXCITED / 2 + GROUND / 8), sp.sqrt(t) * UP / 2]
    hidden = fs.DiscreteFeedback(
        lambda _: {0: quiet, 1: sp.sqrt(t) * DOWN}, lambda x, _: 0, [0], step=t
    )
    assert agree(both(hidden, EXCITED, 0), fs.numeric.steady_state(hidden).expect(GROUND) / 4)


@pytest.mark.parametrize("family", FAMILIES)
def test_any_units_and_any_basis(family):
    label = {"homodyne": "feedback", "filtered": "measured", "discrete": 0}.get(family, "a")

    def flow(rate=1.0, size=1.0, rotated=False):
        case = Case(family, 1, rate, size, rotated)
        found = fs.numeric.steady_state(case.model).flow(case.observable * size, label)
        assert isinstance(found, float)
        return found / size / (1 if family == "discrete" else rate)

    assert agree([flow(1e9, 1e-9), flow(1e-9, 1e9, True)], [flow()] * 2, 1e-6)


def test_a_small_flow_is_right_relative_to_itself():
    # Near equilibrium, gain and loss cancel to one part in 10^20.
    bias = R(1, 10**20)
    jumps = {"left": X, "right": sp.sqrt(1 + bias) * DOWN, "back": UP}
    state = fs.numeric.steady_state(fs.JumpFeedback(ATOM.zero, jumps))
    assert agree(state.flow(EXCITED, "left"), float(bias / (4 + bias)))
    assert agree(state.flow(EXCITED + 10**30 * ATOM.identity, "back"), 0.5)
    assert state.flow(ATOM.identity, "left") == 0
    # Here the small parts are lost inside the products of the operators.
    model = fs.JumpFeedback(X, {"a": DOWN, "b": X + Z, "c": Z + 2 * ATOM.identity + bias * UP})
    assert both(model, ATOM.identity + bias * Y, "b") != 0 != both(model, Z + bias * DOWN, "c")


@pytest.mark.parametrize("name", ["inversion", "demon", "stroboscopic_reset", "homodyne"])
def test_digits(name):
    example = getattr(fs.gallery, name)()
    label = {"inversion": "emit", "demon": "in L", "homodyne": "feedback"}.get(name, 0)
    direct = fs.numeric.steady_state(example.model, example.values, digits=40).flow(MIXED, label)
    exact = fs.steady_state(example.model).flow(MIXED, label).evalf(example.values, digits=45)
    with mpmath.workdps(50):
        assert abs(direct / mpmath.mpmathify(exact) - 1) < 1e-39


def test_a_start_decides_and_an_unknown_memory_is_refused():
    cold = {"emit": sp.sqrt(gamma) * DOWN}
    source = fs.JumpFeedback(ATOM.zero, cold, after={"emit": [fs.Stage(tau0), fs.Pulse(X)]})
    mixture, values = (GROUND + 3 * EXCITED) / 4, {gamma: 2, tau0: 0.5}
    assert agree(both(source, EXCITED, "emit", values, rho0=mixture), -0.75)
    assert both(source, EXCITED, "emit", values, rho0=GROUND) == 0
    # The same state rests in either stage, but two channels push at it with that stage's strength.
    stages = {k: fs.Stage(sp.oo, jumps={"down": k * DOWN, "up": k * UP}) for k in (1, 2)}
    model = fs.StagedFeedback(ATOM.zero, {}, stages, unmonitored={"down": DOWN, "up": UP})
    assert agree(both(model, EXCITED, "up", memory=2), 2)
    for solve in (fs.steady_state, fs.numeric.steady_state):
        with pytest.raises(fs.SteadyStateError, match="depends on the start"):
            solve(model).flow(EXCITED, "up")
        with pytest.raises(fs.SteadyStateError, match="last channel is not kept"):
            solve(source.subs(values), rho0=mixture).flow({"emit": EXCITED}, "emit")


def test_verify_and_sweep_take_flows():
    model = fs.JumpFeedback(ATOM.zero, {"emit": EMIT}, unmonitored={"absorb": ABSORB})
    right = gamma * N * (N + 1) / (2 * N + 1)

    def flow(state):
        return state.flow(EXCITED, "absorb")

    assert fs.verify(right, model, flow, samples=4).ok
    assert fs.verify(-right, model, flow, samples=4).status == "wrong"
    n = np.arange(1.0, 6)
    assert agree(fs.numeric.sweep(model, flow, {gamma: 1, N: n}), n * (n + 1) / (2 * n + 1))


NAMED = {
    "charge": lambda x: fs.ChargeFeedback(
        X, {"measured": UP}, weights={"measured": 1}, window=(0, 1), unmonitored=x
    ),
    "homodyne": lambda x: fs.HomodyneFeedback(X, UP, Y, unmonitored=x),
    "filtered": lambda x: fs.FilteredFeedback(
        X, Z, strength=1, bandwidth=1, signal=y, unmonitored=x
    ),
    "discrete": lambda x: fs.DiscreteFeedback(
        lambda _: fs.instruments.after_evolution({"measured": X}, Z, 1, x), lambda x, _: 0, [0]
    ),
}


@pytest.mark.parametrize("family", NAMED)
def test_every_family_takes_named_unmonitored_jumps(family):
    jump = sp.sqrt(gamma) * DOWN
    listed, named = map(NAMED[family], ([jump], {"loss": jump}))
    copy = pickle.loads(pickle.dumps(named)).subs({gamma: 2})
    right = fs.numeric.steady_state(listed, {gamma: 2}).flow(Z, 0)
    assert agree(fs.numeric.steady_state(copy).flow(Z, "loss"), right)
    assert r"\text{loss}" in fs.Report(named, {}).latex()
    with pytest.raises(fs.InputError, match="'measured' labels one of unmonitored"):
        NAMED[family]({"measured": jump})


@pytest.mark.parametrize("solve", [fs.steady_state, fs.numeric.steady_state])
def test_bad_input(solve):
    ramp = {0: [fs.Stage(1, hamiltonian=t * Z, clock=t)]}
    state = solve(fs.JumpFeedback(ATOM.zero, {0: DOWN, "up": UP}, unmonitored=[Z, Z], after=ramp))
    for operator, label, message in (
        (Z, "upp", "unknown label 'upp'; use one of 0, 'up', 1. Did you mean 'up'"),
        (Z, ["up"], "unknown label"),
        (Z, 0, "0 stands both for"),
        (sp.eye(3), "up", "operator has shape"),
        ({0: Z}, "up", "no entry for the label 'up'"),
        ({0: Z, "up": Z, "down": Z}, "up", "a key of operator: unknown label 'down'"),
        (t * Z, "up", "depends on the clock t"),
    ):
        with pytest.raises(fs.InputError, match=message):
            state.flow(operator, label)
    for family in ("homodyne", "filtered"):
        with pytest.raises(fs.InputError, match="operator is a dict"):
            solve(NAMED[family]([])).flow({0: Z}, "measured")
