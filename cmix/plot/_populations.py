"""Rows in the colours of their populations."""

import numbers
from typing import Any

import numpy as np

from cmix.description import Array, Indices
from cmix.errors import InputError
from cmix.numerics.summaries import evenly
from cmix.plot._canvas import (
    MAX_POINTS,
    bar_outline,
    bin_edges,
    column_labels,
    column_names,
    label,
    label_colors,
    new_axes,
)
from cmix.plot._fitted import FittedDensity
from cmix.plot._labelled import labelled_rows
from cmix.plot._maps import frame_plane
from cmix.plot._ranges import between, bulk_range, note_rows_beyond
from cmix.plot._scales import columns_of, scale_of

_MOST_NAMED = 10
_BACKGROUND = (0.7, 0.7, 0.7, 1.0)


def populations(
    posterior: FittedDensity, membership: Array, shares: Array, points: Array, ax: Any, columns: Any
) -> Any:
    """Draw the fit's sample, or all its rows if they are incomplete, given their (row, population) membership.

    ``shares`` are the populations' in their table, and the rest is any background's.
    ``points`` has a value for each of those rows, imputed if need be, by which the columns are chosen.
    """
    from matplotlib.lines import Line2D

    data, names, n = posterior._data, column_names(posterior), membership.shape[1]
    labels, colors = membership.argmax(axis=1), label_colors(n)
    if background := posterior._density.background is not None:
        colors[-1] = _BACKGROUND
    shown = _telling_columns(points, labels) if columns is None else _positions(columns, names)
    if data.cells is None:
        ax = _points(posterior, membership, ax, shown, colors)
    else:
        ax = labelled_rows(posterior, ax, shown, labels, colors)
    if n - background <= _MOST_NAMED:
        marks = [Line2D([], [], color=color, marker="o", linestyle="") for color in colors]
        titles = [str(k) for k in range(n)]
        if background:
            titles[-1], shares = "background", np.append(shares, 1 - shares.sum())
        texts = [f"{title} ({share:.1%})" for title, share in zip(titles, shares, strict=True)]
        ax.legend(marks, texts, title="population", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _points(posterior: FittedDensity, membership: Array, ax: Any, shown: list[int], colors: Array) -> Any:
    sample, names, labels, n = posterior._data.sample, column_labels(posterior), membership.argmax(axis=1), len(colors)
    lower, upper = (end[shown] for end in bulk_range(posterior))
    if len(names) == 2 and shown == [0, 1] and not columns_of(posterior).transformed:
        ax, rows = frame_plane(posterior, ax)[0], np.arange(len(sample))
    else:
        ax, rows = new_axes(ax), np.flatnonzero(between(sample[:, shown], lower, upper))
        for axis, column in zip("xy", shown, strict=False):
            scale_of(posterior, column).apply(ax, axis)
        note_rows_beyond(ax, posterior, shown, lower, upper)
    if len(names) == 1:
        edges = bin_edges(sample[:, 0], scale_of(posterior))
        stacks = [sample[rows[labels[rows] == k], 0] for k in range(n)]
        ax.hist(stacks, edges, stacked=True, color=colors, **bar_outline(edges))
        label(ax, names[0], "observations")
    else:
        rows = rows[evenly(len(rows), 4 * MAX_POINTS)]
        faces, size = colors[labels[rows]], float(np.clip(12000 / len(rows), 4, 25))
        faces[:, 3] = np.maximum(membership.max(axis=1)[rows] ** 2, 0.2)
        ax.scatter(*sample[rows][:, shown].T, c=faces, s=size, linewidths=0)
        label(ax, names[shown[0]], names[shown[1]])
    return ax


def _telling_columns(sample: Array, labels: Indices) -> list[int]:
    """The column whose ranks the populations explain best, and the one that adds most to it."""
    if sample.shape[1] <= 2:
        return list(range(sample.shape[1]))
    ranks = np.column_stack([np.searchsorted(np.sort(column), column) for column in sample.T]).astype(float)
    ranks = (ranks - ranks.mean(axis=0)) / (ranks.std(axis=0) + 1e-9)
    means = np.array([ranks[labels == k].sum(axis=0) / np.sqrt((labels == k).sum()) for k in np.unique(labels)])
    first = int((means**2).sum(axis=0).argmax())
    along = means[:, first] / (np.linalg.norm(means[:, first]) + 1e-9)
    added = ((means - np.outer(along, along @ means)) ** 2).sum(axis=0) + 0.1 * (means**2).sum(axis=0)
    added[first] = -1
    return sorted([first, int(added.argmax())])


def _positions(columns: Any, names: list[str]) -> list[int]:
    def position(column: Any) -> int:
        if isinstance(column, str) and column in names:
            return names.index(column)
        if isinstance(column, numbers.Integral) and -len(names) <= int(column) < len(names):
            return int(column) % len(names)
        raise InputError(f"there is no column {column!r}: use a position below {len(names)}, or one of {names}")

    if len(names) == 1:
        raise InputError("the rows have one column, so there is none to choose: leave columns out")
    if not isinstance(columns, tuple | list | np.ndarray) or len(columns) != 2:
        raise InputError(f"columns must be two names or positions, such as (0, 1), not {columns!r}")
    return [position(column) for column in columns]
