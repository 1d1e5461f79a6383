"""One generic point may show a formula to be zero only if it is so everywhere."""

import pytest
import sympy as sp

from feedbacksym.algebra.functions import FunctionField
from feedbacksym.algebra.linear import nullity

a, c = sp.symbols("a c", positive=True)
u, v = sp.symbols("u v", real=True)
NOT_ZERO = [
    sp.Heaviside(-u),
    sp.Heaviside(a - 2000),
    sp.Max(a - 1, 0),
    sp.Min(a, 5) - a,
    sp.Abs(u) - u,
    sp.sign(u) - 1,
    sp.floor(a),
    sp.Piecewise((0, a < 3), (1, True)),
    sp.sqrt(u**2 + 2 * u + 1) - u - 1,
    sp.sqrt(u * v) - sp.sqrt(u) * sp.sqrt(v),
    sp.sqrt(1 - sp.cos(u) ** 2) - sp.sin(u),
    sp.acos(sp.cos(a)) - a,
    sp.atan(u) + sp.atan(1 / u) - sp.pi / 2,
    sp.log(u**2) - 2 * sp.log(u),
    sp.tanh(10**9 * a) - 1,
    (1 + sp.exp(-(10**12) * a)) * sp.exp(a + c) - sp.exp(a) * sp.exp(c),
    sp.erf(10**6 * a) - 1,
]
ZERO = [
    sp.sin(a + c) - sp.sin(a) * sp.cos(c) - sp.cos(a) * sp.sin(c),
    sp.exp(10**9 * (a + c)) - sp.exp(10**9 * a) * sp.exp(10**9 * c),
    10**300 * (sp.sin(u + v) - sp.sin(u) * sp.cos(v) - sp.cos(u) * sp.sin(v)),
    sp.log(a * c) - sp.log(a) - sp.log(c),
    sp.sqrt(a**2 + 2 * a + 1) - a - 1,
    sp.Heaviside(u) * (sp.cosh(a) ** 2 - sp.sinh(a) ** 2 - 1),
]


@pytest.mark.parametrize("formula", NOT_ZERO, ids=str)
def test_zero_near_the_generic_point_only(formula):
    field = FunctionField()
    assert not field.vanishes(field(formula).num)
    assert not FunctionField().is_zero(formula)


@pytest.mark.parametrize("formula", ZERO, ids=str)
def test_hidden_relations_are_found(formula):
    field = FunctionField()
    assert field.vanishes(field(formula).num)


@pytest.mark.parametrize(
    "scale", [sp.Rational(1, 10**200), sp.S.One, sp.Integer(10) ** 200], ids=float
)
def test_rank_in_any_units(scale):
    field = FunctionField()

    def rows(corner):
        entries = [[sp.exp(a), sp.exp(a + c)], [1, corner]]
        return [{j: field(scale * x) for j, x in enumerate(row)} for row in entries]

    assert nullity(field, rows(sp.exp(c)), [0, 1]) == 1
    assert nullity(field, rows(sp.exp(c) + sp.exp(-(10**9) * a)), [0, 1]) == 0
