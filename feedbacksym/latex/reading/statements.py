"""Statements: members joined by relations, with their labels and conditions.

Nothing is parsed here, so maths that cannot be read does no harm until it is used.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from ..names import as_latex, flatten
from ..source import Maths
from ..tokens import Token, argument
from .segments import CLOSERS, OPENERS

EQUATION_NUMBER = re.compile(r"\((?:[A-Z]{1,3}[.-]?)?[1-9]\d{0,2}(?:[.-]\d{1,3}){0,2}[a-z']?\)")


@dataclass(eq=False)
class Statement:
    members: list[list[Token]]
    relations: list[str]
    maths: Maths
    at: int
    labels: list[str] = field(default_factory=list)
    conditions: list[list[Token]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    """The conventions that were relied on to cut it out."""
    words: list[str] = field(default_factory=list)
    """Prose in the display that was left out."""
    hedges: list[str] = field(default_factory=list)
    """Words that restrict it."""
    row: int = 0
    free_before: int = 0
    """Members before this place stand on rows above the one with the conditions."""
    context: list[list[Token]] = field(default_factory=list)
    """Relations beside it that may be conditions, as in "... for $x = 0$"."""
    is_case: bool = False
    """Whether the prose gives it as an example or with a unit, so that it defines nothing."""
    origin: Statement | None = None
    """The statement with ± or a pair of indices, of which this is one branch."""

    @property
    def end(self) -> int:
        return max([self.at, *(member[-1].at for member in self.members if member)])

    def __str__(self) -> str:
        texts = [as_latex(member) for member in self.members]
        return " ".join([texts[0], *map(" ".join, zip(self.relations, texts[1:]))])


def split(tokens: list[Token], marks: set[str]) -> tuple[list[list[Token]], list[str]]:
    """The parts between those of the marks that stand in no bracket, and those marks."""
    parts: list[list[Token]] = [[]]
    found, braces, brackets = [], 0, 0
    for token in tokens:
        brackets += (not braces) * ((token.text in OPENERS) - (token.text in CLOSERS))
        braces += token.text == "{" or token.text.startswith("\\begin")
        braces -= token.text == "}" or token.text.startswith("\\end")
        if token.text in marks and braces <= 0 and brackets <= 0:
            parts.append([])
            found.append(token.text)
        else:
            parts[-1].append(token)
    return parts, found


def with_subscript(tokens: list[Token], old: str, new: list[Token]) -> list[Token]:
    """With every subscript that reads ``old`` replaced."""
    result: list[Token] = []
    index = 0
    while index < len(tokens):
        token, index = tokens[index], index + 1
        result.append(token)
        script = argument(tokens[index : index + 20], 0) if token.text == "_" else None
        if script and flatten(script[0]) == old:
            result += [Token(text, token.at) for text in ("{", *(t.text for t in new), "}")]
            index += script[1]
    return result
