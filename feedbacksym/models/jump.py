"""Result 2: feedback on the last detected jump and the time since it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property

import sympy as sp

from ..boundary import public
from ..errors import InputError
from ..operators import MatrixLike, Scalar, as_operator
from ..problems import Branch, Graph, Hold, Node, Setting
from . import checks
from .checks import Labelled
from .description import MOST_STEPS, Description, Quoted, Sentence, kick, kicks, more, variants
from .model import Outcomes, Script
from .record import FrozenMap
from .steps import Pulse, Stage
from .timed import TimedModel


@public
class JumpFeedback(TimedModel):
    """Feedback on the channel k of the last detected jump and the time τ since it (Result 2).

    Between detections ϱ(k, τ) follows the no-jump Liouvillian L0(k, τ) = L - Σ η J, and a
    detection feeds ϱ(k, 0) = Σ_q ∫dτ J_k(q, τ) ϱ(q, τ).

    hamiltonian: the base Hamiltonian.
    jumps: the monitored operators, by label.
    unmonitored: a list of operators, or a dict, by whose labels stages can replace them.
    efficiency: ``{label: η}``; 1 where it is not given.
    after: ``{label: [Stages and Pulses]}`` that follow a detection. Any detection restarts the
        clock; after the last step the base settings hold.

    >>> atom, lam, tau = fs.Levels("g", "e"), *sp.symbols("lambda tau", positive=True)
    >>> model = fs.JumpFeedback(
    ...     atom.zero,
    ...     {"emit": 2 * atom.transition("e", "g"), "absorb": atom.transition("g", "e")},
    ...     after={"emit": [fs.Stage(tau, hamiltonian=lam * atom.pauli("x"))]},
    ... )
    >>> model.symbols
    (lambda, tau)
    """

    after: FrozenMap[tuple[Stage | Pulse, ...]]
    _origin = "the detection"

    def __init__(
        self,
        hamiltonian: MatrixLike,
        jumps: Labelled[MatrixLike],
        *,
        unmonitored: Sequence[MatrixLike] | Labelled[MatrixLike] = (),
        efficiency: Labelled[Scalar] | None = None,
        after: Labelled[Sequence[Stage | Pulse]] | None = None,
    ) -> None:
        self._store_base(hamiltonian, jumps, unmonitored, efficiency)
        steps = checks.as_mapping({} if after is None else after, "after", "{'emit': [Stage(1)]}")
        for label in steps:
            checks.check_label(label, self.jumps, "after")
        lists = FrozenMap((label, _as_steps(steps.get(label, ()), label)) for label in self.jumps)
        self._store(**self._arguments, after=lists)
        self._finish()

    @property
    def _steps(self) -> Mapping[str, Stage | Pulse]:
        lists = self.after.items()
        return {f"after[{k!r}][{n}]": step for k, steps in lists for n, step in enumerate(steps)}

    @cached_property
    def _problem(self) -> Graph:
        """Node k is the instant of a detection in channel k. A chain of nodes follows it, one for
        each step, up to a constant tail that is shared with the channels whose tail is the same."""
        on = {label: position for position, label in enumerate(self.jumps)}
        nodes = [Node(label, None) for label in on]
        tails: dict[Setting, int] = {}

        def added(node: Node) -> int:
            if node.is_waiting and tails.setdefault(node.running, len(nodes)) < len(nodes):
                return tails[node.running]
            nodes.append(node._replace(begin=sp.S.Zero) if node.is_waiting else node)
            return len(nodes) - 1

        memories = {}
        for label in on:
            chain = [on[label]]
            for node in self._chain(label, on):
                chain.append(added(node))
                before = nodes[chain[-2]]
                kraus = before.then[0].kraus if before.then else ()
                nodes[chain[-2]] = before._replace(then=(Branch(chain[-1], kraus),))
            memories[label] = tuple(chain)
        has_prelude = bool(on) and self._base not in tails
        first = added(Node(None, self._base, sp.oo, on))
        return Graph(
            **self._common,
            nodes=tuple(nodes),
            labels=tuple(on),
            memories=memories,
            remembers="detection",
            first=first,
            origins=[first],
            has_prelude=has_prelude,
            base=self._base,
        )

    def _chain(self, label: Hashable, on: dict[Hashable, int]) -> Iterator[Node]:
        """The nodes that follow a detection, not yet joined."""
        time: sp.Expr = sp.S.Zero
        for position, step in enumerate(self.after[label]):
            argument = f"after[{label!r}][{position}]"
            if isinstance(step, Pulse):
                as_operator(step.operators[0], argument, self.dimension)
                yield Node(label, None, then=(Branch(-1, step.operators),))
            else:
                yield Node(label, self._setting(step, argument), step.duration, on, begin=time)
                time += step.duration
        if not time.has(sp.oo):
            yield Node(label, self._base, sp.oo, on)

    @cached_property
    def _cues(self) -> dict[Hashable, list[Hold | Outcomes]]:
        cues: dict[Hashable, list[Hold | Outcomes]] = {}
        for label in (None, *self.jumps):
            cues[label], time = [], sp.S.Zero
            for step in (*self.after.get(label, ()), Stage(sp.oo)):
                if isinstance(step, Pulse):
                    cues[label].append({None: step.operators})
                else:
                    setting, heeds = self._setting(step, ""), frozenset(self.jumps)
                    cues[label].append(Hold(label, setting, time, step.duration, heeds))
                    time += step.duration
        return cues

    def _play(self, memory: Hashable) -> Script:
        while True:
            for cue in self._cues[memory]:
                if (seen := (yield cue)) is not None:
                    memory = seen
                    break

    def _describe(self) -> Description:
        yield from super()._describe()
        steps = [(k, *pair) for k, chain in self.after.items() for pair in enumerate(chain, 1)]
        if not steps:
            yield ["No feedback follows a detection."]
            return
        yield []
        yield [
            "Each detection restarts a clock and begins the steps for its channel. Once they are "
            "over, the operators above hold, which are the base setting."
        ]
        numbers, pulses = variants(self._problem), kicks(self._problem)
        settings, shown = set[int](), set[int]()
        for label, position, step in steps[:MOST_STEPS]:
            heading: Sentence = [f"Step {position} after ", Quoted(label)]
            if isinstance(step, Pulse):
                yield from kick([*heading, " is a pulse, given"], step.operators, pulses, shown)
            else:
                yield from self._describe_stage(heading, step, numbers, settings)
        yield from more(len(steps) - MOST_STEPS, "steps")


def _as_steps(given: object, label: Hashable) -> tuple[Stage | Pulse, ...]:
    steps = (given,) if isinstance(given, (Stage, Pulse)) else given
    argument = f"after[{label!r}]"
    if not isinstance(steps, (list, tuple)) or not all(
        isinstance(x, (Stage, Pulse)) for x in steps
    ):
        raise InputError(f"{argument} must be a list of fs.Stage and fs.Pulse; got {steps!r:.80}.")
    for position, step in enumerate(steps):
        if isinstance(step, Pulse):
            continue
        if step.on or step.then is not None:
            raise InputError(
                f"{argument}[{position}] is a stage with {'on' if step.on else 'then'}=, but in a "
                "JumpFeedback every detection restarts the clock and the steps run in order. "
                "Remove it, or use fs.StagedFeedback."
            )
        if step.duration is sp.oo and position + 1 < len(steps):
            raise InputError(
                f"{argument}[{position + 1}] follows an endless stage, so it would never run. "
                "Remove it, or give that stage a finite duration."
            )
    return tuple(steps)
