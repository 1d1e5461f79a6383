"""Stages and pulses, of which timed protocols are made."""

from __future__ import annotations

from collections.abc import Container, Hashable, Mapping, Sequence
from typing import ClassVar, TypeAlias

import numpy as np
import sympy as sp

from ..boundary import public
from ..errors import InputError
from ..operators import MatrixLike, Scalar, as_operator, cleaned
from . import checks
from .record import FrozenMap, Record

Operators: TypeAlias = FrozenMap[sp.ImmutableMatrix]
Unmonitored: TypeAlias = Operators | tuple[sp.ImmutableMatrix, ...]
# A stage's name, or Kraus operators by the name of the stage that each leads to.
Target: TypeAlias = Hashable | FrozenMap[tuple[sp.ImmutableMatrix, ...]]


@public
class Stage(Record):
    """For ``duration``, these operators and efficiencies replace the base ones.

    duration: a time, or ``sp.oo`` to last until a detection ends the stage.
    hamiltonian, jumps, efficiency: what changes; the last two are dicts by label. An efficiency of
        0 is dead time.
    clock: for a shaped stage, the symbol in its operators that stands for the time: since the
        stage was entered in a StagedFeedback, and since the detection in a JumpFeedback.
    on: in a StagedFeedback, ``{label: target}``. Such a detection enters the target with its clock
        at 0. Any other is counted, but the stage runs on.
    then: in a StagedFeedback, the target when the time is up.

    A target is a stage's name, or an instrument ``{name: operator or [Kraus operators]}`` whose
    outcome is the next stage.

    >>> t, atom = sp.Symbol("t", positive=True), fs.Levels("g", "e")
    >>> ramp = fs.Stage(2, hamiltonian=t * atom.pauli("x"), clock=t)
    >>> look = fs.Stage(1, then={"drive": atom.projector("g"), "rest": atom.projector("e")})
    """

    duration: sp.Expr
    hamiltonian: sp.ImmutableMatrix | None
    jumps: Operators
    clock: sp.Symbol | None
    efficiency: FrozenMap[sp.Expr]
    on: FrozenMap[Target]
    then: Target

    _later_arguments: ClassVar[Mapping[str, object]] = {
        "efficiency": FrozenMap(),
        "on": FrozenMap(),
        "then": None,
    }

    def __init__(
        self,
        duration: Scalar,
        *,
        hamiltonian: MatrixLike | None = None,
        jumps: checks.Labelled[MatrixLike] | None = None,
        clock: sp.Symbol | None = None,
        efficiency: checks.Labelled[Scalar] | None = None,
        on: checks.Labelled[object] | None = None,
        then: object = None,
    ) -> None:
        if hamiltonian is not None:
            hamiltonian = checks.as_hermitian(hamiltonian, "Stage hamiltonian")
        edges = checks.as_mapping({} if on is None else on, "Stage on", "{'emit': 'drive'}")
        self._store(
            duration=checks.as_duration(duration, "Stage duration", infinite=True),
            hamiltonian=hamiltonian,
            jumps=labelled({} if jumps is None else jumps, "Stage jumps", None),
            clock=None if clock is None else checks.as_symbol(clock, "clock"),
            efficiency=as_efficiencies(efficiency, "Stage efficiency"),
            on=FrozenMap((k, _as_target(x, f"Stage on[{k!r}]")) for k, x in edges.items()),
            then=None if then is None else _as_target(then, "Stage then"),
        )


