"""Block generators in numbers, one block for each memory value; sparse unless they are small."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from math import factorial

import numpy as np
import sympy as sp

from ..errors import FloatsOnlyError, InputError
from ..models import ChargeFeedback, DiscreteFeedback, HomodyneFeedback
from ..models.instruments import Instrument
from ..operators import DOUBLE
from .arithmetic import Arithmetic, Blocks, Effort
from .balance import Balance, Weights
from .exponential import expm
from .linear import Array, Matrix, Scalar, dot, largest

_LARGEST_DENSE = 100  # unknowns
LARGEST_PRECISE = 600


class Chain(Balance):
    """dϱ/dt = (rest + Σ gains) ϱ."""

    rest: Matrix
    gains: dict[Hashable, Matrix]

    def __init__(self, numbers: Arithmetic, values: Sequence[Hashable]) -> None:
        self.numbers, self.size = numbers, len(values) * numbers.size
        if numbers.digits and self.size > LARGEST_PRECISE:
            raise FloatsOnlyError(
                f"digits: past {LARGEST_PRECISE} unknowns only floats are offered; leave "
                "digits out."
            )
        self.positions = {value: position for position, value in enumerate(values)}
        trace = (np.arange(numbers.size) % (numbers.dimension + 1) == 0).astype(int)
        self.left = numbers.zeros(self.size) + np.tile(trace, len(values))
        # Only blocks that are large themselves are built sparse.
        numbers.sparse = numbers.size > _LARGEST_DENSE and not numbers.digits

    def assemble(self, rest: Blocks, gains: dict[Hashable, Blocks]) -> None:
        self.numbers.sparse = self.size > _LARGEST_DENSE and not self.numbers.digits
        self.rest, self.labels = self._matrix(rest), list(gains)
        self.gains = {label: self._matrix(blocks) for label, blocks in gains.items()}
        self.rate = max(map(largest, (self.rest, *self.gains.values()))) or 1.0

    def _matrix(self, blocks: Blocks) -> Matrix:
        size = self.numbers.size
        return self.numbers.placed([(i * size, j * size, x) for i, j, x in blocks], self.size)

    @cached_property
    def precise_work(self) -> float:
        if not self.numbers.sparse:
            return self.size**3 + 30 * self.size**2
        return 60 * sum(len(matrix.data) for matrix in (self.rest, *self.gains.values()))

    def parts(
        self, x: Array, order: int = 0, shift: Scalar = 0
    ) -> tuple[Array, dict[Hashable, Array]]:
        if order:
            return x * -int(order == 1), {}
        return self.rest @ x - x * shift, {label: gain @ x for label, gain in self.gains.items()}

    def explicit(self, shift: Scalar = 0) -> Matrix:
        return sum(self.gains.values(), self.rest - self.numbers.eye(self.size) * shift)

    def start(self, state: Array, memory: Hashable) -> Array:
        x = self.numbers.zeros(len(self.positions), self.numbers.size)
        x[self.positions[memory]] = state
        return x.ravel()


class ChargeChain(Chain):
    """``exits[side]`` is the rate of leaving the window; ``closed`` reflects at truncated edges."""

    def __init__(self, model: ChargeFeedback, numbers: Arithmetic, closed: bool = False) -> None:
        super().__init__(numbers, list(model._settings))
        self.exits = {
            side: numbers.zeros(len(self.positions), numbers.size) for side in ("lower", "upper")
        }
        rest: Blocks = []
        gains: dict[Hashable, Blocks] = {label: [] for label in model.weights}
        built = {id(setting): setting for setting in model._settings.values()}
        generators = {key: numbers.generators(setting) for key, setting in built.items()}
        for charge, setting in model._settings.items():
            column, (generator, jumps) = self.positions[charge], generators[id(setting)]
            rest.append((column, column, generator))
            for label, jump in jumps.items():
                if not isinstance(target := model._move(charge, label, closed), str):
                    gains[label].append((self.positions[target], column, jump))
                if isinstance(side := model._move(charge, label), str):
                    self.exits[side][column] += jump.T @ self.left[: numbers.size]
        self.exits = {side: rates.ravel() for side, rates in self.exits.items()}
        self.assemble(rest, gains)


class HomodyneChain(Chain):
    """In Lindblad form: H + (c†F + Fc)/2, with the jumps c - iF and √((1 - η)/η) F."""

    def __init__(self, model: HomodyneFeedback, numbers: Arithmetic) -> None:
        super().__init__(numbers, [None])
        measured, feedback = numbers.operator(model.measured), numbers.operator(model.feedback)
        self._noise = 1 / numbers.scalar(model.efficiency)
        hamiltonian = (
            numbers.operator(model.hamiltonian)
            + (measured.conj().T @ feedback + feedback @ measured) / 2
        )
        jumps = [
            measured - feedback * 1j,
            feedback * numbers.scalar(sp.sqrt(1 / model.efficiency - 1)),
        ]
        generator = numbers.liouvillian(
            hamiltonian, [*jumps, *map(numbers.operator, model.unmonitored)]
        )
        self._tilt = numbers.two_sided(measured - feedback * (1j * self._noise))
        self.assemble([(0, 0, generator)], {})

    @property
    def activity(self) -> float:
        return 1 + self.rate

    def term(
        self, x: Array, s_order: int, chi_order: int, weights: Weights, shift: Scalar = 0
    ) -> Array:
        if not chi_order:
            return super().term(x, s_order, 0, weights, shift)
        return (
            x * 0
            if s_order or chi_order > 2
            else self._tilt @ x
            if chi_order == 1
            else x * (self._noise / 2)
        )


class Instruments:
    """The maps M_x of each instrument, each built once."""

    def __init__(self, numbers: Arithmetic, complete: bool = True) -> None:
        self._numbers, self._complete = numbers, complete
        self._built: dict[int, tuple[Instrument, dict[Hashable, Matrix]]] = {}

    def prepare(self, instruments: Sequence[Instrument]) -> None:
        """Build those of bare float matrices all at once, since there may be a million."""
        numbers = self._numbers
        if numbers.working or numbers.sparse or numbers.effort.blur:
            return
        plain = {id(x): x for x in instruments if x._is_plain}
        kraus = [k for x in plain.values() for group in x.outcomes.values() for k in group]
        if kraus:
            numbers.roundoff = max(numbers.roundoff, DOUBLE)
            maps = iter(numbers.sandwich(np.array(kraus, complex)))
        for key, instrument in plain.items():
            groups = {x: [next(maps) for _ in ks] for x, ks in instrument.outcomes.items() if ks}
            self._built[key] = instrument, {x: sum(g[1:], g[0]) for x, g in groups.items()}

    def maps(self, instrument: Instrument) -> dict[Hashable, Matrix]:
        if id(instrument) not in self._built:
            numbers = self._numbers
            given = [operator for group in instrument.values() for operator in group]
            kraus = iter(numbers.complete(given) if self._complete else map(numbers.dense, given))
            maps = {
                outcome: numbers.channel([next(kraus) for _ in group])
                for outcome, group in instrument.items()
                if group
            }
            if instrument.hamiltonian is not None:
                generator = numbers.liouvillian(
                    numbers.operator(instrument.hamiltonian),
                    map(numbers.operator, instrument.dissipators),
                )
                exponent = generator * numbers.scalar(instrument.duration)
                if numbers.working and numbers.size > LARGEST_PRECISE / 4 and not numbers.digits:
                    raise FloatsOnlyError("this evolution is too large for high precision.")
                dense = exponent.toarray() if numbers.sparse else exponent
                evolution = numbers.jittered(expm(dense, numbers.jittered))
                evolution = numbers.compressed(evolution) if numbers.sparse else evolution
                maps = {outcome: dot(matrix, evolution) for outcome, matrix in maps.items()}
            self._built[id(instrument)] = instrument, maps
        return self._built[id(instrument)][1]


def _step_blocks(model: DiscreteFeedback, numbers: Arithmetic) -> dict[Hashable, Blocks]:
    instruments = Instruments(numbers, complete=model.step is None)
    positions, gains = model._positions, defaultdict(list)
    instruments.prepare([model.instrument(value) for value in positions])
    for value, column in positions.items():
        for outcome, matrix in instruments.maps(model.instrument(value)).items():
            gains[outcome].append((positions[model.update(outcome, value)], column, matrix))
    return gains


class StepChain(Chain):
    """Λ = Σ_x gains[x]. Here e^s takes the place of s."""

    def __init__(self, model: DiscreteFeedback, numbers: Arithmetic) -> None:
        super().__init__(numbers, list(model._positions))
        self.assemble([], _step_blocks(model, numbers))
        self.rate = 1.0

    def parts(
        self, x: Array, order: int = 0, shift: Scalar = 0
    ) -> tuple[Array, dict[Hashable, Array]]:
        return -x / factorial(order), {} if order else {
            k: gain @ x for k, gain in self.gains.items()
        }

    def explicit(self, shift: Scalar = 0) -> Matrix:
        return super().explicit(1)


class LimitChain(Chain):
    """dΛ/dδt at 0, by a difference of steps so small, in so many digits, that it is the limit."""

    def __init__(self, model: DiscreteFeedback, numbers: Arithmetic) -> None:
        super().__init__(numbers, list(model._positions))
        numbers.sparse = False
        # Enough for rates up to 1e40. A witness takes another step, so that its remainder shows.
        digits = (numbers.working or 16) + 90
        step = sp.Rational(7 if numbers.effort.witness else 1, 10**digits)
        effort = Effort(2 * digits + 40, blur=numbers.effort.blur)
        near, far = (
            Arithmetic({**numbers.point, model.step: k * step}, model.dimension, effort, digits)
            for k in (1, 2)
        )
        with near.context():
            gains, later = _step_blocks(model, near), _step_blocks(model, far)
            numbers.roundoff = near.roundoff
            # What a step changes is halfway, in digits, between this and what it leaves.
            zoom = near.scalar(10) ** (digits // 2)
            quiet = [
                x for x, blocks in gains.items() if any(largest(b * zoom) > 1 for *_, b in blocks)
            ]
            defect = max(1e3 * near.roundoff, 100 * effort.blur)
            still = {(column, column): -near.eye(near.size) for column in self.positions.values()}
            for row, column, block in (entry for outcome in quiet for entry in gains[outcome]):
                still[row, column] = block + still.get((row, column), 0)
            if any(largest(x * zoom) > 1 and largest(x) > defect for x in still.values()):
                raise InputError(
                    f"step: Λ does not tend to the identity as {model.step} → 0, so it "
                    "has no generator."
                )
            scale, rates = near.scalar(1 / step), {}
            for outcome, blocks in gains.items():
                slopes = (((b - a) * scale) for (*_, a), (*_, b) in zip(blocks, later[outcome]))
                rates[outcome] = [
                    (row, column, slope if numbers.working else slope.astype(complex))
                    for (row, column, _), slope in zip(blocks, slopes)
                ]
        rates = {x: [(i, j, numbers.jittered(b)) for i, j, b in bs] for x, bs in rates.items()}
        self.assemble([entry for outcome in quiet for entry in rates.pop(outcome)], rates)
