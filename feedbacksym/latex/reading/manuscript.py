"""A manuscript: its equations, and picking one."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePath

from ...boundary import public
from ...budget import checkpoint
from ...errors import InputError, LatexError, LimitError, unknown
from ..names import Name
from ..source import load
from .calls import letters
from .claims import Claim, as_it_stands, read_claim, too_deep
from .conventions import Conventions, Trace
from .definitions import Definitions, Entry
from .formula import Formula, read_every_way
from .prose import statements_in
from .reader import Reader
from .sides import Side, naming, side_key, text_key
from .statements import Statement
from .vocabulary import Names, Symbols, Vocabulary


@dataclass(frozen=True)
class Equation:
    """Where an equation stands, and whether it can be read."""

    file: str
    line: int
    left: str
    labels: tuple[str, ...]
    displayed: bool
    latex: str
    """The equation, with its macros expanded."""
    problem: str | None
    """Why it cannot be read, or None if it can."""


@public
class Manuscript:
    r"""A LaTeX project, a Markdown file or a notebook, whose equations can be listed and picked.

    Pass what ``equation`` returns to ``fs.verify``.

    >>> import pathlib, tempfile
    >>> x = sp.Symbol("x", positive=True)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "note.tex")
    ...     _ = path.write_text(r"We find $P = \hbar/2u$, with $u = 1 + y^2$.")
    ...     formula = fs.Manuscript(path).equation([x], left="P", names={"y": x})
    >>> formula.expr
    1/(2*(x**2 + 1))
    >>> formula.conventions
    ('\\hbar = 1.', 'y is x, as given.', '\\hbar/2 u is read as \\hbar/(2 u).')
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, (str, os.PathLike)):
            raise InputError(f"path is a {type(path).__name__}; pass the path of a .tex file.")
        self._source = load(path)
        self._definitions = Definitions(self._source, statements_in(self._source))

    @property
    def unread(self) -> tuple[str, ...]:
        """Each file that the manuscript asks for and that was not read, with the place and why."""
        return tuple(f"{x.name} ({x.place}): {x.reason}" for x in self._source.unread)

    def __contains__(self, left: str) -> bool:
        """Whether some equation has this left side."""
        claims = self._naming(text_key(left), self._definitions.entries)
        return any(_is_direct(claim) for claim in claims)

    def equations(
        self,
        symbols: Symbols | None = None,
        *,
        names: Names | None = None,
        values: Names | None = None,
    ) -> list[Equation]:
        """Every equation with its file and line, and why it cannot be read if it cannot.

        Without ``symbols`` every name counts as one, so only the notation is judged.
        """
        if symbols is None and (names or values):
            raise InputError("names and values refer to symbols; pass those too.")
        reader = self._reader(None if symbols is None else Vocabulary(symbols, names, values))
        found, listed = [], set[Statement]()
        for entry in _firsts(self._definitions.entries):
            statement, problem = entry.statement, None
            if not entry.left or not entry.is_claim or statement.origin in listed:
                continue
            listed.add(statement)
            reader.conventions.trace = Trace()
            try:
                read_claim(reader, Claim(entry))
            except (LatexError, LimitError) as error:
                checkpoint()
                problem = str(error).partition("\n")[0]
                problem = problem.removeprefix(f"{self._source.place(statement.at)}: ")
            place, labels = self._source.locate(statement.at), tuple(statement.labels)
            displayed = statement.maths.displayed
            found.append(Equation(*place, entry.shown, labels, displayed, str(statement), problem))
        return found

    def equation(
        self,
        symbols: Symbols,
        *,
        label: str | None = None,
        left: str | None = None,
        line: int | None = None,
        file: str | os.PathLike[str] | None = None,
        names: Names | None = None,
        values: Names | None = None,
    ) -> Formula:
        r"""The right side in these symbols, with abbreviations defined elsewhere written out.

        Pick the equation by ``label``, by ``line`` (of ``file``, if not of the main one), by its
        ``left`` side, or by several of these. ``names`` says what the paper's names are in the
        model's symbols, as in ``{r"\Gamma": gamma, "g": Omega / 2}``. ``values`` fixes constants
        of the paper or parameters of the model, as in ``{"c": 1, eta: 1}``.
        """
        if label is None and left is None and line is None:
            raise InputError("pass label=, line= or left= to say which equation to read.")
        if left is not None and not isinstance(left, str):
            raise InputError(f"left is a {type(left).__name__}; pass text, such as 'P_e'.")
        reader = self._reader(Vocabulary(symbols, names, values))
        entries = self._picked(label, line, file, whole_display=left is not None)
        try:
            claim = (
                self._by_place(entries) if left is None else self._by_side(reader, left, entries)
            )
            return read_every_way(reader, claim)
        except RecursionError:
            raise too_deep() from None

    def _reader(self, vocabulary: Vocabulary | None) -> Reader:
        return Reader(self._definitions, vocabulary, Conventions(self._source, strict=False))

    def _naming(self, wanted: Side, entries: list[Entry]) -> Iterator[Claim]:
        """Every entry whose side is ``wanted``, names it in another way, or is built from it."""
        for entry in entries:
            if found := entry.left and naming(entry.left, wanted):
                yield Claim(entry, found)
            elif isinstance(wanted, Name) and wanted in letters(entry.left[:200], whole=True):
                yield Claim(entry, unknown=wanted)

    def _claims(self, wanted: Mapping[str, str], entries: list[Entry]) -> list[tuple[Claim, str]]:
        """In the text's order, each equation that names one of the sides, and what that maps to."""
        best: dict[Entry, tuple[Claim, str]] = {}
        for side, result in wanted.items():
            for claim in self._naming(text_key(side), entries):
                rival = best.get(claim.entry)
                if not rival or _remoteness(claim) < _remoteness(rival[0]):
                    best[claim.entry] = claim, result
        found: dict[tuple[Statement, str], tuple[Claim, str]] = {}
        for claim, result in (best[entry] for entry in entries if entry in best):
            # In P = P(∞) = a, two sides make one claim.
            rival = found.get(key := (claim.entry.statement, result))
            if not rival or (_is_direct(claim) and not _is_direct(rival[0])):
                found[key] = claim, result
        return list(found.values())

    def _file(self, file: str | os.PathLike[str] | None) -> str:
        files = list(dict.fromkeys(name for _, name, _ in self._source.stretches))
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

    def _picked(
        self,
        label: str | None,
        line: int | None,
        file: str | os.PathLike[str] | None,
        whole_display: bool,
    ) -> list[Entry]:
        statements = self._definitions.statements
        if not statements:
            raise LatexError(
                f"the manuscript holds no maths; check that it is the right file.{self._gaps()}"
            )
        if label is not None:
            chosen = [statement for statement in statements if label in statement.labels]
            if not chosen:
                error = unknown("label", label, [x for s in statements for x in s.labels])
                raise InputError(f"{error}{self._gaps()}")
            if (
                len({id(statement.maths) for statement in chosen}) > 1
                and line is None
                and not whole_display
            ):
                places = "; ".join(self._source.place(statement.at) for statement in chosen)
                raise LatexError(f"the label {label!r} is used more than once ({places}).")
            statements = _with_their_rows(chosen, statements) if whole_display else chosen
        if line is not None:
            statements = self._on_line(statements, self._file(file), line)
        elif file is not None:
            name = self._file(file)
            statements = [x for x in statements if self._source.locate(x.at)[0] == name]
        wanted = set(statements)
        return [entry for entry in self._definitions.entries if entry.statement in wanted]

    def _on_line(self, statements: list[Statement], file: str, line: int) -> list[Statement]:
        """Those that start on it, or else run over it, or else are in a display that does."""
        if not isinstance(line, int) or isinstance(line, bool) or line < 1:
            raise InputError(f"line is {line!r}; pass a line number, counted from 1.")
        locate = self._source.locate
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

    def _gaps(self) -> str:
        names = [x.name for x in self._source.unread if x.may_hold_equations]
        return f" Not read: {', '.join(names[:6])}." * bool(names)

    def _by_place(self, entries: list[Entry]) -> Claim:
        """The one equation there, or the first if the others only define its abbreviations."""
        firsts = list(_firsts(entries))
        firsts = list({x.statement.at: x for x in reversed(firsts)}.values())[::-1]
        firsts = [x for x in firsts if x.is_claim] or firsts
        firsts = [x for x in firsts if x.statement.maths.displayed] or firsts
        if len(firsts) > 1:
            used = {name for entry in firsts for x in entry.equals for name in letters(x)}
            if any(not set(letters(entry.left)[:1]) <= used for entry in firsts[1:]):
                sides = ", ".join(entry.shown for entry in firsts[:8])
                place = self._source.place(firsts[0].statement.at)
                raise LatexError(
                    f"{place} has several equations ({sides}); give the left side too."
                )
        return as_it_stands(firsts[0])

    def _by_side(self, reader: Reader, left: str, entries: list[Entry]) -> Claim:
        claims = list(self._naming(text_key(left), entries))
        origins = ((x, x.statement.origin) for x in _firsts(entries))
        doubles = [x for x, both in origins if both and side_key(both.members[0]) == text_key(left)]
        claims = claims or [Claim(entry) for entry in doubles[::2]]
        if not claims:
            sides = dict.fromkeys(entry.shown for entry in entries if 0 < len(entry.left) < 20)
            raise InputError(f"{unknown('left', left, sides, 'left side')}{self._gaps()}")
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
        return by_entry[reader.choose(self._definitions.nearest([*by_entry], None), left, {})]


def _is_direct(claim: Claim) -> bool:
    return claim.unknown is None and claim.entry.is_claim and not claim.naming.problem


def _remoteness(claim: Claim) -> tuple[bool, int]:
    return claim.unknown is not None, claim.naming.rank


def _firsts(entries: list[Entry]) -> Iterator[Entry]:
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
