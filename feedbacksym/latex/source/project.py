"""Following a LaTeX project from its root through the files, packages and classes that it names."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path

from .comments import without_comments
from .files import Files, find
from .macros import Macro
from .maths import Finder
from .packages import KNOWN_PACKAGES
from .tape import Raw, Tape, lexed, spelled
from .vocabulary import CLASSES, IMPORTS, INPUTS

_NAMED_ROOT = re.compile(r"(?im)^[ \t]*%[ \t]*![ \t]*TEX[ \t]+root[ \t]*=(.{1,500})")
_DRAWING = re.compile(r"\.(?:pgf|(?:pdf|eps|ps)_tex|p(?:s|df)tex_t)$")
_NO_EQUATIONS = re.compile(
    r"(?i)(?:^|/)(?:fig(?:ure)?s?|plots?|tikz|images?|img|pics?|bib(?:liography)?|references|refs)"
    r"[_-]?\d*(?:$|[/.])|(?:^|/)(?:fig|plot|tikz)[_-]|[._](?:bbl|pgf|svg|pdf|eps|tikz\w*)(?![a-z])"
)
_INSTALLED = re.compile(
    r"^(?:glyphtounicode|epsf|xy|xypic|pictex)(?:\.tex)?$|\.(?:clo|def|cfg|fd)$"
)


def _tagged(text: str, tag: str) -> str:
    """The parts between %<*tag> and %</tag>, on the lines where they stand."""
    lines, is_inside = [], False
    for line in text.split("\n"):
        is_inside |= f"%<*{tag}>" in line
        lines.append(line * is_inside)
        is_inside &= f"%</{tag}>" not in line
    return "\n".join(lines) if any(lines) else ""


class _ReachedError(Exception):
    """The main file has come to the place of the part that is being checked."""


@dataclass
class _Open:
    """A file that is being read, and how much of it is in the source."""

    path: Path
    tape: Tape
    imports: list[Path]
    done: int = 0
    line: int = 1


class Project(Finder):
    definitions_are_local = True

    def __init__(self, files: Files) -> None:
        super().__init__()
        self._files, self._home = files, files.root.parent
        self._open: list[_Open] = []
        self._loaded: set[str] = set()
        self._deferred: list[Raw] = []
        self._begun = self._only_preamble = False

    def read_root(self, text: str) -> None:
        named, text = _NAMED_ROOT.search(text), without_comments(text)
        self.in_preamble = "\\begin{document}" in text
        root = _Open(self._files.root, Tape(text), [])
        self._open.append(root)
        if named and "\\documentclass" not in text:
            self._read_main(named[1].strip(), named.start(), only_preamble=False)
        self.scan(root.tape)
        self._flush(root, len(text))

    def _flush(self, file: _Open, end: int) -> None:
        text = file.tape.text[file.done : end]
        self._files.append(text, self._files.name_of(file.path), file.line)
        file.done, file.line = end, file.line + text.count("\n")

    def _read_main(self, name: str, at: int, only_preamble: bool) -> None:
        """Learn the macros of the main file that the root is a part of."""
        root = self._open[0]
        main = find(name, (".tex", ""), [root.path.parent])
        if main is None:
            self.skip(name, min(at, root.tape.position), "there is no such file", False)
        elif not os.path.samefile(main, root.path):
            self._home, self._only_preamble = main.parent, only_preamble
            self.muted = self.in_preamble = True
            try:
                self._read(main, name, at, [])
            except _ReachedError:
                self.meanings.close_conditions(0)
            self.muted = self._begun = self.meanings.only_new = False
            self.in_preamble = only_preamble
            root.imports = [root.path.parent] * only_preamble

    def _read(
        self,
        path: Path,
        name: str,
        at: int,
        imports: list[Path],
        inline: bool = False,
        tag: str | None = None,
    ) -> None:
        parent = self._open[-1]
        same = [file for file in self._open if os.path.samefile(file.path, path)]
        if same and self.muted and same[0] is self._open[0]:
            raise _ReachedError
        if same:
            cycle = " → ".join(step.name for step in (*(file.path for file in self._open), path))
            self.skip(name, at, f"\\input is circular: {cycle}")
            return
        try:
            text = self._files.read(path, len(self._open))
        except OSError as error:
            self.skip(
                name, at, f"it cannot be read: {error.strerror}", not _NO_EQUATIONS.search(name)
            )
            return
        if tag is not None and not (text := _tagged(text, tag)):
            self.skip(name, at, f"it has no part with the tag {tag}")
            return
        text = without_comments(text)
        self._flush(parent, parent.tape.position)
        self._open.append(file := _Open(path, Tape(text, self._files.length), imports))
        was_providing = self.meanings.only_new
        try:
            if inline:
                self.expander.earn(len(text))
                parent.tape.unread(lexed(text.rstrip(), file.tape.shift))
            else:
                self.scan(file.tape)
        finally:
            self.meanings.close(f"file {len(self._open)}")
            self._flush(self._open.pop(), len(text))
            parent.tape.shift = self._files.length - parent.done
            self.meanings.only_new = was_providing

    def _folders(self) -> list[Path]:
        file, listed = self._open[-1], self.meanings.own.get("\\input@path")
        paths = (
            re.findall(r"\{([^{}]+)\}", "".join(Macro(body=listed.body[:2000]).texts))
            if listed
            else []
        )
        # The last two are for projects that are compiled from another folder than the root's.
        others = [file.path.parent, self._files.root.parent]
        return [*file.imports, self._home, *(self._home / path for path in paths), *others]

    def follow(self, command: Raw, tape: Tape, in_maths: bool) -> None:
        if command.text in INPUTS:
            self._input(command, tape, in_maths)
            return
        option, names = spelled(tape.option() or []), self.expander.spell(tape.argument())
        if command.text == "\\documentclass":
            if self._begun:  # an included file's own preamble cannot change the document's macros
                self.meanings.open(f"file {len(self._open)}")
                self.meanings.only_new = self.in_preamble = True
                return
            self.in_preamble = True
            if names == "subfiles" and len(self._open) == 1:
                self._read_main(option, command.at, only_preamble=True)
        for name in filter(None, map(str.strip, names.split(","))):
            self._package(name, ".cls" if command.text in CLASSES else ".sty", command.at)

    def _package(self, name: str, ending: str, at: int) -> None:
        meanings, stem = self.meanings, name.rpartition("/")[2]
        meanings.packages.add(stem)
        if stem in KNOWN_PACKAGES or name + ending in self._loaded:
            return
        self._loaded.add(name + ending)
        path = find(name, (ending,), self._folders())
        if path is None:
            if "/" in name:
                self.skip(name + ending, at, "there is no such file", False)
        elif not any(os.path.samefile(file.path, path) for file in self._open):
            outer = meanings.in_package, self.in_preamble
            meanings.in_package = self.in_preamble = True
            try:
                self._read(path, name + ending, at, self._open[-1].imports)
            finally:
                meanings.in_package, self.in_preamble = outer

    def _name(self, tape: Tape) -> str:
        if tape.peek() == "{":
            return self.expander.spell(tape.argument()).replace('"', "")
        written = []
        while (text := tape.peek(past_spaces=False)) and (
            self.meanings.own.get(text) if text[0] == "\\" else text not in " {}$"
        ):
            written.append(tape.token())
        return self.expander.spell(written).replace('"', "")

    def _input(self, command: Raw, tape: Tape, in_maths: bool) -> None:
        how, at, imports = command.text, command.at, self._open[-1].imports
        tape.take("*")
        option, tag = spelled(tape.option() or []), None
        is_bare, folder, folders = tape.peek() != "{", "", self._folders()
        if how in IMPORTS:
            folder = self._name(tape)
            bases = folders if how.startswith("\\sub") else folders[len(imports) :]
            folders = [base / folder for base in bases]
        name = self._name(tape)
        if how == "\\ExecuteMetaData":
            name, tag = option, name
        path = find(name, (".tex", ""), folders)
        shown = f"{folder.rstrip('/')}/{name}" if folder else name
        may_hold = not _NO_EQUATIONS.search(shown)
        if how == "\\InputIfFileExists":
            before, otherwise = tape.argument(), tape.argument()
            if path is None or before:
                again = [command._replace(text="\\input", plain=True)]
                again += [Raw(text, at) for text in ("{", *name, "}")]
                self.expander.put_back(tape, before + again if path else otherwise)
                if path:
                    return
            may_hold = False
        if path is None:
            # Without braces, \input in a preamble names a file of the TeX installation.
            if not (_INSTALLED.search(name) or self.in_preamble and is_bare):
                reason = "its name needs a macro that is not known" if "\\" in shown else ""
                self.skip(shown, at, reason or "there is no such file", may_hold)
        elif _DRAWING.search(path.name):
            self.skip(shown, at, "it is a drawing", False)
        else:
            if how in IMPORTS:
                imports = [next(f for f in folders if find(name, (".tex", ""), [f])), *imports]
            elif how.startswith("\\subfile"):
                imports = [path.parent, *imports]
            self._read(path, shown, at, imports, inline=in_maths, tag=tag)

    def suspect(self, command: Raw, arguments: list[str]) -> None:
        for name in [*arguments, "/".join(arguments[:2])]:
            if find(re.sub(r"\.(?:tex|md)$", "", name), (".tex", ".md"), self._folders()):
                reason = f"{command.text} is not followed"
                self.skip(name, command.at, reason, not _NO_EQUATIONS.search(name))
                return

    def defer(self, tokens: list[Raw], tape: Tape) -> None:
        if self.in_preamble and not (
            self._begun or self.meanings.in_package or self.meanings.doubts
        ):
            self._deferred += tokens
        else:
            super().defer(tokens, tape)

    def begin(self, environment: str, tape: Tape) -> None:
        if environment != "document":
            super().begin(environment, tape)
            return
        if self._deferred:
            deferred, self._deferred = self._deferred, []
            self.expander.put_back(tape, [*deferred, Raw("\\begin{document}", 0)])
            self._begun = True
            return
        if self.muted and self._only_preamble:
            raise _ReachedError
        self._begun = True
        self.in_preamble = self.meanings.only_new = False
