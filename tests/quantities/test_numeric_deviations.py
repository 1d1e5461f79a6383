"""The generating function and the rate function in numbers, against hand formulas."""

import mpmath
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse.linalg
import sympy as sp

import feedbacksym as fs
from tests.graphs.random_graphs import extrapolated, random_graph
from tests.numeric.random_models import FAMILIES, Case, agree, random_unitary
from tests.systems import ABSORB, ATOM, BASE, DOWN, EMIT, EXCITED, N, X, gamma, inversion

solve = fs.numeric.steady_state
NET = {"emit": 1, "absorb": -1}


def atom(rate=1, **options):
    return solve(fs.JumpFeedback(rate * X, {"emit": 2 * sp.sqrt(rate) * DOWN}), **options)


def of_atom(s):
    return 2 * np.expm1(np.array(s) / 3)


def dead_time(length, rate=1):
    """A Poisson source, and a detector that is blind after each click."""
    blind = fs.Stage(length / rate, efficiency={"click": 0})
    jumps, decay = {"click": sp.sqrt(rate) * ATOM.identity}, [sp.sqrt(rate) * DOWN]
    return solve(fs.JumpFeedback(ATOM.zero, jumps, unmonitored=decay, after={"click": [blind]}))


def two_atoms(basis, leak, **options):
    """Levels 0 and 1 are the atom; 2 and 3 are one that is three times as fast."""

    def hop(source, target):
        return np.outer(basis[:, target], basis[:, source].conj())

    return fs.JumpFeedback(
        hop(0, 1) + hop(1, 0) + 3 * (hop(2, 3) + hop(3, 2)),
        {"slow": 2 * hop(1, 0), "fast": 12**0.5 * hop(3, 2)},
        unmonitored=[leak * hop(2, 0)],
        **options,
    )


@pytest.mark.parametrize("rate", [1, 10**9, sp.Rational(1, 10**9)])
def test_the_atom_at_any_tilt_in_any_units(rate):
    s = [-30, -1, -1e-12, 0, 1e-12, 0.5, 30, 300]
    assert agree(atom(rate).scgf(s) / float(rate), of_atom(s), 1e-9)
    assert agree(atom(rate).scgf(2e-7, {"emit": 1e7}) / float(rate), of_atom(2), 1e-9)


def test_digits_hold_where_three_roots_meet():
    state = atom(digits=30)
    with mpmath.workdps(60):
        assert abs(state.scgf(-100) / (2 * mpmath.expm1(mpmath.mpf(-100) / 3)) - 1) < 1e-30
        assert abs(state.rate_function(0) - 2) < 1e-30
        assert abs(state.rate_function(2) - (6 * mpmath.log(3) - 4)) < 1e-30


def test_the_inversion_protocol():
    assert agree(solve(inversion(), BASE).scgf([0.2, -0.2], NET), [0.1153894706, -0.093854806])


@pytest.mark.parametrize("family", FAMILIES[:-1])
def test_derivatives_are_cumulants_and_units_do_not_matter(family):
    state, step = solve(Case(family, 3).model), 0.01
    weights = {"homodyne": None, "discrete": {1: 1}}.get(family, {"a": 1, "b": -0.3})
    s = step * np.arange(-3, 4)
    series = np.polynomial.polynomial.polyfit(s / step, state.scgf(s, weights), 6)
    found = series[1:4] * [1, 2, 6] / step ** np.arange(1, 4)
    assert agree(found, [state.cumulant(weights, n) for n in (1, 2, 3)], 1e-6)
    assert agree(state.scgf(1e-12, weights), 1e-12 * state.current(weights), 1e-9)
    other = solve(Case(family, 3, rate=1e9, rotated=True).model)
    unit, rate = {"homodyne": (1e9**0.5, 1e9), "discrete": (1, 1)}.get(family, (1, 1e9))
    s = np.array([-30, 30])
    assert agree(other.scgf(s * unit, weights) / rate, state.scgf(s, weights))


@pytest.mark.parametrize("seed", range(2))
def test_graphs_against_a_discrete_clock(seed):
    model, s = random_graph(seed), 0.7

    def growth(ticks):
        tilted = ticks.maps[None] + sum(np.exp(s * w) * ticks.maps[k] for k, w in NET.items())
        (value,) = scipy.sparse.linalg.eigs(tilted, 1, sigma=1.2, v0=ticks.steady())[0]
        return np.log(value.real) / ticks.h

    state = solve(model)
    assert agree(state.scgf(s, NET), extrapolated(model, growth), 1e-3)
    low, high = state.scgf([-1e-4, 1e-4], NET)
    assert agree((low + high) / 1e-8, state.noise(NET), 1e-6)


def test_the_fluctuation_symmetry_of_two_baths():
    hot, cold = 1.5, 0.2
    jumps = {
        "out": (hot + 1) ** 0.5 * DOWN,
        "in": hot**0.5 * DOWN.T,
        "cold out": (3 * (cold + 1)) ** 0.5 * DOWN,
        "cold in": (3 * cold) ** 0.5 * DOWN.T,
    }
    state, weights = solve(fs.JumpFeedback(EXCITED, jumps)), {"in": 1, "out": -1}
    affinity, s = np.log(hot * (cold + 1) / (cold * (hot + 1))), np.array([-20, 0.3, 2])
    assert agree(state.scgf(s, weights), state.scgf(-affinity - s, weights))
    forward, backward = state.rate_function([0.9, -0.9], weights)
    assert agree(backward - forward, 0.9 * affinity)


