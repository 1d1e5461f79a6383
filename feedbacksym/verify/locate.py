"""Where direct solves put an optimum or a root, given where the claim puts it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import mpmath
import numpy as np
import scipy.optimize
import sympy as sp

from ..algebra.precision import is_complex, numbers
from ..budget import checkpoint
from ..errors import EvaluationError, FeedbackError
from .calculus import carried, float_derivatives, step_at
from .reading import Line, NoAnswerError, OutsideError, Reading, UnresolvedError, exact, inexact

_NEAR = np.linspace(0.15, 6, 26)
_FEWEST = 5  # values, for a scan to have shown anything
_PEAKS_CLIMBED = 2


def _place(x: mpmath.mpf | sp.Rational, doubt: float = 0.0, floor: float = 0.0) -> Reading:
    value = inexact(x) if isinstance(x, sp.Rational) else x
    return Reading(np.array(value, dtype=object), doubt, floor)


@dataclass
class Search:
    """One optimum or root at one point. ``digits`` is None for solvers that have only floats."""

    line: Line
    symbol: sp.Symbol
    guess: mpmath.mpf | mpmath.mpc
    unit: sp.Rational
    marks: Sequence[float]  # the symbol's values at the model's steps and resonances
    decades: float  # that a scan reaches either way
    _rival: sp.Rational | None = None  # the best place of the scan

    def _height(self, x: float) -> mpmath.mpf | None:
        """Raises OutsideError, and gives None where the solver fails."""
        try:
            reading = self.line(sp.Rational(repr(float(x))), None)
        except OutsideError:
            raise
        except FeedbackError:
            checkpoint()
            return None
        return reading.real

    @cached_property
    def _scan(self) -> dict[float, mpmath.mpf]:
        """Heights in rising order of place: about the claim, the natural unit and the marks."""
        unit = float(self.unit)
        centre = float(abs(self.guess)) or unit
        wide = np.geomspace(10.0**-self.decades, 10.0**self.decades, int(6 * self.decades) + 1)
        sizes = [*(centre * wide), *(centre * _NEAR)]
        if not 1 / 30 < centre / unit < 30:
            sizes += [*(unit * wide), *(unit * _NEAR[::2])]
        places = {float(f"{side * size:.6g}") for size in sizes for side in (-1, 1)}
        for mark in self.marks:
            places |= {mark * (1 + side * 3 * 0.1**k) for side in (-1, 1) for k in range(1, 13)}
        heights, failures = {}, 0
        for x in sorted(places):
            try:
                height = self._height(x)
            except OutsideError:
                continue
            if height is None:
                failures += 1
            else:
                heights[x] = height
        if len(heights) < max(_FEWEST, failures):
            raise EvaluationError(
                f"direct solves gave a value at only {len(heights)} of "
                f"{len(heights) + failures} places in a scan over {self.symbol}."
            )
        return heights

    def _best(self, sense: int) -> float:
        """The best place that the scan shows, after climbing its highest other peaks."""
        scores = {x: sense * height for x, height in self._scan.items()}
        places, here = list(scores), float(self.guess.real)
        peaks = [
            (a, b, c)
            for a, b, c in zip(places, places[1:], places[2:])
            if scores[a] < scores[b] > scores[c] and not a < here < c
        ]
        top, depth = max(scores.values()), max(scores.values()) - min(scores.values())

        def loss(share: float, low: float, high: float) -> float:
            x = low + share * (high - low)
            if (height := self._height(x)) is None:
                return 1.0
            scores[x] = sense * height
            return float((top - scores[x]) / depth)

        for low, _, high in sorted(peaks, key=lambda peak: -scores[peak[1]])[:_PEAKS_CLIMBED]:
            try:
                scipy.optimize.minimize_scalar(
                    loss, bounds=(0, 1), args=(low, high), method="bounded", options={"maxiter": 7}
                )
            except OutsideError:
                continue
        return max(scores, key=scores.__getitem__)

    def _claimed(self, digits: int | None) -> tuple[sp.Rational, Reading] | None:
        """The claimed place and the value there, if the symbol can be there."""
        if is_complex(self.guess):
            return None
        # A claim on the edge of a condition may have been rounded to just outside it.
        for nudge in (0, -1, 1):
            x = exact(self.guess) * (1 + sp.Rational(nudge, 10**40))
            try:
                return x, self.line(x, digits and carried(digits), not digits)
            except OutsideError:
                continue
        return None

    def _no_answer(self, what: str) -> NoAnswerError:
        gives = "is complex" if is_complex(self.guess) else f"is outside the range of {self.symbol}"
        return NoAnswerError(f"a scan shows no {what} here, and the formula {gives}.")

    def _beside(
        self, x: sp.Rational, step: sp.Rational, digits: int | None
    ) -> dict[int, mpmath.mpf]:
        heights = {}
        for side in (-1, 1):
            try:
                heights[side] = self.line(x + side * step, digits and carried(digits)).real
            except OutsideError:
                continue
        if not heights:
            raise EvaluationError(f"the model's conditions leave {self.symbol} no room to move.")
        return heights

    def optimum(self, sense: int, digits: int | None) -> Reading:
        """One Newton step from the claimed place, unless the scan finds a better one."""
        if self._rival is None:
            self._rival = sp.Rational(repr(float(self._best(sense))))
        rival = self.line(self._rival, digits and carried(digits), not digits)
        if (claimed := self._claimed(digits)) is None:
            heights = list(self._scan.values())
            rise = min(sense * (rival.real - end) for end in (heights[0], heights[-1]))
            if is_complex(self.guess) and rise <= 1e-6 * abs(rival.real):
                raise self._no_answer("optimum")
            return _place(self._rival)
        x, reading = claimed
        noise = reading.doubt + rival.doubt + reading.floor
        if digits:
            noise = abs(reading.real) * numbers().mpf(10) ** (6 - carried(digits))
        if sense * (rival.real - reading.real) > noise + 1e-12 * abs(reading.real):
            return _place(self._rival)
        step = step_at(x, self.unit, digits or 0)
        rises = {k: sense * (y - reading.real) for k, y in self._beside(x, step, digits).items()}
        if len(rises) == 1:
            ((side, rise),) = rises.items()
            if not digits and len(self._beside(x, step / 10**4, digits)) > 1:
                # Near the edge but not on it: if the way in is down, the way out is up.
                return _place(
                    x + side * step * (1 if rise > 0 else -1),
                    float(step) * 2 * (abs(rise) <= noise),
                )
            return _place(x + side * (abs(x) or self.unit) / 100 * int(rise > noise))
        if not digits:
            return self._float_optimum(x, sense)
        slope, bend = (rises[1] - rises[-1]) / 2, rises[1] + rises[-1]
        if bend < -noise:
            return _place(self.guess - inexact(step) * slope / bend)
        if max(rises.values()) > noise:
            return _place(x + (1 if slope > 0 else -1) * (abs(x) or self.unit) / 100)
        raise UnresolvedError(f"the quantity is too flat in {self.symbol} to locate its optimum.")

    def _float_optimum(self, x: sp.Rational, sense: int) -> Reading:
        slope, curvature = float_derivatives(self.line, x, self.unit)
        if sense * curvature.real < -2 * curvature.doubt:
            size = abs(curvature.real)
            shift = -slope.real / curvature.real
            return _place(self.guess + shift, 2 * slope.doubt / size, 1e-9 * float(self.unit))
        if abs(slope.real) > slope.doubt + slope.floor:
            return _place(x + (1 if sense * slope.real > 0 else -1) * (abs(x) or self.unit) / 100)
        raise EvaluationError(f"the quantity is too flat in {self.symbol} to locate its optimum.")

    def root(self, target: mpmath.mpf, digits: int | None) -> Reading:
        """One Newton step from the claimed place."""
        if (claimed := self._claimed(digits)) is None:
            return self._scanned_root(target, self._no_answer("solution"))
        x, reading = claimed
        miss = reading.real - target
        level = EvaluationError(f"the quantity does not depend on {self.symbol} here.")
        if not digits:
            if len(self._beside(x, step_at(x, self.unit, 0), None)) == 1:
                is_met = abs(miss) <= reading.doubt
                edge = EvaluationError("floats give no slope at the edge of the model's range.")
                return _place(self.guess) if is_met and not x else self._scanned_root(target, edge)
            slope, _ = float_derivatives(self.line, x, self.unit)
            if abs(slope.real) <= 2 * slope.doubt:
                return self._scanned_root(target, level)
            doubt = reading.doubt / abs(slope.real)
            return _place(self.guess - miss / slope.real, doubt, 1e-9 * float(self.unit))
        step = step_at(x, self.unit, digits)
        rises = [k * (y - reading.real) for k, y in self._beside(x, step, digits).items()]
        rise = max(rises, key=abs)
        if not rise:
            return self._scanned_root(target, level) if miss else _place(self.guess)
        if abs(rise) > 10 * min(map(abs, rises)) and abs(miss) > abs(rise) / 1000:
            raise UnresolvedError(f"the quantity jumps here as {self.symbol} moves.")
        return _place(self.guess - inexact(step) * miss / rise)

    def _scanned_root(self, target: mpmath.mpf, otherwise: EvaluationError) -> Reading:
        """Roughly where a root lies, when the claimed place is none."""
        gaps = {x: y - target for x, y in self._scan.items()}
        size = max(map(abs, gaps.values()))
        clear = {x: gap for x, gap in gaps.items() if abs(gap) > 1e-9 * (abs(target) or size)}
        for (a, left), (b, right) in pairwise(clear.items()):
            if left * right < 0:
                return _place(a + (b - a) * left / (left - right))
        raise otherwise
