"""A root between two numbers, to any number of digits."""

from __future__ import annotations

from contextlib import suppress

import mpmath
import sympy as sp

from ..algebra.evaluation import evaluate, exact
from ..algebra.precision import carrying, is_complex, numbers
from ..errors import EvaluationError, InputError
from .sampling import Point


class _Bracket:
    def __init__(
        self, tree: sp.Expr, symbol: sp.Symbol, ends: list[sp.Expr], point: Point, digits: int
    ) -> None:
        self.tree, self.symbol, self.point, self.digits = tree, symbol, point, digits
        self.low, self.high = sorted(evaluate(end, {}, digits + 15) for end in ends)
        self.at_low, self.at_high = self.at(self.low), self.at(self.high)

    def at(self, x: mpmath.mpf) -> mpmath.mpf:
        value = evaluate(self.tree, {**self.point, self.symbol: exact(x)}, self.digits + 10)
        if is_complex(value):
            raise EvaluationError(
                f"the formula is complex at {self.symbol} = {mpmath.nstr(x, 6)}; narrow the "
                "bracket."
            )
        return value

    @property
    def is_exact(self) -> bool:
        return not (self.at_low and self.at_high)

    def cut(self, x: mpmath.mpf, value: mpmath.mpf | None = None) -> None:
        if self.low < x < self.high and not self.is_exact:
            value = self.at(x) if value is None else value
            if value * self.at_low > 0:
                self.low, self.at_low = x, value
            else:
                self.high, self.at_high = x, value

    def leave_zero(self) -> None:
        """Digits are relative, so the bracket must come away from 0 before it can close."""
        with suppress(EvaluationError):
            self.cut(numbers().zero)
        for doublings in range(13):
            for end in (self.low, self.high):
                if self.low * self.high <= 0:
                    self.cut(numbers().ldexp(end, -(2**doublings)))
        if self.low * self.high <= 0 and not self.is_exact:
            raise self.no_root(0)
        while not self.is_exact and not 0.25 < self.low / self.high < 4:
            self.cut(numbers().sign(self.low) * numbers().sqrt(self.low * self.high))

    def close(self) -> None:
        """Ridders' method: quadratic, and the root stays bracketed to the last digit."""
        mp = numbers()
        resolution = mp.mpf(10) ** -(self.digits + 3)
        while not self.is_exact and self.high - self.low > resolution * abs(self.high):
            middle = (self.low + self.high) / 2
            value = self.at(middle)
            share = value / mp.sqrt(value**2 - self.at_low * self.at_high)
            guess = middle + (middle - self.low) * mp.sign(self.at_low) * share
            self.cut(middle, value)
            for side in (-1, 1):
                self.cut(guess + side * abs(guess) * resolution / 10)
        if not self.is_exact:
            # The values close in on a root from both sides, but not on a step or a pole.
            wider = abs(self.high) * resolution * 1000
            ends = (self.at_low, self.low - wider), (self.at_high, self.high + wider)
            if any(8 * abs(value) > abs(self.at(further)) for value, further in ends):
                raise self.no_root(self.low)

    def no_root(self, x: mpmath.mpf | int) -> EvaluationError:
        return EvaluationError(
            f"the sign change near {self.symbol} = {mpmath.nstr(x, 8)} is a pole or a step, not a "
            "root."
        )


def numeric_root(
    tree: sp.Expr, symbol: sp.Symbol, ends: list[sp.Expr], point: Point, digits: int
) -> mpmath.mpf:
    outside, digits = numbers(), max(digits, 12)
    with carrying(int(3.4 * digits) + 60):
        bracket = _Bracket(tree, symbol, ends, point, digits)
        if bracket.at_low * bracket.at_high > 0:
            raise InputError(
                "bracket: formula - value has the same sign at both ends "
                f"({mpmath.nstr(bracket.at_low, 4)} and {mpmath.nstr(bracket.at_high, 4)}). "
                "Choose ends on either side of the root."
            )
        bracket.leave_zero()
        bracket.close()
        root = bracket.low if abs(bracket.at_low) <= abs(bracket.at_high) else bracket.high
    return outside.convert(root)
