"""What a model lowers to, and all that the solvers see: plain frozen data.

There are three problems. A Graph of stages covers every memory that changes at a detection or when
a clock runs out. Steps repeat an instrument, and a Diffusion follows a filtered signal.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from types import MappingProxyType
from typing import Literal, NamedTuple, Protocol, TypeAlias

import sympy as sp

from .errors import InputError, LimitError, SteadyStateError, ZeroLoopError, unknown

SIDES = ("lower", "upper")


class FloatMatrix(tuple[tuple[complex, ...], ...]):
    """A matrix left in floats: making 100,000 of them exact would take minutes."""


Kraus: TypeAlias = tuple[sp.ImmutableMatrix | FloatMatrix, ...]


class Channel(NamedTuple):
    """A jump operator, and the share of its jumps that is detected. Several may share a label."""

    label: Hashable
    operator: sp.ImmutableMatrix
    efficiency: sp.Expr = sp.S.One


class Homodyne(NamedTuple):
    """A current <c + c†> + noise/√η, which is counted in place of jumps and is fed back."""

    measured: sp.ImmutableMatrix
    feedback: sp.ImmutableMatrix
    efficiency: sp.Expr


@dataclass(frozen=True)
class Setting:
    """The operators in force at one time. They depend on ``clock``, if there is one.

    ``names`` labels the last of the unmonitored jumps, one each. In the limit of short steps the
    others come from the outcomes that are no detections, which ``quiet`` lists with their jumps.
    """

    hamiltonian: sp.ImmutableMatrix
    channels: tuple[Channel, ...] = ()
    unmonitored: tuple[sp.ImmutableMatrix, ...] = ()
    clock: sp.Symbol | None = None
    homodyne: Homodyne | None = None
    names: tuple[Hashable, ...] = ()
    quiet: tuple[tuple[Hashable, Kraus], ...] = ()

    @property
    def jumps(self) -> tuple[sp.ImmutableMatrix, ...]:
        return (*(channel.operator for channel in self.channels), *self.unmonitored)

    @property
    def operators(self) -> tuple[sp.ImmutableMatrix, ...]:
        return (self.hamiltonian, *self.jumps)


class Branch(NamedTuple):
    """One outcome of an instrument, and the node that it leads to. No operators mean no change."""

    target: int
    kraus: tuple[sp.ImmutableMatrix, ...] = ()


class Node(NamedTuple):
    """A stage. Its clock starts at ``begin``, and after ``duration`` the branches ``then`` act.

    A detection leads to ``on[label]``; one that is not listed leaves the node running. Where runs
    may end, one in ``exits`` leaves through that side instead. A node of zero duration needs no
    setting: pulses and instruments are such nodes.
    """

    name: Hashable
    setting: Setting | None
    duration: sp.Expr = sp.S.Zero
    on: Mapping[Hashable, int] = MappingProxyType({})
    then: tuple[Branch, ...] = ()
    begin: sp.Expr = sp.S.Zero
    exits: Mapping[Hashable, str] = MappingProxyType({})

    def __reduce__(self) -> tuple[type[Node], tuple[object, ...]]:
        return Node, tuple(self._replace(on=dict(self.on), exits=dict(self.exits)))

    @property
    def is_instant(self) -> bool:
        return self.duration is sp.S.Zero

    @property
    def is_waiting(self) -> bool:
        """Whether it is constant and endless, so that it needs no clock."""
        return self.duration is sp.oo and self.running.clock is None

    @property
    def is_timed(self) -> bool:
        return not (self.is_instant or self.is_waiting)

    @property
    def running(self) -> Setting:
        """The setting of a node that is no instant."""
        assert self.setting is not None
        return self.setting

    @property
    def ignored(self) -> tuple[Hashable, ...]:
        """The labels that can be detected here without ending the stage."""
        seen = (x.label for x in self.running.channels if x.efficiency is not sp.S.Zero)
        return tuple(label for label in dict.fromkeys(seen) if label not in self.on)


class Start(NamedTuple):
    """Where runs begin. None stands for the default memory, and in a steady state for any state."""

    rho: sp.ImmutableMatrix | None = None
    memory: Hashable = None

    @property
    def is_given(self) -> bool:
        return self.rho is not None or self.memory is not None


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """``variables`` are the symbols that are no parameters, and ``entries`` all the formulas."""

    dimension: int
    symbols: tuple[sp.Symbol, ...]
    conditions: tuple[sp.Basic, ...]
    variables: frozenset[sp.Symbol]
    entries: frozenset[sp.Expr]


@dataclass(frozen=True, eq=False, kw_only=True)
class Graph(Problem):
    """Stages, joined by detections and by time running out.

    ``memories`` gives the nodes that each memory value passes through, in order. There is one
    node, unless the memory is the last detection; the last node may then be shared. ``labels`` are
    the detections that count.

    A run starts in ``first`` by default. A steady state must be the same from every state in any
    of the ``origins``. With ``has_prelude``, what never leaves ``first`` is left out of that.
    """

    nodes: tuple[Node, ...]
    labels: tuple[Hashable, ...]
    memories: Mapping[Hashable, tuple[int, ...]]
    remembers: Literal["nothing", "value", "stage", "detection"]
    first: int | None
    origins: Sequence[int]
    has_prelude: bool = False
    base: Setting | None = None  # what stages are changes of
    boundaries: tuple[str, str] | None = None  # what each of the SIDES of a window is

    @property
    def has_clock(self) -> bool:
        """Whether the memory includes the time since it last changed."""
        return self.remembers in ("stage", "detection")

    @cached_property
    def is_timed(self) -> bool:
        return self.has_clock and any(node.is_timed for node in self.nodes)

    @property
    def is_shaped(self) -> bool:
        return self.is_timed and any(x.setting and x.setting.clock for x in self.nodes)

    def jumps_and_others(self) -> tuple[list[sp.ImmutableMatrix], frozenset[sp.Expr]]:
        """The distinct jump operators, and the formulas of everything else."""
        settings = dict.fromkeys(node.setting for node in self.nodes if node.setting)
        jumps = list(dict.fromkeys(x for setting in settings for x in setting.jumps))
        others = self.entries - {x for jump in jumps for x in jump.values()}
        return jumps, others | {x for setting in settings for x in setting.hamiltonian.values()}

    def node_of(self, memory: Hashable) -> int:
        """Where a run with this memory starts."""
        if memory is None and self.first is not None:
            return self.first
        if isinstance(memory, Hashable) and memory in self.memories:
            return self.memories[memory][0]
        if self.boundaries:
            window = self.nodes[0].name, self.nodes[-1].name
            raise InputError(
                f"memory is {0 if memory is None else memory!r}; start from a charge inside the "
                f"window {window}."
            )
        raise unknown("memory", memory, self.memories or [None], self.memory_noun)

    @property
    def memory_noun(self) -> str:
        return {"stage": "stage", "detection": "label"}.get(self.remembers, "memory value")

    def sources(self, start: Start) -> Sequence[int]:
        return [self.node_of(start.memory)] if start.is_given else self.origins

    @cached_property
    def heads(self) -> dict[int, Hashable]:
        """The nodes at which the memory takes a value, and its clock starts."""
        return {nodes[0]: memory for memory, nodes in self.memories.items()}

    def owns_last_node(self, memory: Hashable, start: Start) -> bool:
        """Whether to be in the last of a memory value's nodes is to have that value."""
        if self.remembers != "detection":
            return True
        last = self.first if memory is None else self.memories[memory][-1]
        owners = sum(nodes[-1] == last for nodes in self.memories.values())
        is_unnamed = last == self.first and start.rho is not None and start.memory is None
        return owners + is_unnamed == 1 and (memory is not None or is_unnamed)

    def takes_time(self, position: int) -> bool:
        """Whether a timed node follows, before any detection."""
        pending, seen = [position], {position}
        while pending:
            if (node := self.nodes[pending.pop()]).is_timed:
                return True
            pending += (new := {branch.target for branch in node.then} - seen)
            seen |= new
        return False

    def junctions(self, given: Iterable[int] = ()) -> set[int]:
        """Nodes at which to cut the ``then`` edges, beside those given, so that trees are left.

        Without timed stages nothing is cut, so that each unknown is a state that evolves in time.
        """
        if not self.is_timed:
            return set()
        found, parents = set(given), dict[int, int]()
        for position, node in enumerate(self.nodes):
            for target, _ in node.then:
                found |= {target} if target in parents else set()
                parents[target] = position
        # What is left of the loops are rings. Each is cut where a detection enters, if one does.
        entered, walked = {k for node in self.nodes for k in node.on.values()}, dict[int, int]()
        for origin in sorted(parents, key=lambda k: k not in entered):
            position = origin
            while position in parents and position not in found and position not in walked:
                walked[position], position = origin, parents[position]
            found |= {position} if walked.get(position) == origin else set()
        return {position for position in found if not self.nodes[position].is_waiting}

    def sides(self, kind: str) -> list[str]:
        return [side for side, boundary in zip(SIDES, self.boundaries or ()) if boundary == kind]

    def check_loops(self, takes_no_time: Callable[[sp.Expr], bool]) -> None:
        """Refuse a loop that would be run through without end at one instant."""
        instants = {k: node for k, node in enumerate(self.nodes) if takes_no_time(node.duration)}
        later = {k: [branch.target for branch in node.then] for k, node in instants.items()}
        try:
            TopologicalSorter(later).prepare()
        except CycleError as error:
            names = [repr(self.nodes[k].name) for k in reversed(error.args[1])]
            lengths = sp.Add(*(self.nodes[k].duration for k in error.args[1][1:]))
            cause = f" where {lengths} = 0" * (lengths != 0)
            raise ZeroLoopError(
                f"stages: the loop {' → '.join(_abridged(names))} has zero duration{cause}, so "
                "time would never move on. Give one of its stages a duration."
            ) from None


