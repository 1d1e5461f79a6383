"""Roots that are stated by their equation.

A node holds only the equation's coefficients. So no variable is bound inside a formula, and every
walk, name and substitution treats it as it does any other function.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import comb, factorial
from typing import Generic, NamedTuple, TypeVar

import mpmath
import sympy as sp
from sympy.printing.str import StrPrinter

from ..errors import EvaluationError
from . import balls, root_balls
from .balls import Ball, Flows
from .nodes import Root, power, product, unwrap

_Part = TypeVar("_Part")


class Equation(NamedTuple, Generic[_Part]):
    """Σ p(r) e^{-rτ} / q(r) = 0. Each row is a delay τ with the coefficients of its p, and
    ``divisor`` has those of q, all lowest first. The first p and q are monic, and the first τ is 0.
    """

    rows: Sequence[tuple[_Part, Sequence[_Part]]]
    divisor: Sequence[_Part]


def taylor(coefficients: Sequence[sp.Expr], centre: sp.Expr, order: int) -> sp.Expr:
    """One Taylor coefficient of a polynomial."""
    later = enumerate(coefficients[order:])
    return sp.Add(*(product(sp.S(comb(k + order, k)), c, power(centre, k)) for k, c in later))


class StatedRoot(Root):
    @property
    def equation(self) -> Equation[sp.Expr]:
        raise NotImplementedError

    @property
    def description(self) -> str:
        """Which root it is."""
        raise NotImplementedError

    def enclosure(self, arguments: list[Ball], flows: Flows) -> Ball:
        raise NotImplementedError

    def taylor(self, centre: sp.Expr, order: int) -> sp.Expr:
        """One Taylor coefficient in r of the equation's numerator."""
        terms = []
        for delay, row in self.equation.rows:
            parts = (
                product(taylor(row, centre, order - k), power(-delay, k), sp.S.One / factorial(k))
                for k in range(order + 1)
            )
            terms.append(product(_decay(centre, delay), sp.Add(*parts)))
        return sp.Add(*terms)

    def _moved_by(self, change: sp.Expr) -> sp.Expr:
        """How far the root moves when the numerator changes by so much there."""
        return product(sp.S.NegativeOne, change, power(self.taylor(self, 1), -1))

    def left_side(self, variable: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
        """The numerator and the denominator, for reading."""
        rows, divisor = self.equation
        terms = (product(_decay(variable, t), taylor(row, variable, 0)) for t, row in rows)
        return sp.Add(*terms), taylor(divisor, variable, 0)

    def _sympystr(self, printer: StrPrinter) -> str:
        taken = {symbol.name for symbol in self.free_symbols}
        letters = ("r", "x", "z", *(f"r{k}" for k in range(len(taken))))
        r = sp.Symbol(next(letter for letter in letters if letter not in taken))
        is_alone, (top, bottom) = printer._print_level == 1, self.left_side(r)
        left = printer._print(top)
        if bottom != 1:
            left = f"({left})/({printer._print(bottom)})"
        text = f"{self.description} {r} of {left} = 0"
        return text if is_alone else f"({text})"

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        bits = balls.bits_for(mpmath.libmp.prec_to_dps(prec) + 3)
        plain = unwrap(sp.Tuple(*self.args))

        def enclose() -> Ball:
            return self.enclosure(list(map(balls.number_ball, plain)), {})

        if (value := balls.refined(enclose, bits, balls.SPARE_BITS)) is None:
            raise EvaluationError("the formula has no value: a root in it cannot be enclosed.")
        return sp.Expr._from_mpmath(balls.rounded(value, bits), prec)

    @classmethod
    def _imp_(cls, *arguments: complex) -> complex:
        """What ``sympy.lambdify`` calls, for scalar arguments."""
        parts = (map(sp.Rational, (x.real, x.imag)) for x in map(complex, arguments))
        value = complex(cls(*(a + sp.I * b for a, b in parts)).evalf(17))
        return value if value.imag else value.real


def _decay(root: sp.Expr, delay: sp.Expr) -> sp.Expr:
    return sp.exp(product(sp.S.NegativeOne, root, delay), evaluate=root == 0 or delay == 0)


class PolynomialRoot(StatedRoot):
    """``PolynomialRoot(k, c0, ..., c_{n-1})``: root k, from 1, of r^n + c_{n-1} r^{n-1} + ... + c0.

    Roots count with their multiplicity, in order of real part and then of imaginary part.
    """

    @property
    def equation(self) -> Equation[sp.Expr]:
        return Equation([(sp.S.Zero, (*self.args[1:], sp.S.One))], [sp.S.One])

    @property
    def description(self) -> str:
        k = int(self.args[0])
        ending = "th" if k % 100 // 10 == 1 else {1: "st", 2: "nd", 3: "rd"}.get(k % 10, "th")
        return f"the {k}{ending} (by Re, then Im) root"

    def enclosure(self, arguments: list[Ball], flows: Flows) -> Ball:
        if (key := (sp.Tuple(*self.args[1:]),)) not in flows:
            flows[key] = root_balls.ordered_roots(arguments[1:])
        return flows[key][int(self.args[0]) - 1]

    def fdiff(self, argindex: int) -> sp.Expr:
        return self._moved_by(power(self, argindex - 2))


class LargestRoot(StatedRoot):
    """The largest real root of an Equation for the growth rate of a positive evolution.

    So the left side has no poles, and no complex root has a larger real part; evaluation relies on
    both. The arguments are s, the root at s = 0, the degrees of the first p and of q, the
    coefficients of q, and then each delay with its coefficients.
    """

    is_real = True

    @classmethod
    def of(cls, s: sp.Expr, origin: sp.Expr, equation: Equation[sp.Expr]) -> sp.Expr:
        rows, divisor = equation
        width = len(rows[0][1])
        flat = (x for delay, row in rows for x in (delay, *row, *[0] * (width - len(row))))
        return cls(s, origin, width - 1, len(divisor) - 1, *divisor, *flat)

    @classmethod
    def eval(cls, s: sp.Expr, origin: sp.Expr, *rest: sp.Expr) -> sp.Expr | None:
        return origin if s == 0 else None

    def grouped(self, arguments: Sequence[_Part]) -> Equation[_Part]:
        """Values that stand for the arguments, by their place in the equation."""
        width, first = int(self.args[2]) + 2, int(self.args[3]) + 5
        starts = range(first, len(arguments), width)
        rows = [(arguments[k], arguments[k + 1 : k + width]) for k in starts]
        return Equation(rows, arguments[4:first])

    @property
    def equation(self) -> Equation[sp.Expr]:
        return self.grouped(self.args)

    @property
    def description(self) -> str:
        return "the largest real root"

    @property
    def monic(self) -> Sequence[sp.Expr] | None:
        """The lower coefficients, if the equation is a polynomial."""
        rows, divisor = self.equation
        return rows[0][1][:-1] if len(rows) == len(divisor) == 1 else None

    def enclosure(self, arguments: list[Ball], flows: Flows) -> Ball:
        if arguments[0].is_zero():
            return arguments[1]
        return root_balls.largest_root(*self.grouped(arguments))

    def fdiff(self, argindex: int) -> sp.Expr:
        position, places = argindex - 1, self.grouped(range(len(self.args))).rows
        for (first, others), (delay, row) in zip(places, self.equation.rows):
            if position == first:
                return self._moved_by(product(-self, taylor(row, self, 0), _decay(self, delay)))
            if position in others:
                return self._moved_by(
                    product(power(self, position - first - 1), _decay(self, delay))
                )
        return sp.S.Zero
