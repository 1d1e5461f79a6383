"""From TeX tokens to the grammar's terminals, with every name looked up in the symbol table.

It is written by hand because the table decides the reading: x^a may be one symbol or a power.
"""

from __future__ import annotations

import re
from collections.abc import Callable

import sympy as sp

from ...errors import LimitError
from ..names import ACCENTS, WORDS, Name, Scanned, as_latex, flatten, scan_name, starred, whole_name
from ..tokens import Token, argument
from .decorations import CONJUGATE
from .lexemes import BLANK, MIRROR, STAR, Lexeme, Meaning, Roots
from .numerals import number_at
from .resolver import Resolver
from .sides import Call, side_key
from .statements import EQUATION_NUMBER, split
from .table import Bound, Table
from .words import FUNCTIONS, script_at, word_at

DEEPEST_NESTING = 60
_STAND_INS = {"\\infty": sp.oo, "*": STAR, CONJUGATE: MIRROR, BLANK.name: BLANK}
_REAL_LETTERS = r"(?:[TmnNpxk]|\\(?:gamma|Gamma|kappa|omega|mu|eta))(?![a-z])"
_CLOSERS = {"(": ")", "[": "]", "\\{": "\\}", "\\lvert": "\\rvert", "{": "}", "|": "|"}
_CLOSERS |= {"\\lfloor": "\\rfloor", "\\lceil": "\\rceil"}
_FIXED = {"+": "SIGN", "-": "SIGN", "\\cdot": "TIMES", "/": "SLASH", ",": "COMMA", "&": "AMP"}
_FIXED |= {"!": "BANG"}
_FIXED |= {"\\\\": "ROW", "\\land": "AND", "\\wedge": "AND", "\\lor": "OR", "\\vee": "OR"}
_FIXED |= dict.fromkeys(("<", ">", "=", "\\le", "\\ge", "\\ne"), "RELATION")
_ENVIRONMENTS = dict.fromkeys(("pmatrix", "bmatrix", "matrix", "smallmatrix", "array"), "MATRIX")
_ENVIRONMENTS |= {"cases": "CASES", "dcases": "CASES", "cases*": "CASES", "dcases*": "CASES"}
_DIFFERENTIAL = ["\\mathrm", "{", "d", "}"]
_OPERAND_ENDS = {"NAME", "NUMBER", "CLOSE", "RBRACE", "END", "BANG"}
_ENDS_A_TERM = {"", "+", "-", ")", "]", "}", "\\}", "\\rvert", ",", "&", "\\\\"}


