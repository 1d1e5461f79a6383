"""Quantum trajectories: the protocol applied click by click, with no superoperator in sight."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import TypeAlias

import numpy as np

from ..boundary import public
from ..errors import InputError, LimitError
from ..models import Model, checks
from ..models.model import Outcomes, Script, lower_stages, play
from ..operators import as_count
from ..problems import Hold, Setting
from ..results import Trajectories
from .arithmetic import Arithmetic, Effort
from .exponential import doublings
from .linear import Array
from .point import as_times, checked_point
from .shaped import check_stiffness, panel_rates
from .shapes import breakpoints

_SNAPSHOTS = 200  # for each trajectory
_WARM_UP = 0.2  # the share of each trajectory that is discarded
_HALVINGS = 24  # below the fastest time scale, to which jump times are resolved
_SLICES = 32  # constant pieces of a shape's panel, at least
_MOST_SLICES = 200_000
_MOST_STAGES = 10**7  # in one run
_SAFE_ACTION = 1e9  # ‖A‖t, below which rounding cannot change a norm
_MOST_DRIFT = 1e-2  # of a witness's norm², which overstates it a hundredfold


class _Piece:
    """Constant operators, with the no-jump propagators for a span and its halves."""

    def __init__(
        self, numbers: Arithmetic, setting: Setting, operators: list[Array], span: float
    ) -> None:
        shares = [numbers.real(share) for *_, share in setting.channels]
        shares += [0.0] * len(setting.unmonitored)
        labels = [label for label, *_ in setting.channels] + [None] * len(setting.unmonitored)
        self.jumps = list(zip(labels, shares, operators[1:]))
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


Run: TypeAlias = tuple[Array, list[tuple[float, Hashable]], list[Hashable]]


class _Runner:
    """It follows the model's own Script, and not the graph that the solvers get."""

    def __init__(self, numbers: Arithmetic, duration: float, seed: int) -> None:
        self.numbers, self.duration, self.random = numbers, duration, np.random.default_rng(seed)
        self.span = duration * _WARM_UP
        self._pieces: dict[Setting, _Piece] = {}
        # By the identity of the cue, which the model keeps.
        self._programs: dict[int, list[tuple[float, _Piece]]] = {}
        self._instruments: dict[int, list[tuple[Hashable, Array]]] = {}

    def _program(self, hold: Hold) -> list[tuple[float, _Piece]]:
        numbers, setting = self.numbers, hold.setting
        if id(hold) not in self._programs:
            length = numbers.real(hold.duration)
            if setting.clock is None and setting not in self._pieces:
                operators = [numbers.dense(x) for x in setting.operators]
                self._pieces[setting] = _Piece(numbers, setting, operators, self.span)
            self._programs[id(hold)] = (
                list(self._slices(setting, numbers.real(hold.begin), length))
                if setting.clock
                else [(length, self._pieces[setting])]
            )
        return self._programs[id(hold)]

    def _measured(self, outcomes: Outcomes, psi: Array) -> tuple[Hashable, Array]:
        if id(outcomes) not in self._instruments:
            names = [name for name, group in outcomes.items() for _ in group]
            kraus = self.numbers.complete([k for group in outcomes.values() for k in group])
            self._instruments[id(outcomes)] = list(zip(names, kraus))
        options = self._instruments[id(outcomes)]
        index, image = self._pick([kraus @ psi for _, kraus in options])
        return options[index][0], image * np.linalg.norm(psi)

    def _next_hold(self, script: Script, seen: Hashable, psi: Array) -> tuple[Hold, Array]:
        while isinstance(cue := script.send(seen), Mapping):
            seen, psi = self._measured(cue, psi)
        return cue, psi

    def _slices(
        self, setting: Setting, begin: float, length: float
    ) -> Iterator[tuple[float, _Piece]]:
        """A shaped stage as constant pieces, which follow it to about a part in a thousand."""
        shapes = [self.numbers.varying(x, setting.clock) for x in setting.operators]
        end = min(begin + length, self.duration * (1 + 1e-9))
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

    def run(self, psi: Array, script: Script) -> Run:
        """The mean state, the clicks, and the memory at each snapshot."""
        spacing = self.duration * (1 - _WARM_UP) / _SNAPSHOTS
        looks = self.duration * _WARM_UP + spacing * (
            np.arange(_SNAPSHOTS) + self.random.random(_SNAPSHOTS)
        )
        hold, psi = self._next_hold(script, None, psi)
        program, left, ending, stages = iter(self._program(hold)), 0.0, None, 0
        now, threshold, clicks, states, memories = 0.0, self.random.random(), [], [], []
        for look in (self.span, *looks, self.duration):
            while now < look:
                if left <= 0 or ending is not None:
                    if ending is not None or (upcoming := next(program, None)) is None:
                        hold, psi = self._next_hold(script, ending, psi)
                        program, left, ending = iter(self._program(hold)), 0.0, None
                        _check_pace(stages := stages + 1, now / self.duration)
                    else:
                        left, piece = upcoming
                    continue
                psi, elapsed, jumped = piece.drift(psi, min(left, look - now), threshold)
                now, left = look if elapsed == look - now else now + elapsed, left - elapsed
                if jumped:
                    index, psi = self._pick([jump @ psi for *_, jump in piece.jumps])
                    threshold, (label, share, _) = self.random.random(), piece.jumps[index]
                    if self.random.random() < share:
                        clicks.append((float(now), label))
                        ending = label if label in hold.heeds else None
            states.append(psi / np.linalg.norm(psi))
            memories.append(hold.memory)
        snapshots = np.array(states[1:-1])
        return snapshots.T @ snapshots.conj() / _SNAPSHOTS, clicks, memories[1:-1]


