"""Steady states as power series, by perturbation theory that allows a degenerate start."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn

import sympy as sp

from ..algebra.field import Frac
from ..algebra.linear import Vector, combine, dot, kernel, solve_rows, transpose
from ..boundary import public_symbolic
from ..budget import step
from ..errors import NoClosedFormError, SteadyStateError, several_steady_states
from ..forms.closed_form import ClosedForm
from ..models import Model, checks
from ..models.model import closed, lower
from ..operators import as_count
from ..problems import Graph, Problem, Start
from ..results import SeriesState
from ..results.solutions import HIGHEST_ORDER
from .balance import Balance
from .stationary import SteadySolution
from .steady import balance_of, restrict_to_regimes

_MOST_LOST_ORDERS = 6


class _Truncated(SteadySolution):
    def __init__(
        self, problem: Problem, balance: Balance, x: Vector, symbol: sp.Symbol, order: int
    ) -> None:
        super().__init__(problem, balance, x)
        self._symbol, self._order = symbol, order

    def form(self, value: Frac | sp.Basic) -> ClosedForm:
        space = self.space
        if isinstance(value, Frac):
            terms = space.taylor(value, self._symbol, self._order).items()
            form = space.form(sp.Add(*(space.tree(c) * self._symbol**k for k, c in terms)))
            form.notes = (f"Terms of order {self._order} and up in {self._symbol} are dropped.",)
            form._small = self._symbol
            return form
        return space.form(value).series(self._symbol, 0, self._order)

    @public_symbolic
    def purity(self) -> ClosedForm:
        space = self.space
        with step("deriving the purity"):
            squares = (x * x * (1 if k in space.trace else 2) for k, x in self.vector.items())
            return self.form(space.field.total(squares) / self.scale**2)

    def _from_eigenvalues(self, member: str, derive: Callable[[], sp.Expr]) -> NoReturn:
        raise NoClosedFormError(
            f"{member} can depend on the orders in {self._symbol} that a series drops; use "
            f"fs.steady_state(model).{member}() and .series, or {self.numeric_call}."
        )


@public_symbolic
def steady_state_series(
    model: Model, symbol: sp.Symbol, order: int = 3
) -> SeriesState[ClosedForm, ClosedForm]:
    """The steady state up to, but without, ``symbol**order``, and without solving it in full.

    Only the model at symbol = 0 is exponentiated and inverted. It may be degenerate there, as it
    is for weak damping.

    >>> example = fs.gallery.fluorescence()
    >>> Omega, excited = example.symbols["Omega"], example.levels.projector("e")
    >>> fs.steady_state_series(example.model, Omega, 4).expect(excited)
    Omega**2/(4*Delta**2 + gamma**2)
    """
    model = closed(model)
    symbol = checks.as_symbol(symbol, "symbol", model.symbols)
    checks.check_label(symbol, model.symbols, "symbol", "symbol")
    return SeriesState(_expanded(model, symbol, as_count(order, "order", 1, HIGHEST_ORDER)))


def _expanded(model: Model, symbol: sp.Symbol, order: int) -> _Truncated:
    # Where a loop shrinks with the symbol, so does the time that a unit of flux spends in it. The
    # division by that time costs ``extra`` orders.
    problem, lost, extra = lower(model), 0, 0
    if isinstance(problem, Graph) and problem.is_shaped:
        raise NoClosedFormError(
            "shaped stages are not expanded; use fs.steady_state(model) and .series."
        )
    with step(f"expanding the steady state in {symbol}"):
        while True:
            needed = order + extra
            balance = balance_of(problem, Start(), (symbol, needed + lost))
            rows = _regular_rows(balance, symbol, needed + lost)
            if rows is not None and (known := min(map(len, rows), default=needed)) >= needed:
                x = _perturb(balance, rows, symbol, needed)
                solution = _Truncated(problem, balance, x, symbol, order)
                if balance.space.taylor(solution.scale, symbol, extra + 1):
                    restrict_to_regimes(balance, model, Start())
                    return solution.made_by(_expanded, model, symbol, order)
                extra += 1
            else:
                lost += 1 if rows is None else needed - known
            if lost + extra > _MOST_LOST_ORDERS:
                if balance.nullity > 1:
                    raise several_steady_states(balance.nullity)
                raise SteadyStateError(
                    f"the steady state is not fixed by the first {lost + extra} orders in {symbol}."
                )


def _regular_rows(balance: Balance, symbol: sp.Symbol, count: int) -> list[list[Vector]] | None:
    """Each equation order by order, recombined until the leading orders are independent."""
    space = balance.space
    exact = balance.rows(balance.term(0, 0, {}))
    orders = space.orders(exact, symbol, count)
    rows = [[part.get(index, {}) for part in orders] for index in exact]
    while all(rows):
        leading = list(transpose({k: row[0] for k, row in enumerate(rows)}).values())
        relations = kernel(space.field, leading, list(range(len(rows))))
        if not relations:
            return rows
        # A combination that vanishes at leading order is divided by the small parameter.
        relation = relations[0]
        known = min(len(rows[k]) for k in relation)
        merged = [combine((c, rows[k][n]) for k, c in relation.items()) for n in range(1, known)]
        rows[min(relation, key=lambda k: len(rows[k]))] = merged
    return None


def _perturb(balance: Balance, rows: list[list[Vector]], symbol: sp.Symbol, order: int) -> Vector:
    field = balance.space.field
    terms = kernel(field, [row[0] for row in rows], balance.columns)
    pinned = min(terms[0], key=lambda index: len(terms[0][index]))
    for n in range(1, order):
        sides = (-field.total(dot(field, row[n - j], terms[j]) for j in range(n)) for row in rows)
        free = ({index: x for index, x in row[0].items() if index != pinned} for row in rows)
        terms.append(solve_rows(field, list(zip(free, sides))))
    return combine((field(symbol) ** n, term) for n, term in enumerate(terms))
