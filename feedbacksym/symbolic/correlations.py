"""Two-time quantities of a graph or a chain of steps: what kicks the state, and what probes it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import sympy as sp

from ..algebra.field import Frac
from ..algebra.functions import LAPLACE
from ..algebra.linear import Matrix, Vector, add, apply, bounded, combine, dot, transpose
from ..budget import checkpoint
from ..errors import NoClosedFormError
from ..forms.closed_form import ClosedForm
from ..operators import as_count
from ..problems import Node
from ..results.solutions import Labels, Weights
from . import fourier
from .fourier import Transform
from .graph import GraphBalance, Weighting
from .regression import Events, Regression, by_parts
from .solutions import clock_reading
from .space import Space, placed
from .steps import MOST_STEPS, StepBalance

_LONGEST_STATE = 60  # terms, past which its entries get names


def multiplication(space: Space, operator: sp.ImmutableMatrix) -> Matrix:
    """ρ → operator ρ, as a complex map of the real coordinates."""
    half, i, matrix = space.field.one / 2, space.field.i, space.operator(operator)
    real, imaginary = (space.real(space.two_sided(add([(c, matrix)]))) for c in (1, -i))
    return add([(half, real), (half * i, imaginary)])


class GraphCorrelations:
    """With ``in_names`` the entries of the steady state are kept whole, and are defined apart."""

    def __init__(
        self, balance: GraphBalance, x: Vector, scale: Frac, in_names: bool = False
    ) -> None:
        self._balance, self._space, self._graph = balance, balance.space, balance.graph
        self._x, self._scale = x, scale
        self._has_names = (
            in_names or self._graph.is_timed or sum(map(len, x.values())) > _LONGEST_STATE
        )
        if self._has_names:
            name = partial(self._space.field.bundle, longest=2, even_plain=True)
            self._x = {index: name(self._space.ratio(entry, scale)) for index, entry in x.items()}
            self._scale = self._space.field.one

    def _transform(self, events: Events) -> Transform:
        s = self._space.field(fourier.SHIFT if self._graph.is_timed else LAPLACE)
        return Transform(Regression(self._balance, self._x, s).transform(events), 1 / self._scale)

    def _of_operators(self, a: sp.ImmutableMatrix, b: sp.ImmutableMatrix) -> Events:
        kick, probe = multiplication(self._space, b), self._space.functional(a)
        return Events(lambda _: kick, lambda _: probe)

    def _counting(self, node: Node, weights: Weights, labels: Labels) -> Matrix:
        space = self._space
        if node.running.homodyne:
            return space.tilt(node.running.homodyne, 1)
        jumps = space.generators(node.running)[1]
        return add(
            (space.field(weights[k]), jumps[k]) for k in labels if k in weights and k in jumps
        )

    def _of_detections(self, first: Weights, second: Weights) -> Events:
        space, balance = self._space, self._balance
        seen = balance.detections(self._x, balance.running(self._x), Weighting(space).over)
        restarts = [
            (target, space.field(first[label]) * weight, state)
            for label, target, weight, state in seen
            if target is not None and label in first
        ]

        def kick(node: Node) -> Matrix:
            return self._counting(node, first, node.ignored if node.is_timed else ())

        def probe(node: Node) -> Vector:
            return apply(transpose(self._counting(node, second, list(second))), space.trace)

        return Events(kick, probe, restarts)

    def _time(self, t: object, what: str, instead: str) -> sp.Expr:
        time = clock_reading(self._graph, t, "t")
        if self._graph.is_timed:
            raise NoClosedFormError(
                f"with timed stages {what} obeys an integral equation that has no closed form in "
                f"time. Use .{instead}, which has one, or fs.numeric.steady_state."
            )
        return time

    def _spectrum(
        self, events: Callable[[GraphCorrelations], Events], floor: Frac, omega: sp.Expr
    ) -> ClosedForm:
        def in_names() -> Transform:
            other = GraphCorrelations(self._balance, self._x, self._scale, in_names=True)
            return other._transform(events(other))

        space, transform = self._space, self._transform(events(self))
        if self._graph.is_timed:
            return fourier.timed_spectrum(space, transform, floor, omega)
        return fourier.spectrum(
            space, transform, floor, omega, None if self._has_names else in_names
        )

    def _rate(self, weights: Weights) -> Frac:
        return self._balance.flux(weights, self._x) / self._scale

    def correlation(self, a: sp.ImmutableMatrix, b: sp.ImmutableMatrix, t: object) -> ClosedForm:
        time = self._time(t, "a correlation", "emission_spectrum")
        return fourier.in_time(self._space, self._transform(self._of_operators(a, b)), time)

    def g2(self, t: object, sources: Weights, targets: Weights) -> ClosedForm:
        time = self._time(t, "g2", "spectrum")
        joint, factor = self._transform(self._of_detections(sources, targets))
        factor /= self._rate(sources) * self._rate(targets)
        return fourier.in_time(self._space, Transform(joint, factor), time)

    def emission_spectrum(self, operator: sp.ImmutableMatrix, omega: sp.Expr) -> ClosedForm:
        zero = self._space.field.zero
        return self._spectrum(
            lambda solver: solver._of_operators(operator.H, operator), zero, omega
        )

    def spectrum(self, omega: sp.Expr, weights: Weights) -> ClosedForm:
        squares = {label: weight**2 for label, weight in weights.items()}
        shot = self._balance.shot_noise() or self._rate(squares)
        return self._spectrum(lambda solver: solver._of_detections(weights, weights), shot, omega)


class StepCorrelations:
    """Here t counts the steps."""

    def __init__(self, balance: StepBalance, x: Vector, scale: Frac) -> None:
        self._balance, self._x, self._scale, self._space = balance, x, scale, balance.space

    def _later(self, x: Vector, count: int) -> Vector:
        field, step = self._space.field, add((1, gain) for gain in self._balance.gains.values())
        for _ in range(count):
            checkpoint()
            x = {index: bounded(field, entry) for index, entry in apply(step, x).items()}
        return x

    def correlation(self, a: sp.ImmutableMatrix, b: sp.ImmutableMatrix, t: object) -> ClosedForm:
        space, balance = self._space, self._balance
        count = as_count(t, "t (the number of steps)", 0, MOST_STEPS)
        kick, probe = multiplication(space, b), space.functional(a)
        kicked = combine((1, apply(placed(kick, k, k), self._x)) for k in balance.offsets.values())

        def probed(part: Vector) -> Frac:
            return dot(space.field, probe, balance.occupation(self._later(part, count)))

        # Each part by itself, since a name must stand for something real.
        return space.form(space.ratio(by_parts(space.field, probed, kicked), self._scale))

    def g2(self, t: object, sources: Weights, targets: Weights) -> ClosedForm:
        balance, count = self._balance, as_count(t, "t (the number of steps)", 1, MOST_STEPS)
        later = self._later(apply(balance.term(0, 1, sources), self._x), count - 1)
        rates = balance.flux(sources, self._x) * balance.flux(targets, self._x)
        return self._space.form(
            self._space.ratio(balance.flux(targets, later) * self._scale, rates)
        )
