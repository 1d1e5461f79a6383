"""Finding the maths in a text, and cutting it into statements of the form left = right."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..names import WORDS, flatten
from ..source import maths_in
from ..tokens import Source, Token, argument

_WRAPPER = re.compile(r"\\(?:begin|end)\{(?:aligned|alignedat|split|gathered|multlined)\}")
_EQUALS = {"=", "\\equiv"}
_CONTINUERS = {"+", "-", "\\cdot", "/", *_EQUALS}
_COMPARISONS = {"<", ">", "\\le", "\\ge", "\\ne"}
_JOINERS = {"where", "with", "and"}
_RESTRICTERS = {"validfor", "for", "if", "when"}
_SPACED_AND = "and\\quad"
_PUNCTUATION = {",", ".", ";", "\\quad"}


@dataclass
class Statement:
    """Members joined by equals signs, and the conditions written after them."""

    members: list[list[Token]]
    displayed: bool
    section: int
    at: int
    labels: list[str] = field(default_factory=list)
    conditions: list[list[Token]] = field(default_factory=list)


def _segments(tokens: list[Token]) -> Iterator[tuple[str, list[Token]]]:
    """Stretches between row ends, commas, quads and words, each with what came before it."""
    current: list[Token] = []
    cause, braces, brackets, index = "", 0, 0, 0
    while index < len(tokens):
        token, index = tokens[index], index + 1
        text = token.text
        if _WRAPPER.fullmatch(text) or (text == "&" and not braces):
            if text.startswith("\\begin"):
                index += 3 * bool(re.fullmatch(r"\[[tbc]\]", flatten(tokens[index : index + 3])))
                index += 3 * text.endswith("at}")
            continue
        is_word = text in WORDS | {"\\intertext"} and not braces
        word = argument(tokens[index : index + 20], 0) if is_word else None
        spelled = flatten(word[0]).strip(",.:") if word else ""
        if word and spelled in _JOINERS | _RESTRICTERS:
            index, text = index + word[1], spelled
        elif braces or not (text == "\\\\" or text in (",", ";", "\\quad") and not brackets):
            braces += text == "{" or text.startswith("\\begin")
            braces -= text == "}" or text.startswith("\\end")
            brackets += (text in ("(", "[", "\\{")) - (text in (")", "]", "\\}"))
            current.append(token)
            continue
        if current:
            yield cause, current
            current, cause = [], ""
        if (cause, text) == ("and", "\\quad"):
            text = _SPACED_AND
        cause = text if cause not in _RESTRICTERS | {",", ";"} or text in _RESTRICTERS else cause
    if current:
        yield cause, current


def _members(tokens: list[Token]) -> list[list[Token]]:
    members: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += token.text in ("{", "(", "[") or token.text.startswith("\\begin")
        depth -= token.text in ("}", ")", "]") or token.text.startswith("\\end")
        if token.text in _EQUALS and depth <= 0:
            members.append([])
        else:
            members[-1].append(token)
    return members


def _trim(tokens: list[Token]) -> list[Token]:
    while tokens:
        if tokens[-1].text in _PUNCTUATION:
            tokens.pop()
        elif [t.text for t in tokens[-4:]] in (["\\text", "{", mark, "}"] for mark in ".,"):
            del tokens[-4:]
        else:
            break
    return tokens


def cut_into_statements(tokens: list[Token], displayed: bool, section: int) -> list[Statement]:
    """Each segment is a condition, a new equation or a continuation, by what came before it and by
    how it starts. Nothing is parsed yet, so maths that cannot be read does no harm until used."""
    statements: list[Statement] = []
    waiting: list[str] = []
    target: list[Token] = []
    in_validity = False
    for cause, segment in _segments(tokens):
        waiting += [token.text[7:-1] for token in segment if token.text.startswith("\\label{")]
        segment = [token for token in segment if not token.text.startswith("\\label{")]
        if segment[:1] and segment[0].text == "\\boxed" and (boxed := argument(segment, 1)):
            segment = boxed[0] + segment[boxed[1] :]
        if segment:
            members = _members(segment)
            restricted = bool(
                statements and (statements[0].conditions or statements[-1].conditions)
            )
            compares = len(members) == 1 and any(token.text in _COMPARISONS for token in segment)
            # What carries on from "valid for" is a condition, even if it is an equality.
            in_validity = cause == "validfor" or (in_validity and cause == _SPACED_AND)
            fresh = segment[0].text not in _CONTINUERS or cause in (",", ";")
            if statements and (
                cause in _RESTRICTERS
                or (cause == _SPACED_AND and in_validity)
                or (cause == "and" and restricted and len(members) == 1)
                or (compares and cause in (",", "\\quad", _SPACED_AND) and fresh)
            ):
                # After a "where" list, a condition restricts the formula at the top.
                owner = statements[0 if cause == "validfor" or statements[0].conditions else -1]
                owner.conditions.append(target := segment)
            elif not statements or (len(members) > 1 and fresh):
                statements.append(Statement(members, displayed, section, segment[0].at))
                target = members[-1]
            else:
                if cause in (",", ";", *_JOINERS) and members[0]:
                    target.append(Token(",", segment[0].at))
                target += members[0]
                statements[-1].members += members[1:]
                target = members[-1] if members[1:] else target
        if statements and (segment or cause != "\\\\"):
            statements[-1].labels += waiting
            waiting = []
    for statement in statements:
        for part in (*statement.members, *statement.conditions):
            _trim(part)
    if statements:
        statements[-1].labels += waiting
    return statements


def statements_in(source: Source, whole: bool = False) -> list[Statement]:
    return [
        statement
        for maths in maths_in(source, whole)
        for statement in cut_into_statements(maths.tokens, maths.displayed, maths.section)
    ]
