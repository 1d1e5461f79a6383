"""From TeX tokens to the grammar's terminals, with every name looked up in the symbol table.

It is written by hand because the table decides the reading: x^a may be one symbol or a power.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import NamedTuple, Protocol, TypeAlias

import sympy as sp

from ...errors import LimitError
from ..names import ACCENTS, WORDS, Name, Scanned, flatten, scan_name
from ..tokens import Source, Token, argument
from ..writer import FUNCTION_NAMES

DEEPEST_NESTING = 60
LONGEST_NUMBER = 1000
FUNCTIONS: dict[str, type] = {
    re.sub(r"\\operatorname|[{}]", "", text).lstrip("\\"): function
    for function, text in FUNCTION_NAMES.items()
}
FUNCTIONS |= {"exp": sp.exp, "log": sp.log, "sign": sp.sign, "Heaviside": sp.Heaviside}
FUNCTIONS |= {
    prefix + word: getattr(sp, f"a{word}")
    for word in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    for prefix in ("a", "arc")
}
_CLOSERS = {"(": ")", "[": "]", "\\{": "\\}", "\\lvert": "\\rvert", "{": "}", "|": "|"}
_FIXED = {"+": "SIGN", "-": "SIGN", "\\cdot": "TIMES", "/": "SLASH", ",": "COMMA", "&": "AMP"}
_FIXED |= {"\\\\": "ROW", "\\land": "AND", "\\wedge": "AND", "\\lor": "OR", "\\vee": "OR"}
_FIXED |= dict.fromkeys(("<", ">", "=", "\\le", "\\ge", "\\ne"), "RELATION")
_KEYWORDS = {"and": "AND", "or": "OR", "otherwise": "OTHERWISE", "else": "OTHERWISE"}
_KEYWORDS |= {"if": "", "for": "", "when": "", "Res": "RESIDUE"}
_ENVIRONMENTS = dict.fromkeys(("pmatrix", "bmatrix", "matrix", "smallmatrix", "array"), "MATRIX")
_ENVIRONMENTS |= {"cases": "CASES", "dcases": "CASES"}
_DIFFERENTIAL = ["\\mathrm", "{", "d", "}"]
_CONSTANTS = {"e": sp.E, "i": sp.I, "\\pi": sp.pi}
_OPERAND_ENDS = {"NAME", "NUMBER", "CLOSE", "RBRACE", "END"}


class Table(Protocol):
    def lookup(self, name: Name) -> sp.Basic | None: ...
    def knows(self, name: Name) -> bool: ...
    def names(self) -> list[Name]: ...
    def polynomial(self, name: Name, variable: Name, root: sp.Symbol) -> sp.Expr | None: ...


@dataclass(frozen=True)
class Roots:
    """The index of a sum over roots, and stand-ins for p(r) and p'(r)."""

    root: sp.Symbol
    polynomial: sp.Expr
    value: sp.Symbol
    slope: sp.Symbol


_Meaning: TypeAlias = sp.Basic | Callable[..., sp.Expr] | Roots | str | None


class Lexeme(NamedTuple):
    kind: str
    value: _Meaning
    at: int


