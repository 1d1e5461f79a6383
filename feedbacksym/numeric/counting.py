"""Cumulants and spectra of the detected charge, from a solved balance F(s, χ) x = 0."""

from __future__ import annotations

from math import factorial

import numpy as np

from .balance import Balance, Weights
from .linear import Array, Scalar, magnitudes

_MOST_TERMS = 12
_SLOW = 1e-3  # a frequency below this share of the fastest rate may be slower than every mode


def cumulant(balance: Balance, weights: Weights, order: int) -> Scalar:
    """n! times the χ^n coefficient of the root s(χ), by perturbation theory."""
    numbers, left = balance.numbers, balance.left
    vectors, root = [balance.solution], numbers.zeros(order + 1)
    slope = balance.slope
    for n in range(1, order + 1):
        residue, power = slope * 0, numbers.zeros(order + 1)
        power[0] += 1
        for m in range(n + 1):
            for k in range(n + 1 - m):
                sources = [
                    vectors[n - k - j] * power[j]
                    for j in range(m, n - k + 1)
                    if k + j and (m or not j)
                ]
                if sources:
                    residue = residue + balance.term(sum(sources[1:], sources[0]), m, k, weights)
            power = np.convolve(power, root)[: order + 1]
        root[n] = -(left @ residue) / (left @ slope)
        if n < order:
            vectors.append(balance.correction(-residue - slope * root[n]))
    return root[order] * factorial(order)


class Spectrum:
    """S(ω) = 2 Re[shot + Tr J(s) y], where F(s) y = -J x at s = -iω.

    The steady state gives y a pole at s = 0 that adds nothing to S, but would drown it in rounding
    errors. At a low frequency y is therefore expanded in s, and the pole left out.
    """

    def __init__(self, balance: Balance, weights: Weights) -> None:
        self._balance, self._weights = balance, weights
        self._kicked = balance.term(balance.solution, 0, 1, weights)
        self._shot = balance.left @ balance.term(balance.solution, 0, 2, weights)
        # Entry n is the coefficient of (s/rate)^(n - 1); the last lacks its share of x.
        self._vectors: list[Array] = [balance.solution * 0]
        self._coefficients: list[Scalar] = []

    def _extend(self) -> None:
        balance, vectors = self._balance, self._vectors
        rate = balance.numbers.lifted(np.array([balance.rate]))[0]
        slope, earlier = balance.slope * rate, list(enumerate(reversed(vectors)))
        target = -sum(balance.term(y, m + 1, 0, {}) * rate ** (m + 1) for m, y in earlier)
        target = target - self._kicked * (len(vectors) == 1)
        share = balance.left @ target / (balance.left @ slope)
        vectors[-1] = vectors[-1] + balance.solution * share
        terms = (
            balance.left @ balance.term(y, m, 1, self._weights) * rate**m
            for m, y in enumerate(reversed(vectors))
        )
        self._coefficients.append(sum(terms))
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
        slow = abs(complex(omega)) < _SLOW * balance.rate
        total = self._series(shift / balance.rate) if slow else None
        if total is None:
            later = balance.term(balance.response(shift, -self._kicked), 0, 1, self._weights, shift)
            total = self._shot + balance.left @ later
        return total + total.conjugate()
