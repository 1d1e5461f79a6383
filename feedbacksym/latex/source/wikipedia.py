"""Formulas copied from a Wikipedia page, or from its source."""

from __future__ import annotations

import re
import unicodedata

from ..tokens import GREEK, tokenize
from .vocabulary import FUNCTIONS

_MARK = re.compile(r"(?P<style>\{\\(?:display|text)style(?![A-Za-z]))|\\.|[{}]", re.DOTALL)
_TAG = re.compile(r"<math(?: [^<>]{0,100})?>")


def _printed(text: str) -> list[str]:
    """The letters, digits and signs, which a formula shares with its plain copy."""
    plain = unicodedata.normalize("NFKD", text).replace("−", "-")
    return [c for c in plain if c in "+-=" or unicodedata.category(c) in ("Lu", "Ll", "Nd")]


def _follows_its_copy(before: str, formula: str) -> bool:
    letters = "".join(
        text[1:] if text in FUNCTIONS else GREEK.get(text[1:], "") if text[0] == "\\" else text
        for text, _, _ in tokenize(formula)
    )
    wanted, seen = _printed(letters), _printed(before)
    rest = seen[: len(seen) - len(wanted)]
    is_copy = before[-1:].isspace() and sorted(seen[len(rest) :]) == sorted(wanted)
    return is_copy and not set(rest) & set("=+")


def _styled(text: str) -> list[str]:
    """The formulas in {\\displaystyle ...}, unless they are parts of one larger formula."""
    outside, formulas, depth, done, start = [], [], 0, 0, 0
    for mark in _MARK.finditer(text):
        if not depth:
            if not mark["style"]:
                return []
            outside.append(text[done : mark.start()])
            start = mark.end()
        depth += (mark[0][0] == "{") - (mark[0] == "}")
        if not depth:
            formulas.append(text[start : mark.start()])
            done = mark.end()
    if depth or not formulas:
        return []
    if all(map(_follows_its_copy, outside, formulas)) and not re.search(
        r"^\s*[-+*/^(]|=", text[done:]
    ):
        return formulas
    stand_alone = not "".join([*outside, text[done:]]).strip(" \t\n.,;:")
    return formulas if stand_alone and (len(formulas) == 1 or "=" in formulas[0]) else []


def from_wikipedia(text: str) -> str:
    """Text that is not unmistakably Wikipedia's is returned as it is."""
    tagged = [part.partition("</math>") for part in _TAG.split(text)[1:]]
    formulas = [formula for formula, closer, _ in tagged if closer] or _styled(text)
    # The single symbols that the prose mentions are no formulas of their own.
    equations = [formula for formula in formulas if re.search(r"=|\\equiv|\\approx", formula)]
    return "\n".join(f"\\[{formula} \\]" for formula in equations or formulas) or text
