"""Relaxation rates and eigenvalues in closed form, against NumPy."""

import mpmath
import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.algebra.root_nodes import PolynomialRoot
from feedbacksym.forms.spectra import eigenvalues
from tests.systems import (
    BASE,
    DOWN,
    EXCITED,
    Omega,
    X,
    array,
    derived,
    gamma,
    inversion,
    operations,
)

Delta = sp.Symbol("Delta", real=True)


def ordered(values):
    return np.array(sorted(values, key=lambda x: (round(x.real, 7), x.imag)))


def atom(detuning=0):
    hamiltonian = Omega * X / 2 + detuning * EXCITED
    return fs.steady_state(fs.JumpFeedback(hamiltonian, {"emit": sp.sqrt(gamma) * DOWN}))


def bloch_rates(decay, rabi, detuning):
    matrix = [[decay / 2, detuning, 0], [-detuning, decay / 2, rabi], [0, -rabi, decay]]
    return ordered(np.linalg.eigvals(matrix))


def test_the_atom_as_by_hand():
    root = sp.sqrt(gamma**2 / 16 - Omega**2)
    by_hand = [gamma / 2, 3 * gamma / 4 - root, 3 * gamma / 4 + root]
    assert list(atom().relaxation_rates().expr) == by_hand
    assert list(atom().relaxation_rates(2).expr) == by_hand[:2]
    resonant = atom(Delta).relaxation_rates().subs({Delta: 0})
    assert not resonant.expr.has(PolynomialRoot)
    assert np.allclose(array(resonant, {gamma: 1, Omega: 2}).ravel(), bloch_rates(1, 2, 0))


@pytest.mark.parametrize("point", [(1, 2, -1), (1, 0.1, 1), (1, 0.1, 0.01), (1, 1, 0)])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_cubic_keeps_its_order(point, unit):
    form, values = atom(Delta).relaxation_rates(), [unit * x for x in point]
    symbols, expected = [gamma, Omega, Delta], bloch_rates(*point)
    assert np.allclose(array(form, dict(zip(symbols, values))).ravel() / unit, expected, 1e-10, 0)
    assert np.allclose(form.lambdify(symbols)(*values).ravel() / unit, expected, 1e-9, 0)


def test_roots_that_meet_or_share_their_real_part():
    form = atom(Delta).relaxation_rates()
    critical = form.evalf({gamma: 4, Omega: 1, Delta: 0}, 40)
    assert mpmath.norm(critical - mpmath.matrix([2, 3, 3])) < 1e-39
    r, a = sp.symbols("r a")
    for roots in ([1, 1, 1, 1, 2], [1 - sp.I, 1, 1 + sp.I], [-sp.I, -sp.I, sp.I, sp.I], [0, 0, 3]):
        lower = sp.Poly(sp.prod(r - a * x for x in roots), r).all_coeffs()[:0:-1]
        column = fs.ClosedForm(
            sp.Matrix([PolynomialRoot(k + 1, *lower) for k in range(len(roots))])
        )
        assert np.allclose(
            3 * array(column, {a: sp.Rational(1, 3)}).ravel(), np.array(roots, complex), 1e-14, 0
        )


def test_calculus_on_a_stated_root():
    form, point = atom(Delta).relaxation_rates(), {gamma: 1, Omega: 2, Delta: 1}
    slopes = (bloch_rates(1, 2, 1 + 1e-6) - bloch_rates(1, 2, 1 - 1e-6)) / 2e-6
    assert np.allclose(array(form.diff(Delta), point).ravel(), slopes, 1e-6)
    weak = form.series(Omega, 0, 3)
    assert np.allclose(
        array(weak, {**point, Omega: 0.01}).ravel(), bloch_rates(1, 0.01, 1), 0, 1e-8
    )
    # The first root is 1 - a for a > 0, but at a = 0 it is 1 - i.
    r, a = sp.Symbol("r"), sp.Symbol("a", positive=True)
    lower = sp.Poly((r - 1 + a) * ((r - 1) ** 2 + 1), r).all_coeffs()[:0:-1]
    with pytest.raises(fs.NoClosedFormError):
        fs.ClosedForm(PolynomialRoot(1, *lower)).limit(a, 0)


@pytest.mark.parametrize("name", ["demon", "double_dot", "homodyne", "wiseman"])
def test_they_are_those_of_the_generator(name):
    example, state = derived(name)
    values = np.linalg.eigvals(-array(fs.generator(example.model), example.values))
    found = array(state.relaxation_rates(), example.values).ravel()
    assert np.allclose(ordered(found), ordered(values[abs(values) > 1e-9]))


def test_numbers_are_sorted_and_counted():
    jumps = {"emit": DOWN, "absorb": DOWN.T / 2}
    model = fs.ChargeFeedback(
        lambda n: (n + 2) * X,
        jumps,
        weights={"emit": 1, "absorb": -1},
        window=(-1, 1),
        boundaries="reflecting",
    )
    values = np.linalg.eigvals(-array(fs.generator(model)))
    found = fs.steady_state(model).relaxation_rates(5)
    assert np.allclose(array(found).ravel(), ordered(values[abs(values) > 1e-9])[:5])


def test_a_chain_of_steps():
    turn = sp.Matrix([[3, -4], [4, 3]]) / 5
    weak = {0: sp.diag(3, 4) / 5, 1: sp.diag(4, 3) / 5}
    model = fs.DiscreteFeedback(
        lambda y: {x: kraus * turn ** (y + 1) for x, kraus in weak.items()}, lambda x, y: x, [0, 1]
    )
    values = np.linalg.eigvals(array(fs.transfer_matrix(model)).real).astype(complex)
    expected = -np.log(values[(abs(values) > 1e-7) & (abs(values - 1) > 1e-9)])
    assert np.allclose(array(fs.steady_state(model).relaxation_rates()).ravel(), ordered(expected))


def test_what_is_refused():
    with pytest.raises(fs.NoClosedFormError, match=r"infinitely many.*relaxation_rates\(count\)"):
        fs.steady_state(inversion()).relaxation_rates()
    with pytest.raises(fs.NoClosedFormError, match=r"count.*numeric"):
        derived("demon")[1].relaxation_rates(1)
    with pytest.raises(fs.InputError, match="square"):
        eigenvalues(sp.ImmutableMatrix([[1, 2]]))


def test_a_long_state_keeps_its_abbreviations():
    rho = fs.steady_state(inversion()).rho
    form = fs.ClosedForm._make(eigenvalues(rho._raw))
    assert np.allclose(array(form, BASE).ravel(), np.linalg.eigvalsh(array(rho, BASE)))
    assert sum(form.body) == 1 and operations(form) < 1.25 * operations(rho)


def test_complex_entries_repeats_and_zeros():
    matrix = sp.diag(sp.Matrix([[Delta, sp.I, 1], [2, 0, gamma], [1, 3, sp.I]]), sp.ones(3), 3)
    values = {Delta: -0.4, gamma: 2}
    found = array(eigenvalues(sp.ImmutableMatrix(matrix)), values).ravel()
    assert np.allclose(ordered(found), ordered(np.linalg.eigvals(array(matrix, values))))
