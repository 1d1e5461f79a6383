import mpmath
import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.paper.audit import inversion as printed
from tests.systems import (
    ABSORB,
    ATOM,
    BASE,
    EMIT,
    EXCITED,
    REGIMES,
    N,
    array,
    best_duration,
    close,
    derived,
    gamma,
    inversion,
    lam,
    operations,
    population,
    t,
    tau0,
    tau1,
)

VARIANTS = {
    "efficiency": (inversion(efficiency={"emit": 0.6}), 0.308669363138),
    "unmonitored": (inversion(jumps={"emit": EMIT}, unmonitored=[ABSORB]), 0.438504429760),
    "changed jump": (inversion({"emit": EMIT / 2}), 0.608607699416),
    "detuned": (fs.gallery.detuned_inversion().model.subs({"Delta": 0.5}), 0.508694303627),
}


def test_population_is_short_real_and_the_papers():
    pe = population()
    assert operations(pe) <= 88 and len(pe.definitions) <= 8
    assert not pe.expr.has(sp.I) and pe.expr.free_symbols == set(BASE)
    rebuilt = pe.body
    for name, meaning in reversed(pe.definitions.items()):
        rebuilt = rebuilt.subs(name, meaning)
    assert close(rebuilt, 0.517446666106, BASE)
    assert fs.verify(printed.POPULATION, inversion(), EXCITED).evidence == "proof"


@pytest.mark.parametrize(("change", "expected"), REGIMES.values(), ids=REGIMES)
def test_every_regime(change, expected):
    values, pe = {**BASE, **change}, population()
    compiled = pe.lambdify(list(values))(*values.values())
    assert isinstance(compiled, float)
    solved = fs.numeric.steady_state(inversion(), values).expect(EXCITED)
    assert [float(pe.evalf(values)), compiled, solved, float(pe.subs(values))] == pytest.approx(
        [expected] * 4, abs=1e-12
    )
    precise = fs.numeric.steady_state(inversion(), values, digits=50).expect(EXCITED)
    assert abs(precise - pe.evalf(values, 50)) < mpmath.mpf(10) ** -49


@pytest.mark.parametrize(("model", "expected"), VARIANTS.values(), ids=VARIANTS)
def test_variants(model, expected):
    assert close(fs.steady_state(model).expect(EXCITED), expected, BASE, 1e-11)
    assert close(fs.numeric.steady_state(model, BASE).expect(EXCITED), expected, None, 1e-11)


@pytest.mark.parametrize(
    "solve", [fs.steady_state, lambda model: fs.numeric.steady_state(model, BASE)]
)
def test_rates(solve):
    assert close(solve(inversion()).jump_rate("emit"), 0.672680665938, BASE)
    assert close(solve(inversion()).jump_rate("absorb"), 0.144766000168, BASE)
    assert close(solve(VARIANTS["efficiency"][0]).jump_rate("emit"), 0.240762103248, BASE)


def test_matrices_are_those_of_the_supplement():
    model = inversion()
    on = fs.read_latex(printed.DRIVEN, model.symbols)
    assert (fs.no_jump_liouvillian(model, "emit", 1) - on).expand().is_zero_matrix
    assert (fs.no_jump_liouvillian(model) - on.subs(lam, 0)).expand().is_zero_matrix
    rho = fs.numeric.steady_state(model, BASE).rho.T.ravel()
    assert close(array(fs.omega(model), BASE) @ rho, rho)
    late = fs.propagator(model, "emit", t).subs({**BASE, t: 0.5})
    assert close(late, (on.subs(BASE) * 0.3).exp() * (on.subs(lam, 0).subs(BASE) * 0.2).exp())


def test_omega_is_refused_when_jumps_change_and_the_transfer_matrix_takes_over():
    model = VARIANTS["changed jump"][0]
    with pytest.raises(fs.InputError, match="transfer_matrix"):
        fs.omega(model)
    state = fs.numeric.steady_state(model, BASE)
    starts = np.concatenate([state.resolved(label, 0).T.ravel() for label in model.jumps])
    assert close(array(fs.transfer_matrix(model), BASE) @ starts, starts)


