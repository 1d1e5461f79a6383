"""The no-jump propagator G(k, τ) in numbers, with its integrals over τ."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property

import sympy as sp

from ..models.steps import Pulse
from ..models.timeline import Interval, Timeline
from .arithmetic import Arithmetic
from .linear import Array, Matrix, Scalar, dot
from .shaped import Shaped
from .stretch import Integrals, Stretch


class Leg:
    """An interval of constant setting. States are vectors, or matrices of them side by side."""

    def __init__(self, numbers: Arithmetic, interval: Interval) -> None:
        self.numbers, self.interval = numbers, interval
        self.begin = numbers.real(interval.start)
        self.finish = numbers.real(interval.start + interval.duration)

    @cached_property
    def stretch(self) -> Stretch:
        return Stretch(self.numbers, *self.generators(self.begin))

    def generators(self, tau: float) -> tuple[Matrix, dict[Hashable, Matrix]]:
        return self.numbers.generators(self.interval.setting)

    def at(self, state: Array, elapsed: Scalar) -> Array:
        return self.stretch.at(state, elapsed)

    def cross(self, state: Array, order: int, shift: Scalar) -> tuple[Array, Integrals]:
        begin, duration = map(self.numbers.scalar, (self.interval.start, self.interval.duration))
        return self.stretch.cross(state, begin, duration, order, shift)


class ShapedLeg(Leg):
    """An interval whose setting depends on τ."""

    def __init__(self, numbers: Arithmetic, interval: Interval) -> None:
        super().__init__(numbers, interval)
        self.shaped = Shaped(numbers, interval.setting, self.begin, self.finish)

    def generators(self, tau: float) -> tuple[Matrix, dict[Hashable, Matrix]]:
        return self.shaped.generators(tau)

    def at(self, state: Array, elapsed: Scalar) -> Array:
        return self.shaped.at(state, min(self.begin + complex(elapsed).real, self.finish))

    def cross(self, state: Array, order: int, shift: Scalar) -> tuple[Array, Integrals]:
        return self.shaped.cross(state, order, complex(shift))


class Passage:
    """The steps after a detection in one channel, then its tail."""

    def __init__(self, numbers: Arithmetic, timeline: Timeline) -> None:
        self.numbers, self.timeline = numbers, timeline
        self.steps = [
            numbers.channel(numbers.complete(x.operators))
            if isinstance(x, Pulse)
            else (ShapedLeg if x.setting.clock else Leg)(numbers, x)
            for x in timeline.steps
        ]
        self.legs = [step for step in self.steps if isinstance(step, Leg)]

    @cached_property
    def tail(self) -> Leg | None:
        line = self.timeline
        return (
            None if line.tail is None else Leg(self.numbers, Interval(line.end, sp.oo, line.tail))
        )

    def cross(self, state: Array, order: int = 0, shift: Scalar = 0) -> tuple[Array, Integrals]:
        """The state that enters the tail, and the integrals up to then."""
        occupation = state * 0
        detected: dict[Hashable, Array] = {}
        for step in self.steps:
            if isinstance(step, Leg):
                state, (spent, seen) = step.cross(state, order, shift)
                occupation = occupation + spent
                detected = {label: x + detected.get(label, 0) for label, x in seen.items()}
            else:
                state = dot(step, state)
        return state, (occupation, detected)

    def at(self, state: Array, tau: Scalar) -> tuple[Array, dict[Hashable, Matrix]]:
        """G(τ) times the state, and the J_k at τ. A pulse counts from its instant on."""
        numbers, time = self.numbers, complex(tau).real
        for step in (*self.steps, self.tail):
            if not isinstance(step, Leg):
                state = step @ state
            elif time < step.finish * (1 - 4e-16):
                return step.at(state, tau - numbers.scalar(step.interval.start)), step.generators(
                    time
                )[1]
            else:
                state = step.at(state, numbers.scalar(step.interval.duration))
        raise AssertionError("the last leg is endless")
