"""Formulas as physicists type them, each with its right reading or the cause of its refusal."""

import random

import pytest
import sympy as sp
from sympy import I, cos, exp, log, pi, sin, sqrt

import feedbacksym as fs

SYMBOLS = sp.symbols(
    "a b g n f t x T V gamma Omega Delta omega omega_1 omega_2 mu epsilon theta Gamma_L T_2^*",
    positive=True,
)
a, b, g, n, f, t, x, T, V, gamma, Omega, Delta, omega, w1, w2, mu, eps, theta, GL, T2 = SYMBOLS


@pytest.fixture
def read(tmp_path):
    def formula(text, left="P", **options):
        text = text if "$" in text or "\\[" in text or "{align" in text else f"\\[ {text} \\]"
        (tmp_path / "paper.tex").write_text(text, encoding="utf-8")
        return fs.Manuscript(tmp_path / "paper.tex").equation(SYMBOLS, left=left, **options)

    return formula


# The text, its value, and words from a convention that it must list (or None for no convention).
READINGS = [
    (
        r"P = \gamma(1+n) + \gamma(a - b) + a(\Omega/\gamma)^2",
        gamma * (1 + n) + gamma * (a - b) + a * Omega**2 / gamma**2,
        None,
    ),
    (r"P = \frac{n(\omega)}{2n(\omega)+1}", n / (2 * n + 1), "function's value"),
    (r"P = \Omega^2(t) + g[\omega] + n(0)", Omega**2 + g + n, "function's value"),
    (r"P = f(\epsilon-\mu)[1-f(\epsilon-\mu)]", f * (1 - f), "function's value"),
    (r"P = u(\omega_1) - u(2\omega_2), \quad u(y) = 1/y", 1 / w1 - 1 / (2 * w2), None),
    (r"\[P = n(\omega_1)\] where $n(\omega) = e^{-u}$ and $u = a\omega$", exp(-a * w1), None),
    (r"\[P = n(\omega)\] where $n(\omega) = 1/(e^{\beta\omega}-1)$", n, "function's value"),
    (r"\[P = \Omega(t)\] with $\Omega(t) = \Omega e^{-at}$", Omega * exp(-a * t), None),
    (r"P = S(0)/a, \quad S(0) = 2b", 2 * b / a, None),
    (r"P = u(a, b + 1), \quad u(y, z) = y/z", a / (b + 1), None),
    (r"\[P = \Gamma^{(0)}/a\] where $\Gamma^{(0)} = 2b$", 2 * b / a, None),
    (r"P = a^{(b+1)} + e^{(2)}", a ** (b + 1) + exp(2), None),
    (r"P = a/b \qquad (3)", a / b, "equation's number"),
    (r"P = \frac{a}{b} (2.14)", a / b, "equation's number"),
    (r"P = a\gamma \;\;\; (A1)", a * gamma, "equation's number"),
    (r"P = a \ln (2)", a * log(2), None),
    (r"P = \ln 2 \left(a/b\right)^2", log(2) * (a / b) ** 2, r"\ln(2)"),
    (r"P = \ln 2\pi + \ln 2/\gamma", log(2 * pi) + log(2) / gamma, r"\ln(2)/"),
    (r"P = 1 - 1/e + \sqrt{2\pi e}", 1 - exp(-1) + sqrt(2 * pi * sp.E), None),
    (r"P = \tanh(eV/2T)", sp.tanh(V / (2 * T)), "elementary charge"),
    (r"P = e^{\hbar\omega/k_B T}", exp(omega / T), r"\hbar = 1"),
    (r"\[P = \hbar\omega/kT\] with $\hbar = 1.05 \times 10^{-34}$", omega / T, "k = 1"),
    (r"P = a/2(1+b)", a / (2 * (1 + b)), "is read as"),
    (r"P = \gamma/2 \cos\theta", gamma * cos(theta) / 2, "is read as"),
    (r"P = \cos\omega t \sin\theta\, g", cos(omega * t) * sin(theta) * g, r"\cos(\omega t)"),
    (r"P = \sin^2\Omega t/2 + \sin x/x", sin(Omega * t / 2) ** 2 + sin(x) / x, "is read as"),
    (r"P = \coth\hbar\omega/2k_BT", sp.coth(omega / (2 * T)), "is read as"),
    (r"P = \cos\omega(t - a) + \ln\cosh x", cos(omega * (t - a)) + log(sp.cosh(x)), "is read as"),
    (r"P = \exp{-a t} + \cos{\theta/2} b", exp(-a * t) + cos(theta / 2) * b, "argument"),
    (r"P = (a+ib)^* g^\ast + g^{*2} + T_2^*", (a - I * b) * g + g**2 + T2, "conjugate"),
    (r"P = g e^{i\theta} + \text{c.c.}", g * exp(I * theta) + g * exp(-I * theta), "c.c."),
    (r"P = \overline{a + ib}", a - I * b, "conjugate"),
    (r"P = E_+ - E_-, \quad E_\pm = a \pm b", 2 * b, "upper signs"),
    (r"P = \lambda_2, \quad \lambda_{1,2} = a \pm b", a - b, "second of each"),
    (r"\[P = u_1 - u_2\] where $u_j = 1/\omega_j$", 1 / w1 - 1 / w2, "for j = 1"),
    (r"\[P = R + 1/K\] where $R^2 = a + b$, $1/K = g$", sqrt(a + b) + g, "positive root"),
    (r"\[P = \Delta E/T\] where $\Delta E = \omega_1 - \omega_2$", (w1 - w2) / T, None),
    (r"P = \textcolor{red}{a} \underbrace{(a+b)}_{\text{loss}}", a * (a + b), "decoration"),
    (r"\boxed{P = {\color{blue} a^2}.}", a**2, "decoration"),
    (r"P = g - \textcolor{red}{a + b}", g - a + b, "as it prints"),
    (r"P = {2\Omega}^2 + {a/b}g", 2 * Omega**2 + a * g / b, "as it prints"),
    (r"P = \mathrm{e^{i\theta}} + \mathbf{g}^2", exp(I * theta) + g**2, "is the symbol"),
    (r"P = \varepsilon + \Gamma^L", eps + GL, "is the symbol"),
    (r"P = \gamma^24 + i2\Delta + 1e-3", 4 * gamma**2 + 2 * I * Delta + sp.S(1) / 1000, "digit"),
    (r"P = \frac{a}{1+a} \approx a", a / (1 + a), "cut at"),
    (r"0 \le P = a \le 1", a, "cut at"),
    (r"P = \langle e|\rho|e\rangle \simeq a", a, "as if it were exact"),
    (r"P = a + \mathcal{O}(a^2)", a, "remainder"),
    (r"P = a/b = 0.25", a / b, "in one case"),
    (r"P = 2a \equiv Q", 2 * a, "only names"),
    (r"\rho_{ee} = P = 2a", 2 * a, None),
    (r"\frac{a}{b} \equiv P", a / b, None),
    (r"P(\infty) = a", a, "steady state"),
    (r"\lim_{t\to\infty} P(t) = a", a, "steady state"),
    (r"P^{\rm ss} \stackrel{!}{=} a", a, "steady state"),
    (r"P_{\text{ss}} = a \quad \text{(steady state)}", a, "steady state"),
    (r"P(\Delta = 0) = a + \Delta", a, "fixed at 0"),
    (r"P = a + \Delta \qquad (\Delta = 0)", a, "fixed at 0"),
    (r"P = a, \qquad \gamma \gg \Omega", a, "not imposed"),
    (r"2P/\gamma = a", a * gamma / 2, "solved for"),
    (r"\begin{align} P &= a & Q &= b \\ R &= g & S &= x \end{align}", a, None),
    (r"P = a \text{ which gives } Q = b", a, "no part of the formula"),
    (r"P = 1/g{(x)}^2", g**-2, "function's value"),
    (r"\[P = \varepsilon\] at $\varepsilon = 0.1$", eps, "is the symbol"),
    (r"\[P = \varepsilon\] with $\varepsilon = 2a$", 2 * a, None),
    (r"P = u_{1,2}, \quad u_{1,2} = a v_{1,2}, \quad v_{1,2} = b", a * b, None),
    (r"P = \pm a \mp b", a - b, "upper sign"),
    (r"P = \ln^{-1} x + g (ab)", 1 / log(x) + g * a * b, "reciprocal"),
    (r"P = 2u \qquad (\text{where } u = a) \qquad", 2 * a, None),
    (r"P = 2u, \quad (u = a + b)", 2 * a + 2 * b, None),
    (r"P = a + ib + c.c. + ig - c.c.", a + 2 * I * g, "c.c."),
    (r"P = a/b \sqrt{g} + a/2 (1+b)", a / b * sqrt(g) + a * (1 + b) / 2, "is read as"),
    (r"P = \sqrt\frac{a}{b} + e^\frac{a}{2} \th(x)", sqrt(a / b) + exp(a / 2) * sp.tanh(x), None),
    (r"P = \symup{i} \Gamma_{\symup{L}}", I * GL, None),
    (r"$u = g$ \[P = 2(a - b) \equiv 2u\]", 2 * a - 2 * b, "only names"),
    (r"\begin{align} &\text{echo:} & P &= a; & Q &= b \end{align}", a, None),
    ("$$P = a$$\n$$+ b$$", a + b, None),
    (r"\[P = a\] and on the next page \[= 2b\]", 2 * b, None),
    (r"$P = (a+b)$$^2$", (a + b) ** 2, None),
    (r"\begin{align} P&=a & Q&=b \\ &+x & &+g \end{align}", a + x, None),
    (r"\begin{align} Q&=a & P&=b \\ &=x & &=g \end{align}", g, None),
    (r"\begin{align} P&=a, \quad u = 2 \\ &= b \end{align}", b, None),
    (r"\begin{align} &P=a \\ &Q \nonumber \\ &\quad = b \end{align}", a, None),
    (r"\begin{align} P&=a \intertext{and more} &+ b \end{align}", a + b, "no part"),
    (r"\[s = a\] \[P = s\] So much for that. \[Q = s\] where $s = b$.", a, "is read as in"),
    (r"\[s = a\] \section{B} \[P = s\] which vanishes for $s = 0$.", a, "another section"),
    (r"\[P = s\] where $s = 2$.", 2, "value that is set"),
    (r"\[P = u v\] where $T = 1/u$ and $g = 2v$.", g / (2 * T), "solved for"),
    (r"P = \frac{2e^2}{\pi\hbar} a", 2 * a / pi, "elementary charge"),
    (r"\[P = \Delta\omega\, t\] where $\Delta\omega = a - b$", (a - b) * t, "one symbol"),
    (r"\[P = \gamma^{in} + \gamma^a\] where $\gamma^{in} = b$, $\gamma^a = g$", b + g, "a name"),
    (r"$x^a = b$ \section{B} \[P = x^a\]", x**a, "a power"),
    (r"P = \mathrm{sinc}(a), \quad \mathrm{sinc}(y) = \sin(2y)/y", sin(2 * a) / a, None),
    (r"\[P = \pi a\] where $\pi = b/x$", a * b / x, None),
    (r"$\gamma(E)$ is the rate. \[P = \gamma(\epsilon + V)\]", gamma, "function's value"),
    (r"\[P = S(\omega)\] where $S = 1/\omega$", 1 / omega, "function's value"),
    (r"P = \sin^2(\omega - \omega_1)t/2", sin((omega - w1) * t / 2) ** 2, "is read as"),
    (r"P = \frac{a}{b} \equiv g", a / b, "only names"),
    (
        r"P = \cos 2\pi t/T + \arctan\Delta/\gamma",
        cos(2 * pi * t / T) + sp.atan(Delta / gamma),
        "as",
    ),
    (r"P = \exp{-\gamma t}x + \exp -a t", exp(-gamma * t) * x + exp(-a * t), "argument"),
    (r"P = \exp i(a + b) + e^{i/\hbar\, a}", exp(I * (a + b)) + exp(I * a), "is read as"),
    (r"P = u^*(-a) + v(b), \quad u(y) = iy, \quad v^{-1}(y) = y", I * a + 1 / b, "reciprocal"),
    (r"P = u_1(a), \quad u_\alpha(y) = y - \omega_\alpha", a - w1, "for \\alpha = 1"),
    (
        r"P = \left(a+b\right){}^2 + 0{,}5 \cdot 50\% + \sin 30^\circ",
        (a + b) ** 2 + sp.S(3) / 4,
        None,
    ),
    (r"\[u = a\] \section{B} \[P = u, \quad u^2 = b\]", sqrt(b), "positive root"),
    (r"\[u = a\] \section{B} \[P = u\] where $b = 2u$", b / 2, "solved for"),
    (r"\[u_1 = a\] \section{B} \[P = u_1\] where $u_j = \omega_j$", w1, "for j = 1"),
    (r"\[u = a\] \section{B} \[P = u\]", a, "another section"),
    (r"\[f(\omega) = 1\] \section{B} \[P = f(t)\]", f, "function's value"),
    (r"$e^{j\omega t}$ \[P = j(a - b)\]", I * (a - b), "imaginary unit"),
    (r"P = \lfloor a/2 \rfloor \left\lceil b \right\rceil", sp.floor(a / 2) * sp.ceiling(b), None),
    (r"\[P = a.\] \[-b + g = 0\]", a, None),
    (r"\[P = a\] \[-b/2 = g\]", a, None),
    (r"\begin{align} P &= a \\ -b + g &= 0 \end{align}", a, None),
    (r"\begin{align} P &= a \\ &- b = g \end{align}", g, None),
    (r"\begin{align} P&=a & Q&=b \nonumber\\ &\quad -x & &\quad +g \end{align}", a - x, None),
    (r"\[u = a\] \[P = u\] whereas others have $u = b$.", a, "is read as in"),
    (r"\[u = a\] \[P = u\] where on resonance $u = b$.", a, "is read as in"),
    (r"\[P = u\] where $u = a$. The entropy is $u = \oops$.", a, None),
    (r"\[P = \langle e|\rho|e\rangle\] \[P = a\]", a, "was not read"),
    (r"P = 2u \quad\text{for}\quad u = a + b", 2 * a + 2 * b, None),
    (r"so $P$ = $2a$", 2 * a, None),
    (r"\begin{align} Q&=a & P&=b \\ &\quad+x, & &\quad+g. \end{align}", b + g, None),
    (r"P = a.b + \sin{}^2 x + \sen\thetaup", a * b + sin(x) ** 2 + sin(theta), None),
    (r"P = a \qquad |x|, |g| \le 1", a, "no part"),
    (r"$h = 0$ \section{B} \[P = h(1 + a), \quad h(y) = y^2\]", (1 + a) ** 2, None),
    (r"We set $c = 1$. \section{B} \[P = ac\]", a, "value that is set"),
    (r"\[\left|\begin{aligned} P &= a \\ Q &= b \end{aligned}\right.\]", a, None),
    (r"$u = \hat{A}^\dagger$ \[u = a\] \[P = u\]", a, "in terms of operators"),
    (r"P = a. Q = b", a, None),
    (r"$(P = a)$", a, None),
    (r"P = a \hspace{1cm} Q = b", a, None),
    (r"Q = b \;\Rightarrow\; P = 2Q", 2 * b, None),
    (r"\begin{align} P &= a - \\ &- b \end{align}", a - b, None),
    (r"\left\{\begin{array}{l} P = a \\ Q = b \end{array}\right.", a, None),
    (
        r"P = \left\{\begin{array}{ll} a & x < 1 \\ b & \text{otherwise} \end{array}\right.",
        sp.Piecewise((a, x < 1), (b, True)),
        None,
    ),
    (r"P = a^n e^{-a}/n!", a**n * exp(-a) / sp.factorial(n), None),
    (
        r"\[ e^{ia} = \langle u|v\rangle \] $\Omega^2 = b$ \[ P = e^{ia}\Omega^2 \]",
        exp(I * a) * Omega**2,
        None,
    ),
    (r"\section{A} \[u = a\] \section{B} \[P = u\] where $u = b$", b, None),
]


