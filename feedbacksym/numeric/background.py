"""Long calls into NumPy and SciPy, made in a thread that a budget or Ctrl-C can leave behind."""

from __future__ import annotations

import atexit
import threading
import weakref
from collections.abc import Callable
from typing import Generic, TypeVar

from ..budget import checkpoint

_Result = TypeVar("_Result")
_workers: dict[threading.Thread, threading.Event] = {}


class Background(Generic[_Result]):
    """Does the work, and holds its ``result``.

    SuperLU can free memory only in the thread that took it. So the thread lives as long as this
    object, and drops the result itself.
    """

    def __init__(self, work: Callable[[], _Result]) -> None:
        results: list[_Result] = []
        errors: list[Exception] = []
        done, released = threading.Event(), threading.Event()

        def run() -> None:
            try:
                results.append(work())
            except Exception as error:
                errors.append(error)
            done.set()
            released.wait()
            results.clear()
            del _workers[thread]

        thread = threading.Thread(target=run, name="feedbacksym", daemon=True)
        _workers[thread], self._results = released, results
        weakref.finalize(self, released.set)
        thread.start()
        while not done.wait(0.1):
            checkpoint()
        if errors:
            raise errors.pop()

    @property
    def result(self) -> _Result:
        return self._results[0]


@atexit.register
def _finish() -> None:
    for thread, released in list(_workers.items()):
        released.set()
        thread.join()
