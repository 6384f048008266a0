"""Sorting incomplete rows by what a sweep must do with each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cmix.constraints.base import Constraint, bind_constraint, unknown_names
from cmix.constraints.shapes import Box
from cmix.data.cells import Cells, Ends, Flags
from cmix.data.domain import Domain
from cmix.data.placing import limits_of, places_of
from cmix.data.summary import DataSummary
from cmix.data.ties import heaped_cells
from cmix.description import Array, Indices
from cmix.families._family import Family
from cmix.families.base import ComponentFamily
from cmix.kernels.incomplete.rows import REDRAW, SHIFT, SWAP, TURN, CountedRows, LatentRows, WindowedImputer
from cmix.planning.incomplete import countable, windows_of
from cmix.resources import check_memory

#: The points over which a counted row's statistics are averaged, where it is a heap.
_HEAP_POINTS = 64


@dataclass(frozen=True, eq=False)
class Copies:
    """What ``LatentRows`` needs: the copies that have values to impute, by row, and the ``fixed`` points."""

    x: Array
    y: Array
    true_ends: Ends
    measured_ends: Ends
    noisy: Flags
    known: Flags
    rounded: Flags
    error: Array
    root: Array
    moves: Indices
    fixed: Array
    #: What the variance of rounding adds to the statistics of a row with an exact cell.
    excess: Array
    unit: Array
    whole: Flags
    on_measured: bool


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Some incomplete rows as one model's kernels need them."""

    cells: Cells
    family: ComponentFamily
    constraint: Constraint | None
    copies: Copies
    #: The statistics of the exact rows that are counted, the counted bins, and the counts of both.
    counted: tuple[Array, Ends, Array]

    def latent_rows(self, kernel: Family) -> LatentRows:
        selector = None if self.constraint is None else bind_constraint(self.constraint, kernel.dim)
        return LatentRows(kernel, selector, self.copies)

    def counted_rows(self, kernel: Family) -> CountedRows | None:
        return CountedRows(kernel, *self.counted) if len(self.counted[2]) else None

    @cached_property
    def groups(self) -> tuple[Ends, Array, Array]:
        """Each distinct selection's window, the factor of the error that it sees, and its number of copies."""
        cells, domain = self.cells, Domain(self.family, self.constraint)
        limits, root = limits_of(cells, domain), cells.error_roots() if cells.on_measured else cells.error[:, :0]
        # Whole numbers are held between halves, so that an end is on one side only.
        halves = [np.ceil(limits.lower) - 0.5, np.floor(limits.upper) + 0.5]
        table = np.hstack([*np.where(domain.columns(cells.dim).whole, halves, limits), root])
        distinct, group = np.unique(table, axis=0, return_inverse=True)
        lower, upper, root = np.split(distinct, [cells.dim, 2 * cells.dim], axis=1)
        return Ends(lower, upper), root, np.bincount(group.ravel(), cells.counts, len(distinct)).astype(float)

    def imputer(self, kernel: Family, max_proposals: int) -> WindowedImputer:
        selector = bind_constraint(self.constraint or Box(-np.inf, np.inf), kernel.dim)
        keeps, invertible = bool(unknown_names(self.constraint)), windows_of(self.cells, self.constraint).invertible
        return WindowedImputer(kernel, selector, max_proposals, keeps, *self.groups, invertible)


def arrange(
    cells: Cells,
    points: Array,
    family: ComponentFamily,
    kernel: Family,
    constraint: Constraint | None,
    summary: DataSummary,
    spread: Callable[[Array], Array] = np.asarray,
) -> Arrangement:
    """``spread`` spreads the heaps among some points."""
    cells, points = cells.take(cells.counts > 0), points[cells.counts > 0]
    domain = Domain(family, constraint)
    ends = places_of(cells, domain).true
    exact, bins = countable(cells, domain, constraint)
    statistics = kernel.statistics_of(points[exact], observed=True)
    if (heaped := heaped_cells(points[exact], summary.heaps).any(axis=1)).any():
        cloud = kernel.statistics_of(spread(np.repeat(points[exact][heaped], _HEAP_POINTS, axis=0)), observed=True)
        statistics[:, heaped] = cloud.reshape(len(cloud), -1, _HEAP_POINTS).mean(axis=2)
    counted = statistics, ends.take(bins), np.concatenate([cells.counts[exact], cells.counts[bins]])
    singles = replace(cells, counts=cells.counts * ~(exact | bins))
    check_memory(
        8 * singles.counts.sum() * (kernel.n_statistics + 10 * cells.dim + 4 * cells.error.shape[1]),
        f"imputing each of {singles.counts.sum():,.0f} copies",
        "fit a random part of them. Only exact rows and one-dimensional bins cost the same whatever their counts",
    )
    rows = singles.copies()
    copies = _copies(cells.take(rows), points[rows], spread, domain, kernel, summary)
    return Arrangement(cells, family, constraint, copies, counted)


def _copies(
    cells: Cells, points: Array, spread: Callable[[Array], Array], domain: Domain, kernel: Family, summary: DataSummary
) -> Copies:
    measured, true, _ = places_of(cells, domain)
    noisy, missing, selects = cells.noisy, cells.ends.free, domain.region is not None or cells.has_windows
    exact = ~true.open
    points = np.where(exact, spread(points), points)
    measured, true = (Ends(*np.where(exact, points, ends)) for ends in (measured, true))
    is_open, has_interval = measured.open.any(axis=1), (measured.open & ~missing).any(axis=1)
    redraws = (noisy | missing).any(axis=1) & (kernel.gaussian() is not None)
    moves = np.asarray(
        REDRAW * redraws
        + SWAP * (has_interval | (is_open & ~redraws))
        + SHIFT * (has_interval | (is_open & (selects | ~redraws)))
        + TURN * (noisy.any(axis=1) & (selects and not cells.on_measured))
    )
    # Rows with the same errors and the same missing cells are neighbours, and share their factorisations.
    order = np.lexsort([*cells.error.T, *missing.T, ~redraws, moves == 0])
    latent, cells = order[: np.count_nonzero(moves)], cells.take(order[: np.count_nonzero(moves)])
    columns = domain.columns(cells.dim)
    middle = columns.inverse(summary.working.center[None]) if columns.learns_scale.all() else summary.example[None]
    return Copies(
        x=points[latent],
        y=np.clip(points, *measured)[latent],
        true_ends=true.take(latent),
        measured_ends=measured.take(latent),
        noisy=noisy[latent],
        known=~missing[latent],
        rounded=np.asarray(exact[latent].any(axis=1)),
        error=cells.error,
        root=cells.error_roots(),
        moves=moves[latent].astype(np.int64),
        fixed=points[order[len(latent) :]],
        excess=(kernel.statistics_of(middle, observed=True) - kernel.statistics_of(middle))[:, 0],
        unit=summary.units(False),
        whole=columns.whole,
        on_measured=cells.on_measured,
    )
