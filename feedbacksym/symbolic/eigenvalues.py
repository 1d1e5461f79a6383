"""Roots of det F(s, χ): the generating function, and the relaxation rates."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import sympy as sp

from ..algebra.determinants import characteristic_factors, without_root
from ..algebra.functions import TooLongError
from ..algebra.linear import Vector, add
from ..algebra.nodes import product, substitute
from ..budget import step
from ..errors import InputError, LimitError, NoClosedFormError
from ..forms.closed_form import ClosedForm
from ..forms.ordering import in_order, surely_precedes
from ..forms.spectra import roots_of
from ..forms.substitution import substituted
from ..models import checks
from ..results.solutions import Weights
from .balance import Balance
from .generating import NUMERIC_SCGF, TILT, growth
from .matrices import block_generator
from .solutions import StateSolution
from .steps import StepBalance

_NUMERIC_RATES = "fs.numeric.steady_state(model, values).relaxation_rates(count)"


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


def scgf(
    solution: StateSolution, balance: Balance, x: Vector, s: object, weights: Weights
) -> ClosedForm:
    if isinstance(s, (list, tuple)) or getattr(s, "shape", ()) != ():
        raise InputError("s must be a symbol or one number; for many, use .lambdify on the result.")
    tilt = checks.as_real(s, "s")
    given = (symbol for value in (tilt, *weights.values()) for symbol in value.free_symbols)
    checks.check_symbols({*solution.space.symbols, *given})
    if tilt == 0:
        return solution.form(sp.S.Zero)
    with _within_reach("the generating function", NUMERIC_SCGF):
        tree = growth(balance, x, weights)
        if tilt.is_Symbol:
            return solution.form(substitute(tree, {TILT: tilt}))
        return solution.form(substituted(tree, {TILT: tilt}).value)


def _rates(solution: StateSolution, balance: Balance) -> list[sp.Expr]:
    field = balance.space.field
    if isinstance(balance, StepBalance):
        whole = add((1, gain) for gain in balance.gains.values())
        factors = characteristic_factors(field, whole, len(balance.columns))
        kept = (without_root(field, without_root(field, poly, 0), 1) for poly in factors)
        roots = (root for poly in kept for root in roots_of(field, poly)[::-1])
        return [
            product(
                sp.S.NegativeOne, sp.log(x, evaluate=bool(x.is_Rational or isinstance(x, sp.exp)))
            )
            for x in roots
        ]
    if solution.graph.is_timed:
        raise NoClosedFormError(
            "with timed stages there are infinitely many relaxation rates, the roots of a "
            f"transcendental equation; use {_NUMERIC_RATES}."
        )
    generator, count = block_generator(balance.space, solution.graph)
    factors = characteristic_factors(field, add([(-1, generator)]), count * balance.space.size)
    return [root for poly in factors for root in roots_of(field, without_root(field, poly, 0))]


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
