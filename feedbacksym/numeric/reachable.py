"""The subspace that each tail can hold, in any basis.

``JumpFeedback._tails`` finds it among the levels. After a change of basis no level is left out, so
a model that seems to have several steady states is asked again here, by vectors.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
import scipy.linalg

from ..models import JumpFeedback
from ..models.steps import Pulse
from ..models.timeline import Setting, settings_of
from .arithmetic import Arithmetic
from .point import Point


def occupied(model: JumpFeedback, point: Point) -> dict[Hashable, np.ndarray]:
    """A projector for each tail, and under ``(label,)`` for each post-jump state."""
    numbers, d = Arithmetic(point, model.dimension), model.dimension
    everything, nothing = np.eye(d, dtype=complex), np.zeros((d, 0), complex)

    def span(parts: Iterable[np.ndarray]) -> np.ndarray:
        vectors, sizes, _ = np.linalg.svd(np.hstack([0 * everything, *parts]), full_matrices=False)
        return vectors[:, sizes > max(1e-12, 100 * numbers.roundoff)]

    def unit(matrices: Iterable[np.ndarray]) -> list[np.ndarray]:
        return [matrix / abs(matrix).max() for matrix in matrices if matrix.any()]

    def terms(setting: Setting, operator: object) -> list[np.ndarray]:
        if setting.clock is None:
            return unit([numbers.dense(operator)])
        return unit(numbers.varying(operator, setting.clock).terms.values())

    def spread(setting: Setting, space: np.ndarray) -> np.ndarray:
        links = terms(setting, setting.hamiltonian)
        for label, operator in (*setting.jumps.items(), *setting.unmonitored.items()):
            parts = terms(setting, operator)
            links += [a.conj().T @ b for a in parts for b in parts]
            links += parts if setting.efficiency.get(label) != 1 else []
        for _ in range(d):
            space = span([space, *(link @ space for link in links)])
        return space

    settings = [s for line in model._timelines.values() for s in settings_of(line)]
    tails: dict[Setting, np.ndarray] = {}
    spaces: dict[Hashable, np.ndarray] = {}
    for label, line in model._timelines.items():
        space = spaces[label,] = span(x for s in settings for x in terms(s, s.jumps[label]))
        for step in line.steps:
            if isinstance(step, Pulse):
                space = span(k @ space for k in unit(map(numbers.dense, step.operators)))
            else:
                space = spread(step.setting, space)
        if line.tail is not None:
            tails[line.tail] = spread(line.tail, span([tails.get(line.tail, nothing), space]))
    if model._base in tails:
        tails[model._base] = everything
    met = span(tails.values())
    cut_off = scipy.linalg.null_space(met.conj().T) if met.size else everything
    spaces |= {tail: spread(tail, span([space, cut_off])) for tail, space in tails.items()}
    return {key: space @ space.conj().T for key, space in spaces.items()}
