"""A document's own notation, kept apart from the user's symbols, and the user's labels."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain, count

from ..models.description import Letter
from .names import Name, escape, name_latex, name_of
from .tokens import GREEK

_LONGEST_LABEL = 18
# These take subscripts, so a symbol such as C_1 is in their way too.
_INDEXED = {"C", "D", "K", "L", "R", "Lambda", "nu", "rho"}


def _spelled(label: Hashable) -> str:
    if isinstance(label, frozenset):  # its own order changes from run to run
        return "{" + ", ".join(sorted(map(_spelled, label))) + "}"
    if isinstance(label, tuple):
        return "(" + ", ".join(map(_spelled, label)) + ")"
    return re.sub(r" at 0x[0-9a-f]+>", ">", " ".join(str(label).split()))


class Letters:
    """``taken`` are the names in use, in LaTeX, and ``levels`` those of the basis."""

    def __init__(self, taken: Iterable[str], levels: Sequence[Hashable]) -> None:
        self._taken = {name for latex in taken if (name := name_of(latex))}
        self.levels = levels
        self._labels: dict[tuple[bool, Hashable], str] = {}
        self._looks: set[tuple[bool, str]] = set()
        self.used: set[str] = set()

    def letter(self, letter: str) -> str:
        """ "H", "tau", or "calL" for a calligraphic one. It gets an accent if it is taken."""
        plain = f"\\{letter}" if letter in GREEK else letter
        plain = f"\\mathcal{{{letter[3:]}}}" if letter.startswith("cal") else plain
        accents = ("hat", "tilde") if letter[0].isupper() else ("tilde", "hat")
        marked = (f"\\{accent}{{{plain}}}" for accent in (*accents, "check"))
        options = chain([plain], marked, ("{" + plain + "'" * n + "}" for n in count(1)))
        found = next(x for x in options if self._is_free(name_of(x), letter))
        self.used |= {found, f"{found}_{{1}}"}
        return found

    def is_free(self, letter: str) -> bool:
        return self._is_free(name_of(name_latex(letter)), letter)

    def _is_free(self, name: Name | None, letter: str) -> bool:
        alike = [x for x in self._taken if Name(x.base, x.accents) == name]
        if letter == "eta":  # it is never written bare, so η_k = η is clear
            return not any(x.sub for x in alike)
        return not alike if letter in _INDEXED else name not in alike

    def fill(self, template: str) -> str:
        """A template of ours, with each <letter> put in."""
        return re.sub(r"<(\w+)>", lambda match: self.letter(match[1]), template)

    def name(self, name: Letter) -> str:
        text = self.letter(name.letter)
        text += f"_{{{','.join(map(self.label, name.subscripts))}}}" * bool(name.subscripts)
        self.used.add(text)
        return text + f"^{{({name.variant})}}" * bool(name.variant)

    def text(self, label: Hashable, is_level: bool = False) -> str:
        """A label as plain text that is short, and that looks like no other label."""
        if (key := (is_level, label)) not in self._labels:
            text = _spelled(label) or "''"
            if len(text) > _LONGEST_LABEL:
                text = f"{text[: _LONGEST_LABEL - 8]}...{text[-5:]}"
            options = chain([text], (f"{text} #{n}" for n in count(2)))
            self._labels[key] = next(x for x in options if (is_level, x) not in self._looks)
            self._looks.add((is_level, self._labels[key]))
        return self._labels[key]

    def label(self, label: Hashable, is_level: bool = False) -> str:
        """The same in maths."""
        text = self.text(label, is_level)
        if re.fullmatch("[0-9]+", text):
            return text
        if re.fullmatch("[+-][0-9]*", text):
            return f"{{{text}}}"
        if is_level and (re.fullmatch("[A-Za-z]", text) or text in GREEK.values()):
            return name_latex(text)
        return f"\\text{{{escape(text)}}}"

    def ket(self, index: int) -> str:
        return f"|{self.label(self.levels[index], True)}\\rangle"

    def bra(self, index: int) -> str:
        return f"\\langle {self.label(self.levels[index], True)}|"