@pytest.mark.parametrize("basis", [np.eye(4), random_unitary(1, 4)])
def test_transient_levels_do_not_count(basis):
    s = [1e-12, 0.5, 10]
    assert agree(solve(two_atoms(basis, 0.1)).scgf(s), of_atom(s))
    timed = two_atoms(basis, 0.1, after={"slow": [fs.Stage(0.3)]})
    assert agree(solve(timed).scgf(3), of_atom(3))


@pytest.mark.parametrize("basis", [np.eye(4), random_unitary(1, 4)])
def test_the_largest_of_the_steady_states_reached(basis):
    model, s = two_atoms(basis, 0), np.array([-1, -1e-12, 1e-12, 2])
    assert agree(solve(model, rho0=basis[:, 0]).scgf(s), of_atom(s))
    both = solve(model, rho0=basis @ [0.6, 0, 0.8, 0])
    assert agree(both.scgf(s), of_atom(s) * [1, 1, 3, 3])
    assert agree(both.rate_function(6), 3 * (6 * np.log(3) - 4))


def test_a_transient_level_beside_a_steady_state_that_needs_high_precision():
    hop = fs.Levels(0, 1, 2).transition
    state = solve(fs.JumpFeedback(sp.zeros(3), {0: hop(1, 0) / 1000, 1: hop(0, 2), 2: hop(2, 0)}))
    assert agree(state.scgf([-30, 1]), np.expm1([-30, 1]))


def test_a_stage_in_which_the_tilted_state_grows():
    tick = {"tick": fs.Stage(1, then="tick")}
    state, s = solve(fs.StagedFeedback(X, {"emit": 2 * DOWN}, tick)), [-3, 5, 30]
    assert agree(state.scgf(s), of_atom(s))


def test_a_charge_that_cannot_grow():
    dark = solve(fs.JumpFeedback(ATOM.zero, {"emit": DOWN}))
    thermal = solve(fs.JumpFeedback(ATOM.zero, {"emit": EMIT, "absorb": ABSORB}), {gamma: 1, N: 2})
    for state, weights in ((dark, None), (thermal, NET)):
        assert not state.scgf([-2, 1e-9, 30], weights).any()
        assert list(state.rate_function([-1, 0, 1], weights)) == [np.inf, 0, np.inf]


@pytest.mark.parametrize("rate", [1, 10**9])
def test_the_rate_function_of_a_poisson_process(rate):
    state, j = dead_time(0, rate), np.array([1e-6, 0.5, 3, 1e5])
    assert agree(state.rate_function(j * rate) / rate, j * np.log(j) - j + 1)
    assert agree(state.rate_function(rate * (1 + sp.Rational(1, 10**10))) / rate, 5e-21)
    assert agree(state.rate_function([0, state.current()]), [rate, 0])
    assert state.rate_function(-1e-30) == np.inf


def test_the_rate_function_of_white_noise():
    model = fs.HomodyneFeedback(
        ATOM.zero, 3 * ATOM.identity, ATOM.zero, efficiency=0.5, unmonitored=[DOWN]
    )
    j = np.array([-1e4, 0, 6.001, 50])
    assert agree(solve(model).rate_function(j), (j - 6) ** 2 / 4)


def test_dead_time_bounds_the_current():
    state, j = dead_time(2), np.array([0.1, 0.45, 0.498])
    wait = 1 / j - 2
    assert agree(state.rate_function(j), j * (wait - 1 - np.log(wait)))
    assert list(state.rate_function([0.5, 0.51])) == [np.inf, np.inf]
    root = scipy.optimize.brentq(lambda x: np.log1p(x) + 2 * x - 30, 0, 20, xtol=1e-14)
    assert agree(state.scgf(30), root, 1e-9)
    with pytest.raises(fs.LimitError, match="nearer to the mean"):
        state.rate_function(0.49999)


def test_a_coin_in_steps():
    reset = [ATOM.projector("g"), DOWN]
    coin = {x: [k * sp.sqrt(sp.Rational(n, 4)) for k in reset] for x, n in ((0, 3), (1, 1))}
    state = solve(fs.DiscreteFeedback(lambda _: coin, lambda x, _: x, [0, 1], start=0))
    s, heads = np.array([-30, 1e-12, 1, 30]), {1: 1}
    assert agree(state.scgf(s, heads), np.log1p(np.expm1(s) / 4), 1e-9)
    assert agree(state.scgf(s), s, 1e-9)
    assert agree(state.rate_function([0, 0.5, 1], heads), np.log([4 / 3, (4 / 3) ** 0.5, 4]))
    assert list(state.rate_function([-0.1, 1.1], heads)) == [np.inf, np.inf]


def test_a_large_sparse_model():
    a, hot, cold = fs.destroy(40), 0.3, 0.1
    jumps = {"in": hot**0.5 * a.T, "out": (hot + 1) ** 0.5 * a}
    others = [cold**0.5 * a.T, (cold + 1) ** 0.5 * a]
    state, s = solve(fs.JumpFeedback(a.T * a, jumps, unmonitored=others)), np.array([-0.5, 0.3])
    tilt = hot * (cold + 1) * np.expm1(s) + cold * (hot + 1) * np.expm1(-s)
    assert agree(state.scgf(s, {"in": 1, "out": -1}), 1 - np.sqrt(1 - tilt))


@pytest.mark.parametrize("bad", [1j, "s", np.nan, np.inf])
def test_bad_arguments_are_named(bad):
    with pytest.raises(fs.InputError, match=r"^s\b"):
        atom().scgf(bad)
    with pytest.raises(fs.InputError, match="^current"):
        atom().rate_function(bad)


def test_a_tilt_past_floats_is_refused():
    with pytest.raises(fs.LimitError, match="s × weight"):
        atom().scgf(1000)
