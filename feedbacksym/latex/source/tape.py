"""TeX's input: tokens as they were typed, with expansions put back in front of them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...errors import FeedbackError
from ..tokens import TOKEN, spelling

_MARKUP = re.compile(r"[\\${}\]%]")


class Raw(NamedTuple):
    """A token before synonyms are replaced."""

    text: str
    at: int
    depth: int = 0  # how many macros deep it was made
    plain: bool = False  # it has its standard meaning, whatever the name has come to mean
    fault: FeedbackError | None = None  # its message still lacks the place


class MismatchError(Exception):
    """What follows a command is not what the command takes."""


def faulty(at: int, fault: FeedbackError) -> Raw:
    return Raw("\\faulty", at, plain=True, fault=fault)


def lexed(text: str, shift: int = 0) -> list[Raw]:
    return [Raw(spelling(match), match.start() + shift) for match in TOKEN.finditer(text)]


def made(text: str, use: Raw) -> list[Raw]:
    """Tokens that stand in for ``use``."""
    return [Raw(token.text, use.at, use.depth + 1) for token in lexed(text)]


def spelled(tokens: Iterable[Raw]) -> str:
    return "".join(token.text for token in tokens).strip()


class Tape:
    def __init__(self, text: str = "", shift: int = 0, tokens: Sequence[Raw] = ()) -> None:
        self.text, self.position, self.end = text, 0, len(text)
        self.shift = shift  # from a position in the text to an offset in the source
        self.pending = list(reversed(tokens))
        self.trail: list[Raw] = []  # what the present command has read
        self.fresh = True  # whether the last token came from the source, not from an expansion
        self._unexpanded = len(self.pending)

    def _fill(self) -> bool:
        if match := TOKEN.match(self.text, self.position, self.end):
            self.position, self._unexpanded = match.end(), 1
            self.pending.append(Raw(spelling(match), match.start() + self.shift))
        return bool(match)

    def next(self) -> Raw | None:
        pending = self.pending
        if not pending and not self._fill():
            return None
        self.fresh = len(pending) <= self._unexpanded
        self._unexpanded -= self.fresh
        self.trail.append(token := pending.pop())
        return token

    def skip_prose(self) -> bool:
        """Jump to the next markup, and say whether words were passed."""
        if self.pending:
            return False
        start, markup = self.position, _MARKUP.search(self.text, self.position, self.end)
        self.position = markup.start() if markup else max(self.end, start)
        return bool(self.text[start : self.position].strip())

    def peek(self, past_spaces: bool = True) -> str:
        while self.pending or self._fill():
            if not past_spaces or self.pending[-1].text != " ":
                return self.pending[-1].text
            self.next()
        return ""

    def push(self, tokens: Sequence[Raw]) -> None:
        self.pending += reversed(tokens)

    def unread(self, tokens: Sequence[Raw]) -> None:
        """Put back tokens that were read too early."""
        self._unexpanded += len(tokens) * (len(self.pending) == self._unexpanded)
        self.push(tokens)

    def drop_expansion(self) -> None:
        del self.pending[self._unexpanded :]

    def stop(self) -> None:
        self.pending, self._unexpanded, self.end = [], 0, self.position

    def take(self, text: str) -> bool:
        return self.peek() == text and bool(self.next())

    def token(self) -> Raw:
        if (token := self.next()) is None:
            raise MismatchError
        return token

    def argument(self) -> list[Raw]:
        if self.peek() == "}":
            raise MismatchError
        first = self.token()
        return self.until(["}"]) if first.text == "{" else [first]

    def option(self) -> list[Raw] | None:
        return unbraced(self.until(["]"])) if self.take("[") else None

    def until(self, closer: Sequence[str], opener: str = "") -> list[Raw]:
        """What comes before ``closer``, outside braces and outside nested ``opener``s."""
        found: list[Raw] = []
        braces = nested = 0
        while True:
            found.append(token := self.token())
            text = token.text
            if not braces and text == closer[-1]:
                if not nested and [last.text for last in found[-len(closer) :]] == list(closer):
                    return found[: -len(closer)]
                nested -= bool(nested)
            elif not braces and text == opener:
                nested += 1
            braces += (text == "{") - (text == "}")
            if braces < 0:
                raise MismatchError


def unbraced(tokens: list[Raw]) -> list[Raw]:
    """Without the braces that enclose all of it, if there are such."""
    depth = 0
    for token in tokens[:-1]:
        depth += (token.text == "{") - (token.text == "}")
        if depth <= 0:
            return tokens
    return tokens[1:-1] if depth else tokens
