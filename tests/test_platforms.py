"""Building and packaging."""

import os
import shutil
import subprocess
import sys
import tarfile
import tomllib

import pytest
from helpers import ROOT


def test_the_metadata():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert "shapely>=2.0.6" in project["dependencies"]
    assert "truncated data" in project["keywords"]
    assert "Typing :: Typed" in project["classifiers"]


def test_the_source_distribution_holds_all_that_the_tests_read(tmp_path):
    litter = shutil.ignore_patterns(".*", "__pycache__", "*.so", "*.c", "build", "output")
    for folder in ("cmix", "tests", "docs", "examples", "benchmarks", "platforms"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=litter)
    # Without setup.py, which would first translate every Cython module.
    for name in ("MANIFEST.in", "pyproject.toml", "README.md", "Makefile"):
        shutil.copy(ROOT / name, tmp_path)
    needed = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*") if path.is_file()}
    build = "from setuptools.build_meta import build_sdist; build_sdist('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, capture_output=True)
    with tarfile.open(next(tmp_path.glob("dist/*.tar.gz"))) as archive:
        assert needed - {name.partition("/")[2] for name in archive.getnames()} == set()


@pytest.mark.skipif(sys.platform != "linux", reason="the compiler and the advice differ")
@pytest.mark.parametrize(
    ("variables", "advice"),
    [
        ({"CC": "no-such-compiler"}, "Install GCC or Clang"),
        ({"CC": "false"}, "Install GCC or Clang"),
        ({"CMIX_TARGET": "win32"}, "use a Python for one of win_amd64"),
    ],
)
def test_a_build_that_cannot_work_stops_with_advice(variables, advice):
    check = [sys.executable, "-c", "import compilers; compilers.require_compiler()"]
    run = subprocess.run(check, cwd=ROOT / "platforms", env=os.environ | variables, capture_output=True, text=True)
    assert run.returncode == 1
    assert advice in run.stderr
    assert "Traceback" not in run.stderr
