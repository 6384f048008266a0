"""Making a mixture's blocks from its rows. Nothing here holds the rows, so it can go to a cluster."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import stats

from cmix.constraints.base import Constraint, bind_constraint, unknown_names
from cmix.constraints.uniform import Uniform
from cmix.data.cells import Cells
from cmix.data.grids import unround
from cmix.data.groups import Labelling
from cmix.data.summary import DataSummary
from cmix.description import Array, Indices
from cmix.families._family import Family
from cmix.families.base import bind_family
from cmix.kernels.common import Imputer
from cmix.kernels.mixture.samplers import (
    BOX_ROWS,
    MAX_BOXED_DIMENSION,
    Background,
    Block,
    Boxes,
    Components,
    LabelledRows,
    Labeller,
)
from cmix.layouts.arrangement import Arrangement, Arranger
from cmix.layouts.boxes import box_order, measure_boxes
from cmix.planning.models import MixtureLike, carries_rejections, counts_copies, has_background
from cmix.planning.plans import MixturePlan

AnyBlock = TypeVar("AnyBlock", bound=Block)


#: The order of each group's exact rows in a shard, and their boxes. They are dear to find, and small to keep.
Boxed = dict[int, tuple[Indices, Boxes]]


class BlockRows(NamedTuple):
    """A block's rows, ready for any chain. The exact ones are labelled in ``order``."""

    arrangement: Arrangement
    order: Indices
    boxes: Boxes | None
    #: T of the exact rows, if they are all that have labels and it is kept from sweep to sweep.
    statistics: Array | None
    group: int

    @property
    def stratum_of_labelled(self) -> Indices:
        """The stratum of each row that has a label, in the order in which a block holds them."""
        assert self.arrangement.strata is not None
        of_row = self.arrangement.strata.of_row
        n_latent = len(of_row) - len(self.order)
        return np.append(of_row[:n_latent], of_row[n_latent:][self.order])


class Workspace(NamedTuple):
    """What the blocks on one thread share."""

    family: Family
    components: Components
    labeller: Labeller
    background: Background | None
    #: The imputer for the blocks that keep nothing in theirs.
    imputer: Imputer | None


