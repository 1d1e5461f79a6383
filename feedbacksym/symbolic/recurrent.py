"""The part of a balance that a steady state lives in.

In each block these are the matrices on the support of its state. No evolution leaves them, however
its detections are weighted, so what lies outside is transient.
"""

from __future__ import annotations

from ..algebra.linear import (
    Matrix,
    Vector,
    apply,
    combine,
    kernel,
    reachable,
    section,
    shifted,
    transpose,
    unit_basis,
)
from .balance import Balance
from .space import Space


def _on_support(space: Space, basis: Matrix, coordinates: Vector) -> Matrix:
    """The combinations of a block's basis that lie on the support of the state in it."""
    d, field = space.dimension, space.field
    state = space.stacked(apply(basis, coordinates))
    columns = [column for j in range(d) if (column := section(state, d * j, d))]
    projector = unit_basis(field, columns)
    project = space.real(space.sandwich(projector, space.adjoint(projector)))
    outside = {key: combine([(1, x), (-1, apply(project, x))]) for key, x in basis.items()}
    rows = list(transpose(outside).values())
    if not rows or all(
        len(row) == 1 and not field.vanishes(*(x.num for x in row.values())) for row in rows
    ):
        return {key: {key: field.one} for key in basis if not outside[key]}
    return unit_basis(field, kernel(field, rows, sorted(basis)))


def restricted(balance: Balance, x: Vector, matrix: Matrix) -> Matrix:
    """A matrix on the balance's unknowns, on what can be reached from the steady state x."""
    space, basis = balance.space, Matrix()
    for offset, vectors in balance.bases().items():
        if coordinates := section(x, offset, space.size):
            kept = _on_support(space, vectors, coordinates)
            basis |= {offset + key: shifted(vector, offset) for key, vector in kept.items()}
    images = ((key, apply(matrix, vector)) for key, vector in basis.items())
    inside = {key: {i: entry for i, entry in image.items() if i in basis} for key, image in images}
    return {key: inside[key] for key in reachable([inside], basis.keys() & x.keys())}
