"""One state's way through one stage, if no detection ends it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import comb, factorial
from typing import NamedTuple

import sympy as sp

from ..algebra.exponential import Flow, PerturbedFlow, resolvent
from ..algebra.field import Frac
from ..algebra.linear import (
    Matrix,
    SingularError,
    Vector,
    add,
    apply,
    bounded,
    combine,
    compose,
    identity,
    reachable,
)
from ..algebra.nodes import differentiate, substitute
from ..budget import step
from ..errors import NoClosedFormError, SteadyStateError
from ..problems import Node
from .space import Space, placed

Expansion = tuple[sp.Symbol, int] | None
_DUMMY = sp.Dummy("s", positive=True, dummy_index=1)


class Layers(NamedTuple):
    """Copies of the state that evolve together, by which detections inside a stage are counted.

    Each coupling (row, column, label, factor) feeds one layer from another: through J_label where
    that detection leaves the stage running, or directly if the label is None. So one exponential of
    a block-triangular generator gives the terms of a Dyson series.
    """

    depth: int = 1
    couplings: tuple[tuple[int, int, Hashable, sp.Expr], ...] = ()

    @staticmethod
    def counting(
        labels: Iterable[Hashable], weights: Mapping[Hashable, sp.Expr], order: int
    ) -> Layers:
        """Layer j is the χ^j coefficient when each detection carries e^{χ·weight}."""
        couplings = (
            (i, j, label, weights.get(label, sp.S.Zero) ** (i - j) / factorial(i - j))
            for label in labels
            for i in range(order + 1)
            for j in range(i + 1)
        )
        return Layers(order + 1, tuple(couplings))

    def repeated(self, matrix: Matrix, size: int) -> Matrix:
        """The same map on each layer."""
        copies = (placed(matrix, k * size, k * size) for k in range(self.depth))
        return {index: column for copy in copies for index, column in copy.items()}


QUIET = Layers()  # no detection at all


@dataclass
class Totals:
    """Weighted integrals over τ of the state, and of what each channel detects."""

    occupation: Vector
    detected: dict[Hashable, Vector]

    @staticmethod
    def of(terms: list[tuple[Frac | int, Totals]]) -> Totals:
        labels = dict.fromkeys(label for _, part in terms for label in part.detected)
        return Totals(
            combine((scale, part.occupation) for scale, part in terms),
            {k: combine((scale, x.detected.get(k, {})) for scale, x in terms) for k in labels},
        )


class Leg:
    """Evolution in a node of constant setting, which is entered at the time ``since``."""

    def __init__(
        self,
        space: Space,
        node: Node,
        start: Vector,
        since: sp.Expr,
        layers: Layers,
        expansion: Expansion = None,
    ) -> None:
        self.space, self.node, self.start, self.since = space, node, start, since
        self.begin, self.endless = space.field(since), node.duration is sp.oo
        no_jump, jumps = space.generators(node.running)
        size, ignored = space.size, node.ignored
        maps = {None: identity(space.field, range(size)), **{k: jumps[k] for k in ignored}}
        feeds = [
            (space.field(factor), placed(maps[label], row * size, column * size))
            for row, column, label, factor in layers.couplings
            if label in maps
        ]
        self.generator = add([(1, layers.repeated(no_jump, size)), *feeds])
        self.jumps = {label: layers.repeated(jump, size) for label, jump in jumps.items()}
        self._is_plain, self._expansion = not feeds and layers.depth == 1, expansion
        self._depth = layers.depth
        self._moments: list[Vector] = []

    @cached_property
    def flow(self) -> Flow:
        space = self.space
        if self._expansion is None:
            return Flow(space.field, self.generator, self.start)
        orders = space.orders(self.generator, *self._expansion)
        return PerturbedFlow(space.field, orders, space.field(self._expansion[0]), self.start)

    @cached_property
    def end(self) -> Vector:
        return {} if self.endless else self.at(self.space.duration(self.node.duration))

    def at(self, elapsed: Frac) -> Vector:
        if not elapsed or not self.start:
            return self.start
        with step("exponentiating a no-jump generator"):
            pure = self._pure(elapsed) if self._is_plain and not self._expansion else None
            vector = self.flow.at(elapsed) if pure is None else pure
            return {index: bounded(self.space.field, x) for index, x in vector.items()}

    def _pure(self, elapsed: Frac) -> Vector | None:
        """UρU† where every jump is detected: a polynomial of degree d or 2d, instead of d²."""
        space, setting, d = self.space, self.node.running, self.space.dimension
        if setting.unmonitored or any(channel.efficiency != 1 for channel in setting.channels):
            return None
        effective = space.effective(setting.hamiltonian, setting.jumps)
        levels = sorted({level for index in self.start for level in divmod(index, d)})
        if all(len(reachable([effective], [level])) <= 2 for level in levels):
            return None
        doubled: Matrix = {}
        for j, column in effective.items():
            for offset, turn in ((0, space.field.one), (d, space.field.i)):
                pairs = ((i, (x * turn).parts()) for i, x in column.items())
                doubled[j + offset] = {
                    i + d * k: x for i, pair in pairs for k, x in enumerate(pair) if x
                }
        unitary = {}
        for level in levels:
            amplitudes = Flow(space.field, doubled, {level: space.field.one}).at(elapsed)
            unitary[level] = combine(
                (space.field.i if i >= d else 1, {i % d: x}) for i, x in amplitudes.items()
            )
        return space.coordinates(
            apply(space.sandwich(unitary, space.adjoint(unitary)), space.stacked(self.start))
        )

    def _totals(self, occupation: Vector) -> Totals:
        return Totals(
            occupation, {label: apply(jump, occupation) for label, jump in self.jumps.items()}
        )

    def moment(self, order: int) -> Totals:
        """With weight τ^order, τ being the time since the route began."""
        with step("integrating a no-jump propagator"):
            if len(self._moments) <= order and not self.endless:
                duration = self.space.duration(self.node.duration)
                self._moments = self.flow.moments(duration, self.end, order)
            elif len(self._moments) <= order:
                try:
                    self._moments = self.flow.endless_moments(order)
                except SingularError:
                    raise SteadyStateError(
                        "the no-jump evolution does not decay, because a state is dark, so its "
                        "integral over τ diverges. fs.steady_state handles this case without it."
                    ) from None
            scales = (self.begin ** (order - j) * comb(order, j) for j in range(order + 1))
            return self._totals(combine(zip(scales, self._moments)))

    def laplace(self, s: Frac) -> Totals:
        """With weight e^{-sτ}."""
        field = self.space.field
        late = field.exp(-s * (self.begin + self.space.duration(self.node.duration)))
        change = combine([(field.exp(-s * self.begin), self.start), (-late, self.end)])
        return self._totals(resolvent(field, self.generator, change, s))


class ShapedLeg(Leg):
    """L0(τ) = Σ f_i(τ) A_i with commuting A_i, so that time ordering drops out."""

    @cached_property
    def _factors(self) -> list[tuple[Matrix, sp.Expr]]:
        space, clock = self.space, self.node.running.clock
        live = reachable([self.generator], self.start)
        parts = space.separate_matrix({i: self.generator.get(i, {}) for i in live}, clock)
        for left, right in combinations(parts.values(), 2):
            if any(add([(1, compose(left, right)), (-1, compose(right, left))]).values()):
                what = (
                    "no-jump Liouvillians"
                    if self._depth == 1
                    else "ignored jumps and its Liouvillians"
                )
                raise self._refusal(f"its {what} at different times do not commute")
        factors = []
        for function, matrix in parts.items():
            area = sp.integrate(function, clock, conds="none")
            if area.has(sp.Integral, sp.Piecewise, sp.I, sp.hyper, sp.meijerg):
                raise self._refusal(f"{function} has no simple antiderivative")
            factors.append((matrix, area - area.subs(clock, self.node.begin)))
        return factors

    def _refusal(self, cause: str) -> NoClosedFormError:
        return NoClosedFormError(
            f"a shaped stage has no closed-form propagator: {cause}. Call fs.numeric.steady_state, "
            "which integrates the time-ordered exponential, or use constant stages."
        )

    def _at_clock(self, time: sp.Expr) -> Vector:
        field, vector = self.space.field, self.start
        for matrix, area in self._factors:
            vector = Flow(field, matrix, vector).at(field(area.subs(self.node.running.clock, time)))
        return vector

    def at(self, elapsed: Frac) -> Vector:
        return self._at_clock(self.space.field.expr(self.space.field(self.node.begin) + elapsed))

    def _integral(self, vector: Vector, weight: sp.Expr) -> Vector:
        space, clock = self.space, self.node.running.clock
        limits = (_DUMMY, self.node.begin, self.node.begin + self.node.duration)
        terms = []
        for index, entry in vector.items():
            for function, constant in space.separate(entry, clock).items():
                integrand = substitute(function * weight, {clock: _DUMMY})
                terms.append((constant, {index: space.field(_integrate(integrand, limits))}))
        return combine(terms)

    def _weighted(self, weight: sp.Expr) -> Totals:
        with step("integrating over a shaped stage"):
            state = self._at_clock(self.node.running.clock)
            detected = {
                k: self._integral(apply(jump, state), weight) for k, jump in self.jumps.items()
            }
            return Totals(self._integral(state, weight), detected)

    @property
    def _tau(self) -> sp.Expr:
        return self.node.running.clock - self.node.begin + self.since

    def moment(self, order: int) -> Totals:
        return self._weighted(sp.Pow(self._tau, order))

    def laplace(self, s: Frac) -> Totals:
        return self._weighted(sp.exp(-self.space.field.expr(s) * self._tau))


def _integrate(integrand: sp.Expr, limits: tuple[sp.Symbol, sp.Expr, sp.Expr]) -> sp.Expr:
    """Done where it is a power times an exponential; otherwise it stays a quadrature."""
    variable, low, high = limits
    exponentials, rest = sp.sift(
        sp.Mul.make_args(integrand), lambda x: isinstance(x, sp.exp), binary=True
    )
    exponent = sp.Add(*(x.args[0] for x in exponentials))
    polynomial = sp.Mul(*rest).as_poly(variable)
    rate = sp.expand(differentiate(exponent, variable))
    if polynomial is None or rate.has(variable) or (high.has(sp.oo) and not rate.is_negative):
        return sp.Integral(integrand, limits)
    if rate == 0:
        primitive = polynomial.integrate().as_expr()
    else:
        count = polynomial.degree() + 1
        primitive = sum(
            polynomial.as_expr().diff(variable, k) / -((-rate) ** (k + 1)) for k in range(count)
        )
    primitive *= sp.exp(exponent)
    return (0 if high.has(sp.oo) else primitive.subs(variable, high)) - primitive.subs(
        variable, low
    )
