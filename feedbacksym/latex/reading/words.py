"""Function names and keywords, as commands, as upright words, or pasted as bare letters."""

from __future__ import annotations

import re
from collections.abc import Callable

import sympy as sp

from ..names import WORDS, Name, flatten
from ..tokens import Token, argument
from ..writer import FUNCTION_NAMES
from .constants import CONSTANTS, LOST_EXPONENT, is_current
from .lexemes import Lexeme
from .resolver import Resolver

FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    re.sub(r"\\operatorname|[{}]", "", text).lstrip("\\"): function
    for function, text in FUNCTION_NAMES.items()
}
FUNCTIONS |= {"exp": sp.exp, "log": sp.log, "sign": sp.sign, "Heaviside": sp.Heaviside}
FUNCTIONS |= {
    prefix + word: getattr(sp, f"a{word}")
    for word in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    for prefix in ("a", "arc")
}
FUNCTIONS |= {"arccoth": sp.acoth, "cosec": sp.csc, "cosech": sp.csch, "cotanh": sp.coth}
FUNCTIONS |= {"abs": sp.Abs, "arg": sp.arg, "arctan2": sp.atan2}
# As Russian, Spanish and Portuguese texts name them.
_FOREIGN = {"sh": "sinh", "ch": "cosh", "th": "tanh", "cth": "coth", "tg": "tan", "ctg": "cot"}
_FOREIGN |= {"arctg": "arctan", "sen": "sin", "senh": "sinh", "arcsen": "arcsin", "tgh": "tanh"}
_KEYWORDS = {"and": "AND", "or": "OR", "otherwise": "OTHERWISE", "else": "OTHERWISE"}
_KEYWORDS |= {"if": "", "for": "", "when": "", "Res": "RESIDUE"}


def script_at(tokens: list[Token], index: int, mark: str) -> tuple[list[Token], int] | None:
    """The subscript or superscript that starts at ``index``, and the index after it."""
    return argument(tokens, index + 1) if flatten(tokens[index : index + 1]) == mark else None


def word_at(
    tokens: list[Token], index: int, names: Resolver, follows_function: bool
) -> tuple[list[Lexeme], int] | None:
    """What the word that starts here stands for, and the index after it; None if it is a name."""
    token = tokens[index]
    word, end = _FOREIGN.get(token.text[1:], token.text[1:]), index + 1
    if token.text in WORDS and (found := argument(tokens, end)):
        word, end = flatten(found[0]) or ",", found[1]
        if _is_constant(token.text, word, flatten(tokens[end : end + 1]), names):
            return [Lexeme("NAME", CONSTANTS[word], token.at, word)], end
        is_symbol = names.has(Name(word)) and token.text != "\\operatorname"
        if is_symbol or token.text in ("\\textit", "\\mathit"):
            return None
        word = word.strip(",.").lstrip("\\")
        word = _FOREIGN.get(word, word) if len(word) > 2 else word
        word = word.lower() if word.lower() in FUNCTIONS and len(word) > 2 else word
        if word in _KEYWORDS or not word:
            kind = _KEYWORDS.get(word)
            return [Lexeme(kind, word, token.at)] if kind else [], end
    elif token.text in ("\\theta", "\\Theta"):
        word = "Heaviside" * (not follows_function and _is_step(tokens, index, names))
    elif token.text.isalpha():
        word = _bare_word(tokens, index, names)
        end = index + len(word)
    if word not in FUNCTIONS or (word == "sinc" and names.table.is_function(Name(word))):
        return None
    function, conventions = FUNCTIONS[word], names.table.conventions
    if word == "sinc" and not conventions.strict:
        is_normalised = conventions.departs(token.at, "sinc(x)", "sin(x)/x", "sin(πx)/(πx)", "")
        function = (lambda x: sp.sinc(sp.pi * x)) if is_normalised else function
    base = script_at(tokens, end, "_") if word == "log" else None
    if base and re.fullmatch("[2-9]|[1-9][0-9]", flatten(base[0])):
        function, end = (lambda x: sp.log(x, int(flatten(base[0])))), base[1]
    return [Lexeme("FUNCTION", function, token.at, f"\\{word}")], end


def _is_constant(font: str, word: str, following: str, names: Resolver) -> bool:
    """Whether it is an upright e, i or π. Some set the elementary charge upright too."""
    if word not in CONSTANTS or following == "_" or font == "\\textit":
        return False
    if word == "e" and following != "^" and not names.table.conventions.strict:
        return font == "\\mathrm" and following != "V" and not is_current(names.table.subject())
    return font == "\\mathrm" or (word != "e" and not names.has(Name(word)))


def _is_step(tokens: list[Token], index: int, names: Resolver) -> bool:
    name, table = Name(tokens[index].text), names.table
    is_known = names.has(name) or table.is_function(name) or table.is_open
    return not is_known and flatten(tokens[index + 1 : index + 3])[:1] in ("(", "[")


def _bare_word(tokens: list[Token], index: int, names: Resolver) -> str:
    at, source = tokens[index].at, names.table.source
    typed = source.text[at : at + 12]
    word = max((name for name in FUNCTIONS if typed.startswith(name)), key=len, default="")
    if not word or flatten(tokens[index : index + len(word)]) != word:
        return ""
    if all(names.has(Name(letter)) for letter in word):
        raise source.error(at, f"{word} may be a function or a product; write \\{word}.")
    if typed[len(word) : len(word) + 1].isdigit():
        raise source.error(at, LOST_EXPONENT)
    return word
