"""What every family has, and what the rest of the package may ask of a model."""

from __future__ import annotations

from collections.abc import Generator, Hashable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import ClassVar, Self, TypeAlias, TypedDict

import sympy as sp

from .. import hooks
from ..boundary import public
from ..errors import InputError
from ..problems import Graph, Hold, Problem, Start
from .checks import Given, as_state, as_substitution, check_symbols, radicand_conditions
from .description import Description, basis
from .limits import substituted
from .ranges import holds_always
from .record import Record, expressions, mapped, parts

Outcomes: TypeAlias = Mapping[Hashable, tuple[sp.ImmutableMatrix, ...]]
# It is sent the label that ended a Hold, or None if the time ran out; and an instrument's outcome.
Script: TypeAlias = Generator[Hold | Outcomes, Hashable, None]


class Common(TypedDict):
    dimension: int
    symbols: tuple[sp.Symbol, ...]
    conditions: tuple[sp.Basic, ...]
    variables: frozenset[sp.Symbol]
    entries: frozenset[sp.Expr]


@public
class Model(Record):
    """What every feedback family has: a ``dimension``, ``symbols``, ``conditions`` and ``subs``."""

    # The power of each argument that is a rate.
    _powers: ClassVar[Mapping[str, int]] = {
        **{"hamiltonian": 1, "bandwidth": 1, "duration": -1, "clock": -1},
        **dict.fromkeys(("jumps", "unmonitored", "dissipators", "feedback"), 2),
    }

    def _finish(self) -> None:
        check_symbols({s for entry in self._entries for s in entry.free_symbols}, real=True)
        _ = self.conditions

    @property
    def _content(self) -> object:
        """What holds the model's formulas."""
        return self

    @cached_property
    def _entries(self) -> frozenset[sp.Expr]:
        return frozenset(expressions(self._content))

    @property
    def _has_floats(self) -> bool:
        """Whether some operators were left in floats."""
        return False

    def _variables(self) -> set[sp.Symbol]:
        """Symbols that are not parameters: a clock or a signal."""
        return set()

    def _bounds(self) -> Iterable[sp.Basic]:
        return ()

    @property
    def _common(self) -> Common:
        return {
            "dimension": self.dimension,
            "symbols": self.symbols,
            "conditions": self.conditions,
            "variables": frozenset(self._variables()),
            "entries": self._entries,
        }

    @cached_property
    def _problem(self) -> Problem:
        raise NotImplementedError

    @cached_property
    def _closed(self) -> Model:
        return self

    def _describe(self) -> Description:
        raise NotImplementedError

    def _repr_markdown_(self) -> str | None:
        return hooks.markdown(self)

    def _play(self, memory: Hashable) -> Script:
        raise _needs_stages(self)

    @cached_property
    def dimension(self) -> int:
        """The number of levels."""
        return next(part for _, part in parts(self) if part.is_Matrix).rows

    @cached_property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        """The parameters, sorted by name."""
        found = {symbol for entry in self._entries for symbol in entry.free_symbols}
        return tuple(sorted(found - self._variables(), key=sp.default_sort_key))

    @cached_property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """What the parameters must satisfy beyond their SymPy assumptions, such as η ≤ 1."""
        found = {*self._bounds(), *radicand_conditions(self._entries)} - {sp.true}
        variables = self._variables()
        kept = (c for c in found if not (c.free_symbols & variables or holds_always(c)))
        return tuple(sorted(kept, key=sp.default_sort_key))

    def subs(self, values: Given) -> Self:
        """The same model with some parameters replaced by numbers or expressions."""
        replacements = as_substitution(values, self.symbols)
        for condition in self.conditions:
            if substituted(condition, replacements) is sp.false:
                raise InputError(f"values break the model's condition {condition}; change them.")
        return mapped(self, lambda entry: substituted(entry, replacements))


def as_model(model: object) -> Model:
    if not isinstance(model, Model):
        hint = "; pass its .model" if hasattr(model, "model") else ", such as fs.JumpFeedback(...)"
        raise InputError(f"model is a {type(model).__name__}, but must be a feedback model{hint}.")
    return model


def closed(model: object) -> Model:
    """The model with all its memory values listed, as a steady state needs."""
    return as_model(model)._closed


def lower(model: object) -> Problem:
    return as_model(model)._problem


def lower_stages(model: object) -> Graph:
    """The graph of a model whose memory has a clock."""
    problem = lower(model)
    if not (isinstance(problem, Graph) and problem.has_clock):
        raise _needs_stages(model)
    return problem


def _needs_stages(model: object) -> InputError:
    return InputError(
        f"model is a {type(model).__name__}; this needs a JumpFeedback or a StagedFeedback."
    )


def lower_passage(model: object) -> Graph:
    """The graph of a model with a boundary at which a run can end."""
    problem = lower(model)
    if not (isinstance(problem, Graph) and problem.boundaries):
        raise InputError(
            f"model is a {type(model).__name__}; first passage needs a ChargeFeedback."
        )
    if not problem.sides("absorbing"):
        raise InputError("model has no absorbing boundary; set boundaries='absorbing'.")
    return problem


def as_start(model: Model, rho0: object, memory: Hashable) -> Start:
    return Start(None if rho0 is None else as_state(rho0, as_model(model).dimension), memory)


def play(model: Model, memory: Hashable) -> Script:
    """The protocol as the user wrote it. It does not go through the graph, and so checks it."""
    return model._play(memory)


def describe(model: Model) -> Description:
    """The model in words and equations, for a report or a notebook."""
    yield basis(model.dimension)
    yield from model._describe()


def has_floats(model: Model) -> bool:
    return model._has_floats


def formulas(model: Model) -> Iterator[tuple[str, int | None, sp.Expr | sp.MatrixBase]]:
    """Each matrix and scalar, with its argument and the power of it that is a rate, if one is."""
    return ((role, model._powers.get(role), part) for role, part in parts(model._content))
