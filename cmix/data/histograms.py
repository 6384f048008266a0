"""A histogram's counts and edges, as one interval row for each bin."""

from typing import Any, NamedTuple

import numpy as np

from cmix.data.beside import Beside
from cmix.data.cell_arguments import Values
from cmix.data.cells import Ends, Excluded, Flags
from cmix.data.containers.frames import is_instance
from cmix.data.containers.intervals import holds_intervals
from cmix.data.precision import Precision
from cmix.data.schema import Schema
from cmix.data.tables import computed, read_table
from cmix.description import Array, Indices
from cmix.errors import DataWarning, InputError, warn


class _Axis(NamedTuple):
    """The bins along one axis, from left to right, and where their counts lie."""

    order: Indices
    lower: Array
    upper: Array
    lower_excluded: Flags


def read_histogram(counts: Any, edges: Any, other_edges: tuple[Any, ...]) -> tuple[Values, Array]:
    """The bins, and the count of each."""
    counts = computed(counts)
    if np.ma.is_masked(counts):
        raise InputError(
            "counts has a masked bin, which is not one that counted nothing: give the other bins as "
            "Observations(lower=, upper=, counts=), and leave that bin out of the model's constraint"
        )
    table = np.asarray(counts)
    given = [edges, *other_edges] if other_edges or (table.ndim == 1 and np.ndim(edges) != 2) else edges
    read = [read_table(axis, "edges") for axis in given] if np.iterable(given) else []
    places = [axis.values.astype(float).ravel() for axis in read]
    if [len(axis) - 1 for axis in places] != list(table.shape) or not table.size:
        raise InputError(
            f"counts has shape {table.shape}, but the edges number {[len(axis) for axis in places]}: "
            "give each axis one edge more than it has bins"
        )
    if not all((axis[1:] > axis[:-1]).all() for axis in places):
        raise InputError("the edges of a histogram must increase: sort them, and drop any that repeat")
    labels = counts.axes if is_instance(counts, "pandas", "Series", "DataFrame") else [None] * table.ndim
    axes = list(map(_axis, places, labels))
    ends = Ends(_grid([axis.lower for axis in axes]), _grid([axis.upper for axis in axes]))
    excluded = Excluded(_grid([axis.lower_excluded for axis in axes]), np.zeros(ends.lower.shape, dtype=bool))
    units = tuple(axis.schema.units and axis.schema.units[0] for axis in read)
    schema = Schema(units=units if any(unit is not None for unit in units) else None)  # type: ignore[arg-type]
    precision = Precision.of(axis.values.dtype for axis in read)
    bins = Values(ends, excluded, Beside(ends.lower.shape, schema, None, precision, "the edges"))
    return bins, table[np.ix_(*[axis.order for axis in axes])].ravel()


def _grid(sides: list[Any]) -> Any:
    """A row for each combination of one entry from every side."""
    return np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, len(sides))


def _axis(edges: Array, labels: Any) -> _Axis:
    """As in NumPy, only the last bin includes its upper edge, unless the counts' index says otherwise."""
    order = np.arange(len(edges) - 1) if labels is None else _order(labels)
    lower, below_next = edges[:-1], np.append(np.nextafter(edges[1:-1], -np.inf), edges[-1])
    if labels is None or not holds_intervals(labels):
        return _Axis(order, lower, below_next, np.zeros(len(order), dtype=bool))
    bins = list(labels[order])
    for label, low, high in zip(bins, lower, edges[1:], strict=True):
        # pandas rounds the edges in its labels, so the two need only overlap for the most part.
        shared, least = min(label.right, high) - max(label.left, low), min(label.length, high - low)
        if not shared >= least / 2:
            raise InputError(
                f"counts has a bin labelled {label}, where the edges run from {low:g} to {high:g}: "
                "give the edges that made it, or pass Observations(counts.index, counts=counts)"
            )
    upper = edges[1:] if bins[0].closed_right else np.nextafter(edges[1:], -np.inf)
    excluded = np.full(len(order), bins[0].open_left)
    # To include the lowest edge, pd.cut moves the first label a little below it.
    excluded[0] &= bins[0].left >= edges[0]
    return _Axis(order, lower, np.where(np.isinf(edges[1:]), np.inf, upper), excluded)


def _order(labels: Any) -> Indices:
    """The bins from left to right. ``value_counts`` gives them by frequency."""
    if labels.nlevels == 1 and labels.hasnans:
        raise InputError("counts has an entry for missing values, which are in no bin: drop it")
    if holds_intervals(labels):
        return np.argsort([label.left for label in labels])
    if getattr(labels.dtype, "ordered", False):
        return np.asarray(labels.argsort())
    if not labels.is_monotonic_increasing and (labels.dtype.kind in "iuf" or hasattr(labels, "categories")):
        warn(
            "the index of counts is not in order, but its entries are read as the bins from left to right. If that is "
            "right, pass its .to_numpy(); if they come from value_counts, pass its .sort_index()",
            DataWarning,
        )
    return np.arange(len(labels))
