"""e^{At} v and its integrals, by inverting the Laplace transform (s - A)^{-1} v.

The transform's denominator is the minimal polynomial of v. Linear and quadratic factors give exp,
cos and sin. If any factor is of higher degree, the whole polynomial stays one sum over roots:
splitting it would only add resultants to the denominators.
"""

from __future__ import annotations

from functools import cached_property, reduce
from math import comb, factorial

import sympy as sp

from .field import Frac
from .functions import LAPLACE, FunctionField
from .linear import Matrix, SingularError, Vector, add, apply, combine, identity, reachable, solve
from .nodes import ModeSum
from .polynomials import Poly, factor, lcm

_LONGEST_UNNAMED = 8  # terms
Coefficients = list[Frac]  # of a polynomial in s, lowest first


def resolvent(field: FunctionField, matrix: Matrix, vector: Vector, s: Frac) -> Vector:
    indices = reachable([matrix], vector)
    block = {index: matrix.get(index, {}) for index in indices}
    return solve(field, add([(s, identity(field, indices)), (-1, block)]), vector)


def at_zero(field: FunctionField, transform: Vector) -> Vector:
    """A transform at s = 0: the integral over all time. Raises SingularError if that diverges."""
    zero = {field(LAPLACE).generators()[0]: field.zero}
    values = {}
    for index, entry in transform.items():
        below = field.compose(entry.den, zero)
        if field.vanishes(below.num):
            raise SingularError
        values[index] = field.compose(entry.num, zero) / below
    return {index: value for index, value in values.items() if value}


class Modes:
    """A vector of proper rational functions of s, and the function of time that it stands for."""

    def __init__(self, field: FunctionField, transform: Vector) -> None:
        self.field, self.transform = field, transform
        field.generator(LAPLACE)
        self._s = field.index[LAPLACE]
        common = reduce(lcm, (entry.den for entry in transform.values()), field.one.num)
        self.factors = [(f, k) for f, k in factor(common)[1] if field.degree(f, self._s)]
        self.degree = sum(field.degree(f, self._s) * k for f, k in self.factors)
        self.elementary = all(field.degree(f, self._s) <= 2 for f, _ in self.factors)

    def at(self, time: Frac) -> Vector:
        return self.elementary_part(time) if self.elementary else self._root_sums(time)

    def _monic(self, poly: Poly) -> Coefficients:
        coefficients = self.field.polynomial(poly).coefficients(self._s)
        return [entry / coefficients[-1] for entry in coefficients]

    def _numerators(self) -> tuple[Coefficients, dict[int, Coefficients]]:
        field, whole = self.field, self.field.one.num
        for poly, power in self.factors:
            whole *= field.lift(poly) ** power
        lead = field.split(whole, self._s)[-1]
        return self._monic(whole), {
            index: field.quotient(entry.num * whole, entry.den * lead).coefficients(self._s)
            for index, entry in self.transform.items()
        }

    def _root_sums(self, time: Frac) -> Vector:
        field = self.field
        monic, numerators = self._numerators()
        centre = -monic[-2] / self.degree
        centred, decay = recentred(monic, centre), field.one
        if sum(map(len, centred)) < sum(map(len, monic)):
            monic, decay = centred, field.exp(centre * time)
            numerators = {index: recentred(top, centre) for index, top in numerators.items()}
        arguments = [field.expr(entry) for entry in (time, *monic[:-1])]
        sums = [field(ModeSum(power, 1, *arguments)) for power in range(self.degree)]
        values = {
            index: decay * _named(field, field.total(c * s for c, s in zip(top, sums)))
            for index, top in numerators.items()
        }
        return {index: value for index, value in values.items() if value}

    @property
    def higher_factors(self) -> list[Coefficients]:
        """The factors of degree three or more, each made monic."""
        return [monic for poly, _ in self.factors if len(monic := self._monic(poly)) > 3]

    def elementary_part(self, time: Frac) -> Vector:
        """What the linear and quadratic factors contribute. Partial fractions come from inverting
        the cofactor modulo each factor, which needs no roots and no complex numbers."""
        field = self.field
        monic, numerators = self._numerators()
        factors = [(x, power) for poly, power in self.factors if len(x := self._monic(poly)) <= 3]
        centres = [-poly[-2] / (len(poly) - 1) for poly, _ in factors]
        field.announce(sp.exp, [centre * time for centre in centres])
        terms = []
        for (poly, power), centre in zip(factors, centres):
            local = recentred(poly, centre)
            modulus = reduce(_multiply, [local] * power, [field.one])
            cofactor, _ = _divide(recentred(monic, centre), modulus)
            inverse = _invert(field, cofactor, modulus)
            waves = self._waves(local, power, time)
            weights = {}
            for index, top in numerators.items():
                _, rest = _divide(_multiply(recentred(top, centre), inverse), modulus)
                parts = []
                for level in range(power, 0, -1):
                    rest, digit = _divide(rest, local)
                    parts += [c * wave for c, wave in zip(digit, waves[level - 1])]
                weights[index] = field.total(parts)
            terms.append((field.exp(centre * time), weights))
        return combine(terms)

    def _waves(self, local: Coefficients, power: int, time: Frac) -> list[list[Frac]]:
        """The inverse transforms of s^j / local^k, indexed [k - 1][j]; local is s or s² + ω²."""
        field = self.field
        if len(local) == 2:
            return [[time**k / factorial(k)] for k in range(power)]
        square = local[0]
        hyperbolic = field.sign(square.num) * field.sign(square.den) < 0
        frequency = field.sqrt(-square if hyperbolic else square, either_sign=True)
        even, odd = field.angle(frequency * time, hyperbolic)
        waves = [[odd / frequency, even]]
        for k in range(1, power):
            plain, derived = waves[-1]
            higher = (plain * (2 * k - 1) - time * derived) / (square * 2 * k)
            waves.append([higher, time * plain / (2 * k)])
        return waves


