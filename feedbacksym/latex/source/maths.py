"""Finding the maths in a text."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..tokens import Source, Token, argument, tokenize
from .preprocess import Macros

_DISPLAYS = "equation|align|eqnarray|multline|gather|flalign|alignat|displaymath|IEEEeqnarray|dmath"
_DISPLAY = re.compile(rf"\\(begin|end)\{{(?:{_DISPLAYS})\*?\}}")
_LANDMARK = re.compile(
    r"\\(?:begin|end)\s*\{[A-Za-z*]{1,30}\}|\\[A-Za-z]+|\\.|\$\$?|\n[ \t]*\n", re.S
)
_CLOSERS = {"$": "$", "$$": "$$", "\\(": "\\)", "\\[": "\\]"}
_SECTIONS = {"\\section", "\\subsection", "\\chapter", "\\appendix"}


class Maths(NamedTuple):
    """One display or inline formula. ``start`` and ``end`` are offsets in the source."""

    tokens: list[Token]
    start: int
    end: int
    displayed: bool
    section: int


def maths_spans(source: Source, macros: Macros) -> Iterator[tuple[int, int, bool, int]]:
    """(start, end, displayed, section) of each stretch of maths."""
    shortcuts, spans = macros.environment_shortcuts(), iter(macros.spans)
    span, section = next(spans, None), 0
    opener, start = "", 0
    for match in _LANDMARK.finditer(source.text):
        while span and span[1] <= match.start():
            span = next(spans, None)
        if span and span[0] <= match.start():
            continue
        mark = shortcuts.get(match[0], match[0]).replace(" ", "")
        display = _DISPLAY.fullmatch(mark)
        if mark == "\\end{document}":
            break
        if display and display[1] == "begin" or not opener and mark in _CLOSERS:
            opener, start = mark, match.end()
        elif opener == "$" and mark == "$$":
            yield start, match.start(), False, section
            start = match.end()
        elif opener and (mark == _CLOSERS.get(opener) or display):
            yield start, match.start(), opener not in ("$", "\\("), section
            opener = ""
        elif opener in ("$", "\\(") and mark[0] == "\n":
            opener = ""
        section += mark in _SECTIONS
    if _DISPLAY.fullmatch(opener):
        raise source.error(start - 1, "this environment is never closed.")


def maths_in(source: Source, whole: bool = False) -> list[Maths]:
    """All the maths of a text. With ``whole``, text without maths delimiters is one display."""
    macros = Macros(source)
    found = list(maths_spans(source, macros))
    if whole and not found:
        found = [(macros.spans[-1][1] if macros.spans else 0, len(source.text), True, 0)]
    result = []
    for start, end, displayed, section in found:
        tokens = macros.expand(tokenize(source.text, start, end))
        if re.search(r"(?:alignat|IEEEeqnarray)\*?\}$", source.text[max(start - 16, 0) : start]):
            tokens = tokens[(argument(tokens, 0) or ([], 0))[1] :]
        result.append(Maths(tokens, start, end, displayed, section))
    return result