def _check_pace(stages: int, progress: float) -> None:
    if stages > 20_000 and stages > _MOST_STAGES * progress:
        raise LimitError(
            f"duration: at this pace a run would pass more than {_MOST_STAGES} stages; shorten it."
        )


@public
def simulate(
    model: Model,
    values: checks.Given,
    duration: float,
    *,
    trajectories: int = 32,
    seed: int = 0,
    rho0: checks.StateLike | None = None,
    memory: Hashable = None,
) -> Trajectories:
    """Seeded quantum-jump runs: |ψ> follows H_eff until its norm² falls to a random number.

    Averages leave out the first fifth of each run, so ``duration`` should be many relaxation
    times. Runs start from ``rho0`` (by default fully mixed) and ``memory``: a stage, or
    the last channel. The model is a JumpFeedback or a StagedFeedback.

    >>> example = fs.gallery.inversion()
    >>> runs = fs.numeric.simulate(example.model, example.values, 100, trajectories=8)
    >>> mean, error = runs.expect(example.levels.projector("e"))
    >>> abs(mean - 0.517447) < 4 * error
    True
    """
    graph = lower_stages(model)
    numbers, d = Arithmetic(checked_point(graph, values), graph.dimension), graph.dimension
    if np.ndim(duration) or not as_times(duration, "duration") > 0:
        raise InputError(f"duration is {duration!r}; pass one positive number.")
    graph.node_of(memory)
    graph.check_loops(lambda time: not numbers.real(time))
    runner = _Runner(numbers, float(duration), as_count(seed, "seed"))
    weights, kets = np.linalg.eigh(
        np.eye(d, dtype=complex) / d if rho0 is None else numbers.dense(checks.as_state(rho0, d))
    )
    options = list((kets * np.sqrt(abs(weights))).T)
    runs = [
        runner.run(runner._pick(options)[1], play(model, memory))
        for _ in range(as_count(trajectories, "trajectories", 2))
    ]
    states, clicks, memories = zip(*runs)
    window = runner.span, runner.duration
    return Trajectories(list(clicks), np.array(states), memories, graph, window, numbers.observed)
