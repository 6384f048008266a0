"""What was observed of incomplete rows in some columns. A fit's own points for them are made up, and never drawn."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cmix.data.cells import Ends, Flags
from cmix.description import Array, Indices
from cmix.plot._fitted import FittedDensity
from cmix.plot._scales import Scale, scale_of


@dataclass(frozen=True, eq=False)
class Seen:
    """Rows that occurred. An end for which its axis has no room, such as 0 under a log, is infinite."""

    scales: list[Scale]
    ends: Ends
    window: Ends
    sd: Array
    #: The correlation between the errors of the first and the last column.
    correlation: Array
    counts: Array
    labels: Indices

    def __len__(self) -> int:
        return len(self.counts)

    def take(self, rows: Indices | Flags) -> Self:
        ends, window, errors = self.ends.take(rows), self.window.take(rows), (self.sd[rows], self.correlation[rows])
        return type(self)(self.scales, ends, window, *errors, self.counts[rows], self.labels[rows])

    @property
    def anchors(self) -> Array:
        """Where each cell is marked: at its value, the middle of its interval, or its limit. NaN if it is missing."""
        lower, upper = self.ends
        anchors = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, np.nan))
        for j, scale in enumerate(self.scales):
            rows = np.isfinite(lower[:, j]) & np.isfinite(upper[:, j]) & (lower[:, j] < upper[:, j])
            anchors[rows, j] = scale.inverse((scale.forward(lower[rows, j]) + scale.forward(upper[rows, j])) / 2)
        return anchors

    def copies(self, most: int) -> Self:
        """At most so many evenly spaced copies, each as a row."""
        size = int(min(most, total := self.counts.sum()))
        rows = np.searchsorted(self.counts.cumsum(), (np.arange(size) + 0.5) * total / max(size, 1))
        return replace(self.take(rows), counts=np.ones(size))

    def distinct(self, most: int) -> Self:
        """Rows that look alike as one, with their total count. If those are too many, evenly spaced copies."""
        rows = self if len(self) <= 20 * most else self.copies(20 * most)
        table = np.column_stack([*rows.ends, rows.sd, rows.correlation, rows.labels])
        _, first, place = np.unique(table, axis=0, return_index=True, return_inverse=True)
        if len(first) > most:
            return self.copies(most).distinct(most)
        return replace(rows.take(first), counts=np.bincount(place.ravel(), rows.counts, len(first)).astype(float))


def seen_in(posterior: FittedDensity, columns: list[int], labels: Indices | None = None) -> Seen:
    """The fit's incomplete rows in these columns, each with one of the ``labels``."""
    cells, scales = posterior._data.cells, [scale_of(posterior, j) for j in columns]
    assert cells is not None

    def on_axes(ends: Ends) -> Ends:
        lower, upper = (np.array(end[:, columns]) for end in ends)
        for j, scale in enumerate(scales):
            for end, beyond in ((lower[:, j], -np.inf), (upper[:, j], np.inf)):
                end[~np.isfinite(scale.forward(end))] = beyond
        return Ends(lower, upper)

    sd, correlation = np.sqrt(cells.variance[:, columns]), np.zeros(len(cells))
    if cells.has_errors and (high := max(columns[0], columns[-1])) > (low := min(columns[0], columns[-1])):
        product = sd[:, 0] * sd[:, -1]
        np.divide(cells.error[:, high * (high + 1) // 2 + low], product, out=correlation, where=product > 0)
    labels = np.zeros(len(cells), dtype=np.int64) if labels is None else labels
    rows = Seen(scales, on_axes(cells.ends), on_axes(cells.window), sd, correlation, cells.counts, labels)
    return rows.take(cells.counts > 0)


def is_distorted(posterior: FittedDensity) -> bool:
    """Whether errors or windows make the rows' distribution differ from the fitted one."""
    cells = posterior._data.cells
    return cells is not None and (cells.has_errors or cells.has_windows)


def density_name(posterior: FittedDensity, latent: bool = False) -> str:
    """What to call a height, so that it is not taken for the density of distorted rows."""
    name = "latent density" if latent else "probability" if posterior._density.family.discrete else "density"
    if (cells := posterior._data.cells) is None or not is_distorted(posterior):
        return name
    return name + " of true values" * cells.has_errors + ", with no window" * cells.has_windows
