"""Saying how a claim is wrong."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from itertools import product

import sympy as sp

from ..algebra.evaluation import holds
from ..algebra.functions import FunctionField
from ..algebra.nodes import is_root, postorder
from ..errors import FeedbackError
from ..forms.roots import positive
from ..forms.sampling import Point, Ranges
from .comparison import Comparison, Outcome

_SIMPLE = [sp.Rational(p, q) for p, q in ((1, 1), (2, 1), (1, 2), (5, 1))]


def regime_tests(tree: sp.Basic) -> list[sp.Basic]:
    """Inequalities at which the formula changes character: radicands, steps and cases."""
    found = []
    for node in postorder(
        sp.Tuple(*tree) if tree.is_Matrix else tree, lambda n: isinstance(n, sp.Integral)
    ):
        if node.is_Relational and node.rel_op not in ("==", "!="):
            found.append(node)
        elif is_root(node) or isinstance(node, (sp.Heaviside, sp.Abs, sp.sign)):
            argument = node.args[0]
            if argument.free_symbols and not argument.is_nonnegative and not argument.has(sp.I):
                found.append(sp.Lt(0, argument, evaluate=False))
    return list(dict.fromkeys(found))[:8]


def _fails(compare: Comparison, point: Point, ranges: Ranges) -> Outcome | None:
    inside = all(low <= point[symbol] <= high for symbol, (low, high) in ranges.items())
    if inside and compare.admits(point) and (outcome := compare(point)).fails:
        return outcome
    return None


def simplest(compare: Comparison, outcome: Outcome, ranges: Ranges) -> Outcome:
    """A failing point in round numbers, found one symbol at a time."""
    for symbol, value in list(outcome.point.items()):
        rounded = [sp.Rational(f"{float(value):.{digits}g}") for digits in (1, 2)]
        sign = -1 if symbol.is_nonpositive else 1
        for simple in dict.fromkeys(
            [*(sign * x for x in _SIMPLE[: 1 if symbol.is_integer else 3]), *rounded]
        ):
            found = _fails(compare, {**outcome.point, symbol: simple}, ranges)
            if found and found.error > min(outcome.error / 10, 1e-3):
                outcome = found
                break
    return outcome


def diagnose(compare: Comparison, outcomes: list[Outcome]) -> str | None:
    return next(
        _findings(compare, [x for x in outcomes if x.problem is None and x.claimed is not None]),
        None,
    )


def _constant(values: list[complex]) -> complex | None:
    same = len(values) > 2 and all(abs(x - values[0]) <= 1e-8 * abs(values[0]) for x in values)
    return values[0] if same and values[0] else None


def _number(value: complex) -> str:
    fraction = Fraction(value.real).limit_denominator(1000)
    if abs(value.imag) > 1e-9 * abs(value):
        return f"{value:.8g}"
    return str(fraction) if abs(fraction - value.real) < 1e-9 * abs(value) else f"{value.real:.8g}"


def _findings(compare: Comparison, outcomes: list[Outcome]) -> Iterator[str]:
    failures = [outcome for outcome in outcomes if outcome.fails]
    usable = [outcome for outcome in outcomes if abs(outcome.actual) > 1e-200]
    symbols = list(failures[0].point)
    if ratio := _constant([x.claimed / x.actual for x in usable]):
        if abs(ratio + 1) < 1e-8:
            yield "The overall sign is wrong."
        yield f"It is off by a constant factor: the claim is {_number(ratio)} times the true value."
    for symbol, power in product(symbols, (1, -1, 2, -2)):
        if ratio := _constant(
            [x.claimed / x.actual / float(x.point[symbol]) ** power for x in usable]
        ):
            yield (
                f"It is off by a factor: the claim is {_number(ratio)} * {symbol**power} "
                "times the true value."
            )
    moderate = [x for x in usable if 1e-4 < abs(x.actual) < 1e4]
    if offset := _constant([x.claimed - x.actual for x in moderate]):
        yield f"It is off by a constant: the claim minus the true value is {_number(offset)}."
    if (
        _constant([x.claimed * x.actual for x in usable])
        and abs(usable[0].claimed * usable[0].actual - 1) < 1e-8
    ):
        yield "The claim is the reciprocal of the true value."
    if len(outcomes) - len(failures) > 1:
        for test in regime_tests(compare.tree):
            truths = [holds(test, outcome.point) for outcome in outcomes]
            for sense in (True, False):
                # Far inside the wrong regime the difference may be too small to see.
                inside = [x.agrees for x, truth in zip(outcomes, truths) if truth is sense]
                if all(inside) and len(inside) * len(failures) >= 8:
                    field = FunctionField()
                    yield (
                        "It is right only for "
                        f"{positive(field, field(test.gts - test.lts) * (1 if sense else -1))}."
                    )
    clearest = sorted(
        failures,
        key=lambda x: max((abs(sp.log(abs(v) + 1e-30)) for v in x.point.values()), default=0),
    )[:3]
    special = [
        f"{symbol} = {value}"
        for symbol, value in product(symbols, (sp.S.Zero, sp.S.One)[: 1 + (len(clearest) == 3)])
        if all(_agrees_near(compare, outcome, symbol, value) for outcome in clearest)
    ]
    if special:
        yield f"It is right only at {' or at '.join(special)}."


def _agrees_near(compare: Comparison, failure: Outcome, symbol: sp.Symbol, value: sp.Expr) -> bool:
    """Agreement at the value; where both sides merely vanish there, in their ratio close to it."""
    try:
        exactly = compare({**failure.point, symbol: value})
        if exactly.fails or (exactly.problem is None and abs(exactly.actual or 0) > 1e-30):
            return exactly.agrees
        near = compare({**failure.point, symbol: value + sp.Rational(1, 10**14)})
    except FeedbackError:
        return False
    return near.problem is None and near.error < 1e-6 * failure.error + 1e-11
