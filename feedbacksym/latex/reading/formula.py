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
from ..names import Name, as_latex
from ..source import from_text
from ..tokens import Token
from .conventions import Convention, Conventions, Trace
from .decorations import REGIMES, TENDS
from .definitions import Definitions, Entry, entries_of, is_meaning
from .grammar import parse
from .reader import Reader
from .sides import Naming, side_key
from .statements import statements_in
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


class Claim(NamedTuple):
    """An entry, and how its side names what was asked for."""

    entry: Entry
    naming: Naming = Naming(0)
    unknown: Name | None = None
    """What the side is to be solved for, as P in P/γ = ..."""


def _refuse_two_spellings(reader: Reader) -> None:
    for name, ways in reader.conventions.trace.spellings.items():
        if len(ways) > 1:
            (first, _), (second, at) = list(ways.items())[:2]
            meant = "vectors" if name == Name("vector") else f"not both the symbol {name}"
            raise reader.source.error(
                at, f"{first} and {second} are {meant}. Say what each is with names."
            )


def _conditions(reader: Reader, claim: Claim) -> tuple[list[sp.Basic], dict[sp.Symbol, sp.Expr]]:
    """What restricts the formula, and the symbols that it fixes, as "for Δ = 0" does."""
    conventions, at = reader.conventions, claim.entry.statement.at
    statements = [claim.entry.statement, *(x for _, x in conventions.trace.followed.values())]
    written = [tokens for statement in dict.fromkeys(statements) for tokens in statement.conditions]
    conditions, values = [], dict(reader.vocabulary.fixed)
    for tokens in (*claim.naming.settings, *written):
        try:
            condition = parse(tokens, reader)
            if isinstance(condition, sp.Expr):
                raise reader.source.error(at, "what follows this formula is not a condition.")
        except LatexError:
            if conventions.strict:
                raise
            condition = sp.false
        is_setting = isinstance(condition, sp.Eq) and condition.lhs.is_Symbol
        if conventions.strict or not (is_setting or condition is sp.false):
            conditions.append(condition)
        elif setting := _setting(reader, tokens):
            values |= setting
        else:
            kind = "regime" if any(x.text in REGIMES | TENDS for x in tokens) else "condition"
            conventions.trace.hedges[f"it is stated for {as_latex(tokens[:40])}"] = None
            conventions.note(f"The {kind} {as_latex(tokens[:40])} was not imposed.")
    return conditions, values


def _setting(reader: Reader, tokens: list[Token]) -> dict[sp.Symbol, sp.Expr]:
    """Read side by side, since SymPy makes γ = 0 false for a positive γ."""
    texts = [token.text for token in tokens]
    if texts.count("=") != 1:
        return {}
    cut = texts.index("=")
    try:
        symbol, value = (parse(side, reader) for side in (tokens[:cut], tokens[cut + 1 :]))
    except LatexError:
        return {}
    is_setting = symbol in reader.vocabulary.symbols and isinstance(value, sp.Expr)
    return {symbol: value} if is_setting and not value.has(symbol, sp.oo) else {}


def _solved(reader: Reader, claim: Claim, value: sp.Basic) -> sp.Basic:
    """Where the side is aP + b or a/P + b, what that makes P."""
    if claim.unknown is None:
        return value
    left, unknown = claim.entry.left, sp.Dummy("x", positive=True)
    problem = f"the left side {as_latex(left[:40])} cannot be solved for {claim.unknown}."
    try:
        side = parse(left, reader, {claim.unknown: unknown})
    except LatexError:
        raise reader.source.error(claim.entry.statement.at, problem) from None
    if isinstance(side, sp.Expr) and not side.is_Matrix:
        offset, term = side.as_independent(unknown, as_Add=True)
        factor, power = term.as_independent(unknown, as_Add=False)
        if power in (unknown, 1 / unknown):
            reader.conventions.note(f"{as_latex(left[:40])} = ... is solved for {claim.unknown}.")
            return (value - offset) / factor if power == unknown else factor / (value - offset)
    raise reader.source.error(claim.entry.statement.at, problem)


def read_claim(reader: Reader, claim: Claim) -> Formula:
    """In one reading. The reader's trace is left as the formula's."""
    entry, source = claim.entry, reader.source
    at, trace = entry.statement.at, reader.conventions.trace
    if claim.naming.problem:
        raise source.error(at, claim.naming.problem)
    reader.applied_tokens = 0
    try:
        value = reader.value(entry, {})
        reader.trail = [entry]
        value = _solved(reader, claim, value)
        _refuse_two_spellings(reader)
        conditions, values = _conditions(reader, claim)
    except RecursionError:
        raise too_deep() from None
    finally:
        reader.trail = []
    if not isinstance(value, (sp.Expr, sp.MatrixBase)):
        raise source.error(at, "this is a condition, not a formula.")
    if claim.naming.remark:
        reader.conventions.note(claim.naming.remark)
    for symbol, setting in values.items():
        reader.conventions.note(f"{symbol} is fixed at {setting}.")
        value = value.subs(symbol, setting)
        conditions = [condition.subs(symbol, setting) for condition in conditions]
    if values and value.has(sp.nan, sp.zoo):
        raise source.error(at, "the formula divides by zero at the values that are fixed.")
    return Formula(
        value,
        tuple(conditions),
        entry.shown,
        source.place(at),
        tuple(text for text, _ in trace.followed.values()),
        tuple(trace.conventions),
        values,
        tuple(trace.hedges),
    )


def too_deep() -> LimitError:
    return LimitError("the formula and its definitions nest too deeply; flatten them.")


def _steps(reader: Reader, claim: Claim, last: Tree) -> Iterator[tuple[str, Tree]]:
    """The members of a chain before its result, where they can be read without guessing."""
    entry = claim.entry
    for tokens in entry.equals[: reader.claimed(entry)][-_MOST_STEPS:]:
        if is_meaning(tokens) or not isinstance(side_key(tokens), str):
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
    formula = read_claim(reader, claim)
    choices = [x for x in reader.conventions.trace.conventions.values() if x.other]
    others: dict[Tree, OtherReading] = {}
    for departures in _departures(choices):
        flipped = frozenset(choice.usual for choice in departures)
        other = reader.with_conventions(Conventions(reader.source, False, flipped))
        try:
            found = read_claim(other, claim)
        except (LatexError, LimitError):
            continue
        if found.expr != formula.expr:
            others.setdefault(found.expr, OtherReading(found, departures))
    steps = tuple(_steps(reader, claim, formula.expr))
    return replace(formula, _others=tuple(others.values()), _steps=steps)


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
    return read_claim(reader, claim) if strict else read_every_way(reader, claim)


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
