"""Quantum trajectories: the protocol applied click by click, with no superoperator in sight."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..boundary import public
from ..errors import EvaluationError, InputError, LimitError
from ..models import JumpFeedback, checks
from ..models.jump import as_jump_model
from ..models.steps import Pulse
from ..models.timeline import Setting, Timeline
from ..operators import as_count
from .arithmetic import Arithmetic, Effort
from .exponential import doublings
from .linear import Array
from .point import Given, as_times, checked_point
from .shaped import check_stiffness, panel_rates
from .shapes import breakpoints

_SNAPSHOTS = 200  # for each trajectory
_WARM_UP = 0.2  # the share of each trajectory that is discarded
_HALVINGS = 24  # below the fastest time scale, to which jump times are resolved
_SLICES = 32  # constant pieces of a shape's panel, at least
_MOST_SLICES = 200_000
_SAFE_ACTION = 1e9  # ‖A‖t, below which rounding cannot change a norm
_MOST_DRIFT = 1e-2  # of a witness's norm², which overstates it a hundredfold


class Estimate(NamedTuple):
    """A mean with its standard error."""

    mean: float | complex
    error: float


class _Piece:
    """Constant operators, with the no-jump propagators for a span and its halves."""

    def __init__(
        self, numbers: Arithmetic, setting: Setting, operators: list[Array], span: float
    ) -> None:
        shares = [numbers.real(share) for share in setting.efficiency.values()]
        shares += [0.0] * len(setting.unmonitored)
        self.jumps = list(zip([*setting.jumps, *setting.unmonitored], shares, operators[1:]))
        self._generator = -1j * operators[0] - sum(x.conj().T @ x for x in operators[1:]) / 2
        self._span = span

    @cached_property
    def steps(self) -> list[tuple[float, Array]]:
        action = self._span * abs(self._generator).max()
        lengths = self._span / 2.0 ** np.arange(_HALVINGS + int(np.log2(1 + action)))
        shortest = self._generator * lengths[-1]
        with np.errstate(all="ignore"):
            propagators = list(islice(doublings(shortest), len(lengths)))
            if action > _SAFE_ACTION:
                jitter = Arithmetic({}, len(shortest), Effort(witness=True)).jittered
                pairs = zip(propagators, doublings(shortest, jitter))
                drifts = (abs(a.conj().T @ a - b.conj().T @ b).max() for a, b in pairs)
                if not all(drift < _MOST_DRIFT for drift in drifts):
                    raise LimitError(
                        "model: a state can go without a jump for more than about 1e12 of the "
                        "fastest time scale, and rounding then hides its decay. Shorten duration, "
                        "move to a frame in which that state is at rest, or use steady_state."
                    )
        return list(zip(lengths.tolist(), reversed(propagators)))

    def drift(self, psi: Array, span: float, threshold: float) -> tuple[Array, float, bool]:
        """Evolve for ``span``, or until the norm falls to the threshold; bisection finds when."""
        elapsed, jumped = 0.0, False
        for length, propagator in self.steps:
            if elapsed + length <= span:
                trial = propagator.dot(psi)
                if np.vdot(trial, trial).real > threshold:
                    psi, elapsed = trial, elapsed + length
                    if elapsed == span:
                        break
                else:
                    jumped = True
        return psi, elapsed if jumped else span, jumped


@public
@dataclass(repr=False)
class Trajectories:
    """Steady-state averages over simulated runs, each as an Estimate."""

    clicks: list[list[tuple[float, Hashable]]]
    """The (time, label) of every detection, for each trajectory."""
    _states: np.ndarray
    _numbers: Arithmetic
    _labels: list[Hashable]
    _duration: float

    def _estimate(self, samples: np.ndarray) -> Estimate:
        unit = abs(samples).max() or 1.0  # so that squares stay within the range of floats
        spread = unit * np.std(samples / unit, ddof=1)
        return Estimate(np.mean(samples).item(), float(spread / np.sqrt(len(samples))))

    @property
    def rho(self) -> np.ndarray:
        """The mean density matrix."""
        return self._states.mean(axis=0)

    def expect(self, operator: object) -> Estimate:
        """Tr(operator ρ)."""
        exact = self._numbers.observable(operator)
        matrix = self._numbers.entries(exact)
        values = np.einsum("ij,nji->n", matrix, self._states)
        return self._estimate(values.real if self._numbers.is_hermitian(matrix, exact) else values)

    def jump_rate(self, label: Hashable) -> Estimate:
        """Detections per unit time."""
        checks.check_label(label, self._labels, "label")
        start = _WARM_UP * self._duration
        counts = [sum(k == label and t > start for t, k in run) for run in self.clicks]
        return self._estimate(np.array(counts) / (self._duration - start))

    def waiting_moment(self, n: int) -> Estimate:
        """The n-th moment of the time between successive detections."""
        times = [np.array([t for t, _ in run]) for run in self.clicks]
        waits = [np.diff(t)[t[1:] > _WARM_UP * self._duration] ** as_count(n, "n") for t in times]
        totals, counts = np.array([w.sum() for w in waits]), np.array([len(w) for w in waits])
        if not counts.any():
            raise EvaluationError("no two detections were seen; raise duration.")
        mean = totals.sum() / counts.sum()
        return self._estimate(mean + (totals - mean * counts) / counts.mean())


class _Runner:
    def __init__(
        self, model: JumpFeedback, numbers: Arithmetic, duration: float, seed: int
    ) -> None:
        self.numbers, self.duration, self.random = numbers, duration, np.random.default_rng(seed)
        self.span = duration * _WARM_UP
        self._pieces: dict[Setting, _Piece] = {}
        self.programs = {
            label: list(self._program(line)) for label, line in model._timelines.items()
        }
        self.programs[None] = [(np.inf, self._constant(model._base))]

    def _constant(self, setting: Setting) -> _Piece:
        if setting not in self._pieces:
            operators = [self.numbers.dense(x) for x in setting.operators]
            self._pieces[setting] = _Piece(self.numbers, setting, operators, self.span)
        return self._pieces[setting]

    def _program(self, line: Timeline) -> Iterator[tuple[float, _Piece | list[Array]]]:
        numbers = self.numbers
        if line.tail is None:
            raise InputError(
                "model: an endless shaped stage cannot be simulated; give it a duration."
            )
        for step in line.steps:
            if isinstance(step, Pulse):
                yield 0.0, numbers.complete(step.operators)
            elif step.setting.clock is None:
                yield numbers.real(step.duration), self._constant(step.setting)
            elif length := numbers.real(step.duration):
                yield from self._slices(step.setting, numbers.real(step.start), length)
        yield np.inf, self._constant(line.tail)

    def _slices(
        self, setting: Setting, begin: float, length: float
    ) -> Iterator[tuple[float, _Piece]]:
        """A shaped stage as constant pieces, which follow it to about a part in a thousand."""
        shapes = [self.numbers.varying(x, setting.clock) for x in setting.operators]
        end = min(begin + length, self.duration)
        if end <= begin:
            return
        edges = breakpoints(shapes, begin, end)
        rates, still = panel_rates(shapes, edges)
        actions = np.where(still, 0, rates * np.diff(edges))
        check_stiffness(actions.sum())
        counts = np.where(actions < 1e-6, 1, _SLICES + 8 * np.sqrt(actions)).astype(int)
        if counts.sum() > _MOST_SLICES:
            raise LimitError(
                f"model: a shaped stage needs more than {_MOST_SLICES} slices to simulate; shorten "
                "it, or move to a frame that rotates with its carrier."
            )
        for low, width, count in zip(edges, np.diff(edges) / counts, counts):
            middles = low + width * (np.arange(count) + 0.5)
            for operators in zip(*(shape(middles) for shape in shapes)):
                yield width, _Piece(self.numbers, setting, list(operators), width)

    def _pick(self, images: list[Array]) -> tuple[int, Array]:
        weights = np.cumsum([np.vdot(image, image).real for image in images])
        index = int(np.searchsorted(weights, self.random.random() * weights[-1]))
        return index, images[index] / np.linalg.norm(images[index])

    def run(self, psi: Array, memory: Hashable) -> tuple[Array, list[tuple[float, Hashable]]]:
        spacing = self.duration * (1 - _WARM_UP) / _SNAPSHOTS
        looks = self.duration * _WARM_UP + spacing * (
            np.arange(_SNAPSHOTS) + self.random.random(_SNAPSHOTS)
        )
        program, left, piece = iter(self.programs[memory]), 0.0, None
        now, threshold, clicks, seen = 0.0, self.random.random(), [], []
        for look in (self.span, *looks, self.duration):
            while now < look:
                if left <= 0:
                    left, piece = next(program)
                    if isinstance(piece, list):
                        norm = np.linalg.norm(psi)
                        psi = norm * self._pick([kraus @ psi for kraus in piece])[1]
                    continue
                assert isinstance(piece, _Piece)
                psi, elapsed, jumped = piece.drift(psi, min(left, look - now), threshold)
                now, left = look if elapsed == look - now else now + elapsed, left - elapsed
                if jumped:
                    index, psi = self._pick([jump @ psi for *_, jump in piece.jumps])
                    threshold, (label, share, _) = self.random.random(), piece.jumps[index]
                    if self.random.random() < share:
                        clicks.append((float(now), label))
                        program, left = iter(self.programs[label]), 0.0
            seen.append(psi / np.linalg.norm(psi))
        snapshots = np.array(seen[1:-1])
        return snapshots.T @ snapshots.conj() / _SNAPSHOTS, clicks


@public
def simulate(
    model: JumpFeedback,
    values: Given,
    duration: float,
    *,
    trajectories: int = 32,
    seed: int = 0,
    rho0: object = None,
    memory: Hashable = None,
) -> Trajectories:
    """Seeded quantum-jump runs: |ψ> follows H_eff until its norm² falls to a random number.

    Averages leave out the first fifth of each run, so ``duration`` should be many relaxation
    times. Runs start from ``rho0`` (by default fully mixed) and the last channel ``memory``.

    >>> example = fs.gallery.inversion()
    >>> runs = fs.numeric.simulate(example.model, example.values, 100, trajectories=8)
    >>> mean, error = runs.expect(example.levels.projector("e"))
    >>> abs(mean - 0.517447) < 4 * error
    True
    """
    model = as_jump_model(model)
    numbers, d = Arithmetic(checked_point(model, values), model.dimension), model.dimension
    if np.ndim(duration) or not as_times(duration, "duration") > 0:
        raise InputError(f"duration is {duration!r}; pass one positive number.")
    checks.check_label(memory, [*model.jumps, None], "memory")
    runner = _Runner(model, numbers, float(duration), as_count(seed, "seed"))
    weights, kets = np.linalg.eigh(
        np.eye(d, dtype=complex) / d if rho0 is None else numbers.dense(checks.as_state(rho0, d))
    )
    options = list((kets * np.sqrt(abs(weights))).T)
    runs = [
        runner.run(runner._pick(options)[1], memory)
        for _ in range(as_count(trajectories, "trajectories", 2))
    ]
    return Trajectories(
        [clicks for _, clicks in runs],
        np.array([rho for rho, _ in runs]),
        numbers,
        list(model.jumps),
        float(duration),
    )
