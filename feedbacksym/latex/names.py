"""Symbols in physicists' notation, and recognising one name however it is typed."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from .tokens import GREEK, Token, argument, tokenize

ACCENTS = {"\\bar", "\\hat", "\\tilde", "\\dot", "\\ddot", "\\vec", "\\check"}
ACCENTS |= {"\\mathcal", "\\mathbb", "\\mathbf", "\\boldsymbol"}
WORDS = {"\\text", "\\mathrm", "\\mathit", "\\textit", "\\operatorname", "\\mathsf"}
_LETTERS = {f"\\{name}" for name in GREEK}
_DECORATION = {"{", "}", "\\rm", "\\it", *WORDS}
_HARMLESS = _LETTERS | ACCENTS | WORDS | {"\\rm", "\\,", "\\ ", "\\to", "\\rightarrow", "\\infty"}
_HARMLESS |= {"\\lim", "\\max", "\\min", "\\langle", "\\rangle", "\\dagger", "\\pm", "\\prime"}
_HARMLESS |= {"\\uparrow", "\\downarrow", "\\parallel", "\\perp"}
_ESCAPES = {character: "\\" + character for character in "_&%#${}"}
_ESCAPES |= {"\\": "\\textbackslash{}", "^": "\\^{}", "~": "\\~{}", "|": "\\textbar{}"}
_ESCAPES |= {"<": "\\textless{}", ">": "\\textgreater{}"}
_ALIKE = [
    group.split()
    for group in (
        *(
            "a \\alpha",
            "B \\beta",
            "c C",
            "k K \\kappa",
            "n \\eta",
            "p \\rho \\varrho",
            "s S",
            "u U \\mu",
        ),
        *(
            "v V \\nu",
            "w \\omega",
            "x X \\chi",
            "z Z",
            "\\epsilon \\varepsilon",
            "\\phi \\varphi",
        ),
        *("\\theta \\vartheta", "\\xi \\zeta"),
    )
]
_SPARE = "D Y Z B y z Xi Upsilon"  # for when all of a kind's own letters are in use
_PLAIN = re.compile(
    rf"(?P<base>{'|'.join(sorted([*GREEK, 'lamda'], key=len, reverse=True))}|[A-Za-z])"
    r"(?:_?(?P<accent>bar|hat|tilde|dot))?(?P<tail>\d+|[A-Z]{1,2})?"
    r"(?P<subs>(?:_[A-Za-z0-9+-]+)*)(?:(?:\^|__)(?P<sup>[A-Za-z]+))?(?P<primes>'*)"
)


class Name(NamedTuple):
    """What identifies a name: \\bar{N_B}, \\bar N_{\\rm B} and \\overline{N}_B are one."""

    base: str
    accents: tuple[str, ...] = ()
    sub: str = ""
    sup: str = ""

    def __str__(self) -> str:
        text = (
            self.base if len(self.base) == 1 or self.base[0] == "\\" else f"\\text{{{self.base}}}"
        )
        for accent in self.accents:
            text = text + accent if accent == "'" else f"{accent}{{{text}}}"
        return text + "".join(f"{m}{{{x}}}" for m, x in (("_", self.sub), ("^", self.sup)) if x)


class Scanned(NamedTuple):
    name: Name  # without the superscript, which may be a power
    raised: list[Token]
    end: int


def flatten(tokens: Iterable[Token]) -> str:
    return "".join(token.text for token in tokens if token.text not in _DECORATION)


def spelled(tokens: Iterable[Token]) -> str:
    """Like ``flatten``, with a space after each command that a letter follows."""
    return as_latex(token for token in tokens if token.text not in _DECORATION)


def as_latex(tokens: Iterable[Token]) -> str:
    pieces = [token.text for token in tokens]
    for index, piece in enumerate(pieces):
        if piece == "\\cdot" and "".join(pieces[max(index - 2, 0) : index]).endswith(("^", "^{")):
            pieces[index] = "*"
    return "".join(
        piece + " " * (piece[0] == "\\" and piece[-1].isalpha() and following[:1].isalpha())
        for piece, following in zip(pieces, [*pieces[1:], ""])
    )


def starred(raised: list[Token]) -> list[Token]:
    """A superscript, with each way to type a leading star as *."""
    if raised and raised[0].text in ("\\cdot", "\\star"):
        return [raised[0]._replace(text="*"), *raised[1:]]
    return raised


def _mean_length(tokens: list[Token]) -> int:
    """Of ⟨...⟩, which is one name unless it is a matrix element."""
    depth = 0
    for length, token in enumerate(tokens, 1):
        depth += (token.text == "\\langle") - (token.text == "\\rangle")
        if token.text in ("|", "\\lvert", "\\rvert") or token.fault:
            break
        if not depth:
            return length
    return 0


def _script(tokens: list[Token], index: int) -> tuple[list[Token], int] | None:
    if index < len(tokens) and tokens[index].text in WORDS | ACCENTS:
        found = argument(tokens, index + 1)
        return found and (tokens[index : found[1]], found[1])
    return argument(tokens, index)


def scan_name(tokens: list[Token], index: int, depth: int = 0) -> Scanned | None:
    """The name that starts at ``index``, with its accents and scripts."""
    if index >= len(tokens) or depth > 5:
        return None
    text, end = tokens[index].text, index + 1
    raised: list[Token] = []
    if text in _LETTERS or (len(text) == 1 and text.isascii() and text.isalpha()):
        name = Name(text)
    elif text in WORDS and (found := argument(tokens, end)):
        name, end = Name(flatten(found[0]) or "{}"), found[1]
    elif text == "\\langle" and (length := _mean_length(tokens[index : index + 40])):
        name, end = Name(spelled(tokens[index : index + length])), index + length
    elif (text in ACCENTS and (found := argument(tokens, end))) or (
        text == "{" and (found := argument(tokens[index : index + 24], 0))
    ):
        inner = scan_name(found[0], 0, depth + 1)
        if inner and inner.end == len(found[0]) and not inner.raised:
            name = inner.name._replace(accents=inner.name.accents + (text,) * (text != "{"))
        elif text == "\\bar" and 0 < len(found[0]) < 20 and all(x.text != "i" for x in found[0]):
            name = Name(f"\\bar{{{spelled(found[0])}}}")  # a mean, such as that of n²
        else:
            return None
        end = found[1] + index * (text == "{")
    else:
        return None
    while end < len(tokens):
        mark = tokens[end].text
        script = _script(tokens, end + 1) if mark in ("_", "^") else None
        if mark == "'":
            name, end = name._replace(accents=(*name.accents, "'")), end + 1
        elif script and mark == "_" and not name.sub:
            name, end = name._replace(sub=flatten(script[0])), script[1]
        elif script and mark == "^" and flatten(script[0]) == "\\prime":
            name, end = name._replace(accents=(*name.accents, "'")), script[1]
        elif script and mark == "^" and not raised:
            raised, end = starred(script[0]), script[1]
            while raised[:1] and raised[0].text in ("\\prime", "'"):
                name, raised = name._replace(accents=(*name.accents, "'")), raised[1:]
        else:
            break
    return Scanned(name, raised, end)


def whole_name(tokens: list[Token]) -> Name | None:
    found = scan_name(tokens, 0)
    if found is None or found.end < len(tokens):
        return None
    return found.name._replace(sup=flatten(found.raised))


@lru_cache(maxsize=4096)
def name_of(latex: str) -> Name | None:
    return whole_name(tokenize(latex))


def escape(text: str) -> str:
    """Text of any kind, made inert for TeX's text mode."""

    def inert(character: str) -> str:
        if character.isascii() and character.isprintable():
            return _ESCAPES.get(character, character)
        greek = [name for name, letter in GREEK.items() if letter == character]
        return f"$\\{greek[0]}$" if greek else f"U+{ord(character):04X}"

    return "".join(map(inert, text))


