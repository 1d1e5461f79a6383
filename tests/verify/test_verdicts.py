import re
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.paper.audit import findings
from feedbacksym.paper.audit import inversion as printed
from tests.systems import (
    EXCITED,
    N,
    Omega,
    X,
    Y,
    Z,
    array,
    best_duration,
    close,
    gamma,
    inversion,
    lam,
    population,
    tau0,
    tau1,
)

PE = fs.Quantity(EXCITED)


@pytest.mark.parametrize(
    ("change", "diagnosis"),
    [
        (lambda pe: -pe, "sign"),
        (lambda pe: 2 * pe, "claim is 2 times"),
        (lambda pe: pe * (1 + sp.Rational(1, 10**6)), "1.000001 times"),
        (lambda pe: pe * gamma, r"1 \* gamma times"),
        (lambda pe: pe * (1 + N), "only at Nbar = 0"),
        (lambda pe: pe.subs({tau0: 0}), "only at .*tau_0 = 0"),
        (
            lambda pe: pe.expr.subs(
                sp.sqrt(16 * lam**2 - gamma**2), sp.sqrt(abs(16 * lam**2 - gamma**2))
            ),
            r"only for gamma < 4\*lambda",
        ),
    ],
)
def test_a_failure_is_diagnosed(change, diagnosis):
    verdict = fs.verify(change(population()), inversion(), EXCITED)
    assert verdict.status == "wrong" and not verdict
    assert re.search(diagnosis, verdict.diagnosis)
    assert all(value.q <= 100 for value in verdict.counterexample.values())
    assert close(
        fs.numeric.steady_state(inversion(), verdict.counterexample).expect(EXCITED), verdict.actual
    )


def test_an_ill_conditioned_right_formula_is_not_accused():
    claim = sp.Add(
        population().expr + sp.exp(200 + gamma),
        -sp.exp(gamma) * sp.cosh(200),
        -sp.exp(gamma) * sp.sinh(200),
    )
    assert fs.verify(claim, inversion(), EXCITED, ranges={gamma: (0.1, 50), N: (1e-12, 1e-9)}).ok


def test_an_error_that_hides_in_a_narrow_regime_is_found():
    claim = population().expr * (1 + sp.Heaviside(gamma - 300 * lam) / 1000)
    assert fs.verify(claim, inversion(), EXCITED).status == "wrong"
    assert fs.verify(claim, inversion(), EXCITED, ranges={gamma: (0.1, 1), lam: (1, 2)}).ok


def test_zero_and_matrix_claims():
    assert fs.verify(0, inversion(), X).ok
    assert not fs.verify(0, inversion(), Y).ok
    assert not fs.verify(1e-12 * gamma, inversion(), X).ok
    rho = fs.steady_state(inversion()).rho
    assert fs.verify(rho, inversion(), lambda state: state.rho).ok
    assert not fs.verify(rho.expr.T, inversion(), lambda state: state.rho).ok


def test_points_that_cannot_be_evaluated_are_no_passes():
    verdict = fs.verify(0.5, fs.JumpFeedback(gamma * Z, {"z": Z}), EXCITED, samples=3)
    assert (
        verdict.status == "unchecked" and not verdict.ok and "not unique" in verdict.skipped[0][1]
    )
    with pytest.raises(fs.InputError, match="model does not have"):
        fs.verify(Omega, inversion(), EXCITED)


@pytest.mark.parametrize(
    ("wrong", "quantity"),
    [
        (lambda best: best * 1.00001, PE.argmax(tau1)),
        (lambda best: -best, PE.argmax(tau1)),
        (lambda best: best + 4 * sp.pi / sp.sqrt(16 * lam**2 - gamma**2), PE.argmax(tau1)),
        (lambda best: best, PE.argmin(tau1)),
        (lambda best: printed.COLD, PE.limit(N, 0)),
        (
            lambda best: printed.COLD.replace("2 -", "2 +"),
            fs.gallery.inversion().results[r"\lim_{\bar{N} \to 0} P_e"],
        ),
        (
            lambda best: printed.DELAY.replace("{4 \\gamma}", "{2 \\gamma}"),
            fs.gallery.inversion().results["tau_0^max"],
        ),
    ],
)
def test_wrong_limits_and_optima_are_rejected(wrong, quantity):
    ranges = {gamma: (0.3, 1), lam: (1, 2), N: (0.1, 1), tau0: (0.1, 1)}
    assert (
        fs.verify(wrong(best_duration()), inversion(), quantity, samples=3, ranges=ranges).status
        == "wrong"
    )


