"""Run every rung beside its baseline, and write the table of docs/performance.md.

python -m tests.benchmarks.ladder [--cutoff SECONDS]
"""

import argparse
import json
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from feedbacksym.files import write_atomically

PAGE = Path(__file__).parents[2] / "docs" / "performance.md"
START, END = "<!-- ladder -->", "<!-- /ladder -->"
ENVIRONMENT = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}


class Ladder:
    def __init__(self, cutoff):
        self.cutoff, self.rows = cutoff, []

    def run(self, kind, argument="-", baseline=False):
        command = [sys.executable, "-m", "tests.benchmarks.rungs", kind, str(argument)]
        try:
            result = subprocess.run(
                command,
                capture_output=True,
                text=True,
                env=ENVIRONMENT,
                timeout=self.cutoff if baseline else None,
            )
        except subprocess.TimeoutExpired:
            return {"seconds": self.cutoff, "failed": f"no answer in {self.cutoff:g} s"}
        if result.returncode and baseline:
            cause = (
                result.stderr.strip().splitlines()[-1].partition(":")[0]
                if result.stderr
                else "killed"
            )
            return {"seconds": float("inf"), "failed": f"fails ({cause.rpartition('.')[2]})"}
        if result.returncode:
            raise SystemExit(result.stderr)
        return json.loads(result.stdout)

    def add(self, work, ours, baseline, result, target, met, facts=None):
        memory = f"{facts['megabytes']:.0f} MB" if facts else ""
        cells = (work, ours, baseline, result, memory, target, "yes" if met else "**no**")
        self.rows.append(f"| {' | '.join(cells)} |")
        print(self.rows[-1], flush=True)

    def race(self, work, ours, rival, name, factor, megabytes=2000, extra="", also=True):
        ratio = rival["seconds"] / ours["seconds"]
        speed = (
            ""
            if ratio == float("inf")
            else f"{'over ' * ('failed' in rival)}{ratio:,.{int(ratio < 20)}f}× faster"
        )
        met = (
            ratio >= factor
            and ours["megabytes"] < megabytes
            and ours.get("verified", True)
            and also
        )
        shown = rival.get("failed") or f"{rival['seconds']:.3g} s"
        result = "; ".join(filter(None, (speed, extra)))
        self.add(
            work,
            f"{ours['seconds']:.2g} s",
            f"{name}: {shown}",
            result,
            f"{factor:,}×" if factor else "finishes",
            met,
            ours,
        )

    def symbolic(self):
        plain, first = self.run("plain", "inversion"), self.run("derive", "inversion")
        self.race("Example 1, P_e", first, plain, "plain SymPy", 30, 300)
        shape = f"{first['operations']} operations, {first['names']} abbreviations"
        self.add(
            "Its size",
            shape,
            "the paper: 88 and 5",
            "",
            "88 and 8",
            first["operations"] <= 88 and first["names"] <= 8,
        )
        for name, pair in self.run("sizes").items():
            if name != "megabytes":
                limit = 1 if name.startswith("tau") else 1.25
                self.add(
                    f"Size: {name.replace('_', ' ', not name.startswith('tau'))}",
                    f"{pair[0]} operations",
                    f"published: {pair[1]}",
                    f"{pair[0] / pair[1]:.2f}",
                    f"{limit}",
                    pair[0] <= limit * pair[1],
                )
        for work, name in (
            ("Detuned Example 1", "detuned_inversion"),
            ("Example 2, all 9 symbols", "reversal"),
        ):
            ours = self.run("derive", name)
            self.race(
                work,
                ours,
                plain,
                "plain SymPy on resonant Example 1",
                2,
                1000,
                f"{ours['operations']:,} operations",
            )
        ours = self.run("derive", "coupled_qubits")
        self.race(
            "Two coupled qubits, 5 symbols",
            ours,
            self.run("solve_den", "coupled_qubits"),
            "`solve_den`",
            10,
            extra="lowest terms" * ours["lowest"],
            also=ours["lowest"],
        )
        for work, name in (
            ("Two qubits, timed, 5 symbols", "timed_qubits"),
            ("5-level ladder, timed, 4 symbols", "timed_ladder"),
            ("Three-qubit chain, 4 symbols", "qubit_chain"),
        ):
            ours = self.run("derive", name)
            self.race(
                work,
                ours,
                self.run("plain", name, True),
                "plain SymPy",
                0,
                extra=(
                    f"{ours['operations']:,} operations, "
                    f"{'verified' if ours['verified'] else 'wrong'}"
                ),
            )

    def numeric(self):
        for decades, span in (
            (1, "one decade about the base point"),
            (6, "six decades of each parameter"),
        ):
            ours = self.run("compiled", decades)
            self.race(
                f"Compiled P_e, 10⁶ points, {span}",
                ours,
                self.run("per_point", decades),
                "SciPy",
                1000,
                extra=f"error {ours['error']:.0e}",
                also=ours["error"] < 1e-9,
            )
        for dimension in (20, 100):
            ours = self.run("sparse", dimension)
            for kind, name, slack in (
                ("dense", "dense Ω", 1e-8),
                ("trajectories", "`mcsolve` to 1%", 0.04),
            ):
                rival = self.run(kind, dimension, True)
                agrees = abs(rival.get("value", ours["value"]) / ours["value"] - 1) < slack
                self.race(
                    f"Cavity and qubit, dimension {dimension}", ours, rival, name, 1, also=agrees
                )
        for work, kind, small in (
            ("Qubit with 100,000 memory values", "chain", 10_000),
            ("Qubit with 1,000 timed stages", "stages", 100),
            ("Reading a 1 MB manuscript", "manuscript", 100_000),
        ):
            tenth, whole = self.run(kind, small), self.run(kind, 10 * small)
            growth = whole["seconds"] / tenth["seconds"]
            self.add(
                work,
                f"{whole['seconds']:.2g} s",
                f"a tenth of it: {tenth['seconds']:.2g} s",
                f"{growth:.1f}× the time",
                "15×",
                growth <= 15 and whole["megabytes"] < 2000,
                whole,
            )

    def imports(self):
        def seconds(statement):
            code = (
                f"import time; t = time.perf_counter(); {statement}; print(time.perf_counter() - t)"
            )
            return min(
                float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5)
            )

        bare, ours, used = map(
            seconds, ("import sympy", "import feedbacksym", "from feedbacksym import steady_state")
        )
        self.add(
            "`import feedbacksym`",
            f"{ours:.1g} s",
            f"`import sympy`: {bare:.2g} s",
            f"{ours / bare:.2f}×; {used / bare:.2f}× with the solver loaded",
            "1.5×",
            ours <= 1.5 * bare,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cutoff", type=float, default=300, help="seconds that a baseline may take"
    )
    ladder = Ladder(parser.parse_args().cutoff)
    for part in (ladder.symbolic, ladder.numeric, ladder.imports):
        part()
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
