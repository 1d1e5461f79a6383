"""Sweeps and optima over parameters, by direct solves."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from operator import methodcaller
from typing import TypeAlias, TypeVar

import cloudpickle
import numpy as np
import scipy.optimize
import sympy as sp

from ..boundary import public
from ..budget import checkpoint
from ..errors import EvaluationError, FeedbackError, InputError, LimitError, SteadyStateError
from ..models import Model, checks
from ..models.checks import Given, Labelled, StateLike
from ..models.model import as_start, closed
from ..operators import MatrixLike, Scalar, is_function
from ..problems import Start
from ..results import Optimum
from .steady import steady_state
from .swept import Grid

_BATCHES = 32
_DECADES = 14  # below the larger bound, that are searched in a range which includes 0
_NOWHERE = 1e300  # the cost of a point that has no value


_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
Asked: TypeAlias = MatrixLike | Callable[..., object]  # an operator, or a function of a result
Bounds: TypeAlias = Labelled[tuple[Scalar, Scalar]]


def measure(state: object, quantity: Asked) -> object:
    if callable(quantity) and is_function(quantity):
        return quantity(state)
    return methodcaller("expect", quantity)(state)


def _run_batch(payload: bytes, items: list[_Item]) -> list[object]:
    return list(map(pickle.loads(payload), items))


def _gathered(futures: list[Future[_Result]]) -> list[_Result]:
    """Waits in short spells, so that a budget can end the wait and cancel the rest."""
    try:
        for future in futures:
            while not wait([future], 0.1).done:
                checkpoint()
            future.result()
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


def mapped(
    function: Callable[[_Item], _Result], items: Iterable[_Item], executor: Executor | None
) -> list[_Result]:
    """The results in order. Lambdas work on a process pool too, through cloudpickle."""
    items = list(items)
    if executor is None:
        return list(map(function, items))
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor is a {type(executor).__name__}; pass a concurrent.futures.Executor."
        )
    if isinstance(executor, ThreadPoolExecutor):
        return _gathered([executor.submit(function, item) for item in items])
    payload, length = cloudpickle.dumps(function), -(-len(items) // _BATCHES) or 1
    futures: list[Future] = [
        executor.submit(_run_batch, payload, items[i : i + length])
        for i in range(0, len(items), length)
    ]
    return [result for batch in _gathered(futures) for result in batch]


def _refuse_a_quantity(quantity: Asked) -> None:
    if not is_function(quantity) and hasattr(quantity, "derive"):
        raise InputError(
            "quantity is a Quantity, which is for verify and reports. Pass its operator or "
            "function here, and its start as rho0= and memory=."
        )


def _on_grid(grid: Grid, quantity: Asked, index: int) -> object:
    return measure(grid.state(index), quantity)


def _at(
    model: Model, quantity: Asked, rho0: StateLike | None, memory: Hashable, values: Given
) -> object:
    return measure(steady_state(model, values, rho0=rho0, memory=memory), quantity)


@public
def sweep(
    model: Model,
    quantity: Asked,
    values: Labelled[object],
    *,
    executor: Executor | None = None,
    rho0: StateLike | None = None,
    memory: Hashable = None,
) -> np.ndarray:
    """A quantity in the steady state, where the arrays among ``values`` broadcast together.

    ``quantity`` is an operator or a function of a steady state. For a small model with constant
    stages, averages, currents and probabilities are solved in batches. With an ``executor`` the
    other work runs on a process pool or a Dask cluster. ``rho0`` and ``memory`` go to
    ``steady_state``.

    >>> example = fs.gallery.fluorescence()
    >>> values = {**example.values, example.symbols["Omega"]: [0, 1]}
    >>> fs.numeric.sweep(example.model, example.levels.projector("e"), values).round(6).tolist()
    [0.0, 0.333333]
    """
    model, given = closed(model), checks.as_mapping(values, "values", "{gamma: [1, 2]}")
    try:
        arrays = {key: np.asarray(value, dtype=object) for key, value in given.items()}
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = [np.array(x, object).shape for x in given.values()]
        raise InputError(f"values: the shapes {shapes} do not broadcast.") from None
    _refuse_a_quantity(quantity)
    grid = Grid(model, arrays, shape, rho0, memory)
    if is_function(quantity) or (results := grid.averages(quantity)) is None:
        results = np.array(mapped(partial(_on_grid, grid, quantity), range(grid.count), executor))
    else:
        hard = np.flatnonzero(np.isnan(results))
        at = partial(_at, model, quantity, rho0, memory)
        redone = np.array(mapped(at, map(grid.point, hard.tolist()), executor))
        results = results.astype(np.result_type(results, redone))
        results[hard] = redone
    return results.reshape(*shape, *results.shape[1:]) if shape else results[0]


class _Search:
    """The least cost over a box, in coordinates from 0 to 1 that are even in each parameter or,
    if it spans decades, in its logarithm. Nothing in it depends on the size of the cost."""

    def __init__(
        self, cost: Callable[[np.ndarray], float], ends: np.ndarray, logarithmic: np.ndarray
    ) -> None:
        self._cost, self._ends, self._logarithmic = cost, ends, logarithmic
        sizes = abs(ends)
        one_sign = np.sign(ends).prod(axis=0) > 0
        self._knee = np.where(one_sign, sizes.min(axis=0), sizes.max(axis=0) / 10**_DECADES)
        self._knee[~logarithmic] = 1
        self._low, self._high = np.where(logarithmic, np.arcsinh(ends / self._knee), ends)
        self._box = [(0.0, 1.0)] * len(logarithmic)

    def point(self, unit: np.ndarray) -> np.ndarray:
        even = self._low + (self._high - self._low) * unit
        stretched = self._knee * np.sinh(np.where(self._logarithmic, even, 0))
        inside = np.clip(np.where(self._logarithmic, stretched, even), *self._ends)
        return np.select([unit == 0, unit == 1], list(self._ends), inside)

    def rough(self, calls: int) -> tuple[float, np.ndarray]:
        """DIRECT searches the whole box without randomness."""
        failures: list[BaseException] = []

        def guarded(unit: np.ndarray) -> float:
            # An exception must not pass through SciPy's compiled loop.
            try:
                return _NOWHERE if failures else self._cost(self.point(unit))
            except BaseException as error:
                failures.append(error)
                return _NOWHERE

        found = scipy.optimize.direct(
            guarded, self._box, maxfun=calls * len(self._box), locally_biased=False
        )
        if failures:
            raise failures[0]
        return found.fun, found.x

    def _descent(self, simplex: np.ndarray, width: float) -> scipy.optimize.OptimizeResult:
        return scipy.optimize.minimize(
            lambda x: self._cost(self.point(x)),
            simplex[0],
            method="Nelder-Mead",
            bounds=self._box,
            options={"xatol": width, "fatol": np.inf, "initial_simplex": simplex},
        )

    def _sharpened(self, best: scipy.optimize.OptimizeResult) -> tuple[float, np.ndarray]:
        """A peak may be far narrower than the box, so the simplex shrinks until it is level."""
        for width in (1e-11, 1e-13, 1e-15):
            simplex, costs = best.final_simplex
            if np.ptp(costs) <= 1e-11 * abs(best.fun):
                break
            best = self._descent(simplex, width)
        return best.fun, self.point(best.x)

    def polished(self, unit: np.ndarray) -> tuple[float, np.ndarray]:
        """Nelder-Mead needs no gradient. Its simplex can collapse early, so it is started again
        until that gains nothing."""
        before = np.inf
        for size in (1e-2, *[1e-4] * 8):
            steps = np.diag(np.where(unit > 0.5, -size, size))
            best = self._descent(np.vstack([unit, unit + steps]), 1e-9)
            unit, gain, before = best.x, before - best.fun, best.fun
            if best.success and (len(unit) == 1 or gain <= 1e-10 * abs(best.fun)):
                return self._sharpened(best)
        raise EvaluationError("the search for the optimum did not converge; narrow bounds.")


def _needs(
    at: Callable[[Given], object], values: Mapping[sp.Symbol, object], symbol: sp.Symbol
) -> bool:
    try:
        at({key: value for key, value in values.items() if key != symbol})
    except FeedbackError:
        checkpoint()
        return True
    return False


def _optimum(
    model: Model, quantity: Asked, start: Start, bounds: Bounds, values: Given, sense: int
) -> Optimum:
    _refuse_a_quantity(quantity)
    at = partial(_at, model, quantity, *start)
    symbols = {*closed(model).symbols, *(() if start.rho is None else start.rho.free_symbols)}
    # A function may bring symbols of its own, such as the frequency of a spectrum.
    keys = bounds if is_function(quantity) and isinstance(bounds, Mapping) else ()
    own = {key for key in keys if isinstance(key, sp.Symbol)} - symbols
    ranges = checks.as_ranges(bounds, sorted(symbols | own, key=str), "bounds")
    if not ranges:
        raise InputError("bounds is empty; give {symbol: (low, high)} for each parameter to vary.")
    fixed = checks.as_substitution(values, symbols)
    ends = np.array(list(ranges.values())).T
    for symbol in sorted(own, key=str):
        if not _needs(at, {**fixed, **dict(zip(ranges, ends.mean(axis=0).tolist()))}, symbol):
            checks.check_label(symbol, sorted(symbols, key=str), "bounds", "symbol")

    def cost(point: np.ndarray, skipped: tuple[type[Exception], ...]) -> float:
        try:
            value = np.asarray(at({**fixed, **dict(zip(ranges, point.tolist()))}))[()]
        except skipped:
            checkpoint()
            return _NOWHERE
        if np.ndim(value) or isinstance(value, complex) or not np.isfinite(float(value)):
            raise InputError(f"quantity gave {value!r:.60}; an optimum needs one real number.")
        return -sense * float(value)

    even = _Search(partial(cost, skipped=(SteadyStateError,)), ends, np.zeros(len(ranges), bool))
    rough, unit = even.rough(120)
    found = [even.polished(unit)]
    wide = (ends[0] < ends[1]) & (ends[1] - ends[0] > 30 * abs(np.clip(0, *ends)))
    if wide.any():
        # The far decades are only a second opinion, so what cannot be solved there is passed over.
        skipped = (SteadyStateError, EvaluationError, LimitError)
        decades = _Search(partial(cost, skipped=skipped), ends, wide)
        value, unit = decades.rough(60)
        if value < rough or (abs(found[0][1]) < 1e-3 * abs(ends).max(axis=0)).any():
            found.append(decades.polished(unit))
    # The second opinion must be better by more than rounding.
    least, place = found[int(found[-1][0] < found[0][0] - 1e-13 * abs(found[0][0]))]
    if least >= _NOWHERE:
        raise EvaluationError(
            "the model has no unique steady state anywhere that was tried in bounds."
        )
    return Optimum(-sense * float(least), dict(zip(ranges, place.tolist())))


@public
def maximize(
    model: Model,
    quantity: Asked,
    bounds: Bounds,
    values: Given = None,
    *,
    rho0: StateLike | None = None,
    memory: Hashable = None,
) -> Optimum:
    """The largest steady-state value of a quantity over ``{symbol: (low, high)}``.

    It is a global search followed by a local one, and no proof that nothing better exists.
    ``values`` fixes the other symbols, and ``rho0`` and ``memory`` go to ``steady_state``.

    >>> example = fs.gallery.inversion()
    >>> tau1, excited = example.symbols["tau_1"], example.levels.projector("e")
    >>> best = fs.numeric.maximize(example.model, excited, {tau1: (0, 3)}, example.values)
    >>> round(best.point[tau1], 4)
    0.8548
    """
    return _optimum(model, quantity, as_start(model, rho0, memory), bounds, values, 1)


@public
def minimize(
    model: Model,
    quantity: Asked,
    bounds: Bounds,
    values: Given = None,
    *,
    rho0: StateLike | None = None,
    memory: Hashable = None,
) -> Optimum:
    """The smallest steady-state value of a quantity; see ``maximize``.

    >>> example = fs.gallery.fluorescence()
    >>> bounds = {example.symbols["Omega"]: (0.1, 3)}
    >>> best = fs.numeric.minimize(example.model, lambda s: s.fano(), bounds, example.values)
    >>> round(best.value, 6)
    0.25
    """
    return _optimum(model, quantity, as_start(model, rho0, memory), bounds, values, -1)
