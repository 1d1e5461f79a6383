import re
import runpy
from pathlib import Path

import pytest
import sympy as sp

import feedbacksym as fs

FOLDER = Path(__file__).parents[1] / "derivations"


def stacked(generator):
    return sp.Matrix.vstack(*generator[:3]) if isinstance(generator, tuple) else generator


@pytest.mark.parametrize(
    "name", ["wiseman", "wiseman_milburn", "charge", "fokker_planck", "last_jump"]
)
def test_result_one_gives_the_generator_that_the_solver_uses(name, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    script = runpy.run_path(str(FOLDER / f"{name}_equation.py"))
    derived, model = stacked(script["derived"]), script["model"]
    assert (derived - stacked(fs.generator(model))).expand().is_zero_matrix
    other = model.subs({model.symbols[0]: 2 * model.symbols[0]})
    assert not (derived - stacked(fs.generator(other))).expand().is_zero_matrix


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.tex")), ids=lambda path: path.stem)
def test_each_document_fits_its_margins_and_example_two_five_pages(path, pdflatex, tmp_path):
    assert pdflatex(path.read_text()) == []
    if path.stem == "reversal":
        log = (tmp_path / "document.log").read_text(errors="replace")
        assert int(re.search(r"\((\d+) pages", log)[1]) <= 5
