import pytest
import sympy as sp

from feedbacksym.algebra.decay import dies_out
from feedbacksym.algebra.signs import Signs, Undecided, sign_cases

a, c = sp.symbols("a c", positive=True)
u, v = sp.symbols("u v", real=True)


@pytest.mark.parametrize(
    ("value", "conditions", "sign"),
    [
        (a + c * u**2, [], 1),
        (-((a - c) ** 2) / a, [], -1),
        (a**2 + 4 * u**2 - 800 * u + 40000, [], 1),
        (1 - sp.exp(-a), [], 1),
        (sp.exp(a) - sp.exp(a + c), [], -1),
        (2 - sp.cos(u), [], 1),
        (sp.sqrt(a**2 + c) - a, [], 1),
        (sp.log(1 + a), [], 1),
        (sp.pi - sp.Rational(22, 7), [], -1),
        (2 - a, [a <= 1], 1),
        (16 * c**2 - a**2, [a < 4 * c], 1),
        (sp.sqrt(u), [u > 0], 1),
        (a - 2000, [], None),
        (u * a, [], None),
        (2 - a, [a <= 3], None),
        (a**2 - 3 * a + 2, [], None),
        (sp.sqrt(u), [], None),
        (sp.sqrt(1 - a) ** 2 + 1, [], None),
        (sp.cos(a), [], None),
        (sp.exp(sp.sqrt(u)), [], None),
        (1 - sp.exp(-u), [], None),
    ],
    ids=str,
)
def test_a_sign_is_known_only_if_it_is_proved(value, conditions, sign):
    signs = Signs(conditions)
    assert signs.known(signs.field(value)) == sign


def test_the_question_names_only_the_open_part():
    signs = Signs()
    with pytest.raises(Undecided) as question:
        signs.of(signs.field((a - 20) * (1 + u**2) / c))
    assert question.value.gap == a - 20


def test_a_step_may_be_zero_on_a_whole_range():
    signs = Signs()
    for value in (sp.Heaviside(u), u + sp.Abs(u)):
        assert signs.strict(signs.field(value)) is None
    assert signs.strict(signs.field(sp.Abs(u))) == 1


def test_cases_that_decide_every_switch():
    steps = sp.Tuple(sp.Heaviside(u), sp.Heaviside(-u), sp.Max(v, 1))
    assert len(sign_cases(steps, [], {u, v})) == 4
    assert len(sign_cases(steps, [v > 2], {u, v})) == 2


@pytest.mark.parametrize(
    ("rising", "rate", "verdict"),
    [
        ([6, 11, 6], 0, True),  # roots -1, -2, -3
        ([6, 11, 6], 1, False),
        ([10, 1, 1], 0, False),  # all coefficients positive, and yet two roots grow
        ([a * (c**2 + u**2), c**2 + u**2 + 2 * a * c, a + 2 * c], 0, True),
        ([a, c, 1], 0, None),
        ([u, 0], -a, None),
    ],
    ids=str,
)
def test_routh_hurwitz(rising, rate, verdict):
    signs = Signs()
    monic = [signs.field(sp.S(x)) for x in (*rising, 1)]
    assert dies_out(signs, monic, signs.field(sp.S(rate))) is verdict
