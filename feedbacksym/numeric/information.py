"""Entropy, purity and concurrence at one effort, as questions for a Ladder.

Plain floats use LAPACK, whose eigenvalues are right only relative to the largest. Greater efforts
diagonalise with so many more bits that the state's own errors are the only ones.
"""

from __future__ import annotations

import math
from typing import cast

import mpmath
import numpy as np

from ..algebra import bigfloat
from ..algebra.precision import context
from ..budget import checkpoint
from .arithmetic import Arithmetic
from .linear import Array, IllConditioned, Scalar, magnitudes

_WITNESS = 100  # roundings
_OPERATIONS = 30  # of a precise diagonalisation, over the cube of the dimension
_MOST_GRADED_WORK = 3e6
_FLIP = np.fliplr(np.diag([-1, 1, 1, -1]))  # σy ⊗ σy


def work(dimension: int, states: int = 1) -> float:
    """What the eigenvalues of so many states cost in high precision."""
    return _OPERATIONS * dimension**3 * states


class _Spectra:
    """Column-stacked states as Hermitian ``matrices``, of floats or of mpmath's numbers."""

    def __init__(self, numbers: Arithmetic, stacked: Array) -> None:
        self._numbers, d = numbers, numbers.dimension
        is_cheap = work(d, len(stacked)) < _MOST_GRADED_WORK
        self._is_precise = bool(numbers.working or (numbers.effort.graded and is_cheap))
        populations = magnitudes(stacked[:, :: d + 1])
        if not np.isfinite(populations).all() or not populations.any():
            raise IllConditioned
        self.mp = mp = context(53)
        matrices = stacked.reshape(-1, d, d).swapaxes(1, 2)
        if self._is_precise:
            spread = math.log2(populations.max()) - math.log2(populations[populations > 0].min())
            bits = 7 * (numbers.working or 16) + spread
            self.mp = mp = context(64 * (int(bits) // 64 + 2))
            matrices = np.frompyfunc(lambda x: mp.convert(bigfloat.to_mpmath(x)), 1, 1)(matrices)
        self.matrices = (matrices + matrices.conj().swapaxes(1, 2)) / 2
        if self._is_precise and numbers.effort.witness:
            levels = np.arange(d)
            self.matrices[:, levels, levels] *= 1 + self._noise(len(stacked), d)

    @property
    def rounding(self) -> mpmath.mpf:
        return self.mp.mpf(10) ** -(self._numbers.working or 16)

    def _noise(self, *shape: int) -> np.ndarray:
        """Of one sign, so that a witness never finds a state pure by luck."""
        unit = self.rounding if self._is_precise else float(self.rounding)
        return _WITNESS * self._numbers.noise(*shape) * unit

    def diagonalised(self, matrix: np.ndarray, vectors: bool) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues on the levels that are in use, and perhaps the eigenvectors.

        Their sizes are given: to cut off a negative one would turn an error into a clean zero.
        """
        checkpoint()
        used = np.flatnonzero((matrix != 0).any(axis=0))
        inner, basis = matrix[np.ix_(used, used)], np.zeros((len(matrix), len(used)), matrix.dtype)
        if not self._is_precise:
            values, basis[used] = np.linalg.eigh(inner)
            blur = self._noise(len(used)) * abs(values).max() * self._numbers.effort.witness
            return abs(values) + blur, basis
        found = self.mp.eighe(self.mp.matrix(inner.tolist()), eigvals_only=not vectors)
        if vectors:
            found, basis[used] = found[0], found[1].tolist()
        return abs(np.array(list(found), object)), basis

    def singular_values(self, matrix: np.ndarray) -> np.ndarray:
        """The largest first."""
        if not self._is_precise:
            return np.linalg.svd(matrix, compute_uv=False)
        found = self.mp.svd_c(self.mp.matrix(matrix.tolist()), compute_uv=False)
        return np.array(sorted(found, reverse=True), object)

    def weighted_entropy(self, matrix: np.ndarray) -> mpmath.mpf:
        """p S(matrix/p) for the trace p, which the errors of a grid can make negative."""
        if not (matrix != 0).any():
            return self.mp.zero
        mp = self.mp
        *others, top = sorted(map(mp.mpf, self.diagonalised(matrix, False)[0]))
        rest = mp.fsum(others)
        terms = [x * mp.log((top + rest) / x) for x in others if x]
        terms.append(top * mp.log1p(rest / top))
        return mp.fsum(terms) * mp.sign(matrix.trace().real)

    def normalised(self, value: mpmath.mpf) -> Scalar:
        """Over the trace of all the states, in the attempt's arithmetic."""
        value = self.mp.mpf(value) / self.matrices.sum(axis=0).trace().real
        return cast(Scalar, bigfloat.number(value)) if self._numbers.working else float(value)


def purity(numbers: Arithmetic, stacked: Array) -> Scalar:
    if not complex(trace := numbers.trace(stacked)):
        raise IllConditioned
    state = stacked / trace
    return state @ state.conj()


def entropy(numbers: Arithmetic, stacked: Array) -> Scalar:
    spectra = _Spectra(numbers, stacked[None])
    return spectra.normalised(spectra.weighted_entropy(spectra.matrices[0]))


def mutual_information(numbers: Arithmetic, blocks: Array) -> Scalar:
    """The whole is summed from the blocks, so that their errors cancel to first order."""
    spectra = _Spectra(numbers, blocks)
    whole = spectra.weighted_entropy(spectra.matrices.sum(axis=0))
    return spectra.normalised(
        whole - spectra.mp.fsum(map(spectra.weighted_entropy, spectra.matrices))
    )


def signed_concurrence(numbers: Arithmetic, stacked: Array) -> Scalar:
    """σ1 - σ2 - σ3 - σ4, from the singular values of Gᵀ(σy ⊗ σy)G, where ρ = GG†."""
    spectra = _Spectra(numbers, stacked[None])
    values, vectors = spectra.diagonalised(spectra.matrices[0], True)
    factor = vectors * values**0.5
    largest, *others = spectra.singular_values(factor.T @ _FLIP @ factor)
    if numbers.working and numbers.digits:
        # The root of a vanishing eigenvalue has half its digits, which a Ladder does not expect.
        error = spectra.rounding / (values.min() / values.max() + spectra.rounding) ** 0.5
        is_separable = largest - sum(others) < -_WITNESS * error * values.max()
        if error > spectra.mp.mpf(10) ** (-5 - numbers.digits) and not is_separable:
            raise IllConditioned
    return spectra.normalised(largest - sum(others))
