"""The choice among zeros, in every regime and in any units."""

import numpy as np
import pytest
import sympy as sp
from sympy import Heaviside, exp, sqrt

import feedbacksym as fs
from tests.systems import DOWN, EXCITED, N, Omega, X, close, gamma, lam, population, t, tau0, tau1

F = fs.ClosedForm
x, a, w = sp.symbols("x a omega", positive=True)
D, y = sp.symbols("Delta y", real=True)


@pytest.mark.parametrize("rate", [sp.Rational(1, 10**9), 10**6, 10**12], ids=float)
def test_an_optimum_in_any_units(rate):
    best = population().subs({gamma: rate}).argmax(tau1)
    assert close(best * rate, 1.8832785157443, {lam: rate, N: 0.2, tau0: sp.Rational(1, 10) / rate})


@pytest.mark.parametrize("resonance", [100, 5 * 10**9])
def test_an_optimum_names_its_side_of_a_resonance(resonance):
    model = fs.JumpFeedback((w - resonance) * EXCITED + Omega * X / 2, {"emit": sqrt(gamma) * DOWN})
    best = fs.steady_state(model).expect(X).argmax(Omega)
    assert best.conditions == (w <= resonance,) and "Proved: it is the global" in best.notes[1]
    assert close(best, sqrt(2.5), {w: resonance - 1, gamma: 1})


@pytest.mark.parametrize(
    ("formula", "expected", "conditions"),
    [
        (x * exp(-D * x), 1 / D, (sp.Lt(0, D),)),
        (D * x / (a + x**2), sqrt(a), (sp.Le(0, D),)),
        (10**30 + x / (a + x**2), sqrt(a), ()),
        (-abs(x - a), a, ()),
        (sp.Min(x, a / x), sqrt(a), ()),
        (sp.Piecewise((x, x <= a), (0, True)), a, ()),
        (x * sqrt(1 - x), sp.Rational(2, 3), ()),
    ],
    ids=str,
)
def test_optima_with_their_conditions(formula, expected, conditions):
    best = F(formula).argmax(x)
    assert (best.expr, best.conditions) == (expected, conditions)


@pytest.mark.parametrize(
    "formula",
    [
        1 / (x - a) ** 2,
        x * Heaviside(a - x),
        exp(-x) + 2 / (1 + (x - 1000) ** 2),
        1 / (1 + x) + 2 / (1 + (x - 10**6) ** 2),
        exp(-(a - 50) * x) * sp.sin(x),
    ],
    ids=str,
)
def test_poles_steps_and_distant_peaks_are_not_overlooked(formula):
    with pytest.raises(fs.NoClosedFormError, match="maximize"):
        F(formula).argmax(x)


def test_the_start_is_not_passed_off_as_the_maximum_in_time():
    levels = fs.Levels(0, 1, 2)
    drive = Omega * levels.pauli("x", 0, 1) + levels.pauli("x", 1, 2)
    model = fs.JumpFeedback(drive, {"a": levels.transition(1, 0), "b": levels.transition(2, 1)})
    with pytest.raises(fs.NoClosedFormError, match="maximize"):
        fs.evolve(model, levels.ket(0), t).expect(levels.projector(1)).argmax(t)


def test_only_a_proof_is_called_one():
    assert F(x * exp(-a * x)).argmax(x).notes[1] == "Proved: it is the global maximum."
    assert "not proved" in F(exp(-a * x) * sp.sin(x)).argmax(x).notes[1]


@pytest.mark.parametrize(
    ("formula", "level", "symbol", "point", "expected"),
    [
        (y**3, D, y, {D: -8}, -2),
        (y**5, D, y, {D: 32}, 2),
        (sp.cos(x - 20), 0.5, x, {}, 20 - 19 * np.pi / 3),
        (sp.cos(x - a), 0.5, x, {a: 24}, 24 + np.pi / 3 - 6 * np.pi - 2 * np.pi / 3),
        (sp.sin(x) / x, 0, x, {}, np.pi),
        (abs(y - 3), a, y, {a: 1}, 2),
        (sp.tanh(x), a, x, {a: 0.5}, np.arctanh(0.5)),
        (1 / (1 + exp(D / x)), a, x, {D: -1, a: 0.75}, 1 / np.log(3)),
    ],
    ids=str,
)
def test_solutions_in_the_symbols_range(formula, level, symbol, point, expected):
    assert close(F(formula).solve(level, symbol), expected, point)


def test_the_nearest_solution_states_its_regime():
    nearest = F(y**2 + D * y).solve(1, y)
    assert not nearest.conditions and [nearest.evalf({D: d}) for d in (1.5, -1.5)] == [0.5, -0.5]
    assert sp.Le(0, D) in F(sqrt(x + 1)).solve(D, x).conditions
    with pytest.raises(fs.NoClosedFormError, match="nsolve"):
        F((x - 5) * (x * exp(x) - 1)).solve(0, x)


def test_the_cooling_window_of_a_refrigerator():
    cold, work, Tc, Th, Tw = sp.symbols("omega_c omega_w T_c T_h T_w", positive=True)
    levels, jumps = fs.Levels(0, 1, 2), {}
    baths = {"c": (1, 0, cold / Tc), "h": (2, 0, (cold + work) / Th), "w": (2, 1, work / Tw)}
    for name, (upper, lower, ratio) in baths.items():
        n = 1 / (exp(ratio) - 1)
        jumps[name + "-"] = sqrt(gamma * (n + 1)) * levels.transition(upper, lower)
        jumps[name + "+"] = sqrt(gamma * n) * levels.transition(lower, upper)
    heat = fs.steady_state(fs.JumpFeedback(levels.zero, jumps)).current({"c+": cold, "c-": -cold})
    assert close(heat.solve(0, cold), 7.6, {work: 2, Tc: 1, Th: 1.2, Tw: 5, gamma: 1})


def test_numeric_roots_of_any_size_and_small_steps():
    for root in (1e-200, 1e12):
        assert float(F(y - root).nsolve(0, y, (-1e15, 1e15))) == pytest.approx(
            root, rel=1e-14, abs=0
        )
    for formula in (
        Heaviside(y, 1) - sp.S.Half,
        y - 1 + sp.sign(y - sp.S(1) / 3) / 10**9 + sp.S(2) / 3,
    ):
        with pytest.raises(fs.EvaluationError, match="step"):
            F(formula).nsolve(0, y, (-1, 2))


def test_a_step_is_no_root_even_where_it_is_hit_exactly():
    with pytest.raises(fs.EvaluationError, match="step"):
        F(Heaviside(y - 1)).nsolve(0.25, y, (0, 2))
    assert F(y * Heaviside(y - D)).solve(a, y).conditions == (sp.Lt(D, a),)


def test_a_rival_root_that_samples_ruled_out_leaves_the_choice_unproved():
    plain = (x - 2 * a) * (x - 3 * a)
    assert F(plain).solve(0, x).notes[-1] == "Proved: no other solution is nearer to 0."
    found = F(plain * (x - a) / sp.log(x / a)).solve(0, x)
    assert found == 2 * a and "not proved" in found.notes[-1]