def _named(field: FunctionField, value: Frac) -> Frac:
    """A long combination of root sums under one name, with its plain factors left outside."""
    if len(value) <= _LONGEST_UNNAMED:
        return value
    outside = field.quotient(value.num.term_content(), value.den)
    return outside * field.bundle(value / outside, 1)


def recentred(poly: Coefficients, centre: Frac) -> Coefficients:
    """The coefficients of p(s + centre)."""
    poly = list(poly)
    for low in range(len(poly) - 1):
        for index in range(len(poly) - 2, low - 1, -1):
            poly[index] += poly[index + 1] * centre
    return poly


def _multiply(left: Coefficients, right: Coefficients) -> Coefficients:
    total = right[0].field.total
    return [
        total(a * right[k - i] for i, a in enumerate(left) if 0 <= k - i < len(right))
        for k in range(len(left) + len(right) - 1)
    ]


def _divide(poly: Coefficients, monic: Coefficients) -> tuple[Coefficients, Coefficients]:
    rest, degree = list(poly), len(monic) - 1
    for top in range(len(rest) - 1, degree - 1, -1):
        for offset in range(degree):
            rest[top - degree + offset] -= rest[top] * monic[offset]
    return rest[degree:], rest[:degree]


def _invert(field: FunctionField, poly: Coefficients, monic: Coefficients) -> Coefficients:
    degree = len(monic) - 1
    columns = {
        k: {i: c for i, c in enumerate(_divide([field.zero] * k + poly, monic)[1]) if c}
        for k in range(degree)
    }
    inverse = solve(field, columns, {0: field.one})
    return [inverse.get(k, field.zero) for k in range(degree)]


def monic_in_s(field: FunctionField, coefficients: list[sp.Expr]) -> Frac:
    """s^n + ... + c0, from c0 to c_{n-1}."""
    s = field(LAPLACE)
    return field.total(field(c) * s**k for k, c in enumerate([*coefficients, sp.S.One]))


def modes_of(field: FunctionField, node: ModeSum) -> Modes:
    """A sum over roots, with its polynomial factored."""
    power, order, _, *coefficients = node.args
    monic = monic_in_s(field, coefficients)
    return Modes(field, {0: field(LAPLACE) ** int(power) / monic ** int(order)})


class Flow:
    """The solution of dx/dt = A x from one start vector."""

    def __init__(self, field: FunctionField, matrix: Matrix, start: Vector) -> None:
        self.field, self.matrix, self.start = field, matrix, start

    @cached_property
    def transform(self) -> Vector:
        field, start = self.field, self.start
        if any(field.is_opaque(index) for x in start.values() for index in x.generators()):
            # Each entry is about to be multiplied by long cofactors, so make it one symbol.
            start = {index: field.bundle(x, 1) for index, x in start.items()}
        return resolvent(field, self.matrix, start, field(LAPLACE))

    def at(self, time: Frac) -> Vector:
        return Modes(self.field, self.transform).at(time) if time else self.start

    def _integrate(self, time: Frac, previous: Vector, level: int) -> Vector:
        """The ``level``-fold integral from 0 to ``time``, given the one below it."""
        drift = combine(
            [(1, previous), (-(time ** (level - 1)) / factorial(level - 1), self.start)]
        )
        try:
            # A stationary part of the start drops out of the drift, so it must count too.
            return solve(self.field, self.matrix, drift, within=self.start)
        except SingularError:
            return self._integrate_transform(time, level)

    def _integrate_transform(self, time: Frac, level: int) -> Vector:
        scale = self.field(LAPLACE) ** -level
        return Modes(self.field, combine([(scale, self.transform)])).at(time)

    def moments(self, time: Frac, end: Vector, order: int) -> list[Vector]:
        """The integrals of t^m x(t) from 0 to ``time`` for m ≤ order, where x(time) = ``end``."""
        repeated = [end]
        for level in range(1, order + 2):
            repeated.append(self._integrate(time, repeated[-1], level))
        return [
            combine(
                (time ** (m - j) * ((-1) ** j * comb(m, j) * factorial(j)), repeated[j + 1])
                for j in range(m + 1)
            )
            for m in range(order + 1)
        ]

    def endless_moments(self, order: int) -> list[Vector]:
        """The integrals of t^m x(t) to infinity. Raises SingularError if x does not decay."""
        moments = [self.start]
        for m in range(order + 1):
            moments.append(combine([(max(m, 1), self._time_spent(moments[-1]))]))
        return moments[1:]

    def _time_spent(self, vector: Vector) -> Vector:
        field = self.field
        try:
            return combine([(-1, solve(field, self.matrix, vector))])
        except SingularError:
            # A is singular, but perhaps only in a direction that this vector never takes.
            return at_zero(field, resolvent(field, self.matrix, vector, field(LAPLACE)))


class PerturbedFlow(Flow):
    """The flow of A0 + εA1 + ε²A2 + ..., as Dyson's series: only A0 is ever exponentiated."""

    def __init__(
        self, field: FunctionField, orders: list[Matrix], small: Frac, start: Vector
    ) -> None:
        super().__init__(field, orders[0], start)
        terms: list[Vector] = []
        for order in range(len(orders)):
            source = combine((1, apply(orders[order - j], terms[j])) for j in range(order))
            terms.append(resolvent(field, orders[0], source if order else start, field(LAPLACE)))
        self.transform = combine((small**order, term) for order, term in enumerate(terms))

    def _integrate(self, time: Frac, previous: Vector, level: int) -> Vector:
        return self._integrate_transform(time, level)
