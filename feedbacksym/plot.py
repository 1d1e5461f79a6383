"""Plot helpers. Each takes matplotlib axes, or makes them, and returns them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.mathtext import MathTextParser

from .boundary import public
from .errors import InputError
from .forms.closed_form import ClosedForm
from .latex.names import name_latex
from .models import JumpFeedback, Model, Pulse, checks
from .models.jump import as_jump_model
from .numeric import steady_state, sweep

__all__ = ["contour_map", "curve", "timeline", "waiting_times"]

_MARKERS = 9


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(3.4, 2.5), layout="constrained")[1]


def _plain(text: Any) -> str:
    return str(text).replace("$", r"\$")


def _label(name: Any) -> str:
    text = f"${name_latex(str(name), formula=True)}$"
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return _plain(name)
    return text


def _grid(
    form: Any, varied: dict[Any, Any], values: Any
) -> tuple[list[sp.Symbol], dict[Any, Any], np.ndarray]:
    form = ClosedForm(form)
    symbols = [checks.as_symbol(symbol, "symbol", form.free_symbols) for symbol in varied]
    fixed = checks.as_point(values, form.free_symbols - set(symbols))
    point = {**{s: float(x) for s, x in fixed.items()}, **dict(zip(symbols, varied.values()))}
    heights = form.lambdify(list(point))(*point.values())
    if form.shape or np.iscomplexobj(heights):
        raise InputError("form must be a real scalar; plot one entry, or its real part.")
    return symbols, point, heights


@public
def curve(
    form: Any,
    symbol: sp.Symbol,
    points: Any,
    values: Mapping[Any, Any] | None = None,
    *,
    check: tuple[Model, Any] | None = None,
    name: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """A closed form against one parameter. ``check=(model, quantity)`` adds direct solves as
    markers.

    ``name`` labels the vertical axis, and ``style`` goes to ``Axes.plot``.

    >>> example = fs.gallery.inversion()
    >>> excited, tau1 = example.levels.projector("e"), example.symbols["tau_1"]
    >>> pe = fs.steady_state(example.model).expect(excited)
    >>> check = example.model, excited
    >>> ax = fs.plot.curve(pe, tau1, np.linspace(0, 3), example.values, check=check)
    >>> ax.get_xlabel()
    '$\\\\tau_{1}$'
    """
    x = np.asarray(points, float)
    (symbol,), point, heights = _grid(form, {symbol: x}, values)
    ax = _axes(ax)
    (line,) = ax.plot(x, heights, **style)
    if check is not None:
        few = x[np.linspace(0, len(x) - 1, _MARKERS + 2).round().astype(int)[1:-1]]
        solved = sweep(*check, {**point, symbol: few})
        ax.plot(
            few, solved.real, "o", color=line.get_color(), markersize=3.5, markerfacecolor="white"
        )
    ax.set_xlabel(_label(symbol.name))
    if name:
        ax.set_ylabel(_label(name))
    return ax


@public
def contour_map(
    form: Any,
    axes: Mapping[sp.Symbol, Any],
    values: Mapping[Any, Any] | None = None,
    *,
    level: float | None = None,
    name: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A closed form over two parameters, ``axes={x: points, y: points}``, with a contour at
    ``level``.

    >>> a, b = sp.symbols("a b", positive=True)
    >>> grid = np.linspace(0.1, 2, 20)
    >>> fs.plot.contour_map(a * b, {a: grid, b: grid}, level=1).get_ylabel()
    '$b$'
    """
    if len(checks.as_mapping(axes, "axes", "{x: points, y: points}")) != 2:
        raise InputError("axes must give exactly two symbols, as in {x: points, y: points}.")
    x, y = np.meshgrid(*axes.values())
    symbols, _, heights = _grid(form, dict(zip(axes, (x, y))), values)
    ax = _axes(ax)
    mesh = ax.pcolormesh(x, y, heights, shading="gouraud", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=_label(name) if name else "")
    if level is not None and np.nanmin(heights) < level < np.nanmax(heights):
        ax.clabel(ax.contour(x, y, heights, [level], colors="white", linewidths=1), fmt="%g")
    ax.set(xlabel=_label(symbols[0].name), ylabel=_label(symbols[1].name))
    return ax


@public
def waiting_times(
    model: JumpFeedback, values: Mapping[Any, Any] | None, times: Any, *, ax: Axes | None = None
) -> Axes:
    """The waiting-time density w(t), in total and after each channel.

    >>> example = fs.gallery.inversion()
    >>> len(fs.plot.waiting_times(example.model, example.values, np.linspace(0, 4)).lines)
    3
    """
    state, ax = steady_state(as_jump_model(model), values), _axes(ax)
    ax.plot(times, state.waiting_time(times), color="black", label="all")
    rates = {label: state.jump_rate(label) for label in model.jumps}
    sources = [label for label, rate in rates.items() if rate > 1e-14 * sum(rates.values())]
    if len(sources) > 1:
        for label in sources:
            ax.plot(times, state.waiting_time(times, label), "--", label=f"after {_plain(label)}")
        ax.legend(frameon=False)
    ax.set(xlabel="time between detections $t$", ylabel="$w(t)$", ylim=(0, None))
    return ax


@public
def timeline(
    model: JumpFeedback, values: Mapping[Any, Any] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The protocol: one row for each channel, with its stages as bars and its pulses as arrows.

    >>> example = fs.gallery.inversion()
    >>> [text.get_text() for text in fs.plot.timeline(example.model, example.values).texts][:2]
    ['wait\\n$\\\\tau_{0}$', 'new $H$\\n$\\\\tau_{1}$']
    """
    needed = {s for stage in as_jump_model(model)._stages for s in stage.duration.free_symbols}
    point, ax = checks.as_point(values, needed), _axes(ax)
    lengths = {stage: float(stage.duration.xreplace(point)) for stage in model._stages}
    finite = (
        sum(x for step in steps if np.isfinite(x := lengths.get(step, 0)))
        for steps in model.after.values()
    )
    edge = 1.4 * max(finite, default=0) or 1.0
    for row, steps in enumerate(model.after.values()):
        now = 0.0
        for step in steps:
            if isinstance(step, Pulse):
                arrow = {"arrowstyle": "->", "color": "C3"}
                ax.annotate(
                    "pulse",
                    (now, row - 0.25),
                    (now, row - 0.45),
                    ha="center",
                    color="C3",
                    fontsize="small",
                    arrowprops=arrow,
                    annotation_clip=False,
                )
                continue
            width = min(lengths[step], edge - now)
            changed = ", ".join(
                ["$H$"] * (step.hamiltonian is not None) + ["$L$"] * bool(step.jumps)
            )
            text = f"new {changed}" if changed else "wait"
            text += f"\n{_label(step.duration.name)}" if step.duration.is_Symbol else ""
            ax.barh(
                row,
                width,
                0.5,
                now,
                color="#9ecae1" if changed else "0.88",
                edgecolor="black",
                linewidth=0.6,
            )
            ax.text(now + width / 2, row, text, ha="center", va="center", fontsize="small")
            now += width
        if now < edge:
            ax.barh(row, edge - now, 0.5, now, color="white", edgecolor="black", linewidth=0.6)
            ax.text((now + edge) / 2, row, "base", ha="center", va="center", fontsize="small")
    ax.set_yticks(range(len(model.jumps)), [f"after {_plain(label)}" for label in model.jumps])
    ax.set(
        xlim=(0, edge),
        ylim=(len(model.jumps) - 0.5, -0.65),
        xlabel=r"time since the detection $\tau$",
    )
    return ax
