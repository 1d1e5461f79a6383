"""Compiled code against evalf. The formulas are shared with the tests of exported code."""

import pickle
from unittest import mock

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import feedbacksym as fs
from feedbacksym.algebra.nodes import Abscissa, ModeSum
from tests.forms.code_cases import AT_POINTS, ON_ARRAYS, a, agree, b, derived_in_units, exact, x


@pytest.mark.parametrize(("formula", "values"), AT_POINTS)
def test_extreme_intermediates(formula, values):
    form = fs.ClosedForm(formula)
    assert agree(form.lambdify([a, b, x])(*values), exact(form, [a, b, x], values))


@pytest.mark.parametrize(
    ("formula", "values", "right"),
    [
        (a**20 / (b**20 + a**21), (1e15, 1e15, 0), 1e-15),
        (a**10 / b**5, (1e-34, 1e-34, 0), 1e-170),
        ((a + b) ** 2 - a**2 - 2 * a * b + x, (1e20, 1, 1), 2),
        (((a + b) ** 2 - a**2 - 2 * a * b) * x + 1, (1e-160, 1e-170, 1e300), 1),
        (sp.Heaviside(sp.sqrt(a**2 + b) - a), (1e10, 1e-10, 0), 1),
        (sp.floor(sp.sqrt(a**2 - b)), (1e8, 1e-10, 0), 1e8 - 1),
        (sp.Max(sp.exp(b) - 1, a), (1e-30, 1e-20, 0), 1e-20),
        (sp.Piecewise((1, sp.exp(b) > 1), (2, True)), (1, 1e-20, 0), 1),
        (sp.Heaviside(a - sp.Rational(1, 10)), (0.1, 1, 0), 0.5),
        (sp.floor(10 * a), (0.3, 1, 0), 3),
        (1 / (sp.exp(a / b) - 1) + 2, (1, 0, 0), 2),
        (sp.sin(a * sp.Heaviside(x)) / (sp.exp(b * sp.Heaviside(x)) - 1), (3, 2, -1), 1.5),
        (sp.tanh(a * (sp.sqrt(1 + b) - 1)), (1e40, 1e-30, 0), 1),
    ],
)
def test_values_that_floats_alone_get_wrong(formula, values, right):
    assert agree(fs.ClosedForm(formula).lambdify([a, b, x])(*values), right)


@pytest.mark.parametrize("formula", ON_ARRAYS)
def test_switches_on_arrays_need_no_ball_arithmetic(formula):
    form, generator = fs.ClosedForm(formula), np.random.default_rng(0)
    arrays = [*generator.uniform(0.1, 3, (2, 30)), generator.uniform(-3, 3, 30)]
    right = [exact(form, [a, b, x], values) for values in zip(*arrays)]
    with mock.patch("feedbacksym.forms.compiled.evaluate", side_effect=AssertionError):
        assert agree(form.lambdify([a, b, x])(*arrays), right)


def on_arrays_alone(form, symbols, *arrays):
    with mock.patch("feedbacksym.forms.compiled.evaluate", side_effect=AssertionError):
        return form.lambdify(symbols)(*arrays)


FUNCTIONS = """sec csc sech csch sinc asin acos atan asinh acosh atanh acot asec acsc acoth asech
    acsch erf erfc erfi gamma LambertW cosh arg sign"""


@pytest.mark.parametrize("name", FUNCTIONS.split())
def test_each_function_on_both_axes_and_off_them(name):
    function, points = getattr(sp, name), [-7.3, -1.6, -0.4, 1e-4, 0.2, 0.9, 2.5, 11.1]
    for argument in (x, sp.I * x, x + sp.I * (x + 1) / 3):
        form = fs.ClosedForm(function(argument))
        right = [complex(function(argument.subs(x, sp.Rational(k))).evalf(30)) for k in points]
        assert agree(on_arrays_alone(form, [x], points), right)


