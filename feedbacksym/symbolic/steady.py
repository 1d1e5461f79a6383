"""Steady states in closed form, exactly or as a series."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import sympy as sp

from ..algebra.field import Frac
from ..algebra.linear import Vector, combine, dot, kernel, solve_rows, transpose
from ..boundary import public_symbolic
from ..budget import step
from ..errors import InputError, NoClosedFormError, SteadyStateError, several_steady_states
from ..forms.closed_form import ClosedForm
from ..models import (
    ChargeFeedback,
    DiscreteFeedback,
    FilteredFeedback,
    HomodyneFeedback,
    JumpFeedback,
    Model,
    checks,
)
from ..models.record import as_model
from ..operators import as_count
from .balance import Balance
from .chains import Chain, ChargeChain, HomodyneChain, StepChain, continuous_limit
from .filtered import FilteredSteadyState
from .jump_states import JumpSteadyState
from .passage import Expansion
from .regimes import where_solvable
from .renewal import Renewal
from .states import (
    HIGHEST_ORDER,
    ChargeSteadyState,
    MemorySteadyState,
    Solution,
    State,
    SteadyState,
)

_MOST_LOST_ORDERS = 6


def _balance(model: Model, expansion: Expansion = None) -> Balance:
    if isinstance(model, JumpFeedback):
        return Renewal(model, expansion)
    if isinstance(model, HomodyneFeedback):
        return HomodyneChain(model)
    if isinstance(model, ChargeFeedback):
        chain = ChargeChain(model, closed=True)
        if any(chain.exits[side] for side in model._sides("absorbing")):
            raise model._no_steady_state()
        return chain
    if isinstance(model, DiscreteFeedback):
        model._require_stationary()
        return (
            StepChain(model._closed)
            if model.step is None
            else continuous_limit(model._closed, model.step)
        )
    raise InputError(
        "model: a FilteredFeedback has no finite system to expand; use .fast_filter()."
    )


@public_symbolic
def steady_state(model: Model) -> Any:
    """The steady state in closed form: the ϱ with Λ∞ ϱ = ϱ and trace one.

    The result has ``.rho`` and ``.expect(operator)``, the statistics of the detections, and the
    memory-resolved states; each answer is a ClosedForm. If there are several steady states, it
    raises SteadyStateError.

    >>> atom, gamma, Omega = fs.Levels("g", "e"), *sp.symbols("gamma Omega", positive=True)
    >>> model = fs.JumpFeedback(
    ...     Omega * atom.pauli("x") / 2, {"emit": sp.sqrt(gamma) * atom.transition("e", "g")}
    ... )
    >>> fs.steady_state(model).expect(atom.projector("e"))
    Omega**2/(2*Omega**2 + gamma**2)
    """
    with step("building the equations"):
        model = as_model(model)
        if isinstance(model, DiscreteFeedback):
            model._require_stationary()
            model = model._closed
        return _solved(model)._made_by(steady_state, model)


def _solved(model: Model) -> Solution:
    if isinstance(model, FilteredFeedback):
        return FilteredSteadyState(model)
    regimes = where_solvable(model, _require_unique)
    balance = _balance(model)
    balance.space.regimes = regimes
    if balance.nullity == 1 and balance.is_tied(lambda: _balance(model)):
        raise several_steady_states(2, at_least=True)
    if isinstance(balance, Renewal):
        return JumpSteadyState(balance)
    if isinstance(balance, ChargeChain):
        return ChargeSteadyState(balance)
    if isinstance(model, DiscreteFeedback) and isinstance(balance, Chain):
        return MemorySteadyState(balance)
    return SteadyState(balance)


def _require_unique(model: Model) -> None:
    balance = _balance(model)
    if balance.nullity != 1:
        _ = balance.solution


@public_symbolic
class SeriesState(State):
    """A steady state known as a power series in a small parameter."""

    def __init__(self, balance: Balance, x: Vector, symbol: sp.Symbol, order: int) -> None:
        self._balance, self._x, self._symbol, self._order = balance, x, symbol, order
        space, vector = balance.space, balance.occupation(x)
        super().__init__(space, vector, dot(space.field, space.trace, vector))
        if not space.taylor(self._scale, symbol, 1):
            raise NoClosedFormError(
                f"the jump rate diverges as {symbol} → 0; rescale the model's times."
            )

    def _form(self, value: Frac | sp.Basic) -> ClosedForm:
        space = self._space
        if isinstance(value, Frac):
            terms = space.taylor(value, self._symbol, self._order).items()
            form = space.form(sp.Add(*(space.tree(c) * self._symbol**k for k, c in terms)))
            form.notes = (f"Terms of order {self._order} and up in {self._symbol} are dropped.",)
            return form
        return space.form(value).series(self._symbol, 0, self._order)

    def jump_rate(self, label: Hashable) -> ClosedForm:
        """Detections per unit time in one channel."""
        checks.check_label(label, self._balance.parts(0)[1], "label")
        return self.current({label: 1})

    def current(self, weights: Mapping[Any, Any] | None = None) -> ClosedForm:
        """d<N>/dt for the charge N = Σ weight × detections."""
        with step("expanding the current"):
            return self._form(
                self._balance.flux(self._balance.weights(weights), self._x) / self._scale
            )


@public_symbolic
def steady_state_series(model: Model, symbol: sp.Symbol, order: int = 3) -> SeriesState:
    """The steady state up to, but without, ``symbol**order``, and without solving it in full.

    Only the model at symbol = 0 is exponentiated and inverted. It may be degenerate there, as it
    is for weak damping.

    >>> example = fs.gallery.fluorescence()
    >>> Omega, excited = example.symbols["Omega"], example.levels.projector("e")
    >>> fs.steady_state_series(example.model, Omega, 4).expect(excited)
    Omega**2/(4*Delta**2 + gamma**2)
    """
    model = model._closed if isinstance(model, DiscreteFeedback) else as_model(model)
    symbol = checks.as_symbol(symbol, "symbol", model.symbols)
    checks.check_label(symbol, model.symbols, "symbol", "symbol")
    order = as_count(order, "order", 1, HIGHEST_ORDER)
    if isinstance(model, JumpFeedback) and model._variables():
        raise NoClosedFormError(
            "shaped stages are not expanded; use fs.steady_state(model) and .series."
        )
    with step(f"expanding the steady state in {symbol}"):
        lost = 0
        while True:
            balance = _balance(model, (symbol, order + lost))
            rows = _regular_rows(balance, symbol, order + lost)
            if rows is not None and (known := min(map(len, rows), default=order)) >= order:
                balance.space.regimes = where_solvable(model, _require_unique)
                state = SeriesState(balance, _perturb(balance, rows, symbol, order), symbol, order)
                return state._made_by(steady_state_series, model, symbol, order)
            lost += 1 if rows is None else order - known
            if lost > _MOST_LOST_ORDERS:
                if balance.nullity > 1:
                    raise several_steady_states(balance.nullity)
                raise SteadyStateError(
                    f"the steady state is not fixed by the first {lost} orders in {symbol}."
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
