"""Results 1 and 2, the memories, and the earlier feedback equations, as printed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np
import sympy as sp
from numpy.polynomial.legendre import leggauss
from scipy.integrate import quad

from ... import gallery, numeric
from ...forms.closed_form import ClosedForm
from ...models import DiscreteFeedback, HomodyneFeedback, JumpFeedback, Stage, instruments, memories
from ...operators import Levels, as_scalar
from ...symbolic.diffusion import diffusion_limit
from ...symbolic.matrices import generator, jump_superoperator, omega, propagator, transfer_matrix
from .finding import Finding, as_array, stacked

_ATOM = Levels("g", "e")
_X, _Y, _Z = (_ATOM.pauli(axis) for axis in "xyz")
_DOWN = _ATOM.transition("e", "g")
_DT = sp.Symbol("dt", positive=True)
_OUTCOME, _SIGNAL = sp.symbols("z y", real=True)
_RHO = np.array([[0.7, 0.1 - 0.2j], [0.1 + 0.2j, 0.3]])


def _commutator(operator: sp.ImmutableMatrix, rho: np.ndarray = _RHO) -> np.ndarray:
    return -1j * (as_array(operator) @ rho - rho @ as_array(operator))


def _jump(operator: sp.ImmutableMatrix, rho: np.ndarray = _RHO) -> np.ndarray:
    return as_array(operator) @ rho @ as_array(operator.H)


def _loss(operator: sp.ImmutableMatrix, rho: np.ndarray = _RHO) -> np.ndarray:
    rate = as_array(operator.H * operator)
    return -(rate @ rho + rho @ rate) / 2


def _dissipator(operator: sp.ImmutableMatrix, rho: np.ndarray = _RHO) -> np.ndarray:
    return _jump(operator, rho) + _loss(operator, rho)


def _nodes(*edges: float) -> list[tuple[float, float]]:
    rule = list(zip(*leggauss(14)))
    pairs = zip(edges, edges[1:])
    return [((a + b + (b - a) * x) / 2, (b - a) / 2 * w) for a, b in pairs for x, w in rule]


def _integral(function: Callable[[float], np.ndarray], *edges: float) -> np.ndarray:
    return np.sum([weight * function(x) for x, weight in _nodes(*edges)], axis=0)


def findings() -> Iterator[Finding]:
    for part in (_result_one, _memories, _result_two, _last_jump, _jump_equations, _gaussian):
        yield from part()


def _result_one() -> Iterator[Finding]:
    def instrument(y: sp.Expr | int) -> dict[int, list[sp.ImmutableMatrix]]:
        turn = _ATOM.rotation(sp.pi / 3 if y > 0 else sp.pi / 2, 0)
        return {1: [_ATOM.projector("g") * turn], -1: [_ATOM.projector("e") * turn]}

    model = DiscreteFeedback(instrument, memories.average())
    state = numeric.evolve(model, {}, _RHO, 4)
    listed = dict.fromkeys(state.memory, 0 * _RHO)
    for record in product((1, -1), repeat=4):
        rho = _RHO
        for n, outcome in enumerate(record):
            rho = _jump(instrument(sum(record[:n]))[outcome][0], rho)
        listed[sp.Rational(sum(record), 4)] = listed[sp.Rational(sum(record), 4)] + rho
    yield Finding(
        "Result 1",
        "ϱ_n(y), against a sum over all records",
        [state.resolved(y) for y in listed],
        list(listed.values()),
    )
    chain = gallery.stroboscopic_reset()
    steady = numeric.steady_state(chain.model, chain.values)
    vector = np.concatenate([stacked(steady.resolved(y)) for y in steady.memory])
    transfer = as_array(transfer_matrix(chain.model), chain.values)
    yield Finding("S.III", "ϱ = Λϱ in the steady state", transfer @ vector, vector)


def _memories() -> Iterator[Finding]:
    record = (2, 0, -1, 1, 0, 0)

    def run(memory: memories.Memory) -> float:
        value = memory.start
        for n, outcome in enumerate(record, 1):
            value = memory(outcome, value, n)
        return float(as_scalar(value, "the memory"))

    yield Finding("S.I.A", "the average's recursion", run(memories.average()), np.mean(record))
    filtered = sum(0.1 * 0.9**age * x for age, x in enumerate(record[::-1]))
    yield Finding("S.I.A", "the low-pass recursion", run(memories.low_pass(0.1, 0.9)), filtered)
    age = next(age for age, x in enumerate(record[::-1]) if x)
    yield Finding(
        "S.I.A",
        "the jump and counting memories",
        [run(memories.last_jump(2)), run(memories.time_since_jump(1))],
        [record[-1 - age], age],
    )
    weights = {2: 1, -1: -1, 1: 1}
    charge = sum(weight * record.count(label) for label, weight in weights.items())
    yield Finding("S.V.C", "the charge's recursion", run(memories.charge(weights)), charge)
    yield Finding(
        "S.V.C",
        "δ[N, Σδ(x, k) + N'] in the first line",
        run(memories.charge(dict.fromkeys(weights, 1))),
        charge,
        "the weights ν_k are missing; the next line has them",
    )
    steps = np.arange(1, 10_001) / 10_000
    ramp = float((np.exp(steps - 1) * steps).mean())
    printed = quad(lambda s: np.exp(s - 1), 0, 1)[0]
    yield Finding(
        "S.V.A",
        "y_t = ∫ds γ exp(-γ(t - s)) x_t",
        printed,
        ramp,
        "x_s under the integral; shown for x = t",
        1e-3,
    )
    y, xi, gain, decay = sp.symbols("y xi alpha p")
    slope = ((y - decay * xi) / gain).diff(xi).subs({gain: 0.1, decay: sp.exp(-0.1)})
    yield Finding(
        "S.V.A",
        "dx = -dξ/(γδt)",
        -1 / 0.1,
        float(slope),
        "dx = -p dξ/(γδt); the Dirac delta before it lacks 1/p, and the two slips cancel",
    )


def _result_two() -> Iterator[Finding]:
    example = gallery.inversion()
    model, tau = example.model.subs(example.values), sp.Symbol("tau", positive=True)
    G = {k: ClosedForm(propagator(model, k, tau)).lambdify([tau]) for k in model.jumps}
    J = {k: as_array(jump_superoperator(model, k)) for k in model.jumps}
    state = numeric.steady_state(model)
    rho = stacked(state.rho)
    yield Finding("Result 2", "ρ = Ωρ", as_array(omega(model)) @ rho, rho)
    yield Finding(
        "Result 2",
        "ϱ(k, τ) = G(k, τ) J_k ρ",
        [G[k](0.5) @ J[k] @ rho for k in G],
        [stacked(state.resolved(k, 0.5)) for k in G],
    )
    starts = np.concatenate([J[k] @ rho for k in J])
    yield Finding("S.III", "ϱ(0) = Λ∞ ϱ(0)", as_array(transfer_matrix(model)) @ starts, starts)
    end, edges = 0.55, (0, 0.15, 0.2, 0.35, 0.55)
    times = [end - s for s, _ in _nodes(*edges)]
    run = numeric.evolve(model, {}, _RHO, [*times, end], memory="emit")
    past = dict(zip(times, map(stacked, run.rho)))
    memory = _integral(
        lambda s: np.sum([G[k](s) @ J[k] @ past[end - s] for k in G], axis=0), *edges
    )
    yield Finding(
        "Result 2",
        "the integral equation for ρ_t",
        G["emit"](end) @ stacked(_RHO) + memory,
        stacked(run[-1].rho),
        tolerance=1e-7,
    )
    total = sum(run[-1].probability(k) for k in G)
    yield Finding("Result 2", "the memory's distribution is normalised", 1, total)


def _last_jump() -> Iterator[Finding]:
    jumps, drives = {"emit": _DOWN, "absorb": _DOWN.T / 2}, {"emit": _X, "absorb": _Z}
    after = {k: [Stage(sp.oo, hamiltonian=drive)] for k, drive in drives.items()}
    parts = {"emit": 0.6 * _RHO, "absorb": 0.4 * _RHO.T}
    printed = np.concatenate(
        [
            stacked(
                _commutator(drives[k], parts[k])
                + sum(_loss(jumps[q], parts[k]) + _jump(jumps[k], parts[q]) for q in jumps)
            )
            for k in jumps
        ]
    )
    vector = np.concatenate([stacked(part) for part in parts.values()])
    for hidden, name in (
        ([], "the last-jump equation and Π"),
        ([_Z], "the same with unmonitored channels"),
    ):
        model = JumpFeedback(_ATOM.zero, jumps, unmonitored=hidden, after=after)
        yield Finding(
            "Main text, S.II.B",
            name,
            printed,
            as_array(generator(model)) @ vector,
            "each unmonitored channel adds its dissipator",
        )
    state = numeric.steady_state(model)
    share = state.jump_rate("emit") / state.current()
    yield Finding(
        "S.II.B",
        "Tr ϱ(k) is the probability of detecting k",
        state.probability("emit"),
        share,
        "it is the probability that the last jump was k; detections go by Tr J_k ρ",
    )


def _jump_equations() -> Iterator[Finding]:
    quiet = _ATOM.identity - sp.I * _DT * (_X - sp.I * _DOWN.T * _DOWN / 2)
    click, kick = sp.sqrt(_DT) * _DOWN, _ATOM.rotation(1, 2)
    excess = (quiet.H * quiet + click.H * click).expand()
    orders = [as_array(x, {_DT: 0}) for x in (excess, excess.diff(_DT))]
    yield Finding("S.I.C", "ΣV†V = 1 + O(δt²)", [np.eye(2), np.zeros((2, 2))], orders)

    def derived(
        after_click: sp.ImmutableMatrix, update: Callable[[int, int], int], values: Sequence[int]
    ) -> np.ndarray:
        model = DiscreteFeedback(
            lambda y: {0: [quiet], 1: [after_click * click]}, update, values, step=_DT
        )
        return as_array(generator(model))

    drift = _commutator(_X) + _loss(_DOWN)
    yield Finding(
        "S.I.C",
        "the instruments give the master equation",
        stacked(drift + _jump(_DOWN)),
        derived(_ATOM.identity, lambda x, y: 0, [0]) @ stacked(_RHO),
    )
    yield Finding(
        "S.V.B",
        "Wiseman's 1994 equation",
        stacked(drift + _jump(kick * _DOWN)),
        derived(kick, lambda x, y: x, [0, 1]) @ stacked(_RHO),
    )
    printed = np.concatenate([stacked(drift), stacked(_jump(_DOWN)), np.zeros(4)])
    yield Finding(
        "S.V.C",
        "the charge-resolved equation",
        printed,
        derived(_ATOM.identity, lambda x, y: min(x + y, 2), range(3))[:, :4] @ stacked(_RHO),
    )
    coarse = instruments.jumps(_X, {1: _DOWN}, 0.2)
    model = DiscreteFeedback(lambda y: coarse, memories.last_outcome(0))
    run = numeric.evolve(model, {}, _RHO, [2, 3])
    yield Finding(
        "S.V.B",
        "ϱ_n(k) = F V ρ_n V†",
        run[1].resolved(1),
        numeric.evolve(model, {}, run[1].rho, 1).resolved(1),
        "ρ_{n-1} on the right, as the next equation has",
    )


def _gaussian() -> Iterator[Finding]:
    strength, step, levels = 0.75, 1e-4, np.array([1, -1])

    def kraus(z: float) -> np.ndarray:
        return np.diag(
            (2 * strength * step / np.pi) ** 0.25 * np.exp(-strength * step * (z - levels) ** 2)
        )

    def measured(z: float) -> np.ndarray:
        return kraus(z) @ _RHO @ kraus(z)

    edges = np.linspace(-9, 9, 13) / np.sqrt(4 * strength * step)
    total, mean, square = _integral(lambda z: z ** np.arange(3) * measured(z).trace().real, *edges)
    average, z = np.trace(as_array(_Z) @ _RHO).real, 3.0
    yield Finding("S.V.A", "the Gaussian Kraus operators are complete", 1, total)
    yield Finding(
        "S.V.B",
        "z = <A> + dW/(2√λ δt)",
        [average, 1 / (4 * strength)],
        [mean, (square - mean**2) * step],
        tolerance=1e-3,
    )
    offset = as_array(_Z) - average * np.eye(2)
    response = [measured(x) / measured(x).trace() for x in (z, -z)]
    yield Finding(
        "S.V.B",
        "the noise term of the stochastic equation",
        2 * strength * step * z * (offset @ _RHO + _RHO @ offset),
        (response[0] - response[1]) / 2,
        tolerance=1e-3,
    )
    centres, gaps = np.add.outer(levels, levels) / 2, np.subtract.outer(levels, levels)
    width = np.sqrt(4 * strength * step)
    transform = _integral(
        lambda w: np.exp(-(w**2) / (8 * strength * step) + 1j * w * (centres - z)) / (2 * np.pi),
        *np.linspace(-9, 9, 13) * width,
    )
    yield Finding(
        "S.V.B",
        "the Fourier form of K ρ K†",
        transform * _RHO * (1 - strength * step * gaps**2 / 2),
        measured(z),
        tolerance=1e-7,
    )

    root = sp.sqrt(sp.Rational(3, 4))
    derived = diffusion_limit(
        _Z, strength, _DT, _OUTCOME, hamiltonian=_X, kick=2 * root * _OUTCOME * _DT * _Y
    )

    def wiseman_milburn(c: sp.ImmutableMatrix, rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The commutators and the dissipators."""
        signal = as_array(c) @ rho + rho @ as_array(c.H)
        turning = _commutator(_X, rho) + _commutator(_Y, signal)
        return turning, _dissipator(c, rho) + _dissipator(_Y, rho)

    printed = stacked(np.add(*wiseman_milburn(root * _Z, _RHO)))
    yield Finding(
        "S.V.B", "the Wiseman-Milburn equation", printed, as_array(derived) @ stacked(_RHO)
    )
    turning, losses = wiseman_milburn(
        _DOWN, numeric.steady_state(HomodyneFeedback(_X, _DOWN, _Y)).rho
    )
    yield Finding("S.V.B", "the same with √λA → L, not Hermitian", turning, -losses)
    update = (_SIGNAL, 2 * _DT * _OUTCOME + sp.exp(-2 * _DT) * _SIGNAL)
    equation = diffusion_limit(_Z, strength, _DT, _OUTCOME, hamiltonian=_SIGNAL * _X, update=update)
    offset = as_array(_Z) - 0.3 * np.eye(2)
    terms = [
        0.3 * _commutator(_X) + strength * _dissipator(_Z),
        offset @ _RHO + _RHO @ offset,
        4 / (8 * strength) * _RHO,
    ]
    yield Finding(
        "S.V.A",
        "the quantum Fokker-Planck equation",
        list(map(stacked, terms)),
        [as_array(x, {_SIGNAL: 0.3}) @ stacked(_RHO) for x in equation[:3]],
    )
