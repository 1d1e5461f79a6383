"""SymPy's operations, with the checks that keep a typed formula finite and small."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from operator import mul

import sympy as sp

from ...algebra.nodes import ModeSum, complex_part, power, product, size
from ...errors import LimitError
from ..tokens import Source
from .lexemes import STAR, Roots

LARGEST_EXPONENT = 1000
_LARGEST_ARGUMENT = 100_000  # of exp and its kin, when it is a number
_DEEP = 60  # operations
_LARGEST_NUMBER_BITS = 20_000
_INVERTIBLE = "sin cos tan cot sec csc sinh cosh tanh coth"
_INVERSES = {getattr(sp, name): getattr(sp, f"a{name}") for name in _INVERTIBLE.split()}


@dataclass
class Item:
    """One member of a term: a factor, a function, or a sign between them."""

    kind: str
    value: sp.Basic | list[sp.Basic] | Callable[..., sp.Expr] | Roots | str | None
    at: int
    text: str = "..."
    exponent: sp.Expr | None = None
    letters: tuple[str, ...] = ()
    """In a short bracket, its names and the signs that divide."""


def _power(base: sp.Basic, exponent: sp.Expr) -> sp.Basic:
    # SymPy's own asks questions about a sum that take time exponential in its depth.
    is_deep = isinstance(base, sp.Expr) and not base.is_Matrix and size(base) > _DEEP
    return power(base, exponent) if is_deep else base**exponent


def solved(side: sp.Basic, unknown: sp.Symbol, value: sp.Basic) -> sp.Expr | None:
    """The x for which ax + b, a/x + b or a x* + b has this value."""
    if not all(isinstance(x, sp.Expr) and not x.is_Matrix for x in (side, value)):
        return None
    offset, term = side.as_independent(unknown, as_Add=True)
    factor, part = term.as_independent(unknown, as_Add=False)
    if value.has(unknown) or part not in (unknown, 1 / unknown, sp.conjugate(unknown)):
        return None
    found = (value - offset) / factor
    return found if part == unknown else 1 / found if part == 1 / unknown else sp.conjugate(found)


class Arithmetic:
    def __init__(self, source: Source) -> None:
        self._source = source

    def finite(self, value: sp.Basic, at: int) -> sp.Basic:
        if value.is_Matrix:
            return value.applyfunc(lambda entry: self.finite(entry, at))
        if value is sp.nan or sp.zoo in (value, *getattr(value, "args", ())):
            raise self._source.error(at, "this divides by zero, or has no value.")
        number = value.as_coeff_Mul()[0] if isinstance(value, sp.Expr) else sp.S.One
        if number.is_Rational and max(abs(number.p), number.q).bit_length() > _LARGEST_NUMBER_BITS:
            raise self._too_large(at)
        return value

    def inverse(self, value: sp.Basic, at: int) -> sp.Basic:
        return self.finite(_power(value, sp.S.NegativeOne), at)

    def _too_large(self, at: int) -> LimitError:
        return LimitError(
            f"{self._source.place(at)}: an exponent is past the limit of {LARGEST_EXPONENT}, or a "
            "number has thousands of digits. Rescale the formula."
        )

    def _check_exponent(self, exponent: sp.Expr, at: int, limit: int = LARGEST_EXPONENT) -> None:
        for term in sp.Add.make_args(exponent):
            number = term if term.is_number else term.as_coeff_Mul()[0] / LARGEST_EXPONENT
            if number.is_finite is not False and abs(complex(number.evalf(5))) > limit:
                raise self._too_large(at)

    def raised(self, base: sp.Basic, exponent: sp.Expr, at: int) -> sp.Basic:
        if exponent.has(STAR) and (rest := exponent / STAR).is_Integer:
            base, exponent = sp.conjugate(base), rest
        if base is sp.E:
            return self.call(Item("function", sp.exp, at), [exponent])
        self._check_exponent(exponent, at)
        if not base.is_Matrix:
            for part in sp.Mul.make_args(base):
                self._check_exponent(part.as_base_exp()[1] * exponent, at)
        elif not (exponent.is_Integer and 0 <= exponent <= 8 and size(base) < 200):
            raise self._source.error(
                at, "only a small matrix can be raised, to a power from 0 to 8."
            )
        return self.finite(_power(base, exponent), at)

    def scalars(self, values: list[sp.Basic]) -> list[sp.Expr]:
        if not all(isinstance(value, sp.Expr) and not value.is_Matrix for value in values):
            raise TypeError("a condition or matrix stands where a number must")
        return values

    def product(self, factors: list[sp.Basic], at: int) -> sp.Basic:
        if len(factors) == 1 or any(factor.is_Matrix for factor in factors):
            return reduce(mul, factors)
        is_deep = any(size(factor) > _DEEP for factor in self.scalars(factors))
        return self.finite((product if is_deep else sp.Mul)(*factors), at)

    def value(self, item: Item) -> sp.Basic:
        value, *others = item.value if isinstance(item.value, list) else [item.value]
        if others or item.kind in ("RESIDUE", "ROOTSUM", "nothing"):
            raise self._source.error(item.at, "this is not a value.")
        return value if item.exponent is None else self.raised(value, item.exponent, item.at)

    def call(self, item: Item, arguments: list[sp.Basic]) -> sp.Basic:
        function, exponent = item.value, item.exponent
        assert callable(function)
        if exponent is not None and exponent.could_extract_minus_sign() and exponent != -2:
            if exponent != -1 or function not in _INVERSES:
                raise self._source.error(
                    item.at, "ambiguous: an inverse or a reciprocal? Write it out."
                )
            function, exponent = _INVERSES[function], None
        if len(arguments) > 1 and function not in (sp.atan2, sp.Max, sp.Min):
            raise self._source.error(item.at, "this function takes one argument.")
        if function in (
            sp.exp,
            sp.sinh,
            sp.cosh,
            sp.erfi,
            sp.erfc,
            sp.floor,
            sp.ceiling,
            *_INVERSES,
        ):
            self._check_exponent(self.scalars(arguments)[0], item.at, _LARGEST_ARGUMENT)
        if function in (sp.re, sp.im):
            function = partial(complex_part, function)
        value = self.finite(function(*self.scalars(arguments)), item.at)
        return value if exponent is None else self.raised(value, exponent, item.at)

    def factorial(self, value: sp.Basic, at: int) -> sp.Expr:
        self._check_exponent(self.scalars([value])[0], at)
        return self.finite(sp.factorial(value), at)

    def root_sum(self, roots: Roots, body: sp.Expr, residue: bool, at: int) -> sp.Expr:
        lead, *lower = sp.Poly(roots.polynomial, roots.root).all_coeffs()
        order = -body.as_powers_dict().get(roots.value, 0) if residue else 1
        body *= (roots.value**order if residue else roots.slope) / lead**order
        exponent = sp.Add(*(f.args[0] for f in sp.Mul.make_args(body) if isinstance(f, sp.exp)))
        time = exponent.diff(roots.root)
        rest = sp.Mul(*(f for f in sp.Mul.make_args(body) if not isinstance(f, sp.exp)))
        top = rest.as_poly(roots.root)
        stray = time.has(roots.root) or rest.has(roots.value, roots.slope)
        if top is None or not lower or order < 1 or stray:
            raise self._source.error(at, "a sum over roots must have the form q(r) e^{rt}/p'(r).")
        monic = [coefficient / lead for coefficient in lower[::-1]]
        sums = (c * ModeSum(degree, order, time, *monic) for (degree,), c in top.terms())
        return sp.exp(exponent.subs(roots.root, 0)) * sp.Add(*sums)
