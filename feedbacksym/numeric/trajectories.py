"""Quantum trajectories: the protocol applied click by click, with no superoperator in sight."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..errors import EvaluationError, InputError
from ..models import JumpFeedback, checks
from ..models.jump import as_jump_model
from ..models.steps import Pulse
from ..models.timeline import Setting
from ..operators import as_count
from .arithmetic import Arithmetic, Array, checked_point
from .volterra import as_times

_SNAPSHOTS = 200  # for each trajectory
_WARM_UP = 0.2  # the share of each trajectory that is discarded
_HALVINGS = 24  # below the fastest time scale, to which jump times are resolved
_SLICES = 100  # constant pieces of a shaped stage


class Estimate(NamedTuple):
    """A mean with its standard error."""

    mean: Any
    error: float


class _Piece:
    """Constant operators, with the no-jump propagators for a span and its halves."""

    def __init__(
        self, numbers: Arithmetic, setting: Setting, operators: list[Array], span: float
    ) -> None:
        shares = [numbers.real(share) for share in setting.efficiency.values()]
        shares += [0.0] * len(setting.unmonitored)
        self.jumps = list(zip([*setting.jumps, *setting.unmonitored], shares, operators[1:]))
        generator = -1j * operators[0] - sum(x.conj().T @ x for x in operators[1:]) / 2
        levels = _HALVINGS + int(np.log2(1 + span * abs(generator).max()))
        self.steps = [
            (h, scipy.linalg.expm(generator * h)) for h in span / 2.0 ** np.arange(levels)
        ]

    def drift(self, psi: Array, span: float, threshold: float) -> tuple[Array, float, bool]:
        """Evolve for ``span``, or until the norm falls to the threshold; bisection finds when."""
        elapsed, jumped = 0.0, False
        for length, propagator in self.steps:
            if elapsed + length <= span:
                trial = propagator.dot(psi)
                if np.vdot(trial, trial).real > threshold:
                    psi, elapsed = trial, elapsed + length
                else:
                    jumped = True
        return psi, elapsed if jumped else span, jumped


@dataclass(repr=False)
class Trajectories:
    """Steady-state averages over simulated runs, each as an Estimate."""

    clicks: list[list[tuple[float, Hashable]]]
    """The (time, label) of every detection, for each trajectory."""
    _states: np.ndarray
    _numbers: Arithmetic
    _labels: list[Hashable]
    _duration: float

    def _estimate(self, samples: Any) -> Estimate:
        return Estimate(
            np.mean(samples).item(), float(np.std(samples, ddof=1) / np.sqrt(len(samples)))
        )

    @property
    def rho(self) -> np.ndarray:
        """The mean density matrix."""
        return self._states.mean(axis=0)

    def expect(self, operator: Any) -> Estimate:
        """Tr(operator ρ)."""
        matrix = self._numbers.dense(operator)
        values = np.einsum("ij,nji->n", matrix, self._states)
        return self._estimate(values.real if self._numbers.is_hermitian(matrix) else values)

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

    def _program(self, line: Any) -> Iterator[tuple[float, Any]]:
        numbers = self.numbers
        if line.tail is None:
            raise InputError(
                "model: an endless shaped stage cannot be simulated; give it a duration."
            )
        for step in line.steps:
            if isinstance(step, Pulse):
                yield 0.0, [numbers.dense(x) for x in step.operators]
            elif step.setting.clock is None:
                yield numbers.real(step.duration), self._constant(step.setting)
            elif length := numbers.real(step.duration) / _SLICES:
                middles = numbers.real(step.start) + length * (np.arange(_SLICES) + 0.5)
                curves = [
                    numbers.varying(x, step.setting.clock)(middles) for x in step.setting.operators
                ]
                yield from (
                    (length, _Piece(numbers, step.setting, list(x), length)) for x in zip(*curves)
                )
        yield np.inf, self._constant(line.tail)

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


def simulate(
    model: JumpFeedback,
    values: Mapping[Any, Any] | None,
    duration: float,
    *,
    trajectories: int = 32,
    seed: int = 0,
    rho0: Any = None,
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
