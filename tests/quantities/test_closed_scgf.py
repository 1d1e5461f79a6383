"""The generating function in closed form, against tilted generators and renewal equations."""

import pickle
from functools import cache

import mpmath
import numpy as np
import pytest
import scipy.sparse.linalg
import sympy as sp

import feedbacksym as fs
from tests.graphs.random_graphs import extrapolated, random_graph
from tests.systems import (
    ATOM,
    BASE,
    DOWN,
    EXCITED,
    N,
    Omega,
    X,
    Z,
    array,
    gamma,
    inversion,
    lam,
    tau0,
    tau1,
)

s = sp.Symbol("s", real=True)
NET = {"emit": 1, "absorb": -1}
GROUND = ATOM.projector("g")


def sandwich(left, right):
    return np.kron(np.array(right, complex).T, np.array(left, complex))


def liouvillian(hamiltonian, jumps):
    one = sp.eye(hamiltonian.rows)
    effective = -sp.I * hamiltonian - sum((x.H * x for x in jumps), 0 * one) / 2
    gains = sum(sandwich(x, x.H) for x in jumps)
    return sandwich(effective, one) + sandwich(one, effective.H) + gains


def rightmost(matrix):
    return np.linalg.eigvals(matrix).real.max()


def atom(hamiltonian=Omega * X / 2, rate=gamma):
    return fs.steady_state(fs.JumpFeedback(hamiltonian, {"emit": sp.sqrt(rate) * DOWN}))


@cache
def inverted():
    return fs.steady_state(inversion()).scgf(s, NET)


def test_radicals_where_they_are_short():
    assert atom(Omega * X, 4 * Omega).scgf(s).expr == 2 * Omega * (sp.exp(s / 3) - 1)
    assert atom().scgf(s).subs({gamma: 2 * Omega}).expr == Omega * (sp.exp(s / 3) - 1)
    jumps = {"emit": sp.sqrt(gamma) * DOWN, "absorb": sp.sqrt(lam) * DOWN.T}
    form = fs.steady_state(fs.JumpFeedback(ATOM.zero, jumps)).scgf(s, {"emit": 1})
    by_hand = (sp.sqrt((gamma - lam) ** 2 + 4 * gamma * lam * sp.exp(s)) - gamma - lam) / 2
    assert sp.simplify(form.expr - by_hand) == 0


@pytest.mark.parametrize("tilt", [-30, -1, 0.4, 8])
def test_a_detuned_atom_with_a_symbolic_weight(tilt):
    weight, detuning = sp.symbols("w Delta", real=True)
    form = atom(Omega * X / 2 + detuning * EXCITED).scgf(s, {"emit": weight})
    whole = liouvillian(0.2 * X - 0.7 * EXCITED, [DOWN])
    expected = rightmost(whole + np.expm1(-tilt / 2) * sandwich(DOWN, DOWN.T))
    values = {gamma: 1, Omega: 0.4, detuning: -0.7, weight: -0.5, s: tilt}
    assert float(form.evalf(values)) == pytest.approx(expected, rel=1e-9)
    assert form.lambdify(list(values))(*values.values()) == pytest.approx(expected, rel=1e-9)


def test_homodyne():
    c, feedback, one = DOWN, ATOM.pauli("y") / 3, sp.eye(2)
    form = fs.steady_state(fs.HomodyneFeedback(X, c, feedback, efficiency=0.5)).scgf(s)
    kick, signal = liouvillian(feedback, []), sandwich(c, one) + sandwich(one, c.H)
    whole = liouvillian(X, [c]) + kick @ signal + kick @ kick
    for tilt in (-3, 0.5):
        expected = rightmost(whole + tilt * (signal + 2 * kick)) + tilt**2
        assert float(form.evalf({s: tilt})) == pytest.approx(expected, rel=1e-10)


def test_a_chain_of_steps():
    turn = sp.Matrix([[3, -4], [4, 3]]) / 5
    weak = {0: sp.diag(3, 4) / 5, 1: sp.diag(4, 3) / 5}

    def instrument(y):
        return {x: kraus * turn ** (y + 1) for x, kraus in weak.items()}

    state = fs.steady_state(fs.DiscreteFeedback(instrument, lambda x, y: x, [0, 1]))
    for tilt in (-4, 1.5):
        rows = [
            [np.exp(tilt * x) * sandwich(k := instrument(y)[x], k.H) for y in (0, 1)]
            for x in (0, 1)
        ]
        expected = np.log(rightmost(np.block(rows)))
        assert float(state.scgf(tilt, {1: 1})) == pytest.approx(expected, rel=1e-10)
    assert state.scgf(s) == s


def test_the_inversion_example_in_any_units():
    for tilt, expected in ((0.2, 0.1153894706), (-0.2, -0.0938548060)):
        for unit in (1, sp.S(10) ** 9, sp.S(10) ** -9):
            values = {N: 0.3, gamma: unit, lam: 2 * unit, tau0: 1 / (5 * unit), s: tilt}
            values[tau1] = 7 / (10 * unit)
            assert float(inverted().evalf(values) / unit) == pytest.approx(expected, abs=1e-10)
            quick = inverted().lambdify(list(values))(*map(float, values.values()))
            assert quick / float(unit) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("tilt", ["-30", "-1e-12", "1e-12", "30"])
