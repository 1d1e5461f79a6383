"""Layouts for reading: as short as by hand, and the same formula."""

import pickle
import random
import re
from functools import cache

import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.algebra.nesting import Nester
from feedbacksym.latex.names import look_of
from tests import hand_forms as hand
from tests.benchmarks.systems import four_level_ladder
from tests.systems import ATOM, DOWN, EXCITED, Omega, X, close, gamma, operations, population

T, omega, kappa = sp.symbols("T omega kappa", positive=True)
theta, phi = sp.symbols("theta phi", real=True)
BOSE = 1 / (sp.exp(omega / T) - 1)


def as_printed(form, values):
    """The value of the body and the definitions, worked out by SymPy alone."""
    known = {symbol: sp.Float(value, 40) for symbol, value in values.items()}
    for name, meaning in form.definitions.items():
        known[name] = meaning.xreplace(known).evalf(40, chop=False)
    value = form.body.xreplace(known).evalf(30)
    return np.array(value.tolist() if form.shape else value, dtype=complex)


def point(symbols, seed=0, unit=1):
    """With negative detunings. Occupations, whose names begin with n, have no unit."""
    draw = random.Random(seed)
    return {
        s: draw.uniform(0.3, 2) * (1 if s.is_positive else -1) * (1 if s.name[0] == "n" else unit)
        for s in sorted(symbols, key=str)
    }


def agrees(form, values, expected):
    printed = as_printed(form, values)
    return abs(printed - expected).max() <= 1e-8 * abs(np.array(expected)).max()


@cache
def row(name):
    return hand.ROWS[name][0]()


@cache
def ladder():
    model, top = four_level_ladder()
    return model, top, fs.steady_state(model)


@pytest.mark.parametrize("name", hand.ROWS)
def test_at_most_half_as_long_again_as_by_hand(name):
    form = row(name)
    assert operations(form) <= 1.5 * hand.ROWS[name][1]
    for unit in (1e-9, 1, 1e9):
        values = point(form.free_symbols, unit=unit)
        assert agrees(form, values, complex(form.evalf(values)))
        assert not agrees(form, values, complex(form.evalf(values)) * (1 + 1e-6))


def test_the_rows_equal_the_formulas_by_hand():
    gl, gu, nl, nu, Delta = hand.gl, hand.gu, hand.nl, hand.nu, hand.Delta
    G = (gu * nu + gl * nl) / 2
    c, A = 2 * hand.epsilon**2 * G / (Delta**2 + G**2), gu * gl * (3 * nl * nu + nl + nu)
    K = A + 2 * c * (3 * G + gu + gl)
    bracket = 2 * c + 4 * G + gl + gu + A / G * (G**2 - Delta**2) / (G**2 + Delta**2)
    fano = (2 * nl * nu + nl + nu) / (nl - nu) - 2 * c * gu * gl * (nl - nu) / K**2 * bracket
    dark = hand.control**2 / 4 / (hand.dephasing / 2 - sp.I * hand.delta)
    coherence = -sp.I * hand.probe / 2 / ((hand.G1 + hand.G2) / 2 - sp.I * Delta + dark)
    for name, formula in zip(hand.ROWS, (fano, coherence)):
        values = point(formula.free_symbols, 1)
        assert agrees(row(name), values, complex(formula.subs(values)))
    model, weights = hand.refrigerator()
    values = point(model.symbols, 2)
    power = fs.numeric.steady_state(model, values).current(weights)
    assert agrees(row("refrigerator's cooling power"), values, power)


def test_occupations_are_defined_last_under_their_own_letters():
    found = {str(k): x for k, x in row("refrigerator's cooling power").definitions.items()}
    cold, temperature = sp.symbols("omega_c T_c", positive=True)
    assert found["n_c"] == 1 / (sp.exp(cold / temperature) - 1) and {"n_h", "n_w"} <= found.keys()
    assert sum(x.has(sp.exp) for x in found.values()) == 3


