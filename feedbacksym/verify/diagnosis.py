"""Saying how a claim is wrong."""

from __future__ import annotations

import cmath
import math
import sys
from collections.abc import Iterator
from fractions import Fraction
from itertools import product

import sympy as sp

from ..algebra.functions import FunctionField
from ..budget import checkpoint
from ..errors import FeedbackError
from ..forms.roots import positive
from ..forms.sampling import signs_at
from .comparison import Comparison, Outcome
from .domain import Domain
from .quantity import IMPLICIT

_SIMPLE = (sp.S.One, sp.Integer(2), sp.S.Half)


def simplest(compare: Comparison, domain: Domain, outcome: Outcome) -> Outcome:
    """A failing point in round numbers, found one symbol at a time."""
    for symbol, value in list(outcome.point.items()):
        rounded = [sp.Rational(f"{float(value):.{digits}g}") for digits in (1, 2)]
        unit = sp.Integer(10) ** round(math.log10(domain.scales[symbol]))
        unit *= -1 if symbol.is_nonpositive else 1
        for simple in dict.fromkeys(
            [*(unit * x for x in _SIMPLE[: 1 if symbol.is_integer else 3]), *rounded]
        ):
            if not domain.admits(point := {**outcome.point, symbol: simple}):
                continue
            if (found := compare(point)).fails and found.error > min(outcome.error / 10, 1e-3):
                outcome = found
                break
    return outcome


def diagnose(compare: Comparison, domain: Domain, outcomes: list[Outcome]) -> str | None:
    return next(_findings(compare, domain, outcomes), None)


def _constant(values: list[complex]) -> complex | None:
    same = len(values) > 2 and all(abs(x - values[0]) <= 1e-8 * abs(values[0]) for x in values)
    return values[0] if same and values[0] else None


def _is_normal(value: complex) -> bool:
    """Whether a float holds it to full precision."""
    return cmath.isfinite(value) and abs(value) >= sys.float_info.min


def _number(value: complex) -> str:
    fraction = Fraction(value.real).limit_denominator(1000)
    if abs(value.imag) > 1e-9 * abs(value):
        return f"{value:.8g}"
    return str(fraction) if abs(fraction - value.real) < 1e-9 * abs(value) else f"{value.real:.8g}"


def _findings(compare: Comparison, domain: Domain, outcomes: list[Outcome]) -> Iterator[str]:
    failures = [outcome for outcome in outcomes if outcome.fails]
    usable = [
        x for x in outcomes if _is_normal(x.actual) and (_is_normal(x.claimed) or not x.claimed)
    ]
    if any(x.claimed and not x.actual for x in failures):
        usable = []  # no factor makes something of nothing
    symbols = list(failures[0].point)
    if ratio := _constant([x.claimed / x.actual for x in usable]):
        if abs(ratio + 1) < 1e-8:
            yield "The overall sign is wrong."
        yield f"It is off by a constant factor: the claim is {_number(ratio)} times the true value."
    for symbol, power in product(symbols, (1, -1, 2, -2)):
        if ratio := _constant(
            [
                x.claimed / x.actual * float(x.point[symbol] ** -power)
                for x in usable
                if x.point[symbol]
            ]
        ):
            yield (
                f"It is off by a factor: the claim is {_number(ratio)} * {symbol**power} "
                "times the true value."
            )
    offset = _constant([x.claimed - x.actual for x in failures if x.error > 1e-4])
    if offset and all(
        abs(x.claimed - x.actual - offset) <= 1e-6 * abs(x.actual) + 1e-6 * abs(offset)
        for x in outcomes
    ):
        yield f"It is off by a constant: the claim minus the true value is {_number(offset)}."
    if (
        _constant([x.claimed * x.actual for x in usable])
        and abs(usable[0].claimed * usable[0].actual - 1) < 1e-8
    ):
        yield "The claim is the reciprocal of the true value."
    if len(outcomes) - len(failures) > 1:
        signs = [signs_at(domain.edges, outcome.point) for outcome in outcomes]
        for (index, gap), sense in product(enumerate(domain.edges), (1, -1)):
            # Far inside the wrong regime the difference may be too small to see.
            inside = [x.agrees for x, found in zip(outcomes, signs) if found[index] == sense]
            if all(inside) and len(inside) * len(failures) >= 8:
                field = FunctionField()
                yield f"It is right only for {positive(field, field(gap) * sense)}."
    if any(operation.kind in IMPLICIT for operation in compare.question.operations):
        # At a special value an optimum or a root is mostly degenerate, and slow to look for.
        return
    if 2 * len(failures) < len(outcomes):
        return

    def remoteness(outcome: Outcome) -> float:
        sizes = (abs(float(x)) / domain.scales[s] for s, x in outcome.point.items() if x)
        return max((abs(math.log(size)) for size in sizes), default=0)

    clearest = sorted(failures, key=remoteness)[:3]
    special = [
        f"{symbol} = {value}"
        for symbol, value in product(symbols, (sp.S.Zero, sp.S.One)[: 1 + (len(clearest) == 3)])
        if (not value or 0.01 < domain.scales[symbol] < 100)
        and all(_agrees_near(compare, outcome, symbol, value) for outcome in clearest)
    ]
    if special:
        yield f"It is right only at {' or at '.join(special)}."


def _agrees_near(compare: Comparison, failure: Outcome, symbol: sp.Symbol, value: sp.Expr) -> bool:
    """Agreement at the value; where both sides merely vanish there, in their ratio close to it."""
    try:
        exactly = compare({**failure.point, symbol: value})
        if exactly.fails or (exactly.obstacle is None and exactly.actual):
            return exactly.agrees
        near = compare({**failure.point, symbol: value + (value or failure.point[symbol]) / 10**14})
    except FeedbackError:
        checkpoint()
        return False
    return near.obstacle is None and near.error < 1e-6 * failure.error + 1e-11
