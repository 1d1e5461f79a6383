"""Expanding macros as TeX does, within limits."""

from __future__ import annotations

import re

from ...errors import LatexError, LimitError
from .conditions import Conditions
from .definitions import APPENDERS, COPIERS, DEFINERS, NOT_UNDERSTOOD, expl3_name, read_name
from .macros import Macro
from .meanings import Meanings
from .tape import MismatchError, Raw, Tape, faulty, made, spelled
from .vocabulary import ACCENTS, FONTS, FRACTIONS, FUNCTIONS, PACKAGES, TEXTS

DEEPEST_MACRO = 50
MOST_MACRO_TOKENS = 1_000_000  # for one use of a macro
_TOKENS_PER_CHARACTER = 10  # what a text earns for all its macros, beyond two such uses
_TAKE_ONE = {"^", "_"} | FRACTIONS | ACCENTS | FONTS | TEXTS
_GLOBAL = {"\\def": "\\gdef", "\\edef": "\\xdef", "\\let": "\\glet"}
_NUMBER = re.compile(r"([-+]?)(\d*[.,]?\d+|\d+\.|)(?:[eEdD]([-+]?\d+))?")


class ExhaustedError(Exception):
    """One use of a macro has taken all the tokens that it may."""


class _Output:
    """Expanded tokens, and whether TeX would take the next one as an argument."""

    def __init__(self) -> None:
        self.tokens: list[Raw] = []
        self.wanted = 0
        self._outer: list[int] = []

    def add(self, token: Raw) -> None:
        self.tokens.append(token)
        text = token.text
        if text == "{":
            self._outer.append(max(self.wanted - 1, 0))
            self.wanted = 0
        elif text == "}":
            self.wanted = self._outer.pop() if self._outer else 0
        elif text in _TAKE_ONE:
            self.wanted = 2 if text in FRACTIONS else 1
        elif self.wanted and text != " ":
            self.wanted -= 1

    def close(self, start: int) -> None:
        """End the brace at ``start``; drop it if what it holds still waits for an argument."""
        opener = self.tokens[start]
        if self.wanted and self._outer:
            self.tokens[start] = opener._replace(text=" ")
            self._outer.pop()
        else:
            self.add(opener._replace(text="}"))


