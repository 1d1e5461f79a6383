"""The generating function of the cumulants: the largest real root θ of det F(θ, s) = 0."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain
from math import prod

import sympy as sp

from ..algebra.determinants import blocks, determinant, in_s, monic, monic_factors
from ..algebra.exponential import Coefficients
from ..algebra.field import Frac
from ..algebra.functions import LAPLACE, FunctionField
from ..algebra.linear import Vector
from ..algebra.nodes import substitute
from ..algebra.polynomials import Poly
from ..algebra.root_nodes import Equation, LargestRoot
from ..forms.spectra import rightmost_root, written
from ..results.solutions import Weights
from .balance import Balance
from .recurrent import restricted
from .solutions import numeric_only

NUMERIC_SCGF = "fs.numeric.steady_state(model, values).scgf(s, weights)"
TILT = sp.Dummy("s", real=True)
_LONGEST_DELAYED, _LONGEST_UNNAMED = 400, 3  # terms, of all timed entries and of a coefficient


def growth(balance: Balance, x: Vector, weights: Weights) -> sp.Expr:
    """As a formula in TILT."""
    field = balance.space.field
    s, root = field(TILT), field(LAPLACE)
    exponents = {label: s * field(weight) for label, weight in weights.items()}
    field.announce(sp.exp, exponents.values())
    factors = {label: field.exp(exponent) for label, exponent in exponents.items()}
    matrix = restricted(balance, x, balance.without_leak(balance.tilted(root, s, factors)))
    if (
        sum(len(x) for c in matrix.values() for x in c.values() if _delayed(field, x))
        > _LONGEST_DELAYED
    ):
        matrix = {j: {i: _named(field, x) for i, x in c.items()} for j, c in matrix.items()}
    parts = [determinant(field, block) for block in blocks(matrix, list(matrix))]
    whole = prod(parts, start=field.one)
    rows, divisor = _by_delay(field, whole), monic(field, whole.den)
    if len(rows) > 1 or len(divisor) > 1:
        return _stated(field, 0, Equation(rows, divisor))
    largest = _of_polynomial(field, rows[0][1], int(balance.is_stepped))
    if balance.is_stepped:
        return sp.log(largest, evaluate=isinstance(largest, sp.exp) or largest == 1)
    return largest + written(field, [balance.shot_noise() * s * s / 2])[0]


def _of_polynomial(field: FunctionField, poly: Coefficients, origin: int) -> sp.Expr:
    """Each steady state has a root that is ``origin`` at s = 0. The largest of those counts."""
    distinct = {str(in_s(field, f).num): f for f in monic_factors(field, in_s(field, poly).num)}
    passing = [f for f in distinct.values() if _passes_through(field, f, origin)]
    if passing[1:] and all(len(f) == 2 for f in passing):
        return sp.Max(*written(field, (-f[0] for f in passing)), evaluate=False)
    # Coherences between steady states have factors too, whose roots need not be real.
    whole = monic(field, prod((in_s(field, f) for f in passing), start=field.one).num)
    if (root := rightmost_root(field, whole)) is not None:
        return root
    return _stated(field, origin, Equation([(field.zero, whole)], [field.one]))


def _delayed(field: FunctionField, value: Frac) -> list[int]:
    """Its generators e^{-θτ}."""
    meanings = ((i, field.generators[i]) for i in value.generators())
    moving = [i for i, x in meanings if x != LAPLACE and LAPLACE in x.free_symbols]
    if not all(isinstance(field.generators[i], sp.exp) for i in moving):
        numeric_only("the generating function with this shaped stage", NUMERIC_SCGF)
    return moving


def _named(field: FunctionField, entry: Frac) -> Frac:
    """With a name for each long coefficient of θ and the delays, before entries are multiplied."""
    if not (delayed := _delayed(field, entry)):
        return entry
    moving, terms = [*field(LAPLACE).generators(), *delayed], []
    for poly in field.nester.collect(entry.num, moving):
        coefficient = field.polynomial(poly) / (monomial := _monomial(field, poly, moving))
        terms.append(field.bundle(coefficient, _LONGEST_UNNAMED, even_plain=True) * monomial)
    return field.total(terms) / field.polynomial(entry.den)


def _monomial(field: FunctionField, poly: Poly, generators: list[int]) -> Frac:
    powers = (field.polynomial(field.variable(i)) ** field.degree(poly, i) for i in generators)
    return prod(powers, start=field.one)


def _by_delay(field: FunctionField, whole: Frac) -> list[tuple[Frac, Coefficients]]:
    """The numerator as Σ p(θ) e^{-θτ}: each τ with its p. The first has τ = 0, and is monic."""
    (root,) = field(LAPLACE).generators()
    moving = _delayed(field, whole)
    below = {i: field.degree(whole.den, i) for i in moving}
    delays, sums = dict[str, Frac](), defaultdict(list)
    for poly in field.nester.collect(whole.num, moving):
        exponent = field.total(
            field.arguments[i] * (field.degree(poly, i) - below[i]) for i in moving
        )
        constant, slope = [*exponent.coefficients(root), field.zero, field.zero][:2]
        delays[key := f"{slope.num}/{slope.den}"] = -slope
        sums[key].append(
            field.polynomial(poly) / _monomial(field, poly, moving) * field.exp(constant)
        )
    rows = [(delays[key], field.total(terms).coefficients(root)) for key, terms in sums.items()]
    rows.sort(key=lambda row: (bool(row[0]), len(row[0])))
    lead = rows[0][1][-1]
    scaled = [(delay, [c / lead for c in row]) for delay, row in rows]
    return [row for row in scaled if not all(field.vanishes(c.num) for c in row[1])]


def _passes_through(field: FunctionField, poly: Coefficients, origin: int) -> bool:
    value = field.total(c * origin**k for k, c in enumerate(poly))
    moving = (i for i in value.generators() if TILT in field.generators[i].free_symbols)
    images = {i: field(substitute(field.generators[i], {TILT: sp.S.Zero})) for i in moving}
    return field.vanishes(field.compose(value.num, images).num)


def _stated(field: FunctionField, origin: int, equation: Equation[Frac]) -> sp.Expr:
    rows, divisor = equation
    trees = iter(written(field, chain(divisor, *([delay, *row] for delay, row in rows))))

    def taken(values: Iterable[Frac]) -> list[sp.Expr]:
        return [next(trees) for _ in values]

    bottom = taken(divisor)
    top = [(next(trees), taken(row)) for _, row in rows]
    return LargestRoot.of(TILT, sp.Integer(origin), Equation(top, bottom))
