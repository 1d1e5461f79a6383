"""Run as a module, this rewrites the notebooks' outputs."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from feedbacksym.files import write_atomically

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def executed(path):
    notebook = NotebookClient(nbformat.read(path, 4), timeout=300, record_timing=False).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # The progress line depends on the machine's speed.
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return notebook


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_and_has_its_outputs(path):
    def shown(notebook):
        return [bool(cell.get("outputs")) for cell in notebook.cells]

    assert shown(executed(path)) == shown(nbformat.read(path, 4))


if __name__ == "__main__":
    for path in NOTEBOOKS:
        write_atomically(path, nbformat.writes(executed(path)) + "\n")
