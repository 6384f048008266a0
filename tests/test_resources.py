"""Cores and memory, under mock control groups; and what the package declares and ships."""

import os
import sys

import numpy as np
import pytest
from helpers import QUICK, assert_same_draws
from scipy import stats

import cmix
from cmix import cgroups
from cmix.resources import memory_limit, thread_count

V2 = "30 24 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = """31 24 0:27 {top} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory
32 24 0:28 {top} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct
33 24 0:29 {top} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset
34 24 0:30 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw"""
IN_V1 = "5:memory:/jobs/7\n4:cpu,cpuacct:/jobs/7\n3:cpuset:/other\n0::/"
TREES = {
    "v2, in a container": (V2, "0::/", {"memory.max": 2000, "cpu.max": "200000 100000"}),
    "v2, limited by a parent": (
        V2,
        "0::/jobs/7/step",
        {
            "jobs/7/step/memory.max": "max",
            "jobs/7/step/cpu.max": "max 100000",
            "jobs/7/memory.max": 9000,
            "jobs/7/cpu.max": "125000 50000",
            "jobs/memory.max": 2000,
            "jobs/cpu.max": "800000 100000",
            "jobs/8/memory.max": 10,
        },
    ),
    "v1, on the host": (
        V1.format(top="/"),
        IN_V1,
        {
            "memory/jobs/7/memory.limit_in_bytes": 9223372036854771712,
            "memory/jobs/memory.limit_in_bytes": 2000,
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/jobs/7/cpu.cfs_quota_us": 200000,
            "cpu,cpuacct/jobs/7/cpu.cfs_period_us": 100000,
        },
    ),
    "v1, in a container": (
        V1.format(top="/jobs/7"),
        IN_V1,
        {
            "memory/memory.limit_in_bytes": 2000,
            "cpu,cpuacct/cpu.cfs_quota_us": 200000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Sixty-four cores, and a function that lays out the control groups."""
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("CMIX_MEMORY_GB", raising=False)

    def lay_out(mounts, membership, limits):
        files = {"proc/self/mountinfo": mounts, "proc/self/cgroup": membership}
        for name, text in (files | {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return lay_out


@pytest.mark.parametrize("tree", TREES)
def test_the_least_limit_holds(machine, tree):
    machine(*TREES[tree])
    assert memory_limit() == 1000
    assert [thread_count(n_jobs) for n_jobs in (None, -1, -2, 5)] == [2, 2, 1, 5]


@pytest.mark.parametrize("limits", [None, {"memory.max": "max", "cpu.max": "max 100000"}, {"cpu.max": "5 0"}])
def test_without_limits_the_machine_is_the_limit(machine, limits):
    if limits:
        machine(V2, "0::/", limits)
    if hasattr(os, "sysconf"):
        assert memory_limit() == os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2
    assert 1e8 < memory_limit() < 1e14
    assert memory_limit() != 4e9, "the machine was not asked"
    assert [thread_count(n_jobs) for n_jobs in (None, np.int64(-1), np.int8(-2))] == [64, 64, 63]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows is asked in another way")
@pytest.mark.parametrize("sysconf", [None, lambda name: -1, int], ids=["absent", "no answer", "unknown name"])
def test_a_machine_that_will_not_say_is_taken_to_have_8_gb(machine, monkeypatch, sysconf):
    posterior = cmix.Mixture(cmix.GaussianNIW()).fit(np.random.default_rng(0).normal(size=20), **QUICK)
    if sysconf is None:
        monkeypatch.delattr(os, "sysconf")
    else:
        monkeypatch.setattr(os, "sysconf", sysconf)
    assert memory_limit() == 4e9
    assert len(posterior.sample(250_000, rng=0)) == 250_000


def test_a_fraction_of_a_core_is_one_thread(machine):
    machine(V2, "0::/", {"cpu.max": "50000 100000"})
    assert thread_count(None) == 1


def test_a_fit_takes_a_numpy_integer_for_n_jobs():
    model, x = cmix.Mixture(cmix.GaussianNIW()), np.random.default_rng(0).normal(size=20)
    assert_same_draws(model.fit(x, n_jobs=np.int64(-1), **QUICK), model.fit(x, n_jobs=-1, **QUICK))


@pytest.mark.parametrize("text", ["8", "8GB", " 8 gb", "8G"])
def test_the_memory_variable_may_name_its_unit(monkeypatch, text):
    monkeypatch.setenv("CMIX_MEMORY_GB", text)
    assert memory_limit() == 8e9
    assert cmix.mass(stats.norm(), cmix.Interval(0)).value == 0.5


@pytest.mark.parametrize("text", ["800MB", "nan", "-1", "0"])
def test_a_bad_memory_variable_is_named(monkeypatch, text):
    monkeypatch.setenv("CMIX_MEMORY_GB", text)
    with pytest.raises(cmix.InputError, match="CMIX_MEMORY_GB must be a positive number"):
        cmix.mass(stats.norm(), cmix.Interval(0))
