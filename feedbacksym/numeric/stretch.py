"""A stretch of time under one constant generator."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from math import comb

from .arithmetic import Arithmetic
from .exponential import Propagator
from .linear import Array, Matrix, Scalar, dot

Integrals = tuple[Array, dict[Hashable, Array]]  # of the state, and of what each channel detects


class Stretch:
    """States are vectors, or matrices of them side by side."""

    def __init__(
        self, numbers: Arithmetic, generator: Matrix, jumps: dict[Hashable, Matrix]
    ) -> None:
        self._numbers, self._generator, self._jumps = numbers, generator, jumps
        self._extended: dict[tuple[int, complex, complex], Propagator] = {}

    @cached_property
    def propagator(self) -> Propagator:
        return self._numbers.propagator(self._generator)

    def at(self, state: Array, elapsed: Scalar) -> Array:
        return self._numbers.jittered(self.propagator(state, elapsed))

    def cross(
        self, state: Array, begin: Scalar, duration: Scalar, order: int, shift: Scalar
    ) -> tuple[Array, Integrals]:
        """The state at the end, and its integral with the weight τ^order; e^{-shift·τ} is in
        both."""
        total = state * 0
        for power in range(0 if complex(begin) else order, order + 1):
            end, integral = self._moment(state, duration, power, shift)
            total = total + integral * (begin ** (order - power) * comb(order, power))
        return end, (total, {label: dot(jump, total) for label, jump in self._jumps.items()})

    def _moment(
        self, state: Array, duration: Scalar, power: int, shift: Scalar
    ) -> tuple[Array, Array]:
        # Van Loan: block j carries t^j x(t), and the last block integrates the one before it.
        numbers, size = self._numbers, self._numbers.size
        key = power, complex(duration), complex(shift)
        if key not in self._extended:
            one = numbers.eye(size)
            exponent = (self._generator - one * shift) * duration
            blocks = [(j * size, j * size, exponent) for j in range(power + 1)]
            blocks += [
                ((j + 1) * size, j * size, one * (j + 1 if j < power else 1))
                for j in range(power + 1)
            ]
            self._extended = {k: x for k, x in self._extended.items() if not k[2]}
            self._extended[key] = numbers.propagator(numbers.placed(blocks, (power + 2) * size))
        padded = numbers.zeros((power + 2) * size, *state.shape[1:])
        padded[:size] = state
        result = numbers.jittered(self._extended[key](padded, numbers.scalar(1)))
        return result[:size], result[-size:] * duration ** (power + 1)
