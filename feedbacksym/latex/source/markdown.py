"""Markdown and notebooks as LaTeX: the maths and the headings, each on the line where it was."""

from __future__ import annotations

import json
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator

from ...errors import InputError
from .comments import blanked, without_comments
from .files import with_plain_line_ends
from .vocabulary import DISPLAY_NAMES

_QUOTE = re.compile(r"(?m)^(?: {0,3}> ?)+")
_FENCE = re.compile(r"[ \t]*(?:[-*+] +|\d+\. +)?(`{3,}(?=[^`]*$)|~{3,}|:{3,})[ \t]*(.*)")
_MATH_FENCE = re.compile(r"math\s*$|\{math\}\s*(.*)")
_CODE_DIRECTIVE = re.compile(r"\{(?:code|literal|raw|eval|mermaid|r\b|python|julia|ojs|bash|sql)")
_OPTION = re.compile(r"\s*:?(label|name|nowrap|enumerated|class|typst):(.*)")
_DISPLAYS = rf"(?:{'|'.join(DISPLAY_NAMES)})\*?"
_INNER_DISPLAY = re.compile(rf"\\begin\{{x*alignat\*?\}}\{{\d+\}}|\\(?:begin|end)\{{{_DISPLAYS}\}}")
_NEXT_DISPLAY = re.compile(rf"\\end\{{{_DISPLAYS}\}}(?=\s*\\begin)")
_MARK = re.compile(
    rf"(?P<environment>\\begin\{{{_DISPLAYS}\}})"
    r"|(?P<heading>^ {0,3}#{1,6}(?= )|^={3,}[ \t]*$)"
    r"|(?P<definition>^[ \t]*\\(?:(?:re)?newcommand|def|DeclareMathOperator)\b.*)"
    r"|(?P<include>\{(?:%|\{<|\{#) ?include\w* +[\w./\"'-]{1,200})"
    r"|\\\\[(\[]|\\.|<!--|\$`|\$\$?|(?:\{math\})?`+",
    re.MULTILINE,
)
_CLOSERS = {"\\(": "\\)", "\\[": "\\]", "\\\\(": "\\\\)", "\\\\[": "\\\\]", "$`": "`$"}
_CLOSERS |= {"$$": "$$", "<!--": "-->"}
_LABEL = re.compile(
    r"[ \t]*(?:\(([\w:.-]{1,200})\)(?=[ \t]*$)|\{ ?#([\w:.-]{1,200})[^{}\n]{0,200}\})", re.M
)
_IN_INLINE = re.compile(r"\\.|[{}$]|\n[ \t]*\n", re.DOTALL)
_LONGEST_INLINE = 5000  # characters
_BLANK_LINE = re.compile(r"\n[ \t]*(?=\n)")


def _formula(content: str, displayed: bool, label: str = "") -> str:
    inner = _INNER_DISPLAY.search(content)
    content = _INNER_DISPLAY.sub(" ", _NEXT_DISPLAY.sub(r"\\\\", content))
    # Some escape an underscore, lest Markdown take it for emphasis.
    content = content if "\\text" in content else content.replace("\\_", "_")
    lines = without_comments(content).split("\n")
    lines[-1] = re.sub(r"(?<!\\)%", " ", lines[-1])
    content = _BLANK_LINE.sub("\n%", "\n".join(lines))
    label = f"\\label{{{label}}}" if label else ""
    return f"\\[{label}{content} \\]" if displayed or inner else f"\\({content} \\)"


def _input(name: str) -> str:
    return "\\input{" + re.sub(r"[^\w./-]", "", name) + "}"


