"""The manual's code runs, and so does every example. The tutorials are run by `make site`."""

import importlib
import re
import runpy
import sys

import pytest
from helpers import ROOT

import cmix
from cmix.planning.lengths import Schedule

sys.path.append(str(ROOT / "docs" / "tools"))
assemble, gallery, pages, reference = map(importlib.import_module, ["assemble", "gallery", "pages", "reference"])

README, HOME = ROOT / "README.md", ROOT / "docs" / "index.md"
GUIDE = [README, *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [*GUIDE, *sorted((ROOT / "docs" / "tutorials").glob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in GUIDE if blocks(page, "python") and page != HOME], ids=name_of)
@pytest.mark.parametrize("length", ["short", pytest.param("full", marks=pytest.mark.long)])
def test_the_python_of_a_page_runs(page, length, tmp_path, monkeypatch):
    if length == "short":
        monkeypatch.setattr("cmix.planning.mixture.full_schedule", lambda *_: Schedule(40, 100, 1))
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


def test_the_home_page_shows_the_example_of_the_readme():
    assert blocks(HOME, "python") == blocks(README, "python")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_code_escapes_being_run(page):
    """Only a block that starts its line and is marked as Python is run."""
    openings = re.findall(r"^( *)```(.*)", page.read_text(encoding="utf-8"), re.M)[::2]
    assert set(openings) <= {("", language) for language in ("python", "cython", "sh", "text", "json")}
    assert page.name == "extending.md" or not blocks(page, "cython")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    assemble.assemble(folder := tmp_path_factory.mktemp("source"))
    return folder


def test_the_reference_has_every_public_name(source):
    index = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    modules = [cmix, cmix.plot, cmix.sklearn, cmix.testing]
    names = {f"{module.__name__}.{name}" for module in modules for name in module.__all__} - {"cmix.plot"}
    for name in names:
        page = (source / "reference" / f"{reference.page_name(name)}.rst").read_text(encoding="utf-8")
        assert re.search(rf"^\.\. auto\w+:: {name.rpartition('.')[2]}\b", page, re.M)
    assert set(re.findall(r"`(cmix\.[\w.]+)`", index)) == names, "docs/api.md must list exactly the public names"


def test_the_reference_has_a_class_s_inherited_methods_and_properties():
    assert {"pdf", "draws", "save", "populations"} <= set(reference.members(cmix.MixturePosterior))


@pytest.mark.parametrize("page", pages.TUTORIALS, ids=name_of)
def test_the_site_runs_every_block_of_a_tutorial(page, source):
    cells = blocks(source / "tutorials" / page.name, "{code-cell}")
    assert cells
    for block, cell in zip(blocks(page, "python"), cells, strict=True):
        assert cell.endswith(block)


@pytest.mark.parametrize("script", gallery.SCRIPTS, ids=lambda script: script.name)
def test_an_example_joins_the_gallery_and_says_where_its_data_are(script, source):
    (placed,) = source.glob(f"scripts/*/{script.name}")
    shown, code = placed.read_text(encoding="utf-8"), script.read_text(encoding="utf-8")
    _, title, underline, *_ = shown.splitlines()
    assert underline == "=" * len(title)
    assert shown.endswith(code.split('"""', 2)[2])
    for table in re.findall(r'session\.(?:table|path)\("(\w+)(?:\.csv)?"', code):
        assert "</data>" in shown
        assert f"`{table}.csv`" in (ROOT / "docs" / "data.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings], name


@pytest.mark.parametrize("script", gallery.SCRIPTS, ids=lambda script: script.name)
@pytest.mark.long_except("demo.py", "outliers.py")
def test_an_example_runs_in_quick_mode(script, request, tmp_path, monkeypatch):
    data = ["--data", str(request.getfixturevalue("data_folder"))] if gallery.needs_data(script) else []
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [script.name, "--quick", "--output", str(tmp_path), *data])
    runpy.run_path(str(script), run_name="__main__")
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 1000
