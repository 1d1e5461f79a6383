"""Stopping work that never looks at the budget: SymPy's loops, and long calls into FLINT."""

from __future__ import annotations

import ctypes
import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable
from multiprocessing import Pipe
from typing import TypeVar

from .budget import Budget, checkpoint
from .errors import LimitError

_Result = TypeVar("_Result")
_TICK = 0.1  # seconds
# A checkpoint is the gentler way to stop, so it gets this long to come first.
_GRACE = 0.3


class _Overdue(BaseException):
    """Not an Exception, so that no library's error handling swallows it."""


class _Watchdog:
    """One thread, alive only while calls are watched, that interrupts them as Ctrl-C would."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.deadlines: dict[tuple[int, Budget], float] = {}
        # Made at once, while the budget still knows what is being done.
        self.errors: dict[tuple[int, Budget], LimitError] = {}
        self._lock, self._awake = threading.Lock(), False

    def watch(self, key: tuple[int, Budget]) -> None:
        with self._lock:
            self.deadlines[key] = key[1]._deadline + _GRACE
            if not self._awake:
                threading.Thread(target=self._run, name="feedbacksym", daemon=True).start()
                self._awake = True

    def release(self, key: tuple[int, Budget]) -> None:
        with self._lock:
            self.deadlines.pop(key, None)

    def _run(self) -> None:
        while True:
            time.sleep(_TICK)
            with self._lock:
                if not self.deadlines:
                    self._awake = False
                    return
                for key, deadline in self.deadlines.items():
                    if time.monotonic() > deadline:
                        self.deadlines[key] = time.monotonic() + _GRACE
                        self.errors[key] = key[1]._out_of_time()
                        ctypes.pythonapi.PyThreadState_SetAsyncExc(
                            ctypes.c_ulong(key[0]), ctypes.py_object(_Overdue)
                        )


_watchdog = _Watchdog()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_watchdog.reset)


def watched(budget: Budget, work: Callable[[], _Result]) -> _Result:
    """Do the work, interrupting it if it is still running when the budget is spent."""
    key = threading.get_ident(), budget
    if key in _watchdog.deadlines:
        return work()
    depth = len(budget._steps)
    try:
        try:
            _watchdog.watch(key)
            return work()
        finally:
            _watchdog.release(key)
    except _Overdue:
        _watchdog.release(key)
        del budget._steps[depth:]
        raise _watchdog.errors.pop(key, None) or budget._out_of_time() from None


def stoppable(work: Callable[[], _Result]) -> _Result:
    """Do one long compiled call in a child process, which a budget or Ctrl-C can end.

    The result must pickle. It costs some ten milliseconds. Where processes cannot fork, as on
    Windows, the call runs here and cannot be stopped.
    """
    if not hasattr(os, "fork"):
        return work()
    ours, theirs = Pipe(duplex=False)
    with warnings.catch_warnings():
        # Python warns of forks beside threads, but the child takes none of their locks.
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if not child:
        try:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            try:
                outcome: tuple[bool, object] = True, work()
            except Exception as error:
                outcome = False, error
            theirs.send_bytes(pickle.dumps(outcome))
        finally:
            os._exit(0)
    try:
        theirs.close()
        while not ours.poll(_TICK):
            checkpoint()
        succeeded, result = pickle.loads(ours.recv_bytes())
    except EOFError:
        raise LimitError("a calculation ran out of memory; make the problem smaller.") from None
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        ours.close()
    if not succeeded:
        raise result
    return result
