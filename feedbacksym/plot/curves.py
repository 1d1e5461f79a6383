"""Closed forms and direct solves as curves and maps."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..boundary import public
from ..errors import InputError
from ..forms.closed_form import ClosedForm
from ..models import Model, checks
from ..models.checks import Given, StateLike
from ..models.model import lower_stages
from ..numeric import steady_state, sweep
from ..numeric.search import Asked
from ..results import StagedSteadyState
from .canvas import axes_of, maths, plain

_MARKERS = 9


def _grid(
    form: ClosedForm | sp.Expr, varied: dict[sp.Symbol, np.ndarray], values: Given
) -> tuple[list[sp.Symbol], dict[sp.Symbol, object], np.ndarray]:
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
    form: ClosedForm | sp.Expr,
    symbol: sp.Symbol,
    points: ArrayLike,
    values: Given = None,
    *,
    check: tuple[Model, Asked] | None = None,
    name: str | None = None,
    ax: Axes | None = None,
    rho0: StateLike | None = None,
    memory: Hashable = None,
    **style: object,
) -> Axes:
    """A closed form against one parameter. ``check=(model, quantity)`` adds direct solves as
    markers, from the start ``rho0`` and ``memory`` if one is given.

    ``name`` labels the vertical axis, and ``style`` goes to the line.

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
    ax = axes_of(ax)
    (line,) = ax.plot(x, heights)
    line.set(**style)
    if check is not None:
        few = x[np.linspace(0, len(x) - 1, _MARKERS + 2).round().astype(int)[1:-1]]
        solved = sweep(*check, {**point, symbol: few}, rho0=rho0, memory=memory)
        ax.plot(
            few, solved.real, "o", color=line.get_color(), markersize=3.5, markerfacecolor="white"
        )
    ax.set_xlabel(maths(symbol.name))
    if name:
        ax.set_ylabel(maths(name))
    return ax


@public
def contour_map(
    form: ClosedForm | sp.Expr,
    axes: Mapping[sp.Symbol, ArrayLike],
    values: Given = None,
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
    ax = axes_of(ax)
    mesh = ax.pcolormesh(x, y, heights, shading="gouraud", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=maths(name) if name else "")
    if level is not None and np.nanmin(heights) < level < np.nanmax(heights):
        ax.clabel(ax.contour(x, y, heights, [level], colors="white", linewidths=1), fmt="%g")
    ax.set(xlabel=maths(symbols[0].name), ylabel=maths(symbols[1].name))
    return ax


@public
def waiting_times(
    model: Model,
    values: Given,
    times: np.ndarray,
    *,
    ax: Axes | None = None,
    rho0: StateLike | None = None,
    memory: Hashable = None,
) -> Axes:
    """The waiting-time density w(t), in total and after each channel. ``rho0`` and ``memory``
    go to ``steady_state``.

    >>> example = fs.gallery.inversion()
    >>> len(fs.plot.waiting_times(example.model, example.values, np.linspace(0, 4)).lines)
    3
    """
    labels = lower_stages(model).labels
    state, ax = steady_state(model, values, rho0=rho0, memory=memory), axes_of(ax)
    assert isinstance(state, StagedSteadyState)
    ax.plot(times, state.waiting_time(times), color="black", label="all")
    rates = {label: state.jump_rate(label) for label in labels}
    sources = [label for label, rate in rates.items() if rate > 1e-14 * sum(rates.values())]
    if len(sources) > 1:
        for label in sources:
            ax.plot(times, state.waiting_time(times, label), "--", label=f"after {plain(label)}")
        ax.legend(frameon=False)
    ax.set(xlabel="time between detections $t$", ylabel="$w(t)$", ylim=(0, None))
    return ax
