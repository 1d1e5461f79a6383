"""Random models of every family, in any units and any basis, with what to ask of each."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

import feedbacksym as fs

t = sp.Symbol("t", positive=True)
y = sp.Symbol("y", real=True)
FAMILIES = ["plain", "timed", "shaped", "homodyne", "charge", "discrete", "limit", "filtered"]


def agree(found, right, tolerance=1e-8):
    """Relative, entry by entry, with no absolute floor."""
    found, right = np.asarray(found, complex), np.asarray(right, complex)
    return found.shape == right.shape and bool((abs(found - right) <= tolerance * abs(right)).all())


def random_unitary(seed, d):
    parts = np.random.default_rng(seed).normal(size=(d, d, 2))
    return np.linalg.qr(parts @ [1, 1j])[0]


@dataclass
class Case:
    """Rates are multiplied by ``rate``, and signals and weights by ``size``."""

    family: str
    seed: int
    rate: float = 1.0
    size: float = 1.0
    rotated: bool = False

    def __post_init__(self):
        self.random = np.random.default_rng(self.seed)
        self.d = 2 if self.family in ("filtered", "limit", "shaped") else 2 + self.seed % 2
        self.basis = random_unitary(self.seed, self.d) if self.rotated else np.eye(self.d)
        self.observable = self.hermitian()
        self.ket = self.basis[:, 0]
        self.model = getattr(self, self.family)()

    def turned(self, matrix):
        return self.basis @ matrix @ self.basis.conj().T

    def operator(self):
        return self.turned(self.random.normal(size=(self.d, self.d, 2)) @ [0.5, 0.5j])

    def hermitian(self):
        matrix = self.operator()
        return matrix + matrix.conj().T

    def unitary(self):
        return self.turned(random_unitary(self.random.integers(1000), self.d))

    def jumps(self):
        return {label: self.operator() * self.rate**0.5 for label in "ab"}

    def plain(self, after=None):
        hamiltonian = self.hermitian() * self.rate
        return fs.JumpFeedback(hamiltonian, self.jumps(), efficiency={"b": 0.7}, after=after)

    def timed(self):
        stage = fs.Stage(0.6 / self.rate, hamiltonian=self.hermitian() * self.rate)
        return self.plain({"a": [stage, fs.Pulse(self.unitary())]})

    def shaped(self):
        bump = self.rate * 3 * sp.exp(-((4 * self.rate * t - 1) ** 2))
        stage = fs.Stage(0.8 / self.rate, hamiltonian=bump * sp.Matrix(self.hermitian()), clock=t)
        return self.plain({"a": [stage]})

    def homodyne(self):
        root = self.rate**0.5
        operators = self.hermitian() * self.rate, self.operator() * root, self.hermitian() * root
        return fs.HomodyneFeedback(*operators, efficiency=0.8)

    def charge(self, boundaries="reflecting"):
        hamiltonians = [self.hermitian() * self.rate for _ in range(2)]
        return fs.ChargeFeedback(
            lambda n: hamiltonians[n > 0],
            self.jumps(),
            weights={"a": 1, "b": -1},
            window=(-1, 2),
            boundaries=boundaries,
        )

    def discrete(self):
        measure = fs.instruments.projective(self.turned(np.diag([1.0, *[-1.0] * (self.d - 1)])))
        steps = {
            x: fs.instruments.after_evolution(
                measure, self.hermitian() * self.rate, 0.7 / self.rate, [self.jumps()["a"]]
            )
            for x in (1, -1)
        }
        return fs.DiscreteFeedback(steps.get, lambda x, _: x, [1, -1], start=1)

    def limit(self):
        jumps = self.jumps()
        steps = {k: fs.instruments.jumps(self.hermitian() * self.rate, jumps, t) for k in "ab"}
        return fs.DiscreteFeedback(steps.get, fs.memories.last_jump("a"), ["a", "b"], step=t)

    def filtered(self):
        law = sp.Max(-1, sp.Min(1, 2 * y / self.size)) * self.rate
        return fs.FilteredFeedback(
            law * sp.Matrix(self.hermitian()),
            self.turned(np.diag([1.0, -1.0])) * self.size,
            strength=0.3 * self.rate / self.size**2,
            bandwidth=2 * self.rate,
            signal=y,
            unmonitored=[self.jumps()["a"]],
        )

    def answers(self):
        """Each made dimensionless."""
        rate, size, family = self.rate, self.size, self.family
        state = fs.numeric.steady_state(self.model)
        time = 3 if family == "discrete" else 0.9 / rate
        later = fs.numeric.evolve(self.model, {}, self.ket, time)
        found = [x.expect(self.observable * size) / size for x in (state, later)]
        if family == "filtered":
            return [*found, state.memory_moment(2) / size**2, state.probability(size / 3) * size]
        if family == "homodyne":
            return [*found, state.current() / rate**0.5, *state.spectrum([rate * 1e-9, rate])]
        if family == "discrete":
            return [*found, state.probability(1), state.fano({1: size}) / size]
        weights = {"a": size, "b": -size / 3}
        found += [state.cumulant(weights, 3) / (rate * size**3), state.fano(weights) / size]
        found += [*state.spectrum([rate * 1e-9, rate], weights) / (rate * size**2)]
        if family in ("charge", "limit"):
            return [*found, state.probability(state.memory[0])]
        return [
            *found,
            later.jump_rate("a") / rate,
            state.waiting_moment(2) * rate**2,
            state.waiting_time(0.7 / rate) / rate,
            state.memory_moment(1) * rate,
            *state.g2([0, 0.7 / rate]),
        ]
