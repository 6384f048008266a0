"""The range that a figure shows: all the rows, but for a few that would squeeze the rest into a sliver."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmix.description import Array
from cmix.plot._fitted import FittedDensity
from cmix.plot._rows import seen_in
from cmix.plot._scales import columns_of

#: A row is left out if it lies this many times the width of the other rows beyond them.
_WIDTHS = 8
_CHUNK_ROWS = 2**18


def fences(rows: Array) -> tuple[Array, Array]:
    """For each column, the values beyond which a row is too far out to draw.

    Only the outermost sqrt(n) / 4 rows at each end, and always under 5%, can lie beyond. So a far cluster
    or a heap widens the range, and a long tail is measured against its own length.
    """
    n = len(rows)
    few = min(math.ceil(math.sqrt(n) / 4), (n - 1) // 20)
    low, high = np.partition(rows, [few, n - 1 - few], axis=0)[[few, n - 1 - few]]
    reach = np.where(high > low, _WIDTHS * (high - low), np.inf)
    return low - reach, high + reach


def between(rows: Array, lower: Any, upper: Any) -> NDArray[np.bool_]:
    """Whether each row, or each entry of a vector, lies in the range."""
    return np.asarray(((rows >= lower) & (rows <= upper)).reshape(len(rows), -1).all(axis=1))


def bulk(values: Array) -> Array:
    """The entries of a vector that lie within its fences."""
    return values[between(values, *fences(values))] if len(values) else values


def bulk_range(posterior: FittedDensity) -> tuple[Array, Array]:
    """Each column's least and greatest value within its fences, which are set on the transformed scale."""
    sample, summary, columns = posterior._data.sample, posterior._data.summary, columns_of(posterior)
    lower, upper = fences(columns.forward(sample))
    # The sample of a sharded fit need not hold the extremes.
    rows = np.vstack([sample, summary.minimum, summary.maximum])
    image = columns.forward(rows)
    return np.where(image >= lower, rows, np.inf).min(axis=0), np.where(image <= upper, rows, -np.inf).max(axis=0)


def data_range(posterior: FittedDensity, clip: bool = True) -> tuple[Array, Array]:
    """The bulk with a margin. With ``clip``, out to an edge of the constraint if one is near, and no further."""
    constraint, columns = posterior._density.constraint, columns_of(posterior)
    lower, upper = columns.forward(np.array(bulk_range(posterior)))
    span = np.where(upper > lower, upper - lower, 4 * np.where(np.abs(lower) > 1e-140, np.abs(lower), 1))
    ends = columns.inverse(np.array([lower - 0.08 * span, upper + 0.08 * span]))
    if clip and constraint is not None:
        bounds = np.clip(constraint._bounds(len(span)), columns.lower, columns.upper)
        low, high = columns.forward(bounds)
        ends = np.where([low > lower - 0.58 * span, high < upper + 0.58 * span], bounds, ends)
    lower, upper = _within_support(posterior, ends)
    for j in range(0 if posterior._data.cells is None else len(span)):
        # A limit, the end of a bin, or a measurement outside the region may lie beyond every true value.
        rows = seen_in(posterior, [j])
        scale, marked = rows.scales[0], np.concatenate(rows.ends).ravel()
        image = scale.forward(marked[np.isfinite(marked) & (marked >= columns.lower[j]) & (marked <= columns.upper[j])])
        if len(image := bulk(image)):
            low, high = scale.forward([lower[j], upper[j]])
            lower[j] = scale.inverse(image.min() - 0.03 * span[j]) if image.min() < low else lower[j]
            upper[j] = scale.inverse(image.max() + 0.03 * span[j]) if image.max() > high else upper[j]
    return lower, upper


def widened(posterior: FittedDensity, points: Array) -> tuple[Array, Array]:
    """The data's range, out to most of these points, but by no more than twice its width on either side."""
    columns = columns_of(posterior)
    lower, upper = columns.forward(np.array(data_range(posterior)))
    low, high = np.quantile(columns.forward(points), [0.005, 0.995], axis=0)
    reach = 2 * (upper - lower)
    ends = np.array([np.clip(low, lower - reach, lower), np.clip(high, upper, upper + reach)])
    return _within_support(posterior, columns.inverse(ends))


def _within_support(posterior: FittedDensity, ends: Array) -> tuple[Array, Array]:
    """A transformed axis has no room for the ends of the support themselves."""
    columns, summary = columns_of(posterior), posterior._data.summary
    ends = np.clip(ends, columns.lower, columns.upper)
    lower, upper = np.where(np.isfinite(columns.forward(ends)), ends, [summary.minimum, summary.maximum])
    return lower, upper


def note_beyond(ax: Any, count: int, noun: str = "row") -> None:
    """Say above the axes how many were left out, if any were."""
    if count:
        _note(ax, f"{count:,} {noun}s lie" if count > 1 else f"1 {noun} lies")


def note_sample_beyond(ax: Any, count: int, n_sampled: int, n: int) -> None:
    """The same, where only a sample of the ``n`` rows may have been counted."""
    if n_sampled == n:
        note_beyond(ax, count)
    elif count:
        _note(ax, f"about {max(round(count * n / n_sampled), 2):,} rows lie")


def _note(ax: Any, subject: str) -> None:
    ax.annotate(
        f"{subject} beyond the axes",
        (1, 1),
        (0, 3),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="right",
        va="bottom",
        fontsize="small",
    )


def note_rows_beyond(ax: Any, posterior: FittedDensity, columns: list[int], lower: Any, upper: Any) -> None:
    """Say how many fitted rows lie outside this range of these columns."""
    data, summary = posterior._data, posterior._data.summary
    if data.cells is not None:
        low, high = (end[:, columns] for end in data.cells.ends)
        beyond = np.where(low < high, (high <= lower) | (low >= upper), (high < lower) | (low > upper))
        return note_beyond(ax, int(data.cells.counts @ beyond.any(axis=1)))
    if between(np.array([summary.minimum, summary.maximum])[:, columns], lower, upper).all():
        return
    # Rows on a cluster are not fetched for a figure.
    rows = data.sample if data.rows.at_hand is None else data.rows.at_hand
    chunks = (rows[start : start + _CHUNK_ROWS, columns] for start in range(0, len(rows), _CHUNK_ROWS))
    count = sum(int((~between(chunk, lower, upper)).sum()) for chunk in chunks)
    if count:
        note_sample_beyond(ax, count, len(rows), summary.n)
    else:
        _note(ax, "at least 1 row lies")
