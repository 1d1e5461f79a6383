"""Rank modulo a prime, for systems that are rational in the symbols.

Rows that are independent there are independent, and it is far quicker to find out than at the
witness point. Anything less than full rank is left to the witness.
"""

from __future__ import annotations

import random
from collections.abc import Mapping, Sequence
from functools import cache

from flint import fmpz, nmod, nmod_mat

from .field import Field, Frac

_PRIME = 2**62 - 57
_MOST_COLUMNS = 300  # the matrix is dense


@cache
def _point(count: int) -> list[fmpz]:
    draw = random.Random(0)
    return [fmpz(draw.randrange(_PRIME)) for _ in range(count)]


def regular_support(
    field: Field, rows: Sequence[Mapping[int, Frac]], columns: Sequence[int]
) -> set[int] | None:
    """The columns in which a null vector is not zero; None unless the rows are independent."""
    if not rows or len(columns) > _MOST_COLUMNS:
        return None
    point, place = _point(field.capacity), {column: k for k, column in enumerate(columns)}
    others = [field.slot(index) for index, x in enumerate(field.generators) if not x.is_Symbol]
    matrix = nmod_mat(len(rows), len(columns), _PRIME)
    for position, row in enumerate(rows):
        for column, entry in row.items():
            num, den = entry.num, entry.den
            tied = others and any(x.degrees()[slot] for x in (num, den) for slot in others)
            if tied or column not in place or not (below := nmod(den(*point), _PRIME)):
                return None
            matrix[position, place[column]] = nmod(num(*point), _PRIME) / below
    basis, count = matrix.nullspace()
    if count != len(columns) - len(rows):
        return None
    return {column for column, k in place.items() if any(basis[k, j] for j in range(count))}
