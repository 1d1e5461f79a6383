"""Numbers for one parameter point: floats, dense or sparse, or high-precision floats."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import scipy.linalg
import scipy.sparse as sparse
import sympy as sp

from ..algebra import bigfloat, precision
from ..errors import EvaluationError, InputError
from ..models import Model, checks
from ..models.instruments import FloatMatrix
from ..models.timeline import Setting
from ..operators import as_operator

Array = Any
_Method = TypeVar("_Method", bound=Callable[..., Any])


def checked_point(model: Model, values: Any) -> dict[sp.Symbol, sp.Expr]:
    point = checks.as_point(values, model.symbols)
    for condition in model.conditions:
        if condition.xreplace(point) is not sp.true:
            raise InputError(f"values break the model's condition {condition}; change them.")
    return point


class Arithmetic:
    """``working`` digits are carried (None for floats); ``digits`` says what the user gets back."""

    def __init__(
        self,
        point: dict[sp.Symbol, sp.Expr],
        dimension: int,
        working: int | None = None,
        digits: int | None = None,
    ) -> None:
        self.point, self.dimension, self.working, self.digits = point, dimension, working, digits
        self.size = dimension**2
        self.sparse = False
        self._guard = (working or 16) + 10
        self._floats = {symbol: value.evalf(self._guard) for symbol, value in point.items()}
        self._scalars: dict[sp.Expr, Any] = {}
        self._settings: dict[Setting, tuple[Array, dict[Hashable, Array]]] = {}

    def context(self) -> AbstractContextManager[Any]:
        return bigfloat.precision(int(3.33 * self.working) + 10) if self.working else nullcontext()

    def scalar(self, expression: Any) -> Any:
        if expression not in self._scalars:
            exact = sp.sympify(expression, strict=True)
            value = exact.xreplace(self._floats).evalf(self._guard)
            if value.free_symbols:
                checks.as_point(self.point, value.free_symbols)
            if not value.is_finite:
                raise EvaluationError(f"values: {expression} is not finite at these values.")
            self._scalars[expression] = (
                bigfloat.number(value._to_mpmath(int(3.33 * self._guard)))
                if self.working
                else complex(value)
            )
        return self._scalars[expression]

    def real(self, expression: Any) -> float:
        return (
            np.inf
            if sp.sympify(expression, strict=True).has(sp.oo)
            else complex(self.scalar(expression)).real
        )

    def zeros(self, *shape: int) -> Array:
        return (
            np.full(shape, bigfloat.number(0), dtype=object)
            if self.working
            else np.zeros(shape, complex)
        )

    def eye(self, size: int) -> Array:
        if self.sparse:
            return sparse.identity(size, complex, format="csr")
        matrix = self.zeros(size, size)
        np.fill_diagonal(matrix, self.scalar(1))
        return matrix

    def dense(self, matrix: Any) -> Array:
        if isinstance(matrix, FloatMatrix) and not self.working:
            return np.array(matrix, complex)
        array = self.zeros(self.dimension, self.dimension)
        exact = (
            matrix
            if isinstance(matrix, sp.ImmutableMatrix) and matrix.shape == array.shape
            else as_operator(matrix, "operator", self.dimension)
        )
        for place, entry in exact.todok().items():
            array[place] = self.scalar(entry)
        return array

    def operator(self, matrix: Any) -> Array:
        return sparse.csr_matrix(self.dense(matrix)) if self.sparse else self.dense(matrix)

    def varying(self, matrix: Any, symbol: sp.Symbol) -> Callable[[Any], Array]:
        """An operator as a function of an array of values of one symbol, in floats."""
        entries = matrix.todok()
        numbers = {key: value for key, value in self._floats.items() if key != symbol}
        expressions = [entry.xreplace(numbers) for entry in entries.values()]
        checks.as_point(self.point, {s for x in expressions for s in x.free_symbols} - {symbol})
        function = sp.lambdify(
            symbol, expressions, ["scipy", "numpy"], dummify=True, docstring_limit=0
        )

        def at(values: Any) -> Array:
            array = np.zeros((*np.shape(values), self.dimension, self.dimension), complex)
            with np.errstate(all="ignore"):
                for (i, j), column in zip(entries, function(np.asarray(values, float))):
                    array[..., i, j] = column
            if not np.isfinite(array).all():
                raise EvaluationError(
                    f"an operator is not finite for some {symbol}; check its roots and poles."
                )
            return array

        return at

    def kron(self, left: Array, right: Array) -> Array:
        if self.sparse:
            return sparse.kron(left, right, format="csr")
        pairs = left[..., :, None, :, None] * right[..., None, :, None, :]
        return pairs.reshape(*pairs.shape[:-4], self.size, self.size)

    def sandwich(self, operator: Array) -> Array:
        """ρ → AρA†, column-stacked."""
        return self.kron(operator.conj(), operator)

    def two_sided(self, operator: Array) -> Array:
        """ρ → Aρ + ρA†."""
        one = self.eye(self.dimension)
        return self.kron(one, operator) + self.kron(operator.conj(), one)

    def liouvillian(
        self, hamiltonian: Array, jumps: Iterable[Array], seen: Iterable[Any] | None = None
    ) -> Array:
        """The Lindblad generator, less the share ``seen`` of each jump."""
        jumps = list(jumps)
        effective, recycled = hamiltonian * -1j, []
        for jump, share in zip(jumps, [0] * len(jumps) if seen is None else seen):
            adjoint = jump.conj().T if self.sparse else jump.conj().swapaxes(-1, -2)
            effective = effective - (adjoint @ jump) / 2
            recycled.append(self.sandwich(jump) * (1 - share))
        return sum(recycled, self.two_sided(effective))

    def split(
        self, setting: Setting, operators: list[Array]
    ) -> tuple[Array, dict[Hashable, Array]]:
        """L0 and the J_k, from the setting's operators in numbers."""
        shares = [self.scalar(setting.efficiency[label]) for label in setting.jumps]
        generator = self.liouvillian(
            operators[0], operators[1:], shares + [0] * len(setting.unmonitored)
        )
        return generator, {
            k: self.sandwich(x) * share for k, x, share in zip(setting.jumps, operators[1:], shares)
        }

    def generators(self, setting: Setting) -> tuple[Array, dict[Hashable, Array]]:
        if setting not in self._settings:
            self._settings[setting] = self.split(
                setting, [self.operator(x) for x in setting.operators]
            )
        return self._settings[setting]

    def channel(self, operators: Iterable[Any]) -> Array:
        first, *others = (self.sandwich(self.operator(operator)) for operator in operators)
        return sum(others, first)

    def expm(self, matrix: Array) -> Array:
        return bigfloat.expm(matrix) if self.working else scipy.linalg.expm(matrix)

    def solve(self, matrix: Array, right: Array) -> Array:
        """Raises ZeroDivisionError for a singular matrix."""
        try:
            if sparse.issparse(matrix):
                return sparse.linalg.splu(matrix.tocsc()).solve(right)
            if self.working:
                return bigfloat.solve(matrix, right.reshape(len(right), -1)).reshape(right.shape)
            return np.linalg.solve(matrix, right)
        except (np.linalg.LinAlgError, RuntimeError):
            raise ZeroDivisionError from None

    def magnitudes(self, array: Array) -> np.ndarray:
        return bigfloat.magnitudes(array) if self.working else abs(array)

    def trace(self, stacked: Array) -> Any:
        """Of a column-stacked state along the first axis."""
        return stacked[:: self.dimension + 1].sum(axis=0)

    def unstack(self, stacked: Array) -> Array:
        return stacked.reshape(self.dimension, self.dimension).T

    def number(self, value: Any, real: bool = True) -> Any:
        """What the user gets: a float, or an mpmath number."""
        if self.digits:
            return bigfloat.to_mpmath(bigfloat.number(value), real)
        return complex(value).real if real else complex(value)

    def matrix(self, stacked: Array) -> Any:
        """What the user gets: a Hermitian NumPy array, or an mpmath matrix."""
        rho = self.unstack(stacked)
        rho = (rho + rho.conj().T) / 2
        if self.digits:
            return precision.numbers().matrix(
                [[self.number(x, real=False) for x in row] for row in rho]
            )
        return rho.astype(complex)

    def is_hermitian(self, operator: Array) -> bool:
        gap = self.magnitudes(operator - operator.conj().swapaxes(-1, -2))
        return bool(gap.max() <= 1e-14 * self.magnitudes(operator).max())


def precise(method: _Method) -> _Method:
    """Run a method of a solution at the precision that it was solved in."""

    @wraps(method)
    def wrapper(self: Any, *arguments: Any, **options: Any) -> Any:
        with self._numbers.context():
            return method(self, *arguments, **options)

    return cast(_Method, wrapper)
