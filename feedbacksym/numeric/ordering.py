"""An order of elimination that keeps the factors of a superoperator sparse.

Entry (i, j) of a state is linked only to entries whose levels are neighbours of i and of j. With
the levels ranked by their distance from one end, the unknowns so lie on a square grid, where nested
dissection beats the orderings that look at the matrix alone.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse.csgraph

from .linear import Matrix

_MOST_PER_CELL = 20  # unknowns; a coarser grid has too little to cut


def _ranks(links: np.ndarray) -> np.ndarray:
    """The distance of each level from a far end of the part that it is connected with."""
    steps = scipy.sparse.csgraph.shortest_path(links, directed=False, unweighted=True)
    steps = np.where(np.isfinite(steps), steps, -1).astype(int)
    ends = steps[(steps >= 0).argmax(axis=1)].argmax(axis=1)
    return steps[ends, np.arange(len(steps))]


def dissection(matrix: Matrix, places: np.ndarray, dimension: int) -> np.ndarray | None:
    """For unknowns at these ``places`` in stacked states; None where it would not pay."""
    entries, links = matrix.tocoo(), np.zeros((dimension, dimension))
    axes = np.array([places % dimension, places // dimension % dimension])
    for levels in axes:
        links[levels[entries.row], levels[entries.col]] = 1
    ranks = _ranks(links)
    if len(places) > _MOST_PER_CELL * (count := int(ranks.max()) + 1) ** 2:
        return None
    # Each cut adds a digit to the key: 0 and 1 for the sides, and 2 for the line that parts them.
    key, is_open = np.zeros(len(places), int), np.ones(len(places), bool)
    low, high = np.zeros_like(ranks), np.full_like(ranks, count - 1)
    for _ in range(count.bit_length()):
        middle = (low + high) // 2
        digits = np.where(ranks == middle, 2, ranks > middle)
        low, high = np.where(digits == 1, middle + 1, low), np.where(digits, high, middle - 1)
        for digit in digits[axes]:
            key, is_open = 3 * key + digit * is_open, is_open & (digit < 2)
    return np.argsort(key, kind="stable")
