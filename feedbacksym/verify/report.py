"""Deriving and checking a model's results, and writing them up."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping

import sympy as sp

from ..boundary import public
from ..errors import InputError
from ..files import write_atomically
from ..forms.closed_form import ClosedForm
from ..models import Model, checks
from ..models.model import as_model
from ..numeric.search import Asked, Bounds
from ..operators import Levels
from .appendix.document import document
from .appendix.outcomes import Outcome
from .check import verify
from .labels import labelled
from .quantity import Quantity
from .verdict import Verdict


@public
class Report:
    r"""Derives each of ``results`` (``{name: quantity}``), verifies it, and writes it all up.

    model: any feedback model.
    results: by name, an operator, a function of the steady state, or a Quantity.
    title: the document's heading.
    ranges, tolerance: as in ``fs.verify``.
    levels: the Levels whose names go in the kets. Without it they are |0>, |1>, ...

    ``forms`` and ``verdicts`` hold the outcome by name.

    >>> example = fs.gallery.fluorescence()
    >>> atom = example.levels
    >>> report = fs.Report(example.model, {"P_e": atom.projector("e")}, levels=atom)
    >>> report.ok, r"|g\rangle\langle e|" in report.latex()
    (True, True)
    """

    def __init__(
        self,
        model: Model,
        results: Mapping[str, Asked | Quantity],
        *,
        title: str = "Steady state under feedback",
        ranges: Bounds | None = None,
        tolerance: float = 1e-9,
        levels: Levels | None = None,
    ) -> None:
        self._model, self._title = as_model(model), str(title)
        self._levels = _level_names(levels, model.dimension)
        self.verdicts: dict[str, Verdict] = {}
        listed = checks.as_mapping(results, "results", "{'P_e': excited}")
        named = {str(name): given for name, given in listed.items()}
        self._labels = labelled(named, self._model)
        self._quantities = {name: Quantity(given) for name, given in named.items()}
        self.forms: dict[str, ClosedForm] = {
            name: quantity.derive(model) for name, quantity in self._quantities.items()
        }
        # An abbreviation must not look like a result, or like a frequency that another one has.
        taken = {*map(sp.Symbol, named)}.union(*(x.free_symbols for x in self.forms.values()))
        for name, quantity in self._quantities.items():
            form = self.forms[name]
            form._reserved |= taken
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
        outcomes = {
            name: Outcome(self._quantities[name], self._labels[name], form, self.verdicts[name])
            for name, form in self.forms.items()
        }
        return document(self._model, outcomes, self._title, self._levels)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the document; an existing file is replaced only once the new one is complete."""
        write_atomically(path, self.latex())


def _level_names(levels: object, dimension: int) -> tuple[Hashable, ...]:
    if levels is None:
        return tuple(range(dimension))
    if not isinstance(levels, Levels):
        raise InputError(
            f"levels is {levels!r:.60}; pass the basis itself, as in levels=fs.Levels('g', 'e')."
        )
    if len(levels.names) != dimension:
        raise InputError(
            f"levels has {len(levels.names)} names, but the model has {dimension} levels. Name "
            "each level, or leave levels out."
        )
    return levels.names
