from itertools import product

import numpy as np
import pytest
import sympy as sp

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
    t,
)

y, dt = sp.Symbol("y", real=True), sp.Symbol("dt", positive=True)
WEAK = {1: sp.diag(0.8, 0.6), -1: sp.diag(0.6, 0.8)}
MEMORIES = {
    "last outcome": (fs.memories.last_outcome(1), lambda xs: xs[-1] if xs else 1),
    "record": (fs.memories.record(), tuple),
    "average": (fs.memories.average(), lambda xs: sp.Rational(sum(xs), len(xs) or 1)),
    "low pass": (
        fs.memories.low_pass(0.5, 0.25),
        lambda xs: sum(sp.Rational(x, 2 * 4**k) for k, x in enumerate(xs[::-1])),
    ),
    "charge": (fs.memories.charge(), sum),
    "product": (
        fs.memories.product(fs.memories.charge(), fs.memories.last_outcome(1)),
        lambda xs: (sum(xs), xs[-1] if xs else 1),
    ),
}


def sign_instrument(value):
    turn = ATOM.rotation(sp.pi / 3 if np.sum(value) > 0 else -sp.pi / 2, sp.pi / 2)
    return {x: [kraus * turn] for x, kraus in WEAK.items()}


@pytest.mark.parametrize(("memory", "of_record"), MEMORIES.values(), ids=MEMORIES)
def test_result_one_against_every_record(memory, of_record):
    expected = {}
    for record in product((1, -1), repeat=3):
        rho = array(ATOM.projector("g"))
        for n, outcome in enumerate(record):
            kraus = array(sign_instrument(of_record(record[:n]))[outcome][0])
            rho = kraus @ rho @ kraus.conj().T
        expected[of_record(record)] = expected.get(of_record(record), 0) + rho
    model = fs.DiscreteFeedback(sign_instrument, memory)
    for state in (fs.evolve(model, [1, 0], 3), fs.numeric.evolve(model, {}, [1, 0], 3)):
        assert set(state.memory) == set(expected)
        assert all(close(state.resolved(value), rho) for value, rho in expected.items())


def test_a_state_after_n_steps_can_be_verified():
    def instrument(average):
        turn = ATOM.rotation(2 * lam if average > 0 else 0, 0)
        return {1: [ATOM.projector("g") * turn], -1: [EXCITED * turn]}

    model = fs.DiscreteFeedback(instrument, fs.memories.average())
    kept = fs.Quantity(lambda state: state.probability(1), rho0=[1, 0], time=3)
    assert fs.verify(r"\cos^4 \lambda", model, kept, samples=6).evidence == "proof"
    assert fs.verify(r"\cos^6 \lambda", model, kept, samples=6).status == "wrong"


def test_discrete_statistics_agree():
    example, state = derived("stroboscopic_reset")
    values = {**example.values, example.symbols["theta"]: 2}
    direct = fs.numeric.steady_state(example.model, values)
    for ask in (
        lambda s: s.resolved("e"),
        lambda s: s.conditional("g"),
        lambda s: s.noise({"e": 1}),
        lambda s: s.jump_rate("e"),
    ):
        assert close(ask(state), ask(direct), values)


def test_counting_a_coin_gives_binomial_cumulants():
    coin = fs.DiscreteFeedback(
        lambda y: {1: [[[sp.sqrt(eta)]]], 0: [[[sp.sqrt(1 - eta)]]]}, lambda x, y: x, [0, 1]
    )
    state = fs.steady_state(coin)
    assert state.memory_moment(2) == eta
    assert sp.expand(state.cumulant({1: 1}, 3).expr - eta * (1 - eta) * (1 - 2 * eta)) == 0


