"""A root between two numbers, to any number of digits."""

from __future__ import annotations

from typing import Any

import mpmath
import sympy as sp

from ..algebra.evaluation import evaluate, exact, real_value
from ..algebra.precision import carrying, is_complex
from ..errors import EvaluationError, InputError
from .sampling import Point


def numeric_root(
    tree: sp.Expr, symbol: sp.Symbol, ends: list[sp.Expr], point: Point, digits: int
) -> Any:
    def function(x: Any) -> Any:
        value = evaluate(tree, {**point, symbol: exact(x)}, digits + 10)
        if is_complex(value):
            raise EvaluationError(
                f"the formula is complex at {symbol} = {mpmath.nstr(x, 6)}; narrow the bracket."
            )
        return value

    with carrying(int(3.4 * digits) + 60) as mp:
        low, high = sorted(evaluate(end, {}, digits + 15) for end in ends)
        at_low, at_high = function(low), function(high)
        if at_low * at_high > 0:
            raise InputError(
                "bracket: formula - value has the same sign at both ends "
                f"({mpmath.nstr(at_low, 4)} "
                f"and {mpmath.nstr(at_high, 4)}). Choose ends on either side of the root."
            )
        start = max(abs(at_low), abs(at_high))
        if low < 0 < high and real_value(tree, {**point, symbol: sp.S.Zero}, 5) == 0:
            return mpmath.mpf(0)
        # Ridders' method: quadratic, and the root stays bracketed to the last digit.
        while (
            at_low
            and at_high
            and high - low > mp.mpf(10) ** -(digits + 3) * max(abs(low), abs(high))
        ):
            middle = (low + high) / 2
            at_middle = function(middle)
            guess = middle + (middle - low) * mp.sign(at_low) * at_middle / mp.sqrt(
                at_middle**2 - at_low * at_high
            )
            nudge = mp.mpf(10) ** -(digits + 4) * abs(guess)
            for x in (middle, guess - nudge, guess + nudge):
                if low < x < high:
                    value = at_middle if x is middle else function(x)
                    low, at_low, high, at_high = (
                        (x, value, high, at_high) if value * at_low > 0 else (low, at_low, x, value)
                    )
        if min(abs(at_low), abs(at_high)) > start * mp.mpf(10) ** -(digits / 4):
            raise EvaluationError(
                f"the sign change near {symbol} = {mpmath.nstr(low, 8)} is a pole or a "
                "step, not a root."
            )
        return mpmath.mp.make_mpf((low if abs(at_low) <= abs(at_high) else high)._mpf_)
