"""The subspace on which a steady state lives, in whatever basis the model is written.

It is the range of each block of the state. Cholesky's elimination finds it: the Ladder says which
pivots are there, and each attempt then builds the basis from its own state, with those pivots.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..budget import checkpoint
from ..errors import EvaluationError
from . import linear
from .accuracy import Ladder
from .chains import Chain
from .graph import GraphBalance
from .linear import Array, IllConditioned, Matrix, Scalar, largest, magnitudes

Pivots = list[np.ndarray]  # in each round the level of each block, or -1
_MOST_WORK = 3e6  # operations, for a steady state in high precision


def states(balance: Chain, x: Array) -> Array:
    """The transposed density matrix in each block."""
    return balance.blocks(x).reshape(-1, *[balance.numbers.dimension] * 2)


def _places(balance: Chain) -> np.ndarray:
    return balance.layout.places if isinstance(balance, GraphBalance) else np.arange(balance.size)


def is_positive(balance: Chain, x: Array, levels: np.ndarray) -> bool:
    """Whether every block is positive definite on the populations that ``levels`` marks."""
    present = np.diagonal(states(balance, levels), axis1=1, axis2=2) > 0
    rest = states(balance, x) * (present[:, :, None] & present[:, None, :]).astype(int)
    own = np.arange(present.shape[1])
    diagonal = rest[:, own, own]
    slack = diagonal * balance.numbers.rounding**0.75  # for a state that is all but pure
    rest[:, own, own] = diagonal + slack + (~present).astype(int)
    while rest.shape[1]:
        if not (linear.floats(rest[:, 0, 0]).real > 0).all():
            return False
        rest = rest[:, 1:, 1:] - rest[:, 1:, :1] / rest[:, :1, :1] * rest[:, :1, 1:]
    return True


def _eliminated(balance: Chain, pivots: Pivots) -> tuple[Array, Array]:
    """What is left of each block, and a basis of the rest that is 1 on the pivots' levels."""
    rest = states(balance, balance.solution / balance.units).copy()
    basis = rest * 0
    for levels in pivots:
        k = np.flatnonzero(levels >= 0)
        p = levels[k]
        if not magnitudes(rest[k, p, p]).all():
            raise IllConditioned
        column = rest[k, :, p] / rest[k, p, p][:, None]
        basis[k] = basis[k] - column[:, :, None] * basis[k, p][:, None, :]
        rest[k] = rest[k] - column[:, :, None] * rest[k, p][:, None, :]
        basis[k, :, p], rest[k, p], rest[k, :, p] = column, rest[k, p] * 0, column * 0
    return rest, basis


def _left_over(pivots: Pivots, balance: Chain) -> Array:
    return np.diagonal(_eliminated(balance, pivots)[0], axis1=1, axis2=2)


def _pivot(pivots: Pivots, block: int, level: int, balance: Chain) -> Scalar:
    return _left_over(pivots, balance)[block, level]


def _leak(pivots: Pivots, balance: Chain) -> Scalar:
    """The share of the subspace that F takes out of it."""
    basis = _eliminated(balance, pivots)[1]
    back, units = basis.conj().swapaxes(1, 2), balance.units
    sent = states(balance, balance.apply((basis @ back).ravel()[_places(balance)] * units))
    return balance.numbers.lifted_scalar(largest(sent - basis @ sent @ back) / balance.rate)


def find_pivots(ladder: Ladder[Chain]) -> Pivots | None:
    """None if the state's eigenvalues sink into the rounding, and so do not show where it ends."""
    pivots: Pivots = []
    work = math.inf if ladder.first.precise_work > _MOST_WORK else 0
    try:
        while True:
            checkpoint()
            found = ladder.measure(partial(_left_over, pivots), abs, 1, 0.1, extra_work=work)[0]
            sizes = magnitudes(found)
            levels = sizes.argmax(axis=1)
            for k, level in enumerate(levels):
                if ladder.vanishes(partial(_pivot, pivots, k, level), found[k, level], 1):
                    levels[k] = -1
            if (levels < 0).all():
                break
            pivots.append(levels)
        leak = partial(_leak, pivots)
        size = ladder.measure(leak, lambda x: x * 1e-2, 1e-2, 0.1, extra_work=work)[0].item()
    except EvaluationError:
        return None
    return pivots if ladder.vanishes(leak, size, 1) else None


def embedding(balance: Chain, pivots: Pivots) -> tuple[np.ndarray, Matrix]:
    """The unknowns between two pivots, and the map from those to the whole state."""
    numbers, basis = balance.numbers, _eliminated(balance, pivots)[1]
    chosen = np.zeros(basis.shape[:2], bool)
    for levels in pivots:
        chosen[levels >= 0, levels[levels >= 0]] = True
    factors = map(numbers.compressed, basis) if numbers.sparse else basis
    blocks = [(k * numbers.size,) * 2 + (numbers.kron(x, x.conj()),) for k, x in enumerate(factors)]
    whole = numbers.placed(blocks, len(basis) * numbers.size, balance.is_sparse)
    between = (chosen[:, :, None] & chosen[:, None, :]).ravel()[places := _places(balance)]
    return np.flatnonzero(between), linear.restricted(whole, places)
