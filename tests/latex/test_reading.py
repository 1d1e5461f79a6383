import random

import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import feedbacksym as fs
from tests.systems import (
    EXCITED,
    N,
    Omega,
    array,
    close,
    derived,
    eta,
    gamma,
    lam,
    population,
    tau0,
    tau1,
)

a, b, x, omega, plain, best = sp.symbols("a b x omega N tau_1^opt", positive=True)
SYMBOLS = [a, b, x, omega, plain, best, gamma, lam, N, tau0, tau1, eta, Omega]
GOOD = {
    r"\begin{aligned}[t] &a \\ &+ b \end{aligned}": a + b,
    r"{a \over 1 + b} {\rm sin}(x) + {\rm e}^{x} + \log_2(x)": (
        a / (1 + b) * sp.sin(x) + sp.exp(x) + sp.log(x, 2)
    ),
    r"\gamma(1+N)": gamma * (1 + plain),
    r"\eta \left(1+\eta\right)": eta * (1 + eta),
    r"\bar{N}(\bar N+1) \overline{N}": N**2 * (N + 1),
    r"\tau_1^{\text{opt}} - \tau^{\rm opt}_{1} + \tau_1^2": tau1**2,
    r"e^{-x}": sp.exp(-x),
    r"\Omega-\omega": Omega - omega,
    r"\Bigg( a+b \Bigg)~,": a + b,
    r"\frac12 a + \tfrac a2 - \dfrac{1}{b}.": a - 1 / b,
    r"\sqrt2 \sqrt[3]{x} \exp[-a]": sp.sqrt(2) * sp.cbrt(x) * sp.exp(-a),
    r"\sin^2 x \cos\left(a x\right) \tanh^{-1}(b)": sp.sin(x) ** 2 * sp.cos(a * x) * sp.atanh(b),
    r"\sin 2x + \arctan{\left( a \right)} b": sp.sin(2 * x) + sp.atan(a) * b,
    r"\pi\theta(\sqrt{8}-a)": sp.pi * sp.Heaviside(sp.sqrt(8) - a),
    r"y &= a \nonumber \\ &\quad + b \times 10^{-3}": a + b / 1000,
    r"a x/2 + 0.25": a * x / 2 + sp.Rational(1, 4),
    r"|a - b| \left| x - 1 \right|": abs(a - b) * abs(x - 1),
    r"\frac12\begin{pmatrix} a & i \\ -i & 0 \\ \end{pmatrix}": sp.ImmutableMatrix(
        [[a, sp.I], [-sp.I, 0]]
    )
    / 2,
    r"\begin{cases} a, & \text{if } x < 1, \\ b & \text{otherwise}. \end{cases}": sp.Piecewise(
        (a, x < 1), (b, True)
    ),
    "γ² − 16λ²·N̄ + τ₀ − τ1 + √(a) + exp(−x) + ½b": gamma**2
    - 16 * lam**2 * N
    + tau0
    - tau1
    + sp.sqrt(a)
    + sp.exp(-x)
    + b / 2,
    r"$P = 1/u$, where $u = 1 + a$": 1 / (1 + a),
    r"P = u^2, \qquad u = a + b": (a + b) ** 2,
    r"\left\{ a + \big[ b \big] \right\}^{2} % comment": (a + b) ** 2,
}
BAD = {
    "(3-9) (5-15": r"never closed.\n.*\n {10}\^",
    r"\gama + 1": r"nearest known symbol is \\gamma",
    r"\tau_2": r"unknown symbol \\tau_\{2\}.*nearest",
    r"\tau_1^{\text{max}}": "unknown symbol",
    "1/2a": "ambiguous",
    r"\sin a x": "ambiguous",
    r"\sin x/2": "ambiguous",
    r"2\frac12": "ambiguous",
    "1e-3": "ambiguous",
    "x^23": "first digit",
    "{a+b}x": "braces",
    "(a]": "never closed",
    "a +": "ends too early",
    r"a \pm b": "cannot read",
    r"\frac{1}{0}": "divides by zero",
    "": "no formula",
    r"P = u, \quad u = v, \quad v = u": "circular",
    "a < b": "condition",
}


