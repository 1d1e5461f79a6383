"""One reading of an equation that is to be checked: its value, conditions and fixed symbols."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from ...algebra.nodes import Tree
from ...errors import LatexError, LimitError
from ..names import Name, as_latex
from ..tokens import Token
from .arithmetic import solved
from .calls import letters
from .decorations import REGIMES, TENDS
from .definitions import Entry
from .grammar import parse
from .reader import Reader
from .sides import Naming, head, naming, side_key
from .statements import split


class Claim(NamedTuple):
    """An entry, and how its side names what was asked for."""

    entry: Entry
    naming: Naming = Naming(0)
    unknown: Name | None = None
    """What the side is to be solved for, as P in P/γ = ..."""


def as_it_stands(entry: Entry) -> Claim:
    """An equation that was picked by its place, and not as being about some result."""
    key, first = side_key(entry.left), head(entry.left[:80])
    found = first and not isinstance(key, Name) and naming(entry.left, first[0])
    if not entry.left or isinstance(key, Name):
        return Claim(entry)
    if found and not found.problem:
        return Claim(entry, found._replace(remark=""))
    remark = f"The formula is for the whole of {entry.shown}, as it stands."
    return Claim(entry, Naming(0, remark))


class Reading(NamedTuple):
    expr: Tree
    conditions: tuple[sp.Basic, ...]
    values: dict[sp.Symbol, sp.Expr]
    limits: dict[sp.Symbol, sp.Expr]


def _refuse_two_spellings(reader: Reader) -> None:
    for name, ways in reader.conventions.trace.spellings.items():
        if len(ways) > 1:
            (first, _), (second, at) = list(ways.items())[:2]
            meant = "vectors" if name == Name("vector") else f"not both the symbol {name}"
            raise reader.source.error(
                at, f"{first} and {second} are {meant}. Say what each is with names= or --name."
            )


class _Restrictions:
    """What a formula holds under: conditions, symbols that are fixed, and limits."""

    def __init__(self, reader: Reader) -> None:
        self._reader, self._conventions = reader, reader.conventions
        self.conditions: list[sp.Basic] = []
        self.values = dict(reader.vocabulary.fixed)
        self.limits: dict[sp.Symbol, sp.Expr] = {}

    def gather(self, claim: Claim) -> None:
        followed = (entry.statement for entry in self._conventions.trace.followed)
        statements = dict.fromkeys([claim.entry.statement, *followed])
        for tokens in claim.naming.settings:
            limit = self._setting(tokens, "\\to")
            self.limits |= limit
            if not limit:
                self._impose(tokens)
        for tokens in (tokens for statement in statements for tokens in statement.conditions):
            self._impose(tokens)
        for tokens in claim.entry.statement.context * (not self._conventions.strict):
            self._consider(tokens)

    def _condition(self, tokens: list[Token]) -> sp.Basic | None:
        """An inequality that some values meet."""
        try:
            condition = parse(tokens, self._reader)
        except LatexError:
            return None
        is_usable = not isinstance(condition, sp.Expr) and not condition.has(sp.Eq)
        return condition if is_usable and condition is not sp.false else None

    def _impose(self, tokens: list[Token]) -> None:
        if self._conventions.strict:
            self.conditions.append(condition := parse(tokens, self._reader))
            if isinstance(condition, sp.Expr):
                problem = "what follows this formula is not a condition."
                raise self._reader.source.error(tokens[0].at, problem)
        elif setting := self._setting(tokens, "="):
            self.values |= setting
        elif (condition := self._condition(tokens)) is not None:
            self.conditions.append(condition)
        else:
            self._hedge(tokens)

    def _hedge(self, tokens: list[Token]) -> None:
        kind = "regime" if any(x.text in REGIMES | TENDS for x in tokens) else "condition"
        self._conventions.trace.hedges[f"it is stated for {as_latex(tokens[:40])}"] = None
        self._conventions.note(f"The {kind} {as_latex(tokens[:40])} was not imposed.")

    def _consider(self, tokens: list[Token]) -> None:
        """A relation beside the formula, if it is about the model's symbols alone."""
        names = letters(tokens)
        if not names or not all(self._reader.gives(name) for name in names):
            return
        if any(token.text in REGIMES | TENDS for token in tokens):
            self._hedge(tokens)
        elif self._setting(tokens, "=") or self._condition(tokens) not in (None, sp.true):
            ways = ("no restriction on the formula", "a condition of the formula")
            if self._conventions.departs(tokens[0].at, as_latex(tokens), *ways, ""):
                self._impose(tokens)

    def _setting(self, tokens: list[Token], mark: str) -> dict[sp.Symbol, sp.Expr]:
        """Read side by side, since SymPy makes γ = 0 false for a positive γ."""
        sides = split(tokens, {mark})[0]
        if len(sides) != 2 or any(token.text in ("\\pm", "\\mp", "\\lor") for token in tokens):
            return {}
        try:
            side, value = (parse(part, self._reader) for part in sides)
        except LatexError:
            return {}
        if len(side.free_symbols) != 1 or (mark == "=" and value.has(sp.oo)):
            return {}
        (symbol,) = side.free_symbols
        found = solved(side, symbol, value)
        return {} if found is None or found.has(sp.zoo, sp.nan) else {symbol: found}


def _solved(reader: Reader, claim: Claim, value: sp.Basic) -> sp.Basic:
    """Where the side is built from the result, what that makes the result."""
    if claim.unknown is None:
        return value
    left, unknown = claim.entry.left, sp.Dummy("x")
    try:
        found = solved(parse(left, reader, {claim.unknown: unknown}), unknown, value)
    except LatexError:
        found = None
    if found is None:
        problem = f"the side {as_latex(left[:40])} cannot be solved for {claim.unknown}."
        raise reader.source.error(claim.entry.statement.at, problem)
    reader.conventions.note(f"{as_latex(left[:40])} = ... is solved for {claim.unknown}.")
    return found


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
        (under := _Restrictions(reader)).gather(claim)
    except RecursionError:
        raise too_deep() from None
    finally:
        reader.trail = []
    if not isinstance(value, (sp.Expr, sp.MatrixBase)):
        raise source.error(at, "this is a condition, not a formula.")
    others = reader.definitions.by_side.get(side_key(entry.left), [])[:50]
    if (
        entry.is_number
        and not entry.statement.maths.displayed
        and not all(x.is_number for x in others)
    ):
        reader.conventions.trace.hedges["it is a number in the prose, beside a formula"] = None
    if claim.naming.remark:
        reader.conventions.note(claim.naming.remark)
    conditions, values = under.conditions, under.values
    for symbol, setting in values.items():
        reader.conventions.note(f"{symbol} is fixed at {setting}.")
        value = value.subs(symbol, setting)
        conditions = [condition.subs(symbol, setting) for condition in conditions]
    if values and value.has(sp.nan, sp.zoo):
        raise source.error(at, "the formula divides by zero at the values that are fixed.")
    return Reading(value, tuple(conditions), values, under.limits)


def too_deep() -> LimitError:
    return LimitError("the formula and its definitions nest too deeply; flatten them.")
