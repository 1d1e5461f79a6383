"""Wrong claims are explained by the slip that made them, and never by another."""

import random
from functools import cache

import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.paper.audit.inversion import POPULATION
from tests.systems import ATOM, DOWN, EXCITED, N, Omega, X, gamma, inversion, t

Delta = sp.Symbol("Delta", real=True)
g1, g2, left, right, tau = sp.symbols("gamma_1 gamma_2 Gamma_L Gamma_R tau", positive=True)
muL, muR = sp.symbols("mu_L mu_R", real=True)


def atom(rate=gamma):
    return fs.JumpFeedback(Omega * X / 2 - Delta * EXCITED, {"emit": sp.sqrt(rate) * DOWN})


def lambda_system():
    levels = fs.Levels("a", "b", "e")
    up, move = levels.transition("a", "e"), levels.transition
    jumps = {
        "one": sp.sqrt(g1) * move("e", "a"),
        "two": sp.sqrt(g2) * move("e", "b"),
        "back": sp.sqrt(gamma) * move("b", "a"),
    }
    hamiltonian = Omega * (up + up.T) / 2 - Delta * levels.projector("e")
    return fs.JumpFeedback(hamiltonian, jumps), levels.projector("e")


def fermi(mu):
    return 1 / (1 + sp.exp(-mu))


def dot():
    jumps = {}
    for name, rate, mu in (("L", left, muL), ("R", right, muR)):
        jumps[f"in_{name}"] = sp.sqrt(rate * fermi(mu)) * DOWN.T
        jumps[f"out_{name}"] = sp.sqrt(rate * fermi(-mu)) * DOWN
    return fs.JumpFeedback(ATOM.zero, jumps)


def timed():
    """After each emission the pump is three times as strong for a while."""
    jumps = {"emit": sp.sqrt(gamma) * DOWN, "pump": sp.sqrt(g1) * DOWN.T}
    strong = {**jumps, "pump": sp.sqrt(3 * g1) * DOWN.T}
    return fs.JumpFeedback(ATOM.zero, jumps, after={"emit": [fs.Stage(tau, jumps=strong)]})


S = gamma**2 + 2 * Omega**2 + 4 * Delta**2
COHERENCE = Omega * (2 * Delta - sp.I * gamma) / S
STATE = sp.Matrix([[S - Omega**2, COHERENCE.conjugate() * S], [COHERENCE * S, Omega**2]]) / S
WIDTH = g1 + g2
CASES = {
    "population": (atom(), EXCITED, Omega**2 / S),
    "coherence": (atom(), DOWN, COHERENCE),
    "state": (atom(), lambda state: state.rho, STATE),
    "lambda": (
        *lambda_system(),
        Omega**2 / (WIDTH**2 + 4 * Delta**2 + Omega**2 * (2 + g2 / gamma)),
    ),
    "dot": (dot(), EXCITED, (left * fermi(muL) + right * fermi(muR)) / (left + right)),
    "timed": (timed(), EXCITED, 3 * g1 / (3 * g1 + gamma * (1 + 2 * sp.exp(-3 * g1 * tau)))),
    "rabi": (
        fs.JumpFeedback(Omega * X / 2 - Delta * EXCITED, {"none": ATOM.zero}),
        fs.Quantity(EXCITED, rho0=ATOM.projector("g"), time=t),
        Omega**2 * sp.sin(sp.sqrt(Omega**2 + Delta**2) * t / 2) ** 2 / (Omega**2 + Delta**2),
    ),
}


@cache
def is_right(latex, model, quantity):
    return fs.verify(latex, model, quantity, samples=4, seed=5, prove=False).ok


def diagnosis(claim, model, quantity, **options):
    """Without the corrected formula, which must be there and be right."""
    text = fs.verify(claim, model, quantity, **{"samples": 12, **options}).diagnosis
    words, _, latex = text.partition(" Corrected: ")
    assert latex and "\n" not in latex and is_right(latex, model, quantity), text
    return words


def swapped(*pairs):
    table = {x: y for pair in pairs for x, y in (pair, pair[::-1])}
    return lambda true: true.xreplace(table)


def put(table):
    return lambda true: true.xreplace(table)


