"""Eigenvalues of a matrix over the field, where they come singly or in pairs."""

from __future__ import annotations

from functools import reduce
from math import isqrt

import sympy as sp

from ..algebra.field import Frac
from ..algebra.functions import FunctionField, TooLongError
from ..algebra.linear import Matrix, add, compose, independent
from ..algebra.polynomials import factor, lcm
from ..budget import checkpoint

_EIGENVALUE = sp.Dummy("eigenvalue")
_LONGEST_FACTORED = 2000  # terms
_MOST_PAIRS = 2e7  # of terms, in one product of matrices

# One eigenvalue; or the sum and the product of two.
Group = tuple[Frac] | tuple[Frac, Frac]


def pruned(field: FunctionField, matrix: Matrix) -> Matrix:
    """Without the entries that are zero through a relation among the generators."""
    columns = {
        j: {i: x for i, x in column.items() if not field.vanishes(x.num)}
        for j, column in matrix.items()
    }
    return {j: column for j, column in columns.items() if column}


def trace(field: FunctionField, matrix: Matrix) -> Frac:
    return field.total(column[j] for j, column in matrix.items() if j in column)


def rank(field: FunctionField, matrix: Matrix) -> int:
    return len(independent(field, list(matrix.values()))[0])


def terms(matrix: Matrix) -> int:
    return sum(len(x) for column in matrix.values() for x in column.values())


def product(left: Matrix, right: Matrix) -> Matrix:
    """Raises TooLongError if it would take long."""
    checkpoint()
    if terms(left) * terms(right) > _MOST_PAIRS * len(left):
        raise TooLongError
    return compose(left, right)


def cleared(field: FunctionField, matrix: Matrix) -> tuple[Matrix, Frac]:
    """A matrix of polynomials, and what it is to be divided by."""
    below = (x.den for column in matrix.values() for x in column.values())
    common = field.polynomial(reduce(lcm, below, field.one.num))
    return add([(common, matrix)]), common


def square_part(field: FunctionField, value: Frac) -> tuple[Frac, Frac]:
    """(a, b) with value = a² b, and as much in a as is quickly found."""
    outside = field.one
    if value and len(value) <= _LONGEST_FACTORED:
        for poly, sign in ((value.num, 1), (value.den, -1)):
            number, factors = factor(poly)
            whole = isqrt(abs(number))
            if whole**2 != abs(number):
                primes = sp.factorint(abs(number), limit=100, use_rho=False, use_pm1=False)
                whole = sp.prod(prime ** (count // 2) for prime, count in primes.items())
            outside *= field.coerce(whole) ** sign
            for part, count in factors:
                outside *= field.polynomial(part) ** (sign * (count // 2))
    return outside, value / outside**2


def _characteristic(field: FunctionField, matrix: Matrix) -> list[Frac]:
    """The elementary symmetric functions of the eigenvalues, by Newton's identities, as far as
    they are not zero."""
    power, traces, found = matrix, list[Frac](), [field.one]
    for order in range(1, rank(field, matrix) + 1):
        power = product(power, matrix) if traces else power
        traces.append(trace(field, power))
        if len(found[-1]) * len(traces[0]) > _MOST_PAIRS:
            raise TooLongError
        parts = (x * y * (-1) ** k for k, (x, y) in enumerate(zip(traces, reversed(found))))
        found.append(field.total(parts) / order)
    while field.vanishes(found[-1].num):
        found.pop()
    return found


def eigenvalues(field: FunctionField, matrix: Matrix, scale: Frac) -> list[Group] | None:
    """The nonzero ones of matrix/scale; None if a factor of higher degree is left."""
    symmetric = _characteristic(field, matrix)
    if len(symmetric) < 3:
        return [(x / scale,) for x in symmetric[1:]]
    x = field.generator(_EIGENVALUE)
    whole = reduce(lambda total, coefficient: coefficient - total * x, symmetric)
    found: list[Group] = []
    for poly, count in factor(whole.num)[1]:
        *lower, leading = field.polynomial(poly).coefficients(field.index[_EIGENVALUE])
        if len(lower) > 2:
            return None
        if lower:
            total = -lower[-1] / leading / scale
            found += [(total, lower[0] / leading / scale**2) if lower[1:] else (total,)] * count
    return found
