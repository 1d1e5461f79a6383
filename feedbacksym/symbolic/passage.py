"""One state's way through the steps that follow a detection, if no other detection comes."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import comb
from typing import Any

import sympy as sp

from ..algebra.exponential import Flow, PerturbedFlow, at_zero, resolvent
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
    reachable,
)
from ..algebra.nodes import differentiate, substitute
from ..budget import step
from ..errors import NoClosedFormError, SteadyStateError
from ..models.steps import Pulse
from ..models.timeline import Interval, Setting, Timeline
from .space import Space

Expansion = tuple[sp.Symbol, int] | None
_DUMMY = sp.Dummy("s", positive=True, dummy_index=1)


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
            {k: combine((scale, part.detected[k]) for scale, part in terms) for k in labels},
        )


class Leg:
    """No-jump evolution under one constant setting, from time ``begin`` for ``duration``."""

    def __init__(
        self, space: Space, interval: Interval, start: Vector, expansion: Expansion = None
    ) -> None:
        self.space, self.interval, self.start = space, interval, start
        self.begin, self.endless = space.field(interval.start), interval.duration is sp.oo
        self.generator, self.jumps = space.generators(interval.setting)
        self._expansion = expansion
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
        return {} if self.endless else self.at(self.space.field(self.interval.duration))

    def at(self, elapsed: Frac) -> Vector:
        if not elapsed or not self.start:
            return self.start
        with step("exponentiating a no-jump generator"):
            pure = None if self._expansion else self._pure(elapsed)
            vector = self.flow.at(elapsed) if pure is None else pure
            return {index: bounded(self.space.field, x) for index, x in vector.items()}

    def _pure(self, elapsed: Frac) -> Vector | None:
        """UρU† where every jump is detected: a polynomial of degree d or 2d, instead of d²."""
        space, setting, d = self.space, self.interval.setting, self.space.dimension
        if setting.unmonitored or any(share != 1 for share in setting.efficiency.values()):
            return None
        effective = space.effective(setting.hamiltonian, setting.jumps.values())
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
        """With weight τ^order, τ being the time since the detection."""
        with step("integrating a no-jump propagator"):
            if len(self._moments) <= order and not self.endless:
                duration = self.space.field(self.interval.duration)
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
        late = field.exp(-s * (self.begin + field(self.interval.duration)))
        change = combine([(field.exp(-s * self.begin), self.start), (-late, self.end)])
        return self._totals(resolvent(field, self.generator, change, s))


class ShapedLeg(Leg):
    """L0(τ) = Σ f_i(τ) A_i with commuting A_i, so that time ordering drops out."""

    @cached_property
    def _factors(self) -> list[tuple[Matrix, sp.Expr]]:
        space, clock = self.space, self.interval.setting.clock
        live = reachable([self.generator], self.start)
        parts = space.separate_matrix({i: self.generator.get(i, {}) for i in live}, clock)
        for left, right in combinations(parts.values(), 2):
            if any(add([(1, compose(left, right)), (-1, compose(right, left))]).values()):
                raise self._refusal("its no-jump Liouvillians at different times do not commute")
        factors = []
        for function, matrix in parts.items():
            area = sp.integrate(function, clock, conds="none")
            if area.has(sp.Integral, sp.Piecewise, sp.I, sp.hyper, sp.meijerg):
                raise self._refusal(f"{function} has no simple antiderivative")
            factors.append((matrix, area - area.subs(clock, self.interval.start)))
        return factors

    def _refusal(self, cause: str) -> NoClosedFormError:
        return NoClosedFormError(
            f"a shaped stage has no closed-form propagator: {cause}. Call fs.numeric.steady_state, "
            "which integrates the time-ordered exponential, or use constant stages."
        )

    def _at_clock(self, time: sp.Expr) -> Vector:
        field, vector = self.space.field, self.start
        for matrix, area in self._factors:
            vector = Flow(field, matrix, vector).at(
                field(area.subs(self.interval.setting.clock, time))
            )
        return vector

    def at(self, elapsed: Frac) -> Vector:
        return self._at_clock(self.space.field.expr(self.begin + elapsed))

    def _integral(self, vector: Vector, weight: sp.Expr) -> Vector:
        space, clock = self.space, self.interval.setting.clock
        limits = (_DUMMY, self.interval.start, self.interval.start + self.interval.duration)
        terms = []
        for index, entry in vector.items():
            for function, constant in space.separate(entry, clock).items():
                integrand = substitute(function * weight, {clock: _DUMMY})
                terms.append((constant, {index: space.field(_integrate(integrand, limits))}))
        return combine(terms)

    def _weighted(self, weight: sp.Expr) -> Totals:
        with step("integrating over a shaped stage"):
            state = self._at_clock(self.interval.setting.clock)
            detected = {
                k: self._integral(apply(jump, state), weight) for k, jump in self.jumps.items()
            }
            return Totals(self._integral(state, weight), detected)

    def moment(self, order: int) -> Totals:
        return self._weighted(sp.Pow(self.interval.setting.clock, order))

    def laplace(self, s: Frac) -> Totals:
        return self._weighted(sp.exp(-self.space.field.expr(s) * self.interval.setting.clock))


def _integrate(integrand: sp.Expr, limits: tuple[Any, ...]) -> sp.Expr:
    """Done where it is a power times an exponential; otherwise it stays a quadrature."""
    variable, low, high = limits
    exponentials, rest = sp.sift(
        sp.Mul.make_args(integrand), lambda x: isinstance(x, sp.exp), binary=True
    )
    exponent, polynomial = (
        sp.Add(*(x.args[0] for x in exponentials)),
        sp.Mul(*rest).as_poly(variable),
    )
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


class Passage:
    """G(k, τ) applied to one start vector."""

    def __init__(
        self, space: Space, timeline: Timeline, start: Vector, expansion: Expansion = None
    ) -> None:
        self.space, self.timeline = space, timeline
        self.legs: list[Leg] = []
        vector = start
        for part in timeline.steps:
            if isinstance(part, Pulse):
                vector = apply(space.real(space.channel(part.operators)), vector)
            else:
                kind = Leg if part.setting.clock is None else ShapedLeg
                self.legs.append(kind(space, part, vector, expansion))
                vector = self.legs[-1].end
        self.exit = vector
        self.all_legs = list(self.legs)
        if timeline.tail is not None:
            self.all_legs.append(Leg(space, Interval(timeline.end, sp.oo, timeline.tail), vector))

    def moment(self, order: int, with_tail: bool = False) -> Totals:
        return Totals.of(
            [(1, leg.moment(order)) for leg in (self.all_legs if with_tail else self.legs)]
        )

    def next_detection(self) -> dict[Hashable, Vector]:
        """∫dτ J_k G over all τ. It stays finite where part of the state is trapped."""
        terms: list[tuple[Frac | int, Totals]] = [(1, leg.moment(0)) for leg in self.legs]
        for tail in self.all_legs[len(self.legs) :]:
            detected = {
                k: at_zero(self.space.field, apply(jump, tail.flow.transform))
                for k, jump in tail.jumps.items()
            }
            terms.append((1, Totals({}, detected)))
        return Totals.of(terms).detected

    def laplace(self, s: Frac) -> Totals:
        return Totals.of([(1, leg.laplace(s)) for leg in self.legs])

    def at(self, position: int, tau: sp.Expr) -> Vector:
        leg = self.all_legs[position]
        return leg.at(self.space.field(tau) - leg.begin)


def branches(timeline: Timeline, tau: sp.Expr) -> Iterator[tuple[int, Setting, Any]]:
    """The legs that τ may fall in, with the condition for each. A pulse counts from its instant
    on."""
    intervals = timeline.intervals
    for position, interval in enumerate(intervals):
        end = interval.start + interval.duration
        condition = sp.true if end.has(sp.oo) else tau < end
        if condition is not sp.false:
            yield position, interval.setting, condition
        if condition is sp.true:
            return
    assert timeline.tail is not None
    yield len(intervals), timeline.tail, sp.true