@pytest.mark.parametrize("plus_one", [BOSE + 1, 1 / (1 - sp.exp(-omega / T))])
def test_an_occupation_is_found_however_it_is_written(plus_one):
    jumps = {"down": sp.sqrt(gamma * plus_one) * DOWN, "up": sp.sqrt(gamma * BOSE) * DOWN.T}
    model = fs.JumpFeedback(Omega * X / 2, jumps)
    form, values = fs.steady_state(model).expect(EXCITED), point(model.symbols)
    assert operations(form) <= 22 and not form.body.has(sp.exp)
    assert model.conditions == form.conditions == ()
    assert agrees(form, values, fs.numeric.steady_state(model, values).expect(EXCITED))
    cold = form.limit(T, 0)
    assert sp.simplify(cold.expr - Omega**2 / (2 * Omega**2 + gamma**2)) == 0


def test_compound_rates_get_names_unless_a_symbol_then_cancels():
    detuning = hand.Delta
    down, up = (hand.g**2 * kappa / ((detuning + s * omega) ** 2 + kappa**2 / 4) for s in (1, -1))
    jumps = {"down": sp.sqrt(down) * DOWN, "up": sp.sqrt(up) * DOWN.T}
    driven = fs.steady_state(fs.JumpFeedback(Omega * X, jumps)).expect(EXCITED)
    assert {s.name for s in driven.body.free_symbols} == {"Omega", "Gamma_1", "Gamma_2"}
    idle = fs.steady_state(fs.JumpFeedback(ATOM.zero, jumps)).expect(EXCITED)
    assert hand.g not in idle.free_symbols
    assert sp.simplify(idle.expr - up / (up + down)) == 0


def test_only_conditions_that_can_fail_are_stated():
    energy = sp.Symbol("E", real=True)
    fermi, bose = 1 / (sp.exp(energy / T) + 1), 1 / (sp.exp(energy / T) - 1)
    dot = fs.JumpFeedback(X, {"in": sp.sqrt(fermi) * DOWN.T, "out": sp.sqrt(1 - fermi) * DOWN})
    assert dot.conditions == fs.steady_state(dot).expect(EXCITED).conditions == ()
    form = fs.steady_state(fs.JumpFeedback(X, hand.bath("b", 1, bose, DOWN))).expect(EXCITED)
    assert len(form.conditions) == 1
    with pytest.raises(fs.EvaluationError):
        form.evalf({energy: -1, T: 1})
    assert fs.ClosedForm(T, [sp.cos(theta) < 1, sp.tanh(T) < 1]).conditions == (sp.cos(theta) < 1,)


def test_a_fano_factor_is_written_through_the_current():
    form, current = row("maser's Fano factor"), fs.steady_state(hand.maser()).current(hand.INTO_U)
    name, values = sp.Symbol("J"), point(current.free_symbols)
    assert name in form.body.free_symbols
    named = fs.ClosedForm(0)
    named.__dict__["_layout"] = name, form.definitions
    assert agrees(named, values, float(current.evalf(values)))


def test_full_angles_and_no_one_minus_cosine_squared():
    after = {"emit": [fs.Pulse(ATOM.rotation(theta, phi))]}
    model = fs.JumpFeedback(Omega * X / 2, {"emit": sp.sqrt(gamma) * DOWN}, after=after)
    fano, values = fs.steady_state(model).fano(), point(model.symbols)
    assert "theta/2" not in str(fano) and operations(fano) < 70
    assert agrees(fano, values, fs.numeric.steady_state(model, values).fano())
    c = sp.cos(phi)
    assert fs.ClosedForm(T * (1 - c) * (1 + c)).body == T * sp.sin(phi) ** 2
    assert fs.ClosedForm(omega + T - T * c**2).body == omega + T * sp.sin(phi) ** 2
    example = fs.gallery.reversal()
    text = str(fs.steady_state(example.model).expect(example.levels.projector("G")))
    assert "sin(phi)**2" in text and not re.search(r"1 - cos\(\w+\)\*\*2|\*\*2 - 1\)", text)


def test_abbreviations_look_like_none_of_the_users_letters():
    nu, k, gamma_u, rate = sp.symbols("nu k gamma_u Gamma_1", positive=True)
    a, b = nu + 2 * k, nu * k + gamma_u**2 * rate + 3 * k**3 + 1
    form = fs.ClosedForm(sp.sin(a) * sp.exp(a) / b + a**a * sp.log(b) + sp.atan(b))
    letters = {look_of(name.name).base for name in form.definitions}
    assert len(letters) == 2 and not letters & {"u", "v", "K", "\\Gamma"}
    # A sum of times in an exponent is no rate.
    times = sum(sp.symbols("t_1 t_2 t_3", positive=True))
    form = fs.ClosedForm(sp.exp(-k * times) + sp.cos(nu * times) / times)
    assert form.definitions and not any("Gamma" in name.name for name in form.definitions)
    assert operations(population()) <= 64


