"""A formula with all that it rests on, and reading one from pasted text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from ...algebra.nodes import Tree
from ...boundary import public
from ...errors import InputError, LatexError, LimitError
from ..names import as_latex, flatten
from ..source import from_text
from ..tokens import Token
from .calls import letters
from .chains import claimed
from .claims import Claim, as_it_stands, read_claim
from .conventions import Convention, Conventions
from .definitions import Definitions, entries_of, is_meaning, is_measured
from .edits import Editor
from .prose import statements_in
from .reader import Reader
from .sides import side_key
from .vocabulary import Symbols, Vocabulary

MOST_READINGS = 12
_MOST_STEPS = 6


class OtherReading(NamedTuple):
    formula: Formula
    departures: tuple[Convention, ...]


@dataclass(frozen=True)
class Formula:
    """A formula read from LaTeX, and where it and its abbreviations were found."""

    expr: Tree
    conditions: tuple[sp.Basic, ...]
    left: str
    place: str
    followed: tuple[str, ...]
    conventions: tuple[str, ...] = ()
    """Each convention that the reading relied on."""
    values: dict[sp.Symbol, sp.Expr] = field(default_factory=dict, hash=False)
    """The symbols that are fixed for this formula."""
    _hedges: tuple[str, ...] = field(default=(), repr=False)
    _others: tuple[OtherReading, ...] = field(default=(), repr=False, compare=False)
    _limits: dict[sp.Symbol, sp.Expr] = field(default_factory=dict, repr=False, hash=False)
    _rounding: float = field(default=0, repr=False)
    """Of a decimal number, half a unit in its last place, relatively."""
    _gaps: tuple[str, ...] = field(default=(), repr=False)
    _steps: tuple[tuple[str, Formula], ...] = field(default=(), repr=False, compare=False)
    _editor: Editor | None = field(default=None, repr=False, compare=False)


def _rounding(tokens: list[Token]) -> float:
    found = re.fullmatch(r"-?(\d*)\.(\d{1,12})(?:\\cdot10\^-?\d+)?", flatten(tokens[:40]))
    digits = int(found[1][-15:] + found[2]) if found else 0
    return 0.5 / digits if digits > 9 else 0


def _formula(reader: Reader, claim: Claim) -> Formula:
    expr, conditions, values, limits = read_claim(reader, claim)
    trace, place = reader.conventions.trace, reader.source.place
    if rounding := _rounding(claim.entry.equals[claimed(reader, claim.entry)]):
        reader.conventions.note("A decimal number is compared to its last digit.")
    for symbol, value in limits.items():
        reader.conventions.note(f"It is the limit as {symbol} goes to {value}.")
    followed = (f"{entry.shown} ({place(entry.statement.at)})" for entry in trace.followed)
    return Formula(
        expr,
        conditions,
        claim.entry.shown,
        place(claim.entry.statement.at),
        tuple(followed),
        tuple(trace.conventions),
        values,
        tuple(trace.hedges),
        _limits=limits,
        _rounding=rounding,
    )


def _with_steps(reader: Reader, claim: Claim, formula: Formula) -> Formula:
    """With the other members of its chain, each as a claim of its own."""
    entry, steps = claim.entry, []
    remarks: list[str] = []
    gaps: list[str] = []
    result = entry.equals[claimed(reader, entry)]
    for tokens in entry.equals[-_MOST_STEPS:]:
        is_name = not isinstance(side_key(tokens), str) and not all(
            map(reader.gives, letters(tokens))
        )
        own = reader.definitions.by_side.get(side_key(tokens), [])
        is_name &= tokens is not entry.equals[-1] or all(
            x.statement is entry.statement for x in own
        )
        is_particular = is_measured(tokens) and bool(formula.expr.free_symbols)
        is_case = is_particular and not (entry.statement.conditions or entry.statement.context)
        if tokens is result or not tokens or is_case or is_name:
            continue
        statement, text = entry.statement, as_latex(tokens[:200])
        if tokens[-1].at < statement.free_before:
            hedge = "stands above the row that has the condition"
            statement = replace(statement, conditions=[], hedges=[*statement.hedges, hedge])
        elif is_particular:
            statement = replace(statement, hedges=[*statement.hedges, "is given for one case"])
        member = claim._replace(entry=replace(entry, statement=statement, equals=(tokens,)))
        try:
            step = _with_others(reader.afresh(), member)
        except (LatexError, LimitError):
            if is_meaning(tokens):
                continue
            remark = f"The member {text} of the chain cannot be read, and was not checked."
            # One in other terms, such as N_e/N, only says what the quantity is.
            (gaps if any(map(reader.gives, letters(tokens))) else remarks).append(remark)
            continue
        if _meaning(step) != _meaning(formula) and step.expr.is_Matrix == formula.expr.is_Matrix:
            steps.append((text, step))
    remarks += ["The first members of the chain were not checked."] * (
        len(entry.equals) > _MOST_STEPS
    )
    conventions = (*formula.conventions, *remarks)
    return replace(formula, _steps=tuple(steps), _gaps=tuple(gaps), conventions=conventions)


def _meaning(formula: Formula) -> tuple[object, ...]:
    return formula.expr, formula.conditions, *formula.values.items()


def _departures(choices: Sequence[Convention]) -> list[tuple[Convention, ...]]:
    """Each alone, then all together, then in pairs."""
    fair = tuple(choice for choice in choices if choice.as_printed)
    sets = [*combinations(choices[:8], 1), *[fair] * (len(fair) > 1), *combinations(fair[:4], 2)]
    return list(dict.fromkeys(sets))[:MOST_READINGS]


def read_every_way(reader: Reader, claim: Claim) -> Formula:
    """The usual reading, which holds the others and the steps of its chain."""
    return _with_steps(reader, claim, _with_others(reader, claim))


def _with_others(reader: Reader, claim: Claim) -> Formula:
    formula = _formula(reader, claim)
    editor = Editor(reader, claim, [claim.entry, *reader.conventions.trace.followed])
    choices = [x for x in reader.conventions.trace.conventions.values() if x.other]
    others: dict[object, OtherReading] = {}
    for departures in _departures(choices):
        flipped = frozenset(choice.usual for choice in departures)
        other = reader.afresh(flipped)
        try:
            found = _formula(other, claim)
        except (LatexError, LimitError):
            continue
        if _meaning(found) != _meaning(formula):
            others.setdefault(_meaning(found), OtherReading(found, departures))
    return replace(formula, _others=tuple(others.values()), _editor=editor)


def read_formula(text: str, symbols: Symbols, strict: bool = True) -> Formula:
    if not isinstance(text, str):
        raise InputError(f"text is a {type(text).__name__}; pass a string of LaTeX.")
    source = from_text(text)
    statements = statements_in(source, whole=True)
    if not statements:
        raise source.error(0, "there is no formula here to read.")
    if loose := [statement for statement in statements[1:] if len(statement.members) < 2]:
        raise source.error(loose[0].at, "a second formula starts here; pass one at a time.")
    restricting = {tokens[0].at for statement in statements for tokens in statement.conditions}
    definitions = Definitions(source, [x for x in statements[1:] if x.at not in restricting])
    reader = Reader(definitions, Vocabulary(symbols), Conventions(source, strict))
    # In a "where" list, what the text defines replaces a given symbol of the same name.
    for name, entries in definitions.by_side.items():
        if name in reader.given and (strict or not all(x.is_number for x in entries)):
            del reader.given[name]
    entry = next(entries_of(statements[0]))
    claim = Claim(entry) if strict else as_it_stands(entry)
    return _formula(reader, claim) if strict else read_every_way(reader, claim)


@public
def read_latex(text: str, symbols: Symbols) -> Tree:
    r"""A SymPy expression in exactly these symbols, or an error that shows the place.

    ``symbols`` lists SymPy symbols, or maps LaTeX names to expressions. Of ``left = right`` the
    right side is returned, and any equations after it are taken as its "where" list. It relies on
    no convention: ``1/2a`` is an error.

    >>> gamma, N = sp.symbols("gamma Nbar", positive=True)
    >>> fs.read_latex(r"\frac12 \gamma(1+\bar{N})", [gamma, N])
    gamma*(Nbar + 1)/2
    """
    return read_formula(text, symbols).expr
