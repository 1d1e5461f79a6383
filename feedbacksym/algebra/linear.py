"""Sparse exact linear algebra.

Elimination is fraction-free, with each row divided by its content: never larger than Bareiss's
minors, and it leaves untouched the rows that a sparse pivot does not meet.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import reduce
from math import prod

from ..budget import checkpoint
from .balls import Ball
from .chained import chained_null_vector, chained_sum
from .field import Frac
from .functions import FunctionField
from .modular import regular_support
from .polynomials import Poly, exact_quotient, gcd, lcm, multiply
from .witness import over, plus, times

Vector = dict[int, Frac]
Matrix = dict[int, Vector]  # by column
_Row = dict[int, Poly]

# Longest entry, in terms, once transcendentals multiply each other. Past it the elimination
# goes on as a chain of abbreviations, since the expanded determinant would be of no use to anyone.
_LONGEST_ENTRY = 120
_LONGEST_OPAQUE_ENTRY = 12
_LONGEST_SUM = 100_000
# Past this size, the cofactors of a matrix are longer than the chain of its triangular factors.
_LARGEST_INVERSE = 9


class SingularError(ArithmeticError):
    """The system has no unique solution. Callers turn this into a message about their model."""


def combine(terms: Iterable[tuple[Frac | int, Vector]]) -> Vector:
    """The sum of scale × vector."""
    parts = defaultdict(list)
    for scale, vector in terms:
        if isinstance(scale, int) and scale in (1, -1):
            for index, entry in vector.items():
                if entry:
                    parts[index].append(entry if scale == 1 else -entry)
        elif scale:
            for index, entry in vector.items():
                parts[index].append(entry * scale)
    sums = {i: p[0] if len(p) == 1 else p[0].field.total(p) for i, p in sorted(parts.items())}
    return {index: entry for index, entry in sums.items() if entry}


def combine_short(field: FunctionField, terms: Iterable[tuple[Frac, Vector]]) -> Vector:
    """``combine``, but a sum whose common denominator would be out of hand is left as a chain."""
    parts = defaultdict(list)
    for scale, vector in terms:
        for index, entry in vector.items() if scale else ():
            parts[index].append((scale, entry))

    def total(pairs: list[tuple[Frac, Frac]]) -> Frac:
        below = {str(x.den): x.den for pair in pairs for x in pair if not _is_plain(field, x.den)}
        longest = max(len(left) * len(right) for left, right in pairs)
        if below and longest * prod(map(len, below.values())) > _LONGEST_SUM:
            return chained_sum(field, pairs)
        return field.total(left * right for left, right in pairs)

    sums = {index: total(pairs) for index, pairs in sorted(parts.items())}
    return {index: value for index, value in sums.items() if value}


def apply(matrix: Matrix, vector: Vector) -> Vector:
    return combine((entry, matrix[index]) for index, entry in vector.items() if index in matrix)


def compose(left: Matrix, right: Matrix) -> Matrix:
    return {index: apply(left, column) for index, column in right.items()}


def add(terms: Iterable[tuple[Frac | int, Matrix]]) -> Matrix:
    columns = defaultdict(list)
    for scale, matrix in terms:
        for index, column in matrix.items():
            columns[index].append((scale, column))
    return {index: combine(parts) for index, parts in sorted(columns.items())}


def dot(field: FunctionField, left: Vector, right: Vector) -> Frac:
    return field.total(entry * right[index] for index, entry in left.items() if index in right)


def transpose(matrix: Matrix) -> Matrix:
    rows: Matrix = defaultdict(dict)
    for column, entries in matrix.items():
        for row, entry in entries.items():
            rows[row][column] = entry
    return dict(rows)


def identity(field: FunctionField, indices: Iterable[int]) -> Matrix:
    return {index: {index: field.one} for index in indices}


def shifted(vector: Vector, offset: int) -> Vector:
    return {index + offset: entry for index, entry in vector.items()}


def section(vector: Vector, offset: int, length: int) -> Vector:
    return {i - offset: entry for i, entry in vector.items() if 0 <= i - offset < length}


def reachable(matrices: Iterable[Matrix], start: Iterable[int]) -> list[int]:
    matrices = list(matrices)
    found, pending = set(start), list(start)
    while pending:
        index = pending.pop()
        new = {row for matrix in matrices for row in matrix.get(index, {})} - found
        found |= new
        pending += new
    return sorted(found)


def independent(field: FunctionField, vectors: list[Vector]) -> tuple[list[int], list[int]]:
    """Positions of a maximal independent subset, and coordinates that tell its members apart."""
    chosen, echelon = _numeric_echelon(field, vectors)
    return list(chosen), list(echelon)


def unit_basis(field: FunctionField, vectors: list[Vector]) -> Matrix:
    """Vectors with the same span, each 1 at its key and 0 at the others."""
    touched = sorted({index for vector in vectors for index in vector})
    chosen, keys = independent(field, vectors)
    if len(keys) == len(touched):
        return identity(field, touched)
    kept = dict(enumerate(vectors[k] for k in chosen))
    rows = {key: {j: x[key] for j, x in kept.items() if key in x} for key in keys}

    def unit_at(key: int) -> Vector:
        equations = [(row, field.one if k == key else None) for k, row in rows.items()]
        return apply(kept, solve_rows(field, equations))

    return {key: unit_at(key) for key in sorted(keys)}


def _numeric_echelon(
    field: FunctionField, rows: list[Vector]
) -> tuple[dict[int, Ball], dict[int, dict[int, Ball]]]:
    """Reduced echelon form at the witness point, which finds the rank at almost no cost.

    With it comes the pivot of each row that has one, by position.
    """
    chosen: dict[int, Ball] = {}
    echelon: dict[int, dict[int, Ball]] = {}

    def clear(row: dict[int, Ball], column: int, pivot: dict[int, Ball]) -> None:
        scale = times(row.pop(column), -1)
        for index, entry in pivot.items():
            change = times(scale, entry)
            row[index] = plus(row[index], change) if index in row else change
            if row[index].is_zero():
                del row[index]

    for position, exact in enumerate(rows):
        checkpoint()
        row = {i: value for i, x in exact.items() if not (value := field.value(x)).is_zero()}
        for column in [column for column in row if column in echelon]:
            clear(row, column, echelon[column])
        if row:
            column = max(row, key=lambda index: row[index].abs_upper())
            lead = row.pop(column)
            row = {index: over(entry, lead) for index, entry in row.items()}
            for other in echelon.values():
                if column in other:
                    clear(other, column, row)
            echelon[column] = row
            chosen[position] = lead
    return chosen, echelon


def nullity(field: FunctionField, rows: list[Vector], columns: list[int]) -> int:
    if regular_support(field, rows, columns) is not None:
        return len(columns) - len(rows)
    return len(columns) - len(_numeric_echelon(field, rows)[0])


def determinant_size(field: FunctionField, rows: list[Vector]) -> Ball:
    """The size of the product of the pivots at the witness point: if it is regular, of the
    system's determinant."""
    pivots = _numeric_echelon(field, rows)[0]
    return Ball(times(Ball(1), *pivots.values()).abs_upper())