def _abridged(names: list[str]) -> Iterable[str]:
    return names if len(names) < 9 else [*names[:4], "...", *names[-3:]]


class Step(Hashable, Protocol):
    """Lindblad evolution for ``duration``, if there is a Hamiltonian, and then a measurement."""

    @property
    def outcomes(self) -> Mapping[Hashable, Kraus]: ...
    @property
    def hamiltonian(self) -> sp.ImmutableMatrix | None: ...
    @property
    def dissipators(self) -> tuple[sp.ImmutableMatrix, ...]: ...
    @property
    def duration(self) -> sp.Expr: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Steps(Problem):
    """``instrument(y)`` acts, and ``update(x, y, n)`` is the next memory value. ``memory`` lists
    the values if they are known; otherwise no more than ``limit`` may occur."""

    instrument: Callable[[Hashable], Step]
    update: Callable[[Hashable, Hashable, int], Hashable]
    memory: tuple[Hashable, ...] | None
    first: Hashable
    counts_steps: bool
    limit: int

    @cached_property
    def positions(self) -> dict[Hashable, int]:
        return {value: position for position, value in enumerate(self.memory or ())}

    def value_of(self, memory: Hashable) -> Hashable:
        """The value that a run with this memory starts from."""
        value = self.first if memory is None else memory
        if self.memory is not None and value not in self.positions:
            if value is None:
                raise InputError(
                    f"memory: the model has no start=, so pass the value that a run begins with, "
                    f"as in memory={self.memory[0]!r}."
                )
            raise unknown("memory (the value to start from)", value, self.memory, "memory value")
        return value

    def check_count(self, count: int) -> None:
        if self.memory is None and count > self.limit:
            raise LimitError(
                f"the memory reaches more than limit={self.limit} values. Clip the update so that "
                "it is finite, take fewer steps, or raise limit."
            )

    def require_stationary(self) -> None:
        if self.counts_steps:
            raise SteadyStateError(
                "update depends on the step number, so there is no fixed Λ and no steady state to "
                "solve for. Call evolve for the state after n steps."
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class Diffusion(Problem):
    """∂ϱ/∂t = L(y)ϱ + λD[A]ϱ - γ ∂/∂y {A - y, ϱ}/2 + (γ²/8λ) ∂²ϱ/∂y², for the signal y."""

    hamiltonian: sp.ImmutableMatrix
    unmonitored: tuple[sp.ImmutableMatrix, ...]
    measured: sp.ImmutableMatrix
    strength: sp.Expr
    bandwidth: sp.Expr
    signal: sp.Symbol
    names: tuple[Hashable, ...] = ()  # of the unmonitored jumps


class Hold(NamedTuple):
    """In a Script: stay under this setting until the time is up, or one of ``heeds`` is seen."""

    memory: Hashable
    setting: Setting
    begin: sp.Expr
    duration: sp.Expr
    heeds: frozenset[Hashable]
