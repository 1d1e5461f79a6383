"""The roots of polynomials as formulas, and the eigenvalues of a closed-form matrix."""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp

from ..algebra.determinants import blocks, characteristic_factors, without_root
from ..algebra.exponential import Coefficients
from ..algebra.field import Frac
from ..algebra.functions import FunctionField, TooLongError
from ..algebra.horner import haste
from ..algebra.linear import Matrix
from ..algebra.nodes import power, product
from ..algebra.root_nodes import PolynomialRoot
from ..budget import step
from ..errors import InputError, LimitError
from .ordering import in_order
from .shorten import HOPELESS, shorten, tidy

# Terms of an entry that gets no name: a rational function, and one with transcendentals.
_LONGEST_PLAIN, _LONGEST_OTHER = 24, 6


def written(field: FunctionField, values: Iterable[Frac]) -> list[sp.Expr]:
    listed = list(values)
    with haste(sum(map(len, listed)) > HOPELESS):
        return [shorten(field, value) for value in listed]


def quadratic_roots(field: FunctionField, poly: Coefficients) -> list[sp.Expr]:
    """The root is the principal one, so these are in order whether they are real or complex."""
    half = poly[1] / 2
    centre, square = written(field, [-half, half * half - poly[0]])
    root = tidy(power(square, sp.S.Half))
    return [centre + product(sp.S.NegativeOne, root), centre + root]


def roots_of(field: FunctionField, poly: Coefficients) -> list[sp.Expr]:
    """Of a monic polynomial: in radicals up to degree two, and beyond that stated by it."""
    if len(poly) == 3:
        return quadratic_roots(field, poly)
    if len(poly) < 3:
        return written(field, (-c for c in poly[:-1]))
    lower = written(field, poly[:-1])
    return [PolynomialRoot(k, *lower) for k in range(1, len(poly))]


def _named(field: FunctionField, value: Frac) -> Frac:
    """With a name for each long part, the same one for a part and for its negative."""

    def short(part: Frac) -> Frac:
        is_plain = all(map(field.is_plain, part.generators()))
        if len(part) <= (_LONGEST_PLAIN if is_plain else _LONGEST_OTHER):
            return part
        sign = 1 if part.num.leading_coefficient() > 0 else -1
        return field.bundle(part * sign, 0, even_plain=True) * sign

    real, imaginary = value.parts()
    return short(real) + short(imaginary) * field.i if imaginary else short(real)


def _of_block(field: FunctionField, block: Matrix) -> list[sp.Expr]:
    places, size = {index: k for k, index in enumerate(block)}, len(block)
    entries = {places[j]: {places[i]: x for i, x in column.items()} for j, column in block.items()}
    diagonal = [entries[k].get(k, field.zero) for k in range(size)]
    if size == 1:
        return written(field, diagonal)
    named = {j: {i: _named(field, x) for i, x in column.items()} for j, column in entries.items()}
    if size == 2 and any(len(named[j][i]) != len(x) for j in entries for i, x in entries[j].items()):
        # The trace is mostly far shorter than the entries, and that of a state is 1.
        trace = diagonal[0] + diagonal[1]
        centre = (field.one if field.vanishes((trace - 1).num) else _named(field, trace)) / 2
        offset = _named(field, diagonal[0] - diagonal[1]) / 2
        named[0][0], named[1][1] = centre + offset, centre - offset
    roots = []
    for poly in characteristic_factors(field, named, size):
        rest = without_root(field, poly, 0)
        roots += [sp.S.Zero] * (len(poly) - len(rest)) + roots_of(field, rest)
    return roots


def eigenvalues(matrix: sp.ImmutableMatrix) -> sp.ImmutableMatrix:
    """A column of them, with multiplicity, sorted as they are at one generic point."""
    if matrix.rows != matrix.cols:
        raise InputError(f"eigenvalues need a square matrix; this one has shape {matrix.shape}.")
    field, columns = FunctionField(), Matrix()
    with step("finding eigenvalues"):
        for (i, j), entry in sorted(matrix.todok().items()):
            if value := field(entry):
                columns.setdefault(j, {})[i] = value
        try:
            parts = blocks(columns, list(range(matrix.rows)))
            roots = [root for block in parts for root in _of_block(field, block)]
        except TooLongError:
            raise LimitError(
                "the matrix is too large for its characteristic polynomial to be written out; "
                "use numpy.linalg.eigvals on the numbers from .lambdify or .evalf."
            ) from None
        return sp.ImmutableMatrix(len(roots), 1, in_order(roots))
