"""A standalone LaTeX document: the model, its matrices, the results and their verdicts."""

from __future__ import annotations

import os
from collections.abc import Mapping
from itertools import islice

import sympy as sp

from ..boundary import public
from ..files import write_atomically
from ..forms.closed_form import ClosedForm
from ..latex.names import escape, name_latex
from ..latex.writer import box, display
from ..models import Model, checks
from ..models.model import (
    Description,
    Quoted,
    Sentence,
    Shown,
    as_model,
    closed,
    describe,
    listed,
    lower,
)
from ..numeric.search import Asked, Bounds
from ..problems import Graph, Steps
from ..symbolic import matrices
from .check import verify
from .labels import Label
from .quantity import Quantity
from .verdict import Verdict

_WIDTH = 460.0
_LARGEST_MATRIX = 9
_MOST_BLOCKS = 12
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
        results: Mapping[str, Asked | Quantity],
        *,
        title: str = "Steady state under feedback",
        ranges: Bounds | None = None,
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
        parts = [
            f"\\section*{{{escape(self._title)}}}",
            "\\subsection*{Model}",
            *map(self._written, describe(self._model)),
        ]
        if superoperators := list(map(self._written, self._superoperators())):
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

    def _written(self, item: Sentence | Shown) -> str:
        if not isinstance(item, Shown):
            return "\n" + "".join(map(self._inline, item))
        name, value, label = item
        left = stand_in = name_latex(name, True)
        if label is not None:
            # The writer gets a harmless subscript of the same length, to break its lines by.
            left = f"{name}_{{\\text{{{escape(str(label))}}}}}"
            name = stand_in = f"{name}_{{\\text{{{'x' * len(str(label))}}}}}"
        if value.is_Matrix and value.rows > _LARGEST_MATRIX:
            return f"${left}$ is a ${value.rows} \\times {value.cols}$ matrix.\n"
        shown = display(value, {}, name=name, reserved=self._model.symbols, width=_WIDTH)
        return shown.replace(f"{stand_in} =", f"{left} =", 1)

    def _inline(self, part: str | Quoted | sp.Expr) -> str:
        if isinstance(part, Quoted):
            return f"``{escape(str(part.name))}''"
        if isinstance(part, str):
            return escape(part)
        shown = display(part, {}, reserved=self._model.symbols, width=1e6)
        return f"${shown.splitlines()[1][1:]}$"

    def _superoperators(self) -> Description:
        model = self._model
        if model.dimension > 3:
            return
        problem = lower(closed(model))
        if isinstance(problem, Steps):
            if len(problem.positions) * model.dimension**2 <= _LARGEST_MATRIX:
                yield Shown("\\Lambda", matrices.transfer_matrix(model))
        elif isinstance(problem, Graph) and problem.has_clock:
            yield from self._stage_matrices(problem)
        elif not isinstance(problem, Graph) or problem.remembers == "nothing":
            generator = matrices.generator(model)
            yield Shown("\\mathcal{L}", getattr(generator, "local", generator))

    def _stage_matrices(self, graph: Graph) -> Description:
        model, no_jump = self._model, "\\mathcal{L}_0"
        yield Shown(no_jump, matrices.no_jump_liouvillian(model))
        steps = ((k, *step) for k in graph.memories for step in matrices.steps_of(graph, k).items())
        changed = (step for step in steps if step[2] != graph.base)
        for memory, position, _ in islice(changed, _MOST_BLOCKS):
            place = "stage " if graph.remembers == "stage" else f"step {position + 1} after "
            yield [f"During {place}", Quoted(memory), ":"]
            yield Shown(no_jump, matrices.no_jump_liouvillian(model, memory, position))
        jumps = {label: matrices.jump_superoperator(model, label) for label in graph.labels}
        yield from listed("\\mathcal{J}", jumps, "With the base settings:")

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
