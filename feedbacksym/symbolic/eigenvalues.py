"""Roots of det F(s, χ): the generating function, and the relaxation rates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import cast

import sympy as sp

from ..algebra.balls import Ball
from ..algebra.determinants import characteristic_factors, without_root
from ..algebra.exponential import Coefficients
from ..algebra.functions import TooLongError
from ..algebra.linear import Vector, add, combine, shifted
from ..algebra.nodes import product, substitute
from ..algebra.witness import times
from ..budget import step
from ..errors import LimitError, NoClosedFormError
from ..forms.closed_form import ClosedForm
from ..forms.ordering import in_order, surely_precedes
from ..forms.spectra import roots_of
from ..forms.substitution import substituted
from ..models import checks
from ..results.solutions import Weights
from .balance import Balance, leak_stopper
from .generating import NUMERIC_SCGF, TILT, growth
from .matrices import block_generator
from .recurrent import support_size
from .rounding import rests_on_rounding
from .solutions import StateSolution, one_value
from .steps import StepBalance

_NUMERIC_RATES = "fs.numeric.steady_state(model, values).relaxation_rates(count)"
_Size = tuple[int, Ball]


class _Steady(StateSolution):
    """The steady state, solved a second time."""

    balance: Balance
    x: Vector


@contextmanager
def _within_reach(what: str, call: str) -> Iterator[None]:
    try:
        with step(f"deriving {what}"):
            yield
    except TooLongError:
        raise LimitError(
            f"the equation for {what} is too long to write out. Give some symbols their values "
            f"with model.subs, or use {call}."
        ) from None


def _check_rounding(
    solution: StateSolution, size: _Size, measure: Callable[[_Steady], _Size], call: str
) -> None:
    """Refuse where one of so many numbers, whose product is given, is nonzero only by rounding."""

    def again() -> Ball:
        count, value = measure(cast(_Steady, solution._call()))
        # If the moved numbers give more, those given met an identity exactly.
        return size[1] if count > size[0] else value

    if rests_on_rounding(size[1], again):
        raise NoClosedFormError(
            "model: the answer depends on whether a number is zero or only the rounding of its "
            f"floats, which exact algebra cannot tell. Write the numbers exactly, or use {call}."
        )


def scgf(
    solution: StateSolution, balance: Balance, x: Vector, s: object, weights: Weights
) -> ClosedForm:
    tilt = checks.as_real(one_value(s, "s"), "s")
    given = (symbol for value in (tilt, *weights.values()) for symbol in value.free_symbols)
    checks.check_symbols({*solution.space.symbols, *given})
    if tilt == 0:
        return solution.form(sp.S.Zero)
    with _within_reach("the generating function", NUMERIC_SCGF):
        if balance.space.is_rounded:
            size = support_size(balance, x)
            _check_rounding(solution, size, lambda y: support_size(y.balance, y.x), NUMERIC_SCGF)
        tree = growth(balance, x, weights)
        if tilt.is_Symbol:
            return solution.form(substitute(tree, {TILT: tilt}))
        return solution.form(substituted(tree, {TILT: tilt}).value)


def _factors(solution: StateSolution, balance: Balance) -> list[Coefficients]:
    """Their roots are the rates, or for a chain the eigenvalues of Λ other than 0 and 1."""
    space, field = balance.space, balance.space.field
    if isinstance(balance, StepBalance):
        whole = balance.without_leak(add((1, gain) for gain in balance.gains.values()))
        factors = characteristic_factors(field, whole, len(balance.columns))
        return [without_root(field, without_root(field, poly, 0), 1) for poly in factors]
    if solution.graph.is_timed:
        raise NoClosedFormError(
            "with timed stages there are infinitely many relaxation rates, the roots of a "
            f"transcendental equation; use {_NUMERIC_RATES}."
        )
    generator, count = block_generator(space, solution.graph)
    parts = [generator]
    if space.is_rounded and not any(node.exits for node in solution.graph.nodes):
        trace = combine((1, shifted(space.trace, k * space.size)) for k in range(count))
        parts.append(leak_stopper(field, generator, trace, 0))
    factors = characteristic_factors(field, add((-1, x) for x in parts), count * space.size)
    return [without_root(field, poly, 0) for poly in factors]


def _clearance(balance: Balance, factors: list[Coefficients]) -> _Size:
    """How many roots there are, and the product of their distances from those left out."""
    field = balance.space.field
    values = [poly[0] for poly in factors] + [field.total(p) for p in factors if balance.is_stepped]
    return sum(len(poly) - 1 for poly in factors), times(Ball(1), *map(field.value, values))


def _rates(solution: StateSolution, balance: Balance) -> list[sp.Expr]:
    field, factors = balance.space.field, _factors(solution, balance)
    if balance.space.is_rounded:
        _check_rounding(
            solution,
            _clearance(balance, factors),
            lambda again: _clearance(again.balance, _factors(again, again.balance)),
            _NUMERIC_RATES,
        )
    if not balance.is_stepped:
        return [root for poly in factors for root in roots_of(field, poly)]
    roots = (root for poly in factors for root in roots_of(field, poly)[::-1])
    logarithms = (sp.log(x, evaluate=x.is_Rational or isinstance(x, sp.exp)) for x in roots)
    return [product(sp.S.NegativeOne, x) for x in logarithms]


def relaxation_rates(solution: StateSolution, balance: Balance, count: int | None) -> ClosedForm:
    conditions = [*solution.space.conditions, *solution.space.regimes]
    with _within_reach("the relaxation rates", _NUMERIC_RATES):
        rates = in_order(_rates(solution, balance), conditions)
        if count is not None:
            pairs = ((rates[min(k, count) - 1], rates[k]) for k in range(1, len(rates)))
            if not all(surely_precedes(*pair, conditions) for pair in pairs):
                raise NoClosedFormError(
                    "count: which rates are the slowest may depend on the parameters. Leave it "
                    f"out to get them all, or use {_NUMERIC_RATES}."
                )
            rates = rates[:count]
        return solution.form(sp.ImmutableMatrix(len(rates), 1, rates))