class Lexer:
    def __init__(self, table: Table, bound: Bound) -> None:
        self.source, self.table, self.conventions = table.source, table, table.conventions
        self.names = Resolver(table, bound)
        self.out: list[Lexeme] = []
        self._open: list[Token] = []
        self._sums: dict[Name, Roots] = {}

    def run(self, tokens: list[Token]) -> list[Lexeme]:
        if fault := next((token.fault for token in tokens if token.fault), None):
            raise fault
        self.names.formula = tokens
        self._group(tokens)
        return self.out

    def _fail(self, token: Token, problem: str) -> Exception:
        return self.source.error(token.at, problem)

    def _emit(self, kind: str, value: Meaning, token: Token, text: str = "") -> None:
        self.out.append(Lexeme(kind, value, token.at, text or token.text))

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
        if owner.text == "^":
            self._exponent(starred(found[0]), owner)
        else:
            self._braced(found[0], owner)
        self._refuse_split_number(tokens, found[1], owner)
        return found[1]

    def _exponent(self, raised: list[Token], token: Token) -> None:
        self._emit("CARET", "^", token)
        if flatten(raised[:1]) == "*":
            last = self.out[-2] if len(self.out) > 1 else self.out[-1]
            if last.kind == "NAME" and re.match(_REAL_LETTERS, last.text):
                problem = (
                    f"unknown symbol {last.text}^*; a star on this letter is seldom a conjugate."
                )
                raise self._fail(token, problem)
            self.conventions.rely(
                token.at,
                "A star is the complex conjugate.",
                "a star may be a conjugate or part of a name; write \\operatorname{conj}(x).",
            )
        self._braced(raised, token)

    def _refuse_split_number(self, tokens: list[Token], end: int, owner: Token) -> None:
        run_on = end < len(tokens) and tokens[end].text.isdigit() and tokens[end - 1].text.isdigit()
        if run_on and owner.text != "\\frac":
            self.conventions.rely(
                tokens[end].at,
                f"Of {tokens[end - 1].text}{tokens[end].text} without braces, only the first digit "
                "is the script or argument, as it prints.",
                "only the first digit is the argument in TeX; add braces.",
            )

    def _next(self, tokens: list[Token], index: int, floor: int) -> int:
        token = tokens[index]
        text = token.text
        if text == "\\quad" or text.startswith("\\label"):
            return index + 1
        if text == "(" and self._is_numbering(tokens, index):
            return len(tokens)
        if text in ("\\pm", "\\mp"):
            return self._double_sign(tokens, index)
        if text == "-" and self.out and self.out[-1].kind == "FUNCTION":
            refusal = "ambiguous: put this function's argument in brackets."
            self.conventions.rely(token.at, "A sign after a function is its argument's.", refusal)
            self._emit("NUMBER", sp.S.NegativeOne, token)
            return index + 1
        if text in _FIXED:
            self._emit(_FIXED[text], text, token)
            return index + 1
        if text.isascii() and text.isdigit() or text == ".":
            return self._number(tokens, index)
        if text == "^":
            return self._argument(tokens, index + 1, token)
        if text == "{" and (word := argument(tokens[index : index + 20], 0)) and word[0][:1]:
            is_word = word[0][0].text in WORDS and flatten(word[0]) in FUNCTIONS
            if is_word and self._word(word[0], 0) is not None:
                return index + word[1]
        if text == "{" and (named := scan_name(tokens, index)) and self._is_braced(named):
            return self._name(tokens, index, named)
        if text == "{" and (end := self._hidden_group(tokens, index)):
            return end
        if text in _CLOSERS or text in _CLOSERS.values() or text.startswith(("\\begin", "\\end")):
            return self._bracket(tokens, index, floor)
        handlers: dict[str, Callable[[list[Token], int], int]] = {
            "\\frac": self._fraction,
            "\\binom": self._fraction,
            "\\sqrt": self._radical,
            "\\sum": self._root_sum,
            "\\int": self._integral,
        }
        if text in handlers:
            return handlers[text](tokens, index)
        if text == CONJUGATE and self.conventions.strict:
            raise self._fail(token, "it is unclear how far c.c. reaches; write the terms out.")
        if text in _STAND_INS:
            self._emit("NAME", _STAND_INS[text], token)
            return index + 1
        if (end := self._word(tokens, index)) is not None:
            return end
        if named := scan_name(tokens, index):
            return self._name(tokens, index, named)
        if text == "\\bar" and not self.conventions.strict and _is_complex(tokens, index + 1):
            self.conventions.note("A bar over a formula is the complex conjugate.")
            self._emit("FUNCTION", sp.conjugate, token)
            return self._bracketed(tokens, index + 1)
        if self.table.gives(Name(text)):  # a macro whose definition is not at hand
            self._emit("NAME", self.table.lookup(Name(text), {}), token)
            return index + 1
        hint = self.names.nearest(Name(text)) if text[1:].isalpha() else ""
        raise self._fail(token, f"cannot read {text} in a formula.{hint}")

    def _double_sign(self, tokens: list[Token], index: int) -> int:
        token = tokens[index]
        refusal = f"cannot read {token.text} in a formula: it has two values."
        if re.match(r"\d*\.\d", flatten(tokens[index + 1 : index + 6])):
            raise self._fail(token, "this is an uncertainty, and no term; remove it.")
        ways = ("its upper sign", "its lower sign")
        is_lower = self.conventions.departs(token.at, "Each \\pm or \\mp", *ways, refusal)
        self._emit("SIGN", "+-"[is_lower != (token.text == "\\mp")], token)
        return index + 1

    def _is_braced(self, found: Scanned) -> bool:
        """Whether braces hold one name, whose scripts may follow them."""
        name = found.name
        return self.names.knows(name) or bool(name.sub) or self.table.is_function(name)

    def _bracketed(self, tokens: list[Token], index: int) -> int:
        token, found = tokens[index], argument(tokens, index)
        assert found is not None
        self._push(token)
        self._emit("OPEN", "(", token)
        self._group(found[0])
        self._emit("CLOSE", ")", token)
        self._open.pop()
        return found[1]

    def _follows_function(self) -> bool:
        kinds = [lexeme.kind for lexeme in self.out[-6:]]
        power = kinds[:-2] if kinds[-2:] == ["NUMBER", "RBRACE"] else []
        power = power[:-1] if power[-1:] == ["SIGN"] else power
        return kinds[-1:] == ["FUNCTION"] or power[-3:] == ["FUNCTION", "CARET", "LBRACE"]

    def _is_numbering(self, tokens: list[Token], index: int) -> bool:
        """Whether the formula ends in its own number, typed by hand."""
        if self._open or len(tokens) - index > 15 or self._follows_function():
            return False
        number = flatten(tokens[index:])
        is_after_formula = self.out and self.out[-1].kind in _OPERAND_ENDS
        if not is_after_formula or not EQUATION_NUMBER.fullmatch(number):
            return False
        return any(x.kind == "NAME" for x in self.out) and not self.conventions.departs(
            tokens[index].at,
            number,
            "the equation's number",
            "a factor",
            f"ambiguous: {number} may be the equation's number; remove it, or add \\cdot.",
        )

    def _hidden_group(self, tokens: list[Token], index: int) -> int | None:
        """Braces do not show in print, so x{a + b} looks like xa + b."""
        if (found := argument(tokens, index)) is None or not found[0]:
            return None
        token, (inner, end) = tokens[index], found
        after = tokens[end].text if end < len(tokens) else ""
        is_sum, is_quotient = (bool(split(inner, marks)[1]) for marks in ({"+", "-"}, {"/"}))
        refusal = "braces do not show in print; use brackets."
        if self._follows_function():
            if is_sum or is_quotient:
                self.conventions.rely(token.at, "Braces hold a function's argument.", refusal)
            return None
        last = self.out[-1] if self.out else Lexeme("OPEN", None, 0)
        is_apart = last.kind not in {*_OPERAND_ENDS, "SLASH", "TIMES"} and last.value != "-"
        is_apart &= after in _ENDS_A_TERM or after.startswith("\\end")
        is_power = after == "^" and (is_sum or is_quotient or _is_product(inner))
        if not is_power and (is_apart or not (is_sum or is_quotient)):
            return None
        written = f"{{{as_latex(inner[:30])}}}"
        ways = ("it prints, without brackets", "if the braces were brackets")
        if is_sum or is_power:
            is_group = self.conventions.departs(token.at, written, *ways, refusal, as_printed=False)
        else:
            is_group = not self.conventions.departs(token.at, written, *ways[::-1], refusal)
        if is_group:
            return self._bracketed(tokens, index)
        self._push(token)
        self._group(inner)
        self._open.pop()
        return end

    def _number(self, tokens: list[Token], index: int) -> int:
        is_factor = bool(self.out) and self.out[-1].kind == "TIMES"
        found, end = number_at(tokens, index, self.conventions, is_factor)
        self.out += found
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
        is_double = text == top == "|" and not closes_bar and self.out[-1].kind == "OPEN"
        if is_double and len(self.out) > 1 and self.out[-2].kind in _OPERAND_ENDS:
            raise self._fail(token, 'ambiguous: || may be a norm or "in parallel with".')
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
        token = tokens[index]
        top = argument(tokens, index + 1)
        bottom = top and argument(tokens, top[1])
        if top and bottom and _is_differential(top[0], 1) and _is_differential(bottom[0], 2):
            raise self._fail(token, "cannot read a derivative; if d is a factor, cancel it.")
        self._emit("FRAC", None, token)
        return self._argument(tokens, self._argument(tokens, index + 1, token), token)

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
        found = script_at(tokens, index + 1, "_")
        call = _polynomial(found[0][:-2]) if found and flatten(found[0][-2:]) == "=0" else None
        if found is None or call is None:
            raise self._fail(
                token, "the only sum that can be read is one over roots, \\sum_{p(r)=0}."
            )
        if call[0] not in self._sums:
            root = self.names.bound.setdefault(call[1], sp.Dummy("r"))
            polynomial = self.table.polynomial(*call, root)
            if polynomial is None:
                raise self._fail(token, f"the polynomial {call[0]}({call[1]}) is not defined.")
            self._sums[call[0]] = Roots(root, polynomial, sp.Dummy("p"), sp.Dummy("q"))
        self._emit("ROOTSUM", self._sums[call[0]], token)
        return found[1]

    def _integral(self, tokens: list[Token], index: int) -> int:
        token, end, limits = tokens[index], index + 1, {}
        for _ in range(2):
            mark = flatten(tokens[end : end + 1])
            if (
                mark not in ("_", "^")
                or mark in limits
                or not (found := script_at(tokens, end, mark))
            ):
                raise self._fail(token, "write an integral as \\int_{a}^{b} ... \\mathrm{d}x.")
            limits[mark], end = found
        if variable := self._differential(tokens, end):
            after = _term_end(tokens, variable.end)
            body = tokens[variable.end : after]
        else:
            depth, variable = 0, None
            for place in range(end, len(tokens)):
                variable = self._differential(tokens, place)
                depth += (tokens[place].text == "\\int") - bool(variable)
                if depth < 0:
                    break
            if depth >= 0 or not variable:
                raise self._fail(token, "this integral lacks its closing \\mathrm{d}x.")
            body, after = tokens[end:place], variable.end
        outer, dummy = dict(self.names.bound), sp.Dummy("s", real=True)
        self._emit("INTEGRAL", dummy, token)
        for mark in "_^":
            self._braced(limits[mark], token)
        self.names.bound[variable.name] = dummy
        self._braced(body or [token._replace(text="1")], token)
        self.names.bound = outer
        return after

    def _differential(self, tokens: list[Token], index: int) -> Scanned | None:
        """The x of a dx that starts here."""
        if [token.text for token in tokens[index : index + 4]] == _DIFFERENTIAL:
            return scan_name(tokens, index + 4)
        is_bare = (
            index < len(tokens) and tokens[index].text == "d" and not self.names.has(Name("d"))
        )
        is_bare = is_bare and tokens[index - 1].text not in ("_", "{")
        return scan_name(tokens, index + 1) if is_bare else None

    def _word(self, tokens: list[Token], index: int) -> int | None:
        if (found := word_at(tokens, index, self.names, self._follows_function())) is None:
            return None
        self.out += found[0]
        return found[1]

    def _name(self, tokens: list[Token], index: int, found: Scanned) -> int:
        token, name, end = tokens[index], found.name, found.end
        plain = name._replace(accents=tuple(a for a in name.accents if a != "'"))
        if (
            plain in self._sums
            and (inner := scan_name(tokens, end + 1))
            and tokens[end].text == "("
        ):
            roots = self._sums[plain]
            if (
                self.names.bound.get(inner.name) == roots.root
                and flatten(tokens[inner.end : inner.end + 1]) == ")"
            ):
                self._emit("NAME", roots.value if plain == name else roots.slope, token)
                return inner.end + 1
        value, name, raised, end = self.names.resolve(tokens, index, found)
        self._refuse_split_number(tokens, end, token)
        self._emit("NAME", value, token, str(name))
        if raised:
            self._exponent(raised, raised[0])
        return end


