"""Doing a calculation once for each sign that it turns out to depend on.

The work raises Undecided at the first open sign, and is redone for each side and for the boundary.
So only signs that matter are split on, and sides that agree are joined again.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy as sp

from ..algebra.nodes import branches, substitute
from ..algebra.signs import Signs, Undecided, inequality, negation
from ..errors import EvaluationError, FeedbackError, NoClosedFormError
from .regular import regular
from .sampling import points, scales
from .shorten import cases

Work = Callable[[Signs, sp.Expr], sp.Expr]
_MOST_SIGNS = 5


@dataclass(frozen=True)
class Result:
    """A formula, what it needs beyond the conditions given, and how it was found."""

    value: sp.Expr
    conditions: tuple[sp.Basic, ...] = ()
    notes: tuple[str, ...] = ()


def by_cases(work: Work, tree: sp.Expr, conditions: Sequence[sp.Basic]) -> Result:
    """A Piecewise of what the work gives in each case. A case in which it fails is left out by a
    condition; if none is left, its error is raised."""
    failures: list[FeedbackError] = []
    found = _attempt(work, tree, conditions, {}, failures)
    if found is None:
        raise failures[0]
    needed = [c for c in found.conditions if not isinstance(c, sp.Ne)]
    if needed and not _is_possible(tree, [*conditions, *needed]):
        raise next(iter(failures), None) or NoClosedFormError(
            "a part of the formula does not die out for any values that were tried, so it has no "
            "limit there. Use .evalf."
        )
    return found


def _is_possible(tree: sp.Expr, conditions: list[sp.Basic]) -> bool:
    symbols = {symbol for condition in conditions for symbol in condition.free_symbols}
    return next(points(symbols, conditions, scales=scales([tree])), None) is not None


def _attempt(
    work: Work,
    tree: sp.Expr,
    conditions: Sequence[sp.Basic],
    assumed: dict[sp.Expr, int],
    failures: list[FeedbackError],
) -> Result | None:
    signs = Signs(conditions, assumed)
    try:
        return Result(work(signs, tree), tuple(dict.fromkeys(signs.needs)), tuple(signs.notes))
    except (NoClosedFormError, EvaluationError) as error:
        failures.append(error)
        return None
    except Undecided as question:
        gap = question.gap
    if len(assumed) == _MOST_SIGNS or gap in assumed or not gap.free_symbols:
        failures.append(
            NoClosedFormError(
                f"the result depends on too many signs, among them that of {gap!s:.80}. Fix some "
                "parameters with .subs, or state signs, as in fs.ClosedForm(form, [Delta > 0])."
            )
        )
        return None
    sides = {
        sign: _attempt(work, tree, conditions, {**assumed, gap: sign}, failures) for sign in (1, -1)
    }
    place = _boundary(gap)
    try:
        kept = [c for c in conditions if not c.free_symbols & place.keys()]
        earlier = {substitute(other, place): sign for other, sign in assumed.items()}
        between = _attempt(work, regular(tree, place), kept, earlier, []) if place else None
    except ZeroDivisionError:
        between = None
    return _joined(gap, sides, between, place)


def _boundary(gap: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
    """A substitution that makes the gap zero, if it is linear in some symbol."""
    signs = Signs()
    field, value = signs.field, signs.field(gap)
    if all(field.generators[index].is_Symbol for index in value.generators()):
        for index in field.used(value.num):
            rest, slope, *higher = field.polynomial(value.num).coefficients(index)
            if not higher and signs.known(slope) and not signs.unless_zero(slope):
                return {field.generators[index]: field.expr(-rest / slope)}
    return {}


def _continues(side: Result, between: Result, place: dict[sp.Symbol, sp.Expr]) -> bool:
    """Whether the formula of one side also holds on the boundary."""
    if side.conditions or between.conditions:
        return False
    if side.value == between.value:
        return True
    try:
        return Signs().field.is_zero(regular(side.value, place) - between.value)
    except ZeroDivisionError:
        return False


def _joined(
    gap: sp.Expr,
    sides: dict[int, Result | None],
    between: Result | None,
    place: dict[sp.Symbol, sp.Expr],
) -> Result | None:
    found = {sign: side for sign, side in sides.items() if side is not None}
    closed = [sign for sign, side in found.items() if between and _continues(side, between, place)]
    parts = [(x, inequality(gap, sign, sign not in closed[:1])) for sign, x in found.items()]
    lhs, rhs = inequality(gap, 1).args or (gap, sp.S.Zero)
    equation = sorted((lhs, rhs), key=lambda side: side.is_number)
    if between and not closed:
        parts.append((between, sp.Eq(*equation, evaluate=False)))
    if not parts:
        return None
    if len(found) == 2:
        needs = [] if between else [sp.Ne(*equation, evaluate=False)]
    else:
        needs = [sp.Or(*(test for _, test in parts))]
    shared = [c for c in parts[0][0].conditions if all(c in x.conditions for x, _ in parts)]
    needs += shared
    needs += [
        sp.Or(negation(test), c) for x, test in parts for c in x.conditions if c not in shared
    ]
    notes = tuple(note for x, _ in parts for note in x.notes)
    if all(x.value == parts[0][0].value for x, _ in parts):
        return Result(parts[0][0].value, tuple(needs), notes)
    tests = [*(test for _, test in parts[:-1]), sp.true]
    rows = [
        (value, sp.And(test, inner))
        for (x, _), test in zip(parts, tests)
        for value, inner in branches(x.value)
    ]
    return Result(cases(rows), tuple(needs), notes)
