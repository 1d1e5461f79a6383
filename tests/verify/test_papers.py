"""Checking a paper: no equation passes in silence, and one model serves several papers."""

import json

import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.cli import main

EXAMPLE = fs.gallery.fluorescence()
MODEL, EXCITED = EXAMPLE.model, EXAMPLE.results["P_e"]
Delta, Omega, eta, gamma = MODEL.symbols
BOTTOM = r"\gamma^2 + 2\Omega^2 + 4\Delta^2"
RIGHT = rf"\frac{{\Omega^2}}{{{BOTTOM}}}"
RESONANT = r"\frac{\Omega^2}{\gamma^2 + 2\Omega^2}"


@pytest.fixture
def run(tmp_path, capsys):
    def command(text, *options, name="verify"):
        (tmp_path / "paper.tex").write_text(text, encoding="utf-8")
        model = ["fluorescence"] * (name == "verify")
        code = main([name, *model, str(tmp_path / "paper.tex"), *options])
        output = capsys.readouterr()
        return code, json.loads(output.out) if "--json" in options else output.out + output.err

    return command


@pytest.mark.parametrize(
    ("second", "status", "why"),
    [
        (rf"P_e(\infty) = {RIGHT}", "right", "steady state"),
        (rf"I/\gamma = \eta {RIGHT}", "right", "solved for"),
        (r"P_e(\Delta = 0) = \Omega^2/(\gamma^2 + 2\Omega^2)", "right", "fixed at 0"),
        (r"P_e(\Delta = 0) = \Omega^2/(\gamma^2 + \Omega^2)", "wrong", "fixed at 0"),
        (rf"P_e \approx {RIGHT}", "right", "as if it were exact"),
        (rf"P_e = 2{RIGHT} = {RIGHT}", "wrong", "member of the chain is right"),
        (r"F(\Delta) = 99", "wrong", "the claim gives 99"),
        (r"P_e = 7\unknown{\Omega}", "unchecked", "cannot read"),
        (r"I \simeq 7\gamma", "unchecked", "need not be exact"),
        (r"P_e = \Omega^2/\gamma^2, \quad \Omega \ll \gamma", "unchecked", "need not be exact"),
        (rf"{RIGHT} = 2P_e", "wrong", "solved for"),
        (rf"\bar P_e = 2{RIGHT}", "wrong", "steady state"),
        (r"\lim_{\Omega\to\infty} P_e = 1/2", "right", "limit"),
        (r"P_e(\Omega = \gamma, \Delta = 0) = 0.333", "right", "last digit"),
        (r"P_e(\Omega = \gamma, \Delta = 0) = 0.334", "wrong", "last digit"),
        (r"P_e(2\Omega = \gamma, \Delta = 0) = 1/6 = 0.75", "wrong", "gives 0.75"),
        (rf"P_e = \oops = {RIGHT}", "right", "cannot be read, and was not checked"),
        (rf"P_e = {RESONANT}$ for $\Delta = 0", "right", "a condition of the formula"),
        (rf"P_e = 2{RESONANT}$ for $\Delta = 0", "wrong", "other reading too"),
        (rf"\Delta = 0 \Rightarrow P_e = {RESONANT}", "right", "a condition of the formula"),
        (rf"P_e = {RESONANT} \text{{ except for }} \Delta = 0", "unchecked", "except"),
        (
            rf"P_e = {RESONANT} \text{{ for }} \Delta = 0 \text{{ or }} \Delta = \gamma",
            "unchecked",
            "stated",
        ),
        (
            rf"\begin{{aligned}} P_e &= \Omega^2/(\gamma^2 + 2\Omega^2 + \Delta^2) \\"
            rf"&= {RESONANT} \quad \text{{for }} \Delta = 0 \end{{aligned}}",
            "unchecked",
            "above the row",
        ),
        (r"P_e = 1/2", "unchecked", "number in the prose"),
        (r"P_e = 7\Omega^5$. For $\Omega = 0$ it is dark, $y", "wrong", "the claim gives 7"),
        (rf"I = \eta\gamma(u), \quad u = {RIGHT}", "right", "as a product"),
        (rf"P_e = {RIGHT} \equiv s$ with $s = 2{RIGHT}", "wrong", "but s is not"),
        (rf"P_e = \Omega^2/\gama^2 = {RIGHT}", "unchecked", "cannot be read"),
        (r"P_e \le 1/2", "unchecked", "not a formula"),
        (r"P_e(0) = 0", "unchecked", "does not say of what"),
        (r"P_e = \langle e|\rho|e\rangle", "unchecked", "cannot read"),
        (r"P_e - P_g = \gamma", "unchecked", "cannot be solved"),
    ],
)
def test_every_equation_that_names_a_result_gets_a_line(run, second, status, why):
    code, answer = run(f"\\[ P_e = {RIGHT} \\]\nand ${second}$, with $x = 3$", "--json")
    first, last = answer["results"]
    assert (first["status"], first["line"]) == ("right", 1)
    assert (last["status"], last["line"]) == (status, 2) and why in last["summary"]
    assert code == ("right", "wrong", "unchecked").index(status)


