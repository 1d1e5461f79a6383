"""Writing a polynomial with no search, where nothing printable could come of one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, cmp_to_key
from itertools import groupby
from operator import itemgetter

import sympy as sp

from ..budget import checkpoint
from .expanded import Table
from .nodes import power

_hasty: ContextVar[bool] = ContextVar("hasty", default=False)


def is_hasty() -> bool:
    return _hasty.get()


@contextmanager
def haste(wanted: bool) -> Iterator[None]:
    """Search for no layouts inside: the parts are of a formula far too long to print."""
    token = _hasty.set(wanted or is_hasty())
    try:
        yield
    finally:
        _hasty.reset(token)


def horner(table: Table, meaning: Callable[[int], sp.Expr]) -> sp.Expr:
    """Nested by one variable after another. Nothing can merge, so SymPy is not asked to try."""
    columns = sorted(zip(table.slots, table.columns), key=lambda pair: -max(pair[1]))
    bases = [meaning(slot) for slot, _ in columns]
    raised = cache(lambda level, count: sp.Mul.make_args(power(bases[level], count)))

    order = cmp_to_key(sp.Basic.compare)

    @cache
    def terms_of(rows: tuple[tuple[int, ...], ...]) -> list[list[sp.Expr]]:
        """As lists of factors. Each row is the remaining exponents, then the coefficient."""
        checkpoint()
        if len(rows[0]) == 1:
            return [[sp.Integer(rows[0][0])] * (rows[0][0] != 1)]
        found = []
        for count, group in groupby(rows, itemgetter(0)):
            inner = terms_of(tuple(row[1:] for row in group))
            if count:
                factors = inner[0] if len(inner) == 1 else [total(inner)]
                inner = [[*factors, *raised(len(bases) + 1 - len(rows[0]), count)]]
            found += inner
        return found

    def total(terms: list[list[sp.Expr]]) -> sp.Expr:
        products = (sp.Mul(*sorted(factors, key=order), evaluate=False) for factors in terms)
        return sp.Add(*sorted(products, key=order), evaluate=False)

    numbers = map(int, table.poly.coeffs())
    return total(terms_of(tuple(sorted(zip(*(column for _, column in columns), numbers)))))
