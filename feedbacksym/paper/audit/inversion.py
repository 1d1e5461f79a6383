"""Example 1 as printed. These formulas are claims to check; nothing is derived from them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy as sp
from scipy.linalg import expm

from ... import gallery, numeric
from ...latex.reading.formula import read_latex
from ...operators import Levels
from ...symbolic.matrices import jump_superoperator, no_jump_liouvillian, omega
from ...verify.check import verify
from ...verify.quantity import Quantity
from .finding import Finding, as_array

_PLUS, _MINUS = r"e^{\tau_1 \omega_r / 2}", r"e^{-\tau_1 \omega_r / 2}"
POPULATION = rf"""
P_e = \frac{{1}}{{1 + \xi}} \\
\xi = \frac{{\bar N + 1}}{{\bar N u \omega_r^2 \delta}}
    (u \omega_r^2 \delta - 4 (1 + \bar N) \lambda^2 \omega_r^2 e^{{-\bar N \tau_0 \gamma}}
    - \psi) \\
\psi = 2 \lambda^2 e^{{-(\bar N \tau_0 + \frac12 u \tau_1) \gamma}}
    [4 \delta + 8 u \lambda^2 ({_PLUS} + {_MINUS})
    - (\bar N + 1) \gamma u (\omega_r ({_PLUS} - {_MINUS}) + \gamma ({_PLUS} + {_MINUS}))] \\
u = 2 \bar N + 1 \\
\delta = \bar N (\bar N + 1) \gamma^2 + 4 \lambda^2 \\
\omega_r = \sqrt{{\gamma^2 - 16 \lambda^2}}
"""
DURATION = r"""
\tau_1^{\text{opt}} = \frac{2 [2\pi + \arctan(\frac{p \sqrt{16 - p^2}}{8 - p^2})
    - \pi \theta(\sqrt{8} - p)]}{\lambda \sqrt{16 - p^2}} \quad \text{for} \quad p < 4 \\
