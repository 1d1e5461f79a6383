"""The parameter values and times of one call, and expressions evaluated at them."""

from __future__ import annotations

from fractions import Fraction
from functools import lru_cache
from typing import TypeAlias, cast

import numpy as np
import sympy as sp

from ..algebra import bigfloat
from ..algebra.evaluation import evaluate, holds
from ..errors import EvaluationError, InputError
from ..models import checks
from ..models.limits import substituted
from ..operators import DOUBLE, as_count, nearest_float, roundoff
from ..problems import Problem, Start
from .linear import Scalar

Point: TypeAlias = dict[sp.Symbol, sp.Expr]
MOST_DIGITS = 1000


def checked_point(problem: Problem, values: checks.Given, start: Start | None = None) -> Point:
    point = checks.as_point(values, problem.symbols)
    if start and start.rho is not None and start.rho.free_symbols:
        checks.as_point(point, start.rho.free_symbols)
        state = substituted(start.rho, point)
        checks.as_state(state, problem.dimension, "values: rho0 at these values")
    for condition in problem.conditions:
        if not holds(condition, {s: point[s] for s in condition.free_symbols}) and (
            substituted(condition, point) is not sp.true
        ):
            raise InputError(f"values break the model's condition {condition}; change them.")
    return point


def as_digits(digits: int | None) -> int | None:
    return None if digits is None else as_count(digits, "digits", 1, MOST_DIGITS)


def as_times(values: object, argument: str) -> np.ndarray:
    try:
        textual = np.asarray(values).dtype.kind in "USc"
        times = np.asarray(np.nan if textual else values, float)
    except (TypeError, ValueError):
        times = np.array(np.nan)
    if not (np.isfinite(times).all() and (times >= 0).all()):
        raise InputError(
            f"{argument} is {values!r:.60}; pass a finite number, 0 or more, or an array of them."
        )
    return times


@lru_cache(maxsize=20_000)
def value_at(
    expression: sp.Expr, point: frozenset[tuple[sp.Symbol, sp.Expr]], working: int | None
) -> Scalar:
    if not working and (nearest := nearest_float(expression)) is not None:
        return nearest
    try:
        value = evaluate(expression, dict(point), (working or 16) + 2)
    except EvaluationError:
        # SymPy knows special functions that ball arithmetic here does not.
        rough = substituted(expression, dict(point)).evalf((working or 16) + 10)
        if not (rough.is_number and rough.is_finite):
            raise EvaluationError(f"values: {expression} is not finite at these values.") from None
        value = evaluate(rough, {}, (working or 16) + 2)
    if not abs(value) < 1e300:
        raise EvaluationError(f"values: {expression} is past 1e300; use larger units.")
    return cast(Scalar, bigfloat.number(value)) if working else complex(value)


@lru_cache(maxsize=4096)
def roundoff_of_value(value: sp.Expr) -> float:
    """An entry may be a product of floats, but a value that is longer than a float is precise."""
    rounding = roundoff(value)
    if rounding == DOUBLE and value.is_Rational:
        return DOUBLE * (Fraction(repr(value.p / value.q)) == Fraction(value.p, value.q))
    return rounding
