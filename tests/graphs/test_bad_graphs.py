"""A bad graph gets an error that names the stage."""

import pytest
import sympy as sp

import feedbacksym as fs
from tests.systems import ATOM, DOWN, EXCITED, X, t, tau0

IDLE = fs.Stage(sp.oo, on={"emit": "busy"})
BAD = {
    r"stages\['busy'\].then: unknown stage 'idel'.*Did you mean 'idle'": fs.Stage(1, then="idel"),
    r"stages\['busy'\].on\['emit'\]: unknown stage 'x'": fs.Stage(sp.oo, on={"emit": {"x": X}}),
    r"stages\['busy'\].on: unknown monitored label 'emitt'": fs.Stage(sp.oo, on={"emitt": "idle"}),
    r"stages\['busy'\] lasts 1, .* then=": fs.Stage(1),
    r"stages\['busy'\] never ends": fs.Stage(sp.oo, then="idle"),
    r"stages\['busy'\].then .* not preserve the trace": fs.Stage(1, then={"idle": EXCITED}),
    r"stages\['busy'\].on\['emit'\] .* trace": fs.Stage(sp.oo, on={"emit": {"idle": 2 * X}}),
    r"stages\['busy'\].then is an instrument": fs.Stage(1, then={}),
    r"stages\['busy'\].then has shape": fs.Stage(1, then={"idle": sp.eye(3)}),
    r"loop 'busy' → 'busy' has zero duration": fs.Stage(0, then={"busy": X}),
    r"stages\['busy'\].efficiency: unknown": fs.Stage(sp.oo, efficiency={"x": 0}),
    r"stages\['busy'\].hamiltonian has shape": fs.Stage(sp.oo, hamiltonian=sp.eye(3)),
    r"stages\['busy'\] is a Pulse": fs.Pulse(X),
    r"clock.* in stages\['busy'\]": fs.Stage(1, clock=t, efficiency={"emit": t}, then="idle"),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_stage(message):
    with pytest.raises(fs.InputError, match=message):
        fs.StagedFeedback(X, {"emit": DOWN}, {"idle": IDLE, "busy": BAD[message]})


@pytest.mark.parametrize("stage", [fs.Stage(1, on={"emit": "a"}), fs.Stage(1, then=0)])
def test_edges_in_a_jump_model(stage):
    with pytest.raises(fs.InputError, match=r"after\['emit'\]\[1\].*StagedFeedback"):
        fs.JumpFeedback(X, {"emit": DOWN}, after={"emit": [fs.Stage(1), stage]})


def test_a_loop_whose_duration_is_given_as_zero():
    stages = {"a": fs.Stage(tau0, then="b"), "b": fs.Stage(0, then={"a": X})}
    model = fs.StagedFeedback(ATOM.zero, {"emit": DOWN}, stages)
    for call in (
        lambda: model.subs({tau0: 0}),
        lambda: fs.numeric.steady_state(model, {tau0: 0}),
        lambda: fs.numeric.evolve(model, {tau0: 0}, EXCITED, 1),
        lambda: fs.numeric.simulate(model, {tau0: 0}, 1),
    ):
        with pytest.raises(fs.InputError, match="'a'.* zero duration"):
            call()
    for call in (
        lambda: fs.numeric.evolve(model, {tau0: 1e-12}, EXCITED, 1),
        lambda: fs.numeric.simulate(model, {tau0: 1e-12}, 1),
    ):
        with pytest.raises(fs.LimitError, match="stages"):
            call()


def test_an_operator_as_a_target_and_unknown_stages():
    with pytest.raises(fs.InputError, match="instrument is a dict"):
        fs.Stage(1, then=X)
    model = fs.gallery.pulse_train().model
    with pytest.raises(fs.InputError, match="unknown stage 'emit'"):
        fs.steady_state(model).resolved("emit")
    with pytest.raises(fs.InputError, match="memory: unknown stage"):
        fs.steady_state(model, memory="emit")


def test_the_first_stage_belongs_to_the_model():
    stages = {"idle": IDLE, "busy": fs.Stage(1, then="idle")}
    one, same, other = (
        fs.StagedFeedback(X, {"emit": DOWN}, dict(items))
        for items in (stages.items(), stages.items(), reversed(stages.items()))
    )
    assert one == same != other and hash(one) == hash(same)