@pytest.mark.parametrize(("text", "value", "words"), READINGS, ids=[x[0] for x in READINGS])
def test_readings_and_their_conventions(read, text, value, words):
    formula = read(text)
    assert sp.factor(formula.expr) == sp.factor(value)
    assert words in " ".join(formula.conventions) if words else not formula.conventions


REFUSED = {
    r"P = n(\omega_1) - n(\omega_2)": "not both the symbol n",
    r"P = \Omega(t)/\Omega": "not both the symbol",
    r"P = n(\omega)(n(\omega + \Delta) + 1)": "not both the symbol n",
    r"P = g(2\omega)": "function's value or a product",
    r"P = n(\omega_1 - \omega_2)": "function's value or a product",
    r"\[P = \Omega(t)\] with $\Omega(t) = \Omega \oops(t)$": "cannot read",
    r"P = \gamma^{(0)}": "unknown symbol",
    r"P = \gamma^{(2)}": "unknown symbol",
    r"P = e \gamma": "elementary charge",
    r"P = \epsilon + \varepsilon": "not both the symbol",
    r"P = \mathbf{a} \cdot \mathbf{b}": "vectors",
    r"P = \overline{n^2}": "unknown symbol",
    r"$P = \frac{a}{b$ and so on": "never closed",
    r"P = g(2aV)": "function's value or a product",
    r"\[P = a + s\] Setting $s = 0$ recovers the textbook.": "unknown symbol s",
    r"$s = 0$ \section{B} \[P = a + s\]": "unknown symbol s",
    r"\[u = a\] $u = 2\omega_{trap}$ \[P = u\]": "one cannot be read",
    r"$P = a$/2": "goes on outside",
    r"$P = a$ + $b$": "goes on outside",
    r"\[P = s\] The maximum is at $s = 1$.": "unknown symbol s",
    r"\[P = s\] with $s = 5$\%": "unknown symbol s",
    r"\[P = s\] \begin{figure}\caption{Here $s = a$}\end{figure}": "unknown symbol s",
    r"\[P = \kappa_e\] with the internal loss $\kappa_i = a/\omega_i$": "unknown symbol",
    r"P = \frac{a}{|e|}": "elementary charge",
    r"P = \gamma(\omega + \Omega) - \gamma(\omega - \Omega)": "function's value or a product",
    r"\[P = S(0)\] where $S = 1/(a + \omega)$": "but not S",
    r"P = \gamma^*": "seldom a conjugate",
    r"P = a||b||g": "parallel",
    "P = 2 × 10−3": "lost an exponent",
    "P = e−γt": "lost an exponent",
    "P = sin2(θ)": "lost an exponent",
    r"P = 1.2 \pm 0.1": "uncertainty",
    r"P = 1.23(4) a": "uncertainty",
    r"P = \frac{d a}{d t}": "derivative",
    r"P \propto a": "propto",
    r"P(0) = a": "does not say of what",
    r"P + P^2 = a": "cannot be solved",
    r"\[P = a\] \[P = \oops\]": "one cannot be read",
    r"\[P = a\] In full, $P = \oops$": "one cannot be read",
    r"\[P = u\] so $u = a$, or $u = \oops$": "one cannot be read",
    r"\[u = a\] $u = \oops$ \[P = u\]": "one cannot be read",
    r"P = u(a), \quad u(y) = u(y) + 1": "circular",
    r"P = u(u(u(9))), \quad u(y) = y^{999}": "limit",
    r"P = 9999!": "limit",
}


