"""The rows of a fit, checked and summarised one shard at a time."""

from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmix.constraints.base import Constraint, bind_constraint, common_crs
from cmix.data.schema import Names, Schema, column_label
from cmix.data.summary import DataSummary, Moments, combine
from cmix.data.tables import check_finite, is_lazy, read_table
from cmix.description import Array, choice, whole_number
from cmix.errors import InputError
from cmix.families.base import ComponentFamily, in_support
from cmix.sampling.blocks import open_blocks, split_block
from cmix.sampling.cluster import as_lazy_table, with_lengths

MAX_DIMENSION = 100
_MAX_UNSHARDED_ROWS = 50_000
_SAMPLE_ROWS = 16_384
_COPIED_BYTES = 2**26


@dataclass(frozen=True, eq=False)
class Dataset:
    """``X`` is an array, a memory map or a Dask array. ``sample`` is all of it unless it is sharded."""

    X: Any
    summary: DataSummary
    sample: Array
    shard_size: int | None
    n_dropped: int = 0
    #: A second sample through the same selection, and the distribution that it came from.
    calibration: tuple[Array, Any] | None = None
    #: The fields of ``schema``, as plain values that a file can hold. Older files have only the summary's names.
    schema_fields: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        # Kernels trust these shapes, and a loaded file might not have them.
        n, dim = self.summary.n, self.summary.dim
        tables = [self.sample, *(self.calibration or ())[:1]]
        if any(table.shape[1:] != (dim,) for table in tables) or (self.X is not None and self.X.shape != (n, dim)):
            raise ValueError("the rows do not match their summary")
        schema = self.schema
        if any(part is not None and len(part) != dim for part in (schema.labels, schema.units)):
            raise ValueError("the rows do not match their schema")

    @property
    def schema(self) -> Schema:
        """What later tables are matched against."""
        return Schema(*self.schema_fields) if self.schema_fields else Schema(self.summary.names)

    def rows(self) -> Array:
        """Every row, in this process."""
        if self.X is None:
            raise InputError("the rows were on a cluster and were not saved: pass them to load as data=")
        return np.asarray(self.X, dtype=float)


@dataclass(frozen=True)
class _Rules:
    """What every shard is checked against."""

    family: ComponentFamily
    region: Constraint | None
    names: Names
    shard_size: int
    sampled: float

    def inside(self, rows: Array) -> NDArray[np.bool_]:
        if self.region is None:
            return np.ones(len(rows), dtype=bool)
        return (
            bind_constraint(self.region, rows.shape[1]).probability_of(rows, list(self.region.parameters.values())) > 0
        )

    def keep_inside(self, block: Any) -> Array:
        rows = np.asarray(block, dtype=float)
        return rows[self.inside(rows)]


@dataclass(frozen=True, eq=False)
class _Scan:
    moments: Moments
    sample: Array
    n_outside: int
    first_outside: tuple[int, Array] | None


def _scan(rules: _Rules, block: Array, shards: range, _argument: None) -> list[_Scan | InputError]:
    scans: list[_Scan | InputError] = []
    for shard, rows in split_block(block, shards, rules.shard_size):
        first = shard * rules.shard_size
        try:
            check_finite(rows, rules.names, first)
            _check_support(rows, rules, first)
        except InputError as error:
            # Returned, so that the earliest bad row is the one reported, whichever worker is quickest.
            return [*scans, error]
        outside = np.flatnonzero(~rules.inside(rows))
        size = int(np.ceil(rules.sampled * len(rows)))
        picked = np.sort(np.random.default_rng(shard).choice(len(rows), size, replace=False))
        example = (first + int(outside[0]), rows[outside[0]].copy()) if len(outside) else None
        scans.append(_Scan(Moments.of(rows), rows[picked], len(outside), example))
    return scans


def _check_support(rows: Array, rules: _Rules, first: int) -> None:
    family = rules.family
    if not (good := in_support(family, rows)).all():
        row, j = np.argwhere(~good)[0]
        value, (lower, upper) = float(rows[row, j]), family.support
        problem = "fractional" if lower <= value <= upper else "negative" if value < 0 <= lower else "out-of-range"
        raise InputError(
            f"X has the {problem} value {value} in row {first + row}, {column_label(rules.names, j)}, but "
            f"{type(family).__name__} needs {'whole numbers (counts)' if family.discrete else 'values'} from "
            f"{lower:g} to {upper:g}: correct the row, or use another family"
        )


