"""The largest real root θ of det F(θ, s) = 0.

F keeps states positive, but for its diagonal. So θ lies above every root exactly if -F(θ)⁻¹ takes
the identity to a positive state. That test brackets the root, and inverse iteration with the same
factors gives Newton's step. The last probe lies just above the root, and so proves the branch.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..budget import checkpoint
from ..errors import EvaluationError, LimitError
from . import linear
from .linear import Array, Factors, IllConditioned, Map, Matrix, Scalar, largest, magnitudes
from .support import Pivots, embedding, is_positive
from .tilted import Tilted, real_part

_MOST_PROBES = 200
_MOST_DIVERGENCES = 4  # of an endless shaped stage, each of which takes seconds to show
_MOST_SCALINGS = 4
_MOST_TURNS = 50
_TURNS = 3  # of inverse iteration, for each probe


@dataclass
class Probe:
    """At ``theta``. The root is about ``step`` lower, where the null vector is about ``x``."""

    theta: Scalar
    is_above: bool
    step: Scalar
    x: Array
    change: float  # of x in the last turn
    gross: float  # the terms that cancel in the root
    solve: Map  # with -F
    loss: Map
    turns: int


def _real(x: Scalar) -> float:
    return complex(x).real


def _solver(matrix: Matrix, rows: np.ndarray) -> Map:
    """Each equation is divided by the size of its terms, which guides the pivoting."""
    if not linear.is_precise(matrix) or isinstance(matrix, np.ndarray):
        return linear.scaled_solver(matrix, rows)
    return Factors(matrix)


class Root:
    """On the subspace of ``pivots``; without them, on the unknowns that the steady state's entries
    lead to. The search begins at ``guess``."""

    def __init__(self, tilted: Tilted, pivots: Pivots | None, guess: Scalar) -> None:
        self._tilted, self._balance, self._numbers = tilted, tilted.balance, tilted.numbers
        balance, self._embedding = self._balance, None
        populations = magnitudes(balance.solution * balance.left) / balance.units
        if pivots is not None:
            self._starts, self._embedding = embedding(balance, pivots)
        elif balance.kernel:
            self._starts = balance.support(np.flatnonzero(populations))
        else:
            self._starts = balance.support(populations.argmax()[None])
        self._sizes = balance.units
        self._last = self._search(guess)
        self._theta = self._last.theta - self._last.step
        self.start = self._last.theta  # from which another attempt is done at once

    def _probe(self, theta: Scalar, within: float) -> Probe:
        """The root is known to be no further below than ``within``."""
        balance, numbers, whole = self._balance, self._numbers, self._embedding
        matrix, kept = self._tilted.matrix(theta), self._starts
        if not largest(matrix) < math.inf:
            raise IllConditioned
        if whole is None:
            kept = linear.reached(matrix, kept)
        else:
            matrix = linear.dot(matrix, whole)
        block = -linear.restricted(matrix, kept)
        terms, levels = magnitudes(block), np.zeros(balance.size)
        levels[kept] = magnitudes(balance.left[kept])

        def solve(target: Array) -> Array:
            y = numbers.zeros(balance.size)
            y[kept] = inverse(target[kept])
            return y if whole is None else whole @ y

        for _ in range(_MOST_SCALINGS):
            used = self._sizes[kept]
            inverse = _solver(block, np.maximum(terms @ used, linear.TINY))
            x = solve(numbers.lifted(levels))
            if not 0 < largest(x) < math.inf:
                raise IllConditioned
            self._sizes = np.maximum(balance.padded(magnitudes(x)) / largest(x), linear.TINY)
            ratios = np.log10(self._sizes[kept]) - np.log10(used)
            # Small entries that were solved for as if they were large may have the wrong sign.
            if (is_above := is_positive(balance, x, levels)) or np.ptp(ratios) < 4:
                break
        loss = self._tilted.loss(theta)
        lost = loss(x := x / largest(x))
        # Far above the root, the stages may leave nothing that depends on θ.
        flat = Probe(theta, is_above, math.inf, x, 1, 0, solve, loss, 0)
        is_near, hidden = is_above and within < 1e-3 * self._tilted.pace(theta), 0
        for turns in range(1, _MOST_TURNS):
            if not linear.TINY < largest(lost) < math.inf:
                return flat
            previous, y = x, solve(lost / (balance.left @ lost))
            step = 1 / (balance.left @ (lost := loss(y)))
            x, lost = y * step, lost * step
            # Another mode may have started so much larger that it still hides the root's.
            hidden = turns if is_near and abs(complex(step)) > 10 * within else hidden
            if turns == hidden + _TURNS:
                break
        change = largest((x - previous) / balance.units) / largest(x / balance.units)
        # The terms of each population's equation, weighed by their effect on the root.
        rows = self._tilted.losses(theta, sizes := magnitudes(x))
        rows[kept] += terms @ sizes[kept]
        gross = abs(complex(step * (balance.left @ loss(solve(numbers.lifted(rows * levels))))))
        if not (math.isfinite(gross) and math.isfinite(change)):
            return flat
        gross += abs(_real(theta))
        return Probe(theta, is_above, real_part(step), x, change, gross, solve, loss, turns)

    def _margins(self, probe: Probe) -> tuple[float, float]:
        """How far above the root to stay: far enough for the test to be clear of rounding, and near
        enough for F to be linear. Then the least that will do. A witness stays further off."""
        numbers, scale = self._numbers, self._tilted.pace(probe.theta)
        floor = min(numbers.rounding * 1e3 * probe.gross, 1e-6 * (scale + abs(_real(probe.theta))))
        share = 3 if numbers.effort.witness else 0.3
        return scale * numbers.rounding**0.5 * share, floor * share

    def _between(self, low: Scalar, high: Scalar) -> Scalar:
        """Halfway, in orders of magnitude where the two are far apart."""
        unit, ends = self._balance.rate, (_real(low), _real(high))
        if ends[1] - ends[0] < unit + min(map(abs, ends)):
            return (low + high) / 2
        middle = math.sinh(sum(math.asinh(x / unit) for x in ends) / 2) * unit
        return self._numbers.lifted_scalar(middle)

    def _search(self, theta: Scalar) -> Probe:
        numbers, low, high = self._numbers, None, None
        wanted = numbers.rounding * (1e15 if numbers.working else 1e5)
        needed = 10.0 ** -min((numbers.digits or 13) + 2, 290)
        has_overflowed = False  # at the lower end
        stride, before, closeness, divergences = 1.0, math.inf, 1.0, 0
        for _ in range(_MOST_PROBES + 4 * (numbers.digits or 0)):
            checkpoint()
            if not abs(_real(theta)) < 1e300:
                break
            probe, proposal = None, None
            try:
                probe = self._probe(theta, math.inf if low is None else _real(theta - low))
            except (IllConditioned, ZeroDivisionError):
                pass  # A stage has overflowed, or this is a root: neither lies above them all.
            except EvaluationError:
                if (divergences := divergences + self._tilted.may_diverge) > _MOST_DIVERGENCES:
                    raise
            has_overflowed = not probe or has_overflowed and probe.is_above
            low, high = (low, theta) if probe and probe.is_above else (theta, high)
            if probe:
                step, (margin, floor) = abs(_real(probe.step)), self._margins(probe)
                margin = max(margin * closeness, floor)
                if probe.is_above and step <= 2 * margin:
                    root = abs(_real(theta - probe.step))
                    is_still = probe.change <= max(1e3 * numbers.rounding, wanted * root / margin)
                    if is_still or margin == floor or closeness < numbers.rounding:
                        return probe
                    # Another root is near, from which only a closer probe tells this one.
                    closeness, before = closeness / 1e3, math.inf
                    margin = max(margin / 1e3, floor)
                if step < before / 2:
                    proposal = theta - probe.step + margin
                before = step if step < before / 2 else math.inf
            width = math.inf if low is None or high is None else _real(high - low)
            size = abs(_real(theta))
            if probe and probe.is_above:
                blur = min(step / 100, 1e-6 * self._tilted.pace(theta))
                if width <= max(needed * size, blur):
                    # Roots meet here, or rounding blurs them, so that Newton's steps do not end.
                    if step > 1e-3 * size + 1e-9 * self._balance.rate:
                        break
                    return replace(probe, change=1.0)
            is_inside = proposal is not None and (low is None or _real(proposal - low) > 0)
            if high is not None and width <= needed * size:
                theta = high
            elif (
                proposal is not None and is_inside and (high is None or _real(high - proposal) > 0)
            ):
                theta = proposal
            elif low is not None and high is not None:
                theta = self._between(low, high)
            else:
                reach = (size + self._balance.rate) * stride
                theta, stride = theta + (reach if high is None else -reach), stride * 2
        if has_overflowed and self._tilted.regrows:
            raise LimitError(
                "s: in a timed stage that ignores counted detections, the tilted state grows past "
                "1e300. Use a smaller |s|, or a current nearer to the mean."
            )
        raise IllConditioned

    @cached_property
    def value(self) -> Scalar:
        small, terms = self._tilted.small_root(self._theta, self._last.x)
        return real_part(small) if terms < 0.01 * self._last.gross else self._theta

    @property
    def doubt(self) -> float:
        """By how much another root, too near to be told apart, may be larger."""
        last, rounding = self._last, self._numbers.rounding
        drift = abs(_real(last.step)) * last.change * (last.change > 1e3 * rounding)
        return drift + 100 * rounding * last.gross * bool(self._balance.kernel)

    def _amplitudes(self, source: Array, turns: int) -> list[Scalar]:
        """After each turn of inverse iteration, in which the root's own mode stays as it is."""
        last, found = self._last, []
        for _ in range(turns):
            source = last.loss(last.solve(source)) * last.step
            found.append(self._balance.left @ source)
        return found

    @property
    def is_reached(self) -> bool:
        """Whether the steady state clearly has a part in this mode, which is then no transient."""
        first, second = self._amplitudes(self._last.loss(self._balance.solution), 2)
        return abs(complex(first - second)) < 1e-4 * abs(complex(first))

    @cached_property
    def slope(self) -> Scalar:
        """dθ/ds."""
        tilted, x = self._tilted, self._last.x
        sources = tilted.gain(self._theta, x), tilted.exact_loss(self._theta)(x)
        gained, lost = (self._amplitudes(source, self._last.turns)[-1] for source in sources)
        if not math.isfinite(_real(slope := gained / lost)):
            raise IllConditioned
        return real_part(slope)
