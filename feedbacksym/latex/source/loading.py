"""From a path or pasted text to a source, and from a source to its maths."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError, LimitError
from ..tokens import Source
from .comments import without_comments
from .files import LARGEST_MANUSCRIPT, Files, with_plain_line_ends
from .markdown import from_markdown, notebook_cells
from .mathematica import from_mathematica
from .maths import Finder, Maths
from .project import Project
from .tape import Tape
from .wikipedia import from_wikipedia

LARGEST_NOTEBOOK = 100_000_000  # bytes, most of which are its pictures
_MARKDOWN = (".md", ".markdown", ".qmd", ".rmd")


@dataclass
class _Loaded(Source):
    """Macros decide which files are read, so the maths is found while they are loaded."""

    maths: list[Maths] = field(default_factory=list)


def _within_limit(length: int) -> None:
    if length > LARGEST_MANUSCRIPT:
        raise LimitError(f"text is longer than the limit of {LARGEST_MANUSCRIPT} characters.")


def from_text(text: str) -> Source:
    _within_limit(len(text))
    return Source(without_comments(from_mathematica(from_wikipedia(with_plain_line_ends(text)))))


def load(path: str | os.PathLike[str]) -> Source:
    root = Path(path)
    files, kind = Files(root), root.suffix.lower()
    if os.path.isdir(root):
        raise InputError(f"cannot read {root}: it is a folder. Give the main file in it.")
    if not os.path.isfile(root):
        raise InputError(f"cannot read {root}: there is no such file. Check the path.")
    try:
        text = files.read(
            root, largest=LARGEST_NOTEBOOK if kind == ".ipynb" else LARGEST_MANUSCRIPT
        )
    except OSError as error:
        raise InputError(f"cannot read {root}: {error}.") from error
    if kind == ".ipynb":
        for number, cell in notebook_cells(text, root.name):
            files.append(cell + "\n", f"{root.name}#{number}", 1)
        _within_limit(files.length)
    elif kind in _MARKDOWN:
        files.append(from_markdown(text), root.name, 1)
    else:
        project = Project(files)
        project.read_root(text)
        return _loaded(files.source(), project)
    source, finder = files.source(), Finder()
    finder.scan(Tape(source.text))
    return _loaded(source, finder)


def _loaded(source: Source, finder: Finder) -> Source:
    maths = finder.maths(source)
    return _Loaded(source.text, source.stretches, source.unread, maths)


def maths_in(source: Source, whole: bool = False) -> list[Maths]:
    """All the maths of a text. With ``whole``, text without maths delimiters is one display."""
    if isinstance(source, _Loaded) and (source.maths or not whole):
        return list(source.maths)
    finder = Finder()
    finder.scan(Tape(source.text))
    # The dollars in \text{$\Gamma $L} are inside a formula, not around one.
    if whole and all(found.in_braces and not found.displayed for found in finder.found):
        finder = Finder()
        finder.take_whole(source.text)
    return finder.maths(source)
