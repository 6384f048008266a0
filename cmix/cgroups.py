"""The limits that Linux's control groups put on this process, as containers and batch schedulers set them."""

import math
from functools import cache
from pathlib import Path, PurePosixPath

#: Where /proc and the mount points are sought.
ROOT = Path("/")


def memory_bytes() -> float:
    """The least memory limit of the process's group and its parents, or infinity."""
    limits = [
        _limit(_read(folder / name))
        for folder in _folders(ROOT, "memory")
        for name in ("memory.max", "memory.limit_in_bytes")
    ]
    return min(limits, default=math.inf)


def cpu_quota() -> float:
    """The least quota of the process's group and its parents, in cores, or infinity."""
    return min(map(_quota, _folders(ROOT, "cpu")), default=math.inf)


def _quota(folder: Path) -> float:
    quota, _, period = _read(folder / "cpu.max").partition(" ")
    if not quota:
        quota, period = _read(folder / "cpu.cfs_quota_us"), _read(folder / "cpu.cfs_period_us")
    return _limit(quota) / int(period) if _limit(period) < math.inf else math.inf


def _limit(text: str) -> float:
    """Version 2 writes "max" for no limit, and version 1 writes -1 or a huge number."""
    return int(text) if text.isdecimal() and int(text) > 0 else math.inf


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""


@cache
def _folders(root: Path, controller: str) -> tuple[Path, ...]:
    """The folders of the process's group and of its visible parents, under versions 1 and 2."""
    groups = {}
    for line in _read(root / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    folders = []
    for line in _read(root / "proc/self/mountinfo").splitlines():
        mount, _, system = line.partition(" - ")
        kind, options = system.partition(" ")[0], system.rpartition(" ")[2].split(",")
        if kind not in groups or (kind == "cgroup" and controller not in options):
            continue
        # A container often has only its own part of the tree mounted.
        top, mount_point = (field.replace(r"\040", " ").replace(r"\134", "\\") for field in mount.split(" ")[3:5])
        below = groups[kind].relative_to(top) if groups[kind].is_relative_to(top) else PurePosixPath()
        folders += [root / mount_point.lstrip("/") / part for part in (below, *below.parents)]
    return tuple(folders)
