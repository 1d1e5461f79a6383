import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import feedbacksym as fs
from tests.systems import (
    ABSORB,
    ATOM,
    BASE,
    DOWN,
    EMIT,
    EXCITED,
    N,
    Omega,
    X,
    Y,
    Z,
    array,
    close,
    derived,
    eta,
    gamma,
    inversion,
    lam,
    operations,
    population,
    references,
    t,
    tau0,
    tau1,
)


@pytest.mark.parametrize(("key", "expected"), references().items(), ids=str)
def test_published_currents_and_fano_factors(key, expected):
    example = getattr(fs.gallery, key[0])()
    form = fs.Quantity(example.results[key[1]]).derive(example.model)
    assert sp.cancel(form.expr - expected) == 0
    assert operations(form) <= 1.25 * sp.count_ops(expected)
    assert fs.verify(expected, example.model, example.results[key[1]], prove=False)


def test_resonance_fluorescence():
    example, state = derived("fluorescence")
    detuning = example.symbols["Delta"]
    assert state.expect(EXCITED) == Omega**2 / (gamma**2 + 2 * Omega**2 + 4 * detuning**2)
    ideal, W = example.model.subs({detuning: 0, eta: 1}), sp.sqrt(Omega**2 - gamma**2 / 4)
    density = gamma * (Omega / W) ** 2 * sp.exp(-gamma * t / 2) * sp.sin(W * t / 2) ** 2
    assert fs.verify(density, ideal, lambda state: state.waiting_time(t)).evidence == "proof"


def test_last_jump_generator_annihilates_the_steady_state():
    example, state = derived("demon")
    direct = fs.numeric.steady_state(example.model, example.values)
    vector = np.concatenate([direct.resolved(label).T.ravel() for label in example.model.jumps])
    assert abs(array(fs.generator(example.model), example.values) @ vector).max() < 1e-12
    assert close(state.probability("in L"), direct.probability("in L"), example.values)


QUESTIONS = {
    "noise": lambda s: s.noise({"emit": 1, "absorb": -2}),
    "third cumulant": lambda s: s.cumulant({"emit": 1}, 3),
    "second moment": lambda s: s.waiting_moment(2),
    "channel moment": lambda s: s.waiting_moment(1, "emit", "absorb"),
    "density": lambda s: s.waiting_time(0.5),
    "channel density": lambda s: s.waiting_time(1.5, "emit", "emit"),
    "resolved": lambda s: s.resolved("emit", 0.4),
    "marginal": lambda s: s.resolved("absorb"),
    "conditional": lambda s: s.conditional("emit", 2),
    "age": lambda s: s.probability(None, 0.1),
    "mean age": lambda s: s.memory_moment(1),
}


@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
def test_both_back_ends_agree(ask):
    model = inversion({"emit": EMIT / 2}, efficiency={"absorb": 0.5}).subs({tau0: 0.2, N: 0.3})
    assert close(ask(fs.steady_state(model)), ask(fs.numeric.steady_state(model, BASE)), BASE)
    assert close(
        ask(fs.numeric.steady_state(model, BASE, digits=30)),
        ask(fs.numeric.steady_state(model, BASE)),
    )


def test_moments_are_integrals_of_the_density():
    state = fs.numeric.steady_state(inversion({"emit": EMIT / 2}), BASE)
    for n in range(3):
        integral = quad(lambda x, n=n: x**n * state.waiting_time(x), 0, 120, points=[0.2, 0.9, 10])[
            0
        ]
        assert integral == pytest.approx(state.waiting_moment(n))
    assert state.waiting_moment(1) == pytest.approx(1 / state.current())


def test_calculus_on_a_density_goes_case_by_case():
    density = fs.steady_state(inversion()).waiting_time(t)
    cold = fs.numeric.steady_state(inversion(), {**BASE, N: 1e-12}).waiting_time(0.5)
    assert close(density.limit(N, 0), cold, {**BASE, t: 0.5})
    assert density.limit(t, sp.oo) == 0


def test_cumulants_of_a_poisson_process_all_equal_its_rate():
    model = fs.JumpFeedback([[0]], {"click": [[sp.sqrt(gamma)]]}, after={"click": [fs.Stage(tau0)]})
    assert [fs.steady_state(model).cumulant(None, n) for n in (1, 2, 3, 4)] == [gamma] * 4
    assert fs.numeric.steady_state(model, BASE).cumulant(None, 5) == pytest.approx(1)


def test_dead_time_lowers_the_fano_factor_as_known():
    model = fs.JumpFeedback(
        [[0]],
        {"click": [[sp.sqrt(gamma)]]},
        after={"click": [fs.Stage(tau0, jumps={"click": [[0]]})]},
    )
    assert sp.cancel(fs.steady_state(model).fano().expr - 1 / (1 + gamma * tau0) ** 2) == 0
    assert fs.numeric.steady_state(model, BASE).fano() == pytest.approx(1 / 1.44)


