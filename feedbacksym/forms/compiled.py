"""A formula as a NumPy function that knows when floats are not enough.

Each value carries a bound on its relative error. Points whose bound is too large are redone in
extended precision, and what is still in doubt in ball arithmetic.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ..algebra.enclosure import UnknownFunctionError
from ..algebra.evaluation import evaluate
from ..algebra.nodes import postorder, substitute
from ..boundary import public
from ..errors import EvaluationError, InputError
from .continuation import continued
from .programs import Inputs, Program, subset

_TOLERANCE = 1e-10


def _coverage(tree: sp.Expr) -> list[sp.Basic]:
    """The conditions that cases with no default branch put on the whole formula."""
    outer = postorder(tree, lambda node: isinstance(node, (sp.Piecewise, sp.Integral)))
    tests = ([test for _, test in x.args] for x in outer if isinstance(x, sp.Piecewise))
    return [sp.Or(*found, evaluate=False) for found in tests if sp.true not in found]


@public
class Compiled:
    """Call it with one number or array for each symbol. Outside its conditions it gives nan.

    Complex arguments give the analytic continuation.
    """

    def __init__(
        self,
        tree: sp.Expr | sp.ImmutableMatrix,
        symbols: Sequence[sp.Symbol],
        conditions: Sequence[sp.Basic] = (),
    ) -> None:
        self._tree, self._symbols, self._conditions = tree, list(symbols), list(conditions)
        entries = list(tree) if isinstance(tree, sp.MatrixBase) else [tree]
        self._complex = any(sp.I in postorder(entry) for entry in entries)
        self._programs = [Program(entry, self._symbols) for entry in entries]
        self._tests = [Program(condition, self._symbols) for condition in conditions]
        self._covers = [[Program(c, self._symbols) for c in _coverage(x)] for x in entries]
        self._continuations: dict[tuple[sp.Symbol, ...], Compiled] = {}

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Compiled, (self._tree, self._symbols, self._conditions)

    def __repr__(self) -> str:
        return f"<compiled closed form of ({', '.join(map(str, self._symbols))})>"

    def _inputs(self, arguments: Sequence[ArrayLike]) -> tuple[Inputs, tuple[int, ...]]:
        if len(arguments) != len(self._symbols):
            raise InputError(
                f"{self!r} takes {len(self._symbols)} arguments; got {len(arguments)}."
            )
        arrays = [_as_floats(*pair) for pair in zip(self._symbols, arguments)]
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

    def _allowed(self, inputs: Inputs, count: int) -> Iterator[np.ndarray]:
        """For each entry, where it has a value."""
        allowed = np.ones(count, bool)
        for array in inputs:
            allowed &= np.isfinite(array)
        for test in self._tests:
            allowed = test.truths(inputs, allowed)
        for tests in self._covers:
            covered = allowed
            for test in tests:
                covered = test.truths(inputs, covered)
            yield covered

    def estimate(self, *arguments: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Quick real values and their absolute errors; nan where floats give no three digits."""
        inputs, shape = self._inputs(arguments)
        count, program = int(np.prod(shape)), self._programs[0]
        with np.errstate(all="ignore"):
            allowed = next(self._allowed(inputs, count))
            values, errors = program.values(inputs, count, np.complex128)
            rough = np.flatnonzero(allowed & ~(errors < 1e-3))
            wider = program.values(subset(inputs, rough), rough.size, np.clongdouble)
            values[rough], errors[rough] = wider[0], wider[1] + np.finfo(float).eps
            good = allowed & (errors < 1e-3) & np.isfinite(values)
            good &= abs(values.imag) <= 1e-9 * abs(values)
            return np.where(good, values.real, np.nan), np.where(good, errors * abs(values), 0)

    def _continuation(self, symbols: tuple[sp.Symbol, ...]) -> Compiled:
        """A function that takes the real parts of these symbols, and their imaginary parts last."""
        if symbols not in self._continuations:
            tree, conditions = continued(self._tree, self._conditions, set(symbols))
            real, imaginary = ({s: sp.Dummy(s.name, real=True) for s in symbols} for _ in "xy")
            whole = {s: real[s] + sp.I * imaginary[s] for s in symbols}
            self._continuations[symbols] = Compiled(
                substitute(tree, whole),
                [*(real.get(s, s) for s in self._symbols), *imaginary.values()],
                [substitute(condition, whole) for condition in conditions],
            )
        return self._continuations[symbols]

    def __call__(self, *arguments: ArrayLike) -> np.ndarray:
        if len(arguments) == len(self._symbols) and any(map(_is_complex, arguments)):
            real = [np.real(x) if _is_complex(x) else x for x in arguments]
            pairs = zip(self._symbols, arguments)
            imaginary = {s: np.imag(x) for s, x in pairs if _is_complex(x) and np.any(np.imag(x))}
            function = self._continuation(tuple(imaginary)) if imaginary else self
            return function(*real, *imaginary.values())
        inputs, shape = self._inputs(arguments)
        with np.errstate(all="ignore"):
            allowed = self._allowed(inputs, int(np.prod(shape)))
            results = [self._entry(x, inputs, where) for x, where in zip(self._programs, allowed)]
        if not results:
            return np.empty((*shape, *self._tree.shape))
        if isinstance(self._tree, sp.MatrixBase):
            return np.stack(results, axis=-1).reshape(*shape, *self._tree.shape)
        return results[0].reshape(shape)[()]

    def _entry(self, program: Program, inputs: Inputs, allowed: np.ndarray) -> np.ndarray:
        first = np.complex128 if self._complex else np.float64
        result, errors = program.values(inputs, len(allowed), first)
        doubtful = np.flatnonzero(allowed & ~(errors < _TOLERANCE))
        result[~allowed] = np.nan
        if not doubtful.size:
            return result
        inputs = subset(inputs, doubtful)
        redone, pending = np.full(doubtful.size, np.nan, complex), np.arange(doubtful.size)
        for kind in (np.longdouble, np.complex128, np.clongdouble)[2 * self._complex :]:
            values, errors = program.values(subset(inputs, pending), pending.size, kind)
            # What is surely too small for a float needs no digits.
            good = (errors < _TOLERANCE) | ((abs(values) * (1 + errors)).astype(float) == 0)
            redone[pending[good]] = values[good]
            # Complex arithmetic helps only where the root of a negative number gave nan.
            pending = pending[np.isnan(values) if kind is np.longdouble else ~good]
        for places, point in program.points(inputs, np.flatnonzero(np.isnan(redone))):
            try:
                redone[places] = complex(evaluate(program.tree, point, 12))
            except UnknownFunctionError:
                raise
            except EvaluationError:
                continue
        if self._complex or np.any(abs(redone.imag) > 10 * _TOLERANCE * abs(redone)):
            result = result.astype(complex)
        result[doubtful] = redone if result.dtype.kind == "c" else redone.real
        return result


def _is_complex(argument: ArrayLike) -> bool:
    try:
        return bool(np.iscomplexobj(argument))
    except ValueError:
        return False  # A ragged list, which is refused with the other bad arguments.


def _as_floats(symbol: sp.Symbol, argument: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(argument)
        if array.dtype.kind not in "fiubO" or argument is None:
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"the argument for {symbol} must be numbers; got {argument!r:.50}."
        ) from None
    if symbol.is_nonnegative and np.any(array < 0):
        raise InputError(
            f"the argument for {symbol} is negative, but {symbol} was declared positive."
        )
    if symbol.is_nonpositive and np.any(array > 0):
        raise InputError(
            f"the argument for {symbol} is positive, but {symbol} was declared negative."
        )
    return array
