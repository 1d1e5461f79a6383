"""Entropy, purity and concurrence in closed form, from a state's real coordinates."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator

import sympy as sp

from ..algebra import determinants
from ..algebra.evaluation import sign_at
from ..algebra.field import Frac
from ..algebra.linear import Matrix, Vector, combine
from ..algebra.nodes import Named, power, product, term_count
from ..algebra.polynomials import factor
from ..algebra.signs import Signs
from ..forms.shorten import opened, tidy
from . import splitting
from .space import Space

# In terms.
_LONGEST_UNNAMED = 4
_LONGEST_SQUARED = 150  # values that are multiplied out to see what cancels, or what sign they have
_LONGEST_EXPANDED = 1500  # a matrix whose characteristic polynomial is taken without names
_FLIP = (-1, 1, 1, -1)  # the antidiagonal of σy ⊗ σy
Squares = list[tuple[Frac | int, Frac]]  # Σ weight × value²


class NotSplitError(ArithmeticError):
    """The eigenvalues are roots of a polynomial of degree three or more."""


class NonNegative(Named):
    """A part that is never negative for a state, so that nothing searches for its other sign."""

    is_nonnegative = True
    __slots__ = ()


class Information:
    """Of one state, which is normalised first."""

    def __init__(self, space: Space, vector: Vector) -> None:
        self._space, self._field = space, space.field
        self._scale = space.trace_of(vector)
        self._rho = self._matrix(vector, self._scale)

    def _matrix(self, vector: Vector, scale: Frac) -> Matrix:
        space, matrix = self._space, Matrix()
        kept = {k: space.ratio(x, scale) for k, x in vector.items() if not self._is_zero(x)}
        for index, entry in space.stacked(kept).items():
            matrix.setdefault(index // space.dimension, {})[index % space.dimension] = entry
        return matrix

    def _is_zero(self, value: Frac) -> bool:
        return self._field.vanishes(value.num)

    def _bundled(self, value: Frac) -> Frac:
        return self._field.bundle(value, _LONGEST_UNNAMED, even_plain=True)

    def _named(self, tree: sp.Expr, kind: type[Named] = Named) -> sp.Expr:
        """SymPy would ask about the sign of a sum inside a logarithm, a root or a maximum."""
        if not tree.free_symbols or tree.is_Symbol:
            return tree
        return kind.deferred(tree, self._field.later(lambda: opened(tree)))

    def _squares(self, block: Matrix) -> Squares:
        """Tr block², less half the square of its trace if it has two levels."""
        found: Squares = [
            (2, part)
            for j, column in block.items()
            for i, entry in column.items()
            for part in entry.parts()
            if i < j and part
        ]
        diagonal = [column[j] for j, column in block.items()]
        if len(block) == 2:
            return [*found, (self._field.one / 2, diagonal[0] - diagonal[1])]
        return found + [(1, x) for x in diagonal]

    def _total(self, squares: Squares) -> Frac:
        """Multiplied out, unless it is shorter with a name for each value."""
        field, values = self._field, [x for _, x in squares]
        if sum(map(len, values)) <= _LONGEST_SQUARED:
            total = field.total(x * x * weight for weight, x in squares)
            whole = int(len((total - 1).num) < len(total.num))
            if _ink([total - whole]) <= _ink(values) + len(values):
                return total
        return field.total(self._bundled(x) ** 2 * weight for weight, x in squares)

    def purity(self) -> Frac:
        field, squares = self._field, Squares()
        for block in determinants.blocks(self._rho, sorted(self._rho)):
            weight = splitting.trace(field, block)
            if splitting.rank(field, block) == 1:
                squares.append((1, weight))
            else:
                squares += self._squares(block) + [(field.one / 2, weight)] * (len(block) == 2)
        return field.one if len(squares) == 1 else self._total(squares)

    def _polynomials(self, matrix: Matrix) -> tuple[Matrix, Frac]:
        """A Hermitian matrix in a form that can be multiplied out, and its divisor."""
        field = self._field
        if splitting.terms(matrix) <= _LONGEST_EXPANDED:
            return splitting.cleared(field, matrix)

        def short(entry: Frac, is_above: bool) -> Frac:
            real, imaginary = map(self._bundled, (entry if is_above else entry.conjugate()).parts())
            return real + imaginary * field.i * (1 if is_above else -1)

        named = {j: {i: short(x, i <= j) for i, x in c.items()} for j, c in matrix.items()}
        return splitting.cleared(field, named)

    def _groups(self, matrix: Matrix, scale: Frac) -> list[splitting.Group]:
        if (groups := splitting.eigenvalues(self._field, matrix, scale)) is None:
            raise NotSplitError
        return groups

    def _single(self, value: Frac) -> sp.Expr:
        return self._named(self._space.tree(value), NonNegative)

    def _radical(self, value: Frac) -> sp.Expr:
        is_plain = self._field.sign(value.num) and self._field.sign(value.den)
        return power(self._space.tree(value) if is_plain else self._single(value), sp.S.Half)

    def _pair(self, total: Frac, square: Frac) -> list[sp.Expr]:
        """The eigenvalues with this sum and this square of their difference."""
        tree = self._space.tree
        if self._is_zero(square):
            return [self._single(total / 2)] * 2
        outside, inside = splitting.square_part(self._field, square)
        if inside.rational == 1:
            return [self._single((total + outside * sign) / 2) for sign in (1, -1)]
        gap = product(tree(outside), self._radical(inside))
        gap = gap if outside.rational else self._named(gap)
        halves = (product(sp.S.Half, tree(total) + sign * gap) for sign in (1, -1))
        return [self._named(half, NonNegative) for half in halves]

    def _eigenvalues(self, block: Matrix) -> Iterator[sp.Expr]:
        field = self._field
        total, rank = splitting.trace(field, block), splitting.rank(field, block)
        if rank == 1:
            yield self._single(total)
        elif rank == 2:
            squares = self._squares(block) + [(-field.one / 2, total)] * (len(block) > 2)
            yield from self._pair(total, self._total(squares) * 2)
        else:
            for total, *times in self._groups(*self._polynomials(block)):
                if times:
                    yield from self._pair(total, total * total - times[0] * 4)
                else:
                    yield self._single(total)

    def entropy(self) -> sp.Expr:
        blocks = determinants.blocks(self._rho, sorted(self._rho))
        values = [x for block in blocks for x in self._eigenvalues(block)]
        # A start that was rounded can have an eigenvalue just below zero.
        values = [x for x in values if x.free_symbols or sign_at(x, {}) == 1]
        counts = Counter(values if len(values) > 1 else [])
        return sp.Add(*(product(sp.Integer(-n), x, sp.log(x)) for x, n in counts.items()))

    def _root(self, value: Frac) -> sp.Expr:
        """Of a value that is never negative."""
        tree = self._space.tree
        if self._is_zero(value):
            return sp.S.Zero
        outside, inside = splitting.square_part(self._field, value)
        if sign := self._sign(outside):
            return product(tree(outside * sign), self._radical(inside))
        return product(sp.Abs(self._named(tree(outside))), self._radical(inside))

    def _sign(self, value: Frac) -> int | None:
        if self._is_zero(value):
            return 0
        return Signs(field=self._field).known(value) if len(value) < _LONGEST_SQUARED else None

    def _largest(self, candidates: list[sp.Expr]) -> sp.Expr:
        """Of 0 and the candidates, of which at most one is positive."""
        signs = {x: _sign_of_formula(x) for x in map(_tidied, candidates)}
        for positive in (x for x, sign in signs.items() if sign == 1):
            return positive
        others = [self._named(x) for x, sign in signs.items() if sign is None]
        return sp.Max(0, *others, evaluate=False) if others else sp.S.Zero

    def _concurrence_of_x(self) -> sp.Expr:
        """2 max(0, |ρ03| - √(ρ11 ρ22), |ρ12| - √(ρ00 ρ33))."""
        field, rho, candidates = self._field, self._rho, []
        for level, other in ((0, 1), (1, 0)):
            if coherence := rho.get(level, {}).get(3 - level):
                square = self._total([(4, part) for part in coherence.parts() if part])
                first, second = (rho.get(k, {}).get(k, field.zero) for k in (other, 3 - other))
                if len(first) * len(second) > _LONGEST_SQUARED:
                    first, second = self._bundled(first), self._bundled(second)
                rival = first * second * 4
                candidate = self._root(square) - self._root(rival)
                if (sign := self._sign(square - rival) if rival else 1) == 1:
                    return _tidied(candidate)
                candidates += [candidate] * (sign is None)
        return self._largest(candidates)

    def _sum_and_gap(self, group: splitting.Group) -> tuple[sp.Expr, sp.Expr]:
        """Of the square roots of the eigenvalues."""
        total, *times = group
        if not times:
            return (self._root(total),) * 2
        outside, inside = splitting.square_part(self._field, times[0])
        if inside.rational == 1 and (sign := self._sign(outside)):
            return self._root(total + outside * 2 * sign), self._root(total - outside * 2 * sign)
        middle, twice = self._space.tree(total), self._named(self._root(times[0] * 4))
        whole, gap = (self._named(middle + sign * twice, NonNegative) for sign in (1, -1))
        return power(whole, sp.S.Half), power(gap, sp.S.Half)

    def concurrence(self) -> sp.Expr:
        """max(0, σ1 - σ2 - σ3 - σ4), where the σ² are the eigenvalues of ρρ̃."""
        if all(i in (j, 3 - j) for j, column in self._rho.items() for i in column):
            return self._concurrence_of_x()
        rho, scale = self._polynomials(self._rho)
        flipped = {
            3 - j: {3 - i: x.conjugate() * (_FLIP[i] * _FLIP[j]) for i, x in column.items()}
            for j, column in rho.items()
        }
        matrix = splitting.pruned(self._field, splitting.product(rho, flipped))
        roots = [self._sum_and_gap(group) for group in self._groups(matrix, scale * scale)]
        if len(roots) == 1:
            return roots[0][1]
        whole = sp.Add(*(total for total, _ in roots))
        return self._largest([gap + total - whole for total, gap in roots])


def _tidied(tree: sp.Expr) -> sp.Expr:
    return tidy(opened(tree)) if term_count(tree) < _LONGEST_SQUARED else tree


def _sign_of_formula(tree: sp.Expr) -> int | None:
    if not tree.free_symbols:
        return sign_at(tree, {})
    return Signs().of_gap(opened(tree)) if term_count(tree) < _LONGEST_SQUARED else None


def _ink(values: Iterable[Frac]) -> int:
    """The terms of their distinct factors."""
    polys = (poly for x in values if x for poly in (x.num, x.den))
    return sum({str(f): len(f) for poly in polys for f, _ in factor(poly)[1]}.values())


def mutual_information(space: Space, blocks: Iterable[Vector]) -> sp.Expr:
    """S(ρ) - Σ p S(block/p). Memory values that leave the same state count as one."""
    field, merged = space.field, list[Vector]()
    for block in blocks:
        if not field.vanishes(space.trace_of(block).num):
            twin = next((k for k, x in enumerate(merged) if _are_parallel(space, x, block)), None)
            if twin is None:
                merged.append(block)
            else:
                merged[twin] = combine([(1, merged[twin]), (1, block)])
    if len(merged) < 2:
        return sp.S.Zero
    whole = combine((1, block) for block in merged)
    terms = [Information(space, whole).entropy()]
    for block in merged:
        chance = space.tree(space.ratio(space.trace_of(block), space.trace_of(whole)))
        terms.append(product(-sp.S.One, chance, Information(space, block).entropy()))
    return sp.Add(*terms)


def _are_parallel(space: Space, one: Vector, other: Vector) -> bool:
    return splitting.rank(space.field, {0: one, 1: other}) == 1
