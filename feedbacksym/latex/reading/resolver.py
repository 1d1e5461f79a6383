"""What a name stands for, given its scripts, the brackets after it and the symbol table."""

from __future__ import annotations

import re
from contextlib import suppress
from difflib import get_close_matches
from typing import NamedTuple

import sympy as sp

from ...errors import LatexError
from ..names import WORDS, Name, Scanned, flatten, scan_name, whole_name
from ..tokens import Token
from .calls import (
    Shape,
    has_energy,
    is_argument,
    is_commonly_called,
    letters,
    may_be_argument,
    shape_of,
)
from .constants import CONSTANTS, bare_e
from .sides import DIFFERENCES, Call, arguments_at, call_of, difference, spoken
from .statements import EQUATION_NUMBER
from .table import NAME_IT, Bound, Table

_MARKS = {"+", "-", "\\uparrow", "\\downarrow", "\\infty", "\\to", "\\leftarrow", "\\perp", "0"}
_MARKS |= {"\\parallel", "<", ">"}


class Resolved(NamedTuple):
    value: sp.Basic
    name: Name
    raised: list[Token]
    end: int


class Resolver:
    def __init__(self, table: Table, bound: Bound) -> None:
        self.table, self.bound = table, dict(bound)
        self._source, self._conventions = table.source, table.conventions
        self.formula: list[Token] = []
        self._shifts: dict[Name, Call] = {}

    def has(self, name: Name) -> bool:
        """Whether it is known just as it is written."""
        return name in self.bound or self.table.gives(name) or self.table.defines(name)

    def knows(self, name: Name) -> bool:
        return self.has(name) or self._alike(name) is not None

    def _alike(self, name: Name) -> Name | None:
        # A word such as Mathematica's \text{ΓL} can be spelled in no other way.
        is_word = len(re.findall(r"\\[A-Za-z]+?(?=[A-Z0-9]|$)|.", name.base)) > 1
        return self.table.alike(name) if is_word or not self._conventions.strict else None

    def _is_value(self, name: Name) -> bool:
        is_j = str(name) == "j" and self.table.has_imaginary_j()
        return self.knows(name) or is_j or str(name) in (*CONSTANTS, "\\hbar")

    def resolve(self, tokens: list[Token], index: int, found: Scanned) -> Resolved:
        token, (name, raised, end) = tokens[index], found
        if end == index + 1:
            name, raised, end = (
                self._glued(tokens, index) or self._difference(tokens, index) or found
            )
        if raised:
            name, raised = self._with_superscript(name, raised, token)
        is_plain = not raised or bool(re.fullmatch(r"\*?-?\d*", flatten(raised)))
        if is_plain and (called := self._called(name, tokens, end, token)):
            return Resolved(called[0], name, raised, called[1])
        if str(name) == "e":
            return Resolved(self._e(tokens, index, end, raised), name, raised, end)
        following = flatten(tokens[end : end + 1])
        return Resolved(self._value(name, token, str(name), following), name, raised, end)

    def _glued(self, tokens: list[Token], index: int) -> Scanned | None:
        """τ0 from a PDF is τ_0, and a run of letters may spell one symbol."""
        token, end = tokens[index], index + 1
        if self._source.text[token.at] == "\\":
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
            name, letter = Name(token.text, sub=digits[0]), Name(token.text)
            if self.has(name) or not (token.text == "i" or self._may_be_factor(letter)):
                return Scanned(name, [], index + 1 + len(digits[0]))
            if token.text != "i":
                self._conventions.note(f"{letter}{digits[0]} is {letter} times {digits[0]}.")
            return None
        scripts = scan_name(tokens, end - 1)
        if not rest or not scripts:
            return None
        word = scripts.name._replace(base=token.text + rest)
        is_product = all(self._is_value(Name(letter)) for letter in word.base)
        if is_product and self.table.gives(word):
            raise self._source.error(
                token.at, f"{word.base} is both a symbol and a product; write {word}."
            )
        is_symbol = not is_product and (self.knows(word) or self.table.is_function(word))
        return scripts._replace(name=word) if is_symbol else None

    def _may_be_factor(self, name: Name) -> bool:
        return not self._conventions.strict and self.has(name)

    def _difference(self, tokens: list[Token], index: int) -> Scanned | None:
        """ΔE, where that is a name."""
        token = tokens[index]
        found = scan_name(tokens, index + 1) if token.text in DIFFERENCES else None
        if found is None or not self.knows(name := difference(token.text, found.name)):
            return None
        if self.has(Name(token.text)) and self.has(found.name):
            factors = f"{token.text} times {found.name}"
            is_symbol = self.table.gives(name) or self._alike(name) or self.table.has_formula(name)
            if not is_symbol and self.table.gives(Name(token.text)):
                return None
            refusal = f"{name} may be one symbol or a product; add \\cdot, or rename it."
            if self._conventions.departs(token.at, str(name), "one symbol", factors, refusal):
                return None
        return found._replace(name=name)

    def _with_superscript(
        self, name: Name, raised: list[Token], token: Token
    ) -> tuple[Name, list[Token]]:
        """The superscript is part of the name, or it is left over as a power."""
        text = flatten(raised)
        whole = name._replace(sup=text)
        if whole in self.bound or self.table.gives(whole):
            power = scan_name(raised, 0)
            is_name = power and power.end == len(raised) and self.has(power.name)
            if self.has(name) and (is_name or text.isdigit() and text != "0"):
                raise self._source.error(
                    token.at, f"{whole} is both a symbol and a power of {name}; rename one."
                )
            return whole, []
        if str(name) in CONSTANTS and not self.has(name):
            return name, raised
        if text.startswith("*"):
            starred = name._replace(sup="*")
            if self.knows(starred) or not (self.knows(name) or self.table.is_function(name)):
                return starred, raised[1:]
            return name, raised
        if self._is_label(raised):
            return whole, []
        if not self.knows(whole):
            return name, raised
        names = letters(raised)
        is_power = all(map(self._is_value, names)) and text not in ("e", "i")
        if not is_power or not self.knows(name):
            return (whole, []) if names or self.has(whole) else (name, raised)
        if not re.fullmatch(r"[A-Za-z]+|\\[A-Za-z]+", text):
            return name, raised
        # Γ^a is a symbol of its own, or the text has said something about a power of Γ.
        is_name = self.table.is_explained(whole) or len(names) > 1
        is_name |= not self.has(whole) and name.base.startswith("\\")
        if self._conventions.strict and is_name:
            return whole, []
        usual, other = ("a name", "a power") if is_name else ("a power", "a name")
        refusal = f"{whole} is both a symbol and a power of {name}; rename one."
        departs = self._conventions.departs(token.at, str(whole), usual, other, refusal)
        return (whole, []) if is_name != departs else (name, raised)

    def _is_label(self, raised: list[Token]) -> bool:
        """Such as (0), + or "opt", which no one writes as an exponent."""
        text = flatten(raised)
        if order := re.fullmatch(r"\((.+)\)", text):
            names = letters(raised)
            is_product = len(names) > 1 and all(map(self.has, names))
            is_word = bool(re.fullmatch(r"[A-Za-z0-9,.]+|\\[A-Za-z]+|[+-]", order[1]))
            return is_word and not is_product
        is_upright = any(token.text in WORDS for token in raised[:2])
        is_word = is_upright and bool(re.fullmatch("[A-Za-z.]+", text)) and text not in CONSTANTS
        return text in _MARKS or (is_word and not self.has(Name(text)))

    def _called(
        self, name: Name, tokens: list[Token], index: int, token: Token
    ) -> tuple[sp.Basic, int] | None:
        """The value of name(...), if that is no product."""
        found = arguments_at(tokens, index)
        if not found or name in self.bound or not all(found[0]):
            return None
        arguments, end = found
        call = call_of(name, arguments)
        if self.table.gives(call):
            return self._looked_up(call), end
        is_constant = str(name) in (*CONSTANTS, "\\hbar") or spoken(name) in ("kB", "kb")
        if is_constant and not self.table.is_function(name) or self._is_numbering(tokens, index):
            return None
        is_raised = flatten(tokens[end : end + 1]) in ("^", "!")
        is_number = self.table.is_open or self.knows(name)
        if self.table.is_function(name) and not self.table.is_value_here(name):
            is_number = self._alike(name) is not None
        if is_number and self._multiplies(call, arguments, is_raised, tokens[index]):
            return None
        try:
            if (value := self.table.applied(call, arguments, self.bound)) is not None:
                return value, end
        except LatexError:
            # The definition may be in other terms than the model's, as n(ω) is in those of β.
            if not self._stands_for(name):
                raise
        if self.table.is_open:
            return sp.Symbol(str(call)), end
        if not is_number:
            return None
        if not self.table.gives(name) and self._alike(name) is None:
            return self._defined_value(call, arguments, token), end
        refusal = (
            f"{call} is a function's value, and nothing defines it. Write {name} alone, or add "
            "\\cdot for a product."
        )
        usual = f"a function's value, the symbol {name}"
        if self._conventions.departs(token.at, str(call), usual, "a product", refusal):
            return None
        return self._value(name, token, str(call)), end

    def _defined_value(self, call: Call, arguments: list[list[Token]], token: Token) -> sp.Basic:
        """n(ω) is n where the text gives n as a formula in ω. It does not say what n(0) is."""
        value = self._value(call.name, token, str(call.name))
        for tokens in arguments:
            name = whole_name(tokens)
            is_variable = name is not None and not (
                self.table.gives(name) or self.table.defines(name)
            )
            variable = name and self.table.gives(name) and self.table.lookup(name, self.bound)
            if not is_variable and not (variable and value.has(*variable.free_symbols)):
                problem = f"the text defines {call.name}, but not {call}."
                raise self._source.error(token.at, f"{problem} {NAME_IT}")
        self._conventions.rely(
            token.at,
            f"{call} is a function's value, and is taken to be {call.name}.",
            f"{call} is a function's value; define it so, or add \\cdot for a product.",
        )
        return value

    def _stands_for(self, name: Name) -> bool:
        is_given = self.table.gives(name) or self._alike(name) is not None
        return is_given and not self.table.is_modulated(name)

    def _is_numbering(self, tokens: list[Token], index: int) -> bool:
        is_apart = self._source.text[tokens[index].at - 1] in " ~,;\n\t"
        rest = flatten(tokens[index : index + 16])
        return is_apart and len(tokens) - index < 16 and bool(EQUATION_NUMBER.fullmatch(rest))

    def _multiplies(
        self, call: Call, arguments: list[list[Token]], is_raised: bool, token: Token
    ) -> bool:
        name, argument = call.name, arguments[0]
        shape = shape_of(name, arguments, is_raised)
        if shape in (Shape.ARGUMENT, Shape.FACTOR):
            return shape is Shape.FACTOR
        # Programs, and most people, leave a space before a factor and none before an argument.
        is_tight = not self._source.is_spaced(token.at)
        is_function = is_argument(name, argument, self.table.variables_of(name), is_tight)
        is_function |= self.table.is_function(name) and not self.table.gives(name)
        is_function |= shape is Shape.TERM and not all(map(self._is_value, letters(argument)))
        if is_function and self.table.is_function(name):
            return False
        refusal = (
            f"ambiguous: {call} may be a function's value or a product. Add \\cdot for a product, "
            "or give that value a name."
        )
        ways = ("a function's value", "a product")
        if is_function:
            return self._conventions.departs(token.at, str(call), *ways, refusal)
        if self.table.is_open:
            return True
        is_doubtful = is_tight and may_be_argument(name, argument)
        is_repeated = (
            is_doubtful and has_energy(argument) and self._shifts.setdefault(name, call) != call
        )
        if is_tight and (shape is Shape.TERM or is_repeated or is_commonly_called(name, argument)):
            raise self._source.error(token.at, refusal)
        if self._conventions.strict or not is_doubtful:
            return True
        return not self._conventions.departs(token.at, str(call), *ways[::-1], refusal)

    def _e(self, tokens: list[Token], index: int, end: int, raised: list[Token]) -> sp.Basic:
        """Euler's number, the elementary charge, or a symbol."""
        token, name = tokens[index], Name("e")
        if not raised or flatten(raised).isdigit():
            if self.has(name):
                return self._value(name, token, "e")
            return bare_e(self.table, self.formula, token, tokens[end : end + 4])
        if self.has(name):
            self._conventions.rely(
                token.at,
                "e with an exponent is Euler's number, though e is a symbol too.",
                "e is a symbol here; write \\mathrm{e}^{x} or (e)^{x}.",
            )
        return sp.E

    def _looked_up(self, name: Name | Call) -> sp.Basic:
        value = self.table.lookup(name, self.bound)
        assert value is not None
        return value

    def _looked_up_loosely(self, name: Name) -> tuple[Name, sp.Basic | None]:
        """A given symbol that is spelled a little differently comes after a formula in the text,
        and before a number or what is in other terms than the model's."""
        alike = None if self.table.gives(name) else self._alike(name)
        if alike is None:
            return name, self.table.lookup(name, self.bound)
        value = None
        with self._conventions.apart() as trace, suppress(LatexError):
            value = self.table.lookup(name, self.bound)
        if value is None or value.is_number:
            return alike, self.table.lookup(alike, self.bound)
        self._conventions.trace.absorb(trace)
        return name, value

    def _value(self, name: Name, token: Token, written: str, following: str = "") -> sp.Basic:
        if name in self.bound:
            return self.bound[name]
        meant, value = self._looked_up_loosely(name)
        if value is None:
            return self._constant(name, token, following)
        spellings = self._conventions.trace.spellings
        spellings.setdefault(meant, {}).setdefault(written, token.at)
        if meant != name:
            self._conventions.note(f"{name} is the symbol {meant}.")
            if {"\\mathbf", "\\boldsymbol"} & set(name.accents):
                # Two vectors may meet in a scalar product, which their lengths do not give.
                spellings.setdefault(Name("vector"), {}).setdefault(written, token.at)
        return value

    def _constant(self, name: Name, token: Token, following: str) -> sp.Basic:
        if str(name) in CONSTANTS:
            return CONSTANTS[str(name)]
        if self.table.is_open:
            return sp.Symbol(str(name))
        advice = self.nearest(name) or f" {NAME_IT}" * (not self._conventions.strict)
        problem = f"unknown symbol {name}.{advice}"
        is_boltzmann = spoken(name) in ("kB", "kb") or (str(name), following) == ("k", "T")
        if str(name) == "\\hbar" or is_boltzmann:
            self._conventions.rely(token.at, f"{name} = 1.", problem)
            return sp.S.One
        if (str(name), following) == ("h", "\\nu") and not self.has(Name("\\hbar")):
            self._conventions.rely(token.at, "h = 2\\pi, as \\hbar = 1.", problem)
            return 2 * sp.pi
        if str(name) == "j" and self.table.has_imaginary_j():
            self._conventions.rely(token.at, "j is the imaginary unit.", problem)
            return sp.I
        if (value := self.table.implied(name, self.bound)) is not None:
            return value
        raise self._source.error(token.at, problem)

    def nearest(self, name: Name) -> str:
        known = [str(other) for other in self.table.names()[:60]]
        if not known:
            return " No symbols were given." * (not self.table.is_open)
        near = get_close_matches(str(name), known, n=1, cutoff=0.7)
        return f" The nearest known symbol is {near[0]}." if near else ""
