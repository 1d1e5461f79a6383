"""Feedback on the net number of detected jumps."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import sympy as sp

from ..boundary import public
from ..errors import InputError, LimitError, SteadyStateError
from ..operators import is_function
from . import checks
from .instruments import fingerprint
from .jump import numbered
from .record import FrozenMap, Model
from .steps import labelled
from .timeline import Setting

MOST_MEMORY_VALUES = 1_000_000
_BOUNDARIES = ("absorbing", "reflecting", "resetting", "truncated")
SIDES = ("lower", "upper")


@public
class ChargeFeedback(Model):
    """Feedback on the charge N = Σ ν_k × (detections in channel k).

    dϱ(N)/dt = L0(N)ϱ(N) + Σ_k J_k(N - ν_k) ϱ(N - ν_k), with ν = ``weights``.

    ``hamiltonian`` and ``jumps`` are constant, or functions of the integer N. ``window`` is the
    (lowest, highest) charge kept. ``boundaries`` says what a jump out of it does, for both sides
    or as a (lower, upper) pair: "absorbing" ends the run, "reflecting" holds the charge at the
    edge, "resetting" sets it to ``reset_to``, and "truncated" marks an edge that is only there to
    keep the problem finite, so that the probability lost through it is reported.

    >>> atom = fs.Levels("g", "e")
    >>> three_clicks = fs.ChargeFeedback(
    ...     atom.pauli("x") / 2, {"emit": atom.transition("e", "g")},
    ...     weights={"emit": 1}, window=(0, 2), boundaries="absorbing",
    ... )
    >>> fs.first_passage(three_clicks, atom.ket("g")).moment(1)
    9
    """

    hamiltonian: FrozenMap
    jumps: FrozenMap
    weights: FrozenMap
    window: tuple[int, int]
    boundaries: tuple[str, str]
    reset_to: int
    unmonitored: tuple[sp.ImmutableMatrix, ...]

    def __init__(
        self,
        hamiltonian: Any,
        jumps: Any,
        *,
        weights: Mapping[Any, int],
        window: tuple[int, int],
        boundaries: str | tuple[str, str] = "truncated",
        reset_to: int = 0,
        unmonitored: Sequence[Any] = (),
    ) -> None:
        charges = _as_window(window)
        sides = (boundaries, boundaries) if isinstance(boundaries, str) else boundaries
        if not isinstance(sides, (tuple, list)) or len(sides) != 2:
            raise InputError(f"boundaries is {boundaries!r}; pass one kind, or (lower, upper).")
        for side in sides:
            checks.check_label(side, _BOUNDARIES, "boundaries", "boundary")
        if "resetting" in sides and reset_to not in charges:
            raise InputError(f"reset_to is {reset_to!r}; pass a charge inside the window {window}.")
        hamiltonians = _tabulate(hamiltonian, charges, "hamiltonian", checks.as_hermitian, None)
        dimension = hamiltonians[charges[0]].rows
        hamiltonians = _tabulate(
            hamiltonians, charges, "hamiltonian", checks.as_hermitian, dimension
        )
        operators = _tabulate(jumps, charges, "jumps", labelled, dimension)
        labels = dict.fromkeys(label for table in operators.values() for label in table)
        steps = checks.as_weights(weights, labels)
        if odd := [label for label, weight in steps.items() if not weight.is_Integer]:
            raise InputError(f"weights[{odd[0]!r}] is not a whole number; rescale the charge.")
        self._store(
            hamiltonian=hamiltonians,
            jumps=operators,
            weights=FrozenMap((label, int(steps.get(label, 0))) for label in labels),
            window=(charges[0], charges[-1]),
            boundaries=tuple(sides),
            reset_to=reset_to,
            unmonitored=checks.as_operators(unmonitored, "unmonitored", dimension),
        )
        self._finish(dimension)

    def _rebuilt(self, arguments: dict[str, Any]) -> ChargeFeedback:
        return ChargeFeedback(**{**arguments, "jumps": arguments["jumps"].__getitem__})

    @cached_property
    def _settings(self) -> dict[int, Setting]:
        hidden = numbered(self.unmonitored)
        shared: dict[tuple[int, int], Setting] = {}
        result = {}
        for charge, jumps in self.jumps.items():
            key = id(self.hamiltonian[charge]), id(jumps)
            if key not in shared:
                perfect = FrozenMap(dict.fromkeys(jumps, sp.S.One))
                shared[key] = Setting(self.hamiltonian[charge], jumps, perfect, hidden)
            result[charge] = shared[key]
        return result

    def _move(self, charge: int, label: Hashable, closed: bool = False) -> int | str:
        """The charge after a jump, or the side through which the run ends.

        ``closed`` makes truncated edges reflect, as a steady state needs.
        """
        target = charge + self.weights[label]
        if self.window[0] <= target <= self.window[1]:
            return target
        side = target > self.window[1]
        kind = self.boundaries[side]
        if kind == "reflecting" or (closed and kind == "truncated"):
            return self.window[side]
        return self.reset_to if kind == "resetting" else SIDES[side]

    def _sides(self, kind: str) -> list[str]:
        return [side for side, boundary in zip(SIDES, self.boundaries) if boundary == kind]

    def _absorbing(self, side: str | None) -> list[str]:
        sides = self._sides("absorbing")
        if not sides:
            raise InputError("model has no absorbing boundary; set boundaries='absorbing'.")
        checks.check_label(side, [None, *sides], "side", "absorbing side")
        return sides if side is None else [side]

    def _first(self, memory: Any) -> int:
        """The charge that a run starts from."""
        charge = 0 if memory is None else memory
        if not isinstance(charge, Integral) or charge not in self._settings:
            raise InputError(
                f"memory is {charge!r}; start from a charge inside the window {self.window}."
            )
        return int(charge)

    def _no_steady_state(self) -> SteadyStateError:
        return SteadyStateError(
            "probability drains through an absorbing boundary, so there is no steady state. Use "
            "first_passage or evolve, or make the boundary reflecting or resetting."
        )

    def _may_never_leave(self) -> SteadyStateError:
        return SteadyStateError(
            "some runs never leave the window, because a state is dark, so the first-passage time "
            "is infinite. Use evolve, whose .absorbed gives the probability up to a time."
        )


def as_passage_model(model: Any) -> ChargeFeedback:
    """A charge model with a boundary at which a run can end."""
    if not isinstance(model, ChargeFeedback):
        raise InputError(
            f"model is a {type(model).__name__}; first passage needs a ChargeFeedback."
        )
    model._absorbing(None)
    return model


def _as_window(window: Any) -> range:
    whole = isinstance(window, (tuple, list)) and all(isinstance(n, Integral) for n in window)
    if not whole or len(window) != 2 or window[0] > window[1]:
        raise InputError(f"window is {window!r}; pass two whole numbers, (lowest, highest).")
    if window[1] - window[0] >= MOST_MEMORY_VALUES:
        raise LimitError(f"window holds more than {MOST_MEMORY_VALUES} charges; narrow it.")
    return range(int(window[0]), int(window[1]) + 1)


def _tabulate(source: Any, charges: range, argument: str, check: Any, dimension: Any) -> FrozenMap:
    if not is_function(source) or (argument == "jumps" and isinstance(source, Mapping)):
        return FrozenMap(dict.fromkeys(charges, check(source, argument, dimension)))
    checked, table = {}, {}
    for charge in charges:
        value = source(charge)
        key = fingerprint(value)
        if key not in checked:
            checked[key] = check(value, f"{argument}({charge})", dimension)
        table[charge] = checked[key]
    return FrozenMap(table)