@pytest.mark.parametrize(
    ("name", "code"), [("chapter2", 2), ("figure_of_merit", 2), ("figures/plot.tex", 0)]
)
def test_a_file_that_was_not_read_is_named(run, name, code):
    text = f"\\begin{{document}}\n\\[ P_e = {RIGHT} \\] \\input{{{name}}}"
    found, output = run(text)
    assert found == code and f"Not read: {name}" in output
    assert run(text, "--line", "2")[0] == 0


def test_what_may_be_about_a_result_is_named(run):
    right = rf"\[ P_e = \rho_{{ee}} = {RIGHT} \]"
    assert run(rf"{right} and \[ \rho_{{ee}} = 2{RIGHT} \]")[0] == 1
    code, output = run(rf"{right} and \[ P_e^{{\max}} = 1/2 \]", "--set", "Detla=0")
    assert code == 0 and r"Not taken for a result: P_{e}^{\max}" in output and "Detla" in output
    assert run(right, "--name", "w=P_e")[0] == 2
    both = rf"\begin{{equation}} P_e = 7, \quad I = \eta\gamma {RIGHT} \label{{a}}\end{{equation}}"
    assert run(both, "--label", "a")[0] == 1
    assert run(r"\be P_e = 7 \ee")[0] == 1
    function = rf"\[ P_e = \rt\frac{{\Omega(z)^2}}{{{BOTTOM}}} \]"
    assert run(function, "--name", "Omega(z)=Omega", "--set", r"\rt=1")[0] == 0


def test_a_parameter_with_a_bar_is_no_result(run):
    text = rf"\[ W = {RIGHT} \] with $\bar W = 2\Delta$"
    assert run(text, "--name", "W=P_e")[0] == 1
    assert run(text, "--name", "W=P_e", "--name", r"\bar W=gamma")[0] == 0


@pytest.mark.parametrize("name", [r"\gamma_{tr}", r"\rho", r"\hat{w}"])
def test_a_wrong_member_is_found_whatever_its_symbols_are_called(run, name):
    member = rf"\frac{{%d\Omega^2}}{{{name}^2 + 2\Omega^2 + 4\Delta^2}}"
    for factor, code in ((7, 1), (1, 0)):
        assert (
            run(rf"\[ P_e = {member % factor} = {RIGHT} \]", "--name", f"{name}=gamma")[0] == code
        )


def test_a_chain_is_proved_only_if_each_member_is():
    assert fs.verify(f"P = {RIGHT}", MODEL, EXCITED).evidence == "proof"
    verdict = fs.verify(f"P = (1 + 10^{{-14}}){RIGHT} = {RIGHT}", MODEL, EXCITED)
    assert verdict.ok and verdict.evidence == "numeric"


def test_a_pick_by_line_says_what_the_left_side_is(tmp_path):
    (tmp_path / "a.md").write_text(
        f"$2P_e = {RIGHT}$\n\n$P_e(\\Delta = 0) = {RESONANT}$\n\n```{{include}} b.md\n```\n"
    )
    paper = fs.Manuscript(tmp_path / "a.md")
    double, resonant = (paper.equation(MODEL.symbols, line=line) for line in (1, 3))
    assert "the whole of 2P_e" in str(fs.verify(double, MODEL, EXCITED))
    assert fs.verify(resonant, MODEL, EXCITED).ok and paper.unread[0].startswith("b.md")


def test_the_other_reading_is_tried_and_named():
    usual = fs.verify(rf"\hbar\Omega^2/\gamma\gamma({BOTTOM}) \cdot \gamma^2", MODEL, EXCITED)
    assert usual.ok and not usual.caveats and r"\hbar = 1." in usual.conventions
    other = fs.verify(rf"1/({BOTTOM}) \Omega^2", MODEL, EXCITED)
    assert other.ok and "only in the other reading" in str(other)
    neither = fs.verify(rf"2/({BOTTOM}) \Omega^2", MODEL, EXCITED)
    assert neither.status == "wrong" and "wrong in the other reading too" in str(neither)
    unprinted = fs.verify(rf"\Omega^2/{{{BOTTOM}}}", MODEL, EXCITED)
    assert unprinted.status == "wrong" and "braces were brackets" in unprinted.diagnosis