@pytest.mark.parametrize(("text", "message"), REFUSED.items(), ids=list(REFUSED))
def test_refusals(read, text, message):
    with pytest.raises(fs.FeedbackError, match=message):
        read(text)


def test_a_bare_e_in_a_current_is_the_charge(read):
    assert read(r"I = e \frac{ab}{a+b}", "I").expr == a * b / (a + b)
    assert read(r"P = e\gamma", values={"e": 2}).expr == 2 * gamma


@pytest.mark.parametrize("text", [r"dy\, e^{-ay} + b", r"e^{-ay} dy + b", r"\dd{y} e^{-ay} + b"])
def test_integrals(read, text):
    assert read(rf"P = \int^\infty_0 {text}").expr.doit() == 1 / a + b


def test_deeply_nested_definitions_are_read(read):
    chain = "".join(
        rf"$u_{{{k}}} = \frac{{u_{{{k + 1}}}+a}}{{u_{{{k + 1}}}+b}}$ " for k in range(20)
    )
    value = fs.ClosedForm._make(read(f"$P = u_0$ {chain} $u_{{20}} = a$").expr).evalf({a: 3, b: 1})
    assert float(value) == pytest.approx(3**0.5)


@pytest.mark.parametrize("name", ["a.b", "c.c.", "x...", "sin", "for", "or", "where"])
def test_a_symbol_that_looks_like_notation_reads_back(name):
    odd = sp.Symbol(name)
    assert fs.read_latex(fs.ClosedForm(a * odd + 1).latex(), [a, odd]) == a * odd + 1


