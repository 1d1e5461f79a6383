"""A steady state without timed stages, solved again the way it is done by hand.

Coherences are eliminated one by one, as complex numbers where the equations allow it. That leaves
rate equations for the populations, whose rates are continued fractions. Nothing is expanded, so the
result is short where the quotient of polynomials fills pages. It is used only for reading.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from functools import cached_property, lru_cache
from math import factorial, lcm

import sympy as sp

from ..algebra.field import Frac
from ..algebra.linear import Matrix, Vector, reachable
from ..algebra.nodes import Named, postorder, power, product
from ..budget import checkpoint
from ..forms.steps import NoStepsError
from ..results.solutions import Weights
from .balance import Balance

Row = dict[int, sp.Expr]
_SOURCE = -1  # the column of a right side
_MOST_STEPS = 2500


def _whole(value: sp.Expr) -> sp.Expr:
    """With a name for a sum, whose common factors stay outside so that equal sums are one."""
    if not value.is_Add:
        return value
    terms = [term.as_powers_dict() for term in (x.as_coeff_Mul()[1] for x in value.args)]
    bases = (
        base for base in terms[0] if base != 1 and all(x.get(base) == terms[0][base] for x in terms)
    )
    content = value.primitive()[0] * (-1 if _is_mostly_negative(value) else 1)
    outside = product(content, *(power(base, terms[0][base]) for base in bases))
    inverse = power(outside, -1)
    return product(outside, Named(sp.Add(*(product(term, inverse) for term in value.args))))


def _is_mostly_negative(total: sp.Expr) -> bool:
    real = [term for term in total.args if sp.I not in sp.Mul.make_args(term)] or total.args
    balance = sum(sp.sign(term.as_coeff_Mul()[0]) for term in real)
    return bool(balance < 0 if balance else total.could_extract_minus_sign())


@lru_cache(maxsize=1024)
def _is_complex(node: sp.Expr) -> bool:
    return sp.I in postorder(node, lambda part: isinstance(part, (sp.re, sp.im)))


def _real_part(value: sp.Expr) -> sp.Expr:
    mixed, real = sp.sift(sp.Add.make_args(value), _is_complex, binary=True)
    if not mixed:
        return value
    inside, outside = sp.sift(sp.Mul.make_args(_whole(sp.Add(*mixed))), _is_complex, binary=True)
    if inside == [sp.I]:
        return sp.Add(*real)
    rest = product(*(x for x in inside if x is not sp.I))
    kind, sign = (sp.im, -1) if sp.I in inside else (sp.re, 1)
    return sp.Add(*real, product(sp.Integer(sign), *outside, Named(kind(rest, evaluate=False))))


class Stepwise:
    def __init__(self, balance: Balance, x: Vector) -> None:
        self._balance, self._field, self._x = balance, balance.space.field, x
        self._populations = set(balance.left)

    def _mirror(self, index: int) -> int:
        space = self._balance.space
        return index - index % space.size + space.mirror(index % space.size)

    @cached_property
    def _generator(self) -> Matrix:
        matrix = self._balance.term(0, 0, {})
        if any(self._field.gaps_in(meaning) for meaning in self._field.generators):
            raise NoStepsError  # A step in the model could switch a pivot off.
        return {j: matrix.get(j, {}) for j in reachable([matrix], self._x)}

    @cached_property
    def _turns(self) -> dict[int, int]:
        """For the real part x of each coherence that is a complex unknown x + iσy, that σ.

        Coherences that are coupled must all be such, or the equations would need conjugates.
        """
        matrix, links = self._generator, defaultdict[int, dict[int, int]](dict)
        for j, column in matrix.items():
            for i in column if j not in self._populations else ():
                if i not in self._populations:
                    p, q = max(i, self._mirror(i)), max(j, self._mirror(j))
                    links[p][q] = links[q][p] = self._relative_turn(matrix, p, q)
        turns: dict[int, int] = {}
        for first in sorted(links):
            if first not in turns:
                found, pending, fits = {first: 1}, [first], True
                while pending:
                    for q, turn in links[p := pending.pop()].items():
                        pending += [q] * (q not in found)
                        fits &= found.setdefault(q, found[p] * turn) == found[p] * turn != 0
                turns |= {p: turn * fits for p, turn in found.items()}
        return {p: turn for p, turn in turns.items() if turn}

    def _relative_turn(self, matrix: Matrix, p: int, q: int) -> int:
        """1 if one coherence drives the other linearly, -1 if its conjugate does, and else 0."""
        rows, columns = (p, self._mirror(p)), (q, self._mirror(q))
        if not all(index in self._generator for index in rows + columns):
            return 0
        a, b, c, d = (matrix.get(j, {}).get(i, self._field.zero) for i in rows for j in columns)
        return next((turn for turn in (1, -1) if not (a - d * turn or c + b * turn)), 0)

    def _rows(self, matrix: Matrix) -> dict[int, Row]:
        """In the complex unknowns. A population's row stands for its real part."""
        field, turns = self._field, self._turns
        sums: dict[int, Vector] = defaultdict(dict)
        for j in self._generator:
            for i, entry in matrix.get(j, {}).items():
                (row, above), (column, below) = self._unknown(i), self._unknown(j)
                if i not in self._generator:
                    raise NoStepsError
                if row in turns and column in turns and not self._is_linear(matrix, row, column):
                    raise NoStepsError
                if (row in turns) != (column in turns) and not {i, j} & self._populations:
                    raise NoStepsError
                if not (below and row in turns):
                    unit = field.i * (above or -below) if above or below else field.one
                    sums[row][column] = entry * unit + sums[row].get(column, 0)
        return {i: {j: self._written(x) for j, x in row.items() if x} for i, row in sums.items()}

    def _is_linear(self, matrix: Matrix, p: int, q: int) -> bool:
        return self._relative_turn(matrix, p, q) == self._turns[p] * self._turns[q]

    def _unknown(self, index: int) -> tuple[int, int]:
        """The unknown that a coordinate belongs to, and σ if it is the imaginary part of that."""
        turn = self._turns.get(self._mirror(index), 0) if index < self._mirror(index) else 0
        return (self._mirror(index), turn) if turn else (index, 0)

    def _written(self, value: Frac) -> sp.Expr:
        real, imaginary = map(self._field.expr, value.parts())
        if not (real and imaginary):
            return product(sp.I, imaginary) if imaginary else real
        common = lcm(*(part.as_coeff_Mul()[0].q for part in (real, imaginary)))
        whole = real * common + product(sp.I, sp.Integer(common), imaginary)
        return product(sp.Rational(1, common), _whole(whole))

    @cached_property
    def _equations(self) -> dict[int, Row]:
        return self._rows(self._generator)

    def _solve(self, source: Row) -> Row:
        """An x with F x + source = 0. One population is set: to 1 with no source, and else to 0."""
        rows = {i: dict(self._equations.get(i, {})) for i in self._unknowns}
        for index, value in source.items():
            rows[index][_SOURCE] = value
        pinned, done, steps = min(self._populations & self._x.keys()), [], 0
        for stage in (rows.keys() - self._populations, rows.keys() & self._populations - {pinned}):
            while stage:
                checkpoint()
                stage.remove(k := self._next(rows, stage))
                row = rows.pop(k)
                column = {i: _whole(other.pop(k)) for i, other in rows.items() if k in other}
                diagonal = row.pop(k, None)
                if k in self._populations:  # What leaves a level enters the others.
                    diagonal = -sp.Add(*column.values())
                if not diagonal or (steps := steps + len(row) * len(column)) > _MOST_STEPS:
                    raise NoStepsError
                inverse = product(sp.S.NegativeOne, power(_whole(diagonal), -1))
                done.append((k, row := {j: product(_whole(x), inverse) for j, x in row.items()}))
                for i, left in column.items():
                    for j, right in row.items():
                        if total := rows[i].pop(j, 0) + product(left, right):
                            rows[i][j] = total
            rows = {
                i: {j: real for j, x in row.items() if j != i and (real := _real_part(x))}
                for i, row in rows.items()
            }
        x = {_SOURCE if source else pinned: sp.S.One}
        for k, row in reversed(done):
            if total := sp.Add(*(product(entry, x[j]) for j, entry in row.items() if j in x)):
                x[k] = _whole(total)
        return {k: value for k, value in x.items() if k != _SOURCE}

    @cached_property
    def _unknowns(self) -> list[int]:
        return sorted({self._unknown(index)[0] for index in self._generator})

    def _next(self, rows: dict[int, Row], among: set[int]) -> int:
        """Markowitz's rule, on the diagonal: damping keeps those pivots from vanishing."""
        heights = Counter(j for row in rows.values() for j in row)
        return min(among, key=lambda k: (k not in rows[k], heights[k] * len(rows[k]), -k))

    @cached_property
    def _state(self) -> Row:
        return self._solve({})

    def _trace(self, x: Row) -> sp.Expr:
        return _whole(sp.Add(*(value for k, value in x.items() if k in self._populations)))

    def _normalised(self, value: sp.Expr) -> sp.Expr:
        return product(_whole(value), power(self._trace(self._state), -1))

    def average(self, functional: Vector) -> sp.Expr:
        """Of a functional of the unconditional state."""
        field, size, terms = self._field, self._balance.space.size, []
        for k, value in self._state.items():
            real = functional.get(k % size, field.zero)
            if k not in self._turns:
                terms.append(product(field.expr(real), value))
                continue
            imaginary = functional.get(self._mirror(k) % size, field.zero) * self._turns[k]
            if real and not imaginary - real * field.i:
                terms.append(product(field.expr(real), value))
            else:
                parts = _real_part(value), _real_part(product(-sp.I, value))
                terms += map(product, map(field.expr, (real, imaginary)), parts)
        return self._normalised(sp.Add(*terms))

    def _applied(self, rows: dict[int, Row], x: Row) -> Row:
        sums = {
            i: sp.Add(*(product(entry, x[j]) for j, entry in row.items() if j in x))
            for i, row in rows.items()
        }
        return {i: _real_part(x) if i in self._populations else x for i, x in sums.items() if x}

    def cumulant(self, weights: Weights, order: int) -> sp.Expr:
        """From F(χ) x(χ) = s(χ) x(χ), order by order in χ."""
        states, roots = [self._state], [sp.S.Zero]
        tilts = {k: self._rows(self._balance.term(0, k, weights)) for k in range(1, order + 1)}
        for n in range(1, order + 1):
            parts = [self._applied(tilts[k], states[n - k]) for k in range(1, n + 1)]
            parts += (_scaled(states[n - k], -roots[k]) for k in range(1, n))
            roots.append(self._normalised(self._trace(source := _sum(parts))))
            if n < order:
                source = _sum([source, _scaled(self._state, -roots[n])])
                states.append(self._solve(source) if source else {})
        return product(sp.Integer(factorial(order)), roots[order])


def _scaled(x: Row, scale: sp.Expr) -> Row:
    return {k: product(value, scale) for k, value in x.items()}


def _sum(rows: list[Row]) -> Row:
    keys = sorted({k for row in rows for k in row})
    return {k: total for k in keys if (total := sp.Add(*(row[k] for row in rows if k in row)))}