@pytest.mark.parametrize("pause", ["0.001", "1", "1000000"])
def test_dead_time_to_forty_digits(tilt, pause):
    # Clicks renew: e^s e^{-θT}/(1 + θ) = 1. Clearing the dead stage's 1/θ would add a root at 0.
    stages = {"on": fs.Stage(sp.oo, on={"click": "off"})}
    stages["off"] = fs.Stage(tau0, efficiency={"click": 0}, then="on")
    form = fs.steady_state(fs.StagedFeedback(sp.zeros(1), {"click": sp.eye(1)}, stages)).scgf(s)
    point = {s: sp.Rational(tilt), tau0: sp.Rational(pause)}
    with mpmath.workdps(80):
        time = mpmath.mpf(pause)
        expected = mpmath.lambertw(time * mpmath.exp(mpmath.mpf(tilt) + time)) / time - 1
        assert abs(form.evalf(point, 40) / expected - 1) < 1e-39
    quick = form.lambdify([s, tau0])(float(tilt), float(pause))
    assert quick == pytest.approx(float(expected), rel=1e-9, abs=0)


def test_detections_that_a_timed_stage_ignores():
    # Rates 1 and 3 take turns, each for its own time, so the count is a Poisson one.
    stages = {"slow": fs.Stage(tau0, then="fast")}
    stages["fast"] = fs.Stage(tau1, jumps={"click": sp.sqrt(3) * sp.eye(1)}, then="slow")
    form = fs.steady_state(fs.StagedFeedback(sp.zeros(1), {"click": sp.eye(1)}, stages)).scgf(s)
    for tilt in (-30, -1e-12, 2):
        value = form.evalf({tau0: 1, tau1: 3, s: tilt})
        assert float(value) == pytest.approx(2.5 * np.expm1(tilt), rel=1e-12, abs=0)
    series = form.series(s, 0, 3).evalf({tau0: 1, tau1: 3, s: 1})
    assert float(series) == pytest.approx(2.5 * 1.5)


@pytest.mark.parametrize("seed", [0, 2, 6])
def test_random_graphs_against_small_steps(seed):
    model, weights = random_graph(seed, size=2), {"emit": 1, "absorb": -2}

    def ask(ticks):
        tilted = ticks.maps[None] + sum(np.exp(0.7 * w) * ticks.maps[k] for k, w in weights.items())
        (value,), _ = scipy.sparse.linalg.eigs(
            tilted, 1, sigma=np.exp(4 * ticks.h), v0=ticks.steady()
        )
        return np.log(value.real) / ticks.h

    value = fs.steady_state(model).scgf(0.7, weights)
    assert float(value) == pytest.approx(extrapolated(model, ask), rel=1e-5)


def test_derivatives_are_the_cumulants():
    assert atom().scgf(s).diff(s).subs(s, 0).expr == gamma * Omega**2 / (gamma**2 + 2 * Omega**2)
    example = fs.gallery.dead_time()
    state, direct = (
        fs.steady_state(example.model),
        fs.numeric.steady_state(example.model, example.values),
    )
    series = state.scgf(s).series(s, 0, 4).subs(example.values)
    expected = sum(direct.cumulant(None, n) * 2**n / sp.factorial(n) for n in (1, 2, 3))
    assert float(series.evalf({s: 2})) == pytest.approx(float(expected), rel=1e-9)
    assert float(inverted().diff(s).subs(s, 0).evalf(BASE)) == pytest.approx(0.5279146658)
    point, step = {**BASE, s: 0.2}, sp.Rational(1, 10**9)
    sides = [inverted().evalf({**point, tau1: sp.Rational(7, 10) + x}, 30) for x in (step, -step)]
    slope = float(sides[0] - sides[1]) / 2e-9
    assert float(inverted().diff(tau1).evalf(point)) == pytest.approx(slope, rel=1e-6)


def test_transients_do_not_count():
    levels = fs.Levels("a", "b", "e")
    drive = Omega * (levels.pauli("x", "a", "e") + sp.sqrt(2) * levels.pauli("x", "b", "e"))
    jumps = {k: sp.sqrt(gamma) * levels.transition("e", k) for k in "ab"}
    for after in ({}, {"a": [fs.Stage(tau0, hamiltonian=2 * drive)]}):
        assert fs.steady_state(fs.JumpFeedback(drive, jumps, after=after)).scgf(s) == 0
    # A bright transient superposition, which leaks into a dim one.
    dim, bright = sp.Matrix([3, 4]) / 5, sp.Matrix([4, -3]) / 5
    jumps = {"click": dim * dim.T + 3 * bright * bright.T}
    stages = {"on": fs.Stage(sp.oo, on={"click": "off"})}
    stages["off"] = fs.Stage(1, efficiency={"click": 0}, then="on")
    model = fs.StagedFeedback(ATOM.zero, jumps, stages, unmonitored=[dim * bright.T / 10])
    expected = float(mpmath.lambertw(mpmath.exp(4))) - 1
    assert float(fs.steady_state(model).scgf(3)) == pytest.approx(expected)


