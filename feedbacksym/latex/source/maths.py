"""Finding the maths in a text, in one pass that also learns its macros."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import NamedTuple

from ...errors import FeedbackError, LatexError, LimitError
from ..tokens import Source, Token, Unread, normalised
from .boxes import unboxed
from .definitions import DEFINERS, keyed
from .expansion import ExhaustedError, Expander
from .tape import MismatchError, Raw, Tape, faulty, lexed, made, spelled
from .vocabulary import CLASSES, DISPLAYS, INLINES, INPUTS, PACKAGES, SECTIONS

_CLOSERS = DISPLAYS | INLINES | {"$": "$", "$$": "$$"}
_ENDS = set(DISPLAYS.values())
_FIGURE = re.compile(
    r"(?i)fig|tikz|picture|tab(?:le|ul)|axis|plot|float|(?:resize|scale|adjust|rotate)box"
)
_CONDITIONAL = re.compile(r"\\@?[Ii]f")
_LIKE_INPUT = re.compile("(?i)input|include|import")
_NAMES_A_FILE = re.compile(r"\*?\s{0,9}[\[{][\w./ -]{1,200}\.tex[\]}]")
_ONLY_SHOWS = re.compile(
    "(?i)graphics|only|listing|mint|verb|comment|bib|text|url|ref|path|emph|code"
)
_COLUMNS = re.compile("alignat|IEEEeqnarray|empheq")
_OPTIONS = re.compile("IEEEeqnarray|empheq|dmath|dseries")
_GROUPS = ("subequations", "dgroup", "dgroup*")


class Maths(NamedTuple):
    """One display or inline formula. ``start`` and ``end`` are offsets in the source."""

    tokens: list[Token]
    start: int
    end: int
    displayed: bool
    section: int
    in_figure: bool = False


class _Found(NamedTuple):
    tokens: list[Raw]
    start: int
    end: int
    displayed: bool
    section: int
    in_braces: bool
    in_figure: bool


class Finder:
    """Reads text that has no files around it. Definitions inside maths last, as in MathJax."""

    definitions_are_local = False

    def __init__(self) -> None:
        self.expander = Expander()
        self.meanings = self.expander.meanings
        self.found: list[_Found] = []
        self.unread: list[tuple[str, int, str, bool]] = []
        self.in_preamble = self.muted = False
        self._section = 0
        self._use = Raw("", 0)
        self._group_labels: list[Raw] = []

    def scan(self, tape: Tape) -> None:
        self.expander.earn(len(tape.text))
        conditions = len(self.meanings.conditions)
        owner = ""  # the command whose argument a brace would open
        owners: list[str] = []
        while True:
            owner = "" if tape.skip_prose() else owner
            if (token := self._next(tape)) is None:
                break
            text = token.text
            if text == "{":
                owners.append(owner)
                undecided = bool(owner and self.in_preamble or _CONDITIONAL.match(owner))
                self.meanings.open("{", undecided, bool(_FIGURE.search(owner)))
                owner = ""
            elif text == "}":
                owner = owners.pop() if owners else ""
                self.meanings.close("{")
            elif text[0] in "\\$":
                is_standing = self._prose_command(token, tape)
                owner = text if is_standing and "{" not in text else ""
            elif text == "]":
                owner = owner or "]"
        self.meanings.close_conditions(conditions)

    def _next(self, tape: Tape) -> Raw | None:
        token = tape.next()
        tape.trail = []
        if token and tape.fresh and token.text[0] == "\\":
            self._use = token
            self.expander.begin_use()
        if token and token.text in ("\\begin", "\\end") and tape.peek() == "{":
            try:
                name = self.expander.spell(tape.argument())
                return token._replace(text=f"{token.text}{{{name}}}")
            except (MismatchError, ExhaustedError):
                self.expander.put_back(tape, tape.trail)
        return token

    def _prose_command(self, token: Raw, tape: Tape) -> bool:
        """Carry out a command, and say whether it is one that merely stands there."""
        text, meanings = token.text, self.meanings
        macro = meanings.of(token)
        if text == "\\ensuremath":
            return self._guarded(token, tape)
        if macro and (text in meanings.bounding.names or text in meanings.acting.names):
            return not self._expand(token, tape)
        if text == "$" or text in _CLOSERS and not macro:
            self._formula(token, tape)
        elif text in ("\\begingroup", "\\endgroup"):
            (meanings.open if text == "\\begingroup" else meanings.close)("group")
        elif text.startswith("\\begin{"):
            self.begin(text[7:-1], tape)
        elif text.startswith("\\end{"):
            self.end(text[5:-1], tape)
        elif text.startswith("\\label{") and any(map(meanings.is_open, _GROUPS)):
            self._group_labels = [token]
        elif text in SECTIONS:
            self._section += not self.muted
            self.in_preamble = self.in_preamble and self.muted
        elif macro:
            return True
        elif text in INPUTS or text in PACKAGES or text in CLASSES:
            return self._guarded(token, tape)
        elif text == "\\endinput" and not meanings.doubts:
            tape.end = tape.text.find("\n", max(tape.position - 2, 0), tape.end) + 1 or tape.end
        elif text == "\\AtBeginDocument":
            return self._guarded(token, tape)
        elif not _ONLY_SHOWS.search(text) and (
            _LIKE_INPUT.search(text) or _NAMES_A_FILE.match(tape.text, tape.position)
        ):
            self._guarded(token, tape)
            return True
        else:
            return text != "\\par" and not self._expand(token, tape)
        return False

    def _guarded(self, token: Raw, tape: Tape, in_maths: bool = False) -> bool:
        trail = tape.trail
        try:
            if token.text == "\\ensuremath":
                content = tape.argument()
                self._keep(content, token.at, (content or [token])[-1].at + 1, displayed=False)
            elif token.text == "\\AtBeginDocument":
                self.defer(tape.argument(), tape)
            elif token.text in INPUTS | PACKAGES | CLASSES:
                self.follow(token, tape, in_maths)
            else:
                names = [spelled(option)] if (option := tape.option()) else []
                names += [spelled(tape.argument()) for _ in range(3) if tape.peek() == "{"]
                self.expander.put_back(tape, trail)
                self.suspect(token, names)
        except (MismatchError, ExhaustedError):
            self.expander.put_back(tape, trail)
            if token.text in INPUTS:
                self.skip(token.text, token.at, "its file name cannot be read")
        return False

    def _expand(self, token: Raw, tape: Tape) -> bool:
        """Expand a command once, and say whether it could be."""
        try:
            replacement = self.expander.step(token, tape, in_maths=False)
        except ExhaustedError:
            use = self._use
            self.skip(use.text, use.at, str(self.expander.give_up(use, tape)))
            return True
        fault = replacement[0].fault if replacement else None
        if fault and token.text in self.meanings.bounding.names:
            self.skip(token.text, token.at, str(fault))
        tape.push(replacement or [])
        return replacement is not None

    def begin(self, environment: str, tape: Tape) -> None:
        self.meanings.open(environment, figure=bool(_FIGURE.search(environment)))

    def end(self, environment: str, tape: Tape) -> None:
        self.meanings.close(environment)
        if environment in _GROUPS:
            self._group_labels = []
        if environment == "document" and not self.meanings.doubts:
            tape.stop()

    def defer(self, tokens: list[Raw], tape: Tape) -> None:
        self.expander.put_back(tape, tokens)

    def follow(self, command: Raw, tape: Tape, in_maths: bool) -> None:
        """Read the files that a command names."""
        if command.text in INPUTS:
            self.skip(spelled(tape.argument()), command.at, "files are not followed from here")
        else:
            self._expand(command, tape)

    def suspect(self, command: Raw, arguments: list[str]) -> None:
        """A command that is not known has a name like that of \\input, or names a file."""

    def skip(self, name: str, at: int, reason: str, may_hold_equations: bool = True) -> None:
        if self.in_preamble or not self.muted:
            in_text = not (self.in_preamble or self.meanings.in_figure)
            self.unread.append((name, at, reason, may_hold_equations and in_text))

    def _formula(self, opener: Raw, tape: Tape) -> None:
        mark = opener.text
        if mark == "$" and tape.peek(past_spaces=False) == "$":
            mark += tape.token().text
        if self.meanings.in_package:
            return
        displayed = mark == "$$" or mark in DISPLAYS
        if mark in ("$$", "\\[") and tape.peek().startswith("\\begin") and tape.peek() in DISPLAYS:
            self._formula(tape.token(), tape)
            for closer in ("$", "$") if mark == "$$" else ("\\]",):
                tape.take(closer)
            return
        labels = self._preamble_of(opener, tape)
        tokens, end = self._content(mark, displayed, tape)
        # A dollar that a brace hides was meant to close it. One with no second is a stray.
        if end is None and not displayed and all(token.text != "$" for token in tokens):
            return
        if end is None:
            fault = faulty(opener.at, LatexError("this environment is never closed."))
            tokens = [part for t in tokens for part in ((t, fault) if t.text == "=" else (t,))]
            tokens.append(fault)
        self.in_preamble = self.in_preamble and (self.muted or not displayed)
        start = tokens[0].at if tokens else opener.at
        self._keep(labels + tokens, start, max(start, (end or tokens[-1]).at), displayed)
        self._reread_intertext(tokens, tape)

    def _preamble_of(self, opener: Raw, tape: Tape) -> list[Raw]:
        """Pass over the options and columns of an environment, and return any label among them."""
        tape.trail = []
        try:
            options = keyed(tape.option() or []) if _OPTIONS.search(opener.text) else {}
            if _COLUMNS.search(opener.text):
                tape.argument()
        except MismatchError:
            self.expander.put_back(tape, tape.trail)
            return []
        return made(f"\\label{{{spelled(options['label'])}}}", opener) if "label" in options else []

    def _content(self, mark: str, displayed: bool, tape: Tape) -> tuple[list[Raw], Raw | None]:
        """The tokens up to the closing mark, and that mark if it comes."""
        meanings, closer = self.meanings, _CLOSERS[mark]
        tokens: list[Raw] = []
        depth = nested = 0
        paragraph: int | None = None
        defines = False  # then a delimiter in braces is part of a definition
        while token := self._next(tape):
            text = token.text
            if text in ("{", "}"):
                depth += 1 if text == "{" else -1
                if depth < 0 and mark == "$":
                    tape.unread([token])
                    break
            elif text == "$" and depth <= 0:
                if mark == "$" or mark == "$$" and tape.take("$"):
                    return tokens, token
            elif text[0] != "\\" or defines and depth > 0 and text not in ("\\par", closer):
                pass
            elif meanings.of(token):
                is_defined_here = defines and tokens[-1].text in DEFINERS
                if depth <= 0 and text in meanings.bounding.names and not is_defined_here:
                    self._expand(token, tape)
                    continue
            elif text == closer and not nested or displayed and text in _ENDS:
                return tokens, token
            elif text in DISPLAYS or text in SECTIONS or text == "\\end{document}":
                tape.unread([token])
                break
            elif text in INPUTS:
                skipped = len(self.unread)
                self._guarded(token, tape, in_maths=True)
                for name, _, reason, _ in self.unread[skipped:]:
                    tokens.append(faulty(token.at, LatexError(f"{name} was not read: {reason}.")))
                continue
            elif text == "\\par":
                if mark in ("$", "$$") or not displayed:
                    break
                paragraph = len(tokens) if paragraph is None else paragraph
            else:
                nested += (text == mark) - (text == closer)
                defines = defines or text in DEFINERS
            tokens.append(token)
        if paragraph is not None:
            self.expander.put_back(tape, tokens[paragraph:])
        return tokens[:paragraph], None

    def _reread_intertext(self, tokens: list[Raw], tape: Tape) -> None:
        """Prose between the rows of a display may hold formulas of its own."""
        if not any(token.text.endswith("intertext") for token in tokens):
            return
        rows, prose = Tape(tokens=tokens), []
        with suppress(MismatchError):
            while token := rows.next():
                prose += rows.argument() if token.text.endswith("intertext") else []
        self.expander.put_back(tape, prose)

    def _keep(self, tokens: list[Raw], start: int, end: int, displayed: bool) -> None:
        if self.muted or self.meanings.in_package:
            return
        in_braces = self.meanings.is_open("{")
        if self.definitions_are_local:
            self.meanings.open("$")
        tokens = self.expander.expand(tokens)
        self.meanings.close("$")
        if displayed and (labels := self._group_labels):
            # The label of a group belongs to each of its rows.
            rows = ([token, *labels] if token.text == "\\\\" else [token] for token in tokens)
            tokens = [*labels, *(token for row in rows for token in row)]
        place = (self._section, in_braces, self.meanings.in_figure)
        self.found.append(_Found(tokens, start, end, displayed, *place))

    def take_whole(self, text: str) -> None:
        self.expander.earn(len(text))
        self._keep(lexed(text), 0, len(text), displayed=True)

    def maths(self, source: Source) -> list[Maths]:
        """What was found, now that the source is complete and places can be named."""
        source.unread = [
            Unread(name, source.place(at), reason, holds) for name, at, reason, holds in self.unread
        ]
        declared = self.meanings.declared
        self.meanings.own |= declared
        result = []
        for tokens, start, end, displayed, section, _, in_figure in self.found:
            if any(token.text in declared and not token.plain for token in tokens):
                # A title or a Markdown page may use a macro before it is declared.
                early = [t if t.text in declared else t._replace(plain=True) for t in tokens]
                tokens = self.expander.expand(early)
            placed = [
                Token(t.text, t.at, t.fault and _placed(t.fault, t.at, source))
                for t in unboxed(tokens)
            ]
            result.append(Maths(normalised(placed), start, end, displayed, section, in_figure))
        return result


def _placed(fault: FeedbackError, at: int, source: Source) -> FeedbackError:
    if isinstance(fault, LimitError):
        return LimitError(f"{source.place(at)}: {fault}")
    return source.error(at, str(fault))