@pytest.mark.parametrize(
    ("case", "spoil", "words"),
    [
        ("population", lambda x: -x, "The overall sign is wrong."),
        ("population", lambda x: x * gamma, "1 * gamma times"),
        ("population", lambda x: 1 / x, "reciprocal"),
        ("population", lambda x: x - sp.S.Half, "true value is -1/2."),
        ("coherence", sp.conjugate, "The claim is the complex conjugate of the true value."),
        ("coherence", lambda x: -x.conjugate(), "minus the complex conjugate"),
        ("coherence", put({Delta: -Delta}), "it is right with Delta replaced by -Delta."),
        ("coherence", put({Omega: Omega / 2}), "It is right with Omega replaced by 2*Omega."),
        ("coherence", put({gamma: 2 * sp.pi * gamma}), "gamma replaced by gamma/(2*pi)."),
        ("coherence", put({Omega: Omega / 2, Delta: -Delta}), "by -Delta and Omega by 2*Omega."),
        ("coherence", put({Omega: 2 * Omega, gamma: 2 * gamma}), "Delta replaced by 2*Delta."),
        (
            "coherence",
            lambda x: x.subs(Omega, Omega / 2).conjugate(),
            "With Omega replaced by 2*Omega, the claim is the complex conjugate",
        ),
        ("coherence", put({-sp.I * gamma: gamma}), "gamma in the numerator should be -I*gamma."),
        ("state", lambda x: x.T, "the transpose"),
        ("state", lambda x: 2 * x, "2 times"),
        ("state", lambda x: sp.Matrix(2, 2, [x[0], x[2], x[2], x[3]]), "in row 1, column 2"),
        ("state", lambda x: sp.Matrix(2, 2, [*x[:3], 2 * x[3]]), "in row 2, column 2"),
        ("state", put({2 * Omega**2: 3 * Omega**2}), "(in all 4 places) should be 2*Omega**2."),
        (
            "population",
            put({4 * Delta**2: Delta**2}),
            "It is right with Delta replaced by 2*Delta. Equivalently, the term Delta**2 in the "
            "denominator should be 4*Delta**2.",
        ),
        ("population", put({2 * Omega**2: 17 * Omega**2 / 7}), "should be 2*Omega**2."),
        ("population", put({2 * Omega**2: sp.pi * Omega**2}), "should be 2*Omega**2."),
        ("population", put({2 * Omega**2: -2 * Omega**2}), "has the wrong sign"),
        ("population", put({2 * Omega**2: 2 * Omega**3}), "2*Omega**3 in the denominator should"),
        ("population", put({S: S + gamma * Omega}), "Omega*gamma in the denominator should not"),
        ("population", put({2 * Omega**2: 0}), "A term 2*Omega**2 is missing in the denominator."),
        ("lambda", swapped((g1, g2)), "It is right with gamma_1 and gamma_2 swapped."),
        ("lambda", put({g2 / gamma: g1 / gamma}), "should be gamma_2/gamma."),
        ("lambda", put({Omega: 2 * Omega, gamma: 2 * gamma}), "Omega/2 and gamma by gamma/2."),
        ("lambda", put({WIDTH: 2 * g1}), "4*gamma_1**2 in the denominator should be (gamma_1 + g"),
        ("population", put({S: gamma**2 + 6 * Delta**2}), "should be 4*Delta**2 + 2*Omega**2."),
        ("dot", swapped((left, right)), "Gamma_L and Gamma_R swapped"),
        ("dot", put({muL: -muL, muR: -muR}), "mu_L replaced by -mu_L and mu_R by -mu_R."),
        ("dot", put({sp.exp(-muR): -sp.exp(-muR)}), "has the wrong sign: it should be exp(-mu_R)"),
        ("timed", put({-3 * g1 * tau: -5 * g1 * tau}), "in the exponent should be -3*gamma_1*tau."),
        ("timed", put({-3 * g1 * tau: -3 * gamma * tau}), "should be -3*gamma_1*tau."),
        ("rabi", put({t: 7 * t / 3}), "in the argument of sin should be"),
        ("rabi", put({Delta**2: 3 * Delta**2}), "(in both places) should be Delta**2."),
    ],
)
def test_a_slip_is_named_and_corrected(case, spoil, words):
    model, quantity, true = CASES[case]
    assert words in diagnosis(spoil(true), model, quantity)


def test_an_occupation_is_told_from_one_more():
    jumps = {"emit": sp.sqrt(gamma * (N + 1)) * DOWN, "absorb": sp.sqrt(gamma * N) * DOWN.T}
    model = fs.JumpFeedback(ATOM.zero, jumps)
    assert "Nbar replaced by Nbar + 1" in diagnosis((N - 1) / (2 * N - 1), model, EXCITED)