def _polynomial(tokens: list[Token]) -> tuple[Name, Name] | None:
    """The two names in p(r)."""
    call = side_key(tokens)
    outer = scan_name(tokens, 0)
    inner = outer and whole_name(tokens[outer.end + 1 : -1])
    return (call.name, inner) if isinstance(call, Call) and inner else None


def _is_differential(tokens: list[Token], fewest: int) -> bool:
    """Whether it starts as the top or bottom of a derivative does."""
    found = scan_name(tokens, 0)
    if not found or found.name != Name("d") or len(tokens) - found.end < fewest - 1:
        return False
    return not split(tokens, {"+", "-"})[1]


def _term_end(tokens: list[Token], start: int) -> int:
    """At the next sign, or at the bracket that closes the one in which it stands."""
    depth = 0
    for end in range(start, len(tokens)):
        text = tokens[end].text
        depth += (text in _CLOSERS) - (text in _CLOSERS.values())
        if depth < 0 or (not depth and text in ("+", "-")):
            return end
    return len(tokens)


def _is_complex(tokens: list[Token], index: int) -> bool:
    found = argument(tokens, index)
    return bool(found and any(token.text == "i" for token in found[0]))


def _is_product(tokens: list[Token]) -> bool:
    """Whether it starts with a name or a number, and has another factor."""
    found = scan_name(tokens, 0)
    if found and found.name.base not in FUNCTIONS:
        return flatten(tokens[found.end : found.end + 1]) not in ("", "(", "[")
    return tokens[0].text.isdigit() and not re.fullmatch(r"[\d.]+(?:\^.*)?", flatten(tokens))
