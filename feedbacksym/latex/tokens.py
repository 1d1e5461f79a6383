"""TeX tokens with their places, and Unicode from a PDF turned back into TeX."""

from __future__ import annotations

import re
import unicodedata
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from ..errors import FeedbackError, LatexError


def commands(names: str) -> set[str]:
    return {f"\\{name}" for name in names.split()}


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
_UNICODE |= {"±": "\\pm", "∓": "\\mp", "≃": "\\simeq", "∼": "\\sim", "≪": "\\ll", "≫": "\\gg"}
_UNICODE |= {"∝": "\\propto", "†": "\\dagger", "ħ": "\\hbar", "∂": "\\partial", "≅": "\\cong"}
_UNICODE |= dict.fromkeys("⟨〈\u2329", "\\langle") | dict.fromkeys("⟩〉\u232a", "\\rangle")
_UNICODE |= dict.fromkeys("≔≕≜≐", "\\equiv") | dict.fromkeys("∣‖", "|")
_UNICODE_FONTS = {"BOLD ITALIC": "\\boldsymbol", "BOLD": "\\mathbf", "SCRIPT": "\\mathcal"}
_UNICODE_FONTS |= {"DOUBLE-STRUCK CAPITAL": "\\mathbb"}
_COMBINING = {"\u0304": "\\bar", "\u0305": "\\bar", "¯": "\\bar", "\u0302": "\\hat"}
_COMBINING |= {"\u0303": "\\tilde", "\u0307": "\\dot"}
_SYNONYMS = {
    f"\\{other}": name
    for name, others in {
        "\\frac": "dfrac tfrac cfrac nicefrac sfrac",
        "\\cdot": "times ast cdotp vdot dotproduct",
        "/": "div slash",
        "i": "imath",
        "\\binom": "tbinom dbinom",
        "\\dots": "ldots cdots dotsb dotsc hdots",
        "\\mathrm": "symup symrm mathup mathfrak textsc ce",
        "\\mathit": "symit",
        "\\mathsf": "symsf",
        "\\to": "rightarrow longrightarrow",
        "\\le": "leq leqslant",
        "\\ge": "geq geqslant",
        "\\ne": "neq",
        "\\bar": "overline",
        "\\tilde": "widetilde",
        "\\hat": "widehat",
        "\\text": "textrm mbox hbox textnormal textup",
        "\\quad": "qquad hfill hfil eqno leqno",
        "\\equiv": "coloneqq coloneq eqqcolon eqcolon triangleq doteq",
        "\\boldsymbol": "bm pmb symbf mathbfit",
        "\\mathcal": "mathscr symcal",
        "\\hbar": "hslash",
        "\\dagger": "dag",
        "\\lvert": "lVert",
        "\\rvert": "rVert",
        ":": "vcentcolon",
        "\\{": "lbrace",
        "\\}": "rbrace",
        "[": "lbrack",
        "]": "rbrack",
        "|": "vert Vert | mid",
        "<": "lt",
        ">": "gt",
    }.items()
    for other in others.split()
} | {"*": "\\cdot", "…": "\\dots"}
_SYNONYMS |= {
    f"\\{variant}": f"\\{name}"
    for name in GREEK
    for variant in (
        f"up{name}",
        f"{name}up",
        *(f"var{name}", f"Up{name.lower()}") * name[0].isupper(),
    )
}
_SIZES = {
    f"\\{size}{side}" for size in ("big", "Big", "bigg", "Bigg") for side in ("", "l", "r", "m")
}
_SIZES |= commands("left right middle mleft mright")
INVISIBLE = {*" ~$\u200b\u2061\u2062\ufeff", *(f"\\{space}" for space in ",;:!>/@ \n\t\ufeff")}
INVISIBLE |= commands(
    "nonumber notag displaystyle textstyle scriptstyle scriptscriptstyle limits nolimits par "
    "thinspace enspace enskip medspace thickspace negthinspace negmedspace negthickspace space "
    "allowbreak nobreak displaybreak strut mathstrut relax protect xspace long begingroup endgroup "
    "tiny scriptsize footnotesize small normalsize large Large LARGE huge Huge mathop mathord "
    "noindent centering smallskip medskip bigskip qedhere unskip ignorespaces leavevmode "
    "makeatletter makeatother IEEEnonumber IEEEyesnumber IEEEyessubnumber delimsize"
)
_UNPRINTED_ARGUMENTS = {"\\rule": 2, "\\setlength": 2} | dict.fromkeys(
    commands("hspace vspace mspace phantom hphantom vphantom tag noalign"), 1
)
_SKIPS = commands("kern mkern hskip mskip vskip thinmuskip medmuskip thickmuskip arraycolsep jot")
_LENGTH = r" ?[-+ ]*(?:[\d.]* ?\\[A-Za-z@]+\0|[\d.,]+ ?(?:true)?(?:fil+|[a-z]{2}))"
_GLUE = re.compile(rf" ?=?{_LENGTH}(?: ?plus{_LENGTH})?(?: ?minus{_LENGTH})?")
_WIDE = re.compile(
    r"[*{ ]*(?:[1-9][\d.]* ?em|[1-9]\d[\d.]* ?pt|[3-9] ?mm|\d\d+ ?mm|[\d.]+ ?(?:cm|in))"
)
_SWITCHES = {"\\rm": "\\mathrm", "\\bf": "\\mathbf", "\\cal": "\\mathcal", "\\it": "\\mathit"}
_SWITCHES |= {"\\sf": "\\mathsf"}
_RAISED, _LOWERED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ", "₀₁₂₃₄₅₆₇₈₉ₐₑₒₓᵢᵣₖₙ"
TOKEN = re.compile(
    r"(?P<comment>%[^\n]*)|(?P<space>\s+)"
    r"|(?P<row>\\\\\*?(?:\[\s*-?(?:[\d.]+\s*[a-z]{2}|[\d.]*\\(?:jot|[a-z]*skip[a-z]*))\s*\])?)"
    r"|\\(?P<kind>begin|end|label)\s*\{(?P<name>[^{}#\\]{0,200})\}"
    r"|(?P<word>\\[A-Za-z@]+)[ \t]*(?:\n(?![ \t]*\n)[ \t]*)?"
    rf"|[{_RAISED}]+|[{_LOWERED}]+|\\.|.",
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
        name = re.sub(r"(?i)(?<=\.ipynb)#(?=\d+$)", ", cell ", name)
        return f"{name + ', ' if name else ''}line {line}"

    def is_spaced(self, at: int) -> bool:
        """Whether a space was typed before the token there, or before the size of a bracket."""
        return bool(
            re.search(r"(?:\s|\\[,;:])(?:\\(?:left|[Bb]igg?l?))?$", self.text[max(at - 9, 0) : at])
        )

    def error(self, at: int, problem: str) -> LatexError:
        start = max(self.text.rfind("\n", max(at - 50, 0), at) + 1, at - 50)
        line = self.text[start : at + 40].partition("\n")[0].replace("\t", " ")
        return LatexError(f"{self.place(at)}: {problem}\n    {line}\n    {' ' * (at - start)}^")


def spelling(match: re.Match[str]) -> str:
    """The token that TOKEN matched, before any synonym is replaced."""
    kind = match.lastgroup
    if kind is None or kind == "word":
        return match[kind or 0]
    if kind == "name":
        return f"\\{match['kind']}{{{match['name']}}}"
    if kind == "row":
        return "\\\\"
    return "\\par" if match[0].count("\n") > 1 else " "


def tokenize(text: str, start: int = 0, end: int | None = None) -> list[Token]:
    matches = TOKEN.finditer(text, start, len(text) if end is None else end)
    return normalised([Token(spelling(match), match.start()) for match in matches])


def normalised(typed: list[Token]) -> list[Token]:
    """Tokens without what only affects layout, and with one spelling for each meaning."""
    tokens: list[Token] = []
    sized = ""
    for token in _modernised(_printed(typed)):
        text, at = _SYNONYMS.get(token.text, token.text), token.at
        was_sized, sized = sized, text if text in _SIZES else ""
        last = tokens[-1].text if tokens else ""
        if sized or (was_sized and text == "."):
            continue
        if text[0] in _RAISED or text[0] in _LOWERED:
            plain = unicodedata.normalize("NFKC", text).replace("−", "-")
            tokens += [Token(part, at) for part in "_^"[text[0] in _RAISED] + "{" + plain + "}"]
        elif text in _COMBINING and tokens:
            tokens.insert(-1, Token(_COMBINING[text], tokens[-1].at))
        elif not text.isascii():
            tokens += [Token(part, at) for part in _from_unicode(text)]
        elif last + text in (":=", "=:"):
            tokens[-1] = Token("\\equiv", tokens[-1].at)
        elif last + text == "\\ch{":  # a chemical formula; without a brace it is cosh
            tokens[-1:] = [Token("\\mathrm", tokens[-1].at), token]
        elif last + text == "[]" and tokens[-2:-1] and tokens[-2].text == "\\sqrt":
            tokens.pop()
        elif was_sized and text in ("<", ">"):
            tokens.append(Token("\\langle" if text == "<" else "\\rangle", at))
        elif text == "|" and was_sized.endswith(("left", "right")):
            tokens.append(Token("\\lvert" if was_sized.endswith("left") else "\\rvert", at))
        else:
            tokens.append(token if text == token.text else Token(text, at))
    return tokens


def _printed(tokens: list[Token]) -> list[Token]:
    """Without spaces, tags and phantoms. A wide space that parts two equations is a \\quad."""
    result: list[Token] = []
    index, in_equation, gap = 0, False, 0
    while index < len(tokens):
        token, index = tokens[index], index + 1
        text = token.text
        if text in _SKIPS or text in _UNPRINTED_ARGUMENTS:
            # A mark after each command keeps its name apart from the letters that follow.
            texts = [t.text + "\0" * (t.text[0] == "\\") for t in tokens[index : index + 30]]
            ahead = "".join(texts)
            if in_equation and text in ("\\hspace", "\\hskip") and _WIDE.match(ahead):
                gap = len(result)
            if text not in _SKIPS:
                index = _after_arguments(tokens, index, _UNPRINTED_ARGUMENTS[text])
                continue
            glue = _GLUE.match(ahead)
            index += bisect_right(list(accumulate(map(len, texts))), glue.end()) if glue else 0
        elif text in ("\\label", "\\begin", "\\end") and (
            name := argument(tokens[index : index + 200], 0)
        ):
            spelled = "".join(part.text for part in name[0])
            result.append(Token(f"{text}{{{spelled}}}", token.at))
            index += name[1]
        elif text == "\\mathop" and [part.text for part in tokens[index : index + 2]] == ["{", "}"]:
            index += 2
        elif text not in INVISIBLE:
            if text == "=" and 0 < gap < len(result):
                result.insert(gap, Token("\\quad", result[gap].at))
            if text in ("=", "\\\\"):
                in_equation, gap = text == "=", 0
            result.append(token)
    return result


def _after_arguments(tokens: list[Token], index: int, count: int) -> int:
    """The index after a star, an option and ``count`` arguments."""
    depth = 0
    while count and index < len(tokens) and (depth or tokens[index].text != "}"):
        text, index = tokens[index].text, index + 1
        if text == "[" and not depth:
            option = [token.text for token in tokens[index : index + 30]]
            index += option.index("]") + 1 if "]" in option else 0
        else:
            depth += (text == "{") - (text == "}")
            count -= not depth and text not in ("*", " ")
    return index


@dataclass
class _Group:
    start: int
    font: str = ""
    is_fraction: bool = False


def _modernised(tokens: list[Token]) -> list[Token]:
    """Plain TeX's {\\rm x} and {a \\over b}, as {\\mathrm{x}} and {\\frac{a}{b}}."""
    if not any(token.text in _SWITCHES or token.text == "\\over" for token in tokens):
        return tokens
    result: list[Token] = []
    groups, numerators = [_Group(0)], set()

    def write(*texts: str) -> None:
        result.extend(Token(text, token.at) for text in texts)

    def switch(font: str) -> None:
        write(*"}" * bool(groups[-1].font), *(font, "{") * bool(font))
        groups[-1].font = font

    def close() -> None:
        switch("")
        write(*"}" * groups.pop().is_fraction)

    for index, token in enumerate(tokens):
        text, group = token.text, groups[-1]
        before = tokens[index - 1].text if index else ""
        if text in _SWITCHES:
            # Authors who write \rm{x} or x_\rm a mean the command, not the switch.
            if (
                before in ("^", "_")
                or tokens[index + 1 : index + 2]
                and tokens[index + 1].text == "{"
            ):
                write(_SWITCHES[text])
            else:
                switch(_SWITCHES[text])
        elif text == "=" or text == "\\over" and not group.is_fraction:
            font = group.font
            switch("")
            if text == "=":
                result.append(token)
            else:
                numerators.add(group.start)
                group.is_fraction = True
                write("}", "{")
            switch(font)
        else:
            parts = text in ("&", "\\\\")
            if parts or len(groups) > 1 and (text in ("}", "\\right") or text.startswith("\\end{")):
                close()
            result.append(token)
            if parts or text == "{" or before == "\\left" or text.startswith("\\begin{"):
                groups.append(_Group(len(result)))
    while groups:
        close()
    written, result = result, []
    for index, token in enumerate(written):
        write(*("\\frac", "{") * (index in numerators))
        result.append(token)
    return result


def _from_unicode(character: str) -> list[str]:
    if character in _UNICODE:
        return [_UNICODE[character]]
    if len(character) > 1:
        return [character]
    decomposed = unicodedata.decomposition(character)
    if decomposed.startswith("<font>"):
        name = unicodedata.name(character)
        fonts = [font for style, font in _UNICODE_FONTS.items() if style in name]
        return [*fonts[:1], *_from_unicode(chr(int(decomposed.split()[1], 16)))]
    plain = unicodedata.normalize("NFKD", character)
    if "⁄" in plain:
        top, bottom = plain.split("⁄")
        return ["\\frac", "{", *top, "}", "{", *bottom, "}"]
    if len(plain) == 2 and plain[1] in _COMBINING:
        return [_COMBINING[plain[1]], _UNICODE.get(plain[0], plain[0])]
    # A raised or lowered letter must not pass for an ordinary one.
    shifted = decomposed.startswith("<su")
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
