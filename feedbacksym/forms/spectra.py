"""The roots of polynomials as formulas, and the eigenvalues of a closed-form matrix."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from math import gcd

import sympy as sp

from ..algebra.determinants import (
    blocks,
    characteristic_factors,
    in_s,
    monic,
    monic_factors,
    without_root,
)
from ..algebra.exponential import Coefficients, recentred
from ..algebra.field import Frac
from ..algebra.functions import FunctionField, TooLongError
from ..algebra.horner import haste
from ..algebra.linear import Matrix
from ..algebra.nodes import find, power, product, size, substitute, unwrap
from ..algebra.root_nodes import LargestRoot, PolynomialRoot, StatedRoot
from ..budget import step
from ..errors import InputError, LimitError
from .ordering import in_order, surely_precedes
from .shorten import HOPELESS, operation_count, shorten, tidy

# Terms of an entry that gets no name: a rational function, and one with transcendentals.
_LONGEST_PLAIN, _LONGEST_OTHER = 24, 6
_LONGEST_NESTED = 60  # operations of a root inside a root
_LONGEST_SOLVED = 300  # nodes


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


def rightmost_root(field: FunctionField, poly: Coefficients) -> sp.Expr | None:
    """The rightmost root, which is real, if the polynomial is at most quadratic in a power of the
    distance from the mean of its roots. That distance is then the principal root."""
    if len(poly) < 4:
        return quadratic_roots(field, poly)[1] if poly[2:] else written(field, [-poly[0]])[0]
    centre = -poly[-2] / (len(poly) - 1)
    local = recentred(poly, centre)
    stride = gcd(*(k for k, c in enumerate(local) if not field.vanishes(c.num)))
    if len(reduced := local[::stride]) > 3:
        return None
    inner = rightmost_root(field, reduced)
    assert inner is not None
    found = tidy(written(field, [centre])[0] + power(inner, sp.Rational(1, stride)))
    return found if len(reduced) == 2 or operation_count(found) <= _LONGEST_NESTED else None


def _surely_largest(field: FunctionField, poly: Coefficients) -> sp.Expr | None:
    """The root of a linear factor, if the signs show that no real root lies beyond it."""
    for root in (
        -part[0] for part in monic_factors(field, in_s(field, poly).num) if len(part) == 2
    ):
        if all(not c or field.sign(c.num) * field.sign(c.den) > 0 for c in recentred(poly, root)):
            return written(field, [root])[0]
    return None


def _solved(node: StatedRoot) -> sp.Expr | None:
    rows, divisor = node.equation
    if any(delay != 0 for delay, _ in rows) or size(node) > _LONGEST_SOLVED:
        return None
    field = FunctionField()
    bottom, *tops = (
        in_s(field, [field(unwrap(c)) for c in row]) for row in (divisor, *(x for _, x in rows))
    )
    poly = monic(field, (field.total(tops) / bottom).num)
    if isinstance(node, LargestRoot):
        largest = _surely_largest(field, poly)
        return rightmost_root(field, poly) if largest is None else largest
    parts = monic_factors(field, in_s(field, poly).num)
    if any(len(part) > 3 for part in parts):
        return None
    roots = in_order([root for part in parts for root in roots_of(field, part)])
    is_sure = all(surely_precedes(*pair, ()) for pair in pairwise(roots))
    return roots[int(node.args[0]) - 1] if is_sure else None


def with_roots_solved(tree: sp.Expr) -> sp.Expr:
    """Stated roots whose polynomials have become simple, as formulas."""
    solved = {node: _solved(node) for node in find(tree, StatedRoot)}
    known = {node: root for node, root in solved.items() if root is not None}
    return substitute(tree, known) if known else tree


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
    places, count = {index: k for k, index in enumerate(block)}, len(block)
    entries = {places[j]: {places[i]: x for i, x in column.items()} for j, column in block.items()}
    diagonal = [entries[k].get(k, field.zero) for k in range(count)]
    if count == 1:
        return written(field, diagonal)
    named = {j: {i: _named(field, x) for i, x in column.items()} for j, column in entries.items()}
    if count == 2 and any(
        len(named[j][i]) != len(x) for j in entries for i, x in entries[j].items()
    ):
        # The trace is mostly far shorter than the entries, and that of a state is 1.
        trace = diagonal[0] + diagonal[1]
        centre = (field.one if field.vanishes((trace - 1).num) else _named(field, trace)) / 2
        offset = _named(field, diagonal[0] - diagonal[1]) / 2
        named[0][0], named[1][1] = centre + offset, centre - offset
    roots = []
    for poly in characteristic_factors(field, named, count):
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
