"""Result 2: feedback on the last detected jump and the time since it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from ..errors import InputError
from ..operators import as_operator
from . import checks
from .record import FrozenMap, Model, Record, expressions


class Stage(Record):
    """For ``duration``, this Hamiltonian and these jump operators replace the base ones.

    ``sp.oo`` lasts until the next detection. For a shaped pulse, write the operators in a symbol
    for the time since the detection, and name that symbol as ``clock``.

    >>> t = sp.Symbol("t", positive=True)
    >>> ramp = fs.Stage(2, hamiltonian=t * fs.Levels("g", "e").pauli("x"), clock=t)
    """

    duration: sp.Expr
    hamiltonian: sp.ImmutableMatrix | None
    jumps: FrozenMap
    clock: sp.Symbol | None

    def __init__(
        self,
        duration: Any,
        *,
        hamiltonian: Any = None,
        jumps: Mapping[Any, Any] | None = None,
        clock: sp.Symbol | None = None,
    ) -> None:
        if hamiltonian is not None:
            hamiltonian = checks.as_hermitian(hamiltonian, "Stage hamiltonian")
        self._store(
            duration=checks.as_duration(duration, "Stage duration", infinite=True),
            hamiltonian=hamiltonian,
            jumps=labelled({} if jumps is None else jumps, "Stage jumps", None),
            clock=None if clock is None else checks.as_symbol(clock, "clock"),
        )


class Pulse(Record):
    """An instantaneous unitary, ρ → UρU†.

    >>> flip = fs.Pulse([[0, 1], [1, 0]])
    """

    operators: tuple[sp.ImmutableMatrix, ...]

    def __init__(self, operator: Any) -> None:
        fix = "is not unitary", "Use Pulse.kraus([...]) for a channel"
        self._set((as_operator(operator, "Pulse operator"),), "Pulse operator", *fix)

    @classmethod
    def kraus(cls, operators: Sequence[Any]) -> Pulse:
        """An instantaneous channel, ρ → Σ KρK†.

        >>> reset = fs.Pulse.kraus([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])
        """
        pulse, argument = cls.__new__(cls), "Pulse.kraus operators"
        kraus = checks.as_operators(operators, argument, None)
        if not kraus:
            raise InputError(f"{argument} is empty; list at least one Kraus operator.")
        pulse._set(kraus, argument, "do not preserve the trace", "Add or rescale an operator")
        return pulse

    def _set(self, operators: tuple[Any, ...], argument: str, cause: str, fix: str) -> None:
        gap = max(map(checks.completeness_gap, checks.probes(operators)))
        if gap > checks.TOLERANCE:
            raise InputError(f"{argument} {cause}: ΣK†K differs from 1 by {gap:.2g}. {fix}.")
        self._store(operators=operators)

    def _rebuilt(self, arguments: dict[str, Any]) -> Pulse:
        return Pulse.kraus(**arguments)


@dataclass(frozen=True)
class Setting:
    """The operators in force at one time. A channel's missed share acts as a dissipator."""

    hamiltonian: sp.ImmutableMatrix
    jumps: FrozenMap
    efficiency: FrozenMap
    unmonitored: FrozenMap
    clock: sp.Symbol | None = None

    @property
    def operators(self) -> tuple[sp.ImmutableMatrix, ...]:
        return (self.hamiltonian, *self.jumps.values(), *self.unmonitored.values())


@dataclass(frozen=True)
class Interval:
    start: sp.Expr
    duration: sp.Expr
    setting: Setting


@dataclass(frozen=True)
class Timeline:
    """What follows a detection: steps up to time ``end``, then the constant ``tail`` for ever.

    The tail is None only after an endless shaped stage.
    """

    steps: tuple[Interval | Pulse, ...]
    end: sp.Expr
    tail: Setting | None

    @property
    def intervals(self) -> list[Interval]:
        return [step for step in self.steps if isinstance(step, Interval)]


def labelled(operators: Any, argument: str, dimension: int | None) -> FrozenMap:
    items = checks.as_mapping(operators, argument, "{'emit': operator}").items()
    if None in operators:
        raise InputError(f"{argument}: None cannot be a label; use a name such as 'emit'.")
    return FrozenMap((k, as_operator(x, f"{argument}[{k!r}]", dimension)) for k, x in items)


def as_unmonitored(operators: Any, dimension: int) -> Any:
    if isinstance(operators, Mapping):
        return labelled(operators, "unmonitored", dimension)
    return checks.as_operators(operators, "unmonitored", dimension)


