"""Sweeps and optima over parameters, by direct solves."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import scipy.optimize
import sympy as sp

from ..errors import EvaluationError, InputError, SteadyStateError
from ..models import DiscreteFeedback, Model, checks
from ..models.record import as_model
from ..operators import is_function
from .steady import steady_state

_BATCHES = 32


def measure(state: Any, quantity: Any) -> Any:
    """A quantity is an operator, or a function of a steady state."""
    return quantity(state) if is_function(quantity) else state.expect(quantity)


def _run_batch(payload: bytes, items: list[Any]) -> list[Any]:
    return list(map(pickle.loads(payload), items))


def mapped(
    function: Callable[[Any], Any], items: Iterable[Any], executor: Executor | None
) -> list[Any]:
    """The results in order. Lambdas work on a process pool too, through cloudpickle."""
    items = list(items)
    if executor is None:
        return list(map(function, items))
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor is a {type(executor).__name__}; pass a concurrent.futures.Executor."
        )
    if isinstance(executor, ThreadPoolExecutor):
        return list(executor.map(function, items))
    payload, length = cloudpickle.dumps(function), -(-len(items) // _BATCHES) or 1
    futures = [
        executor.submit(_run_batch, payload, items[i : i + length])
        for i in range(0, len(items), length)
    ]
    return [result for future in futures for result in future.result()]


def _at(model: Model, quantity: Any, values: Mapping[Any, Any]) -> Any:
    return measure(steady_state(model, values), quantity)


def sweep(
    model: Model, quantity: Any, values: Mapping[Any, Any], *, executor: Executor | None = None
) -> np.ndarray:
    """A quantity in the steady state, where the arrays among ``values`` broadcast together.

    ``quantity`` is an operator or a function of a steady state. With an ``executor`` the points
    run on a process pool or a Dask cluster.

    >>> example = fs.gallery.fluorescence()
    >>> values = {**example.values, example.symbols["Omega"]: [0, 1]}
    >>> fs.numeric.sweep(example.model, example.levels.projector("e"), values).round(6).tolist()
    [0.0, 0.333333]
    """
    model = model._closed if isinstance(model, DiscreteFeedback) else as_model(model)
    given = checks.as_mapping(values, "values", "{gamma: [1, 2]}")
    try:
        grids = np.broadcast_arrays(*(np.asarray(value, dtype=object) for value in given.values()))
    except ValueError:
        raise InputError(
            f"values: the shapes {[np.shape(x) for x in given.values()]} do not broadcast."
        ) from None
    shape = grids[0].shape if grids else ()
    points = [dict(zip(given, (grid[index] for grid in grids))) for index in np.ndindex(shape)]
    results = np.array(mapped(partial(_at, model, quantity), points, executor))
    return results.reshape(*shape, *results.shape[1:]) if shape else results[0]


class Optimum(NamedTuple):
    """The best value found, and the ``{symbol: number}`` at which it lies."""

    value: float
    point: dict[sp.Symbol, float]


def _optimum(model: Model, quantity: Any, bounds: Any, values: Any, sense: int) -> Optimum:
    ranges = checks.as_ranges(bounds, as_model(model).symbols, "bounds")
    if not ranges:
        raise InputError("bounds is empty; give {symbol: (low, high)} for each parameter to vary.")
    fixed = checks.as_substitution(values, model.symbols)
    low, high = np.array(list(ranges.values())).T

    def point(unit: np.ndarray) -> dict[sp.Symbol, float]:
        return dict(zip(ranges, (low + (high - low) * unit).tolist()))

    def cost(unit: np.ndarray) -> float:
        try:
            return -sense * float(_at(model, quantity, {**fixed, **point(unit)}))
        except SteadyStateError:
            return 1e300

    box = [(0.0, 1.0)] * len(ranges)
    # DIRECT searches the whole box without randomness; Nelder-Mead then needs no gradient.
    rough = scipy.optimize.direct(cost, box, maxfun=120 * len(box), locally_biased=False)
    best = scipy.optimize.minimize(
        cost, rough.x, method="Nelder-Mead", bounds=box, options={"xatol": 1e-8, "fatol": 1e-13}
    )
    if best.fun >= 1e300:
        raise EvaluationError(
            "the model has no unique steady state anywhere that was tried in bounds."
        )
    return Optimum(-sense * float(best.fun), point(best.x))


def maximize(
    model: Model,
    quantity: Any,
    bounds: Mapping[Any, tuple[Any, Any]],
    values: Mapping[Any, Any] | None = None,
) -> Optimum:
    """The largest steady-state value of a quantity over ``{symbol: (low, high)}``.

    It is a global search followed by a local one, and no proof that nothing better exists.

    >>> example = fs.gallery.inversion()
    >>> tau1, excited = example.symbols["tau_1"], example.levels.projector("e")
    >>> best = fs.numeric.maximize(example.model, excited, {tau1: (0, 3)}, example.values)
    >>> round(best.point[tau1], 4)
    0.8548
    """
    return _optimum(model, quantity, bounds, values, 1)


def minimize(
    model: Model,
    quantity: Any,
    bounds: Mapping[Any, tuple[Any, Any]],
    values: Mapping[Any, Any] | None = None,
) -> Optimum:
    """The smallest steady-state value of a quantity; see ``maximize``.

    >>> example = fs.gallery.fluorescence()
    >>> bounds = {example.symbols["Omega"]: (0.1, 3)}
    >>> best = fs.numeric.minimize(example.model, lambda s: s.fano(), bounds, example.values)
    >>> round(best.value, 6)
    0.25
    """
    return _optimum(model, quantity, bounds, values, -1)
