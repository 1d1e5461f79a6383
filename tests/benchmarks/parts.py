"""The parts of the ladder: which rung meets which baseline, and the target. Each takes a Ladder."""

import subprocess
import sys

from tests.benchmarks.algebra_parts import by_hand, determinants, random_protocols

NUMERIC = "numeric_rungs"
INPUTS = {
    "qutip": "QuTiP operators",
    "numpy": "arrays",
    "sympy": "`fs.tensor`",
    "symbols": "symbols",
}


def closed_forms(ladder):
    def derive(name):
        # Verifying takes far longer than deriving, so it is done once.
        facts, again = ladder.run("derive", name), ladder.run("derive_unchecked", name, repeats=2)
        return {**facts, "seconds": min(facts["seconds"], again["seconds"])}

    first = derive("inversion")
    ladder.race(
        "Example 1, P_e", first, ladder.run("plain", "inversion", True), "plain SymPy", 30, 300
    )
    shape = f"{first['operations']} operations, {first['names']} abbreviations"
    is_short = first["operations"] <= 88 and first["names"] <= 8
    ladder.add("Its size", shape, "the paper: 88 and 5", "", "88 and 8", is_short)
    ours, rival = derive("coupled_qubits"), ladder.run("solve_den", "coupled_qubits", True)
    lowest = {"extra": "lowest terms" * ours["lowest"], "also": ours["lowest"]}
    ladder.race("Two coupled qubits, 5 symbols", ours, rival, "`solve_den`", 10, **lowest)
    for work, name, factor, megabytes in (
        ("Detuned Example 1", "detuned_inversion", 2, 1000),
        ("Example 2, all 9 symbols", "reversal", 2, 1000),
        ("Two qubits, timed, 5 symbols", "timed_qubits", 0, 2000),
        ("5-level ladder, timed, 4 symbols", "timed_ladder", 0, 2000),
        ("Three-qubit chain, 4 symbols", "qubit_chain", 0, 2000),
    ):
        ours, rival = derive(name), ladder.run("plain", name, True)
        extra = f"{ours['operations']:,} operations, {'verified' if ours['verified'] else 'wrong'}"
        ladder.race(work, ours, rival, "plain SymPy", factor, megabytes, extra)


def sizes(ladder):
    for name, pair in ladder.run("sizes").items():
        if name != "megabytes":
            limit = 1 if name.startswith("tau") else 1.25
            ladder.add(
                f"Size: {name.replace('_', ' ', not name.startswith('tau'))}",
                f"{pair[0]} operations",
                f"published: {pair[1]}",
                f"{pair[0] / pair[1]:.2f}",
                f"{limit}",
                pair[0] <= limit * pair[1],
            )


def compiled(ladder):
    batched, plain = "batched `expm` and `solve`", "`sp.lambdify`"
    for work, case, rivals in (
        ("P_e, 10⁶ points, one decade about the base point", "inversion,1", (batched, plain)),
        ("P_e, 10⁶ points, six decades of each parameter", "inversion,6", (batched, plain)),
        ("detuned P_e (root sums), 10⁵ points, two decades", "detuned,2", (batched,)),
        ("derivative of that (root sums of order 2), 10⁵ points", "slope,2", ()),
        ("thermostat error (erfc), 10⁶ points, six decades", "thermostat,6", (plain,)),
        ("P_e of a shaped pulse (an integral), 10⁴ points, one decade", "shaped,1", ()),
    ):
        ours = ladder.run("compiled", case, module=NUMERIC)
        extra = f"error {ours['error']:.0e}, {ours['balls']} points in balls"
        met = ours["error"] < 1e-9 and ours["balls"] <= 0.01 * ours["count"]
        work, target = f"Compiled {work}", "under 1% in balls"
        if not rivals:
            ladder.add(work, f"{ours['seconds']:.2g} s", "", extra, target, met, ours)
        for name in rivals:
            rival = ladder.run("batched" if name == batched else "lambdified", case, True, NUMERIC)
            # Unchecked floats lose some points, which is reported; elsewhere they must agree.
            pairs = list(zip(ours["sample"], rival.get("sample", ())))
            lost = sum(not abs(x - y) <= 1e-9 * abs(x) + 1e-300 for x, y in pairs) / (
                len(pairs) or 1
            )
            note = f"; the baseline misses 1e-9 at {lost:.1%} of the points" * bool(lost)
            ladder.race(
                work,
                ours,
                rival,
                name,
                0,
                extra=extra + note,
                also=met and lost < 0.5,
                target=target,
            )