def numbered(operators: Any) -> FrozenMap:
    if isinstance(operators, FrozenMap):
        return operators
    return FrozenMap((("unmonitored", index), x) for index, x in enumerate(operators))


class JumpFeedback(Model):
    """Feedback on the channel k of the last detected jump and the time τ since it (Result 2).

    Between detections ϱ(k, τ) follows the no-jump Liouvillian L0(k, τ) = L - Σ η J, and a
    detection feeds ϱ(k, 0) = Σ_q ∫dτ J_k(q, τ) ϱ(q, τ).

    ``jumps`` maps labels to monitored operators, and ``after[label]`` lists the Stages and Pulses
    that follow a detection. Any detection restarts the clock; after the last step the base
    settings hold. ``unmonitored`` is a list of operators, or a dict if stages replace them.

    >>> atom, lam, tau = fs.Levels("g", "e"), *sp.symbols("lambda tau", positive=True)
    >>> model = fs.JumpFeedback(
    ...     atom.zero,
    ...     {"emit": 2 * atom.transition("e", "g"), "absorb": atom.transition("g", "e")},
    ...     after={"emit": [fs.Stage(tau, hamiltonian=lam * atom.pauli("x"))]},
    ... )
    >>> model.symbols
    (lambda, tau)
    """

    hamiltonian: sp.ImmutableMatrix
    jumps: FrozenMap
    unmonitored: Any
    efficiency: FrozenMap
    after: FrozenMap

    def __init__(
        self,
        hamiltonian: Any,
        jumps: Mapping[Any, Any],
        *,
        unmonitored: Sequence[Any] | Mapping[Any, Any] = (),
        efficiency: Mapping[Any, Any] | None = None,
        after: Mapping[Any, Sequence[Stage | Pulse]] | None = None,
    ) -> None:
        hamiltonian = checks.as_hermitian(hamiltonian, "hamiltonian")
        monitored = labelled(jumps, "jumps", hamiltonian.rows)
        hidden = as_unmonitored(unmonitored, hamiltonian.rows)
        if both := [label for label in numbered(hidden) if label in monitored]:
            raise InputError(f"{both[0]!r} labels one of jumps and one of unmonitored; rename one.")
        shares = checks.as_mapping(
            {} if efficiency is None else efficiency, "efficiency", "{'emit': 0.6}"
        )
        steps = checks.as_mapping({} if after is None else after, "after", "{'emit': [Stage(1)]}")
        for argument, given in (("efficiency", shares), ("after", steps)):
            for label in given:
                checks.check_label(label, monitored, argument)
        self._store(
            hamiltonian=hamiltonian,
            jumps=monitored,
            unmonitored=hidden,
            efficiency=FrozenMap(
                (k, checks.as_efficiency(shares.get(k, 1), f"efficiency[{k!r}]")) for k in monitored
            ),
            after=FrozenMap((k, _as_steps(steps.get(k, ()), k)) for k in monitored),
        )
        self._finish(hamiltonian.rows)
        self._check_clocks()
        _ = self._timelines

    @cached_property
    def _base(self) -> Setting:
        return Setting(self.hamiltonian, self.jumps, self.efficiency, numbered(self.unmonitored))

    @cached_property
    def _timelines(self) -> dict[Hashable, Timeline]:
        return {label: self._timeline(label) for label in self.jumps}

    def _following(self, label: Hashable) -> Timeline:
        """What follows a detection, or with None what holds before the first one."""
        return Timeline((), sp.S.Zero, self._base) if label is None else self._timelines[label]

    def _timeline(self, label: Hashable) -> Timeline:
        steps: list[Interval | Pulse] = []
        time: sp.Expr = sp.S.Zero
        for position, step in enumerate(self.after[label]):
            argument = f"after[{label!r}][{position}]"
            if isinstance(step, Pulse):
                as_operator(step.operators[0], argument, self.dimension)
                steps.append(step)
                continue
            setting = self._setting(step, argument)
            if step.duration is sp.oo and setting.clock is None:
                return Timeline(tuple(steps), time, setting)
            if step.duration != 0:
                steps.append(Interval(time, step.duration, setting))
                time += step.duration
        return Timeline(tuple(steps), time, None if time.has(sp.oo) else self._base)

    def _setting(self, stage: Stage, argument: str) -> Setting:
        base = self._base
        for label, operator in stage.jumps.items():
            named = self.unmonitored if isinstance(self.unmonitored, FrozenMap) else ()
            checks.check_label(label, [*base.jumps, *named], f"{argument}.jumps")
            as_operator(operator, f"{argument}.jumps[{label!r}]", self.dimension)
        hamiltonian = base.hamiltonian if stage.hamiltonian is None else stage.hamiltonian
        setting = Setting(
            as_operator(hamiltonian, f"{argument}.hamiltonian", self.dimension),
            FrozenMap((k, stage.jumps.get(k, x)) for k, x in base.jumps.items()),
            base.efficiency,
            FrozenMap((k, stage.jumps.get(k, x)) for k, x in base.unmonitored.items()),
        )
        shaped = any(stage.clock in entry.free_symbols for entry in expressions(setting.operators))
        return replace(setting, clock=stage.clock) if shaped else setting

    @property
    def _stages(self) -> list[Stage]:
        return [step for steps in self.after.values() for step in steps if isinstance(step, Stage)]

    def _variables(self) -> set[sp.Symbol]:
        return {stage.clock for stage in self._stages if stage.clock is not None}

    def _check_clocks(self) -> None:
        for clock in self._variables():
            elsewhere = (
                self._base.operators,
                self.efficiency,
                *(stage.duration for stage in self._stages),
                *(
                    x
                    for steps in self.after.values()
                    for x in steps
                    if getattr(x, "clock", 0) != clock
                ),
            )
            if any(clock in entry.free_symbols for entry in expressions(elsewhere)):
                raise InputError(
                    f"{clock} is a stage's clock, but also appears outside the operators of stages "
                    f"with clock={clock}. Give the clock a symbol of its own."
                )

    def _bounds(self) -> Iterator[sp.Basic]:
        for share in self.efficiency.values():
            yield from (share >= 0, share <= 1)
        yield from (stage.duration >= 0 for stage in self._stages)

    @property
    def _is_timed(self) -> bool:
        return any(timeline.intervals for timeline in self._timelines.values())

    @cached_property
    def _tails(self) -> dict[Setting, list[int]]:
        """Each distinct tail, with the levels that the system can occupy during it.

        The base setting can hold any start state. An endless stage holds only what detections
        bring there, so a level that is dark in it but never entered is no second steady state.
        """
        everything = set(range(self.dimension))
        tails: dict[Setting, set[int]] = {}
        settings = {s for line in self._timelines.values() for s in _settings(line)}
        for label, line in self._timelines.items():
            levels = _image([setting.jumps[label] for setting in settings], everything)
            for step in line.steps:
                if isinstance(step, Pulse):
                    levels = _image(step.operators, levels)
                else:
                    levels = _spread(step.setting, levels)
            if line.tail is not None:
                tails.setdefault(line.tail, set()).update(levels)
        if self._base in tails or not self.jumps:
            tails[self._base] = everything
        tails = {tail: _spread(tail, levels) for tail, levels in tails.items()}
        cut_off = everything.difference(*tails.values())
        return {tail: sorted(_spread(tail, levels | cut_off)) for tail, levels in tails.items()}


