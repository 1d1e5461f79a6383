"""F(s, χ) at matrix arguments, which gives its derivatives without any formula for them.

Copies of the state are stacked along a last axis. With s and χ lower-triangular, layer j of the
result is the j-th Taylor coefficient, and a stage needs one exponential of a block-triangular
generator (Van Loan). Cumulants, spectra and moments of time differ only in those two matrices.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .arithmetic import Arithmetic
from .linear import Array, Matrix, Scalar, dot

Weights = Mapping[Hashable, Scalar]


@dataclass(frozen=True, eq=False)
class Layers:
    """A detection multiplies the layers by its ``marks``, or else by ``unmarked``. A ``kick`` is a
    map that acts all through a timed stage, with the matrix by which it mixes the layers."""

    s: Array
    unmarked: Array
    marks: Mapping[Hashable, Array] = field(default_factory=dict)
    chi: Array | None = None
    kick: tuple[Matrix, Array] | None = None

    @staticmethod
    def of(
        numbers: Arithmetic, s: Array, chi: Array | None = None, weights: Weights | None = None
    ) -> Layers:
        """With the marks e^{χ·weight}."""
        one = numbers.lifted(np.eye(len(s)))
        if chi is None or not weights:
            return Layers(s, one, {}, chi)
        return Layers(s, one, {k: exponential(chi * w, one) for k, w in weights.items()}, chi)

    @staticmethod
    def powers(numbers: Arithmetic, order: int, rate: float) -> Layers:
        """Layer j carries (rate × time)^j."""
        steps = numbers.lifted(np.diag(-np.arange(1.0, order + 1), -1))
        return Layers.of(numbers, steps * numbers.lifted_scalar(rate))

    @property
    def depth(self) -> int:
        return len(self.s)

    @property
    def is_simple(self) -> bool:
        """Whether it comes again and again, so that its propagators are worth keeping."""
        return self.depth == 1 and not complex(self.s[0, 0])

    def quiet(self) -> Layers:
        """For runs with no detection at all."""
        return replace(self, unmarked=self.unmarked * 0)

    def mark(self, label: Hashable) -> Array:
        return self.marks.get(label, self.unmarked)


def exponential(nilpotent: Array, one: Array) -> Array:
    total = term = one
    for order in range(1, len(one)):
        term = term @ nilpotent / order
        total = total + term
    return total


def mixed(x: Array, factors: Array) -> Array:
    """A small matrix, acting on the layers."""
    return x * factors[0, 0] if len(factors) == 1 else x @ factors.T


def acted(matrix: Matrix, x: Array) -> Array:
    """A large one, acting on each layer."""
    columns = x.ravel() if x.size == len(x) else x.reshape(len(x), -1)
    return dot(matrix, columns).reshape(-1, *x.shape[1:])
