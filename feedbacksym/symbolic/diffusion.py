"""The limit δt → 0 of Result 1 for a weak Gaussian measurement: a Kramers-Moyal expansion."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from ..algebra.field import Frac
from ..algebra.linear import Matrix, add, compose, identity
from ..boundary import public_symbolic
from ..errors import InputError
from ..models import checks
from ..operators import MatrixLike, Scalar
from ..results import FokkerPlanck
from .space import Space


@public_symbolic
def diffusion_limit(
    measured: MatrixLike,
    strength: Scalar,
    step: sp.Symbol,
    outcome: sp.Symbol,
    *,
    hamiltonian: MatrixLike,
    unmonitored: Sequence[MatrixLike] = (),
    kick: MatrixLike | None = None,
    update: tuple[sp.Symbol, Scalar] | None = None,
) -> sp.ImmutableMatrix | FokkerPlanck:
    """Expand the instrument M_z = e^{-i[kick, ·]} K_z e^{δt L} to first order in δt.

    Here K_z = (2λδt/π)^{1/4} exp[-λδt (z - A)²], with A = ``measured``, λ = ``strength``,
    δt = ``step`` and z = ``outcome``. ``kick`` is a Hermitian operator in z and δt. The result is
    the Liouvillian of the unconditional state; or, with ``update=(y, f)`` for the memory
    y → f(z, y), the FokkerPlanck of the memory-resolved state.

    >>> qubit, dt, z = fs.Levels(0, 1), sp.Symbol("dt", positive=True), sp.Symbol("z", real=True)
    >>> fs.diffusion_limit(qubit.pauli("z"), 1, dt, z, hamiltonian=qubit.zero).diagonal()
    Matrix([[0, -2, -2, 0]])
    """
    observable = checks.as_hermitian(measured, "measured")
    d, strength = observable.rows, checks.as_real(strength, "strength")
    step, outcome = checks.as_symbol(step, "step"), checks.as_symbol(outcome, "outcome")
    space = Space(d)
    field = space.field
    # A typical outcome is of order 1/√δt, so expand in h = √δt at fixed w = h z.
    h, w = sp.Dummy("h", positive=True), sp.Dummy("w", real=True)
    scaled = {step: h**2, outcome: w / h}
    weight = sp.expand(
        -strength * step * ((outcome * sp.eye(d) - observable) ** 2 - outcome**2 * sp.eye(d))
    )
    exponents = [
        add(
            [
                (
                    field(h**2),
                    space.liouvillian(
                        checks.as_hermitian(hamiltonian, "hamiltonian", d),
                        checks.as_operators(unmonitored, "unmonitored", d),
                    ),
                )
            ]
        ),
        space.two_sided(space.operator(weight.subs(scaled))),
    ]
    if kick is not None:
        exponents.append(space.liouvillian(checks.as_hermitian(kick, "kick", d).subs(scaled)))
    one = identity(field, range(space.size))
    instrument: list[Matrix] = [one, {}, {}]
    for exponent in exponents:
        constant, first, second = space.orders(exponent, h, 3)
        if constant:
            raise InputError("kick must vanish as step → 0, as it does for step·outcome·F.")
        factor = [one, first, add([(1, second), (field.one / 2, compose(first, first))])]
        instrument = [
            add((1, compose(factor[j], instrument[n - j])) for j in range(n + 1)) for n in range(3)
        ]

    def averaged(matrix: Matrix) -> sp.ImmutableMatrix:
        terms = []
        for function, part in space.separate_matrix(matrix, w).items():
            power = sp.degree(function, w)
            if power % 2 == 0:
                terms.append(
                    (field(sp.factorial2(power - 1) / (4 * strength) ** (power // 2)), part)
                )
        return space.public(add(terms))

    signal, following = (w, w) if update is None else update
    change = checks.as_real(following, "update") - checks.as_symbol(signal, "update")
    shift: dict[int, Frac] = space.taylor(field(change.subs(scaled)), h, 3)
    early, late = (shift.get(order, field.zero) for order in (1, 2))
    if shift.get(0) or not (
        averaged(instrument[1]).is_zero_matrix and averaged(add([(early, one)])).is_zero_matrix
    ):
        raise InputError("kick and update: the mean change in one step must be of order step.")
    if update is None:
        return averaged(instrument[2])
    drift = add([(early, instrument[1]), (late, one)])
    return FokkerPlanck(
        averaged(instrument[2]), averaged(drift), averaged(add([(early * early / 2, one)])), signal
    )
