"""States in time: step by step, through the exponential, or as a Laplace transform."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any

import sympy as sp

from ..algebra.exponential import Flow, resolvent
from ..algebra.linear import Vector, apply, bounded, combine, dot, shifted, solve
from ..algebra.nodes import find
from ..boundary import public_symbolic
from ..budget import checkpoint, step
from ..errors import InputError, NoClosedFormError
from ..forms.closed_form import ClosedForm
from ..models import (
    ChargeFeedback,
    DiscreteFeedback,
    FilteredFeedback,
    HomodyneFeedback,
    JumpFeedback,
    Model,
    checks,
)
from ..models.record import as_model
from ..operators import as_count, as_scalar
from .balance import Balance
from .chains import Chain, ChargeChain, HomodyneChain, Instruments, continuous_limit
from .passage import Passage, Totals
from .renewal import Renewal
from .space import Space
from .states import ChargeState, MemoryState, State, as_time, blocks, check_not_frozen

MOST_STEPS = 10_000
_LONGEST_ROUNDED = 10**12  # times the fastest rate


def chain_and_start(model: Model, rho0: Any, memory: Hashable) -> tuple[Chain, Vector]:
    if isinstance(model, FilteredFeedback):
        raise NoClosedFormError(
            "the Fokker-Planck equation has no closed form in time; use fs.numeric.evolve."
        )
    chain: Chain
    if isinstance(model, HomodyneFeedback):
        checks.check_label(memory, [None], "memory", "memory value")
        chain = HomodyneChain(model)
    elif isinstance(model, ChargeFeedback):
        chain, memory = ChargeChain(model), model._first(memory)
    elif isinstance(model, DiscreteFeedback) and model.step is not None:
        chain, memory = continuous_limit(model._closed, model.step), model._closed._first(memory)
    else:
        raise InputError(
            "model runs in discrete steps, so it has no Laplace transform; use fs.evolve."
        )
    return chain, shifted(chain.space.state(rho0), chain.offsets[memory])


def _chain_state(model: Model, chain: Chain, x: Vector, integral: Any) -> State:
    parts = blocks(chain, x)
    if isinstance(chain, HomodyneChain):
        return State(chain.space, x)
    if not isinstance(chain, ChargeChain):
        return MemoryState._of(chain.space, parts, parts)
    state = ChargeState._of(chain.space, parts, parts)
    spent = integral() if any(chain.exits.values()) else {}
    state._model = model
    state._left = {
        side: dot(chain.space.field, rates, spent) for side, rates in chain.exits.items()
    }
    return state


def _before_first_detection(renewal: Renewal, rho0: Any, memory: Hashable) -> Passage:
    model = renewal.model
    checks.check_label(memory, [None, *model.jumps], "memory")
    timeline = model._following(memory)
    return Passage(renewal.space, timeline, renewal.space.state(rho0))


def _stop_short_of_rounding(
    balance: Balance, rebuild: Callable[[], Balance], time: sp.Expr
) -> None:
    """Where rounding alone makes the state relax, rule out the times at which that would show."""
    field = balance.space.field
    if balance.space.is_rounded and balance.is_tied(rebuild):
        generators = (x for column in balance.term(0, 0, {}).values() for x in column.values())
        fastest = field.expr(max(generators, key=lambda x: field.value(x).abs_upper()))
        short = {x: sp.Rational(f"{float(x):.0e}") for x in find(fastest, sp.Rational) if x.q > 2}
        reach = time * sp.Abs(fastest.xreplace(short))
        balance.space.regimes.append(
            sp.Lt(reach, _LONGEST_ROUNDED, evaluate=not reach.free_symbols)
        )


def _steps(model: DiscreteFeedback, rho0: Any, count: int, memory: Hashable) -> MemoryState:
    space = Space(model.dimension, model)
    instruments = Instruments(space)
    parts = {model._first(memory): space.state(rho0)}
    for n in range(1, count + 1):
        arriving = defaultdict(list)
        for value, state in parts.items():
            checkpoint()
            for outcome, matrix in instruments.maps(model._instrument_at(value)).items():
                if image := apply(matrix, state):
                    arriving[model._next(outcome, value, n)].append((1, image))
            model._check_count(len(arriving))
        parts = {
            y: {i: bounded(space.field, x) for i, x in combine(terms).items()}
            for y, terms in arriving.items()
        }
    return MemoryState._of(space, parts, model.memory)


@public_symbolic
def evolve(model: Model, rho0: Any, time: Any, *, memory: Hashable = None) -> Any:
    """The state at ``time`` in closed form; for a DiscreteFeedback, after that many steps.

    ``rho0`` is a density matrix or a ket, and ``memory`` the memory's first value. For jump
    feedback that is the channel k̄ of a detection at time 0; None means that none has come yet.
    Timed stages have no closed form in time: see ``laplace_transform``.

    >>> atom, t = fs.Levels("g", "e"), sp.Symbol("t", positive=True)
    >>> decay = fs.JumpFeedback(atom.zero, {"emit": atom.transition("e", "g")})
    >>> fs.evolve(decay, atom.ket("e"), t).expect(atom.projector("e"))
    exp(-t)
    """
    with step("evolving the state"):
        model = as_model(model)
        rho0 = checks.as_state(rho0, model.dimension)
        state = _evolved(model, rho0, time, memory)
        return state._made_by(evolve, model, rho0, time, memory=memory)


def _evolved(model: Model, rho0: sp.ImmutableMatrix, time: object, memory: Hashable) -> State:
    if isinstance(model, DiscreteFeedback) and model.step is None:
        count = as_count(time, "time (the number of steps)", 0, MOST_STEPS)
        return _steps(model, rho0, count, memory)
    time = as_time(time, "time")
    check_not_frozen(model, time, "time")
    if isinstance(model, JumpFeedback):
        if model._is_timed:
            raise NoClosedFormError(
                "with timed stages the state obeys an integral equation that has no closed "
                "form in time. Use fs.laplace_transform, or fs.numeric.evolve."
            )
        renewal = Renewal(model, any_start=True)
        field = renewal.space.field
        start = renewal.enter_tail(_before_first_detection(renewal, rho0, memory), 1)
        x = Flow(field, renewal.term(0, 0, {}), start).at(field(time))
        _stop_short_of_rounding(renewal, lambda: Renewal(model, any_start=True), time)
        return State(renewal.space, renewal.occupation(x))
    chain, start = chain_and_start(model, rho0, memory)
    elapsed = chain.space.field(time)
    flow = Flow(chain.space.field, chain.term(0, 0, {}), start)
    end = flow.at(elapsed)
    _stop_short_of_rounding(chain, lambda: chain_and_start(model, rho0, memory)[0], time)
    return _chain_state(model, chain, end, lambda: flow.moments(elapsed, end, 0)[0])


@public_symbolic
def laplace_transform(model: Model, rho0: Any, s: Any, *, memory: Hashable = None) -> Any:
    """∫ e^{-st} ρ(t) dt, from the start that ``evolve`` takes.

    For jump feedback, ``.resolved(label)`` is the transform of the post-jump state ϱ_t(k, 0).

    >>> atom, s = fs.Levels("g", "e"), sp.Symbol("s", positive=True)
    >>> decay = fs.JumpFeedback(atom.zero, {"emit": atom.transition("e", "g")})
    >>> fs.laplace_transform(decay, atom.ket("e"), s).expect(atom.projector("e"))
    1/(s + 1)
    """
    s = as_scalar(s, "s")
    if s.has(sp.I) or s.is_nonpositive:
        raise InputError(
            f"s is {s}; pass a symbol or a positive number, and substitute afterwards."
        )
    with step("taking the Laplace transform"):
        model = as_model(model)
        check_not_frozen(model, s, "s")
        rho0 = checks.as_state(rho0, model.dimension)
        transform = _transformed(model, rho0, s, memory)
        return transform._made_by(laplace_transform, model, rho0, s, memory=memory)


def _transformed(model: Model, rho0: sp.ImmutableMatrix, s: sp.Expr, memory: Hashable) -> State:
    if not isinstance(model, JumpFeedback):
        chain, start = chain_and_start(model, rho0, memory)
        field = chain.space.field
        x = resolvent(field, chain.term(0, 0, {}), start, field(s))
        _stop_short_of_rounding(chain, lambda: chain_and_start(model, rho0, memory)[0], 1 / s)
        return _chain_state(model, chain, x, lambda: combine([(1 / field(s), x)]))
    renewal = Renewal(model, any_start=True)
    field, first = renewal.space.field, _before_first_detection(renewal, rho0, memory)
    rate = field(s)
    _stop_short_of_rounding(renewal, lambda: Renewal(model, any_start=True), 1 / s)
    early = first.laplace(rate)
    sources = [renewal.deliver(label, state) for label, state in early.detected.items()]
    if first.exit:
        sources.append(renewal.enter_tail(first, field.exp(-rate * field(first.timeline.end))))
    x = solve(field, renewal.at_frequency(rate), combine((-1, source) for source in sources))
    totals = Totals.of([(1, renewal.totals(x, rate)), *[(1, early)] * bool(first.legs)])
    if memory is not None:
        totals.detected[memory] = combine(
            [
                (1, totals.detected[memory]),
                (1, renewal.space.state(rho0)),
            ]
        )
    return Transform(renewal.space, totals)


@public_symbolic
class Transform(State):
    """The Laplace transform of the state under jump feedback."""

    def __init__(self, space: Space, totals: Totals) -> None:
        super().__init__(space, totals.occupation)
        self._post_jump = totals.detected

    def resolved(self, label: Hashable) -> ClosedForm:
        """The transform of ϱ_t(k, 0). That of ϱ_t(k, τ) is e^{-sτ} G(k, τ) times this."""
        checks.check_label(label, self._post_jump, "label")
        return self._form(self._space.matrix_tree(self._post_jump[label]))
