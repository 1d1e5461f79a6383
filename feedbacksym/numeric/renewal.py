"""Result 2 in numbers. The unknowns are the post-jump state of each timed channel and the state
in each tail, so a singular no-jump generator is never inverted."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from math import comb, factorial, inf

import numpy as np
import scipy.sparse as sparse

from ..models import JumpFeedback
from ..models.timeline import Setting
from . import linear
from .arithmetic import Arithmetic
from .balance import Balance, state_sizes
from .linear import Array, Map, Matrix, Scalar, dot, largest
from .passage import Leg, Passage, ShapedLeg
from .reachable import occupied
from .stretch import Integrals

LARGEST_DENSE = 10  # levels


class Renewal(Balance):
    def __init__(self, model: JumpFeedback, numbers: Arithmetic, any_start: bool = False) -> None:
        d = model.dimension
        numbers.sparse = d > LARGEST_DENSE and not numbers.digits
        self.model, self.numbers, self.labels = model, numbers, list(model.jumps)
        self.passages = {k: Passage(numbers, line) for k, line in model._timelines.items()}
        levels: dict[Hashable, Sequence[int]] = (
            dict.fromkeys((model._base, *model._tails), range(d))
            if any_start
            else dict(model._tails.items())
        )
        self.tails = [tail for tail in levels if isinstance(tail, Setting)]
        self.timed = [label for label, passage in self.passages.items() if passage.legs]
        for label in self.timed:
            operators = [model.jumps[label], *(stage.jumps.get(label) for stage in model._stages)]
            levels[label,] = sorted({i for x in operators if x is not None for i, _ in x.todok()})
        self.indices = {
            key: np.array([i + d * j for j in kept for i in kept], int)
            for key, kept in levels.items()
        }
        ends = np.cumsum([0, *map(len, self.indices.values())])
        self.slices = {key: slice(*pair) for key, pair in zip(self.indices, zip(ends, ends[1:]))}
        self.size = int(ends[-1])
        self.left = numbers.zeros(self.size) + (
            np.concatenate(list(self.indices.values())) % (d + 1) == 0
        ).astype(int)
        self._legs = [leg for passage in self.passages.values() for leg in passage.legs]
        rates = [largest(numbers.generators(tail)[0]) for tail in self.tails]
        # Where no tail gives a time scale, the stages do.
        others = (1 / leg.finish for leg in self._legs if 0 < leg.finish < inf)
        self.rate = max(rates, default=0.0) or max(others, default=1.0)
        self._tail_solvers: dict[Setting, Map] = {}

    @cached_property
    def precise_work(self) -> float:
        if any(isinstance(leg, ShapedLeg) for leg in self._legs):
            return inf
        numbers = self.numbers
        if not numbers.sparse:
            cube = numbers.size**3
            return self.size**3 + 30 * self.size**2 + len(self._legs) * (12 * cube + 3000)
        crossings = (
            leg.stretch.propagator.precise_work(leg.finish - leg.begin) for leg in self._legs
        )
        return 6 * sum(crossings) + 40 * sum(len(numbers.generators(x)[0].data) for x in self.tails)

    @cached_property
    def units(self) -> np.ndarray:
        units = np.ones(self.size)
        for label in self.timed:
            units[self.slices[label,]] = self.rate
        return units

    def padded(self, sizes: np.ndarray) -> np.ndarray:
        return np.concatenate([state_sizes(sizes[part]) for part in self.slices.values()])

    def support(self, starts: np.ndarray) -> np.ndarray:
        if self.matrix is not None:
            return super().support(starts)
        numbers, maps = self.numbers, []
        for tail in self.tails:
            maps += [numbers.generators(tail)[0], *numbers.generators(tail)[1].values()]
        for step in (step for passage in self.passages.values() for step in passage.steps):
            if isinstance(step, ShapedLeg):
                maps.append(step.shaped.links())
            elif isinstance(step, Leg):
                maps += [step.generators(0)[0], *step.generators(0)[1].values()]
            else:
                maps.append(step)
        entries = np.concatenate(list(self.indices.values()))
        links = sum(map(abs, maps[1:]), abs(maps[0]))
        return np.flatnonzero(np.isin(entries, linear.reached(links, np.unique(entries[starts]))))

    def admissible(self) -> np.ndarray:
        projector = np.eye(self.size, dtype=complex)
        for key, inside in occupied(self.model, self.numbers.point).items():
            if key in self.slices:
                block = linear.restricted(np.kron(inside.conj(), inside), self.indices[key])
                projector[self.slices[key], self.slices[key]] = block
        return projector

    def block(self, x: Array, key: Hashable) -> Array:
        state = self.numbers.zeros(self.numbers.size, *x.shape[1:])
        state[self.indices[key]] = x[self.slices[key]]
        return state

    def add(self, total: Array, key: Hashable, state: Array) -> None:
        total[self.slices[key]] += state[self.indices[key]]

    def deliver(self, total: Array, label: Hashable, state: Array) -> None:
        passage = self.passages[label]
        if passage.legs:
            self.add(total, (label,), state)
        else:
            self.add(total, passage.timeline.tail, passage.cross(state)[0])

    def parts(
        self, x: Array, order: int = 0, shift: Scalar = 0
    ) -> tuple[Array, dict[Hashable, Array]]:
        numbers = self.numbers
        rest, gains = x * 0, {label: x * 0 for label in self.labels}
        for tail in self.tails:
            state, (generator, jumps) = self.block(x, tail), numbers.generators(tail)
            if order == 0:
                self.add(rest, tail, dot(generator, state) - state * shift)
                for label, jump in jumps.items():
                    self.deliver(gains[label], label, dot(jump, state))
            elif order == 1:
                self.add(rest, tail, -state)
        scale = numbers.scalar((-1) ** order) / factorial(order)
        for source in self.timed:
            state, line = self.block(x, (source,)), self.model._timelines[source]
            leaving, (_, detected) = self.passages[source].cross(state, order, shift)
            if order == 0:
                self.add(rest, (source,), -state)
            if line.tail is not None:
                self.add(rest, line.tail, leaving * (scale * numbers.scalar(line.end) ** order))
            for label, seen in detected.items():
                self.deliver(gains[label], label, seen * scale)
        return rest, gains

    def column_floor(self) -> np.ndarray:
        floor = np.ones(self.size)
        for tail in self.tails:
            floor[self.slices[tail]] = largest(self.numbers.generators(tail)[0]) or self.rate
        return floor

    def explicit(self, shift: Scalar = 0) -> Matrix | None:
        if not self.numbers.sparse:
            return super().explicit(shift)
        return None if self.timed else self.approximate() - self.numbers.eye(self.size) * shift

    def approximate(self) -> Matrix:
        """F(0, 0) as if the timed stages took no time."""
        numbers = self.numbers
        one, everything = (sparse.identity(n, format="csr") for n in (numbers.size, self.size))
        lift = {
            key: numbers.compressed(one[:, kept] @ everything[self.slices[key]])
            for key, kept in self.indices.items()
        }
        matrix, entries = numbers.placed([], self.size), {}
        for label, passage in self.passages.items():
            pulses, tail = numbers.eye(numbers.size), passage.timeline.tail
            for step in passage.steps:
                pulses = pulses if isinstance(step, Leg) else step @ pulses
            onward = everything[:, :0] @ one[:0] if tail is None else lift[tail].T @ pulses
            entries[label] = lift[label,].T if passage.legs else onward
            if passage.legs:
                matrix = matrix + (onward - lift[label,].T) @ lift[label,]
        for tail in self.tails:
            generator, jumps = numbers.generators(tail)
            gains = (entries[k] @ jump for k, jump in jumps.items())
            matrix = matrix + sum(gains, lift[tail].T @ generator) @ lift[tail]
        return matrix

    @cached_property
    def post_jump(self) -> dict[Hashable, Array]:
        """In the steady state; the trace of each is its channel's rate."""
        return self.totals(self.solution)[1]

    def totals(self, x: Array) -> Integrals:
        """The unconditional state of a solution, and its post-jump states."""
        parts = [self.passages[label].cross(self.block(x, (label,)))[1] for label in self.timed]
        for tail in self.tails:
            state = self.block(x, tail)
            parts.append(
                (
                    state,
                    {k: dot(jump, state) for k, jump in self.numbers.generators(tail)[1].items()},
                )
            )
        nothing = self.numbers.zeros(self.numbers.size, *x.shape[1:])
        detected = {k: sum((seen[k] for _, seen in parts), nothing) for k in self.labels}
        return sum((spent for spent, _ in parts), nothing), detected

    def occupation(self, x: Array) -> Array:
        return self.totals(x)[0]

    def same_state(self, solutions: np.ndarray) -> bool:
        states, detected = self.totals(solutions + self.numbers.zeros(*solutions.shape))
        values = np.linalg.svd(states.astype(complex), compute_uv=False)
        quiet = all(largest(seen) < 1e-10 * values[0] * self.rate for seen in detected.values())
        return quiet and (len(values) < 2 or values[1] < 1e-10 * values[0])

    def _tail_solver(self, tail: Setting) -> Map:
        """The time spent in a tail, from the state that enters it."""
        if tail not in self._tail_solvers:
            numbers = self.numbers
            block = -linear.restricted(numbers.generators(tail)[0], self.indices[tail])
            self._tail_solvers[tail] = (
                linear.past_slow_modes(block, numbers.eye(block.shape[0]), numbers.tie * self.rate)
                if self.condition == inf
                else numbers.solver(block)
            )
        return self._tail_solvers[tail]

    def moment(self, label: Hashable, state: Array, order: int) -> Integrals:
        """The integrals of τ^order G(label, τ) state over all τ."""
        numbers, line = self.numbers, self.model._timelines[label]
        state, (spent, seen) = self.passages[label].cross(state, order)
        if line.tail is None:
            return spent, seen
        jumps = numbers.generators(line.tail)[1]
        kept, late = self.indices[line.tail], state * 0
        begin, vector = numbers.scalar(line.end), state[kept]
        for power in range(order + 1):
            vector = self._tail_solver(line.tail)(vector) * max(power, 1) if len(kept) else vector
            late[kept] += vector * (begin ** (order - power) * comb(order, power))
        return spent + late, {k: jump @ late + seen.get(k, 0) for k, jump in jumps.items()}