class Expander:
    def __init__(self) -> None:
        self.meanings = Meanings()
        self._conditions = Conditions(self.meanings, self.spell)
        self._balance, self._rereading = 2 * MOST_MACRO_TOKENS, MOST_MACRO_TOKENS
        self._left = self._share = MOST_MACRO_TOKENS
        self._nesting = 0
        self._looping: set[str] = set()

    def earn(self, characters: int) -> None:
        """Work may grow with the text, so that a long thesis is not refused for its length."""
        self._balance += _TOKENS_PER_CHARACTER * characters
        self._rereading += characters

    def begin_use(self) -> None:
        self._left = self._share
        self._looping.clear()

    def give_up(self, use: Raw, tape: Tape) -> LimitError:
        """Drop an expansion that exploded. The next gets less, so that honest ones keep enough."""
        tape.drop_expansion()
        self._share = max(self._share // 8, 2000)
        return LimitError(
            f"macros expand past the limit of {MOST_MACRO_TOKENS} tokens. Write {use.text} out."
        )

    def _spend(self, tokens: int) -> None:
        if tokens > min(self._left, self._balance):
            raise ExhaustedError
        self._left -= tokens
        self._balance -= tokens

    def put_back(self, tape: Tape, tokens: list[Raw]) -> None:
        self._rereading -= len(tokens)
        if self._rereading < 0:
            raise LimitError(
                "so many braces, brackets or conditions are never closed that reading them passes "
                f"the limit of {MOST_MACRO_TOKENS} tokens. Check that the text compiles."
            )
        tape.unread(tokens)

    def expand(self, tokens: list[Raw], defining: bool = True) -> list[Raw]:
        """Maths with its macros written out. What cannot be expanded is a token with a fault."""
        if self._nesting >= DEEPEST_MACRO:
            raise ExhaustedError
        conditions = len(self.meanings.conditions)
        self._nesting += 1
        try:
            return self._expand(Tape(tokens=tokens), defining)
        finally:
            self._nesting -= 1
            self.meanings.close_conditions(conditions)

    def _expand(self, tape: Tape, defining: bool) -> list[Raw]:
        out, meanings = _Output(), self.meanings
        # A macro that is an argument is braced: (the brace, the pending tokens that follow it).
        braced: list[tuple[int, int]] = []
        use, start = Raw("", 0), 0
        while True:
            while braced and len(tape.pending) <= braced[-1][1]:
                out.close(braced.pop()[0])
            if (token := tape.next()) is None:
                return out.tokens
            if token.text[0] not in "\\~":
                out.add(token)
                continue
            if tape.fresh and defining:
                use, start = token, len(out.tokens)
                self.begin_use()
            if token.text == "\\noexpand" or not defining and token.text in DEFINERS:
                out.add(token.text == "\\noexpand" and tape.next() or token)
                continue
            is_argument = bool(out.wanted and meanings.of(token))
            try:
                replacement = self.step(token, tape, in_maths=True)
            except ExhaustedError:
                if not defining:
                    raise
                del out.tokens[start:]
                braced.clear()
                replacement = [faulty(use.at, self.give_up(use, tape))]
                is_argument = False
            if replacement is None:
                out.add(token)
                continue
            for index in range(len(braced) - 1, -1, -1):
                if braced[index][1] <= len(tape.pending):
                    break
                braced[index] = braced[index][0], len(tape.pending)
            if is_argument and replacement and len(braced) < DEEPEST_MACRO:
                braced.append((len(out.tokens), len(tape.pending)))
                out.add(Raw("{", token.at))
            tape.push(replacement)

    def spell(self, tokens: list[Raw]) -> str:
        self._spend(len(tokens))
        return spelled(self.expand(tokens, defining=False))

    def step(self, token: Raw, tape: Tape, in_maths: bool) -> list[Raw] | None:
        """What replaces a command and its arguments, or None if it stands for itself."""
        trail: list[Raw] = []
        tape.trail = trail
        try:
            replacement = self._replacement(token, tape, in_maths)
        except MismatchError:
            self.put_back(tape, trail)
            problem = f"{token.text} lacks an argument, or something after it is never closed."
            return [faulty(token.at, LatexError(problem))]
        if replacement and not self.meanings.of(token):
            self._spend(len(replacement))
        return replacement

    def _replacement(self, token: Raw, tape: Tape, in_maths: bool) -> list[Raw] | None:
        text, meanings = token.text, self.meanings
        macro = meanings.of(token)
        if macro and not (macro.problem and text.startswith("\\if")):
            return self._apply(macro, token, tape)
        if text in DEFINERS or text in COPIERS:
            self._define(text, tape)
            return []
        if text in APPENDERS:
            name = read_name(tape)
            old = meanings.own.get(name, Macro() if name == "\\input@path" else NOT_UNDERSTOOD)
            self._spend(len(old.body))
            meanings.define(name, old._replace(body=(*old.body, *tape.argument())), "\\gdef")
            return []
        if text == "\\cs" and not in_maths:
            meanings.define(expl3_name(tape), NOT_UNDERSTOOD, "\\gdef")
            return []
        if text == "\\global":
            return made(_GLOBAL[tape.token().text], token) if tape.peek() in _GLOBAL else []
        if text == "\\csname":
            name = self.spell(tape.until(["\\endcsname"]))
            return [Raw("\\" + name, token.at, token.depth)]
        if text == "\\expandafter":
            held, following = [tape.token()], tape.token()
            while following.text == "\\expandafter":
                held.append(tape.token())
                following = tape.token()
            replacement = self._replacement(following, tape, in_maths)
            return held + ([following] if replacement is None else replacement)
        if text in PACKAGES:
            tape.option()
            meanings.packages.update(re.split(r"\s*,\s*", spelled(tape.argument())))
            return []
        if text == "\\num":
            tape.option()
            return self._number(token, self.spell(tape.argument()))
        if text in FUNCTIONS:
            return self._power(token, tape)
        return self._conditions.step(token, tape, in_maths)

    def _apply(self, macro: Macro, use: Raw, tape: Tape) -> list[Raw]:
        if macro.problem:
            problem = f"the macro {use.text} {macro.problem}. Write it out."
            return [faulty(use.at, LatexError(problem))]
        arguments = macro.arguments(use, tape)
        if use.depth >= DEEPEST_MACRO or use.text in self._looping:
            self._looping.add(use.text)
            problem = (
                f"the macro {use.text} is circular, or nests deeper than the limit of "
                f"{DEEPEST_MACRO}. Write it out."
            )
            return [faulty(use.at, LimitError(problem))]
        self._spend(len(macro.body) + len(macro.parameters) + 1)
        self._spend(macro.size(arguments) - len(macro.body))
        return macro.filled(use, arguments)

    def _define(self, how: str, tape: Tape) -> None:
        meanings = self.meanings
        if how in COPIERS:
            name = read_name(tape)
            tape.take("=")
            tape.peek()
            original = tape.token() if how in ("\\let", "\\glet") else Raw(read_name(tape), 0)
            alias = Macro(body=(Raw(original.text or "\\relax", 0, plain=True),))
            copy = meanings.of(original) or alias
            self._spend(len(copy.body))
            meanings.define(name, copy, how)
            return
        name = read_name(tape)
        try:
            defined = DEFINERS[how](name, tape)
        except MismatchError:
            meanings.define(name, NOT_UNDERSTOOD, how)
            raise
        for name, macro in defined:
            if how in ("\\edef", "\\xdef"):
                macro = self._expanded(macro)
            meanings.define(name, macro, how)

    def _expanded(self, macro: Macro) -> Macro:
        # Arguments are hidden from the expansion as tokens that no text can hold.
        body = [Raw(f"#{part}", 0) if isinstance(part, int) else part for part in macro.body]
        try:
            body = self.expand(body, defining=False)
        except ExhaustedError:
            return NOT_UNDERSTOOD
        parts = (int(t.text[1]) if t.text[0] == "#" and t.text[1:] else t for t in body)
        return macro._replace(body=tuple(parts))

    def _number(self, use: Raw, text: str) -> list[Raw]:
        """siunitx's \\num."""
        match = _NUMBER.fullmatch(text.replace(" ", "").replace("\\,", "")[:200])
        if not match or not (match[2] or match[3]) or len(text) > 200:
            return [faulty(use.at, LatexError("cannot read this \\num; write the number out."))]
        digits = match[1] + (match[2].replace(",", ".").rstrip(".") or "1")
        return made(f"({digits}\\cdot10^{{{match[3]}}})" if match[3] else digits, use)

    def _power(self, function: Raw, tape: Tape) -> list[Raw] | None:
        """The physics package's \\sin[2](x)."""
        if tape.peek() != "[":
            return None
        ahead = re.match(r"\[(-?\w|\\[a-z]+)\]\(", spelled(tape.pending[:-7:-1]))
        if not ahead or not (ahead[1][-1].isdigit() or "physics" in self.meanings.packages):
            return None
        power = tape.option() or []
        return [function, *made("^{", function), *power, *made("}", function)]
