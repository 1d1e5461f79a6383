"""Rational functions over the integers, on FLINT polynomials.

Each symbol, root, exponential, cosine and sine is a generator. Roots and sines obey g² = polynomial
and are reduced by it. Every other relation among generators is caught by the witness, which decides
whether a pivot is truly zero.
"""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp
from flint import acb

from .balls import Ball
from .expanded import Expanded, Table, context_of
from .nodes import Compound, Kink, ModeSum, Named, Root, power, product
from .polynomials import Poly, coefficients, exact_quotient, gcd, multiply
from .witness import Witness, over, plus, terms_at


class Frac:
    """A quotient of coprime polynomials whose denominator has a positive leading coefficient."""

    __slots__ = ("field", "_num", "_den")

    def __init__(self, field: Field, num: Poly, den: Poly) -> None:
        self.field, self._num, self._den = field, num, den

    @property
    def num(self) -> Poly:
        self._num = self.field.lift(self._num)
        return self._num

    @property
    def den(self) -> Poly:
        self._den = self.field.lift(self._den)
        return self._den

    def __bool__(self) -> bool:
        return not self._num.is_zero()

    def __len__(self) -> int:
        return len(self._num) + len(self._den) - 1

    def __neg__(self) -> Frac:
        return Frac(self.field, -self._num, self._den)

    def __add__(self, other: Frac | int) -> Frac:
        other = self.field.coerce(other)
        if not self or not other:
            return self or other
        if self.den == other.den:
            return self.field.quotient(self.num + other.num, self.den)
        shared = gcd(self.den, other.den)
        mine, theirs = self.den / shared, other.den / shared
        num = multiply(self.num, theirs) + multiply(other.num, mine)
        return self.field.quotient(num, multiply(self.den, theirs))

    def __mul__(self, other: Frac | int) -> Frac:
        other = self.field.coerce(other)
        if other._num.is_one() and other._den.is_one():
            return self
        return self.field.quotient(multiply(self.num, other.num), multiply(self.den, other.den))

    def __sub__(self, other: Frac | int) -> Frac:
        return self + -other

    def __rsub__(self, other: int) -> Frac:
        return -self + other

    def __truediv__(self, other: Frac | int) -> Frac:
        other = self.field.coerce(other)
        return self.field.quotient(multiply(self.num, other.den), multiply(self.den, other.num))

    def __rtruediv__(self, other: int) -> Frac:
        return self.field.coerce(other) / self

    def __pow__(self, exponent: int) -> Frac:
        if exponent < 0:
            return (1 / self) ** -exponent
        if exponent < 2:
            return self if exponent else self.field.one
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    __radd__ = __add__
    __rmul__ = __mul__

    @property
    def rational(self) -> sp.Rational | None:
        if self._num.is_constant() and self._den.is_constant():
            top = self._num.leading_coefficient() if self else 0
            return sp.Rational(int(top), int(self._den.leading_coefficient()))
        return None

    def generators(self) -> list[int]:
        return sorted({*self.field.used(self.num), *self.field.used(self.den)})

    def coefficients(self, generator: int) -> list[Frac]:
        """The coefficients in a generator that the denominator is free of, lowest first."""
        return [self.field.quotient(c, self.den) for c in self.field.split(self.num, generator)]

    def parts(self) -> tuple[Frac, Frac]:
        """The real and imaginary parts, every generator but i being taken as real."""
        unit = self.field.index.get(sp.I)
        if unit is None:
            return self, self.field.zero
        imaginary, real = divmod(self.num, self.field.variable(unit))
        if imaginary.is_zero():
            return self, self.field.zero
        return self.field.quotient(real, self.den), self.field.quotient(imaginary, self.den)

    def conjugate(self) -> Frac:
        if self._num.is_constant():
            return self
        real, imaginary = self.parts()
        return real - imaginary * self.field.i if imaginary else self

    def plain(self) -> sp.Expr:
        """As a formula, with no thought of its length."""
        top, bottom = (Expanded.of(poly, self.field.meaning) for poly in (self.num, self.den))
        return product(top, power(bottom, -1))


