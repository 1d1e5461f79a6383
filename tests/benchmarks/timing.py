"""What every module of rungs shares: the clock, and the report that the ladder reads."""

import gc
import json
import resource
import sys
import time

import numpy as np
import sympy as sp


def timed(work):
    start = time.perf_counter()
    result = work()
    return result, time.perf_counter() - start


def _forget():
    sp.core.cache.clear_cache()
    for name, module in list(sys.modules.items()):
        for item in list(vars(module).values()) if name.startswith("feedbacksym") else ():
            if callable(item) and hasattr(item, "cache_clear"):
                item.cache_clear()
    gc.collect()


def best(work, prepare=tuple):
    """The fastest of up to seven runs in 1.5 seconds, each with SymPy's and feedbacksym's caches
    emptied. ``prepare`` makes the arguments anew, and is not timed."""
    times = []
    while len(times) < 7 and sum(times) < 1.5:
        _forget()
        arguments = prepare()
        result, seconds = timed(lambda: work(*arguments))  # noqa: B023
        times.append(seconds)
    return result, min(times)


def report(rungs):
    """Run the rung that the command line names, and print its facts as JSON."""
    facts = rungs[sys.argv[1]](sys.argv[2])
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    def plain(value):
        return value.tolist() if isinstance(value, (np.ndarray, np.generic)) else int(value)

    print(json.dumps({**facts, "megabytes": megabytes}, default=plain))
