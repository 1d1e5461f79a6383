"""What each command means at the present place in a document."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from ..tokens import INVISIBLE, commands
from .definitions import COPIERS, DEFINERS
from .macros import Macro
from .packages import built_in
from .tape import Raw
from .vocabulary import (
    ACCENTS,
    CLASSES,
    DELIMITERS,
    DISPLAY_NAMES,
    FONTS,
    FRACTIONS,
    FUNCTIONS,
    INPUTS,
    PACKAGES,
    SECTIONS,
    STANDARD,
    TEXTS,
)

_FIXED = commands("left right begin end label tag nonumber par relax protect else fi \\")
_FIXED |= {*SECTIONS, *PACKAGES, *CLASSES, *DEFINERS, *COPIERS}
_FIXED |= {mark for mark in DELIMITERS if "{" in mark} | {"\\begin{document}", "\\end{document}"}
_FIXED |= {f"\\{end}{name}" for name in DISPLAY_NAMES for end in ("", "end")}
_RESTYLED = FRACTIONS | ACCENTS | FONTS | TEXTS | FUNCTIONS | INPUTS | DELIMITERS
_RESTYLED |= INVISIBLE | commands("big Big bigg Bigg quad qquad hbar it sf")
_INTERNALS = commands(
    "mathpalette setbox sbox hbox vbox ooalign mathaccent radical bgroup raise lower raisebox "
    "mathchoice genfrac vcenter fontfamily mathchar overset accentset"
)
_DEFINING_INTERNALS = commands("@star@or@long new@command renew@command provide@command")
_UNDECIDED = Macro(problem="has meanings that depend on a condition that cannot be decided")


class _Reach:
    """The names whose expansion can lead to one of the seeds."""

    def __init__(self, seeds: Iterable[str]) -> None:
        self.names = set(seeds)
        self._users: dict[str, list[str]] = defaultdict(list)

    def note(self, name: str, uses: set[str], is_seed: bool) -> None:
        if is_seed or not self.names.isdisjoint(uses):
            waiting = [name]
            while waiting:
                self.names.add(found := waiting.pop())
                waiting += self._users.pop(found, [])
        else:
            for used in uses:
                self._users[used].append(name)


@dataclass
class _Group:
    name: str
    undecided: bool  # it may never be carried out, and it is no scope
    figure: bool
    hidden: dict[str, Macro | None] = field(default_factory=dict)
    hidden_at: dict[str, int] = field(default_factory=dict)


class Meanings:
    def __init__(self) -> None:
        self.own: dict[str, Macro] = {}
        self.declared: dict[str, Macro] = {}  # for uses that come before their \newcommand
        self.packages: set[str] = set()
        self.conditions: list[bool] = []  # for each open \if, whether it was decided
        self.doubts = 0  # how many open conditions and groups are undecided
        self.in_package = self.only_new = False
        # In prose, only macros that delimit maths, read files or otherwise act are expanded.
        self.bounding = _Reach([*DELIMITERS, *INPUTS, "\\begin", "\\end"])
        self.acting = _Reach([*DEFINERS, *COPIERS, *SECTIONS, *PACKAGES, "\\iftrue", "\\iffalse"])
        self.acting.names |= commands("ifthenelse @nameuse csname endinput")
        self._groups = [_Group("", False, False)]
        self._open: Counter[str] = Counter()
        self._global: Counter[str] = Counter()  # how often each name was defined globally
        self._built_in = built_in()
        for name, macro in self._built_in.items():
            self.bounding.note(name, set(macro.texts), False)
            self.acting.note(name, set(macro.texts), False)

    def of(self, token: Raw) -> Macro | None:
        return None if token.plain else self.own.get(token.text) or self._built_in.get(token.text)

    def is_defined(self, name: str) -> bool:
        macro = self.own.get(name)
        if macro is None:
            return name in STANDARD
        return macro.alias not in ("\\relax", "\\undefined", "\\@undefined")

    def define(self, name: str, macro: Macro, how: str) -> None:
        """``how`` is the command that defines it."""
        provides = how.lower().startswith("\\provide") or self.only_new
        if name in _FIXED or name[:1] not in ("\\", "~") or provides and self.is_defined(name):
            return
        texts = macro.texts
        internal = any("@" in text[1:] for text in texts)
        if name in _RESTYLED and (
            internal or macro.problem and name in INVISIBLE or not _INTERNALS.isdisjoint(texts)
        ):
            if name not in self.own:
                return
            macro = Macro(body=(Raw(name, 0, plain=True),))
        self._note(name, macro, internal)
        if self.doubts and self.is_defined(name):
            old = self.own.get(name)
            if old is None and name in _RESTYLED:
                return
            if old is None or len(old.body) != len(macro.body) or old.shape != macro.shape:
                macro = _UNDECIDED
        if how in ("\\newcommand", "\\DeclareMathOperator") and name not in STANDARD:
            self.declared.setdefault(name, macro)
        group = self._groups[-1]
        if how in ("\\gdef", "\\xdef", "\\glet"):
            self._global[name] += 1
        elif not group.undecided and group.hidden_at.get(name) != self._global[name]:
            group.hidden[name], group.hidden_at[name] = self.own.get(name), self._global[name]
        self.own[name] = macro

    def _note(self, name: str, macro: Macro, internal: bool) -> None:
        texts = macro.texts
        uses = set(texts)
        # A class's machinery would swallow text if half run.
        if internal and self.in_package and uses.isdisjoint(_DEFINING_INTERNALS):
            self.bounding.note(name, uses & (DELIMITERS | INPUTS), False)
            return
        dollars = texts.count("$") % 2 == 1 or ("$", "$") in zip(texts, texts[1:])
        self.bounding.note(name, uses, dollars and "\\ifmmode" not in uses and len(texts) < 40)
        inline = bool(uses & {"$", "\\ensuremath"}) and ("=" in uses or bool(macro.parameters))
        self.acting.note(name, uses, inline or macro.drops_an_argument and not self.in_package)

    @property
    def in_figure(self) -> bool:
        return self._groups[-1].figure

    def is_open(self, name: str) -> bool:
        return self._open[name] > 0

    def open(self, name: str, undecided: bool = False, figure: bool = False) -> None:
        self._groups.append(_Group(name, undecided, figure or self.in_figure))
        self._open[name] += 1
        self.doubts += undecided

    def close(self, name: str) -> None:
        """End the innermost group of this name, and those that were left open inside it."""
        while self._open[name]:
            group = self._groups.pop()
            self._open[group.name] -= 1
            self.doubts -= group.undecided
            for hidden, macro in group.hidden.items():
                if group.hidden_at[hidden] != self._global[hidden]:
                    continue
                if macro is None:
                    self.own.pop(hidden, None)
                else:
                    self.own[hidden] = macro
            if group.name == name:
                return

    def open_condition(self, decided: bool) -> None:
        self.conditions.append(decided)
        self.doubts += not decided

    def close_conditions(self, keep: int) -> None:
        while len(self.conditions) > max(keep, 0):
            self.doubts -= not self.conditions.pop()
