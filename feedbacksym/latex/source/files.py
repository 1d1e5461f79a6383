"""The files of a project: finding and decoding them, and laying their text end to end."""

from __future__ import annotations

import codecs
import os
from collections.abc import Iterable
from pathlib import Path

from ...errors import LimitError
from ..tokens import Source

LARGEST_MANUSCRIPT = 10_000_000  # bytes, with all its inputs
MOST_INPUTS = 1000
DEEPEST_INPUT = 50


def with_plain_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    marks = dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32")
    marks |= dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16")
    encoding = next((name for mark, name in marks.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data.count(0) > len(data) // 8:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    for attempt in (encoding, "cp1252"):
        try:
            return data.decode(attempt)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")


def find(name: str, endings: Iterable[str], folders: Iterable[Path]) -> Path | None:
    options = (folder / f"{name}{ending}" for folder in folders for ending in endings)
    return next((option for option in options if os.path.isfile(option)), None)


class Files:
    def __init__(self, root: Path) -> None:
        self.root, self.length = root, 0
        self._pieces: list[str] = []
        self._stretches: list[tuple[int, str, int]] = []
        self._size = self._count = 0

    def read(self, file: Path, depth: int = 0, largest: int = LARGEST_MANUSCRIPT) -> str:
        self._size, self._count = self._size + file.stat().st_size, self._count + 1
        if self._size > largest or self._count > MOST_INPUTS or depth > DEEPEST_INPUT:
            raise LimitError(
                f"the manuscript is past the limit of {largest // 10**6} MB, "
                f"{MOST_INPUTS} files or {DEEPEST_INPUT} levels of \\input; check one part."
            )
        return with_plain_line_ends(_decode(file.read_bytes()))

    def name_of(self, file: Path) -> str:
        try:
            return Path(os.path.relpath(file, self.root.parent)).as_posix()
        except ValueError:  # it is on another drive
            return file.as_posix()

    def append(self, text: str, name: str, line: int) -> None:
        self._stretches.append((self.length, name, line))
        self._pieces += [text, "\n"]
        self.length += len(text) + 1

    def source(self) -> Source:
        return Source("".join(self._pieces), self._stretches or [(0, self.root.name, 1)])
