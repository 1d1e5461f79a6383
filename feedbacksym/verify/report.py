"""A standalone LaTeX document: the model, its matrices, the results and their verdicts."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from typing import Any

import sympy as sp

from ..boundary import public
from ..files import write_atomically
from ..forms.closed_form import ClosedForm
from ..latex.names import escape, name_latex
from ..latex.writer import box, display
from ..models import ChargeFeedback, DiscreteFeedback, JumpFeedback, Model, Pulse, checks
from ..models.record import as_model
from ..symbolic import matrices
from .check import verify
from .labels import Label
from .quantity import Quantity
from .verdict import Verdict

_WIDTH = 460.0
_LARGEST_MATRIX = 9
_MOST_BLOCKS = 6
_PREAMBLE = r"""\documentclass[10pt]{article}
\usepackage[a4paper,textwidth=470pt,vmargin=2.4cm]{geometry}
\usepackage{amsmath,amssymb}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{4pt}
\begin{document}
"""


@public
class Report:
    r"""Derives each of ``results`` (``{name: quantity}``), verifies it, and writes it all up.

    ``forms`` and ``verdicts`` hold the outcome by name.

    >>> example = fs.gallery.fluorescence()
    >>> report = fs.Report(example.model, {"P_e": example.levels.projector("e")})
    >>> report.ok, report.latex().splitlines()[0]
    (True, '\\documentclass[10pt]{article}')
    """

    def __init__(
        self,
        model: Model,
        results: Mapping[str, Any],
        *,
        title: str = "Steady state under feedback",
        ranges: Mapping[Any, tuple[Any, Any]] | None = None,
        tolerance: float = 1e-9,
    ) -> None:
        self._model, self._title = as_model(model), str(title)
        self.forms: dict[str, ClosedForm] = {}
        self.verdicts: dict[str, Verdict] = {}
        listed = checks.as_mapping(results, "results", "{'P_e': excited}")
        named = {str(name): given for name, given in listed.items()}
        self._labels = {name: Label(name, named, self._model) for name in named}
        for name, given in named.items():
            quantity = Quantity(given)
            form = self.forms[name] = quantity.derive(model)
            # An optimum or a limit costs dozens of solves for each point.
            samples = 10 if quantity._operations else 28
            self.verdicts[name] = verify(
                form,
                model,
                quantity,
                ranges=ranges,
                samples=samples,
                tolerance=tolerance,
                prove=False,
            )

    @property
    def ok(self) -> bool:
        """Whether every result was verified."""
        return all(self.verdicts.values())

    def latex(self) -> str:
        """The document's source. It is the same on every run."""
        parts = [f"\\section*{{{escape(self._title)}}}", "\\subsection*{Model}", *self._describe()]
        if superoperators := list(self._superoperators()):
            parts += [
                "\\subsection*{Matrices}",
                "They act on column-stacked density matrices.",
                *superoperators,
            ]
        parts.append("\\subsection*{Results}")
        for name, form in self.forms.items():
            values = self._labels[name].definitions.items()
            parts += [self._result(name), *(x.latex(key, width=_WIDTH) for key, x in values)]
            parts += map(self._note, form.notes)
        caveats = [
            f"\n${name_latex(name, True)}$: {self._note(caveat)}"
            for name, verdict in self.verdicts.items()
            for caveat in verdict.caveats
        ]
        return document([*parts, "\\subsection*{Verification}", self._table(), *caveats])

    def _result(self, name: str) -> str:
        left, label = name_latex(name, True), self._labels[name].latex
        width = max(_WIDTH - (box(label).width - box(left).width), _WIDTH / 2)
        return self.forms[name].latex(name, width=width).replace(f"{left} =", f"{label} =", 1)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the document; an existing file is replaced only once the new one is complete."""
        write_atomically(path, self.latex())

    def _note(self, note: str) -> str:
        maths = {symbol.name: f"${name_latex(symbol.name)}$" for symbol in self._model.symbols}
        return " ".join(maths.get(word) or escape(word) for word in note.split())

    def _shown(self, name: str, value: Any) -> str:
        if value.is_Matrix and value.rows > _LARGEST_MATRIX:
            return f"${name_latex(name, True)}$ is a ${value.rows} \\times {value.cols}$ matrix.\n"
        return display(value, {}, name=name, reserved=self._model.symbols, width=_WIDTH)

    def _operators(self, stem: str, operators: Any) -> Iterator[str]:
        labelled = operators.items() if isinstance(operators, Mapping) else enumerate(operators, 1)
        for label, operator in labelled:
            plain = "".join(c if c.isascii() and c.isalnum() else " " for c in str(label))
            yield self._shown(f"{stem}_{{\\text{{{plain}}}}}", operator)

    def _describe(self) -> Iterator[str]:
        model = self._model
        yield f"A {type(model).__name__} model of dimension {model.dimension}."
        if isinstance(model, DiscreteFeedback):
            for value in list(model._closed._positions)[:_MOST_BLOCKS]:
                instrument = model._closed.instrument(value)
                yield f"Kraus operators when the memory is {escape(str(value))}:"
                for outcome, group in instrument.items():
                    yield from (
                        text
                        for k in group
                        for text in self._operators("K", {outcome: sp.ImmutableMatrix(k)})
                    )
                if instrument.hamiltonian is not None:
                    yield from (
                        "They follow evolution under",
                        self._shown("H", instrument.hamiltonian),
                        self._shown("t", instrument.duration),
                    )
                    yield from self._operators("C", instrument.dissipators)
        elif isinstance(model, ChargeFeedback):
            yield escape(
                f"Window {model.window}, boundaries {' and '.join(model.boundaries)}, "
                f"weights {model.weights}."
            )
            first = {setting: charge for charge, setting in reversed(model._settings.items())}
            for setting, charge in sorted(first.items(), key=lambda item: item[1])[:_MOST_BLOCKS]:
                yield from (
                    f"From charge ${charge}$:",
                    self._shown("H", setting.hamiltonian),
                    *self._operators("L", setting.jumps),
                )
        else:
            names = {"hamiltonian": "H", "measured": "A", "feedback": "F"}
            yield from (
                self._shown(name, getattr(model, key))
                for key, name in names.items()
                if hasattr(model, key)
            )
            for key in ("strength", "bandwidth", "efficiency"):
                if isinstance(value := getattr(model, key, None), sp.Expr):
                    yield self._shown(f"\\text{{{key}}}", value)
        if isinstance(model, JumpFeedback):
            yield from (
                ["Monitored jumps:", *self._operators("L", model.jumps)] if model.jumps else []
            )
            yield from self._operators(
                "\\eta", {k: x for k, x in model.efficiency.items() if x != 1}
            )
        if unmonitored := getattr(model, "unmonitored", ()):
            yield from ("Unmonitored jumps:", *self._operators("C", unmonitored))
        if isinstance(model, JumpFeedback):
            yield from self._protocol(model)

    def _protocol(self, model: JumpFeedback) -> Iterator[str]:
        for label, steps in model.after.items():
            for position, part in enumerate(steps, 1):
                head = f"\nStep {position} after ``{escape(str(label))}'':"
                if isinstance(part, Pulse):
                    yield from (f"{head} a pulse.", *self._operators("K", part.operators))
                    continue
                length = display(part.duration, {}, reserved=model.symbols, width=1e6).splitlines()[
                    1
                ][1:]
                changed = part.hamiltonian is not None or part.jumps
                yield f"{head} for a time ${length}$, {'with' if changed else 'nothing changes.'}"
                yield from [] if part.hamiltonian is None else [self._shown("H", part.hamiltonian)]
                yield from self._operators("L", part.jumps)

    def _superoperators(self) -> Iterator[str]:
        model = self._model
        if model.dimension > 3:
            return
        if isinstance(model, JumpFeedback):
            yield self._shown("\\mathcal{L}_0", matrices.no_jump_liouvillian(model))
            for label, steps in model.after.items():
                for position, part in enumerate(steps):
                    if not isinstance(part, Pulse) and (part.hamiltonian is not None or part.jumps):
                        yield f"During step {position + 1} after ``{escape(str(label))}'':"
                        yield self._shown(
                            "\\mathcal{L}_0", matrices.no_jump_liouvillian(model, label, position)
                        )
            yield from self._operators(
                "\\mathcal{J}", {k: matrices.jump_superoperator(model, k) for k in model.jumps}
            )
        elif isinstance(model, DiscreteFeedback) and model.step is None:
            if len(model._closed._positions) * model.dimension**2 <= _LARGEST_MATRIX:
                yield self._shown("\\Lambda", matrices.transfer_matrix(model))
        elif not isinstance(model, (ChargeFeedback, DiscreteFeedback)):
            generator = matrices.generator(model)
            yield self._shown("\\mathcal{L}", getattr(generator, "local", generator))

    def _table(self) -> str:
        # The bound, not the error itself, so that the text does not depend on the machine's
        # rounding.
        rows = [
            f"${self._labels[name].latex}$ & {v.checked} & {len(v.skipped)} & "
            f"{_error_bound(v)} & {v.status} \\\\"
            for name, v in self.verdicts.items()
        ]
        head = "Result & Points & Not evaluated & Relative error & Verdict \\\\ \\hline"
        intro = "Each result is compared with direct numeric solves at seeded parameter points.\n"
        return "\n".join([intro, "\\begin{tabular}{lrrll}", head, *rows, "\\end{tabular}"])


def _error_bound(verdict: Verdict) -> str:
    if verdict.ok:
        exponent = next((k for k in (-9, -6, -3) if verdict.max_error < 10.0**k), 0)
        return f"$< 10^{{{exponent}}}$"
    return f"{verdict.max_error:.1g}" if verdict.checked else "--"


def document(parts: list[str]) -> str:
    return _PREAMBLE + "\n".join(parts) + "\n\\end{document}\n"