@pytest.mark.parametrize(
    "formula",
    [
        sp.erfc(x),
        sp.exp(x**2) * sp.erfc(sp.Abs(x)),
        sp.erfc(x) - sp.erfc(x + a),
        1 - sp.erfc(x) / 2,
        sp.erf(x + a) - sp.erf(x),
        sp.exp(-(x**2)) * sp.erfi(x),
        sp.erfc(x + a) * sp.exp(x * sp.Abs(x) / 2),
    ],
)
def test_the_tails_of_error_functions(formula):
    form, points = fs.ClosedForm(formula), [-40, -25, -9, -1, 1e-3, 0.4, 3, 20, 26, 40]
    right = [exact(form, [a, x], (1e-4, k)) for k in points]
    assert agree(on_arrays_alone(form, [a, x], 1e-4, points), right)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize(("power", "order"), [(0, 1), (4, 1), (1, 2), (7, 3)])
def test_root_sums_of_any_order(power, order, unit):
    """Against residues, with roots that are close, or far apart, at short and long times."""
    r, lower = sp.Symbol("r"), sp.symbols("c:3", real=True)
    form = fs.ClosedForm(ModeSum(power, order, a, *lower) * sp.exp(-a * b))
    cases = [((-1, -2, -4), 1e-4), ((-1, -2, -4), 30), ((-1, -1, -1), 0.5), ((-1, -1024, -3), 2)]
    cases += [((-8, -sp.Rational(33, 4), -9), 3), ((-1 + 3 * sp.I, -1 - 3 * sp.I, 1), 2000)]
    for roots, time in cases:
        polynomial, time = sp.prod(r - root for root in roots), sp.Rational(time)
        right = 0
        for root in set(roots):
            rest = sp.prod(r - other for other in roots if other != root) ** order
            count = roots.count(root) * order - 1
            term = sp.diff(r**power * sp.exp((r - 1) * time) / rest, r, count) / sp.factorial(count)
            right += term.subs(r, root)
        coefficients = sp.Poly(polynomial, r).all_coeffs()[:0:-1]
        values = [float(c) * unit ** (3 - k) for k, c in enumerate(coefficients)]
        # Past the second order, roots as close as 8 and 8.25 may be too much for floats.
        run = (
            on_arrays_alone
            if order < 3 or -8 not in roots
            else lambda f, s, *at: f.lambdify(s)(*at)
        )
        found = run(form, [a, b, *lower], float(time) / unit, unit, *values)
        assert agree(found, complex(right.evalf(30)) * unit ** (power + 1 - 3 * order))


_U = sp.Symbol("u", real=True)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("integrand", "low", "high", "right"),
    [
        (sp.exp(-((10**4 * (_U * a - x)) ** 2)), -9 / a, 7 / a, sp.sqrt(sp.pi) / 10**4),
        (sp.exp(-a * _U) * sp.cos(x * a * _U), 0, sp.oo, 1 / (1 + x**2)),
        (sp.exp(-((a * _U - x) ** 2)) * (1 + sp.tanh(a * _U - x)), -sp.oo, sp.oo, sp.sqrt(sp.pi)),
        (sp.sqrt(a * _U), x**2 / a, 0, -2 * sp.Abs(x) ** 3 / 3),
        (sp.Heaviside(a * _U - x) + sp.Abs(a * _U), -6 / a, 6 / a, 42 - x),
        (sp.Piecewise((x, a * _U < 1), (2, True)), 0, 3 / a, x + 4),
        (sp.exp(sp.I * a * _U), 0, x / a, sp.I * (1 - sp.exp(sp.I * x))),
    ],
)
def test_integrals_with_narrow_pulses_kinks_and_endless_ranges(integrand, low, high, right, unit):
    form, points = fs.ClosedForm(a * sp.Integral(integrand, (_U, low, high))), [-2.3, 0.7, 5.1]
    found = on_arrays_alone(form, [a, x], unit, points)
    assert agree(found, [complex(right.subs(x, k)) for k in points])


