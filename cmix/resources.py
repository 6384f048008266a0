"""What this process has to work with: cores, memory, and the installed package."""

import ctypes
import math
import numbers
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from cmix import cgroups
from cmix.description import whole_number
from cmix.errors import InputError

#: What a machine is taken to have if it will not say.
_ASSUMED_BYTES = 8e9


def core_count() -> int:
    """The cores that this process may run on, but no more than its CPU quota allows."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(int(min(cores, cgroups.cpu_quota())), 1)


def thread_count(n_jobs: int | None) -> int:
    """None and -1 mean every core, and -2 all but one."""
    if n_jobs is None:
        return core_count()
    if isinstance(n_jobs, numbers.Real) and -math.inf < n_jobs < 0 and n_jobs == int(n_jobs):
        return max(core_count() + 1 + int(n_jobs), 1)
    return whole_number("n_jobs", n_jobs, 1)


def thread_map(function: Callable[[Any], Any], items: Sequence[Any], n_threads: int) -> list[Any]:
    """``function`` of each item, in order. An error or Ctrl-C drops the items that have not begun."""
    if min(n_threads, len(items)) <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(n_threads, "cmix") as pool:
        return list(pool.map(function, items))


def memory_limit() -> float:
    """Half of the machine's or the container's memory, in bytes. CMIX_MEMORY_GB overrides it."""
    if override := os.environ.get("CMIX_MEMORY_GB"):
        return 1e9 * _gigabytes(override)
    return min(_machine_bytes(), cgroups.memory_bytes()) / 2


class _MemoryStatus(ctypes.Structure):
    """Windows's MEMORYSTATUSEX."""

    _fields_ = [
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    ]


def _machine_bytes() -> float:
    if sys.platform == "win32":
        status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status)):
            return float(status.total)
    # A system may lack the function, lack the names, or answer -1.
    with suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    return _ASSUMED_BYTES


def _gigabytes(text: str) -> float:
    with suppress(ValueError):
        if (value := float(text.strip().upper().removesuffix("GB").removesuffix("G"))) > 0:
            return value
    raise InputError(
        f"the environment variable CMIX_MEMORY_GB must be a positive number of gigabytes, such as 8, not {text!r}"
    )


def check_memory(n_floats: float, what: str, cure: str) -> None:
    """Refuse at once what would not fit."""
    if n_floats > 1e6 and 8 * n_floats > (limit := memory_limit()):
        raise InputError(
            f"{what} would need about {8 * n_floats / 1e9:,.1f} GB of memory, and the limit is {limit / 1e9:,.1f} GB: "
            f"{cure}, or raise the limit with the environment variable CMIX_MEMORY_GB"
        )


def get_include() -> str:
    """The folder to put on Cython's ``include_path`` in order to ``cimport`` the two contracts.

    Returns
    -------
    str

    Examples
    --------
    >>> import pathlib, cmix
    >>> pathlib.Path(cmix.get_include(), "cmix", "families", "kernel.pxd").exists()
    True
    """
    return str(Path(__file__).parents[1])
