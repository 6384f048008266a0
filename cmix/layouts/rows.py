"""One label for each row, with every row's statistics in memory."""

from functools import cached_property

import numpy as np

from cmix.description import Array, Indices
from cmix.kernels.mixture.samplers import BOX_ROWS, MAX_BOXED_DIMENSION, BlockedChain, Boxes, RestaurantChain, RowChain
from cmix.layouts.base import MemoryLayout
from cmix.layouts.boxes import box_order, measure_boxes

_SAMPLERS: dict[str, type[RowChain]] = {"stick-breaking": BlockedChain, "crp": RestaurantChain}


class RowLayout(MemoryLayout):
    @cached_property
    def labelled(self) -> Array:
        return self.spread(self.data.points())

    @cached_property
    def _screens(self) -> bool:
        summary, screens = self.data.summary, _SAMPLERS[self.plan.sampler].screens
        return (
            screens
            and summary.n > BOX_ROWS
            and summary.dim <= MAX_BOXED_DIMENSION
            and bool(self.family().inner_gaussian())
        )

    @cached_property
    def _order(self) -> Indices:
        rows = self.transformed(self.labelled)
        return box_order(rows / self.data.summary.working.units(False)) if self._screens else np.arange(len(rows))

    @cached_property
    def _statistics(self) -> Array:
        return self.family().statistics_of(self.labelled[self._order], observed=True)

    @cached_property
    def _boxes(self) -> Boxes | None:
        return measure_boxes(self.family(), self.labelled[self._order], self._statistics) if self._screens else None

    @cached_property
    def _log_base(self) -> Array | None:
        return None if self.uniform is None else self.family().log_base_of(self.labelled[self._order])

    def build(self, key: int) -> RowChain:
        family = self.family()
        # Split-merge moves a truncated mixture's rejections, so it needs the points and not only their totals.
        parts = self.parts(key, family, self.imputer(family, self.plan.split_merge > 0 and not self.per_component))
        return _SAMPLERS[self.plan.sampler](
            *parts, statistics=self._statistics, order=self._order, boxes=self._boxes, log_base=self._log_base
        )
