"""A formula with all that it rests on, and reading one from pasted text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from ...algebra.nodes import Tree
from ...boundary import public
from ...errors import InputError, LatexError, LimitError
from ..names import as_latex
from ..source import from_text
from .claims import Claim, read_claim
from .conventions import Convention, Conventions, Trace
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
    _steps: tuple[tuple[str, Tree], ...] = field(default=(), repr=False, compare=False)
    _editor: Editor | None = field(default=None, repr=False, compare=False)


def _formula(reader: Reader, claim: Claim) -> Formula:
    expr, conditions, values = read_claim(reader, claim)
    trace, place = reader.conventions.trace, reader.source.place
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
    )


def _steps(reader: Reader, claim: Claim, last: Tree) -> Iterator[tuple[str, Tree]]:
    """The other members of a chain, where they can be read without guessing."""
    entry = claim.entry
    claimed = entry.equals[reader.claimed(entry)]
    for tokens in entry.equals[-_MOST_STEPS:]:
        if (
            tokens is claimed
            or is_measured(tokens)
            or is_meaning(tokens)
            or not isinstance(side_key(tokens), str)
        ):
            continue
        reader.conventions.trace = Trace()
        try:
            step = read_claim(reader, claim._replace(entry=replace(entry, equals=(tokens,))))
        except (LatexError, LimitError):
            continue
        is_plain = not any(x.other for x in reader.conventions.trace.conventions.values())
        if is_plain and step.expr != last and step.expr.is_Matrix == last.is_Matrix:
            yield as_latex(tokens), step.expr


def _departures(choices: Sequence[Convention]) -> list[tuple[Convention, ...]]:
    """Each alone, then all together, then in pairs."""
    fair = tuple(choice for choice in choices if choice.as_printed)
    sets = [*combinations(choices[:8], 1), *[fair] * (len(fair) > 1), *combinations(fair[:4], 2)]
    return list(dict.fromkeys(sets))[:MOST_READINGS]


def read_every_way(reader: Reader, claim: Claim) -> Formula:
    """The usual reading, which holds the others and the steps of its chain."""
    formula = _formula(reader, claim)
    editor = Editor(reader, claim, [claim.entry, *reader.conventions.trace.followed])
    choices = [x for x in reader.conventions.trace.conventions.values() if x.other]
    others: dict[Tree, OtherReading] = {}
    for departures in _departures(choices):
        flipped = frozenset(choice.usual for choice in departures)
        other = reader.with_conventions(Conventions(reader.source, False, flipped))
        try:
            found = _formula(other, claim)
        except (LatexError, LimitError):
            continue
        if found.expr != formula.expr:
            others.setdefault(found.expr, OtherReading(found, departures))
    steps = tuple(_steps(reader, claim, formula.expr))
    return replace(formula, _others=tuple(others.values()), _steps=steps, _editor=editor)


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
    reader.given = {name: x for name, x in reader.given.items() if name not in definitions.by_side}
    claim = Claim(next(entries_of(statements[0])))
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
