"""What a report prints is read back, and compared with direct solves."""

import itertools
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs
from tests.reports.referee import Referee, stacked

gamma, kappa, lam, T = sp.symbols("gamma kappa lambda T", positive=True)
theta, phi = sp.symbols("theta phi", real=True)
VALUES = {gamma: 1.1, kappa: 0.6, lam: 0.8, T: 0.7, theta: 0.9, phi: -0.4}
ATOM, THREE = fs.Levels("g", "e"), fs.Levels("g", "e", "dark")
X, Z, DOWN = ATOM.pauli("x"), ATOM.pauli("z"), ATOM.transition("e", "g")
THERMAL = {"emit": sp.sqrt(gamma) * DOWN, "absorb": sp.sqrt(kappa) * DOWN.T}
NOISY = fs.Pulse.kraus([X / sp.sqrt(3), sp.sqrt(sp.Rational(2, 3)) * ATOM.identity])
MODELS = {
    "pulses": fs.JumpFeedback(
        ATOM.zero,
        THERMAL,
        after={
            "emit": [fs.Pulse(ATOM.rotation(theta, phi)), fs.Stage(T, hamiltonian=lam * Z), NOISY],
            "absorb": [fs.Stage(0), fs.Stage(T + 1), fs.Stage(sp.oo, hamiltonian=lam * X)],
        },
    ),
    "rank two": fs.JumpFeedback(
        lam * X,
        {"look": sp.sqrt(gamma) * Z},
        unmonitored=[sp.sqrt(kappa) * DOWN],
        efficiency={"look": sp.Rational(1, 2)},
        after={"look": [fs.Pulse(X)]},
    ),
    "blind": fs.JumpFeedback(
        ATOM.zero, THERMAL, after={"emit": [fs.Stage(T, efficiency={"absorb": 0}), fs.Pulse(X)]}
    ),
    "machine": fs.StagedFeedback(
        ATOM.zero,
        THERMAL,
        {
            "wait": fs.Stage(
                T,
                on={"emit": {"look": X}},
                then={"look": ATOM.projector("g"), "wait": ATOM.projector("e")},
            ),
            "look": fs.Stage(0, then="rest"),
            "rest": fs.Stage(sp.oo, hamiltonian=lam * Z, on={"emit": "wait", "absorb": "look"}),
        },
    ),
}


@cache
def read(name):
    """The referee, the model and its direct solve."""
    if name in MODELS:
        model, levels, values = MODELS[name], ATOM, VALUES
    else:
        example = getattr(fs.gallery, name)()
        model, levels = example.model, example.levels
        values = {x: 0.5 + k / 7 for k, x in enumerate(model.symbols)}
    referee = Referee(fs.Report(model, {}, levels=levels).latex(), levels, values)
    point = {x: values[x] for x in model.symbols}
    return referee, model, fs.numeric.steady_state(model, point)


def numbers(matrix, referee):
    return np.array(matrix.subs(referee.values).evalf(), complex)


def text(label):
    return f"\\text{{{label}}}"


@pytest.mark.parametrize("name", ["inversion", "reversal", "pulses", "rank two"])
def test_the_printed_omega_has_the_steady_state_as_its_fixed_point(name):
    referee, model, state = read(name)
    (_, products, *matrix), rho = referee.rows.get("\\Omega"), stacked(state.rho)
    omega = referee.evaluate(products)
    assert np.allclose(omega @ rho, rho, atol=1e-7)
    assert not np.allclose(omega @ rho[::-1], rho[::-1], atol=1e-3)
    assert len(matrix) == (name == "rank two")
    assert all(np.allclose(referee.number(x), omega, atol=1e-7) for x in matrix)


@pytest.mark.parametrize("name", ["inversion", "reversal", "pulses", "blind", "machine"])
def test_the_printed_propagator_carries_the_resolved_state(name):
    referee, model, state = read(name)
    for label in ["wait", "rest"] if name == "machine" else model.jumps:
        # The first pulse has acted at τ = 0, so the start is taken from before it.
        start = stacked(state.resolved(label, 0))
        if name == "pulses":
            start = referee.superoperator(f"\\mathcal{{J}}_{{{text(label)}}}") @ stacked(state.rho)
        for tau in (0.3,) if label == "wait" else (0.3, 1.5, 3.0):
            found = referee.propagator(text(label), tau) @ start
            assert np.allclose(found, stacked(state.resolved(label, tau)), atol=1e-9)
            assert found.any()


@pytest.mark.parametrize("name", ["inversion", "detuned_inversion", "pulses", "double_dot"])
def test_the_explicit_states_and_chances(name):
    referee, model, state = read(name)
    for label in model.jumps:
        rate = state.jump_rate(label)
        spent = referee.operator(referee.rows[f"R_{{{text(label)}}}"][0])
        assert np.allclose(rate * spent, state.resolved(label))
        pattern = rf"G\({re.escape(text(label))}, (.*)\) \\rho.*"
        courses = [(m[1], x[0]) for k, x in referee.rows.items() if (m := re.fullmatch(pattern, k))]
        # With no timed stage, a propagator that needs sums over roots is left out.
        assert bool(courses) == (name != "double_dot")
        for time, right in courses:
            direct = state.resolved(label, referee.number(time))
            assert np.allclose(rate * referee.operator(right), direct)
        (other,) = set(model.jumps) - {label}
        chance = referee.number(referee.rows[f"W({text(other)}|{text(label)})"][0])
        assert np.isclose(chance, state.waiting_moment(0, label, other))