def _shard_size(n: int, dim: int, always: bool) -> int | None:
    """A function of the data's shape alone, so that the draws do not depend on the machine."""
    statistics = (dim + 1) * (dim + 2) // 2
    if not always and n <= _MAX_UNSHARDED_ROWS and n * statistics <= 2e7:
        return None
    n_shards = max(n // min(2**18, 8_000_000 // statistics), min(n // 8192, 32), 1)
    return -(-n // (n_shards + n_shards % 2))


def read_dataset(
    X: Any,
    family: ComponentFamily,
    constraint: Constraint | None,
    *,
    mixture: bool,
    outside: str,
    shard_size: int | None = None,
    n_threads: int = 1,
    client: Any = None,
) -> Dataset:
    """Check ``X`` against the family and the constraint, and summarise it."""
    choice("outside", outside, ("raise", "drop"))
    lazy = is_lazy(X)
    table: Any
    table, schema = as_lazy_table(X, client) if lazy else read_table(X)
    names = schema.names
    if lazy and client is None:
        table = table.compute()
    elif not lazy and not isinstance(X, np.memmap) and table.nbytes <= _COPIED_BYTES:
        table = np.array(table, dtype=float, order="C")
    n, dim = table.shape
    if n == 0:
        raise InputError("X has no rows: pass at least one observation")
    if dim > MAX_DIMENSION:
        raise InputError(
            f"X has {dim} columns, and the limit is {MAX_DIMENSION}: reduce the dimension first, "
            "or transpose X if its rows are the variables"
        )
    region = constraint and constraint._envelope()
    if constraint is not None:
        if schema.points and dim == 3 and constraint.dim == 2:
            raise InputError(f"the points of X have a Z, but {constraint!r} is planar: drop it with force_2d")
        bind_constraint(constraint, dim)
        schema = replace(schema, crs=common_crs(constraint, schema.crs, "X"))
        _check_not_empty(constraint, dim, family.discrete)

    size = _shard_size(n, dim, lazy) if shard_size is None else whole_number("shard_size", shard_size, 1)
    rules = _Rules(family, region, names, size or n, 1 if size is None else min(_SAMPLE_ROWS / n, max(0.5, 50 / n), 1))
    with open_blocks(table, rules.shard_size, rules, n_threads, client if is_lazy(table) else None) as blocks:
        results = [scan for part in blocks.map(_scan, [None] * len(blocks.shards)) for scan in part]
    if error := next((result for result in results if isinstance(result, InputError)), None):
        raise error
    scans: list[_Scan] = results
    sample = np.concatenate([scan.sample for scan in scans])
    n_outside = sum(scan.n_outside for scan in scans)
    if not n_outside:
        summary = combine([scan.moments for scan in scans], sample, mixture, names)
        return Dataset(table, summary, sample, size, schema_fields=astuple(schema))

    assert constraint is not None
    if outside == "raise" or n_outside == n:
        row, point = next(scan.first_outside for scan in scans if scan.first_outside)
        raise InputError(_outside_message(constraint, rules, sample, n, n_outside, row, point))
    if is_lazy(table):
        whole_rows = table.rechunk({1: -1})
        chunks = ((np.nan,) * whole_rows.numblocks[0], (dim,))
        kept = with_lengths(whole_rows.map_blocks(rules.keep_inside, chunks=chunks, meta=np.empty((0, dim))), client)
    else:
        kept = np.concatenate([rules.keep_inside(table[at : at + 2**18]) for at in range(0, n, 2**18)])
        shard_size = shard_size or _shard_size(len(kept), dim, lazy)
    rest = read_dataset(
        kept, family, None, mixture=mixture, outside=outside, shard_size=shard_size, n_threads=n_threads, client=client
    )
    return replace(rest, summary=replace(rest.summary, names=names), n_dropped=n_outside, schema_fields=astuple(schema))


def _check_not_empty(constraint: Constraint, dim: int, discrete: bool) -> None:
    lower, upper = constraint._bounds(dim)
    if (np.ceil(lower - 1e-9) > np.floor(upper + 1e-9) if discrete else lower >= upper).any():
        holds = "holds no whole number" if discrete else "has no volume"
        raise InputError(
            f"the constraint {constraint!r} is empty: it {holds}. Widen it, or check how its parts combine"
        )


def _outside_message(
    constraint: Constraint, rules: _Rules, sample: Array, n: int, n_outside: int, row: int, point: Array
) -> str:
    where = "outside" if constraint.hard else "where nothing can be accepted by"
    message = (
        f"{n_outside} of {n} rows lie {where} the constraint {constraint!r}; the first is row {row}, {point.tolist()}. "
    )
    if n_outside < 0.5 * n:
        return message + "Correct those rows, widen the constraint, or pass outside='drop'"
    if sample.shape[1] == 2 and rules.inside(sample[:, ::-1]).mean() > max(0.5, 1 - n_outside / n):
        return message + "Swapping the two columns would fix that: the order is x then y, or longitude then latitude"
    lower, upper = constraint._bounds(sample.shape[1])
    low, high = np.quantile(sample, [0.05, 0.95], axis=0)
    if (
        np.isfinite([lower, upper]).all()
        and ((low > upper) | (high < lower) | (high - low > 5 * (upper - lower))).any()
    ):
        return message + (
            f"The units seem to differ: most rows lie from {_rounded(low)} to {_rounded(high)}, but the constraint "
            f"from {_rounded(lower)} to {_rounded(upper)}. Put both in the same units or projection"
        )
    if n_outside == n:
        return message + "The constraint may be empty, or inverted: check it"
    return message + "Check the constraint, or pass outside='drop'"


def _rounded(values: Array) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in values) + ")"
