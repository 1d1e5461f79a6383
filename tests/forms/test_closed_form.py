import pickle

import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs
from tests.systems import (
    BASE,
    EXCITED,
    N,
    best_duration,
    close,
    derived,
    eta,
    gamma,
    inversion,
    lam,
    population,
    tau1,
)

x, a = sp.symbols("x a", positive=True)
r = sp.Symbol("r", real=True)
OPTIMA = [
    (x * sp.exp(-a * x), x, 1 / a),
    (sp.exp(-x) - sp.exp(-3 * x), x, sp.log(3) / 2),
    (sp.exp(-x) - sp.exp(-(1 + a) * x), x, sp.log(1 + a) / a),
    (sp.exp(-a * x) * sp.sin(x), x, sp.atan(1 / a)),
    (sp.exp(-a * x) * sp.sin(x) ** 2, x, sp.atan(2 / a)),
    (sp.sqrt(x) / (a + x), x, a),
    (x**2 / (a + x**4), x, a ** sp.Rational(1, 4)),
    (-((r + a) ** 2), r, -a),
    (sp.cos(r) - a * sp.sin(r), r, -sp.atan(a)),
    (1 / (x + a), x, 0),
    (sp.log(x) - a * x, x, 1 / a),
]


@pytest.mark.parametrize(("formula", "symbol", "expected"), OPTIMA, ids=str)
def test_optima(formula, symbol, expected):
    for value in (0.3, 2.5):
        assert close(fs.ClosedForm(formula).argmax(symbol), sp.S(expected), {a: value})
        assert close(fs.ClosedForm(-formula).argmin(symbol), sp.S(expected), {a: value})


@pytest.mark.parametrize(
    "formula", [x / (1 + x), x**3 - 3 * x**2 + 2 * x, sp.exp(x / 9) * sp.sin(x)], ids=str
)
def test_a_local_maximum_is_not_passed_off_as_the_global_one(formula):
    with pytest.raises(fs.NoClosedFormError, match="maximize"):
        fs.ClosedForm(formula).argmax(x)


def test_an_optimum_states_when_it_lies_inside_the_range():
    best = fs.ClosedForm(-((x - a + 1) ** 2)).argmax(x)
    assert best.expr == a - 1 and best.conditions == (sp.Le(1, a),)
    assert fs.ClosedForm(eta * a, [eta <= 1]).argmax(eta) == 1


@pytest.mark.parametrize(
    ("formula", "value", "expected"),
    [
        (sp.exp(-a * x), 0.5, sp.log(2) / a),
        (x**2 + x, a, (sp.sqrt(1 + 4 * a) - 1) / 2),
        (sp.cos(a * x), 0.5, sp.pi / (3 * a)),
        (sp.sqrt(x + 1), a + 1, a**2 + 2 * a),
        (sp.sin(x), 0.5, sp.pi / 6),
    ],
    ids=str,
)
def test_solve(formula, value, expected):
    assert close(fs.ClosedForm(formula).solve(value, x), expected, {a: 1.7})


def test_roots_without_a_closed_form():
    form = fs.ClosedForm(x * sp.exp(x))
    with pytest.raises(fs.NoClosedFormError, match="nsolve"):
        form.solve(1, x)
    assert (
        abs(sp.Float(form.nsolve(1, x, (0, 1), digits=200), 210) - sp.LambertW(1).evalf(210))
        < 1e-199
    )
    with pytest.raises(fs.InputError, match="same sign"):
        form.nsolve(1, x, (1, 2))
    with pytest.raises(fs.EvaluationError, match="pole"):
        fs.ClosedForm(sp.tan(x)).nsolve(0, x, (1, 2))


@pytest.mark.parametrize(
    ("formula", "point", "expected"),
    [
        ((1 - sp.cos(a * x)) / x**2, 0, a**2 / 2),
        (sp.sin(sp.sqrt(1 - x)) / sp.sqrt(1 - x), 1, 1),
        ((a * x + sp.exp(-x)) / (x + 1), sp.oo, a),
        (x * sp.log(x), 0, 0),
        (sp.sqrt(x**2 + a * x) - x, sp.oo, a / 2),
        (sp.tanh(x), sp.oo, 1),
        (sp.acos(1 - x) / sp.sqrt(x), 0, sp.sqrt(2)),
        (a / x, 0, sp.oo),
    ],
    ids=str,
)
def test_limits(formula, point, expected):
    assert fs.ClosedForm(formula).limit(x, point).expr == expected