def kernel(field: FunctionField, rows: list[Vector], columns: list[int]) -> list[Vector]:
    """A basis of the vectors on ``columns`` that every row annihilates. The witness first
    drops the dependent rows and the columns that must be zero, which exact work would pay for."""
    rows = sorted(rows, key=lambda row: sum(map(len, row.values())))
    support = regular_support(field, rows, columns)
    is_regular = support is not None and len(columns) == len(rows) + 1
    if support is None:
        _, echelon = _numeric_echelon(field, rows)
        support = {column for column in columns if echelon.get(column, True)}
    rows = [kept for row in rows if (kept := {i: x for i, x in row.items() if i in support})]
    if not (is_regular and len(support) == len(rows) + 1):
        rows = [rows[position] for position in _numeric_echelon(field, rows)[0]]
    if (
        not is_regular
        and len(support) == len(rows) + 1
        and _is_tangled(field, rows)
        and (chain := chained_null_vector(field, rows))
    ):
        return [chain]
    pivots = _eliminate(field, rows)
    basis, frees = [], sorted(support - {column for column, _ in pivots})
    if is_regular:
        return [_polynomial_null_vector(field, pivots, frees[0])]
    for free in frees:
        # By Cramer's rule this scale keeps most of the other entries polynomial.
        scale = field.polynomial(pivots[-1][1][pivots[-1][0]]) if pivots else field.one
        basis.append(_back_substitute(field, pivots, {free: scale}))
    return basis


