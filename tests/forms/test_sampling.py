from itertools import islice

import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.algebra.switches import gaps
from feedbacksym.forms.sampling import one_sided, points, regions, scales

a, b, c = sp.symbols("a b c", positive=True)
x = sp.Symbol("x", real=True)
n = sp.Symbol("n", integer=True, positive=True)


@pytest.mark.parametrize("decades", [-9, 0, 6, 12])
def test_scales_follow_a_typed_rate(decades):
    example = fs.gallery.inversion()
    N, gamma, lam, tau0, tau1 = example.model.symbols
    form = fs.steady_state(example.model).expect(example.levels.projector("e"))
    rate = sp.Integer(10) ** decades
    found = scales([form.subs({gamma: rate})._tree])
    for symbol, size in {N: 1, lam: rate, tau0: 1 / rate, tau1: 1 / rate}.items():
        assert 0.09 < found[symbol] / size < 11


def test_scales_are_one_unless_the_numbers_say_otherwise():
    assert scales([a**2 / (b**2 + 2 * a**2 + 4 * x**2)]) == {a: 1, b: 1, x: 1}
    assert scales([sp.exp(-a * b)], alike=[[a, sp.Integer(10**9)]]) == {a: 1e9, b: 1e-9}


@pytest.mark.parametrize(
    "conditions",
    [
        [a > 10**30, b < a / 10**50],
        [(x + 5 * 10**9) ** 2 < 1, a > b],
        [a > 2000, a < b, b < 2001],
        [n > 10**6, n < 10**6 + 3],
    ],
)
def test_points_are_found_far_out(conditions):
    found = list(islice(points([a, b, x, n], conditions), 6))
    assert len({tuple(point.values()) for point in found}) == 6
    assert all(condition.subs(point) for condition in conditions for point in found)
    assert all(point[n].is_Integer for point in found)


def test_points_end_when_the_conditions_cannot_be_met():
    assert not list(points([a, b], [a > b + 1, b > a]))


@pytest.mark.parametrize(
    "bump",
    [
        sp.Heaviside(a - 10**39),
        sp.Heaviside(sp.Rational(1, 10**39) - a * b),
        sp.Heaviside(-x - 10**20),
        sp.Heaviside(a - 33) * sp.Heaviside(sp.Rational(33000001, 10**6) - a),
        sp.Heaviside(sp.expand(1 - (a - 5 * 10**9) ** 2)),
        sp.Heaviside(a - 10**5) * sp.Heaviside(b - 10**7 * a) * sp.Heaviside(1 - 10**9 * c),
        sp.Heaviside(sp.Min(a, b, c) - 10**8),
        sp.Piecewise((1, sp.Abs(x + 700) < b / 10**6), (0, True)),
    ],
)
def test_regions_reach_every_side(bump):
    starts = list(islice(points([a, b, c, x]), 5))
    found = starts + regions(gaps(bump), starts)
    assert {bump.subs(point) for point in found} == {0, 1}
    assert not one_sided(gaps(bump), found)


def test_regions_keep_to_conditions_and_ranges():
    steps, conditions, ranges = [a - 2000, c - 50], [a < b], {c: (1.0, 2.0)}
    starts = list(islice(points([a, b, c], conditions, ranges), 5))
    found = regions(steps, starts, conditions, ranges)
    assert all(point[a] < point[b] and 1 <= point[c] <= 2 for point in found)
    assert one_sided(steps, starts + found) == [c - 50]