def test_wiseman_equation_and_a_dark_steady_state():
    example, state = derived("wiseman")
    kicked = fs.JumpFeedback(
        example.model.hamiltonian,
        {"emit": sp.sqrt(gamma) * ATOM.rotation(example.symbols["theta"], 0) * DOWN},
    )
    assert close(state.rho, fs.steady_state(kicked).rho, example.values)
    dark = example.model.subs({Omega: 0})
    assert fs.steady_state(dark).rho == ATOM.projector("g")
    assert fs.steady_state(dark).jump_rate("emit") == 0
    assert close(fs.numeric.steady_state(dark, example.values).rho, ATOM.projector("g"))


def test_one_dark_state_shared_by_two_tails_is_unique():
    after = {"a": [fs.Stage(sp.oo, hamiltonian=Z)], "b": [fs.Stage(sp.oo, hamiltonian=2 * Z)]}
    model = fs.JumpFeedback(ATOM.zero, {"a": DOWN, "b": DOWN}, after=after)
    assert fs.steady_state(model).rho == ATOM.projector("g")
    assert close(fs.numeric.steady_state(model).rho, ATOM.projector("g"))


def test_a_state_that_no_detection_leads_to_is_no_second_steady_state():
    after = {
        "fill": [fs.Stage(sp.oo, jumps={"fill": ATOM.zero})],
        "drain": [fs.Stage(sp.oo, jumps={"drain": ATOM.zero})],
    }
    model = fs.JumpFeedback(ATOM.zero, {"fill": DOWN.T, "drain": 2 * DOWN}, after=after)
    assert fs.steady_state(model).expect(EXCITED) == sp.Rational(1, 5)
    assert fs.numeric.steady_state(model).expect(EXCITED) == pytest.approx(0.2)


SEVERAL = {
    "dephasing": (fs.JumpFeedback(Z, {"z": Z}), 2),
    "timed dephasing": (fs.JumpFeedback(Z, {"z": Z}, after={"z": [fs.Stage(1)]}), 2),
    "closed": (fs.JumpFeedback(ATOM.zero, {}), 4),
    "exact pi pulse": (
        fs.JumpFeedback(ATOM.zero, {"emit": DOWN}, after={"emit": [fs.Pulse(X)]}),
        2,
    ),
    "spectator": (
        fs.JumpFeedback(
            sp.diag(X, 1),
            {"emit": sp.diag(DOWN, 0)},
            after={"emit": [fs.Stage(sp.oo, hamiltonian=sp.diag(Y, 1))]},
        ),
        2,
    ),
}


@pytest.mark.parametrize("solve", [fs.steady_state, fs.numeric.steady_state])
@pytest.mark.parametrize(("model", "dimension"), SEVERAL.values(), ids=SEVERAL)
def test_several_steady_states_are_never_picked_from(solve, model, dimension):
    with pytest.raises(fs.SteadyStateError, match=f"dimension {dimension}"):
        solve(model)


SHAPES = {
    "detuning": fs.Stage(1, hamiltonian=t**2 * Z, clock=t),
    "rate": fs.Stage(tau1, jumps={"absorb": sp.sqrt(t) * DOWN.T}, clock=t),
    "endless rate": fs.Stage(sp.oo, jumps={"absorb": sp.sqrt(t) * DOWN.T}, clock=t),
    "drive, equal rates": fs.Stage(
        1, hamiltonian=lam * sp.sin(sp.pi * t) * X, jumps={"emit": DOWN, "absorb": DOWN.T}, clock=t
    ),
}


@pytest.mark.parametrize("stage", SHAPES.values(), ids=SHAPES)
def test_commuting_shaped_stages(stage):
    model = fs.JumpFeedback(
        ATOM.zero, {"emit": EMIT, "absorb": ABSORB}, after={"emit": [fs.Stage(tau0), stage]}
    )
    pe = fs.steady_state(model).expect(EXCITED)
    assert close(pe, fs.numeric.steady_state(model, BASE).expect(EXCITED), BASE, 1e-8)
    assert close(fs.read_latex(pe.latex(), model.symbols), pe, BASE)


def test_a_non_commuting_shape_goes_numeric():
    def model(stages):
        return fs.JumpFeedback(ATOM.zero, {"emit": EMIT, "absorb": ABSORB}, after={"emit": stages})

    shaped = model([fs.Stage(1, hamiltonian=3 * t * X, clock=t)])
    with pytest.raises(fs.NoClosedFormError, match="commute.*fs.numeric.steady_state"):
        fs.steady_state(shaped)
    sliced = model([fs.Stage(0.01, hamiltonian=3 * (k + 0.5) / 100 * X) for k in range(100)])
    assert close(
        fs.numeric.steady_state(shaped, BASE).rho,
        fs.numeric.steady_state(sliced, BASE).rho,
        tolerance=1e-4,
    )


@pytest.mark.parametrize(("symbol", "order"), [(lam, 4), (gamma, 2), (tau1, 4), (N, 2)])
def test_series_without_the_full_solution(symbol, order):
    expansion = fs.steady_state_series(inversion(), symbol, order).expect(EXCITED)
    assert close(expansion, population().series(symbol, 0, order), BASE)
    small = {**BASE, symbol: 1e-9}
    assert close(expansion, population(), small, 1e-6)
