"""The quantities in verify, reports, manuscripts, sweeps, searches and plots."""

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure

import feedbacksym as fs
from feedbacksym.cli import main
from tests.quantities.test_closed_two_times import DRIVEN, MOLLOW, omega
from tests.systems import BASE, DOWN, EXCITED, Omega, X, gamma, inversion, lam, t

field = sp.Symbol("s", real=True)
VALUES = {gamma: 1, Omega: 2.3}
QUESTIONS = {
    "S": lambda s: s.emission_spectrum(DOWN, omega),
    "S_I": lambda s: s.spectrum(omega),
    "C": lambda s: s.correlation(DOWN.T, DOWN, t),
    "g_2": lambda s: s.g2(t),
    "theta": lambda s: s.scgf(field),
    "D": lambda s: s.covariance({"emit": 1}, {"emit": 2}),
    "r": lambda s: s.relaxation_rates(),
    "J": lambda s: s.flow(EXCITED, "emit"),
    "H": lambda s: s.entropy(),
    "P": lambda s: s.purity(),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_verify_accepts_the_derived_form_and_rejects_another(name):
    ask = QUESTIONS[name]
    form = ask(fs.steady_state(DRIVEN))
    assert fs.verify(form, DRIVEN, ask, samples=6, prove=False).ok
    assert fs.verify(form * sp.Rational(101, 100), DRIVEN, ask, samples=4).status == "wrong"


def test_rates_are_compared_as_a_set_but_other_lists_in_order():
    root = sp.sqrt(gamma**2 / 16 - Omega**2)
    listed = [3 * gamma / 4 + root, gamma / 2, 3 * gamma / 4 - root]
    assert fs.verify(listed, DRIVEN, QUESTIONS["r"], samples=6).ok
    assert not fs.verify([gamma / 2, *listed[:2]], DRIVEN, QUESTIONS["r"], samples=6).ok
    with pytest.raises(fs.InputError, match="lists 2 rates"):
        fs.verify(listed[:2], DRIVEN, QUESTIONS["r"])
    assert not fs.verify(listed, DRIVEN, lambda s: s.relaxation_rates() * 1, samples=6).ok


def test_a_report_says_what_each_quantity_is():
    results = {name: QUESTIONS[name] for name in ("S", "theta", "r", "J")}
    report = fs.Report(DRIVEN, results)
    text = " ".join(report.latex().split())
    assert report.ok
    for words in ("emission spectrum", "generating function", "relaxation rates", "the flow of"):
        assert words in text


MODEL = """
import sympy as sp
import feedbacksym as fs

gamma, Omega = sp.symbols("gamma Omega", positive=True)
omega, atom = sp.Symbol("omega", real=True), fs.Levels("g", "e")
down = atom.transition("e", "g")
model = fs.JumpFeedback(Omega * atom.pauli("x") / 2, {"emit": sp.sqrt(gamma) * down})
results = {"S": lambda state: state.emission_spectrum(down, omega)}
"""


@pytest.mark.parametrize("factor, code", [(1, 0), (2, 1)])
def test_a_manuscript_is_read_in_the_frequency_too(tmp_path, factor, code):
    (model := tmp_path / "model.py").write_text(MODEL)
    (paper := tmp_path / "paper.tex").write_text(
        f"\\[ S(\\omega) = {sp.latex(factor * MOLLOW)} \\]"
    )
    assert main(["verify", str(model), str(paper)]) == code


@pytest.mark.parametrize(
    "side, formula, code",
    [
        ("0", MOLLOW.subs(omega, 0), 0),
        (r"\Omega", MOLLOW.subs(omega, Omega), 0),
        (r"\Omega", MOLLOW.subs(omega, 0), 1),
        (r"\nu", MOLLOW.subs(omega, sp.Symbol("nu")), 0),
        (r"\gamma", MOLLOW, 0),
        (r"\infty", sp.S.Zero, 0),
    ],
)
def test_the_argument_of_a_result_is_its_own_variable(tmp_path, side, formula, code):
    (model := tmp_path / "model.py").write_text(MODEL)
    (paper := tmp_path / "paper.tex").write_text(f"\\[ S({side}) = {sp.latex(formula)} \\]")
    assert main(["verify", str(model), str(paper)]) == code


def test_a_sweep_and_a_search_may_run_over_the_frequency():
    grid, right = np.linspace(1.5, 3, 7), sp.lambdify(omega, MOLLOW.subs(VALUES))
    found = fs.numeric.sweep(DRIVEN, QUESTIONS["S"], {**VALUES, omega: grid})
    assert np.allclose(found, right(grid), rtol=1e-9, atol=0)
    best = fs.numeric.maximize(DRIVEN, QUESTIONS["S"], {omega: (1.5, 3)}, VALUES)
    assert best.value == pytest.approx(right(np.linspace(1.5, 3, 20001)).max(), rel=1e-8)
    with pytest.raises(fs.InputError, match="unknown symbol"):
        fs.numeric.maximize(DRIVEN, QUESTIONS["S"], {lam: (1, 3)}, {**VALUES, omega: 1})


def test_plots_hold_the_values():
    def axes():
        return Figure().add_subplot()

    (line,) = fs.plot.spectrum(inversion(), BASE, [1.5, 4], DOWN, ax=axes()).lines
    assert line.get_ydata() == pytest.approx([0.2758345896, 0.0484731869])
    (line,) = fs.plot.spectrum(DRIVEN, VALUES, [0], ax=axes()).lines
    assert line.get_ydata()[0] == pytest.approx(fs.numeric.steady_state(DRIVEN, VALUES).noise())
    model = fs.JumpFeedback(0.8 * EXCITED + 1.15 * X, {"emit": DOWN}, unmonitored=[EXCITED / 2])
    real, imaginary = fs.plot.correlation(model, {}, [0, 0.9], DOWN.T, DOWN, ax=axes()).lines
    assert [real.get_ydata()[1], imaginary.get_ydata()[1]] == pytest.approx(
        [0.14267857, 0.01287524]
    )
    (line,) = fs.plot.correlation(DRIVEN, VALUES, [0, 40], ax=axes()).lines
    assert line.get_ydata() == pytest.approx([0, 1])
    with pytest.raises(fs.InputError, match="both operators"):
        fs.plot.correlation(DRIVEN, VALUES, [0, 1], DOWN)


def test_a_result_for_closed_forms_alone_does_not_stop_the_others(tmp_path):
    extra = 'results["slope"] = lambda state: state.current().diff(gamma)\n'
    (model := tmp_path / "model.py").write_text(MODEL + extra)
    (paper := tmp_path / "paper.tex").write_text(f"\\[ S = {sp.latex(MOLLOW)} \\]")
    assert main(["verify", str(model), str(paper)]) == 0
