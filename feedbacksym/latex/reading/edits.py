"""The author's own formula with one number or sign changed, for a correction in their notation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from ...errors import LatexError, LimitError
from ..names import as_latex
from ..tokens import Token, tokenize
from .chains import claimed
from .claims import Claim, read_claim
from .definitions import Entry
from .lexemes import BLANK
from .reader import Reader

_MOST_TOKENS = 60_000  # read in all; a count, so that every machine finds the same
_INTEGERS = [sp.Integer(n) for n in (*range(1, 13), 16, 24, 32, 64)]
_FACTORS = [sp.Integer(n) ** power for n in (2, 4, 3, 8) for power in (1, -1)]


class Site(NamedTuple):
    """A number, a sign, or the empty place before a term that has no number."""

    entry: Entry
    tokens: list[Token]
    start: int
    end: int

    @property
    def is_sign(self) -> bool:
        return self.end > self.start and self.tokens[self.start].text in ("+", "-")

    @property
    def candidates(self) -> list[sp.Rational]:
        if self.is_sign:
            return [sp.S.NegativeOne]
        return _INTEGERS if self.end > self.start else [*_FACTORS, sp.S.NegativeOne]

    def _with(self, text: str) -> list[Token]:
        at = self.tokens[self.start].at
        new = [Token(token.text, at) for token in tokenize(text)]
        return [*self.tokens[: self.start], *new, *self.tokens[self.end :]]

    def blanked(self) -> list[Token]:
        if self.is_sign:
            return self._with(f"{self.tokens[self.start].text} {BLANK.name} \\cdot")
        return self._with(f"{{{BLANK.name}}}" if self.end > self.start else f"{BLANK.name} \\cdot")

    def filled(self, number: sp.Rational) -> list[Token]:
        before = self.tokens[self.start - 1].text if self.start else ""
        after = self.tokens[self.end].text if self.end < len(self.tokens) else ""
        if self.is_sign:
            leads = before in ("", "(", "[", "{")
            return self._with("-" if self.tokens[self.start].text == "+" else "+" * (not leads))
        if number == -1 or not number.is_Integer:
            return self._with("-" if number == -1 else f"\\frac{{1}}{{{number.q}}}")
        is_idle = number == 1 and before in ("", "+", "-", "(", "{") and after[-1:].isalpha()
        is_script = before == "^" and number > 9
        return self._with("" if is_idle else f"{{{number}}}" if is_script else str(number))


def _sites(entry: Entry, tokens: list[Token]) -> Iterator[Site]:
    texts = [token.text for token in tokens]
    for index, (before, text) in enumerate(zip(["", *texts], texts)):
        if "_" in (before, *texts[max(index - 2, 0) : index - 1] * (before == "{")):
            continue
        if text.isdigit() and not before.isdigit():
            end = index + 1
            while end < len(texts) and texts[end].isdigit() and before not in ("^", "\\frac"):
                end += 1
            yield Site(entry, tokens, index, end)
        elif text in ("+", "-"):
            yield Site(entry, tokens, index, index + 1)
        elif before in ("", "+", "-", "(", "[", "{") and not text.isdigit():
            yield Site(entry, tokens, index, index)


@dataclass
class Editor:
    reader: Reader
    claim: Claim
    entries: list[Entry]
    """The claim's own, and the definitions that it follows."""

    def sites(self) -> list[Site]:
        """Those that change what is there come first."""
        members = [(entry, entry.equals[claimed(self.reader, entry)]) for entry in self.entries]
        room = _MOST_TOKENS // sum(len(tokens) for _, tokens in members)
        found = [site for member in members for site in _sites(*member)] if room > 20 else []
        return sorted(found, key=lambda site: site.start == site.end)[:room]

    def read(self, site: Site, tokens: list[Token]) -> sp.Basic | None:
        reader = self.reader.afresh()
        reader.edited = {site.entry: tokens}
        try:
            return read_claim(reader, self.claim).expr
        except (LatexError, LimitError):
            return None

    def correction(self, site: Site, tokens: list[Token]) -> str:
        entry = site.entry
        latex = as_latex(tokens)
        latex = f"{as_latex(entry.left)} {entry.relation} {latex}" if entry.left else latex
        place = self.reader.source.place(entry.statement.at)
        where = f"A change to {entry.shown} ({place}) mends it; check the other uses of that. "
        where *= entry is not self.claim.entry
        return f"{where}Corrected: {latex}"
