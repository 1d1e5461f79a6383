"""One reading of an equation that is to be checked: its value, conditions and fixed symbols."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from ...algebra.nodes import Tree
from ...errors import LatexError, LimitError
from ..names import Name, as_latex
from ..tokens import Token
from .decorations import REGIMES, TENDS
from .definitions import Entry
from .grammar import parse
from .reader import Reader
from .sides import Naming


class Claim(NamedTuple):
    """An entry, and how its side names what was asked for."""

    entry: Entry
    naming: Naming = Naming(0)
    unknown: Name | None = None
    """What the side is to be solved for, as P in P/γ = ..."""


class Reading(NamedTuple):
    expr: Tree
    conditions: tuple[sp.Basic, ...]
    values: dict[sp.Symbol, sp.Expr]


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
    statements = [claim.entry.statement, *(x.statement for x in conventions.trace.followed)]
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


def read_claim(reader: Reader, claim: Claim) -> Reading:
    """In one reading. The reader's trace is left as the formula's."""
    entry, source = claim.entry, reader.source
    at = entry.statement.at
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
    return Reading(value, tuple(conditions), values)


def too_deep() -> LimitError:
    return LimitError("the formula and its definitions nest too deeply; flatten them.")
