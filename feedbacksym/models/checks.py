"""Checks on operators, symbols and values, shared by every family."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Protocol, TypeAlias, TypeVar

import numpy as np
import sympy as sp

from ..errors import InputError, unknown
from ..operators import (
    SINGLE,
    MatrixLike,
    Scalar,
    adjoint,
    as_matrix,
    as_operator,
    as_scalar,
    conjugate,
    is_computed,
    nearest_float,
    projector_on,
    roundoff,
    symbols_of,
)
from .probes import Point, generic_points, singular_points

_Value = TypeVar("_Value", covariant=True)


class Labelled(Protocol[_Value]):
    """A dict with any keys. Mapping is invariant in them, and would refuse a dict of strings."""

    def items(self) -> Iterable[tuple[Hashable, _Value]]: ...


StateLike: TypeAlias = MatrixLike | Sequence[Scalar]
Samples: TypeAlias = Scalar | Sequence[Scalar] | np.ndarray  # arrays, if numeric
Given: TypeAlias = Labelled[object] | None  # values, by symbol or by name

# Operators that were computed in floats meet their identities only this well.
TOLERANCE = 1e-11
_SINGLE_TOLERANCE = 1e-5


def rounding_of(matrices: Iterable[sp.MatrixBase]) -> float:
    return max((roundoff(entry) for matrix in matrices for entry in matrix.values()), default=0.0)


def tolerance(matrices: Iterable[sp.MatrixBase]) -> float:
    return _SINGLE_TOLERANCE if rounding_of(matrices) == SINGLE else TOLERANCE


def check_symbols(symbols: Iterable[sp.Symbol], real: bool = False) -> None:
    by_name: dict[str, sp.Symbol] = {}
    ordered = list(symbols)
    if len({x.name for x in ordered}) == len(ordered) and all(x.is_real for x in ordered):
        return
    ordered.sort(key=sp.default_sort_key)
    for symbol in ordered:
        if not symbol.is_Dummy and by_name.setdefault(symbol.name, symbol) != symbol:
            raise InputError(
                f"two different symbols are both named {symbol.name!r}: "
                f"{sp.srepr(by_name[symbol.name])} and {sp.srepr(symbol)}. Their assumptions "
                "differ; create the symbol once and use it everywhere."
            )
    if real and (loose := [symbol.name for symbol in ordered if not symbol.is_real]):
        raise InputError(
            f"SymPy takes {', '.join(loose)} to be complex. Declare each as "
            f"sp.Symbol({loose[0]!r}, positive=True), or with real=True if it can be negative; "
            "write a complex parameter as a + sp.I*b."
        )


def as_symbol(symbol: object, argument: str, known: Iterable[sp.Symbol] = ()) -> sp.Symbol:
    """A symbol, or the name of a known one."""
    known = list(known)
    if isinstance(symbol, str) and known:
        names = {other.name: other for other in known}
        if symbol not in names:
            raise unknown(argument, symbol, sorted(names), "symbol")
        return names[symbol]
    if not isinstance(symbol, sp.Symbol):
        raise InputError(f"{argument} is {symbol!r:.60}; pass a SymPy symbol.")
    check_symbols({symbol, *known})
    return symbol


def as_mapping(value: object, argument: str, example: str) -> Mapping[Hashable, object]:
    if not isinstance(value, Mapping):
        raise InputError(f"{argument} is a {type(value).__name__}; pass a dict, as in {example}.")
    return value


def as_substitution(
    values: object, known: Iterable[sp.Symbol], complex_allowed: bool = False
) -> dict[sp.Symbol, sp.Expr]:
    known = list(known)
    given = as_mapping({} if values is None else values, "values", "{gamma: 1}")
    result = {
        as_symbol(key, "a key of values", known): as_scalar(value, f"values[{key}]")
        for key, value in given.items()
    }
    check_symbols({*known, *(s for value in result.values() for s in value.free_symbols)})
    numbers = {symbol: value for symbol, value in result.items() if not value.free_symbols}
    if len(numbers) < len(result):
        result = {symbol: value.xreplace(numbers) for symbol, value in result.items()}
    for symbol, value in result.items():
        if not (complex_allowed and value.has(sp.I) and value.is_real is False):
            check_value(symbol, value)
    return result


def check_value(symbol: sp.Symbol, value: sp.Expr) -> None:
    # Zero is allowed for a positive symbol: no delay and zero temperature are ordinary.
    if value.is_Rational and value.p >= 0 and not symbol.is_nonpositive:
        return
    if (
        (symbol.is_real and value.is_real is False)
        or (symbol.is_nonnegative and value.is_negative)
        or (symbol.is_nonpositive and value.is_positive)
    ):
        kind = "real"
        if symbol.is_nonnegative or symbol.is_nonpositive:
            kind = "positive" if symbol.is_nonnegative else "negative"
        raise InputError(f"values[{symbol}] is {value}, but {symbol} was declared {kind}.")


def as_point(
    values: object, symbols: Iterable[sp.Symbol], complex_allowed: bool = False
) -> dict[sp.Symbol, sp.Expr]:
    """Exact numbers for all of ``symbols``; values for other symbols are passed along."""
    symbols = list(symbols)
    point = as_substitution(values, symbols, complex_allowed)
    if missing := sorted(symbol.name for symbol in symbols if symbol not in point):
        raise InputError(f"values: missing a number for {', '.join(missing)}; add it to the dict.")
    for symbol, value in point.items():
        if value.free_symbols:
            raise InputError(f"values[{symbol}] is {value}, which is not a number.")
    return point


def _is_plain_root(node: sp.Expr) -> bool:
    """Such as √2, of which an oscillator has too many to ask SymPy for their signs."""
    return node.is_Pow and node.exp.is_Rational and node.base.is_Rational and node.base.p > 0


def radicand_conditions(entries: Iterable[sp.Expr]) -> Iterator[sp.Basic]:
    """What makes every root real, so that conjugation only has to flip i."""
    for node in {n for entry in entries for n in entry.atoms(sp.Pow, sp.Function)}:
        if isinstance(node, sp.core.function.AppliedUndef):
            raise InputError(f"{node} is an undefined function; give its formula, or use a symbol.")
        if node.is_Pow and node.exp.is_Integer or node.func in (sp.exp, sp.cos, sp.sin):
            continue
        if isinstance(node, sp.Piecewise) or _is_plain_root(node):
            continue
        if node.has(sp.I) or (node.is_Pow and node.base.is_negative):
            raise InputError(f"{node} is complex in a hidden way; write it as a + sp.I*b.")
        if node.is_Pow:
            factors = sp.Mul.make_args(node.base)
            terms = sp.Add.make_args(sp.Mul(*(x for x in factors if not x.is_nonnegative)))
            losses, gains = sp.sift(
                terms, lambda term: term.could_extract_minus_sign(), binary=True
            )
            yield -sp.Add(*losses) <= sp.Add(*gains)


def probes(matrices: Sequence[sp.MatrixBase]) -> Iterator[list[np.ndarray]]:
    """The matrices in numbers at points where their roots are real, on all sides of any step."""
    entries = {entry for matrix in matrices for entry in matrix.values()}
    symbols = sorted({s for entry in entries for s in entry.free_symbols}, key=sp.default_sort_key)
    check_symbols(symbols, real=True)
    conditions = set(radicand_conditions(entries)) - {sp.true}

    def arrays(point: Point) -> list[np.ndarray] | None:
        try:
            if not all(condition.xreplace(point) is sp.true for condition in conditions):
                return None
            numbers = {x: nearest_float(x) or complex(x.xreplace(point)) for x in entries}
        except (TypeError, OverflowError):  # a pole, or a case that the formula leaves out
            return None
        if not all(abs(number) < 1e150 for number in numbers.values()):
            return None
        found = [np.zeros(matrix.shape, complex) for matrix in matrices]
        for array, matrix in zip(found, matrices):
            for place, entry in matrix.todok().items():
                array[place] = numbers[entry]
        return found

    count, base = 0, next(generic_points(symbols))
    for point in islice(generic_points(symbols), None if symbols else 1):
        if found := arrays(point):
            yield found
            count, base = count + 1, point
            if count == 4:
                break
    for point in singular_points(entries, base) if symbols else ():
        if found := arrays(point):
            yield found
            count += 1
    if not count:
        raise InputError(
            f"found no values that make the entries finite and the roots real; check "
            f"{list(conditions) or 'for a pole'}."
        )


def as_hermitian(value: object, argument: str, dimension: int | None = None) -> sp.ImmutableMatrix:
    matrix = as_operator(value, argument, dimension)
    entries = matrix.todok()
    check_symbols(frozenset().union(*map(symbols_of, entries.values())), real=True)
    if all(entries.get((j, i)) == conjugate(x) for (i, j), x in entries.items()):
        return matrix
    partner = adjoint(matrix)
    # Each pair must agree to its own size. Only one that was computed in floats may be off by the
    # rounding of larger entries.
    computed, rounding = np.zeros(matrix.shape, bool), rounding_of([matrix])
    for (i, j), entry in entries.items():
        computed[i, j] = computed[j, i] = computed[i, j] or is_computed(entry)
    allowed = tolerance([matrix])
    for array, gap in probes([matrix, matrix - partner]):
        sizes = np.maximum(abs(array), abs(array.T))
        beside = allowed * np.triu(sizes, 1).max() + 100 * rounding * sizes.max()
        excess = abs(gap) - allowed * sizes - beside * computed
        if excess.max() > 0:
            i, j = map(int, np.unravel_index(excess.argmax(), excess.shape))
            raise InputError(
                f"{argument} is not Hermitian: entry [{i}, {j}] is {matrix[i, j]}, but the "
                f"conjugate of entry [{j}, {i}] is {partner[i, j]}. Add the Hermitian conjugate "
                "of each coupling; losses belong in the jump operators."
            )
    return (matrix + partner) / 2


def completeness_gap(arrays: Iterable[np.ndarray]) -> float:
    """The largest entry of ΣK†K - 1."""
    total = np.sum([array.conj().T @ array for array in arrays], axis=0)
    return float(abs(total - np.eye(len(total))).max())


def as_group(operators: object) -> Sequence[object]:
    """A list of operators, from one or from a list; nested lists of numbers are one."""
    if not isinstance(operators, (list, tuple)):
        return [operators]
    is_rows = operators and isinstance(operators[0], (list, tuple)) and np.ndim(operators[0]) == 1
    return [operators] if is_rows else operators


def as_operators(
    values: object, argument: str, dimension: int | None
) -> tuple[sp.ImmutableMatrix, ...]:
    if not isinstance(values, (list, tuple)):
        raise InputError(f"{argument} is a {type(values).__name__}; pass a list of operators.")
    result: list[sp.ImmutableMatrix] = []
    for index, value in enumerate(values):
        result.append(as_operator(value, f"{argument}[{index}]", dimension))
        dimension = result[0].rows
    return tuple(result)


def as_real(value: object, argument: str, infinite: bool = False) -> sp.Expr:
    scalar = as_scalar(value, argument, infinite)
    if scalar.has(sp.I):
        raise InputError(f"{argument} is {scalar}; it must be real.")
    return scalar


def as_duration(value: object, argument: str, infinite: bool = False) -> sp.Expr:
    duration = as_real(value, argument, infinite)
    if duration.is_extended_negative:
        raise InputError(f"{argument} is {duration}, which is negative; a time must be 0 or more.")
    return duration


def as_efficiency(value: object, argument: str) -> sp.Expr:
    efficiency = as_real(value, argument)
    if efficiency.is_negative or (1 - efficiency).is_negative:
        raise InputError(f"{argument} is {efficiency}; an efficiency must lie in [0, 1].")
    return efficiency


def as_weights(weights: object, labels: Iterable[Hashable]) -> dict[Hashable, sp.Expr]:
    labels = list(labels)
    given = as_mapping(weights, "weights", "{'emit': 1}")
    for label in given:
        check_label(label, labels, "weights")
    return {label: as_real(weight, f"weights[{label!r}]") for label, weight in given.items()}


def check_label(
    label: object, labels: Iterable[object], argument: str, kind: str = "label"
) -> None:
    known = list(labels)
    if label not in known:
        raise unknown(argument, label, known, kind)


def as_state(value: object, dimension: int, argument: str = "rho0") -> sp.ImmutableMatrix:
    """A density matrix, from one or from a ket."""
    if isinstance(value, (list, tuple, np.ndarray)) and np.array(value, dtype=object).ndim == 1:
        value = value[:, None] if isinstance(value, np.ndarray) else [[entry] for entry in value]
    matrix = as_matrix(value, argument)
    single = getattr(getattr(value, "dtype", None), "char", "") in ("f", "F")
    allowed = _SINGLE_TOLERANCE if single else tolerance([matrix])
    if matrix.cols == 1:
        ket, matrix = matrix, projector_on(matrix)
        # A ket of numbers needs only the right length and norm.
        if ket.rows == dimension and allowed == TOLERANCE and not ket.free_symbols:
            (array,) = next(probes([ket]))
            if abs(np.vdot(array, array) - 1) <= allowed:
                return matrix
    matrix = as_hermitian(matrix, argument, dimension)
    for (array,) in probes([matrix]):
        if abs(array.trace() - 1) > allowed:
            raise InputError(f"{argument} has trace {matrix.trace()}; normalise it to 1.")
        if not matrix.free_symbols and np.linalg.eigvalsh(array).min() < -allowed:
            raise InputError(f"{argument} has a negative eigenvalue; pass a density matrix.")
    return matrix if allowed == TOLERANCE else matrix / sp.expand(matrix.trace())


def as_ranges(
    ranges: object, known: Iterable[sp.Symbol], argument: str
) -> dict[sp.Symbol, tuple[float, float]]:
    result, known = {}, list(known)
    for key, ends in as_mapping(
        {} if ranges is None else ranges, argument, "{gamma: (0.1, 10)}"
    ).items():
        symbol = as_symbol(key, f"a key of {argument}", known)
        check_label(symbol, known, argument, "symbol")
        numbers = (
            [as_real(end, f"{argument}[{symbol}]") for end in ends]
            if isinstance(ends, (tuple, list))
            else []
        )
        if (
            len(numbers) != 2
            or not all(end.is_number for end in numbers)
            or numbers[0] > numbers[1]
        ):
            raise InputError(f"{argument}[{symbol}] is {ends!r}; pass two numbers, (low, high).")
        for end in numbers:
            check_value(symbol, end)
        result[symbol] = float(numbers[0]), float(numbers[1])
    return result
