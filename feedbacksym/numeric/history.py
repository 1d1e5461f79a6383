"""Jump feedback in time at one effort: the state, the detection rates and the memory."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import cached_property

from ..errors import FloatsOnlyError, LimitError
from ..models import JumpFeedback
from .arithmetic import Arithmetic
from .flow import Flow
from .linear import Array, Scalar
from .passage import Passage
from .renewal import Renewal
from .states import Snapshot
from .volterra import Starts, Volterra

_LARGEST_DIMENSION = 20


class History:
    """With no timed stage one exponential gives the state, and only the memory needs Result 2's
    integral equation. ``tolerance`` is that of a witness's grid; other grids are finer."""

    condition = 0.0

    def __init__(
        self,
        model: JumpFeedback,
        numbers: Arithmetic,
        starts: Starts,
        horizon: float,
        tolerance: float,
    ) -> None:
        self.numbers, self._model, self._starts = numbers, model, starts
        self._horizon, self._tolerance = horizon, tolerance
        self._grids: dict[float, Volterra] = {}
        self._found: dict[float, tuple[Array, dict[Hashable, Scalar]]] = {}

    @property
    def precise_work(self) -> float:
        return math.inf if self._model._is_timed else self._markov[1].precise_work

    @cached_property
    def _markov(self) -> tuple[Renewal, Flow]:
        numbers = self.numbers
        renewal = Renewal(self._model, numbers, any_start=True)
        start = numbers.zeros(renewal.size)
        for label, state in self._starts.items():
            passage = Passage(numbers, self._model._following(label))
            renewal.add(start, passage.timeline.tail, passage.cross(state)[0])
        generator = renewal.explicit()
        return renewal, Flow(
            numbers,
            generator,
            start,
            self._horizon,
            lambda x: Snapshot(numbers, renewal.occupation(x)),
        )

    def _grid(self, time: float) -> Volterra:
        numbers, effort, horizon = self.numbers, self.numbers.effort, self._horizon
        if numbers.working:
            raise FloatsOnlyError("digits: timed stages are followed in floats only.")
        if numbers.dimension > _LARGEST_DIMENSION:
            raise LimitError(
                "timed stages and memory-resolved states in time are limited to "
                f"{_LARGEST_DIMENSION} levels; use simulate."
            )
        if effort.graded:
            # What is small because it is early needs a grid that ends soon after.
            horizon = horizon / 4 ** int(math.log(horizon / time, 4)) if time else 0.0
        if horizon not in self._grids:
            finer = (1e-3 if effort.graded else 1) * (1 if effort.witness else 1e-2)
            dense = Arithmetic(numbers.point, numbers.dimension, effort)
            tolerance = max(self._tolerance * finer, 1e-11 if effort.witness else 1e-12)
            self._grids[horizon] = Volterra(self._model, dense, self._starts, horizon, tolerance)
        return self._grids[horizon]

    def _at(self, time: float) -> tuple[Array, dict[Hashable, Scalar]]:
        if time not in self._found:
            if self._model._is_timed:
                self._found[time] = self._grid(time).at(time)
            else:
                renewal, flow = self._markov
                state, detected = renewal.totals(flow.state(time))
                self._found[time] = state, {k: self.numbers.trace(x) for k, x in detected.items()}
        return self._found[time]

    def at(self, time: float) -> Snapshot:
        return Snapshot(self.numbers, self._at(time)[0])

    def rate(self, time: float, labels: list[Hashable]) -> Scalar:
        return sum(self._at(time)[1][label] for label in labels)

    def resolved(self, time: float, label: Hashable, tau: float | None) -> Array:
        return self._grid(time).resolved(time, label, tau)
