"""Counts that repeat: each component holds so many copies of each distinct value."""

from functools import cached_property

import numpy as np

from cmix.description import Array, Indices
from cmix.kernels.mixture.samplers import GroupedChain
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
        # A component that reaches beyond the table is drawn point by point, so a long tail can stay out of it.
        values, copies = self._tally
        held = values[(values >= 0) & (values < min(summary.n / 4, 4096))]
        held = held if len(held) == len(values) else held[: np.searchsorted(copies.cumsum(), 0.9 * summary.n) + 1]
        largest = held[-1] if len(held) and family.compiled and np.isfinite(family.lower) else -1
        parts = self.parts(key, family, self.imputer(family, largest_count=largest))
        statistics = family.statistics_of(self.labelled, observed=True)
        return GroupedChain(*parts, statistics=statistics, multiplicity=self._tally[1])
