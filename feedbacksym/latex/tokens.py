"""TeX tokens with their places, and Unicode from a PDF turned back into TeX."""

from __future__ import annotations

import re
import unicodedata
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ..errors import FeedbackError, LatexError

GREEK = {
    name: letter
    for names, letters in (
        ("alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu", "αβγδεζηθικλμ"),
        ("nu xi pi rho sigma tau upsilon varphi chi psi omega", "νξπρστυφχψω"),
        ("epsilon vartheta phi varrho varsigma varpi hbar ell", "ϵϑϕϱςϖℏℓ"),
        ("Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega", "ΓΔΘΛΞΠΣΥΦΨΩ"),
    )
    for name, letter in zip(names.split(), letters)
}
_UNICODE = {letter: "\\" + name for name, letter in GREEK.items()}
_UNICODE |= dict.fromkeys("−–‐‑", "-") | dict.fromkeys("×·⋅∗", "\\cdot")
_UNICODE |= {"∆": "\\Delta", "√": "\\sqrt", "∕": "/", "⁄": "/", "÷": "/", "′": "'", "∞": "\\infty"}
_UNICODE |= {"≤": "\\le", "≥": "\\ge", "≠": "\\ne", "≡": "\\equiv", "→": "\\to", "≈": "\\approx"}
_COMBINING = {"\u0304": "\\bar", "\u0305": "\\bar", "¯": "\\bar", "\u0302": "\\hat"}
_COMBINING |= {"\u0303": "\\tilde", "\u0307": "\\dot"}
_SYNONYMS = {
    f"\\{other}": name
    for name, others in {
        "\\frac": "dfrac tfrac cfrac nicefrac sfrac",
        "\\cdot": "times ast",
        "\\to": "rightarrow longrightarrow",
        "\\le": "leq leqslant",
        "\\ge": "geq geqslant",
        "\\ne": "neq",
        "\\bar": "overline",
        "\\tilde": "widetilde",
        "\\hat": "widehat",
        "\\text": "textrm mbox textnormal textup",
        "\\quad": "qquad",
        "\\equiv": "coloneqq",
        "\\{": "lbrace",
        "\\}": "rbrace",
        "[": "lbrack",
        "]": "rbrack",
        "|": "vert",
        "<": "lt",
        ">": "gt",
    }.items()
    for other in others.split()
} | {"*": "\\cdot"}
_SIZES = {
    f"\\{size}{side}" for size in ("big", "Big", "bigg", "Bigg") for side in ("", "l", "r", "m")
}
_SIZES |= {"\\left", "\\right", "\\middle", "\\mleft", "\\mright"}
_INVISIBLE = {*"~\u200b\u2061\u2062", *(f"\\{space}" for space in ",;:!> \n\t")}
_INVISIBLE |= {
    f"\\{name}"
    for name in [
        *("nonumber", "notag", "displaystyle", "textstyle", "scriptstyle", "limits", "nolimits"),
        *("thinspace", "enspace", "medspace", "thickspace", "allowbreak", "displaybreak", "\ufeff"),
    ]
}
_TOKEN = re.compile(
    r"(?P<skip>\s+|%[^\n]*|\\(?:[hv]space\*?|tag\*?|[hv]?phantom)\s*\{[^{}]{0,200}\})"
    r"|(?P<row>\\\\\*?(?:\[\s*-?[\d.]+\s*[a-z]{2}\s*\])?)"
    r"|\\(?P<kind>begin|end|label)\s*\{(?P<name>[^{}]{0,200})\}"
    r"|(?P<sup>[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ]+)|(?P<sub>[₀-₉ₐₑₒₓᵢᵣₖₙ]+)"
    r"|\\[A-Za-z]+|\\.|:=|.",
    re.DOTALL,
)


class Token(NamedTuple):
    text: str
    at: int
    fault: FeedbackError | None = None
    """Why it could not be expanded. It is raised only for a formula that needs this token."""


class Unread(NamedTuple):
    """A file that a manuscript asks for, and that was not found or not followed."""

    name: str
    place: str
    reason: str
    may_hold_equations: bool