class _Prose:
    """Markdown without fences. Each search is remembered, so that unclosed marks cost little."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._found: dict[str, int] = {}
        self._breaks = [match.start() for match in _BLANK_LINE.finditer(text)] + [len(text)]
        self._ticks: dict[int, list[int]] = defaultdict(list)
        for run in re.finditer("`+", text):
            self._ticks[len(run[0])].append(run.start())

    def _find(self, closer: str, start: int) -> int:
        if self._found.get(closer, -1) < start:
            end = self._text.find(closer, start)
            self._found[closer] = len(self._text) if end < 0 else end
        return self._found[closer]

    def _dollar(self, start: int) -> int | None:
        """Where inline maths ends. As in Pandoc, $5 and $10 are prices."""
        text, depth = self._text, 0
        for mark in _IN_INLINE.finditer(text, start, start + _LONGEST_INLINE):
            depth += (mark[0] == "{") - (mark[0] == "}")
            if mark[0][0] == "\n" or depth > 20:
                break
            if mark[0] == "$" and depth <= 0:
                content = text[start : mark.start()]
                follows = text[mark.end() : mark.end() + 1]
                looks_priced = follows.isdigit() or content[:1].isdigit() and content[-1] in " \n(*"
                return None if looks_priced and not re.search(r"[\\=^]", content) else mark.start()
        return None

    def _span(self, match: re.Match[str]) -> tuple[int, int] | None:
        """Where the closing mark starts and ends."""
        mark, start = match[0], match.end()
        paragraph = self._breaks[bisect_left(self._breaks, start)]
        if mark == "$":
            end = self._dollar(start)
            return None if end is None else (end, end + 1)
        if mark[-1] == "`" and mark != "$`":
            length = mark.count("`")
            runs = self._ticks[length]
            index = bisect_left(runs, start)
            closes = index < len(runs) and runs[index] < paragraph
            return (runs[index], runs[index] + length) if closes else None
        closer = mark.replace("begin", "end") if match["environment"] else _CLOSERS.get(mark)
        if closer is None:
            return None
        end = self._find(closer, start)
        limit = len(self._text) if match["environment"] or mark == "<!--" else paragraph
        # Only a $$ that starts its line may hold blank lines, lest a stray one turn the page over.
        if mark == "$$" and self._text[match.start() - 1 : match.start()] in ("", "\n"):
            limit = self._find("\n#", start)
        return (end, end + len(closer)) if end < limit else None

    def latex(self) -> Iterator[str]:
        text, done, position = self._text, 0, 0
        while match := _MARK.search(text, position):
            mark, position = match[0], match.end()
            if match["heading"]:
                piece = "\\section "
            elif match["include"]:
                piece = _input(mark.split()[-1])
            elif match["definition"] and mark.count("{") == mark.count("}"):
                piece = without_comments(mark)
            elif span := self._span(match):
                content, position = text[match.end() : span[0]], span[1]
                if mark[0] == "`" or mark == "<!--":
                    continue
                if match["environment"]:
                    content = text[match.start() : position]
                label = _LABEL.match(text, position) if mark == "$$" else None
                name = label[1] or label[2] if label else ""
                piece = _formula(content, mark == "$$" or mark[-1] == "[", name)
            elif match["environment"] or mark == "$$":
                position = self._breaks[bisect_left(self._breaks, position)]
                piece = "\\[" + without_comments(text[match.end() : position])  # never closed
            else:
                continue
            yield blanked(text[done : match.start()]) + piece
            done = position
        yield blanked(text[done:])


def _fenced_maths(lines: list[str], first: str) -> str:
    label, options = "", 0
    for line in lines:
        if not (option := _OPTION.match(line)) and line.strip() != "---":
            break
        options += 1
        label = option[2].strip() if option and option[1] in ("label", "name") else label
    return _formula("\n".join([first, *[""] * options, *lines[options:], ""]), True, label)


def from_markdown(text: str) -> str:
    pieces: list[str] = []
    prose: list[str] = []
    lines = iter(_QUOTE.sub("", text).split("\n"))
    directives: list[str] = []  # the fences of open admonitions, whose content is prose
    for line in lines:
        fence = _FENCE.match(line)
        if not fence:
            prose.append(line)
            continue
        marks, info = fence[1], fence[2].strip()
        maths = _MATH_FENCE.match(info)
        is_directive = re.match(r"\{[a-z][\w:-]+\}", info) and not _CODE_DIRECTIVE.match(info)
        if not info and directives and marks.startswith(directives[-1]):
            directives.pop()
            prose.append("")
        elif not maths and (is_directive or marks[0] == ":" and not _CODE_DIRECTIVE.match(info)):
            directives.append(marks)
            prose.append(f"{{% include {info[9:].strip()}" * info.startswith("{include}"))
        else:
            inside = []
            for inner in lines:
                if inner.strip().startswith(marks) and not inner.strip().strip(marks[0]):
                    break
                inside.append(inner)
            pieces += ["".join(_Prose("\n".join(prose)).latex())] * bool(prose)
            pieces.append(
                _fenced_maths(inside, maths[1] or "") if maths else "\n" * (len(inside) + 1)
            )
            prose = []
    return "\n".join([*pieces, "".join(_Prose("\n".join(prose)).latex())])


def notebook_cells(text: str, name: str) -> Iterator[tuple[int, str]]:
    """The number and the LaTeX of each cell that can hold maths."""
    try:
        notebook = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON ({error}). Save it again in Jupyter.") from None
    cells = notebook.get("cells") if isinstance(notebook, dict) else None
    if not isinstance(cells, list) or not all(isinstance(cell, dict) for cell in cells):
        raise InputError(f"{name} has no list of cells. Save it as a notebook of format 4.")
    for number, cell in enumerate(cells, 1):
        written = cell.get("source", "")
        lines = written if isinstance(written, list) else [written]
        content = with_plain_line_ends("".join(map(str, lines)))
        if cell.get("cell_type") == "markdown":
            yield number, from_markdown(content)
        elif content.lstrip().startswith("%%latex"):
            yield number, without_comments(content)
        elif content.lstrip().startswith("%%markdown"):
            yield number, from_markdown(content)
