"""Looking inside a quantity that is a Python function, by watching what it asks of the state."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Literal

import numpy as np
import sympy as sp

from ..operators import as_operator
from ..results import State

Arguments = tuple[object, ...]
Listener = Callable[[object, str, Arguments, Callable[[], object]], object]
# What an answer's error is taken relative to: itself, the terms that it sums, or the whole state.
Yardstick = Literal["itself", "terms", "whole"]
_CUMULANTS = {"current": 1, "noise": 2}


class Observed:
    """Stands in for a numeric solution. Each answer goes through ``listen(solution, name,
    arguments, answer)``, which calls ``answer`` and returns what the quantity is to get."""

    def __init__(self, solution: object, listen: Listener) -> None:
        self._solution, self._listen = solution, listen

    def __getattr__(self, name: str) -> object:
        solution, member = self._solution, getattr(self._solution, name)
        if not callable(member):
            return self._listen(solution, name, (), lambda: member)

        def call(*arguments: object, **options: object) -> object:
            given = (*arguments, *options.values())
            answer = self._listen(solution, name, given, lambda: member(*arguments, **options))
            return Observed(answer, self._listen) if isinstance(answer, State) else answer

        return call


class Nudges:
    """A listener that moves each answer by a random fraction, up to ``share``, of its size."""

    def __init__(self, yardstick: Yardstick, share: float) -> None:
        self._yardstick, self._share = yardstick, share
        self._generator = np.random.default_rng(0)

    def __call__(
        self, solution: object, name: str, arguments: Arguments, answer: Callable[[], object]
    ) -> object:
        value = answer()
        if not isinstance(value, (float, complex, np.ndarray)) or name in ("error", "times"):
            return value
        size: np.ndarray = np.abs(value)
        if self._yardstick != "itself":
            size = np.maximum(size, self._terms(solution, name, arguments, value))
        fraction = self._generator.uniform(-1, 1, np.shape(value))
        if np.ndim(value) == 2 and np.iscomplexobj(value):
            # A density matrix stays Hermitian.
            fraction = (fraction + fraction.T + 1j * (fraction - fraction.T)) / 2
        return value + self._share * fraction * size

    def _entries(self, rho: np.ndarray) -> np.ndarray:
        """What bounds each entry of a state: |ρ_ij|² ≤ ρ_ii ρ_jj."""
        roots = np.sqrt(abs(np.diagonal(rho)))
        return np.ones(rho.shape) if self._yardstick == "whole" else np.outer(roots, roots)

    def _terms(
        self, solution: object, name: str, arguments: Arguments, value: complex | np.ndarray
    ) -> np.ndarray | float:
        def ask(member: str, *given: object) -> float:
            return abs(getattr(solution, member)(*given))

        if isinstance(value, np.ndarray):
            is_state = value.ndim == 2 and value.shape[0] == value.shape[1]
            return self._entries(value) if is_state else 0.0
        if name == "expect" and isinstance(solution, State):
            bounds = self._entries(solution.rho)
            entries = as_operator(arguments[0], "operator").todok().items()
            # Through the solver, since an entry may hold parameters or the signal.
            sizes = {
                x: ask("expect", abs(x) * sp.eye(len(bounds))) for x in {x for _, x in entries}
            }
            return sum(sizes[entry] * bounds[place] for place, entry in entries)
        if name == "memory_moment" and arguments[0] in range(1, 12, 2):
            return ask(name, 2) ** (int(str(arguments[0])) / 2)
        if name in (*_CUMULANTS, "cumulant") and arguments and isinstance(arguments[0], Mapping):
            order = _CUMULANTS.get(name) or arguments[1]
            return ask("current", {k: abs(w) ** order for k, w in arguments[0].items()})
        return 0.0