@pytest.mark.parametrize(("text", "expected"), GOOD.items(), ids=range(len(GOOD)))
def test_reads(text, expected):
    assert fs.read_latex(text, SYMBOLS) == expected


@pytest.mark.parametrize(("text", "message"), BAD.items(), ids=range(len(BAD)))
def test_never_guesses(text, message):
    with pytest.raises(fs.LatexError, match=message):
        fs.read_latex(text, SYMBOLS)


@pytest.mark.parametrize(
    "text",
    [
        "(" * 5000 + "a" + ")" * 5000,
        "9^{9^{9^{9}}}",
        "((9^{999})^{999})^{999}",
        "e^{e^{e^{99}}}",
        r"e^{99999 \ln 99999^{999}}",
        "7" * 9000,
        r"\sqrt" * 300 + "{a}",
    ],
    ids=range(7),
)
def test_limits(text):
    with pytest.raises(fs.FeedbackError):
        fs.read_latex(text, SYMBOLS)


PIECES = r"""
a b x 1 2 0 . + - / ^ _ { } { } ( ) [ ] | , = < & \\ \frac \sqrt \sin \ln \exp e i \pi \left \right
\bar N \text \theta \begin{cases} \end{cases} \begin{pmatrix} \end{pmatrix} \int \sum_{p(r)=0}
\mathrm{d} \infty γ ² √ $ % ' \quad \label{x} \newcommand \def \ \operatorname
""".split()  # noqa: SIM905


def test_fuzzed_input_gives_a_value_or_a_feedback_error():
    rng, values = random.Random(0), 0
    seeds = [*GOOD, population().latex(), derived("detuned_inversion")[1].expect(EXCITED).latex()]
    for attempt in range(4000):
        if attempt % 2:
            text = rng.choice(["", " "]).join(rng.choices(PIECES, k=rng.randint(1, 9)))
        else:
            text = rng.choice(seeds)
            place = rng.randrange(len(text))
            text = text[:place] + rng.choice(["", *PIECES]) + text[place + rng.randint(0, 3) :]
        try:
            assert isinstance(
                fs.read_latex(text, [*SYMBOLS, sp.Symbol("Delta", real=True)]),
                (sp.Expr, sp.MatrixBase),
            ), text
            values += 1
        except fs.FeedbackError:
            continue
    assert values > 100


NAMES = sp.symbols("gamma Nbar_B tau_1^opt e i theta Theta pi rate x1 E", positive=True)
UNARY = [
    sp.exp,
    sp.sin,
    sp.cos,
    sp.atan,
    sp.sqrt,
    sp.tanh,
    sp.erfc,
    sp.Abs,
    sp.log,
    sp.Heaviside,
    sp.asinh,
    lambda z: z**3,
    lambda z: -z,
    lambda z: 2**z,
    lambda z: z ** sp.Rational(-2, 3),
]
BINARY = [
    sp.Add,
    sp.Mul,
    lambda p, q: p / q,
    lambda p, q: p - q,
    lambda p, q: NAMES[3] ** p * q,
    lambda p, q: sp.Piecewise((p, NAMES[0] < 1), (q, True)),
]


def expression(rng, depth):
    if not depth:
        return rng.choice(
            [*NAMES, *NAMES, sp.pi, sp.E, sp.Rational(rng.randint(1, 30), rng.randint(1, 4))]
        )
    if rng.random() < 0.35:
        return rng.choice(UNARY)(expression(rng, depth - 1))
    return rng.choice(BINARY)(expression(rng, depth - 1), expression(rng, rng.randrange(depth)))


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from([150, 345]))
def test_whatever_is_written_reads_back(seed, width):
    rng = random.Random(seed)
    values = {symbol: rng.randint(3, 17) / 10 for symbol in NAMES}
    try:
        clashing = NAMES[3] + NAMES[7]
        form = fs.ClosedForm(expression(rng, 4) + rng.choice([1, sp.I]) * clashing)
        expected = array(form, values)
    except (fs.FeedbackError, ValueError):
        assume(False)
    assume(abs(expected) < 1e100)
    assert close(fs.read_latex(form.latex(width=width), NAMES), expected, values)
