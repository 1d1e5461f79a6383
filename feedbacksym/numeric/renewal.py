"""Result 2 in numbers. The unknowns are the post-jump state of each timed channel and the state
in each tail, so a singular no-jump generator is never inverted."""

from __future__ import annotations

from collections.abc import Hashable
from math import comb, factorial
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ..models import JumpFeedback
from .arithmetic import Arithmetic, Array
from .balance import Balance
from .passage import Integrals, Passage

LARGEST_DENSE = 10  # levels


class Renewal(Balance):
    def __init__(self, model: JumpFeedback, numbers: Arithmetic, any_start: bool = False) -> None:
        d = model.dimension
        numbers.sparse = d > LARGEST_DENSE and not numbers.working
        self.model, self.numbers, self.labels = model, numbers, list(model.jumps)
        self.passages = {k: Passage(numbers, line) for k, line in model._timelines.items()}
        levels: dict[Any, Any] = (
            dict.fromkeys((model._base, *model._tails), range(d))
            if any_start
            else dict(model._tails)
        )
        self.tails = list(levels)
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

    def block(self, x: Array, key: Any) -> Array:
        state = self.numbers.zeros(self.numbers.size, *x.shape[1:])
        state[self.indices[key]] = x[self.slices[key]]
        return state

    def add(self, total: Array, key: Any, state: Array) -> None:
        total[self.slices[key]] += state[self.indices[key]]

    def deliver(self, total: Array, label: Hashable, state: Array) -> None:
        passage = self.passages[label]
        if passage.legs:
            self.add(total, (label,), state)
        else:
            self.add(total, passage.timeline.tail, passage.cross(state)[0])

    def parts(
        self, x: Array, order: int = 0, shift: Any = 0
    ) -> tuple[Array, dict[Hashable, Array]]:
        numbers = self.numbers
        rest, gains = x * 0, {label: x * 0 for label in self.labels}
        for tail in self.tails:
            state, (generator, jumps) = self.block(x, tail), numbers.generators(tail)
            if order == 0:
                self.add(rest, tail, generator @ state - state * shift)
                for label, jump in jumps.items():
                    self.deliver(gains[label], label, jump @ state)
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

    def column_floor(self, sizes: np.ndarray) -> Any:
        floor = np.ones(self.size)
        for tail in self.tails:
            floor[self.slices[tail]] = (
                self.numbers.magnitudes(self.numbers.generators(tail)[0]).max() or 1.0
            )
        return floor

    def explicit(self, shift: Any = 0) -> Array:
        if not self.numbers.sparse:
            return super().explicit(shift)
        return None if self.timed else self.approximate() - shift * self.numbers.eye(self.size)

    def approximate(self) -> Array:
        """F(0, 0) as if the timed stages took no time."""
        numbers = self.numbers
        one, everything = numbers.eye(numbers.size), numbers.eye(self.size)
        lift = {
            key: one[:, kept] @ everything[self.slices[key]] for key, kept in self.indices.items()
        }
        matrix = sparse.csr_matrix((self.size, self.size), dtype=complex)
        entries = {}
        for label, passage in self.passages.items():
            pulses, tail = one, passage.timeline.tail
            for step in passage.steps:
                pulses = step @ pulses if sparse.issparse(step) else pulses
            onward = everything[:, :0] @ one[:0] if tail is None else lift[tail].T @ pulses
            entries[label] = lift[label,].T if passage.legs else onward
            if passage.legs:
                matrix += (onward - lift[label,].T) @ lift[label,]
        for tail in self.tails:
            generator, jumps = numbers.generators(tail)
            matrix += (
                sum((entries[k] @ jump for k, jump in jumps.items()), lift[tail].T @ generator)
                @ lift[tail]
            )
        return matrix

    def totals(self, x: Array) -> Integrals:
        """The unconditional state of a solution, and its post-jump states."""
        parts = [self.passages[label].cross(self.block(x, (label,)))[1] for label in self.timed]
        for tail in self.tails:
            state = self.block(x, tail)
            parts.append(
                (state, {k: jump @ state for k, jump in self.numbers.generators(tail)[1].items()})
            )
        return sum(spent for spent, _ in parts), {
            k: sum(seen[k] for _, seen in parts) for k in self.labels
        }

    def occupation(self, x: Array) -> Array:
        return self.totals(x)[0]

    def same_state(self, solutions: np.ndarray) -> bool:
        states, detected = self.totals(solutions + self.numbers.zeros(*solutions.shape))
        values = np.linalg.svd(states.astype(complex), compute_uv=False)
        quiet = all(
            self.numbers.magnitudes(seen).max() < 1e-10 * values[0] for seen in detected.values()
        )
        return quiet and (len(values) < 2 or values[1] < 1e-10 * values[0])

    def moment(self, label: Hashable, state: Array, order: int) -> Integrals:
        """The integrals of τ^order G(label, τ) state over all τ."""
        numbers, line = self.numbers, self.model._timelines[label]
        state, (spent, seen) = self.passages[label].cross(state, order)
        if line.tail is None:
            return spent, seen
        generator, jumps = numbers.generators(line.tail)
        kept, late = self.indices[line.tail], state * 0
        block, begin, vector = -generator[kept][:, kept], numbers.scalar(line.end), state[kept]
        for power in range(order + 1):
            vector = numbers.solve(block, vector) * max(power, 1) if len(kept) else vector
            late[kept] += vector * (begin ** (order - power) * comb(order, power))
        return spent + late, {k: jump @ late + seen.get(k, 0) for k, jump in jumps.items()}
