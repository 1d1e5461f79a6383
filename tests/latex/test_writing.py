import re

import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.latex.reading.formula import read_formula
from feedbacksym.latex.writer import display
from tests.systems import (
    BASE,
    DOWN,
    EXCITED,
    N,
    X,
    best_duration,
    close,
    derived,
    gamma,
    inversion,
    lam,
    population,
    t,
    tau0,
    tau1,
)

REVTEX = (
    "\\documentclass[aps,prl,twocolumn]{revtex4-2}\n\\usepackage{amsmath,amssymb}\n"
    "\\allowdisplaybreaks\n\\begin{document}\n%s\n\\end{document}"
)


def test_notation_labels_and_the_symbol_map():
    text = population().latex("P_e", symbols={N: "n_th"}, label="eq:pe")
    assert all(
        part in text
        for part in (r"P_{e} =", r"n_{\text{th}}", r"\tau_{1}", r"\label{eq:pe}", "where")
    )
    assert r"\bar{N}" in population().latex() and r"\bar{N}" not in text
    renamed = population().latex("K", symbols={gamma: r"\omega"})
    assert close(
        fs.read_latex(
            renamed, {r"\omega": gamma, "Nbar": N, "lambda": lam, "tau_0": tau0, "tau_1": tau1}
        ),
        population(),
        BASE,
    )
    with pytest.raises(fs.InputError, match="look the same"):
        population().latex(symbols={gamma: "lambda"})


def test_both_examples_fit_two_columns_and_read_back(pdflatex):
    cold = population().subs({tau1: best_duration()}).limit(N, 0)
    inverted = [
        population(),
        best_duration(),
        cold,
        cold.solve(0.5, tau0),
        fs.steady_state(inversion()).rho,
    ]
    inverted += [
        derived("detuned_inversion")[1].expect(EXCITED),
        fs.steady_state(inversion()).waiting_time(t),
    ]
    example, state = derived("reversal")
    reverted = [
        state.expect(example.levels.projector("G")),
        state.waiting_moment(1),
        state.conditional("emit", example.symbols["tau_c"]),
    ]
    displays = []
    for forms, values in (
        (inverted, {**fs.gallery.detuned_inversion().values, t: 0.5}),
        (reverted, example.values),
    ):
        for form in forms:
            displays.append(form.latex("P_x", width=246, label=f"eq:{len(displays)}"))
            assert close(
                fs.ClosedForm._make(fs.read_latex(displays[-1], list(values))), form, values
            )
    assert pdflatex(REVTEX % "\nNext,\n".join(displays)) == []


def test_rows_with_fractions_keep_apart(pdflatex, tmp_path):
    """TeX measures each row: together they must not be taller than the matrix that stacks them."""
    tall = (gamma**2 + sp.sqrt(N / lam + 1)) / (tau0**2 + sp.exp(gamma / lam))
    cases = sp.Piecewise((gamma / lam, N < 1), (tall, N < 2), (1 / tau1, True))
    for entry in (gamma**2 / tau0**2, tall, cases):
        form = fs.ClosedForm(sp.Matrix([entry.subs(gamma, k * gamma) for k in (1, 2, 3)]))
        text = display(form.expr, {})
        assert close(fs.read_latex(text, list(BASE)), form, BASE)
        matrix = re.search(r"\\begin\{pmatrix\}.*\\end\{pmatrix\}", text)[0]
        row = display(form.expr[1], {}).splitlines()[1][1:]
        measured = "\\setbox0\\hbox{$%s$}\\typeout{SIZE \\the\\dimexpr\\ht0+\\dp0}"
        pdflatex(REVTEX % ("x" + measured % matrix.replace("pmatrix", "matrix") + measured % row))
        log = (tmp_path / "document.log").read_text(errors="replace")
        whole, one = map(float, re.findall(r"SIZE ([\d.]+)pt", log))
        assert whole >= 3 * one + 4


def test_a_long_number_is_broken_and_reads_back(pdflatex):
    value = sp.Integer(7) ** 200 / (3**150 * gamma) + 5**130
    text = fs.ClosedForm(value).latex(width=246)
    assert fs.read_latex(text, [gamma]) == value and pdflatex(REVTEX % text) == []


def test_the_check_for_overfull_boxes_can_fail(pdflatex):
    assert pdflatex(REVTEX % population().latex(width=2000))


def test_hostile_names_are_inert(pdflatex):
    names = [
        r"\input{/etc/passwd}",
        "a%b$c&d#",
        "x_{",
        r"\bar",
        "x^a^b",
        r"\text{a_b}",
        "é中",
        "^^5cinput",
        "a_{b}_{c}",
    ]
    symbols = [sp.Symbol(name, positive=True) for name in names]
    model = fs.JumpFeedback(sum(symbols) * X, dict.fromkeys(names[:3], DOWN))
    source = fs.Report(
        model, {names[0]: lambda state: state.jump_rate(names[1])}, title=names[0] + names[1]
    ).latex()
    assert "\\input" not in source
    pdflatex(source)
    assert fs.read_latex(fs.ClosedForm(sum(symbols)).latex(), symbols) == sum(symbols)


@pytest.mark.parametrize("last", [sp.Eq(lam, 2), sp.Eq(lam, N), sp.Eq(lam, N) | (gamma > N)])
def test_an_equality_among_the_conditions_reads_back_as_a_condition(last):
    text = fs.ClosedForm(gamma * lam, conditions=[N > 1, last]).latex("P")
    found = read_formula(text, [gamma, lam, N])
    assert found.expr == gamma * lam
    assert {c.canonical if c.is_Relational else c for c in found.conditions} == {
        N > 1,
        last.canonical if last.is_Relational else last,
    }
