"""From the segments of one display to its statements."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ..names import WORDS, as_latex, flatten
from ..source import Maths
from ..tokens import Token, argument
from .decorations import COMPARISONS, EQUALS, REGIMES, RELATIONS, ROUGHLY, TENDS
from .segments import (
    CLOSERS,
    JOINERS,
    NEGATING,
    OPENERS,
    OPERATORS,
    RESTRICTERS,
    SPACED_AND,
    Segment,
    segments,
)
from .sides import side_key
from .statements import EQUATION_NUMBER, Statement, split, with_subscript

_CHAINS = EQUALS | ROUGHLY
_PUNCTUATION = {",", ".", ";", "\\quad"}
_SIGNS = {"\\pm": "+-", "\\mp": "-+"}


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


def carries_on(tokens: list[Token], before: list[Token], is_indented: bool = False) -> bool:
    """Whether these continue the formula before. "-x = ..." is an equation of its own, unless it
    is set as the rest of a long line."""
    ending = [token.text for token in before[-9:] if not token.text.startswith("\\label")]
    if tokens[0].text in RELATIONS:
        return True
    if ending[-1:] == ["."] or tokens[0].text not in OPERATORS | {"^"}:
        return False
    is_negative = tokens[0].text in ("-", "\\pm", "\\mp")
    return not is_negative or is_indented or not split(tokens, RELATIONS)[1]


class _Cutter:
    """Each segment is a remark, a condition, a new equation or a continuation, by what came before
    it and by how it starts."""

    def __init__(self, maths: Maths, is_one_line: bool) -> None:
        self.maths, self._is_one_line = maths, is_one_line
        self.statements: list[Statement] = []
        self._asides: list[Statement] = []
        self._labels: list[str] = []
        self._target: list[Token] = []
        self._columns: dict[int, Statement] = {}  # the last equation in each
        self._aligned: dict[int, Statement] = {}  # the last whose relation has an &
        self._in_validity = self._in_condition = False
        self._row_starts: dict[int, int] = {}

    def run(self, tokens: list[Token]) -> list[Statement]:
        found = list(segments(tokens))
        for segment, following in zip(found, [*found[1:], Segment("", [])]):
            self._labels += [t.text[7:-1] for t in segment.tokens if t.text.startswith("\\label{")]
            tokens = _with_angles([t for t in segment.tokens if not t.text.startswith("\\label{")])
            if segment.words and self.statements:
                self._remark(segment.words, segment.cause in RESTRICTERS)
            if _trimmed(tokens):
                self._row_starts.setdefault(segment.row, tokens[0].at)
                awaits = flatten(following.tokens[:1]) in _CHAINS
                # In "... \quad x, y < 1" the x is no factor.
                is_listed = following.cause == "," and bool(split(following.tokens, RELATIONS)[1])
                is_listed &= segment.cause == "\\quad" and not split(tokens, RELATIONS)[1]
                if is_listed and self._is_complete(segment) and not carries_on(tokens, []):
                    self._remark(as_latex(tokens[:30]), restricts=False)
                else:
                    self._place(segment._replace(tokens=tokens), awaits)
            if self.statements and (tokens or segment.cause != "\\\\"):
                self.statements[-1].labels += self._labels
                self._labels = []
        for statement in self.statements[-1:]:
            statement.labels += self._labels
        return sorted(self.statements + self._asides, key=lambda statement: statement.at)

    def _is_complete(self, segment: Segment) -> bool:
        """Whether a formula that may end here stands before it on its row."""
        is_first = self._row_starts[segment.row] >= segment.tokens[0].at
        return not is_first and bool(self._target) and self._target[-1].text not in OPERATORS

    def _remark(self, words: str, restricts: bool) -> None:
        if restricts:
            self.statements[-1].hedges.append(f'is stated "{words}"')
        else:
            self.statements[-1].words.append(words)

    def _is_aside(self, cause: str, tokens: list[Token]) -> bool:
        """Take "(3)", "(x < 1)" or "(steady state)" after a space for what it is."""
        tokens = _trimmed(tokens)
        if cause not in (",", "\\quad", "\\\\"):
            return False
        if tokens[0].text == "\\forall":
            return True
        if (inner := _bracketed(tokens)) is None:
            return False
        if EQUATION_NUMBER.fullmatch(number := flatten(tokens)) and cause != "\\\\":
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
        for cause, part, words, *_ in segments(tokens):
            if words:
                self._remark(words, cause in RESTRICTERS)
            members, relations = split(part, EQUALS)
            if relations:
                self._asides.append(Statement(members, relations, self.maths, part[0].at))
            if part and cause not in ("where", "with"):
                self.statements[-1].conditions.append(part)

    def _place(self, segment: Segment, awaits: bool) -> None:
        """``awaits`` says that the next segment starts with a relation."""
        cause, tokens, statements = segment.cause, segment.tokens, self.statements
        if not statements and (inner := _bracketed(_trimmed(tokens))) and split(inner, _CHAINS)[1]:
            tokens = inner
        above = self._columns.get(segment.column) if segment.column else None
        if cause == "," and above and above.row < segment.row and carries_on(tokens, []):
            segment = segment._replace(cause=(cause := "\\quad"))  # the comma ends another column
        members, relations = split(tokens, _CHAINS)
        unfinished = bool(statements) and (not self._target or self._target[-1].text in OPERATORS)
        if statements and not unfinished and self._is_aside(cause, tokens):
            return
        compares = not relations and bool(split(tokens, COMPARISONS | REGIMES | TENDS)[1])
        # What carries on from "valid for" is a condition, even if it is an equality.
        self._in_validity = cause == "validfor" or (self._in_validity and cause == SPACED_AND)
        is_indented = cause != "\\\\" or self._is_one_line or segment.is_indented
        fresh = not (unfinished or carries_on(tokens, self._target, is_indented))
        is_over = fresh and tokens[0].text in OPERATORS and cause == "\\\\"
        fresh |= cause in (",", ";") and tokens[0].text not in RELATIONS
        is_side = awaits and cause != "\\quad" and not isinstance(side_key(tokens), str)
        if statements and cause in RESTRICTERS and segment.words:
            # "for large Ω" and "except at Δ = 0" stay as words.
            if (relations or compares) and not NEGATING.search(segment.words):
                self._restrict(segment)
        elif self._in_condition and cause == "or":
            self._target += [Token("\\lor", tokens[0].at), *tokens]
        elif statements and self._is_condition(cause, bool(relations), compares and fresh):
            self._restrict(segment)
        elif not statements or ((relations or compares or is_side or is_over) and fresh):
            self._begin(Statement(members, relations, self.maths, tokens[0].at), segment)
        else:
            self._continue(segment, members, relations, unfinished)

    def _is_condition(self, cause: str, equates: bool, compares: bool) -> bool:
        restricted = bool(self.statements[0].conditions or self.statements[-1].conditions)
        return (
            cause in RESTRICTERS
            or (cause == SPACED_AND and self._in_validity)
            or (cause == "and" and (self._in_condition or restricted and not equates))
            or (compares and cause in (",", "\\quad", SPACED_AND, "with", "where"))
        )

    def _restrict(self, segment: Segment) -> None:
        # After a "where" list, "valid for" restricts the formula at the top.
        first, last = self.statements[0], self.statements[-1]
        is_listed = (
            first.conditions and segment.cause in ("and", SPACED_AND) and not last.conditions
        )
        owner = first if segment.cause == "validfor" or self._in_validity or is_listed else last
        owner.conditions.append(segment.tokens)
        members, relations = split(segment.tokens, EQUALS)
        if relations and not self._in_validity:
            self._asides.append(
                Statement(members, relations, self.maths, segment.tokens[0].at, is_case=True)
            )
        if owner.members[-1] and not self._in_validity:
            starts = reversed(self._row_starts.values())
            owner.free_before = next((at for at in starts if at <= owner.members[-1][0].at), 0)
        self._target, self._in_condition = segment.tokens, True

    def _begin(self, statement: Statement, segment: Segment) -> None:
        statement.row = segment.row
        self.statements.append(statement)
        self._columns[segment.column] = statement
        if segment.is_aligned or segment.cause == ";":
            self._aligned[segment.column] = statement
        elif segment.cause == "\\\\":
            self._aligned.pop(segment.column, None)
        self._target, self._in_condition = statement.members[-1], False

    def _continue(
        self, segment: Segment, members: list[list[Token]], relations: list[str], unfinished: bool
    ) -> None:
        cause, head, statement = segment.cause, members[0], self.statements[-1]
        is_chained = not head
        if segment.row > statement.row and (len(self._columns) > 1 or is_chained):
            # A row goes on under the equation of its own column.
            aligned = self._aligned.get(segment.column) if is_chained else None
            statement = aligned or self._columns.get(segment.column, statement)
            self._target = self._target if self._in_condition else statement.members[-1]
        if is_chained and cause == "\\\\" and (statement.conditions or statement.hedges):
            # A row after one with a condition is another case.
            other = Statement(
                [statement.members[0], *members[1:]], relations, self.maths, segment.tokens[0].at
            )
            self._begin(other, segment)
            return
        if head and (cause in (",", ";") or cause in JOINERS and not carries_on(head, [])):
            self._target += [Token(",", head[0].at)] * (head[0].text not in RELATIONS)
        if cause == "\\\\" and unfinished and head:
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


def _pair(script: list[Token]) -> list[list[Token]]:
    """The two of 1,2 or L/R or 1(2)."""
    texts = [token.text for token in script]
    if "(" in texts[1:] and texts[-1] == ")":
        return [script[: texts.index("(")], script[texts.index("(") + 1 : -1]]
    return split(script, {",", "/"})[0]


def branches(statement: Statement) -> Iterator[Statement]:
    """E_± = ±a is two statements, and so are λ_{1,2} = a ± b and n_{L/R} = f(μ_{L/R})."""
    left, *others = statement.members
    texts = [token.text for token in left[:40]]
    rest = [token for member in others for token in member]
    has_sign = bool(_SIGNS.keys() & texts) and texts[0] not in _SIGNS
    script = argument(left[:40], texts.index("_") + 1) if "_" in texts else None
    pair = _pair(script[0]) if script else []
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


def cut(tokens: list[Token], maths: Maths, is_one_line: bool) -> list[Statement]:
    """``is_one_line`` says that the rows are those of one long line, as in multline."""
    return [_finished(statement) for statement in _Cutter(maths, is_one_line).run(tokens)]
