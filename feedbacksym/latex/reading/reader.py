"""Reading a formula, following the abbreviations that other equations define."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp

from ...algebra.nodes import Tree, children, postorder
from ...boundary import public
from ...errors import InputError, LatexError, LimitError, unknown
from ...models.checks import check_symbols
from ...operators import Scalar, as_scalar
from ..names import Name, flatten, name_latex, name_of, notation, whole_name
from ..source import from_text, load
from ..tokens import Source, Token, tokenize
from .grammar import parse
from .lexer import polynomial_call
from .statements import Statement, statements_in

DEEPEST_DEFINITION = 60
LONGEST_FORMULA = 200_000  # tokens
LARGEST_EXPANSION = 50_000_000  # nodes, with every abbreviation written out
_MOST_DEFINITIONS = 30
_TOO_DEEP = "the formula and its definitions nest too deeply; flatten them."
Symbols: TypeAlias = Iterable[sp.Symbol] | Mapping[str, Scalar]
Side: TypeAlias = Name | tuple[Name, Name] | str  # a name, the two of p(r), or other text


class _CircularError(LatexError):
    pass


@dataclass(frozen=True)
class Formula:
    """A formula read from LaTeX, and where it and its abbreviations were found."""

    expr: Tree
    conditions: tuple[sp.Basic, ...]
    left: str
    place: str
    followed: tuple[str, ...]


def side_key(tokens: list[Token]) -> Side:
    """What makes two left sides the same."""
    return whole_name(tokens) or polynomial_call(tokens) or flatten(tokens)


def text_key(text: str) -> Side:
    return side_key(tokenize(text if "\\" in text else name_latex(text, formula=True)))


def _symbol_table(symbols: object) -> dict[Name, sp.Expr]:
    if isinstance(symbols, (str, sp.Basic)) or not isinstance(symbols, Iterable):
        symbols = [symbols]
    if isinstance(symbols, Mapping):
        swapped = [(v, k) if isinstance(k, sp.Basic) else (k, v) for k, v in symbols.items()]
        entries = [(name_latex(str(k)), as_scalar(v, f"symbols[{k!r}]")) for k, v in swapped]
    else:
        symbols = list(symbols)
        if odd := [symbol for symbol in symbols if not isinstance(symbol, sp.Symbol)]:
            raise InputError(f"symbols holds {odd[0]!r}; list SymPy symbols, or map LaTeX to them.")
        check_symbols(symbols)
        entries = [(text, symbol) for symbol, text in notation(symbols).items()]
    table: dict[Name, sp.Expr] = {}
    for text, value in entries:
        name = name_of(text)
        if name is None or table.setdefault(name, value) != value:
            raise InputError(f"symbols: {text} does not name exactly one symbol; rename it.")
    return table


class Reader:
    """The symbol table of one text: the given symbols, then what its statements define."""

    def __init__(self, source: Source, statements: list[Statement], symbols: Symbols) -> None:
        self.source, self._given = source, _symbol_table(symbols)
        self.by_side: dict[Side, list[Statement]] = defaultdict(list)
        for statement in statements:
            if len(statement.members) > 1:
                self.by_side[side_key(statement.members[0])].append(statement)
        self._trail: list[tuple[str, Statement]] = []
        self._read: dict[int, tuple[sp.Basic, dict[int, Statement]] | LatexError] = {}
        self._used: dict[int, Statement] = {}

    def knows(self, name: Name) -> bool:
        return name in self._given or self._defines(name)

    def _defines(self, name: Name) -> bool:
        # A line such as "i = 1" or "θ = π" does not redefine the constant or the step function.
        fixed = str(name) in ("e", "i", "\\pi", "\\theta", "\\Theta")
        found = self.by_side.get(name, [])
        return any(statement.displayed or not fixed for statement in found)

    def names(self) -> list[Name]:
        return [*self._given, *(key for key in self.by_side if isinstance(key, Name))]

    def lookup(self, name: Name) -> sp.Basic | None:
        if name in self._given:
            return self._given[name]
        if not self._defines(name):
            return None
        return self.value(self.choose(self.by_side[name], str(name)))

    def polynomial(self, name: Name, variable: Name, root: sp.Symbol) -> sp.Expr | None:
        found = self.by_side.get((name, variable))
        if not found:
            return None
        nearest = min(found, key=lambda statement: abs(statement.at - self._trail[-1][1].at))
        return parse(nearest.members[-1], self.source, self, {variable: root})

    def prefer_definitions(self) -> None:
        """Let what the text defines replace a given symbol of the same name."""
        self._given = {name: x for name, x in self._given.items() if name not in self.by_side}

    def choose(self, options: list[Statement], shown: str) -> Statement:
        """The one definition meant: displayed before inline, this section before others."""
        section = self._trail[-1][1].section if self._trail else None
        for prefer in (
            lambda s: s.displayed,
            lambda s: not _is_number(s),
            lambda s: s.section == section,
        ):
            options = [statement for statement in options if prefer(statement)] or options
        spellings = {tuple(t.text for t in s.members[-1]): s for s in reversed(options)}
        options = sorted(spellings.values(), key=lambda statement: statement.at)
        if len(options) > _MOST_DEFINITIONS:
            raise LatexError(
                f"{shown} is defined in {len(options)} ways; pick the equation by its label."
            )
        readable, errors = [], []
        for statement in options:
            used = dict(self._used)
            try:
                readable.append((statement, self.value(statement)))
            except LatexError as error:
                errors.append(error)
            self._used = used
        if not readable:
            raise errors[0]
        if any(value != readable[0][1] for _, value in readable):
            places = "; ".join(self.source.place(statement.at) for statement, _ in readable[:6])
            raise LatexError(
                f"{shown} is defined in more than one way ({places}). Pick the equation by its "
                "label, or rename one of them."
            )
        return readable[0][0]

    def value(self, statement: Statement) -> sp.Basic:
        if id(statement) not in self._read:
            self._enter(statement)
            outer, self._used = self._used, {id(statement): statement}
            try:
                self._read[id(statement)] = self._right_side(statement), self._used
            except LatexError as error:
                if not isinstance(error, _CircularError) or len(self._trail) > 8:
                    self._read[id(statement)] = error
                raise
            finally:
                self._trail.pop()
                self._used = outer
        result = self._read[id(statement)]
        if isinstance(result, LatexError):
            raise result
        self._used |= result[1]
        return result[0]

    def _enter(self, statement: Statement) -> None:
        left = flatten(statement.members[0]) if len(statement.members) > 1 else "the formula"
        if any(statement is other for _, other in self._trail):
            cycle = " → ".join([*(name for name, _ in self._trail), left])
            raise _CircularError(
                *self.source.error(statement.at, f"the definitions are circular: {cycle}.").args
            )
        if (
            len(self._trail) >= DEEPEST_DEFINITION
            or sum(map(len, statement.members)) > LONGEST_FORMULA
        ):
            raise LimitError(
                f"{self.source.place(statement.at)}: past the limit of {DEEPEST_DEFINITION} nested "
                f"definitions, or of {LONGEST_FORMULA} tokens in one formula."
            )
        self._trail.append((left, statement))

    def _right_side(self, statement: Statement) -> sp.Basic:
        # In a = b = c the last member is the result; the others are steps towards it.
        if not statement.members[-1]:
            raise self.source.error(statement.at, "there is no formula here to read.")
        value = parse(statement.members[-1], self.source, self)
        sizes: dict[sp.Basic, int] = {}
        for node in postorder(value):
            sizes[node] = 1 + sum(sizes[child] for child in children(node))
        if sizes[value] > LARGEST_EXPANSION:
            raise LimitError(
                f"{self.source.place(statement.at)}: written out, this formula is past "
                f"the limit of {LARGEST_EXPANSION} nodes."
            )
        return value

    def formula(self, statement: Statement) -> Formula:
        self._used = {}
        try:
            value = self.value(statement)
            self._trail = [("", statement)]
            written = [tokens for used in list(self._used.values()) for tokens in used.conditions]
            conditions = tuple(parse(tokens, self.source, self) for tokens in written)
        except RecursionError:
            raise LimitError(_TOO_DEEP) from None
        finally:
            self._trail = []
        if not isinstance(value, (sp.Expr, sp.MatrixBase)):
            raise self.source.error(statement.at, "this is a condition, not a formula.")
        if any(isinstance(condition, sp.Expr) for condition in conditions):
            raise self.source.error(statement.at, "what follows this formula is not a condition.")
        followed = tuple(
            f"{side_key(used.members[0])} ({self.source.place(used.at)})"
            for used in self._used.values()
            if used is not statement
        )
        left = statement.members[0] if len(statement.members) > 1 else []
        shown = str(
            whole_name(left)
            or re.sub(r" (?![A-Za-z])|(?<![A-Za-z]) ", "", " ".join(t.text for t in left))
        )
        return Formula(value, conditions, shown, self.source.place(statement.at), followed)


def _is_number(statement: Statement) -> bool:
    """Whether it sets a value, like ξ = 1, instead of defining a name."""
    last = statement.members[-1]
    return all(not t.text[-1].isalpha() or t.text in ("\\frac", "\\pi", "\\cdots") for t in last)


def read_formula(text: str, symbols: Symbols) -> Formula:
    if not isinstance(text, str):
        raise InputError(f"text is a {type(text).__name__}; pass a string of LaTeX.")
    source = from_text(text)
    statements = statements_in(source, whole=True)
    if not statements:
        raise source.error(0, "there is no formula here to read.")
    if loose := [statement for statement in statements[1:] if len(statement.members) < 2]:
        raise source.error(loose[0].at, "a second formula starts here; pass one at a time.")
    reader = Reader(source, statements[1:], symbols)
    reader.prefer_definitions()
    return reader.formula(statements[0])


@public
def read_latex(text: str, symbols: Symbols) -> Tree:
    r"""A SymPy expression in exactly these symbols, or an error that shows the place.

    ``symbols`` lists SymPy symbols, or maps LaTeX names to expressions. Of ``left = right`` the
    right side is returned, and any equations after it are taken as its "where" list.

    >>> gamma, N = sp.symbols("gamma Nbar", positive=True)
    >>> fs.read_latex(r"\frac12 \gamma(1+\bar{N})", [gamma, N])
    gamma*(Nbar + 1)/2
    """
    return read_formula(text, symbols).expr


@public
class Manuscript:
    """A ``.tex`` file whose equations can be picked by label or by left side.

    Pass what ``equation`` returns to ``fs.verify``.

    >>> import pathlib, tempfile
    >>> x = sp.Symbol("x", positive=True)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "note.tex")
    ...     _ = path.write_text("We find $P = 1/u$, with $u = 1 + x^2$.")
    ...     fs.Manuscript(path).equation([x], left="P").expr
    1/(x**2 + 1)
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, (str, os.PathLike)):
            raise InputError(f"path is a {type(path).__name__}; pass the path of a .tex file.")
        self._source = load(path)
        self._statements = statements_in(self._source)

    def __contains__(self, left: str) -> bool:
        """Whether some equation has this left side."""
        key = text_key(left)
        return any(s.members[1:] and side_key(s.members[0]) == key for s in self._statements)

    def equation(
        self, symbols: Symbols, *, label: str | None = None, left: str | None = None
    ) -> Formula:
        """The right side in these symbols, with abbreviations defined elsewhere written out.

        Give ``label``, ``left``, or both to pick one row of a labelled group.
        """
        if label is None and left is None:
            raise InputError("pass label= or left= to say which equation to read.")
        if not self._statements:
            raise LatexError("the manuscript holds no maths; check that it is the right file.")
        reader = Reader(self._source, self._statements, symbols)
        options = self._statements
        if label is not None:
            options = [statement for statement in options if label in statement.labels]
            if not options:
                raise unknown("label", label, [x for s in self._statements for x in s.labels])
            if left is None and len(options) > 1:
                places = "; ".join(self._source.place(statement.at) for statement in options)
                raise LatexError(f"the label {label!r} is used more than once ({places}).")
        if left is not None:
            matching = {id(statement) for statement in reader.by_side.get(text_key(left), [])}
            options = [statement for statement in options if id(statement) in matching]
            if not options:
                sides = [str(side) for side in reader.by_side if isinstance(side, Name)]
                raise unknown("left", left, sides, "left side")
        try:
            return reader.formula(reader.choose(options, left or label or ""))
        except RecursionError:
            raise LimitError(_TOO_DEEP) from None
