import json
import subprocess
import sys

import pytest

import feedbacksym as fs
from feedbacksym.cli import main
from feedbacksym.paper.audit import inversion as printed
from feedbacksym.verify.quantity import Quantity

OWN = """
import sympy as sp
import feedbacksym as fs

g, n = sp.symbols("gamma n", positive=True)
atom = fs.Levels("g", "e")
model = fs.JumpFeedback(atom.zero, {"down": sp.sqrt(g * (n + 1)) * atom.transition("e", "g"),
                                    "up": sp.sqrt(g * n) * atom.transition("g", "e")})
inversion = -atom.pauli("z")
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    return str(tmp_path / "own.py")


def test_the_main_job(tmp_path, capsys, pdflatex):
    assert main(["derive", "inversion", "--latex", str(tmp_path / "report.tex")]) == 0
    output = capsys.readouterr().out
    assert (
        all(name in output for name in ("P_e =", "tau_1^opt =", "Nbar -> 0", "tau_0^max ="))
        and output.count("Check: right") == 4
    )
    assert "At tau_1 = tau_1^opt: lim_{Nbar -> 0} P_e =" in output
    assert "At tau_1 = tau_1^opt, Nbar -> 0: tau_0^max =" in output
    source = (tmp_path / "report.tex").read_text()
    assert source.count(r"\big|_{\tau_{1} = \tau_{1}^{\text{opt}}") == 4
    assert pdflatex(source) == []
    assert main(["verify", "inversion", str(tmp_path / "report.tex")]) == 0


def test_a_label_shows_values_that_are_no_results(pdflatex):
    example = fs.gallery.fluorescence()
    Delta, Omega, eta, gamma = example.model.symbols
    long = (gamma + Delta**2 / gamma) / (1 + eta + eta**2)
    quantity = fs.Quantity(example.results["P_e"]).subs({Omega: long, eta: 0.5})
    source = fs.Report(example.model, {"P_e": quantity}).latex()
    assert r"P_{e}\big|_{\Omega = \Omega',\ \eta = \frac{1}{2}} =" in source
    assert "&\\Omega' =" in source and pdflatex(source) == []


def test_own_file_and_a_failed_check(own, capsys, monkeypatch):
    assert main(["derive", own]) == 0 and "P_e = n/(2*n + 1)" in capsys.readouterr().out
    derive = Quantity.derive
    monkeypatch.setattr(Quantity, "derive", lambda self, model: 2 * derive(self, model))
    assert main(["derive", own]) == 1 and "wrong" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "options", "code"),
    [
        (r"$P_e = \frac{n}{2n+1}$", [], 0),
        (r"$P_e = \frac{n}{2n-1}$", [], 1),
        (r"$P_e = \frac{m}{2n+1}$", [], 2),
        (r"\[ W = -1/(2n+1) \label{w} \]", ["--label", "w", "--quantity", "inversion"], 0),
        (r"\[ W = 1 \label{w} \]", ["--label", "w"], 2),
        (r"$P_e = |n - 1|/(2n+1) + 1/(2n+1)$", ["--left", "P_e", "--range", "n=1:5"], 0),
    ],
)
def test_verify_exit_codes_and_json(own, tmp_path, capsys, text, options, code):
    (tmp_path / "paper.tex").write_text(text)
    assert main(["verify", own, str(tmp_path / "paper.tex"), "--json", *options]) == code
    assert json.loads(capsys.readouterr().out)["status"] == ("right", "wrong", "unchecked")[code]


def test_verify_follows_the_papers_abbreviations(tmp_path, capsys):
    (tmp_path / "paper.tex").write_text(
        f"\\begin{{align}}{printed.POPULATION}\\end{{align}} Solve $\\xi = 1$."
    )
    assert main(["verify", "inversion", str(tmp_path / "paper.tex")]) == 0
    assert "proved" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("source", "message"),
    [("x = 1", "must define one model"), ("\n1/0", "line 2: ZeroDivisionError")],
)
def test_bad_model_files(tmp_path, capsys, source, message):
    (tmp_path / "bad.py").write_text(source)
    assert main(["derive", str(tmp_path / "bad.py")]) == 2 and message in capsys.readouterr().err


def test_list_version_and_unknown_names(capsys):
    assert main(["list"]) == 0 and "FilteredFeedback" in capsys.readouterr().out
    assert (
        main(["derive", "inversoin"]) == 2 and "Did you mean 'inversion'" in capsys.readouterr().err
    )
    result = subprocess.run(
        [sys.executable, "-m", "feedbacksym", "--version"], capture_output=True, text=True
    )
    assert result.stdout.strip() == f"feedbacksym {fs.__version__}"


def test_a_failed_write_keeps_the_old_file(own, tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.tex").write_text("old")
    monkeypatch.setattr("pathlib.Path.replace", refuse)
    assert main(["derive", own, "--latex", str(tmp_path / "out.tex")]) == 2
    assert (tmp_path / "out.tex").read_text() == "old" and not list(tmp_path.glob(".*.tmp"))


def test_figures(tmp_path):
    assert main(["figures", str(tmp_path / "new")]) == 0
    assert (
        len(list((tmp_path / "new").glob("*.pdf")))
        == len(list((tmp_path / "new").glob("*.png")))
        == 6
    )