class Field:
    """A field of rational functions that grows as generators are met."""

    def __init__(self) -> None:
        self.generators: list[sp.Expr] = []
        self.index: dict[sp.Expr, int] = {}
        self.squares: dict[int, Poly] = {}
        self.witness = Witness()
        self._resize(8)
        self.zero, self.one = self.coerce(0), self.coerce(1)

    def _resize(self, capacity: int) -> None:
        self.capacity, self.context = capacity, context_of(capacity)
        self.squares = {index: self.lift(square) for index, square in self.squares.items()}

    def lift(self, poly: Poly) -> Poly:
        return poly if poly.context() is self.context else poly.project_to_context(self.context)

    def slot(self, generator: int) -> int:
        return self.capacity - 1 - generator

    def meaning(self, slot: int) -> sp.Expr:
        return self.generators[self.slot(slot)]

    def variable(self, generator: int) -> Poly:
        return self.context.gen(self.slot(generator))

    def degree(self, poly: Poly, generator: int) -> int:
        return int(self.lift(poly).degrees()[self.slot(generator)])

    def used(self, poly: Poly) -> list[int]:
        return [index for index, degree in enumerate(reversed(poly.degrees())) if degree > 0]

    def split(self, poly: Poly, generator: int) -> list[Poly]:
        """The coefficients of the powers of one generator, lowest first."""
        return coefficients(self.lift(poly), self.variable(generator))

    def generator(self, meaning: sp.Expr, square: Frac | None = None) -> Frac:
        if meaning not in self.index:
            if len(self.generators) == self.capacity:
                self._resize(self.capacity + max(8, self.capacity // 16 * 8))
            self.index[meaning] = len(self.generators)
            self.generators.append(meaning)
            if not meaning.is_Atom or isinstance(meaning, Named):
                # Now, since a large exponent moves the point, which no elimination could follow.
                self.witness.meet(meaning)
            if square is not None:
                self.squares[self.index[meaning]] = square.num
        return self.polynomial(self.variable(self.index[meaning]))

    @property
    def i(self) -> Frac:
        return self.generator(sp.I, -self.one)

    def coerce(self, value: Frac | int | sp.Rational) -> Frac:
        if isinstance(value, Frac):
            return value
        constant = self.context.constant
        return Frac(self, constant(value.numerator), constant(value.denominator))

    def polynomial(self, poly: Poly) -> Frac:
        return Frac(self, self.reduce(self.lift(poly)), self.context.constant(1))

    def reduce(self, poly: Poly) -> Poly:
        if not self.squares or poly.is_constant():
            return poly
        degrees = poly.degrees()
        for index in reversed(self.squares):
            if degrees[self.slot(index)] > 1:
                poly %= self.variable(index) ** 2 - self.squares[index]
                degrees = poly.degrees()
        return poly

    def quotient(self, num: Poly, den: Poly) -> Frac:
        num, den = self.lift(num), self.lift(den)
        if den.is_one():
            return Frac(self, self.reduce(num), den)
        if den.is_zero():
            raise ZeroDivisionError
        if den.is_constant():
            return Frac(self, *_cancel(self.reduce(num), den))
        num, den = _cancel(num, den)
        if self.squares:
            top, bottom = self._rationalise(self.reduce(num), self.reduce(den))
            if top is not num or bottom is not den:
                num, den = _cancel(top, bottom)
        return Frac(self, num, den)

    def _rationalise(self, num: Poly, den: Poly) -> tuple[Poly, Poly]:
        """Clear i, and any root that is a plain factor, from the denominator."""
        if den.is_zero():
            raise ZeroDivisionError
        for index in reversed(self.squares):
            if self.degree(den, index) == 1:
                even, odd = self.split(den, index)
                meaning = self.generators[index]
                if meaning is sp.I or (even.is_zero() and meaning.is_Pow):
                    root = self.variable(index)
                    partner = root if even.is_zero() else even - odd * root
                    num, den = self.reduce(num * partner), self.reduce(den * partner)
        return num, den

    def horner(self, coefficients: list[Poly], point: Frac) -> Frac:
        """A polynomial in one variable at a point, from its coefficients, lowest first."""
        result = self.zero
        for coefficient in reversed(coefficients):
            result = result * point + self.polynomial(coefficient)
        return result

    def total(self, terms: Iterable[Frac]) -> Frac:
        """A sum with one cancellation at the end, instead of one per term."""
        if len(terms := list(terms)) < 2:
            return terms[0] if terms else self.zero
        num, den = terms[0].num, terms[0].den
        for term in terms[1:]:
            num, den = self.lift(num), self.lift(den)
            if term.den == den:
                num += term.num
            else:
                shared = gcd(den, term.den)
                scale = term.den / shared
                num = multiply(num, scale) + multiply(term.num, den / shared)
                den = multiply(den, scale)
        return self.quotient(num, den)

    def is_plain(self, generator: int) -> bool:
        """Whether a generator is a symbol or a root, as opposed to a transcendental."""
        meaning = self.generators[generator]
        return isinstance(meaning, (sp.Symbol, sp.Pow, Compound, Kink)) or meaning is sp.I

    def is_opaque(self, generator: int) -> bool:
        kinds = (Named, ModeSum, Root, sp.Integral)
        return isinstance(self.generators[generator], kinds) and not self.is_plain(generator)

    def sign(self, poly: Poly) -> int:
        """1 or -1 where the coefficients and the assumptions show the sign, else 0."""
        signs = {coefficient > 0 for coefficient in poly.coeffs()}
        if len(signs) != 1:
            return 0
        for index in self.used(poly):
            meaning = self.generators[index]
            if meaning.is_Pow and index in self.squares and self.sign(self.squares[index]) > 0:
                continue
            if not meaning.is_nonnegative and not (
                meaning.is_real and all(c.is_zero() for c in self.split(poly, index)[1::2])
            ):
                return 0
        return 1 if signs.pop() else -1

    def poly_value(self, poly: Poly) -> Ball:
        """The polynomial's value at the generic point: exactly zero, or a ball clear of zero."""
        table = Table(self.lift(poly))
        values = (self.witness(self.meaning(slot)) for slot in table.slots)
        bases = [acb(0) if x.is_finite() and x.contains(0) else x for x in values]
        return plus(*terms_at(table, bases))

    def value(self, fraction: Frac) -> Ball:
        return over(self.poly_value(fraction.num), self.poly_value(fraction.den))

    def named(self, node: Named, value: Ball) -> Frac:
        """An opaque generator, whose value at the generic point is already known."""
        self.witness.values[node] = value
        return self.generator(node)

    def is_zero_at_witness(self, expression: sp.Expr) -> bool:
        """Whether an expression is zero at the generic point, found without expanding it."""
        value = self.witness(expression)
        return bool(value.is_finite() and value.contains(0))

    def is_free(self, poly: Poly) -> bool:
        """Whether no relation can hold among its generators."""
        return all(self.generators[index].is_Symbol for index in self.used(poly))

    def vanishes(self, poly: Poly) -> bool:
        """Whether the polynomial is the zero function, hidden relations included."""
        if poly.is_zero() or self.is_free(poly):
            return bool(poly.is_zero())
        return bool(self.poly_value(poly).is_zero())


def _cancel(num: Poly, den: Poly) -> tuple[Poly, Poly]:
    # Dividing is far quicker than a gcd, and in an elimination it mostly comes out even.
    if len(num) > len(den) > 4 and (whole := exact_quotient(num, den)) is not None:
        return whole, den.context().constant(1)
    shared = gcd(num, den)
    if not shared.is_one():
        num, den = num / shared, den / shared
    return (-num, -den) if den.leading_coefficient() < 0 else (num, den)
