"""What the numbers in a model mean: which are rates, and where its behaviour switches."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import combinations, islice

import sympy as sp

from ..algebra.nodes import postorder, substitute
from ..algebra.switches import gaps
from ..models import Model
from ..models.model import formulas, has_floats, lower
from ..models.record import expressions
from ..problems import Diffusion, Graph

_MOST_READ = 200  # distinct entries are enough to tell the units
_LONGEST_TYPED = 10**13  # longer digits come from a calculation in floats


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
        self._problem, self._has_floats = lower(model), has_floats(model)
        self._parts = list(formulas(model))
        self.entries = list(dict.fromkeys(x for *_, part in self._parts for x in expressions(part)))
        self.telling = sorted(self.entries, key=lambda x: x.is_number)[:_MOST_READ]

    @cached_property
    def rounded(self) -> bool:
        """Whether some operator was computed in floats, so that its zeros are not exact."""
        return self._has_floats or is_rounded(self.entries)

    @cached_property
    def rates(self) -> list[sp.Expr]:
        """Expressions whose unit is one over time."""
        problem, found = self._problem, []
        if isinstance(problem, Diffusion):
            found += [problem.strength * entry**2 for entry in problem.measured.values()]
        entries = (
            (x, power)
            for _, power, part in self._parts
            if power
            for x in expressions(part)
            if x != 0 and x is not sp.oo
        )
        distinct = islice(dict.fromkeys(entries), _MOST_READ)
        return found + [sp.Pow(entry, power, evaluate=False) for entry, power in distinct]

    @property
    def signal_sizes(self) -> list[sp.Expr]:
        problem = self._problem
        return (
            [problem.signal, *problem.measured.values()] if isinstance(problem, Diffusion) else []
        )

    @cached_property
    def detunings(self) -> list[sp.Expr]:
        """Differences of energies that may vanish, at a resonance."""
        matrices = (part for role, _, part in self._parts if role == "hamiltonian")
        diagonals = (
            list(dict.fromkeys(x.diagonal())) for x in matrices if isinstance(x, sp.MatrixBase)
        )
        pairs = (pair for diagonal in diagonals for pair in combinations(diagonal[:8], 2))
        differences = dict.fromkeys(a - b for a, b in islice(pairs, _MOST_READ))
        return [x for x in differences if x.free_symbols and not (x.is_positive or x.is_negative)]

    @cached_property
    def changeovers(self) -> list[sp.Expr]:
        """The readings of the clock at which one stage gives way to the next."""
        graph = self._problem
        nodes = graph.nodes if isinstance(graph, Graph) and graph.is_timed else ()
        return list(dict.fromkeys(x.begin + x.duration for x in nodes if x.is_timed and x.then))

    def fixed(self, switches: Iterable[sp.Expr], times: Iterable[sp.Expr]) -> Iterator[sp.Expr]:
        """Gaps in the parameters alone. One that moves with a clock matters as it enters or
        leaves its stage, and one in a signal as it passes the signal's centre."""
        variables, instants = self._problem.variables, [sp.S.Zero]
        if isinstance(self._problem, Graph):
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