@pytest.mark.parametrize("unit", [sp.Integer(10) ** 9, sp.Integer(10) ** -9])
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (put({2 * Omega**2: 3 * Omega**2}), "3*Omega**2 in the denominator should be 2*Omega**2."),
        (put({2 * Omega**2: 2 * Omega**4}), "2*Omega**4 in the denominator should be 2*Omega**2."),
        (put({Omega: 2 * Omega}), "It is right with Omega replaced by Omega/2."),
    ],
)
def test_units_and_the_sign_of_the_detuning_do_not_matter(unit, spoil, words):
    ranges = {Delta: (-5 * unit, -unit / 5)}
    assert words in diagnosis(spoil(COHERENCE).subs(gamma, unit), atom(unit), DOWN, ranges=ranges)


def test_an_optimum_is_corrected():
    best = fs.Quantity(sp.I * (DOWN - DOWN.T)).argmax(Omega)
    claim = sp.sqrt(gamma**2 / 3 + 2 * Delta**2)
    words = diagnosis(claim, atom(), best, samples=5)
    assert "gamma**2/3 under the square root should be gamma**2/2." in words


@pytest.mark.parametrize(
    ("printed", "typed", "words"),
    [
        ("16", "12", "should be -16*lambda**2."),
        (r"+ 4 \lambda^2", r"+ 2 \lambda^2", "should be 16*lambda**2 and 4*lambda**2."),
        (r"\gamma u (", r"\gamma (\bar N + 1) (", "*gamma*(Nbar + 1)*(2*Nbar + 1)."),
        (r"(\bar N \tau_0 + \frac12 u", r"(\bar N \tau_0 + u", "in the exponent should be"),
        (r"\frac{\bar N + 1}{\bar N u", r"\frac{2 \bar N + 1}{\bar N u", "should be"),
        (
            r"+ \gamma (e^{\tau_1 \omega_r / 2} + e^{-",
            r"+ \gamma (e^{\tau_1 \omega_r / 2} - e^{-",
            "sign",
        ),
    ],
)
def test_a_long_formula_with_abbreviations(printed, typed, words):
    assert printed in POPULATION
    verdict = fs.verify(POPULATION.replace(printed, typed), inversion(), EXCITED, samples=10)
    assert words in verdict.diagnosis
    # Only the abbreviation with the slip is written out, as it was typed.
    assert len(verdict.diagnosis.partition("Corrected: ")[2]) < len(POPULATION) * 0.7


def terms(node, path=()):
    for index, child in enumerate(node.args):
        if node.is_Add or isinstance(node, sp.exp):
            yield (*path, index)
        yield from terms(child, (*path, index))


def scaled(node, path, number):
    if not path:
        return number * node
    arguments = list(node.args)
    arguments[path[0]] = scaled(arguments[path[0]], path[1:], number)
    return node.func(*arguments)


@pytest.mark.parametrize("case", ["coherence", "lambda", "dot", "timed"])
def test_a_random_coefficient_is_restored(case):
    model, quantity, true = CASES[case]
    generator = random.Random(case)
    for path in generator.sample(list(terms(true)), 4):
        number = sp.Rational(generator.choice([-3, -1, 2, 3, 5]), generator.choice([1, 4, 7]))
        diagnosis(scaled(true, path, number), model, quantity)


@pytest.mark.parametrize(
    ("case", "spoil"),
    [
        ("population", put({2 * Omega**2: 3 * Omega**2, 4 * Delta**2: 7 * Delta**2})),
        ("coherence", put({2 * Delta: 3 * Delta, 2 * Omega**2: Omega**2})),
        ("lambda", put({g2 / gamma: g1 / gamma, 4 * Delta**2: 3 * Delta**2})),
        ("state", lambda x: sp.Matrix(2, 2, [3 * x[0], x[1], x[2], 5 * x[3]])),
        # The second slip shows only far out, where the first few points do not reach.
        ("population", lambda x: x.subs(Omega, 2 * Omega) * sp.Heaviside(10**5 - gamma)),
        ("timed", lambda x: x.subs(tau, 2 * tau) * (1 + gamma * tau / 10**7)),
    ],
)
def test_two_slips_get_no_repair(case, spoil):
    model, quantity, true = CASES[case]
    text = fs.verify(spoil(true), model, quantity, samples=12).diagnosis
    assert text is None or (text.startswith("It is right only") and text.count(". ") == 0)


def test_the_place_of_a_step_is_not_guessed():
    model = atom(sp.Piecewise((gamma, gamma < 7), (2 * gamma, True)))
    claim = (Omega**2 / S).subs(gamma, sp.Piecewise((gamma, 3 * gamma < 1), (2 * gamma, True)))
    assert "should" not in (fs.verify(claim, model, EXCITED).diagnosis or "")
