"""Shared set-up."""

import os
import re
import shutil
import subprocess

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("agg")
# The workers inherit this. With small matrices, BLAS threads only compete with each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def pdflatex(tmp_path):
    """Compile a document and return its overfull boxes."""
    if shutil.which("pdflatex") is None and not os.environ.get("CI"):
        pytest.skip("TeX is not installed")

    def run(source):
        (tmp_path / "document.tex").write_text(source)
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "document.tex"]
        result = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, errors="replace"
        )
        assert result.returncode == 0, result.stdout[-2000:]
        return re.findall(r"Overfull \\hbox.*", result.stdout)

    return run
