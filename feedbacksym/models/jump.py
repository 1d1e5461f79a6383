"""Result 2: feedback on the last detected jump and the time since it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp

from ..boundary import public
from ..errors import InputError
from ..operators import as_operator
from . import checks
from .record import FrozenMap, Model, expressions
from .steps import Pulse, Stage, as_steps, labelled
from .timeline import Interval, Setting, Timeline, image, settings_of, spread


def as_unmonitored(operators: Any, dimension: int) -> Any:
    if isinstance(operators, Mapping):
        return labelled(operators, "unmonitored", dimension)
    return checks.as_operators(operators, "unmonitored", dimension)


def numbered(operators: Any) -> FrozenMap:
    if isinstance(operators, FrozenMap):
        return operators
    return FrozenMap((("unmonitored", index), x) for index, x in enumerate(operators))


@public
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
            after=FrozenMap((k, as_steps(steps.get(k, ()), k)) for k in monitored),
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
        settings = {s for line in self._timelines.values() for s in settings_of(line)}
        for label, line in self._timelines.items():
            levels = image([setting.jumps[label] for setting in settings], everything)
            for step in line.steps:
                if isinstance(step, Pulse):
                    levels = image(step.operators, levels)
                else:
                    levels = spread(step.setting, levels)
            if line.tail is not None:
                tails.setdefault(line.tail, set()).update(levels)
        if self._base in tails or not self.jumps:
            tails[self._base] = everything
        tails = {tail: spread(tail, levels) for tail, levels in tails.items()}
        cut_off = everything.difference(*tails.values())
        return {tail: sorted(spread(tail, levels | cut_off)) for tail, levels in tails.items()}


def as_jump_model(model: Any) -> JumpFeedback:
    if not isinstance(model, JumpFeedback):
        raise InputError(f"model is a {type(model).__name__}; this needs a JumpFeedback.")
    return model
