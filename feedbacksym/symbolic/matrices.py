"""The paper's intermediate objects, as SymPy matrices that act on column-stacked states."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import sympy as sp

from ..algebra.linear import Matrix, add, compose, identity, section
from ..boundary import public_symbolic
from ..budget import step
from ..errors import InputError
from ..forms.shorten import cases
from ..models import (
    ChargeFeedback,
    DiscreteFeedback,
    FilteredFeedback,
    HomodyneFeedback,
    JumpFeedback,
    Model,
    checks,
)
from ..models.jump import as_jump_model
from ..models.record import as_model
from ..models.timeline import Setting
from ..operators import as_count
from .chains import Chain, ChargeChain, HomodyneChain, StepChain, continuous_limit
from .filtered import FokkerPlanck, coefficients
from .passage import Passage, branches
from .space import Space, placed
from .states import time_since_detection


def _setting(model: JumpFeedback, after: Hashable, stage: int) -> Setting:
    if after is None:
        return model._base
    checks.check_label(after, model.jumps, "after")
    stages = {i: x for i, x in enumerate(model.after[after]) if hasattr(x, "duration")}
    checks.check_label(stage, stages, f"stage (a position in after[{after!r}])", "stage")
    return model._setting(stages[stage], "stage")


def _passages(space: Space, model: JumpFeedback, label: Hashable) -> dict[int, Passage]:
    checks.check_label(label, model.jumps, "label")
    units = identity(space.field, range(space.size))
    return {index: Passage(space, model._timelines[label], unit) for index, unit in units.items()}


def _blockwise(space: Space, matrix: Matrix, count: int) -> sp.ImmutableMatrix:
    size, result = space.size, []
    for column in range(count):
        columns = {j: matrix.get(column * size + j, {}) for j in range(size)}
        for row in {index // size for entries in columns.values() for index in entries}:
            block = {j: section(entries, row * size, size) for j, entries in columns.items()}
            result.append((1, placed(space.complex(block), row * size, column * size)))
    return space.public(add(result), count * size)


@public_symbolic
def no_jump_liouvillian(
    model: JumpFeedback, after: Hashable = None, stage: int = 0
) -> sp.ImmutableMatrix:
    """L0 = L - Σ η_k J_k: for the base settings, or during ``model.after[after][stage]``.

    >>> fs.no_jump_liouvillian(fs.gallery.inversion().model)[0, 0]
    -Nbar*gamma
    """
    space = Space(as_jump_model(model).dimension, model)
    return space.public(space.no_jump(_setting(model, after, stage)))


@public_symbolic
def jump_superoperator(
    model: JumpFeedback, label: Hashable, after: Hashable = None, stage: int = 0
) -> sp.ImmutableMatrix:
    """J_k ρ = η_k L_k ρ L_k†: for the base settings, or during ``model.after[after][stage]``.

    >>> fs.jump_superoperator(fs.gallery.inversion().model, "emit")[0, 3]
    gamma*(Nbar + 1)
    """
    space = Space(as_jump_model(model).dimension, model)
    checks.check_label(label, model.jumps, "label")
    return space.public(space.detections(_setting(model, after, stage))[label])


@public_symbolic
def propagator(model: JumpFeedback, label: Hashable, tau: Any) -> sp.ImmutableMatrix:
    """G(k, τ) = T exp ∫ L0(k, s) ds, with the pulses; piecewise in τ.

    >>> fs.propagator(fs.gallery.inversion().model, "absorb", 1)[0, 0]
    exp(-Nbar*gamma)
    """
    space, tau = (
        Space(as_jump_model(model).dimension, model),
        time_since_detection(model, tau, "tau"),
    )
    with step("deriving the propagator"):
        passages = _passages(space, model, label)
        found = [
            (
                space.public(space.complex({i: p.at(position, tau) for i, p in passages.items()})),
                condition,
            )
            for position, _, condition in branches(model._timelines[label], tau)
        ]
    return sp.ImmutableMatrix(
        space.size, space.size, lambda i, j: cases([(x[i, j], test) for x, test in found])
    )


@public_symbolic
def omega(model: JumpFeedback) -> sp.ImmutableMatrix:
    """Ω = Σ_k ∫dτ G(k, τ) J_k, whose fixed point is the unconditional steady state.

    >>> fs.omega(fs.gallery.inversion().model)[3, 0]
    Nbar/(Nbar + 1)
    """
    space = Space(as_jump_model(model).dimension, model)
    if any(model._setting(stage, "").jumps != model.jumps for stage in model._stages):
        raise InputError(
            "model: its stages change the monitored jump operators, so Ω does not apply. Use "
            "fs.transfer_matrix, which gives Λ∞."
        )
    with step("deriving Ω"):
        terms = []
        for label, jump in space.generators(model._base)[1].items():
            needed = sorted({index for column in jump.values() for index in column})
            runs = {
                i: Passage(space, model._timelines[label], {i: space.field.one}) for i in needed
            }
            terms.append(
                (
                    1,
                    compose(
                        {i: run.moment(0, with_tail=True).occupation for i, run in runs.items()},
                        jump,
                    ),
                )
            )
        return space.public(space.complex(add(terms)))


@public_symbolic
def transfer_matrix(model: JumpFeedback | DiscreteFeedback, n: int = 1) -> sp.ImmutableMatrix:
    """The block matrix Λ whose fixed point is the memory-resolved steady state.

    For jump feedback it is Λ∞, with block (k, q) equal to ∫dτ J_k(q, τ) G(q, τ). For a discrete
    model block (y, y') is Σ_x δ[y, f_n(x, y')] M_x(y'). Blocks follow ``jumps`` or ``memory``.

    >>> fs.transfer_matrix(fs.gallery.demon().model).shape
    (16, 16)
    """
    with step("deriving Λ"):
        if isinstance(model, DiscreteFeedback):
            chain = StepChain(model._closed, as_count(n, "n", 1))
            return _blockwise(
                chain.space, add((1, x) for x in chain.gains.values()), len(chain.offsets)
            )
        space = Space(as_jump_model(model).dimension, model)
        offsets = {label: position * space.size for position, label in enumerate(model.jumps)}
        terms = []
        for source, offset in offsets.items():
            for index, passage in _passages(space, model, source).items():
                for target, state in passage.next_detection().items():
                    terms.append((1, placed({index: state}, offsets[target], offset)))
        return _blockwise(space, add(terms), len(offsets))


def _last_jump_generator(model: JumpFeedback) -> sp.ImmutableMatrix:
    if model._is_timed:
        raise InputError(
            "model has timed stages, so it obeys an integral equation and has no generator. Use "
            "fs.omega or fs.transfer_matrix."
        )
    space, lines = Space(model.dimension, model), model._timelines
    shared = all(line.tail == model._base for line in lines.values())
    tails = [model._base] if shared else [line.tail for line in lines.values() if line.tail]
    terms = []
    for column, tail in enumerate(tails):
        generator, jumps = space.generators(tail)
        terms.append((1, placed(generator, column * space.size, column * space.size)))
        for row, (label, line) in enumerate(lines.items()):
            kicked = {j: Passage(space, line, state).exit for j, state in jumps[label].items()}
            terms.append(
                (1, placed(kicked, 0 if shared else row * space.size, column * space.size))
            )
    return _blockwise(space, add(terms), len(tails))


@public_symbolic
def generator(model: Model) -> Any:
    """The matrix in dϱ/dt = generator·ϱ, with one block for each memory value.

    That is Π for last-jump feedback, a single Liouvillian where only pulses or a homodyne current
    act, lim (Λ - 1)/δt for a discrete model, and a FokkerPlanck for a filtered one. If a discrete
    model's instrument ignores a memory that has no such limit, it is that of the unconditional
    state.

    >>> fs.generator(fs.gallery.fluorescence().model)[0, 3]
    gamma
    """
    with step("building the generator"):
        chain: Chain
        model = as_model(model)
        if isinstance(model, JumpFeedback):
            return _last_jump_generator(model)
        if isinstance(model, FilteredFeedback):
            space = Space(model.dimension, model)
            local, drift, diffusion = coefficients(space, model)
            spread = add([(diffusion, identity(space.field, range(space.size)))])
            return FokkerPlanck(
                space.public(local), space.public(drift), space.public(spread), model.signal
            )
        if isinstance(model, DiscreteFeedback):
            if model.step is None:
                raise InputError(
                    "model has no step; pass step=dt to DiscreteFeedback to take δt → 0."
                )
            chain = continuous_limit(model._closed, model.step, marginal=True)
        elif isinstance(model, ChargeFeedback):
            chain = ChargeChain(model)
        else:
            assert isinstance(model, HomodyneFeedback)
            chain = HomodyneChain(model)
        return _blockwise(chain.space, chain.term(0, 0, {}), len(chain.offsets))
