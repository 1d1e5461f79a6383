"""A memory with a clock: the propagator G, then Ω or Λ∞, then their fixed point."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from functools import cached_property
from itertools import islice, permutations
from typing import NamedTuple

import sympy as sp

from ...algebra.nodes import ModeSum, find
from ...errors import LimitError
from ...latex.page import Equation, Heading, Joined, Piece, Ref, Value, derived_in
from ...models.description import MOST_STEPS, kicks, more
from ...problems import Node
from ...symbolic import matrices
from .liouvillians import Liouvillians
from .section import MOST_ROWS, STEADY, Items, summed

_MOST_RANGES = 8  # after one detection
_MOST_WORKED = 8  # levels
_MOST_CHANNELS = 4
_MOST_BLOCKS = 8


class _Range(NamedTuple):
    """A stage, the time at which it begins, and the factors of G at that time."""

    node: Node
    begin: sp.Expr
    before: list[Piece]


def _factor(time: sp.Expr) -> Joined:
    return () if time == 1 else ("(", time, ") ") if time.is_Add else (time, " ")


class _Clocked(Liouvillians):
    @cached_property
    def tau(self) -> sp.Symbol:
        return sp.Symbol(self.fill("<tau>"), positive=True)

    @cached_property
    def elapsed(self) -> sp.Symbol:
        """The time into a stage."""
        return sp.Symbol(
            self.letters.letter("t" if self.letters.is_free("t") else "s"), positive=True
        )

    @cached_property
    def _kicks(self) -> dict[tuple[sp.ImmutableMatrix, ...], int]:
        return kicks(self.graph)

    def kick(self, kraus: tuple[sp.ImmutableMatrix, ...]) -> list[Piece]:
        return [self.name("calK", self._kicks[kraus])] if kraus else []

    def at(self, memory: Hashable, time: sp.Expr) -> Joined:
        return f"{self.name('G')}({self.letters.label(memory)}, ", time, ")"

    def left(self, memory: Hashable) -> str:
        return f"{self.name('G')}({self.letters.label(memory)}, {self.tau.name})"

    def generator(self, node: Node) -> str:
        return self.name("calA", node.name) if node.ignored else self.no_jump(node.running)

    def flow(self, node: Node, begin: sp.Expr, elapsed: sp.Expr) -> Joined:
        """Through a stage, from its beginning."""
        if (clock := node.running.clock) is None:
            return "\\mathrm{e}^{", *_factor(elapsed), self.generator(node), "}"
        head = self.fill("<calT> \\mathrm{e}^{\\int_{"), begin, "}^{", begin + elapsed, "} "
        return *head, f"{self.generator(node)}(", clock, ") \\,\\mathrm{d}", clock, "}"

    def detected(self, label: Hashable, node: Node) -> str:
        return self.jump(label, node.running) + f"({self.tau.name})" * bool(node.running.clock)

    def integral(self, low: sp.Expr, high: sp.Expr, variable: sp.Symbol) -> Joined:
        return "\\int_{", low, "}^{", high, "} \\mathrm{d}", variable, " \\,"

    def notation(self) -> Items:
        if self._kicks:
            yield self.say(
                "A map $<calK>_{<n>}$ takes $<rho>$ to the sum of $<K> <rho> <K>^\\dagger$ over "
                "its Kraus operators."
            )
        if any(node.running.clock for node in self.running):
            yield self.say("The symbol $<calT>$ orders an exponential in time.")

    @cached_property
    def traps(self) -> list[Node]:
        """An endless stage of each kind from which some state may never be detected."""
        endless = {(x.running, x.ignored): x for x in self.running if x.duration is sp.oo}
        tested = enumerate(endless.values())
        return [node for k, node in tested if k >= MOST_STEPS or not self.worked.decays(node)]

    def caveat(self) -> Items:
        if not self.traps:
            return
        yield self.say(
            "A stage with no time limit may hold a dark state here, from which no detection leads "
            "out. An integral to $\\infty$ converges only on states that never reach it. The "
            "results do not rely on that: they keep the state in such a stage as an unknown."
        )
        if waiting := [node for node in self.traps[: MOST_ROWS // 2] if node.is_waiting]:
            yield self.say("A part $<varrho>$ of the steady state that is trapped in one obeys")
            for index, node in enumerate(waiting):
                left = "\\text{or}\\quad " * bool(index) + self.generator(node)
                yield Equation(f"{left} {self.name('varrho')}", ["0"])

    @property
    def steady(self) -> str:
        return "steady state that is not trapped" if self.traps else "steady state"

    def renewal(self, noun: str) -> Items:
        """The matrix of Λ∞, and its fixed point."""
        memories, size = list(self.graph.memories), self.graph.dimension**2

        def blocks() -> Items:
            whole, found = matrices.transfer_matrix(self.model), dict[sp.Basic, list[str]]()
            for j, source in enumerate(memories):
                for i, target in enumerate(memories):
                    block = whole[i * size : (i + 1) * size, j * size : (j + 1) * size]
                    if block.values():
                        found.setdefault(sp.ImmutableMatrix(block), []).append(
                            self.block(target, source)
                        )
            if len(found) > _MOST_BLOCKS:
                raise LimitError("too many blocks")
            if found:
                yield ["On column-stacked density matrices, the blocks that do not vanish are"]
            for block, (left, *equal) in found.items():
                pieces: list[Piece] = [f"{name} =" for name in equal]
                yield Equation(left, [*pieces, Value(block, is_derived=True)])

        fits = size == 4 and len(memories) <= _MOST_CHANNELS and len(self.graph.nodes) <= MOST_ROWS
        yield from self.explicit(blocks, "$<Lambda>_\\infty$", "fs.transfer_matrix", fits)
        yield Heading("Fixed point")
        yield from self.caveat()
        yield self.say(
            f"In a {self.steady}, what enters each {noun} is a fixed point of "
            "$<Lambda>_\\infty$. "
            f"It gives the state at every later $<tau>$, and the trace fixes its scale:"
        )
        yield self.equation(
            "<varrho>(<k>, 0)",
            "\\sum\\nolimits_{<q>} <Lambda>_\\infty(<k>, <q>) \\, <varrho>(<q>, 0)",
        )
        yield self.equation(
            STEADY,
            "\\sum\\nolimits_{<k>} \\int \\mathrm{d}<tau> \\, <G>(<k>, <tau>) \\, <varrho>(<k>, 0)",
        )
        yield self.normalised()

    def block(self, target: Hashable, source: Hashable) -> str:
        return self._block(self.letters.label(target), source)

    def _block(self, target: str, source: Hashable) -> str:
        return f"{self.name('Lambda')}_\\infty({target}, {self.letters.label(source)})"


class Staged(_Clocked):
    """The memory is a stage."""

    def items(self) -> Items:
        graph = self.graph
        stages = [
            graph.nodes[position] for (position,) in islice(graph.memories.values(), MOST_ROWS // 2)
        ]
        rest = len(graph.memories) - len(stages)
        yield from self.liouvillians()
        yield Heading("Propagators")
        if ignoring := [node for node in stages if not node.is_instant and node.ignored]:
            yield ["A detection that does not end a stage stays in that stage's generator:"]
        for node in ignoring:
            terms = [
                self.no_jump(node.running),
                *(self.jump(k, node.running) for k in node.ignored),
            ]
            yield Equation(self.generator(node), summed([term] for term in terms))
        yield from self.notation()
        yield self.say(
            "The propagator $<G>(<k>, <tau>)$ takes what enters the stage $<k>$ to what is still "
            "in it a time $<tau>$ later, up to the stage's duration:"
        )
        for node in stages:
            flow = "1" if node.is_instant else self.flow(node, sp.S.Zero, self.tau)
            yield Equation(self.left(node.name), [flow])
        yield from more(rest, "stages")
        yield Heading("From one stage to the next")
        rows = [
            Equation(self.block(target, node.name), summed(terms))
            for node in stages
            for target, terms in self._exits(node).items()
        ]
        yield self.say(
            "The block $<Lambda>_\\infty(<k>, <q>)$ takes what enters the stage $<q>$ to what "
            "enters $<k>$ next, by a detection or when the time is up. "
            + ("The blocks are" if rows else "No stage leads anywhere.")
        )
        yield from rows
        if rest:
            yield ["The blocks that start from the remaining stages are left out."]
        yield from self.renewal("stage")

    def _exits(self, node: Node) -> dict[Hashable, list[list[Piece]]]:
        graph, found = self.graph, dict[Hashable, list[list[Piece]]]()
        for label, position in () if node.is_instant else node.on.items():
            integral = self.integral(sp.S.Zero, node.duration, self.tau)
            term = *integral, self.detected(label, node), " ", self.left(node.name)
            for target, kraus in (
                [(position, ())] if position in graph.heads else graph.nodes[position].then
            ):
                found.setdefault(graph.heads[target], []).append([*self.kick(kraus), term])
        for target, kraus in node.then:
            end = self.at(node.name, node.duration)
            found.setdefault(graph.heads[target], []).append([*self.kick(kraus), end])
        return found


class LastJump(_Clocked):
    """The memory is the channel of the last detection."""

    def _ranges(self, label: Hashable) -> Iterator[_Range]:
        time, before = sp.S.Zero, list[Piece]()
        for node in (self.graph.nodes[position] for position in self.graph.memories[label]):
            if not node.is_instant:
                yield _Range(node, time, before)
                if node.duration is sp.oo:
                    return
                before, time = [self.flow(node, time, node.duration), *before], time + node.duration
            before = [*self.kick(node.then[0].kraus), *before]

    @cached_property
    def ranges(self) -> dict[Hashable, list[_Range]]:
        """For the first channels, and no more than one beyond those that are shown."""
        labels = self.graph.labels[: MOST_ROWS // 2]
        return {label: list(islice(self._ranges(label), _MOST_RANGES + 1)) for label in labels}

    @property
    def is_whole(self) -> bool:
        longest = max(map(len, self.ranges.values()))
        return len(self.ranges) == len(self.graph.labels) and longest <= _MOST_RANGES

    def _when(self, stage: _Range) -> list[Piece]:
        if stage.node.duration is not sp.oo:
            end = stage.begin + stage.node.duration
            return [("\\quad \\text{for } ", stage.begin, f" \\le {self.tau.name} < ", end)]
        return (
            [(f"\\quad \\text{{for }} {self.tau.name} \\ge ", stage.begin)] if stage.begin else []
        )

    def items(self) -> Items:
        graph = self.graph
        yield from self.liouvillians()
        if not graph.labels:
            yield Heading("Fixed point")
            yield ["Nothing is detected, so the steady state is the solution of"]
            yield self.equation(f"<calL>_{{0}} {STEADY}", "0")
            yield self.normalised()
            return
        yield Heading("Propagators")
        yield from self.notation()
        yield self.say(
            "The propagator $<G>(<k>, <tau>)$ takes the state just after a detection in channel "
            "$<k>$ to the state a time $<tau>$ later, if no other detection has come. With later "
            "factors on the left,"
        )
        for label, stages in self.ranges.items():
            for stage in stages[:_MOST_RANGES]:
                flow = self.flow(stage.node, stage.begin, self.tau - stage.begin)
                yield Equation(self.left(label), [flow, *stage.before, *self._when(stage)])
        if not self.is_whole:
            yield ["The further channels and steps follow the same pattern, and are left out."]
        yield Heading("From one detection to the next")
        yield from self._omega() if matrices.has_omega(graph) else self._transfer()

    def _transfer(self) -> Items:
        yield self.say(
            "The steps change what is detected, so the memory cannot be summed over. The block "
            "$<Lambda>_\\infty(<k>, <q>)$ takes the state just after a detection in channel $<q>$ "
            "to that just after the next one, if it is in channel $<k>$:"
        )
        generic = self.fill("<calJ>_{<k>}")
        for label, stages in self.ranges.items():
            terms: list[list[Piece]] = []
            for node, begin, _ in stages[:_MOST_RANGES]:
                number, shaped = self.numbers[node.running], bool(node.running.clock)
                jump = generic + f"^{{({number})}}" * bool(number) + f"({self.tau.name})" * shaped
                terms.append(
                    [
                        (
                            *self.integral(begin, begin + node.duration, self.tau),
                            f"{jump} {self.left(label)}",
                        )
                    ]
                )
            terms += [["\\dots"]] * (len(stages) > _MOST_RANGES)
            yield Equation(self._block(self.fill("<k>"), label), summed(terms))
        yield from self.renewal("channel")

    def _omega(self) -> Items:
        graph, s = self.graph, self.elapsed
        yield self.say(
            f"No step changes what is detected. So a {self.steady}, resolved in the last channel "
            f"and the time since, is $<G>(<k>, <tau>) <calJ>_{{<k>}} {STEADY}$, and its sum over "
            f"both is $<Omega> {STEADY}$, with"
        )
        integral = "\\int_{0}^{\\infty} \\mathrm{d}<tau> \\, <G>(<k>, <tau>) <calJ>_{<k>}"
        yield self.equation("<Omega>", "\\sum\\nolimits_{<k>} " + integral, key="omega")
        if self.is_whole:
            yield ["Each range of the propagator gives one term:"]
            terms: list[list[Piece]] = [
                [
                    (*self.integral(sp.S.Zero, node.duration, s), *self.flow(node, begin, s)),
                    *before,
                    self.name("calJ", label),
                ]
                for label, stages in self.ranges.items()
                for node, begin, before in stages
            ]
            yield Equation(self.name("Omega"), summed(terms))
        if not self.traps:
            yield self.say(
                "Every state is detected in the end, so the Liouvillian $<calL>$ of each last "
                f"range has an inverse, and $\\int_0^\\infty \\mathrm{{d}}{s.name} \\, "
                f"\\mathrm{{e}}^{{{s.name} <calL>}} = -<calL>^{{-1}}$."
            )
        fits = self.is_whole and graph.dimension <= _MOST_WORKED
        restarts = self.worked.restarts() if fits else {}
        if not restarts:
            yield from self.matrix(
                "<Omega>", lambda: matrices.omega(self.model), "fs.omega", graph.dimension**2
            )
        else:
            yield from self._restarts(restarts)
        yield Heading("Fixed point")
        yield from self.caveat()
        if self.diverges and len(graph.labels) == 1:
            yield ["Each detection may be the last, so in the long run all of it is trapped."]
            return
        yield [f"A {self.steady} is a fixed point of ", Ref("omega"), ":"]
        yield self.equation(STEADY, f"<Omega> {STEADY}")
        yield self.normalised()
        if restarts and not self.diverges:
            yield from self._reduced()

    def _restarts(self, restarts: dict[Hashable, sp.ImmutableMatrix]) -> Items:
        yield [
            "Each monitored operator has rank one, so a detection leaves the same state whatever "
            "came before:"
        ]
        for label, state in restarts.items():
            yield Equation(self.name("rho", label), [Value(state, "state", True)])
        yield self.say(
            "Hence $<Omega>$ is known from one operator for each channel, whose trace is the mean "
            "time until the next detection:"
        )
        yield self.equation(
            "<Omega> <rho>",
            "\\sum\\nolimits_{<k>} <R>_{<k>} \\operatorname{Tr}(<calJ>_{<k>} <rho>)",
            key="rank",
        )
        yield self.equation(
            "<R>_{<k>}", "\\int_{0}^{\\infty} \\mathrm{d}<tau> \\, <G>(<k>, <tau>) <rho>_{<k>}"
        )

        def courses() -> Items:
            yield self.say(
                f"At a time ${self.elapsed.name}$ into each of its ranges, the propagator takes "
                "the $<rho>_{<k>}$ to"
            )
            for label, stages in self.ranges.items():
                for stage, state in zip(
                    stages, self.worked.course(label, self.elapsed), strict=True
                ):
                    left = (
                        *self.at(label, stage.begin + self.elapsed),
                        f" {self.name('rho', label)}",
                    )
                    yield Equation(left, [Value(state, "state", True)])

        def integrals() -> Items:
            yield self.say("Summing the integrals over the ranges gives")
            for label in restarts:
                yield Equation(
                    self.name("R", label), [Value(self.worked.spent(label), "state", True)]
                )

        course = list(self.explicit(courses, "$<G>(<k>, <tau>) <rho>_{<k>}$", "fs.propagator"))
        # With no timed stage, the integrals need no exponential, and roots would only distract.
        if self.graph.is_timed or not any(find(x, ModeSum) for x in derived_in(course)):
            yield from course
        yield from self.explicit(integrals, "$<R>_{<k>}$", "fs.omega")

    def _reduced(self) -> Items:
        labels = self.graph.labels
        if len(labels) == 1:
            spent = self.name("R", labels[0])
            yield ["By ", Ref("rank"), ", it is proportional to one operator:"]
            yield Equation(
                self.fill(STEADY), [f"\\frac{{{spent}}}{{\\operatorname{{Tr}} {spent}}}"]
            )
            return
        yield [
            "By ",
            Ref("rank"),
            *self.say(
                ", it is a mixture of the $<R>_{<k>}$, weighted by the rates $<nu>_{<k>}$ of "
                "detection. These follow from the probability $<W>(<q>|<k>)$ that a detection in "
                "channel $<k>$ is followed by one in $<q>$:"
            ),
        ]
        yield self.equation(STEADY, "\\sum\\nolimits_{<k>} <nu>_{<k>} <R>_{<k>}")
        yield self.equation("<nu>_{<q>}", "\\sum\\nolimits_{<k>} <W>(<q>|<k>) \\, <nu>_{<k>}")
        yield self.equation("<W>(<q>|<k>)", "\\operatorname{Tr}(<calJ>_{<q>} <R>_{<k>})")

        def chances() -> Items:
            yield ["The probabilities of a change of channel are"]
            for label, following in permutations(labels, 2):
                left = (
                    f"{self.name('W')}({self.letters.label(following)}|{self.letters.label(label)})"
                )
                yield Equation(left, [Value(self.worked.chance(label, following), is_derived=True)])

        yield from self.explicit(
            chances, "$<W>(<q>|<k>)$", "fs.transfer_matrix", len(labels) <= _MOST_CHANNELS
        )
