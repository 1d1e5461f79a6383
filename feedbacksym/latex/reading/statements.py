"""Statements: members joined by relations, with their labels and conditions.

Nothing is parsed here, so maths that cannot be read does no harm until it is used.
"""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from ..names import WORDS, as_latex, flatten, scan_name
from ..source import Maths, maths_in
from ..tokens import Source, Token, argument
from .decorations import COMPARISONS, EQUALS, REGIMES, RELATIONS, ROUGHLY, TENDS, plain
from .segments import CLOSERS, JOINERS, OPENERS, RESTRICTERS, SPACED_AND, Segment, segments

EQUATION_NUMBER = re.compile(r"\((?:[A-Z]{1,3}[.-]?)?[1-9]\d{0,2}(?:[.-]\d{1,3}){0,2}[a-z']?\)")
_OPERATORS = {"+", "-", "\\cdot", "/", "\\pm", "\\mp"}
_CHAINS = EQUALS | ROUGHLY
_PUNCTUATION = {",", ".", ";", "\\quad"}
_SIGNS = {"\\pm": "+-", "\\mp": "-+"}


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
    hedges: list[str] = field(default_factory=list)
    """Words that restrict it."""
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
    found, depth = [], 0
    for token in tokens:
        depth += token.text in OPENERS or token.text == "{" or token.text.startswith("\\begin")
        depth -= token.text in CLOSERS or token.text == "}" or token.text.startswith("\\end")
        if token.text in marks and depth <= 0:
            parts.append([])
            found.append(token.text)
        else:
            parts[-1].append(token)
    return parts, found


def _trimmed(tokens: list[Token]) -> list[Token]:
    """Without the sentence's punctuation, and without braces about the whole."""
    for _ in range(10):
        if tokens and tokens[-1].text in _PUNCTUATION:
            tokens = tokens[:-1]
        elif (
            tokens and tokens[0].text == "{" and (argument(tokens, 0) or ([], 0))[1] == len(tokens)
        ):
            tokens = tokens[1:-1]
        else:
            break
    return tokens


def _with_angles(tokens: list[Token]) -> list[Token]:
    """<n> = ..., typed with signs of comparison."""
    texts = [token.text for token in tokens[:30]]
    if texts[:1] != ["<"] or ">" not in texts:
        return tokens
    end = texts.index(">")
    left, right = tokens[0]._replace(text="\\langle"), tokens[end]._replace(text="\\rangle")
    return [left, *tokens[1:end], right, *tokens[end + 1 :]]


def _bracketed(tokens: list[Token]) -> list[Token] | None:
    """What one pair of brackets about the whole holds."""
    depth = 0
    for index, token in enumerate(tokens):
        depth += (token.text in OPENERS) - (token.text in CLOSERS)
        if not depth:
            return tokens[1:-1] if 0 < index == len(tokens) - 1 else None
    return None


