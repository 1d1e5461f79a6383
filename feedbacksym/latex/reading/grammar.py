"""The grammar of one formula.

Lark's LALR parser finds the structure in linear time. It leaves each term as a flat run, which
``Term`` then groups, because how far a function or a slash reaches is where the ambiguities lie.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, reduce
from operator import add
from typing import TypeAlias

import lark
import sympy as sp

from ...errors import FeedbackError
from ..tokens import Token
from .arithmetic import Arithmetic, Item
from .conventions import Conventions
from .lexemes import BLANK, MIRROR, STAR, Lexeme, Roots
from .lexer import Lexer
from .table import Bound, Table
from .terms import Term

_GRAMMAR = """
?start: either
?either: both (OR both)*
?both: relation (AND relation)*
?relation: sum (RELATION sum)*
sum: SIGN? term (SIGN term)*
term: _run ((TIMES | SLASH) SIGN? _run)*
_run: (power | function | prefix)+
prefix: ROOTSUM | RESIDUE
function: FUNCTION (CARET group)?
power: atom BANG? (CARET group)?
?atom: name | number | bracket | braces | fraction | radical | integral | matrix | cases
name: NAME
number: NUMBER
bracket: OPEN either (COMMA either)* CLOSE
braces: LBRACE either? RBRACE
group: LBRACE either RBRACE
fraction: FRAC group group
radical: SQRT group group
integral: INTEGRAL group group group
matrix: MATRIX cells (ROW cells)* END
cells: sum (AMP sum)*
cases: CASES case (ROW case)* END
case: sum (COMMA | COMMA? AMP) (either | OTHERWISE) COMMA?
%declare OR AND RELATION SIGN TIMES SLASH ROOTSUM RESIDUE FUNCTION CARET NAME NUMBER OPEN CLOSE
%declare COMMA LBRACE RBRACE FRAC SQRT INTEGRAL MATRIX CASES ROW AMP END OTHERWISE BANG
"""
_FENCES = {"|": sp.Abs, "\\lvert": sp.Abs, "\\lfloor": sp.floor, "\\lceil": sp.ceiling}
_RELATIONS = {"<": sp.Lt, ">": sp.Gt, "=": sp.Eq, "\\le": sp.Le, "\\ge": sp.Ge, "\\ne": sp.Ne}


class _NoLexer(lark.lexer.Lexer):
    """Terminals come from ``Lexer``, which needs the symbol table."""

    def __init__(self, configuration: lark.common.LexerConf) -> None:
        pass

    def lex(
        self, lexer_state: lark.lexer.LexerState, parser_state: object = None
    ) -> Iterator[lark.Token]:
        return iter(())


@cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr", lexer=_NoLexer)


# What a rule gets: its terminals, and what the rules inside it gave.
_Parts: TypeAlias = list[Lexeme | sp.Basic]


def parse(tokens: list[Token], table: Table, bound: Bound | None = None) -> sp.Basic:
    source, lexemes = table.source, Lexer(table, bound or {}).run(tokens)
    state = _parser().parse_interactive("")
    at = tokens[0].at if tokens else 0
    try:
        for index, lexeme in enumerate(lexemes):
            at, problem = lexeme.at, "this does not belong here; an operand or operator is missing."
            state.feed_token(lark.Token(lexeme.kind, str(index)))
        problem = "the formula ends too early."
        tree = state.feed_eof()
    except lark.UnexpectedInput:
        raise source.error(at, problem) from None
    builder = _Builder(table.conventions, lexemes)
    try:
        value = builder.transform(tree)
    except lark.exceptions.VisitError as error:
        if isinstance(error.orig_exc, FeedbackError):
            raise error.orig_exc from None
        # SymPy rejects a matrix plus a number, a condition used as a factor, and the like.
        problem = "these parts do not combine: a matrix or a condition stands where a number must."
        if isinstance(error.orig_exc, RecursionError):
            problem = "the formula nests too deeply; flatten it."
        raise source.error(builder.at, problem) from None
    roots = [lexeme.value for lexeme in lexemes if isinstance(lexeme.value, Roots)]
    if roots and any(value.free_symbols & {r.root, r.value, r.slope} for r in roots):
        raise source.error(tokens[0].at, "the root of a polynomial is used outside its sum.")
    if any(x.value is BLANK and source.text[x.at] == x.text for x in lexemes):
        raise source.error(tokens[0].at, "the formula holds a picture's placeholder; retype it.")
    if any(x.value is STAR or x.value is MIRROR for x in lexemes) and value.has(STAR, MIRROR):
        raise source.error(tokens[0].at, "a star or c.c. stands where nothing is conjugated.")
    return value


class _Builder(lark.visitors.Transformer_NonRecursive[lark.Token, sp.Basic]):
    def __init__(self, conventions: Conventions, lexemes: list[Lexeme]) -> None:
        super().__init__()
        self._conventions, self._source = conventions, conventions.source
        self._checked = Arithmetic(self._source)
        self._lexemes, self.at = lexemes, 0
        self._places = {id(lexeme): place for place, lexeme in enumerate(lexemes)}

    def __default_token__(self, token: lark.Token) -> Lexeme:
        lexeme = self._lexemes[int(token.value)]
        self.at = lexeme.at
        return lexeme

    def either(self, parts: _Parts) -> sp.Basic:
        return sp.Or(*parts[::2])

    def both(self, parts: _Parts) -> sp.Basic:
        return sp.And(*parts[::2])

    def relation(self, parts: _Parts) -> sp.Basic:
        triples = zip(parts[::2], parts[1::2], parts[2::2])
        return sp.And(*(_RELATIONS[str(sign.value)](left, right) for left, sign, right in triples))

    def sum(self, parts: _Parts) -> sp.Basic:
        terms: list[sp.Basic] = []
        negative, start = False, 0
        for part in parts:
            if isinstance(part, Lexeme):
                negative = part.value == "-"
                continue
            value = part
            if part is MIRROR and len(terms) > start:
                value, start = self._mirrored(terms[start:]), len(terms) + 1
            terms.append(-value if negative else value)
        if len(terms) == 1 or any(term.is_Matrix for term in terms):
            return reduce(add, terms)
        return self._checked.finite(sp.Add(*self._checked.scalars(terms)), self.at)

    def _mirrored(self, terms: list[sp.Basic]) -> sp.Expr:
        """What "c.c." stands for after these terms."""
        meant = [term for term in self._checked.scalars(terms) if term.has(sp.I)] or terms
        ways = ("the conjugate of the complex terms before it", "that of all terms before it")
        if len(meant) == len(terms):
            self._conventions.note("c.c. is the conjugate of the terms before it.")
        elif self._conventions.departs(self.at, "c.c.", *ways, ""):
            meant = terms
        return sp.conjugate(sp.Add(*meant))

    def term(self, parts: list[Lexeme | Item]) -> sp.Basic:
        items = [Item(*part) if isinstance(part, Lexeme) else part for part in parts]
        return Term(items, self._checked, self._conventions).value()

    def prefix(self, parts: list[Lexeme]) -> Item:
        return Item(*parts[0])

    def function(self, parts: _Parts) -> Item:
        return replace(Item("function", *parts[0][1:]), exponent=parts[2] if parts[1:] else None)

    def power(self, parts: list[Item | Lexeme | sp.Basic]) -> Item:
        atom, *after = parts
        assert isinstance(atom, Item)
        if len(after) % 2:
            value = self._checked.factorial(self._checked.value(atom), atom.at)
            atom = Item("name", value, atom.at, f"{atom.text}!")
        if len(after) < 2:
            return atom
        return replace(atom, exponent=self._checked.scalars(after[-1:])[0])

    def name(self, parts: list[Lexeme]) -> Item:
        return Item("name", *parts[0][1:])

    def number(self, parts: list[Lexeme]) -> Item:
        return Item("number", *parts[0][1:])

    def bracket(self, parts: _Parts) -> Item:
        values = parts[1:-1:2]
        if parts[0].value in _FENCES:
            fence = Item("function", _FENCES[str(parts[0].value)], parts[0].at)
            return Item("closed", self._checked.call(fence, values), parts[0].at, "|...|")
        start, end = self._places[id(parts[0])], self._places[id(parts[-1])]
        inner = self._lexemes[start + 1 : end] if end - start < 30 else []
        letters = tuple(x.text for x in inner if x.kind in ("NAME", "SLASH", "FRAC"))
        return Item("bracket", values, parts[0].at, "(...)", letters=letters)

    def braces(self, parts: _Parts) -> Item:
        if len(parts) == 2:
            return Item("nothing", None, parts[0].at)
        inner = self._lexemes[self._places[id(parts[0])] + 1 : self._places[id(parts[2])]]
        outer, depth = [], 0
        for lexeme in inner:
            depth -= lexeme.kind in ("CLOSE", "RBRACE")
            outer += [lexeme.kind] * (depth == 0)
            depth += lexeme.kind in ("OPEN", "LBRACE")
        if outer == ["OPEN", "CLOSE"]:
            return Item("bracket", [parts[1]], parts[0].at, "(...)")
        if outer in (["NUMBER"], ["NAME"]):
            return Item(outer[0].lower(), parts[1], parts[0].at, inner[0].text)
        return Item("closed", parts[1], parts[0].at, "{...}")

    def group(self, parts: _Parts) -> sp.Basic:
        return parts[1]

    def fraction(self, parts: tuple[Lexeme, sp.Expr, sp.Expr]) -> Item:
        token, top, bottom = parts
        if token.text == "\\binom":
            factorials = (self._checked.factorial(x, token.at) for x in (top, bottom, top - bottom))
            top, *below = factorials
            bottom = sp.Mul(*below)
        inverse = self._checked.inverse(self._checked.scalars([bottom])[0], token.at)
        kind = "ratio" if top.is_Integer and bottom.is_Integer else "closed"
        return Item(kind, self._checked.product([top, inverse], token.at), token.at, "\\frac{...}")

    def radical(self, parts: _Parts) -> Item:
        degree, radicand = self._checked.scalars(parts[1:])
        exponent = self._checked.finite(1 / degree, parts[0].at)
        return Item(
            "name",
            self._checked.raised(radicand, exponent, parts[0].at),
            parts[0].at,
            "\\sqrt{...}",
        )

    def integral(self, parts: _Parts) -> Item:
        low, high, body = self._checked.scalars(parts[1:])
        return Item("name", sp.Integral(body, (parts[0].value, low, high)), parts[0].at)

    def cells(self, parts: _Parts) -> list[sp.Expr]:
        return self._checked.scalars(parts[::2])

    def matrix(self, parts: _Parts) -> Item:
        return Item("name", sp.ImmutableMatrix(parts[1:-1:2]), parts[0].at)

    def case(self, parts: _Parts) -> tuple[sp.Expr, sp.Basic]:
        conditions = [part for part in parts[1:] if not isinstance(part, Lexeme)]
        if conditions and isinstance(conditions[0], sp.Expr):
            raise self._source.error(self.at, "a case needs a condition, such as x < 1.")
        return self._checked.scalars(parts[:1])[0], conditions[0] if conditions else sp.true

    def cases(self, parts: _Parts) -> Item:
        return Item(
            "name", self._checked.finite(sp.Piecewise(*parts[1:-1:2]), parts[0].at), parts[0].at
        )
