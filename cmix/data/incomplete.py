"""Reading the rows of a fit, which may be incomplete."""

from dataclasses import replace
from typing import Any

import numpy as np

from cmix.data.cells import Cells, Flags
from cmix.data.dataset import Dataset, check_layout, read_dataset
from cmix.data.domain import Domain, check_support
from cmix.data.observations import as_observations
from cmix.data.placing import find_points, places_of, wrap_cells
from cmix.data.rows import LocalRows
from cmix.data.schema import Names, column_label
from cmix.data.screening import check_range, warn_of_ties
from cmix.data.summary import summarise
from cmix.data.tables import Table
from cmix.description import Array, choice
from cmix.errors import InputError

_SAMPLE_COPIES = 16_384


def read_data(
    X: Any,
    domain: Domain,
    *,
    mixture: bool,
    outside: str,
    shard_size: int | None = None,
    n_threads: int = 1,
    executor: object = None,
) -> Dataset:
    """Like ``read_dataset``. Incomplete rows are summarised by a point that each could have been."""
    if (observations := as_observations(X)) is not None:
        cells, schema = observations._cells_under(domain.region is not None), observations._schema
        X = Table(cells.lower, schema)
    if observations is None or (cells.are_points and (cells.counts == 1).all()):
        return read_dataset(
            X, domain, mixture=mixture, outside=outside, shard_size=shard_size, n_threads=n_threads, executor=executor
        )
    choice("outside", outside, ("raise", "drop"))
    schema, size = check_layout(cells.lower.shape, schema, domain, shard_size, False)
    columns, names = domain.columns(cells.dim), schema.names
    cells = wrap_cells(cells, columns)
    _check_informative(cells, columns.learns_scale, names)
    points, found = find_points(cells, domain, cells, 0)
    exact = ~cells.ends.open & ~cells.noisy & (cells.counts > 0)[:, None]
    check_support(np.where(exact, cells.lower, points[found.argmax()]), domain.family, names)
    missed, n_given = ~found & (cells.counts > 0), cells.counts.sum()
    if missed.any():
        if outside == "raise" or not (found & (cells.counts > 0)).any():
            raise InputError(_missed_message(cells, domain, missed, names))
        cells, points, found = cells.take(~missed), points[~missed], found[~missed]
        _check_informative(cells, columns.learns_scale, names)
    sample, inexact = _sample_of(cells, points, domain)
    # Points that stand for intervals would hide a grid, and a tie between measurements is none between true values.
    summary = summarise(sample, mixture, names, columns, inexact)
    check_range(LocalRows(points), summary)
    if (cells.counts <= 1).all():
        warn_of_ties(np.where(inexact, np.nan, sample), summary, columns)
    summary = replace(summary, n=int(cells.counts.sum()))
    n_dropped, split = int(n_given) - summary.n, shard_size is not None
    return Dataset(LocalRows(points), summary, sample, size, n_dropped, None, schema, split, cells)


def _check_informative(cells: Cells, needs_scale: Flags, names: Names) -> None:
    informed = ~cells.ends.free[cells.counts > 0].all(axis=0)
    if not informed.any():
        raise InputError("no row has any information: each is wholly missing, or has a count of 0. Check the input")
    if (blind := ~informed & needs_scale).any():
        raise InputError(f"{column_label(names, int(blind.argmax()))} is missing in every row: drop it")


def _sample_of(cells: Cells, points: Array, domain: Domain) -> tuple[Array, Flags]:
    """A point for each copy, or for some evenly spaced ones and the extreme rows; and which cells are inexact."""
    edges, seen = cells.counts.cumsum(), np.flatnonzero(cells.counts)
    size = int(min(edges[-1], max(_SAMPLE_COPIES, min(len(seen), 3 * _SAMPLE_COPIES))))
    rows = np.searchsorted(edges, (np.arange(size) + 0.5) * (edges[-1] / size))
    extremes = seen[np.concatenate([points[seen].argmin(axis=0), points[seen].argmax(axis=0)])]
    rows = np.sort(np.concatenate([rows, np.setdiff1d(extremes, rows)]))
    sample, again = points[rows], np.flatnonzero(np.diff(rows) == 0) + 1
    others, found = find_points(cells.take(rows[again]), domain, cells, 1)
    sample[again[found]] = others[found]
    return sample, (cells.ends.open | cells.noisy)[rows]


def _missed_message(cells: Cells, domain: Domain, missed: Flags, names: Names) -> str:
    row = int(missed.argmax())
    own = cells.take(slice(row, row + 1))
    region, cure = f"the constraint {domain.region!r}", "Correct those rows, widen the constraint"
    if (empty := places_of(own, Domain(domain.family, None)).empty[0]).any():
        j = int(empty.argmax())
        region, cure = (
            f"its window, from {own.window.lower[0, j]:g} to {own.window.upper[0, j]:g}",
            "Correct those rows",
        )
        if places_of(
            replace(own, opens=own.opens[:, :0], closes=own.opens[:, :0]), Domain(domain.family, None)
        ).empty.any():
            region = f"the values that {domain.family!r} can take"
        region += f", in {column_label(names, j)}"
    elif own.has_windows:
        region += " within its window"
    cell = ", ".join(f"{a:g}" if a == b else f"{a:g} to {b:g}" for a, b in zip(own.lower[0], own.upper[0], strict=True))
    if own.on_measured:
        cure += ", use selected_on='true' if a measurement may lie outside"
    elif own.ends.open.any() and not empty.any():
        cure += " (a detection limit that censors is no constraint)"
    return (
        f"{missed.sum():,} of {len(cells):,} rows could not have been seen; the first is row {row}, ({cell}), "
        f"which misses {region}. {cure}, or pass outside='drop'"
    )
