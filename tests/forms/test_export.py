import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings

import feedbacksym as fs
from feedbacksym.algebra.nodes import Abscissa, ModeSum
from tests.forms.code_cases import AT_POINTS, ON_ARRAYS, a, agree, b, derived_in_units, exact, x
from tests.systems import ATOM, DOWN, derived


def exported(form, symbols):
    scope = {}
    exec(form.export("numpy", "f", list(symbols)), scope)  # noqa: S102
    return scope["f"]


@pytest.mark.parametrize(("formula", "values"), AT_POINTS)
def test_extreme_intermediates(formula, values):
    form = fs.ClosedForm(formula)
    assert agree(exported(form, [a, b, x])(*values), exact(form, [a, b, x], values))


@pytest.mark.parametrize("factor", [1, (1 + a**2000) / (2 + a**2000)], ids=["floats", "wide"])
@pytest.mark.parametrize("formula", ON_ARRAYS)
def test_switches_and_matrices_on_arrays(formula, factor):
    form, generator = fs.ClosedForm(formula * factor), np.random.default_rng(0)
    arrays = [*generator.uniform(0.1, 3, (2, 30)), generator.uniform(-3, 3, 30)]
    right = [exact(form, [a, b, x], values) for values in zip(*arrays)]
    assert agree(exported(form, [a, b, x])(*arrays), right)


def test_a_matrix_with_constant_entries_broadcasts():
    model = fs.JumpFeedback(ATOM.zero, {"down": sp.sqrt(a) * DOWN, "up": sp.sqrt(b) * DOWN.T})
    rho = exported(fs.steady_state(model).rho, [a, b])(np.array([1.0, 2, 3]), b=1)
    assert agree(rho, [np.diag([k, 1]) / (k + 1) for k in (1, 2, 3)]) and rho.dtype == float


def test_sums_over_roots_in_hertz():
    example, state = derived("reversal")
    scale = {"gamma": 1e6, "Omega": 1e6, "tau_c": 1e-6}
    values = {s: float(v) * scale.get(s.name[:5], 1) for s, v in example.values.items()}
    dark = exported(state.expect(example.levels.projector("D")), values)
    assert agree(dark(*values.values()), 0.04511066, 1e-6)


@settings(max_examples=25)
@given(derived_in_units())
def test_exported_forms_agree_with_evalf_in_any_units(case):
    form, point = case
    assert agree(exported(form, point)(*point.values()), exact(form, point, point.values()), 1e-7)


def test_exponents_too_large_to_subtract_give_no_value():
    growth = sp.exp(a / b)
    f = exported(fs.ClosedForm((3 * growth + 1) ** 3 / (growth**3 + 7)), [a, b])
    assert agree(f(1, [1e-8, 1e-30]), [27, np.nan], 1e-7)


def test_symbols_may_be_named_like_the_helpers():
    names = sp.symbols("cases Wide real plain", real=True)
    form = fs.ClosedForm(sp.Piecewise((names[0], sp.sqrt(names[1]) > names[2]), (names[3], True)))
    assert exported(form, names)(1, 9, [2, 4], 5).tolist() == [1, 5]


def test_other_languages_keep_steps_long_numbers_and_conditions():
    cases = sp.Piecewise((ModeSum(0, 1, b, a, b, x), Abscissa(a, b, x) < 0))
    form = fs.ClosedForm(sp.Matrix([[sp.Heaviside(x), 10**30 * a], [cases, a - b]]), [a < b])
    julia, mathematica = form.export("julia"), form.export("mathematica")
    assert "0" * 19 + " " not in julia and ": NaN)" in julia and "); (" in julia
    assert "HeavisideTheta" not in mathematica and "Indeterminate]" in mathematica
    for helper in ("abscissa", "modesum"):
        assert f"function {helper}(" in julia and f"\n{helper}[" in "\n" + mathematica


def test_a_function_with_no_code_is_refused():
    with pytest.raises(fs.NoClosedFormError, match="lambdify"):
        fs.ClosedForm(sp.LambertW(a)).export("numpy")


@pytest.mark.parametrize(
    "formula",
    [
        sp.exp(a**2) * sp.erfc(a),
        sp.erfc(-a),
        sp.gamma(a + 1) / sp.gamma(a + sp.S.Half),
        sp.gamma(-a) * sp.gamma(a),
        sp.factorial(a) / sp.gamma(a),
        sp.loggamma(a),
    ],
)
def test_special_functions_beyond_the_range_of_floats(formula):
    points = [1.5, 26.25, 200.25]
    right = [float(formula.subs(a, sp.Rational(value)).evalf(30)) for value in points]
    f = exported(fs.ClosedForm(formula), [a])
    assert agree(f(points), right) and agree([f(value) for value in points], right)
