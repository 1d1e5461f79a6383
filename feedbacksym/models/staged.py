"""Feedback from a state machine: the memory is a stage, and the time since it was entered."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from itertools import islice

import sympy as sp

from ..boundary import public
from ..errors import InputError, LimitError, unknown
from ..operators import MatrixLike, Scalar, as_operator
from ..problems import Branch, Graph, Hold, Node
from . import checks
from .checks import Labelled
from .description import MOST_STEPS, Description, Quoted, Sentence, kick, kicks, more, variants
from .model import Script
from .record import FrozenMap
from .steps import Pulse, Stage, Target, as_name, check_complete
from .timed import TimedModel

MOST_STAGES = 100_000


@public
class StagedFeedback(TimedModel):
    """Feedback from a state machine, whose memory is the stage a and the time τ since its entry.

    (∂/∂t + ∂/∂τ) ϱ(a, τ) = [L(a, τ) - Σ_{k in on} J_k] ϱ(a, τ), and ϱ(a, 0) is the sum of what the
    detections in ``on``, and the stages whose time is up, send to a.

    hamiltonian: the base Hamiltonian.
    jumps: the monitored operators, by label.
    stages: ``{name: Stage}``. Each stage says what it changes, where a detection leads (``on``),
        and what follows when its time is up (``then``). Runs start in the first by default.
    unmonitored: a list of operators, or a dict, by whose labels stages can replace them.
    efficiency: ``{label: η}``; 1 where it is not given.

    >>> atom, T = fs.Levels("g", "e"), sp.Symbol("T", positive=True)
    >>> repeat = fs.Stage(T, on={"emit": "wait"}, then={"wait": atom.pauli("x")})
    >>> model = fs.StagedFeedback(atom.zero, {"emit": atom.transition("e", "g")}, {"wait": repeat})
    >>> round(fs.numeric.steady_state(model, {T: 2}).jump_rate("emit"), 6)
    0.301838
    """

    stages: FrozenMap[Stage]
    _origin = "the stage was entered"

    def __init__(
        self,
        hamiltonian: MatrixLike,
        jumps: Labelled[MatrixLike],
        stages: Labelled[Stage],
        *,
        unmonitored: Sequence[MatrixLike] | Labelled[MatrixLike] = (),
        efficiency: Labelled[Scalar] | None = None,
    ) -> None:
        self._store_base(hamiltonian, jumps, unmonitored, efficiency)
        given = checks.as_mapping(stages, "stages", "{'idle': fs.Stage(sp.oo)}")
        if not given:
            raise InputError("stages is empty; give at least one, as in {'idle': fs.Stage(sp.oo)}.")
        if len(given) > MOST_STAGES:
            raise LimitError(f"stages has more than {MOST_STAGES} entries; merge some.")
        named = FrozenMap((as_name(name, "a key of stages"), x) for name, x in given.items())
        self._store(**self._arguments, stages=named)
        checked: set[Target] = set()
        for name, stage in named.items():
            self._check_stage(f"stages[{name!r}]", stage, checked)
        self._finish()

    def _check_stage(self, argument: str, stage: object, checked: set[Target]) -> None:
        if not isinstance(stage, Stage):
            raise InputError(
                f"{argument} is a {type(stage).__name__}; pass one fs.Stage. A pulse goes in a "
                "target, as in then={'idle': operator}."
            )
        if stage.duration is sp.oo and stage.then is not None:
            raise InputError(
                f"{argument} never ends, so its then= would never act. Remove that, or give the "
                "stage a finite duration."
            )
        if stage.duration is not sp.oo and stage.then is None:
            raise InputError(
                f"{argument} lasts {stage.duration}, but does not say what follows. Add then= with "
                "the next stage, or make its duration sp.oo."
            )
        for label in stage.on:
            checks.check_label(label, self.jumps, f"{argument}.on", "monitored label")
        targets = {f"{argument}.on[{label!r}]": target for label, target in stage.on.items()}
        for place, target in {**targets, f"{argument}.then": stage.then}.items():
            if target is not None and target not in checked:
                self._check_target(place, target)
                checked.add(target)

    def _check_target(self, place: str, target: Target) -> None:
        for name in target if isinstance(target, FrozenMap) else [target]:
            if name not in self.stages:
                raise unknown(place, name, self.stages, "stage")
        if isinstance(target, FrozenMap):
            kraus = [as_operator(k, place, self.dimension) for ks in target.values() for k in ks]
            check_complete(
                kraus or [sp.ImmutableMatrix.zeros(self.dimension)],
                f"{place} is an instrument that does not preserve the trace",
                "Add the missing outcome, or rescale the operators",
            )

    def __eq__(self, other: object) -> bool:
        # Dicts are equal in any order, but the first stage is the start.
        return (
            isinstance(other, StagedFeedback)
            and super().__eq__(other)
            and next(iter(self.stages)) == next(iter(other.stages))
        )

    __hash__ = TimedModel.__hash__

    @property
    def _steps(self) -> Mapping[str, Stage | Pulse]:
        return {f"stages[{name!r}]": stage for name, stage in self.stages.items()}

    @cached_property
    def _problem(self) -> Graph:
        """One node for each stage, and an instant one for each instrument after a detection."""
        positions = {name: position for position, name in enumerate(self.stages)}
        instruments: dict[Target, int] = {}

        def branches(target: Target) -> tuple[Branch, ...]:
            if isinstance(target, FrozenMap):
                return tuple(Branch(positions[name], ks) for name, ks in target.items() if ks)
            return () if target is None else (Branch(positions[target]),)

        def node_of(target: Target) -> int:
            if isinstance(target, FrozenMap):
                return instruments.setdefault(target, len(positions) + len(instruments))
            return positions[target]

        nodes = [
            Node(
                name,
                self._setting(stage, f"stages[{name!r}]"),
                stage.duration,
                {label: node_of(target) for label, target in stage.on.items()},
                branches(stage.then),
            )
            for name, stage in self.stages.items()
        ]
        nodes += [Node(None, None, then=branches(target)) for target in instruments]
        graph = Graph(
            **self._common,
            nodes=tuple(nodes),
            labels=tuple(self.jumps),
            memories={name: (position,) for name, position in positions.items()},
            remembers="stage",
            first=0,
            origins=_origins(nodes),
            base=self._base,
        )
        graph.check_loops(lambda duration: duration == 0)
        return graph

    @cached_property
    def _holds(self) -> dict[Hashable, Hold]:
        return {
            name: Hold(name, self._setting(x, ""), sp.S.Zero, x.duration, frozenset(x.on))
            for name, x in self.stages.items()
        }

    def _play(self, memory: Hashable) -> Script:
        name = next(iter(self.stages)) if memory is None else memory
        while True:
            seen = yield self._holds[name]
            target = self.stages[name].then if seen is None else self.stages[name].on[seen]
            name = (yield target) if isinstance(target, FrozenMap) else target

    def _describe(self) -> Description:
        yield from super()._describe()
        yield [
            "These operators are the base setting. The controller is in one stage at a time, and "
            "entering a stage restarts its clock."
        ]
        numbers, pulses = variants(self._problem), kicks(self._problem)
        settings, shown = set[int](), set[int]()
        for name, stage in islice(self.stages.items(), MOST_STEPS):
            yield []
            yield from self._describe_stage(["Stage ", Quoted(name)], stage, numbers, settings)
            ends: list[tuple[Sentence, Target]] = [
                (["A detection of ", Quoted(label)], target) for label, target in stage.on.items()
            ]
            if stage.then is not None:
                ends.append((["The end of its time"], stage.then))
            for cause, target in ends:
                if not isinstance(target, FrozenMap):
                    yield [*cause, " leads to ", Quoted(target), "."]
                    continue
                outcomes = [(name, group) for name, group in target.items() if group]
                if len(outcomes) > 1:
                    yield [*cause, " sets off a measurement."]
                    cause = ["One outcome"]
                for following, group in outcomes:
                    lead = [*cause, " leads to ", Quoted(following), ","]
                    yield from kick(lead, group, pulses, shown)
                    cause = ["Another"]
        yield from more(len(self.stages) - MOST_STEPS, "stages")


def _origins(nodes: list[Node]) -> list[int]:
    """The first stage, and those that it cannot lead to: these are there to be started in."""
    origins: list[int] = []
    seen: set[int] = set()
    for origin in range(len(nodes)):
        pending = [] if origin in seen else [origin]
        origins += pending
        while pending:
            seen.add(position := pending.pop())
            node = nodes[position]
            pending += {*node.on.values(), *(branch.target for branch in node.then)} - seen
    return origins