def test_jump_and_counting_memories_converge_to_result_two():
    model = inversion().subs(BASE)

    def error(step):
        off, on = (fs.instruments.jumps(h, model.jumps, step) for h in (ATOM.zero, 2 * X))
        memory = fs.memories.product(
            fs.memories.last_jump("emit"), fs.memories.time_since_jump(step, cap=0.9)
        )
        window = sp.Rational(1, 5), sp.Rational(9, 10)
        discrete = fs.DiscreteFeedback(
            lambda y: on if y[0] == "emit" and window[0] <= y[1] < window[1] else off, memory
        )
        return fs.numeric.steady_state(discrete).expect(EXCITED) - 0.517446666106

    coarse, fine = error(0.01), error(0.005)
    assert abs(fine) < 3e-3 and coarse / fine == pytest.approx(2, rel=0.05)


def test_a_time_step_symbol_gives_the_continuous_limit():
    jumps = {"emit": EMIT, "absorb": ABSORB}
    drives = {"emit": lam * X, "absorb": Z}
    model = fs.DiscreteFeedback(
        lambda k: fs.instruments.jumps(drives[k], jumps, dt),
        fs.memories.last_jump("emit"),
        list(jumps),
        step=dt,
    )
    target = fs.JumpFeedback(
        ATOM.zero, jumps, after={k: [fs.Stage(sp.oo, hamiltonian=h)] for k, h in drives.items()}
    )
    assert (fs.generator(model) - fs.generator(target)).expand().is_zero_matrix
    expected = fs.numeric.steady_state(target, BASE)
    for state in (fs.steady_state(model), fs.numeric.steady_state(model, BASE)):
        assert close(state.resolved("emit"), expected.resolved("emit"), BASE)
        assert close(state.noise({"emit": 1}), expected.noise({"emit": 1}), BASE)


@pytest.mark.parametrize("solve", [fs.steady_state, fs.numeric.steady_state])
@pytest.mark.parametrize("size", [3, 150])
def test_periodic_chains_give_their_time_average_and_reducible_ones_an_error(solve, size):
    def chain(update):
        return fs.DiscreteFeedback(lambda y: {0: [[[1]]]}, update, range(size))

    assert close(solve(chain(lambda x, y: (y + 1) % size)).probability(1), 1 / size)
    with pytest.raises(fs.SteadyStateError, match="dimension 3"):
        solve(chain(lambda x, y: y % 3))


def test_homodyne_reference():
    example, state = derived("homodyne")
    alpha, _, _, gain = example.model.symbols
    u = gamma + 2 * sp.sqrt(gamma) * gain
    Gz = u + 2 * gain**2 / eta
    Gx = Gz - gamma / 2
    K = Gx * Gz + 4 * alpha**2
    for axis, expected in (("x", -2 * alpha * u / K), ("z", -u * Gx / K)):
        assert fs.verify(expected, example.model, example.levels.pauli(axis)).evidence == "proof"
    inversion = state.expect(example.levels.pauli("z")).subs({alpha: 0})
    best = inversion.argmax(gain)
    assert best.expr == -sp.sqrt(gamma)
    assert sp.cancel(inversion.subs({gain: best}).expr - eta / (2 - eta)) == 0


def test_homodyne_hamiltonian_term_and_current_noise():
    a = fs.destroy(3)
    model = fs.HomodyneFeedback(a.T * a + a + a.T, a, lam * (a + a.T) / 4, efficiency=0.7)
    assert not (a.T * model.feedback + model.feedback * a).is_zero_matrix
    state, direct = fs.steady_state(model), fs.numeric.steady_state(model, BASE)
    assert close(state.rho, direct.rho, BASE) and close(state.noise(), direct.noise(), BASE)
    assert close(direct.current(), direct.expect(a + a.T))
    assert direct.spectrum(1e7) == pytest.approx(1 / 0.7)


