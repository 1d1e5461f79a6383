"""The paper's intermediate objects, as SymPy matrices that act on column-stacked states."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import product

import sympy as sp

from ..algebra.exponential import at_zero
from ..algebra.linear import (
    Matrix,
    Vector,
    add,
    apply,
    combine,
    compose,
    identity,
    section,
    shifted,
)
from ..boundary import public_symbolic
from ..budget import step
from ..errors import InputError
from ..forms.matrix import FormMatrix
from ..forms.shorten import cases
from ..models import Model, checks
from ..models.discrete import lower_steps, without_idle_memory
from ..models.model import lower, lower_stages
from ..operators import Scalar, as_count
from ..problems import Diffusion, Graph, Setting, Start
from ..results import FokkerPlanck
from .balance import check_size
from .filtered import coefficients
from .legs import QUIET, Layers, Leg
from .routes import Route, cases_of, legs_of
from .solutions import clock_reading
from .space import Space, placed
from .steps import StepBalance


def steps_of(graph: Graph, memory: Hashable) -> dict[int, Setting]:
    """The settings that a memory value goes through, by their position in the user's list."""
    nodes = graph.memories[memory]
    found = enumerate(graph.nodes[position].setting for position in nodes[1:] or nodes)
    return {position: setting for position, setting in found if setting}


def _setting(graph: Graph, after: Hashable, stage: int) -> Setting:
    if after is None and graph.base:
        return graph.base
    checks.check_label(after, graph.memories, "after", graph.memory_noun)
    settings = steps_of(graph, after)
    checks.check_label(stage, settings, f"stage (a position in after[{after!r}])", "stage")
    return settings[stage]


def _legs(space: Space, graph: Graph, memory: Hashable, index: int) -> list[Leg]:
    """Of one coordinate vector, for as long as the memory keeps its value."""
    plain = Layers.counting(graph.labels, {}, 0)
    return legs_of(space, graph, graph.memories[memory], {index: space.field.one}, plain)


