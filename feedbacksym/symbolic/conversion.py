"""A model's operators and times in an exact field, in the rates that it is solved in."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Set
from functools import cache
from math import prod

import sympy as sp

from ..algebra.field import Frac
from ..algebra.functions import FunctionField
from ..algebra.linear import (
    Matrix,
    add,
    independent,
    transpose,
)
from ..algebra.nodes import Parameter, is_root, power
from ..operators import as_operator, from_entries, roundoff
from .compounds import Compounds
from .rounding import as_used

Entries = list[tuple[tuple[int, int], sp.Expr]]


class Converter:
    def __init__(self, dimension: int) -> None:
        self.field, self.dimension = FunctionField(), dimension
        self.is_rounded = False  # whether an operator has held a computed float
        self._entries: dict[sp.Expr, Frac] = {}
        self._rated_operators: dict[Hashable, tuple[Matrix, Matrix]] = {}
        self._compounds, self._factors = Compounds(self.field), cache(self._factored)

    def name_rates(self, jumps: Iterable[sp.MatrixBase], others: Iterable[sp.Expr]) -> None:
        """Work in the transition rates, such as γ(N + 1) and γN, if they can stand in for their
        symbols.

        Polynomials in the rates are far shorter. It is done only where that loses no relation.
        """
        field, rates = self.field, {}
        for entry in dict.fromkeys(entry for jump in jumps for entry in jump.values()):
            number, rate = (field.expr(field(entry) * field(entry).conjugate())).as_coeff_Mul()
            if rate.is_positive and not rate.is_Atom and (entry / sp.sqrt(rate)).is_positive:
                rates[entry] = number, rate
            else:
                others = [*others, entry]
        distinct = sorted({rate for _, rate in rates.values()}, key=sp.default_sort_key)
        symbols = sorted(
            {s for rate in distinct for s in rate.free_symbols}, key=sp.default_sort_key
        )
        slopes = [
            {k: field(rate.diff(s)) for k, s in enumerate(symbols) if rate.has(s)}
            for rate in distinct
        ]
        apart = not any(entry.free_symbols & set(symbols) for entry in others)
        if apart and len(independent(field, slopes)[0]) == len(distinct):
            roots = {rate: field.sqrt(field(Parameter(rate))) for rate in distinct}
            self._entries = {
                entry: field(sp.sqrt(number)) * roots[rate]
                for entry, (number, rate) in rates.items()
            }

    def name_compounds(
        self, jumps: list[sp.ImmutableMatrix], others: Iterable[sp.Expr], variables: Set[sp.Symbol]
    ) -> None:
        """Work in the occupations and compound rates in the jumps, unless rates have names."""
        entries = {entry for jump in jumps for entry in jump.values()}
        fixed = [as_used(x) for x in entries if not x.free_symbols & variables]
        if self._entries or len(fixed) < len(entries):
            return
        self._compounds.find_occupations(x for x in fixed if x.has(sp.Function))
        factored = list(map(self._factors, jumps))
        others = [*others, *(entry for _, rest in factored for _, entry in rest)]
        symbols = {symbol for entry in others for symbol in entry.free_symbols}
        self._compounds.find_rates([rate for rate, _ in factored if rate], symbols)

    def operator(self, matrix: object) -> Matrix:
        return self._converted(self._nonzero(matrix))

    def _nonzero(self, matrix: object) -> Entries:
        if isinstance(matrix, sp.ImmutableMatrix):  # the model's own, and so already checked
            return sorted(matrix.todok().items())
        return self._nonzero(as_operator(matrix, "operator", self.dimension))

    def _converted(self, entries: Entries) -> Matrix:
        columns: Matrix = defaultdict(dict)
        for (i, j), entry in entries:
            if value := self._entries.get(entry) or self._number(entry):
                columns[j][i] = value
        return dict(columns)

    def _factored(self, matrix: object) -> tuple[Frac, Entries]:
        """r and K, for an operator √r K. A jump acts only through r, so no root is needed."""
        entries = self._nonzero(matrix)
        factors = [set(sp.Mul.make_args(entry)) for _, entry in entries]
        shared = set.intersection(*factors) if factors and not self._entries else set()
        if not (shared := {x for x in shared if not x.has(sp.I)}):
            return self.field.one, entries
        squares = (
            self._number(x.base) ** x.exp.p if is_root(x) else self._number(_unsigned(x)) ** 2
            for x in sorted(shared, key=sp.default_sort_key)
        )
        rest = [(place, sp.Mul(*(parts - shared))) for (place, _), parts in zip(entries, factors)]
        return self._compounds.renamed(prod(squares, start=self.field.one)), rest

    def _rated(self, matrix: Hashable) -> tuple[Matrix, Matrix]:
        """rK and K†."""
        if matrix not in self._rated_operators:
            rate, entries = self._factors(matrix)
            rest, rate = self._converted(entries), self._compounds.rate(rate)
            self._rated_operators[matrix] = add([(rate, rest)]), self.adjoint(rest)
        return self._rated_operators[matrix]

    def restated(self, jump: sp.ImmutableMatrix) -> sp.ImmutableMatrix:
        """The jump operator, up to its sign, with its rate in the names that it is solved in."""
        rate, entries = self._factors(jump)
        root = power(self.field.expr(self._compounds.rate(rate)), sp.S.Half)
        return from_entries(jump.rows, jump.cols, {place: root * entry for place, entry in entries})

    def _number(self, entry: sp.Expr) -> Frac:
        self.is_rounded = self.is_rounded or bool(roundoff(entry))
        return self._compounds.renamed(self.field(as_used(entry)))

    def duration(self, time: sp.Expr) -> Frac:
        """Like an operator, a time may have been rounded: np.pi is a full turn."""
        return self._number(time)

    def adjoint(self, operator: Matrix) -> Matrix:
        return {
            j: {i: x.conjugate() for i, x in row.items()} for j, row in transpose(operator).items()
        }


def _unsigned(factor: sp.Expr) -> sp.Expr:
    """For what is about to be squared: SymPy writes the root of x² as |x|."""
    return factor.args[0] if isinstance(factor, sp.Abs) else factor
