"""The value of a quantity at one point, from direct numeric solves alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..algebra.evaluation import evaluate
from ..algebra.precision import carrying, is_complex, numbers
from ..errors import EvaluationError, FeedbackError, FloatsOnlyError, InputError
from ..forms.sampling import Point
from ..models import Model
from ..numeric import evolve, first_passage, steady_state
from ..numeric.search import measure
from ..operators import as_scalar
from .quantity import Operation, Start

IMPLICIT = ("argmax", "argmin", "solve")
_SCAN = np.concatenate([np.geomspace(1e-3, 1e3, 19), np.linspace(0.15, 6, 26)])


def exact(number: Any) -> sp.Rational:
    if is_complex(number):
        raise EvaluationError("the formula is complex where a real value is needed.")
    return sp.Rational(*mpmath.libmp.to_rational(numbers().mpf(number)._mpf_))


def as_array(value: Any) -> np.ndarray:
    entries = np.array(value.tolist() if hasattr(value, "rows") else value, dtype=object)
    try:
        found = [
            numbers().convert(x._to_mpmath(numbers().prec, False) if isinstance(x, sp.Basic) else x)
            for x in entries.flat
            if not isinstance(x, str)
        ]
        return np.array(found, dtype=object).reshape(entries.shape)
    except (TypeError, ValueError):
        raise InputError(
            f"quantity returned {value!r:.60}, which is not a number. It gets a numeric steady "
            "state; if it multiplies by symbols, move them into the claim or into an operator."
        ) from None


@dataclass
class Oracle:
    model: Model
    base: Any
    start: Start | None
    operations: list[Operation]

    def direct(self, point: Point, digits: int | None) -> np.ndarray:
        model, start = self.model, self.start
        if start is None:
            state = steady_state(model, point, digits=digits)
        elif start.time is None:
            state = first_passage(model, point, start.rho0, memory=start.memory, digits=digits)
        elif digits is None:
            state = evolve(
                model, point, start.rho0, start.time.xreplace(point), memory=start.memory
            )
        else:
            raise FloatsOnlyError("evolution in time is computed in floats only.")
        result = measure(state, self.base)
        if isinstance(result, sp.Basic) and result.free_symbols <= point.keys():
            result = result.xreplace(point).evalf(digits or 17)
        return as_array(result)

    def value(
        self, point: Point, digits: int | None, guess: Any = None, depth: int | None = None
    ) -> np.ndarray:
        """After the first ``depth`` operations. An optimum or root is looked for near ``guess``."""
        depth = len(self.operations) if depth is None else depth
        with carrying(int(3.4 * (digits or 16)) + 20):
            if not depth:
                return self.direct(point, digits)
            operation, wanted = self.operations[depth - 1], digits or 12

            def inner(x: Any, carried: int | None) -> np.ndarray:
                return self.value({**point, operation.symbol: x}, carried, guess, depth - 1)

            if operation.kind == "subs":
                return inner(exact(evaluate(operation.value._tree, point, wanted + 10)), digits)
            if operation.kind == "limit":
                return self._limit(inner, operation, point, wanted)
            if operation.kind == "diff":
                return self._stencil(inner, point[operation.symbol], wanted)[1]
            return self._locate(inner, operation, point, guess, wanted)

    def _limit(self, inner: Any, operation: Operation, point: Point, digits: int) -> np.ndarray:
        values = []
        for closeness in (digits + 8, digits + 12):
            tiny = sp.Rational(1, 10**closeness)
            if operation.value.is_infinite:
                x = sp.sign(operation.value) / tiny
            else:
                with carrying(8 * closeness):
                    x = exact(evaluate(operation.value, point, 2 * closeness))
                inside = all(
                    c.xreplace({**point, operation.symbol: x + tiny}) is not sp.false
                    for c in self.model.conditions
                )
                x += tiny if inside and not (x == 0 and operation.symbol.is_nonpositive) else -tiny
            values.append(inner(x, 3 * closeness))
        far, near = (max(map(abs, value.flat)) for value in values)
        if near < far / 50:
            return as_array(values[1] * 0)
        if max(map(abs, np.ravel(values[0] - values[1]))) > 1e-10 * near:
            raise EvaluationError(
                f"direct solves do not settle as {operation.symbol} → {operation.value}."
            )
        return values[1]

    def _stencil(
        self, inner: Any, x: sp.Rational, digits: int, one_sided: bool = False
    ) -> list[Any]:
        """The value and two derivatives, by differences in tripled precision."""
        step = (abs(x) or 1) / sp.Integer(10) ** (digits // 2 + 3)
        with carrying(10 * digits + 60):
            low, middle, high = (
                inner(x + (k + one_sided) * step, 2 * digits + 12) for k in (-1, 0, 1)
            )
            h = numbers().mpf(step.p) / step.q
            return [
                low if one_sided else middle,
                np.asarray((high - low) / (2 * h)),
                (high - 2 * middle + low) / h**2,
            ]

    def _locate(
        self, inner: Any, operation: Operation, point: Point, guess: Any, digits: int
    ) -> np.ndarray:
        """One Newton step from the claimed place, unless a scan finds a better one elsewhere."""
        symbol, x = operation.symbol, exact(guess)
        if symbol.is_nonnegative and x < 0:
            return self._instead(operation, point, dict(self._scan(inner, symbol, x)))
        on_edge = x == 0 and bool(symbol.is_nonnegative)
        value, slope, curvature = (
            np.asarray(v).item().real for v in self._stencil(inner, x, digits, on_edge)
        )
        if operation.kind == "solve":
            if not slope:
                raise EvaluationError(f"the quantity does not depend on {symbol} here.")
            return as_array(guess - (value - evaluate(operation.value, point, 2 * digits)) / slope)
        sense = 1 if operation.kind == "argmax" else -1
        place, height = max(
            self._scan(inner, symbol, x), key=lambda pair: sense * pair[1], default=(x, value)
        )
        if sense * (height - value) > 1e-9 * abs(value):
            return as_array(place)
        if on_edge and sense * slope <= 1e-9 * abs(value):
            return as_array(guess)
        if abs(curvature) * (x**2 or 1) <= 10.0**-digits * abs(value):
            raise EvaluationError(
                f"the quantity is too flat in {symbol} here to locate its optimum."
            )
        return as_array(guess + sense * slope / abs(curvature))

    def _scan(self, inner: Any, symbol: sp.Symbol, x: sp.Rational) -> Iterator[tuple[sp.Expr, Any]]:
        for factor in sorted([*_SCAN, *(() if symbol.is_nonnegative else -_SCAN)]):
            trial = as_scalar(float(f"{factor * (abs(float(x)) or 1):.6g}"), "scan")
            try:
                yield trial, inner(trial, None).item().real
            except FeedbackError:
                continue

    def _instead(self, operation: Operation, point: Point, scan: dict[sp.Expr, Any]) -> np.ndarray:
        """Roughly where the answer lies, when the claim is outside the symbol's range."""
        if scan and operation.kind != "solve":
            return as_array(
                (max if operation.kind == "argmax" else min)(scan, key=scan.__getitem__)
            )
        above = [height > evaluate(operation.value, point) for height in scan.values()]
        if len(set(above)) < 2:
            raise EvaluationError(
                f"there is no solution here, and the formula gives a negative {operation.symbol}."
            )
        return as_array(list(scan)[above.index(not above[0])])