p = \gamma / \lambda
"""
_DECAY = r"e^{-\gamma \tau_1^{\text{opt}} / 2}"
COLD = rf"\frac{{1}}{{2 - {_DECAY} + \frac14 (\gamma/\lambda)^2 + \gamma \tau_0}} \\ {DURATION}"
DELAY = rf"\frac{{4 {_DECAY} - (\gamma/\lambda)^2}}{{4 \gamma}} \\ {DURATION}"
_COHERENCE = r"-\frac12 (1 + 2 \bar N) \gamma"
DRIVEN = rf"""\begin{{pmatrix}}
-\bar N \gamma & -i\lambda & i\lambda & 0 \\ -i\lambda & {_COHERENCE} & 0 & i\lambda \\
i\lambda & 0 & {_COHERENCE} & -i\lambda \\ 0 & i\lambda & -i\lambda & -(1 + \bar N) \gamma
\end{{pmatrix}}"""
THRESHOLD = 1.145


def findings() -> Iterator[Finding]:
    yield from _rotating_frame()
    yield from _matrices()
    yield from _formulas()


def _rotating_frame() -> Iterator[Finding]:
    atom, (spacing, drive, rabi, t) = Levels("g", "e"), (1.3, 1.1, 0.4, 0.7)
    x, z, up = (as_array(m) for m in (atom.pauli("x"), atom.pauli("z"), atom.transition("g", "e")))

    def rotated(operator: np.ndarray, time: float) -> np.ndarray:
        return expm(-0.5j * time * drive * z) @ operator @ expm(0.5j * time * drive * z)

    def hamiltonian(time: float) -> np.ndarray:
        return rotated(-spacing / 2 * z + rabi * np.cos(drive * time) * x, time) + drive / 2 * z

    slow, phase = -(spacing - drive) / 2 * z + rabi / 2 * x, np.exp(-1j * drive * t)
    yield Finding(
        "S.IV.A",
        "σ± picks up exp(∓iωt)",
        phase * up,
        rotated(up, t),
        "exp(±iωt), since σz|g> = +|g>",
    )
    fast = rabi / 2 * (phase**2 * up + up.T / phase**2)
    yield Finding(
        "S.IV.A",
        "counter-rotating terms of H'",
        slow + fast,
        hamiltonian(t),
        "σ+ carries exp(+2iωt)",
    )
    period = np.arange(8) * np.pi / (4 * drive)
    yield Finding(
        "S.IV.A", "H' = -Δσz/2 + λσx", slow, np.mean([hamiltonian(s) for s in period], axis=0)
    )


def _matrices() -> Iterator[Finding]:
    example = gallery.inversion()
    model, values = example.model, example.values
    N, _, lam, tau0, tau1 = model.symbols
    printed = read_latex(DRIVEN, model.symbols)
    off, on = as_array(printed.subs(lam, 0), values), as_array(printed, values)
    resting = no_jump_liouvillian(model)
    yield Finding("S.IV.B", "L0 with the drive off", off, as_array(resting, values))
    driven = no_jump_liouvillian(model, "emit", 1)
    yield Finding("S.IV.B", "L0 with the drive on", on, as_array(driven, values))
    emit, absorb = (as_array(jump_superoperator(model, k), values) for k in model.jumps)
    rest, wait = np.linalg.inv(off), expm(values[tau0] * off)
    step = rest - np.linalg.inv(on)
    as_printed = (
        -rest @ absorb + (-rest + step @ wait - step @ expm(values[tau1] * on) @ wait) @ emit
    )
    yield Finding("S.IV.B", "Ω", as_printed, as_array(omega(model), values))
    decays = [
        np.linalg.eigvals(as_array(resting, {**values, N: n})).real.max() < 0 for n in (0.3, 0)
    ]
    right = "only for N̄ > 0: at N̄ = 0 the state |g> is dark, so N̄ → 0 must follow τ1 → τ1opt"
    yield Finding("S.IV.B, Fig. 3", "L0 decays, also at N̄ = 0", [True, True], decays, right)


def _formulas() -> Iterator[Finding]:
    example = gallery.inversion()
    model, excited = example.model, example.levels.projector("e")
    N, gamma, lam, tau0, tau1 = model.symbols
    claims = {
        "P_e = 1/(1 + ξ)": POPULATION,
        "τ1opt": DURATION,
        "P_e for N̄ → 0": COLD,
        "τ0max below the threshold": DELAY,
    }
    for (name, text), quantity in zip(claims.items(), example.results.values()):
        verdict = verify(text, model, quantity, samples=28 if text is POPULATION else 12)
        yield Finding("S.IV.B" if text is POPULATION else "End Matter", name, text, verdict)
    pe, best, _, longest = (Quantity(x).derive(model) for x in example.results.values())

    def duration(ratio: float, scale: float = 1) -> float:
        return float(best.evalf({gamma: ratio * scale, lam: scale}))

    def searched(occupation: float, delay: float) -> float:
        values = {gamma: 1, lam: 1, N: occupation, tau0: delay}
        return numeric.maximize(model, excited, {tau1: (0, 3)}, values).point[tau1]

    optima = searched(0.1, 0), searched(1, 0.3)
    yield Finding("End Matter", "τ1opt is free of N̄ and τ0", *optima, tolerance=1e-5)
    yield Finding(
        "End Matter",
        "τ1opt depends solely on γ/λ",
        duration(1),
        duration(1, 2),
        "λτ1opt does; doubling γ and λ halves τ1opt",
    )
    rising = np.diff(pe.lambdify()(0.3, 5, 1, 0.2, np.linspace(0, 4, 60))).min() > 0
    yield Finding("End Matter", "no finite τ1opt for γ > 4λ", True, rising)
    ratios = np.linspace(0.05, 3.9, 40)
    yield Finding(
        "Example 1", "τ1opt → a π pulse for γ ≪ λ", np.pi / 2, float((lam * best).limit(gamma, 0))
    )
    yield Finding(
        "Example 1", "τ1opt exceeds a π pulse", True, min(map(duration, ratios)) > np.pi / 2
    )
    rising = np.diff([p * duration(p) for p in ratios]).min() > 0
    yield Finding("Example 1", "γτ1opt rises with γ/λ", True, rising)
    yield Finding("Example 1", "τ0max → 1/γ for γ ≪ λ", 1, float((gamma * longest).limit(gamma, 0)))
    threshold = float(longest.nsolve(0, gamma, (1, 2), {lam: 1}))
    yield Finding(
        "Example 1, S.IV.B",
        "inversion needs γ/λ < 1.145",
        THRESHOLD,
        threshold,
        f"{threshold:.11f}",
        5e-4,
    )
    beyond = float(read_latex(DELAY, model.symbols).subs({gamma: sp.Rational(3, 2), lam: 1}))
    yield Finding(
        "Example 1",
        "τ0max = 0 above the threshold",
        0,
        beyond,
        "the formula is negative there (γ/λ = 1.5): no delay gives inversion",
    )
    tuned = pe.subs({tau1: best, tau0: 0, gamma: 1, lam: 1})
    critical, grid = float(tuned.nsolve(0.5, N, (0.01, 10))), np.geomspace(1e-3, 100, 60)
    yield Finding(
        "Example 1",
        f"P_e > 1/2 just for N̄ < N̄c ({critical:.6f} at γ = λ)",
        grid < critical,
        tuned.lambdify()(grid) > 0.5,
    )
    cooled = numeric.steady_state(gallery.cooling().model, example.values).expect(excited)
    thermal = numeric.steady_state(model, {**example.values, tau1: 0}).expect(excited)
    yield Finding("End Matter", "a drive after absorption cools", True, cooled.real < thermal.real)