def test_limits_that_do_not_exist():
    with pytest.raises(fs.FeedbackError):
        fs.ClosedForm(sp.sin(x)).limit(x, sp.oo)
    with pytest.raises(fs.EvaluationError, match="side"):
        fs.ClosedForm(abs(r) / r).limit(r, 0)
    with pytest.raises(fs.EvaluationError, match="diverges"):
        fs.ClosedForm(1 / (x - 1)).subs({x: 1})
    with pytest.raises(fs.EvaluationError, match="no value"):
        fs.ClosedForm(x / (x + a)).evalf({x: 0, a: 0})


def test_a_small_difference_is_not_rounded_to_zero():
    assert float(fs.ClosedForm(1 - sp.cos(x)).evalf({x: 1e-30})) == pytest.approx(5e-61, abs=0)


def test_series_and_a_long_drive():
    assert (
        sp.expand(fs.ClosedForm(sp.exp(a * x) / x).series(x, 0, 2).expr) == 1 / x + a + a**2 * x / 2
    )
    assert close(population().limit(tau1, sp.oo), population().subs({tau1: 200}), BASE)


def test_arithmetic_and_conversion():
    pe = population()
    assert pe + (1 - pe) == 1 and pe / pe == 1 and gamma * pe - pe * gamma == 0
    assert sp.sympify(pe) == pe.expr and pickle.loads(pickle.dumps(pe)) == pe
    assert (best_duration() * 2).conditions == best_duration().conditions
    rho = fs.steady_state(inversion()).rho
    assert close(sp.Matrix(rho)[1, 1], pe, BASE) and rho.trace() == 1
    assert rho.lambdify(list(BASE))(*BASE.values()).shape == (2, 2)


def test_compiled_accuracy_over_six_decades():
    points = 10 ** np.random.default_rng(0).uniform(-3, 3, (5, 400))
    compiled = pickle.loads(pickle.dumps(population().lambdify(list(BASE))))
    exact = [float(population().evalf(dict(zip(BASE, point)))) for point in points.T]
    assert abs(compiled(*points) / exact - 1).max() < 1e-9


def test_compiled_broadcasts_and_marks_what_is_out_of_range():
    assert population().lambdify(list(BASE))(
        1, 2, [[0.1], [0.3]], 0, np.linspace(0, 1, 3)
    ).shape == (2, 3)
    assert np.isnan(best_duration().lambdify([gamma, lam])([1, 5], 1)).tolist() == [False, True]
    assert fs.ClosedForm(3).lambdify([x])([1, 2]).tolist() == [3, 3]
    assert fs.ClosedForm(sp.exp(sp.I * x)).lambdify([x])(1.0) == pytest.approx(np.exp(1j))


def test_own_abbreviations():
    u, p, rabi = sp.symbols("v p Omega_R", positive=True)
    names = {u: N + sp.S.Half, rabi: sp.sqrt(16 * lam**2 - gamma**2) / 2}
    form = population().abbreviate(names)
    assert names.items() <= form.definitions.items() and form.body.has(rabi)
    assert close(fs.read_latex(form.latex(), list(BASE)), population(), BASE)
    assert best_duration().abbreviate({p: gamma / lam}).body.free_symbols == {p, lam}
    with pytest.raises(fs.InputError, match="already a symbol"):
        population().abbreviate({gamma: N + 1})


@pytest.mark.parametrize("name", ["inversion", "detuned_inversion"])
def test_exports(name):
    example, state = derived(name)
    pe, scope = state.expect(EXCITED), {}
    exec(pe.export("numpy", "pe", list(example.values)), scope)  # noqa: S102
    for values in (example.values, {**example.values, gamma: 20}):
        assert close(scope["pe"](*values.values()), pe, values)
    assert "function f(Delta" in pe.export("julia") or "sqrt(complex(" in pe.export("julia")
    assert "Exp[" in pe.export("mathematica") and "tau_0 " not in pe.export("mathematica")
    with pytest.raises(fs.InputError, match="identifier"):
        pe.export("numpy", "f(): import os #")


def test_notebook_output_is_capped():
    assert population()._repr_latex_().startswith("\\begin{align*}")
    huge = fs.ClosedForm(sp.Add(*(x**k * sp.sin(k * a) for k in range(1, 900))))
    assert huge._repr_latex_() is None and len(repr(huge)) < 200


def test_budgets_name_the_step_and_the_way_out(capsys):
    with (
        pytest.raises(fs.LimitError, match="time budget.*while .*steady_state_series"),
        fs.Budget(seconds=1e-9),
    ):
        fs.steady_state(inversion())
    with pytest.raises(fs.LimitError, match="size budget.*while "), fs.Budget(terms=5):
        fs.steady_state(fs.gallery.reversal().model)
    with fs.Budget(progress=True):
        fs.steady_state(inversion())
    assert "Ctrl-C" in capsys.readouterr().err