def test_optimal_duration():
    best = best_duration()
    assert best.free_symbols == {gamma, lam}
    assert best.conditions == (gamma < 4 * lam,)
    assert "Proved" in best.notes[0] and "numerically" in best.notes[1]
    for p, expected in ((1, 1.8832785157443), (3, 3.6569701704928)):
        assert close(best, expected, {gamma: p, lam: 1}, 1e-13)
    assert close(best, 3 * sp.pi / sp.sqrt(8), {gamma: sp.sqrt(8), lam: 1})
    assert best.limit(gamma, 4 * lam) == sp.oo
    with pytest.raises(fs.EvaluationError, match="gamma < 4"):
        best.evalf({gamma: 5, lam: 1})


def test_cold_limit_delay_and_thresholds():
    tuned = population().subs({tau1: best_duration()})
    cold = tuned.limit(N, 0)
    assert close(cold, fs.read_latex(printed.COLD, list(BASE)), BASE)
    longest = cold.solve(sp.Rational(1, 2), tau0)
    assert close(longest, 0.139988020159, {gamma: 1, lam: 1})
    with pytest.raises(fs.EvaluationError, match="holds only"):
        longest.evalf({gamma: 1.5, lam: 1})
    assert (
        mpmath.nstr(longest.nsolve(0, gamma, (1, 2), {lam: 1}, digits=40), 18)
        == "1.14617196034355558"
    )
    for p, expected in ((1, 0.45722897797), (0.5, 6.4468157587)):
        assert close(tuned.nsolve(0.5, N, (0.01, 20), {gamma: p, lam: 1, tau0: 0}), expected)


def test_the_best_duration_is_the_one_that_fully_inverts_the_no_jump_state():
    caught = fs.steady_state(inversion()).conditional("emit", tau0 + tau1)[1, 1]
    assert close(caught.argmax(tau1), best_duration(), BASE)
    assert caught.subs({tau1: best_duration()}).expr == 1


def test_order_of_limits():
    values = {gamma: 1, lam: 1, tau0: 0, tau1: 1.5, N: 1e-8}
    assert float(population().evalf(values)) == pytest.approx(1.50911e-7, rel=1e-5)
    assert fs.numeric.steady_state(inversion(), values).expect(EXCITED) == pytest.approx(
        1.50911e-7, rel=1e-5
    )
    assert population().limit(N, 0) == 0
    with pytest.raises(fs.EvaluationError, match="order"):
        population().subs({N: 0, tau1: best_duration()})


def test_substituting_critical_damping_takes_the_limit():
    assert close(population().subs({gamma: 4 * lam}), 0.211159233695, {**BASE, lam: 1})


def test_zero_temperature_traps_the_ground_state():
    assert fs.steady_state(inversion().subs({N: 0})).rho == ATOM.projector("g")
    trapped = fs.numeric.steady_state(inversion(), {**BASE, N: 0})
    assert close(trapped.rho, ATOM.projector("g"))
    for state in (trapped, fs.steady_state(inversion().subs({N: 0}))):
        with pytest.raises(fs.SteadyStateError, match="dark"):
            state.waiting_moment(1)


def test_detuned_form_uses_root_sums_and_survives_repeated_roots():
    example, state = derived("detuned_inversion")
    pe, detuning = state.expect(EXCITED), example.symbols["Delta"]
    assert "ModeSum" in str(pe) and "\\sum" in pe.latex() and "sqrt" not in str(pe)
    for change, expected in REGIMES.values():
        values = {**BASE, **change, detuning: 0}
        assert close(pe, expected, values) and close(
            pe.lambdify(list(values))(*values.values()), expected
        )
    resonant = pe.subs({detuning: 0})
    assert "ModeSum" not in str(resonant) and close(resonant, population(), BASE)
    assert close(complex(pe.expr.subs(example.values).evalf()), 0.508694303627)
    assert fs.verify(
        pe.diff(detuning), example.model, fs.Quantity(EXCITED).diff(detuning), samples=4
    )
