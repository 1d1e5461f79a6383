"""A polynomial as one node, so that numbers and calculus need not wait for its layout."""

from __future__ import annotations

import hashlib
import operator
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import compress, count

import sympy as sp
from flint import acb, fmpz_mpoly_ctx

from .polynomials import Poly

_Terms = dict[tuple[int, ...], int]


def context_of(size: int) -> fmpz_mpoly_ctx:
    """The ring in x0, x1, ..., with the newest variable first, so that g² leads its relation."""
    return fmpz_mpoly_ctx.get(tuple(f"x{i}" for i in range(size))[::-1], "lex")


class Table:
    """The terms of a polynomial, by the variables that it uses, which stand in ``slots``."""

    def __init__(self, poly: Poly) -> None:
        self.poly = poly
        self.slots = [slot for slot, degree in enumerate(poly.degrees()) if degree > 0][::-1]

    @cached_property
    def columns(self) -> list[list[int]]:
        """For each variable, its exponent in every term."""
        monomials = self.poly.monoms()
        return [list(map(int, map(operator.itemgetter(k), monomials))) for k in self.slots]

    @cached_property
    def terms(self) -> _Terms:
        return dict(zip(zip(*self.columns), map(int, self.poly.coeffs())))

    @cached_property
    def _present(self) -> list[tuple[list[int], list[int]]]:
        """For each variable, the terms that have it, and its exponents in those."""
        return [(list(compress(count(), x)), list(filter(None, x))) for x in self.columns]

    def values(self, bases: Sequence[acb], call: Callable[..., acb]) -> list[acb]:
        """Each term at a point. ``call`` runs a compiled function at the wanted precision, and
        lazy maps let it do all the products with one variable at once."""
        terms = list(map(acb, self.poly.coeffs()))
        for base, (places, exponents) in zip(bases, self._present):
            powers = {k: call(pow, base, k) for k in set(exponents)}
            factors = map(terms.__getitem__, places), map(powers.__getitem__, exponents)
            for place, value in zip(places, call(list, map(operator.mul, *factors))):
                terms[place] = value
        return terms


class Coefficients(sp.Atom):
    """What an Expanded node holds beside its variables."""

    __slots__ = ("table", "digest")

    def __new__(cls, poly: Poly) -> Coefficients:
        node = sp.Atom.__new__(cls)
        node.table, node.digest = Table(poly), hashlib.sha1(str(poly).encode()).hexdigest()
        return node

    def _hashable_content(self) -> tuple[str]:
        return (self.digest,)

    def __reduce_ex__(self, protocol: object) -> tuple[Callable[[_Terms], sp.Atom], tuple[_Terms]]:
        return _from_terms, (self.table.terms,)


def _from_terms(terms: _Terms) -> Coefficients:
    context = context_of(len(next(iter(terms))))
    return Coefficients(context.from_dict({powers[::-1]: c for powers, c in terms.items()}))


class Expanded(sp.Expr):
    """``Expanded(coefficients, x, y, ...)``: a polynomial in any expressions."""

    is_commutative = True
    __slots__ = ()

    @staticmethod
    def of(poly: Poly, meaning: Callable[[int], sp.Expr]) -> sp.Expr:
        """``meaning`` gives the expression in each slot."""
        if poly.is_constant():
            return sp.Integer(0 if poly.is_zero() else int(poly.leading_coefficient()))
        held = Coefficients(poly)
        return Expanded(held, *map(meaning, held.table.slots))

    @property
    def table(self) -> Table:
        table: Table = self.args[0].table
        return table

    def with_poly(self, poly: Poly) -> sp.Expr:
        """Another polynomial in the same variables."""
        return Expanded.of(poly, dict(zip(self.table.slots, self.args[1:])).__getitem__)

    def fdiff(self, argindex: int) -> sp.Expr:
        return self.with_poly(self.table.poly.derivative(self.table.slots[argindex - 2]))

    def _eval_is_polynomial(self, symbols: object) -> bool:
        # Otherwise SymPy would go on to look for its roots.
        return False

    _eval_is_rational_function = _eval_is_algebraic_expr = _eval_is_polynomial
