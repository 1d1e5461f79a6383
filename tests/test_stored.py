"""What users pickled with a released version still opens. Commit fc71167 wrote the files."""

import pickle
from pathlib import Path

import pytest
import sympy as sp

import feedbacksym as fs
from tests.protocols import measure_then_act
from tests.stored.models import VALUES, models
from tests.systems import BASE, EXCITED, close, gamma, lam, t, tau1

STORED = Path(__file__).parent / "stored" / "version_1.pickle"


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(STORED.read_bytes())


def test_models(stored):
    for name, model in stored["models"].items():
        example = getattr(fs.gallery, name)()
        assert model == example.model
        if name != "third_photon":
            old, new = (fs.numeric.steady_state(x, example.values) for x in (model, example.model))
            assert close(old.rho, new.rho)
    assert close(
        fs.steady_state(stored["models"]["inversion"]).expect(EXCITED), 0.517446666106, BASE
    )


def test_closed_forms(stored):
    assert close(stored["population"], 0.517446666106, BASE)
    assert close(stored["population"].argmax(tau1), stored["best"], BASE)
    assert stored["best"].conditions == (gamma < 4 * lam,) and "Proved" in stored["best"].notes[0]
    assert close(stored["caught"], 0.8528744016, fs.gallery.reversal().values)
    example = fs.gallery.fluorescence()
    late = fs.steady_state(example.model).expect(EXCITED)
    assert close(stored["in time"].limit(t, sp.oo), late, example.values)


def test_compiled_functions(stored):
    assert stored["compiled"](*BASE.values()) == pytest.approx(0.517446666106)


@pytest.mark.parametrize("name", models())
def test_models_that_had_been_solved(name):
    old, rho = pickle.loads(STORED.with_name("version_1_solved.pickle").read_bytes())[name]
    new = models()[name]
    assert close(fs.numeric.steady_state(old, VALUES).rho, rho, tolerance=1e-7)
    assert (old.dimension, old.symbols) == (new.dimension, new.symbols)
    assert close(fs.numeric.steady_state(old.subs(VALUES)).rho, rho, tolerance=1e-7)
    # A function that was pickled is a copy, and equal to no other.
    assert name == "open" or (old == new and hash(old) == hash(new))


@pytest.mark.parametrize("name", [*models(), "staged"])
def test_a_pickled_model_holds_only_its_arguments(name):
    model = {**models(), "staged": measure_then_act()}[name]
    before = len(pickle.dumps(model))
    state = fs.numeric.steady_state(model, VALUES)
    assert len(pickle.dumps(model)) == before
    copy = pickle.loads(pickle.dumps(model))
    assert set(vars(copy)) == {"_arguments", *copy._arguments}
    assert close(fs.numeric.steady_state(copy, VALUES).rho, state.rho)
