"""The one reader of a fit's rows. An array is ``Observations`` with nothing open, and passes the same checks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cmix.data.cells import Cells
from cmix.data.columns import Columns
from cmix.data.covariates import Coding, check_successes, read_covariates, take_columns, with_covariates
from cmix.data.domain import Domain, check_not_empty, check_within_turn
from cmix.data.groups import Groups, Labelling, read_groups, split_off_groups
from cmix.data.lines import summarise_covariates
from cmix.data.outside import outside_message
from cmix.data.rows import Rows
from cmix.data.schema import Schema
from cmix.data.screening import check_range, check_volume, warn_of_ties
from cmix.data.summary import DataSummary, combine
from cmix.data.survey import Survey, survey_cells, survey_points
from cmix.data.unpacking import unpack
from cmix.description import Array, Parameter, check_units, choice, whole_number
from cmix.errors import InputError

#: The most columns: for any family, and for one whose cost is linear in them.
MAX_DIMENSION, MAX_INDEPENDENT_DIMENSION = 100, 10_000
_MAX_UNSHARDED_ROWS = 50_000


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
    groups: Groups | None = None

    def __post_init__(self) -> None:
        # Kernels trust these shapes, and a loaded file might not have them.
        n, dim = self.summary.n, self.summary.dim
        if self.cells is not None:
            if self.cells.counts.sum() != n or self.cells.dim != dim:
                raise ValueError("the incomplete rows do not match their summary")
            n = len(self.cells)
        n_covariates = 0 if self.summary.covariates is None else len(self.summary.covariates.center)
        if n_covariates != (0 if self.cells is None else self.cells.covariates.shape[1]):
            raise ValueError("the covariates do not match their summary")
        tables = [self.sample, *(self.calibration or ())[:1]]
        if any(table.shape[1:] != (dim,) for table in tables) or self.rows.shape != (n, dim):
            raise ValueError("the rows do not match their summary")
        if self.groups is not None and len(self.groups.of_rows.codes) != n:
            raise ValueError("the rows do not match their groups")
        if any(part is not None and len(part) != dim for part in (self.schema.labels, self.schema.units)):
            raise ValueError("the rows do not match their schema")

    @property
    def is_plain(self) -> bool:
        """Whether a mixture can take each row for one point: none is incomplete, counted or coarsely rounded."""
        return self.cells is None and not self.summary.grids

    @property
    def as_observed(self) -> Rows | Cells:
        """The rows, as a question takes them."""
        return self.rows if self.cells is None or self.cells.are_points else self.cells

    @property
    def labelling(self) -> Labelling | None:
        return None if self.groups is None else self.groups.of_rows

    def of_group(self, group: int) -> "Dataset":
        """One group's rows. Its summary is that of them all, but for their number."""
        assert self.groups is not None
        members = self.groups.of_rows.members[group]
        return replace(
            self,
            rows=self.rows.take(members),
            summary=replace(self.summary, n=int(self.groups.sizes[group])),
            sample=self.groups.sample[self.groups.of_sample.members[group]],
            n_dropped=0,
            cells=self.cells and self.cells.take(members),
            groups=None,
        )

    def points(self) -> Array:
        """Every row, in this process."""
        return np.asarray(self.rows.load(), dtype=float)


