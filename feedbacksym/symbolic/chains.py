"""Families whose memory-resolved state obeys a plain linear equation, block by block."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cache
from math import factorial

import sympy as sp

from ..algebra.exponential import Flow
from ..algebra.field import Frac
from ..algebra.linear import Matrix, Vector, add, compose, dot, identity, shifted
from ..budget import checkpoint
from ..errors import InputError, LimitError
from ..models import ChargeFeedback, DiscreteFeedback, HomodyneFeedback
from ..models.instruments import Instrument
from .balance import Balance, Weights
from .space import Space, placed

MOST_UNKNOWNS = 5000


class Chain(Balance):
    """dϱ/dt = (rest + Σ gains) ϱ, with one block for each memory value."""

    def __init__(self, space: Space, values: Sequence[Hashable]) -> None:
        if len(values) * space.size > MOST_UNKNOWNS:
            raise LimitError(
                f"the model has {len(values) * space.size} unknowns, past the symbolic limit of "
                f"{MOST_UNKNOWNS}. Use fewer memory values, or fs.numeric."
            )
        self.space = space
        self.offsets = {value: space.size * position for position, value in enumerate(values)}
        self.columns = list(range(space.size * len(values)))
        self.left = {
            i: x for o in self.offsets.values() for i, x in shifted(space.trace, o).items()
        }
        self.rest: Matrix = {}
        self.gains: dict[Hashable, Matrix] = defaultdict(dict)

    def parts(self, order: int) -> tuple[Matrix, dict[Hashable, Matrix]]:
        if order == 0:
            return self.rest, self.gains
        return add([(-int(order == 1), identity(self.space.field, self.columns))]), {}


class ChargeChain(Chain):
    """``exits[side]`` is the rate of leaving the window; ``closed`` reflects at truncated edges."""

    def __init__(self, model: ChargeFeedback, closed: bool = False) -> None:
        super().__init__(space := Space(model.dimension, model), list(model._settings))
        self.exits: dict[str, Vector] = {"lower": {}, "upper": {}}
        self.gains |= {label: {} for label in model.weights}
        for charge, setting in model._settings.items():
            generator, jumps = space.generators(setting)
            offset = self.offsets[charge]
            self.rest |= placed(generator, offset, offset)
            for label, jump in jumps.items():
                if not isinstance(target := model._move(charge, label, closed), str):
                    self.gains[label] |= placed(jump, self.offsets[target], offset)
                if isinstance(side := model._move(charge, label), str):
                    for j, column in jump.items():
                        rate = dot(space.field, space.trace, column) + self.exits[side].get(
                            offset + j, 0
                        )
                        self.exits[side] |= {offset + j: rate} if rate else {}


class HomodyneChain(Chain):
    def __init__(self, model: HomodyneFeedback) -> None:
        super().__init__(space := Space(model.dimension, model), [None])
        field = space.field
        self._noise = 1 / field(model.efficiency)
        kick = space.liouvillian(model.feedback)
        signal = space.two_sided(space.operator(model.measured))
        self.stacked = add(
            [
                (1, space.liouvillian(model.hamiltonian, [model.measured, *model.unmonitored])),
                (self._noise / 2, compose(kick, kick)),
                (1, compose(kick, signal)),
            ]
        )
        self.rest = space.real(self.stacked)
        # The shot noise in the current is the same noise that drives the feedback.
        self._tilt = space.real(add([(1, signal), (self._noise, kick)]))

    def term(self, s_order: int, chi_order: int, weights: Weights) -> Matrix:
        if not chi_order:
            return super().term(s_order, 0, weights)
        if s_order or chi_order > 2:
            return {}
        return (
            self._tilt
            if chi_order == 1
            else add([(self._noise / 2, identity(self.space.field, self.columns))])
        )


class Instruments:
    """The maps M_x of each instrument in the real basis, each built once."""

    def __init__(self, space: Space, step: sp.Symbol | None = None) -> None:
        self.space, self.step = space, step
        self.maps = cache(self._maps)

    def _maps(self, instrument: Instrument) -> dict[Hashable, Matrix]:
        space = self.space
        maps = {outcome: space.real(space.channel(kraus)) for outcome, kraus in instrument.items()}
        if instrument.hamiltonian is None:
            return maps
        generator = space.real(space.liouvillian(instrument.hamiltonian, instrument.dissipators))
        time, units = space.field(instrument.duration), identity(space.field, range(space.size))
        if self.step is not None and instrument.duration.subs(self.step, 0) == 0:
            evolution = add(
                [(1, units), (time, generator), (time * time / 2, compose(generator, generator))]
            )
        else:
            evolution = {
                i: Flow(space.field, generator, unit).at(time) for i, unit in units.items()
            }
        return {outcome: compose(matrix, evolution) for outcome, matrix in maps.items()}


class StepChain(Chain):
    """Λ = Σ_x gains[x] for step ``n``. Here e^s takes the place of s."""

    def __init__(self, model: DiscreteFeedback, n: int = 1, expand: bool = False) -> None:
        assert model.memory is not None
        super().__init__(space := Space(model.dimension, model), model.memory)
        instruments = Instruments(space, model.step if expand else None)
        for value, offset in self.offsets.items():
            checkpoint()
            for outcome, matrix in instruments.maps(model.instrument(value)).items():
                self.gains[outcome] |= placed(
                    matrix, self.offsets[model._next(outcome, value, n)], offset
                )

    def parts(self, order: int) -> tuple[Matrix, dict[Hashable, Matrix]]:
        scale: Frac = -self.space.field.one / factorial(order)
        return add([(scale, identity(self.space.field, self.columns))]), {} if order else self.gains


def continuous_limit(model: DiscreteFeedback, step: sp.Symbol, marginal: bool = False) -> Chain:
    """lim (Λ - 1)/δt. With ``marginal``, that of the unconditional state if the memory has none."""
    steps = StepChain(model, expand=True)
    space = steps.space
    chain = Chain(space, list(steps.offsets))
    still, rest = [(-1, identity(space.field, chain.columns))], []
    for outcome, matrix in steps.gains.items():
        constant, slope = space.orders(matrix, step, 2)
        still.append((1, constant))
        if constant:
            rest.append((1, slope))
        else:
            chain.gains[outcome] = slope
    chain.rest = add(rest)
    if not any(add(still).values()):
        return chain
    if marginal and len(set(model.instrument.values())) == 1 and len(chain.offsets) > 1:
        alone = DiscreteFeedback(
            lambda y: next(iter(model.instrument.values())), lambda x, y: 0, [0], step=step
        )
        return continuous_limit(alone, step)
    raise InputError(
        f"step: Λ does not tend to the identity as {step} → 0, so it has no generator. The state "
        "and the memory may each change only with a probability of order δt."
    )
