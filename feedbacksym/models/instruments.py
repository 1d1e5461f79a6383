"""Instruments: what one measurement step does to the state, outcome by outcome."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import cast

import numpy as np
import sympy as sp

from ..boundary import public
from ..errors import InputError
from ..operators import MatrixLike, Scalar, adjoint, as_operator, as_scalar, cleaned, is_qobj
from ..problems import FloatMatrix, Kraus
from . import checks
from .checks import Labelled
from .continuum import first_order_gap
from .record import FrozenMap, Record
from .steps import Unmonitored, as_unmonitored, jumps_of, labelled, names_of

__all__ = ["after_evolution", "jumps", "kraus", "projective"]


class Instrument(Record, Mapping[Hashable, Kraus]):
    """Kraus operators by outcome, applied after Lindblad evolution for ``duration``."""

    outcomes: FrozenMap[Kraus]
    hamiltonian: sp.ImmutableMatrix | None
    duration: sp.Expr

    def __init__(
        self,
        outcomes: object,
        hamiltonian: object = None,
        dissipators: object = (),
        duration: object = sp.S.Zero,
        argument: str = "instrument",
    ) -> None:
        given = checks.as_mapping(outcomes, argument, "{outcome: [Kraus operators]}")
        table = FrozenMap((x, _as_kraus(ops, f"{argument}[{x!r}]")) for x, ops in given.items())
        sizes = {_levels(operator) for group in table.values() for operator in group}
        if len(sizes) != 1:
            raise InputError(
                f"{argument} needs Kraus operators of one shape; it has dimensions {sorted(sizes)}."
            )
        dimension = sizes.pop()
        if hamiltonian is not None:
            hamiltonian = checks.as_hermitian(hamiltonian, "hamiltonian", dimension)
        self._store(
            outcomes=table,
            hamiltonian=hamiltonian,
            dissipators=as_unmonitored(dissipators, dimension, table),
            duration=checks.as_duration(duration, "duration"),
        )

    @property
    def unmonitored(self) -> Unmonitored:
        return cast(Unmonitored, self._arguments["dissipators"])

    @property
    def dissipators(self) -> tuple[sp.ImmutableMatrix, ...]:
        return jumps_of(self.unmonitored)

    @property
    def names(self) -> tuple[Hashable, ...]:
        return names_of(self.unmonitored)

    @property
    def dimension(self) -> int:
        return next(_levels(operator) for group in self.outcomes.values() for operator in group)

    def __getitem__(self, outcome: Hashable) -> Kraus:
        return self.outcomes[outcome]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.outcomes)

    def __len__(self) -> int:
        return len(self.outcomes)

    def _check_complete(self, argument: str, step: sp.Symbol | None) -> None:
        operators = [operator for group in self.outcomes.values() for operator in group]
        allowed = checks.TOLERANCE
        if step is None and all(isinstance(operator, FloatMatrix) for operator in operators):
            gap = checks.completeness_gap(map(np.array, operators))
        else:
            exact = [as_operator(operator, argument) for operator in operators]
            allowed = checks.tolerance(exact)
            if step is None:
                gap = max(map(checks.completeness_gap, checks.probes(exact)))
            else:
                gap = first_order_gap(exact, step)
        if not gap <= allowed:
            raise InputError(
                f"{argument} does not preserve the trace: ΣK†K over all outcomes differs from 1 "
                f"by {gap:.2g}. Add the missing outcome or rescale the operators; if they hold "
                "only to first order in a time step, name its symbol with step=."
            )


def _levels(operator: sp.ImmutableMatrix | FloatMatrix) -> int:
    return len(operator) if isinstance(operator, FloatMatrix) else operator.rows


def _as_kraus(operators: object, argument: str) -> Kraus:
    result = []
    for index, operator in enumerate(checks.as_group(operators)):
        if (
            isinstance(operator, np.ndarray)
            and operator.dtype.char in "dDilq"
            and operator.ndim == 2
            and operator.shape[0] == operator.shape[1] > 0
        ):
            operator = FloatMatrix(map(tuple, _tidied(operator).tolist()))
        if not isinstance(operator, FloatMatrix):
            operator = as_operator(operator, f"{argument}[{index}]")
        result.append(operator)
    return tuple(result)


def _tidied(operator: np.ndarray) -> np.ndarray:
    """``cleaned``, which is too slow to call on a million operators that do not need it."""
    parts = [abs(part) for x in operator.ravel().tolist() for part in (x.real, x.imag) if part]
    return cleaned(operator) if parts and min(parts) < 1e-14 * max(parts) else operator


def fingerprint(value: object) -> Hashable:
    """A cheap key for raw input, so that what repeats across memory values is checked once."""
    if isinstance(value, (Record, sp.ImmutableMatrix, FrozenMap)):
        return value
    if isinstance(value, sp.MatrixBase):
        return value.shape, tuple(value.flat())
    if is_qobj(value):
        value = value.full()
    if isinstance(value, np.ndarray):
        content = tuple(value.flat) if value.dtype == object else value.tobytes()
        return value.shape, value.dtype.char, content
    if isinstance(value, Mapping):
        return "map", tuple((key, fingerprint(part)) for key, part in value.items())
    if isinstance(value, (list, tuple)):
        return tuple(map(fingerprint, value))
    return value if isinstance(value, Hashable) else object()


@public
def kraus(operators: Labelled[object]) -> Instrument:
    """M_x ρ = Σ KρK†, from one operator or a list of them for each outcome x.

    >>> weak = fs.instruments.kraus({+1: sp.diag(0.8, 0.6), -1: sp.diag(0.6, 0.8)})
    """
    return Instrument(operators, argument="operators")


@public
def projective(observable: MatrixLike) -> Instrument:
    """M_a ρ = P_a ρ P_a, whose outcomes are the eigenvalues a of a Hermitian operator.

    >>> sorted(fs.instruments.projective(fs.Levels(0, 1).pauli("x")))
    [-1, 1]
    """
    projectors = spectral_projectors(checks.as_hermitian(observable, "observable"), "observable")
    return Instrument({int(a) if a.is_Integer else a: p for a, p in projectors.items()})


def _rounded_projectors(
    matrix: sp.ImmutableMatrix, argument: str
) -> dict[sp.Expr, sp.ImmutableMatrix]:
    """For an operator computed in floats: eigenvalues that differ by rounding alone are one, and
    one that is a short decimal to rounding is that decimal."""
    array, rounding = np.array(matrix, complex), 200 * checks.rounding_of([matrix])
    values, vectors = np.linalg.eigh(array)
    errors = rounding * (abs(values) if matrix.is_diagonal() else abs(values).max() + 0 * values)
    projectors = {}
    for group in np.split(np.arange(len(values)), np.flatnonzero(np.diff(values) > errors[1:]) + 1):
        value, error = values[group].mean(), errors[group].max()
        decimals = (float(f"{value:.{n}g}") for n in range(1, 9 if rounding < 1e-9 else 4))
        short = next((x for x in (0.0, *decimals) if abs(x - value) <= error), value)
        projector = vectors[:, group] @ vectors[:, group].conj().T
        projectors[as_scalar(short, argument)] = as_operator(projector, argument)
    return projectors


def spectral_projectors(
    matrix: sp.ImmutableMatrix, argument: str
) -> dict[sp.Expr, sp.ImmutableMatrix]:
    if checks.rounding_of([matrix]) and not matrix.free_symbols:
        return _rounded_projectors(matrix, argument)
    if matrix.is_diagonal():
        values = list(dict.fromkeys(matrix.diagonal()))
    else:
        found = sp.roots(matrix.charpoly(sp.Dummy()), cubics=False, quartics=False)
        if sum(found.values()) < matrix.rows:
            raise InputError(
                f"{argument} has eigenvalues with no simple closed form; write it in its "
                "eigenbasis."
            )
        values = sorted(found, key=sp.default_sort_key)
    projectors, one = {}, sp.ImmutableMatrix.eye(matrix.rows)
    for value in values:
        others = ((matrix - other * one) / (value - other) for other in values if other != value)
        projectors[value] = sp.prod(others, start=one).applyfunc(lambda x: sp.cancel(sp.expand(x)))
    return projectors


@public
def after_evolution(
    measurement: Labelled[object],
    hamiltonian: MatrixLike,
    duration: Scalar,
    unmonitored: Sequence[MatrixLike] | Labelled[MatrixLike] = (),
) -> Instrument:
    """M_x = M̃_x e^{L·duration}: Lindblad evolution, then a measurement.

    >>> qubit = fs.Levels(0, 1)
    >>> stroboscope = fs.instruments.after_evolution(
    ...     fs.instruments.projective(qubit.pauli("z")), qubit.pauli("x"), sp.pi / 8
    ... )
    """
    if isinstance(measurement, Instrument) and measurement.hamiltonian is not None:
        raise InputError("measurement already includes an evolution; pass a bare measurement.")
    return Instrument(measurement, hamiltonian, unmonitored, duration, "measurement")


@public
def jumps(
    hamiltonian: MatrixLike,
    operators: Labelled[MatrixLike],
    step: Scalar,
    unmonitored: Sequence[MatrixLike] | Labelled[MatrixLike] = (),
) -> Instrument:
    """Jump detection in one time step: V_k = √δt L_k, and V_0 = √(1 - δt ΣL†L) for outcome 0.

    The Hamiltonian acts first, for δt = ``step``. To first order this is the usual
    V_0 = 1 - iδt H_eff, but it preserves the trace exactly.

    >>> atom = fs.Levels("g", "e")
    >>> list(fs.instruments.jumps(atom.zero, {"emit": atom.transition("e", "g")}, 0.01))
    [0, 'emit']
    """
    dimension = checks.as_hermitian(hamiltonian, "hamiltonian").rows
    step = checks.as_duration(step, "step")
    channels = labelled(operators, "operators", dimension)
    if 0 in channels:
        raise InputError("operators: the label 0 stands for no jump; choose another.")
    zero = sp.ImmutableMatrix.zeros(dimension)
    rates = spectral_projectors(sum((adjoint(x) * x for x in channels.values()), zero), "ΣL†L")
    if any((1 - step * rate).is_negative for rate in rates):
        raise InputError(f"step is {step}, longer than 1/(largest jump rate); shorten it.")
    quiet = sum((sp.sqrt(1 - step * rate) * part for rate, part in rates.items()), zero)
    clicks = {label: sp.sqrt(step) * operator for label, operator in channels.items()}
    return Instrument({0: quiet, **clicks}, hamiltonian, unmonitored, step)
