"""Waiting times and memory-resolved states under jump feedback."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import Any

import sympy as sp

from ..algebra.field import Frac
from ..algebra.linear import Vector, apply, bounded, combine, section
from ..algebra.nodes import product, substitute
from ..boundary import public_symbolic
from ..budget import step
from ..errors import EvaluationError, dark_steady_state
from ..forms.closed_form import ClosedForm
from ..forms.shorten import cases, entrywise, sum_of_cases
from ..models import checks
from ..models.timeline import Setting
from ..operators import as_count
from .passage import Passage, Totals, branches
from .renewal import Renewal
from .states import HIGHEST_ORDER, SteadyState, time_since_detection


@public_symbolic
class JumpSteadyState(SteadyState):
    """The steady state of Result 2: ϱ(k, τ) = G(k, τ) ϱ(k, 0)."""

    _balance: Renewal

    @cached_property
    def _post_jump(self) -> dict[Hashable, Vector]:
        states = self._balance.totals(self._balance.solution).detected
        if not any(states.values()):
            raise dark_steady_state()
        return states

    def _labels(self, label: Hashable, argument: str) -> list[Hashable]:
        known = list(self._balance.model.jumps)
        if label is not None:
            checks.check_label(label, known, argument)
        return known if label is None else [label]

    def _time(self, value: object, argument: str) -> sp.Expr:
        return time_since_detection(self._balance.model, value, argument)

    def _starts(self, label: Hashable, scale: Frac | None) -> list[tuple[Frac, Passage]]:
        """ϱ(label, 0)/scale as a sum of basis states, with their passages."""
        state, field = self._post_jump[label], self._space.field
        if not state:
            return []
        scale = self._trace(state) if scale is None else scale
        passages = self._balance.passages(label).items()
        return [
            (bounded(field, state[key] / scale), passage)
            for key, passage in passages
            if key in state
        ]

    def _in_tau(
        self,
        label: Hashable,
        tau: sp.Expr,
        scale: Frac | None,
        write: Callable[[Vector, Setting], Any],
    ) -> Any:
        """What ``write`` makes of ϱ(label, τ)/scale, stage by stage."""
        starts, found = self._starts(label, scale), []
        for position, setting, condition in branches(self._balance.model._timelines[label], tau):
            state = combine((weight, passage.at(position, tau)) for weight, passage in starts)
            tree = write(state, setting)
            found.append(
                (
                    substitute(tree, {setting.clock: tau})
                    if setting.clock not in (None, tau)
                    else tree,
                    condition,
                )
            )
        if not found[0][0].is_Matrix:
            return cases(found)
        shape = found[0][0].shape
        return sp.ImmutableMatrix(
            *shape, lambda i, j: cases([(x[i, j], test) for x, test in found])
        )

    def _moments(self, labels: list[Hashable], order: int, scale: Frac) -> Totals:
        starts = [start for label in labels for start in self._starts(label, scale)]
        return Totals.of(
            [(weight, passage.moment(order, with_tail=True)) for weight, passage in starts]
        )

    def _marginal(self, label: Hashable) -> Vector:
        balance = self._balance
        lines = balance.model._timelines
        tail = lines[label].tail
        alone = (
            not lines[label].intervals and [line.tail for line in lines.values()].count(tail) == 1
        )
        if alone and tail is not None and balance.memory_is_known:
            return combine(
                [
                    (
                        1 / self._scale,
                        section(balance.solution, balance.tails[tail], self._space.size),
                    )
                ]
            )
        return self._moments([label], 0, self._scale).occupation

    def resolved(self, label: Hashable, tau: Any = None) -> ClosedForm:
        """ϱ(k, τ), a density in τ; without ``tau``, ϱ(k). At the instant of a pulse it has
        acted."""
        checks.check_label(label, self._balance.model.jumps, "label")
        write = self._space.matrix_tree
        with step("deriving the memory-resolved state"):
            if tau is None:
                return self._form(write(self._marginal(label)))
            return self._form(
                self._in_tau(label, self._time(tau, "tau"), self._scale, lambda x, _: write(x))
            )

    def conditional(self, label: Hashable, tau: Any = None) -> ClosedForm:
        """The state given the last channel, and the time since it: ``resolved`` over its trace."""
        checks.check_label(label, self._balance.model.jumps, "label")

        def write(state: Vector, setting: Setting | None = None) -> sp.ImmutableMatrix:
            if not (trace := self._trace(state)):
                raise EvaluationError(
                    f"label: {label!r} is never detected, so no state is conditioned on it."
                )
            return self._space.matrix_tree(state, trace)

        with step("deriving the conditional state"):
            if tau is None:
                return self._form(write(self._marginal(label)))
            return self._form(self._in_tau(label, self._time(tau, "tau"), None, write))

    def probability(self, label: Hashable, tau: Any = None) -> ClosedForm:
        """Tr ϱ(k), or the density Tr ϱ(k, τ). With ``label`` None, summed over the channels."""
        labels, space = self._labels(label, "label"), self._space
        with step("deriving the memory's distribution"):
            if tau is None:
                return self._form(space.field.total(self._trace(self._marginal(k)) for k in labels))
            time = self._time(tau, "tau")
            return self._form(self._density(labels, time, self._scale, lambda x, _: self._trace(x)))

    def _density(
        self,
        labels: list[Hashable],
        tau: sp.Expr,
        scale: Frac,
        value: Callable[[Vector, Setting], Frac],
    ) -> sp.Expr:
        space = self._space
        terms = []
        for label in labels:
            if state := self._post_jump[label]:
                shape = self._in_tau(
                    label, tau, None, lambda x, setting: space.tree(value(x, setting))
                )
                weight = space.tree(self._trace(state) / scale)
                terms.append(entrywise(shape, partial(product, weight)))
        return sum_of_cases(terms)

    def memory_moment(self, n: int) -> ClosedForm:
        """<τ^n> of the time since the last detection, seen at an arbitrary instant."""
        n = as_count(n, "n", 0, HIGHEST_ORDER)
        with step("deriving a moment of the memory"):
            return self._form(
                self._trace(self._moments(self._labels(None, ""), n, self._scale).occupation)
            )

    def _flux(self, sources: list[Hashable]) -> Frac:
        flux = self._space.field.total(self._trace(self._post_jump[label]) for label in sources)
        if not flux:
            raise EvaluationError(f"source: {sources[0]!r} is never detected in the steady state.")
        return flux

    def waiting_time(self, t: Any, source: Hashable = None, target: Hashable = None) -> ClosedForm:
        """The density of the time between successive detections, Σ Tr[J(t) G(t) ϱ(k, 0)] / rate.

        With ``source``, given that the first was in that channel. With ``target``, jointly with the
        second being in that one, so that it integrates to the probability of this.
        """
        sources, targets = self._labels(source, "source"), self._labels(target, "target")

        def rate(state: Vector, setting: Setting) -> Frac:
            jumps = self._space.generators(setting)[1]
            return self._space.field.total(self._trace(apply(jumps[k], state)) for k in targets)

        with step("deriving the waiting-time density"):
            return self._form(self._density(sources, self._time(t, "t"), self._flux(sources), rate))

    def waiting_moment(
        self, n: int, source: Hashable = None, target: Hashable = None
    ) -> ClosedForm:
        """∫ t^n waiting_time(t, source, target) dt. The mean is 1/(total jump rate)."""
        sources, targets = self._labels(source, "source"), self._labels(target, "target")
        n = as_count(n, "n", 0, HIGHEST_ORDER)
        with step("deriving a waiting-time moment"):
            flux = self._flux(sources)
            if target is None and n:
                # By parts, through the survival probability: one integration fewer.
                return self._form(self._trace(self._moments(sources, n - 1, flux).occupation) * n)
            detected = self._moments(sources, n, flux).detected
            return self._form(self._space.field.total(self._trace(detected[k]) for k in targets))