@pytest.mark.parametrize("clicks", [1, 4])
def test_the_nth_click(clicks):
    model = fs.ChargeFeedback(
        Omega * X / 2,
        {"emit": sp.sqrt(gamma) * DOWN},
        weights={"emit": 1},
        window=(0, clicks - 1),
        boundaries="absorbing",
    )
    total, values = gamma**2 + 2 * Omega**2, {gamma: 1.3, Omega: 0.8}
    current, fano = gamma * Omega**2 / total, 1 - 6 * Omega**2 * gamma**2 / total**2
    for passage in (
        fs.first_passage(model, [1, 0]),
        fs.numeric.first_passage(model, values, [1, 0]),
    ):
        assert close(passage.moment(1), clicks / current, values)
        assert close(passage.moment(2) - passage.moment(1) ** 2, clicks * fano / current**2, values)
    with pytest.raises(fs.SteadyStateError, match="absorbing"):
        fs.steady_state(model)


def walker(boundaries, window=(-1, 2)):
    jumps = {"up": [[sp.sqrt(gamma)]], "down": [[1]]}
    return fs.ChargeFeedback(
        [[0]], jumps, weights={"up": 1, "down": -1}, window=window, boundaries=boundaries
    )


def test_boundaries_of_a_random_walk():
    values = {gamma: 2}
    for solve in (fs.steady_state, lambda model: fs.numeric.steady_state(model, values)):
        assert close(solve(walker("reflecting")).probability(2), 8 / 15, values)
        assert close(solve(walker("truncated")).loss_rate, 17 / 15, values)
        assert close(solve(walker("resetting", (0, 1))).probability(1), 2 / 5, values)
    for passage in (
        fs.first_passage(walker(("truncated", "absorbing")), [1]),
        fs.numeric.first_passage(walker(("truncated", "absorbing")), values, [1]),
    ):
        assert close(passage.probability(), 24 / 31, values) and close(passage.lost, 7 / 31, values)


def test_a_truncated_window_reports_what_it_loses():
    model = fs.ChargeFeedback([[0]], {"up": [[1]]}, weights={"up": 1}, window=(0, 2))
    for state in (fs.evolve(model, [1], t), fs.numeric.evolve(model, {}, [1], 2)):
        assert close(state.probability(2), 2 * np.exp(-2), {t: 2})
        assert close(state.absorbed, 0)
        assert close(state.lost, 1 - 5 * np.exp(-2), {t: 2})


def test_operators_that_depend_on_the_charge():
    model = fs.ChargeFeedback(
        lambda n: n * lam * X,
        lambda n: {"emit": EMIT, "absorb": ABSORB * (1 + n)},
        weights={"emit": 1, "absorb": -1},
        window=(0, 2),
        boundaries="reflecting",
    )
    state, direct = fs.steady_state(model), fs.numeric.steady_state(model, BASE)
    assert close(state.resolved(1), direct.resolved(1), BASE) and close(
        state.memory_moment(2), direct.memory_moment(2), BASE
    )
    assert close(
        fs.numeric.evolve(model.subs({N: 0.3}), BASE, [1, 0], 200).resolved(1), direct.resolved(1)
    )


@pytest.mark.parametrize(("rate", "expected"), [(0.01, 0.030530), (0.1, 0.086912), (1, 0.255921)])
def test_filtered_thermostat(rate, expected):
    example = fs.gallery.filtered_thermostat()
    state = fs.numeric.steady_state(
        example.model, {**example.values, example.symbols["Gamma"]: rate}
    )
    assert example.results["P_wrong"](state) == pytest.approx(expected, abs=1.5e-6)
    assert state.error < 1e-8


def test_fast_filter_limits():
    example, state = derived("filtered_thermostat")
    assert example.results["P_wrong"](state).expr == sp.erfc(2 * sp.sqrt(lam) / sp.sqrt(gamma)) / 2
    with pytest.raises(fs.NoClosedFormError, match="fast_filter"):
        state.memory_moment(2)
    linear = fs.FilteredFeedback(
        X + 2 * y * Y, Z, strength=1, bandwidth=gamma, signal=y, unmonitored=[DOWN]
    )
    raw = fs.HomodyneFeedback(X, Z, Y, unmonitored=[DOWN])
    assert fs.steady_state(linear).fast_filter().liouvillian == fs.generator(raw)
    for feedback in (sp.tanh(y), sp.Piecewise((0, y < -0.5), (y, y < 1), (1, True))):
        model = fs.FilteredFeedback(
            feedback * X, Z / 50, strength=500, bandwidth=2000, signal=y, unmonitored=[DOWN]
        )
        assert close(
            fs.steady_state(model).fast_filter().rho,
            fs.numeric.steady_state(model).rho,
            tolerance=3e-3,
        )