def read_data(
    X: Any,
    domain: Domain,
    *,
    mixture: bool,
    outside: str,
    groups: Any = None,
    covariates: Any = None,
    shard_size: int | None = None,
    n_threads: int = 1,
    executor: object = None,
) -> Dataset:
    """Check ``X`` against a family and a constraint, and summarise it."""
    choice("outside", outside, ("raise", "drop"))
    X, groups = split_off_groups(X, groups)
    labelling = None if groups is None else read_groups(groups, X)
    role, coding = domain.family._role, None
    table = read_covariates(covariates, X, role, domain.family)
    given, schema, chunked = unpack(X, domain, executor)
    n, dim = given.shape
    if labelling is not None and len(labelling.codes) != n:
        raise InputError(f"groups has {len(labelling.codes):,} labels, but X has {n:,} rows: give one for each row")
    schema = _check_columns(n, dim, schema, domain)
    if role is not None:
        coding = Coding.of(table, role)
        given = with_covariates(given, coding.code(table), coding)
        check_successes(given, coding)
    if shard_size is not None:
        shard_size = whole_number("shard_size", shard_size, 1)

    def size_for(n_rows: int) -> int | None:
        return shard_size or _shard_size(n_rows, dim, domain.family._independent_columns, chunked)

    if isinstance(given, Cells):
        survey = survey_cells(given, domain, schema.names)
    else:
        survey = survey_points(given, domain, schema.names, size_for, n_threads)
    n_given = survey.n_copies
    if domain.region is not None:
        domain.region._check_sample(survey.exact_rows())
    if (missed := survey.missed) is not None:
        if outside == "raise" or missed.is_all:
            raise InputError(outside_message(missed, n, survey.sample, domain, schema.names))
        survey, labelling = missed.drop(), labelling and labelling.take(missed.kept())
        if role is not None and survey.cells is not None:
            # A level may have gone with the rows.
            coding = Coding.of(table := take_columns(table, missed.kept()), role)
            survey = replace(survey, cells=with_covariates(survey.cells, coding.code(table), coding))

    columns = domain.columns(dim)
    summary = _summary_of(survey, mixture, schema, columns)
    check_range(survey.rows, summary)
    if coding is not None and survey.cells is not None:
        summary = replace(summary, covariates=summarise_covariates(survey.cells, coding, columns))
    if not domain.family._independent_columns:
        _check_volume(survey, summary, columns)
    # Rows with counts are known to repeat.
    if survey.cells is None or (survey.cells.counts <= 1).all():
        warn_of_ties(np.where(survey.inexact, np.nan, survey.sample), summary, columns)
    return Dataset(
        survey.rows,
        replace(summary, n=survey.n_copies),
        survey.sample,
        size_for(survey.rows.shape[0]),
        n_dropped=n_given - survey.n_copies,
        schema=schema,
        split_by_user=chunked or shard_size is not None,
        cells=survey.cells,
        groups=None if labelling is None else Groups.of(labelling, survey.rows, survey.cells, survey.sample),
    )


def _check_columns(n: int, dim: int, schema: Schema, domain: Domain) -> Schema:
    """Refuse a table whose shape or columns do not suit the domain. Returns its schema, with the region's CRS."""
    independent = domain.family._independent_columns
    if n == 0:
        raise InputError("X has no rows: pass at least one observation")
    if dim > (limit := MAX_INDEPENDENT_DIMENSION if independent else MAX_DIMENSION):
        raise InputError(
            f"X has {dim} columns, and the limit is {limit}: {'' if independent else 'use GaussianDiagonal, '}"
            "reduce the dimension first, or transpose X if its rows are the variables"
        )
    check_units(domain.family, schema.units)
    columns = domain.columns(dim)
    if domain.region is not None:
        schema = domain.region._check_columns(schema, dim)
        check_not_empty(domain.region, columns)
        check_within_turn(domain.region, columns)
    return schema


def _shard_size(n: int, dim: int, independent: bool, always: bool) -> int | None:
    """A function of the problem's shape alone, so that the draws do not depend on the machine."""
    statistics = 2 * dim + 1 if independent else (dim + 1) * (dim + 2) // 2
    if not always and n <= _MAX_UNSHARDED_ROWS and n * statistics <= 2e7:
        return None
    n_shards = max(n // min(2**18, 8_000_000 // statistics), min(n // 8192, 32), 1)
    return -(-n // (n_shards + n_shards % 2))


def _summary_of(survey: Survey, mixture: bool, schema: Schema, columns: Columns) -> DataSummary:
    """The summary of the rows, or of the sample of incomplete rows' copies."""
    summary = combine(survey.moments, survey.sample, survey.readings, mixture, schema.names, columns)
    heaps = summary.heaps
    if not heaps or len(survey.sample) == summary.n:
        return summary
    # Heaps are found in the sample, and then counted in all the rows.
    counts = np.sum(survey.rows.map(lambda part, _: np.array([heap.holds(part).sum() for heap in heaps]), 1), axis=0)
    return replace(summary, heaps=tuple(replace(h, count=int(c)) for h, c in zip(heaps, counts, strict=True)))


def _check_volume(survey: Survey, summary: DataSummary, columns: Columns) -> None:
    """Only exact cells can show that columns are tied, so a column with none is passed over."""
    among = columns.learns_scale & ~survey.inexact.all(axis=0)
    exact = survey.exact_rows(among)
    if len(exact):
        check_volume(columns.forward(exact), summary.working, among & (np.ptp(exact, axis=0) > 0))
