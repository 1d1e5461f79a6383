import contextlib
import json
import os
import pickle
import re
import subprocess
import sys

import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.cli import main
from tests.systems import DOWN, N, X, gamma, inversion, lam, population, tau1

FORM = "fs.ClosedForm(sp.sqrt(sp.Symbol('tau_1')) * sp.Symbol('gamma') ** 2)"
IN_A_TERMINAL = f"""
import os, sys, sympy as sp, feedbacksym as fs
from feedbacksym.cli import main
form = {FORM}
print(form, repr(form), f"{{form}}", f"{{form:plain}}")
main(["derive", "wiseman"])
print("JSON")
main(["verify", "wiseman", sys.argv[1], "--json"])
print("PLAIN")
os.environ["TERM"] = "dumb"
print(form)
os.environ["TERM"] = "xterm"
sys.stdout.reconfigure(encoding="latin-1")
print(form)
"""


def test_a_real_terminal(tmp_path, capsys):
    pty = pytest.importorskip("pty")
    (tmp_path / "a.tex").write_text(r"$P_e = \gamma/\Omega$")
    reader, writer = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "PYTHONIOENCODING": "utf-8", "COLUMNS": "60"}
    command = [sys.executable, "-c", IN_A_TERMINAL, str(tmp_path / "a.tex")]
    with subprocess.Popen(command, stdout=writer, env=environment):
        os.close(writer)
        data = b""
        with contextlib.suppress(OSError):  # this is how Linux ends a terminal's output
            while chunk := os.read(reader, 4096):
                data += chunk
    os.close(reader)
    shown, rows, plain = re.split("JSON\n|PLAIN\n", data.decode().replace("\r", ""))
    assert shown.startswith("γ²·√τ₁ γ²·√τ₁ γ²·√τ₁ gamma**2*sqrt(tau_1)\n")
    assert "\nPₑ = " in shown and "Ω²" in shown and max(map(len, shown.splitlines())) <= 60
    assert plain == "gamma**2*sqrt(tau_1)\n" * 2
    main(["verify", "wiseman", str(tmp_path / "a.tex"), "--json"])
    assert json.loads(rows) == json.loads(capsys.readouterr().out)


x, y = sp.symbols("x y", real=True)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (-gamma / (4 * lam), "−γ/(4λ)"),
        (N * tau1**2 / 2, "N̄·τ₁²/2"),
        (1 / sp.sqrt(x + 1), "1/√(x + 1)"),
        ((x - y) ** 12 * sp.sqrt(2), "√2·(x − y)¹²"),
        (x ** sp.Rational(3, 2) + 2**y, "2^(y) + x^(3/2)"),
        (sp.Symbol("tau_1^opt") ** 2, "(τ₁ᵒᵖᵗ)²"),
        (3 * sp.Symbol("Omega_BG") * sp.sin(x) ** 2, "3Ω_BG·sin(x)²"),
        (2 * sp.Symbol("a+b"), "2·'a+b'"),
        (sp.Symbol("lambda") + sp.Symbol("λ"), "lambda + 'λ'"),
        (sp.I * sp.Symbol("i"), "√(−1)·i"),
        (sp.Piecewise((x, x <= 1), (0, True)), "{x if x ≤ 1; 0 otherwise}"),
        (sp.Matrix([[N**2, 0], [-x, gamma]]), "⎡ N̄²   0 ⎤\n⎣ −x   γ ⎦"),
    ],
)
def test_unicode(value, text):
    assert f"{fs.ClosedForm(value):unicode}" == text


def test_wrapping_loses_nothing(monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    whole = f"{population():unicode}"
    monkeypatch.setenv("COLUMNS", "40")
    narrow = f"{population():unicode}"
    assert narrow != whole and "".join(narrow.split()) == "".join(whole.split())
    assert max(len(line.replace("\u0304", "")) for line in narrow.splitlines()) <= 40
    wide = fs.ClosedForm(sp.Matrix([[gamma**k + N / (k + x) for k in range(1, 7)]]))
    assert "\n  [0, 5] = " in f"{wide:unicode}"


def test_formats():
    assert f"{population()}" == f"{population():plain}" == str(population())
    assert str(population()).isascii()
    with pytest.raises(fs.InputError, match="'.3f'; use 'plain' or 'unicode'"):
        f"{population():.3f}"


def test_a_model_in_a_notebook():
    example = fs.gallery.inversion()
    assert r"|0\rangle\langle 1|" in example.model._repr_markdown_()
    shown = example._repr_markdown_()
    assert r"|g\rangle\langle e|" in shown and not re.search(r"\\(label|eqref|notag)", shown)
    odd = fs.JumpFeedback(X, {"<b>α$": DOWN}, after={"<b>α$": [fs.Stage(1)]})._repr_markdown_()
    assert "<b>" not in odd and r"\text{\(\lt\)b\(\gt\)\(\alpha\)\$}" in odd
    a = fs.destroy(120)
    assert len(fs.JumpFeedback(a + a.T, {"out": a})._repr_markdown_()) < 1000
    endless = fs.DiscreteFeedback(lambda y: {0: [X]}, lambda x, y: y + 1, start=0)
    assert "other memory values are left out" in endless._repr_markdown_()


def test_a_superoperator_is_a_sympy_matrix_that_renders_as_a_closed_form():
    omega = fs.omega(inversion())
    plain = sp.ImmutableMatrix(omega.tolist())
    assert omega == plain and hash(omega) == hash(plain) and repr(omega) == repr(plain)
    assert pickle.loads(pickle.dumps(omega)).shape == (4, 4)
    assert "pmatrix" in omega._repr_latex_() and "\\text{where}" in omega._repr_latex_()
    a = fs.destroy(6)
    large = fs.no_jump_liouvillian(fs.JumpFeedback(a + a.T, {"out": a}))._repr_latex_()
    assert r"36 \times 36" in large and r"\ddots" in large and len(large) < 2000
