"""The steady state of a graph whose memory has a clock: states by stage and time."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, partial

import sympy as sp

from ..algebra.field import Frac
from ..algebra.linear import Vector, apply, bounded, combine, identity
from ..algebra.nodes import product, substitute
from ..boundary import public_symbolic
from ..budget import step
from ..errors import stuck_memory, unknown_memory
from ..forms.closed_form import ClosedForm
from ..forms.shorten import cases, entrywise, sum_of_cases
from ..results.solutions import Labels
from .graph import GraphBalance, Weighting
from .legs import Leg, Totals
from .routes import cases_of, legs_of
from .solutions import Block, clock_reading
from .stationary import SteadySolution
from .waiting import Waits

Runs = list[tuple[Frac, list[Leg]]]  # the same legs for several start vectors, each with a weight
Writer = Callable[[Vector, Leg | None], sp.Basic]


def _in_tau(runs: Runs, tau: sp.Expr, write: Writer) -> list[tuple[sp.Basic, sp.Basic]]:
    """What ``write`` makes of the state at τ, with the condition of each case."""
    found, legs = [], runs[0][1] if runs else []
    for index, condition in cases_of(legs, tau):
        if index is None:
            found.append((write({}, None), condition))
            continue
        leg = legs[index]
        elapsed = leg.space.field(tau) - leg.begin
        tree = write(combine((weight, run[index].at(elapsed)) for weight, run in runs), leg)
        clock, reading = leg.node.running.clock, tau - leg.since + leg.node.begin
        found.append(
            (tree if clock in (None, reading) else substitute(tree, {clock: reading}), condition)
        )
    return found


def _joined(found: list[tuple[sp.Basic, sp.Basic]]) -> sp.Basic:
    if not found[0][0].is_Matrix:
        return cases(found)
    return sp.ImmutableMatrix(
        *found[0][0].shape, lambda i, j: cases([(x[i, j], c) for x, c in found])
    )


@public_symbolic
@dataclass
class AtTau:
    """A Density: ϱ(memory, τ)."""

    owner: StagedSolution
    memory: Hashable
    tau: sp.Expr

    def matrix(self) -> ClosedForm:
        owner = self.owner
        with step("deriving the memory-resolved state"):
            runs = owner.runs(self.memory, owner.scale)
            return owner.form(
                _joined(_in_tau(runs, self.tau, lambda x, _: owner.space.matrix_tree(x)))
            )

    def trace(self) -> ClosedForm:
        return self.owner.probability([self.memory], self.tau)

    def normalised(self) -> ClosedForm | None:
        space = self.owner.space

        def write(state: Vector, _: object) -> sp.Basic:
            trace = space.trace_of(state)
            return space.matrix_tree(state, trace) if trace else sp.nan

        with step("deriving the conditional state"):
            found = _in_tau(self.owner.runs(self.memory, None), self.tau, write)
            # Once no run is left, there is no state; so the last condition is that of the whole.
            if not (found := [(tree, c) for tree, c in found if tree is not sp.nan]):
                return None
            *early, (last, condition) = found
            return space.form(_joined([*early, (last, sp.true)]), {condition} - {sp.true})


@public_symbolic
class StagedSolution(SteadySolution):
    balance: GraphBalance

    @cached_property
    def _entering(self) -> dict[int, Vector]:
        balance = self.balance
        return balance.entering(self.x, balance.running(self.x), Weighting(self.space))

    @cached_property
    def _waits(self) -> Waits:
        return Waits(self.balance, self.x, self._entering)

    @cached_property
    def _is_stuck(self) -> bool:
        """Whether some runs keep one memory value for ever."""
        if not self.balance.memory_is_known or not any(self._entering.values()):
            return True
        if self.balance.nullity == 1:
            return False
        moving = self.space.trace_of(self._moments(list(self.graph.memories), 0))
        return not self.space.field.vanishes((moving - 1).num)

    def _require_moving(self) -> None:
        if self._is_stuck:
            raise stuck_memory()

    @cached_property
    def _legs(self) -> dict[tuple[Hashable, int], list[Leg]]:
        return {}

    def _parts(self, position: int, state: Vector, scale: Frac) -> list[tuple[Frac, int, Vector]]:
        """A flux into a node over ``scale``, as a sum of vectors that are short to evolve."""
        graph, field = self.graph, self.space.field
        is_inside = any(position == target for node in graph.nodes for target, _ in node.then)
        basis = identity(field, state) if is_inside else self.balance.basis(position, False)
        if graph.nodes[position].is_waiting and graph.nodes[position].ignored:
            basis = identity(field, state)
        return [(bounded(field, state[k] / scale), k, x) for k, x in basis.items() if k in state]

    def _runs(self, memory: Hashable, scale: Frac | None) -> Runs:
        nodes, found = self.graph.memories[memory], []
        if state := self._entering.get(nodes[0]):
            scale = self.space.trace_of(state) if scale is None else scale
            for weight, key, vector in self._parts(nodes[0], state, scale):
                if (memory, key) not in self._legs:
                    legs = legs_of(self.space, self.graph, nodes, vector, self.balance.plain)
                    self._legs[memory, key] = legs
                found.append((weight, self._legs[memory, key]))
        return found

    def runs(self, memory: Hashable, scale: Frac | None) -> Runs:
        """ϱ(memory, 0) over ``scale``, or else over its trace, with what becomes of it."""
        if self.graph.nodes[self.graph.memories[memory][-1]].is_waiting:
            self._require_moving()
        return self._runs(memory, scale)

    def _moments(self, memories: Labels, order: int) -> Vector:
        runs = (run for memory in memories for run in self._runs(memory, self.scale))
        return Totals.of([(w, leg.moment(order)) for w, legs in runs for leg in legs]).occupation

    def _marginal(self, memory: Hashable) -> Vector:
        graph, balance = self.graph, self.balance
        *early, last = graph.memories[memory]
        if not balance.memory_is_known:
            raise unknown_memory()
        if not graph.nodes[last].is_waiting:
            return self._moments([memory], 0)
        if graph.owns_last_node(memory, balance.start):
            runs = (
                self._runs(memory, self.scale)
                if any(graph.nodes[k].is_timed for k in early)
                else []
            )
            timed = [(w, leg.moment(0).occupation) for w, legs in runs for leg in legs[:-1]]
            return combine([(1 / self.scale, balance.held(self.x, last)), *timed])
        self._require_moving()
        return self._moments([memory], 0)

    def _by_memory(self) -> list[Vector]:
        graph, balance = self.graph, self.balance
        if len(graph.memories) == 1 and not balance.start.is_given:
            return [self.vector]
        blocks = [self._marginal(memory) for memory in graph.memories]
        if graph.remembers == "detection" and graph.owns_last_node(None, balance.start):
            never_detected = balance.held(self.x, graph.node_of(None))
            blocks.append(combine([(1 / self.scale, never_detected)]))
        return blocks

    def time(self, given: object, argument: str) -> sp.Expr:
        return clock_reading(self.graph, given, argument)

    def resolved(self, memory: Hashable, tau: sp.Expr | None) -> Block | AtTau:
        with step("deriving the memory-resolved state"):
            return Block(self, self._marginal(memory)) if tau is None else AtTau(self, memory, tau)

    def _density(
        self, runs: Runs, weight: Frac, tau: sp.Expr, value: Callable[[Vector, Leg], Frac]
    ) -> sp.Expr:
        """The flux stays a factor in front, which keeps the result short."""
        space = self.space
        found = _in_tau(runs, tau, lambda x, leg: space.tree(value(x, leg)) if leg else sp.S.Zero)
        return entrywise(cases(found), partial(product, space.tree(weight)))

    def probability(self, memories: Labels, tau: sp.Expr | None) -> ClosedForm:
        space, terms = self.space, []
        with step("deriving the memory's distribution"):
            if tau is None:
                return self.form(
                    space.field.total(space.trace_of(self._marginal(k)) for k in memories)
                )
            for memory in memories:
                if runs := self.runs(memory, None):
                    flux = (
                        space.trace_of(self._entering[self.graph.memories[memory][0]]) / self.scale
                    )
                    terms.append(self._density(runs, flux, tau, lambda x, _: space.trace_of(x)))
            return self.form(sum_of_cases(terms))

    def clock_moment(self, n: int) -> ClosedForm:
        with step("deriving a moment of the memory"):
            self._require_moving()
            return self.form(self.space.trace_of(self._moments(list(self.graph.memories), n)))

    def waiting_time(self, t: object, sources: Labels, targets: Labels) -> ClosedForm:
        space, time, terms = self.space, self.time(t, "t"), []

        def rate(state: Vector, leg: Leg) -> Frac:
            return space.field.total(space.trace_of(apply(leg.jumps[k], state)) for k in targets)

        with step("deriving the waiting-time density"):
            flux = self._waits.flux(sources)
            for position, state in self._waits.restarts(sources, strict=True).items():
                parts = self._parts(position, state, trace := space.trace_of(state))
                trees = [self._waits.chains(position, vector, time) for *_, vector in parts]
                for chains in zip(*trees):
                    runs = [(weight, legs) for (weight, *_), legs in zip(parts, chains)]
                    terms.append(self._density(runs, trace / flux, time, rate))
            return self.form(sum_of_cases(terms))

    def waiting_moment(self, n: int, sources: Labels, targets: Labels) -> ClosedForm:
        space, waits = self.space, self._waits
        with step("deriving a waiting-time moment"):
            flux = waits.flux(sources)
            starts = [
                (weight, position, vector)
                for position, state in waits.restarts(sources).items()
                for weight, _, vector in self._parts(position, state, flux)
            ]
            if n and len(targets) == len(self.labels):
                # By parts, through the survival probability: one integration fewer.
                spent = waits.moment(starts, sources, flux, n - 1).occupation
                return self.form(space.trace_of(spent) * n)
            seen = waits.moment(starts, sources, flux, n).detected
            return self.form(space.field.total(space.trace_of(seen.get(k, {})) for k in targets))
