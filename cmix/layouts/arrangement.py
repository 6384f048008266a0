"""Sorting rows by what a sweep must do with each: label it, impute it, or share out its copies."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cmix.constraints.base import Constraint, bind_constraint, is_box, unknown_names
from cmix.constraints.shapes import Box
from cmix.data.cells import Cells, Ends, Flags
from cmix.data.domain import Domain
from cmix.data.placing import limits_of, places_of
from cmix.data.summary import DataSummary
from cmix.data.ties import heaped_cells, spread_heaps
from cmix.description import Array, Indices
from cmix.families._family import Family
from cmix.families.base import ComponentFamily
from cmix.kernels.incomplete.rows import (
    REDRAW,
    REFILL,
    SHIFT,
    SWAP,
    TURN,
    CountedRows,
    LatentRows,
    StratifiedImputer,
)
from cmix.planning.incomplete import countable, windows_of, with_intervals_counted
from cmix.resources import check_memory

#: The sd over which a heap is spread, as a share of its column's scale.
_HEAP_WIDTH = 0.005
#: The points over which a counted row's statistics are averaged, where it is a heap.
_HEAP_POINTS = 64


@dataclass(frozen=True, eq=False)
class Latent:
    """The copies that have values to impute, by row, as ``LatentRows`` needs them."""

    x: Array
    y: Array
    covariates: Array
    true_ends: Ends
    measured_ends: Ends
    #: The period of each cell that is an arc over the end of the turn, or 0, and where each column's turn ends.
    period: Array
    turn_end: Array
    noisy: Flags
    known: Flags
    rounded: Flags
    error: Array
    root: Array
    moves: Indices
    #: What the variance of rounding adds to the statistics of a row with an exact cell.
    excess: Array
    unit: Array
    whole: Flags
    on_measured: bool


class Counted(NamedTuple):
    """The counted exact rows and their statistics, the counted bins and their covariates, and all the counts."""

    values: Array
    statistics: Array
    bins: Ends
    covariates: Array
    counts: Array


class Strata(NamedTuple):
    """The rows that are rejected together."""

    #: Each stratum's window, the factor of the error that its selection sees, and its number of copies.
    windows: Ends
    root: Array
    sizes: Array
    #: Its covariates, and a number that the strata with the same ones share.
    covariates: Array
    kind: Indices
    #: The stratum of each latent row, and then of each exact one.
    of_row: Indices
    #: That of each counted row: the exact ones, and then the bins.
    of_counted: Indices
    #: Whether the windows, the errors or the covariates make the rows' selections differ.
    differ: bool
    #: Whether the rejections have a closed form.
    invertible: bool


@dataclass(frozen=True, eq=False)
class Arrangement:
    """``n`` copies, each exact (with its covariates), latent or counted. Plain rows have no ``strata``."""

    n: int
    exact: Array
    latent: Latent | None = None
    counted: Counted | None = None
    strata: Strata | None = None

    @property
    def n_bins(self) -> int:
        return 0 if self.counted is None else len(self.counted.bins.lower)

    @property
    def labelled(self) -> Array:
        """A point for each copy that has a label of its own."""
        return self.exact if self.latent is None else np.concatenate([self.latent.x, self.exact])


@dataclass(frozen=True, eq=False)
class Arranger:
    """Arranges rows for one model, and makes the kernels that hold them."""

    family: ComponentFamily
    constraint: Constraint | None
    summary: DataSummary
    #: Whether the copies of a row may be shared out in bulk, or each needs a label of its own.
    counts: bool = True
    #: Whether equal intervals become one bin.
    merges: bool = False
    #: Whether a row may be unable to leave its place in a sweep: it carries rejections, or is of the background.
    pins: bool = False
    #: Whether heaps are spread, because a component of no width would drag the others down.
    spreads: bool = False

    @property
    def domain(self) -> Domain:
        return Domain(self.family, self.constraint)

    def spread(self, rows: Array, shard: int = 0) -> Array:
        summary, domain = self.summary, self.domain
        if not (self.spreads and summary.heaps):
            return rows
        width = np.maximum(_HEAP_WIDTH * summary.working.units(False), 2 * np.sqrt(summary.working.rounding))
        return spread_heaps(rows, summary.heaps, width, domain.columns(summary.dim), domain.inside, shard)

    def plain(self, points: Array, shard: int = 0) -> Arrangement:
        # An array that came over a network need not be aligned.
        return Arrangement(len(points), np.require(self.spread(points, shard), float, ["C", "ALIGNED"]))

    def repeated(self, points: Array, kernel: Family) -> Arrangement:
        """Whole numbers in one column, of which few are distinct."""
        values, counts = np.unique(points, return_counts=True)
        statistics, no_bins = kernel.statistics_of(values[:, None], observed=True), Ends(points[:0], points[:0])
        counted = Counted(values[:, None], statistics, no_bins, np.empty((0, 0)), counts.astype(float))
        return Arrangement(len(points), points[:0], counted=counted)

    def incomplete(self, cells: Cells, points: Array, kernel: Family, shard: int = 0) -> Arrangement:
        """``points`` has one that each row could have been."""
        if self.merges:
            cells = with_intervals_counted(cells)
        seen = cells.counts > 0
        cells, points = cells.take(seen), points[seen]
        exact, bins = countable(cells, self.domain, self.constraint, self.counts)
        singles = replace(cells, counts=np.where(exact | bins, 0, cells.counts))
        check_memory(
            8 * singles.counts.sum() * (kernel.n_statistics + 10 * cells.dim + 4 * cells.error.shape[1]),
            f"imputing each of {singles.counts.sum():,.0f} copies",
            "fit a random part of them. Only exact rows and one-dimensional bins cost the same whatever their counts",
        )
        rows = singles.copies()
        latent, fixed, order = self._singles(cells.take(rows), points[rows], kernel, shard)
        counted = self._counted(cells, points, exact, bins, kernel, shard) if (exact | bins).any() else None
        strata = self._strata(cells, rows[order], np.append(np.flatnonzero(exact), np.flatnonzero(bins)))
        return Arrangement(int(cells.counts.sum()), fixed, latent, counted, strata)

    def latent_rows(self, latent: Latent, exact: Array, kernel: Family) -> LatentRows:
        selector = None if self.constraint is None else bind_constraint(self.constraint, kernel.dim)
        return LatentRows(kernel, selector, latent, exact)

    def counted_rows(self, counted: Counted | None, kernel: Family) -> CountedRows | None:
        if counted is None:
            return None
        return CountedRows(kernel, counted.statistics, counted.bins, counted.covariates, counted.counts)

    def imputer(self, strata: Strata, kernel: Family, max_proposals: int) -> StratifiedImputer:
        selector = bind_constraint(self.constraint or Box(-np.inf, np.inf), kernel.dim)
        return StratifiedImputer(kernel, selector, max_proposals, bool(unknown_names(self.constraint)), strata)

    def _strata(self, cells: Cells, labelled: Indices, counted: Indices) -> Strata:
        limits = limits_of(cells, self.domain)
        root = cells.error_roots() if cells.on_measured else cells.error[:, :0]
        # Whole numbers are held between halves, so that an end is on one side only.
        halves = [np.ceil(limits.lower) - 0.5, np.floor(limits.upper) + 0.5]
        table = np.hstack([*np.where(self.domain.columns(cells.dim).whole, halves, limits), root, cells.covariates])
        distinct, stratum = np.unique(table, axis=0, return_inverse=True)
        lower, upper, root, covariates = np.split(distinct, np.cumsum([cells.dim, cells.dim, root.shape[1]]), axis=1)
        kind = np.unique(covariates, axis=0, return_inverse=True)[1].ravel()
        stratum = stratum.ravel().astype(np.int64)
        sizes = np.bincount(stratum, cells.counts, len(distinct)).astype(float)
        windows = windows_of(cells, self.constraint)
        return Strata(Ends(lower, upper), root, sizes, covariates, kind, stratum[labelled], stratum[counted], *windows)

    def _counted(self, cells: Cells, points: Array, exact: Flags, bins: Flags, kernel: Family, shard: int) -> Counted:
        statistics = kernel.statistics_of(cells.beside(points)[exact], observed=True)
        if (heaped := heaped_cells(points[exact], self.summary.heaps).any(axis=1)).any():
            copies = np.repeat(np.flatnonzero(exact)[heaped], _HEAP_POINTS)
            cloud = cells.take(copies).beside(self.spread(points[copies], shard))
            of_cloud = kernel.statistics_of(cloud, observed=True)
            statistics[:, heaped] = of_cloud.reshape(len(of_cloud), -1, _HEAP_POINTS).mean(axis=2)
        counts = np.concatenate([cells.counts[exact], cells.counts[bins]])
        ends = places_of(cells, self.domain).true.take(bins)
        return Counted(points[exact], statistics, ends, cells.covariates[bins], counts)

    def _singles(self, cells: Cells, points: Array, kernel: Family, shard: int) -> tuple[Latent, Array, Indices]:
        """The latent copies, the exact ones, and the order in which those two hold the copies."""
        measured, true, _ = places_of(cells, self.domain)
        exact, missing = ~true.open, cells.ends.free
        points = np.where(exact, self.spread(points, shard), points)
        measured, true = (Ends(*np.where(exact, points, ends)) for ends in (measured, true))
        moves = self._moves(cells, measured, kernel)
        # Rows with the same errors and the same missing cells are neighbours, and share their factorisations.
        order = np.lexsort([*cells.error.T, *missing.T, moves & REDRAW == 0, moves == 0])
        rows, fixed = np.split(order, [np.count_nonzero(moves)])
        exact_rows = cells.beside(points)[fixed]
        cells, columns, summary = cells.take(rows), self.domain.columns(cells.dim), self.summary
        middle = summary.example[None]
        if columns.learns_scale.all():
            middle = columns.inverse(summary.working.center[None])
        middle = np.hstack([middle, np.ones((1, kernel.n_covariates))])
        latent = Latent(
            x=points[rows],
            y=np.where(columns.periodic, points, np.clip(points, *measured))[rows],
            covariates=cells.covariates,
            true_ends=true.take(rows),
            measured_ends=measured.take(rows),
            period=columns.turns(true.upper[rows]),
            turn_end=columns.upper,
            noisy=cells.noisy,
            known=~missing[rows],
            rounded=np.asarray(exact[rows].any(axis=1)),
            error=cells.error,
            root=cells.error_roots(),
            moves=moves[rows],
            excess=(kernel.statistics_of(middle, observed=True) - kernel.statistics_of(middle))[:, 0],
            unit=summary.units(False),
            whole=columns.whole,
            on_measured=cells.on_measured,
        )
        return latent, exact_rows, order

    def _moves(self, cells: Cells, measured: Ends, kernel: Family) -> Indices:
        """The moves of each copy. A redraw is enough wherever nothing can refuse it."""
        noisy, missing = cells.noisy.any(axis=1), cells.ends.free
        is_open, has_interval = measured.open.any(axis=1), (measured.open & ~missing).any(axis=1)
        selects = self.constraint is not None or cells.has_windows
        redraws = (noisy | missing.any(axis=1)) & (kernel.gaussian() is not None)
        moves = np.zeros(len(cells), dtype=np.int64)
        moves[redraws] |= REDRAW
        moves[has_interval | ((is_open | noisy) & ~redraws)] |= SWAP
        shifts = has_interval | (is_open & (selects | ~redraws))
        moves[shifts] |= np.where(self._refills(kernel) & ~noisy, REFILL, SHIFT)[shifts]
        moves[noisy & (self.pins | ~redraws | (selects and not cells.on_measured))] |= TURN
        return moves

    def _refills(self, kernel: Family) -> bool:
        """Whether a value can be drawn within its interval directly. A count's quantile would take a long search."""
        if kernel.dim > 1 or kernel.discrete or self.pins or not is_box(self.constraint, 1):
            return False
        return kernel.distribution_function() is not None and not self.domain.columns(1).periodic[0]
