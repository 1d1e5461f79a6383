"""Determinants and characteristic polynomials of sparse matrices, and their factors."""

from __future__ import annotations

from collections import Counter
from functools import reduce
from math import prod

from ..budget import checkpoint
from .exponential import Coefficients, recentred
from .field import Frac
from .functions import LAPLACE, FunctionField, TooLongError
from .linear import Matrix, add, identity, reachable, transpose
from .polynomials import Poly, factor, lcm, multiply

_MOST_PAIRS = 30_000_000  # of terms, in all the products of one determinant
_PAIRS_PER_CALL = 100  # what a product costs however short it is


def blocks(matrix: Matrix, indices: list[int]) -> list[Matrix]:
    """The diagonal blocks of its finest block-triangular form."""
    rows, found, left = transpose(matrix), [], set(indices)
    while left:
        checkpoint()
        start = [min(left)]
        block = set(reachable([matrix], start)) & set(reachable([rows], start))
        columns = ((j, matrix.get(j, {})) for j in sorted(block))
        found.append({j: {i: x for i, x in column.items() if i in block} for j, column in columns})
        left -= block
    return found


def determinant(field: FunctionField, matrix: Matrix) -> Frac:
    """Up to its sign, of a regular matrix, by Bareiss's elimination. Raises TooLongError."""
    one = field.one.num
    scales = [reduce(lcm, (x.den for x in column.values()), one) for column in matrix.values()]
    columns = [
        {i: x.num * (scale / x.den) for i, x in column.items()}
        for column, scale in zip(matrix.values(), scales)
    ]
    # A column that a pivot does not meet is left as it is, with the pivot that it was last over.
    waiting, pivot, spent = [(column, one) for column in columns], one, 0

    def times(left: Poly, right: Poly) -> Poly:
        nonlocal spent
        if (spent := spent + len(left) * len(right) + _PAIRS_PER_CALL) > _MOST_PAIRS:
            raise TooLongError
        return multiply(left, right)

    while waiting:
        checkpoint()
        heights = Counter(i for column, _ in waiting for i in column)
        *_, place, row = min(
            ((heights[i] - 1) * (len(column) - 1) * len(x), len(x), k, i)
            for k, (column, _) in enumerate(waiting)
            for i, x in column.items()
        )
        chosen, last = waiting.pop(place)
        if last is not pivot:
            chosen = {i: times(x, pivot) / last for i, x in chosen.items()}
        pivot = chosen.pop(row)
        for k, (column, last) in enumerate(waiting):
            if (entry := column.pop(row, None)) is not None:
                sums = {i: times(x, pivot) for i, x in column.items()}
                sums |= {i: sums.get(i, 0) - times(x, entry) for i, x in chosen.items()}
                waiting[k] = {i: x / last for i, x in sums.items() if not x.is_zero()}, pivot
    return field.quotient(pivot, prod(scales, start=one))


def monic(field: FunctionField, poly: Poly) -> Coefficients:
    """As a polynomial in the Laplace variable."""
    coefficients = field.polynomial(poly).coefficients(field(LAPLACE).generators()[0])
    return [entry / coefficients[-1] for entry in coefficients]


def in_s(field: FunctionField, poly: Coefficients) -> Frac:
    return field.total(c * field(LAPLACE) ** k for k, c in enumerate(poly))


def monic_factors(field: FunctionField, poly: Poly) -> list[Coefficients]:
    """Those that hold the Laplace variable, each as often as it divides."""
    found = ((monic(field, part), count) for part, count in factor(poly)[1])
    return [part for part, count in found if len(part) > 1 for _ in range(count)]


def characteristic_factors(field: FunctionField, matrix: Matrix, size: int) -> list[Coefficients]:
    shifted = add([(field(LAPLACE), identity(field, range(size))), (-1, matrix)])
    polys = (determinant(field, block).num for block in blocks(shifted, list(range(size))))
    return [part for poly in polys for part in monic_factors(field, poly)]


def without_root(field: FunctionField, poly: Coefficients, root: int) -> Coefficients:
    """Divided by s - root as often as that goes, which relations may have hidden from factoring."""
    local = recentred(poly, field.coerce(root))
    count = next(k for k, c in enumerate(local) if not field.vanishes(c.num))
    return recentred(local[count:], field.coerce(-root)) if count else poly
