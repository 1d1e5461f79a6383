"""The steps that can follow a detection."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ..boundary import public
from ..errors import InputError
from ..operators import as_operator, cleaned
from . import checks
from .record import FrozenMap, Record


@public
class Stage(Record):
    """For ``duration``, this Hamiltonian and these jump operators replace the base ones.

    ``sp.oo`` lasts until the next detection. For a shaped pulse, write the operators in a symbol
    for the time since the detection, and name that symbol as ``clock``.

    >>> t = sp.Symbol("t", positive=True)
    >>> ramp = fs.Stage(2, hamiltonian=t * fs.Levels("g", "e").pauli("x"), clock=t)
    """

    duration: sp.Expr
    hamiltonian: sp.ImmutableMatrix | None
    jumps: FrozenMap
    clock: sp.Symbol | None

    def __init__(
        self,
        duration: Any,
        *,
        hamiltonian: Any = None,
        jumps: Mapping[Any, Any] | None = None,
        clock: sp.Symbol | None = None,
    ) -> None:
        if hamiltonian is not None:
            hamiltonian = checks.as_hermitian(hamiltonian, "Stage hamiltonian")
        self._store(
            duration=checks.as_duration(duration, "Stage duration", infinite=True),
            hamiltonian=hamiltonian,
            jumps=labelled({} if jumps is None else jumps, "Stage jumps", None),
            clock=None if clock is None else checks.as_symbol(clock, "clock"),
        )


@public
class Pulse(Record):
    """An instantaneous unitary, ρ → UρU†.

    >>> flip = fs.Pulse([[0, 1], [1, 0]])
    """

    operators: tuple[sp.ImmutableMatrix, ...]

    def __init__(self, operator: Any) -> None:
        fix = "is not unitary", "Use Pulse.kraus([...]) for a channel"
        operator = (
            cleaned(np.asarray(operator), 1) if isinstance(operator, np.ndarray) else operator
        )
        self._set((as_operator(operator, "Pulse operator"),), "Pulse operator", *fix)

    @classmethod
    def kraus(cls, operators: Sequence[Any]) -> Pulse:
        """An instantaneous channel, ρ → Σ KρK†.

        >>> reset = fs.Pulse.kraus([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])
        """
        pulse, argument = cls.__new__(cls), "Pulse.kraus operators"
        kraus = checks.as_operators(operators, argument, None)
        if not kraus:
            raise InputError(f"{argument} is empty; list at least one Kraus operator.")
        pulse._set(kraus, argument, "do not preserve the trace", "Add or rescale an operator")
        return pulse

    def _set(self, operators: tuple[Any, ...], argument: str, cause: str, fix: str) -> None:
        gap = max(map(checks.completeness_gap, checks.probes(operators)))
        if gap > checks.tolerance(operators):
            raise InputError(f"{argument} {cause}: ΣK†K differs from 1 by {gap:.2g}. {fix}.")
        self._store(operators=operators)

    def _rebuilt(self, arguments: dict[str, Any]) -> Pulse:
        return Pulse.kraus(**arguments)


def labelled(operators: Any, argument: str, dimension: int | None) -> FrozenMap:
    items = checks.as_mapping(operators, argument, "{'emit': operator}").items()
    if None in operators:
        raise InputError(f"{argument}: None cannot be a label; use a name such as 'emit'.")
    return FrozenMap((k, as_operator(x, f"{argument}[{k!r}]", dimension)) for k, x in items)


def as_steps(steps: Any, label: Hashable) -> tuple[Stage | Pulse, ...]:
    steps = (steps,) if isinstance(steps, (Stage, Pulse)) else steps
    argument = f"after[{label!r}]"
    if not isinstance(steps, (list, tuple)) or not all(
        isinstance(x, (Stage, Pulse)) for x in steps
    ):
        raise InputError(f"{argument} must be a list of fs.Stage and fs.Pulse; got {steps!r:.80}.")
    for position, step in enumerate(steps[:-1]):
        if isinstance(step, Stage) and step.duration is sp.oo:
            raise InputError(
                f"{argument}[{position + 1}] follows an endless stage, so it would never run. "
                "Remove it, or give that stage a finite duration."
            )
    return tuple(steps)
