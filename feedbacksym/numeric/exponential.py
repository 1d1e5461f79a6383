"""e^{At}, by methods that keep every oscillation however many periods it lasts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
import scipy.sparse as sparse

from ..algebra import bigfloat
from ..algebra.precision import working_bits
from ..errors import LimitError
from .linear import (
    Array,
    Factors,
    Map,
    Matrix,
    Scalar,
    dot,
    floats,
    is_precise,
    magnitudes,
)

_MOST_TERMS = 400
LARGEST_DENSE = 1200  # unknowns
LONGEST_TAYLOR = 3000  # ‖A‖t; past it implicit steps may be cheaper
LONGEST_EXPLICIT = 1e8  # multiplications, below which implicit steps cannot pay
_MOST_WORK = 3e10  # multiplications: a minute or two
_PADE = 5


def norm(matrix: Matrix) -> float:
    return float(magnitudes(matrix).sum(axis=0).max()) if matrix.shape[0] else 0.0


def _series(matrix: Matrix, x: Array, time: Scalar, change: bool = False) -> Array:
    """Taylor's series, summed until every entry has converged and not only the large ones. With
    ``change`` its first term, x itself, is left out."""
    term, precise = x, is_precise(x)
    x = x * 0 if change else x
    rounding = 2.0 ** -working_bits() if precise else 1e-17
    # Sizes are floats, and say nothing of an entry below their range; this bound holds for any.
    peak, bound, action = magnitudes(x), 1.0, norm(matrix) * abs(complex(time)) if precise else 0
    for order in range(1, _MOST_TERMS):
        bound *= action / order
        term = dot(matrix, term) * (time / order)
        x = x + term
        if order % 2:
            continue
        sizes = magnitudes(term)
        peak = np.maximum(peak, sizes)
        if bound <= rounding and (sizes <= rounding * peak + 1e-305).all():
            break
    return x


def doublings(matrix: Array, jitter: Map | None = None) -> Iterator[Array]:
    """e^A, e^2A, e^4A, ... in floats, for ‖A‖ ≤ 1. A witness ``jitter``s each, as rounding does.

    A diagonal entry near 1 is carried as its distance from 1, or a slow decay would round away.
    """
    rest = _series(matrix, np.eye(len(matrix), dtype=matrix.dtype), 1.0, change=True)
    change = rest.diagonal().copy()
    diagonal = 1 + change
    while True:
        np.fill_diagonal(rest, 0)
        if jitter:
            rest, change, diagonal = jitter(rest), jitter(change), jitter(diagonal)
        near = abs(change) < 0.5
        diagonal, change = (
            np.where(near, 1 + change, diagonal),
            np.where(near, change, diagonal - 1),
        )
        yield rest + np.diag(diagonal)
        returning = dot(rest, rest)
        rest = returning + rest * (diagonal[:, None] + diagonal)
        change = change * (1 + diagonal) + returning.diagonal()
        diagonal = diagonal * diagonal + returning.diagonal()


def expm(matrix: Array, jitter: Map | None = None) -> Array:
    """By scaling and squaring. A Padé approximant would get the smallest entries wrong."""
    if is_precise(matrix):
        return bigfloat.expm(matrix)
    squarings = max(math.frexp(norm(matrix))[1], 0)
    with np.errstate(all="ignore"):
        return next(islice(doublings(matrix * 2.0**-squarings, jitter), squarings, None))


def _pade_roots(degree: int, sign: int) -> np.ndarray:
    terms = [
        math.factorial(2 * _PADE - 1 - k)
        / (math.factorial(k) * math.factorial(degree - k))
        * sign**k
        for k in range(degree + 1)
    ]
    return np.roots(terms[::-1])


class Propagator:
    """x → e^{At} x by the cheapest of Taylor steps, squaring and implicit steps.

    ``stride`` is ‖A‖t of one Taylor step, and ``accuracy`` the error allowed in an implicit one.
    ``graded`` says that the smallest entries matter. A witness passes its ``jitter``.
    ``uses`` is how often the same time is likely to be asked for.
    """

    def __init__(
        self,
        matrix: Matrix,
        stride: float = 4,
        accuracy: float = 1e-13,
        graded: bool = False,
        jitter: Map | None = None,
        uses: int = 1,
    ) -> None:
        self._graded, self._jitter, self._uses = graded, jitter, uses
        self._matrix, self._stride, self._accuracy = matrix, stride, accuracy
        self._norm, self._size = norm(matrix), matrix.shape[0]
        self._entries = matrix.size if isinstance(matrix, np.ndarray) else len(matrix.data)
        self._exponential: tuple[Scalar, Array] | None = None
        self._factors: dict[float, list[Map]] = {}

    def _costs(self, time: float, precise: bool) -> tuple[float, float]:
        """Of Taylor steps and of squaring, in multiplications."""
        action, size = self._norm * time, self._size
        taylor = (action / self._stride + 1) * (60 if precise else 30)
        squaring = (math.log2(action + 1) + 25) * (size**3 / (15 if precise else 8) + 50 * size)
        fits = size <= (200 if precise else LARGEST_DENSE)
        overhead = 4 * size if precise else 4000
        return taylor * (self._entries + overhead), squaring + 25 * overhead if fits else math.inf

    def precise_work(self, time: float) -> float:
        return min(self._costs(time, True))

    def __call__(self, x: Array, time: Scalar) -> Array:
        length, precise = complex(time).real, is_precise(x)
        action = self._norm * length
        if not action:
            return x
        taylor, squaring = self._costs(length, precise)
        if self._exponential is not None and self._exponential[0] == time:
            return dot(self._exponential[1], x)
        cheaper = squaring < taylor * (x.size // len(x)) * self._uses
        stiff = action > LONGEST_TAYLOR and not precise
        # Only the explicit methods follow every entry to its own size.
        longest = LONGEST_EXPLICIT * (10 if self._graded else 1)
        if stiff and min(taylor, squaring) > longest and x.ndim == 1:
            x, time = self._implicit(x, length, min(taylor, squaring, _MOST_WORK))
            if not time:
                return x
        # Taylor's series stops by sizes in floats, which cannot follow more digits than this.
        if cheaper and (precise or stiff or self._size <= 400) or precise and working_bits() > 980:
            dense = self._matrix if isinstance(self._matrix, np.ndarray) else self._matrix.toarray()
            self._exponential = time, expm(dense * time, self._jitter)
            return dot(self._exponential[1], x)
        if stiff and self._costs(complex(time).real, False)[0] > _MOST_WORK:
            raise LimitError(
                f"the evolution lasts {action:.1g} times its fastest time scale and keeps "
                f"oscillating, which is too long to follow with {self._size} unknowns. Shorten "
                "the time, or move to a rotating frame."
            )
        steps = math.ceil(self._norm * complex(time).real / self._stride)
        for _ in range(steps):
            x = _series(self._matrix, x, time / steps)
        return x

    def _implicit(self, x: Array, time: float, allowance: float) -> tuple[Array, float]:
        """Steps of the (4, 5) Padé approximant P/Q that lengthen as the fast modes die out.

        It damps a mode that it cannot follow, so comparing two step sizes proves nothing. The error
        is taken from (hA)^10/Q(hA)² x instead, which bounds it for a slow mode and is the whole
        amplitude of a fast one. Returns the state, and the time left if the steps stay too short
        to pay.
        """
        poles = _pade_roots(_PADE, -1)
        ratios = [*(poles[:-1] / _pade_roots(_PADE - 1, 1)), 0]
        one = sparse.identity(self._size, complex, format="csc")
        matrix = sparse.csc_matrix(floats(self._matrix))
        # What has come to rest, such as a vacuum, must not set the scale for what still decays.
        watched = np.asarray(abs(matrix).sum(axis=0)).ravel() > 0 if self._graded else slice(None)
        doubt = x * 0
        # Time is counted in ticks, and a step of 4^level ticks starts at a multiple of that.
        top = math.ceil(math.log(self._norm * time / self._stride, 4))
        tick, done, level = time / 4**top, 0, 0
        spent, risen, highest, calm = 0.0, 0.0, 0, True
        while done < 4**top:
            if calm and level < top and done and done % 4 ** (level + 1) == 0:
                level += 1
            cost = 60 * (self._entries + 4000)
            spent, risen = spent + cost, risen if level <= highest else spent
            highest, ahead = max(highest, level), cost * (4**top - done) / 4**level
            stalled = spent > max(3 * risen, _MOST_WORK / 150) and ahead > 10 * allowance
            if stalled or spent > allowance:
                break
            if not level:
                x, done, calm = _series(matrix, x, tick), done + 1, done % 16 == 15
                continue
            step = tick * 4**level
            if step not in self._factors:
                if len(self._factors) * self._entries > 1e6:
                    self._factors.pop(next(iter(self._factors)))
                self._factors[step] = [Factors(one - matrix * (step / pole)) for pole in poles]
            factors, miss = self._factors[step], x
            for solve in factors * 2:
                miss = solve(miss) - miss
            excess = abs(miss[watched]).max() / (self._accuracy * abs(x[watched]).max() + 1e-305)
            if excess > 1:
                level, calm = level - 1, False
                continue
            for solve, ratio in zip(factors, ratios):
                x = ratio * x + (1 - ratio) * solve(x)
            done += 4**level
            calm, doubt = excess < 0.01, miss
        # A witness may have taken the same steps, so it adds what they left open in small entries.
        return x + 10 * doubt if self._jitter else x, (4**top - done) * tick
