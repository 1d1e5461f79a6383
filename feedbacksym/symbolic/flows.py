"""What each channel carries: the row ρ → Tr(A D[L]ρ), applied to the state in each place."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from copy import copy
from functools import partial
from typing import Protocol, cast

import sympy as sp

from ..algebra.chained import chained_sum
from ..algebra.exponential import Flow
from ..algebra.field import Frac
from ..algebra.linear import Vector, add, apply, combine, compose, dot, is_unwieldy, transpose
from ..budget import checkpoint, step
from ..errors import NoClosedFormError, unknown_memory
from ..forms.closed_form import ClosedForm
from ..models.carriers import Convert, Meter, Meters, filtered_meter, graph_meters, step_meters
from ..operators import adjoint, as_operator
from ..problems import Diffusion, Step, Steps
from .balance import Balance
from .graph import GraphBalance
from .legs import Leg
from .solutions import Block, Derived, StateSolution, numeric_only
from .space import Space

Products = Iterator[tuple[Frac, Frac]]


class _Clocked(Protocol):
    def resolved(self, memory: Hashable, tau: None) -> Block: ...
    def clock_moment(self, n: int) -> ClosedForm: ...


class _Averaging(Protocol):
    def expect(self, operator: object) -> ClosedForm: ...


def _converter(solution: Derived) -> Convert:
    return partial(as_operator, argument="operator", dimension=solution.problem.dimension)


def _row(space: Space, meter: Meter) -> Vector:
    checkpoint()
    change = space.liouvillian(sp.ImmutableMatrix.zeros(space.dimension), meter.jumps)
    if current := meter.feedback:
        kick, signal = space.liouvillian(current.feedback), space.operator(current.measured)
        noise = 1 / (space.field(current.efficiency) * 2)
        change = compose(kick, add([(noise, kick), (1, space.two_sided(signal))]))
    return apply(transpose(space.real(change)), space.functional(meter.operator))


def _over(leg: Leg, row: Vector) -> Frac:
    """A leg integrates its jumps over the clock, so the row takes their place."""
    metered = copy(leg)
    metered.jumps = {None: transpose({0: row})}
    return metered.moment(0).detected[None].get(0, leg.space.field.zero)


def _in_nodes(
    solution: StateSolution, balance: GraphBalance, x: Vector, meters: Meters
) -> Products:
    space, nodes, field = balance.space, balance.graph.nodes, balance.space.field
    timed = defaultdict[int, list[tuple[int, Vector]]](list)  # the rows to sum, by node
    if meters.needs_detection:
        cast(_Clocked, solution).clock_moment(0)  # It refuses runs that keep one memory for ever.
    for meter, positions in meters.nodes.items():
        row = _row(space, meter)
        yield field.one, dot(field, row, combine((1, balance.held(x, k)) for k in positions))
        for position in positions:
            timed[id(nodes[position])].append((1, row))
    for meter, memory, positions_before in meters.tails:
        row = _row(space, meter)
        whole = cast(_Clocked, solution).resolved(memory, None)
        yield solution.scale, dot(field, row, whole.vector)
        for position in positions_before:
            timed[id(nodes[position])].append((-1, row))
    for weight, route in balance.running(x):
        rows = ((leg, combine(timed[id(leg.node)])) for leg in route.legs)
        yield weight, field.total(_over(leg, row) for leg, row in rows if row)


def _in_step(space: Space, instrument: Step, row: Vector, state: Vector, is_last: bool) -> Products:
    """The row reads the state as the evolution ends if ``is_last``, and else all through it."""
    field = space.field
    if instrument.hamiltonian is None:
        yield field.one, dot(field, row, state)
        return
    generator = space.real(space.liouvillian(instrument.hamiltonian, instrument.dissipators))
    time = space.duration(instrument.duration)
    for index, weight in state.items():
        evolution = Flow(field, generator, {index: field.one})
        end = evolution.at(time)
        yield weight, dot(field, row, end if is_last else evolution.moments(time, end, 0)[0])


def _summed(solution: StateSolution, products: Iterable[tuple[Frac, Frac]]) -> ClosedForm:
    space, pairs = solution.space, [pair for pair in products if all(pair)]
    if len(pairs) > 1 and any(is_unwieldy(space.field, x) for pair in pairs for x in pair):
        total = chained_sum(space.field, pairs)
    else:
        total = space.field.total(left * right for left, right in pairs)
    return solution.form(space.ratio(total, solution.scale))


def flow(
    solution: StateSolution, balance: Balance, x: Vector, operator: object, label: Hashable
) -> ClosedForm:
    space, problem, convert = solution.space, solution.problem, _converter(solution)
    with step("deriving a flow"):
        if isinstance(problem, Steps):
            blocks, products = balance.blocks(x), list[tuple[Frac, Frac]]()
            for instrument, meter, values in step_meters(problem, operator, label, convert):
                row, state = _row(space, meter), combine((1, blocks[y]) for y in values)
                products += _in_step(space, instrument, row, state, label in instrument.outcomes)
            return _summed(solution, products)
        assert isinstance(balance, GraphBalance)
        meters = graph_meters(balance.graph, balance.start, operator, label, convert)
        if uniform := meters.uniform:
            row = _row(space, uniform)
            value = space.ratio(dot(space.field, row, solution.vector), solution.scale)
            return solution.retold(value, lambda solver: solver.average(row))
        if not balance.memory_is_known:
            raise unknown_memory()
        return _summed(solution, _in_nodes(solution, balance, x, meters))


def filtered_flow(solution: Derived, operator: object, label: Hashable) -> ClosedForm:
    assert isinstance(problem := solution.problem, Diffusion)
    matrix, jump, rate = filtered_meter(problem, operator, label, _converter(solution))
    back = adjoint(jump)
    change = back * (matrix * jump - jump * matrix) + (back * matrix - matrix * back) * jump
    try:
        return cast(_Averaging, solution).expect(change * rate / 2)
    except NoClosedFormError:
        numeric_only("a flow whose moment equations do not close")