@public
class Pulse(Record):
    """An instantaneous unitary, ρ → UρU†.

    >>> flip = fs.Pulse([[0, 1], [1, 0]])
    """

    operators: tuple[sp.ImmutableMatrix, ...]

    def __init__(self, operator: MatrixLike) -> None:
        operators = (_as_kick(operator, "Pulse operator"),)
        check_complete(operators, "Pulse operator is not unitary", "Use Pulse.kraus for a channel")
        self._store(operators=operators)

    @classmethod
    def kraus(cls, operators: Sequence[MatrixLike]) -> Pulse:
        """An instantaneous channel, ρ → Σ KρK†.

        >>> reset = fs.Pulse.kraus([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])
        """
        pulse, argument = cls.__new__(cls), "Pulse.kraus operators"
        kraus = checks.as_operators(operators, argument, None)
        if not kraus:
            raise InputError(f"{argument} is empty; list at least one Kraus operator.")
        check_complete(kraus, f"{argument} do not preserve the trace", "Add or rescale an operator")
        pulse._store(operators=kraus)
        return pulse

    def _rebuilt(self, arguments: dict[str, object]) -> Pulse:
        assert isinstance(operators := arguments["operators"], tuple)
        return Pulse.kraus(operators)


def check_complete(operators: Sequence[sp.ImmutableMatrix], fault: str, fix: str) -> None:
    gap = max(map(checks.completeness_gap, checks.probes(operators)))
    if gap > checks.tolerance(operators):
        raise InputError(f"{fault}: ΣK†K differs from 1 by {gap:.2g}. {fix}.")


def _as_kick(operator: object, argument: str) -> sp.ImmutableMatrix:
    is_array = isinstance(operator, np.ndarray)
    return as_operator(cleaned(np.asarray(operator), 1) if is_array else operator, argument)


def as_name(name: object, argument: str) -> Hashable:
    """A stage's name. One that held a formula would be taken for a part of the model."""
    if isinstance(name, tuple):
        return tuple(as_name(part, argument) for part in name)
    if name is None or not isinstance(name, Hashable) or isinstance(name, (Record, FrozenMap)):
        raise InputError(
            f"{argument} is {name!r:.60}; pass a stage's name, such as 'idle'. As a target, an "
            "instrument is a dict: {'idle': operator}."
        )
    if isinstance(name, sp.Basic) and not name.is_Integer:
        raise InputError(
            f"{argument} is a SymPy object; name a stage with a string, a number or a tuple. As a "
            "target, an instrument is a dict: {'idle': operator}."
        )
    return int(name) if isinstance(name, sp.Integer) else name


def _as_target(target: object, argument: str) -> Target:
    if not isinstance(target, Mapping):
        return as_name(target, argument)
    outcomes = {}
    for name, given in target.items():
        group = given.operators if isinstance(given, Pulse) else checks.as_group(given)
        kraus = tuple(_as_kick(operator, f"{argument}[{name!r}]") for operator in group)
        outcomes[as_name(name, f"a key of {argument}")] = kraus
    return FrozenMap(outcomes)


def labelled(operators: object, argument: str, dimension: int | None) -> Operators:
    given = checks.as_mapping(operators, argument, "{'emit': operator}")
    if None in given:
        raise InputError(f"{argument}: None cannot be a label; use a name such as 'emit'.")
    return FrozenMap((k, as_operator(x, f"{argument}[{k!r}]", dimension)) for k, x in given.items())


def as_unmonitored(given: object, dimension: int, taken: Container[Hashable]) -> Unmonitored:
    """A list of jump operators, or a dict of them whose labels are not ``taken``."""
    if not isinstance(given, Mapping):
        return checks.as_operators(given, "unmonitored", dimension)
    if both := [label for label in given if label in taken]:
        raise InputError(
            f"{both[0]!r} labels one of unmonitored and also another channel; rename one."
        )
    return labelled(given, "unmonitored", dimension)


def names_of(unmonitored: Unmonitored) -> tuple[Hashable, ...]:
    """The keys of a dict, or the positions in a list."""
    return tuple(unmonitored if isinstance(unmonitored, Mapping) else range(len(unmonitored)))


def jumps_of(unmonitored: Unmonitored) -> tuple[sp.ImmutableMatrix, ...]:
    return tuple(unmonitored.values()) if isinstance(unmonitored, Mapping) else unmonitored


def as_efficiencies(shares: object, argument: str) -> FrozenMap[sp.Expr]:
    given = checks.as_mapping({} if shares is None else shares, argument, "{'emit': 0.6}")
    return FrozenMap((k, checks.as_efficiency(x, f"{argument}[{k!r}]")) for k, x in given.items())
