"""A closed form as a complex number, a matrix and the argument of a function."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.algebra.nodes import ModeSum, Named
from feedbacksym.forms.parts import split

DELTA, DETUNING, X, Y, W = sp.symbols("Delta delta x y omega", real=True)
GAMMA, RABI, CONTROL, DEPHASING, S, T = sp.symbols("gamma Omega Omega_c gamma_d s t", positive=True)
F, I = fs.ClosedForm, sp.I  # noqa: E741


@pytest.fixture(scope="module")
def atom():
    levels = fs.Levels("g", "e")
    hamiltonian = RABI * levels.pauli("x") / 2 - DELTA * levels.projector("e")
    return fs.JumpFeedback(hamiltonian, {"emit": sp.sqrt(GAMMA) * levels.transition("e", "g")})


@pytest.fixture(scope="module")
def rho(atom):
    return fs.steady_state(atom).rho


@pytest.mark.parametrize(
    "formula",
    [
        sp.exp(I * Y) * (sp.cos(sp.sqrt(X)) + sp.sin(sp.sqrt(X)) / sp.sqrt(X)),
        sp.sqrt(X) + I,
        sp.sin(sp.sqrt(X)) / (Y + I),
        sp.sqrt(X) * sp.sqrt(Y),
        I * sp.log(X) + sp.acos(Y),
        sp.atan(sp.sqrt(X)) / sp.sqrt(X),
        sp.tan(X + I * Y) / (X - I) ** 3 + sp.cosh(X + I * Y) * sp.sinh(I * X + Y),
        sp.cos(sp.sqrt(X + I * Y)),
        (-1 - X**2) ** sp.Rational(3, 2) + (-1 - Y**2) ** sp.Rational(-1, 2),
        sp.Piecewise((sp.sqrt(X) + I, X > 0), (sp.sqrt(X) * Y, True)),
        I * sp.Abs(X + I) + I * sp.im(sp.sqrt(X) + I, evaluate=False),
    ],
)
def test_parts_are_right_for_every_sign(formula):
    form = F(formula)
    found = [form.real, form.imag, form.conjugate(), abs(form)]
    for x, y in [(0.7, 0.4), (-2.3, 0.4), (0.7, -1.9), (-2.3, -1.9)]:
        value = complex(formula.subs({X: x, Y: y}).evalf(20))
        numbers = [complex(part.evalf({X: x, Y: y})) for part in found]
        assert numbers == pytest.approx([value.real, value.imag, value.conjugate(), abs(value)])


def test_what_is_real_as_a_whole_is_left_alone_and_names_stay():
    wave = sp.cos(T * sp.sqrt(X)) + sp.sin(T * sp.sqrt(X)) / sp.sqrt(X) + ModeSum(0, 1, T, X, 1, 2)
    assert split(wave) == (wave, 0)
    assert split(Named(X + Y + I * X * Y)) == (Named(X + Y), Named(X * Y))


def test_a_coherence_is_as_short_as_by_hand(rho):
    below = 4 * DELTA**2 + 2 * RABI**2 + GAMMA**2
    assert abs(rho[0, 1]) == RABI * sp.sqrt(4 * DELTA**2 + GAMMA**2) / below
    assert rho[0, 1].imag == np.imag(rho[0, 1]) == RABI * GAMMA / below
    assert abs(rho[0, 1]).subs({RABI: abs(rho[0, 1]).argmax(RABI)}) == sp.sqrt(2) / 4
    assert rho == rho.H and rho.conjugate() == rho.T


def test_the_coherence_of_eit_has_a_smooth_modulus():
    levels = fs.Levels("g", "s", "e")
    drive = RABI * levels.pauli("x", "g", "e") + CONTROL * levels.pauli("x", "s", "e")
    model = fs.JumpFeedback(
        drive / 2 - DELTA * levels.projector("e") - DETUNING * levels.projector("s"),
        {"emit": sp.sqrt(GAMMA) * levels.transition("e", "g")},
        unmonitored=[sp.sqrt(DEPHASING) * levels.projector("s")],
    )
    size = abs(fs.steady_state(model).rho[2, 0])
    values = {RABI: 1, CONTROL: 2, DEPHASING: 3, GAMMA: 1, DELTA: -1, DETUNING: 2}
    expected = abs(fs.numeric.steady_state(model, values).rho[2, 0])
    assert float(size.evalf(values)) == pytest.approx(expected) and not size.expr.has(sp.Abs)


def test_a_long_formula_is_split_without_a_layout():
    levels, names = fs.Levels(*"abcd"), "abcd"
    drives, rates = sp.symbols("O1:4", positive=True), sp.symbols("G1:4", positive=True)
    hamiltonian, jumps = sp.zeros(4), {}
    for k, shift in enumerate((DELTA, DETUNING, X)):
        hamiltonian += drives[k] * levels.pauli("x", *names[k : k + 2])
        hamiltonian += shift * levels.projector(names[k + 1])
        jumps[k] = sp.sqrt(rates[k]) * levels.transition(names[k + 1], names[k])
    model = fs.JumpFeedback(hamiltonian, jumps)
    values = {symbol: k + 1 for k, symbol in enumerate(model.symbols)}
    form, value = fs.steady_state(model).rho[0, 1], fs.numeric.steady_state(model, values).rho[0, 1]
    for function in (np.real, np.imag, np.conj, abs, np.log):
        assert complex(form.apply(function).evalf(values)) == pytest.approx(function(value))
        assert len(str(form.apply(function))) < 1.2 * len(str(form))


def test_matrix_products(atom, rho):
    values = {GAMMA: 1, RABI: 2, DELTA: -0.5}
    state, other = fs.numeric.steady_state(atom, values).rho, np.array([[1, 2j], [3, 4]])
    pairs = [
        (rho @ rho, state @ state),
        (other @ rho, other @ state),
        (sp.Matrix([[1, 2 * I], [3, 4]]) @ rho, other @ state),
        (rho @ other, state @ other),
        (other * rho, other @ state),
        (F(np.multiply(np.eye(2, dtype=int), rho)), np.eye(2) * state),
    ]
    for form, expected in pairs:
        assert np.array(form.evalf(values).tolist(), complex) == pytest.approx(expected)
    ket = np.array([1, 2j])
    assert complex((ket.conj() @ rho @ ket).evalf(values)) == pytest.approx(
        ket.conj() @ state @ ket
    )
    assert len(rho) == 4 and rho[0, 1].imag and np.array(rho).shape == (2, 2)
    for wrong in (lambda: rho @ 2, lambda: rho @ np.eye(3), lambda: len(rho[0, 0])):
        with pytest.raises(fs.InputError):
            wrong()


def test_verify_runs_one_quantity_on_both_kinds_of_state(atom):
    below = 4 * DELTA**2 + 2 * RABI**2 + GAMMA**2
    assert fs.verify(1 - 2 * RABI**4 / below**2, atom, lambda s: (s.rho @ s.rho).trace())
    assert fs.verify(sp.log(RABI * GAMMA / below), atom, lambda s: np.log(s.rho[0, 1].imag))


def test_a_function_keeps_names_and_conditions():
    name = sp.Symbol("v")
    form = F(RABI / (RABI**2 + GAMMA**2), [RABI < GAMMA]).abbreviate({name: RABI**2 + GAMMA**2})
    for found in (form.apply(sp.log), pickle.loads(pickle.dumps(form.apply(np.log)))):
        assert found.body == sp.log(RABI / name) and found.conditions == form.conditions
        assert float(found.evalf({RABI: 1, GAMMA: 2})) == pytest.approx(math.log(0.2))
    assert F([[RABI, 0]]).apply(sp.exp).expr == sp.Matrix([[sp.exp(RABI), 1]])
    for wrong in (math.log, "log"):
        with pytest.raises(fs.InputError, match="function"):
            form.apply(wrong)
    with pytest.raises(fs.EvaluationError):
        F([[RABI, 0]]).apply(sp.log)


@pytest.mark.parametrize(
    "formula",
    [
        sp.exp(-S * GAMMA) / (S + GAMMA),
        sp.log(S + GAMMA) / sp.sqrt(S),
        sp.sin(sp.sqrt(S**2 - GAMMA)) / sp.sqrt(S**2 - GAMMA) * sp.Abs(GAMMA - 3),
    ],
)
def test_complex_arguments_continue_the_formula(formula):
    form, places = F(formula), np.array([1 + 2j, -3 - 0.5j, 2j, 3])
    expected = sp.lambdify([S, GAMMA], formula)(places, 2)
    assert form.lambdify([S, GAMMA])(places, 2) == pytest.approx(expected)
    assert [complex(form.evalf({S: s, GAMMA: 2})) for s in places] == pytest.approx(expected)
    assert complex(form.subs({S: I * W}).evalf({W: 2, GAMMA: 2})) == pytest.approx(expected[2])


@pytest.mark.parametrize(
    "form",
    [
        F(sp.Abs(S - 1)),
        F(sp.Heaviside(S - 1)),
        F(sp.Piecewise((S, S < 1), (1, True))),
        F(sp.sqrt(S**2 + 1)),
        F(sp.sqrt(1 - S)),
        F(sp.atan(S)),
        F(S, [S < 5]),
    ],
)
def test_complex_arguments_are_refused_where_they_mean_nothing(form):
    for call in (form.evalf, form.subs, lambda values: form.lambdify()(values[S])):
        with pytest.raises(fs.EvaluationError, match="continuation"):
            call({S: 1 + 2j})


def test_models_still_need_real_values(atom):
    with pytest.raises(fs.InputError, match="declared"):
        fs.numeric.steady_state(atom, {GAMMA: 1, RABI: 1j, DELTA: 0})