class Lexer:
    def __init__(self, source: Source, table: Table, bound: dict[Name, sp.Symbol]) -> None:
        self.source, self.table, self.bound = source, table, dict(bound)
        self.out: list[Lexeme] = []
        self._open: list[Token] = []
        self._sums: dict[Name, Roots] = {}

    def run(self, tokens: list[Token]) -> list[Lexeme]:
        self._group(tokens)
        return self.out

    def _fail(self, token: Token, problem: str) -> Exception:
        return self.source.error(token.at, problem)

    def _emit(self, kind: str, value: _Meaning, token: Token) -> None:
        self.out.append(Lexeme(kind, value, token.at))

    def _group(self, tokens: list[Token]) -> None:
        floor, index = len(self._open), 0
        while index < len(tokens):
            index = self._next(tokens, index, floor)
        if len(self._open) > floor:
            raise self._fail(self._open[-1], "this bracket is never closed.")

    def _push(self, token: Token) -> None:
        self._open.append(token)
        if len(self._open) > DEEPEST_NESTING:
            raise LimitError(
                f"{self.source.place(token.at)}: brackets nest deeper than the limit of "
                f"{DEEPEST_NESTING}; name the inner parts."
            )

    def _braced(self, tokens: list[Token], token: Token) -> None:
        self._push(token._replace(text="argument"))
        self._emit("LBRACE", "{", token)
        self._group(tokens)
        self._emit("RBRACE", "}", tokens[-1] if tokens else token)
        self._open.pop()

    def _argument(self, tokens: list[Token], index: int, owner: Token) -> int:
        found = argument(tokens, index)
        if found is None:
            raise self._fail(owner, f"{owner.text} lacks an argument, or a brace is never closed.")
        if tokens[index].text in WORDS | ACCENTS and (inner := argument(tokens, index + 1)):
            found = tokens[index : inner[1]], inner[1]
        self._braced(found[0], owner)
        self._refuse_split_number(tokens, found[1], owner)
        return found[1]

    def _refuse_split_number(self, tokens: list[Token], end: int, owner: Token) -> None:
        run_on = end < len(tokens) and tokens[end].text.isdigit() and tokens[end - 1].text.isdigit()
        if run_on and owner.text != "\\frac":
            raise self._fail(
                tokens[end], "only the first digit is the argument in TeX; add braces."
            )

    def _next(self, tokens: list[Token], index: int, floor: int) -> int:
        token = tokens[index]
        text = token.text
        if text in ("\\quad", "\\boxed") or text.startswith("\\label"):
            return index + 1
        if text in _FIXED:
            self._emit(_FIXED[text], text, token)
            return index + 1
        if text.isascii() and text.isdigit() or text == ".":
            return self._number(tokens, index)
        if text == "^":
            self._emit("CARET", text, token)
            return self._argument(tokens, index + 1, token)
        if text == "{" and (word := argument(tokens[index : index + 20], 0)) and word[0][:1]:
            is_word = word[0][0].text in WORDS and flatten(word[0]) in FUNCTIONS
            if is_word and self._word(word[0], 0) is not None:
                return index + word[1]
        if text == "{" and (named := scan_name(tokens, index)) and self.table.knows(named.name):
            return self._name(tokens, index, named)
        if text in _CLOSERS or text in _CLOSERS.values() or text.startswith(("\\begin", "\\end")):
            return self._bracket(tokens, index, floor)
        handlers: dict[str, Callable[[list[Token], int], int]] = {
            "\\frac": self._fraction,
            "\\sqrt": self._radical,
            "\\sum": self._root_sum,
            "\\int": self._integral,
        }
        if text in handlers:
            return handlers[text](tokens, index)
        if text == "\\infty":
            self._emit("NAME", sp.oo, token)
            return index + 1
        if (end := self._word(tokens, index)) is not None:
            return end
        if named := scan_name(tokens, index):
            return self._name(tokens, index, named)
        hint = self._nearest(Name(text)) if text[1:].isalpha() else ""
        raise self._fail(token, f"cannot read {text} in a formula.{hint}")

    def _number(self, tokens: list[Token], index: int) -> int:
        end = index + 1
        while (
            end < len(tokens)
            and tokens[end].text in "0123456789."
            and tokens[end].at - tokens[end - 1].at <= 1
        ):
            end += 1
        digits = flatten(tokens[index:end])
        if len(digits) > LONGEST_NUMBER:
            raise LimitError(f"a number has more than {LONGEST_NUMBER} digits; shorten it.")
        if digits.endswith(".") and flatten(tokens[end : end + 1]).startswith(("\\\\", "\\end")):
            if digits == ".":
                return end
            digits = digits[:-1]
        if not re.fullmatch(r"\d+|\d*\.\d+", digits):
            raise self._fail(tokens[index], f"{digits!r} is not a number.")
        if re.match(r"[eE][+-]?\d", self.source.text[tokens[end - 1].at + 1 :][:3]):
            raise self._fail(tokens[end], "ambiguous: write a power of ten as \\times 10^{n}.")
        whole, _, decimals = digits.partition(".")
        self._emit("NUMBER", sp.Rational(int(whole + decimals), 10 ** len(decimals)), tokens[index])
        return end

    def _bracket(self, tokens: list[Token], index: int, floor: int) -> int:
        token = tokens[index]
        text, top = token.text, self._open[-1].text if len(self._open) > floor else ""
        if text.startswith("\\begin"):
            kind = text[7:-1]
            if kind not in _ENVIRONMENTS:
                raise self._fail(token, f"cannot read the environment {kind} in a formula.")
            self._push(token)
            self._emit(_ENVIRONMENTS[kind], text, token)
            columns = argument(tokens, index + 1) if kind == "array" else None
            return columns[1] if columns else index + 1
        closes_bar = top == "|" and self.out[-1].kind in _OPERAND_ENDS
        if text in _CLOSERS and not (text == "|" and closes_bar):
            self._push(token)
            self._emit("LBRACE" if text == "{" else "OPEN", text, token)
        elif text == _CLOSERS.get(top, top.replace("\\begin", "\\end")):
            self._open.pop()
            while text.startswith("\\end") and self.out[-1].kind in ("ROW", "COMMA"):
                self.out.pop()
            kind = "RBRACE" if text == "}" else "CLOSE"
            self._emit("END" if "\\end" in text else kind, text, token)
        elif top:
            raise self._fail(self._open[-1], f"this bracket is never closed; {text} comes first.")
        else:
            raise self._fail(token, "this bracket closes nothing.")
        return index + 1

    def _fraction(self, tokens: list[Token], index: int) -> int:
        self._emit("FRAC", None, tokens[index])
        return self._argument(
            tokens, self._argument(tokens, index + 1, tokens[index]), tokens[index]
        )

    def _radical(self, tokens: list[Token], index: int) -> int:
        token, following = tokens[index], [t.text for t in tokens[index + 1 : index + 12]]
        if self.source.text[token.at] == "√" and following[:1] != ["{"]:
            # A pasted radical has lost its bar, so it binds like a function.
            self._emit("FUNCTION", sp.sqrt, token)
            return index + 1
        self._emit("SQRT", None, token)
        degree = [Token("2", token.at)]
        if following[:1] == ["["] and "]" in following:
            end = index + 1 + following.index("]")
            degree, index = tokens[index + 2 : end], end
        self._braced(degree, token)
        return self._argument(tokens, index + 1, token)

    def _root_sum(self, tokens: list[Token], index: int) -> int:
        token = tokens[index]
        found = _script(tokens, index + 1, "_")
        call = polynomial_call(found[0][:-2]) if found and flatten(found[0][-2:]) == "=0" else None
        if found is None or call is None:
            raise self._fail(
                token, "the only sum that can be read is one over roots, \\sum_{p(r)=0}."
            )
        if call[0] not in self._sums:
            root = self.bound.setdefault(call[1], sp.Dummy("r"))
            polynomial = self.table.polynomial(*call, root)
            if polynomial is None:
                raise self._fail(token, f"the polynomial {call[0]}({call[1]}) is not defined.")
            self._sums[call[0]] = Roots(root, polynomial, sp.Dummy("p"), sp.Dummy("q"))
        self._emit("ROOTSUM", self._sums[call[0]], token)
        return found[1]

    def _integral(self, tokens: list[Token], index: int) -> int:
        token, end, limits = tokens[index], index + 1, []
        for mark in "_^":
            if (found := _script(tokens, end, mark)) is None:
                raise self._fail(token, "write an integral as \\int_{a}^{b} ... \\mathrm{d}x.")
            limits.append(found[0])
            end = found[1]
        depth = 0
        for place in range(end, len(tokens)):
            differential = [t.text for t in tokens[place : place + 4]] == _DIFFERENTIAL
            depth += (tokens[place].text == "\\int") - differential
            if depth < 0 and (variable := scan_name(tokens, place + 4)):
                outer, dummy = dict(self.bound), sp.Dummy("s", real=True)
                self._emit("INTEGRAL", dummy, token)
                for limit in limits:
                    self._braced(limit, token)
                self.bound[variable.name] = dummy
                self._braced(tokens[end:place], token)
                self.bound = outer
                return variable.end
        raise self._fail(token, "this integral lacks its closing \\mathrm{d}x.")

    def _word(self, tokens: list[Token], index: int) -> int | None:
        """Function names and keywords, as commands, as upright words, or pasted as bare letters."""
        token = tokens[index]
        word, end = token.text[1:], index + 1
        if token.text in WORDS and (found := argument(tokens, end)):
            word, end = flatten(found[0]) or ",", found[1]
            subscripted = flatten(tokens[end : end + 1]) == "_"
            if token.text == "\\mathrm" and word in _CONSTANTS and not subscripted:
                self._emit("NAME", _CONSTANTS[word], token)
                return end
            if (
                token.text in ("\\textit", "\\mathit")
                or self.table.knows(Name(word))
                and token.text != "\\operatorname"
            ):
                return None
            word = word.strip(",.").lstrip("\\")
            if word in _KEYWORDS or not word:
                if _KEYWORDS.get(word):
                    self._emit(_KEYWORDS[word], word, token)
                return end
        elif token.text in ("\\theta", "\\Theta"):
            named = scan_name(tokens, index)
            is_step = named and named.end == end and not self._knows(named.name)
            word = (
                "Heaviside" if is_step and flatten(tokens[end : end + 2])[:1] in ("(", "[") else ""
            )
        elif token.text.isalpha():
            letters = re.match(r"[A-Za-z]*", self.source.text[token.at : token.at + 12])
            run = letters[0] if letters else ""
            word = max((name for name in FUNCTIONS if run.startswith(name)), key=len, default="")
            end = index + len(word)
            if word and all(self._knows(Name(letter)) for letter in word):
                raise self._fail(token, f"{word} may be a function or a product; write \\{word}.")
        if word not in FUNCTIONS:
            return None
        base = _script(tokens, end, "_") if word == "log" else None
        if base and re.fullmatch("[2-9]|[1-9][0-9]", flatten(base[0])):
            self._emit("FUNCTION", lambda x: sp.log(x, int(flatten(base[0]))), token)
            return base[1]
        self._emit("FUNCTION", FUNCTIONS[word], token)
        return end

    def _knows(self, name: Name) -> bool:
        return name in self.bound or self.table.knows(name)

    def _name(self, tokens: list[Token], index: int, found: Scanned) -> int:
        token, (name, raised, end) = tokens[index], found
        plain = name._replace(accents=tuple(a for a in name.accents if a != "'"))
        if (
            plain in self._sums
            and (inner := scan_name(tokens, end + 1))
            and tokens[end].text == "("
        ):
            roots = self._sums[plain]
            if self.bound.get(inner.name) == roots.root and flatten(tokens[inner.end :][:1]) == ")":
                self._emit("NAME", roots.value if plain == name else roots.slope, token)
                return inner.end + 1
        if end == index + 1 and (glued := self._glued(tokens, index)):
            name, end = glued
        self._refuse_split_number(tokens, end, token)
        if raised and self._knows(whole := name._replace(sup=flatten(raised))):
            power = scan_name(raised, 0)
            numeric = whole.sup.isdigit()
            if self._knows(name) and (
                numeric or power and power.end == len(raised) and self._knows(power.name)
            ):
                raise self._fail(
                    token, f"{whole} is both a symbol and a power of {name}; rename one."
                )
            name, raised = whole, []
        elif (
            raised
            and raised[0].text in WORDS | {"\\rm"}
            and re.fullmatch("[A-Za-z]{2,}", whole.sup)
        ):
            name, raised = (name, raised) if self._knows(Name(whole.sup)) else (whole, [])
        self._emit("NAME", self._value(name, raised, token), token)
        if raised:
            self._emit("CARET", "^", raised[0])
            self._braced(raised, raised[0])
        return end

    def _glued(self, tokens: list[Token], index: int) -> tuple[Name, int] | None:
        """τ0 from a PDF is τ_0, and a run of letters may spell one symbol."""
        token, end = tokens[index], index + 1
        if self.source.text[token.at] == "\\":
            return None
        while (
            end < len(tokens)
            and tokens[end].at == token.at + end - index
            and tokens[end].text.isalnum()
            and end - index < 30
        ):
            end += 1
        rest = flatten(tokens[index + 1 : end])
        if digits := re.match(r"\d+", rest):
            return Name(token.text, sub=digits[0]), index + 1 + len(digits[0])
        word = Name(token.text + rest)
        if rest and self._knows(word):
            if all(self._knows(Name(letter)) for letter in word.base):
                raise self._fail(
                    token, f"{word.base} is both a symbol and a product; write {word}."
                )
            return word, end
        return None

    def _value(self, name: Name, raised: list[Token], token: Token) -> sp.Basic:
        if name in self.bound:
            return self.bound[name]
        value = self.table.lookup(name)
        if value is None:
            value = _CONSTANTS.get(str(name))
        elif str(name) == "e" and raised and not flatten(raised).isdigit():
            raise self._fail(token, "e is a symbol here; write \\mathrm{e}^{x} or (e)^{x}.")
        if value is None:
            raise self._fail(token, f"unknown symbol {name}.{self._nearest(name)}")
        return value

    def _nearest(self, name: Name) -> str:
        known = [str(other) for other in self.table.names()[:500]]
        if not known:
            return " No symbols were given."
        best = max(known, key=lambda other: SequenceMatcher(None, other, str(name)).ratio())
        return f" The nearest known symbol is {best}."


def _script(tokens: list[Token], index: int, mark: str) -> tuple[list[Token], int] | None:
    """The subscript or superscript that starts at ``index``, and the index after it."""
    return argument(tokens, index + 1) if flatten(tokens[index : index + 1]) == mark else None


def polynomial_call(tokens: list[Token]) -> tuple[Name, Name] | None:
    """The two names in p(r)."""
    outer = scan_name(tokens, 0)
    inner = outer and scan_name(tokens, outer.end + 1)
    if outer and inner and tokens[outer.end].text == "(" and flatten(tokens[inner.end :]) == ")":
        return outer.name, inner.name
    return None
