"""A manuscript as one text: decoded, without comments, with \\input followed and macros known."""

from __future__ import annotations

import codecs
import os
import re
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError, LimitError
from ..tokens import Source, Token, argument, tokenize

LARGEST_MANUSCRIPT = 10_000_000  # bytes, with all its inputs
MOST_INPUTS = 1000
DEEPEST_MACRO = 50
MOST_MACRO_TOKENS = 1_000_000
_HIDDEN = re.compile(
    r"\\(?:begin\{(comment|verbatim\*?|lstlisting)\}|(iffalse)\b|verb\*?([^A-Za-z\s])|.)|%", re.S
)
_INPUT = re.compile(
    r"\\(?:input|include|subfile)(?![A-Za-z])\s*(?:\{([^{}\n]{1,500})\}|([\w./-]{1,500}))"
)
_DEFINITION = re.compile(
    r"\\(?:(?P<how>newcommand|renewcommand|providecommand|DeclareMathOperator)\*?\s*"
    r"\{?\s*(?P<name>\\[A-Za-z]+)\s*\}?\s*(?:\[(?P<count>\d)\]\s*(?:\[(?P<default>[^\]]{0,200})\]\s*)?)?"
    r"|def\s*(?P<plain>\\[A-Za-z]+)\s*(?P<parameters>(?:#\d)*)\s*)(?=\{)"
)
_TAKE_ONE = ("^", "_", "\\sqrt", "\\frac", "\\bar")
_BRACE = re.compile(r"\\.|[{}]", re.S)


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