@dataclass(frozen=True, eq=False)
class BlockMaker:
    """Of the plan it uses nothing that changes while a fit runs."""

    model: MixtureLike
    constraint: Constraint | None
    summary: DataSummary
    plan: MixturePlan

    def family(self) -> Family:
        return bind_family(self.model.family, self.summary)

    @cached_property
    def uniform(self) -> Uniform | None:
        """The distribution of the background, if there is one."""
        if not has_background(self.model):
            return None
        columns = self.model.family._columns(self.summary.dim)
        return Uniform.on(self.constraint, columns.lower, columns.upper, columns.whole, self.summary.dim)

    @cached_property
    def arranger(self) -> Arranger:
        model = self.model
        pins = has_background(model) or carries_rejections(model)
        counts = counts_copies(model, self.plan.sampler)
        merges = bool(self.plan.counts_intervals)
        return Arranger(
            model.family, self.constraint, self.summary, counts=counts, merges=merges, pins=pins, spreads=True
        )

    def standardised(self, points: Array) -> Array:
        """The points on the family's scale, in working units."""
        working = self.summary.working
        return (self.model.family._columns(self.summary.dim).forward(points) - working.center) / working.units(False)

    def arrange(
        self, points: Array, cells: Cells | None, groups: Labelling | None, shard: int = 0, boxed: Boxed | None = None
    ) -> list[BlockRows]:
        """The blocks of a shard, which may be all the rows: one for each group that it has.

        What ``boxed`` lacks is added to it, for the next time that the same rows are arranged.
        """
        boxed = {} if boxed is None else boxed
        if groups is None:
            return [self._block_rows(points, cells, 0, shard, boxed)]
        first = shard * len(groups.labels)
        return [
            self._block_rows(points[own], cells and cells.take(own), group, first + group, boxed)
            for group, own in enumerate(groups.members)
            if len(own)
        ]

    def _block_rows(self, points: Array, cells: Cells | None, group: int, shard: int, boxed: Boxed) -> BlockRows:
        if self.summary.grids:
            cells, points = unround(cells, points, self.summary.grids, self.arranger.domain, shard)
        if cells is not None:
            arrangement = self.arranger.incomplete(cells, points, self.family(), shard)
        elif self.plan.counts_repeats:
            arrangement = self.arranger.repeated(points, self.family())
        else:
            arrangement = self.arranger.plain(points, shard)
        exact = arrangement.exact
        if group not in boxed and len(exact) > BOX_ROWS and self._screens:
            order = box_order(self.standardised(exact))
            boxed[group] = order.astype(np.min_scalar_type(len(order))), measure_boxes(self.family(), exact[order])
        order, boxes = boxed[group] if group in boxed else (np.arange(len(exact)), None)
        statistics = None
        if arrangement.latent is None and not self.plan.sharded:
            statistics = self.family().statistics_of(exact[order], observed=True)
        return BlockRows(arrangement, order, boxes, statistics, group)

    @cached_property
    def _screens(self) -> bool:
        family, blocked = self.family(), self.plan.sampler == "stick-breaking"
        return blocked and family.dim <= MAX_BOXED_DIMENSION and family.inner_gaussian() is not None

    def workspace(self) -> Workspace:
        family, background = self.family(), None
        components = Components(family, self.model.truncate == "components")
        if self.uniform is not None:
            share = stats.uniform() if self.model.background is None else self.model.background
            background = Background(family, share, self.uniform.log_volume)
        labeller = Labeller(components, self.plan.overrelax, background is not None)
        return Workspace(family, components, labeller, background, self._plain_imputer(family))

    def block(self, kind: type[AnyBlock], rows: BlockRows, space: Workspace, n_rejected: int) -> AnyBlock:
        """``n_rejected`` is the block's part of a recorded number, or -1."""
        arrangement, family = rows.arrangement, space.family
        latent, statistics, accepted = None, rows.statistics, None
        if arrangement.latent is not None:
            latent = self.arranger.latent_rows(arrangement.latent, arrangement.exact[rows.order], family)
            statistics = latent.statistics
        if self.constraint is not None and unknown_names(self.constraint):
            accepted = arrangement.exact
            if latent is None:
                accepted = bind_constraint(self.constraint, family.dim).deciding_rows(accepted)
        return kind(
            space.labeller,
            space.background,
            LabelledRows(family, arrangement.exact, rows.order, statistics, rows.boxes, latent),
            self.arranger.counted_rows(arrangement.counted, family),
            self._imputer(rows, space),
            group=rows.group,
            n=arrangement.n,
            n_rejected=n_rejected,
            accepted=accepted,
        )

    def _imputer(self, rows: BlockRows, space: Workspace) -> Imputer | None:
        arrangement, plan = rows.arrangement, self.plan
        strata, counted = arrangement.strata, arrangement.counted
        if plan.threshold == 0 or arrangement.n == 0:
            return None
        if strata is not None:
            # The cost of a closed form does not grow with the counts.
            in_bulk = counted is not None and strata.invertible and self.constraint and plan.n_rejected < 0
            if strata.differ or in_bulk:
                strata = strata._replace(of_row=rows.stratum_of_labelled)
                return self.arranger.imputer(strata, space.family, plan.max_proposals)
        # Split-merge moves a truncated mixture's rejections, so it needs the points and not only their totals.
        if unknown_names(self.constraint) or (plan.splits and not carries_rejections(self.model)):
            return self._plain_imputer(space.family, keeps=True)
        if counted is not None and plan.counts_repeats:
            return self._plain_imputer(space.family, largest_count=_largest_tabled(arrangement, space.family))
        return space.imputer

    def _plain_imputer(self, family: Family, keeps: bool = False, largest_count: float = -1) -> Imputer | None:
        if self.constraint is None:
            return None
        selector = bind_constraint(self.constraint, family.dim)
        return Imputer(family, selector, self.plan.max_proposals, keeps, largest_count)


def _largest_tabled(arrangement: Arrangement, family: Family) -> float:
    """How far to tabulate the rejections of repeated counts, or -1.

    A component that reaches beyond the table is drawn point by point, so a long tail can stay out of it.
    """
    assert arrangement.counted is not None
    values, counts = arrangement.counted.values[:, 0], arrangement.counted.counts
    held = values[(values >= 0) & (values < min(arrangement.n / 4, 4096))]
    if len(held) < len(values):
        held = held[: np.searchsorted(counts.cumsum(), 0.9 * arrangement.n) + 1]
    return float(held[-1]) if len(held) and family.compiled and np.isfinite(family.lower) else -1
