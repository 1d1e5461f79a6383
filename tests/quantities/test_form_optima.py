"""Optimal angles, and optima and solutions over two symbols."""

import itertools

import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs

THETA, PHI, DELTA, X, Y = sp.symbols("theta phi Delta x y", real=True)
A, B, GAMMA, RABI, T = sp.symbols("a b gamma Omega t", positive=True)
F, ATOM = fs.ClosedForm, fs.Levels("g", "e")
EMISSION = {"emit": sp.sqrt(GAMMA) * ATOM.transition("e", "g")}


@pytest.fixture(scope="module")
def rho():
    hamiltonian = RABI * ATOM.pauli("x") / 2 - DELTA * ATOM.projector("e")
    return fs.steady_state(fs.JumpFeedback(hamiltonian, EMISSION)).rho


@pytest.mark.parametrize(
    ("formula", "period"),
    [
        (lambda q: X * sp.cos(q) + Y * sp.sin(q), 2 * np.pi),
        (lambda q: X * sp.cos(q) ** 2 + Y * sp.sin(2 * q), np.pi),
        (lambda q: sp.cos(3 * q - X), 2 * np.pi / 3),
        (lambda q: sp.cos(q - 5), 2 * np.pi),
        (lambda q: -sp.cos(q) - X**2 * sp.sin(q), 2 * np.pi),
    ],
)
@pytest.mark.parametrize("angle", [THETA, T])
def test_an_optimal_angle_lies_in_its_principal_range(formula, period, angle):
    best, height = F(formula(angle)).argmax(angle), sp.lambdify([angle, X, Y], formula(angle))
    for x, y in itertools.product((-7.5, -0.3, 0, 2), (-1.1, 4)):
        found = float(best.evalf({X: x, Y: y}))
        assert 0 <= found < period if angle is T else -period / 2 < found <= period / 2
        assert height(found, x, y) >= height(np.linspace(0, 7, 500), x, y).max() - 1e-12


def test_a_range_of_ones_own_is_kept():
    assert F(sp.cos(THETA), [THETA > 1, THETA < 7]).argmax(THETA) == 2 * sp.pi


def test_best_drive_and_detuning(rho):
    best = rho[0, 1].imag.argmax([RABI, DELTA])
    assert best == {RABI: GAMMA / sp.sqrt(2), DELTA: 0}
    assert rho[0, 1].imag.subs(best) == sp.sqrt(2) / 4
    assert best[RABI].notes[-1].startswith("Proved")
    ridge = abs(rho[0, 1]).argmax([RABI, DELTA])
    assert ridge[DELTA] == DELTA and "equally well" in ridge[DELTA].notes[0]


def test_best_pulse_angles():
    after = {"emit": [fs.Pulse(ATOM.rotation(THETA, PHI))]}
    model = fs.JumpFeedback(RABI * ATOM.pauli("x") / 2, EMISSION, after=after)
    excited = fs.steady_state(model).rho[1, 1]
    best, values = excited.argmax([THETA, PHI]), {RABI: 0.8, GAMMA: 1.3}
    grid = np.linspace(-np.pi, np.pi, 301)
    highest = excited.subs(values).lambdify([THETA, PHI])(grid, grid[:, None]).max()
    assert highest <= excited.subs(best).evalf(values) < highest * 1.001
    assert all(abs(x.evalf(values)) <= np.pi for x in best.values())
    assert "not proved" in best[PHI].notes[-1]


def test_a_resultant_finds_what_nesting_cannot():
    assert F(X**4 + Y**4 - 4 * A * X * Y).argmin([X, Y]) == {X: sp.sqrt(A), Y: sp.sqrt(A)}


def test_an_optimum_at_infinity_or_a_saddle_is_refused(rho):
    for form, symbols in ((rho[1, 1], [RABI, DELTA]), (F(X**2 - Y**2), [X, Y])):
        with pytest.raises(fs.NoClosedFormError, match="fs.numeric.maximize"):
            form.argmax(symbols)


def test_two_equations(rho):
    polar = F([A * sp.cos(THETA), A * sp.sin(THETA)]).solve([X, Y], [A, THETA])
    assert polar == {A: sp.sqrt(X**2 + Y**2), THETA: sp.atan2(Y, X)}
    measured = F([rho[1, 1], rho[0, 1].real])
    found = measured.solve([A, X], [RABI, DELTA])
    for x in (0.1, -0.2):
        values = {A: 0.25, X: x, GAMMA: 1e9}
        point = {symbol: form.evalf(values) for symbol, form in found.items()}
        assert list(measured.evalf({**point, GAMMA: 1e9})) == pytest.approx([0.25, x])


def test_homodyne_feedback_holds_a_chosen_pure_state():
    model = fs.gallery.homodyne().model
    drive, efficiency, rate, gain = model.symbols
    state = fs.steady_state(model).rho.subs({efficiency: 1})
    found = F([state[0, 1], state[0, 0]]).solve([0.4, 0.8], [drive, gain])
    values = {**{s: float(x.evalf({rate: 2})) for s, x in found.items()}, efficiency: 1, rate: 2}
    reached = fs.numeric.steady_state(model, values).rho
    assert reached == pytest.approx(np.array([[0.8, 0.4], [0.4, 0.2]]))


def test_bad_pairs():
    form = F(X * Y * A)
    for symbols in ([X], [X, X], [X, B], [X, Y, A]):
        with pytest.raises(fs.InputError):
            form.argmax(symbols)
    with pytest.raises(fs.InputError, match="two equations"):
        form.solve([1, 2], [X, Y])
    with pytest.raises(fs.NoClosedFormError):
        F([X + Y, 2 * X + 2 * Y]).solve([1, 2], [X, Y])