def test_functions_that_call_each_other_meet_the_limit(read):
    chain = "".join(rf"$u_{{{k}}}(y) = u_{{{k + 1}}}(2y+1) + u_{{{k + 1}}}(3y)$" for k in range(30))
    with pytest.raises(fs.LimitError, match="expand past"):
        read(r"$P = u_0(a)$" + chain + "$u_{30}(y) = y$")


@pytest.mark.parametrize(
    "text",
    [
        *(
            r"n(\omega)",
            r"\hbar\omega",
            r"a/2\pi",
            r"\cos\omega t",
            "g^*",
            r"e\gamma",
            r"\Omega(t)",
        ),
        *(r"P \approx a", r"P = a \le 1", r"a + \text{c.c.}", r"g - {a + b}", r"\frac{a}{b} (3)"),
        *(r"\varepsilon", r"\gamma^{(0)}", r"a \quad \text{on resonance}", r"a \quad \text{MHz}"),
    ],
)
def test_read_latex_relies_on_no_convention(text):
    with pytest.raises(fs.LatexError):
        fs.read_latex(text, SYMBOLS)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (r"\ln 2 (a/b)^2", log(2) * a**2 / b**2),
        (r"a/b \qquad (3)", a / b),
        (r"u(a), \quad u(y) = y^2", a**2),
        (r"\frac{0.5 \Omega ^2}{1. \gamma ^2+2. a}", Omega**2 / 2 / (gamma**2 + 2 * a)),
        (r"{\displaystyle \rho _{ee}={\frac {a^{2}}{b}}}", a**2 / b),
    ],
)
def test_read_latex_reads_what_has_one_reading(text, value):
    assert fs.read_latex(text, SYMBOLS) == value


def test_fuzzed_manuscripts_give_a_formula_or_a_feedback_error(read, tmp_path):
    rng, values = random.Random(0), 0
    seeds = [text for text, _, _ in READINGS] + list(REFUSED)
    pieces = [piece for text in seeds for piece in text.replace("\\", " \\").split()]
    pieces += [*"{}()[]^_&=,!|/"] * 20
    for _ in range(2000):
        text = rng.choice(seeds)
        for _ in range(rng.randint(1, 3)):
            place = rng.randrange(len(text))
            text = text[:place] + rng.choice(pieces) + text[place + rng.randint(0, 3) :]
        try:
            assert isinstance(read(text).expr, (sp.Expr, sp.MatrixBase)), text
            values += 1
            fs.Manuscript(tmp_path / "paper.tex").equations()
        except fs.FeedbackError as error:
            assert "unexpectedly" not in str(error), text
    assert values > 100
