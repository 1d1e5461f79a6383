"""Ready-made causal memories, y_n = f_n(x_n, y_{n-1}). Pass one as a DiscreteFeedback's
``update``."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import sympy as sp

from ..boundary import public
from ..errors import InputError
from ..operators import Scalar, as_scalar
from . import checks
from .record import FrozenMap

__all__ = [
    "average",
    "charge",
    "last_jump",
    "last_outcome",
    "low_pass",
    "product",
    "record",
    "time_since_jump",
]


@public
@dataclass(frozen=True)
class Memory:
    """An update rule with its start value. ``counts_steps`` says whether it depends on n."""

    rule: Callable[..., Hashable]
    start: Hashable
    parameters: tuple[object, ...] = ()
    counts_steps: bool = False

    def __call__(self, outcome: Hashable, value: Hashable, n: int = 1) -> Hashable:
        return self.rule(outcome, value, n, *self.parameters)


def _number(outcome: Hashable) -> sp.Expr:
    return as_scalar(outcome, "an outcome that the memory adds up")


def _last_outcome(x: Hashable, y: Hashable, n: int) -> Hashable:
    return x


def _record(x: Hashable, y: tuple[Hashable, ...], n: int) -> Hashable:
    return (*y, x)


def _average(x: Hashable, y: sp.Expr, n: int) -> Hashable:
    return (_number(x) + (n - 1) * y) / n


def _low_pass(x: Hashable, y: sp.Expr, n: int, gain: sp.Expr, decay: sp.Expr) -> Hashable:
    return sp.expand(gain * _number(x) + decay * y)


def _charge(x: Hashable, y: sp.Expr, n: int, weights: FrozenMap[sp.Expr] | None) -> Hashable:
    return y + (_number(x) if weights is None else weights.get(x, 0))


def _last_jump(x: Hashable, y: Hashable, n: int) -> Hashable:
    return y if x == 0 else x


def _time_since_jump(
    x: Hashable, y: sp.Expr, n: int, step: sp.Expr, cap: sp.Expr | None
) -> Hashable:
    if x != 0:
        return sp.S.Zero
    return y if cap is not None and (y - cap).is_nonnegative else y + step


def _product(x: Hashable, y: tuple[Hashable, ...], n: int, *memories: Memory) -> Hashable:
    return tuple(memory(x, part, n) for memory, part in zip(memories, y))


@public
def last_outcome(start: Hashable) -> Memory:
    """y_n = x_n.

    >>> fs.memories.last_outcome(0)(5, 0)
    5
    """
    return Memory(_last_outcome, start)


@public
def record() -> Memory:
    """y_n = (x_1, ..., x_n).

    >>> fs.memories.record()(-1, (1,))
    (1, -1)
    """
    return Memory(_record, ())


@public
def average() -> Memory:
    """y_n = (x_n + (n - 1) y_{n-1}) / n, in exact fractions.

    >>> fs.memories.average()(-1, 1, 3)
    1/3
    """
    return Memory(_average, sp.S.Zero, counts_steps=True)


@public
def low_pass(gain: Scalar, decay: Scalar) -> Memory:
    """y_n = α x_n + p y_{n-1}; a filter of bandwidth γ has α = γδt and p = exp(-γδt).

    >>> fs.memories.low_pass(0.5, 0.5)(1, 1)
    1
    """
    return Memory(_low_pass, sp.S.Zero, (as_scalar(gain, "gain"), as_scalar(decay, "decay")))


@public
def charge(weights: checks.Labelled[Scalar] | None = None) -> Memory:
    """y_n = y_{n-1} + ν(x_n), with ν = ``weights`` (0 if not listed), or ν(x) = x without them.

    >>> fs.memories.charge({"in": 1, "out": -1})("out", 4)
    3
    """
    table = (
        None if weights is None else FrozenMap(checks.as_weights(weights, dict(weights.items())))
    )
    return Memory(_charge, sp.S.Zero, (table,))


@public
def last_jump(start: Hashable) -> Memory:
    """k_n = x_n, unless x_n = 0 (no jump), which keeps k_{n-1}.

    >>> fs.memories.last_jump("emit")(0, "absorb")
    'absorb'
    """
    return Memory(_last_jump, start)


@public
def time_since_jump(step: Scalar, cap: Scalar | None = None) -> Memory:
    """τ_n = τ_{n-1} + δt if x_n = 0 (no jump), else 0. It stops growing once it reaches ``cap``.

    >>> fs.memories.time_since_jump(1, cap=3)(0, 3)
    3
    """
    longest = None if cap is None else checks.as_duration(cap, "cap")
    return Memory(_time_since_jump, sp.S.Zero, (checks.as_duration(step, "step"), longest))


@public
def product(*memories: Memory) -> Memory:
    """Several memories side by side; the value is the tuple of theirs.

    >>> fs.memories.product(fs.memories.last_jump("a"), fs.memories.time_since_jump(1)).start
    ('a', 0)
    """
    if not memories or not all(isinstance(memory, Memory) for memory in memories):
        raise InputError("memories: pass one or more of the memories in fs.memories.")
    start = tuple(memory.start for memory in memories)
    return Memory(_product, start, memories, any(memory.counts_steps for memory in memories))
