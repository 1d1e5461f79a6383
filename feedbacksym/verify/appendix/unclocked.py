"""The families without detected jumps: homodyne, filtered, and discrete steps."""

from __future__ import annotations

from collections.abc import Hashable

import sympy as sp

from ...latex.page import Equation, Heading, Piece
from ...models.description import MOST_VALUES
from ...problems import Diffusion, Setting, Step, Steps
from ...symbolic import matrices
from .section import MOST_ROWS, STEADY, Items, Section, summed

_DISSIPATOR = (
    "With $\\hbar = 1$ and $<calD>[<L>] <rho> = <L> <rho> <L>^\\dagger - "
    "\\{<L>^\\dagger <L>, <rho>\\}/2$, "
)
_LOSSES = "+ \\sum\\nolimits_{<j>} <calD>[<C>_{<j>}] <rho>"


class Unclocked(Section):
    def _fixed_point(self, sentence: str, left: str, right: str, total: str = "") -> Items:
        yield Heading("Fixed point")
        yield [sentence]
        yield self.equation(left, right)
        if total:
            yield self.equation(STEADY, total)
        yield self.normalised()

    def _times(self, factor: sp.Expr, template: str, sign: str = "+") -> list[Piece]:
        """A term with a coefficient from the model."""
        if factor == 1:
            return [self.fill(f"{sign} {template}")]
        bare = factor.is_Add or factor.as_coeff_Mul()[0] < 0
        written = ("\\left(", factor, "\\right)") if bare else (factor,)
        return [(f"{sign} ", *written, self.fill(f" \\, {template}"))]

    def homodyne(self, setting: Setting) -> Items:
        assert setting.homodyne
        yield Heading("Generator")
        yield self.say(
            _DISSIPATOR + "the average over the current obeys the equation of Wiseman and "
            "Milburn, $\\partial_{<t>} <rho> = <calL> <rho>$, where"
        )
        pieces: list[Piece] = [
            self.fill("- \\mathrm{i} [<H>, <rho>]"),
            self.fill("+ <calD>[<c>] <rho>"),
            *self._times(1 / setting.homodyne.efficiency, "<calD>[<F>] <rho>"),
            self.fill("- \\mathrm{i} [<F>, <c> <rho> + <rho> <c>^\\dagger]"),
            *([self.fill(_LOSSES)] if setting.unmonitored else []),
        ]
        yield Equation(self.fill("<calL> <rho>"), pieces)
        rows = self.model.dimension**2
        yield from self.matrix(
            "<calL>", lambda: matrices.generator(self.model), "fs.generator", rows
        )
        yield from self._fixed_point("The steady state is the solution of", f"<calL> {STEADY}", "0")

    def filtered(self, problem: Diffusion) -> Items:
        y, width = problem.signal, problem.bandwidth
        yield Heading("Generator")
        yield self.say(_DISSIPATOR + "the system at a fixed signal follows")
        pieces: list[Piece] = [
            self.fill("- \\mathrm{i} [<H>, <rho>]"),
            *self._times(problem.strength, "<calD>[<A>] <rho>"),
            *([self.fill(_LOSSES)] if problem.unmonitored else []),
        ]
        yield Equation(self.fill("<calL> <rho>"), pieces)
        rows = self.model.dimension**2
        yield from self.matrix(
            "<calL>", lambda: matrices.generator(self.model).local, "fs.generator", rows
        )
        yield self.say(
            "The state $<varrho>$ that is resolved in the signal also drifts and diffuses in it, "
            "by the quantum Fokker-Planck equation"
        )
        pieces = [
            self.fill("<calL> <varrho>"),
            *self._times(width / 2, "", "-"),
            ("\\partial_{", y, self.fill("} \\{<A> - "), y, self.fill(", <varrho>\\}")),
            *self._times(width**2 / (8 * problem.strength), ""),
            ("\\partial_{", y, self.fill("}^{2} <varrho>")),
        ]
        yield Equation(self.fill("\\partial_{<t>} <varrho>"), pieces)
        yield Heading("Fixed point")
        yield ["In the steady state the right side vanishes, and the state of the system is"]
        yield Equation(self.fill(STEADY), [("\\int \\mathrm{d}", y, self.fill(" \\, <varrho>"))])
        yield self.normalised()

    def discrete(self, steps: Steps) -> Items:
        values = steps.memory or (steps.first,)
        instruments = dict.fromkeys(map(steps.instrument, values))
        evolves = any(instrument.hamiltonian is not None for instrument in instruments)
        yield Heading("One step")
        yield self.say(
            "The outcome $<x>$ of the instrument $<i>$ acts as $<calM>_{<x>}^{(<i>)} <rho> = "
            "\\sum <K> <rho> <K>^\\dagger$, with the sum over its Kraus operators"
            + (", and after the instrument's Lindblad evolution." if evolves else ".")
        )
        yield self.say(
            "Let $<varrho>_{<n>}(<y>)$ be the state after $<n>$ steps, resolved in the memory "
            "$<y>$. If $<y>$ chooses the instrument $<i>(<y>)$, and $<f>$ is the update, then"
        )
        update = "<f>_{<n>+1}" if steps.counts_steps else "<f>"
        yield self.equation(
            "<varrho>_{<n>+1}(<y>)",
            f"\\sum\\nolimits_{{<x>, <z>}} \\delta_{{<y>, {update}(<x>, <z>)}} \\, "
            "<calM>_{<x>}^{(<i>(<z>))} <varrho>_{<n>}(<z>)",
        )
        if steps.counts_steps:
            return
        if steps.memory and len(values) <= MOST_VALUES:
            yield ["For this model, that reads"]
            yield from self._rows(steps, {x: n for n, x in enumerate(instruments, 1)})
        yield self.say("In short, $<varrho>_{<n>+1} = <Lambda> <varrho>_{<n>}$.")
        if steps.memory:
            rows = len(values) * steps.dimension**2
            yield from self.matrix(
                "<Lambda>", lambda: matrices.transfer_matrix(self.model), "fs.transfer_matrix", rows
            )
        yield from self._fixed_point(
            "A steady state is a fixed point of this step:",
            "<Lambda> <varrho>",
            "<varrho>",
            "\\sum\\nolimits_{<y>} <varrho>(<y>)",
        )

    def _rows(self, steps: Steps, numbers: dict[Step, int]) -> Items:
        label = self.letters.label
        gains: dict[Hashable, list[list[Piece]]] = {value: [] for value in steps.positions}
        for value in gains:
            number = numbers[instrument := steps.instrument(value)]
            for outcome in instrument.outcomes:
                state = self.fill("<varrho>_{<n>}") + f"({label(value)})"
                term = f"{self.name('calM', outcome, variant=number)} {state}"
                gains[steps.update(outcome, value, 1)].append([term])
        for value, terms in gains.items():
            left = self.fill("<varrho>_{<n>+1}") + f"({label(value)})"
            rest: list[list[Piece]] = [["\\dots"]] * (len(terms) > MOST_ROWS)
            yield Equation(left, summed(terms[:MOST_ROWS] + rest))
