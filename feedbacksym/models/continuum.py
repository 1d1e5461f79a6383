"""The limit δt → 0 of an instrument, in Lindblad form.

Each Kraus operator is expanded as K = c + √δt A + δt B. Where no outcome has a part c, it is a
detection with the jump operators A. The others must leave the state as it is at δt = 0, so each c
is a number. They give the unmonitored jumps A and the Hamiltonian i(G - G†)/2, with G = Σ c*B.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import lru_cache

import numpy as np
import sympy as sp

from ..errors import InputError, NoClosedFormError
from ..operators import adjoint, as_operator
from ..problems import Channel, Setting, Step
from . import checks

_ROOT = sp.Dummy("h", positive=True)  # √δt
_UNDEFINED = (sp.nan, sp.zoo, sp.oo, -sp.oo)


def no_generator(step: sp.Symbol) -> InputError:
    return InputError(
        f"step: Λ does not tend to the identity as {step} → 0, so it has no generator. The state "
        "and the memory may each change only with a probability of order δt."
    )


@lru_cache(maxsize=4096)
def _orders(entry: sp.Expr, step: sp.Symbol) -> tuple[sp.Expr, ...]:
    """The coefficients of 1, √δt and δt."""
    scaled = entry.xreplace({step: _ROOT**2})
    found = [scaled.diff(_ROOT, n).subs(_ROOT, 0) / max(n, 1) for n in range(3)]
    if any(x.has(*_UNDEFINED, sp.Derivative, sp.Subs) for x in found):
        series = sp.expand(sp.series(scaled, _ROOT, 0, 3).removeO())
        found = [series.coeff(_ROOT, n) for n in range(3)]
        if not series.is_polynomial(_ROOT) or any(x.has(*_UNDEFINED) for x in found):
            raise NoClosedFormError(
                f"step: {entry!s:.80} is not a power series in √{step}, so the limit cannot be "
                f"taken. Write the instrument to first order in {step}."
            )
    return tuple(found)


def _is_a_number(matrix: sp.MatrixBase, beside: list[sp.MatrixBase]) -> bool:
    """Whether it is a multiple of the identity, to the rounding of the matrices beside it."""
    gap = matrix - matrix[0, 0] * sp.eye(matrix.rows)
    return gap.is_zero_matrix or all(
        abs(array).max() <= checks.tolerance(beside) * np.abs(others).max()
        for array, *others in checks.probes([gap, *beside])
    )


def limit_of(instrument: Step, step: sp.Symbol) -> tuple[Setting, set[Hashable]]:
    """The setting, and the outcomes that are no detections."""
    channels: list[Channel] = []
    hidden: list[sp.ImmutableMatrix] = []
    noise, drift, quiet = [], [], set()
    for outcome, group in instrument.outcomes.items():
        operators = (as_operator(operator, "instrument") for operator in group)
        expanded = [
            [k.applyfunc(lambda entry, n=n: _orders(entry, step)[n]) for n in range(3)]
            for k in operators
        ]
        if not any(still.values() for still, *_ in expanded):
            channels += [Channel(outcome, jump) for _, jump, _ in expanded]
            continue
        quiet.add(outcome)
        for still, jump, slope in expanded:
            if not _is_a_number(still, [still]):
                raise no_generator(step)
            hidden += [jump] if jump.values() else []
            noise.append(adjoint(still) * jump)
            drift.append(adjoint(still) * slope)
    if not _is_a_number(sum(noise[1:], noise[0]), noise):
        raise no_generator(step)
    total = sum(drift[1:], drift[0])
    hamiltonian = (sp.I * (total - adjoint(total)) / 2).expand()
    if instrument.hamiltonian is not None:
        still, early, pace = _orders(instrument.duration, step)
        operators_in_it = (instrument.hamiltonian, *instrument.dissipators)
        if still != 0 or early != 0 or any(x.has(step) for x in operators_in_it):
            raise InputError(
                f"step: an instrument's evolution must last a time of order {step}, under "
                f"operators that do not depend on {step}; put the rest in its Kraus operators."
            )
        hamiltonian += pace * instrument.hamiltonian
        hidden += [sp.sqrt(pace) * operator for operator in instrument.dissipators]
    return Setting(hamiltonian, tuple(channels), tuple(hidden)), quiet
