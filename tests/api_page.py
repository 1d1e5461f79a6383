"""docs/api.md, from the docstrings: python -m tests.api_page"""

import inspect
from functools import cached_property
from pathlib import Path

import feedbacksym as fs
from feedbacksym.files import write_atomically
from feedbacksym.numeric import evolution, filtered, jump_states, search, trajectories
from feedbacksym.symbolic import evolution as exact_evolution
from feedbacksym.symbolic import fast_filter, passage_times, states, steady
from feedbacksym.symbolic import filtered as exact_filtered
from feedbacksym.symbolic import jump_states as exact_jump_states

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
RESULTS = {
    "Steady state under jump feedback": [exact_jump_states.JumpSteadyState],
    "Its numeric twin also has": [jump_states.JumpSteadyState, exact_jump_states.JumpSteadyState],
    "States with a discrete memory": [states.ChargeSteadyState, states.SteadyState],
    "A charge window in time": [states.ChargeState, states.MemoryState],
    "Steady state as a series": [steady.SeriesState],
    "Filtered feedback, symbolic": [exact_filtered.FilteredSteadyState],
    "Its fast-filter limit": [fast_filter.FastFilterState],
    "Filtered feedback, numeric": [filtered.FilteredState],
    "The Fokker-Planck equation": [exact_filtered.FokkerPlanck, tuple],
    "Jump feedback in time, numeric": [evolution.JumpState],
    "States at several times": [evolution.Evolution],
    "Laplace transform": [exact_evolution.Transform],
    "First passage": [passage_times.FirstPassage],
    "Trajectories": [trajectories.Trajectories],
    "A numeric optimum": [search.Optimum, tuple],
}


def summary(item):
    return " ".join((inspect.getdoc(item) or "").split("\n\n")[0].split()).replace("|", "\\|")


def row(name, item):
    if callable(item) and not (inspect.isclass(item) and issubclass(item, Exception)):
        signature = inspect.signature(item)
        plain = [
            p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
        ]
        name += "" if item is fs.Verdict else str(inspect.Signature(plain))
    return f"| `{name}` | {summary(item)} |"


def table(title, rows, text=""):
    return [
        f"### {title}",
        "",
        *[text, ""] * bool(text),
        *(["| Name | Meaning |", "| --- | --- |", *rows, ""] if rows else []),
    ]


def members(kind, without=object):
    names = [name for name in dir(kind) if not name.startswith("_") and not hasattr(without, name)]
    documented = (property, cached_property)
    found = ((name, getattr(kind, name)) for name in names)
    return [
        row(f".{name}", x) for name, x in found if inspect.isroutine(x) or isinstance(x, documented)
    ]


def page():
    lines = [
        "# API reference",
        "",
        "`help(...)` shows each defining equation and an example, in which `fs`, `sp` and `np` are",
        "feedbacksym, SymPy and NumPy.",
        "",
        "## Functions and classes",
        "",
    ]
    items = {name: getattr(fs, name) for name in fs.__all__}
    lines += table("`fs`", [row(name, x) for name, x in items.items() if not inspect.ismodule(x)])
    for name, module in items.items():
        if inspect.ismodule(module):
            lines += table(
                f"`fs.{name}`", [row(key, getattr(module, key)) for key in module.__all__]
            )
    lines += ["## Members", ""]
    for name in (
        "Levels",
        "JumpFeedback",
        "Pulse",
        "ClosedForm",
        "Quantity",
        "Verdict",
        "Report",
        "Manuscript",
    ):
        lines += table(
            "Every model" if name == "JumpFeedback" else f"`{name}`", members(items[name])
        )
    lines += ["## What the solvers return", ""]
    for title, kinds in RESULTS.items():
        lines += table(
            title,
            members(*kinds),
            summary(kinds[0]) if len(kinds) == 1 or kinds[1] is tuple else "",
        )
    return "\n".join(lines)


if __name__ == "__main__":
    write_atomically(PAGE, page())