EDITS = [
    (r"\+", "-"),
    ("-", "+"),
    (r"\^2", "^3"),
    (r"(?<![_^\d])\d+", r"3\g<0>"),
    (r"\\gamma", r"\\lambda"),
    (r"\\lambda", r"\\gamma"),
    (r"\\tau_1", r"\\tau_0"),
    (r"\\bar N", r"(\\bar N + 1)"),
    (r"\\gamma", r"(1.00001 \\gamma)"),
    (r"\\omega_r(?! =)", r"(2 \\omega_r)"),
    (r"\bu\b(?! =)", "(u + 1)"),
    (r"\\Omega", r"(2 \\Omega)"),
    (r"\^2", ""),
    (r"\\Gamma_L", r"\\Gamma_R"),
    (r"\\Gamma_R", r"\\Gamma_L"),
    (r"\\lambda", r"(1.00001 \\lambda)"),
    (r"\\bar N", r"(2 \\bar N)"),
    (r"\\epsilon", r"(2 \\epsilon)"),
    (r"\bt\b", "(2 t)"),
    (r"\\Delta", r"(2 \\Delta)"),
]
FORMULAS = [
    ("inversion", "P_e", printed.POPULATION),
    (
        "fluorescence",
        "F",
        r"1 - \frac{2 \eta \Omega^2 (3 \gamma^2 - 4 \Delta^2)}{(\gamma^2 + 2 \Omega^2 + "
        r"4 \Delta^2)^2}",
    ),
    (
        "double_dot",
        "F",
        r"1 - \frac{8 \Gamma_L t^2 [4 \epsilon^2 (\Gamma_R - \Gamma_L) + 3 \Gamma_L "
        r"\Gamma_R^2 + \Gamma_R^3 + 8 \Gamma_R t^2]}{[\Gamma_L \Gamma_R^2 + 4 \Gamma_L "
        r"\epsilon^2 + 4 t^2 (2 \Gamma_L + \Gamma_R)]^2}",
    ),
]


def test_every_single_edit_that_changes_the_value_is_rejected():
    rejected = 0
    for name, result, text in FORMULAS:
        example = getattr(fs.gallery, name)()
        point = {symbol: 0.3 + k / 7 for k, symbol in enumerate(example.model.symbols)}
        right = array(fs.read_latex(text, list(point)), point)
        assert fs.verify(text, example.model, example.results[result], prove=False).ok
        for pattern, replacement in EDITS:
            for match in re.finditer(pattern, text):
                try:
                    mutant = fs.read_latex(
                        text[: match.start()] + match.expand(replacement) + text[match.end() :],
                        list(point),
                    )
                except fs.LatexError:
                    continue
                if not close(mutant, right, point, 1e-13):
                    assert (
                        fs.verify(mutant, example.model, example.results[result], samples=6).status
                        == "wrong"
                    ), match
                    rejected += 1
    assert rejected >= 200


ERRATA = [
    "1.145",
    "<Δt> =",
    "<Δt²>",
    "L_B^-",
    "τ0max = 0",
    "solely",
    "unmonitored",
    "σ± picks",
    "counter-rotating",
    "also at N̄ = 0",
]
ERRATA += ["first line", "x_t", "dx =", "probability of detecting", "F V ρ_n"]


def test_the_audit_finds_the_errata_and_each_of_its_checks_can_fail():
    rows = list(findings())
    wrong = [row.claim for row in rows if row.verdict != "confirmed"]
    assert len(wrong) == len(ERRATA) and all(any(key in claim for claim in wrong) for key in ERRATA)
    assert "1.14617196034" in next(row.evidence for row in rows if "1.145" in row.claim)
    for row in rows:
        if row.confirmed and not isinstance(row.computed, fs.Verdict):
            assert not replace(row, printed=np.array(row.printed, complex) * 1.01).confirmed, (
                row.claim
            )
