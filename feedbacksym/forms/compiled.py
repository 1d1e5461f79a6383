"""A formula as a NumPy function that knows when floats are not enough.

Each value carries a bound on its relative error. Points whose bound is too large are redone in
extended precision, and what is still in doubt in ball arithmetic. The formula is run as a list
of steps; no source code is generated.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from ..algebra.evaluation import evaluate
from ..algebra.nodes import children, postorder
from ..errors import EvaluationError, InputError
from . import kernels

_TOLERANCE = 1e-10
_CHUNK = 8192  # points at a time, so that the temporaries stay in cache


class _Program:
    def __init__(self, tree: sp.Basic, symbols: Sequence[sp.Symbol]) -> None:
        tree = kernels.with_damped_waves(tree)
        nodes = [*symbols, *(n for n in postorder(tree, kernels.is_leaf) if n not in symbols)]
        place = {node: index for index, node in enumerate(nodes)}
        self.result = place[tree]
        self.steps = [
            (
                kernels.kernel_for(node),
                [] if kernels.is_leaf(node) else [place[c] for c in children(node)],
            )
            for node in nodes[len(symbols) :]
        ]

    def run(self, inputs: list[np.ndarray], kind: Any) -> tuple[Any, Any]:
        values: list[Any] = [(array.astype(kind, copy=False), None) for array in inputs]
        for kernel, places in self.steps:
            values.append(kernel(kind, *(values[place] for place in places)))
        return values[self.result]


class Compiled:
    """Call it with one number or array for each symbol. Outside its conditions it gives nan."""

    def __init__(
        self, tree: Any, symbols: Sequence[sp.Symbol], conditions: Sequence[sp.Basic] = ()
    ) -> None:
        self._tree, self._symbols, self._conditions = tree, list(symbols), list(conditions)
        self._entries = list(tree) if isinstance(tree, sp.MatrixBase) else [tree]
        self._complex = any(sp.I in postorder(entry) for entry in self._entries)
        self._programs = [_Program(entry, self._symbols) for entry in self._entries]
        self._tests = [_Program(condition, self._symbols) for condition in conditions]

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled, (self._tree, self._symbols, self._conditions)

    def __repr__(self) -> str:
        return f"<compiled closed form of ({', '.join(map(str, self._symbols))})>"

    def _inputs(self, arguments: Sequence[Any]) -> tuple[list[np.ndarray], tuple[int, ...]]:
        if len(arguments) != len(self._symbols):
            raise InputError(
                f"{self!r} takes {len(self._symbols)} arguments; got {len(arguments)}."
            )
        arrays = []
        for symbol, argument in zip(self._symbols, arguments):
            array = np.asarray(argument)
            if array.dtype.kind not in "fiubO":
                raise InputError(
                    f"the argument for {symbol} must be real numbers; got {argument!r:.50}."
                )
            arrays.append(array.astype(float, copy=False))
            if symbol.is_nonnegative and array.size and arrays[-1].min() < 0:
                raise InputError(
                    f"the argument for {symbol} is negative, but {symbol} was declared positive."
                )
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays))
        except ValueError:
            raise InputError(
                f"the arguments' shapes {[a.shape for a in arrays]} do not broadcast."
            ) from None
        flat = [
            a.reshape(1) if a.size == 1 else np.broadcast_to(a, shape).reshape(-1) for a in arrays
        ]
        return flat, shape

    def _run(
        self, program: _Program, inputs: list[np.ndarray], count: int, kind: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        values, errors = np.empty(count, kind), np.empty(count)
        unit = 4 * float(np.finfo(kind).eps)
        for start in range(0, count, _CHUNK):
            part = slice(start, start + _CHUNK)
            value, error = program.run([x if len(x) == 1 else x[part] for x in inputs], kind)
            values[part], errors[part] = value, unit if error is None else error * unit
        errors[~np.isfinite(values)] = np.inf
        return values, errors

    def _allowed(self, inputs: list[np.ndarray], count: int) -> np.ndarray:
        allowed = np.ones(count, bool)
        for array in inputs:
            allowed &= np.isfinite(array)
        for test in self._tests:
            allowed &= test.run(inputs, np.complex128)[0]
        return allowed

    def estimate(self, *arguments: Any) -> tuple[np.ndarray, np.ndarray]:
        """Quick real values and their absolute errors, with nothing redone."""
        inputs, shape = self._inputs(arguments)
        count = int(np.prod(shape))
        with np.errstate(all="ignore"):
            values, errors = self._run(self._programs[0], inputs, count, np.complex128)
            good = (
                self._allowed(inputs, count)
                & (errors < 1e-3)
                & (abs(values.imag) <= 1e-9 * abs(values))
            )
            return np.where(good, values.real, np.nan), np.where(good, errors * abs(values), 0)

    def __call__(self, *arguments: Any) -> Any:
        inputs, shape = self._inputs(arguments)
        with np.errstate(all="ignore"):
            allowed = self._allowed(inputs, int(np.prod(shape)))
            results = [
                self._entry(*pair, inputs, allowed) for pair in zip(self._entries, self._programs)
            ]
        if isinstance(self._tree, sp.MatrixBase):
            return np.stack(results, axis=-1).reshape(*shape, *self._tree.shape)
        return results[0].reshape(shape)[()]

    def _entry(
        self, tree: sp.Expr, program: _Program, inputs: list[np.ndarray], allowed: np.ndarray
    ) -> np.ndarray:
        result, errors = self._run(
            program, inputs, len(allowed), np.complex128 if self._complex else np.float64
        )
        doubtful = np.flatnonzero(allowed & ~(errors < _TOLERANCE))
        result[~allowed] = np.nan
        if not doubtful.size:
            return result
        redone = np.full(doubtful.size, np.nan, complex)
        pending = np.arange(doubtful.size)
        for kind in (np.longdouble, np.clongdouble)[self._complex :]:
            subset = [x if len(x) == 1 else x[doubtful[pending]] for x in inputs]
            values, errors = self._run(program, subset, pending.size, kind)
            redone[pending] = values
            redone[pending[~(errors < _TOLERANCE)]] = np.nan
            # Complex arithmetic helps only where the root of a negative number gave nan.
            pending = pending[np.isnan(values)]
        for index in np.flatnonzero(np.isnan(redone)):
            numbers = (float(x[0 if len(x) == 1 else doubtful[index]]) for x in inputs)
            point = {s: sp.Rational(*x.as_integer_ratio()) for s, x in zip(self._symbols, numbers)}
            try:
                redone[index] = complex(evaluate(tree, point, 12))
            except EvaluationError:
                continue
        if self._complex or np.any(abs(redone.imag) > 10 * _TOLERANCE * abs(redone)):
            result = result.astype(complex)
        result[doubtful] = redone if result.dtype.kind == "c" else redone.real
        return result
