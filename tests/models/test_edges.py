"""Zero temperature, rounded input, and faults that hide far from the origin."""

import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.symbolic.fast_filter import thresholds
from tests.numeric.random_models import agree, random_unitary
from tests.systems import ATOM, DOWN, EXCITED, X, Z, gamma, t

T, omega = sp.symbols("T omega", positive=True)
Delta, y = sp.symbols("Delta y", real=True)


@pytest.mark.parametrize(
    "n", [1 / (sp.exp(omega / T) - 1), (sp.coth(omega / (2 * T)) - 1) / 2, sp.exp(-omega / T)]
)
def test_a_bose_function_at_zero_temperature(n):
    jumps = {"emit": sp.sqrt(gamma * (n + 1)) * DOWN, "absorb": sp.sqrt(gamma * n) * DOWN.T}
    model, values = fs.JumpFeedback(X, jumps), {omega: 1, gamma: 1}
    cold = model.subs({T: 0})
    assert cold == fs.JumpFeedback(X, {"emit": sp.sqrt(gamma) * DOWN, "absorb": ATOM.zero})
    swept = fs.numeric.sweep(model, EXCITED, {**values, T: [0, 1e-9]})
    assert agree(swept, [4 / 9, 4 / 9])
    stage = fs.Stage(1, jumps={"absorb": t * jumps["absorb"]}, clock=t)
    timed = fs.JumpFeedback(X, jumps, after={"emit": [stage]})
    assert agree(fs.numeric.steady_state(timed, {**values, T: 0}).expect(EXCITED), 4 / 9)


@pytest.mark.parametrize("f", [1 / (sp.exp(Delta / T) + 1), (1 - sp.tanh(Delta / (2 * T))) / 2])
def test_a_fermi_function_at_zero_temperature(f):
    model = fs.JumpFeedback(ATOM.zero, {"in": sp.sqrt(f) * DOWN.T, "out": sp.sqrt(1 - f) * DOWN})
    levels = {Delta: [-3000, 1e-9]}
    assert agree(fs.numeric.sweep(model, EXCITED, {**levels, T: 0}), [1, 0])
    assert agree(fs.numeric.sweep(model.subs({T: 0}), EXCITED, levels), [1, 0])


def test_a_limit_that_depends_on_the_direction_is_refused():
    model = fs.JumpFeedback(gamma / (gamma + T) * X, {"emit": DOWN})
    with pytest.raises(fs.FeedbackError, match="finite"):
        model.subs({gamma: 0, T: 0})
    with pytest.raises(fs.FeedbackError, match="finite"):
        fs.numeric.steady_state(model, {gamma: 0, T: 0})


HIDDEN = [
    sp.Heaviside(omega - 2000),
    sp.Heaviside(-Delta - 10**9) * sp.Heaviside(omega - 50),
    sp.Heaviside(Delta) * sp.Heaviside(-y),
    sp.Piecewise((1, (t > 33) & (t < 33.02)), (0, True)),
    sp.Max(0, 1e-9 - omega) * 10**9,
    sp.exp(-((t - 500) ** 2)),
    sp.floor(t / 100),
]


@pytest.mark.parametrize("fault", HIDDEN, ids=str)
def test_a_fault_far_from_the_origin_is_found(fault):
    with pytest.raises(fs.InputError, match="not Hermitian"):
        fs.Stage(1, hamiltonian=X + fault * DOWN)
    with pytest.raises(fs.InputError, match="not unitary"):
        fs.Pulse((1 + fault) * X)
    assert fs.Pulse(ATOM.rotation(fault, Delta)).operators


def test_hermiticity_is_judged_entry_by_entry():
    with pytest.raises(fs.InputError, match="not Hermitian"):
        fs.Stage(1, hamiltonian=2e12 * np.pi * EXCITED + DOWN)
    state = fs.numeric.steady_state(fs.JumpFeedback(X, {"emit": DOWN}))
    assert state.expect(10**15 * EXCITED + DOWN).imag != 0


@pytest.mark.parametrize("rate", [1e-12, 1e12])
def test_a_missing_outcome_is_found_at_any_rate(rate):
    def model(share):
        quiet = ATOM.identity - t * share * rate * EXCITED / 2
        steps = {0: [quiet], 1: [sp.sqrt(rate * t) * DOWN]}
        return fs.DiscreteFeedback(lambda _: steps, lambda x, _: 0, [0], step=t)

    assert agree(fs.numeric.evolve(model(1), {}, [0, 1], 1 / rate).expect(EXCITED), 1 / np.e)
    with pytest.raises(fs.InputError, match="does not preserve the trace"):
        model(2)


def test_residue_is_dropped_and_a_typed_coupling_is_kept():
    phase = np.exp(1j * np.pi)
    for operator in (phase * DOWN, phase * np.array(DOWN, float)):
        assert fs.JumpFeedback(Z, {"a": operator}).jumps["a"] == -DOWN
    assert fs.JumpFeedback(Z, {"a": np.array([[0, 1], [1e-20, 0]])}).jumps["a"][1, 0] > 0


def test_projective_outcomes_in_another_basis():
    basis = random_unitary(0, 4)
    measure = fs.instruments.projective(basis @ np.diag([1, 1, 0, -0.5]) @ basis.conj().T)
    assert sorted(measure) == [-sp.S.Half, 0, 1]
    assert agree(complex(measure[1][0].trace()), 2)


def test_thresholds_of_a_nested_law():
    law = sp.Max(-1, sp.Min(1, 2 * sp.Abs(y - 3) - sp.Abs(y)))
    assert {0, 3, 5, 7, sp.Rational(5, 3), sp.Rational(7, 3)} <= thresholds([law], y)
