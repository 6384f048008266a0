"""What a default prior may know about the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cmix.data.columns import Columns
from cmix.data.grids import MOST_COLUMNS, Grid, find_grid
from cmix.data.lines import CovariateSummary
from cmix.data.schema import Names, column_label
from cmix.data.spread import Readings, fences, fit_normal, tame_range
from cmix.data.ties import Heap, Ties, find_ties, heaped_cells, rounding_variance
from cmix.description import Array, Indices
from cmix.errors import InputError

#: The present edition of the default priors.
_EDITION = 2


@dataclass(frozen=True, eq=False)
class DataSummary:
    """The data as ``ComponentFamily.kernel`` sees them.

    A family within ``Transformed`` sees the summary of the transformed rows, and one within ``Independent`` that
    of its own column.

    Attributes
    ----------
    n, dim : int
        The numbers of rows and columns.
    mean, sd, minimum, maximum : arrays of shape (dim,)
        Where a column has censored, binned or noisy cells, ``mean`` and ``sd`` are those of one normal fitted to them.
    rounding : array of shape (dim,)
        The variance of the error with which each column was recorded, as far as ties reveal it. Values on a coarse
        grid add none, because a mixture imputes them.
    example : array of shape (dim,)
        One row.
    mixture : bool
        Whether there are several components, from which a prior can be learned.
    names : tuple of str, or None
    center, scale : arrays of shape (dim,)
        For a mixture, the mean and sd without heaps and wild values. Otherwise ``mean`` and ``sd``.
    """

    n: int
    mean: Array
    sd: Array
    minimum: Array
    maximum: Array
    rounding: Array
    example: Array
    mixture: bool
    names: Names = None
    center: Array = None  # type: ignore[assignment]
    scale: Array = None  # type: ignore[assignment]
    heaps: tuple[Heap, ...] = ()
    #: The summary on the family's transformed scale, if it has one.
    transformed: "DataSummary | None" = None
    #: Which defaults apply. A summary that was saved without one has the first, under which its chains must go on.
    edition: int = 1
    #: The columns some of whose values stand for intervals.
    grids: tuple[Grid, ...] = ()
    #: For a family that takes them. All else here describes the response alone.
    covariates: CovariateSummary | None = None

    def __post_init__(self) -> None:
        for name, moment in [("center", self.mean), ("scale", self.sd)]:
            if getattr(self, name) is None:
                object.__setattr__(self, name, moment)
        vectors = (self.mean, self.sd, self.minimum, self.maximum, self.rounding, self.example, self.center, self.scale)
        if self.n < 1 or any(vector.shape != (self.dim,) for vector in vectors):
            raise ValueError("a summary needs some rows, and one value of each kind for each column")
        if self.transformed is not None and self.transformed.dim != self.dim:
            raise ValueError("the transformed summary has other columns")

    @property
    def dim(self) -> int:
        return len(self.mean)

    @property
    def working(self) -> "DataSummary":
        """The summary on the scale that the innermost family describes."""
        return self if self.transformed is None else replace(self.transformed, n=self.n, covariates=self.covariates)

    def only(self, columns: Sequence[int]) -> "DataSummary":
        """The summary of some columns, without heaps. Columns without names are named by their places.

        Returns
        -------
        DataSummary
        """
        vectors = ("mean", "sd", "minimum", "maximum", "rounding", "example", "center", "scale")
        names = tuple(self.names[j] if self.names else f"x{j}" for j in columns)
        own = {name: getattr(self, name)[list(columns)] for name in vectors}
        return DataSummary(self.n, mixture=self.mixture, names=names, edition=self.edition, **own)

    def units(self, needed: bool = True) -> Array:
        """A positive scale for each column. Where a prior ``needed`` one, a constant column is refused.

        Returns
        -------
        array of shape (dim,)
        """
        constant = self.minimum == self.maximum
        if needed and self.n > 2 and constant.any():
            j = int(constant.argmax())
            raise InputError(
                f"{column_label(self.names, j)} is constant (always {self.minimum[j]:g}), so no default prior "
                "can be scaled to it: drop the column, or give the family an explicit prior"
            )
        if (tiny := ~constant & (self.sd < 1e-140)).any():
            raise InputError(f"{column_label(self.names, int(tiny.argmax()))} varies by under 1e-140: rescale it")
        return _positive(np.where(constant, 0, self.scale), self.center)


def summarise(X: Array, mixture: bool, names: Names = None, columns: Columns | None = None) -> DataSummary:
    """The summary of exact rows that are all in memory."""
    return combine([Moments.of(X, columns)], X, Readings.exact(X), mixture, names, columns)


@dataclass(frozen=True, eq=False)
class Moments:
    """The part of a summary that each shard can make alone."""

    n: int
    mean: Array
    squares: Array
    minimum: Array
    maximum: Array
    transformed: "Moments | None" = None

    @classmethod
    def of(cls, X: Array, columns: Columns | None = None) -> "Moments":
        values = np.ascontiguousarray(X.T)
        mean, transformed = values.mean(axis=1), cls.of(columns.forward(X)) if columns and columns.transformed else None
        squares = ((values - mean[:, None]) ** 2).sum(axis=1)
        return cls(len(X), mean, squares, values.min(axis=1), values.max(axis=1), transformed)


def combine(
    parts: list[Moments], sample: Array, readings: Readings, mixture: bool, names: Names, columns: Columns | None
) -> DataSummary:
    """The summary of all the shards. Ties are sought in ``sample`` alone, in the units in which it was recorded.

    ``readings`` are the sample's cells as they were observed. Where one is inexact, the sample has only a guess.
    """
    columns = columns or Columns.alike(sample.shape[1])
    exact, unit = np.where(readings.inexact, np.nan, sample), _positive(sample.std(axis=0), sample.mean(axis=0))
    ties = find_ties(exact, tied_columns(columns), unit, sum(part.n for part in parts))
    heaped = heaped_cells(exact, ties.heaps)
    summary = working = _spread(parts, sample, readings, heaped, mixture, names)
    if columns.transformed:
        image_parts = [part.transformed for part in parts if part.transformed]
        working = _spread(image_parts, columns.forward(sample), readings.forward(columns), heaped, mixture, names)
    grids: tuple[Grid, ...] = ()
    if mixture:
        grids, rounding = _rounding(np.where(heaped, np.nan, exact), ties, working, columns)
        working = replace(working, rounding=np.maximum(rounding, working.rounding))
    summary = replace(summary, transformed=working) if columns.transformed else working
    return replace(summary, heaps=ties.heaps, grids=grids)


def tied_columns(columns: Columns) -> Indices:
    """Where ties mean something. Codes and bounded counts repeat by nature, as do counts beside real columns."""
    return np.flatnonzero(np.isinf(columns.upper) if columns.whole.all() else ~columns.whole)


def _spread(
    parts: list[Moments], sample: Array, readings: Readings, heaped: NDArray[np.bool_], mixture: bool, names: Names
) -> DataSummary:
    """The summary on one scale, as if nothing were rounded."""
    counts, means = np.array([[part.n] for part in parts]), np.array([part.mean for part in parts])
    n = int(counts.sum())
    mean = (counts / n * means).sum(axis=0)
    sd = np.sqrt((np.array([part.squares for part in parts]) + counts * (means - mean) ** 2).sum(axis=0) / n)
    minimum, maximum = np.min([p.minimum for p in parts], axis=0), np.max([p.maximum for p in parts], axis=0)
    informative = readings.informative
    for j in np.flatnonzero(readings.inexact.any(axis=0) & informative.any(axis=0)):
        mean[j], sd[j] = fit_normal(readings.take((informative[:, j], j)))
    center, scale = mean.copy(), sd.copy()
    if mixture:
        for j in np.flatnonzero((informative & ~heaped).any(axis=0)):
            column = readings.take((informative[:, j] & ~heaped[:, j], j))
            # A wild value in a shard may have missed the sample.
            unsampled = [minimum[j], maximum[j]] if len(sample) < n else []
            if bulk := _bulk_moments(column, bool(heaped[:, j].any()), unsampled):
                center[j], scale[j] = bulk
    # Below this floor, eta . T would be mostly rounding error.
    floor, example = 1e-12 * _positive(scale, center) ** 2, sample[0].copy()
    return DataSummary(n, mean, sd, minimum, maximum, floor, example, mixture, names, center, scale, edition=_EDITION)


def _rounding(exact: Array, ties: Ties, working: DataSummary, columns: Columns) -> tuple[tuple[Grid, ...], Array]:
    """The grids that have intervals, and each column's variance of rounding among the values that stay points.

    ``exact`` is NaN at heaps and at cells that are not exact.
    """
    unit, points = _positive(working.scale, working.center), ~np.isnan(exact)
    grids, variance = [], np.zeros(working.dim)
    for j in np.flatnonzero(columns.learns_scale & (working.dim <= MOST_COLUMNS)).tolist():
        values = exact[points[:, j], j]
        if grid := find_grid(values, j, ties.favourites[j], unit[j], columns):
            widths = grid.widths(values, columns)
            coarse = widths > grid.finest
            points[points[:, j], j] = ~coarse
            # Under a transform cells differ, and a component must not fit within the widest.
            variance[j] = widths[~coarse].max(initial=0) ** 2 / 12
            if coarse.any():
                grids.append(grid)
    if len(tied := tied_columns(columns)):
        Z = (columns.forward(exact) - working.center) / unit
        variance[tied] = np.maximum(variance[tied], unit[tied] ** 2 * rounding_variance(Z[:, tied], ~points[:, tied]))
    return tuple(grids), variance


def _positive(scale: Array, center: Array) -> Array:
    return np.where(scale > 1e-140, scale, np.where(np.abs(center) > 1e-140, np.abs(center), 1.0))


def bulk_of(X: Array) -> NDArray[np.bool_]:
    """Whether each entry lies within its column's fences."""
    low, high = np.transpose([fences(np.unique(column)) for column in X.T])
    return np.asarray((low <= X) & (high >= X))


def _bulk_moments(column: Readings, has_heaps: bool, unsampled: list[float]) -> tuple[float, float] | None:
    """The mean and sd of a column's cells without the wild ones, or None if its own serve."""
    low, high = tame_range(column)
    marks = column.marks
    tame = (low <= marks) & (marks <= high)
    if not has_heaps and tame.all() and all(low <= value <= high for value in unsampled):
        return None
    mean, sd = fit_normal(column.take(tame))
    return (mean, sd) if sd > 1e-140 else None
