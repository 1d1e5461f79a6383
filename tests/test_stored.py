"""What users pickled with a released version still opens. Commit fc71167 wrote the file."""

import pickle
from pathlib import Path

import pytest
import sympy as sp

import feedbacksym as fs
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
