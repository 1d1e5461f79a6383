"""Shared by the derivations: wrapping displays into a document."""

import feedbacksym as fs


def page(title, *parts):
    """A standalone document. A part is text, or a (name, formula) pair."""
    body = [x if isinstance(x, str) else fs.ClosedForm(x[1]).latex(x[0], width=540) for x in parts]
    return "\n".join(
        [
            r"\documentclass{article}",
            r"\usepackage[a4paper,landscape,margin=2cm]{geometry}",
            r"\usepackage{amsmath,amssymb}",
            r"\allowdisplaybreaks",
            r"\begin{document}",
            rf"\section*{{{title}}}",
            *body,
            "\\end{document}\n",
        ]
    )


def report(example):
    """The verified results of a gallery model."""
    options = {"title": example.title, "ranges": example.ranges, "tolerance": example.tolerance}
    written = fs.Report(example.model, example.results, levels=example.levels, **options)
    if not written.ok:
        raise SystemExit(f"{example.title}: {written.verdicts}")
    return written.latex()
