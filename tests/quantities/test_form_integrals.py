"""Integrals of closed forms, against hand formulas and SciPy's quadrature."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import feedbacksym as fs

DELTA, W, X = sp.symbols("Delta omega x", real=True)
A, B, GAMMA, RABI, S, T = sp.symbols("a b gamma Omega s t", positive=True)
F, OO = fs.ClosedForm, sp.oo


def waiting(detuning):
    levels = fs.Levels("g", "e")
    hamiltonian = RABI * levels.pauli("x") / 2 - detuning * levels.projector("e")
    jumps = {"emit": sp.sqrt(GAMMA) * levels.transition("e", "g")}
    return fs.steady_state(fs.JumpFeedback(hamiltonian, jumps)).waiting_time(T)


@pytest.mark.parametrize("detuning", [0, DELTA])
def test_a_waiting_time_has_its_norm_and_mean_with_no_condition(detuning):
    density = waiting(detuning)
    mean = (T * density).integrate((T, 0, OO))
    assert density.integrate(T, 0, OO) == F(1) and not mean.conditions
    assert mean - (GAMMA**2 + 2 * RABI**2 + 4 * detuning**2) / (GAMMA * RABI**2) == 0
    values = {GAMMA: 2, RABI: 1, DELTA: 0.3, T: 0.7}
    slope = density.integrate(T).diff(T)
    assert float(slope.evalf(values)) == pytest.approx(float(density.evalf(values)))


def test_laplace_and_fourier_integrals():
    density = waiting(0)
    transform = F(GAMMA * RABI**2 / ((GAMMA + 2 * S) * (RABI**2 + S * (GAMMA + S))))
    assert (sp.exp(-S * T) * density).integrate(T, 0, OO) - transform == 0
    fourier = (sp.exp(-sp.I * W * T) * density).integrate(T, 0, OO)
    assert fourier - transform.subs({S: sp.I * W}) == 0


def test_a_waiting_time_with_timed_stages_has_norm_one():
    assert fs.steady_state(fs.gallery.inversion().model).waiting_time(T).integrate(T, 0, OO) == 1


CUBIC = sp.expand((sp.I * W + A) * ((sp.I * W) ** 2 + sp.I * W * B + A) + A * B / 2)


@pytest.mark.parametrize(
    ("formula", "low", "high"),
    [
        (W**2 * sp.cos(A * W) ** 2 * sp.sinh(B * W + 1), -1, B),
        (sp.cos((A + B) * W) * sp.cos(A * W) * sp.cos(B * W), 0, 2),
        (sp.exp(-A * sp.Abs(W - DELTA)) * sp.cos(B * W), -OO, OO),
        (sp.Max(W, A, 2 * W) + sp.Heaviside(A - W) * W, 3 * A, DELTA),
        (sp.Piecewise((W, W < A), (sp.exp(-W), W < B), (0, True)), 0, OO),
        (1 / ((W - DELTA) ** 2 + A), -OO, OO),
        (W / ((W - DELTA) ** 2 + A) ** 2 / (W**2 + B**2), -OO, OO),
        (1 / (W**2 + DELTA**2), OO, 0),
        (1 / (W**4 + A), -OO, 0),
        ((W**2 + B) / sp.expand(CUBIC * CUBIC.subs(sp.I, -sp.I)), -OO, OO),
        (1 / ((W - DELTA) ** 2 + A**2) / (W + B), 0, OO),
        (1 / ((W - DELTA) ** 2 + A**2) / (W - B), -OO, 0),
        (W**6 / (W**2 + A**2) ** 2 / (W + 1), 0, B),
    ],
)
def test_against_quadrature(formula, low, high):
    found = F(formula).integrate(W, low, high)
    for values in ({A: 0.7, B: 1.3, DELTA: -0.4}, {A: 2.1, B: 0.6, DELTA: 1.7}):
        function = sp.lambdify(W, formula.subs(values))
        ends = [float(sp.S(end).subs(values)) for end in (low, high)]
        cuts = [ends[0], *sorted(np.clip(list(values.values()), *sorted(ends))), ends[1]]
        expected = sum(quad(function, *pair)[0] for pair in zip(cuts, cuts[1:]))
        assert float(found.evalf(values)) == pytest.approx(expected, rel=1e-6)


def test_antiderivatives():
    assert F(1 / T).integrate(T) == sp.log(T)
    assert F(A / (A**2 + W**2)).integrate(W) == sp.atan(W / A)
    ramp = F(sp.Heaviside(T - A)).integrate(T)
    assert [ramp.evalf({T: t, A: 2}) for t in (1, 5)] == [0, 3]


def test_convergence_is_proved_or_stated():
    decay = F(sp.exp(-X * T)).integrate(T, 0, OO)
    assert decay.evalf({X: 4}) == 0.25
    peak = F(1 / (W**2 + X)).integrate(W, -OO, OO)
    for form in (decay, peak, F(1, [T < X]).integrate(T, 0, 1)):
        with pytest.raises(fs.EvaluationError, match="holds only"):
            form.evalf({X: -1})


@pytest.mark.parametrize(
    ("formula", "limits", "error"),
    [
        (T, (T, 0, OO), fs.EvaluationError),
        (1 / W**2, (W, -1, 1), fs.EvaluationError),
        (W / (1 + W**2), (W, -OO, OO), fs.EvaluationError),
        (1 / ((W - 1) * (1 + W**2)), (W, -OO, OO), fs.EvaluationError),
        (1 / (W * (1 + W**2)), (W, -OO, OO), fs.EvaluationError),
        (sp.cos(T), (T, 0, OO), fs.NoClosedFormError),
        (sp.exp(-(T**2)), (T, 0, 1), fs.NoClosedFormError),
        (sp.floor(T), (T, 0, 3), fs.NoClosedFormError),
        (sp.DiracDelta(T - 1), (T, 0, 3), fs.NoClosedFormError),
        (1 / (1 + T**2), (T, -OO, OO), fs.InputError),
        (T, (T, 0, T), fs.InputError),
        (T, (T, 0, sp.I), fs.InputError),
        (T, (T, 0), fs.InputError),
    ],
)
def test_refusals(formula, limits, error):
    with pytest.raises(error):
        F(formula).integrate(*limits)
