"""Cumulants and spectra of the detected charge, from a solved balance F(s, χ) x = 0."""

from __future__ import annotations

from math import factorial

import numpy as np

from ..errors import mixed_statistics
from .balance import Balance
from .expansion import Expansion
from .layers import Layers, Weights, exponential
from .linear import Array, Scalar


def _unit(balance: Balance, root: list[Scalar]) -> Scalar:
    """A unit of χ in which no term of s(χ) makes the stages' exponentials stiffer than they are."""
    sizes = [abs(complex(term)) for term in root]
    bound = max(sizes[1:2], default=0.0) + 1 / balance.longest if balance.longest else np.inf
    unit = min([1.0, *((bound / size) ** (1 / j) for j, size in enumerate(sizes) if size)])
    return balance.numbers.lifted_scalar(unit)


def _root_term(balance: Balance, residue: Array) -> Scalar:
    """The term of s(χ) that makes up for what F x leaves at one order."""
    return -(balance.left @ residue) / (balance.left @ balance.slope)


def _vector_term(balance: Balance, residue: Array) -> Array:
    """The term of x(χ) that goes with it."""
    target = -residue - balance.slope * _root_term(balance, residue)
    if balance.kernel and not balance.kernel.admits(target, residue, balance.activity):
        raise mixed_statistics()
    return balance.correction(target)


def cumulant(balance: Balance, weights: Weights, order: int) -> Scalar:
    """n! times the χ^n coefficient of the root s(χ), by perturbation theory.

    With s(χ) and x(χ) known below order n, what F(s(χ), χ) x(χ) leaves at that order gives both.
    """
    if order == 1:
        return balance.current(weights)
    numbers, slope = balance.numbers, balance.slope
    vectors, root = [balance.solution], [numbers.scalar(0)]
    for n in range(1, order + 1):
        unit = _unit(balance, root)
        steps = [numbers.lifted(np.eye(n + 1, k=-j)) for j in range(n + 1)]
        s = np.sum([steps[j] * (term * unit**j) for j, term in enumerate(root)], axis=0)
        x = np.stack([*(vector * unit**j for j, vector in enumerate(vectors)), slope * 0], 1)
        layers = Layers.of(numbers, s, steps[1] * unit, weights)
        residue = balance.layered(x, layers)[:, n] / unit**n
        root.append(_root_term(balance, residue))
        if n < order:
            vectors.append(_vector_term(balance, residue))
    return root[order] * factorial(order)


def covariance(balance: Balance, first: Weights, second: Weights) -> Scalar:
    """∂²s/∂χ₁∂χ₂, in the layers 1, χ₁, χ₂ and χ₁χ₂. A difference of two noises would lose that of
    a rare channel."""
    numbers, x, step = balance.numbers, balance.solution, np.eye(2, k=-1)
    fields = [numbers.lifted(np.kron(*pair)) for pair in ((np.eye(2), step), (step, np.eye(2)))]
    one, chi = numbers.lifted(np.eye(4)), fields[0] + fields[1]
    marks = {
        label: exponential(fields[0] * first.get(label, 0) + fields[1] * second.get(label, 0), one)
        for label in {**first, **second}
    }
    stacked = np.stack([x, *[x * 0] * 3], 1)
    residues = balance.layered(stacked, Layers(one * 0, one, marks, chi)).T[1:3]
    s = np.sum([field * _root_term(balance, y) for field, y in zip(fields, residues)], axis=0)
    stacked[:, 1:3] = np.stack([_vector_term(balance, residue) for residue in residues], 1)
    return _root_term(balance, balance.layered(stacked, Layers(s, one, marks, chi))[:, 3])


class Spectrum(Expansion):
    """S(ω) = shot noise + 2 Re Tr[J y], where y answers at s = -iω to the kick of a detection.

    Layer 0 is the steady state, from which χ kicks into the layers above.
    """

    def __init__(self, balance: Balance, weights: Weights) -> None:
        super().__init__(balance, balance.rate)
        self._balance, self._weights = balance, weights
        self._shot = balance.shot_noise(weights) / 2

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

    def __call__(self, omega: Scalar) -> Scalar:
        balance, shift = self._balance, omega * -1j
        if not complex(omega):
            return cumulant(balance, self._weights, 2)
        if not balance.kernel and (terms := self._terms(shift)):
            total = sum(terms[::2], self._shot)
        else:
            s, x = balance.numbers.zeros(2, 2), np.stack([balance.solution, balance.left * 0], 1)
            s[1, 1] = shift
            layers = self._kicked(s, 1)
            x[:, 1] = balance.response(shift, -balance.layered(x, layers)[:, 1])
            total = self._shot + balance.counted(x, layers, self._weights)[1]
        return total + total.conjugate()
