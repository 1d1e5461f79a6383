import doctest
import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import feedbacksym as fs
from feedbacksym.cli import main
from tests import api_page

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "python":
            (tmp_path / "snippet.py").write_text(code, encoding="utf-8")
            names = runpy.run_path("snippet.py", names)
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            assert not doctest.DocTestRunner().run(test).failed
        elif language == "console":
            assert all(main(shlex.split(line)[2:]) == 0 for line in code.splitlines())
    plt.close("all")
    assert all((page.parent / link).exists() for link in re.findall(r"\]\(([\w./-]+)\)", text))
    assert set(re.findall(r"\bfs\.(\w+)", text)) <= set(fs.__all__)


def test_the_api_reference_is_current():
    assert api_page.PAGE.read_text(encoding="utf-8") == api_page.page()
    assert "|  |" not in api_page.page()
