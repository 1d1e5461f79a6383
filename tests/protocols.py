"""Graphs of stages, each with reference values from a direct NumPy and SciPy solve."""

import sympy as sp

import feedbacksym as fs
from tests.systems import ATOM, DOWN, EXCITED, X

R = sp.Rational
GROUND = ATOM.projector("g")
COLD = {"emit": DOWN}
THERMAL = {"emit": sp.sqrt(R(13, 10)) * DOWN, "absorb": sp.sqrt(R(3, 10)) * DOWN.T}


def two_in_a_row():
    stages = {
        "idle": fs.Stage(sp.oo, on={"emit": "armed"}),
        "armed": fs.Stage(sp.oo, on={"emit": "drive", "absorb": "idle"}),
        "drive": fs.Stage(
            0.7, hamiltonian=2 * X, on={"emit": "drive", "absorb": "idle"}, then="armed"
        ),
    }
    return fs.StagedFeedback(0.4 * X, THERMAL, stages)


def deaf():
    stages = {
        "idle": fs.Stage(sp.oo, on={"emit": "wait"}),
        "wait": fs.Stage(0.2, then="drive"),
        "drive": fs.Stage(0.7, hamiltonian=2 * X, then="idle"),
    }
    return fs.StagedFeedback(ATOM.zero, THERMAL, stages)


def measure_then_act():
    example = fs.gallery.measure_then_act()
    return example.model.subs(example.values)


def pulse_train():
    example = fs.gallery.pulse_train()
    return example.model.subs(example.values)


def triggered(gamma=1, period=2):
    stages = {
        "idle": fs.Stage(sp.oo, on={"emit": "wait"}),
        "wait": fs.Stage(period, on={"emit": "wait"}, then={"idle": X}),
    }
    return fs.StagedFeedback(ATOM.zero, {"emit": sp.sqrt(gamma) * DOWN}, stages)


def dead_time(dark_counts=0):
    jumps = {**COLD, "dark": sp.sqrt(dark_counts) * ATOM.identity}
    stages = {
        "ready": fs.Stage(sp.oo, on=dict.fromkeys(jumps, "blind")),
        "blind": fs.Stage(0.7, efficiency=dict.fromkeys(jumps, 0), then="ready"),
    }
    return fs.StagedFeedback(1.15 * X, jumps, stages, efficiency={"emit": 0.6})


def clock():
    stages = {"on": fs.Stage(0.7, hamiltonian=2 * X, then="off"), "off": fs.Stage(1.5, then="on")}
    return fs.StagedFeedback(ATOM.zero, COLD, stages)


def two_atoms():
    both = fs.tensor(DOWN, ATOM.identity) + fs.tensor(ATOM.identity, DOWN)
    return fs.JumpFeedback(0.4 * (both + both.T), {"emit": both})


BOTH_EXCITED, BOTH_GROUND = fs.tensor(EXCITED, EXCITED), fs.tensor(GROUND, GROUND)
# The model, the start, and each question with its answer and the digits that this has.
REFERENCE = {
    "two in a row": (two_in_a_row, None, [(lambda s: s.expect(EXCITED), 0.4843315687, 10)]),
    "deaf while running": (
        deaf,
        None,
        [
            (lambda s: s.expect(EXCITED), 0.3578573102, 10),
            (lambda s: s.jump_rate("emit"), 0.4652145032, 10),
            (lambda s: s.noise({"emit": 1}), 0.4887776, 7),
            (lambda s: s.probability("drive"), 0.2434010893, 10),
        ],
    ),
    "measure, then act": (measure_then_act, None, [(lambda s: s.current(), 0.4278462425, 10)]),
    "pulse train": (
        pulse_train,
        None,
        [(lambda s: s.current(), float(1 / (1 + 2 / (1 - sp.exp(-2)))), 12)],
    ),
    "triggered source": (triggered, EXCITED, [(lambda s: s.current(), 1 / 3, 12)]),
    "dead time": (
        dead_time,
        None,
        [(lambda s: s.current(), 0.2579704712, 10), (lambda s: s.fano(), 0.7641217, 7)],
    ),
    "dark counts": (lambda: dead_time(R(1, 10)), None, [(lambda s: s.current(), 0.3208277916, 10)]),
    "a clock alone": (clock, None, [(lambda s: s.expect(EXCITED), 0.3720578356, 10)]),
    "two atoms": (two_atoms, BOTH_GROUND, [(lambda s: s.expect(BOTH_EXCITED), 0.0525883320, 10)]),
}
