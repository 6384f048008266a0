"""One pass over a fit's rows: whether each could have been seen, and a sample from which to judge them all.

Points are gone through a shard at a time, where they are kept. Incomplete rows are each given a point first.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cmix.data.cells import Cells, Flags
from cmix.data.domain import Domain, check_support
from cmix.data.placing import find_points, wrap_cells
from cmix.data.rows import LocalRows, Rows
from cmix.data.schema import Names, column_label
from cmix.data.spread import Readings
from cmix.data.summary import Moments
from cmix.data.tables import check_finite
from cmix.description import Array
from cmix.errors import InputError
from cmix.running.chunks import split_chunk

_SAMPLE_SIZE = 16_384


@dataclass(frozen=True, eq=False)
class Missed:
    """The rows that could not have been seen."""

    count: int
    is_all: bool
    first_row: int
    first: Cells
    #: Makes the survey of the other rows.
    drop: "Callable[[], Survey]"
    #: Says which those are.
    kept: Callable[[], Flags]


@dataclass(frozen=True, eq=False)
class Survey:
    """``rows`` has a point for each row, and ``sample`` one for each copy, or for some if they are many."""

    rows: Rows
    cells: Cells | None
    sample: Array
    #: The sample's cells as they were observed.
    readings: Readings
    moments: list[Moments]
    missed: Missed | None

    @property
    def n_copies(self) -> int:
        return self.rows.shape[0] if self.cells is None else int(self.cells.counts.sum())

    @property
    def inexact(self) -> Flags:
        """Which cells of the sample are open or noisy, so that their values are only guesses."""
        return self.readings.inexact

    def exact_rows(self, columns: Flags | slice = slice(None)) -> Array:
        """The rows of the sample that are exact in these columns."""
        return self.sample[~self.inexact[:, columns].any(axis=1)]


def survey_points(
    rows: Rows, domain: Domain, names: Names, size_for: Callable[[int], int | None], n_threads: int
) -> Survey:
    """The survey of exact rows. ``size_for`` gives the size of a shard from the number of rows."""
    n, dim = rows.shape
    if (columns := domain.columns(dim)).periodic.any():
        rows = rows.changed(columns.wrap)
    size = size_for(n)
    sampled = 1 if size is None else min(_SAMPLE_SIZE / n, max(0.5, 50 / n), 1)
    rules = _Rules(domain, names, size or n, sampled)
    with rows.chunks(rules.shard_size, rules, n_threads) as chunks:
        results = [scan for part in chunks.map(_scan, [None] * len(chunks.shards)) for scan in part]
    if error := next((result for result in results if isinstance(result, InputError)), None):
        raise error
    scans = [result for result in results if isinstance(result, _Scan)]

    def drop() -> Survey:
        return survey_points(rows.where(domain.inside), Domain(domain.family, None), names, size_for, n_threads)

    def kept() -> Flags:
        return np.concatenate(rows.map(partial(_inside, domain), n_threads)).astype(bool)

    missed = None
    if n_outside := sum(scan.n_outside for scan in scans):
        row, point = next(scan.first_outside for scan in scans if scan.first_outside)
        missed = Missed(n_outside, n_outside == n, row, Cells.of_points(point[None]), drop, kept)
    sample = np.concatenate([scan.sample for scan in scans])
    return Survey(rows, None, sample, Readings.exact(sample), [scan.moments for scan in scans], missed)


def _inside(domain: Domain, rows: Array, _n_threads: int) -> Array:
    return np.asarray(domain.inside(np.asarray(rows, dtype=float)))


@dataclass(frozen=True)
class _Rules:
    """What every shard is checked against, and the share of it that joins the sample."""

    domain: Domain
    names: Names
    shard_size: int
    sampled: float


@dataclass(frozen=True, eq=False)
class _Scan:
    moments: Moments
    sample: Array
    n_outside: int
    first_outside: tuple[int, Array] | None


def _scan(rules: _Rules, chunk: Array, shards: range, _argument: None) -> list[_Scan | InputError]:
    scans: list[_Scan | InputError] = []
    for shard, rows in split_chunk(chunk, shards, rules.shard_size):
        first = shard * rules.shard_size
        try:
            check_finite(rows, rules.names, first)
            check_support(rows, rules.domain.family, rules.names, first)
        except InputError as error:
            # Returned, so that the earliest bad row is the one reported, whichever worker is quickest.
            return [*scans, error]
        outside = np.flatnonzero(~rules.domain.inside(rows))
        size = int(np.ceil(rules.sampled * len(rows)))
        picked = np.sort(np.random.default_rng(shard).choice(len(rows), size, replace=False))
        example = (first + int(outside[0]), rows[outside[0]].copy()) if len(outside) else None
        moments = Moments.of(rows, rules.domain.columns(rows.shape[1]))
        scans.append(_Scan(moments, rows[picked], len(outside), example))
    return scans


def survey_cells(cells: Cells, domain: Domain, names: Names) -> Survey:
    """The survey of incomplete or counted rows. One that occurred 0 times may lie anywhere."""
    cells = wrap_cells(cells, domain.columns(cells.dim))
    _check_informative(cells, domain, names)
    points, found = find_points(cells, domain, cells, 0)
    occurred = cells.counts > 0
    exact = ~cells.inexact & occurred[:, None]
    check_support(cells.lower, domain.family, names, among=exact)
    if not (lost := occurred & ~found).any():
        return _survey_placed(cells, points, domain, names)
    row = int(lost.argmax())
    drop = partial(_survey_placed, cells.take(~lost), points[~lost], domain, names)
    first = cells.take(slice(row, row + 1))
    missed = Missed(int(lost.sum()), not (occurred & found).any(), row, first, drop, lambda: ~lost)
    # Such rows are only refused or dropped, and the sample shows them where they were said to be.
    said = np.clip(points, *cells.ends)
    readings = Readings.of(cells.take(occurred), domain.columns(cells.dim))
    return Survey(LocalRows(said), cells, said[occurred], readings, [], missed)


def _check_informative(cells: Cells, domain: Domain, names: Names) -> None:
    informed = ~cells.ends.free[cells.counts > 0].all(axis=0)
    if not informed.any():
        raise InputError("no row has any information: each is wholly missing, or has a count of 0. Check the input")
    if (blind := ~informed & domain.columns(cells.dim).learns_scale).any():
        raise InputError(f"{column_label(names, int(blind.argmax()))} is missing in every row: drop it")


def _survey_placed(cells: Cells, points: Array, domain: Domain, names: Names) -> Survey:
    """The sample has a point for each copy, or for some evenly spaced ones and the extreme rows."""
    _check_informative(cells, domain, names)
    edges, seen = cells.counts.cumsum(), np.flatnonzero(cells.counts)
    size = int(min(edges[-1], max(_SAMPLE_SIZE, min(len(seen), 3 * _SAMPLE_SIZE))))
    rows = np.searchsorted(edges, (np.arange(size) + 0.5) * (edges[-1] / size))
    extremes = seen[np.concatenate([points[seen].argmin(axis=0), points[seen].argmax(axis=0)])]
    rows = np.sort(np.concatenate([rows, np.setdiff1d(extremes, rows)]))
    sample = points[rows]
    again = np.flatnonzero(np.diff(rows) == 0) + 1
    others, found = find_points(cells.take(rows[again]), domain, cells, 1)
    sample[again[found]] = others[found]
    columns = domain.columns(cells.dim)
    readings = Readings.of(cells.take(rows), columns)
    return Survey(LocalRows(points), cells, sample, readings, [Moments.of(sample, columns)], None)
