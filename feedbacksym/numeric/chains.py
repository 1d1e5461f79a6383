"""Problems whose matrix is given block by block, with one block for each memory value."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property

import numpy as np

from ..errors import FloatsOnlyError
from ..operators import DOUBLE
from ..problems import FloatMatrix, Start, Step, Steps
from .arithmetic import Arithmetic, Blocks
from .balance import Balance
from .exponential import expm
from .layers import Layers, Weights, acted, exponential, mixed
from .linear import Array, Matrix, Scalar, dot, largest

_LARGEST_DENSE = 100  # unknowns
LARGEST_PRECISE = 600


class Chain(Balance):
    """F = rest + Σ e^{χ·weight} gains - s."""

    rest: Matrix
    gains: dict[Hashable, Matrix]
    positions: Mapping[Hashable, int]
    exits: Mapping[str, Array]  # the rate at which each unknown tries to leave a window, by side

    def __init__(
        self, numbers: Arithmetic, positions: Mapping[Hashable, int], start: Start
    ) -> None:
        self.numbers, self.positions, self.start = numbers, positions, start
        self.size = len(positions) * numbers.size
        if numbers.digits and self.size > LARGEST_PRECISE:
            raise FloatsOnlyError(
                f"digits: past {LARGEST_PRECISE} unknowns only floats are offered; leave "
                "digits out."
            )
        trace = (np.arange(numbers.size) % (numbers.dimension + 1) == 0).astype(int)
        self.left = numbers.zeros(self.size) + np.tile(trace, len(positions))
        self.is_sparse = self.size > _LARGEST_DENSE and not numbers.digits

    @cached_property
    def basic_work(self) -> float:
        if not self.is_sparse:
            return self.size**3 + 30 * self.size**2
        return 60 * sum(len(matrix.data) for matrix in (self.rest, *self.gains.values()))

    def _growth(self, x: Array, layers: Layers) -> Array:
        return mixed(x, layers.s)

    def layered(self, x: Array, layers: Layers) -> Array:
        gains = (mixed(acted(gain, x), layers.mark(label)) for label, gain in self.gains.items())
        return sum(gains, acted(self.rest, x) - self._growth(x, layers))

    def counted(self, x: Array, layers: Layers, weights: Weights) -> Array:
        rates = (
            self.left @ acted(self.gains[k], x) * w for k, w in weights.items() if k in self.gains
        )
        return sum(rates, self.numbers.zeros(layers.depth))

    def formed(self, shift: Scalar = 0) -> Matrix:
        one = self.numbers.eye(self.size, self.is_sparse)
        return sum(self.gains.values(), self.rest - one * shift)

    def blocks(self, x: Array) -> Array:
        return x.reshape(len(self.positions), self.numbers.size, *x.shape[1:])

    def _start_states(self) -> Array:
        """As columns: the start's state, or else a basis of all."""
        if self.start.rho is None:
            return self.numbers.lifted(np.eye(self.numbers.size))
        return self.numbers.state(self.start.rho)[:, None]

    def starts(self) -> Array:
        states = self._start_states()
        x = self.numbers.zeros(self.size, states.shape[1])
        self.blocks(x)[self.positions[self.start.memory]] = states
        return x


def _is_plain(instrument: Step) -> bool:
    """Whether it is nothing but Kraus operators in floats."""
    groups = instrument.outcomes.values()
    return instrument.hamiltonian is None and all(type(k) is FloatMatrix for x in groups for k in x)


class Instruments:
    """The maps M_x of each instrument, each built once."""

    def __init__(self, numbers: Arithmetic) -> None:
        self._numbers = numbers
        self._built: dict[int, tuple[Step, dict[Hashable, Matrix]]] = {}

    def prepare(self, instruments: Sequence[Step]) -> None:
        """Build those of bare float matrices all at once, since there may be a million."""
        numbers = self._numbers
        if numbers.working or numbers.sparse or numbers.effort.blur:
            return
        plain = {id(x): x for x in instruments if _is_plain(x)}
        kraus = [k for x in plain.values() for group in x.outcomes.values() for k in group]
        if kraus:
            numbers.roundoff = max(numbers.roundoff, DOUBLE)
            maps = iter(numbers.sandwich(np.array(kraus, complex)))
        for key, instrument in plain.items():
            groups = {x: [next(maps) for _ in ks] for x, ks in instrument.outcomes.items() if ks}
            self._built[key] = instrument, {x: sum(g[1:], g[0]) for x, g in groups.items()}

    def maps(self, instrument: Step) -> dict[Hashable, Matrix]:
        if id(instrument) not in self._built:
            numbers = self._numbers
            given = [operator for group in instrument.outcomes.values() for operator in group]
            kraus = iter(numbers.complete(given))
            maps = {
                outcome: numbers.channel([next(kraus) for _ in group])
                for outcome, group in instrument.outcomes.items()
                if group
            }
            if instrument.hamiltonian is not None:
                generator = numbers.liouvillian(
                    numbers.operator(instrument.hamiltonian),
                    map(numbers.operator, instrument.dissipators),
                )
                exponent = generator * numbers.duration(instrument.duration)
                numbers.phase = max(numbers.phase, largest(exponent))
                if numbers.working and numbers.size > LARGEST_PRECISE / 4 and not numbers.digits:
                    raise FloatsOnlyError("this evolution is too large for high precision.")
                dense = exponent.toarray() if numbers.sparse else exponent
                evolution = numbers.jittered(expm(dense, numbers.jittered))
                evolution = numbers.compressed(evolution) if numbers.sparse else evolution
                maps = {outcome: dot(matrix, evolution) for outcome, matrix in maps.items()}
            self._built[id(instrument)] = instrument, maps
        return self._built[id(instrument)][1]


class StepBalance(Chain):
    """Λ = Σ_x gains[x]. Here e^s takes the place of s."""

    rate = 1.0

    def __init__(self, steps: Steps, numbers: Arithmetic, start: Start) -> None:
        start = start._replace(memory=steps.value_of(start.memory)) if start.is_given else start
        super().__init__(numbers, positions := steps.positions, start)
        numbers.sparse = numbers.size > _LARGEST_DENSE and not numbers.digits
        instruments, size = Instruments(numbers), numbers.size
        used = list(map(steps.instrument, positions))
        instruments.prepare(used)
        gains: dict[Hashable, Blocks] = defaultdict(list)
        for (value, column), instrument in zip(positions.items(), used):
            for x, matrix in instruments.maps(instrument).items():
                gains[x].append(
                    (positions[steps.update(x, value, 1)] * size, column * size, matrix)
                )
        self.rest, self.labels = numbers.placed([], self.size, self.is_sparse), list(gains)
        self.gains = {
            x: numbers.placed(blocks, self.size, self.is_sparse) for x, blocks in gains.items()
        }

    def _growth(self, x: Array, layers: Layers) -> Array:
        return mixed(x, exponential(layers.s, layers.unmarked))

    def formed(self, shift: Scalar = 0) -> Matrix:
        return super().formed(1)