def test_several_steady_states_give_the_largest_that_is_reached():
    model = fs.JumpFeedback(Z, {"click": GROUND + 2 * EXCITED})
    both = fs.steady_state(model, rho0=sp.ones(2) / 2).scgf(s)
    assert [float(both.evalf({s: x})) for x in (-1, 1)] == pytest.approx(np.expm1([-1, 1]) * [1, 4])
    assert fs.steady_state(model, rho0=GROUND).scgf(s).expr == sp.exp(s) - 1
    blind = fs.JumpFeedback(Z, model.jumps, after={"click": [fs.Stage(1, efficiency={"click": 0})]})
    form = fs.steady_state(blind, rho0=sp.eye(2) / 2).scgf(s)
    for tilt in (-2, 2):
        roots = (float(mpmath.lambertw(k * mpmath.exp(tilt + k))) - k for k in (1, 4))
        assert float(form.evalf({s: tilt})) == pytest.approx(max(roots))


def test_shaped_stages():
    clock = sp.Symbol("u", positive=True)

    def form(**shape):
        stages = [
            fs.Stage(1, clock=clock, **shape),
            fs.Stage(sp.oo, jumps={"click": 2 * sp.eye(2)}),
        ]
        model = fs.JumpFeedback(
            Z, {"click": sp.eye(2)}, unmonitored=[DOWN], after={"click": stages}
        )
        return fs.steady_state(model).scgf(0.5)

    root = float(form(hamiltonian=clock * Z))
    survival = np.exp(-1 - root)
    assert (1 - survival) / (1 + root) + survival * 4 / (4 + root) == pytest.approx(np.exp(-0.5))
    with pytest.raises(fs.NoClosedFormError, match=r"numeric.*scgf"):
        form(jumps={"click": clock * sp.eye(2)})


def test_critical_damping_pickles_and_export():
    point = {**BASE, s: 0.2}
    copy = pickle.loads(pickle.dumps(inverted()))
    near = copy.evalf({**point, gamma: 8 + sp.Rational(1, 10**12)})
    assert float(copy.evalf({**point, gamma: 8})) == pytest.approx(float(near), rel=1e-10)
    with pytest.raises(fs.NoClosedFormError, match="lambdify"):
        copy.export("numpy")
    code, form = {}, atom().scgf(s)
    exec(form.export("numpy", symbols=[gamma, Omega, s]), code)  # noqa: S102
    expected = rightmost(liouvillian(X, [DOWN]) + np.expm1(0.2) * sandwich(DOWN, DOWN.T))
    assert code["f"](1, 2, 0.2) == pytest.approx(expected)
    assert sp.lambdify([gamma, Omega, s], form.expr)(1, 2, 0.2) == pytest.approx(expected)


def test_it_is_stated_compiled_and_never_misread(pdflatex):
    rates = atom(X + lam * EXCITED).relaxation_rates()
    displays = []
    for form in (atom().scgf(s), inverted(), rates):
        assert "root r of" in str(form) and "root r of" in f"{form:unicode}"
        for width in (246, 600):
            text = form.latex("F", width=width)
            with pytest.raises(fs.LatexError, match="stated by its equation"):
                fs.read_latex(text, [*form.free_symbols, sp.Symbol("r")])
        displays.append(form.latex("F"))
    page = "\\documentclass{article}\\usepackage{amsmath,amssymb}\\begin{document}%s\\end{document}"
    assert not pdflatex(page % "\n".join(displays))


@pytest.mark.parametrize("bad", [[1, 2], np.ones(2), 1j, "s", sp.Symbol("gamma")])
def test_a_bad_tilt(bad):
    with pytest.raises(fs.InputError):
        atom().scgf(bad)


def test_rounded_operators():
    # This pulse keeps the trace only to rounding, which must not move the root at s = 0.
    def state(pulse):
        return fs.steady_state(
            fs.JumpFeedback(X, {"emit": DOWN}, after={"emit": [fs.Pulse(pulse)]})
        )

    exact = ATOM.rotation(1, 0)
    rounded = np.array(exact.evalf(20), complex)
    assert float(state(rounded).scgf(1e-12) / state(exact).scgf(1e-12)) == pytest.approx(1)
    assert np.allclose(
        array(state(rounded).relaxation_rates()), array(state(exact).relaxation_rates())
    )
    # Only rounding leads to the bright state, which would take over for s > 0.
    bright, decay = (rounded @ np.array(x, complex) @ rounded.conj().T for x in (EXCITED, DOWN))
    model = fs.JumpFeedback(ATOM.zero, {"click": 3 * bright}, unmonitored=[decay / 10])
    with pytest.raises(fs.NoClosedFormError, match="rounding"):
        fs.steady_state(model).scgf(1)
