"""Example 2 as printed, at the parameters of the paper's figure."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from ... import gallery, numeric
from ...symbolic.matrices import jump_superoperator, no_jump_liouvillian
from .finding import Finding, as_array, stacked


def _superoperator(operator: np.ndarray) -> np.ndarray:
    return np.kron(operator.conj(), operator)


def _trace(vector: np.ndarray) -> float:
    return float(vector[::4].sum().real)


def findings() -> Iterator[Finding]:
    example = gallery.reversal()
    model, atom, symbols = example.model, example.levels, example.symbols
    values = {symbol: float(value) for symbol, value in example.values.items()}
    rate, occupation, catch = (values[symbols[name]] for name in ("gamma_B", "Nbar_B", "tau_c"))
    state = numeric.steady_state(model, values)
    rho, ground = stacked(state.rho), stacked(atom.projector("G"))
    quiet = as_array(no_jump_liouvillian(model), values)
    jump = as_array(jump_superoperator(model, "emit"), values)
    pulse = _superoperator(expm(0.25j * np.pi * as_array(atom.pauli("y", "G", "D"))))

    def propagator(tau: float) -> np.ndarray:
        if tau < catch:
            return expm(tau * quiet)
        return expm((tau - catch) * quiet) @ pulse @ expm(catch * quiet)

    bright = rate * (occupation + 1) * state.expect(atom.projector("B"))
    yield Finding("S.IV.C", "J ρ = γB(N̄B + 1) P_B |G><G|", bright * ground, jump @ rho)
    as_defined = _superoperator(np.sqrt(rate * occupation) * as_array(atom.transition("G", "B")))
    yield Finding(
        "S.IV.C",
        "the monitored jump is L_B^-",
        as_defined,
        jump,
        "L_B^- is defined as absorption; the monitored jump is L_B^+",
    )
    yield Finding("S.IV.C", "L0 decays", True, np.linalg.eigvals(quiet).real.max() < 0)
    printed_omega = (
        np.linalg.solve(quiet, expm(catch * quiet) - np.eye(9) - pulse @ expm(catch * quiet)) @ jump
    )
    yield Finding("S.IV.C", "ρ = Ωρ with the printed Ω", printed_omega @ rho, rho)
    resolved = [stacked(state.resolved("emit", tau)) for tau in (1, 5)]
    yield Finding(
        "End Matter, S.IV.C",
        "G(τ) and ϱ(τ)",
        [bright * propagator(tau) @ ground for tau in (1, 5)],
        resolved,
    )
    yield Finding("S.IV.C", "Tr ϱ(τ) is normalised", 1, state.probability("emit"))
    caught = propagator(catch) @ ground
    yield Finding(
        "End Matter, S.IV.C",
        "ρ_on(τc)",
        caught / _trace(caught),
        stacked(state.conditional("emit", catch)),
    )
    off = gallery.reversal_drive_off()
    later = {**values, off.symbols["t_on"]: 2, off.symbols["t_off"]: 2.2}
    undriven = as_array(no_jump_liouvillian(off.model, "emit", 1), later)
    caught = pulse @ expm(2.2 * undriven) @ expm(2 * quiet) @ ground
    yield Finding(
        "End Matter",
        "ρ_off(τc)",
        caught / _trace(caught),
        stacked(numeric.steady_state(off.model, later).conditional("emit", 4.2)),
    )
    for n, name in ((1, "<Δt> = -Tr(L0⁻¹ ρ)"), (2, "<Δt²> = 2 Tr(L0⁻² ρ)")):
        printed = n * _trace(np.linalg.matrix_power(-quiet, -n) @ rho)
        right = (
            "the wait starts from the post-jump state and runs under G(τ); its mean is "
            "1/(jump rate)"
        )
        yield Finding("S.IV.C, Fig. 4", name, printed, state.waiting_moment(n), right)
    early, late, never = (
        numeric.steady_state(model, {**values, symbols["tau_c"]: tau}) for tau in (0.5, 4.2, 200)
    )
    dark = [x.expect(atom.projector("D")) for x in (early, never, late)]
    yield Finding(
        "Example 2",
        "an early pulse fills D, a late one empties it",
        True,
        dark[0].real > dark[1].real > dark[2].real,
    )
    waits = [x.waiting_moment(1).real for x in (early, never, late)]
    yield Finding(
        "Example 2", "<Δt> rises and falls with P_D", True, waits[0] > waits[1] > waits[2]
    )
    unpulsed = numeric.steady_state(model, {**values, symbols["theta"]: 0})
    yield Finding("Fig. 4", "τc → ∞ is no feedback", unpulsed.rho, never.rho)