THEIRS = r"""\begin{align}
  W &= \frac{4 g^2 c}{\Gamma^2 + 8g^2} \\
  J &= \Gamma W, \quad K = \oops
\end{align}"""
NAMES = ["--name", r"\Gamma=gamma", "--name", "g=Omega/2", "--set", "c=1", "--set", "Delta=0"]


def test_one_model_serves_another_paper(run, tmp_path):
    assert run(THEIRS)[0] == 2
    assert run(THEIRS, *NAMES, "--name", "W=P_e")[0] == 0
    assert run(THEIRS, *NAMES[:-2], "--name", "W=P_e")[0] == 1
    aimed = [*NAMES, "--line", "paper.tex:3", "--left", "J", "--quantity", "I"]
    assert run(THEIRS, *aimed)[0] == 1 and run(THEIRS, *aimed, "--set", "eta=1")[0] == 0
    paper = fs.Manuscript(tmp_path / "paper.tex")
    names = {r"\Gamma": gamma, "g": Omega / 2}
    claim = paper.equation(MODEL.symbols, line=2, names=names, values={"c": 1, Delta: 0})
    assert claim.expr == Omega**2 / (gamma**2 + 2 * Omega**2) and fs.verify(claim, MODEL, EXCITED)


def test_a_renamed_symbol_leaves_its_letter_to_the_paper(tmp_path):
    (tmp_path / "paper.tex").write_text(r"$P = \gamma$, where $\gamma = \Gamma/2$")
    paper = fs.Manuscript(tmp_path / "paper.tex")
    assert paper.equation([gamma], left="P", names={"Gamma": gamma}).expr == gamma / 2


def test_listing(run):
    _, answer = run(THEIRS, "--json", name="equations")
    rows = [(x["line"], x["left"], bool(x["problem"])) for x in answer["equations"]]
    assert rows == [(2, "W", False), (3, "J", False), (3, "K", True)]
    assert "0 of 3" in run(THEIRS, "--model", "fluorescence", name="equations")[1]
    assert "2 of 3" in run(THEIRS, "--model", "fluorescence", *NAMES, name="equations")[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--line", "9"], "no equation on line 9"),
        (["--line", "other.tex:2"], "unknown file"),
        (["--line", "3"], "several equations"),
        (["--name", "g=Omga"], "Did you mean 'Omega'"),
        (["--name", "g=__import__('os')"], "unknown symbol"),
        (["--name", "a+b=gamma"], "a+b"),
        (["--set", "c=1/"], "cannot read"),
    ],
)
def test_bad_aim(run, options, message):
    code, output = run(THEIRS, *options)
    assert code == 2 and message in output


def test_names_must_be_in_the_models_symbols(tmp_path):
    (tmp_path / "paper.tex").write_text("$P = g$")
    with pytest.raises(fs.InputError, match="not among the symbols"):
        fs.Manuscript(tmp_path / "paper.tex").equation([gamma], line=1, names={"g": sp.Symbol("z")})


@pytest.mark.parametrize(
    ("wrong", "corrected"),
    [
        (r"P_e = s/2(1+s), \quad s = 2g^2/(\Gamma^2+\Delta^2)", r"s = 2g^2/(\Gamma^2+4\Delta^2)"),
        (r"P_e = s/2(1-s), \quad s = 2g^2/(\Gamma^2+4\Delta^2)", r"P_e = s/2(1+s)"),
        (r"P_e = g^2/(\Gamma^2+3g^2+4\Delta^2)", r"P_e = g^2/(\Gamma^2+2g^2+4\Delta^2)"),
        (r"P_e = g^2/(2\Gamma^2+2g^2+4\Delta^2)", r"P_e = g^2/(\Gamma^2+2g^2+4\Delta^2)"),
        (r"P_e = g^2/(2\Gamma^2+3g^2+4\Delta^2)", None),
    ],
)
def test_the_correction_is_in_the_authors_own_notation(run, wrong, corrected):
    code, output = run(f"\\[ {wrong} \\]", "--name", "Gamma=gamma", "--name", "g=Omega")
    assert code == 1
    assert f"\n  corrected: {corrected}\n" in output if corrected else "corrected" not in output
