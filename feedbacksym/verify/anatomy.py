"""What the numbers in a model mean: which are rates, and where its behaviour switches."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import combinations, islice

import sympy as sp

from ..algebra.nodes import postorder, substitute
from ..algebra.switches import gaps
from ..models import DiscreteFeedback, FilteredFeedback, HomodyneFeedback, JumpFeedback, Model
from ..models.instruments import FloatMatrix
from ..models.record import Record, expressions

# The power of each argument that is a rate.
_POWERS = {"hamiltonian": 1, "bandwidth": 1, "duration": -1, "clock": -1}
_POWERS |= dict.fromkeys(("jumps", "unmonitored", "dissipators", "feedback"), 2)
_MOST_READ = 200  # distinct entries are enough to tell the units
_LONGEST_TYPED = 10**13  # longer digits come from a calculation in floats


def _parts(value: object, role: str, seen: set[tuple[int, str]]) -> Iterator[tuple[str, object]]:
    """Each matrix and scalar of a description, with the argument that it was given as."""
    if (id(value), role) in seen:
        return
    seen.add((id(value), role))
    if isinstance(value, (sp.MatrixBase, sp.Expr, FloatMatrix)):
        yield role, value
    elif isinstance(value, Record):
        for name, part in value._arguments.items():
            yield from _parts(part, name, seen)
    elif isinstance(value, (Mapping, tuple)):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from _parts(part, role, seen)


def moved(node: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic | None:
    """After a substitution; None if that leaves it without a value, as exp(ω/T) at T = 0."""
    try:
        result = substitute(node, values)
    except (TypeError, ValueError):
        return None
    return None if any(x in (sp.nan, sp.zoo) for x in postorder(result)) else result


def is_rounded(roots: Iterable[sp.Basic]) -> bool:
    """Whether any number in the formulas has the full length of a float."""
    numerators = {abs(node.p) for node in postorder(sp.Tuple(*roots)) if node.is_Rational}
    return any(p // math.gcd(p, 10**60) > _LONGEST_TYPED for p in numerators)


class Anatomy:
    def __init__(self, model: Model) -> None:
        self._model = model
        parts = list(_parts(model, "", set()))
        if isinstance(model, DiscreteFeedback) and not model.memory:
            parts += _parts(tuple(model._checked.values()), "", set())
        self._has_floats = any(isinstance(part, FloatMatrix) for _, part in parts)
        self._parts = [x for x in parts if isinstance(x[1], (sp.MatrixBase, sp.Expr))]
        self.entries = list(dict.fromkeys(x for _, part in self._parts for x in expressions(part)))
        self.telling = sorted(self.entries, key=lambda x: x.is_number)[:_MOST_READ]

    @cached_property
    def rounded(self) -> bool:
        """Whether some operator was computed in floats, so that its zeros are not exact."""
        return self._has_floats or is_rounded(self.entries)

    @cached_property
    def rates(self) -> list[sp.Expr]:
        """Expressions whose unit is one over time."""
        model, powers = self._model, dict(_POWERS)
        found: list[sp.Expr] = []
        if isinstance(model, HomodyneFeedback):
            powers["measured"] = 2
        elif isinstance(model, FilteredFeedback):
            found += [model.strength * entry**2 for entry in model.measured.values()]
        elif isinstance(model, DiscreteFeedback):
            powers["step"] = -1
        entries = (
            (x, powers[role])
            for role, part in self._parts
            if role in powers
            for x in expressions(part)
            if x != 0 and x is not sp.oo
        )
        distinct = islice(dict.fromkeys(entries), _MOST_READ)
        return found + [sp.Pow(entry, power, evaluate=False) for entry, power in distinct]

    @property
    def signal_sizes(self) -> list[sp.Expr]:
        model = self._model
        return (
            [model.signal, *model.measured.values()] if isinstance(model, FilteredFeedback) else []
        )

    @cached_property
    def detunings(self) -> list[sp.Expr]:
        """Differences of energies that may vanish, at a resonance."""
        matrices = (part for role, part in self._parts if role == "hamiltonian")
        diagonals = (
            list(dict.fromkeys(x.diagonal())) for x in matrices if isinstance(x, sp.MatrixBase)
        )
        pairs = (pair for diagonal in diagonals for pair in combinations(diagonal[:8], 2))
        differences = dict.fromkeys(a - b for a, b in islice(pairs, _MOST_READ))
        return [x for x in differences if x.free_symbols and not (x.is_positive or x.is_negative)]

    @cached_property
    def changeovers(self) -> list[sp.Expr]:
        """The times after a detection at which one stage gives way to the next."""
        if not isinstance(self._model, JumpFeedback):
            return []
        stages = (x for line in self._model._timelines.values() for x in line.intervals)
        return list(dict.fromkeys(x.start + x.duration for x in stages if x.duration is not sp.oo))

    def fixed(self, switches: Iterable[sp.Expr], times: Iterable[sp.Expr]) -> Iterator[sp.Expr]:
        """Gaps in the parameters alone. One that moves with a clock matters as it enters or
        leaves its stage, and one in a signal as it passes the signal's centre."""
        variables = self._model._variables()
        instants = [sp.S.Zero]
        if isinstance(self._model, JumpFeedback):
            instants += [*self.changeovers, *times]
        for gap in switches:
            if not (moving := variables & gap.free_symbols):
                yield gap
                continue
            for instant in instants:
                if (found := moved(gap, dict.fromkeys(moving, instant))) is not None:
                    yield found

    @cached_property
    def switches(self) -> list[sp.Expr]:
        return gaps(sp.Tuple(*self.entries))
