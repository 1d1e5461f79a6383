"""Helpers that build operators, so that nobody has to type matrices."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import cache, lru_cache
from math import isfinite, isqrt, prod
from numbers import Integral
from typing import Protocol, TypeAlias, TypeGuard

import mpmath
import numpy as np
import sympy as sp

from .boundary import public
from .errors import InputError, LimitError, unknown

__all__ = ["Levels", "destroy", "tensor"]

LARGEST_DIMENSION = 400
DOUBLE, SINGLE = 2.0**-53, 2.0**-24  # the rounding of a float, relative to its size
_RESIDUE = 8  # roundings, below which a computed number is what a cancellation left behind


class Qobj(Protocol):
    """What is used of QuTiP's class, which is optional and so never imported here."""

    @property
    def issuper(self) -> bool: ...
    def full(self) -> np.ndarray: ...


Scalar: TypeAlias = sp.Expr | complex | np.number | Fraction
MatrixLike: TypeAlias = sp.MatrixBase | np.ndarray | Sequence[Sequence[Scalar]] | Qobj


@public
class Levels:
    """A basis of named levels, and operators written in it.

    >>> atom = fs.Levels("g", "e")
    >>> atom.transition("e", "g")  # |g><e|
    Matrix([
    [0, 1],
    [0, 0]])
    """

    def __init__(self, *names: Hashable) -> None:
        if (
            not names
            or not all(isinstance(x, Hashable) for x in names)
            or len(set(names)) < len(names)
        ):
            raise InputError(f"Levels needs distinct names, as in Levels('g', 'e'); got {names}.")
        _check_dimension(len(names), "Levels")
        self.names = names

    def __repr__(self) -> str:
        return f"Levels{self.names}"

    @property
    def zero(self) -> sp.ImmutableMatrix:
        """The zero operator."""
        return sp.ImmutableMatrix.zeros(len(self.names))

    @property
    def identity(self) -> sp.ImmutableMatrix:
        """The identity operator."""
        return sp.ImmutableMatrix.eye(len(self.names))

    def ket(self, name: Hashable) -> sp.ImmutableMatrix:
        """The column |name>."""
        if name not in self.names:
            raise unknown("name", name, self.names, "level")
        return self.identity[:, self.names.index(name)]

    def transition(self, source: Hashable, target: Hashable) -> sp.ImmutableMatrix:
        """|target><source|, which takes ``source`` to ``target``."""
        return self.ket(target) * self.ket(source).T

    def projector(self, name: Hashable) -> sp.ImmutableMatrix:
        """|name><name|."""
        return self.transition(name, name)

    def pauli(self, axis: str, *pair: Hashable) -> sp.ImmutableMatrix:
        """σx, σy or σz on the levels (a, b), with σz = |a><a| - |b><b|.

        With two levels in all, the pair may be left out.
        """
        pair = pair or self.names
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"pair is {pair}; name two different levels, as in pauli('x', a, b).")
        upper = self.transition(pair[1], pair[0])
        matrices = {
            "x": upper + upper.T,
            "y": sp.I * (upper.T - upper),
            "z": upper * upper.T - upper.T * upper,
        }
        if axis not in matrices:
            raise unknown("axis", axis, matrices, "axis")
        return matrices[axis]

    def rotation(self, theta: Scalar, phi: Scalar, *pair: Hashable) -> sp.ImmutableMatrix:
        """exp[iθ(σx cos φ + σy sin φ)/2] on a pair of levels, and the identity elsewhere."""
        half, phi = as_scalar(theta, "theta") / 2, as_scalar(phi, "phi")
        x, y = self.pauli("x", *pair), self.pauli("y", *pair)
        axis = x * sp.cos(phi) + y * sp.sin(phi)
        return self.identity + (sp.cos(half) - 1) * x * x + sp.I * sp.sin(half) * axis


@public
def destroy(dimension: int) -> sp.ImmutableMatrix:
    """The annihilation operator a|n> = √n |n - 1>, cut off at ``dimension`` levels.

    >>> fs.destroy(3)[1, 2]
    sqrt(2)
    """
    dimension = as_count(dimension, "dimension", 1)
    _check_dimension(dimension, "dimension")
    return from_entries(
        dimension, dimension, {(n - 1, n): _times_root(1, 1, n) for n in range(1, dimension)}
    )