def test_an_integral_that_floats_cannot_give_is_left_to_balls():
    odd = fs.ClosedForm(sp.Integral(sp.sin(_U) + x, (_U, -a, a))).lambdify([a, x])
    assert agree(odd(2, [1, 1e-25]), [4, 4e-25])
    growing = fs.ClosedForm(sp.Integral(sp.exp(x * _U), (_U, 0, sp.oo))).lambdify([x])
    assert agree(growing([-2, 2]), [0.5, np.nan])


def test_conditions_are_decided_exactly():
    compiled = fs.ClosedForm(a, [sp.sqrt(a**2 + x) > a]).lambdify([a, x])
    assert agree(compiled(1e10, [1e-10, 0, -1e-10, -1e30]), [1e10, np.nan, np.nan, np.nan])
    stable = fs.ClosedForm(a, [Abscissa(a**3, x * a**2, a) < 0, sp.Or(sp.Ne(x, 2), a < 1)])
    found = pickle.loads(pickle.dumps(stable.lambdify([a, x])))(1e12, [0.5, 1, 1.5, 2])
    assert agree(found, [np.nan, np.nan, 1e12, np.nan])


def test_an_estimate_has_a_value_in_any_units():
    values, errors = fs.ClosedForm(a**30 / (a**30 + b**30)).lambdify([a, b]).estimate(1e15, [1e15])
    assert abs(values - 0.5) <= errors < 1e-12


@settings(max_examples=40)
@given(derived_in_units())
def test_compiled_forms_agree_with_evalf_in_any_units(case):
    form, point = case
    assert agree(form.lambdify(list(point))(*point.values()), exact(form, point, point.values()))


def formulas():
    leaves = st.sampled_from([a, b, x, sp.S.One, sp.Rational(-7, 3)])

    def grow(parts):
        return st.one_of(
            st.builds(lambda p, q: p - q, parts, parts),
            st.builds(lambda p, q: p * q, parts, parts),
            st.builds(lambda p, n: (p + a) ** n, parts, st.sampled_from([-9, -1, 2, 12])),
            st.builds(lambda p: sp.exp(-a * b) * p + sp.atan(p), parts),
            st.builds(lambda p: sp.log(1 + p**2) + sp.tanh(p), parts),
            st.builds(lambda p, q: sp.Heaviside(p - b, evaluate=False) * q, parts, parts),
            st.builds(lambda p, q: sp.Max(p, q, evaluate=False), parts, parts),
        )

    return st.recursive(leaves, grow, max_leaves=6)


@settings(max_examples=150)
@given(formulas(), st.lists(st.integers(-60, 60), min_size=3, max_size=3), st.sampled_from([-1, 1]))
def test_random_formulas_agree_with_evalf_at_any_scale(formula, decades, sign):
    values = [size * 2.0 ** (3 * k) for size, k in zip((1.25, 1.25, 0.75 * sign), decades)]
    form = fs.ClosedForm(formula)
    right = exact(form, [a, b, x], [sp.Rational(value) for value in values])
    assert agree(form.lambdify([a, b, x])(*values), right)


@pytest.mark.parametrize("argument", ["one", None, [[1], [1, 2]], -1, 10**400])
def test_bad_arguments_are_named(argument):
    with pytest.raises(fs.InputError, match="argument for a"):
        fs.ClosedForm(a).lambdify()(argument)


def test_a_function_that_cannot_be_evaluated_is_named_and_gives_no_nan():
    with pytest.raises(fs.EvaluationError, match="besseli"):
        fs.ClosedForm(sp.besseli(1, a) / sp.besseli(0, a)).lambdify([a])([1.0, 2.0])


def test_a_late_pulse_in_an_endless_integral_is_found():
    t, delay = sp.symbols("t delay", positive=True)
    form = fs.ClosedForm(sp.Integral(sp.exp(-t) + sp.exp(-((t - delay) ** 2)), (t, 0, sp.oo)))
    assert np.allclose(form.lambdify()([300, 500, 5000]), 1 + np.sqrt(np.pi), rtol=1e-9, atol=0)
