"""Result 2 as one linear system.

The unknowns are the state just after a jump, for each channel that starts a timed stage (a
rank-one jump leaves one number), and the state in each tail, integrated over τ. A tail is never
inverted, so dark states need no special care.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cache
from math import factorial

from ..algebra.chained import chained_sum
from ..algebra.field import Frac
from ..algebra.linear import (
    Matrix,
    Vector,
    add,
    apply,
    combine,
    dot,
    identity,
    independent,
    is_unwieldy,
    kernel,
    section,
    shifted,
    solve_rows,
)
from ..models import JumpFeedback
from ..models.jump import numbered
from .balance import Balance
from .passage import Expansion, Passage, Totals
from .space import Space, placed


class Renewal(Balance):
    def __init__(
        self, model: JumpFeedback, expansion: Expansion = None, any_start: bool = False
    ) -> None:
        self.model, self.expansion = model, expansion
        self.space = space = Space(model.dimension, model)
        d, size = model.dimension, space.size
        if d > 2 and model._is_timed and not expansion and not model._variables():
            groups = (
                model.jumps,
                numbered(model.unmonitored),
                *(stage.jumps for stage in model._stages),
            )
            jumps = [jump for group in groups for jump in group.values()]
            space.name_rates(jumps, model._entries - {x for jump in jumps for x in jump.values()})
        tails = (
            {tail: list(range(d)) for tail in (model._base, *model._tails)}
            if any_start
            else model._tails
        )
        self.tails = {tail: size * position for position, tail in enumerate(tails)}
        self.columns = sorted(
            self.tails[t] + i + d * j for t, kept in tails.items() for i in kept for j in kept
        )
        self.left = {i: space.field.one for i in self.columns if i % size in space.trace}
        self.basis, self.passages = cache(self._basis), cache(self._passages)
        self._parts = cache(self._taylor)
        self.timed: dict[Hashable, int] = {}
        for label, timeline in model._timelines.items():
            if timeline.intervals:
                self.timed[label] = offset = size * (len(tails) + len(self.timed))
                for index, vector in self.basis(label).items():
                    self.columns.append(offset + index)
                    if trace := dot(space.field, space.trace, vector):
                        self.left[offset + index] = trace
        self.memory_is_known = True

    def _basis(self, label: Hashable) -> Matrix:
        """Vectors that span the channel's post-jump states, each 1 at its key and 0 at the
        others."""
        space, field = self.space, self.space.field
        lines = self.model._timelines.values()
        settings = dict.fromkeys(
            [*(x.setting for line in lines for x in line.intervals), *self.tails]
        )
        columns = []
        for setting in settings:
            jump = space.generators(setting)[1][label]
            parts = (
                [jump]
                if setting.clock is None
                else space.separate_matrix(jump, setting.clock).values()
            )
            columns += [column for part in parts for column in part.values()]
        touched = sorted({index for column in columns for index in column})
        chosen, keys = independent(field, columns)
        if len(keys) == len(touched) or self.expansion:
            return identity(field, touched)
        vectors = dict(enumerate(columns[position] for position in chosen))
        rows = {
            key: {j: vector[key] for j, vector in vectors.items() if key in vector} for key in keys
        }
        return {
            key: apply(
                vectors,
                solve_rows(
                    field, [(row, field.one if k == key else None) for k, row in rows.items()]
                ),
            )
            for key in sorted(keys)
        }

    def _passages(self, label: Hashable) -> dict[int, Passage]:
        timeline = self.model._timelines[label]
        return {
            key: Passage(self.space, timeline, x, self.expansion)
            for key, x in self.basis(label).items()
        }

    def deliver(self, label: Hashable, state: Vector) -> Vector:
        """Where a post-jump state enters the equations."""
        if label in self.timed:
            return {
                self.timed[label] + key: state[key] for key in self.basis(label) if key in state
            }
        return self.enter_tail(Passage(self.space, self.model._timelines[label], state), 1)

    def enter_tail(self, passage: Passage, scale: Frac | int) -> Vector:
        tail = passage.timeline.tail
        return {} if tail is None else combine([(scale, shifted(passage.exit, self.tails[tail]))])

    def _tail_parts(self) -> tuple[Matrix, dict[Hashable, Matrix]]:
        rest: Matrix = {}
        gains: dict[Hashable, Matrix] = {label: {} for label in self.model.jumps}
        for tail, offset in self.tails.items():
            generator, jumps = self.space.generators(tail)
            rest |= placed(generator, offset, offset)
            for label, jump in jumps.items():
                gains[label] |= {
                    offset + j: self.deliver(label, column) for j, column in jump.items()
                }
        return rest, gains

    def _assemble(
        self,
        s_power: Frac | int,
        constant: bool,
        totals: Callable[[Passage], Totals],
        exit_scale: Callable[[Passage], Frac],
    ) -> tuple[Matrix, dict[Hashable, Matrix]]:
        field = self.space.field
        rest, gains = (
            self._tail_parts() if constant else ({}, {label: {} for label in self.model.jumps})
        )
        tail_columns = [i for i in self.columns if i < self.space.size * len(self.tails)]
        rest = add([(1, rest), (-s_power, identity(field, tail_columns))])
        for label, offset in self.timed.items():
            for key, passage in self.passages(label).items():
                column = offset + key
                leaving = self.enter_tail(passage, exit_scale(passage)) if passage.exit else {}
                rest[column] = combine([(1, leaving), (-constant, {column: field.one})])
                for target, state in totals(passage).detected.items():
                    gains[target][column] = self.deliver(target, state)
        return rest, gains

    def _taylor(self, order: int) -> tuple[Matrix, dict[Hashable, Matrix]]:
        field = self.space.field
        scale = field.coerce((-1) ** order) / factorial(order)
        return self._assemble(
            int(order == 1),
            order == 0,
            lambda passage: Totals.of([(scale, passage.moment(order))]),
            lambda passage: scale * field(passage.timeline.end) ** order,
        )

    def parts(self, order: int) -> tuple[Matrix, dict[Hashable, Matrix]]:
        return self._parts(order)

    def rows(self, matrix: Matrix) -> dict[int, Vector]:
        # Two long columns are about to be multiplied. More of them are solved as a chain.
        return super().rows(self._short_matrix(matrix) if self._unknowns == 2 else matrix)

    @property
    def _unknowns(self) -> int:
        """How many post-jump numbers are solved for exactly."""
        return 0 if self.expansion else sum(map(len, map(self.basis, self.timed)))

    def at_frequency(self, s: Frac) -> Matrix:
        """F(s, 0)."""
        field = self.space.field
        rest, gains = self._assemble(
            s,
            True,
            lambda passage: passage.laplace(s),
            lambda passage: field.exp(-s * field(passage.timeline.end)),
        )
        return add((1, part) for part in (rest, *gains.values()))

    def totals(self, x: Vector, s: Frac | None = None) -> Totals:
        """The unconditional state of a solution, and its post-jump states."""
        terms: list[tuple[Frac | int, Totals]] = []
        for tail, offset in self.tails.items():
            state = section(x, offset, self.space.size)
            jumps = self.space.generators(tail)[1]
            terms.append(
                (1, Totals(state, {label: apply(jump, state) for label, jump in jumps.items()}))
            )
        for label, offset in self.timed.items():
            for key, passage in self.passages(label).items():
                if offset + key in x:
                    terms.append(
                        (x[offset + key], passage.moment(0) if s is None else passage.laplace(s))
                    )
        return Totals.of(terms)

    def occupation(self, x: Vector) -> Vector:
        field = self.space.field
        terms = [(field.one, section(x, offset, self.space.size)) for offset in self.tails.values()]
        for label, offset in self.timed.items():
            passages = self.passages(label).items()
            terms += [
                (x[offset + k], p.moment(0).occupation) for k, p in passages if offset + k in x
            ]
        if self._unknowns < 2 or not any(is_unwieldy(field, value) for value in x.values()):
            return combine(terms)
        indices = sorted({index for _, vector in terms for index in vector})
        sums = {i: chained_sum(field, [(w, v[i]) for w, v in terms if i in v]) for i in indices}
        return {index: value for index, value in sums.items() if value}

    def same_state(self, rows: list[Vector]) -> Vector | None:
        # One state that is dark in several tails: only the last channel is left undetermined.
        if len(self.tails) < 2:
            return None
        solutions = kernel(self.space.field, rows, self.columns)
        totals = [self.totals(x) for x in solutions]
        if any(state for part in totals for state in part.detected.values()):
            return None
        self.memory_is_known = False
        return (
            solutions[0]
            if len(independent(self.space.field, [t.occupation for t in totals])[0]) == 1
            else None
        )
