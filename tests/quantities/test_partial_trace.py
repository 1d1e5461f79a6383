"""The partial trace of each kind of matrix."""

import mpmath
import numpy as np
import pytest
import qutip
import sympy as sp

import feedbacksym as fs
from tests.systems import ATOM, DOWN

DIMS = [2, 3, 2]
STACK = np.random.default_rng(0).normal(size=(3, 12, 12, 2)) @ np.array([1, 1j])
gamma, g, f = sp.symbols("gamma g f", positive=True)
LEFT, RIGHT = fs.tensor(DOWN, ATOM.identity), fs.tensor(ATOM.identity, DOWN)
PAIR = fs.JumpFeedback(
    g * (LEFT.T * RIGHT + RIGHT.T * LEFT),
    {"in": sp.sqrt(f) * LEFT.T, "back": sp.sqrt(1 - f) * LEFT, "out": sp.sqrt(gamma) * RIGHT},
)


@pytest.mark.parametrize("keep", [0, 1, np.int64(2), [0, 2], (2, 1), [0, 1, 2]])
def test_numbers_against_qutip(keep):
    given = [qutip.Qobj(matrix, dims=[DIMS, DIMS]) for matrix in STACK]
    expected = [x.ptrace(np.atleast_1d(keep).tolist()) for x in given]
    assert np.allclose(fs.partial_trace(STACK, DIMS, keep), [x.full() for x in expected])
    assert np.allclose(fs.partial_trace(STACK[0], DIMS, keep), expected[0].full())
    found = fs.partial_trace(given[0], DIMS, keep)
    assert found == expected[0] and found.dims == expected[0].dims
    found = fs.partial_trace(mpmath.matrix(STACK[0].tolist()), DIMS, keep)
    assert isinstance(found, mpmath.matrix)
    assert np.allclose(np.array(found.tolist(), complex), expected[0].full())


@pytest.mark.parametrize("kind", [sp.Matrix, sp.ImmutableMatrix])
def test_sympy_matrices_in_the_order_of_tensor(kind):
    a, b = sp.Matrix([[g, sp.I], [f, 2]]), sp.diag(1, 2, 4)
    whole = kind(fs.tensor(a, b))
    assert type(fs.partial_trace(whole, [2, 3], 0)) is kind
    assert fs.partial_trace(whole, [2, 3], 0) == 7 * a
    assert fs.partial_trace(whole, [2, 3], 1) == (g + 2) * b


def test_closed_forms_keep_their_conditions_and_mpmath_its_digits():
    state, values = fs.steady_state(PAIR), {gamma: 1, g: 2, f: sp.Rational(1, 3)}
    u = sp.Symbol("u")
    reduced = fs.partial_trace(state.rho.abbreviate({u: gamma + 1}), [2, 2], 1)
    assert reduced.conditions == state.rho.conditions != () and u in reduced.definitions
    expected = state.expect(RIGHT.T * RIGHT)
    assert sp.cancel(reduced.expr[1, 1] - expected.expr) == 0
    precise = fs.partial_trace(fs.numeric.steady_state(PAIR, values, digits=40).rho, [2, 2], 1)
    assert abs(precise[1, 1] - expected.evalf(values, 45)) < 1e-40


def test_inside_a_quantity():
    def population(state):
        return fs.partial_trace(state.rho, [2, 2], 0)[1, 1]

    left, right = (fs.steady_state(PAIR).expect(x.T * x) for x in (LEFT, RIGHT))
    assert fs.verify(left, PAIR, population, samples=4).ok
    assert not fs.verify(right, PAIR, population, samples=4).ok


@pytest.mark.parametrize(
    ("matrix", "dims", "keep", "message"),
    [
        (np.eye(4), [2, 3], 0, "needs a 6×6 matrix"),
        (np.ones(4), [2, 2], 0, "density matrix"),
        (qutip.basis(4, 0), [2, 2], 0, "density matrix"),
        (fs.ClosedForm(g), [1], 0, "matrix has shape"),
        (np.eye(4), [[2, 2], [2, 2]], 0, "dims is"),
        (np.eye(4), [-2, -2], 0, "an entry of dims"),
        (np.eye(4), [2, 2], 2, "keep is 2"),
        (np.eye(4), [2, 2], [0, 0], "keep is"),
        (np.eye(4), [2, 2], [], "keep is"),
        (np.eye(4), [2, 2], "left", "keep is"),
        (qutip.spre(qutip.qeye(2)), [2, 2], 0, "superoperator"),
        (None, [2, 2], 0, "not a matrix"),
    ],
)
def test_bad_input(matrix, dims, keep, message):
    with pytest.raises(fs.InputError, match=message):
        fs.partial_trace(matrix, dims, keep)
