"""Run every rung beside its baseline, and write the table of docs/performance.md.

python -m tests.benchmarks.ladder [--cutoff SECONDS] [PART ...]

With the names of some parts, only those are run, and the page is left as it is.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np

from feedbacksym.files import write_atomically
from tests.benchmarks.parts import PARTS

PAGE = Path(__file__).parents[2] / "docs" / "performance.md"
START, END = "<!-- ladder -->", "<!-- /ladder -->"
ENVIRONMENT = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
MOST_MEGABYTES = 2000


class Ladder:
    def __init__(self, cutoff):
        self.cutoff, self.rows = cutoff, []

    def run(self, kind, argument="-", baseline=False, module="rungs", repeats=1):
        """The facts of one rung of a module in this folder, measured in a fresh process.

        A run of under a second is the best of ``repeats``. A baseline that is cut off or crashes
        has ``failed``, and one that crashes has no ``seconds``.
        """
        command = [sys.executable, "-m", f"tests.benchmarks.{module}", kind, str(argument)]
        try:
            result = subprocess.run(
                command,
                capture_output=True,
                text=True,
                env=ENVIRONMENT,
                timeout=self.cutoff + 3 if baseline else None,  # the imports are not its work
            )
        except subprocess.TimeoutExpired:
            return {"seconds": self.cutoff, "failed": f"no answer in {self.cutoff:g} s"}
        if result.returncode and baseline:
            cause = (result.stderr.strip() or "killed").splitlines()[-1].partition(":")[0]
            return {"failed": f"fails ({cause.rpartition('.')[2]})"}
        if result.returncode:
            raise SystemExit(result.stderr)
        facts = json.loads(result.stdout)
        if repeats > 1 and facts["seconds"] < 1:
            again = self.run(kind, argument, baseline, module, repeats - 1)
            return min(facts, again, key=lambda x: x.get("seconds", np.inf))
        return facts

    def add(self, work, ours, baseline, result, target, met, facts=None):
        """One row. ``met`` is a truth, or the words to show instead."""
        if facts and facts["megabytes"] >= MOST_MEGABYTES:
            met = False
        verdict = met if isinstance(met, str) else "yes" if met else "**no**"
        memory = f"{facts['megabytes']:.0f} MB" if facts else ""
        self.rows.append(
            f"| {' | '.join((work, ours, baseline, result, memory, target, verdict))} |"
        )
        print(self.rows[-1], flush=True)

    def race(
        self,
        work,
        ours,
        rival,
        name,
        factor,
        megabytes=MOST_MEGABYTES,
        extra="",
        also=True,
        *,
        tolerance=1e-8,
        target=None,
    ):
        """A row for being ``factor`` times as fast at the same work. If both sides give a
        ``value``, the two must agree to ``tolerance``, relatively."""
        met = ours["megabytes"] < megabytes and ours.get("verified", True) and also
        if "value" in ours and "value" in rival and not agree(ours, rival, tolerance):
            speed, met = "the answers differ", False
        elif "failed" in rival and rival.get("seconds", 0) < ours["seconds"]:
            speed, met = "", met and "no comparison"
        else:
            ratio = rival["seconds"] / ours["seconds"]
            speed, met = "over " * ("failed" in rival) + times(ratio), met and ratio >= factor
        self.add(
            work,
            seconds(ours),
            f"{name}: {rival.get('failed') or seconds(rival)}",
            "; ".join(filter(None, (speed, extra))),
            target or (f"{factor:,g}×" if factor else "finishes"),
            met,
            ours,
        )


def agree(ours, rival, tolerance):
    one, other = np.array(ours["value"]), np.array(rival["value"])
    return one.shape == other.shape and bool((abs(one - other) <= tolerance * abs(one)).all())


def seconds(facts):
    return f"{facts['seconds']:.{3 if facts['seconds'] >= 10 else 2}g} s"


def times(ratio):
    size = max(ratio, 1 / ratio)
    return f"{size:,.{int(size < 20)}f}× {'faster' if ratio >= 1 else 'slower'}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--cutoff", type=float, default=20, help="seconds that a baseline may take")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is named {', '.join(sorted(unknown))}; choose from {list(PARTS)}")
    ladder = Ladder(options.cutoff)
    for name in options.parts or PARTS:
        PARTS[name](ladder)
    if options.parts:
        return
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("sympy", "python-flint", "numpy", "scipy", "qutip")
    )
    machine = (
        f"Measured on {os.cpu_count()} {platform.machine()} cores with Python "
        f"{platform.python_version()}, {libraries}."
    )
    head = (
        "| Work | feedbacksym | Baseline | Result | Peak memory | Target | Met |\n"
        + "| --- " * 7
        + "|"
    )
    before, _, rest = PAGE.read_text().partition(START)
    write_atomically(
        PAGE,
        "\n".join([before + START, machine, "", head, *ladder.rows, END + rest.partition(END)[2]]),
    )


if __name__ == "__main__":
    main()
