"""A manuscript: its equations, and picking one."""

from __future__ import annotations

import os
from dataclasses import dataclass

from ...boundary import public
from ...budget import checkpoint
from ...errors import InputError, LatexError, LimitError
from ..source import load
from .catalogue import Catalogue, firsts_of, is_direct
from .claims import Claim, read_claim, too_deep
from .conventions import Trace
from .formula import Formula, read_every_way
from .sides import text_key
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
        self._catalogue = Catalogue(self._source)

    @property
    def unread(self) -> tuple[str, ...]:
        """Each file that the manuscript asks for and that was not read, with the place and why."""
        return tuple(f"{x.name} ({x.place}): {x.reason}" for x in self._source.unread)

    def __contains__(self, left: str) -> bool:
        """Whether some equation has this left side."""
        claims = self._catalogue.naming_of(text_key(left), self._catalogue.definitions.entries)
        return any(is_direct(claim) for claim in claims)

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
        reader = self._catalogue.reader(
            None if symbols is None else Vocabulary(symbols, names, values)
        )
        found, listed = [], set[Statement]()
        for entry in firsts_of(self._catalogue.definitions.entries):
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
        reader = self._catalogue.reader(Vocabulary(symbols, names, values))
        entries = self._catalogue.picked(label, line, file, whole_display=left is not None)
        try:
            claim = (
                self._catalogue.by_place(entries)
                if left is None
                else self._catalogue.by_side(reader, left, entries)
            )
            return read_every_way(reader, claim)
        except RecursionError:
            raise too_deep() from None