def test_a_layout_adds_no_pole_at_equal_rates():
    a, b, x = sp.symbols("a b x", positive=True)
    form = fs.ClosedForm((x**2 + 3 * a * x + b**2) * (a + b + 2) / ((x + a) * (x + b) ** 2))
    assert agrees(form, {a: 1, b: 1, x: 2}, 44 / 27)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_long_result_is_read_in_steps(unit):
    model, top, state = ladder()
    values = point(model.symbols, unit=unit)
    direct = fs.numeric.steady_state(model, values)
    assert operations(form := state.expect(top)) < 400 and agrees(form, values, direct.expect(top))
    assert agrees(state.jump_rate(2), values, direct.jump_rate(2))
    assert agrees(state.rho, values, direct.rho)


def test_steps_survive_pickling_export_and_reading_back():
    model, top, state = ladder()
    form = state.expect(top)
    again = pickle.loads(pickle.dumps(form))
    assert again == form and again.definitions == form.definitions
    values = point(model.symbols)
    exec(source := form.export("numpy"), names := {})  # noqa: S102
    value = names["f"](*(values[symbol] for symbol in model.symbols))
    assert len(source) < 20_000 and np.isrealobj(value) and close(form, value, values)
    assert close(fs.read_latex(form.latex("P"), model.symbols), form, values)


def test_numbers_arithmetic_and_calculus_need_no_layout(monkeypatch):
    model, top = four_level_ladder()
    values, drive = point(model.symbols), sp.Symbol("Omega_1", positive=True)

    def direct(**changes):
        moved = values | {s: changes[s.name] for s in values if s.name in changes}
        return fs.numeric.steady_state(model, moved).expect(top)

    laid, write = [], Nester.factored
    monkeypatch.setattr(Nester, "factored", lambda *a: laid.append(len(a[1])) or write(*a))
    state = fs.steady_state(model)
    form, step = state.expect(top), 1e-5
    slope = (direct(Omega_1=values[drive] + step) - direct(Omega_1=values[drive] - step)) / step / 2
    assert close(form, direct(), values) and close(1 - 2 * form, 1 - 2 * direct(), values)
    assert close(form**2 / state.rho[0, 0] * state.rho[0, 0], direct() ** 2, values)
    assert close(form.diff(drive), slope, values, 1e-6) and state.rho.trace() == 1
    assert close(form.subs({drive: 2}), direct(Omega_1=2), values)
    assert close(form.limit(drive, 1), direct(Omega_1=1), values)
    weak = values | {drive: 1e-5}
    assert close(form.series(drive, 0, 3) * 1e10, direct(Omega_1=1e-5) * 1e10, weak, 1e-7)
    assert max(laid, default=0) <= 300


def test_a_weak_probe_of_a_ladder_is_a_continued_fraction():
    model, _, state = ladder()
    drive, levels = sp.Symbol("Omega_1", positive=True), fs.Levels(*range(4))
    coherence = levels.transition(1, 0)
    form = state.expect(coherence).series(drive, 0, 2)
    values = point(model.symbols) | {drive: 1e-6}
    assert operations(form) <= 20
    assert agrees(form, values, fs.numeric.steady_state(model, values).expect(coherence))


def random_untimed(seed):
    """Three or four levels with loops, phases, dephasing, pulses and a memory of the last jump."""
    draw = random.Random(seed)
    levels = fs.Levels(*range(d := draw.choice([3, 3, 4])))
    drives, rates = sp.symbols("a b", positive=True), sp.symbols("g h", positive=True)

    def pair():
        return draw.sample(range(d), 2)

    def hamiltonian():
        terms = [draw.choice(drives) * levels.pauli(draw.choice("xxy"), *pair()) for _ in range(d)]
        return sum(terms, hand.Delta * levels.projector(draw.randrange(d)))

    ring = {k: sp.sqrt(draw.choice(rates)) * levels.transition(k, (k + 1) % d) for k in range(d)}
    dephasing = [levels.projector(draw.randrange(d))] * draw.randrange(2)
    pulse = fs.Pulse(levels.rotation(sp.pi / 2, 0, *pair()))
    after = draw.choice([{}, {0: [pulse]}, {0: [fs.Stage(sp.oo, hamiltonian=hamiltonian())]}])
    after = after if d == 3 else {}
    return fs.JumpFeedback(hamiltonian(), ring, unmonitored=dephasing, after=after), levels


