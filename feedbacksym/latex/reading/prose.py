"""A text's statements, with what the prose between its formulas says about them."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Iterator

from ..source import Maths, maths_in
from ..tokens import Source, Token
from .cutting import branches, carries_on, cut
from .decorations import RELATIONS, plain
from .segments import OPERATORS
from .statements import Statement

_DELIMITER = re.compile(r"\\(?:begin|end|label) ?\{[^{}]*\}|\\[()\[\]]|\\(?:be|ee)q?a?\b|\$")
_LONGEST_GAP = 300  # characters
_AS_A_CASE = r"(?:for|at|when|whenever|if|say|e\.g\.|case(?: of)?|near|around|about|from|to|is at)"
_CASE_BEFORE = re.compile(rf"(?i)\b{_AS_A_CASE}[\s~,]*$")
_UNIT_AFTER = re.compile(
    r"(?:\s|~|\\[, ;])*(?:\\%|%|--|–|(?:or|to|\()\s*$|\\(?:si|unit|mu)\b"
    r"|[kMGTmnµμpf]?(?:Hz|eV|[smKWVTG])\b)"
)
_GOES_ON = re.compile(r"[/*^]\s*(?:\d|$)|\s*[+*=]\s*(?:\d|$)|\s+[-/]\s+$")
_RESTRICTS_AFTER = re.compile(r"[\s,(]*(?:valid\s+)?(?:for|if|when|at|provided(?: that)?)\s*")
_RESTRICTS_BEFORE = re.compile(
    r"(?:\b(?:For|At|When|If|Setting|Taking|With)|(?:,|\b(?:and|so|then|Thus)) (?:for|at|when|if)"
    r"|\b(?:resonance|case(?: of)?))[\s~,(]*$"
)
_ENDS_A_CLAUSE = re.compile(r"\s*(?:[.,;:)]|and\b|$)")
_AND = re.compile(r"\s*(?:,|and|, and)\s*")


def _gap(source: Source, before: Maths | None, after: Maths | None) -> str:
    """The prose between two formulas; of a long stretch, its two ends."""
    start, end = before.end if before else 0, after.start if after else len(source.text)
    text = source.text
    if end - start > _LONGEST_GAP:
        half = _LONGEST_GAP // 2
        return _DELIMITER.sub("", f"{text[start : start + half]} … {text[end - half : end]}")
    return _DELIMITER.sub("", text[start:end])


def _joined(source: Source, found: list[Maths]) -> Iterator[Maths]:
    """With a formula that goes on in the next display, or the next pair of dollars, as one."""
    last: Maths | None = None
    for maths in found:
        tokens = [token for token in maths.tokens if token.text not in ("&", "\\quad")]
        tokens = [token for token in tokens if not token.text.startswith("\\label")]
        if last and tokens and last.section == maths.section:
            gap = _gap(source, last, maths)
            is_open = last.tokens[-1].text in OPERATORS | RELATIONS
            is_display = last.displayed and maths.displayed and "…" not in gap
            # After words, a minus sign as often starts an expression of its own.
            is_next = not gap.strip() or (is_display and tokens[0].text not in ("-", "\\pm"))
            is_next |= gap.strip() == "&" and tokens[0].text in RELATIONS  # in a table
            is_equated = gap.strip() == "=" and not (last.displayed or maths.displayed)
            last.tokens.extend([Token("=", last.end)] * is_equated)
            if (
                is_equated
                or is_next
                and (carries_on(tokens, last.tokens) or is_open and not gap.strip())
            ):
                last.tokens.extend([Token("\\\\", maths.start)] * maths.displayed + maths.tokens)
                last = last._replace(end=maths.end)
                continue
        if last:
            yield last
        last = maths._replace(tokens=list(maths.tokens)) if maths.tokens else None
    if last:
        yield last


def _note_decoration(statements: list[Statement], marked: list[int]) -> None:
    marked.sort()
    for before, statement in zip([None, *statements], statements):
        start = before.end + 1 if before else 0
        if bisect_left(marked, start) < bisect_left(marked, statement.end + 1):
            statement.remarks.append("Colours, boxes and braces with captions are decoration.")


def _note_inline(source: Source, statements: list[Statement], before: str, after: str) -> None:
    last = statements[-1]
    if _GOES_ON.match(after):
        fault = source.error(last.maths.end, "the formula goes on outside the maths; move it in.")
        last.members[-1].append(Token("\\faulty", last.maths.end, fault))
    has_unit = bool(_UNIT_AFTER.match(after)) and bool(last.members[-1])
    has_unit = has_unit and last.members[-1][-1].text in "0123456789}"
    for statement in statements:
        statement.is_case = has_unit or last.maths.in_figure or bool(_CASE_BEFORE.search(before))


def _written(statements: list[Statement]) -> list[list[Token]]:
    """Each short relation between two sides, as one list of tokens."""
    return [
        [*x.members[0], Token(x.relations[0], x.at), *x.members[1]]
        for x in statements[:6]
        if len(x.relations) == 1 and all(0 < len(member) < 20 for member in x.members)
    ]


def _note_context(source: Source, groups: list[list[Statement]], gaps: list[str]) -> None:
    """``gaps`` holds the prose before each group, and after the last."""
    for index, group in enumerate(groups):
        beside: list[Statement] = []
        for other in range(index + 1, min(index + 4, len(groups))):
            if not (_AND if beside else _RESTRICTS_AFTER).fullmatch(gaps[other]):
                break
            is_ended = group and source.text[group[-1].end + 1 : group[-1].maths.end].count(".")
            if is_ended or not _ENDS_A_CLAUSE.match(gaps[other + 1]):
                break
            beside += groups[other]
        is_same_sentence = not re.search(r"[.…]\s|\n\s*\n", gaps[index]) and len(gaps[index]) < 120
        for other in range(index - 1, max(index - 4, -1) if is_same_sentence else index, -1):
            if _RESTRICTS_BEFORE.search(gaps[other]):
                beside += [x for each in groups[other:index] for x in each if not x.maths.displayed]
            if not _AND.fullmatch(gaps[other]):
                break
        imposed = {tokens[0].at for x in group[:20] for tokens in x.conditions}
        free = [x for x in group[:20] if x.at not in imposed]
        for statement in free:
            same_row = [x for x in free if x.row == statement.row and x is not statement]
            statement.context = _written(same_row + beside)


def statements_in(source: Source, whole: bool = False) -> list[Statement]:
    """Every statement of a text. With ``whole``, text without maths delimiters is one display."""
    found = list(_joined(source, maths_in(source, whole)))
    gaps = [_gap(source, *pair) for pair in zip([None, *found], [*found, None])]
    groups = []
    for maths, before, after in zip(found, gaps, gaps[1:]):
        tokens, marked = plain(maths.tokens, source)
        is_one_line = (
            "multline"
            in source.text[max(maths.start - 40, 0) : maths.start].rpartition("\\begin")[2]
        )
        groups.append(statements := cut(tokens, maths, is_one_line))
        _note_decoration(statements, marked)
        if statements and not maths.displayed:
            _note_inline(source, statements, before, after)
    _note_context(source, groups, gaps)
    return [branch for group in groups for statement in group for branch in branches(statement)]
