"""How long a mixture's chains run, from the size of the problem alone."""

from typing import NamedTuple

import numpy as np

from cmix.families._family import Family
from cmix.planning.plans import LayoutName, SamplerName, is_sharded

#: The statistics of rows that a chain sweeps before it is first judged: a few tenths of a second.
_FIRST_WORK = 3e7
#: What a sweep costs whatever its rows, in statistics of rows: for a compiled family, and for one in Python.
_OVERHEAD, _PYTHON_OVERHEAD = 1000, 50_000
_FEWEST_SWEEPS, _FEWEST_SHARDED_SWEEPS = 900, 160
_COLLAPSED_THIN = 3


class Schedule(NamedTuple):
    draws: int
    warmup: int
    thin: int

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin


def sparseness(family: Family) -> int:
    """In many dimensions each draw is large, so the same sweeps are kept as this many times fewer draws."""
    return int(np.clip(family.n_statistics // 50, 1, 5))


def full_schedule(n: int, work: int, family: Family, layout: LayoutName, sampler: SamplerName) -> Schedule:
    """What a hard problem of this size needs. A sweep costs as much as ``work`` plain rows."""
    if layout == "grouped":
        return Schedule(1000, 4000, 16)
    if is_sharded(layout):
        return Schedule(int(np.clip(min(2e8 // work, 50_000 // family.n_statistics), 250, 1000)), 250, 1)
    # More rows pin the components to their labels more tightly, and so need more sweeps, until those
    # grow too dear. A few hundred rows make sweeps so cheap that more are worth having.
    needed = round(max(min(n * family.dim / 1100, 16), min(8000 / n, 12), 4))
    affordable = (1.7e6 if family.compiled and sampler != "crp" else 1.25e5) / (work * family.n_statistics)
    sparser = sparseness(family)
    return Schedule(1000 // sparser, 1000, sparser * int(max(min(needed, affordable), 1)))


def with_collapsed_moves(full: Schedule) -> Schedule:
    """Those make a sweep dearer and worth many, however great the counts are."""
    return full._replace(thin=min(full.thin, _COLLAPSED_THIN))


def first_schedule(full: Schedule, work: int, family: Family, layout: LayoutName) -> Schedule:
    """What a chain runs before diagnostics decide on more. Where sweeps are cheap, that is the whole of ``full``."""
    cost = work * family.n_statistics + (_OVERHEAD if family.compiled else _PYTHON_OVERHEAD)
    sweeps = int(max(_FIRST_WORK / cost, _FEWEST_SHARDED_SWEEPS if is_sharded(layout) else _FEWEST_SWEEPS))
    if sweeps >= full.sweeps:
        return full
    warmup = min(sweeps // 3, full.warmup)
    thin = min(max(-(-(sweeps - warmup) // full.draws), 4), full.thin)
    return Schedule(min((sweeps - warmup) // thin, full.draws), warmup, thin)
