"""Saying how a claim is wrong."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import islice, product

import sympy as sp

from ..algebra import nodes
from ..algebra.functions import FunctionField
from ..algebra.nodes import Tree
from ..algebra.precision import precision
from ..budget import checkpoint
from ..errors import FeedbackError
from ..forms.roots import positive
from ..forms.sampling import signs_at
from .comparison import Comparison, Outcome
from .conventions import Conventions
from .domain import Domain
from .evidence import BITS, Evidence, is_normal
from .places import off_by
from .repair import Repair, one_line, simple_numbers, times
from .slips import Slips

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
    """Every explanation that was found, and then the corrected formula if it is short."""
    evidence = Evidence(compare, domain, outcomes)
    repairs = _repairs(evidence, outcomes)
    sentences = [repair.sentence for repair in repairs]
    links = zip(("Equivalently,", "Or:"), sentences[1:])
    sentences[1:] = (f"{link} {x[0].lower()}{x[1:]}" for link, x in links)
    if all(repair.is_omission for repair in repairs):
        sentences[:0] = islice(_limits(compare, domain, evidence, outcomes), 1)
    # The last explanation is the one that changes least.
    for tree in [repair.tree for repair in repairs if repair.tree is not None][-1:]:
        if latex := one_line(tree, {*compare.question.symbols, *evidence.symbols}):
            sentences.append(f"Corrected: {latex}")
    return " ".join(sentences) or None


def _repairs(evidence: Evidence, outcomes: list[Outcome]) -> list[Repair]:
    found = list(islice(_overall(evidence, outcomes), 1))
    try:
        with precision(BITS):
            for repair in _searched(evidence, is_explained=bool(found)):
                found += [repair] if repair else []
    except (FeedbackError, ArithmeticError):
        # A changed formula may have no value at all, which must not cost the verdict.
        checkpoint()
    return found


def _searched(evidence: Evidence, is_explained: bool) -> Iterator[Repair | None]:
    """All the simple explanations; and only if there is none, one of the others."""
    if not evidence.probes:
        return
    conventions = Conventions(evidence)
    yield (mirrored := conventions.mirrored())
    if is_explained:
        return
    yield (redefined := conventions.of_one_symbol(is_mirrored=bool(mirrored)))
    slips = Slips(evidence)
    yield (slip := slips.likely())
    if not (mirrored or redefined or slip):
        yield conventions.of_several() or slips.unlikely()


def _constant(values: list[complex]) -> complex | None:
    same = len(values) > 2 and all(abs(x - values[0]) <= 1e-8 * abs(values[0]) for x in values)
    return values[0] if same and values[0] else None


def _number(value: complex) -> str:
    fraction = Fraction(value.real).limit_denominator(1000)
    if abs(value.imag) > 1e-9 * abs(value):
        return f"{value:.8g}"
    return str(fraction) if abs(fraction - value.real) < 1e-9 * abs(value) else f"{value.real:.8g}"


def _exactly(value: complex) -> sp.Expr:
    parts = (sp.Rational(f"{x:.12g}") for x in (value.real, value.imag))
    return next(simple_numbers(value, 1e-8), None) or next(parts) + sp.I * next(parts)


def _overall(evidence: Evidence, outcomes: list[Outcome]) -> Iterator[Repair]:
    """What is wrong with the value as a whole: a factor, an offset, or which way up it is."""
    failures = [outcome for outcome in outcomes if outcome.fails]
    usable = [
        x for x in outcomes if is_normal(x.actual) and (is_normal(x.claimed) or not x.claimed)
    ]
    if any(x.claimed and not x.actual for x in failures):
        usable = []  # no factor makes something of nothing

    def repaired(
        sentence: str, number: complex, undo: Callable[[sp.Expr, sp.Expr], sp.Expr]
    ) -> Iterator[Repair]:
        exact, is_matrix = _exactly(number), evidence.claim.is_Matrix
        tree: Tree = evidence.shaped([undo(x, exact) for x in evidence.entries])
        is_simple = any(simple_numbers(number, 1e-8))
        if (is_simple or is_matrix) and evidence.supports(tree):
            yield Repair(sentence, tree if is_simple else None)
        elif not is_matrix:  # of a matrix, each outcome shows only one entry
            yield Repair(sentence, None)

    def divided(entry: sp.Expr, number: sp.Expr, monomials: Sequence[sp.Expr] = ()) -> sp.Expr:
        return times(1 / number, entry, *(1 / x for x in monomials))

    if ratio := _constant([x.claimed / x.actual for x in usable]):
        yield from repaired(
            off_by("-1" if abs(ratio + 1) < 1e-8 else _number(ratio)), ratio, divided
        )
    for symbol, power in product(failures[0].point, (1, -1, 2, -2)):
        if ratio := _constant(
            [
                x.claimed / x.actual * float(x.point[symbol] ** -power)
                for x in usable
                if x.point[symbol]
            ]
        ):
            sentence = (
                f"It is off by a factor: the claim is {_number(ratio)} * {symbol**power} "
                "times the true value."
            )
            yield from repaired(sentence, ratio, partial(divided, monomials=[symbol**power]))
    offset = _constant([x.claimed - x.actual for x in failures if x.error > 1e-4])
    if offset and all(
        abs(x.claimed - x.actual - offset) <= 1e-6 * abs(x.actual) + 1e-6 * abs(offset)
        for x in outcomes
    ):
        sentence = f"It is off by a constant: the claim minus the true value is {_number(offset)}."
        yield from repaired(sentence, offset, operator.sub)
    if (
        _constant([x.claimed * x.actual for x in usable])
        and abs(usable[0].claimed * usable[0].actual - 1) < 1e-8
    ):
        sentence = "The claim is the reciprocal of the true value."
        yield from repaired(sentence, 1, lambda entry, _: nodes.power(entry, -1))


def _limits(
    compare: Comparison, domain: Domain, evidence: Evidence, outcomes: list[Outcome]
) -> Iterator[str]:
    """The regime, or the special value, in which the claim is right as it stands."""
    failures = evidence.failures
    if len(outcomes) - len(failures) > 1:
        signs = [signs_at(domain.edges, outcome.point) for outcome in outcomes]
        for (index, gap), sense in product(enumerate(domain.edges), (1, -1)):
            # Far inside the wrong regime the difference may be too small to see.
            inside = [x.agrees for x, found in zip(outcomes, signs) if found[index] == sense]
            if all(inside) and len(inside) * len(failures) >= 8:
                field = FunctionField()
                yield f"It is right only for {positive(field, field(gap) * sense)}."
    if evidence.is_search:
        # At a special value an optimum or a root is mostly degenerate, and slow to look for.
        return
    if 2 * len(failures) < len(outcomes):
        return
    clearest, symbols = failures[:3], list(failures[0].point)
    agreeing = len(outcomes) - len(failures)
    values = (sp.S.Zero, sp.S.One)[: 1 + (len(clearest) == 3)]
    special = [
        f"{symbol} = {value}"
        for symbol, value in product(symbols, values)
        if (not value or 0.01 < domain.scales[symbol] < 100)
        and all(_agrees_near(compare, outcome, symbol, value) for outcome in clearest)
        # A claim that holds in a whole region holds at 1 by chance.
        and not (value and _agrees_near(compare, clearest[0], symbol, sp.Rational(9, 8)))
    ]
    if special and agreeing > 1:
        share = f"{agreeing} of the {len(outcomes)} points that were tried"
        yield f"It is right at {' or at '.join(special)}, and at {share}."
    elif special:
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
