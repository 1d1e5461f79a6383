"""``fs.verify``: a claim against direct solves, across decades and regimes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from itertools import islice
from typing import Any

import sympy as sp

from ..algebra.evaluation import holds
from ..algebra.nodes import substitute
from ..budget import Budget
from ..errors import FeedbackError, InputError
from ..forms.closed_form import ClosedForm
from ..forms.sampling import Point, points
from ..latex.reader import Formula, read_formula
from ..models import DiscreteFeedback, JumpFeedback, Model, checks
from ..models.record import as_model
from ..numeric.search import mapped
from ..operators import as_count
from .comparison import Comparison
from .diagnosis import diagnose, regime_tests, simplest
from .oracle import IMPLICIT, Oracle
from .proof import are_identical
from .quantity import Operation, Quantity
from .verdict import Verdict

_DECADES = (0.4, 1, 0.7, 2, 0.4, 1, 3)
# Integrating in time costs in proportion to the spread of time scales.
_INTEGRATED_DECADES = (0.4, 1, 0.7)
_PER_REGIME = 3
_PROOF_SECONDS = 3


def _as_claim(claim: Any, symbols: Sequence[sp.Symbol]) -> ClosedForm:
    if isinstance(claim, str):
        claim = read_formula(claim, symbols)
    if isinstance(claim, Formula):
        return ClosedForm._make(claim.expr, claim.conditions)
    try:
        return claim if isinstance(claim, ClosedForm) else ClosedForm(claim)
    except InputError as error:
        raise InputError(str(error).replace("expr ", "claim ", 1)) from None


def _domain(
    model: Model, extra: set[sp.Symbol], operations: list[Operation], claim: ClosedForm
) -> tuple[set[sp.Symbol], list[sp.Basic]]:
    """The symbols left to sample once the operations are done, and the conditions on them."""
    symbols, conditions = {*model.symbols, *extra}, list(model.conditions)
    for operation in operations:
        symbol, value = operation.symbol, operation.value
        checks.check_symbols({symbol, *symbols})
        if operation.kind == "diff":
            continue
        symbols -= {symbol}
        if operation.kind == "subs":
            conditions = [
                *(substitute(c, {symbol: value._tree}) for c in conditions),
                *value._conditions,
            ]
        elif operation.kind in IMPLICIT:
            conditions = [substitute(c, {symbol: claim._tree}) for c in conditions]
        else:
            conditions = [c for c in conditions if symbol not in c.free_symbols]
        symbols |= getattr(value, "free_symbols", set())
    checks.check_symbols(symbols | claim.free_symbols)
    symbols |= claim.free_symbols
    kept = [c for c in (*conditions, *claim._conditions) if c is not sp.true]
    return symbols.union(*(c.free_symbols for c in kept)), list(dict.fromkeys(kept))


def _sample(stream: Iterator[Point], compare: Comparison, count: int) -> list[Point]:
    chosen = list(islice(stream, count))
    spare: list[Point] | None = None
    for test in regime_tests(compare.tree):
        truths = [holds(test, point) for point in chosen]
        for sense in (True, False):
            if (missing := _PER_REGIME - truths.count(sense)) > 0:
                spare = list(islice(stream, 200)) if spare is None else spare
                chosen += islice(
                    (p for p in spare if holds(test, p) is sense and p not in chosen), missing
                )
    return chosen


def _is_proved(claim: ClosedForm, model: Model, quantity: Quantity) -> bool:
    try:
        with Budget(seconds=_PROOF_SECONDS, terms=50_000, progress=False):
            return are_identical(claim._tree, quantity.derive(model)._tree)
    except (FeedbackError, AttributeError, TypeError):
        # The last two: a quantity written for numeric states only, such as a spectrum.
        return False


def verify(
    claim: Any,
    model: Model,
    quantity: Any,
    *,
    ranges: Mapping[Any, tuple[Any, Any]] | None = None,
    samples: int = 28,
    seed: int = 0,
    tolerance: float = 1e-9,
    prove: bool = True,
    executor: Executor | None = None,
) -> Verdict:
    r"""Compare a formula with direct numeric solves of the model.

    ``claim`` is a ClosedForm, a SymPy expression, a LaTeX string or a Manuscript's equation.
    ``quantity`` is an operator, a function of a steady state, or a Quantity. The seeded points
    span six decades, or ``ranges``, and both sides of every root and step in the claim; a point
    that is off by more than ``tolerance`` is settled in high precision before it counts. With
    ``prove``, a claim that passes is also compared exactly with the derived closed form.

    >>> example = fs.gallery.fluorescence()
    >>> excited = example.levels.projector("e")
    >>> fs.verify(r"\frac{\Omega^2}{\gamma^2 + 2\Omega^2 + 4\Delta^2}", example.model, excited).ok
    True
    >>> fs.verify(r"\frac{\Omega^2}{\gamma^2 + 2\Omega^2}", example.model, excited).diagnosis
    'It is right only at Delta = 0.'
    """
    model, quantity = as_model(model), Quantity(quantity)
    if isinstance(model, DiscreteFeedback) and quantity._start is None:
        model = model._closed
    operations = quantity._resolved(model)
    if not isinstance(tolerance, float) or not 1e-13 <= tolerance < 1:
        raise InputError(f"tolerance is {tolerance!r}; pass a float from 1e-13 up to 1.")
    extra = quantity._symbols - model._variables()
    named = {
        key for key in (ranges if isinstance(ranges, Mapping) else ()) if isinstance(key, sp.Symbol)
    }
    known = {*model.symbols, *extra, *named}.union(
        *(getattr(x.value, "free_symbols", ()) for x in operations)
    )
    form = _as_claim(claim, sorted(known, key=sp.default_sort_key))
    if not callable(quantity._base) and (foreign := form.free_symbols - known):
        checks.check_symbols(known | foreign)
        raise InputError(
            f"claim uses {', '.join(sorted(map(str, foreign)))}, which the model does not have; "
            f"its symbols are {', '.join(map(str, model.symbols)) or 'none'}."
        )
    symbols, conditions = _domain(model, extra, operations, form)
    bounds = {
        s: ends
        for s, ends in checks.as_ranges(ranges, known | symbols, "ranges").items()
        if s in symbols | named
    }
    symbols |= bounds.keys() - {x.symbol for x in operations}
    bounds = {symbol: ends for symbol, ends in bounds.items() if symbol in symbols}
    compare = Comparison(
        form._tree,
        Oracle(model, quantity._base, quantity._start, operations),
        conditions,
        tolerance,
    )
    samples = as_count(samples, "samples", 1, 100_000) if symbols else 1
    shaped = isinstance(model, JumpFeedback) and model._variables()
    integrated = shaped or (quantity._start and quantity._start.time is not None)
    decades = _INTEGRATED_DECADES if integrated else _DECADES
    stream = points(symbols, conditions, bounds, decades, as_count(seed, "seed"))
    chosen = _sample(stream, compare, samples)
    if not chosen:
        raise InputError(
            f"ranges: found no point that meets the conditions {conditions}; widen or shift them."
        )
    outcomes = mapped(compare, chosen, executor)
    # A point that could not be evaluated is reported, and another is drawn in its place.
    for _ in range(2):
        missing = samples - sum(outcome.problem is None for outcome in outcomes)
        outcomes += mapped(compare, islice(stream, max(missing, 0)), executor)
    done = [outcome for outcome in outcomes if outcome.problem is None]
    worst = max(done, key=lambda outcome: outcome.error, default=None)
    facts: dict[str, Any] = {
        "max_error": worst.error if worst else float("nan"),
        "worst_point": worst.point if worst else {},
        "checked": len(done),
        "skipped": tuple((x.point, x.problem) for x in outcomes if x.problem),
    }
    if worst and not worst.agrees:
        simple = simplest(compare, worst, bounds)
        return Verdict(
            "wrong",
            "numeric",
            **facts,
            counterexample=simple.point,
            claimed=simple.claimed,
            actual=simple.actual,
            diagnosis=diagnose(compare, outcomes),
        )
    if 2 * len(done) <= samples:
        return Verdict("unchecked", "numeric", **facts)
    return Verdict(
        "right", "proof" if prove and _is_proved(form, model, quantity) else "numeric", **facts
    )