def _is_harmless(text: str) -> bool:
    """Whether text is well-formed maths that uses only letters, accents and the like."""
    if not re.fullmatch(r"[A-Za-z0-9\\{}_^()|,+\-'= ]+", text) or "^^" in text:
        return False
    if not set(re.findall(r"\\(?:[A-Za-z]+|.|$)", text)) <= _HARMLESS:
        return False
    if re.search(r"\\text(?:it)?\s*(?!\{[A-Za-z0-9 ,+\-]*\})(?![a-z])", text):
        return False
    shape = re.sub(r"\\[A-Za-z]+", lambda m: "@" if m[0] in ACCENTS | WORDS else "x", text)
    shape = shape.replace(" ", "")
    while True:
        if re.search(r"[_^@](?:[_^}']|$)|([_^])[^{@](?:[_^][^{@])?\1|\^[^{@]'", shape):
            return False
        simpler = re.sub(r"@?\{[^{}]*\}|@[^{@]", "x", shape)
        if simpler == shape:
            return not set(shape) & set("{}")
        shape = simpler


def _script_latex(word: str) -> str:
    if word in GREEK:
        return f"\\{word}"
    return f"\\text{{{word}}}" if len(word) > 1 and word.islower() and word.isalpha() else word


@lru_cache(maxsize=4096)
def name_latex(name: str, formula: bool = False) -> str:
    """``Nbar`` → ``\\bar{N}``, ``tau_1`` → ``\\tau_{1}``. Odd names are escaped, never run.

    With ``formula``, short maths such as ``\\langle n \\rangle`` passes too.
    """
    words = {letter: word for word, letter in GREEK.items()}
    ascii_name = "".join(words.get(c, c) for c in name).replace("\u0304", "bar")
    if match := _PLAIN.fullmatch(ascii_name):
        base = match["base"].replace("lamda", "lambda")
        text = f"\\{base}" if base in GREEK else base
        text = f"\\{match['accent']}{{{text}}}" if match["accent"] else text
        subs = [part for part in (match["tail"], *match["subs"].split("_")) if part]
        text += match["primes"]
        text += f"_{{{','.join(map(_script_latex, subs))}}}" if subs else ""
        return text + (f"^{{{_script_latex(match['sup'])}}}" if match["sup"] else "")
    if set(name) & set("\\{(") and _is_harmless(name) and (formula or name_of(name)):
        return name
    return word_latex(name)