def solve(
    field: FunctionField, matrix: Matrix, target: Vector, within: Iterable[int] = ()
) -> Vector:
    """The x with matrix·x = target, on the coordinates that the target and ``within`` reach."""
    indices = reachable([matrix], [*target, *within])
    rows = transpose({index: matrix.get(index, {}) for index in indices})
    return solve_rows(field, [(rows.get(index, {}), target.get(index)) for index in indices])


def solve_rows(field: FunctionField, equations: list[tuple[Vector, Frac | None]]) -> Vector:
    """Solve a square system given as (row, right side) pairs."""
    opaque = any(field.is_opaque(i) for _, right in equations if right for i in right.generators())
    matrix = [row for row, _ in equations]
    tangled = _is_tangled(field, matrix) or (opaque and len(matrix) > _LARGEST_INVERSE)
    if tangled and all(field.may_hide(entry) for row in matrix for entry in row.values()):
        chain = chained_null_vector(field, [{**row, -1: -x} if x else row for row, x in equations])
        if chain is None:
            raise SingularError
        return {index: entry for index, entry in chain.items() if index >= 0}
    common = field.one
    for _, right in equations:
        if right:
            common *= field.polynomial((right * common).den)
    rows = [{**row, -1: -right * common} if right else row for row, right in equations]
    pivots = _eliminate(field, rows)
    if len(pivots) < len(rows):
        raise SingularError
    if not pivots:
        return {}
    scale = field.polynomial(pivots[-1][1][pivots[-1][0]])
    solution = _back_substitute(field, pivots, {-1: scale})
    scale *= common
    return {index: entry / scale for index, entry in solution.items() if index >= 0}


def _is_tangled(field: FunctionField, rows: list[Vector]) -> bool:
    """Whether three or more columns hold transcendentals that would multiply out of hand."""
    columns, kinds, lengths = set(), set(), [0]
    for row in rows:
        for column, entry in row.items():
            if special := {index for index in entry.generators() if not field.is_plain(index)}:
                columns.add(column)
                kinds |= special
                lengths.append(len(entry))
    long = max(lengths) > _LONGEST_ENTRY or (len(kinds) > 2 and sum(lengths) > 2 * _LONGEST_ENTRY)
    return len(columns) > 2 and (long or any(map(field.is_opaque, kinds)))


def _back_substitute(field: FunctionField, pivots: list[tuple[int, _Row]], known: Vector) -> Vector:
    chained = any(not _is_plain(field, row[column]) for column, row in pivots[:-1])
    for column, row in reversed(pivots):
        checkpoint()
        others = (field.polynomial(row[i]) * known[i] for i in row if i in known)
        if entry := -field.total(others) / field.polynomial(row[column]):
            # A transcendental left in a denominator would multiply into every later entry.
            chained = chained or not _is_plain(field, entry.den)
            known[column] = bounded(field, entry) if chained else entry
    return dict(sorted(known.items()))


def _polynomial_null_vector(
    field: FunctionField, pivots: list[tuple[int, _Row]], free: int
) -> Vector:
    """Back substitution among symbols alone. Where a division does not come out even, the whole
    vector is scaled so that it does, which spares a gcd for each term."""
    one = field.one.num
    known = {free: pivots[-1][1][pivots[-1][0]] if pivots else one}
    for column, row in reversed(pivots):
        checkpoint()
        total = -sum((multiply(row[i], known[i]) for i in row if i in known), 0 * one)
        if (entry := exact_quotient(total, row[column])) is None:
            shared = gcd(total, row[column])
            entry, scale = total / shared, row[column] / shared
            known = {index: multiply(x, scale) for index, x in known.items()}
        known[column] = entry
    return {index: Frac(field, x, one) for index, x in sorted(known.items()) if not x.is_zero()}


