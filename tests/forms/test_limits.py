"""Signs, sides and branch cuts in limits, series and substitutions."""

import numpy as np
import pytest
import sympy as sp
from sympy import Heaviside, I, exp, oo, pi, sqrt

import feedbacksym as fs
from feedbacksym.algebra.nodes import ModeSum
from tests.systems import ATOM, DOWN, EXCITED, Omega, X, close, derived, gamma, t

F = fs.ClosedForm
x, k, w, T = sp.symbols("x kappa omega T", positive=True)
D, y = sp.symbols("Delta y", real=True)
BOSE = 1 / (exp(w / T) - 1)
BATH = {"emit": sqrt(gamma * (BOSE + 1)) * DOWN, "absorb": sqrt(gamma * BOSE) * DOWN.T}


@pytest.mark.parametrize(
    ("formula", "approach", "symbol", "values"),
    [
        (1 / (1 + exp((k - 20) * t)), (t, oo), k, {30: 0, 10: 1, 20: 0.5}),
        (1 / (1 + exp(D / T)), (T, 0), D, {1: 0, -1: 1, 0: 0.5}),
        (D / sqrt(D**2 + x**2), (x, 0), D, {3: 1, -3: -1}),
        (x / (Heaviside(D) + x), (x, 0), D, {1: 0, -1: 1}),
        (x / (D + abs(D) + x), (x, 0), D, {1: 0, -1: 1}),
        (sp.atan(D * t), (t, oo), D, {1: pi / 2, -1: -pi / 2, 0: 0}),
        (sp.erf(D * t), (t, oo), D, {1e-9: 1, -1e-9: -1}),
        (sp.log(1 + exp(D * t)) / t, (t, oo), D, {2: 2, -2: 0}),
        (1 / (1 + (k / 20) ** t), (t, oo), k, {19: 1, 21: 0, 20: 0.5}),
        (1 / (1 + x**D), (x, 0), D, {1: 1, -1: 0}),
        (
            (exp(-t) + 2 * exp(-k * t)) / (exp(-t) + exp(-k * t)),
            (t, oo),
            k,
            {5e3: 1, 0.5: 2, 1: 1.5},
        ),
        (sp.Max(2, x), (x, k), k, {1: 2, 2: 2, 3: 3}),
        (sqrt(D - I * x), (x, 0), D, {4: 2, -4: -2j}),
        (sp.log(D - I * x), (x, 0), D, {1: 0, -1: -1j * np.pi}),
        (sp.atan2(y, D), (y, 0, "-"), D, {1: 0, -1: -pi}),
        (sp.floor(y) + D, (y, 1, "-"), D, {0: 0}),
        (sp.ceiling(y) + D, (y, 1, "+"), D, {0: 2}),
        (D * x**x + sp.sin(1 / x) * x, (x, 0), D, {3: 3}),
        (D * exp(t) * (sqrt(1 + exp(-t)) - 1), (t, oo), D, {2: 1}),
        (k * sp.erfc(x) * x * exp(x**2) * sqrt(pi), (x, oo), k, {2: 2}),
    ],
    ids=str,
)
def test_limits_by_cases(formula, approach, symbol, values):
    found = F(formula).limit(*approach)
    for value, expected in values.items():
        assert close(found, expected, {symbol: value})


def test_special_values_are_ruled_out():
    for found in (F(exp(-(D**2) * t)).limit(t, oo), F(x**2 / (D**2 + x**2)).limit(x, 0)):
        assert found == 0 and found.conditions == (sp.Ne(D, 0),)


@pytest.mark.parametrize(
    "formula", [exp(I * D * t), exp(-t) / sp.cos(t), 1 / (t * sp.sin(t))], ids=str
)
def test_what_keeps_oscillating_has_no_limit(formula):
    with pytest.raises(fs.NoClosedFormError, match="limit"):
        F(formula).limit(t, oo)


def test_only_sides_inside_the_range():
    assert F(sp.sign(x - 1), [x <= 1]).limit(x, 1) == -1
    with pytest.raises(fs.EvaluationError, match="cannot approach"):
        F(sp.atan(1 / x)).limit(x, 0, "-")
    with pytest.raises(fs.InputError, match="declared positive"):
        F(exp(x)).limit(x, -oo)


@pytest.mark.parametrize(
    ("formula", "expansion", "point", "expected"),
    [
        (sqrt(D**2 + x**2) - D, (x, 0, 3), {D: -1, x: 0.1}, 2.005),
        (sqrt(1 - sp.cos(y)), (y, 0, 3), {y: -0.1}, 0.1 / sqrt(2)),
        (1 / sqrt(1 - x), (x, 1, 1), {x: 0.99}, 10),
        (abs(y) + y, (y, 0, 3), {y: -0.1}, 0),
        (abs(y) + y, (y, 0, 3), {y: 0.1}, 0.2),
        (x * sp.log(x) + exp(-1 / x), (x, 0, 3), {x: 0.5}, np.log(0.5) / 2),
    ],
    ids=str,
)
def test_series_on_either_side(formula, expansion, point, expected):
    assert close(F(formula).series(*expansion), expected, point)


@pytest.mark.parametrize(
    "formula", [x * k / (x**2 + k**2), x**2 * k / (x**4 + k**2), x**2 / (x - k)], ids=str
)
def test_a_value_that_depends_on_the_direction(formula):
    with pytest.raises(fs.EvaluationError, match="direction"):
        F(formula).subs({x: 0, k: 0})


