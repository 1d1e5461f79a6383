"""A response at low frequency, as a series in s.

Steady states give it a pole at s = 0, which adds nothing to a spectrum but would drown it in
rounding errors. The series leaves that pole out.
"""

from __future__ import annotations

from .balance import Balance
from .linear import Array, Scalar, magnitudes

_MOST_TERMS = 12
_SLOW = 1e-3  # a frequency below this share of the fastest rate may be slower than every mode
_SHORT = 0.05  # the phase over a timed stage, past which the series is no help


class Expansion:
    """For a response among the unknowns of ``space``, in powers of s/``rate``."""

    def __init__(self, space: Balance, rate: float) -> None:
        self._space, self._rate = space, rate
        # Entry n is the coefficient of (s/rate)^(n - 1); the last lacks its steady part.
        self._vectors: list[Array] = [space.numbers.zeros(space.size)]
        self._coefficients: list[Scalar] = []

    def _extend(self) -> None:
        """Complete the last vector, read its coefficient, and begin the next."""
        raise NotImplementedError

    def _size(self, n: int) -> float:
        return (magnitudes(self._vectors[n]) / self._space.units).max()

    def _terms(self, shift: Scalar) -> list[Scalar] | None:
        """From the constant one on; None if they do not fall fast enough."""
        frequency, longest = abs(complex(shift)), self._space.longest
        if not frequency < _SLOW * self._rate or frequency * longest > _SHORT:
            return None
        ratio, wanted = shift / self._rate, 1000 * self._space.numbers.rounding
        terms, sizes = [], []
        for n in range(1, _MOST_TERMS):
            while len(self._coefficients) <= n:
                self._extend()
            terms.append(self._coefficients[n] * (ratio ** (n - 1) if n > 1 else 1))
            sizes.append(self._size(n + 1) * abs(complex(ratio)) ** n)
            # What is read inside timed stages goes on, even where the unknowns have no more terms.
            read = [abs(complex(term)) for term in terms] if longest else [0.0]
            is_read = not longest or (n > 2 and max(read[-2:]) <= wanted * max(read) / 1000)
            is_solved = not any(sizes) or (n > 1 and max(sizes[-2:]) <= wanted * self._size(1))
            if is_read and is_solved:
                return terms
            if sizes[-1] > self._size(1) * wanted ** (n / (_MOST_TERMS - 3)):
                return None
        return None
