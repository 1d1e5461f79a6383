"""What must change nothing, for random models of every family: the units, the symbols' names and
order, the basis, and whether numbers go in before or after the derivation."""

import random

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import feedbacksym as fs
from tests.systems import array

FAMILIES = ["plain", "timed", "homodyne", "charge", "discrete", "filtered"]
QUBIT = fs.Levels(0, 1)
SIGNAL = sp.Symbol("y", real=True)
SEEDS = st.integers(0, 10**6)
R = sp.Rational


def symbols(names="gamma tau Delta"):
    rate, time, detuning = names.split()
    return *sp.symbols([rate, time], positive=True), sp.Symbol(detuning, real=True)


def solved(family, seed, rate, time, detuning, unit=1, basis=None):
    """A model whose typed-in rates are multiplied by ``unit``, and two of its results in units of
    that. The drive has a step or a kink in the detuning."""
    rng, unit = random.Random(seed), sp.S(unit)

    def turned(matrix):
        if basis is None:
            return matrix
        return sp.Matrix(basis @ np.array(matrix, complex) @ basis.conj().T)

    x, y, z = (turned(QUBIT.pauli(axis)) for axis in "xyz")
    down, up = turned(QUBIT.transition(1, 0)), turned(QUBIT.transition(0, 1))
    threshold = detuning - rng.choice([0, 3, -2000]) * unit
    shapes = [threshold, abs(threshold), sp.Max(threshold, 0), unit * sp.Heaviside(-threshold)]
    drive = (rng.choice(shapes) + rng.choice([0, 1]) * unit) * rng.choice([x, y])
    hamiltonian = drive + rng.choice([0, 1]) * detuning * z
    jumps = {"a": sp.sqrt(rate) * down, "b": sp.sqrt(unit * R(rng.randint(1, 5), 4)) * up}
    if family in ("plain", "timed"):
        after = [fs.Stage(time, hamiltonian=drive)] if family == "timed" else [fs.Pulse(x)]
        base = hamiltonian if family == "plain" else QUBIT.zero
        model = fs.JumpFeedback(base, jumps, after={"a": after})
    elif family == "homodyne":
        feedback = sp.sqrt(unit) * y / 2
        model = fs.HomodyneFeedback(hamiltonian, jumps["a"], feedback, unmonitored=[jumps["b"]])
    elif family == "charge":
        options = {"weights": {"a": 1, "b": -1}, "window": (0, 1), "boundaries": "reflecting"}
        model = fs.ChargeFeedback(lambda n: hamiltonian * n, jumps, **options)
    elif family == "discrete":
        measure = {k: turned(QUBIT.projector(k)) for k in (0, 1)}
        steps = [
            fs.instruments.after_evolution(measure, drive * k, time, list(jumps.values()))
            for k in (0, 1)
        ]
        model = fs.DiscreteFeedback(steps.__getitem__, lambda outcome, _: outcome, [0, 1])
    else:
        options = {"strength": unit, "bandwidth": 2 * unit, "signal": SIGNAL}
        model = fs.FilteredFeedback(hamiltonian, z, unmonitored=list(jumps.values()), **options)
    state = fs.steady_state(model)
    if family in ("discrete", "filtered"):
        return [state.expect(z), state.memory_moment(2)]
    return [state.expect(z), state.current() / (sp.sqrt(unit) if family == "homodyne" else unit)]


def values(seed, extreme=False):
    rng = random.Random(seed)
    sizes = [R(1, 10**9), R(3, 7), 10**12] if extreme else [R(3, 7), R(5, 2)]
    rate, time, size = (rng.choice(sizes) for _ in range(3))
    return (
        rate,
        min(time, 10**3 / rate, 10**3 / size),
        rng.choice([-1, 1]) * size * rng.choice([1, 9001]),
    )


def agree(first, second, at_first=None, at_second=None, tolerance=1e-13, floor=0):
    pairs = [(array(a, at_first), array(b, at_second)) for a, b in zip(first, second)]
    return all(abs(a - b) <= tolerance * abs(b) + floor for a, b in pairs)


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=4)
@given(SEEDS, st.sampled_from([R(1, 10**9), sp.Integer(10**6), sp.Integer(10**12)]))
def test_a_change_of_units(family, seed, unit):
    names, numbers = symbols(), values(seed)
    scaled = dict(zip(names, (numbers[0] * unit, numbers[1] / unit, numbers[2] * unit)))
    plain, other = (solved(family, seed, *names, unit=x) for x in (1, unit))
    assert agree(plain, other, dict(zip(names, numbers)), scaled)
    assert not agree(plain, other, dict(zip(names, numbers)), {**scaled, names[0]: 7 * unit})


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=4)
@given(SEEDS, st.permutations(["a", "lambda", "Z_9"]))
def test_other_names_in_another_order(family, seed, names):
    first, second, numbers = symbols(), symbols(" ".join(names)), values(seed)
    results = [solved(family, seed, *x) for x in (first, second)]
    assert agree(*results, dict(zip(first, numbers)), dict(zip(second, numbers)))


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=6)
@given(SEEDS, st.booleans())
def test_deriving_and_substituting_commute(family, seed, extreme):
    names, numbers = symbols(), values(seed, extreme)
    point, general = dict(zip(names, numbers)), solved(family, seed, *names)
    special = solved(family, seed, *numbers)
    assert agree(general, special, point)
    assert agree([form.subs({s: point[s] for s in form.free_symbols}) for form in general], special)


@pytest.mark.parametrize("family", ["plain", "homodyne", "charge", "filtered"])
@settings(max_examples=3)
@given(SEEDS)
def test_a_change_of_basis_in_floats(family, seed):
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(2, 2, 2)) @ [1, 1j])[0]
    (rate, *_), (number, *numbers) = symbols(), values(seed)
    assume(abs(numbers[1]) < 10)
    plain, rotated = (solved(family, seed, rate, *numbers, basis=x) for x in (None, basis))
    assert agree(rotated, plain, {rate: number}, {rate: number}, 1e-9, floor=1e-12)
