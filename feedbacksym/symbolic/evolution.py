"""States in time: step by step, through the exponential, or as a Laplace transform."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import TypeAlias, overload

import sympy as sp

from ..algebra.exponential import Flow, resolvent
from ..algebra.linear import Vector, combine, solve
from ..algebra.nodes import find
from ..boundary import public_symbolic
from ..budget import step
from ..errors import InputError, NoClosedFormError
from ..forms.closed_form import ClosedForm
from ..models import ChargeFeedback, DiscreteFeedback, JumpFeedback, Model, StagedFeedback, checks
from ..models.checks import StateLike
from ..models.model import as_model, lower
from ..operators import Scalar, as_count, as_scalar, roundoff
from ..problems import Diffusion, Graph, Problem, Start, Steps
from ..results import ChargeState, MemoryState, StagedState, State, kinds
from ..results.solutions import memories_from
from .graph import GraphBalance, Weighting
from .solutions import (
    Block,
    StateSolution,
    ValuedSolution,
    as_time,
    check_not_frozen,
    clock_reading,
    exited,
    numeric_only,
)
from .space import Space
from .steps import MOST_STEPS, stepped

_Time: TypeAlias = Scalar | ClosedForm
_LONGEST_ROUNDED = 10**12  # times the fastest rate


@public_symbolic
class _InTime(StateSolution):
    """A graph with a clock, but no timed stage."""

    error = 0.0

    def __init__(self, balance: GraphBalance, x: Vector, time: sp.Expr) -> None:
        super().__init__(balance.graph, balance.space, balance.occupation(x), False)
        self._balance, self._x, self._time = balance, x, time

    def time(self, given: object, argument: str) -> sp.Expr:
        return clock_reading(self.graph, given, argument)

    def rate(self, label: Hashable) -> ClosedForm:
        return self.form(self._balance.flux({label: sp.S.One}, self._x))

    def resolved(self, memory: Hashable, tau: sp.Expr | None) -> Block:
        graph = self.graph
        if tau is not None or not graph.owns_last_node(memory, self._balance.start):
            numeric_only("this memory-resolved state in time", "fs.numeric.evolve")
        last = graph.node_of(None) if memory is None else graph.memories[memory][-1]
        return Block(self, self._balance.held(self._x, last))

    def mutual_information(self) -> ClosedForm:
        graph, start = self.graph, self._balance.start
        if all(graph.owns_last_node(memory, start) for memory in memories_from(graph, start)):
            return super().mutual_information()
        with step("following each memory value apart"):
            apart = _followed(_with_own_last_nodes(graph), start, self._time)
        apart.numeric_call = self.numeric_call
        return apart.mutual_information()

    def _by_memory(self) -> list[Vector]:
        memories = memories_from(self.graph, self._balance.start)
        return [self.resolved(memory, None).vector for memory in memories]


def _with_own_last_nodes(graph: Graph) -> Graph:
    """The same protocol, in which no two channels end in one node."""
    nodes, memories = list(graph.nodes), {}
    for label, (*early, shared) in graph.memories.items():
        own = len(nodes)
        nodes.append(nodes[shared])
        memories[label] = (*early, own)
        for position in early:
            then = (
                x._replace(target=own) if x.target == shared else x for x in nodes[position].then
            )
            nodes[position] = nodes[position]._replace(then=tuple(then))
    heads = {label: chain[0] for label, chain in memories.items()}
    nodes = [node._replace(on={label: heads[label] for label in node.on}) for node in nodes]
    return replace(graph, nodes=tuple(nodes), memories=memories, origins=list(heads.values()))


@public_symbolic
class _Transformed(StateSolution):
    def __init__(self, balance: GraphBalance, s: sp.Expr) -> None:
        space, first = balance.space, balance.first_route
        self._weighting = weighting = Weighting(space, s=space.field(s))
        source = combine([(-1, balance.sent(first, weighting))])
        x = solve(space.field, balance.at_frequency(space.field(s)), source)
        self._balance, self._x = balance, x
        self._routes = [*balance.running(x), (space.field.one, first)]
        parts = [(space.field.one, balance.held(x, position)) for position in balance.waiting]
        for weight, route in self._routes:
            parts += [(weight, weighting.over(leg).occupation) for leg in route.legs]
        super().__init__(balance.graph, space, combine(parts), False)

    def entering(self, memory: Hashable) -> ClosedForm:
        balance, head = self._balance, self.graph.memories[memory][0]
        flux = balance.entering(self._x, self._routes, self._weighting).get(head, {})
        at_once = int(head == self.graph.node_of(balance.start.memory))
        start = self.space.state(balance.start.rho)
        return Block(self, combine([(1, flux), (at_once, start)])).matrix()


def _in_time(problem: Problem, start: Start, time: sp.Expr) -> GraphBalance:
    """Where rounding alone makes the state relax, the times at which that shows are ruled out."""
    if isinstance(problem, Diffusion):
        numeric_only("the Fokker-Planck equation in time", "fs.numeric.evolve")
    if not isinstance(problem, Graph):
        raise InputError(
            "model runs in discrete steps, so it has no Laplace transform; use fs.evolve."
        )
    balance = GraphBalance(problem, start, may_end=True)
    field = balance.space.field
    rounded = any(map(roundoff, problem.entries)) and balance.term(0, 0, {})
    if rounded and balance.is_tied(lambda: GraphBalance(problem, start, may_end=True)):
        generators = (x for column in balance.term(0, 0, {}).values() for x in column.values())
        fastest = field.expr(max(generators, key=lambda x: field.value(x).abs_upper()))
        short = {x: sp.Rational(f"{float(x):.0e}") for x in find(fastest, sp.Rational) if x.q > 2}
        reach = time * sp.Abs(fastest.xreplace(short))
        balance.space.regimes.append(
            sp.Lt(reach, _LONGEST_ROUNDED, evaluate=not reach.free_symbols)
        )
    return balance


def _by_value(balance: GraphBalance, x: Vector, integral: Callable[[], Vector]) -> ValuedSolution:
    solution = ValuedSolution.of(balance.graph, balance.space, balance.blocks(x))
    solution.outside = exited(balance, integral() if any(balance.exits.values()) else {})
    return solution


def _evolved(model: Model, start: Start, time: object) -> StateSolution:
    problem = lower(model)
    if isinstance(problem, Steps):
        count = as_count(time, "time (the number of steps)", 0, MOST_STEPS)
        values = stepped(space := Space(problem.dimension, problem), problem, start, count)
        solution = ValuedSolution.of(problem, space, values)
        solution.possible = problem.memory
        return solution
    time = as_time(time, "time")
    check_not_frozen(model, time, "time")
    if isinstance(problem, Graph) and problem.is_timed:
        raise NoClosedFormError(
            "with timed stages the state obeys an integral equation that has no closed form in "
            "time. Use fs.laplace_transform, or fs.numeric.evolve."
        )
    return _followed(problem, start, time)


def _followed(problem: Problem, start: Start, time: sp.Expr) -> StateSolution:
    balance = _in_time(problem, start, time)
    field = balance.space.field
    flow = Flow(field, balance.term(0, 0, {}), balance.starts()[0])
    x = flow.at(field(time))
    if balance.graph.has_clock:
        return _InTime(balance, x, time)
    return _by_value(balance, x, lambda: flow.moments(field(time), x, 0)[0])


def _transformed(model: Model, start: Start, s: sp.Expr) -> StateSolution:
    balance = _in_time(lower(model), start, 1 / s)
    if balance.graph.has_clock:
        return _Transformed(balance, s)
    field = balance.space.field
    x = resolvent(field, balance.term(0, 0, {}), balance.starts()[0], field(s))
    return _by_value(balance, x, lambda: combine([(1 / field(s), x)]))


def _made(solve: Callable[..., StateSolution], *arguments: object) -> StateSolution:
    solution = solve(*arguments).made_by(_made, solve, *arguments)
    solution.numeric_call, solution.is_transform = "fs.numeric.evolve", solve is _transformed
    return solution


@overload
def evolve(
    model: JumpFeedback | StagedFeedback, rho0: StateLike, time: _Time, *, memory: Hashable = None
) -> StagedState[ClosedForm, ClosedForm]: ...
@overload
def evolve(
    model: ChargeFeedback, rho0: StateLike, time: _Time, *, memory: Hashable = None
) -> ChargeState[ClosedForm, ClosedForm]: ...
@overload
def evolve(
    model: DiscreteFeedback, rho0: StateLike, time: _Time, *, memory: Hashable = None
) -> MemoryState[ClosedForm, ClosedForm]: ...
@overload
def evolve(
    model: Model, rho0: StateLike, time: _Time, *, memory: Hashable = None
) -> State[ClosedForm, ClosedForm]: ...
@public_symbolic
def evolve(
    model: Model, rho0: StateLike, time: _Time, *, memory: Hashable = None
) -> State[ClosedForm, ClosedForm]:
    """The state at ``time`` in closed form; for a DiscreteFeedback, after that many steps.

    rho0: a density matrix or a ket.
    memory: the memory's first value. That is a stage (by default the first), a charge (0), or for
        a JumpFeedback the channel of a detection at time 0 (by default none has come yet).

    Timed stages have no closed form in time: see ``laplace_transform``.

    >>> atom, t = fs.Levels("g", "e"), sp.Symbol("t", positive=True)
    >>> decay = fs.JumpFeedback(atom.zero, {"emit": atom.transition("e", "g")})
    >>> fs.evolve(decay, atom.ket("e"), t).expect(atom.projector("e"))
    exp(-t)
    """
    with step("evolving the state"):
        start = Start(checks.as_state(rho0, as_model(model).dimension), memory)
        return kinds.in_time(_made(_evolved, model, start, time))


@public_symbolic
def laplace_transform(
    model: Model, rho0: StateLike, s: Scalar, *, memory: Hashable = None
) -> State[ClosedForm, ClosedForm]:
    """∫ e^{-st} ρ(t) dt, from the start that ``evolve`` takes.

    With stages, ``.resolved(label)`` is the transform of ϱ_t(label, 0): the state that enters that
    stage, or that follows a detection in that channel.

    >>> atom, s = fs.Levels("g", "e"), sp.Symbol("s", positive=True)
    >>> decay = fs.JumpFeedback(atom.zero, {"emit": atom.transition("e", "g")})
    >>> fs.laplace_transform(decay, atom.ket("e"), s).expect(atom.projector("e"))
    1/(s + 1)
    """
    rate = as_scalar(s, "s")
    if rate.has(sp.I) or rate.is_nonpositive:
        raise InputError(
            f"s is {rate}; pass a symbol or a positive number, and substitute afterwards."
        )
    with step("taking the Laplace transform"):
        check_not_frozen(as_model(model), rate, "s")
        start = Start(checks.as_state(rho0, model.dimension), memory)
        return kinds.transformed(_made(_transformed, model, start, rate))
