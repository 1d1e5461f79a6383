"""Time and size budgets, and progress."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar, Token
from numbers import Real

from .errors import InputError, LimitError

_QUIET_SECONDS = 2.0
_WAY_OUT = (
    "Fix some parameters (model.subs), expand in a small one (fs.steady_state_series), go numeric "
    "(fs.numeric.steady_state), or allow more: with fs.Budget(seconds=..., terms=...)."
)


class Budget:
    """Limits on the work done inside a ``with`` block.

    ``seconds`` bounds the block's wall time and ``terms`` the size of any one polynomial. Outside a
    block, each symbolic call gets the defaults. ``progress`` forces the progress line on or
    off; by default it shows after two seconds on a terminal or in a notebook.

    >>> with fs.Budget(seconds=60):
    ...     state = fs.steady_state(fs.gallery.fluorescence().model)
    """

    def __init__(
        self, seconds: float = 600, terms: int = 300_000, progress: bool | None = None
    ) -> None:
        for name, value in (("seconds", seconds), ("terms", terms)):
            if not isinstance(value, Real) or not float(value) > 0:
                raise InputError(f"{name} is {value!r}; pass a positive number.")
        self.seconds, self.terms, self.progress = seconds, terms, progress
        self._steps: list[str] = []
        self._tokens: list[Token[Budget | None]] = []
        self._start = self._shown = 0.0
        self._binding = self  # of this block and those around it, the one that ends first

    def __enter__(self) -> Budget:
        self._start, self._shown = time.monotonic(), 0.0
        outer, self._binding = _active.get(), self
        if outer is not None and outer._deadline < self._deadline:
            self._binding = outer._binding
        self._tokens.append(_active.set(self))
        return self

    @property
    def _deadline(self) -> float:
        return self._binding._start + self._binding.seconds

    @property
    def _doing(self) -> str:
        return self._steps[-1] if self._steps else "working"

    def _out_of_time(self) -> LimitError:
        return LimitError(
            f"the time budget of {self._binding.seconds:g} s ran out while {self._doing}. "
            + _WAY_OUT
        )

    def __exit__(self, *exception: object) -> None:
        _active.reset(self._tokens.pop())
        if self._shown:
            print("\r" + " " * 78 + "\r", end="", file=sys.stderr, flush=True)

    def _check(self, terms: float) -> None:
        doing, elapsed = self._doing, time.monotonic() - self._start
        if self._start + elapsed > self._deadline:
            raise self._out_of_time()
        if terms > self.terms:
            raise LimitError(
                f"a polynomial passed the size budget of {self.terms} terms while {doing}. "
                + _WAY_OUT
            )
        if elapsed > (self._shown + 0.5 if self._shown else 0) and self._visible(elapsed):
            self._shown = elapsed
            line = f"feedbacksym: {doing} ({elapsed:.0f} s; Ctrl-C stops)"
            print(f"\r{line:<78.78}", end="", file=sys.stderr, flush=True)

    def _visible(self, elapsed: float) -> bool:
        if self.progress is not None:
            return self.progress
        return elapsed > _QUIET_SECONDS and (sys.stderr.isatty() or "ipykernel" in sys.modules)


_active: ContextVar[Budget | None] = ContextVar("budget", default=None)


def running() -> Budget | None:
    return _active.get()


@contextmanager
def step(doing: str) -> Iterator[None]:
    """Name the work in hand, starting the default budget if none is running."""
    budget = _active.get()
    if budget is None:
        with Budget(), step(doing):
            yield
        return
    budget._steps.append(doing)
    try:
        budget._check(0)
        yield
    finally:
        budget._steps.pop()


def checkpoint(terms: float = 0) -> None:
    """Raise if the budget is spent, and show the progress."""
    budget = _active.get()
    if budget is not None:
        budget._check(terms)