def test_moment_equations_close_for_feedback_that_commutes_with_the_measurement():
    model = fs.FilteredFeedback(
        y * Z, Z, strength=lam, bandwidth=gamma, signal=y, unmonitored=[DOWN, DOWN.T / 2]
    )
    state, direct = fs.steady_state(model), fs.numeric.steady_state(model, BASE)
    assert close(state.memory_moment(3), direct.memory_moment(3), BASE, 1e-7)
    assert close(state.expect(y * Z), direct.expect(y * Z), BASE, 1e-7)
    assert len(fs.generator(model).equation.lhs) == 4


def test_a_filtered_signal_relaxes_as_an_ornstein_uhlenbeck_process():
    model = fs.FilteredFeedback(ATOM.zero, Z, strength=0.5, bandwidth=2, signal=y)
    state = fs.numeric.evolve(model, {}, [1, 0], 0.4, memory=-0.3)
    mean = 1 - 1.3 * np.exp(-0.8)
    variance = 0.5 * (1 - np.exp(-1.6))
    assert [state.memory_moment(1), state.memory_moment(2)] == pytest.approx(
        [mean, mean**2 + variance]
    )
    assert state.probability(mean) == pytest.approx((2 * np.pi * variance) ** -0.5, rel=1e-5)


def test_the_limit_of_a_discrete_model_is_that_of_short_steps():
    """Both solvers share the lowering to Lindblad form, so finite steps are its check."""

    def model(dt, **options):
        seen = 1 - sp.exp(-2 * dt)

        def instrument(y):
            turn = ATOM.rotation((1 + y) * dt, 0)
            weak = [
                (ATOM.identity + s * sp.sqrt(dt) * Z / 2) / sp.sqrt(2 + dt / 2) for s in (1, -1)
            ]
            quiet = sp.diag(1, sp.sqrt(1 - seen)) * turn
            return {
                0: [quiet * k for k in weak],
                1: [sp.sqrt(seen) * DOWN * turn * k for k in weak],
            }

        return fs.DiscreteFeedback(instrument, lambda x, y: (x + y) % 2, [0, 1], **options)

    short = fs.numeric.steady_state(model(sp.Rational(1, 10**7)))
    for solve in (fs.steady_state, fs.numeric.steady_state):
        limit = solve(model(t, step=t))
        assert close(limit.resolved(1), short.resolved(1), tolerance=1e-6)
        assert close(limit.noise({1: 1}), 10**7 * short.noise({1: 1}), tolerance=1e-6)


ROOT = sp.sqrt(t)


@pytest.mark.parametrize(
    ("stay", "jump"),
    [
        (sp.cos(ROOT), sp.sin(ROOT)),
        (1 / sp.cosh(ROOT), sp.tanh(ROOT)),
        (sp.sqrt(sp.Max(0, 1 - t)), sp.sqrt(sp.Min(1, t))),
        (sp.sqrt(1 - t), ROOT + t ** sp.Rational(3, 4)),
    ],
)
def test_any_way_to_write_a_short_step(stay, jump):
    kraus = {0: [sp.diag(1, stay) * (ATOM.identity - sp.I * t * X)], 1: [jump * DOWN]}
    model = fs.DiscreteFeedback(lambda y: kraus, lambda x, y: 0, [0], step=t)
    assert fs.steady_state(model).expect(EXCITED) == sp.Rational(4, 9)
    with pytest.raises(fs.InputError, match="trace"):
        fs.DiscreteFeedback(lambda y: {**kraus, 1: [2 * jump * DOWN]}, lambda x, y: 0, [0], step=t)
