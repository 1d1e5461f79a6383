"""Block generators in numbers, one block for each memory value; sparse unless they are small."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from math import factorial
from typing import Any

import numpy as np
import scipy.sparse as sparse
import sympy as sp

from ..errors import FloatsOnlyError, InputError
from ..models import ChargeFeedback, DiscreteFeedback, HomodyneFeedback
from ..models.instruments import Instrument
from .arithmetic import Arithmetic, Array
from .balance import Balance, Weights

_LARGEST_DENSE = 100  # unknowns
LARGEST_PRECISE = 600
Blocks = list[tuple[int, int, Array]]


class Chain(Balance):
    """dϱ/dt = (rest + Σ gains) ϱ."""

    rest: Array
    gains: dict[Hashable, Array]

    def __init__(self, numbers: Arithmetic, values: Sequence[Hashable]) -> None:
        self.numbers, self.size = numbers, len(values) * numbers.size
        if numbers.working and self.size > LARGEST_PRECISE:
            raise FloatsOnlyError(
                f"digits: past {LARGEST_PRECISE} unknowns only floats are offered; leave "
                "digits out."
            )
        self.positions = {value: position for position, value in enumerate(values)}
        trace = (np.arange(numbers.size) % (numbers.dimension + 1) == 0).astype(int)
        self.left = numbers.zeros(self.size) + np.tile(trace, len(values))
        # Only blocks that are large themselves are built sparse.
        numbers.sparse = numbers.size > _LARGEST_DENSE and not numbers.working

    def assemble(self, rest: Blocks, gains: dict[Hashable, Blocks]) -> None:
        self.numbers.sparse = self.size > _LARGEST_DENSE and not self.numbers.working
        self.rest, self.labels = self._matrix(rest), list(gains)
        self.gains = {label: self._matrix(blocks) for label, blocks in gains.items()}

    def _matrix(self, blocks: Blocks) -> Array:
        size = self.numbers.size
        if not self.numbers.sparse:
            matrix = self.numbers.zeros(self.size, self.size)
            for row, column, block in blocks:
                matrix[row * size : (row + 1) * size, column * size : (column + 1) * size] += block
            return matrix
        if not blocks:
            return sparse.csr_matrix((self.size, self.size), dtype=complex)
        rows, columns = (np.array([entry[k] for entry in blocks])[:, None] * size for k in (0, 1))
        if sparse.issparse(blocks[0][2]):
            parts = [block.tocoo() for _, _, block in blocks]
            triples = [(p.data, p.row + r, p.col + c) for p, r, c in zip(parts, rows, columns)]
            data, i, j = map(np.concatenate, zip(*triples))
        else:
            stack = np.array([block for _, _, block in blocks])
            which, i, j = stack.nonzero()
            data, i, j = stack[which, i, j], i + rows[which, 0], j + columns[which, 0]
        return sparse.csr_matrix((data, (i, j)), shape=(self.size, self.size))

    def parts(
        self, x: Array, order: int = 0, shift: Any = 0
    ) -> tuple[Array, dict[Hashable, Array]]:
        if order:
            return x * -int(order == 1), {}
        return self.rest @ x - x * shift, {label: gain @ x for label, gain in self.gains.items()}

    def explicit(self, shift: Any = 0) -> Array:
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

    def term(
        self, x: Array, s_order: int, chi_order: int, weights: Weights, shift: Any = 0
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

    def __init__(self, numbers: Arithmetic) -> None:
        self._numbers = numbers
        self._built: dict[int, tuple[Instrument, dict[Hashable, Array]]] = {}

    def maps(self, instrument: Instrument) -> dict[Hashable, Array]:
        if id(instrument) not in self._built:
            numbers = self._numbers
            maps = {
                outcome: numbers.channel(kraus) for outcome, kraus in instrument.items() if kraus
            }
            if instrument.hamiltonian is not None:
                generator = numbers.liouvillian(
                    numbers.operator(instrument.hamiltonian),
                    map(numbers.operator, instrument.dissipators),
                )
                exponent = generator * numbers.scalar(instrument.duration)
                evolution = (
                    sparse.csr_matrix(numbers.expm(exponent.toarray()))
                    if numbers.sparse
                    else numbers.expm(exponent)
                )
                maps = {outcome: matrix @ evolution for outcome, matrix in maps.items()}
            self._built[id(instrument)] = instrument, maps
        return self._built[id(instrument)][1]


def _step_blocks(model: DiscreteFeedback, numbers: Arithmetic) -> dict[Hashable, Blocks]:
    instruments, positions, gains = Instruments(numbers), model._positions, defaultdict(list)
    for value, column in positions.items():
        for outcome, matrix in instruments.maps(model.instrument(value)).items():
            gains[outcome].append((positions[model.update(outcome, value)], column, matrix))
    return gains


class StepChain(Chain):
    """Λ = Σ_x gains[x]. Here e^s takes the place of s."""

    def __init__(self, model: DiscreteFeedback, numbers: Arithmetic) -> None:
        super().__init__(numbers, list(model._positions))
        self.assemble([], _step_blocks(model, numbers))

    def parts(
        self, x: Array, order: int = 0, shift: Any = 0
    ) -> tuple[Array, dict[Hashable, Array]]:
        return -x / factorial(order), {} if order else {
            k: gain @ x for k, gain in self.gains.items()
        }

    def explicit(self, shift: Any = 0) -> Array:
        return super().explicit(1)

    def column_floor(self, sizes: np.ndarray) -> Any:
        return 1.0


class LimitChain(Chain):
    """(Λ - 1)/δt at a step so small, and with so many digits, that it is the limit."""

    def __init__(self, model: DiscreteFeedback, numbers: Arithmetic) -> None:
        super().__init__(numbers, list(model._positions))
        numbers.sparse = False
        digits = 2 * (numbers.working or 16) + 20
        step = sp.Rational(1, 10**digits)
        fine = Arithmetic({**numbers.point, model.step: step}, model.dimension, 2 * digits)
        with fine.context():
            scale = fine.scalar(1 / step)
            gains = _step_blocks(model, fine)
            still = {(column, column): -fine.eye(fine.size) for column in self.positions.values()}
            for outcome in [
                x
                for x, blocks in gains.items()
                if any(fine.magnitudes(b).max() > 1e-6 for *_, b in blocks)
            ]:
                for row, column, block in gains.pop(outcome):
                    still[row, column] = block + still.get((row, column), 0)
            if any(fine.magnitudes(block).max() > 1e-6 for block in still.values()):
                raise InputError(
                    f"step: Λ does not tend to the identity as {model.step} → 0, so it "
                    "has no generator."
                )

            def scaled(blocks: Blocks) -> Blocks:
                return [
                    (r, c, b * scale if numbers.working else (b * scale).astype(complex))
                    for r, c, b in blocks
                ]

            rest = scaled([(*place, block) for place, block in still.items()])
            rates = {outcome: scaled(blocks) for outcome, blocks in gains.items()}
        self.assemble(rest, rates)
