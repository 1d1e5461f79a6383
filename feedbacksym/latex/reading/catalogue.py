"""Finding a manuscript's equations by their place, their label, or the result that they name."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import PurePath

from ...errors import InputError, LatexError, unknown
from ..names import Name
from ..tokens import Source
from .calls import letters
from .claims import Claim, as_it_stands
from .conventions import Conventions
from .decorations import EQUALS
from .definitions import Definitions, Entry
from .prose import statements_in
from .reader import Reader
from .sides import Call, Side, head, naming, side_key, text_key
from .statements import Statement
from .vocabulary import Vocabulary

_ONE_NUMBER = re.compile(r"(?:\\begin *\{(?:equation|multline)\*?\}|\\\[|\$\$)\s*$")


class Catalogue:
    def __init__(self, source: Source) -> None:
        self.source, self.definitions = source, Definitions(source, statements_in(source))

    def reader(self, vocabulary: Vocabulary | None) -> Reader:
        return Reader(self.definitions, vocabulary, Conventions(self.source, strict=False))

    def naming_of(self, wanted: Side, entries: list[Entry]) -> Iterator[Claim]:
        """Every entry whose side is ``wanted``, names it in another way, or is built from it."""
        for entry in entries:
            if found := entry.left and naming(entry.left, wanted):
                yield Claim(entry, found)
            elif isinstance(wanted, Name) and wanted in letters(entry.left[:200], whole=True):
                yield Claim(entry, unknown=wanted)

    def _aliases(self, wanted: dict[Side, str], reader: Reader) -> dict[Side, str]:
        """After P = ρ_ee, the equations for ρ_ee are about P too."""
        found = {}
        for statement in self.definitions.statements:
            if not statement.relations or statement.relations[0] not in EQUALS:
                continue
            keys = [side_key(member) for member in statement.members[:2]]
            for key, other in zip(keys, keys[::-1]):
                is_new = isinstance(other, Name) and not (reader.gives(other) or other.sup)
                if key in wanted and is_new and other not in wanted and not statement.is_case:
                    found[other] = wanted[key]
        return found

    def _reversed(self, wanted: Side, entries: list[Entry], reader: Reader) -> Iterator[Claim]:
        """As in a/b = 2P, where the left side is a formula in the model's symbols."""
        for entry in firsts_of(entries):
            right = entry.equals[-1]
            if (
                not entry.left
                or _is_setting(entry, reader)
                or wanted not in letters(right[:200], whole=True)
            ):
                continue
            known = (reader.gives(x) or reader.alike(x) for x in letters(entry.left[:400]))
            if (
                isinstance(wanted, Name)
                and all(known)
                and not isinstance(side_key(entry.left), Call)
            ):
                yield Claim(replace(entry, left=right, equals=(entry.left,)), unknown=wanted)

    def similar(
        self, wanted: Iterable[str], entries: list[Entry], taken: set[Statement]
    ) -> list[Entry]:
        """Those not taken whose side has a result's letter and subscript, such as P^max."""
        keys = (text_key(side) for side in wanted)
        stems = {(key.base, key.sub) for key in keys if isinstance(key, Name)}
        heads = ((x, head(x.left[:80])) for x in firsts_of(entries) if x.statement not in taken)
        return [
            entry
            for entry, found in heads
            if found and (found[0].base, found[0].sub) in stems and "\\dot" not in found[0].accents
        ]

    def claims(
        self, results: Mapping[str, str], entries: list[Entry], reader: Reader
    ) -> list[tuple[Claim, str]]:
        """In the text's order, each equation that names one of the sides, and what that maps to."""
        wanted = {text_key(side): result for side, result in results.items()}
        best: dict[Entry, tuple[Claim, str]] = {}
        for side, result in (wanted | self._aliases(wanted, reader)).items():
            for claim in self.naming_of(side, entries):
                is_remote = side not in wanted and not is_direct(claim)
                is_about_symbol = claim.naming.rank or claim.entry.is_last
                if is_remote or (is_about_symbol and _is_setting(claim.entry, reader)):
                    continue
                rival = best.get(claim.entry)
                if not rival or _remoteness(claim) < _remoteness(rival[0]):
                    best[claim.entry] = claim, result
        found: dict[tuple[Statement, str], tuple[Claim, str]] = {}
        for claim, result in (best[entry] for entry in entries if entry in best):
            # In P = P(∞) = a, two sides make one claim.
            rival = found.get(key := (claim.entry.statement, result))
            if not rival or (is_direct(claim) and not is_direct(rival[0])):
                found[key] = claim, result
        taken = {statement for statement, _ in found}
        rest = [entry for entry in entries if entry.statement not in taken]
        turned = [(x, y) for side, y in wanted.items() for x in self._reversed(side, rest, reader)]
        return sorted([*found.values(), *turned], key=lambda pair: pair[0].entry.statement.at)

    def _file(self, file: str | os.PathLike[str] | None) -> str:
        files = list(dict.fromkeys(name for _, name, _ in self.source.stretches))
        if file is None:
            return files[0]
        if not isinstance(file, (str, os.PathLike)):
            raise InputError(f"file is a {type(file).__name__}; pass a name, such as 'two.tex'.")
        text = PurePath(file).as_posix()
        for name in (text, f"{text}.tex"):
            if name in files:
                return name
            endings = [x for x in files if x.endswith(f"/{name}")]
            paths = [x for x in files if name.endswith(f"/{x.lstrip('./')}")]
            if len(endings) > 1:
                raise InputError(f"file: {text} may be {' or '.join(endings[:6])}; add its folder.")
            if endings or paths:
                return max(endings or paths, key=len)
        raise unknown("file", text, files, "file")

    def picked(
        self,
        label: str | None,
        line: int | None,
        file: str | os.PathLike[str] | None,
        whole_display: bool,
    ) -> list[Entry]:
        statements = self.definitions.statements
        if not statements:
            raise LatexError(
                f"the manuscript holds no maths; check that it is the right file.{self.gaps()}"
            )
        if label is not None:
            chosen = [statement for statement in statements if label in statement.labels]
            if not chosen:
                error = unknown("label", label, [x for s in statements for x in s.labels])
                raise InputError(f"{error}{self.gaps()}")
            if (
                len({id(statement.maths) for statement in chosen}) > 1
                and line is None
                and not whole_display
            ):
                places = "; ".join(self.source.place(statement.at) for statement in chosen)
                raise LatexError(f"the label {label!r} is used more than once ({places}).")
            statements = _with_their_rows(chosen, statements) if whole_display else chosen
        if line is not None:
            statements = self._on_line(statements, self._file(file), line)
        elif file is not None:
            name = self._file(file)
            statements = [x for x in statements if self.source.locate(x.at)[0] == name]
        wanted = set(statements)
        return [entry for entry in self.definitions.entries if entry.statement in wanted]

    def under_one_number(self, entries: list[Entry]) -> list[Entry]:
        """With the other equations of their rows, or of a display that has one number in all."""
        rows = {(id(x.statement.maths), x.statement.row) for x in entries}
        starts = {id(x.statement.maths): x.statement.maths.start for x in entries}
        text = self.source.text
        whole = {
            key for key, at in starts.items() if _ONE_NUMBER.search(text[max(at - 60, 0) : at])
        }
        return [
            x
            for x in self.definitions.entries
            if (id(x.statement.maths), x.statement.row) in rows or id(x.statement.maths) in whole
        ]

    def _on_line(self, statements: list[Statement], file: str, line: int) -> list[Statement]:
        """Those that start on it, or else run over it, or else are in a display that does."""
        if not isinstance(line, int) or isinstance(line, bool) or line < 1:
            raise InputError(f"line is {line!r}; pass a line number, counted from 1.")
        locate = self.source.locate
        own = [x for x in statements if x.relations and locate(x.at)[0] == file]
        for spans in (
            [(x, x.at, x.at) for x in own],
            [(x, x.at, x.end) for x in own],
            [(x, max(x.maths.start - 1, 0), x.maths.end) for x in own],
        ):
            if found := [x for x, a, b in spans if locate(a)[1] <= line <= locate(b)[1]]:
                return found
        lines = sorted({locate(x.at)[1] for x in own}, key=lambda other: abs(other - line))[:2]
        near = (
            f"The nearest are on line {' and '.join(map(str, sorted(lines)))}"
            if own
            else "It has none"
        )
        raise InputError(f"line: there is no equation on line {line} of {file}. {near}.")

    def gaps(self) -> str:
        names = [x.name for x in self.source.unread if x.may_hold_equations]
        return f" Not read: {', '.join(names[:6])}." * bool(names)

    def by_place(self, entries: list[Entry]) -> Claim:
        """The one equation there, or the first if the others only define its abbreviations."""
        firsts = list(firsts_of(entries))
        firsts = list({x.statement.at: x for x in reversed(firsts)}.values())[::-1]
        firsts = [x for x in firsts if x.is_claim] or firsts
        firsts = [x for x in firsts if x.statement.maths.displayed] or firsts
        if len(firsts) > 1:
            used = {name for entry in firsts for x in entry.equals for name in letters(x)}
            if any(not set(letters(entry.left)[:1]) <= used for entry in firsts[1:]):
                sides = ", ".join(entry.shown for entry in firsts[:8])
                place = self.source.place(firsts[0].statement.at)
                raise LatexError(
                    f"{place} has several equations ({sides}); give the left side too."
                )
        return as_it_stands(firsts[0])

    def by_side(self, reader: Reader, left: str, entries: list[Entry]) -> Claim:
        claims = list(self.naming_of(text_key(left), entries))
        origins = ((x, x.statement.origin) for x in firsts_of(entries))
        doubles = [x for x, both in origins if both and side_key(both.members[0]) == text_key(left)]
        claims = claims or [Claim(entry) for entry in doubles[::2]]
        if not claims:
            sides = dict.fromkeys(entry.shown for entry in entries if 0 < len(entry.left) < 20)
            raise InputError(f"{unknown('left', left, sides, 'left side')}{self.gaps()}")
        for prefer in (
            lambda x: x.entry.is_claim and not x.naming.problem,
            lambda x: x.unknown is None,
            lambda x: x.entry.leads,
            lambda x: not x.entry.is_number or x.entry.statement.maths.displayed,
            lambda x: x.naming.rank < 2,
            lambda x: x.naming.rank < 1,
        ):
            claims = [claim for claim in claims if prefer(claim)] or claims
        by_entry = {claim.entry: claim for claim in claims}
        return by_entry[reader.choose(self.definitions.nearest([*by_entry], None), left, {})]


def _is_setting(entry: Entry, reader: Reader) -> bool:
    """In "we set τ = τ_opt" a parameter gets a value, and nothing is claimed."""
    first = side_key(entry.statement.members[0])
    return len(entry.statement.members) == 2 and isinstance(first, Name) and reader.gives(first)


def is_direct(claim: Claim) -> bool:
    return claim.unknown is None and claim.entry.is_claim and not claim.naming.problem


def _remoteness(claim: Claim) -> tuple[bool, int]:
    return claim.unknown is not None, claim.naming.rank


def firsts_of(entries: list[Entry]) -> Iterator[Entry]:
    """Of each statement, the entry for its first side."""
    seen = None
    for entry in entries:
        if entry.statement is not seen:
            seen = entry.statement
            yield entry


def _with_their_rows(chosen: list[Statement], statements: list[Statement]) -> list[Statement]:
    """A label stands for its whole display, but for the equations that have another label."""
    displays, wanted = {id(statement.maths) for statement in chosen}, set(chosen)
    return [x for x in statements if id(x.maths) in displays and (x in wanted or not x.labels)]