def as_jump_model(model: Any) -> JumpFeedback:
    if not isinstance(model, JumpFeedback):
        raise InputError(f"model is a {type(model).__name__}; this needs a JumpFeedback.")
    return model


def _settings(line: Timeline) -> list[Setting]:
    return [interval.setting for interval in line.intervals] + ([line.tail] if line.tail else [])


def _image(operators: Iterable[sp.MatrixBase], levels: set[int]) -> set[int]:
    return {i for operator in operators for i, j in operator.todok() if j in levels}


def _spread(setting: Setting, levels: set[int]) -> set[int]:
    """The levels reachable from these without a detection."""
    links = set(setting.hamiltonian.todok())
    for label, operator in (*setting.jumps.items(), *setting.unmonitored.items()):
        places = operator.todok()
        links |= {(j, k) for i, j in places for m, k in places if i == m}
        if setting.efficiency.get(label) != 1:
            links |= set(places)
    while new := {i for i, j in links if j in levels} - levels:
        levels = levels | new
    return levels


def _as_steps(steps: Any, label: Hashable) -> tuple[Stage | Pulse, ...]:
    steps = (steps,) if isinstance(steps, (Stage, Pulse)) else steps
    argument = f"after[{label!r}]"
    if not isinstance(steps, (list, tuple)) or not all(
        isinstance(x, (Stage, Pulse)) for x in steps
    ):
        raise InputError(f"{argument} must be a list of fs.Stage and fs.Pulse; got {steps!r:.80}.")
    for position, step in enumerate(steps[:-1]):
        if isinstance(step, Stage) and step.duration is sp.oo:
            raise InputError(
                f"{argument}[{position + 1}] follows an endless stage, so it would never run. "
                "Remove it, or give that stage a finite duration."
            )
    return tuple(steps)