@pytest.mark.parametrize("seed", range(6))
def test_what_is_printed_is_the_result_on_random_models(seed):
    model, levels = random_untimed(seed)
    values, state = point(model.symbols, seed), fs.steady_state(model)
    direct, weights = fs.numeric.steady_state(model, values), {0: 1, 1: 2}
    operators = levels.projector(1), levels.transition(0, 2) + levels.identity
    for operator in operators:
        assert agrees(state.expect(operator), values, direct.expect(operator))
    if model.dimension == 3 and not any(model.after.values()):
        assert agrees(state.fano(weights), values, direct.fano(weights))


@pytest.mark.parametrize("order", [2, 3])
def test_printed_fluctuations_are_finite_in_equilibrium(order):
    model = hand.maser().subs({hand.Delta: 0})
    values = dict.fromkeys(model.symbols, 1) | {hand.gu: 2}
    form = fs.steady_state(model).cumulant(hand.INTO_U, order)
    noise = fs.numeric.steady_state(model, values).noise(hand.INTO_U)
    assert abs(as_printed(form, values) - noise * (order == 2)) < 1e-9 * noise


def test_baths_at_one_temperature_carry_no_current():
    model, weights = hand.refrigerator()
    equal = {s: T for s in model.symbols if s.name.startswith("T_")}
    state = fs.steady_state(balanced := model.subs(equal))
    assert state.current(weights) == 0 and row("refrigerator's cooling power").subs(equal) == 0
    values = point(balanced.symbols)
    direct = fs.numeric.steady_state(balanced, values).noise(weights)
    assert agrees(state.noise(weights), values, direct)


def test_the_uncertainty_ratio_tends_to_two():
    hot, cold, other = sp.symbols("T_h T_c omega_c", positive=True)
    filling = {hand.nl: BOSE.subs(T, hot), hand.nu: BOSE.subs({T: cold, omega: other})}
    fano = fs.steady_state(hand.maser().subs({hand.Delta: 0} | filling)).fano(hand.INTO_U)
    assert (fano * (other / cold - omega / hot)).limit(cold, hot * other / omega) == 2


def test_roots_that_meet_behind_named_rates():
    levels, tau = fs.Levels(0, 1, 2), sp.Symbol("tau", positive=True)
    jumps = hand.bath("b", gamma, hand.nl, levels.transition(1, 0))
    jumps |= {"p": sp.sqrt(kappa) * levels.transition(0, 2), "q": levels.transition(2, 1)}
    drive = Omega * levels.pauli("x", 0, 1) / 2 + hand.Delta * levels.projector(1)
    model = fs.JumpFeedback(
        levels.zero, jumps, after={"b down": [fs.Stage(tau, hamiltonian=drive)]}
    )
    critical, rest = (
        {hand.Delta: 0, kappa: gamma + 2 * Omega},
        {gamma: 1, Omega: 1, hand.nl: 2, tau: 1},
    )
    form = fs.steady_state(model).expect(levels.projector(2)).subs(critical)
    direct = fs.numeric.steady_state(model.subs(critical), rest).expect(levels.projector(2))
    assert close(form, direct, rest)


def test_long_formulas_are_equal_whatever_has_been_printed():
    _, top, state = ladder()
    form, rate = state.expect(top), sp.Symbol("gamma_3", positive=True)
    assert state.jump_rate(3) == rate * form != state.jump_rate(2)
    assert hash(state.jump_rate(3)) == hash(rate * form)


def test_a_report_is_in_the_users_occupations_throughout():
    model = fs.JumpFeedback(Omega * X / 2, hand.bath("b", gamma, BOSE, DOWN))
    source = fs.Report(model, {"P_e": EXCITED}).latex()
    assert source.count("\\omega") == 1 and "n + 1" in source
