"""Seeded random graphs of stages, and a reference that shares no code with the library."""

import random

import numpy as np
import scipy.sparse as sparse
import scipy.sparse.linalg
import sympy as sp
from scipy.linalg import expm

import feedbacksym as fs
from tests.systems import ATOM, DOWN, EXCITED, X, Z

R = sp.Rational
GROUND = ATOM.projector("g")
TICK = R(1, 4)  # every duration is a multiple of it


def random_graph(seed, rate=1, size=3):
    """With loops, instruments after detections and after stages, ignored detections, dead time."""
    draw, names = random.Random(seed), [f"s{k}" for k in range(size)]

    def target(first=None):
        one, other = draw.sample(names, 2)
        one = first or one
        other = other if other != one else names[names.index(one) - 1]
        return draw.choice([one, one, {one: X}, {one: GROUND, other: EXCITED}])

    stages = {}
    for k, name in enumerate(names):
        duration, following = draw.choice([sp.oo, TICK, 2 * TICK, 3 * TICK]), names[(k + 1) % size]
        on = {label: target() for label in ("emit", "absorb") if draw.random() < 0.4}
        if duration is sp.oo or k == 1:
            on["emit"] = target(following)
        stages[name] = fs.Stage(
            duration / rate,
            hamiltonian=rate * (draw.choice([0, 1, 2]) * draw.choice([X, Z]) if k else X),
            efficiency={"absorb": draw.choice([0, R(1, 2), 1])} if k else None,
            on=on,
            then=None if duration is sp.oo else target(following),
        )
    jumps = {"emit": sp.sqrt(rate) * DOWN, "absorb": sp.sqrt(R(rate) / 4) * DOWN.T}
    return fs.StagedFeedback(ATOM.zero, jumps, stages)


def _sandwich(operator):
    array = np.array(operator, complex)
    return np.kron(array.conj(), array)


class Ticks:
    """Result 1 in steps of TICK/n, with the clock as a discrete memory. It errs by order 1/n."""

    def __init__(self, model, n):
        self.model, self.h, self.d = model, float(TICK) / n, model.dimension
        self.cells = [
            (name, age)
            for name, stage in model.stages.items()
            for age in range(1 if stage.duration is sp.oo else round(stage.duration / self.h))
        ]
        self.index = {cell: k for k, cell in enumerate(self.cells)}
        parts = {label: [] for label in (None, *model.jumps)}
        for name, age in self.cells:
            for label, target, matrix in self._step(name, age):
                parts[label] += self._sent(target, matrix, (name, age))
        self.maps = {label: self._matrix(blocks) for label, blocks in parts.items()}
        self.whole = sum(self.maps.values())
        self.trace = np.tile(np.eye(self.d).ravel(), len(self.cells))

    def _step(self, name, age):
        stage, one = self.model.stages[name], np.eye(self.d)
        given = self.model.hamiltonian if stage.hamiltonian is None else stage.hamiltonian
        if stage.clock:
            given = given.subs(stage.clock, (age + 0.5) * self.h)
        effective = -1j * np.array(given, complex)
        effective -= sum(np.array(x.H * x, complex) for x in self.model.jumps.values()) / 2
        whole, gains = np.kron(one, effective) + np.kron(effective.conj(), one), {}
        for label, jump in self.model.jumps.items():
            share = stage.efficiency.get(label, self.model.efficiency[label])
            whole, gains[label] = whole + _sandwich(jump), float(share) * _sandwich(jump)
        no_jump, size = whole - sum(gains.values()), len(whole)
        both = expm(np.block([[no_jump, 0 * whole], [np.eye(size), 0 * whole]]) * self.h)
        later = (name, 0) if stage.duration is sp.oo else (name, age + 1)
        later = later if later in self.index else stage.then
        yield None, later, both[:size, :size]
        for label, gain in gains.items():
            yield label, stage.on.get(label, later), gain @ both[size:, :size]

    def _sent(self, target, matrix, cell):
        if isinstance(target, tuple):
            return [(self.index[target], self.index[cell], matrix)]
        outcomes = {target: [np.eye(self.d)]} if isinstance(target, str) else target
        return [
            (self.index[name, 0], self.index[cell], sum(map(_sandwich, kraus)) @ matrix)
            for name, kraus in outcomes.items()
        ]

    def _matrix(self, blocks):
        size = self.d**2
        matrix = sparse.lil_matrix((len(self.cells) * size,) * 2, dtype=complex)
        for i, j, block in blocks:
            matrix[i * size : (i + 1) * size, j * size : (j + 1) * size] += block
        return matrix.tocsr()

    def steady(self):
        matrix = (self.whole - sparse.identity(len(self.trace))).tolil()
        matrix[0] = self.trace
        return scipy.sparse.linalg.spsolve(matrix.tocsc(), np.eye(len(self.trace), 1).ravel())

    def started(self, rho, name):
        x = np.zeros((len(self.cells), self.d**2), complex)
        x[self.index[name, 0]] = np.array(rho, complex).T.ravel()
        return x.ravel()

    def later(self, x, time, matrix=None):
        for _ in range(round(time / self.h)):
            x = (self.whole if matrix is None else matrix) @ x
        return x

    def rate(self, x, label):
        return (self.trace @ (self.maps[label] @ x)).real / self.h

    def state(self, x, name=None):
        kept = [name in (None, cell[0]) for cell in self.cells]
        return x.reshape(len(kept), self.d, self.d)[kept].sum(axis=0).T

    def density(self, x, name, tau):
        """Of the probability, from the two cells that meet at τ."""
        cells = [self.index[name, round(tau / self.h) - k] for k in (0, 1)]
        return (self.trace * x).reshape(len(self.cells), -1)[cells].sum() / (2 * self.h)


def extrapolated(model, ask):
    """To the limit of short steps, by Richardson's rule; good to about five digits."""
    a, b, c = (np.array(ask(Ticks(model, n))) for n in (8, 16, 32))
    return (a - 6 * b + 8 * c) / 3
