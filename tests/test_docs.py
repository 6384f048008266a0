"""Every code block of the manual runs, and so does every example."""

import re
import runpy
import sys

import pytest
from helpers import ROOT, import_file

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = sorted(path for path in (ROOT / "examples").glob("*.py") if path.stem not in ("common", "paper"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    assert "cmix" in namespace


def test_the_guide_to_extending_shows_the_code_that_is_built_and_tested():
    page, folder = ROOT / "docs" / "extending.md", ROOT / "examples" / "extending"
    assert blocks(page, "python")[0] in (folder / "waiting_times.py").read_text()
    assert blocks(page, "cython")
    for block in blocks(page, "cython"):
        assert block in (folder / "compiled_waiting_times.pyx").read_text()


def test_the_api_reference_is_current():
    expected = import_file(ROOT / "docs" / "make_api.py").reference()
    assert (ROOT / "docs" / "api.md").read_text(encoding="utf-8") == expected, "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_an_example_runs_in_quick_mode(script, request, tmp_path, monkeypatch):
    data = [] if script.stem == "demo" else ["--data", str(request.getfixturevalue("data_folder"))]
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [script.name, "--quick", "--output", str(tmp_path), *data])
    runpy.run_path(str(script), run_name="__main__")
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 1000
