"""The Taylor series of a stated root, from those of its equation's coefficients."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from itertools import count, product

from .field import Frac
from .functions import FunctionField

# A coefficient, by its power of the small parameter and that of the distance from the root.
Table = Callable[[int, int], Frac]
_LONGEST = 12  # terms of a coefficient that has transcendentals and no name


def _short(value: Frac) -> Frac:
    assert isinstance(value.field, FunctionField)
    return value.field.bundle(value, _LONGEST)


def quotient(field: FunctionField, top: Table, bottom: Table) -> Table:
    """For a divisor that may vanish at the root, and a quotient that is known to have no pole."""
    shift = next(n for n in count() if bottom(0, n))

    @cache
    def entry(m: int, n: int) -> Frac:
        places = (x for x in product(range(m + 1), range(n + shift + 1)) if x != (0, shift))
        known = (bottom(i, k) * entry(m - i, n + shift - k) for i, k in places if bottom(i, k))
        return _short((_short(top(m, n + shift)) - field.total(known)) / bottom(0, shift))

    return entry


def displacement(field: FunctionField, table: Table, limit: int) -> dict[int, Frac]:
    """The terms below ``limit`` of the series u(ε) for which Σ table(m, n) ε^m u^n = 0."""
    terms: dict[int, Frac] = {}

    @cache
    def raised(n: int, order: int) -> Frac:
        """One coefficient of u^n."""
        if not n:
            return field.coerce(int(not order))
        parts = (terms[k] * raised(n - 1, order - k) for k in range(1, order - n + 2))
        return _short(field.total(parts))

    for order in range(1, limit):
        places = (
            (m, n) for m in range(order + 1) for n in range(order - m + 1) if (m, n) != (0, 1)
        )
        known = field.total(table(m, n) * x for m, n in places if (x := raised(n, order - m)))
        terms[order] = _short(-known / table(0, 1))
    return terms
