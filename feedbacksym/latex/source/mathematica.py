"""Mathematica's InputForm, and the numbers of its TeXForm, as LaTeX."""

from __future__ import annotations

import re
from itertools import accumulate

from ..tokens import GREEK

_DEEPEST = 60
_FUNCTIONS = {
    prefix + name.capitalize(): f"\\operatorname{{{prefix.lower()}{name}}}"
    for name in (
        "sin",
        "cos",
        "tan",
        "cot",
        "sec",
        "csc",
        "sinh",
        "cosh",
        "tanh",
        "coth",
        "sech",
        "csch",
    )
    for prefix in ("", "Arc")
}
_FUNCTIONS |= {"Exp": "\\exp", "Log": "\\ln", "Sign": "\\operatorname{sgn}"}
_FUNCTIONS |= {name: f"\\operatorname{{{name.lower()}}}" for name in ("Erf", "Erfc")}
_FUNCTIONS |= {name: f"\\operatorname{{{name}}}" for name in ("Re", "Im")}
_FUNCTIONS |= dict.fromkeys(("HeavisideTheta", "UnitStep"), "\\operatorname{Heaviside}")
_FORMS = {(name, 1): f"({command}(#1))" for name, command in _FUNCTIONS.items()} | {
    ("Sqrt", 1): "\\sqrt{#1}",
    ("Abs", 1): "\\left|#1\\right|",
    ("Conjugate", 1): "(\\operatorname{conj}(#1))",
    ("OverBar", 1): "\\bar{#1}",
    ("Log", 2): "\\frac{\\ln(#2)}{\\ln(#1)}",
    ("Subscript", 2): "#1_{#2}",
    ("Subscript", 3): "#1_{#2,#3}",
    ("Power", 2): "(#1)^{#2}",
    ("Rational", 2): "\\frac{#1}{#2}",
}
_CONSTANTS = dict.fromkeys(("E", "\\[ExponentialE]"), "\\mathrm{e}")
_CONSTANTS |= dict.fromkeys(("I", "\\[ImaginaryI]"), "\\mathrm{i}")
_CONSTANTS |= {"Pi": "\\pi ", "Infinity": "\\infty ", "\\[Infinity]": "\\infty "}
_LETTERS = {
    "Capital" * name[0].isupper()
    + re.sub("^Var(.)", lambda m: "Curly" + m[1].upper(), name.capitalize()): name
    for name in GREEK
} | {"HBar": "hbar", "ScriptL": "ell"}
_NAMED = r"\\\[[A-Z][A-Za-z]+\]"
_HEADS = "|".join({name for name, _ in _FORMS} - {"Re", "Im"})
_UNMISTAKABLE = re.compile(rf"{_NAMED}|(?<![A-Za-z\\])(?:(?:{_HEADS})\[|E\^[(-])|\*\^")
_TOKEN = re.compile(
    rf"(?:\d+\.?\d*|\.\d+)(?:`+[\d.]*)?(?:\*\^[-+]?\d+)?|(?:{_NAMED}|[^\W\d_])(?:{_NAMED}|[^\W_])*|==|\S"
)
_TEX_NUMBER = re.compile(r"\\text\{([\d.]+`?[\d.]{0,20}(?:\*\^-?\d+)?)\}")
_NUMBER = re.compile(r"(?<![\d.])(\d++\.?+\d*+|\.\d++)(?=`|\*\^)(?:`+[\d.]*)?(?:\*\^([-+]?\d+))?")


class _NotInputFormError(Exception):
    pass


