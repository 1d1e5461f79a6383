"""Steady states that only a chance like e^{-γT} connects, and stages that no run reaches."""

import math

import pytest
import sympy as sp

import feedbacksym as fs
from tests.protocols import GROUND
from tests.systems import ATOM, DOWN, EXCITED, X, close, gamma, t

CLICK = sp.sqrt(gamma) * ATOM.identity
DONE = fs.Stage(sp.oo)


def watchdog(count=1, **options):
    """Clicks restart the timer. When it runs out, the qubit is flipped for good."""
    stages = {
        k: fs.Stage(sp.S.One / count, on={"click": 0}, then=k + 1, **options) for k in range(count)
    }
    flip = fs.Stage(0, then={"done": X})
    return fs.StagedFeedback(ATOM.zero, {"click": CLICK}, {**stages, count: flip, "done": DONE})


def late_measurement():
    """Level 1 falls to 0 and is reset, unless it is still there after a time 1: then it is kept."""
    levels = fs.Levels(0, 1, 2)
    fall, move = sp.sqrt(gamma) * levels.transition(1, 0), levels.transition
    kraus = {"reset": [move(0, 1)], "keep": [move(1, 2), move(2, 2)]}
    step = fs.instruments.after_evolution(kraus, levels.zero, 1, [fall])
    return fs.DiscreteFeedback(lambda _: step, lambda x, y: 0, [0], start=0), levels


@pytest.mark.parametrize("rate", [5, 40, 300])
@pytest.mark.parametrize("count", [1, 3])
def test_every_run_times_out_in_the_end(rate, count):
    state = fs.numeric.steady_state(watchdog(count), {gamma: rate}, rho0=GROUND)
    assert close(state.expect(EXCITED), 1)


@pytest.mark.parametrize(
    "model", [watchdog(), watchdog(4), watchdog(clock=t, jumps={"click": CLICK * (1 + t / 9)})]
)
def test_a_timeout_below_every_precision_is_refused(model):
    with pytest.raises(fs.EvaluationError, match="too (rare|slow)"):
        fs.numeric.steady_state(model, {gamma: 800}, rho0=GROUND)


def test_the_same_in_discrete_steps():
    model, levels = late_measurement()
    start, kept = levels.projector(1), levels.projector(2)
    assert close(fs.numeric.steady_state(model, {gamma: 50}, rho0=start).expect(kept), 1)
    with pytest.raises(fs.EvaluationError, match="too rare"):
        fs.numeric.steady_state(model, {gamma: 1000}, rho0=start)


def test_a_long_stage_that_connects_nothing_is_accepted():
    stages = {0: fs.Stage(1, on={"click": 0}, then=0)}
    model = fs.StagedFeedback(ATOM.zero, {"click": CLICK}, stages)
    state = fs.numeric.steady_state(model, {gamma: 1000}, rho0=sp.diag(1, 3) / 4)
    assert close(state.expect(EXCITED), 0.75)


def test_two_rare_timeouts_are_weighed_against_each_other_or_refused():
    stages = {
        "a": fs.Stage(1, on={"click": "a"}, then="b"),
        "b": fs.Stage(1.1, on={"click": "b"}, then="a"),
    }
    model = fs.StagedFeedback(ATOM.zero, {"click": CLICK, "emit": DOWN}, stages)
    assert close(fs.numeric.steady_state(model, {gamma: 500}).probability("a") / math.exp(-50), 1)
    for rate in (600, 1000):
        with pytest.raises(fs.SteadyStateError):
            fs.numeric.steady_state(model, {gamma: rate})


def test_a_loop_that_the_start_never_reaches():
    stages = {
        "drive": fs.Stage(2, hamiltonian=2 * X, then={"drive": EXCITED, "hold": GROUND}),
        "hold": fs.Stage(1, then={"hold": GROUND, "drive": EXCITED}),
    }
    model = fs.StagedFeedback(ATOM.zero, {"emit": DOWN}, stages)
    with fs.Budget(seconds=60):
        state = fs.numeric.steady_state(model, rho0=GROUND, memory="hold")
        assert close(state.probability("hold"), 1) and state.probability("drive") == 0
        assert close(fs.numeric.evolve(model, {}, GROUND, 5, memory="hold").expect(GROUND), 1)


@pytest.mark.parametrize("rate", [5, 9.6, 12])
def test_slow_modes_that_floats_would_count_as_steady(rate):
    levels = fs.Levels(0, 1, 2)
    turn, look = levels.rotation, {"b": sp.diag(0, 0, 3) / 5, "c": sp.diag(5, 5, 4) / 5}
    stages = {
        "a": fs.Stage(2, on={"click": "a"}, then={"c": turn(sp.pi, 0, 0, 2)}),
        "b": fs.Stage(0, then={"d": turn(sp.pi, 0, 1, 2)}),
        "c": fs.Stage(1.2, on={"click": {"a": turn(sp.pi / 2, 0, 1, 2)}}, then=look),
        "d": fs.Stage(1, then="c"),
    }
    model = fs.StagedFeedback(levels.zero, {"click": sp.sqrt(gamma) * levels.identity}, stages)
    start = levels.projector(1)
    exact = fs.steady_state(model, rho0=start).expect(start).evalf({gamma: rate})
    assert close(fs.numeric.steady_state(model, {gamma: rate}, rho0=start).expect(start), exact)
