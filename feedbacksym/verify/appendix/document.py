"""A whole report: the model, the steps of the derivation, the results and their checks."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import sympy as sp

from ...forms.abbreviate import abbreviate
from ...latex.letters import Letters
from ...latex.names import escape, name_latex
from ...latex.page import Equation, Heading, Item, Page, Value, derived_in, symbols_in
from ...models import Model
from ...models.model import closed, describe, lower
from ...problems import Diffusion, Graph, Steps
from ..quantity import Run
from .clocked import LastJump, Staged
from .liouvillians import Resolved
from .outcomes import Outcome, Outcomes
from .section import Items
from .shorthand import shorthand
from .unclocked import Unclocked

_WIDTH = 462.0  # of the text, less the indent and the equation numbers
_PREAMBLE = r"""\documentclass[10pt,fleqn]{article}
\usepackage[a4paper,textwidth=490pt,vmargin=2.2cm]{geometry}
\usepackage{amsmath,amssymb}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{4pt}
\setlength{\mathindent}{12pt}
\sloppy
\begin{document}
"""


def _derivation(model: Model, letters: Letters) -> Items:
    problem = lower(model)
    if isinstance(problem, Diffusion):
        return Unclocked(model, letters).filtered(problem)
    if isinstance(problem, Steps):
        return Unclocked(model, letters).discrete(problem)
    assert isinstance(problem, Graph)
    if problem.remembers == "nothing":
        return Unclocked(model, letters).homodyne(problem.nodes[0].running)
    if not problem.has_clock:
        return Resolved(model, letters, problem).items()
    kind = LastJump if problem.remembers == "detection" else Staged
    return kind(model, letters, problem).items()


def _laid_out(
    values: list[sp.Basic], reserved: set[sp.Symbol]
) -> tuple[dict[sp.Basic, sp.Basic], dict[sp.Symbol, sp.Expr]]:
    """All formulas get their abbreviations together, so that each has one name throughout."""

    def scalars(value: sp.Basic) -> list[sp.Basic]:
        if value.is_Matrix:
            return value.values()
        is_test = value.is_Relational or isinstance(value, (sp.And, sp.Or))
        return [x for part in value.args for x in scalars(part)] if is_test else [value]

    found = (x for value in values for x in scalars(value))
    entries = list(dict.fromkeys(x for x in found if isinstance(x, sp.Expr)))
    if not entries:
        return {value: value for value in values}, {}
    body, definitions = abbreviate(sp.ImmutableMatrix(len(entries), 1, entries), reserved, {})
    short = dict(zip(entries, body))

    def written(value: sp.Basic) -> sp.Basic:
        if value.is_Matrix:
            return sp.ImmutableMatrix(*value.shape, [short.get(x, x) for x in value])
        if value.is_Relational:
            return value.func(*map(written, value.args), evaluate=False)
        if isinstance(value, (sp.And, sp.Or)):
            return value.func(*map(written, value.args))
        return short.get(value, value)

    return {value: written(value) for value in values}, definitions


def document(
    model: Model, outcomes: Mapping[str, Outcome], title: str, levels: Sequence[Hashable]
) -> str:
    if any((x.quantity._start or Run()).time is None for x in outcomes.values()):
        model = closed(model)  # a steady state has listed the memory's values already
    forms = [
        x
        for outcome in outcomes.values()
        for x in (outcome.form, *outcome.label.definitions.values())
    ]
    symbols = {*model.symbols, *lower(model).variables}.union(*(x.free_symbols for x in forms))
    names = [name for outcome in outcomes.values() for name in outcome.label.definitions]
    lefts = [name_latex(name, True) for name in (*outcomes, *names)]
    # A result that is called ρ is the state that the text calls so.
    taken = [name_latex(x.name) for x in symbols] + [x for x in lefts if not x.startswith("\\rho")]
    short = shorthand(model, set(map(sp.Symbol, taken)))
    letters = Letters([*taken, *(name_latex(x.name) for x in short.symbols.values())], levels)
    section = Outcomes(model, letters, short.applied)
    items: list[Item] = [
        Heading("Model"),
        *describe(short.model),
        *([["Throughout,"]] if short.symbols else ()),
        *(Equation(name_latex(x.name), [Value(k.value)]) for k, x in short.symbols.items()),
        *_derivation(short.model, letters),
        *(section.results(outcomes) if outcomes else ()),
        *(section.verification(outcomes) if outcomes else ()),
    ]
    symbols |= symbols_in(items, letters) | set(short.symbols.values())
    letters.used |= set(lefts)
    reserved = {x for x in symbols if not x.is_Dummy} | set(map(sp.Symbol, letters.used))
    page = Page(letters, symbols, _WIDTH, *_laid_out(derived_in(items), reserved))
    return f"{_PREAMBLE}\\section*{{{escape(title)}}}\n{page.source(items)}\n\\end{{document}}\n"
