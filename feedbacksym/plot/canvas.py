"""Axes, and names that matplotlib can set."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.mathtext import MathTextParser

from ..latex.names import name_latex


def axes_of(ax: Axes | None, size: tuple[float, float] = (3.4, 2.5)) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def plain(text: object) -> str:
    return str(text).replace("$", r"\$")


def maths(name: object) -> str:
    text = f"${name_latex(str(name), formula=True)}$"
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return plain(name)
    return text