@public
def tensor(*operators: MatrixLike) -> sp.ImmutableMatrix:
    """The Kronecker product A ⊗ B ⊗ ...

    >>> qubit = fs.Levels(0, 1)
    >>> fs.tensor(qubit.pauli("z"), qubit.identity).diagonal()
    Matrix([[1, 1, -1, -1]])
    """
    factors = [as_matrix(factor, f"operators[{i}]") for i, factor in enumerate(operators)]
    _check_dimension(prod(max(factor.shape) for factor in factors), "the tensor product")
    rows, columns, entries = 1, 1, {(0, 0): sp.S.One}
    for factor in factors:
        entries = {
            (i * factor.rows + k, j * factor.cols + m): left * right
            for (k, m), right in factor.todok().items()
            for (i, j), left in entries.items()
        }
        rows, columns = rows * factor.rows, columns * factor.cols
    return from_entries(rows, columns, entries)


def from_entries(
    rows: int, columns: int, entries: dict[tuple[int, int], sp.Expr]
) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix.from_dok(rows, columns, entries)


def _check_dimension(dimension: int, argument: str) -> None:
    if dimension > LARGEST_DIMENSION:
        raise LimitError(
            f"{argument} has dimension {dimension}, past the limit of {LARGEST_DIMENSION}. "
            "Truncate the Hilbert space."
        )


def is_qobj(value: object) -> TypeGuard[Qobj]:
    return type(value).__name__ == "Qobj"


def is_function(value: object) -> bool:
    """A QuTiP operator is callable too."""
    return callable(value) and not is_qobj(value)


