"""The results, each with a sentence that says what it is, and how they were checked."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

import sympy as sp

from ...algebra.nodes import Current, find, substitute
from ...forms.closed_form import ClosedForm
from ...latex.kets import is_printable
from ...latex.letters import Letters
from ...latex.names import escape, look_of, name_latex
from ...latex.page import Equation, Heading, Markup, Part, Ref, Value
from ...latex.writer import box
from ...models import Model, checks
from ...models.description import Quoted, enumeration
from ...models.model import lower
from ...problems import Steps
from ..labels import Label
from ..quantity import Operation, Quantity, Run
from ..verdict import Verdict
from .meaning import meaning
from .section import Items, Section

_LARGEST_RESULT = 8000  # operations
_MOST_ROWS = 12
_WIDEST_LABEL = 190
_ROWS_OF_A_TABLE = 30


class Outcome(NamedTuple):
    quantity: Quantity
    label: Label
    form: ClosedForm
    verdict: Verdict


def _extends(quantity: Quantity, other: Quantity) -> bool:
    """Whether it is the other, with further operations."""
    first, second = quantity._base, other._base
    same = first is second or (isinstance(first, sp.MatrixBase) and first == second)
    count = len(other._operations)
    begun = count < len(quantity._operations) and quantity._operations[:count] == other._operations
    return same and begun and quantity._start is other._start


class Outcomes(Section):
    def __init__(
        self, model: Model, letters: Letters, in_shorthand: Callable[[sp.Basic], sp.Basic]
    ) -> None:
        super().__init__(model, letters)
        self._in_shorthand = in_shorthand
        self._known: dict[sp.Basic, sp.Symbol] = {}  # results that later ones may refer to

    def results(self, outcomes: Mapping[str, Outcome]) -> Items:
        yield Heading("Results")
        earlier: dict[str, Quantity] = {}
        stated: set[str] = set()
        taken = {look_of(symbol.name) for symbol in self.model.symbols} | {None}
        for name, (quantity, label, form, _) in outcomes.items():
            yield []
            for key, value in label.definitions.items():
                if key not in stated:
                    yield ["The next result uses the value"]
                    yield from self._formula(name_latex(key), value, ("value", key))
            stated |= label.definitions.keys()
            start = quantity._start or Run()
            what = meaning(quantity._base, self.model, start.is_passage(self.model))
            yield self._sentence(what, quantity, label, earlier)
            # The only square matrices that have a known meaning are states.
            is_square = form.shape == (self.model.dimension,) * 2
            is_state = bool(what and is_square and not quantity._operations)
            yield from self._formula(self._left(name, label), form, ("result", name), is_state)
            yield from ([self._note(note)] for note in form.notes)
            earlier[name] = quantity
            is_symbol = look_of(name) not in taken and self._left(name, label) == name_latex(name)
            if is_symbol and form._bulk <= _LARGEST_RESULT:
                self._known[form._written] = sp.Symbol(name)

    def _left(self, name: str, label: Label) -> str:
        """A label that is too wide loses what the sentence before the result says as well."""
        options = (
            label.latex,
            name_latex(name, True),
            f"\\textit{{{escape(self.letters.text(name))}}}",
        )
        return next(x for x in options if box(x).width <= _WIDEST_LABEL or x is options[-1])

    def _formula(self, left: str, form: ClosedForm, key: Hashable, is_state: bool = False) -> Items:
        if form._bulk > _LARGEST_RESULT or max(form.shape, default=0) > _MOST_ROWS:
            yield Equation(
                left, [f"\\text{{(left out: it has about {form._bulk} operations)}}"], key
            )
            yield self.say("The report's \\texttt{forms} hold it in full.")
            return
        if is_state:
            yield Equation(
                left,
                [Value(self._in_shorthand(form._written).upper_triangular(), "state", True)],
                key,
            )
        else:
            currents = (x for x in find(form._written, Current) if x.value in self._known)
            tree = substitute(form._written, {x: self._known[x.value] for x in currents})
            yield Equation(left, [Value(self._in_shorthand(tree), is_derived=True)], key)
        for index, condition in enumerate(form.conditions):
            word = f"\\text{{{'and' if index else 'valid for'}}}\\quad"
            yield Equation("", [word, Value(condition, is_derived=True)])

    def _sentence(
        self, what: list[Part], quantity: Quantity, label: Label, earlier: Mapping[str, Quantity]
    ) -> list[Part]:
        bases = {key: len(x._operations) for key, x in earlier.items() if _extends(quantity, x)}
        base = max(bases, key=bases.__getitem__, default=None)
        operations = quantity._operations[0 if base is None else bases[base] :]
        steps = enumeration([self._step(operation, label) for operation in operations])
        rest = [", and " if len(operations) == 1 else ", ", *steps, ". This gives"]
        if base is not None:
            return ["Take ", Ref(("result", base)), *rest]
        when = [*self._when(quantity._start), ", "]
        if operations:
            return [*when, "take ", *(what or ["the underlying quantity"]), *rest]
        return [*when, *what, " is"] if what else [*when, "one finds"]

    def _when(self, start: Run | None) -> list[Part]:
        if start is None:
            return ["In the steady state"]
        origin: list[Part] = []
        if start.rho0 is not None:
            state = checks.as_state(start.rho0, self.model.dimension)
            origin = [
                " from ",
                Value(state, "operator") if is_printable(state) else "the given state",
            ]
        if start.memory is not None:
            origin += [" with the memory ", Quoted(start.memory)]
        if start.time is not None:
            clock = "At step " if isinstance(lower(self.model), Steps) else "At the time "
            return [clock, start.time, " of runs that start", *origin]
        ends = start.is_passage(self.model)
        return ["For runs that start" if ends else "In the steady state that is reached", *origin]

    def _step(self, operation: Operation, label: Label) -> list[Part]:
        kind, symbol = operation.kind, operation.symbol
        if kind in ("subs", "limit"):
            return [
                "set " if kind == "subs" else "let ",
                Markup(f"${label.setting(operation).latex}$"),
            ]
        if kind == "solve":
            return ["find the ", symbol, " at which it equals ", operation.target]
        if kind == "diff":
            return ["differentiate it in ", symbol]
        return [
            "find the ",
            symbol,
            " at which it is " + ("largest" if kind == "argmax" else "smallest"),
        ]

    def _note(self, note: str) -> Markup:
        maths = {symbol.name: f"${name_latex(symbol.name)}$" for symbol in self.model.symbols}
        # One letter may be a word of the sentence, as "a" is.
        maths.pop("a", None)
        words = (re.fullmatch(r"(.*?)([.,;:]?)", word) for word in note.split())
        return Markup(" ".join((maths.get(x[1]) or escape(x[1])) + x[2] for x in words if x))

    def verification(self, outcomes: Mapping[str, Outcome]) -> Items:
        yield Heading("Verification")
        yield [
            "Each result was compared with direct numeric solves of the model at seeded parameter "
            "points. Agreement there is evidence, and not a proof."
        ]
        rows: list[list[Part]] = [
            [
                Markup(f"${self._left(name, label)}$ & "),
                Ref(("result", name)),
                Markup(
                    f" & {_finding(verdict)} & {_error_bound(verdict)} & {len(verdict.skipped)} "
                    f"\\\\\n"
                ),
            ]
            for name, (_, label, _, verdict) in outcomes.items()
        ]
        for first in range(0, len(rows), _ROWS_OF_A_TABLE):
            body = (part for row in rows[first : first + _ROWS_OF_A_TABLE] for part in row)
            yield []
            yield [Markup(_TABLE), *body, Markup("\\end{tabular}}")]
        for name, outcome in outcomes.items():
            for caveat in outcome.verdict.caveats:
                yield []
                yield [Ref(("result", name)), ": ", self._note(caveat)]


_TABLE = (
    "{\\renewcommand{\\arraystretch}{1.4}\\begin{tabular}{@{}llllr@{}}\n"
    "Result & & Finding & Relative error & Skipped \\\\ \\hline\n"
)


def _finding(verdict: Verdict) -> str:
    if verdict.status == "wrong":
        return "\\textbf{disagrees}"
    points = f"{verdict.checked} point" + "s" * (verdict.checked != 1)
    return f"agrees at {points}" if verdict.ok else f"undecided, {points}"


def _error_bound(verdict: Verdict) -> str:
    # The bound, not the error itself, so that the text does not depend on the machine's rounding.
    if verdict.ok:
        exponent = next((k for k in (-9, -6, -3, -2, -1) if verdict.max_error < 10.0**k), 0)
        return f"$< 10^{{{exponent}}}$"
    return f"{verdict.max_error:.1g}" if verdict.checked else "--"
