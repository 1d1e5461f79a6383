"""Compiled code against evalf. The formulas are shared with the tests of exported code."""

import pickle
from unittest import mock

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import feedbacksym as fs
from feedbacksym.algebra.nodes import Abscissa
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


@pytest.mark.parametrize("argument", ["one", None, 1j, [[1], [1, 2]], -1, 10**400])
def test_bad_arguments_are_named(argument):
    with pytest.raises(fs.InputError, match="argument for a"):
        fs.ClosedForm(a).lambdify()(argument)


def test_a_function_that_cannot_be_evaluated_is_named_and_gives_no_nan():
    with pytest.raises(fs.EvaluationError, match="besseli"):
        fs.ClosedForm(sp.besseli(1, a) / sp.besseli(0, a)).lambdify([a])([1.0, 2.0])
