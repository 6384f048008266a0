"""Counts that repeat: each component holds so many copies of each distinct value."""

from functools import cached_property

import numpy as np

from cmix.description import Array, Indices
from cmix.kernels.mixture.sweeps import GroupedChain
from cmix.layouts.base import MemoryLayout


class CountLayout(MemoryLayout):
    @cached_property
    def _tally(self) -> tuple[Array, Indices]:
        return np.unique(self.data.points(), return_counts=True)

    @property
    def labelled(self) -> Array:
        return self._tally[0][:, None]

    def build(self, key: int) -> GroupedChain:
        family, summary = self.family(), self.data.summary
        small = 0 <= summary.maximum[0] < min(summary.n / 4, 4096)
        largest = summary.maximum[0] if small and family.compiled and np.isfinite(family.lower) else -1
        parts = self.parts(key, family, self.imputer(family, largest_count=largest))
        statistics = family.statistics_of(self.labelled, observed=True)
        return GroupedChain(*parts, statistics=statistics, multiplicity=self._tally[1])
