import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.verify.quantity import Quantity
from tests.systems import ATOM, DOWN, EXCITED, X, gamma, inversion, lam, t

FOLDER = Path(__file__).parents[2] / "derivations"


def headings(source):
    return re.findall(r"\\subsection\*\{(.*?)\}", source)


@pytest.mark.parametrize("name", ["inversion", "reversal"])
def test_the_steps_come_in_order_and_each_name_is_defined_once_before_its_use(name):
    source = (FOLDER / f"{name}.tex").read_text()
    assert headings(source) == [
        *("Model", "No-jump Liouvillians", "Propagators", "From one detection to the next"),
        *("Fixed point", "Results", "Verification"),
    ]
    assert "align*" not in source and r"\rangle\langle" in source
    blocks = list(re.finditer(r"define\n\\begin\{align\}(.*?)\\end\{align\}", source, re.S))
    names = [
        (match[1], block.start(1) + match.start(1))
        for block in blocks
        for match in re.finditer(r"(?:&|\\qquad )(\S+) =", block[1])
    ]
    assert names and len(dict(names)) == len(names)
    for defined, place in ((x, place) for x, place in names if "_" in x):
        assert re.search("(?<![A-Za-z])" + re.escape(defined), source).start() == place
    for reference in re.finditer(r"\\eqref(\{.*?\})", source):
        assert source.index(f"\\label{reference[1]}") < reference.start()
    table = source.partition("\\begin{tabular}")[2]
    assert "agrees at 28 points" in table and not re.search("right|prove", table)


@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("homodyne", ["Generator", "Fixed point"]),
        ("filtered_thermostat", ["Generator", "Fixed point"]),
        ("stroboscopic_reset", ["One step", "Fixed point"]),
        ("third_photon", ["No-jump Liouvillians", "Generator", "First passage"]),
    ],
)
def test_each_family_gets_its_own_steps(name, steps, pdflatex):
    example = getattr(fs.gallery, name)()
    source = fs.Report(example.model, {}, levels=example.levels).latex()
    assert headings(source) == ["Model", *steps] and pdflatex(source) == []


def test_a_shaped_stage_is_time_ordered_and_a_limit_of_steps_has_a_generator(pdflatex):
    steps = [fs.Stage(1), fs.Stage(2, hamiltonian=t * X, clock=t)]
    shaped = fs.JumpFeedback(ATOM.zero, {"a": 2 * DOWN, "b": DOWN.T}, after={"a": steps})
    source = fs.Report(shaped, {}).latex()
    assert r"\mathcal{T} \mathrm{e}^{\int_{1}^{\tau} \mathcal{L}_{0}^{(1)}(t)" in source
    assert "has no closed form" in source and r"|0\rangle\langle 1|" in source
    assert pdflatex(source) == []
    limit = fs.DiscreteFeedback(
        lambda y: fs.instruments.jumps(y * X, {1: DOWN, 2: DOWN.T}, t),
        lambda x, y: x or y,
        [1, 2],
        step=t,
    )
    assert "Continuous limit" in headings(fs.Report(limit, {}).latex())


def test_a_large_model_says_what_is_left_out(pdflatex):
    a = fs.destroy(8)
    steps = [fs.Stage(1), fs.Pulse(sp.eye(8)[::-1, :])] * 40
    model = fs.JumpFeedback(lam * (a + a.T), {"out": sp.sqrt(gamma) * a}, after={"out": steps})
    source = fs.Report(model, {}).latex()
    assert "steps, 50 in all, are left out" in source and r"\texttt{fs.omega}" in source
    assert len(source) < 12_000 and pdflatex(source) == []


def test_the_notation_gives_way_to_the_models_symbols(pdflatex):
    H, Omega, tau, C = sp.symbols("H Omega tau C_1", positive=True)
    levels, long = fs.Levels(r"\input{x}", ("α_%", 1)), "W " * 90
    model = fs.JumpFeedback(
        (H + Omega) * X, {1: DOWN, "1": DOWN.T, long: EXCITED}, unmonitored=[C * tau * DOWN]
    )
    source = fs.Report(model, {}, levels=levels).latex()
    for own in (r"\hat{H} =", r"\hat{\Omega} =", r"\hat{C}_{1} =", r"G(1, \tilde{\tau})"):
        assert own in source
    assert len(set(re.findall(r"L_\{(1|\\text\{.*?\})\} =", source))) == 3
    assert r"\input" not in source and pdflatex(source) == []


def test_sentences_say_what_a_result_is_and_a_failure_is_shown(monkeypatch):
    model = fs.JumpFeedback(lam * X, {"emit": sp.sqrt(gamma) * DOWN})
    results = {"T": lambda s: s.waiting_moment(1), "U": lambda s: 2 * s.waiting_moment(1)}
    derive = Quantity.derive
    monkeypatch.setattr(Quantity, "derive", lambda self, model: 2 * derive(self, model))
    source = fs.Report(model, results).latex()
    assert source.count("the mean time between detections is") == source.count("one finds") == 1
    assert source.count("disagrees") == 2 and "agrees at" not in source


@pytest.mark.parametrize(
    ("levels", "message"), [("ge", "levels is 'ge'"), (fs.Levels(0, 1, 2), "levels has 3 names")]
)
def test_bad_levels(levels, message):
    with pytest.raises(fs.InputError, match=message):
        fs.Report(inversion(), {}, levels=levels)


def test_the_source_does_not_depend_on_hashing():
    code = "import feedbacksym as fs; print(fs.Report(fs.gallery.inversion().model, {}).latex())"
    environment = {**os.environ, "PYTHONHASHSEED": "7"}
    other = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert other.stdout.decode().strip() == fs.Report(inversion(), {}).latex().strip()
