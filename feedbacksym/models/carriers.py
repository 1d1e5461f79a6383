"""What a flow is about: which operators a label stands for, and which is watched, in each place."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from typing import NamedTuple, TypeAlias, cast

import sympy as sp

from ..budget import checkpoint
from ..errors import InputError, unknown
from ..problems import Diffusion, Graph, Homodyne, Kraus, Node, Setting, Start, Step, Steps
from .instruments import Instrument

MEASURED, FEEDBACK = "measured", "feedback"
Convert: TypeAlias = Callable[[object], sp.ImmutableMatrix]


class Meter(NamedTuple):
    """ρ → Σ Tr(operator D[L]ρ) over the ``jumps``, or the same for the terms that ``feedback``
    adds. ``clock`` is there only if that depends on it."""

    operator: sp.ImmutableMatrix
    jumps: Kraus
    feedback: Homodyne | None = None
    clock: sp.Symbol | None = None


class Tail(NamedTuple):
    """One memory value's part of a node that several end in: its state, less that in ``timed``."""

    meter: Meter
    memory: Hashable
    timed: tuple[int, ...]


class Meters(NamedTuple):
    """The nodes that each meter reads. With ``needs_detection``, runs that never have one would
    have no operator."""

    nodes: dict[Meter, list[int]]
    tails: list[Tail]
    needs_detection: bool

    @property
    def used(self) -> list[Meter]:
        return list(dict.fromkeys([*self.nodes, *(tail.meter for tail in self.tails)]))

    @property
    def uniform(self) -> Meter | None:
        """The one meter that reads the unconditional state, if that tells all."""
        meter, *others = self.used
        return None if others or meter.clock or self.needs_detection else meter


def _check_label(label: object, own: Iterable[Hashable], unmonitored: Iterable[Hashable]) -> None:
    first, second = dict.fromkeys(own), dict.fromkeys(unmonitored)
    if not isinstance(label, Hashable) or label not in first | second:
        raise unknown("label", label, first | second)
    if label in first and label in second:
        raise InputError(
            f"label: {label!r} stands both for a detection or outcome and for one of unmonitored. "
            "Give those names of their own, as in unmonitored={'loss': operator}."
        )


def _by_memory(
    given: Mapping[Hashable, object], memories: Collection[Hashable], noun: str, convert: Convert
) -> dict[Hashable, sp.ImmutableMatrix]:
    if all(memory is None for memory in memories):
        raise InputError("operator is a dict, but the model has no discrete memory; pass a matrix.")
    for key in given:
        if key not in memories:
            raise unknown("a key of operator", key, memories, noun)
    for memory in memories:
        if memory not in given:
            raise InputError(
                f"operator has no entry for the {noun} {memory!r}. Give one for each; a zero "
                "matrix leaves one out."
            )
    distinct = {id(x): x for x in given.values()}
    converted = {key: convert(x) for key, x in distinct.items()}
    return {memory: converted[id(x)] for memory, x in given.items()}


def _own(setting: Setting) -> list[tuple[Hashable, Kraus]]:
    """All but what the user gave as unmonitored."""
    found = [*((label, (jump,)) for label, jump, _ in setting.channels), *setting.quiet]
    if setting.homodyne:
        found += [(MEASURED, (setting.homodyne.measured,)), (FEEDBACK, ())]
    return found


def _meter(graph: Graph, node: Node, operator: sp.ImmutableMatrix, label: Hashable) -> Meter:
    setting = node.running
    named = zip(reversed(setting.names), reversed(setting.unmonitored))
    groups = [*_own(setting), *((name, (jump,)) for name, jump in named)]
    jumps = tuple(jump for name, group in groups if name == label for jump in group)
    meter = Meter(operator, jumps, setting.homodyne if label == FEEDBACK else None)
    if not (graph.has_clock and graph.variables):
        return meter
    if stray := operator.free_symbols & graph.variables - {setting.clock}:
        raise InputError(
            f"operator depends on the clock {min(stray, key=str)}, but not every stage is shaped "
            "by it. In a StagedFeedback, pass a dict with an operator for each stage."
        )
    symbols = operator.free_symbols.union(*(sp.ImmutableMatrix(x).free_symbols for x in jumps))
    return meter._replace(clock=setting.clock) if setting.clock in symbols else meter


def graph_meters(
    graph: Graph, start: Start, operator: object, label: Hashable, convert: Convert
) -> Meters:
    running = {k: node for k, node in enumerate(graph.nodes) if not node.is_instant}
    # Many nodes may share one setting, whose hash is costly.
    settings = {id(x.setting): x.setting for x in graph.nodes if x.setting}.values()
    own = (name for setting in settings for name, _ in _own(setting))
    _check_label(label, own, (name for setting in settings for name in setting.names))
    known: dict[tuple[int, int], Meter] = {}

    def meter(position: int, matrix: sp.ImmutableMatrix) -> Meter:
        if (key := (id(running[position].setting), id(matrix))) not in known:
            checkpoint()
            known[key] = _meter(graph, running[position], matrix, label)
        return known[key]

    nodes, tails = defaultdict[Meter, list[int]](list), list[Tail]()
    if not isinstance(operator, Mapping):
        matrix = convert(operator)
        for position in running:
            nodes[meter(position, matrix)].append(position)
        return Meters(nodes, tails, False)
    for memory, matrix in _by_memory(operator, graph.memories, graph.memory_noun, convert).items():
        places = [position for position in graph.memories[memory] if position in running]
        if places and running[places[-1]].is_waiting and not graph.owns_last_node(memory, start):
            last = places.pop()
            tails.append(Tail(meter(last, matrix), memory, tuple(places)))
        for position in places:
            nodes[meter(position, matrix)].append(position)
    is_unnamed = start.rho is not None and start.memory is None
    return Meters(nodes, tails, graph.remembers == "detection" and is_unnamed)


def step_meters(
    steps: Steps, operator: object, label: Hashable, convert: Convert
) -> list[tuple[Step, Meter, list[Hashable]]]:
    """Each instrument that has the label, with its meter and the memory values that use both."""
    used = {value: cast(Instrument, steps.instrument(value)) for value in steps.positions}
    distinct = {id(x): x for x in used.values()}.values()
    outcomes = (outcome for x in distinct for outcome in x.outcomes)
    _check_label(label, outcomes, (name for x in distinct for name in x.names))
    if isinstance(operator, Mapping):
        matrices = _by_memory(operator, steps.positions, "memory value", convert)
    else:
        matrices = dict.fromkeys(used, convert(operator))
    found: dict[tuple[int, int], tuple[Step, Meter, list[Hashable]]] = {}
    for value, step in used.items():
        named = tuple(jump for name, jump in zip(step.names, step.dissipators) if name == label)
        if jumps := step.outcomes.get(label, named):
            entry = step, Meter(matrices[value], jumps), list[Hashable]()
            found.setdefault((id(step), id(matrices[value])), entry)[2].append(value)
    return list(found.values())


def filtered_meter(
    problem: Diffusion, operator: object, label: Hashable, convert: Convert
) -> tuple[sp.ImmutableMatrix, sp.ImmutableMatrix, sp.Expr]:
    """The operator, the jump operator L, and the factor in front of D[L]."""
    _check_label(label, [MEASURED], problem.names)
    if isinstance(operator, Mapping):
        raise InputError(
            "operator is a dict, but the memory is a signal; pass one matrix that depends on it."
        )
    if label == MEASURED:
        return convert(operator), problem.measured, problem.strength
    return convert(operator), problem.unmonitored[problem.names.index(label)], sp.S.One
