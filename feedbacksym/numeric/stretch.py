"""A stretch of time under one constant setting."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from .arithmetic import Arithmetic, Blocks
from .exponential import Propagator
from .layers import Layers, acted
from .linear import Array, IllConditioned, Matrix, Scalar, largest

_MOST_KEPT = 64  # propagators


class Crossing(NamedTuple):
    """The state at the end, its integral over the time, and that of what each channel detects."""

    end: Array
    spent: Array
    seen: dict[Hashable, Array]


class Stretch:
    """States have three axes: their entries, several states side by side, and the layers."""

    def __init__(
        self,
        numbers: Arithmetic,
        no_jump: Matrix,
        jumps: dict[Hashable, Matrix],
        ignored: tuple[Hashable, ...],
    ) -> None:
        self._numbers, self._no_jump, self.jumps, self._ignored = numbers, no_jump, jumps, ignored
        self._propagators: dict[tuple[Layers, complex | None], Propagator] = {}

    def _blocks(self, layers: Layers) -> Blocks:
        size, blocks = self._numbers.size, []
        terms = [(self._numbers.eye(size), -layers.s)]
        terms += [(self.jumps[label], layers.mark(label)) for label in self._ignored]
        terms += [layers.kick] if layers.kick else []
        for i, j in product(range(layers.depth), repeat=2):
            parts = [matrix * factors[i, j] for matrix, factors in terms if complex(factors[i, j])]
            blocks += [(i * size, j * size, x) for x in [self._no_jump] * (i == j) + parts]
        return blocks

    def generator(self, layers: Layers) -> Matrix:
        return self._numbers.placed(self._blocks(layers), layers.depth * self._numbers.size)

    def propagator(self, layers: Layers, duration: Scalar | None = None) -> Propagator:
        """With a duration, over unit time and with a second half that integrates the first."""
        numbers, key = self._numbers, (layers, None if duration is None else complex(duration))
        if key not in self._propagators:
            matrix = self.generator(layers)
            if duration is not None:
                size = matrix.shape[0]
                halves = [(0, 0, matrix * duration), (size, 0, numbers.eye(size))]
                matrix = numbers.placed(halves, 2 * size)
                numbers.phase = max(numbers.phase, largest(matrix))
            if not layers.is_simple or len(self._propagators) > _MOST_KEPT:
                kept = ((k, x) for k, x in self._propagators.items() if k[0].is_simple)
                self._propagators = dict(islice(kept, _MOST_KEPT // 2))
            self._propagators[key] = numbers.propagator(matrix, uses=1 if duration is None else 3)
        return self._propagators[key]

    def _run(self, propagator: Propagator, x: Array, time: Scalar) -> Array:
        columns = np.moveaxis(x, 2, 0).reshape(-1, x.shape[1])
        found = propagator(columns[:, 0] if x.shape[1] == 1 else columns, time)
        return np.moveaxis(self._numbers.jittered(found).reshape(-1, *x.shape[:2]), 0, 2)

    def at(self, x: Array, elapsed: Scalar, layers: Layers) -> Array:
        return self._run(self.propagator(layers), x, elapsed)

    def cross(self, x: Array, duration: Scalar, layers: Layers) -> Crossing:
        padded = np.concatenate([x, self._numbers.zeros(*x.shape)], axis=2)
        found = self._run(self.propagator(layers, duration), padded, self._numbers.scalar(1))
        if not self._numbers.working and not np.isfinite(found).all():
            raise IllConditioned  # The phase is so large that its rounding overflowed.
        end, spent = found[..., : layers.depth], found[..., layers.depth :] * duration
        return Crossing(end, spent, {label: acted(x, spent) for label, x in self.jumps.items()})