def without_comments(text: str) -> str:
    """Comments and verbatim text become blanks, so that places stay as they were."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    pieces, done, position = [], 0, 0
    while match := _HIDDEN.search(text, position):
        position = match.end()
        closer = "\\fi" if match[2] else match[3]
        if match[1]:
            closer = f"\\end{{{match[1]}}}"
        if match[0] == "%" or closer:
            end = text.find(closer or "\n", position)
            position = len(text) if end < 0 else end + len(closer or "")
            blanks = re.sub(r"[^\n]", " ", text[match.start() : position])
            pieces += [text[done : match.start()], blanks]
            done = position
    return "".join([*pieces, text[done:]])


def from_text(text: str) -> Source:
    if len(text) > LARGEST_MANUSCRIPT:
        raise LimitError(f"text is longer than the limit of {LARGEST_MANUSCRIPT} characters.")
    return Source(without_comments(text))


def load(path: str | os.PathLike[str]) -> Source:
    main = Path(path)
    pieces: list[str] = []
    stretches: list[tuple[int, str, int]] = []
    length = size = files = 0

    def include(file: Path, chain: tuple[Path, ...]) -> None:
        nonlocal length, size, files
        try:
            if file.resolve() in chain:
                cycle = " → ".join(step.name for step in (*chain, file))
                raise InputError(f"\\input is circular: {cycle}. Remove one of them.")
            if not file.is_file():
                raise InputError(f"cannot read {file}: there is no such file. Check the path.")
            size, files = size + file.stat().st_size, files + 1
            if size > LARGEST_MANUSCRIPT or files > MOST_INPUTS or len(chain) > DEEPEST_MACRO:
                raise LimitError(
                    f"the manuscript is past the limit of {LARGEST_MANUSCRIPT // 10**6} MB, "
                    f"{MOST_INPUTS} files or {DEEPEST_MACRO} levels of \\input; check one part."
                )
            text = without_comments(_decode(file.read_bytes()))
        except (OSError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"cannot read {file}: {error}.") from error
        done, line = 0, 1
        for match in [*_INPUT.finditer(text), None]:
            pieces.append(text[done : match.start() if match else None] + " ")
            stretches.append((length, file.name, line))
            length += len(pieces[-1])
            if match:
                line, done = line + text.count("\n", done, match.end()), match.end()
                name = (match[1] or match[2]).strip().strip('"')
                options = [
                    folder / f"{name}{end}"
                    for folder in (main.parent, file.parent)
                    for end in (".tex", "")
                ]
                found = next((option for option in options if os.path.isfile(option)), None)
                # Without braces, \input usually names a file of the TeX installation.
                if found or match[1] and name != "glyphtounicode":
                    include(found or options[name.endswith(".tex")], (*chain, file.resolve()))

    include(main, ())
    return Source("".join(pieces), stretches)


@dataclass
class _Macro:
    at: int
    count: int
    default: list[Token] | None
    body: list[Token]


class Macros:
    """The manuscript's \\newcommand, \\def and \\DeclareMathOperator."""

    def __init__(self, source: Source) -> None:
        self._source, self._spent = source, 0
        self._table: dict[str, list[_Macro]] = {}
        self.spans: list[tuple[int, int]] = []
        text, position = source.text, 0
        while match := _DEFINITION.search(text, position):
            depth, position = 0, len(text)
            for brace in _BRACE.finditer(text, match.end()):
                depth += (brace[0] == "{") - (brace[0] == "}")
                if not depth:
                    position = brace.end()
                    break
            self.spans.append((match.start(), position))
            name, body = match["name"] or match["plain"], tokenize(text, match.end(), position)
            if match["how"] == "providecommand" and name in self._table:
                continue
            operator = match["how"] == "DeclareMathOperator"
            self._table.setdefault(name, []).append(
                _Macro(
                    match.start(),
                    int(match["count"] or len(match["parameters"] or "") // 2),
                    None if match["default"] is None else tokenize(match["default"]),
                    [Token("\\operatorname", 0), *body] if operator else body[1:-1],
                )
            )

    def environment_shortcuts(self) -> dict[str, str]:
        """Macros such as \\be for \\begin{equation}."""
        return {
            name: macros[-1].body[0].text
            for name, macros in self._table.items()
            if len(macros[-1].body) == 1
            and macros[-1].body[0].text.startswith(("\\begin{", "\\end{"))
        }

    def expand(self, tokens: list[Token], depth: int = 0) -> list[Token]:
        result, index = [], 0
        while index < len(tokens):
            token, index = tokens[index], index + 1
            if token.text == "\\ensuremath" and (found := argument(tokens, index)):
                macro = _Macro(0, 1, None, tokenize("#1"))
            elif token.text in self._table:
                known = self._table[token.text]
                macro = next((m for m in reversed(known) if m.at < token.at), known[0])
            else:
                result += [token] * (token.text != "\\xspace")
                continue
            arguments = []
            if macro.default is not None:
                texts = [t.text for t in tokens[index : index + 100]]
                end = texts.index("]") if texts[:1] == ["["] and "]" in texts else None
                arguments.append(tokens[index + 1 : index + end] if end else macro.default)
                index += end + 1 if end else 0
            while len(arguments) < macro.count and (found := argument(tokens, index)):
                arguments.append(found[0])
                index = found[1]
            body = self._filled(macro, arguments, token)
            if depth >= DEEPEST_MACRO:
                raise LimitError(
                    f"{self._source.place(token.at)}: the macro {token.text} is circular, or nests "
                    f"deeper than the limit of {DEEPEST_MACRO}. Write it out."
                )
            expanded = self.expand(body, depth + 1)
            # TeX takes a whole macro as the argument of \frac, \sqrt or an accent.
            if result and result[-1].text in _TAKE_ONE and not macro.count:
                expanded = [Token("{", token.at), *expanded, Token("}", token.at)]
            result += expanded
        return result

    def _filled(self, macro: _Macro, arguments: list[list[Token]], use: Token) -> list[Token]:
        body: list[Token] = []
        for previous, part in zip([use, *macro.body], macro.body):
            if previous.text == "#" and part.text in list("123456789"[: len(arguments)]):
                body[-1:] = arguments[int(part.text) - 1]
            else:
                body.append(Token(part.text, use.at))
            if self._spent + len(body) > MOST_MACRO_TOKENS:
                raise LimitError(
                    f"{self._source.place(use.at)}: macros expand past the limit of "
                    f"{MOST_MACRO_TOKENS} tokens. Write {use.text} out."
                )
        self._spent += len(body) + 1
        return body
