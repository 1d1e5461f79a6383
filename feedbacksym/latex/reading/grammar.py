"""The strict grammar of one formula. Where a reader could take it two ways, it is refused.

Lark's LALR parser finds the structure in linear time. It leaves juxtaposed things as a flat run,
which ``_Builder`` then groups, because how far a function reaches is where the ambiguities lie.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from operator import add, mul
from typing import TypeAlias

import lark
import sympy as sp

from ...algebra.nodes import ModeSum, complex_part, size
from ...errors import FeedbackError, LimitError
from ..names import Name
from ..tokens import Source, Token
from .lexer import Lexeme, Lexer, Roots, Table

LARGEST_EXPONENT = 1000
_LARGEST_ARGUMENT = 100_000  # of exp and its kin, when it is a number
_LARGEST_NUMBER_BITS = 20_000
_GRAMMAR = """
?start: either
?either: both (OR both)*
?both: relation (AND relation)*
?relation: sum (RELATION sum)*
sum: SIGN? term (SIGN term)*
term: run ((TIMES | SLASH) SIGN? run)*
run: (power | function | prefix)+
prefix: ROOTSUM | RESIDUE
function: FUNCTION (CARET group)?
power: atom (CARET group)?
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
%declare COMMA LBRACE RBRACE FRAC SQRT INTEGRAL MATRIX CASES ROW AMP END OTHERWISE
"""
_RELATIONS = {"<": sp.Lt, ">": sp.Gt, "=": sp.Eq, "\\le": sp.Le, "\\ge": sp.Ge, "\\ne": sp.Ne}
_INVERTIBLE = "sin cos tan cot sec csc sinh cosh tanh coth"
_INVERSES = {getattr(sp, name): getattr(sp, f"a{name}") for name in _INVERTIBLE.split()}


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


@dataclass
class _Item:
    """One member of a run of juxtaposed things."""

    kind: str
    value: sp.Basic | list[sp.Basic] | Callable[..., sp.Expr] | Roots | None
    at: int
    exponent: sp.Expr | None = None


# The values of a run, where each starts, and whether it ends in a function without brackets.
_Run: TypeAlias = tuple[list[sp.Basic], list[int], bool]
# What a rule gets: its terminals, and what the rules inside it gave.
_Parts: TypeAlias = list[Lexeme | sp.Basic]


def parse(
    tokens: list[Token], source: Source, table: Table, bound: dict[Name, sp.Symbol] | None = None
) -> sp.Basic:
    lexemes = Lexer(source, table, bound or {}).run(tokens)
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
    builder = _Builder(source, lexemes)
    try:
        value = builder.transform(tree)
    except lark.exceptions.VisitError as error:
        if isinstance(error.orig_exc, FeedbackError):
            raise error.orig_exc from None
        # SymPy rejects a matrix plus a number, a condition used as a factor, and the like.
        raise source.error(
            builder.at, f"these parts do not combine ({error.orig_exc!s:.80})."
        ) from None
    roots = [lexeme.value for lexeme in lexemes if isinstance(lexeme.value, Roots)]
    if roots and any(value.free_symbols & {r.root, r.value, r.slope} for r in roots):
        raise source.error(tokens[0].at, "the root of a polynomial is used outside its sum.")
    return value


class _Builder(lark.visitors.Transformer_NonRecursive[lark.Token, sp.Basic]):
    def __init__(self, source: Source, lexemes: list[Lexeme]) -> None:
        super().__init__()
        self._source, self._lexemes, self.at = source, lexemes, 0
        self._places = {id(lexeme): place for place, lexeme in enumerate(lexemes)}

    def __default_token__(self, token: lark.Token) -> Lexeme:
        lexeme = self._lexemes[int(token.value)]
        self.at = lexeme.at
        return lexeme

    def _finite(self, value: sp.Basic, at: int) -> sp.Basic:
        if value.is_Matrix:
            return value.applyfunc(lambda entry: self._finite(entry, at))
        if value is sp.nan or sp.zoo in (value, *getattr(value, "args", ())):
            raise self._source.error(at, "this divides by zero, or has no value.")
        number = value.as_coeff_Mul()[0] if isinstance(value, sp.Expr) else sp.S.One
        if number.is_Rational and max(abs(number.p), number.q).bit_length() > _LARGEST_NUMBER_BITS:
            raise self._too_large(at)
        return value

    def _too_large(self, at: int) -> LimitError:
        return LimitError(
            f"{self._source.place(at)}: an exponent is past the limit of {LARGEST_EXPONENT}, or a "
            "number has thousands of digits. Rescale the formula."
        )

    def _check_exponent(self, exponent: sp.Expr, at: int, limit: int = LARGEST_EXPONENT) -> None:
        for term in sp.Add.make_args(exponent):
            number = term if term.is_number else term.as_coeff_Mul()[0] / LARGEST_EXPONENT
            if number.is_finite is not False and abs(complex(number.evalf(5))) > limit:
                raise self._too_large(at)

    def _raised(self, base: sp.Basic, exponent: sp.Expr, at: int) -> sp.Basic:
        if base is sp.E:
            return self._call(_Item("function", sp.exp, at), [exponent])
        self._check_exponent(exponent, at)
        if not base.is_Matrix:
            for part in sp.Mul.make_args(base):
                self._check_exponent(part.as_base_exp()[1] * exponent, at)
        elif not (exponent.is_Integer and 0 <= exponent <= 8 and size(base) < 200):
            raise self._source.error(at, "only a small matrix can be raised, to a power up to 8.")
        return self._finite(base**exponent, at)

    def either(self, parts: _Parts) -> sp.Basic:
        return sp.Or(*parts[::2])

    def both(self, parts: _Parts) -> sp.Basic:
        return sp.And(*parts[::2])

    def relation(self, parts: _Parts) -> sp.Basic:
        triples = zip(parts[::2], parts[1::2], parts[2::2])
        return sp.And(*(_RELATIONS[str(sign.value)](left, right) for left, sign, right in triples))

    def sum(self, parts: _Parts) -> sp.Basic:
        terms, negative = [], False
        for part in parts:
            if isinstance(part, Lexeme):
                negative = part.value == "-"
            else:
                terms.append(-part if negative else part)
        if len(terms) == 1 or any(term.is_Matrix for term in terms):
            return reduce(add, terms)
        return self._finite(sp.Add(*self._scalars(terms)), self.at)

    def _scalars(self, values: list[sp.Basic]) -> list[sp.Expr]:
        if not all(isinstance(value, sp.Expr) and not value.is_Matrix for value in values):
            raise TypeError("a condition or matrix stands where a number must")
        return values

    def _product(self, factors: list[sp.Basic]) -> sp.Basic:
        if len(factors) == 1 or any(factor.is_Matrix for factor in factors):
            return reduce(mul, factors)
        return self._finite(sp.Mul(*self._scalars(factors)), self.at)

    def term(self, parts: list[Lexeme | _Run]) -> sp.Basic:
        factors, dividing = [], False
        for part, following in zip(parts, [*parts[1:], None]):
            if isinstance(part, Lexeme):
                factors += [sp.S.NegativeOne] * (part.value == "-")
                dividing = dividing if part.kind == "SIGN" else part.kind == "SLASH"
                continue
            values, starts, ends_bare = part
            if dividing and len(values) > 1:
                raise self._source.error(
                    starts[1], "ambiguous: is this above or below the slash? Add brackets."
                )
            if ends_bare and isinstance(following, Lexeme) and following.kind == "SLASH":
                raise self._source.error(
                    following.at, "ambiguous: is this inside the function? Add brackets."
                )
            factors += [self._finite(values[0] ** -1, starts[0])] if dividing else values
        return self._product(factors)

    def run(self, items: list[_Item]) -> _Run:
        items = [item for item in items if item.kind != "nothing" or item.exponent is not None]
        for left, right in zip(items, items[1:]):
            plain_number = left.kind == "number" and left.exponent is None
            if plain_number and right.kind in ("number", "ratio"):
                raise self._source.error(
                    right.at, "ambiguous: two numbers side by side; add \\cdot or +."
                )
        for item in items:
            if item.kind == "hidden sum" and (len(items) > 1 or item.exponent is not None):
                raise self._source.error(item.at, "braces do not show in print; use brackets.")
        return self._apply(items)

    def _apply(self, items: list[_Item]) -> _Run:
        values, starts, index, bare = [], [], 0, False
        while index < len(items):
            item, index, bare = items[index], index + 1, False
            starts.append(item.at)
            if isinstance(item.value, Roots):
                residue = index < len(items) and items[index].kind == "RESIDUE"
                body = self._product(self._apply(items[index + residue :])[0])
                values.append(self._root_sum(item.value, body, residue, item.at))
                break
            if item.kind != "function":
                values.append(self._value(item))
                continue
            end = next(
                (i for i in range(index, len(items)) if items[i].kind == "function"), len(items)
            )
            if index < end and isinstance(arguments := items[index].value, list):
                value = self._call(item, arguments)
                exponent, index = items[index].exponent, index + 1
                values.append(value if exponent is None else self._raised(value, exponent, item.at))
                continue
            operands = items[index:end]
            counted = len(operands) - (
                len(operands) > 1 and operands[0].kind == "number" and item.value is not sp.sqrt
            )
            if counted != 1:
                raise self._source.error(
                    item.at, "ambiguous: put this function's argument in brackets."
                )
            values.append(self._call(item, [self._product([self._value(x) for x in operands])]))
            index, bare = end, True
        if not values:
            raise self._source.error(self.at, "there is nothing here to read.")
        return values, starts, bare

    def _value(self, item: _Item) -> sp.Basic:
        value, *others = item.value if isinstance(item.value, list) else [item.value]
        if others or item.kind in ("RESIDUE", "ROOTSUM", "nothing"):
            raise self._source.error(item.at, "this is not a value.")
        return value if item.exponent is None else self._raised(value, item.exponent, item.at)

    def _call(self, item: _Item, arguments: list[sp.Basic]) -> sp.Basic:
        function, exponent = item.value, item.exponent
        assert callable(function)
        if exponent is not None and exponent.could_extract_minus_sign():
            if exponent != -1 or function not in _INVERSES:
                raise self._source.error(
                    item.at, "ambiguous: an inverse or a reciprocal? Write it out."
                )
            function, exponent = _INVERSES[function], None
        if len(arguments) > 1 and function not in (sp.atan2, sp.Max, sp.Min):
            raise self._source.error(item.at, "this function takes one argument.")
        if function in (sp.exp, sp.sinh, sp.cosh, sp.erfi, sp.erfc, *_INVERSES):
            self._check_exponent(self._scalars(arguments)[0], item.at, _LARGEST_ARGUMENT)
        if function in (sp.re, sp.im):
            function = partial(complex_part, function)
        value = self._finite(function(*self._scalars(arguments)), item.at)
        return value if exponent is None else self._raised(value, exponent, item.at)

    def _root_sum(self, roots: Roots, body: sp.Expr, residue: bool, at: int) -> sp.Expr:
        lead, *lower = sp.Poly(roots.polynomial, roots.root).all_coeffs()
        order = -body.as_powers_dict().get(roots.value, 0) if residue else 1
        body *= (roots.value**order if residue else roots.slope) / lead**order
        exponent = sp.Add(*(f.args[0] for f in sp.Mul.make_args(body) if isinstance(f, sp.exp)))
        time = exponent.diff(roots.root)
        rest = sp.Mul(*(f for f in sp.Mul.make_args(body) if not isinstance(f, sp.exp)))
        top = rest.as_poly(roots.root)
        stray = time.has(roots.root) or rest.has(roots.value, roots.slope)
        if top is None or not lower or order < 1 or stray:
            raise self._source.error(at, "a sum over roots must have the form q(r) e^{rt}/p'(r).")
        monic = [coefficient / lead for coefficient in lower[::-1]]
        sums = (c * ModeSum(power, order, time, *monic) for (power,), c in top.terms())
        return sp.exp(exponent.subs(roots.root, 0)) * sp.Add(*sums)

    def prefix(self, parts: list[Lexeme]) -> _Item:
        return _Item(*parts[0])

    def function(self, parts: _Parts) -> _Item:
        return _Item("function", parts[0].value, parts[0].at, parts[2] if parts[1:] else None)

    def power(self, parts: list[_Item | Lexeme | sp.Basic]) -> _Item:
        atom, *raised = parts
        assert isinstance(atom, _Item)
        return replace(atom, exponent=self._scalars(raised[1:])[0] if raised else None)

    def name(self, parts: list[Lexeme]) -> _Item:
        return _Item("name", parts[0].value, parts[0].at)

    def number(self, parts: list[Lexeme]) -> _Item:
        return _Item("number", parts[0].value, parts[0].at)

    def bracket(self, parts: _Parts) -> _Item:
        values = parts[1:-1:2]
        if parts[0].value in ("|", "\\lvert") and len(values) == 1:
            return _Item("name", sp.Abs(*self._scalars(values)), parts[0].at)
        return _Item("bracket", values, parts[0].at)

    def braces(self, parts: _Parts) -> _Item:
        if len(parts) == 2:
            return _Item("nothing", None, parts[0].at)
        outer, depth = [], 0
        for lexeme in self._lexemes[self._places[id(parts[0])] + 1 : self._places[id(parts[2])]]:
            depth -= lexeme.kind in ("CLOSE", "RBRACE")
            outer += [lexeme.kind] * (depth == 0)
            depth += lexeme.kind in ("OPEN", "LBRACE")
        if outer == ["OPEN", "CLOSE"]:
            return _Item("bracket", [parts[1]], parts[0].at)
        if "SIGN" in outer or "SLASH" in outer:
            return _Item("hidden sum", parts[1], parts[0].at)
        return _Item("number" if outer == ["NUMBER"] else "name", parts[1], parts[0].at)

    def group(self, parts: _Parts) -> sp.Basic:
        return parts[1]

    def fraction(self, parts: tuple[Lexeme, sp.Expr, sp.Expr]) -> _Item:
        token, top, bottom = parts
        value = self._product([top, self._finite(self._scalars([bottom])[0] ** -1, token.at)])
        return _Item("ratio" if top.is_Integer and bottom.is_Integer else "name", value, token.at)

    def radical(self, parts: _Parts) -> _Item:
        degree, radicand = self._scalars(parts[1:])
        exponent = self._finite(1 / degree, parts[0].at)
        return _Item("name", self._raised(radicand, exponent, parts[0].at), parts[0].at)

    def integral(self, parts: _Parts) -> _Item:
        low, high, body = self._scalars(parts[1:])
        return _Item("name", sp.Integral(body, (parts[0].value, low, high)), parts[0].at)

    def cells(self, parts: _Parts) -> list[sp.Expr]:
        return self._scalars(parts[::2])

    def matrix(self, parts: _Parts) -> _Item:
        return _Item("name", sp.ImmutableMatrix(parts[1:-1:2]), parts[0].at)

    def case(self, parts: _Parts) -> tuple[sp.Expr, sp.Basic]:
        conditions = [part for part in parts[1:] if not isinstance(part, Lexeme)]
        if conditions and isinstance(conditions[0], sp.Expr):
            raise self._source.error(self.at, "a case needs a condition, such as x < 1.")
        return self._scalars(parts[:1])[0], conditions[0] if conditions else sp.true

    def cases(self, parts: _Parts) -> _Item:
        return _Item("name", self._finite(sp.Piecewise(*parts[1:-1:2]), parts[0].at), parts[0].at)
