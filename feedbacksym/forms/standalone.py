"""The helpers that exported NumPy code carries with it. Their source is copied, so they use
nothing of this package."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy


class Wide(numpy.lib.mixins.NDArrayOperatorsMixin):
    """Arrays of mantissa * 2**exponent, which neither overflow nor underflow."""

    def __init__(self, value: Numbers, exponent: numpy.ndarray | float = 0) -> None:
        if isinstance(value, Wide):
            exponent, value = value.exponent, value.mantissa
        value = numpy.asarray(value) * numpy.longdouble(1)
        shift = numpy.frexp(abs(value))[1].astype(numpy.longdouble)
        self.mantissa: numpy.ndarray = value * numpy.exp2(-shift)
        self.exponent: numpy.ndarray = numpy.where(value == 0, -1e305, exponent + shift)

    def at(self, exponent: numpy.ndarray | float) -> numpy.ndarray:
        """In units of 2**exponent."""
        limit = numpy.finfo(numpy.longdouble).maxexp - 2
        return self.mantissa * numpy.exp2(numpy.minimum(self.exponent - exponent, limit))

    def __array_ufunc__(self, ufunc: numpy.ufunc, method: str, *given: Numbers) -> Numbers:
        name, x, y = ufunc.__name__, Wide(given[0]), Wide(given[-1])
        top = numpy.maximum(x.exponent, y.exponent)
        if name in ("add", "subtract", "negative", "absolute", "conjugate"):
            return Wide(ufunc(*(Wide(z).at(top) for z in given)), top)
        if name in ("multiply", "divide"):
            sign = 1 if name == "multiply" else -1
            exponent = x.exponent + sign * y.exponent
            # Exponents this large are themselves rounded, so nothing is known of their difference.
            lost = (abs(x.exponent) > 1e11) & (abs(exponent) < 1e-6 * abs(x.exponent))
            return Wide(numpy.where(lost, numpy.nan, ufunc(x.mantissa, y.mantissa)), exponent)
        if name in ("maximum", "minimum"):
            return cases(
                (x >= y, x if name == "maximum" else y), (x < y, y if name == "maximum" else x)
            )
        if name.startswith(("less", "greater", "equal", "not_equal")):
            return ufunc(x.at(top), y.at(top))
        if name in ("sign", "heaviside"):
            return ufunc(x.mantissa, *map(plain, given[1:]))
        if name in ("power", "sqrt"):
            power = y.at(0) if name == "power" else numpy.array(0.5)
            if numpy.iscomplexobj(power) or numpy.any(abs(power) > 500):
                return numpy.exp(y * numpy.log(x + 0j))
            whole = numpy.floor(x.exponent * power)
            root = x.mantissa**power if name == "power" else numpy.sqrt(x.mantissa)
            return Wide(root * numpy.exp2(x.exponent * power - whole), whole)
        if name == "log":
            near = numpy.where(abs(x.exponent) < 900, 0, x.exponent)
            return Wide(numpy.log(x.at(near)) + near * numpy.log(numpy.longdouble(2)))
        if name == "exp":
            z = x.at(0)
            bits = numpy.clip(z.real, -1e300, 1e300) / numpy.log(numpy.longdouble(2))
            turn = numpy.exp(1j * z.imag) if numpy.iscomplexobj(z) else 1
            return Wide(turn * numpy.exp2(bits - numpy.floor(bits)), numpy.floor(bits))
        if name in ("cosh", "sinh"):
            far = (numpy.exp(x) + (1 if name == "cosh" else -1) * numpy.exp(-x)) / 2
            return cases((abs(x.at(0).real) > 50, far), (True, ufunc(x.at(0))))
        if name in ("cos", "sin") and numpy.iscomplexobj(x.mantissa):
            return numpy.cosh(1j * x) if name == "cos" else -1j * numpy.sinh(1j * x)
        return Wide(ufunc(*(Wide(z).at(0) for z in given)))


Numbers = Wide | numpy.ndarray | complex


def cases(*branches: tuple[Numbers, Numbers]) -> Numbers:
    """The value of the first (condition, value) that holds, and nan if none does."""
    tests, values = [numpy.asarray(test) for test, _ in branches], [x for _, x in branches]
    if not any(isinstance(value, Wide) for value in values):
        return numpy.select(tests, list(map(numpy.asarray, values)), numpy.nan)
    wides = [Wide(value) for value in values]
    mantissa = numpy.select(tests, [x.mantissa for x in wides], numpy.nan)
    return Wide(mantissa, numpy.select(tests, [x.exponent for x in wides], 0))


def plain(x: Numbers) -> numpy.ndarray:
    """As ordinary floats."""
    array = x.at(0) if isinstance(x, Wide) else numpy.asarray(x)
    return array.astype(complex if numpy.iscomplexobj(array) else float)


def formula(function: Callable[..., Numbers | list[list[Numbers]]]) -> Callable[..., numpy.ndarray]:
    """Broadcast the arguments, and start again with Wide numbers if floats leave their range.

    A matrix has the shape (..., rows, columns). The result is real unless it truly is not.
    """

    @functools.wraps(function)
    def call(*arguments: Numbers, **named: Numbers) -> numpy.ndarray:
        arrays = [numpy.asarray(x, float) for x in (*arguments, *named.values())]

        def run(values: list) -> Numbers | list[list[Numbers]]:
            return function(*values[: len(arguments)], **dict(zip(named, values[len(arguments) :])))

        with numpy.errstate(all="ignore"):
            try:
                with numpy.errstate(over="raise", under="raise"):
                    found = run(arrays)
            except FloatingPointError:
                found = run([Wide(x) for x in arrays])
            rows = found if isinstance(found, list) else [[found]]
            entries = numpy.broadcast_arrays(*arrays, *(plain(x) for row in rows for x in row))
            result = numpy.stack(entries[len(arrays) :], axis=-1)
        if not numpy.any(abs(result.imag) > 1e-9 * abs(result.real)):
            result = result.real
        shape = (len(rows), len(rows[0])) if isinstance(found, list) else ()
        return result.reshape(result.shape[:-1] + shape)[()]

    return call


def real(x: Numbers) -> Numbers:
    """A number that should be real, and nan if it is not."""
    z = x.mantissa if isinstance(x, Wide) else numpy.asarray(x)
    part = numpy.where(abs(z.imag) > 1e-9 * abs(z.real), numpy.nan, z.real)
    return Wide(part, x.exponent) if isinstance(x, Wide) else part


def along_cut(x: Numbers) -> numpy.ndarray:
    """For inverse sines and cosines, which NumPy continues past 1 on the other side to SymPy."""
    z = plain(x) + 0j
    return numpy.where((z.real > 1) & (z.imag == 0), z.conj(), z)


def erfc(x: Numbers) -> Numbers:
    """With its tail as an exponential, which Wide numbers can hold."""
    import scipy.special

    z = plain(x)
    tail = numpy.exp(-x * x) * scipy.special.erfcx(abs(z))
    return cases((z > 5, tail), (True, scipy.special.erfc(z)))


def eulers_gamma(x: Numbers) -> Numbers:
    """With its large values as exponentials, which Wide numbers can hold."""
    import scipy.special

    z = plain(x)
    size = scipy.special.gammaln(z)
    large = numpy.exp(Wide(size) if isinstance(x, Wide) else size) * scipy.special.gammasgn(z)
    return cases((abs(z) > 100, large), (True, scipy.special.gamma(z)))


def balanced(c: tuple[Numbers, ...]) -> tuple[Numbers, list[numpy.ndarray]]:
    """A unit in which the roots of r**n + ... + c[0] are of order one, and c in that unit."""
    size = functools.reduce(numpy.maximum, [abs(x) ** (1 / (len(c) - k)) for k, x in enumerate(c)])
    unit = cases((size > 0, size), (True, 1.0))
    return unit, [plain(x / unit ** (len(c) - k)) for k, x in enumerate(c)]


def abscissa(*c: Numbers) -> Numbers:
    """The largest real part of a root of r**n + ... + c[0]."""

    def largest(*c: complex) -> float:
        return numpy.roots([1, *c[::-1]]).real.max() if numpy.isfinite(c).all() else numpy.nan

    unit, scaled = balanced(c)
    return unit * numpy.vectorize(largest, otypes=[float])(*scaled)


def modesum(j: int, m: int, t: Numbers, *c: Numbers) -> Numbers:
    """The sum of the residues of r**j exp(r t) / (r**n + ... + c[0])**m."""
    import scipy.linalg

    def without_decay(t: float, *c: complex) -> tuple[complex, float]:
        if not numpy.isfinite([t, *c]).all():
            return numpy.nan, 0.0
        # It is a divided difference at the roots, and so a corner of a function of this matrix.
        roots = numpy.repeat(sorted(numpy.roots([1, *c[::-1]]), key=abs), m).astype(complex)
        matrix, slowest = numpy.diag(roots) + numpy.eye(len(roots), k=1), (roots * t).real.max()
        flow = scipy.linalg.expm(matrix * t - slowest * numpy.eye(len(roots)))
        return (numpy.linalg.matrix_power(matrix, j) @ flow)[0, -1], slowest

    unit, scaled = balanced(c)
    with numpy.errstate(all="ignore"):
        sums, decay = numpy.vectorize(without_decay, otypes=[complex, float])(
            plain(t * unit), *scaled
        )
    if not any(numpy.iscomplexobj(x) and x.imag.any() for x in (plain(t), *scaled)):
        sums = sums.real
    if isinstance(t * unit, Wide):
        unit, decay = Wide(unit), Wide(decay)
    return sums * numpy.exp(decay) * unit ** (j + 1 - m * len(c))
