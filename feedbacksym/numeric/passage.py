"""The no-jump propagator G(k, τ) in numbers, with its integrals over τ."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
import scipy.integrate
import scipy.sparse as sparse
import sympy as sp

from ..errors import EvaluationError, FloatsOnlyError, LimitError
from ..models.steps import Pulse
from ..models.timeline import Interval, Timeline
from .arithmetic import Arithmetic, Array
from .exponential import propagate

_SHAPE_SAMPLES = 5000
_STIFFEST = 100_000
Integrals = tuple[Array, dict[Hashable, Array]]  # of the state, and of what each channel detects


class Leg:
    """A stretch of constant setting. States are vectors, or matrices of them side by side."""

    def __init__(self, numbers: Arithmetic, interval: Interval) -> None:
        self.numbers, self.interval = numbers, interval
        self.begin = numbers.real(interval.start)
        self.finish = numbers.real(interval.start + interval.duration)
        self._exponentials: dict[Any, Array] = {}

    def generators(self, tau: float) -> tuple[Array, dict[Hashable, Array]]:
        return self.numbers.generators(self.interval.setting)

    def at(self, state: Array, elapsed: Any) -> Array:
        generator = self.generators(self.begin)[0]
        if self.numbers.sparse:
            return propagate(generator, state, complex(elapsed).real)
        return self.numbers.expm(generator * elapsed) @ state

    def cross(self, state: Array, order: int, shift: Any) -> tuple[Array, Integrals]:
        """The state at the end, and its integral with the weight τ^order; e^{-shift·τ} is in
        both."""
        numbers, (generator, jumps) = self.numbers, self.generators(self.begin)
        begin = numbers.scalar(self.interval.start)
        total = state * 0
        for power in range(order + 1):
            end, integral = self._moment(generator, state, power, shift)
            if power == order or self.begin:
                total = total + integral * (begin ** (order - power) * comb(order, power))
        return end, (total, {label: jump @ total for label, jump in jumps.items()})

    def _moment(
        self, generator: Array, state: Array, power: int, shift: Any
    ) -> tuple[Array, Array]:
        # Van Loan: block j carries t^j x(t), and the last block integrates the one before it.
        numbers, size = self.numbers, self.numbers.size
        duration, key = numbers.scalar(self.interval.duration), (power, complex(shift))
        if key not in self._exponentials:
            one = numbers.eye(size)
            blocks = [[one * 0] * (power + 2) for _ in range(power + 2)]
            for j in range(power + 1):
                blocks[j][j], blocks[j + 1][j] = (
                    (generator - one * shift) * duration,
                    one * (j + 1 if j < power else 1),
                )
            self._exponentials = {k: x for k, x in self._exponentials.items() if not k[1]}
            self._exponentials[key] = (
                sparse.bmat(blocks, format="csr")
                if numbers.sparse
                else numbers.expm(np.block(blocks))[:, :size]
            )
        if numbers.sparse:
            padded = np.concatenate([state, *[state * 0] * (power + 1)])
            result = propagate(self._exponentials[key], padded, 1.0)
        else:
            result = self._exponentials[key] @ state
        return result[:size], result[-size:] * duration ** (power + 1)


class ShapedLeg(Leg):
    """A stretch whose setting depends on τ: the time-ordered exponential is integrated."""

    def __init__(self, numbers: Arithmetic, interval: Interval) -> None:
        if numbers.working:
            raise FloatsOnlyError(
                "digits: shaped stages are integrated in floats only; leave digits out."
            )
        super().__init__(numbers, interval)
        setting = interval.setting
        self._operators = [
            numbers.varying(operator, setting.clock) for operator in setting.operators
        ]

    def generators(self, tau: float) -> tuple[Array, dict[Hashable, Array]]:
        convert = sparse.csr_matrix if self.numbers.sparse else np.asarray
        return self.numbers.split(
            self.interval.setting, [convert(at(tau)) for at in self._operators]
        )

    def _narrowest(self, low: float, high: float) -> float:
        """A cap on the step, so that a narrow pulse after a quiet stretch is not stepped over."""
        count = _SHAPE_SAMPLES if self.numbers.dimension <= 10 else _SHAPE_SAMPLES // 10
        share, times = 1 / 20, low + (high - low) * (np.arange(count) + 0.5) / count
        for at in self._operators:
            values = at(times)
            if steepest := abs(np.diff(values, axis=0)).max():
                share = min(share, 4 * abs(values - values[0]).max() / (steepest * count))
        return share * (high - low)

    def _integrate(
        self, change: Any, start: Array, low: float, high: float, dense: bool = False
    ) -> Any:
        rates = (abs(self.generators(tau)[0]).max() for tau in np.linspace(low, high, 7)[1:-1])
        if max(rates) * (high - low) > _STIFFEST:
            raise LimitError(
                f"a shaped stage lasts more than {_STIFFEST} times its fastest time "
                "scale. Keep the "
                "shape to where it changes, and use constant stages around it."
            )
        result = scipy.integrate.solve_ivp(
            lambda tau, flat: change(tau, flat.reshape(start.shape)).ravel(),
            (low, high),
            start.ravel(),
            method="DOP853",
            rtol=1e-11,
            atol=1e-14 * (abs(start).max() or 1),
            max_step=self._narrowest(low, high),
            dense_output=dense,
        )
        if not result.success:
            raise EvaluationError(f"a shaped stage could not be integrated: {result.message}")
        return result.sol if dense else result.y[:, -1].reshape(start.shape)

    def curve(self, state: Array, until: float, dense: bool = True) -> Any:
        return self._integrate(
            lambda tau, x: self.generators(tau)[0] @ x, state, self.begin, until, dense
        )

    def at(self, state: Array, elapsed: Any) -> Array:
        return (
            self.curve(state, self.begin + complex(elapsed).real, dense=False) if elapsed else state
        )

    def cross(self, state: Array, order: int, shift: Any) -> tuple[Array, Integrals]:
        labels = list(self.interval.setting.jumps)

        def change(tau: float, stack: Array) -> Array:
            generator, jumps = self.generators(tau)
            weighted = stack[0] * tau**order
            return np.stack(
                [
                    generator @ stack[0] - shift * stack[0],
                    weighted,
                    *(jumps[k] @ weighted for k in labels),
                ]
            )

        stack = np.stack([state, *[state * 0] * (len(labels) + 1)])
        if self.begin < self.finish < np.inf:
            stack = self._integrate(change, stack, self.begin, self.finish)
        elif self.finish == np.inf:
            stack = self._until_decayed(change, stack)
        return stack[0], (stack[1], dict(zip(labels, stack[2:])))

    def _until_decayed(self, change: Any, stack: Array) -> Array:
        floor, low = 1e-13 * abs(stack[0]).max(), self.begin
        span = 1 / (max(abs(self.generators(low + x)[0]).max() for x in (0, 1)) or 1)
        for _ in range(13):
            stack, low, span = self._integrate(change, stack, low, low + span), low + span, 2 * span
            if abs(stack[0]).max() <= floor:
                return stack
        raise EvaluationError(
            "the state does not decay during an endless shaped stage; give the stage a finite "
            "duration, after which constant settings hold."
        )


class Passage:
    """The steps after a detection in one channel, then its tail."""

    def __init__(self, numbers: Arithmetic, timeline: Timeline) -> None:
        self.numbers, self.timeline = numbers, timeline
        self.steps = [
            numbers.channel(x.operators)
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

    def cross(self, state: Array, order: int = 0, shift: Any = 0) -> tuple[Array, Integrals]:
        """The state that enters the tail, and the integrals up to then."""
        occupation = state * 0
        detected: dict[Hashable, Array] = {}
        for step in self.steps:
            if isinstance(step, Leg):
                state, (spent, seen) = step.cross(state, order, shift)
                occupation = occupation + spent
                detected = {label: x + detected.get(label, 0) for label, x in seen.items()}
            else:
                state = step @ state
        return state, (occupation, detected)

    def at(self, state: Array, tau: Any) -> tuple[Array, dict[Hashable, Array]]:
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