def as_count(value: object, argument: str, least: int = 0, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{argument} is {value!r}; pass a whole number, {least} or more.")
    if most is not None and int(value) > most:
        raise LimitError(f"{argument} is {value}, past the limit of {most}.")
    return int(value)


def _exact(number: sp.Float) -> sp.Expr:
    """The decimal that was typed. A full-length float was computed, so look for 1/3 or √0.3."""
    value = float(number)
    if number._prec > 53 or (number and not 1e-307 < abs(value) < 1e308):
        return sp.Rational(str(number))
    return _exact_double(value)


@lru_cache(maxsize=4096)
def _exact_double(value: float) -> sp.Expr:
    top, bottom = value.as_integer_ratio()
    if _digits(value) > 14 and _roundoff_of_ratio(abs(top), bottom) == SINGLE:
        return sp.Rational(top, bottom)
    short = f"{value:.13g}"
    if abs(float(short) - value) <= 3e-16 * abs(value) and len(str(Fraction(short))) < 40:
        return _decimal(repr(value) if len(repr(value)) < 16 else short)
    for power in (1, 2) if abs(value) < 1e3 else ():
        (top, bottom), sign = _convergent(abs(value) ** power), 1 if value > 0 else -1
        if top and abs(top / bottom / abs(value) ** power - 1) < 7e-16:
            if power == 1:
                return sp.Rational(sign * top, bottom)
            return _times_root(sign, bottom, top * bottom)
    return _decimal(repr(value))


def _convergent(value: float) -> tuple[int, int]:
    """The last of its continued fraction with a denominator up to 10,000."""
    (top, bottom), before, last = value.as_integer_ratio(), (0, 1), (1, 0)
    while bottom and before[1] + (whole := top // bottom) * last[1] <= 10_000:
        before, last = last, (before[0] + whole * last[0], before[1] + whole * last[1])
        top, bottom = bottom, top - whole * bottom
    return last


def _decimal(text: str) -> sp.Rational:
    return sp.Rational(*Decimal(text).as_integer_ratio())


def _times_root(top: int, bottom: int, radicand: int) -> sp.Expr:
    """top/bottom × √radicand as SymPy writes it. Its own way there takes ten times as long."""
    if radicand >= 2**30:
        return sp.Rational(top, bottom) * sp.sqrt(radicand)
    whole = prod(prime ** (count // 2) for prime, count in sp.factorint(radicand).items())
    factor, rest = sp.Rational(top * whole, bottom), radicand // whole**2
    if rest == 1:
        return factor
    root = sp.Pow(rest, sp.S.Half, evaluate=False)
    return root if factor == 1 else sp.Mul(factor, root, evaluate=False)


def _joined(real: sp.Expr, imaginary: sp.Expr) -> sp.Expr:
    """real + i × imaginary. For fractions it is known what SymPy would make of that."""
    if imaginary is sp.S.Zero:
        return real
    if not (real.is_Rational and imaginary.is_Rational):
        return real + sp.I * imaginary
    turned = sp.I if imaginary is sp.S.One else sp.Mul(imaginary, sp.I, evaluate=False)
    return turned if real is sp.S.Zero else sp.Add(real, turned, evaluate=False)


def _fractions(number: sp.Expr) -> tuple[sp.Rational, sp.Rational] | None:
    """The real and the imaginary part, if both are plain fractions."""
    if number.is_Rational:
        return number, sp.S.Zero
    real, rest = number.args if number.is_Add and len(number.args) == 2 else (sp.S.Zero, number)
    imaginary, unit = rest.as_coeff_Mul(rational=True)
    return (real, imaginary) if real.is_Rational and unit is sp.I else None


def nearest_float(number: sp.Expr) -> complex | None:
    """Of a complex fraction or a multiple of a root, which fill large operators; else None."""
    if parts := _fractions(number):
        fits = all(abs(x.p).bit_length() < x.q.bit_length() + 990 for x in parts)
        return complex(*(x.p / x.q for x in parts)) if fits else None
    factor, root = number.as_coeff_Mul(rational=True)
    if not (root.is_Pow and root.exp is sp.S.Half and root.base.is_Integer and root.base.p > 0):
        return None
    if (square := factor.p**2 * root.base.p).bit_length() > 1000:
        return None
    return complex(isqrt(square << 160) / (factor.q << 80) * (1 if factor.p > 0 else -1))


def _digits(value: float) -> int:
    return len(repr(abs(value)).partition("e")[0].replace(".", "").strip("0"))


def _from_float(value: np.floating) -> float | sp.Rational:
    """A computed single-precision number stays a binary fraction, which ``roundoff`` knows."""
    typed = float(str(value))
    if value.dtype.itemsize > 4 or not isfinite(typed) or _digits(typed) < 7:
        return typed
    return sp.Rational(*float(value).as_integer_ratio())


@lru_cache(maxsize=4096)
def roundoff(expression: sp.Basic) -> float:
    """How far the numbers in an expression were rounded: 0 if they were typed, or are exact.

    Models keep no floats, so a computed one is known by its length.
    """
    if not expression.is_Rational:
        return max(map(roundoff, expression.args), default=0.0)
    return _roundoff_of_ratio(abs(expression.p), expression.q)


def _roundoff_of_ratio(top: int, bottom: int) -> float:
    if pow(10, bottom.bit_length(), bottom) or max(top, bottom) >= min(top, bottom) * 10**300:
        return 0.0
    digits, bits = _digits(top / bottom), (top // (top & -top)).bit_length()
    if bottom > 1 and bottom & (bottom - 1) == 0 and bits > 16 and digits > 8:
        # A double is kept as a decimal, so a longer binary fraction is a precise number.
        return SINGLE if bits <= 28 else 0.0
    return DOUBLE if digits > 14 else 0.0


def _without_residue(number: complex, rounding: float, beside: float) -> complex:
    """Drop a computed real or imaginary part that is lost in the rounding of its neighbours."""
    floor, typed = _RESIDUE * rounding * max(abs(number), beside), 5 if rounding == SINGLE else 13
    parts = (number.real, number.imag)
    return complex(*(0 if abs(x) < floor and _digits(x) > typed else x for x in parts))


def cleaned(array: np.ndarray, yardstick: float = 0.0) -> np.ndarray:
    """A float operator without the residue of cancellations, such as the 1e-16 in exp(iπ).

    Entries are compared with the largest coupling, or a larger ``yardstick``. The diagonal is
    none, since level spacings may truly dwarf a coupling.
    """
    if array.dtype.kind not in "fc" or array.ndim != 2 or not np.isfinite(array).all():
        return array
    rounding = SINGLE if np.finfo(array.dtype).bits <= 32 else DOUBLE
    coupling = float(abs(array[np.eye(len(array), array.shape[1]) == 0]).max(initial=yardstick))
    floor, result = _RESIDUE * rounding * np.maximum(abs(array), coupling), array.copy()
    small = [(part != 0) & (abs(part) < floor) for part in (array.real, array.imag)]
    for place in zip(*np.nonzero(small[0] | small[1])):
        entry = complex(float(str(array[place].real)), float(str(array[place].imag)))
        kept = _without_residue(entry, rounding, coupling)
        result[place] = kept if array.dtype.kind == "c" else kept.real
    return result


def _is_complex_float(node: sp.Basic) -> bool:
    return node.is_Add and all((x / sp.I if x.has(sp.I) else x).is_Number for x in node.args)


def _clean_float(node: sp.Expr) -> sp.Expr:
    real, imaginary = node.as_real_imag()
    kept = _without_residue(complex(float(real), float(imaginary)), DOUBLE, 0)
    if imaginary.is_Float and imaginary._prec <= 53 and not kept.imag:
        return real
    return sp.I * imaginary if real.is_Float and real._prec <= 53 and not kept.real else node


def _exponent_restored(product: sp.Mul) -> sp.Expr:
    """SymPy turns exp(x - 5000.0) into 1e-2172·exp(x), whose factors no float can hold."""
    size, rest = product.as_coeff_Mul()
    growth = next((x for x in sp.Mul.make_args(rest) if isinstance(x, sp.exp)), None)
    if growth is None or not size.is_Float or 1e-50 < abs(size) < 1e50:
        return product
    offset = sp.Rational(str(sp.log(sp.Float(abs(size), 30))))
    exponent = as_scalar(growth.exp, "an exponent") + offset
    return sp.sign(size) * rest.xreplace({growth: sp.exp(exponent)})


def is_computed(expression: sp.Expr) -> bool:
    """Whether it holds a number too long to have been typed, though perhaps not of full length."""
    return any(_digits(float(x)) > 8 for x in expression.atoms(sp.Rational) if x.q > 1)


def _is_normal(value: float) -> bool:
    return not value or 1e-307 < abs(value) < 1e308


@lru_cache(maxsize=4096)
def _is_exact(entry: sp.Basic) -> bool:
    """Whether ``as_scalar`` has nothing to change in it, or to object to."""
    if entry.is_Add or entry.is_Mul or entry.is_Pow:
        return all(map(_is_exact, entry.args))
    return entry.is_Rational or entry is sp.I or (entry.is_Symbol and entry.is_commutative)


@lru_cache(maxsize=4096)
def symbols_of(entry: sp.Basic) -> frozenset[sp.Symbol]:
    if entry.is_Add or entry.is_Mul or entry.is_Pow:
        return frozenset().union(*map(symbols_of, entry.args))
    return frozenset(entry.free_symbols)


def as_scalar(value: object, argument: str, infinite: bool = False) -> sp.Expr:
    """An exact SymPy scalar. Strings are refused: they would have to be evaluated."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, np.floating):
        value = _from_float(value)
    elif isinstance(value, np.complex64):
        return as_scalar(value.real, argument) + sp.I * as_scalar(value.imag, argument)
    if isinstance(value, (float, complex)) and _is_normal(value.real) and _is_normal(value.imag):
        kept = _without_residue(complex(value), DOUBLE, 0) if value.imag else complex(value)
        return _joined(_exact_double(kept.real), _exact_double(kept.imag))
    if isinstance(value, mpmath.ctx_mp_python.mpnumeric) and not callable(value):
        longest = max(part._mpf_[3] for part in (value.real, value.imag))
        value = sp.Expr._from_mpmath(value, max(longest + 10, 53) if longest > 53 else 53)
    try:
        scalar = None if isinstance(value, str) else sp.sympify(value, strict=True)
    except sp.SympifyError:
        scalar = None
    if not isinstance(scalar, sp.Expr) or scalar.is_Matrix or not scalar.is_commutative:
        raise InputError(
            f"{argument} is {value!r:.60}, a {type(value).__name__}; pass a number or a SymPy "
            "expression (text is never evaluated)."
        )
    if scalar.is_Rational or scalar.is_Symbol:
        return scalar
    size, rest = scalar.as_coeff_Mul()
    if size.is_Float and _is_exact(rest):
        return _exact(size) * rest
    if scalar.is_infinite and infinite and scalar is not sp.zoo:
        return scalar
    if not isinstance(scalar, sp.Piecewise) and scalar.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise InputError(f"{argument} is {scalar}; it must be finite.")
    if scalar.has(sp.I) and scalar.has(sp.Float):
        scalar = scalar.replace(_is_complex_float, _clean_float)
    if scalar.has(sp.exp) and scalar.has(sp.Float):
        scalar = scalar.replace(lambda node: node.is_Mul, _exponent_restored)
    floats = scalar.atoms(sp.Float)
    return scalar.xreplace({number: _exact(number) for number in floats}) if floats else scalar


def as_matrix(value: object, argument: str) -> sp.ImmutableMatrix:
    """An exact matrix from a SymPy matrix, an array, nested lists or a QuTiP ``Qobj``."""
    if is_qobj(value):
        if value.issuper:
            raise InputError(f"{argument} is a superoperator; pass an operator.")
        value = value.full()
    elif hasattr(value, "toarray"):
        value = value.toarray()
    elif hasattr(value, "_sympy_"):
        value = value._sympy_()
    if isinstance(value, sp.MatrixExpr) and not isinstance(value, sp.MatrixBase):
        value = value.as_explicit()
    if isinstance(value, sp.MatrixBase):
        shape = value.shape
        _check_dimension(max(shape), argument)
        entries = value.todok()
        if 0 not in shape and all(map(_is_exact, entries.values())):
            return sp.ImmutableMatrix(value)
    else:
        array = (
            np.asarray(value) if isinstance(value, np.ndarray) else np.array(value, dtype=object)
        )
        if array.ndim != 2:
            raise InputError(
                f"{argument} is not a matrix (got {value!r:.60}); pass a SymPy matrix, a 2-D "
                "array, nested lists with rows of one length, or a Qobj."
            )
        shape = array.shape
        _check_dimension(max(shape), argument)
        rows, columns = (np.ones(shape) if array.dtype == object else array).nonzero()
        found = array[rows, columns]
        items = found.tolist() if array.dtype in (float, complex) else found
        entries = dict(zip(zip(rows.tolist(), columns.tolist()), items))
    if 0 in shape:
        raise InputError(f"{argument} is empty; pass a matrix with at least one entry.")
    exact = {key: as_scalar(entry, f"{argument}{list(key)}") for key, entry in entries.items()}
    if isinstance(value, sp.ImmutableMatrix) and exact == entries:
        return value
    return from_entries(shape[0], shape[1], exact)


def as_operator(value: object, argument: str, dimension: int | None = None) -> sp.ImmutableMatrix:
    if is_qobj(value) and not value.issuper:
        value = value.full()
    if isinstance(value, np.ndarray):
        value = cleaned(np.asarray(value))
    matrix = as_matrix(value, argument)
    if matrix.rows != matrix.cols or dimension not in (None, matrix.rows):
        wanted = f"have the model's shape {(dimension, dimension)}" if dimension else "be square"
        raise InputError(f"{argument} has shape {matrix.shape}, but must {wanted}.")
    return matrix


def adjoint(matrix: sp.ImmutableMatrix) -> sp.ImmutableMatrix:
    """A†, given that symbols are real and radicands are not negative, as models ensure."""
    flipped = {(j, i): conjugate(x) for (i, j), x in matrix.todok().items()}
    return from_entries(matrix.cols, matrix.rows, flipped)


@lru_cache(maxsize=4096)
def conjugate(entry: sp.Expr) -> sp.Expr:
    parts = _fractions(entry)
    return _joined(parts[0], -parts[1]) if parts else entry.xreplace({sp.I: -sp.I})


def projector_on(ket: sp.ImmutableMatrix) -> sp.ImmutableMatrix:
    """|ket><ket|, with its numbers multiplied out."""

    @cache
    def entry(x: sp.Expr, y: sp.Expr) -> sp.Expr:
        if (left := _fractions(x)) and (right := _fractions(y)):
            (a, b), (c, d) = left, right
            return _joined(a * c + b * d, b * c - a * d) if b or d else a * c
        product = x * conjugate(y)
        return product.expand() if product.is_number else product

    found = ket.todok().items()
    entries = {(i, j): entry(x, y) for (i, _), x in found for (j, _), y in found}
    return from_entries(ket.rows, ket.rows, entries)