class _Cutter:
    """Each segment is a remark, a condition, a new equation or a continuation, by what came before
    it and by how it starts."""

    def __init__(self, maths: Maths) -> None:
        self.maths = maths
        self.statements: list[Statement] = []
        self._asides: list[Statement] = []
        self._labels: list[str] = []
        self._target: list[Token] = []
        self._in_validity = False

    def run(self, tokens: list[Token]) -> list[Statement]:
        for cause, segment, words in segments(tokens):
            self._labels += [t.text[7:-1] for t in segment if t.text.startswith("\\label{")]
            segment = _with_angles([t for t in segment if not t.text.startswith("\\label{")])
            if words and self.statements:
                self._remark(words, cause in RESTRICTERS)
            if _trimmed(segment):
                self._place(Segment(cause, segment, words))
            if self.statements and (segment or cause != "\\\\"):
                self.statements[-1].labels += self._labels
                self._labels = []
        for statement in self.statements[-1:]:
            statement.labels += self._labels
        return sorted(self.statements + self._asides, key=lambda statement: statement.at)

    def _remark(self, words: str, restricts: bool) -> None:
        if restricts:
            self.statements[-1].hedges.append(f'is stated "{words}"')
        else:
            self.statements[-1].remarks.append(f'The words "{words}" are no part of the formula.')

    def _is_aside(self, cause: str, tokens: list[Token]) -> bool:
        """Take "(3)", "(x < 1)" or "(steady state)" after a space for what it is."""
        tokens = _trimmed(tokens)
        if cause not in (",", "\\quad"):
            return False
        if tokens[0].text == "\\forall":
            return True
        if (inner := _bracketed(tokens)) is None:
            return False
        if EQUATION_NUMBER.fullmatch(number := flatten(tokens)):
            self.statements[-1].remarks.append(f"{number} is the equation's number.")
        elif split(inner, RELATIONS)[1]:
            self._enclosed(inner)
        elif inner and inner[0].text in WORDS and (argument(inner, 1) or ([], 0))[1] == len(inner):
            self._remark(flatten(inner), True)
        else:
            return False
        return True

    def _enclosed(self, tokens: list[Token]) -> None:
        """(x = a) is a condition if x is a symbol, and defines x if it is none."""
        for cause, part, words in segments(tokens):
            if words:
                self._remark(words, cause in RESTRICTERS)
            members, relations = split(part, EQUALS)
            if relations:
                self._asides.append(Statement(members, relations, self.maths, part[0].at))
            if part and cause not in ("where", "with"):
                self.statements[-1].conditions.append(part)

    def _place(self, segment: Segment) -> None:
        cause, tokens, statements = segment.cause, segment.tokens, self.statements
        if not statements and (inner := _bracketed(_trimmed(tokens))) and split(inner, _CHAINS)[1]:
            tokens = inner
        members, relations = split(tokens, _CHAINS)
        unfinished = bool(statements) and flatten(self._target[-1:]) in _OPERATORS | {""}
        unfinished &= not self._target or self._target[-1].text != "}"
        if statements and not unfinished and self._is_aside(cause, tokens):
            return
        restricted = bool(statements and (statements[0].conditions or statements[-1].conditions))
        compares = not relations and bool(split(tokens, COMPARISONS | REGIMES | TENDS)[1])
        # What carries on from "valid for" is a condition, even if it is an equality.
        self._in_validity = cause == "validfor" or (self._in_validity and cause == SPACED_AND)
        carries_on = tokens[0].text in _OPERATORS | RELATIONS or unfinished
        if cause == "\\\\" and tokens[0].text == "-" and relations and not unfinished:
            carries_on = not self._starts_negated_side(members[0])
        fresh = not carries_on or (cause in (",", ";") and tokens[0].text not in RELATIONS)
        if statements and (
            (cause in RESTRICTERS and (relations or compares or not segment.words))
            or (cause == SPACED_AND and self._in_validity)
            or (cause == "and" and restricted and not relations)
            or (compares and cause in (",", "\\quad", SPACED_AND, "with", "where") and fresh)
        ):
            # After a "where" list, a condition restricts the formula at the top.
            owner = statements[0 if cause == "validfor" or statements[0].conditions else -1]
            owner.conditions.append(tokens)
            self._target = tokens
        elif statements and cause in RESTRICTERS:
            return  # the end of "for large Ω", whose words are kept
        elif not statements or ((relations or compares) and fresh):
            statements.append(Statement(members, relations, self.maths, tokens[0].at))
            self._target = members[-1]
        else:
            self._continue(cause, members, relations)

    @staticmethod
    def _starts_negated_side(tokens: list[Token]) -> bool:
        """Whether a row "-x = ..." is an equation of its own."""
        found = scan_name(tokens, 1)
        return bool(found and found.end == len(tokens) and not found.raised)

    def _continue(self, cause: str, members: list[list[Token]], relations: list[str]) -> None:
        head, statement = members[0], self.statements[-1]
        if cause in (",", ";", *JOINERS) and head and head[0].text not in RELATIONS:
            self._target.append(Token(",", head[0].at))
        if cause == "\\\\" and head and head[0].text in _OPERATORS:
            # Some repeat the sign on both sides of a break.
            head = head[flatten(self._target[-1:]) == head[0].text :]
        self._target += head
        if relations and not statement.members[-1] and statement.relations:
            del statement.members[-1], statement.relations[-1]
        statement.members += members[1:]
        statement.relations += relations
        self._target = members[-1] if relations else self._target


def _finished(statement: Statement) -> Statement:
    members: list[list[Token]] = []
    relations: list[str] = []
    for member, relation in zip(statement.members, [*statement.relations, ""]):
        parts, marks = split(member, RELATIONS)
        members += map(_trimmed, parts)
        relations += [*marks, relation]
    statement.members, statement.relations = members, relations[:-1]
    statement.conditions = [*filter(None, map(_trimmed, statement.conditions))]
    return statement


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


def _branches(statement: Statement) -> Iterator[Statement]:
    """E_± = ±a is two statements, and so are λ_{1,2} = a ± b and n_{L/R} = f(μ_{L/R})."""
    left, *others = statement.members
    texts = [token.text for token in left[:40]]
    rest = [token for member in others for token in member]
    has_sign = bool(_SIGNS.keys() & texts) and texts[0] not in _SIGNS
    script = argument(left[:40], texts.index("_") + 1) if "_" in texts else None
    pair = split(script[0], {",", "/"})[0] if script else []
    old = flatten(script[0]) if script else ""
    is_double = any(token.text in _SIGNS for token in rest)
    is_pair = len(pair) == 2 and (is_double or with_subscript(rest, old, []) != rest)
    # Without ±, the pair may as well be two indices.
    if not others or not (has_sign or is_pair and is_double):
        yield statement
    if not others or not (has_sign or is_pair):
        return
    for side, word in enumerate(("upper", "lower")):
        members = [
            [t._replace(text=_SIGNS[t.text][side]) if t.text in _SIGNS else t for t in member]
            for member in statement.members
        ]
        if not has_sign:
            members = [with_subscript(member, old, pair[side]) for member in members]
        way = f"{word} signs" if has_sign else f"{('first', 'second')[side]} of each pair"
        remark = f"{as_latex(members[0])} is {as_latex(left)} with the {way}."
        remarks = [*statement.remarks, remark]
        yield replace(statement, members=members, remarks=remarks, origin=statement)


def statements_in(source: Source, whole: bool = False) -> list[Statement]:
    """Every statement of a text. With ``whole``, text without maths delimiters is one display."""
    found: list[Statement] = []
    for maths in maths_in(source, whole):
        tokens, marked = plain(maths.tokens, source)
        statements = [_finished(statement) for statement in _Cutter(maths).run(tokens)]
        marked.sort()
        for before, statement in zip([None, *statements], statements):
            start = before.end + 1 if before else 0
            if bisect_left(marked, start) < bisect_left(marked, statement.end + 1):
                statement.remarks.append("Colours, boxes and braces with captions are decoration.")
            found += _branches(statement)
    return found
