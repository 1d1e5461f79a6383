"""How far a slash and a function without brackets reach, in a run of factors."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from .arithmetic import Arithmetic, Item
from .conventions import Conventions
from .lexemes import Roots

_SIGNS = ("TIMES", "SLASH", "SIGN")
_ANGLES = {"\\theta", "\\vartheta", "\\phi", "\\varphi", "\\psi", "\\Theta", "\\Phi"}
_VARIABLES = {"t", "\\tau", "x", "z"}
_RATES = {"\\omega", "\\Omega", "\\Delta", "\\delta", "\\beta", "\\pi", "k", "\\nu", "\\kappa"}
_FREQUENCIES = {"\\omega", "\\Omega", "\\Delta", "\\delta", "\\nu"}
_LOGARITHMS = ("\\ln", "\\log")
_THERMAL = ("\\exp", "\\sinh", "\\cosh", "\\tanh", "\\coth")
_UNCLEAR_END = "ambiguous: put this function's argument in brackets."


class _Factor(NamedTuple):
    value: sp.Basic
    first: Item
    text: str


def _letter(item: Item) -> str:
    return _base(item.text) if item.kind == "name" else ""


def _base(name: str) -> str:
    found = re.match(r"\\[A-Za-z]+|.", name)
    return found[0] if found else ""


def _is_exponential(item: Item) -> bool:
    return item.value is sp.E and item.exponent is not None


def _text(items: list[Item] | list[_Factor]) -> str:
    return " ".join(item.text for item in items[:8]) + " ..." * (len(items) > 8)


def _continues(function: Item, argument: list[Item], item: Item) -> bool:
    """Whether a physicist would take ``item`` to be part of the argument: cos ωt, but cos θ g."""
    last = argument[-1]
    is_numeric = last.kind in ("number", "ratio")
    if function.value is sp.sqrt or _is_exponential(item) or item.kind == "number":
        return False
    if function.text in _LOGARITHMS:
        return item.value is sp.pi if is_numeric else last.kind == item.kind == "name"
    if _letter(last) in _ANGLES or (_letter(last) in _VARIABLES and len(argument) > 1):
        return False
    if last.kind in ("closed", "bracket"):
        return _letter(item) in _VARIABLES and last.text != "{...}"
    return item.kind == "name" or is_numeric or last.value is sp.I or _letter(last) in _RATES


class Term:
    def __init__(self, items: list[Item], checked: Arithmetic, conventions: Conventions) -> None:
        self._items = [x for x in items if x.kind != "nothing" or x.exponent is not None]
        self._checked, self._conventions = checked, conventions
        self._at, self._place = items[0].at, 0

    def value(self) -> sp.Basic:
        for left, right in zip(self._items, self._items[1:]):
            if (
                left.kind == "number"
                and left.exponent is None
                and right.kind in ("number", "ratio")
            ):
                refusal = "ambiguous: two numbers side by side; add \\cdot or +."
                if right.kind == "number" and right.exponent is not None:
                    continue
                if right.kind == "number":
                    raise self._conventions.source.error(right.at, refusal)
                written = f"{left.text} before a fraction"
                self._conventions.rely(right.at, f"{written} multiplies it.", refusal)
        factors = self._run()
        values = [factor.value for factor in factors]
        while self._place < len(self._items):
            mark, self._place = self._items[self._place], self._place + 1
            if self._next_is("SIGN"):
                values += [sp.S.NegativeOne] * (self._items[self._place].value == "-")
                self._place += 1
            before, factors = factors[-1], self._run()
            count = self._below(before.text, factors) if mark.kind == "SLASH" else 0
            values += [self._inverse(factor) for factor in factors[:count]]
            values += [factor.value for factor in factors[count:]]
        return self._checked.product(values, self._at)

    def _inverse(self, factor: _Factor) -> sp.Basic:
        return self._checked.inverse(factor.value, factor.first.at)

    def _next_is(self, *kinds: str) -> bool:
        return self._place < len(self._items) and self._items[self._place].kind in kinds

    def _run(self) -> list[_Factor]:
        """The factors up to the next sign."""
        factors = []
        while self._place < len(self._items) and not self._next_is(*_SIGNS):
            factors.append(self._factor())
        if not factors:
            raise self._conventions.source.error(self._at, "there is nothing here to read.")
        return factors

    def _below(self, above: str, factors: list[_Factor]) -> int:
        """How many of the factors after a slash divide. In ħω/k_B T all do, as journals have it."""
        if len(factors) == 1:
            return 1
        count = next(
            (i for i, x in enumerate(factors) if i and self._stands_apart(x.first)), len(factors)
        )
        count = 1 if above == "i" else count  # as in exp(-i/ħ Ht)
        counts = (count, len(factors) if count == 1 else 1)
        usual, other = (
            f"({above}/({_text(factors[:n])})) {_text(factors[n:])}"
            if factors[n:]
            else f"{above}/({_text(factors)})"
            for n in counts
        )
        refusal = "ambiguous: is this above or below the slash? Add brackets."
        written = f"{above}/{_text(factors)}"
        return counts[
            self._conventions.departs(factors[1].first.at, written, usual, other, refusal)
        ]

    def _factor(self) -> _Factor:
        item, self._place = self._items[self._place], self._place + 1
        if isinstance(item.value, Roots):
            residue = self._next_is("RESIDUE")
            self._place += residue
            body = self._checked.product([factor.value for factor in self._run()], item.at)
            return _Factor(self._checked.root_sum(item.value, body, residue, item.at), item, "...")
        if item.kind != "function":
            return _Factor(self._checked.value(item), item, item.text)
        if item.text in _LOGARITHMS and item.exponent == -1:
            refusal = "ambiguous: an inverse or a reciprocal? Write it out."
            self._conventions.rely(item.at, f"{item.text}^{{-1}} is a reciprocal.", refusal)
            self._items[self._place - 1], self._place = (
                replace(item, exponent=None),
                self._place - 1,
            )
            return _Factor(self._inverse(self._factor()), item, f"{item.text}^{{-1}}(...)")
        if self._next_is("bracket") and not self._is_a_phase(item):
            bracket, self._place = self._items[self._place], self._place + 1
            assert isinstance(bracket.value, list)
            value = self._checked.call(item, bracket.value)
            if bracket.exponent is not None:
                value = self._checked.raised(value, bracket.exponent, item.at)
        elif self._next_is("function") and not self._conventions.strict:
            value = self._checked.call(item, [self._factor().value])
        else:
            value = self._checked.call(item, [self._bare_argument(item)])
        return _Factor(value, item, f"{item.text}(...)")

    def _is_a_phase(self, function: Item) -> bool:
        """Whether a frequency in brackets and a time follow, as in cos(ω - ω_0)t."""
        bracket, *after = self._items[self._place : self._place + 2]
        is_frequency = bool(bracket.letters) and all(
            _base(x) in _FREQUENCIES for x in bracket.letters
        )
        is_time = bool(after) and _letter(after[0]) in ("t", "\\tau") and not after[0].exponent
        return (
            function.text in ("\\sin", "\\cos")
            and is_frequency
            and is_time
            and not bracket.exponent
        )

    def _operands(self) -> list[Item]:
        end = self._place
        while end < len(self._items) and self._items[end].kind not in (*_SIGNS, "function"):
            end += 1
        return self._items[self._place : end]

    def _bare_argument(self, function: Item) -> sp.Basic:
        operands = self._operands()
        if not operands:
            raise self._conventions.source.error(function.at, _UNCLEAR_END)
        count = self._reach(function, operands)
        self._place += count
        values = [self._checked.value(item) for item in operands[:count]]
        if count == len(operands) and self._next_is("SLASH"):
            values += self._divisors_inside(function, operands)
        return self._checked.product(values, function.at)

    def _reach(self, function: Item, operands: list[Item]) -> int:
        count = 1
        while count < len(operands) and _continues(function, operands[:count], operands[count]):
            count += 1
        has_number = operands[0].kind == "number" and function.value is not sp.sqrt
        is_constant = has_number and function.text in _LOGARITHMS and count == 1
        if len(operands) == 1 or (has_number and len(operands) == count == 2):
            return count
        if is_constant and self._conventions.strict:
            return count
        counts = (count, len(operands) if count < len(operands) else 1 + has_number)
        usual, other = (
            f"{function.text}({_text(operands[:n])}) {_text(operands[n:])}".strip() for n in counts
        )
        written = _text([function, *operands])
        return counts[self._conventions.departs(function.at, written, usual, other, _UNCLEAR_END)]

    def _divisors_inside(self, function: Item, argument: list[Item]) -> list[sp.Basic]:
        """sin θ/2 has the 2 inside; sin x/x and ln 2/γ have nothing."""
        slash, self._place = self._items[self._place], self._place + 1
        operands = self._operands()
        refusal = "ambiguous: is this inside the function? Add brackets."
        if self._conventions.strict:
            raise self._conventions.source.error(slash.at, refusal)
        if not operands:
            self._place -= 1
            return []
        is_thermal = function.text in _THERMAL
        is_repeated = {x.text for x in argument if _letter(x)} & {x.text for x in operands}
        is_inside = operands[0].kind == "number" or is_thermal or function.text.startswith("\\arc")
        is_inside |= any(item.value is sp.pi for item in argument)
        is_inside &= function.text not in _LOGARITHMS and function.value is not sp.sqrt
        is_inside |= (
            function.text in _LOGARITHMS and _letter(argument[0]) == _letter(operands[0]) != ""
        )
        is_inside &= not is_repeated and argument[0].text != "{...}"
        below = operands if is_thermal or operands[0].kind != "number" else operands[:1]
        top, bottom = _text(argument), _text(below)
        ways = [f"{function.text}({top})/{bottom}", f"{function.text}({top}/({bottom}))"]
        written = f"{function.text} {top}/{bottom}"
        usual, other = ways[::-1] if is_inside else ways
        if is_inside == self._conventions.departs(slash.at, written, usual, other, refusal):
            self._place -= 1
            return []
        self._place += len(below)
        return [self._inverse(_Factor(self._checked.value(x), x, x.text)) for x in below]

    def _stands_apart(self, item: Item) -> bool:
        """Whether it is usually above the line even after a slash, as in γ/2 cos θ."""
        if item.kind == "function":
            return item.text not in (*_LOGARITHMS, "\\cosh", "\\sinh")
        if item.kind == "bracket" or item.text.startswith("\\sqrt"):
            return self._conventions.source.is_spaced(item.at)
        return _is_exponential(item) or item.text.startswith("\\frac")
