"""A chain of steps: ϱ → Λϱ, with one block for each memory value."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import cache
from math import factorial

from ..algebra.exponential import Flow
from ..algebra.field import Frac
from ..algebra.linear import (
    Matrix,
    Vector,
    add,
    apply,
    bounded,
    combine,
    compose,
    identity,
    section,
    shifted,
)
from ..budget import checkpoint
from ..problems import Start, Step, Steps
from ..results.solutions import Weights
from .balance import Balance, check_size
from .space import Space, placed

MOST_STEPS = 10_000


class Blocks(Balance):
    """A balance whose unknowns are whole states, one for each of ``values``."""

    def __init__(self, space: Space, values: Sequence[Hashable], start: Start) -> None:
        check_size(len(values) * space.size)
        self.space, self._start = space, start
        self.offsets = {value: space.size * position for position, value in enumerate(values)}
        self.columns = list(range(space.size * len(values)))
        self.left = {i: space.field.one for i in self.columns if i % space.size in space.trace}
        self.one = identity(space.field, self.columns)

    def bases(self) -> dict[int, Matrix]:
        return dict.fromkeys(
            self.offsets.values(), identity(self.space.field, range(self.space.size))
        )

    def starts(self) -> list[Vector]:
        if not self._start.is_given:
            return list(self.one.values())
        offset = self.offsets[self._start.memory]
        if self._start.rho is None:
            return [self.one[offset + index] for index in range(self.space.size)]
        return [shifted(self.space.state(self._start.rho), offset)]

    def blocks(self, x: Vector) -> dict[Hashable, Vector]:
        return {value: section(x, k, self.space.size) for value, k in self.offsets.items()}


def _maps(space: Space, instrument: Step) -> dict[Hashable, Matrix]:
    """The M_x in the real basis."""
    maps = {x: space.real(space.channel(kraus)) for x, kraus in instrument.outcomes.items()}
    if instrument.hamiltonian is None:
        return maps
    generator = space.real(space.liouvillian(instrument.hamiltonian, instrument.dissipators))
    time, units = space.duration(instrument.duration), identity(space.field, range(space.size))
    evolution = {i: Flow(space.field, generator, unit).at(time) for i, unit in units.items()}
    return {outcome: compose(matrix, evolution) for outcome, matrix in maps.items()}


class StepBalance(Blocks):
    """F = Σ_x e^{χ·weight} gains[x] - e^s, for step ``n``."""

    is_stepped = True

    def __init__(self, steps: Steps, start: Start, n: int = 1) -> None:
        start = start._replace(memory=steps.value_of(start.memory)) if start.is_given else start
        super().__init__(space := Space(steps.dimension, steps), list(steps.positions), start)
        maps = cache(lambda instrument: _maps(space, instrument))
        self.gains: dict[Hashable, Matrix] = defaultdict(dict)
        for value, offset in self.offsets.items():
            checkpoint()
            for x, matrix in maps(steps.instrument(value)).items():
                self.gains[x] |= placed(matrix, self.offsets[steps.update(x, value, n)], offset)
        self.labels = list(self.gains)

    def term(self, s_order: int, chi_order: int, weights: Weights) -> Matrix:
        field = self.space.field
        if s_order:
            return add([(-field.one / factorial(s_order) * int(not chi_order), self.one)])
        if not chi_order:
            return add([(-1, self.one), *((1, gain) for gain in self.gains.values())])
        scale = factorial(chi_order)
        return add((field(w) ** chi_order / scale, self.gains[x]) for x, w in weights.items())

    def tilted(self, root: Frac, chi: Frac, factors: Mapping[Hashable, Frac]) -> Matrix:
        return add([(-root, self.one), *((factors.get(x, 1), g) for x, g in self.gains.items())])


def stepped(space: Space, steps: Steps, start: Start, count: int) -> dict[Hashable, Vector]:
    """The state for each memory value that occurs after so many steps."""
    maps = cache(lambda instrument: _maps(space, instrument))
    parts = {steps.value_of(start.memory): space.state(start.rho)}
    for n in range(1, count + 1):
        arriving = defaultdict(list)
        for value, state in parts.items():
            checkpoint()
            for outcome, matrix in maps(steps.instrument(value)).items():
                if image := apply(matrix, state):
                    arriving[steps.update(outcome, value, n)].append((1, image))
            steps.check_count(len(arriving))
        parts = {
            y: {i: bounded(space.field, x) for i, x in combine(terms).items()}
            for y, terms in arriving.items()
        }
    return parts
