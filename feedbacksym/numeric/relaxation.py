"""The rates at which a state relaxes: minus the eigenvalues of the generator, on all levels."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import cast

import numpy as np
import scipy.sparse as sparse

from ..algebra import bigfloat
from ..errors import EvaluationError, FloatsOnlyError, InputError
from ..problems import Diffusion, Graph, Problem, Start, Steps
from .accuracy import Ladder
from .arithmetic import Arithmetic, Blocks, Values
from .balance import Balance
from .chains import StepBalance
from .clocks import ClockModes, Stages
from .filtered import TOLERANCE
from .graph import LARGEST_DENSE, GraphBalance
from .linear import Array, Factors, IllConditioned, Matrix, Scalar, dot, floats, magnitudes, triple
from .mesh import Mesh
from .modes import Modes, has_all, leading
from .network import Network
from .solutions import StateSolution
from .tilted import real_part
from .wary import WaryLadder

_TIE = 1e-9  # parts of two rates that differ by less than this share count as equal


def _generator(graph: Graph, numbers: Arithmetic) -> Matrix:
    """With one block for each memory value, or only one where the memory decides nothing."""
    if not graph.has_clock:
        return GraphBalance(graph, numbers, Start(), may_end=True).formed()
    nodes, size = graph.nodes, numbers.size
    lasts = {span[0]: span[-1] for span in graph.memories.values() if nodes[span[-1]].is_waiting}
    if graph.remembers == "detection" and set(lasts.values()) <= {graph.first}:
        lasts = {graph.node_of(None): graph.node_of(None)}
    numbers.sparse = numbers.dimension > LARGEST_DENSE
    network, blocks = Network(numbers, graph, range(len(nodes))), Blocks()
    offsets = {head: k * size for k, head in enumerate(lasts)}
    for head, last in lasts.items():
        no_jump, jumps = numbers.generators(nodes[last].running)
        blocks.append((offsets[head], offsets[head], no_jump))
        for label, jump in jumps.items():
            target = nodes[last].on.get(label, head)
            for end, way in network.without_time(target, ()):
                row = offsets[target if target in offsets else end]
                blocks.append((row, offsets[head], dot(way, jump)))
    return numbers.placed(blocks, len(lasts) * size, len(lasts) * size > 1000)


def _exact_modes(problem: Problem, numbers: Arithmetic) -> Modes:
    if numbers.effort.graded and not numbers.effort.blur:
        raise IllConditioned  # There is no grid to refine.
    if isinstance(problem, Graph):
        return Modes(numbers, _generator(problem, numbers))
    balance = StepBalance(cast(Steps, problem), numbers, Start())
    return Modes(numbers, sum(balance.gains.values(), balance.rest), is_step=True)


class _SignalModes(Modes):
    """The mesh is stiff, so its modes are found in a disk round a shift. That holds all the slow
    ones once it spans the frequencies of the system."""

    precise_work = math.inf

    def __init__(self, problem: Diffusion, fineness: int, numbers: Arithmetic) -> None:
        super().__init__(numbers, Mesh(problem, numbers, fineness, Start()).rest)
        data, rows, columns = triple(self.matrix - self.matrix.conj().T)
        local = rows // numbers.size == columns // numbers.size
        self._frequency = np.bincount(rows, abs(data) * local).max(initial=0) / 2
        self.rate = self._frequency + numbers.real(problem.bandwidth)

    def eigenvalues(self, count: int | None) -> Array:
        assert count is not None
        if count not in self._found:
            matrix, shift = self.matrix, self.rate

            def is_enough(old: np.ndarray, new: np.ndarray) -> bool:
                depth = max(abs(new - shift).min() ** 2 - self._frequency**2, 0) ** 0.5 - shift
                return has_all(-old.real, count, depth - _TIE * shift)

            solve = Factors(matrix - sparse.identity(matrix.shape[0]) * shift)
            self._found[count] = leading(
                matrix, solve, is_enough, count + 8, 5 * matrix.nnz, self.numbers
            )
        return self._found[count]


def _rate(modes: Modes, value: Scalar) -> Scalar:
    """For a step it is -ln λ, where a negative λ has the angle π."""
    if not modes.is_step:
        return -value
    if not (rough := complex(value)):
        return modes.numbers.lifted_scalar(1e300)
    if rough.real < 0 and abs(rough.imag) < _TIE * -rough.real:
        log = modes.numbers.function("log", value)
        return -real_part(log) - modes.numbers.function("log", modes.numbers.scalar(-1))
    return -modes.numbers.function("log", value)


def _ties(places: list[int], keys: np.ndarray, slack: np.ndarray) -> Iterator[list[int]]:
    """The places in order, in groups whose keys are equal but for rounding."""
    group: list[int] = []
    for k in sorted(places, key=keys.__getitem__):
        if group and keys[k] - keys[group[-1]] > slack[k]:
            yield group
            group = []
        group.append(k)
    yield group


def _order(rates: Array, noise: float = 0) -> list[int]:
    """By real part, and then by imaginary part."""
    rough, order = floats(rates), list[int]()
    exact = list(map(bigfloat.to_mpmath, rates)) if rates.dtype == object else rates
    for level in _ties(list(range(len(rates))), rough.real, _TIE * rough.real + noise):
        for equal in _ties(level, rough.imag, _TIE * abs(rough) + noise):
            order += sorted(equal, key=lambda k: exact[k].real)
    return order


class _Slowest:
    """The first ``count`` modes of each attempt in order, or all. At least ``zeros`` are steady."""

    def __init__(self, zeros: int, count: int | None) -> None:
        self._zeros, self._count = zeros, count
        self._known: dict[Modes, Array] = {}

    def _of(self, modes: Modes) -> Array:
        """Rows of real parts, imaginary parts, and eigenvalues."""
        if modes not in self._known:
            values = modes.eigenvalues(self._count)
            rates = np.array([_rate(modes, x) for x in values])
            rates[np.argsort(magnitudes(rates))[: self._zeros]] = modes.numbers.scalar(0)
            noise = 300 * modes.numbers.rounding + 10 * modes.numbers.roundoff
            order = _order(rates, noise * modes.rate)[: self._count]
            parts = [[real_part(x * turn) for x in rates[order]] for turn in (1, -1j)]
            self._known[modes] = np.array([*parts, values[order]])
        return self._known[modes]

    def _part(self, row: int, k: int, modes: Modes) -> Scalar:
        return self._of(modes)[row].item(k)

    def measured(self, ladder: Ladder[Modes]) -> tuple[list[Scalar], int]:
        """The rates that are neither 0 nor infinite, and how many are 0."""
        first, numbers = ladder.first, ladder.numbers
        with numbers.context():
            length = self._of(first).shape[1]

        def ask(rows: slice, modes: Modes) -> Array:
            if (found := self._of(modes)[rows, :length]).shape[1] < length:
                raise IllConditioned
            return found

        def is_rounding(row: int, k: int, value: Scalar, natural: float) -> bool:
            return ladder.vanishes(partial(self._part, row, k), value, natural)

        if first.is_step:
            sizes = ladder.measure(
                lambda x: (y := ask(slice(2, 3), x)[0]) * y.conj(), natural=1e-6
            )[0]
            # Where k zeros meet, rounded input parts them by the k-th root of its rounding.
            length = sum(
                not is_rounding(2, k, abs(complex(x)) ** 0.5, 1e10) for k, x in enumerate(sizes)
            )
        parts = ladder.measure(
            partial(ask, slice(2)), lambda x: np.array([x[0], np.hypot(*x)]), first.rate
        )[0]
        tolerance = 10.0 ** -(numbers.digits or 12)
        for row, k in np.ndindex(parts.shape):
            is_real = row and abs(complex(parts[1, k])) < tolerance * abs(complex(parts[0, k]))
            if is_real or is_rounding(row, k, parts.item(row, k), first.rate):
                parts[row, k] = numbers.scalar(0)
        with numbers.context():
            rates = [x + y * 1j for x, y in parts.T if complex(x) or complex(y)]
        return [rates[k] for k in _order(np.array(rates))], length - len(rates)


def _found(
    build: Callable[[Arithmetic], Modes],
    solution: StateSolution,
    zeros: int,
    count: int | None,
    tolerance: float = 1e-9,
) -> tuple[list[Scalar], bool]:
    """The rates, and whether floats alone took more than ``zeros`` of the modes to be steady."""
    numbers, steady = solution.numbers, zeros
    ladder = WaryLadder(
        Ladder(lambda x, _: build(x), numbers.point, numbers.dimension, numbers.digits, tolerance)
    )
    while True:
        before = steady
        rates, steady = _Slowest(zeros, count and count + steady).measured(ladder)
        if count is None or len(rates) >= count or steady <= before:
            return rates[:count], steady > zeros and ladder.first.precise_work > 1e7


def _handed_out(
    solution: StateSolution, balance: Balance, found: tuple[list[Scalar], bool]
) -> Values:
    rates, has_doubtful_zero = found
    if has_doubtful_zero and not balance.start.is_given:
        raise EvaluationError(
            "the slowest relaxation rate is lost beside the fastest, and the problem is too large, "
            "or of a kind, to be redone in higher precision. Reduce the dimension, or use a closed "
            "form."
        )
    numbers = solution.numbers
    values = [numbers.number(x, real=False) for x in rates]
    return np.array(values, object if numbers.digits else complex)


def _required(count: int | None, cause: str) -> int:
    if count is None:
        raise InputError(
            f"count: {cause} there are infinitely many relaxation rates. Ask for the slowest few, "
            "as in count=5."
        )
    return count


def _timed_rates(solution: StateSolution, count: int) -> tuple[list[Scalar], bool]:
    graph, numbers = solution.graph, solution.numbers
    if numbers.digits:
        raise FloatsOnlyError(
            "digits: with timed stages, relaxation rates are found in floats only; leave digits "
            "out."
        )
    floating = Arithmetic(numbers.point, numbers.dimension)
    stages = Stages(graph, floating)
    reach = 3 * stages.rate
    while True:
        build = partial(ClockModes, graph, reach)
        roots = -build(floating).eigenvalues(count)
        decays = np.sort(roots[abs(roots) > 1e-9 * stages.rate].real)
        if len(decays) < count:
            reach *= 2
            continue
        decay = decays[count - 1] * 1.001 + 1e-9 * stages.rate
        if stages.excludes(decay, reach):
            return _found(build, solution, 1, count)
        # A slower root may lie further out, which would lower the reach that is needed.
        reach *= next((x for x in (1.25, 1.5, 2, 2.5) if stages.excludes(decay, reach * x)), 3)


def rates(solution: StateSolution, count: int | None) -> Values:
    problem, balance = solution.problem, solution.ladder.first
    zeros = balance.kernel.count if balance.kernel else 1
    if isinstance(problem, Steps):
        found = _found(partial(_exact_modes, problem), solution, zeros, count)
    elif (graph := solution.graph).is_timed:
        found = _timed_rates(solution, _required(count, "with timed stages"))
    else:
        # Levels that were pruned may hold more steady states, and a truncated edge loses them.
        leaks = any(magnitudes(x).any() for x in balance.exits.values())
        zeros = 0 if leaks else 1 if graph.has_clock else zeros
        found = _found(partial(_exact_modes, graph), solution, zeros, count)
    return _handed_out(solution, balance, found)


def filtered_rates(solution: StateSolution, count: int | None) -> Values:
    mesh, count = solution.ladder.first.mesh, _required(count, "with a filtered signal")
    zeros = mesh.kernel.count if mesh.kernel else 1
    for fineness in (1, 2, 4, 8):
        build = partial(_SignalModes, cast(Diffusion, solution.problem), fineness)
        try:
            return _handed_out(
                solution, mesh, _found(build, solution, zeros, count, 10 * TOLERANCE)
            )
        except EvaluationError:
            continue
    raise EvaluationError(
        "the relaxation rates did not settle as the signal grid was refined. Lower count, smooth "
        "the feedback, or bring its rates closer to the bandwidth."
    )
