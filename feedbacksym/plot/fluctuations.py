"""Spectra and correlations of a steady state, by direct solves."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..boundary import public
from ..errors import InputError
from ..models import Model
from ..models.checks import Given, StateLike
from ..numeric import steady_state
from ..operators import MatrixLike
from ..results import FilteredSteadyState, SteadyState
from ..results.counting import GivenWeights
from .canvas import axes_of

_UNSEEN = 1e-6  # of a curve's height


def _solved(
    model: Model, values: Given, rho0: StateLike | None, memory: Hashable
) -> SteadyState | FilteredSteadyState:
    state = steady_state(model, values, rho0=rho0, memory=memory)
    assert isinstance(state, (SteadyState, FilteredSteadyState))
    return state


def _points(given: ArrayLike, argument: str) -> np.ndarray:
    points = np.asarray(given)
    if points.ndim != 1 or not points.size or points.dtype.kind not in "iuf":
        raise InputError(f"{argument} is {given!r:.60}; pass real numbers, as from np.linspace.")
    return points


@public
def spectrum(
    model: Model,
    values: Given,
    frequencies: ArrayLike,
    operator: MatrixLike | None = None,
    *,
    weights: GivenWeights = None,
    ax: Axes | None = None,
    rho0: StateLike | None = None,
    memory: Hashable = None,
    **style: object,
) -> Axes:
    """The emission spectrum of ``operator``; without one, the spectrum of the measured current,
    with these ``weights``, or of a filtered signal.

    ``rho0`` and ``memory`` go to ``steady_state``, and ``style`` to the line. To draw a closed
    form, use ``curve``.

    >>> example = fs.gallery.fluorescence()
    >>> down = example.levels.transition("e", "g")
    >>> fs.plot.spectrum(example.model, example.values, np.linspace(-5, 5), down).get_ylabel()
    'emission spectrum $S(\\\\omega)$'
    """
    omega, state = _points(frequencies, "frequencies"), _solved(model, values, rho0, memory)
    if weights is not None and (operator is not None or not isinstance(state, SteadyState)):
        raise InputError("weights belong to the spectrum of a counted current; leave them out.")
    if operator is not None:
        kind, heights = "emission", state.emission_spectrum(operator, omega)
    elif isinstance(state, SteadyState):
        kind, heights = "current", state.spectrum(omega, weights)
    else:
        kind, heights = "signal", state.spectrum(omega)
    ax = axes_of(ax)
    ax.plot(omega, heights)[0].set(**style)
    ax.set(xlabel=r"frequency $\omega$", ylabel=rf"{kind} spectrum $S(\omega)$")
    return ax


@public
def correlation(
    model: Model,
    values: Given,
    times: ArrayLike,
    a: MatrixLike | None = None,
    b: MatrixLike | None = None,
    *,
    ax: Axes | None = None,
    rho0: StateLike | None = None,
    memory: Hashable = None,
    **style: object,
) -> Axes:
    """<a(t) b(0)>, with its imaginary part dashed; without operators, g²(t) of all detections.

    ``rho0`` and ``memory`` go to ``steady_state``, and ``style`` to the line.

    >>> example = fs.gallery.fluorescence()
    >>> fs.plot.correlation(example.model, example.values, np.linspace(0, 6)).get_ylabel()
    '$g^{(2)}(t)$'
    """
    t, state = _points(times, "times"), _solved(model, values, rho0, memory)
    if a is not None and b is not None:
        name, heights = r"\langle a(t)\,b(0)\rangle", np.asarray(state.correlation(a, b, t))
    elif a is None and b is None and isinstance(state, SteadyState):
        name, heights = "g^{(2)}(t)", np.asarray(state.g2(t))
    else:
        raise InputError("a and b: pass both operators; or neither, for g² of counted detections.")
    ax = axes_of(ax)
    (line,) = ax.plot(t, heights.real)
    line.set(**style)
    if abs(heights.imag).max() > _UNSEEN * abs(heights).max():
        name_of_line = str(style.get("label", ""))
        line.set_label(f"Re {name_of_line}".strip())
        ax.plot(t, heights.imag, "--", color=line.get_color(), label=f"Im {name_of_line}".strip())
        ax.legend(frameon=False)
    ax.set(xlabel="delay $t$", ylabel=f"${name}$")
    return ax
