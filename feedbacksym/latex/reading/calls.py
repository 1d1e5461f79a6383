"""Telling n(ω), a function's value, from γ(n + 1), a product."""

from __future__ import annotations

import re
from collections.abc import Iterator
from enum import Enum, auto

from ..names import Name, Scanned, flatten, scan_name, whole_name
from ..tokens import Token
from .decorations import RELATIONS
from .statements import split

_LONGEST_NAME = 60  # tokens
_NOT_PLAIN = {"^", "(", "[", "|", "\\lvert", "\\sqrt", "\\exp", "\\ln", "\\log"}
_NOT_PLAIN |= {f"\\{word}{end}" for word in ("sin", "cos", "tan", "cot") for end in ("", "h")}
_VARIABLES = {*"tTxyzrkq", "\\tau", "\\Delta", "\\delta", "\\theta", "\\phi", "\\beta"}
_ENERGIES = {"\\omega", "\\epsilon", "\\varepsilon", "E", "\\mu", "\\Omega", "\\nu", "\\xi"}


class Shape(Enum):
    ARGUMENT = auto()
    """One name or number, or a list. No one puts that in brackets to multiply by it."""
    TERM = auto()
    """2ω or βω, which as a factor would need no brackets either."""
    SHIFT = auto()
    """ε - μ or ω/T, which may be either."""
    FACTOR = auto()
    """1 + n, Δ² + γ² and all else."""


def scanned(tokens: list[Token]) -> Iterator[Scanned]:
    index = 0
    while index < len(tokens):
        found = scan_name(tokens[index : index + _LONGEST_NAME], 0)
        index += found.end if found else 1
        if found:
            yield found._replace(end=index)


def letters(tokens: list[Token], whole: bool = False) -> list[Name]:
    """The names in them. With ``whole``, a superscript that is no number is part of its name."""
    found = []
    for name, raised, _ in scanned(tokens):
        script = flatten(raised) * whole
        found.append(name._replace(sup="" if script.lstrip("-").isdigit() else script))
    return found


def shape_of(name: Name, arguments: list[list[Token]], is_raised: bool) -> Shape:
    """``is_raised`` says that an exponent or a factorial follows the brackets."""
    tokens = arguments[0]
    if len(arguments) > 1 or split(tokens, RELATIONS)[1]:
        return Shape.ARGUMENT
    is_signed = flatten(tokens[:1]) in ("+", "-", "\\pm", "\\mp")
    tokens = tokens[is_signed:]
    alone = whole_name(tokens)
    is_number = re.fullmatch(r"[\d.]+(?:\^[+-])?|\\infty", flatten(tokens))
    if is_number or (alone and not re.search(r"\d", alone.sup)):
        is_constant = is_number or str(alone) in ("e", "i")
        if is_constant and (is_signed if is_number else is_signed or is_raised):
            return Shape.FACTOR if is_raised or not is_number else Shape.TERM
        # Brackets keep a power apart from a prime or a label, as in a(ω')².
        if is_raised and alone and (alone.sup or "'" in alone.accents or is_signed):
            return Shape.SHIFT
        return Shape.TERM if is_signed else Shape.ARGUMENT
    terms = split(tokens, {"+", "-", "\\pm", "\\mp"})[0]
    texts = {token.text for token in tokens}
    names = [letters(term) for term in terms]
    is_plain = all(names) and not any(name in each or Name("i") in each for each in names)
    is_plain &= all(t in ("\\frac", "/") or t not in _NOT_PLAIN for t in texts)
    if not is_plain or is_raised:
        return Shape.FACTOR
    return Shape.TERM if len(terms) == 1 and not texts & {"/", "\\frac"} else Shape.SHIFT


def has_energy(tokens: list[Token]) -> bool:
    return any(x.base in _ENERGIES for x in letters(tokens))


def may_be_argument(name: Name, argument: list[Token]) -> bool:
    """Whether it has a letter that functions are commonly of, and the name is no usual factor."""
    is_variable = any(x.base in _ENERGIES | _VARIABLES for x in letters(argument))
    return is_variable and name.base not in ("\\beta", "t", "\\tau", "k")


def is_commonly_called(name: Name, argument: list[Token]) -> bool:
    """Whether it looks like a Fermi, Bose or delta function of an energy."""
    is_letter = name.base in ("f", "n") or (name.base == "N" and bool(name.accents or name.sub))
    is_letter |= name == Name("\\delta")
    return is_letter and has_energy(argument)


def is_argument(name: Name, argument: list[Token], variables: set[str], is_tight: bool) -> bool:
    """Whether it surely is one, given the letters x for which the section has name(x)."""
    bases = {letter.base for letter in letters(argument)}
    if variables & bases or (variables & _ENERGIES and bases & _ENERGIES and is_tight):
        return True
    # n(ω_1 - ω_2) might be an energy.
    is_distribution = name.base == "f" or name.sub in ("B", "F", "BE", "FD", "th")
    is_distribution |= "\\mu" in bases and name.base != "\\delta"
    return is_tight and is_commonly_called(name, argument) and is_distribution
