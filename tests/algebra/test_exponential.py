import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad_vec
from scipy.linalg import expm

from feedbacksym.algebra.exponential import Flow
from feedbacksym.algebra.functions import FunctionField
from feedbacksym.algebra.linear import kernel
from tests.systems import array, close, gamma, lam, t

TURN = sp.Matrix([[-gamma, lam], [-lam, 0]])
MATRICES = {
    "Jordan block": sp.Matrix([[-gamma, 0, 0], [1, -gamma, 0], [0, lam, -gamma]]),
    "singular": sp.Matrix([[-gamma, 0], [gamma, 0]]),
    "stationary start": sp.Matrix([[0, 0], [0, -gamma]]),
    "partly stationary": sp.Matrix([[0, 0], [lam, -gamma]]),
    "repeated pair": sp.BlockMatrix([[TURN, sp.zeros(2)], [sp.eye(2), TURN]]).as_explicit(),
    "hyperbolic": sp.Matrix([[-gamma, lam], [lam, 0]]),
    "cubic": sp.Matrix([[-gamma, 1, 0], [-1, 0, lam], [0, -lam, -1]]),
    "singular cubic": sp.Matrix(
        [[-gamma, 1, 0, 0], [-1, 0, lam, 0], [0, -lam, -1, 0], [1, 0, 0, 0]]
    ),
}


@pytest.mark.parametrize("matrix", MATRICES.values(), ids=MATRICES)
def test_flow_and_its_moments(matrix):
    field, values = FunctionField(), {gamma: 0.7, lam: 1.3, t: 0.9}
    columns = {
        j: {i: field(x) for i, x in enumerate(matrix[:, j]) if x} for j in range(matrix.cols)
    }
    flow = Flow(field, columns, {0: field.one})
    end = flow.at(field(t))

    def numbers(vector):
        return np.array(
            [array(field.expr(vector.get(i, field.zero)), values) for i in range(matrix.rows)]
        )

    def expected(time):
        return expm(array(matrix, values) * time)[:, 0]

    assert close(numbers(end), expected(0.9))
    assert close(
        numbers(flow.moments(field(t), end, 2)[2]),
        quad_vec(lambda x: x * x * expected(x), 0, 0.9)[0],
    )


def test_identities_reduce_to_zero():
    field = FunctionField()
    assert not field(sp.cos(2 * t) - 1 + 2 * sp.sin(t) ** 2)
    assert not field(sp.exp(sp.I * t) - sp.cos(t) - sp.I * sp.sin(t))
    assert not field(
        sp.sqrt(6 * gamma**2 + 6 * gamma) - sp.sqrt(2 * gamma) * sp.sqrt(3 * gamma + 3)
    )
    assert field(sp.sqrt(gamma**2 - 2 * gamma + 1) - gamma + 1)


def test_a_relation_that_the_ring_cannot_see_still_lowers_the_rank():
    field = FunctionField()
    a, b, both = (field(sp.exp(x)) for x in (gamma, lam, gamma + lam))
    assert len(kernel(field, [{0: a, 1: both}, {0: field.one, 1: b}], [0, 1])) == 1
