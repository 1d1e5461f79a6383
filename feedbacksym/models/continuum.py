"""The limit δt → 0 of an instrument, in Lindblad form.

Each Kraus operator is expanded as K = c + √δt A + δt B. Where no outcome has a part c, it is a
detection with the jump operators A. The others must leave the state as it is at δt = 0, so each c
is a number. They give the unmonitored jumps A and the Hamiltonian i(G - G†)/2, with G = Σ c*B.
"""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np
import sympy as sp

from ..errors import InputError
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


def _near_zero(node: sp.Min | sp.Max) -> sp.Expr:
    """The argument that wins for a short step."""
    values = [argument.subs(_ROOT, 0) for argument in node.args]
    best = node.func(*values)
    return node.args[values.index(best)] if values.count(best) == 1 else node


@lru_cache(maxsize=4096)
def _order(entry: sp.Expr, step: sp.Symbol, n: int) -> sp.Expr:
    """The coefficient of (√δt)^n."""
    if not entry.has(step):
        return sp.S.Zero if n else entry
    if entry.is_Mul:
        # Factors recur from one memory value to the next, so their limits are taken once.
        first, rest = entry.as_two_terms()
        with suppress(InputError):  # a factor such as 1/√δt has no expansion of its own
            return sum(_order(first, step, k) * _order(rest, step, n - k) for k in range(n + 1))
    scaled = entry.xreplace({step: _ROOT**2})
    scaled = scaled.replace(lambda x: isinstance(x, (sp.Min, sp.Max)), _near_zero)
    found = scaled.diff(_ROOT, n).subs(_ROOT, 0) / max(n, 1)
    if found.has(*_UNDEFINED, sp.Derivative, sp.Subs) and not scaled.has(sp.Min, sp.Max):
        known = sum(_order(entry, step, k) * _ROOT**k for k in range(n))
        found = sp.limit((scaled - known) / _ROOT**n, _ROOT, 0)
    if found.has(*_UNDEFINED, sp.Derivative, sp.Subs, sp.Limit, sp.AccumBounds):
        raise InputError(
            f"step: {entry!s:.80} has no expansion in √{step}, so there is no limit. Write the "
            f"instrument to first order in {step}."
        )
    return found


@lru_cache(maxsize=1024)
def _expanded(
    matrix: sp.ImmutableMatrix, step: sp.Symbol, is_kraus: bool = True
) -> tuple[sp.ImmutableMatrix, ...]:
    """The parts c, A and B. Where a Kraus operator has no c, its B does not matter."""
    still, jump = (matrix.applyfunc(partial(_order, step=step, n=n)) for n in (0, 1))
    if is_kraus and not still.values():
        return still, jump, still
    return still, jump, matrix.applyfunc(partial(_order, step=step, n=2))


def first_order_gap(operators: list[sp.ImmutableMatrix], step: sp.Symbol) -> float:
    """How far ΣK†K is from 1 at δt = 0, and its next two orders from 0 as shares of their terms."""
    parts, gaps = [_expanded(operator, step) for operator in operators], []
    for n in range(3):
        terms = [(adjoint(k[j]) * k[n - j]).expand() for k in parts for j in range(n + 1)]
        excess = sum(terms, -sp.eye(operators[0].rows) * int(not n))
        # A Hamiltonian cancels from the sum, but leaves its rounding behind.
        sizes = [(x + adjoint(x)) / 2 for x in terms]
        sizes += [x * checks.rounding_of([x]) * 10**13 for x in terms]
        for array, *others in checks.probes([excess, *sizes]):
            gaps.append(abs(array).max() / (n and np.abs(others).max() or 1))
    return max(gaps)


def _is_a_number(matrix: sp.MatrixBase, beside: list[sp.MatrixBase]) -> bool:
    """Whether it is a multiple of the identity, to the rounding of the matrices beside it."""
    gap = matrix - matrix[0, 0] * sp.eye(matrix.rows)
    return gap.is_zero_matrix or all(
        abs(array).max() <= checks.tolerance(beside) * np.abs(others).max()
        for array, *others in checks.probes([gap, *beside])
    )


def limit_of(instrument: Step, names: tuple[Hashable, ...], step: sp.Symbol) -> Setting:
    """``names`` are those of its dissipators."""
    channels: list[Channel] = []
    noise, drift, quiet = [], [], []
    for outcome, group in instrument.outcomes.items():
        operators = (as_operator(operator, "instrument") for operator in group)
        expanded = [_expanded(operator, step) for operator in operators]
        if not any(still.values() for still, *_ in expanded):
            channels += [Channel(outcome, jump) for _, jump, _ in expanded]
            continue
        quiet.append((outcome, tuple(jump for _, jump, _ in expanded if jump.values())))
        for still, jump, slope in expanded:
            if not _is_a_number(still, [still]):
                raise no_generator(step)
            noise.append(adjoint(still) * jump)
            drift.append(adjoint(still) * slope)
    if not _is_a_number(sum(noise[1:], noise[0]), noise):
        raise no_generator(step)
    total = sum(drift[1:], drift[0])
    hamiltonian = (sp.I * (total - adjoint(total)) / 2).expand()
    hidden = [jump for _, jumps in quiet for jump in jumps]
    if instrument.hamiltonian is not None:
        still, early, turn = _expanded(instrument.hamiltonian * instrument.duration, step, False)
        losses = [_expanded(x * sp.sqrt(instrument.duration), step) for x in instrument.dissipators]
        if not all(_is_a_number(x, [x]) for x in (still, early, *(x[0] for x in losses))):
            raise no_generator(step)
        hamiltonian += turn
        hidden += [jump for _, jump, _ in losses]
    return Setting(hamiltonian, tuple(channels), tuple(hidden), names=names, quiet=tuple(quiet))
