"""The data panels of the paper's figures, drawn from derived results. Circles are direct solves."""

from __future__ import annotations

import io
from collections.abc import Iterator
from pathlib import Path

import matplotlib.style
import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import gallery, numeric, plot
from ..errors import InputError
from ..files import write_atomically
from ..symbolic.matrices import no_jump_liouvillian
from ..symbolic.steady import steady_state
from ..verify.quantity import Quantity

_STYLE = {
    "font.size": 9,
    "font.family": "serif",
    "font.serif": ["STIXGeneral"],
    "mathtext.fontset": "stix",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.labelspacing": 0.25,
    "lines.linewidth": 1.3,
    "xtick.direction": "in",
    "ytick.direction": "in",
}
_RATIOS = {ratio: rf"$\gamma/\lambda = {ratio:g}$" for ratio in (0.1, 0.5, 1.0, 1.5)}
# The paper does not give the time at which it turns the dark drive off.
_DRIVE_ON = 2.0
Panels = Iterator[tuple[str, Axes]]


def _panel(height: float = 2.5) -> Axes:
    return Figure(figsize=(3.4, height), layout="constrained").add_subplot()


def _mark_inversion(ax: Axes) -> None:
    ax.axhline(0.5, color="0.6", linewidth=0.6, zorder=0)


def _inversion() -> Panels:
    example = gallery.inversion()
    N, gamma, lam, tau0, tau1 = example.model.symbols
    excited = example.levels.projector("e")
    pe, best, cold, longest = (Quantity(x).derive(example.model) for x in example.results.values())

    ax, occupations = _panel(), np.linspace(1e-3, 4, 200)
    for ratio, label in _RATIOS.items():
        values = {gamma: ratio, lam: 1, tau0: 0}
        values[tau1] = float(best.evalf(values))
        plot.curve(pe, N, occupations, values, check=(example.model, excited), ax=ax, label=label)
    thermal = pe.subs({tau1: 0})
    plot.curve(
        thermal,
        N,
        occupations,
        name="P_e",
        ax=ax,
        color="black",
        linestyle="--",
        label="no feedback",
    )
    _mark_inversion(ax)
    ax.set(xlim=(0, 4), ylim=(0, 1))
    ax.legend(ncols=2, loc="lower right")
    yield "inversion_b", ax

    ax = _panel()
    for ratio, label in _RATIOS.items():
        plot.curve(
            cold, tau0, np.linspace(0, 2, 200), {gamma: 1, lam: 1 / ratio}, ax=ax, label=label
        )
    _mark_inversion(ax)
    ax.set(
        xlim=(0, 2),
        ylim=(0.2, 1),
        xlabel=r"delay $\gamma\tau_0$",
        ylabel=r"$P_e$ for $\bar{N} \to 0$",
    )
    ax.legend()
    yield "inversion_c", ax

    ax, ratios = _panel(), np.linspace(1e-3, 1.5, 400)
    threshold = float(longest.nsolve(0, gamma, (1, 2), {lam: 1}))
    plot.curve(gamma * best, gamma, ratios, {lam: 1}, ax=ax, label=r"$\gamma\tau_1^\mathrm{opt}$")
    plot.curve(
        gamma * longest, gamma, ratios, {lam: 1}, ax=ax, label=r"$\gamma\tau_0^\mathrm{max}$"
    )
    ax.axvspan(threshold, 1.5, color="0.92", zorder=0)
    ax.text(
        (threshold + 1.5) / 2, 0.35, f"no inversion\nabove {threshold:.4f}", ha="center", fontsize=8
    )
    ax.set(
        xlim=(0, 1.5),
        ylim=(0, 3.2),
        xlabel=r"$\gamma/\lambda$",
        ylabel=r"time in units of $1/\gamma$",
    )
    ax.legend(loc="upper left")
    yield "inversion_d", ax


