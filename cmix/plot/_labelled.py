"""Incomplete rows in the colours of their labels."""

from typing import Any

from cmix.description import Array, Indices
from cmix.plot._bins import draw_histogram, histogram_of
from cmix.plot._canvas import column_labels, label, new_axes, set_limits
from cmix.plot._fitted import FittedDensity
from cmix.plot._maps import frame_plane
from cmix.plot._marks import plane_marks, strip_marks
from cmix.plot._ranges import data_range, note_rows_beyond
from cmix.plot._rows import seen_in
from cmix.plot._scales import columns_of


def labelled_rows(posterior: FittedDensity, ax: Any, columns: list[int], labels: Indices, colors: Array) -> Any:
    """One column gives a stacked histogram, or a list of rows if they have none. Two give a plane."""
    rows, names = seen_in(posterior, columns, labels), column_labels(posterior)
    if len(names) == 2 and columns == [0, 1] and not columns_of(posterior).transformed:
        ax = frame_plane(posterior, ax)[0]
    else:
        ax, (lower, upper) = new_axes(ax), (end[columns] for end in data_range(posterior))
        for axis, scale, low, high in zip("xy", rows.scales, lower, upper, strict=False):
            scale.apply(ax, axis)
            set_limits(ax, axis, low - 0.5 * scale.whole, high + 0.5 * scale.whole)
        note_rows_beyond(ax, posterior, columns, lower, upper)
    if len(columns) == 2:
        plane_marks(ax, rows, colors, 12000)
        label(ax, names[columns[0]], names[columns[1]])
    elif histogram := histogram_of(posterior, 0, labels):
        draw_histogram(ax, histogram, colors)
        label(ax, names[0], "probability" if rows.scales[0].whole else "density")
    else:
        ax.set_yticks([])
        label(ax, names[0], strip_marks(ax, rows, colors, 1.0))
    return ax
