"""What each channel carries: the mean of D†[L]A, in the state of each place."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from copy import copy
from dataclasses import replace
from functools import cache, partial
from typing import Protocol, TypeAlias, cast

import numpy as np
import scipy.sparse as sparse
import sympy as sp

from ..budget import checkpoint
from ..errors import InputError, unknown_memory
from ..models.carriers import Meter, Meters, filtered_meter, graph_meters, step_meters
from ..models.checks import as_hermitian
from ..models.limits import substituted
from ..operators import adjoint
from ..problems import Channel, Diffusion, Step, Steps
from .arithmetic import Arithmetic, Value, listed
from .chains import StepBalance
from .layers import Layers
from .linear import Array, Map, Matrix, Scalar, dot, largest
from .network import ShapedLeg
from .renewals import Renewals
from .shaped import Shaped
from .solutions import Part, StateSolution
from .stretch import Stretch

# A part of a flow, and the size of the terms that may cancel in it.
Reading: TypeAlias = tuple[Scalar, float]
_METER = object()  # the label of a channel that only reads
_FAINT = 1e-120  # an amplitude that no rate notices


class _Clocked(Protocol):
    def resolved(self, memory: Hashable, tau: None) -> Part[Renewals]: ...
    def clock_moment(self, n: int) -> Value: ...


def _product(numbers: Arithmetic, left: Array, right: Array) -> Array:
    """Of two operators, or of two stacks of them."""
    return numbers.jittered(dot(left, right) if left.ndim == 2 else left @ right)


def _commutator(numbers: Arithmetic, operator: Array, other: Array) -> Array:
    """The diagonal enters by its differences, so a conserved number gives 0 with no rounding."""
    levels = np.diagonal(operator, axis1=-2, axis2=-1)
    rest = operator * (1 - np.eye(numbers.dimension, dtype=int))
    turned = _product(numbers, rest, other) - _product(numbers, other, rest)
    return (levels[..., :, None] - levels[..., None, :]) * other + turned


def _dissipated(numbers: Arithmetic, operator: Array, jump: Array) -> Array:
    """D†[L]A = (L†[A, L] - [A, L†]L)/2."""
    back = jump.conj().swapaxes(-1, -2)
    inner, outer = (_commutator(numbers, operator, x) for x in (jump, back))
    return (_product(numbers, back, inner) - _product(numbers, outer, jump)) / 2


def _read(numbers: Arithmetic, meter: Meter, jumps: list[Array], state: Array) -> Reading:
    checkpoint()
    operator, (rows, columns, kinds, distinct) = (
        numbers.entries(meter.operator),
        listed(meter.operator),
    )
    # Equal entries are rounded alike, so a witness moves them alike.
    operator[rows, columns] *= numbers.jittered(numbers.zeros(len(distinct) + 1) + 1)[kinds]
    change = numbers.zeros(*operator.shape)
    if current := meter.feedback:
        measured, feedback = numbers.dense(current.measured), numbers.dense(current.feedback)
        turn = _commutator(numbers, operator, feedback) * -1j
        change = _product(numbers, turn, measured) + _product(numbers, measured.conj().T, turn)
        jumps = [feedback * numbers.scalar(1 / sp.sqrt(current.efficiency))]
    change = sum((_dissipated(numbers, operator, jump) for jump in jumps), change)
    size = largest(change) + largest(operator) * sum(largest(jump) ** 2 for jump in jumps)
    return change.ravel() @ state, size


class _Metered(Shaped):
    """A shaped stage with one more channel, which reads the meter into the first entry of what it
    sees, and the size of its terms into the second."""

    def __init__(self, numbers: Arithmetic, leg: ShapedLeg, meter: Meter) -> None:
        setting, self._size = leg.node.running, numbers.size
        channels = (Channel(_METER, meter.operator), *setting.channels)
        super().__init__(
            numbers, replace(setting, channels=channels), leg.node.ignored, leg.begin, leg.finish
        )
        self._operator, *self._jumps = (
            numbers.varying(x, meter.clock) for x in (meter.operator, *meter.jumps)
        )
        # As a jump it must change nothing, and yet bring the steps to the operator's breakpoints.
        self.shapes[1] = faint = copy(self._operator)
        faint.terms = {k: x * (_FAINT / (abs(x).max() or 1)) for k, x in faint.terms.items()}

    def _rows(self, times: np.ndarray) -> Array:
        jittered, d = self._numbers.jittered, self._numbers.dimension
        operator, rows = jittered(self._operator(times)), np.zeros((len(times), 2, d, d), complex)
        for jump in (jittered(shape(times)) for shape in self._jumps):
            rows[:, 0] += _dissipated(self._numbers, operator, jump)
            sizes = abs(operator).max(axis=(1, 2)) * abs(jump).max(axis=(1, 2)) ** 2
            rows[:, 1] += sizes[:, None, None] * np.eye(d)
        return rows.reshape(len(times), 2, -1)

    def generators(self, tau: float | np.ndarray) -> tuple[Matrix, dict[Hashable, Matrix]]:
        no_jump, jumps = super().generators(tau)
        reader = sparse.csr_matrix(self._rows(np.array([tau]))[0])
        reader.resize(self._size, self._size)
        return no_jump, {**jumps, _METER: reader}

    def _actions(self, times: np.ndarray) -> tuple[Map, dict[Hashable, Map]]:
        (no_jump, jumps), rows = super()._actions(times), self._rows(times)
        rest = (0, 0), (0, self._size - 2), (0, 0)
        return no_jump, {**jumps, _METER: lambda stack: np.pad(rows @ stack, rest)}


def _in_nodes(
    meters: Meters, remembered: list[Callable[[Renewals], Array]], x: Renewals
) -> Iterable[Reading]:
    numbers = x.numbers

    def held(positions: Iterable[int]) -> Array:
        return sum(map(x.held, positions), numbers.zeros(numbers.size))

    def read(meter: Meter, state: Array) -> Reading:
        return _read(numbers, meter, list(map(numbers.dense, meter.jumps)), state)

    if uniform := meters.uniform:
        yield read(uniform, x.state)
        return
    for meter, positions in meters.nodes.items():
        if not meter.clock:
            yield read(meter, held(positions))
            continue
        for position in (k for k in positions if k in x.network.reached):
            assert isinstance(leg := x.network.leg(position), ShapedLeg)
            entering = x.entering[position][:, None, None]
            seen = _Metered(numbers, leg, meter).cross(entering, x.plain).seen[_METER]
            yield seen[0, 0, 0], abs(seen[1, 0, 0])
    for tail, whole in zip(meters.tails, remembered):
        yield read(tail.meter, whole(x) - held(tail.timed))


def _in_steps(
    meters: list[tuple[Step, Meter, list[Hashable]]], label: Hashable, x: StepBalance
) -> Iterable[Reading]:
    """An outcome acts on the state as the evolution ends, and a dissipator all through it."""
    numbers, blocks = x.numbers, x.blocks(x.solution)
    for instrument, meter, values in meters:
        state, length = blocks[[x.positions[y] for y in values]].sum(axis=0), 1.0
        if instrument.hamiltonian is not None:
            generator = numbers.liouvillian(
                numbers.operator(instrument.hamiltonian),
                map(numbers.operator, instrument.dissipators),
            )
            crossing = Stretch(numbers, generator, {}, ()).cross(
                state[:, None, None],
                numbers.duration(instrument.duration),
                Layers.of(numbers, numbers.zeros(1, 1)),
            )
            state = (crossing.end if label in instrument.outcomes else crossing.spent)[:, 0, 0]
        if label in instrument.outcomes:
            pairs = [(k, kraus) for k, group in instrument.outcomes.items() for kraus in group]
            complete = zip(pairs, numbers.complete([kraus for _, kraus in pairs]))
            jumps = [kraus for (outcome, _), kraus in complete if outcome == label]
        else:
            jumps, length = list(map(numbers.dense, meter.jumps)), numbers.real(instrument.duration)
        value, size = _read(numbers, meter, jumps, state)
        yield value, size * length


def _is_hermitian(
    numbers: Arithmetic, operator: sp.ImmutableMatrix, free: frozenset[sp.Symbol]
) -> bool:
    """For all values of a clock or a signal."""
    if not operator.free_symbols & free:
        return numbers.observed(operator)[1]
    try:
        as_hermitian(
            substituted(operator, {k: x for k, x in numbers.point.items() if k not in free}),
            "operator",
        )
    except InputError:
        return False
    return True


def flow(solution: StateSolution, operator: object, label: Hashable) -> Value:
    problem, numbers, ladder = solution.problem, solution.numbers, solution.ladder
    readings: Callable[..., Iterable[Reading]]
    if isinstance(problem, Steps):
        found = step_meters(problem, operator, label, numbers.observable)
        used, readings = [meter for _, meter, _ in found], partial(_in_steps, found, label)
    else:
        clocked, first = cast(_Clocked, solution), ladder.first
        meters = graph_meters(solution.graph, first.start, operator, label, numbers.observable)
        if not (meters.uniform or first.memory_is_known):
            raise unknown_memory()
        if meters.needs_detection:
            clocked.clock_moment(0)  # It refuses runs that keep one memory for ever.
        remembered = [clocked.resolved(tail.memory, None).ask for tail in meters.tails]
        used, readings = meters.used, partial(_in_nodes, meters, remembered)
    real = all(_is_hermitian(numbers, x, problem.variables) for x in {x.operator for x in used})

    taken = cache(lambda x: list(readings(x)))

    def ask(x: Renewals | StepBalance) -> Scalar:
        return sum((value for value, _ in taken(x)), x.numbers.scalar(0))

    with numbers.context():
        natural = max((size for _, size in taken(ladder.first)), default=0.0)
    work = 8 * len(used) * numbers.dimension**3
    return numbers.number(ladder.settle(ask, natural, real, solution.peak, work), real)


def filtered_flow(solution: StateSolution, operator: object, label: Hashable) -> Value:
    assert isinstance(problem := solution.problem, Diffusion)
    matrix, jump, rate = filtered_meter(problem, operator, label, solution.numbers.observable)
    back = adjoint(jump)
    change = back * matrix * jump - (back * jump * matrix + matrix * back * jump) / 2
    # Multiplied out exactly, since no witness would see terms cancel inside an entry.
    value = solution.expect((change * rate).applyfunc(sp.expand_mul))
    return (
        value.real if _is_hermitian(solution.numbers, matrix, problem.variables) else complex(value)
    )