def _reversal() -> Panels:
    example = gallery.reversal()
    catch, theta, phi = (example.symbols[name] for name in ("tau_c", "theta", "phi"))
    fixed = {s: float(x) for s, x in example.values.items() if s not in (catch, theta, phi)}
    model, levels = example.model.subs(fixed), example.levels
    angles, times = {theta: np.pi / 2, phi: np.pi / 2}, np.linspace(0, 12, 160)
    state = steady_state(model)

    ax = _panel(2.9)
    for level in "GDB":
        operator = levels.projector(level)
        population, check = state.expect(operator), (model, operator)
        plot.curve(population, catch, times, angles, check=check, ax=ax, label=f"$P_{level}$")
    ax.set(xlim=(0, 12), ylim=(0, 1), xlabel=r"$\tau_c$ ($\mu$s)", ylabel="steady-state population")
    ax.legend(loc="center", bbox_to_anchor=(0.27, 0.49), handlelength=1.2)
    inset = ax.inset_axes((0.52, 0.29, 0.44, 0.46))
    plot.curve(state.waiting_moment(1), catch, times, angles, ax=inset, color="black", label="true")
    inverse = np.linalg.inv(np.array(no_jump_liouvillian(model), complex))
    rhos = (numeric.steady_state(model, {**angles, catch: time}).rho for time in times)
    printed = [-(inverse @ rho.T.ravel()).reshape(3, 3).trace().real for rho in rhos]
    inset.plot(times, printed, "--", color="C3", label="printed formula")
    inset.set(xlim=(0, 12), ylim=(0, 14))
    inset.set_xlabel(r"$\tau_c$ ($\mu$s)", fontsize=7, labelpad=0)
    inset.set_ylabel(r"$\langle\Delta t\rangle$ ($\mu$s)", fontsize=7, labelpad=0)
    inset.tick_params(labelsize=7)
    inset.legend(fontsize=7, handlelength=1.4)
    yield "reversal_b", ax

    ax, caught = _panel(), state.conditional("emit", catch)
    turn, values = np.linspace(0, 2 * np.pi, 200), {theta: np.pi / 2, catch: 4.2}
    for index, level in enumerate("GD"):
        check = (model, lambda s, i=index: s.conditional("emit", 4.2)[i, i])
        plot.curve(
            caught[index, index], phi, turn, values, check=check, ax=ax, label=f"$P_{level}$"
        )
    ax.set_xticks(np.arange(5) * np.pi / 2, ["0", r"$\pi/2$", r"$\pi$", r"$3\pi/2$", r"$2\pi$"])
    ax.set(
        xlim=(0, 2 * np.pi),
        ylim=(0, 1),
        xlabel=r"pulse axis $\phi$",
        ylabel="population after the pulse",
    )
    ax.legend(loc="center", bbox_to_anchor=(0.25, 0.5))
    yield "end_matter_b", ax

    ax, off = _panel(), gallery.reversal_drive_off()
    switched = Quantity(off.results["P_G^off"]).derive(off.model)
    late = switched.subs(
        {**fixed, off.symbols["t_on"]: _DRIVE_ON, off.symbols["t_off"]: catch - _DRIVE_ON}
    )
    for form, first, line, drive in (
        (caught[0, 0], 0.02, "-", "on"),
        (late, _DRIVE_ON, "--", rf"off from {_DRIVE_ON:g} $\mu$s"),
    ):
        about_y, span = form.subs({phi: sp.pi / 2}), np.linspace(first, 8, 120)
        for angle, colour, pulse in (
            (about_y.argmax(theta), "C0", "best pulse"),
            (0, "C3", "no pulse"),
        ):
            pulsed, label = about_y.subs({theta: angle}), rf"{pulse}, $\Omega_{{DG}}$ {drive}"
            plot.curve(pulsed, catch, span, ax=ax, color=colour, linestyle=line, label=label)
    ax.set(xlim=(0, 8), ylim=(0, 1.02), xlabel=r"$\tau_c$ ($\mu$s)", ylabel=r"$P_G$ at $\tau_c$")
    ax.legend(loc="lower left", fontsize=7)
    yield "end_matter_c", ax


def draw(folder: Path) -> Iterator[Path]:
    """Write each panel as PDF and PNG, and yield the paths."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create the folder {folder}: {error.strerror}.") from error
    with matplotlib.style.context(_STYLE):
        for panels in (_inversion(), _reversal()):
            for name, ax in panels:
                for kind, metadata in (("pdf", {"CreationDate": None}), ("png", {})):
                    image, figure = io.BytesIO(), ax.figure
                    assert isinstance(figure, Figure)
                    figure.savefig(image, format=kind, dpi=200, metadata=metadata)
                    write_atomically(path := folder / f"{name}.{kind}", image.getvalue())
                    yield path
