"""docs/api.md, from the docstrings: python -m tests.api_page"""

import inspect
from functools import cached_property
from pathlib import Path

import feedbacksym as fs
from feedbacksym.files import write_atomically

PAGE = Path(__file__).parents[1] / "docs" / "api.md"


def summary(item):
    return " ".join((inspect.getdoc(item) or "").split("\n\n")[0].split()).replace("|", "\\|")


def row(name, item):
    if callable(item) and not (inspect.isclass(item) and issubclass(item, Exception)):
        signature = inspect.signature(item)
        plain = [
            p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
        ]
        name += "" if item in (fs.Verdict, fs.Model) else str(inspect.Signature(plain))
    return f"| `{name}` | {summary(item)} |"


def table(title, rows, text=""):
    return [
        f"### {title}",
        "",
        *[text, ""] * bool(text),
        *(["| Name | Meaning |", "| --- | --- |", *rows, ""] if rows else []),
    ]


def members(kind, *without):
    known = {name for other in without for name in dir(other)}
    names = [name for name in dir(kind) if not name.startswith("_") and name not in known]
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
        if inspect.ismodule(module) and name != "results":
            lines += table(
                f"`fs.{name}`", [row(key, getattr(module, key)) for key in module.__all__]
            )
    lines += ["## Members", ""]
    for name in (
        "Levels",
        "Model",
        "Pulse",
        "ClosedForm",
        "Quantity",
        "Verdict",
        "Report",
        "Manuscript",
    ):
        lines += table("Every model" if name == "Model" else f"`{name}`", members(items[name]))
    lines += ["## What the solvers return", ""]
    lines += [" ".join(fs.results.__doc__.split()).partition(". ")[2], ""]
    kinds = [getattr(fs.results, name) for name in fs.results.__all__]
    for kind in sorted(kinds, key=lambda x: (not issubclass(x, fs.results.State), len(x.__mro__))):
        bases = [base for base in kinds if base in kind.__mro__[1:]]
        bases = [x for x in bases if not any(x in other.__mro__[1:] for other in bases)]
        names = " and ".join(f"`{base.__name__}`" for base in bases)
        text = summary(kind) + f" It has the members of {names}." * bool(bases)
        lines += table(f"`fs.results.{kind.__name__}`", members(kind, tuple, *bases), text)
    return "\n".join(lines)


if __name__ == "__main__":
    write_atomically(PAGE, page())