def _blockwise(space: Space, matrix: Matrix, count: int) -> sp.ImmutableMatrix:
    size, result = space.size, []
    for column in range(count):
        columns = {j: matrix.get(column * size + j, {}) for j in range(size)}
        for row in {index // size for entries in columns.values() for index in entries}:
            block = {j: section(entries, row * size, size) for j, entries in columns.items()}
            result.append((1, placed(space.complex(block), row * size, column * size)))
    return FormMatrix.of(space.public(add(result), count * size))


@public_symbolic
def no_jump_liouvillian(model: Model, after: Hashable = None, stage: int = 0) -> sp.ImmutableMatrix:
    """L0 = L - Σ η_k J_k: for the base settings, or during ``model.after[after][stage]``, or
    during the stage of a StagedFeedback that is named ``after``.

    >>> fs.no_jump_liouvillian(fs.gallery.inversion().model)[0, 0]
    -Nbar*gamma
    """
    graph = lower_stages(model)
    space = Space(graph.dimension, graph)
    return FormMatrix.of(space.public(space.no_jump(_setting(graph, after, stage))))


@public_symbolic
def jump_superoperator(
    model: Model, label: Hashable, after: Hashable = None, stage: int = 0
) -> sp.ImmutableMatrix:
    """J_k ρ = η_k L_k ρ L_k†: for the base settings, or during ``model.after[after][stage]``, or
    during the stage of a StagedFeedback that is named ``after``.

    >>> fs.jump_superoperator(fs.gallery.inversion().model, "emit")[0, 3]
    gamma*(Nbar + 1)
    """
    graph = lower_stages(model)
    space = Space(graph.dimension, graph)
    checks.check_label(label, graph.labels, "label")
    return FormMatrix.of(space.public(space.detections(_setting(graph, after, stage))[label]))


@public_symbolic
def propagator(model: Model, label: Hashable, tau: Scalar) -> sp.ImmutableMatrix:
    """G(k, τ) = T exp ∫ L0(k, s) ds, with the pulses; piecewise in τ. For a StagedFeedback, k
    is a stage, and G includes the detections that it ignores.

    >>> fs.propagator(fs.gallery.inversion().model, "absorb", 1)[0, 0]
    exp(-Nbar*gamma)
    """
    graph = lower_stages(model)
    space, time = Space(graph.dimension, graph), clock_reading(graph, tau, "tau")
    checks.check_label(label, graph.memories, "label", graph.memory_noun)
    with step("deriving the propagator"):
        runs, found = [_legs(space, graph, label, index) for index in range(space.size)], []
        for k, condition in cases_of(runs[0], time):
            legs = () if k is None else (run[k] for run in runs)
            columns = dict(enumerate(leg.at(space.field(time) - leg.begin) for leg in legs))
            found.append((space.public(space.complex(columns)), condition))
    return FormMatrix(
        space.size, space.size, lambda i, j: cases([(x[i, j], test) for x, test in found])
    )


def has_omega(graph: Graph) -> bool:
    """Whether the memory is the last detection, and no stage changes what is detected."""
    channels = {node.setting.channels for node in graph.nodes if node.setting}
    return graph.remembers == "detection" and len(channels) == 1


@public_symbolic
def omega(model: Model) -> sp.ImmutableMatrix:
    """Ω = Σ_k ∫dτ G(k, τ) J_k, whose fixed point is the unconditional steady state.

    >>> fs.omega(fs.gallery.inversion().model)[3, 0]
    Nbar/(Nbar + 1)
    """
    graph = lower_stages(model)
    space, base = Space(graph.dimension, graph), _setting(graph, None, 0)
    if not has_omega(graph):
        raise InputError(
            "model: Ω needs a memory of the last detection, and stages that keep the monitored "
            "jump operators and their efficiencies. Use fs.transfer_matrix, which gives Λ∞."
        )
    with step("deriving Ω"):
        terms = []
        for label, jump in space.generators(base)[1].items():
            needed = sorted({index for column in jump.values() for index in column})
            spent = {
                i: combine((1, leg.moment(0).occupation) for leg in _legs(space, graph, label, i))
                for i in needed
            }
            terms.append((1, compose(spent, jump)))
        return FormMatrix.of(space.public(space.complex(add(terms))))


def _next_memories(space: Space, graph: Graph, memory: Hashable, index: int) -> Vector:
    """What one coordinate vector brings to each memory value next, stacked in their order."""
    offsets = {position: k * space.size for k, position in enumerate(graph.heads)}
    plain, nodes = Layers.counting(graph.labels, {}, 0), graph.memories[memory]
    route = Route(space, graph, nodes[0], {index: space.field.one}, offsets, plain)
    sent = [(k, state) for k, state, _ in route.arrivals if route.passed and k in offsets]
    for leg in route.legs + route.tails(nodes):
        for label, target in leg.node.on.items():
            if leg.node.is_waiting:  # This stays finite where a part of the state is trapped.
                state = at_zero(space.field, apply(leg.jumps[label], leg.flow.transform))
            else:
                state = leg.moment(0).detected[label]
            if target in offsets:
                sent.append((target, state))
            else:
                sent += (x[:2] for x in Route(space, graph, target, state, offsets, plain).arrivals)
    return combine((1, shifted(state, offsets[position])) for position, state in sent)


@public_symbolic
def transfer_matrix(model: Model, n: int = 1) -> sp.ImmutableMatrix:
    """The block matrix Λ whose fixed point is the memory-resolved steady state.

    For jump feedback it is Λ∞, with block (k, q) equal to ∫dτ J_k(q, τ) G(q, τ). With stages,
    block (a, b) takes what enters b to what enters a next. For a discrete model block (y, y') is
    Σ_x δ[y, f_n(x, y')] M_x(y'). Blocks follow ``jumps``, ``stages`` or ``memory``.

    >>> fs.transfer_matrix(fs.gallery.demon().model).shape
    (16, 16)
    """
    with step("deriving Λ"):
        if (steps := lower_steps(model)) is not None:
            chain = StepBalance(steps, Start(), as_count(n, "n", 1))
            whole = add((1, gain) for gain in chain.gains.values())
            return _blockwise(chain.space, whole, len(chain.offsets))
        graph = lower_stages(model)
        space = Space(graph.dimension, graph)
        pairs = enumerate(product(graph.memories, range(space.size)))
        columns = {j: _next_memories(space, graph, *pair) for j, pair in pairs}
        return _blockwise(space, columns, len(graph.memories))


def _graph_generator(graph: Graph) -> sp.ImmutableMatrix:
    if graph.is_timed:
        raise InputError(
            "model has timed stages, so it obeys an integral equation and has no generator. Use "
            "fs.omega or fs.transfer_matrix."
        )
    space = Space(graph.dimension, graph)
    return _blockwise(space, *block_generator(space, graph))


def block_generator(space: Space, graph: Graph) -> tuple[Matrix, int]:
    """Of a graph without timed stages, in the real basis, and the number of its blocks."""
    nodes = graph.nodes
    blocks = {span[0]: span[-1] for span in graph.memories.values() if nodes[span[-1]].is_waiting}
    if graph.remembers == "detection" and set(blocks.values()) <= {graph.first}:
        blocks = {graph.node_of(None): graph.node_of(None)}
    check_size(len(blocks) * space.size)
    offsets, terms = {head: k * space.size for k, head in enumerate(blocks)}, []
    for head, last in blocks.items():
        node, (no_jump, jumps) = nodes[last], space.generators(nodes[last].running)
        terms.append((1, placed(no_jump, offsets[head], offsets[head])))
        for label in jumps.keys() - node.exits.keys():
            target = node.on.get(label, head)
            for j, state in jumps[label].items():
                for end, image, _ in Route(space, graph, target, state, (), QUIET).arrivals:
                    row = offsets[target if target in offsets else end]
                    terms.append((1, placed({j: image}, row, offsets[head])))
    return add(terms), len(blocks)


@public_symbolic
def generator(model: Model) -> sp.ImmutableMatrix | FokkerPlanck:
    """The matrix in dϱ/dt = generator·ϱ, with one block for each memory value.

    That is Π for last-jump feedback, a single Liouvillian where only pulses or a homodyne current
    act, lim (Λ - 1)/δt for a discrete model, and a FokkerPlanck for a filtered one. If a discrete
    model's instrument ignores a memory that has no such limit, it is that of the unconditional
    state.

    >>> fs.generator(fs.gallery.fluorescence().model)[0, 3]
    gamma
    """
    with step("building the generator"):
        problem = lower(without_idle_memory(model))
        if isinstance(problem, Graph):
            return _graph_generator(problem)
        if not isinstance(problem, Diffusion):
            raise InputError("model has no step; pass step=dt to DiscreteFeedback to take δt → 0.")
        space = Space(problem.dimension, problem)
        local, drift, diffusion = coefficients(space, problem)
        spread = add([(diffusion, identity(space.field, range(space.size)))])
        return FokkerPlanck._make(
            [*(FormMatrix.of(space.public(x)) for x in (local, drift, spread)), problem.signal]
        )
