"""The verdict on a formula from a text, which may have other readings, steps and hedges."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from ..algebra.evaluation import evaluate
from ..budget import checkpoint
from ..errors import FeedbackError
from ..latex.reading.formula import Formula
from ..latex.reading.lexemes import BLANK
from .comparison import Outcome
from .evidence import is_near, is_normal
from .verdict import Verdict

_PROBES = 3
_MOST_TRIALS = 3


class Finding(NamedTuple):
    verdict: Verdict
    completed: Callable[[], Verdict]
    """With its diagnosis or its proof, which take time."""
    failures: Sequence[Outcome] = ()


def judged(formula: Formula, check: Callable[[Formula], Finding]) -> Verdict:
    usual = check(formula)
    if usual.verdict.status != "wrong":
        verdict = replace(usual.completed(), conventions=formula.conventions)
        return _with_steps(verdict, formula, check) if verdict.ok else verdict
    tried = []
    for other, departures in formula._others:
        found = check(other)
        ways = " ".join(choice.other or "" for choice in departures)
        if not found.verdict.ok:
            tried += [ways] * (len(departures) == 1 and found.verdict.status == "wrong")
        elif all(choice.as_printed for choice in departures):
            usual_ways = " ".join(choice.usual for choice in departures)
            caveat = (
                f"It is right only in the other reading, so make that plain: {ways} It is wrong in "
                f"the usual one: {usual_ways}"
            )
            verdict = found.completed()
            caveats = [caveat, *verdict.caveats]
            verdict = replace(verdict, conventions=other.conventions, caveats=tuple(caveats))
            return _with_steps(verdict, formula, check)
        else:
            diagnosis = f"It would be right in a reading that the page does not show: {ways}"
            return replace(usual.verdict, conventions=formula.conventions, diagnosis=diagnosis)
    caveats = [f"It is wrong in the other reading too: {' '.join(tried)}"] * bool(tried)
    verdict = replace(usual.completed(), conventions=formula.conventions, caveats=tuple(caveats))
    if not formula._hedges and (correction := _correction(formula, usual, check)):
        diagnosis = (verdict.diagnosis or "").partition("Corrected: ")[0].strip()
        return replace(verdict, diagnosis=f"{diagnosis} {correction}".strip())
    if formula._hedges:
        caveat = f"It need not be exact, since {' and '.join(formula._hedges)}."
        return replace(verdict, status="unchecked", caveats=(caveat, *caveats))
    return verdict


def _fits(expr: sp.Expr, number: sp.Rational, failures: Sequence[Outcome]) -> bool:
    try:
        values = (complex(evaluate(expr, {**x.point, BLANK: number}, 15)) for x in failures)
        return all(is_near(value, x.actual, 1e-6) for value, x in zip(values, failures))
    except (FeedbackError, ArithmeticError):
        checkpoint()
        return False


def _correction(
    formula: Formula, wrong: Finding, check: Callable[[Formula], Finding]
) -> str | None:
    """The author's own text with one number or sign changed, if that passes the whole check."""
    editor, trials = formula._editor, 0
    clear = [x for x in wrong.failures if x.error > 1e-3 and is_normal(x.actual)][:_PROBES]
    if editor is None or formula.expr.is_Matrix or len(clear) < _PROBES:
        return None
    for site in editor.sites():
        if (blanked := editor.read(site, site.blanked())) is None:
            continue
        for number in (x for x in site.candidates if _fits(blanked, x, clear)):
            tokens = site.filled(number)
            if (expr := editor.read(site, tokens)) is None:
                continue
            if check(replace(formula, expr=expr)).verdict.ok:
                return editor.correction(site, tokens)
            if (trials := trials + 1) == _MOST_TRIALS:
                return None
    return None


def _with_steps(verdict: Verdict, formula: Formula, check: Callable[[Formula], Finding]) -> Verdict:
    """P = a = b claims a too."""
    for text, step in formula._steps:
        if not (found := judged(step, check)).ok:
            words = "is not" if found.status == "wrong" else "may not be"
            diagnosis = f"One member of the chain is right, but {text} {words}."
            return replace(found, diagnosis=f"{diagnosis} {found.diagnosis or ''}".strip())
        if found.evidence != "proof":
            verdict = replace(verdict, evidence=found.evidence)
    if formula._gaps:
        return replace(verdict, status="unchecked", caveats=(*formula._gaps, *verdict.caveats))
    return verdict
