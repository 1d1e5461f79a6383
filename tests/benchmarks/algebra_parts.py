"""The parts of the ladder beyond two levels, against Singular, Giac, and formulas by hand."""

from tests.benchmarks import rivals
from tests.benchmarks.algebra_rungs import problem

RUNGS = "algebra_rungs"
_LONG = 90  # seconds, for the model on which the rivals need more than a minute


def _fastest(name, methods, cutoff):
    runs = {method: rivals.solve(method, *problem(name), cutoff) for method in methods}
    return min(runs.items(), key=lambda run: run[1].get("seconds", float("inf")))[::-1]


def determinants(ladder):
    ours, work = ladder.run("exact", "four_level_ladder", module=RUNGS), "Four-level ladder"
    rival = _fastest("four_level_ladder", rivals.METHODS, ladder.cutoff)
    ladder.race(f"{work}, 9 symbols: a population and its value", ours, *rival, 1)
    page = ladder.run("printed", "four_level_ladder", module=RUNGS)
    extra = f"{page['operations']} operations"
    ladder.race("Its LaTeX", page, {"seconds": ours["seconds"]}, "that solve", 1, extra=extra)
    for work, name in (
        ("Two coupled qubits, 5 symbols", "coupled_qubits"),
        ("Λ system, 7 symbols", "lambda_system"),
    ):
        ours, rival = ladder.run("exact", name, module=RUNGS), _fastest(name, rivals.METHODS, 10)
        ladder.race(f"{work}: the same", ours, *rival, 1 / 5, target="within 5×")
    for work, name, cutoff in (
        ("Three-qubit chain, 4 symbols", "qubit_chain", 10),
        ("With a second detuning", "detuned_chain", _LONG),
    ):
        ours = ladder.run("exact", name, module=RUNGS)
        rival = _fastest(name, rivals.METHODS, cutoff)
        ladder.race(f"{work}: the same", ours, *rival, 10 if cutoff == _LONG else 1)


def by_hand(ladder):
    for name, pair in ladder.run("by_hand", module=RUNGS).items():
        if name != "megabytes":
            ours, hand = pair
            row = f"{ours} operations", f"by hand: {hand}", f"{ours / hand:.2f}", "1.5"
            ladder.add(f"Size: {name}", *row, ours <= 1.5 * hand)


def random_protocols(ladder):
    ours = ladder.run("random_protocols", 100, module=RUNGS)
    ladder.add(
        "ρ and its value for 100 random protocols of 3 and 4 levels",
        f"at most {ours['seconds']:.2g} s",
        "",
        f"median {ours['median']:.2g} s; {ours['wrong']} differ from a direct solve",
        "15 s",
        ours["seconds"] <= 15 and not ours["wrong"],
        ours,
    )
