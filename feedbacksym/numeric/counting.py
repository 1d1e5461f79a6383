"""Cumulants and spectra of the detected charge, from a solved balance F(s, χ) x = 0."""

from __future__ import annotations

from math import factorial

import numpy as np

from ..errors import mixed_statistics
from .balance import Balance
from .layers import Layers, Weights
from .linear import Array, Scalar, magnitudes

_MOST_TERMS = 12
_SLOW = 1e-3  # a frequency below this share of the fastest rate may be slower than every mode


def _unit(balance: Balance, root: list[Scalar]) -> Scalar:
    """A unit of χ in which no term of s(χ) makes the stages' exponentials stiffer than they are."""
    sizes = [abs(complex(term)) for term in root]
    bound = max(sizes[1:2], default=0.0) + 1 / balance.longest if balance.longest else np.inf
    unit = min([1.0, *((bound / size) ** (1 / j) for j, size in enumerate(sizes) if size)])
    return balance.numbers.lifted_scalar(unit)


def cumulant(balance: Balance, weights: Weights, order: int) -> Scalar:
    """n! times the χ^n coefficient of the root s(χ), by perturbation theory.

    With s(χ) and x(χ) known below order n, what F(s(χ), χ) x(χ) leaves at that order gives both.
    """
    if order == 1:
        return balance.current(weights)
    numbers, left, slope = balance.numbers, balance.left, balance.slope
    vectors, root = [balance.solution], [numbers.scalar(0)]
    for n in range(1, order + 1):
        unit = _unit(balance, root)
        steps = [numbers.lifted(np.eye(n + 1, k=-j)) for j in range(n + 1)]
        s = np.sum([steps[j] * (term * unit**j) for j, term in enumerate(root)], axis=0)
        x = np.stack([*(vector * unit**j for j, vector in enumerate(vectors)), slope * 0], 1)
        layers = Layers.of(numbers, s, steps[1] * unit, weights)
        residue = balance.layered(x, layers)[:, n] / unit**n
        root.append(-(left @ residue) / (left @ slope))
        if n < order:
            target, natural = -residue - slope * root[n], balance.activity
            if balance.kernel and not balance.kernel.admits(target, residue, natural):
                raise mixed_statistics()
            vectors.append(balance.correction(target))
    return root[order] * factorial(order)


class Spectrum:
    """S(ω) = shot noise + 2 Re Tr[J y], where y answers at s = -iω to the kick of a detection.

    Layer 0 is the steady state, from which χ kicks into the layers above. The steady state gives y
    a pole at s = 0 that adds nothing to S, but would drown it in rounding errors. At a low
    frequency y is therefore expanded in s, and the pole left out.
    """

    def __init__(self, balance: Balance, weights: Weights) -> None:
        self._balance, self._weights = balance, weights
        self._shot = balance.shot_noise(weights) / 2
        # Entry n is the coefficient of (s/rate)^(n - 1); the last lacks its share of x.
        self._vectors: list[Array] = [balance.solution * 0]
        self._coefficients: list[Scalar] = []

    def _kicked(self, s: Array, layer: int) -> Layers:
        chi = self._balance.numbers.zeros(*s.shape)
        chi[layer, 0] += 1
        return Layers.of(self._balance.numbers, s, chi, self._weights)

    def kick(self) -> Array:
        """What a counted detection makes of the steady state, where no stage is timed."""
        balance = self._balance
        x = np.stack([balance.solution, balance.left * 0], 1)
        return balance.layered(x, self._kicked(balance.numbers.zeros(2, 2), 1))[:, 1]

    def _extend(self) -> None:
        balance, vectors = self._balance, self._vectors
        pace = np.diag([0, *[balance.rate] * len(vectors)], -1)
        layers = self._kicked(balance.numbers.lifted(pace), 2)
        x = np.stack([balance.solution, *vectors, vectors[0] * 0], 1)
        target, slope = -balance.layered(x, layers)[:, -1], balance.slope * layers.s[-1, -2]
        share = balance.left @ target / (balance.left @ slope)
        x[:, -2] = vectors[-1] = vectors[-1] + balance.solution * share
        self._coefficients.append(balance.counted(x, layers, self._weights)[-2])
        vectors.append(balance.correction(target - slope * share))

    def _series(self, ratio: Scalar) -> Scalar | None:
        """None if the terms do not fall fast enough."""
        balance, small, total = self._balance, abs(complex(ratio)), self._shot
        wanted, sizes = 1000 * balance.numbers.rounding, []
        for n in range(1, _MOST_TERMS):
            while len(self._coefficients) <= n:
                self._extend()
            total = total + self._coefficients[n] * ratio ** (n - 1) if n % 2 else total
            sizes.append((magnitudes(self._vectors[n + 1]) / balance.units).max() * small**n)
            first = (magnitudes(self._vectors[1]) / balance.units).max()
            if not any(sizes) or (n > 1 and max(sizes[-2:]) <= wanted * first):
                return total
            if sizes[-1] > first * wanted ** (n / (_MOST_TERMS - 3)):
                return None
        return None

    def __call__(self, omega: Scalar) -> Scalar:
        balance, shift = self._balance, omega * -1j
        if not complex(omega):
            return cumulant(balance, self._weights, 2)
        slow = abs(complex(omega)) < _SLOW * balance.rate and not balance.kernel
        total = self._series(shift / balance.rate) if slow else None
        if total is None:
            s, x = balance.numbers.zeros(2, 2), np.stack([balance.solution, balance.left * 0], 1)
            s[1, 1] = shift
            layers = self._kicked(s, 1)
            x[:, 1] = balance.response(shift, -balance.layered(x, layers)[:, 1])
            total = self._shot + balance.counted(x, layers, self._weights)[1]
        return total + total.conjugate()
