"""Working precision that belongs to the caller alone.

FLINT and mpmath each keep one precision for the whole process, which is the user's. So ours lives
in a context variable. FLINT gets it for one compiled call at a time, during which no other thread
can run, and mpmath numbers that must carry more digits come from a context of their own.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import ParamSpec, TypeVar

import flint
import mpmath

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_bits: ContextVar[int] = ContextVar("bits", default=53)
_numbers: ContextVar[mpmath.MPContext] = ContextVar("numbers", default=mpmath.mp)


@lru_cache(maxsize=256)
def at_precision(bits: int) -> Callable[..., flint.acb]:
    """``call(function, *arguments)`` at this precision. The function must be a compiled one."""
    return flint.ctx.workprec(bits)(operator.call)


def working(
    function: Callable[_Arguments, _Result],
    *arguments: _Arguments.args,
    **options: _Arguments.kwargs,
) -> _Result:
    """Call a compiled function of FLINT numbers at the working precision."""
    return at_precision(_bits.get())(function, *arguments, **options)


def working_bits() -> int:
    return _bits.get()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Set the precision of ``working``."""
    token = _bits.set(bits)
    try:
        yield
    finally:
        _bits.reset(token)


@lru_cache(maxsize=64)
def context(bits: int) -> mpmath.MPContext:
    """An mpmath whose numbers and functions work to this many bits. It is shared: do not change
    its precision, and do not call what raises it for a while, such as ``quad`` or ``findroot``."""
    own = mpmath.MPContext()
    own.prec = bits
    return own


def numbers() -> mpmath.MPContext:
    """The mpmath that results are handed out in: the user's, except inside ``carrying``."""
    return _numbers.get()


def is_complex(number: object) -> bool:
    """For a number of any mpmath context, each of which has classes of its own."""
    return hasattr(number, "_mpc_")


@contextmanager
def carrying(bits: int) -> Iterator[mpmath.MPContext]:
    """Hand results out as numbers whose arithmetic keeps this many bits."""
    token = _numbers.set(context(bits))
    try:
        yield _numbers.get()
    finally:
        _numbers.reset(token)