def _plain_numbers(text: str) -> str:
    def plain(match: re.Match[str]) -> str:
        digits = match[1].rstrip(".")
        return f"({digits}\\cdot 10^{{{match[2]}}})" if match[2] else digits

    return _NUMBER.sub(plain, text)


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = ["", *reversed(_TOKEN.findall(text))]
        self._depth = 0

    def _take(self, *wanted: str) -> str:
        return self._tokens.pop() if self._tokens[-1] in wanted else ""

    def equation(self) -> str:
        sides = [self._sum()]
        while self._take("=", "=="):
            sides.append(self._sum())
        self._take(";")
        if self._tokens[-1]:
            raise _NotInputFormError
        return " = ".join(sides)

    def _sum(self) -> str:
        parts = [self._take("+", "-"), self._product()]
        while sign := self._take("+", "-"):
            parts += [sign, self._product()]
        return " ".join(parts).strip()

    def _product(self) -> str:
        above, below = [self._power()], []
        while True:
            following = self._tokens[-1]
            if self._take("/"):
                below.append(self._power())
            elif self._take("*") or following[:1].isalnum() or following[:1] in ("(", "\\", "."):
                above.append(self._power())
            else:
                top, bottom = " \\cdot ".join(above), " \\cdot ".join(below)
                return f"\\frac{{{top}}}{{{bottom}}}" if below else top

    def _power(self) -> str:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise _NotInputFormError
        if self._take("-"):
            result = f"(-{self._power()})"
        else:
            result = self._atom()
            if self._take("^"):
                # In brackets, a base and its exponent cannot be taken for one name.
                base = result if result == _CONSTANTS["E"] else f"({result})"
                result = f"{base}^{{{_bare(self._power())}}}"
        self._depth -= 1
        return result

    def _atom(self) -> str:
        if self._take("("):
            inner = self._sum()
            if not self._take(")"):
                raise _NotInputFormError
            return f"({inner})"
        token = self._tokens[-1]
        if re.match(r"\.?\d", token):
            return _plain_numbers(self._tokens.pop()).rstrip(".")
        if not (token[:1].isalpha() or token.startswith("\\[")):
            raise _NotInputFormError
        self._tokens.pop()
        if not self._take("["):
            return _CONSTANTS.get(token) or _name(token)
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        if not self._take("]"):
            raise _NotInputFormError
        if token == "Subscript":
            letters = {_CONSTANTS["E"]: "E", _CONSTANTS["I"]: "I"}
            arguments = [letters.get(argument, argument) for argument in arguments]
        if form := _FORMS.get((token, len(arguments))):
            return re.sub(r"#(\d)", lambda match: arguments[int(match[1]) - 1], form)
        # An unknown command is refused by name, where f(x) might be read as a product.
        return f"\\Mathematica{re.sub('[^A-Za-z]', '', token)}({', '.join(arguments)})"


def _bare(exponent: str) -> str:
    """Without outer brackets, with which x^{(2)} would be a label."""
    depths = list(accumulate((c == "(") - (c == ")") for c in exponent))
    return exponent[1:-1] if depths[0] and all(depths[:-1]) else exponent


def _name(token: str) -> str:
    parts = [
        f"\\{_LETTERS.get(part[2:-1], part[2:-1])} " if part[0] == "\\" else part
        for part in re.findall(rf"{_NAMED}|.", token)
    ]
    if len(parts) == 1:
        return parts[0]
    return "\\text{" + "".join(f"${part}$" if part[0] == "\\" else part for part in parts) + "}"


def from_mathematica(text: str) -> str:
    """Text that is not unmistakably Mathematica's is returned as it is."""
    # x^-2 is no LaTeX either, but does not show that E and I are the constants.
    negative_power = re.search(r"\^-\d", text) and not re.search(r"\b[EI]\b", text)
    if negative_power or _UNMISTAKABLE.search(text):
        try:
            return _Parser(text.replace("\\\n", "")).equation()
        except _NotInputFormError:
            pass
    if "\\grave{ }" in text or "\\wedge}$" in text:
        text = text.replace("$\\grave{ }$", "`").replace("*${}^{\\wedge}$", "*^")
        text = _TEX_NUMBER.sub(r"\1", text)
    return _plain_numbers(text)
