"""The verdict on a formula from a text, which may have other readings, steps and hedges."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ..forms.closed_form import ClosedForm
from ..latex.reading.formula import Formula
from .verdict import Verdict


class Finding(NamedTuple):
    verdict: Verdict
    completed: Callable[[], Verdict]
    """With its diagnosis or its proof, which take time."""


def _form(formula: Formula) -> ClosedForm:
    return ClosedForm._make(formula.expr, formula.conditions)


def judged(formula: Formula, check: Callable[[ClosedForm], Finding]) -> Verdict:
    usual = check(_form(formula))
    if usual.verdict.status != "wrong":
        verdict = replace(usual.completed(), conventions=formula.conventions)
        return _with_steps(verdict, formula, check) if verdict.ok else verdict
    tried = []
    for other, departures in formula._others:
        found = check(_form(other))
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
            return replace(
                verdict, conventions=other.conventions, caveats=(caveat, *verdict.caveats)
            )
        else:
            diagnosis = f"Braces do not show in print. It is right with brackets: {ways}"
            return replace(usual.verdict, conventions=formula.conventions, diagnosis=diagnosis)
    caveats = [f"It is wrong in the other reading too: {' '.join(tried)}"] * bool(tried)
    verdict = replace(usual.completed(), conventions=formula.conventions, caveats=tuple(caveats))
    if formula._hedges:
        caveat = f"It need not be exact, since {' and '.join(formula._hedges)}."
        return replace(verdict, status="unchecked", caveats=(caveat, *caveats))
    return verdict


def _with_steps(
    verdict: Verdict, formula: Formula, check: Callable[[ClosedForm], Finding]
) -> Verdict:
    """P = a = b claims a too."""
    for text, step in formula._steps:
        found = check(_form(replace(formula, expr=step)))
        if found.verdict.status == "wrong":
            wrong = found.completed()
            diagnosis = f"The last member of the chain is right, but {text} is not."
            diagnosis += f" {wrong.diagnosis}" if wrong.diagnosis else ""
            return replace(wrong, conventions=formula.conventions, diagnosis=diagnosis)
    return verdict