def test_the_printed_blocks_of_a_state_machine():
    referee, model, _ = read("machine")
    whole, names = numbers(fs.transfer_matrix(model), referee), list(model.stages)
    printed = np.zeros_like(whole)
    for i, j in np.ndindex(3, 3):
        rights = referee.rows.get(f"\\Lambda_\\infty({text(names[i])}, {text(names[j])})", [])
        for right in rights[:1]:
            printed[4 * i : 4 * i + 4, 4 * j : 4 * j + 4] = block = referee.evaluate(right)
        for right in rights[1:]:
            assert np.allclose(referee.number(right.rpartition(" = ")[2]), block, atol=1e-7)
    assert np.allclose(printed, whole, atol=1e-7)


def test_steps_that_change_the_detector_get_lambda_and_no_omega():
    referee, model, _ = read("blind")
    whole = numbers(fs.transfer_matrix(model), referee)
    assert "\\Omega" not in referee.rows
    for (i, target), (j, source) in itertools.product(enumerate(model.jumps), repeat=2):
        (right,) = referee.rows[f"\\Lambda_\\infty(k, {text(source)})"]
        block = referee.evaluate(right.replace("_{k}", f"_{{{text(target)}}}"))
        assert np.allclose(block, whole[4 * i : 4 * i + 4, 4 * j : 4 * j + 4], atol=1e-7)


def test_the_equations_of_a_charge_window():
    model = fs.ChargeFeedback(
        lambda n: lam * (n + 2) * X,
        THERMAL,
        weights={"emit": 1, "absorb": -1},
        window=(-1, 1),
        boundaries=("resetting", "reflecting"),
    )
    referee = Referee(fs.Report(model, {}, levels=ATOM).latex(), ATOM, VALUES)
    state = fs.numeric.steady_state(model, {x: VALUES[x] for x in model.symbols})
    rows = [x[0] for left, x in referee.rows.items() if left.startswith("\\partial")]
    assert len(rows) == 3
    for row in rows:
        parts = re.findall(r"(\\mathcal\S*) \\varrho\(\{?(-?\d)", row)
        flows = [referee.superoperator(x) @ stacked(state.resolved(int(n))) for x, n in parts]
        assert np.allclose(sum(flows), 0) and not np.allclose(flows[0], 0)


def test_a_dark_steady_state_is_not_called_a_fixed_point():
    model = fs.JumpFeedback(
        lam * THREE.pauli("x", "g", "e"),
        {"emit": THREE.transition("e", "g")},
        unmonitored=[THREE.transition("e", "dark")],
    )
    source = fs.Report(model, {}, levels=THREE).latex()
    referee = Referee(source, THREE, VALUES)
    assert "\\rho_{\\text{ss}}" not in referee.rows and "has an inverse" not in source
    assert referee.rows["\\mathcal{L}_{0} \\varrho"] == ["0"]
    dark = stacked(THREE.projector("dark"))
    assert np.allclose(referee.superoperator("\\mathcal{L}_{0}") @ dark, 0)


@pytest.mark.parametrize(
    ("operator", "written"),
    [
        (lam * THREE.pauli("x", "g", "e") / 2, r"\frac{\lambda}{2} \,(|g\rangle\langle e| + \text"),
        (lam * THREE.pauli("y", "g", "e") - T * THREE.pauli("y", "e", "dark"), "h.c."),
        (-theta * THREE.pauli("z", "g", "e") + lam * THREE.pauli("x", "e", "dark"), "h.c."),
        (sp.I * THREE.pauli("x", "g", "e"), r"|e\rangle\langle g|"),
        (sp.log(kappa - 1) * THREE.pauli("x", "g", "e"), r"|e\rangle\langle g|"),
        (THREE.rotation(theta, phi, "g", "dark"), r"\mathrm{e}^{\mathrm{i} \phi}"),
        (sp.sqrt(gamma * (kappa + 1)) * fs.destroy(3), r"\sqrt{\gamma (\kappa + 1)}"),
        (-2 * lam * THREE.identity, r"\mathbf{1}"),
        (0.123456 * THREE.projector("e") - 1.5 * THREE.projector("g"), "0.123456"),
        (sp.Matrix(3, 3, range(9)), "pmatrix"),
    ],
)
def test_kets_equal_their_matrices(operator, written):
    model = fs.HomodyneFeedback(THREE.zero, operator, THREE.zero)
    referee = Referee(fs.Report(model, {}, levels=THREE).latex(), THREE, VALUES)
    (printed,) = referee.rows["c"]
    assert written in printed
    assert np.allclose(referee.operator(printed), numbers(operator, referee))


def test_example_two_reads_back_from_its_shared_definitions():
    example, (referee, _, state) = fs.gallery.reversal(), read("reversal")
    path = Path(__file__).parents[2] / "derivations" / "reversal.tex"
    claim = fs.Manuscript(path).equation(example.model.symbols, left="P_D")
    value = fs.ClosedForm(claim.expr).evalf({x: referee.values[x] for x in example.model.symbols})
    assert np.isclose(float(value), state.expect(example.levels.projector("D")))