def test_joint_limits_that_exist():
    assert F(x**3 / (x**2 + k**2)).subs({x: 0, k: 0}) == 0
    assert F(sp.sin(x) * sp.sin(k) / (x * k)).subs({x: 0, k: 0}) == 1
    assert F((1 - exp(-k * Heaviside(D))) / Heaviside(D)).subs({D: -1}) == k


def test_zero_temperature():
    driven = fs.steady_state(fs.JumpFeedback(Omega * X, BATH)).expect(EXCITED)
    assert close(driven.subs({T: 0}), 4 / 9, {gamma: 1, Omega: 1})
    assert close(driven, 4 / 9, {gamma: 1, Omega: 1, w: 1, T: 0})
    timed = fs.JumpFeedback(ATOM.zero, BATH, after={"emit": [fs.Stage(t, hamiltonian=Omega * X)]})
    assert fs.steady_state(timed).expect(EXCITED).limit(T, 0) == 0


@pytest.mark.parametrize("detuning", [0, D], ids=str)
def test_transients_are_proved_to_die_out(detuning):
    model = fs.JumpFeedback(detuning * EXCITED + Omega * X / 2, {"emit": sqrt(gamma) * DOWN})
    late = fs.evolve(model, ATOM.ket("g"), t).expect(EXCITED).limit(t, oo)
    assert not late.conditions and late - fs.steady_state(model).expect(EXCITED) == 0


def test_a_decay_that_is_not_proved_is_a_condition(pdflatex):
    late = F(1 + ModeSum(0, 1, t, k, 1, 1)).limit(t, oo)  # r³ + r² + r + κ is stable for κ < 1
    assert late.evalf({k: 0.9}) == 1 and np.isnan(late.lambdify([k])(1.1))
    with pytest.raises(fs.EvaluationError, match="holds only"):
        late.evalf({k: 1.1})
    source = late.latex("P") + F(sp.floor(k)).latex()
    assert not pdflatex(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{source}\end{{document}}"
    )


def test_a_limit_that_exists_in_one_regime_only():
    example, state = derived("inversion")
    _, _, lam, tau0, tau1 = example.model.symbols
    caught = state.conditional("emit", tau0 + tau1)[1, 1]
    late = caught.limit(tau1, oo)
    assert late.conditions == (4 * lam < gamma,)
    assert close(late, caught, {**example.values, gamma: 10, tau1: 100})


def test_a_function_of_a_matrix_is_refused():
    rho = derived("fluorescence")[1].rho
    with pytest.raises(fs.InputError, match="function of a matrix"):
        rho * sp.log(rho)


@pytest.mark.parametrize("gap", [D**2, abs(D), sqrt(D**2 + y**2), abs(D - y)], ids=str)
def test_a_gap_that_can_close_is_a_condition(gap):
    filling = F(1 / (1 + exp(gap / T)))
    for cold in (filling.limit(T, 0), filling.subs({T: 0})):
        assert cold.evalf({D: 1, y: 0}) == 0
        with pytest.raises(fs.EvaluationError, match="holds only"):
            cold.evalf({D: 0, y: 0})


def test_a_mode_that_can_stop_decaying_is_a_condition():
    levels = fs.Levels(0, 1, 2)
    leaking = fs.JumpFeedback(D * levels.pauli("x", 0, 1), {"a": sqrt(k) * levels.transition(1, 2)})
    late = fs.evolve(leaking, levels.ket(0), t).expect(levels.projector(2)).limit(t, oo)
    assert late == 1 and late.conditions == (sp.Ne(D, 0),)
    squeezed = fs.JumpFeedback(ATOM.zero, {"a": sqrt(gamma) * DOWN + sqrt(k) * DOWN.T})
    late = fs.evolve(squeezed, [0.6, 0.8], t).expect(X).limit(t, oo)
    assert late.evalf({gamma: 1, k: 2}) == 0
    with pytest.raises(fs.EvaluationError, match="holds only"):
        late.evalf({gamma: 1, k: 1})


@pytest.mark.parametrize("function", [sp.arg, sp.re, sp.im, sp.conjugate, sp.Abs, sp.sign], ids=str)
def test_derivatives_of_functions_of_a_complex_number(function):
    form, step = F(function(exp(2 * I * D) / (k + I * D), evaluate=False)), sp.Rational(1, 10**7)
    above, below = (form.evalf({D: 1 + h, k: 2}) for h in (step, -step))
    assert close(form.diff(D), (above - below) / 2e-7, {D: 1, k: 2}, 1e-7)


def test_the_hot_limit_of_a_long_formula_in_bose_functions_is_short():
    jump, cold = fs.Levels(0, 1, 2).transition, sp.Symbol("n_c", positive=True)
    channels = {
        "hot down": sqrt(gamma * (BOSE + 1)) * jump(2, 0),
        "hot up": sqrt(gamma * BOSE) * jump(0, 2),
        "cold down": sqrt(k * (cold + 1)) * jump(2, 1),
        "cold up": sqrt(k * cold) * jump(1, 2),
    }
    maser = fs.JumpFeedback(Omega * (jump(0, 1) + jump(1, 0)), channels)
    fano = fs.steady_state(maser).fano({"hot up": 1, "hot down": -1})
    hot, values = fano.limit(T, oo), {gamma: 1, k: 2, Omega: 0.5, cold: 0.6, w: 2}
    assert sp.count_ops(hot.expr) < 20
    assert close(hot.evalf({cold: 0.6}), fano.evalf({**values, T: 10**20}))