@dataclass
class Source:
    """Text, and for each stretch of it the (offset, file, first line) that it came from."""

    text: str
    stretches: list[tuple[int, str, int]] = field(default_factory=lambda: [(0, "", 1)])
    unread: list[Unread] = field(default_factory=list)

    @cached_property
    def _line_ends(self) -> list[int]:
        return [match.start() for match in re.finditer("\n", self.text)]

    def locate(self, at: int) -> tuple[str, int]:
        """The file and the line of an offset."""
        start, name, first = self.stretches[bisect_right(self.stretches, (at, "\U0010ffff")) - 1]
        return name, first + bisect_left(self._line_ends, at) - bisect_left(self._line_ends, start)

    def place(self, at: int) -> str:
        name, line = self.locate(at)
        return f"{name + ', ' if name else ''}line {line}"

    def error(self, at: int, problem: str) -> LatexError:
        start = max(self.text.rfind("\n", 0, at) + 1, at - 50)
        line = self.text[start : at + 40].partition("\n")[0].replace("\t", " ")
        return LatexError(f"{self.place(at)}: {problem}\n    {line}\n    {' ' * (at - start)}^")


def tokenize(text: str, start: int = 0, end: int | None = None) -> list[Token]:
    tokens: list[Token] = []
    sized = ""
    for match in _TOKEN.finditer(text, start, len(text) if end is None else end):
        piece, at = match.group(), match.start()
        if match["skip"] or piece in _INVISIBLE:
            continue
        was_sized, sized = sized, piece if piece in _SIZES else ""
        if sized or (was_sized and piece == "."):
            continue
        if match["row"]:
            pieces = ["\\\\"]
        elif match["kind"]:
            pieces = [f"\\{match['kind']}{{{match['name']}}}"]
        elif match["sup"] or match["sub"]:
            plain = unicodedata.normalize("NFKC", piece).replace("−", "-")
            pieces = ["^" if match["sup"] else "_", "{", *plain, "}"]
        elif piece in _COMBINING and tokens:
            tokens.insert(-1, Token(_COMBINING[piece], tokens[-1].at))
            continue
        elif piece == ":=":
            pieces = ["\\equiv"]
        elif was_sized in ("\\left", "\\right") and _SYNONYMS.get(piece, piece) == "|":
            pieces = ["\\lvert" if was_sized == "\\left" else "\\rvert"]
        else:
            pieces = [_SYNONYMS.get(piece, piece)] if piece.isascii() else _from_unicode(piece)
        tokens += [Token(part, at) for part in pieces]
    return _modernised(tokens)


def _modernised(tokens: list[Token]) -> list[Token]:
    """Plain TeX's {\\rm x} and {a \\over b}, as {\\mathrm{x}} and {\\frac{a}{b}}."""
    if not any(token.text in ("\\rm", "\\over") for token in tokens):
        return tokens
    result: list[Token] = []
    opened: list[tuple[int, int]] = []  # where each open group starts, and the braces it owes
    for token in tokens:
        left, right = token._replace(text="{"), token._replace(text="}")
        if token.text == "\\over" and opened:
            start, owed = opened.pop()
            result[start + 1 : start + 1] = [token._replace(text="\\frac"), left]
            result += [right, left]
            opened.append((start, owed + 1))
        elif token.text == "\\rm" and opened and opened[-1][0] == len(result) - 1:
            result += [token._replace(text="\\mathrm"), left]
            opened.append((opened.pop()[0], 1))
        else:
            if token.text == "{":
                opened.append((len(result), 0))
            elif token.text == "}" and opened:
                result += [right] * opened.pop()[1]
            result.append(token)
    return result


def _from_unicode(character: str) -> list[str]:
    if character in _UNICODE:
        return [_UNICODE[character]]
    plain = unicodedata.normalize("NFKD", character)
    if "⁄" in plain:
        top, bottom = plain.split("⁄")
        return ["\\frac", "{", *top, "}", "{", *bottom, "}"]
    if len(plain) == 2 and plain[1] in _COMBINING:
        return [_COMBINING[plain[1]], _UNICODE.get(plain[0], plain[0])]
    # A raised or lowered letter must not pass for an ordinary one.
    shifted = len(character) == 1 and unicodedata.decomposition(character).startswith("<su")
    return [_UNICODE.get(plain, plain) if len(plain) == 1 and not shifted else character]


def argument(tokens: list[Token], index: int) -> tuple[list[Token], int] | None:
    """The braced group or single token at ``index``, and the index after it."""
    if index >= len(tokens) or tokens[index].text == "}":
        return None
    if tokens[index].text != "{":
        return [tokens[index]], index + 1
    depth = 0
    for end in range(index, len(tokens)):
        depth += (tokens[end].text == "{") - (tokens[end].text == "}")
        if not depth:
            return tokens[index + 1 : end], end + 1
    return None
