"""The rows of a fit, checked and summarised one shard at a time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cmix.data.cells import Cells
from cmix.data.columns import Columns
from cmix.data.domain import Domain, check_not_empty, check_support, check_within_turn, outside_message
from cmix.data.rows import DaskRows, LocalRows, Rows, read_rows
from cmix.data.schema import Names, Schema
from cmix.data.screening import check_range, check_volume, warn_of_ties
from cmix.data.summary import DataSummary, Moments, combine
from cmix.data.tables import check_finite
from cmix.data.ties import Heap
from cmix.description import Array, Parameter, choice, whole_number
from cmix.errors import InputError
from cmix.running.blocks import split_block

#: The most columns: for any family, and for one whose cost is linear in them.
MAX_DIMENSION, MAX_INDEPENDENT_DIMENSION = 100, 10_000
_MAX_UNSHARDED_ROWS = 50_000
_SAMPLE_ROWS = 16_384


@dataclass(frozen=True, eq=False)
class Dataset:
    """Checked rows. ``sample`` is all of them, unless they are many enough for shards."""

    rows: Rows
    summary: DataSummary
    sample: Array
    shard_size: int | None
    n_dropped: int = 0
    #: A second sample through the same selection, and the distribution that it came from.
    calibration: tuple[Array, Parameter] | None = None
    schema: Schema = Schema()
    #: Whether the user split the rows, by ``shard_size`` or with Dask.
    split_by_user: bool = False
    #: Incomplete rows. Then ``rows`` has a point that each could have been, and the summary counts their copies.
    cells: Cells | None = None

    def __post_init__(self) -> None:
        # Kernels trust these shapes, and a loaded file might not have them.
        n, dim = self.summary.n, self.summary.dim
        if self.cells is not None:
            if self.cells.counts.sum() != n or self.cells.dim != dim:
                raise ValueError("the incomplete rows do not match their summary")
            n = len(self.cells)
        tables = [self.sample, *(self.calibration or ())[:1]]
        if any(table.shape[1:] != (dim,) for table in tables) or self.rows.shape != (n, dim):
            raise ValueError("the rows do not match their summary")
        if any(part is not None and len(part) != dim for part in (self.schema.labels, self.schema.units)):
            raise ValueError("the rows do not match their schema")

    def points(self) -> Array:
        """Every row, in this process."""
        return np.asarray(self.rows.load(), dtype=float)


@dataclass(frozen=True)
class _Rules:
    """What every shard is checked against."""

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


def read_dataset(
    X: Any,
    domain: Domain,
    *,
    mixture: bool,
    outside: str,
    shard_size: int | None = None,
    n_threads: int = 1,
    executor: object = None,
) -> Dataset:
    """Check ``X`` against a family and a constraint, and summarise it."""
    choice("outside", outside, ("raise", "drop"))
    rows, schema, chunked = read_rows(X, executor)
    (n, dim), region = rows.shape, domain.region
    schema, size = check_layout(rows.shape, schema, domain, shard_size, chunked)
    independent, columns = domain.family._independent_columns, domain.columns(dim)
    rows, given_size = _wrapped(rows, columns), None if shard_size is None else size
    scans, sample = _scan_all(rows, domain, schema.names, size, n_threads)
    if region is not None:
        region._check_sample(sample)
    if region is not None and (n_outside := sum(scan.n_outside for scan in scans)):
        if outside == "raise" or n_outside == n:
            row, point = next(scan.first_outside for scan in scans if scan.first_outside)
            raise InputError(outside_message(region, sample, n, n_outside, row, point))
        rows, size = rows.where(domain.inside), given_size or _shard_size(n - n_outside, dim, independent, chunked)
        scans, sample = _scan_all(rows, Domain(domain.family, None), schema.names, size, n_threads)
    summary = combine([scan.moments for scan in scans], sample, mixture, schema.names, columns)
    summary = _with_exact_counts(summary, rows, sample)
    check_range(rows, summary)
    if not independent:
        check_volume(columns.forward(sample), summary.working, columns.learns_scale)
    warn_of_ties(sample, summary, columns)
    return Dataset(rows, summary, sample, size, n - summary.n, None, schema, chunked or given_size is not None)


def check_layout(
    shape: tuple[int, ...], schema: Schema, domain: Domain, shard_size: int | None, chunked: bool
) -> tuple[Schema, int | None]:
    """Refuse a table whose shape or columns do not suit the domain. Returns its schema and the size of a shard."""
    (n, dim), independent, region = shape, domain.family._independent_columns, domain.region
    _check_shape(n, dim, independent)
    columns = domain.columns(dim)
    if region is not None:
        schema = region._check_columns(schema, dim)
        check_not_empty(region, columns)
        check_within_turn(region, columns)
    if shard_size is None:
        return schema, _shard_size(n, dim, independent, chunked)
    return schema, whole_number("shard_size", shard_size, 1)


def _check_shape(n: int, dim: int, independent: bool) -> None:
    if n == 0:
        raise InputError("X has no rows: pass at least one observation")
    if dim > (limit := MAX_INDEPENDENT_DIMENSION if independent else MAX_DIMENSION):
        raise InputError(
            f"X has {dim} columns, and the limit is {limit}: {'' if independent else 'use GaussianDiagonal, '}"
            "reduce the dimension first, or transpose X if its rows are the variables"
        )


def _wrapped(rows: Rows, columns: Columns) -> Rows:
    """The rows with their angles in one turn."""
    if not columns.periodic.any():
        return rows
    if isinstance(rows, DaskRows):
        return DaskRows(rows.array.map_blocks(columns.wrap, meta=np.empty((0, 0))), rows.client)
    return LocalRows(columns.wrap(rows.load()))


def _shard_size(n: int, dim: int, independent: bool, always: bool) -> int | None:
    """A function of the problem's shape alone, so that the draws do not depend on the machine."""
    statistics = 2 * dim + 1 if independent else (dim + 1) * (dim + 2) // 2
    if not always and n <= _MAX_UNSHARDED_ROWS and n * statistics <= 2e7:
        return None
    n_shards = max(n // min(2**18, 8_000_000 // statistics), min(n // 8192, 32), 1)
    return -(-n // (n_shards + n_shards % 2))


def _scan_all(rows: Rows, domain: Domain, names: Names, size: int | None, n_threads: int) -> tuple[list[_Scan], Array]:
    """Each shard's scan, and the sample."""
    n = rows.shape[0]
    rules = _Rules(domain, names, size or n, 1 if size is None else min(_SAMPLE_ROWS / n, max(0.5, 50 / n), 1))
    with rows.blocks(rules.shard_size, rules, n_threads) as blocks:
        results = [scan for part in blocks.map(_scan, [None] * len(blocks.shards)) for scan in part]
    if error := next((result for result in results if isinstance(result, InputError)), None):
        raise error
    scans = [result for result in results if isinstance(result, _Scan)]
    return scans, np.concatenate([scan.sample for scan in scans])


def _scan(rules: _Rules, block: Array, shards: range, _argument: None) -> list[_Scan | InputError]:
    scans: list[_Scan | InputError] = []
    for shard, rows in split_block(block, shards, rules.shard_size):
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


def _with_exact_counts(summary: DataSummary, rows: Rows, sample: Array) -> DataSummary:
    """Heaps are found in the sample, and then counted in all the rows."""
    heaps: tuple[Heap, ...] = summary.heaps
    if not heaps or len(sample) == summary.n:
        return summary
    counts = np.sum(rows.map(lambda part, _: np.array([heap.holds(part).sum() for heap in heaps]), 1), axis=0)
    return replace(summary, heaps=tuple(replace(h, count=int(c)) for h, c in zip(heaps, counts, strict=True)))
