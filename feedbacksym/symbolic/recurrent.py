"""The part of a balance that a steady state lives in.

In each block these are the matrices on the support of its state. No evolution leaves them, however
its detections are weighted, so what lies outside is transient.
"""

from __future__ import annotations

from ..algebra.balls import Ball
from ..algebra.linear import (
    Matrix,
    Vector,
    apply,
    combine,
    determinant_size,
    dot,
    independent,
    kernel,
    reachable,
    section,
    shifted,
    transpose,
    unit_basis,
)
from .balance import Balance
from .space import Space


def _columns(space: Space, state: Vector) -> list[Vector]:
    d, stacked = space.dimension, space.stacked(state)
    return [column for j in range(d) if (column := section(stacked, d * j, d))]


def support_size(balance: Balance, x: Vector) -> tuple[int, Ball]:
    """The rank of the state in all blocks, and the product of its pivots at the witness point."""
    space, field = balance.space, balance.space.field
    scale = 1 / dot(field, balance.left, x)
    states = (apply(b, section(x, offset, space.size)) for offset, b in balance.bases().items())
    columns = [
        shifted(column, k * space.dimension)
        for k, state in enumerate(states)
        for column in _columns(space, combine([(scale, state)]))
    ]
    return len(independent(field, columns)[0]), determinant_size(field, columns)


def _on_support(space: Space, basis: Matrix, coordinates: Vector) -> Matrix:
    """The combinations of a block's basis that lie on the support of the state in it."""
    field = space.field
    projector = unit_basis(field, _columns(space, apply(basis, coordinates)))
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
