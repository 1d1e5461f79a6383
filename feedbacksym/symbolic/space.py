"""Superoperators over an exact field.

They are built column-stacked and complex, then moved to a real basis for solving: position
(i, j) holds ρ_ii on the diagonal, Re ρ_ij above it and Im ρ_ji below it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable

import sympy as sp

from ..algebra.field import Frac
from ..algebra.linear import (
    Matrix,
    Vector,
    add,
    apply,
    bounded,
    combine,
    compose,
    dot,
    identity,
    transpose,
)
from ..algebra.nodes import product, unwrap, without_kinks
from ..algebra.series import Approach, NotAnalyticError, laurent
from ..algebra.signs import Signs, Undecided, always_holds
from ..errors import NoClosedFormError
from ..forms.closed_form import ClosedForm
from ..forms.shorten import pending
from ..models.checks import check_symbols
from ..operators import as_operator, from_entries
from ..problems import Homodyne, Problem, Setting
from .conversion import Converter

_LONGEST_CANCELLED = 1500  # terms


class Space(Converter):
    def __init__(self, dimension: int, problem: Problem | None = None) -> None:
        super().__init__(dimension)
        self.size = dimension**2
        self.conditions = [
            c for c in (problem.conditions if problem else ()) if not always_holds(c)
        ]
        self.regimes: list[sp.Basic] = []  # kept even with a result that lacks their symbols
        self.symbols = problem.symbols if problem else ()
        for symbol in self.symbols:
            self.field(symbol)
        self.trace: Vector = {i * (dimension + 1): self.field.one for i in range(dimension)}
        self._one = identity(self.field, range(dimension))
        self._maps: dict[tuple[sp.ImmutableMatrix, ...], Matrix] = {
            (): identity(self.field, range(self.size))
        }
        self._settings: dict[Setting, tuple[Matrix, dict[Hashable, Matrix]]] = {}

    def sandwich(self, left: Matrix | None, right: Matrix | None) -> Matrix:
        """ρ → left ρ right."""
        d = self.dimension
        one = self.field.one
        return {
            k + d * m: {
                i + d * j: b if a is one else a if b is one else a * b
                for i, a in column.items()
                for j, b in row.items()
            }
            for m, row in transpose(self._one if right is None else right).items()
            for k, column in (self._one if left is None else left).items()
        }

    def channel(self, operators: Iterable[object]) -> Matrix:
        """ρ → Σ KρK†."""
        return add((1, self.sandwich(*self._rated(k))) for k in operators)

    def two_sided(self, operator: Matrix) -> Matrix:
        """ρ → Aρ + ρA†."""
        return add(
            [(1, self.sandwich(operator, None)), (1, self.sandwich(None, self.adjoint(operator)))]
        )

    def effective(self, hamiltonian: sp.MatrixBase, jumps: Iterable[object]) -> Matrix:
        """-iH - ΣL†L/2, which drives a state vector between jumps."""
        half = self.field.coerce(sp.Rational(-1, 2))
        decay = [(half, compose(back, jump)) for jump, back in map(self._rated, jumps)]
        return add([(-self.field.i, self.operator(hamiltonian)), *decay])

    def liouvillian(self, hamiltonian: sp.MatrixBase, jumps: Iterable[object] = ()) -> Matrix:
        jumps = list(jumps)
        return add(
            [(1, self.two_sided(self.effective(hamiltonian, jumps))), (1, self.channel(jumps))]
        )

    def detections(self, setting: Setting) -> dict[Hashable, Matrix]:
        """η J_k for each label, column-stacked."""
        terms = defaultdict(list)
        for label, operator, share in setting.channels:
            terms[label].append((self.field(share), self.channel([operator])))
        return {label: add(parts) for label, parts in terms.items()}

    def no_jump(self, setting: Setting) -> Matrix:
        between = self.two_sided(self.effective(setting.hamiltonian, setting.jumps))
        terms: list[tuple[Frac | int, Matrix]] = [(1, between)]
        terms.append((1, self.channel(setting.unmonitored)))
        for _, operator, share in setting.channels:
            if missed := 1 - self.field(share):
                terms.append((missed, self.channel([operator])))
        if current := setting.homodyne:  # as Wiseman and Milburn write it
            kick, signal = self.liouvillian(current.feedback), self.operator(current.measured)
            terms += [
                (1, self.liouvillian(sp.zeros(self.dimension), [current.measured])),
                (1 / (self.field(current.efficiency) * 2), compose(kick, kick)),
                (1, compose(kick, self.two_sided(signal))),
            ]
        return add(terms)

    def tilt(self, current: Homodyne, order: int) -> Matrix:
        """The χ^order term of a generator that counts a homodyne current, in the real basis."""
        noise = 1 / self.field(current.efficiency)
        if order > 1:
            return add([(noise / 2 * int(order == 2), identity(self.field, range(self.size)))])
        # The shot noise in the current is the same noise that drives the feedback.
        signal = self.two_sided(self.operator(current.measured))
        return self.real(add([(1, signal), (noise, self.liouvillian(current.feedback))]))

    def kraus_map(self, operators: tuple[sp.ImmutableMatrix, ...]) -> Matrix:
        """ρ → Σ KρK† in the real basis; the identity if there are no operators."""
        if operators not in self._maps:
            self._maps[operators] = self.real(self.channel(operators))
        return self._maps[operators]

    def generators(self, setting: Setting) -> tuple[Matrix, dict[Hashable, Matrix]]:
        """L0 and the J_k in the real basis."""
        if setting not in self._settings:
            jumps = {label: self.real(part) for label, part in self.detections(setting).items()}
            self._settings[setting] = self.real(self.no_jump(setting)), jumps
        return self._settings[setting]

    def mirror(self, index: int) -> int:
        return index // self.dimension + self.dimension * (index % self.dimension)

    def stacked(self, vector: Vector) -> Vector:
        """Column-stacked entries, from real coordinates."""
        one, i, parts = self.field.one, self.field.i, []
        for index, entry in vector.items():
            mirror = self.mirror(index)
            parts.append(
                (entry, {index: one, mirror: one} if index >= mirror else {mirror: i, index: -i})
            )
        return combine(parts)

    def coordinates(self, stacked: Vector) -> Vector:
        result = {}
        for index, entry in stacked.items():
            if index >= (mirror := self.mirror(index)):
                result[mirror], result[index] = entry.parts()[::-1]
        return {index: entry for index, entry in sorted(result.items()) if entry}

    def real(self, matrix: Matrix) -> Matrix:
        """A map that keeps states Hermitian, in the real basis. Its rows on and above the
        diagonal tell all."""
        terms: dict[int, list[tuple[int, Vector]]] = defaultdict(list)
        for j, column in matrix.items():
            plain, turned = Vector(), Vector()  # the coordinates of the column, and of i times it
            for i, entry in column.items():
                if i >= (mirror := self.mirror(i)):
                    real, imaginary = entry.parts()
                    plain[mirror], plain[i] = imaginary, real
                    turned[mirror], turned[i] = real, -imaginary
            mirror = self.mirror(j)
            terms[max(j, mirror)].append((1, plain))
            if j != mirror:
                terms[min(j, mirror)].append((1 if j > mirror else -1, turned))
        columns = {index: combine(terms[index]) for index in sorted(terms)}
        return {index: column for index, column in columns.items() if column}

    def complex(self, matrix: Matrix) -> Matrix:
        """The inverse of ``real``."""
        half, columns = self.field.one / 2, {}
        for index in range(self.size):
            mirror = self.mirror(index)
            turn = half * self.field.i * (1 if index < mirror else -1)
            unit = (
                {index: self.field.one}
                if index == mirror
                else {max(index, mirror): half, min(index, mirror): turn}
            )
            columns[index] = self.stacked(apply(matrix, unit))
        return columns

    def trace_of(self, vector: Vector) -> Frac:
        return dot(self.field, self.trace, vector)

    def indices(self, levels: Iterable[int]) -> list[int]:
        """The coordinates of a state on these levels."""
        kept = sorted(levels)
        return [i + self.dimension * j for j in kept for i in kept]

    def state(self, rho: sp.MatrixBase) -> Vector:
        entries = self.operator(rho).items()
        return self.coordinates(
            {i + self.dimension * j: x for j, c in entries for i, x in c.items()}
        )

    def observable(self, operator: object, argument: str = "operator") -> sp.ImmutableMatrix:
        """An operator that the user asks about, checked against the model."""
        matrix = as_operator(operator, argument, self.dimension)
        check_symbols({*self.symbols, *matrix.free_symbols})
        return matrix

    def functional(self, operator: object) -> Vector:
        """The row vector of ρ → Tr(operator ρ)."""
        terms = []
        for j, column in self.operator(self.observable(operator)).items():
            for i, x in column.items():
                index, mirror = j + self.dimension * i, i + self.dimension * j
                terms.append((1, {max(index, mirror): x}))
                if index != mirror:
                    terms.append(
                        (1 if index > mirror else -1, {min(index, mirror): x * self.field.i})
                    )
        return combine(terms)

    def orders(self, matrix: Matrix, symbol: sp.Symbol, count: int) -> list[Matrix]:
        """The first Taylor coefficients of a matrix in one symbol."""
        result: list[Matrix] = [defaultdict(dict) for _ in range(count)]
        for j, column in matrix.items():
            for i, entry in column.items():
                for order, value in self.taylor(entry, symbol, count).items():
                    result[order][j][i] = value
        return [dict(part) for part in result]

    def taylor(self, value: Frac, symbol: sp.Symbol, count: int) -> dict[int, Frac]:
        field = self.field
        moving = [i for i in value.generators() if symbol in field.generators[i].free_symbols]
        if not moving:
            return {0: value}
        if [field.generators[i] for i in moving] == [symbol] and not field.degree(
            value.den, moving[0]
        ):
            return {k: c for k, c in enumerate(value.coefficients(moving[0])[:count]) if c}
        try:
            terms = laurent(
                Signs(field=field), field.expr(value), Approach(symbol, sp.S.Zero), count
            )
            if all(power.is_Integer and power >= 0 for power in terms):
                return {int(power): coefficient for power, coefficient in terms.items()}
        except (NotAnalyticError, Undecided):
            pass
        raise NoClosedFormError(
            f"the model is not a power series in {symbol}: it holds "
            f"{unwrap(field.expr(value))!s:.80}. If it "
            f"runs in √{symbol}, substitute {symbol} = ε² first."
        )

    def separate(self, value: Frac, symbol: sp.Symbol) -> dict[sp.Expr, Frac]:
        """The value as a sum of (function of the symbol) × (constant)."""
        field = self.field
        moving = [i for i in value.generators() if symbol in field.generators[i].free_symbols]
        constant, below = field.expr(field.polynomial(value.den)).as_independent(
            symbol, as_Add=False
        )
        if any(symbol in part.free_symbols for part in sp.Mul.make_args(constant)):
            constant, below = sp.S.One, constant * below
        parts: dict[sp.Expr, Frac] = {}
        for poly in field.nester.collect(value.num, moving):
            monomial = field.one
            for index in moving:
                monomial *= field.polynomial(field.variable(index)) ** field.degree(poly, index)
            function = without_kinks(field.expr(monomial) / below)
            share = field.quotient(poly, monomial.num) / field(constant)
            parts[function] = parts[function] + share if function in parts else share
        return parts

    def separate_matrix(self, matrix: Matrix, symbol: sp.Symbol) -> dict[sp.Expr, Matrix]:
        parts: dict[sp.Expr, Matrix] = {}
        for j, column in matrix.items():
            for i, entry in column.items():
                for function, constant in self.separate(entry, symbol).items():
                    parts.setdefault(function, {}).setdefault(j, {})[i] = constant
        return parts

    def ratio(self, top: Frac, bottom: Frac | int) -> Frac:
        """Two long sums of exponentials keep a name each: they seldom share a factor, and to find
        that out takes long."""
        bottom = self.field.coerce(bottom)
        if len(top) + len(bottom) > _LONGEST_CANCELLED:
            top, bottom = bounded(self.field, top), bounded(self.field, bottom)
        return top / bottom

    def tree(self, value: Frac) -> sp.Expr:
        return pending(self.field, value)

    def matrix_tree(self, vector: Vector, scale: Frac | int = 1) -> sp.ImmutableMatrix:
        """The Hermitian matrix with these real coordinates, divided by ``scale``."""
        d = self.dimension
        entries: dict[tuple[int, int], sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for index, value in vector.items():
            i, j, tree = index % d, index // d, self.tree(self.ratio(value, scale))
            entries[i, j] += tree if i <= j else product(-sp.I, tree)
            if i != j:
                entries[j, i] += tree if i < j else product(sp.I, tree)
        return from_entries(d, d, dict(entries))

    def form(self, value: Frac | sp.Basic, where: Iterable[sp.Basic] = ()) -> ClosedForm:
        tree = self.tree(value) if isinstance(value, Frac) else value
        conditions = [c for c in self.conditions if c.free_symbols & tree.free_symbols]
        return ClosedForm._make(tree, [*conditions, *self.regimes, *where], self.symbols)

    def public(self, matrix: Matrix, size: int | None = None) -> sp.ImmutableMatrix:
        size = size or self.size
        entries = {
            (i, j): self.field.expr(x) for j, column in matrix.items() for i, x in column.items()
        }
        return self.form(from_entries(size, size, entries)).expr


def placed(block: Matrix, row: int, column: int) -> Matrix:
    """The block with its corner moved to (row, column)."""
    return {j + column: {i + row: x for i, x in entries.items()} for j, entries in block.items()}
