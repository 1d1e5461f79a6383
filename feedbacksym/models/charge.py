"""Feedback on the net number of detected jumps."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from itertools import islice, repeat
from numbers import Integral
from typing import TypeVar

import sympy as sp

from ..boundary import public
from ..errors import InputError, LimitError
from ..operators import MatrixLike, is_function
from ..problems import SIDES, Channel, Graph, Node, Setting
from . import checks
from .checks import Labelled
from .description import (
    MOST_VALUES,
    Description,
    Letter,
    Quoted,
    Sentence,
    Shown,
    enumeration,
    listed,
    more,
    unmonitored,
    variants,
)
from .instruments import fingerprint
from .model import Model
from .record import FrozenMap
from .steps import Operators, Unmonitored, as_unmonitored, jumps_of, labelled, names_of

MOST_MEMORY_VALUES = 1_000_000
_BOUNDARIES = {
    "absorbing": "ends the run",
    "reflecting": "holds the charge at that edge",
    "resetting": "resets the charge to {}",
    "truncated": "is cut off by the truncation",
}
_Checked = TypeVar("_Checked")


@public
class ChargeFeedback(Model):
    """Feedback on the charge N = Σ ν_k × (detections in channel k).

    dϱ(N)/dt = L0(N)ϱ(N) + Σ_k J_k(N - ν_k) ϱ(N - ν_k), with ν = ``weights``.

    ``hamiltonian`` and ``jumps`` are constant, or functions of the integer N. ``window`` is the
    (lowest, highest) charge kept. ``boundaries`` says what a jump out of it does, for both sides
    or as a (lower, upper) pair: "absorbing" ends the run, "reflecting" holds the charge at the
    edge, "resetting" sets it to ``reset_to``, and "truncated" marks an edge that is only there to
    keep the problem finite, so that the probability lost through it is reported. ``unmonitored``
    is a list or a dict of jump operators that leave the charge as it is.

    >>> atom = fs.Levels("g", "e")
    >>> three_clicks = fs.ChargeFeedback(
    ...     atom.pauli("x") / 2, {"emit": atom.transition("e", "g")},
    ...     weights={"emit": 1}, window=(0, 2), boundaries="absorbing",
    ... )
    >>> fs.first_passage(three_clicks, atom.ket("g")).moment(1)
    9
    """

    hamiltonian: FrozenMap[sp.ImmutableMatrix]
    jumps: FrozenMap[Operators]
    weights: FrozenMap[int]
    window: tuple[int, int]
    boundaries: tuple[str, str]
    reset_to: int
    unmonitored: Unmonitored

    def __init__(
        self,
        hamiltonian: MatrixLike | Callable[[int], MatrixLike],
        jumps: Labelled[MatrixLike] | Callable[[int], Labelled[MatrixLike]],
        *,
        weights: Labelled[int],
        window: tuple[int, int],
        boundaries: str | tuple[str, str] = "truncated",
        reset_to: int = 0,
        unmonitored: Sequence[MatrixLike] | Labelled[MatrixLike] = (),
    ) -> None:
        charges = _as_window(window)
        sides = (boundaries, boundaries) if isinstance(boundaries, str) else boundaries
        if not isinstance(sides, (tuple, list)) or len(sides) != 2:
            raise InputError(f"boundaries is {boundaries!r}; pass one kind, or (lower, upper).")
        for side in sides:
            checks.check_label(side, tuple(_BOUNDARIES), "boundaries", "boundary")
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
            unmonitored=as_unmonitored(unmonitored, dimension, labels),
        )
        self._finish()

    def _rebuilt(self, arguments: dict[str, object]) -> ChargeFeedback:
        assert isinstance(table := arguments["jumps"], FrozenMap)
        return super()._rebuilt({**arguments, "jumps": table.__getitem__})

    def _node(self, charge: int, setting: Setting) -> Node:
        (low, high), on, exits = self.window, {}, {}
        for label, _, _ in setting.channels:
            target = charge + self.weights[label]
            if not low <= target <= high:
                kind = self.boundaries[side := target > high]
                target = self.reset_to if kind == "resetting" else self.window[side]
                if kind in ("absorbing", "truncated"):
                    exits[label] = SIDES[side]
            on[label] = target - low
        node = Node(charge, setting, sp.oo, on)
        return node._replace(exits=exits) if exits else node

    @cached_property
    def _problem(self) -> Graph:
        """One endless stage for each charge."""
        settings: dict[tuple[int, int], Setting] = {}
        nodes, hidden, names = [], jumps_of(self.unmonitored), names_of(self.unmonitored)
        for charge in range(self.window[0], self.window[1] + 1):
            hamiltonian, jumps = self.hamiltonian[charge], self.jumps[charge]
            if (key := (id(hamiltonian), id(jumps))) not in settings:
                channels = tuple(Channel(label, operator) for label, operator in jumps.items())
                settings[key] = Setting(hamiltonian, channels, hidden, names=names)
            nodes.append(self._node(charge, settings[key]))
        return Graph(
            **self._common,
            nodes=tuple(nodes),
            labels=tuple(self.weights),
            memories={node.name: (position,) for position, node in enumerate(nodes)},
            remembers="value",
            first=-self.window[0] if 0 in self.jumps else None,
            origins=range(len(nodes)),
            boundaries=self.boundaries,
        )

    def _describe(self) -> Description:
        low, high = map(sp.Integer, self.window)
        yield ["The memory is a charge, which is kept from ", low, " to ", high, "."]
        steps: list[Sentence] = [
            [sp.Integer(n), " for ", Quoted(k)] for k, n in self.weights.items()
        ]
        if steps:
            yield ["A detection changes it by ", *enumeration(steps), "."]
        for side, kind in zip(SIDES, self.boundaries):
            yield [f"A jump past the {side} edge {_BOUNDARIES[kind].format(self.reset_to)}."]
        shared: dict[int, list[Hashable]] = {}
        for node in self._problem.nodes:
            shared.setdefault(id(node.setting), []).append(node.name)
        numbers, charges = variants(self._problem), dict[int, list[Hashable]]()
        for group in shared.values():
            setting = self._problem.nodes[self._problem.node_of(group[0])].running
            charges.setdefault(numbers[setting], []).extend(group)
        for number, group in islice(charges.items(), MOST_VALUES):
            where = enumeration([[sp.Integer(charge)] for charge in group[:13]], len(group))
            marked = (
                ["the charge" + "s" * (len(group) > 1), " ", *where] if number else ["any charge"]
            )
            yield ["At ", *marked, ", the Hamiltonian and the monitored jump operators are"]
            yield Shown(Letter("H", (), number), self.hamiltonian[group[0]])
            yield from listed("L", self.jumps[group[0]], variant=number)
        yield from more(len(charges) - MOST_VALUES, "settings")
        yield from unmonitored(self.unmonitored)


def _as_window(window: tuple[int, int]) -> range:
    whole = isinstance(window, (tuple, list)) and all(isinstance(n, Integral) for n in window)
    if not whole or len(window) != 2 or window[0] > window[1]:
        raise InputError(f"window is {window!r}; pass two whole numbers, (lowest, highest).")
    if window[1] - window[0] >= MOST_MEMORY_VALUES:
        raise LimitError(f"window holds more than {MOST_MEMORY_VALUES} charges; narrow it.")
    return range(int(window[0]), int(window[1]) + 1)


def _tabulate(
    source: object,
    charges: range,
    argument: str,
    check: Callable[[object, str, int | None], _Checked],
    dimension: int | None,
) -> FrozenMap[_Checked]:
    if not is_function(source) or (argument == "jumps" and isinstance(source, Mapping)):
        return FrozenMap(zip(charges, repeat(check(source, argument, dimension))))
    assert callable(source)
    checked: dict[Hashable, _Checked] = {}
    table: dict[Hashable, _Checked] = {}
    for charge in charges:
        value = source(charge)
        key = fingerprint(value)
        if key not in checked:
            checked[key] = check(value, f"{argument}({charge})", dimension)
        table[charge] = checked[key]
    return FrozenMap(table)
