"""Which names are known where a statement stands, before anything is parsed."""

from __future__ import annotations

import sympy as sp

from ..names import Name, flatten
from .calls import scanned
from .conventions import Conventions
from .definitions import Definitions, Entry, around
from .sides import Call, arguments_at, head, spoken
from .vocabulary import Vocabulary


class Scope:
    """The symbol table of one text: the given symbols, then what its statements define.

    Without a vocabulary, every name is a symbol and no definition is followed.
    """

    def __init__(
        self, definitions: Definitions, vocabulary: Vocabulary | None, conventions: Conventions
    ) -> None:
        self.source, self.conventions = definitions.source, conventions
        self.is_open = vocabulary is None
        self.definitions, self.vocabulary = definitions, vocabulary or Vocabulary([])
        self.given = dict(self.vocabulary.given)
        for name in self.vocabulary.displaced & definitions.by_side.keys():
            del self.given[name]
        self.trail: list[Entry] = []

    def gives(self, name: Name | Call) -> bool:
        return name in self.given

    def alike(self, name: Name) -> Name | None:
        found = self.vocabulary.alike(name)
        return found if found in self.given else None

    def entries_for(self, name: Name | Call) -> list[Entry]:
        if self.is_open:
            return []
        if isinstance(name, Call):
            return self._around(self.definitions.by_side.get(name, []))
        found = self._around(self.definitions.by_side.get(name, []))
        if not any(map(self.is_near, found)):
            found = self._around(self.definitions.indexed(name)) + found
        # A line such as "i = 1", "θ = π" or "ħ = 1.05e-34" does not redefine the constant.
        if str(name) == "\\pi" and self.trail:
            return [x for x in found if not x.is_number and self._is_explained(x)]
        if str(name) in ("e", "i", "\\pi", "\\hbar") or spoken(name) in ("kB", "kb"):
            return found if self.conventions.strict and str(name) not in "ei\\pi" else []
        if str(name) in ("\\theta", "\\Theta"):
            found = [x for x in found if x.statement.maths.displayed or not x.is_number]
        if self.trail and not self.conventions.strict:
            found = [x for x in found if not self._is_afterthought(x)]
        # In P = a = Q, the statement that is being read does not define Q for itself.
        user = [entry.statement.at for entry in self.trail[-1:]]
        return [x for x in found if x.statement.at not in user or x.leads and not x.is_last]

    def _is_afterthought(self, entry: Entry) -> bool:
        """Whether it is a number in prose that is about something else: after the formula and its
        clause, or in another section, where only a choice of units such as c = 1 carries over."""
        if not entry.is_number or entry.statement.maths.displayed:
            return False
        if entry.statement.at > self.trail[-1].statement.maths.end:
            return not self._is_explained(entry)
        return not self.is_near(entry) and flatten(entry.equals[-1]) != "1"

    def is_near(self, entry: Entry) -> bool:
        """Whether it is in the section of the statement that is being read."""
        return all(
            x.statement.maths.section == entry.statement.maths.section for x in self.trail[-1:]
        )

    def has_imaginary_j(self) -> bool:
        """Whether j is the engineers' i: the text has e^{j...}, and this formula no index j."""
        members = self.trail[-1].statement.members
        names = (found.name for member in members for found in scanned(member[:400]))
        return self.definitions.has_phase_with_j and not any("j" in name.sub for name in names)

    def _around(self, entries: list[Entry]) -> list[Entry]:
        return around(entries, self.trail[-1].statement.at if self.trail else 0)

    def functions_for(self, name: Name) -> list[Entry]:
        return [] if self.is_open else self._around(self.definitions.of_function(name))

    def _powers(self, name: Name | Call) -> list[tuple[Name, sp.Rational]]:
        """The text may define its square or its reciprocal."""
        if isinstance(name, Call) or name.sup or self.conventions.strict or str(name) in "ei":
            return []
        powers = ((name._replace(sup=str(n)), sp.Rational(1, n)) for n in (-1, 2))
        return [(power, n) for power, n in powers if self.entries_for(power)]

    def defines(self, name: Name | Call) -> bool:
        return bool(self.entries_for(name) or self._powers(name))

    def _is_explained(self, entry: Entry) -> bool:
        return self.definitions.explains(entry, self.trail[-1].statement)

    def is_explained(self, name: Name) -> bool:
        """Whether a formula for it stands right beside the statement that is being read."""
        return any(not x.is_number and self._is_explained(x) for x in self.entries_for(name))

    def is_value_here(self, name: Name) -> bool:
        return self.gives(name) or any(map(self.is_near, self.entries_for(name)))

    def has_formula(self, name: Name) -> bool:
        return any(not entry.is_number for entry in self.entries_for(name))

    def is_function(self, name: Name) -> bool:
        return bool(self.functions_for(name) or self.functions_for(name._replace(sup="-1")))

    def is_modulated(self, name: Name) -> bool:
        """Whether the text defines name(x) by the bare name, as in Ω(t) = Ω cos t."""
        entries = self.functions_for(name)
        entries = entries and self.definitions.nearest(entries, self.trail[-1].statement)
        return any(
            found.name == name and not arguments_at(tokens, found.end)
            for tokens in (entry.equals[-1] for entry in entries)
            for found in scanned(tokens)
        )

    def variables_of(self, name: Name) -> set[str]:
        return self.definitions.variables_of(name, self.trail[-1].statement.maths.section)

    def subject(self) -> Name | None:
        """The name on the left of the statement that is being read."""
        found = head(self.trail[-1].left)
        return found[0] if found else None

    def names(self) -> list[Name]:
        defined = () if self.is_open else self.definitions.names
        return [*(name for name in self.given if isinstance(name, Name)), *defined[:20]]