def look_of(name: str) -> Name | None:
    """Equal for two symbols' names that a reader could not tell apart."""
    return name_of(name_latex(name))


def plain_text(name: str) -> str:
    """A result's name for a terminal."""
    for pattern, text in (
        (r"\\langle\s*", "<"),
        (r"\s*\\rangle", ">"),
        (r"\s*\\to\s*", " -> "),
        (r"\\bar\{(\w)\}", r"\1bar"),
        (r"\\text\{(\w+)\}", r"\1"),
    ):
        name = re.sub(pattern, text, name)
    return name.replace("\\", "")


def word_latex(name: str) -> str:
    return f"\\textit{{{escape(name)}}}"


def notation(symbols: Iterable[sp.Symbol]) -> dict[sp.Symbol, str]:
    """LaTeX for each symbol. Symbols that would look alike are spelled out instead."""
    groups: dict[Name | None, list[sp.Symbol]] = {}
    for symbol in sorted(set(symbols), key=sp.default_sort_key):
        groups.setdefault(look_of(symbol.name), []).append(symbol)
    return {
        symbol: name_latex(symbol.name) if len(group) == 1 else word_latex(symbol.name)
        for group in groups.values()
        for symbol in group
    }


def _family(letter: str) -> str:
    """The same for letters that are easily taken for each other."""
    return next((group[0] for group in _ALIKE if letter in group), letter)


class NamePool:
    """Hands out names that look like none in use."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = {name_of(latex) for latex in taken}
        names = [name for name in self._taken if name]
        # Beside γ_u, a u would be read as that label.
        self._families = {_family(name.base) for name in names}
        self._labels = {name.sub for name in names}

    def _is_free(self, name: str) -> bool:
        return look_of(name) not in self._taken

    def is_distinct(self, stem: str) -> bool:
        """Whether no name in use has this letter, or one like it."""
        letter = name_latex(stem)
        return _family(letter) not in self._families and letter not in self._labels

    def take(self, stems: str, count: int = 1, first: int | None = None) -> list[str]:
        """``count`` names from the space-separated stems: bare if they suffice, else indexed."""
        rows = ([s for s in row.split() if self.is_distinct(s)] for row in (stems, _SPARE))
        options = next(filter(None, rows), stems.split())
        names = [] if first is not None else [s for s in options if self._is_free(s)][:count]
        start = 1 if first is None else first
        while len(names) < count:
            rows = ([f"{stem}_{start + i}" for i in range(count)] for stem in options)
            names = next((row for row in rows if all(map(self._is_free, row))), [])
            start += 1
        return self.claim(names)

    def claim(self, names: list[str]) -> list[str]:
        """These names if all are free, and otherwise none."""
        looks = [look for name in names if (look := look_of(name))]
        if len(set(looks)) < len(names) or self._taken & set(looks):
            return []
        self._taken |= set(looks)
        self._families |= {_family(look.base) for look in looks}
        return names
