"""What the two families with stages share: base settings, which each stage changes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import sympy as sp

from ..errors import InputError
from ..operators import as_operator
from ..problems import Channel, Setting
from . import checks
from .description import Description, Letter, Sentence, Shown, listed, unmonitored
from .model import Model
from .record import FrozenMap, expressions
from .steps import (
    Operators,
    Pulse,
    Stage,
    Unmonitored,
    as_efficiencies,
    as_unmonitored,
    labelled,
    names_of,
)


class TimedModel(Model):
    hamiltonian: sp.ImmutableMatrix
    jumps: Operators
    unmonitored: Unmonitored
    efficiency: FrozenMap[sp.Expr]
    _origin: ClassVar[str]  # of a stage's clock

    def _store_base(
        self, hamiltonian: object, jumps: object, unmonitored: object, efficiency: object
    ) -> None:
        matrix = checks.as_hermitian(hamiltonian, "hamiltonian")
        monitored = labelled(jumps, "jumps", matrix.rows)
        hidden = as_unmonitored(unmonitored, matrix.rows, monitored)
        shares = as_efficiencies(efficiency, "efficiency")
        for label in shares:
            checks.check_label(label, monitored, "efficiency")
        self._store(
            hamiltonian=matrix,
            jumps=monitored,
            unmonitored=hidden,
            efficiency=FrozenMap((label, shares.get(label, sp.S.One)) for label in monitored),
        )

    def _finish(self) -> None:
        super()._finish()
        self._check_clocks()
        _ = self._problem

    @property
    def _steps(self) -> Mapping[str, Stage | Pulse]:
        """By their place among the arguments."""
        raise NotImplementedError

    @cached_property
    def _stages(self) -> list[Stage]:
        return [step for step in self._steps.values() if isinstance(step, Stage)]

    @cached_property
    def _base(self) -> Setting:
        return self._setting(Stage(sp.oo), "")

    def _setting(self, stage: Stage, argument: str) -> Setting:
        """The base settings, with the stage's changes."""
        hidden = self.unmonitored
        named = hidden if isinstance(hidden, Mapping) else {}
        for label, operator in stage.jumps.items():
            checks.check_label(label, [*self.jumps, *named], f"{argument}.jumps")
            as_operator(operator, f"{argument}.jumps[{label!r}]", self.dimension)
        for label in stage.efficiency:
            checks.check_label(label, self.jumps, f"{argument}.efficiency")
        hamiltonian = self.hamiltonian
        if stage.hamiltonian is not None:
            hamiltonian = as_operator(stage.hamiltonian, f"{argument}.hamiltonian", self.dimension)
        if isinstance(hidden, Mapping):
            hidden = tuple(stage.jumps.get(label, operator) for label, operator in hidden.items())
        channels = (
            Channel(k, stage.jumps.get(k, operator), stage.efficiency.get(k, self.efficiency[k]))
            for k, operator in self.jumps.items()
        )
        setting = Setting(hamiltonian, tuple(channels), hidden, names=names_of(self.unmonitored))
        if stage.clock and any(x.has(stage.clock) for x in expressions(setting.operators)):
            return replace(setting, clock=stage.clock)
        return setting

    def _variables(self) -> set[sp.Symbol]:
        return {stage.clock for stage in self._stages if stage.clock is not None}

    def _check_clocks(self) -> None:
        if not (clocks := self._variables()):
            return

        def refuse(place: str, content: object, allowed: sp.Symbol | None = None) -> None:
            found = {x for entry in expressions(content) for x in entry.free_symbols} & clocks
            if clock := min(found - {allowed}, key=str, default=None):
                raise InputError(
                    f"{clock} is a stage's clock, but also appears in {place}, outside the "
                    f"operators of stages with clock={clock}. Add that, or give the clock a symbol "
                    "of its own. For an efficiency that changes in time, split the jump into a "
                    "monitored and an unmonitored part."
                )

        refuse("the base settings", (self._base.operators, self.efficiency))
        for place, step in self._steps.items():
            if isinstance(step, Stage):
                refuse(place, (step.duration, step.efficiency, step.on, step.then))
            refuse(place, step, getattr(step, "clock", None))

    def _bounds(self) -> Iterator[sp.Basic]:
        tables = [self.efficiency, *(stage.efficiency for stage in self._stages)]
        for share in {x for table in tables for x in table.values()}:
            yield from (share >= 0, share <= 1)
        yield from (duration >= 0 for duration in {stage.duration for stage in self._stages})

    def _describe(self) -> Description:
        yield [
            "The Hamiltonian " + ("and the monitored jump operators are" if self.jumps else "is")
        ]
        yield Shown(Letter("H"), self.hamiltonian)
        yield from listed("L", self.jumps)
        shares = {label: share for label, share in self.efficiency.items() if share != 1}
        yield from listed("eta", shares, "The efficiencies of detection that are not 1 are")
        yield from unmonitored(self.unmonitored)

    def _describe_stage(
        self, heading: Sentence, stage: Stage, numbers: Mapping[Setting, int], seen: set[int]
    ) -> Description:
        """What differs from the base. ``seen`` has the numbers of the settings shown so far."""
        length = [" has no time limit"] if stage.duration is sp.oo else [" lasts ", stage.duration]
        number = numbers[setting := self._setting(stage, "")]
        if not number or number in seen:
            kept = f"setting {number} as above" if number else "the base setting"
            yield [*heading, *length, f", with {kept}."]
            return
        seen.add(number)
        yield [*heading, *length, f", with setting {number}. This differs from the base in"]
        if setting.hamiltonian != self.hamiltonian:
            yield Shown(Letter("H", (), number), setting.hamiltonian)
        for label, operator in stage.jumps.items():
            yield Shown(Letter("L" if label in self.jumps else "C", (label,), number), operator)
        yield from listed("eta", stage.efficiency, variant=number)
        if setting.clock:
            yield ["Here ", setting.clock, f" is the time since {self._origin}."]