def bounded(field: FunctionField, value: Frac) -> Frac:
    """The value, or an abbreviation for it if it is too long to go on multiplying."""
    opaque = any(map(field.is_opaque, value.generators()))
    return field.bundle(value, _LONGEST_OPAQUE_ENTRY if opaque else _LONGEST_ENTRY)


def is_unwieldy(field: FunctionField, value: Frac) -> bool:
    """Whether a value is long, or stands for something that is."""
    return len(value) > _LONGEST_ENTRY or any(map(field.is_opaque, value.generators()))


def _is_plain(field: FunctionField, poly: Poly) -> bool:
    return all(map(field.is_plain, field.used(poly)))


def _eliminate(field: FunctionField, fractions: list[Vector]) -> list[tuple[int, _Row]]:
    """Pivot columns with their rows, in order. Column -1 is never a pivot."""
    rows = [_primitive(_cleared(field, row)) for row in fractions if row]
    late = {i for row in rows for i, entry in row.items() if not _is_plain(field, entry)}
    pivots = []
    while choice := _choose_pivot(field, rows, late):
        position, column = choice
        if column in late and sum(column in row for row in rows) > 1:
            rows = [
                {i: bounded(field, field.polynomial(x)).num for i, x in r.items()} for r in rows
            ]
            rows = [{i: field.lift(x) for i, x in row.items() if not x.is_zero()} for row in rows]
        pivot = rows.pop(position)
        pivots.append((column, pivot))
        rows = [_cancel_column(row, pivot, column) if column in row else row for row in rows]
    return pivots


def _choose_pivot(field: FunctionField, rows: list[_Row], late: set[int]) -> tuple[int, int] | None:
    """The pivot that costs the fewest products of terms. With transcendentals, which come last and
    may yet be named, Markowitz's rule weighted by size."""
    sizes = [sum(map(len, row.values())) for row in rows]
    heights, in_column, in_its_rows = Counter[int](), Counter[int](), Counter[int]()
    for row, size in zip(rows, sizes):
        for column, entry in row.items():
            heights[column] += 1
            in_column[column] += len(entry)
            in_its_rows[column] += size

    def cost(position: int, column: int, terms: int) -> int:
        if late:
            return (heights[column] - 1) * (len(rows[position]) - 1) * terms
        below, beside = in_column[column] - terms, sizes[position] - terms
        return terms * (in_its_rows[column] - sizes[position] - below) + below * beside

    ranked = sorted(
        (column in late, cost(position, column, len(entry)), len(entry), position, column)
        for position, row in enumerate(rows)
        for column, entry in row.items()
        if column >= 0
    )
    for *_, position, column in ranked:
        if not field.vanishes(rows[position][column]):
            return position, column
        del rows[position][column]
    return None


def _cleared(field: FunctionField, row: Vector) -> _Row:
    common = reduce(lcm, (entry.den for entry in row.values()), field.one.num)
    return {index: entry.num * (common / entry.den) for index, entry in row.items()}


def _cancel_column(row: _Row, pivot: _Row, column: int) -> _Row:
    checkpoint()
    shared = gcd(row[column], pivot[column])
    keep, take = pivot[column] / shared, row[column] / shared
    result = {index: multiply(entry, keep) for index, entry in row.items() if index != column}
    for index, entry in pivot.items():
        if index != column:
            result[index] = result.get(index, 0) - multiply(entry, take)
    return _primitive({index: entry for index, entry in result.items() if not entry.is_zero()})


def _primitive(row: _Row) -> _Row:
    entries = sorted(row.items(), key=lambda item: len(item[1]))
    if not entries:
        return row
    content = gcd(entries[0][1], entries[1][1]) if len(entries) > 1 else entries[0][1]
    result: _Row = {}
    for index, entry in entries:
        if content.is_one() or len(entries) == 1:
            return row
        checkpoint(len(entry))
        quotient, remainder = divmod(entry, content)
        if not remainder.is_zero():
            smaller = gcd(content, entry)
            result = {i: x * (content / smaller) for i, x in result.items()}
            content, quotient = smaller, entry / smaller
        result[index] = quotient
    return dict(sorted(result.items()))
