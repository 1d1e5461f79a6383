"""Large deviations of the detected charge: its generating function, and the Legendre transform."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..algebra import precision
from ..algebra.bigsparse import banded
from ..errors import LimitError, SteadyStateError
from ..models import checks
from ..problems import Steps
from ..results.solutions import Weights as GivenWeights
from .arithmetic import Value, Values
from .chains import Chain
from .counting import cumulant
from .extremes import Cycles
from .graph import GraphBalance
from .layers import Weights
from .linear import IllConditioned, Scalar, floats
from .perron import Root
from .solutions import Measured, StateSolution
from .support import Pivots, find_pivots
from .tilted import LARGEST_EXPONENT, Tilted, TiltedSteps, real_part
from .twotime import unit_of
from .wary import WaryLadder

_MOST_TANGENTS = 120
_LONGEST_ELIMINATION = 5e9  # multiplications: a driven cavity and a qubit with 220 levels
_PROBES = 20  # that a root takes


class _Tangent(NamedTuple):
    """To s × current - θ(s)."""

    s: Scalar
    height: Scalar
    slope: Scalar
    doubt: float = 0


def _real(x: Scalar) -> float:
    return complex(x).real


class _Charge:
    """One way of counting in one steady state. Weights are in units of the largest."""

    def __init__(self, solution: StateSolution[Chain], weights: GivenWeights) -> None:
        self._ladder = WaryLadder(solution.ladder)
        self._is_stepped = isinstance(solution.problem, Steps)
        self._is_homodyne = not self._is_stepped and any(
            node.setting and node.setting.homodyne for node in solution.graph.nodes
        )
        size = max((abs(solution.numbers.real(x)) for x in weights.values()), default=0.0)
        self._unit = sp.Rational(unit_of(size))
        self._given = {label: weight / self._unit for label, weight in weights.items()}
        self._sizes = {k: solution.numbers.real(x) for k, x in self._given.items()}
        self._known: dict[tuple[sp.Expr, sp.Expr], float] = {}  # where the next attempt starts
        self._peaks: dict[sp.Expr, float] = {}

    def _weights(self, balance: Chain, less: sp.Expr = sp.S.Zero) -> Weights:
        numbers, labels = balance.numbers, balance.labels
        found = np.array([numbers.scalar(self._given.get(k, 0) - less) for k in labels])
        return dict(zip(labels, numbers.jittered(found)))

    def _vanishes(self, ask: Callable[[Chain], Scalar]) -> bool:
        return Measured(self._ladder, ask, self._ladder.first.activity).vanishes()

    @cached_property
    def _is_dark(self) -> bool:
        return not self._is_homodyne and self._vanishes(lambda x: x.shot_noise(self._weights(x)))

    @cached_property
    def _is_steady(self) -> bool:
        """Whether the charge has no noise, which leaves it only its mean current."""
        try:
            return self._is_dark or self._vanishes(lambda x: cumulant(x, self._weights(x), 2))
        except SteadyStateError:
            return False  # Several steady states have different currents.

    @cached_property
    def _pivots(self) -> Pivots | None:
        """None also where runs may outlast the stages with a chance that floats cannot hold: what
        those runs reach would be taken for a transient."""
        first, pivots = self._ladder.first, find_pivots(self._ladder)
        nodes = first.graph.nodes if isinstance(first, GraphBalance) else ()
        stages = max(sum(node.is_timed for node in nodes), 1)
        is_long = stages * max(first.numbers.phase, first.rate * first.longest) > LARGEST_EXPONENT
        found = sum(int((levels >= 0).sum()) for levels in pivots or ())
        return None if is_long and found < np.count_nonzero(floats(first.left)) else pivots

    def _root(self, balance: Chain, weights: Weights, s: Scalar, guess: Scalar) -> Root:
        """In floats, the state's subspace is sought only where a transient may have won."""
        numbers = balance.numbers
        tilted = (TiltedSteps if self._is_stepped else Tilted)(balance, weights, s)
        if not numbers.working or self._pivots is None:
            if (root := Root(tilted, None, guess)).is_reached:
                return root
            if self._pivots is None:
                raise IllConditioned
        return Root(tilted, self._pivots, guess)

    @cached_property
    def _probe_work(self) -> float:
        """In high precision, where a sparse matrix is eliminated and not only multiplied by."""
        first = self._ladder.first
        if not first.is_sparse:
            return first.precise_work
        if first.matrix is None:
            return math.inf
        if (work := banded(floats(first.matrix))[1]) > _LONGEST_ELIMINATION:
            raise LimitError(
                f"large deviations need many factorisations, and with these {first.size} unknowns "
                "each would take too long. Reduce the dimension, or use .cumulant."
            )
        return 3 * work

    def _measured(self, ask: Callable[[Chain], Scalar], natural: float, roots: int) -> Value:
        ladder, work = self._ladder, roots * _PROBES * self._probe_work

        def quietly(balance: Chain) -> Scalar:
            with np.errstate(all="ignore"):  # A probe far below the root may overflow.
                if not np.isfinite(complex(value := ask(balance))):
                    raise IllConditioned
            return value

        found = Measured(ladder, quietly, natural, work=work)
        return (
            ladder.numbers.number(ladder.numbers.scalar(0)) if found.vanishes() else found.value()
        )

    def _growth(self, tilt: sp.Expr, less: sp.Expr, balance: Chain) -> Scalar:
        """θ, where each step counts ``less`` less."""
        numbers, weights = balance.numbers, self._weights(balance, less)
        s = numbers.scalar(tilt)
        if (key := (tilt, less)) in self._known:
            guess = numbers.lifted_scalar(self._known[key])
        else:
            near = s if self._is_homodyne else s / max(abs(_real(s)) / 2, 1)
            guess = real_part(balance.current(weights)) * near
        root = self._root(balance, weights, s, guess)
        self._known[key] = _real(root.start)
        return root.value + root.doubt * numbers.effort.witness

    def scgf(self, given: object) -> Value:
        tilt, numbers = checks.as_real(given, "s") * self._unit, self._ladder.numbers
        first, size = self._ladder.first, abs(numbers.real(tilt))
        if not size or self._is_dark:
            return numbers.number(numbers.scalar(0))
        natural = size**2 if self._is_homodyne else min(size, 1) ** 2 * first.rate
        return self._measured(partial(self._growth, tilt, sp.S.Zero), natural, 1)

    def _supremum(self, current: sp.Expr, balance: Chain) -> Scalar:
        """Tangents on both sides of the peak bound its height, even where it is a kink."""
        numbers, weights = balance.numbers, self._weights(balance)
        j, zero = numbers.scalar(current), numbers.scalar(0)
        near = last = _Tangent(zero, zero, j - real_part(balance.current(weights)))
        if not (side := np.sign(_real(near.slope))):
            raise IllConditioned
        farthest = (
            math.inf
            if self._is_homodyne
            else 0.99 * LARGEST_EXPONENT / max(map(abs, self._sizes.values()))
        )
        shot = _real(balance.shot_noise(weights))
        # Several steady states make a kink at 0, and their roots are blurred very near to it.
        least = (numbers.rounding * balance.rate / shot) ** 0.5 * bool(balance.kernel)
        first = _real(near.slope) / shot
        first = max(abs(first if self._is_homodyne else math.asinh(first)), least) * side
        s, far = numbers.lifted_scalar(self._peaks.get(current, first)), None
        wanted, before = numbers.rounding * (1e15 if numbers.working else 1e4), math.inf
        for _ in range(_MOST_TANGENTS):
            # The last tangent to θ lies just below it.
            root = self._root(balance, weights, s, s * j - last.height - last.slope * (s - last.s))
            new = _Tangent(s, s * j - root.value, j - root.slope, root.doubt)
            near, far = (new, far) if side * _real(new.slope) > 0 else (near, new)
            turn = last.slope - new.slope
            shift = (s - last.s) * new.slope / turn if _real(turn) else zero
            last = new
            if far is None:
                if abs(_real(s)) >= farthest:
                    raise _too_far(current * self._unit)
                # Past the secant's root, so as to get to the other side.
                reach = 2 * abs(_real(s)) + (0 if self._is_homodyne else 1)
                if side * _real(shift) > 0 and abs(_real(shift)) < before / 4:
                    reach = min(reach, 1.5 * abs(_real(shift)) + wanted**0.5 * abs(_real(s)))
                before = 2 * reach
                s = s + side * min(reach, farthest * 1.0001 - abs(_real(s)))
                continue
            width = far.s - near.s
            meeting = (far.height - near.height - far.slope * width) / (near.slope - far.slope)
            best = far if _real(far.height - near.height) > 0 else near
            gap = _real(near.height + near.slope * meeting - best.height)
            noise = 10 * numbers.rounding * abs(_real(best.s * j)) + near.doubt + far.doubt
            if gap <= wanted * abs(_real(best.height)) + noise or abs(_real(far.s)) <= least:
                self._peaks[current] = _real(best.s) or first
                return best.height + (abs(gap) + noise) * numbers.effort.witness
            share = _real((s + shift - near.s) / width)
            is_smooth = _real(shift) and 0 < share < 1 and gap < before / 4
            s, before = s + shift if is_smooth else near.s + meeting, gap
            if not 0 < _real((s - near.s) / width) < 1:
                s = near.s + width / 2
            s = s if abs(_real(s)) > least else numbers.lifted_scalar(side * least)
        raise IllConditioned

    def _on_edge(self, current: sp.Expr, side: int) -> Value:
        """The limit of s × current - θ(s) as s goes to infinity on this side."""
        ladder, less = self._ladder, current if self._is_stepped else sp.S.Zero
        shift, rate = ladder.numbers.real(less), ladder.first.rate
        powers = [side * (self._sizes.get(k, 0) - shift) for k in ladder.first.labels]

        def at(reach: float) -> Value:
            tilt = side * sp.Integer(reach)

            def ask(balance: Chain) -> Scalar:
                due = balance.numbers.scalar(tilt * (current - less))
                return due - self._growth(tilt, less, balance)

            return self._measured(ask, rate, 1)

        if max(powers) <= 0 and not ladder.numbers.real(current - less):
            return at(1e5 / min(-x for x in powers if x))  # Nothing is left of any e^{sw}.
        nearer, farther = (at(x / max(map(abs, powers))) for x in (100, 200))
        if abs(nearer - farther) > abs(farther) / 10 ** (ladder.numbers.digits or 9):
            raise _too_far(current * self._unit)
        return farther

    @cached_property
    def _mean(self) -> Scalar:
        first = self._ladder.first
        return self._ladder.settle(lambda x: x.current(self._weights(x)), first.activity)

    @cached_property
    def _cycles(self) -> Cycles:
        return Cycles(self._ladder.first, self._sizes)

    def rate_function(self, given: object) -> Value:
        current, numbers = checks.as_real(given, "current") / self._unit, self._ladder.numbers
        with numbers.context():
            excess = _real(numbers.scalar(current) - self._mean)
        if abs(excess) <= abs(_real(self._mean)) * 10.0 ** -(numbers.digits or 14.5):
            return numbers.number(numbers.scalar(0))
        side, never = (
            1 if excess > 0 else -1,
            precision.numbers().inf if numbers.digits else math.inf,
        )
        if self._is_homodyne:
            return self._measured(partial(self._supremum, current), 0, 3)
        place = "outside" if self._is_steady else self._cycles.place(numbers.real(current), side)
        if place == "inside":
            natural = self._ladder.first.rate * bool(self._ladder.first.kernel)
            return self._measured(partial(self._supremum, current), natural, 3)
        return self._on_edge(current, side) if place == "edge" else never


def _too_far(current: sp.Expr) -> LimitError:
    return LimitError(
        f"current is {current}, which cannot occur, or is so near to the most extreme one that can "
        f"that e^(s × weight) would overflow. Use a current nearer to the mean."
    )


def scgf(solution: StateSolution, s: object, weights: GivenWeights) -> Values:
    return solution.each(s, _Charge(solution, weights).scgf)


def rate_function(solution: StateSolution, current: object, weights: GivenWeights) -> Values:
    return solution.each(current, _Charge(solution, weights).rate_function)
