"""The parts of a compiled module share one namespace, in which a second definition would silently win."""

import re
from collections import Counter
from pathlib import Path

import planted_bugs
import pytest

MODULES = [path for path in (Path(__file__).parents[1] / "cmix").rglob("*.pyx") if "\ninclude " in path.read_text()]


def defined_names(source):
    source = re.sub(r'(?s:""".*?""")|#.*', "", source)
    lists = re.findall(r"^cdef enum.*:\n((?: +.*\n)+)", source, re.M)
    lists += re.findall(r"^cdef \S+ (\w+(?:(?:,| =).*)?)$", source, re.M)
    names = [name for text in lists for name in re.findall(r"(?:^|,) *([A-Za-z_]\w*)(?=,|$| =)", text, re.M)]
    names += re.findall(r"^(?:cdef class|class|def|cdef struct) (\w+)", source, re.M)
    return set(names + re.findall(r"^(\w+) = ", source, re.M))


@pytest.mark.parametrize("module", sorted(MODULES), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_no_two_parts_define_one_name(module):
    parts = re.findall(r'^include "(.*)"', module.read_text(), re.M)
    counts = Counter(name for part in parts for name in defined_names((module.parent / part).read_text()))
    assert len(counts) >= len(parts)
    assert [name for name, count in counts.items() if count > 1] == []


def test_each_planted_bug_still_has_its_place():
    for bug in planted_bugs.BUGS.values():
        source = (planted_bugs.ROOT / "cmix" / bug.file).read_text(encoding="utf-8")
        assert bug.wrong in planted_bugs.plant(source, bug, 1)