def sweep(ladder):
    for count in (100, 10_000):
        rival = ladder.run("batched_sweep", count, True, NUMERIC)
        for asked, words in (("operator", "an operator"), ("function", "a function")):
            ours = ladder.run("sweep", f"{asked},{count}", module=NUMERIC)
            work = f"Sweep of Example 1 with {words}, {count:,} points"
            ladder.race(work, ours, rival, "batched `expm` and `solve`", 1 / 5, target="within 5×")


def _against_qutip(ladder, work, kind, dimension, rival, name, extra=""):
    """All the inputs are timed, and the slowest of them runs the race."""
    runs = ladder.run(kind, dimension, module=NUMERIC)
    slowest = max(INPUTS, key=lambda given: runs[given]["seconds"])
    ours = {**runs[slowest], "megabytes": runs["megabytes"]}
    error = max(runs[given]["error"] for given in INPUTS)
    notes = f"error {error:.0e}{extra}; slowest from {INPUTS[slowest]}"
    ladder.race(work, ours, rival, name, 1, extra=notes, also=error < 1e-8, tolerance=2e-8)


def evolution(ladder):
    for dimension in (6, 20, 50):
        rival = ladder.run("mesolve", dimension, True, NUMERIC)
        name = f"`mesolve` ({rival['method']})" if "method" in rival else "`mesolve`"
        extra = f" against {rival['error']:.0e}" if "error" in rival else ""
        work = f"Cavity and qubit at 500 times, dimension {dimension}"
        _against_qutip(ladder, work, "evolve", dimension, rival, name, extra)


def steady(ladder):
    for dimension in (20, 50, 100, 200):
        rival = ladder.run("steadystate", dimension, True, NUMERIC)
        work = f"Its steady state, dimension {dimension}"
        _against_qutip(ladder, work, "steady", dimension, rival, "`steadystate`")
        ours = ladder.run("whole_state", dimension, module=NUMERIC)
        ladder.race("The whole ρ, each entry to its own size", ours, rival, "`steadystate`", 1)


def spectrum(ladder):
    rival = ladder.run("qutip_spectrum", 20, True, NUMERIC)
    name = f"`spectrum` ({rival['method']})" if "method" in rival else "`spectrum`"
    extra = f" against {rival['error']:.0e}" if "error" in rival else ""
    work = "Its emission spectrum at 1,000 frequencies, dimension 20"
    _against_qutip(ladder, work, "emission", 20, rival, name, extra)


def feedback(ladder):
    for dimension in (20, 100):
        ours, work = (
            ladder.run("sparse", dimension, module=NUMERIC),
            "Cavity and qubit with feedback",
        )
        for kind, name, tolerance in (
            ("dense", "dense Ω", 1e-8),
            ("trajectories", "`mcsolve` to 1%", 0.04),
        ):
            rival = ladder.run(kind, dimension, True, NUMERIC)
            ladder.race(f"{work}, dimension {dimension}", ours, rival, name, 1, tolerance=tolerance)


def growth(ladder):
    for work, kind, small in (
        ("Qubit with 100,000 memory values", "chain", 10_000),
        ("Qubit with 1,000 timed stages", "stages", 100),
        ("Reading a 1 MB manuscript", "manuscript", 100_000),
        ("Listing a 1 MB project with macros", "project", 100_000),
    ):
        tenth, whole = ladder.run(kind, small, repeats=3), ladder.run(kind, 10 * small)
        ratio = whole["seconds"] / tenth["seconds"]
        ladder.add(
            work,
            f"{whole['seconds']:.2g} s",
            f"a tenth of it: {tenth['seconds']:.2g} s",
            f"{ratio:.1f}× the time",
            "15×",
            ratio <= 15,
            whole,
        )


def imports(ladder):
    def seconds(statement):
        code = f"import time; t = time.perf_counter(); {statement}; print(time.perf_counter() - t)"
        return float(subprocess.check_output([sys.executable, "-c", code]))

    statements = "import sympy", "from feedbacksym import JumpFeedback, steady_state"
    bare, ours = map(min, zip(*(map(seconds, statements) for _ in range(5))))
    ladder.add(
        "Import, with the symbolic solver loaded",
        f"{ours:.2g} s",
        f"`import sympy`: {bare:.2g} s",
        f"{ours / bare:.2f}× the time",
        "1.5×",
        ours <= 1.5 * bare,
    )


PARTS = {
    part.__name__: part
    for part in (
        *(closed_forms, determinants, random_protocols, sizes, by_hand),
        *(compiled, sweep, evolution, steady, spectrum, feedback, growth, imports),
    )
}
