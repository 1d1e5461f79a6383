"""TeX's and LaTeX's conditionals, decided where the text says enough."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable

from ...errors import LatexError
from ..tokens import commands
from .macros import NO_VALUE, TRUE
from .meanings import Meanings
from .tape import Raw, Tape, faulty, spelled
from .vocabulary import STANDARD

_PRIMITIVES = commands("if ifx iftrue iffalse ifmmode ifdefined ifnum ifdim ifcase ifcat ifcsname")
# These take their branches as arguments, and have no \fi.
_WITHOUT_FI = re.compile(
    r"\\if(?:f|thenelse|toggle|bool.*|blank|str.*|(?:cs)?(?:un)?def(?!ined).*|num.+|dim.+|empty)"
)
_ARGUMENT_TEST = re.compile(r"\\If(NoValue|Value|Boolean|Blank)(TF|T|F)")
_TESTS = commands("ifthenelse ifstrempty ifblank ifstrequal @ifundefined @ifpackageloaded")
_KNOWN = STANDARD | commands("relax empty @empty undefined @undefined \\")
_CONSTANTS = {"\\iftrue": True, "\\iffalse": False}
_ORDERS = {"<": operator.lt, "=": operator.eq, ">": operator.gt}


class Conditions:
    """Where the answer is not known, prose is read on both branches, and maths is faulty."""

    def __init__(self, meanings: Meanings, spell: Callable[[list[Raw]], str]) -> None:
        self._meanings, self._spell = meanings, spell

    def step(self, token: Raw, tape: Tape, in_maths: bool) -> list[Raw] | None:
        """What replaces a conditional, or None for any other command."""
        text, meanings = token.text, self._meanings
        if text in ("\\else", "\\fi"):
            if text == "\\fi" or meanings.conditions[-1:] == [True] and self._skip(tape, "\\fi"):
                meanings.close_conditions(len(meanings.conditions) - 1)
            return []
        if text == "\\@ifnextchar":
            wanted, yes, no = spelled(tape.argument()), tape.argument(), tape.argument()
            return yes if tape.peek() == wanted.replace("\\bgroup", "{") else no
        if test := _ARGUMENT_TEST.fullmatch(text):
            value = spelled(tape.argument()[:20])
            holds = {"NoValue": value == NO_VALUE, "Value": value != NO_VALUE, "Blank": not value}
            branches = {branch: tape.argument() for branch in test[2]}
            return branches.get("T" if holds.get(test[1], value == TRUE) else "F", [])
        if text in _TESTS:
            answer = self._test(text, tape, in_maths)
            if answer is None and not in_maths:
                return None
            yes, no = tape.argument(), tape.argument()
            return _undecided(token) if answer is None else yes if answer else no
        unless = text == "\\unless"
        token = tape.token() if unless else token
        if not self._has_fi(token.text, tape):
            return [token] if unless else None
        answer = self._primitive(token, tape, in_maths)
        if answer is None and in_maths:
            self._skip(tape, "\\fi")
            return _undecided(token)
        if answer is None or answer != unless or self._skip(tape, "\\else") == "\\else":
            meanings.open_condition(answer is not None)
        return []

    def _has_fi(self, text: str, tape: Tape) -> bool:
        if text in _PRIMITIVES or not text.startswith("\\if"):
            return text in _PRIMITIVES
        if macro := self._meanings.own.get(text):
            return bool(macro.problem) or macro.alias in _CONSTANTS
        return not _WITHOUT_FI.fullmatch(text) and tape.peek() != "{"

    def _skip(self, tape: Tape, wanted: str) -> str:
        """Pass over a branch, up to ``wanted`` or the \\fi."""
        depth = 0
        while True:
            text = tape.token().text
            if text in (wanted, "\\fi") and not depth:
                return text
            if text == "\\newif":
                tape.token()
            depth += self._has_fi(text, tape) - (text == "\\fi")

    def _switch(self, name: str) -> bool | None:
        macro = self._meanings.own.get(name)
        return _CONSTANTS.get(macro.alias if macro else name)

    def _primitive(self, token: Raw, tape: Tape, in_maths: bool) -> bool | None:
        text = token.text
        if text == "\\ifmmode":
            return in_maths
        if text == "\\ifdefined":
            return self._meanings.is_defined(tape.token().text) or None
        if text == "\\ifx":
            return self._same(tape.token(), tape.token(), in_maths)
        if text == "\\if" and tape.take("\\relax") and tape.take("\\detokenize"):
            return not spelled(tape.argument()) if tape.peek() == "{" else None
        if text == "\\ifnum":
            written = []
            while re.fullmatch(r"[-\d<=>]", tape.peek(past_spaces=False)):
                written.append(tape.token())
            return _compared(spelled(written))
        return self._switch(text)

    def _same(self, first: Raw, second: Raw, in_maths: bool) -> bool | None:
        meanings = self._meanings
        one, other = meanings.of(first), meanings.of(second)
        if first.text == second.text:
            return True
        if one and other:
            if one.problem or other.problem or len(one.body) == len(other.body) > 100:
                return None
            return len(one.body) == len(other.body) and one.shape == other.shape
        for token, rival in ((first, second), (second, first)):
            macro = meanings.of(token)
            if macro and macro.body[:2] == (Raw(rival.text, 0, plain=True),):
                return True
            # A command that is not known here may come from a package, or be undefined.
            known = token.text in meanings.own or token.text in _KNOWN or token.text[0] != "\\"
            if not known and ("undefined" in rival.text or not in_maths and rival.text[0] == "\\"):
                return None
        return False

    def _test(self, text: str, tape: Tape, in_maths: bool) -> bool | None:
        given = tape.argument()
        if text == "\\@ifundefined":
            return not self._meanings.is_defined("\\" + self._spell(given))
        if text == "\\@ifpackageloaded":
            return spelled(given) in self._meanings.packages or (False if in_maths else None)
        if text != "\\ifthenelse":
            return spelled(given) == (spelled(tape.argument()) if text == "\\ifstrequal" else "")
        test = Tape(tokens=given)
        negated = test.take("\\not") or test.take("\\NOT")
        if test.take("\\equal"):
            sides = self._spell(test.argument()), self._spell(test.argument())
            answer = None if "\\faulty" in "".join(sides) else sides[0] == sides[1]
        elif test.take("\\isempty"):
            answer = not spelled(test.argument())
        elif test.take("\\boolean"):
            name = spelled(test.argument())
            answer = in_maths if name == "mmode" else self._switch(f"\\if{name}")
        else:
            return _compared(self._spell(given))
        return None if answer is None or test.peek() else answer != negated


def _compared(text: str) -> bool | None:
    match = re.fullmatch(r"(-?\d{1,9}) ?([<=>]) ?(-?\d{1,9})", text)
    return _ORDERS[match[2]](int(match[1]), int(match[3])) if match else None


def _undecided(token: Raw) -> list[Raw]:
    problem = f"the condition {token.text} cannot be decided. Write out the branch that is meant."
    return [faulty(token.at, LatexError(problem))]
