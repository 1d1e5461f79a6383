import mpmath
import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.algebra.evaluation import evaluate, holds
from feedbacksym.algebra.nodes import Abscissa, ModeSum, power, product, substitute

a, c = sp.symbols("a c", positive=True)
u = sp.Symbol("u", real=True)
R = sp.Rational
SCALES = [R(1, 10**34), sp.S.One, sp.Integer(10) ** 15]


def agrees(value, expected):
    return abs(value - expected) <= 1e-14 * abs(expected)


@pytest.mark.parametrize("unit", SCALES, ids=float)
def test_a_step_is_decided_however_close_its_sides_are(unit):
    step = sp.Heaviside(a - c)
    for offset, expected in ((R(1, 10**60), 1), (-R(1, 10**60), 0), (0, 0.5)):
        assert evaluate(step, {a: unit * (1 + offset) / 3, c: unit / 3}) == expected


@pytest.mark.parametrize("unit", SCALES, ids=float)
def test_a_true_zero_and_a_small_difference(unit):
    assert evaluate(unit * (sp.sin(a) ** 2 + sp.cos(a) ** 2 - 1), {a: R(1, 3)}) == 0
    assert agrees(evaluate(unit * (1 - sp.cos(a)), {a: R(1, 10**100)}), float(unit) * 5e-201)


@pytest.mark.parametrize("unit", SCALES, ids=float)
def test_sums_over_roots_in_any_units(unit):
    coefficients = (6 * unit**3, 11 * unit**2, 6 * unit)  # roots -1, -2, -3
    expected = sum(r**2 * mpmath.exp(r) / slope for r, slope in ((-1, 2), (-2, -1), (-3, 2)))
    assert agrees(evaluate(ModeSum(2, 1, 1 / unit, *coefficients), {}), expected)
    assert agrees(evaluate(Abscissa(*coefficients), {}), -float(unit))


@pytest.mark.parametrize("unit", SCALES, ids=float)
def test_integrals_find_a_narrow_peak_in_any_units(unit):
    peak = sp.exp(-(((u / unit - 33) * 1000) ** 2)) / unit
    for ends in ((0, 200 * unit), (-sp.oo, sp.oo)):
        assert agrees(evaluate(sp.Integral(peak, (u, *ends)), {}), mpmath.sqrt(mpmath.pi) / 1000)


def test_integrals_over_kinks_and_to_infinity():
    assert agrees(evaluate(sp.Integral(sp.Abs(u - R(1, 3)), (u, 0, 1)), {}), 5 / 18)
    assert agrees(evaluate(sp.Integral(1 / (1 + u**2), (u, 0, sp.oo)), {}), mpmath.pi / 2)
    with pytest.raises(fs.EvaluationError, match="converge"):
        evaluate(sp.Integral(1 / (1 + u), (u, 0, sp.oo)), {})


def test_singular_points():
    zero, bose = sp.S.Zero, 1 / (sp.exp(c / a) - 1)
    assert evaluate(bose, {a: zero, c: sp.S.One}) == 0
    assert holds(sp.Le(0, bose, evaluate=False), {a: zero, c: sp.S.One})
    gated = (1 - sp.exp(-a * sp.Heaviside(u))) / sp.Heaviside(u)
    assert agrees(evaluate(gated, {a: sp.Integer(3), u: -sp.S.One}), 3)
    for formula in (sp.Abs(u) / u, a * c / (a**2 + c**2), a**2 * c / (a**4 + c**2)):
        with pytest.raises(fs.EvaluationError, match="no value"):
            evaluate(formula, dict.fromkeys(formula.free_symbols, zero))


def test_products_and_powers_are_those_of_sympy():
    pair = a + c * (a + 1)
    assert product(sp.S.One, a) == a and product(pair, power(pair, -1)) == 1
    assert product(sp.Integer(3), power(pair, -2), c, power(pair, R(1, 2))) == 3 * c / pair ** R(
        3, 2
    )
    assert power(a * pair, 2) == (a * pair) ** 2
    with pytest.raises(fs.LimitError, match="digits"):
        power(a / 20, 10**9)


def test_substitution_is_simultaneous():
    assert substitute(sp.log(a) - c, {a: sp.exp(a), c: a}) == 0
