"""The no-jump Liouvillians of a graph of stages, and the generator where there is no clock."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import islice

from ...latex.letters import Letters
from ...latex.page import Equation, Heading, Piece, Value
from ...models import Model
from ...models.description import (
    MOST_STEPS,
    MOST_VALUES,
    Letter,
    Quoted,
    Shown,
    listed,
    more,
    variants,
)
from ...problems import Graph, Node, Setting
from ...symbolic import matrices
from ...symbolic.worked import Worked
from .section import MOST_ROWS, STEADY, Items, Section, summed

_MOST_MATRICES = 3


class Liouvillians(Section):
    def __init__(self, model: Model, letters: Letters, graph: Graph) -> None:
        super().__init__(model, letters)
        self.graph, self.worked, self.numbers = graph, Worked(graph), variants(graph)
        spans = graph.memories.values() or [range(len(graph.nodes))]
        self.running = [
            graph.nodes[k] for span in spans for k in span if not graph.nodes[k].is_instant
        ]

    def no_jump(self, setting: Setting) -> str:
        return self.name("calL", 0, variant=self.numbers[setting])

    def jump(self, label: Hashable, setting: Setting) -> str:
        """It keeps its plain name where a stage leaves it as it is."""

        def channels(given: Setting | None) -> object:
            return given and [channel for channel in given.channels if channel.label == label]

        is_base = channels(setting) == channels(self.graph.base)
        return self.name("calJ", label, variant=0 if is_base else self.numbers[setting])

    def liouvillians(self) -> Items:
        used = sorted({node.running: None for node in self.running}, key=self.numbers.__getitem__)
        channels = [channel for setting in used for channel in setting.channels]
        lossy = any(channel.efficiency != 1 for channel in channels)
        hidden = any(setting.unmonitored for setting in used)
        yield Heading("No-jump Liouvillians")
        text = "With $\\hbar = 1$, the state follows the Liouvillian"
        if channels:
            share = "<eta>_{<k>} " * lossy
            shared = any(len({x.label for x in s.channels}) < len(s.channels) for s in used)
            text = (
                "With $\\hbar = 1$, a detection in channel $<k>$ acts as $<calJ>_{<k>} <rho> = "
                f"{share}<L>_{{<k>}} <rho> <L>_{{<k>}}^\\dagger$"
                + ", summed over the operators of that channel" * shared
                + ". Between detections the state follows the no-jump Liouvillian"
            )
        yield self.say(text)
        effective = "<H>_{\\text{eff}}"
        yield self.equation(
            "<calL>_{0} <rho>",
            f"- \\mathrm{{i}} ({effective} <rho> - <rho> {effective}^\\dagger)",
            "+ \\sum\\nolimits_{<k>} (1 - <eta>_{<k>}) <L>_{<k>} <rho> <L>_{<k>}^\\dagger" * lossy,
            "+ \\sum\\nolimits_{<j>} <C>_{<j>} <rho> <C>_{<j>}^\\dagger" * hidden,
        )
        half = "- \\frac{\\mathrm{i}}{2} \\sum\\nolimits"
        yield self.equation(
            effective,
            "<H>",
            f"{half}_{{<k>}} <L>_{{<k>}}^\\dagger <L>_{{<k>}}" * bool(channels),
            f"{half}_{{<j>}} <C>_{{<j>}}^\\dagger <C>_{{<j>}}" * hidden,
        )
        if any(self.numbers[setting] for setting in used):
            text = "A superscript $(<n>)$ refers to setting $<n>$"
            yield self.say(
                text
                + ", which takes from the base what it does not list" * bool(self.graph.base)
                + "."
            )
        shown = used[: MOST_STEPS if self.graph.has_clock else MOST_VALUES]
        yield [f"For this model, the effective Hamiltonian{'s are' if len(shown) > 1 else ' is'}"]
        yield from map(self._effective, shown)
        yield from more(len(used) - len(shown), "settings")
        if self.graph.dimension == 2 and len(used) <= _MOST_MATRICES:
            a, b = (self.letters.label(x, True) for x in self.letters.levels)
            comma = "," * (len(a + b) > 2)
            order = ", ".join(
                self.fill("<rho>") + f"_{{{i}{comma}{j}}}" for j in (a, b) for i in (a, b)
            )
            yield self.say(f"On the column-stacked density matrix $({order})$, this gives")
            for setting in used:
                yield Equation(self.no_jump(setting), [Value(self.worked.no_jump(setting))])

    def _effective(self, setting: Setting) -> Equation:
        number, base = self.numbers[setting], self.graph.base
        own = 0 if base and base.hamiltonian == setting.hamiltonian else number
        pieces: list[Piece] = [self.name("H", variant=own)] * bool(setting.hamiltonian.values())
        if (decay := self.worked.decay(setting.jumps)).values():
            pieces += ["- \\frac{\\mathrm{i}}{2}", Value(decay, "factor")]
        left = self.fill("<H>_{\\text{eff}}") + f"^{{({number})}}" * bool(number)
        return Equation(left, pieces or ["0"])


class Resolved(Liouvillians):
    """A memory that changes only at a detection."""

    def items(self) -> Items:
        graph = self.graph
        if not graph.boundaries:
            yield from self._limit()
        yield from self.liouvillians()
        yield Heading("Generator")
        yield self.say(
            "Let $<varrho>(<y>)$ be the state resolved in the memory $<y>$, so that its trace "
            "is the probability of that value. It follows the no-jump Liouvillian, and gains "
            "what the detections bring:"
        )
        gains: dict[int, list[tuple[Node, Hashable]]] = {}
        for node in graph.nodes:
            for label in node.on:
                if label not in node.exits:
                    gains.setdefault(node.on[label], []).append((node, label))
        for position, node in islice(enumerate(graph.nodes), MOST_ROWS // 2):
            terms = [f"{self.no_jump(node.running)} {self._state(node)}"]
            found = gains.get(position, [])
            terms += [f"{self.jump(k, x.running)} {self._state(x)}" for x, k in found[:MOST_ROWS]]
            terms += ["\\dots"] * (len(found) > MOST_ROWS)
            left = f"\\partial_{{{self.fill('<t>')}}} {self._state(node)}"
            yield Equation(left, summed([term] for term in terms))
        yield from more(len(graph.nodes) - MOST_ROWS // 2, "equations")
        yield self.say("Together these are $\\partial_{<t>} <varrho> = <Pi> <varrho>$.")
        rows = len(graph.nodes) * graph.dimension**2
        yield from self.matrix("<Pi>", lambda: matrices.generator(self.model), "fs.generator", rows)
        yield from self._end()

    def _state(self, node: Node) -> str:
        return f"{self.fill('<varrho>')}({self.letters.label(node.name)})"

    def _limit(self) -> Items:
        yield Heading("Continuous limit")
        yield [
            "For a short step, an outcome whose probability is of the order of the step is a "
            "detection. The others add up to a Lindblad evolution."
        ]
        firsts = {node.running: node for node in reversed(self.graph.nodes)}
        for setting, number in islice(self.numbers.items(), MOST_VALUES):
            yield ["With the memory ", Quoted(firsts[setting].name), ", the operators are"]
            yield Shown(Letter("H", (), number), setting.hamiltonian)
            labels = [channel.label for channel in setting.channels]
            for index, (label, operator, _) in enumerate(setting.channels[:MOST_ROWS], 1):
                place = (labels[:index].count(label),) * (labels.count(label) > 1)
                yield Shown(Letter("L", (label, *place), number), operator)
            yield from more(len(labels) - MOST_ROWS, "operators")
            yield from listed("C", setting.unmonitored, variant=number)

    def _end(self) -> Items:
        left = {side for node in self.graph.nodes for side in node.exits.values()}
        total = "\\sum\\nolimits_{<y>} <varrho>(<y>)"
        if left & set(self.graph.sides("absorbing")):
            yield Heading("First passage")
            yield self.say(
                "A jump out of the window feeds no equation. So the chance that a run is still "
                "going at the time $<t>$ is"
            )
            yield self.equation(
                f"\\operatorname{{Tr}} {total}",
                "\\operatorname{Tr} \\sum\\nolimits_{<y>} [\\mathrm{e}^{<t> <Pi>} "
                "<varrho>_{0}](<y>)",
            )
            yield self.say(
                "where $<varrho>_{0}$ is the start. The rate at which it falls is the density of "
                "the time at which runs end."
            )
            return
        yield Heading("Fixed point")
        if left:
            yield self.say(
                "In the steady state a jump out of the window is not lost, but held at the edge. "
                "With its term added to the equation of that edge in $<Pi>$, the state obeys"
            )
        else:
            yield ["The steady state is the solution of"]
        yield self.equation("<Pi> <varrho>", "0")
        yield self.equation(STEADY, total)
        yield self.normalised()
