"""Cutting a display at its rows, columns, commas, spaces and words."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..names import WORDS, flatten
from ..tokens import Token, argument
from .decorations import RELATIONS

JOINERS = {"where", "with", "and", "or"}
RESTRICTERS = {"validfor", "for", "if", "when"}
SPACED_AND = "and\\quad"
OPERATORS = {"+", "-", "\\cdot", "/", "\\pm", "\\mp"}
OPENERS, CLOSERS = {"(", "[", "\\{"}, {")", "]", "\\}"}
_WRAPPER = re.compile(r"\\(?:begin|end)\{(?:aligned|alignedat|split|gathered|multlined)\}")
_GRID = re.compile(r"\\begin\{(?:array|d?cases\*?|rcases|matrix)\}")
_IMPLIES = {f"\\{name}" for name in ("Rightarrow", "Longrightarrow", "Leftrightarrow", "implies")}
_IMPLIES |= {"\\Longleftrightarrow", "\\iff", "\\therefore", "\\leadsto", "⇒", ":", ";"}
_TEXT = WORDS | {"\\intertext", "\\shortintertext", "\\textbf"}
_JOINING = re.compile(r"(?:where|with|and|or|thus|hence|so|then|here|while|whereas|i\.?e|since)\b")
NEGATING = re.compile(r"\b(?:except|unless|not|otherwise|else|away|but)\b")
_RESTRICTING = re.compile(r"\b(?:for|if|when|whenever|as|at|on|in|provided|assuming|given)\b")


class Segment(NamedTuple):
    cause: str
    """The mark or the word that came before it."""
    tokens: list[Token]
    words: str = ""
    """Prose that stood before it, or in its place."""
    row: int = 0
    column: int = 0
    is_aligned: bool = False
    """Whether it has an & beside its relation, to which a later row may align."""
    is_indented: bool = False
    """Whether it starts after an &, and has none beside its relation."""


def _words(tokens: list[Token]) -> str:
    """With the spaces that tokens leave out."""
    letters = [token for token in tokens if token.text not in ("{", "}", *WORDS)]
    return "".join(
        " " * (token.at - before.at > len(before.text)) + token.text
        for before, token in zip([*letters[:1], *letters], letters)
    ).strip(" ,.:;")


def _environment_ends(tokens: list[Token]) -> dict[int, int]:
    ends, opened = {}, []
    for index, token in enumerate(tokens):
        if token.text.startswith("\\begin{"):
            opened.append(index)
        elif token.text.startswith("\\end{") and opened:
            ends[opened.pop()] = index
    return ends


def _starts_with_equation(tokens: list[Token]) -> bool:
    """A list of cases has its relations only after a value."""
    for token, following in zip(tokens, tokens[1:]):
        if token.text in RELATIONS:
            return True
        if token.text in ("\\\\", "\\quad", "&") and following.text not in RELATIONS:
            break
    return False


def _without_wrappers(tokens: list[Token]) -> list[Token]:
    """Rows inside aligned, or inside a braced system of equations, are the display's own rows.
    An array with a brace on its left is a list of cases."""
    result: list[Token] = []
    closers: dict[int, str] = {}
    index, ends = 0, _environment_ends(tokens)
    while index < len(tokens):
        token, start, index = tokens[index], index, index + 1
        text = token.text
        is_rows, is_grid = _WRAPPER.fullmatch(text), _GRID.fullmatch(text)
        if start in closers:
            result += [token._replace(text=closers[start])] * bool(closers[start])
        elif (is_rows or is_grid) and start in ends:
            end = ends[start]
            fences = flatten(result[-1:]), flatten(tokens[end + 1 : end + 2])
            braced = fences[0] in ("\\{", "\\lvert") and fences[1] not in ("\\}", "\\rvert")
            before = result[-2:-1] if braced else result[-1:]
            leads = not before or before[0].text in {"\\\\", "\\quad", ",", "&", *_IMPLIES}
            is_system = leads and _starts_with_equation(tokens[index : min(end, index + 200)])
            if not (is_rows or is_system or braced):
                result.append(token)
                continue
            index += 3 * bool(re.fullmatch(r"\[[tbc]\]", flatten(tokens[index : index + 3])))
            if text.endswith(("array}", "at}")):
                index += (argument(tokens[index : index + 99], 0) or ([], 0))[1]
            del result[len(result) - braced :]
            is_cases = braced and not is_system
            result += [token._replace(text="\\begin{cases}")] * is_cases
            closers[end] = "\\end{cases}" * is_cases
            if is_system and not braced and flatten(tokens[end + 1 : end + 2]) == "\\}":
                closers[end + 1] = ""
        elif not is_rows:
            result.append(token)
    return result


def _prose(
    tokens: list[Token], index: int, leads: bool, starts: bool
) -> tuple[str, str, int] | None:
    """The kind, text and end of words between formulas; None for a name or a function."""
    found = argument(tokens[index + 1 : index + 400], 0)
    if not found:
        return None
    end = index + 1 + found[1]
    words, following = _words(found[0]), flatten(tokens[end : end + 1])
    is_tight = not found[0] or found[0][0].at - tokens[index + 1].at <= 1
    if (
        tokens[index].text == "\\textit"
        and is_tight
        and not (leads and words in JOINERS | RESTRICTERS)
    ):
        return None  # a symbol with a long name
    if (joined := words.replace(" ", "")) in JOINERS | RESTRICTERS:
        return joined, "", end
    if following in RELATIONS | {"_", "^"} or (index and tokens[index - 1].text in ("_", "^")):
        return None
    bare = words.lstrip("([ ").lower()
    is_alone = leads and following in ("", ",", ".", "\\\\", "\\quad", ":") and len(joined) > 1
    is_alone |= leads and following.startswith("\\label")
    # A caption before an equation, in a column of its own or with a colon.
    is_caption = following in ("&", "\\quad") or flatten(found[0]).endswith(":")
    if is_caption and starts and flatten(tokens[end + 1 : end + 2]) not in RELATIONS:
        return ";", "", end
    is_aside = "intertext" in tokens[index].text or (leads and " " in words)
    if re.fullmatch(r"[A-Za-z][a-z ,]{3,}", words) and following not in ("(", "[", "{"):
        # Words before another equation part it from this one, whatever they say.
        is_spaced = " " in words or found[0][0].at - tokens[index + 1].at > 1
        is_aside |= is_spaced and any(x.text in RELATIONS for x in tokens[end : end + 30])
    if NEGATING.search(bare) and (leads or " " in words) or _RESTRICTING.match(bare):
        return "for", words, end
    if (is_aside or is_alone) and _RESTRICTING.search(bare):
        return "for", words, end
    if _JOINING.match(bare) or is_aside or is_alone or not words:
        return "where", words, end
    return None


def _is_full_stop(tokens: list[Token], index: int) -> bool:
    around = [token.text for token in tokens[max(index - 1, 0) : index + 2]]
    is_stop = tokens[index].text == "." and not any(map(str.isdigit, around))
    return is_stop and around[-1] not in ("\\\\", "\\quad")


def _starts_column(current: list[Token], following: str, ampersands: int) -> bool:
    """Whether an & does. Beside a relation it only aligns."""
    if not current or current[-1].text in RELATIONS | OPERATORS:
        return False
    has_relation = any(token.text in RELATIONS for token in current[:200])
    if following in RELATIONS:
        return has_relation and ampersands > 1
    return has_relation or (current[0].text in OPERATORS and ampersands % 2 == 0)


def segments(tokens: list[Token]) -> Iterator[Segment]:
    tokens = _without_wrappers(tokens)
    current: list[Token] = []
    cause = words = last = ""
    braces = brackets = index = row = ampersands = column = 0
    is_aligned = indent = False
    while index < len(tokens):
        token, index = tokens[index], index + 1
        text, said = token.text, ""
        if text == "&" and not braces:
            following, ampersands = flatten(tokens[index : index + 1]), ampersands + 1
            if brackets or not _starts_column(current, following, ampersands):
                is_aligned |= following in RELATIONS or last in RELATIONS
                continue
            text = "\\quad"
        leads = not current and bool(cause) and last not in RELATIONS | OPERATORS
        starts = not current and cause in ("", "\\\\")
        is_text = text in _TEXT and not braces and not brackets
        if prose := is_text and _prose(tokens, index - 1, leads, starts):
            text, said, index = prose
        elif not (braces or brackets) and (text in _IMPLIES or _is_full_stop(tokens, index - 1)):
            text = ";"
        elif braces or not (text == "\\\\" or text in (",", "\\quad") and not brackets):
            brackets += (not braces) * ((text in OPENERS) - (text in CLOSERS))
            braces += text == "{" or text.startswith("\\begin")
            braces -= text == "}" or text.startswith("\\end")
            if not current:
                column, indent = ampersands // 2, bool(ampersands)
            current += [token] * (text != "\\quad")
            last = text
            continue
        if current or (words and (said or text == "\\\\")):
            yield Segment(cause, current, words, row, column, is_aligned, indent and not is_aligned)
            current, cause, words, is_aligned = [], "", "", False
        if text == "\\\\":
            row, ampersands = row + 1, 0
        words = said or words
        if (cause, text) == ("and", "\\quad"):
            text = SPACED_AND
        is_kept = cause in RESTRICTERS | {",", ";"} or (cause, text) == ("or", "\\quad")
        cause = cause if is_kept and text not in RESTRICTERS else text
    if current or words:
        yield Segment(cause, current, words, row, column, is_aligned, indent and not is_aligned)
