"""Covariates as people have them: a table of numbers, booleans, text and categories, and its coding as numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from cmix.data.beside import row_labels, row_order
from cmix.data.cells import Cells, Flags
from cmix.data.containers.frames import as_frame, is_instance, series_values
from cmix.data.containers.units import Conversion
from cmix.data.groups import Label, read_labels
from cmix.data.rows import Rows
from cmix.data.schema import Labels, Schema, as_labels, is_default
from cmix.data.tables import check_finite, computed, read_column
from cmix.description import Array, unit_of
from cmix.errors import DataWarning, InputError, warn

#: A row has a statistic for each pair of covariates.
MAX_COVARIATES = 100
#: Beyond this, the log of a binomial coefficient loses its fifth decimal in double precision.
MAX_TRIALS = 10**9
#: A column is constant if it varies by less than this share of its size, which is a few roundings.
_CONSTANT = 1e-15


class Role(NamedTuple):
    """What a family takes covariates for: slopes on all of them, or the size of a count from one ``column``."""

    kind: Literal["slopes", "exposure", "trials"]
    column: str | None = None


class Column(NamedTuple):
    """Numbers in a ``unit``, or else the places of the rows among some ``levels``."""

    values: Array
    levels: tuple[Label, ...] | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Term:
    """A column of the fit's table, which has a covariate for each level but its first, or one, or none if constant."""

    label: str | int
    levels: tuple[Label, ...] | None = None
    unit: str | None = None
    constant: float | None = None

    @classmethod
    def of(cls, label: str | int, column: Column) -> Self:
        if column.levels is not None:
            return cls(label, tuple(column.levels[int(code)] for code in np.unique(column.values)))
        is_constant = np.ptp(column.values) <= _CONSTANT * np.abs(column.values).max()
        return cls(label, None, column.unit, float(column.values[0]) if is_constant else None)

    @property
    def name(self) -> str:
        return _name(self.label)

    @property
    def names(self) -> list[str]:
        if self.levels is not None:
            return [f"{self.name}[{level}]" for level in self.levels[1:]]
        return [self.name] if self.constant is None else []

    def code(self, column: Column) -> Array:
        """Its covariates, as (n, len(names))."""
        if self.levels is not None:
            return np.equal.outer(self._places(column), np.arange(1, len(self.levels))).astype(float)
        values = Conversion((column.unit,), Schema((self.name,), (self.unit,)), "covariates").values(
            column.values[:, None]
        )
        if self.constant is None:
            return values
        if not np.allclose(values, self.constant, rtol=1e-6, atol=0):
            warn(
                f"column {self.name!r} of covariates was always {self.constant:g} in the fit, which therefore knows "
                "nothing of its effect and ignores it. Fit rows in which it varies, or leave it out",
                DataWarning,
            )
        return values[:, :0]

    def _places(self, column: Column) -> Array:
        assert self.levels is not None
        assert column.levels is not None
        known = {level: place for place, level in enumerate(self.levels)}
        places = np.array([known.get(level, -1) for level in column.levels], dtype=int)[column.values.astype(int)]
        if (places < 0).any():
            unseen = column.levels[int(column.values[places.argmin()])]
            raise InputError(
                f"column {self.name!r} of covariates has the level {unseen!r:.60}, which the fit did not have: give "
                f"one of {list(self.levels)!r:.300}"
            )
        return np.asarray(places)


@dataclass(frozen=True)
class Coding:
    """How a table becomes covariates. ``kind`` is that of the family's role."""

    terms: tuple[Term, ...]
    kind: str

    @classmethod
    def of(cls, columns: Mapping[str | int, Column], role: Role) -> Self:
        if role.column is not None:
            # A size may well be the same in every row.
            return cls((Term(role.column, None, columns[role.column].unit),), role.kind)
        coding = cls(tuple(Term.of(label, column) for label, column in columns.items()), role.kind)
        if not (names := coding.names):
            raise InputError(
                f"no column of covariates varies among the {len(next(iter(columns.values())).values)} sample(s), so "
                "there is no slope to fit: give other columns, or fit NormalInverseGamma() without covariates"
            )
        if len(names) > MAX_COVARIATES:
            widest = max(coding.terms, key=lambda term: len(term.names))
            cause = f", {len(widest.names):,} of them from the levels of {widest.name!r}" if widest.levels else ""
            raise InputError(
                f"there are {len(names):,} covariates{cause}, and the limit is {MAX_COVARIATES}: drop some, merge "
                "levels, or pass a column of many labels as groups"
            )
        if len(set(names)) < len(names):
            raise InputError(f"two covariates would both be named {max(names, key=names.count)!r}: rename a column")
        return coding

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for term in self.terms for name in term.names)

    def code(self, columns: Mapping[str | int, Column]) -> Array:
        coded = np.hstack([term.code(columns[term.label]) for term in self.terms if term.label in columns])
        if self.kind != "slopes":
            _check_sizes(coded[:, 0], self.terms[0].name, self.kind)
        return coded

    def read(self, table: Any, X: Any = None) -> Array:
        """The covariates of a query, beside its rows ``X``."""
        needed = [term.label for term in self.terms if term.names]
        labels, parts = _split(table, X, needed)
        if labels is None or (is_default(labels) and not set(needed) <= set(labels)):
            labels = self._in_order(len(parts), needed)
        elif len(labels) == len(needed) == 1 and not isinstance(table, Mapping) and as_frame(table, "") is None:
            labels = as_labels(needed)
        elif is_default(as_labels(term.label for term in self.terms)) and set(needed).isdisjoint(labels):
            labels = self._in_order(len(parts), needed)
        if missing := [label for label in needed if label not in labels]:
            raise InputError(
                f"covariates has the columns {list(labels)!r:.300}, and lacks {missing}, which the fit had"
            )
        coded = {term.label: term.levels is not None for term in self.terms if term.label in labels}
        return self.code(_read_columns(labels, parts, coded))

    def _in_order(self, width: int, needed: list[str | int]) -> Labels:
        """The labels of columns that have none: all the fit's, or those that varied."""
        if width not in (len(self.terms), len(needed)):
            raise InputError(
                f"covariates has {width} column(s), but the fit had {[term.name for term in self.terms]}: give those "
                "in order, or a table or a dict with their names"
            )
        return as_labels(term.label for term in self.terms) if width == len(self.terms) else as_labels(needed)


def read_covariates(table: Any, X: Any, role: Role | None, family: object) -> dict[str | int, Column]:
    """The columns that a family needs, beside the rows ``X`` that are to be fitted."""
    if role is None and table is None:
        return {}
    if role is None:
        raise InputError(
            f"{family!r} takes no covariates: use Regression(), PoissonGamma(exposure=...) or "
            "BinomialBeta(trials=...), or fit them as more columns of X and call conditional"
        )
    if table is None:
        what = "the columns" if role.column is None else f"the column {role.column!r}"
        raise InputError(
            f"{family!r} needs covariates: pass {what} to Mixture.fit, as covariates=table. Only a Mixture takes "
            "them, and with weights=Dirichlet(1) it has one component"
        )
    labels, parts = _split(table, X, [])
    if role.column is None:
        labels = labels or tuple(range(len(parts)))
        return _read_columns(
            labels, parts, dict(zip(labels, (_has_levels(part.values) for part in parts), strict=True))
        )
    if len(parts) == 1 and (labels is None or is_default(labels)):
        labels = (role.column,)
    if role.column not in (labels or ()):
        raise InputError(
            f"{role.kind} names the column {role.column!r}, but covariates has {list(labels or ())!r:.300}"
        )
    return _read_columns(labels or (), parts, {role.column: False})


def is_one_row(table: Any) -> bool:
    """Whether a table is a number, or has a single value, and not a list of one, under each name."""
    if is_instance(table, "pandas", "Series"):
        return bool(table.index.inferred_type == "string" and not isinstance(table.name, str))
    return not any(map(np.ndim, table.values())) if isinstance(table, Mapping) else np.isscalar(table)


def take_columns(columns: Mapping[str | int, Column], rows: Flags) -> dict[str | int, Column]:
    return {label: column._replace(values=column.values[rows]) for label, column in columns.items()}


def with_covariates(rows: Rows | Cells, covariates: Array, coding: Coding) -> Cells:
    """The rows, each with its own. What is open of a count ends at its number of trials."""
    cells = rows if isinstance(rows, Cells) else Cells.of_points(np.asarray(rows.load(), dtype=float))
    if len(covariates) != len(cells):
        raise InputError(f"covariates has {len(covariates):,} rows, but X has {len(cells):,}: give one for each row")
    if cells.dim > 1:
        raise InputError(f"covariates need a response in one column, but X has {cells.dim}: fit each by itself")
    if coding.kind == "trials":
        cells = replace(cells, upper=np.maximum(cells.lower, np.minimum(cells.upper, covariates)))
    return replace(cells, covariates=covariates)


def check_successes(cells: Cells, coding: Coding) -> None:
    if coding.kind == "trials" and (beyond := cells.lower > cells.covariates).any():
        row = int(beyond.argmax())
        raise InputError(
            f"row {row} has {cells.lower[row, 0]:g} successes, but column {coding.names[0]!r} of covariates gives it "
            f"{cells.covariates[row, 0]:g} trials: correct the row"
        )


def _check_sizes(sizes: Array, name: str, kind: str) -> None:
    good, needed = sizes > 0, "positive"
    if kind == "trials":
        good, needed = good & (sizes == np.floor(sizes)) & (sizes <= MAX_TRIALS), f"whole, from 1 to {MAX_TRIALS:,}"
    if not good.all():
        raise InputError(
            f"column {name!r} of covariates has {sizes[good.argmin()]:g} in row {good.argmin()}, but the {kind} must "
            f"be {needed}: correct such rows, or drop them"
        )


def _name(label: str | int) -> str:
    return label if isinstance(label, str) else f"x{label}"


class _Part(NamedTuple):
    """A column as it was given, and the order that brings it beside the rows."""

    values: Any
    order: Any = slice(None)


def _split(table: Any, X: Any, known: list[str | int]) -> tuple[Labels | None, list[_Part]]:
    """The labels of a table's columns, if it has any, and the columns. One row may stand for a ``known`` table."""
    table = computed(table)
    if is_instance(X, "scipy.stats", "CensoredData") and not is_one_row(table):
        raise InputError("CensoredData does not keep its rows in order, so none can have covariates: use Observations")
    if isinstance(table, str | bytes) and len(known) == 1:
        table = [table]
    if isinstance(table, str | bytes) or sparse.issparse(table):
        raise InputError(
            f"covariates must be a table, a dict of columns or a dense array, not {table!r:.60}: formulas and names "
            "are not taken, so pass frame[names]"
        )
    if is_instance(table, "pandas", "Series") and known and all(isinstance(label, str) for label in known):
        table = table.to_dict() if table.index.isin(known).any() else table
    if isinstance(table, Mapping):
        columns = [computed(column) if np.ndim(column) else _as_column(column) for column in table.values()]
        orders = [row_order("covariates", column, row_labels(X)) for column in columns]
        labels: Labels | None = as_labels(table)
    else:
        labels, columns = _columns_of(table, len(known) > 1)
        orders = [row_order("covariates", table, row_labels(X))] * len(columns)
    if not columns:
        raise InputError("covariates has no columns: give at least one")
    return labels, list(map(_Part, columns, orders))


def _as_column(value: Any) -> Any:
    return value.reshape(1) if unit_of(value) else [value]


def _columns_of(table: Any, vector_is_row: bool) -> tuple[Labels | None, list[Any]]:
    if is_instance(table, "pandas", "DataFrame"):
        return as_labels(table.columns), [table.iloc[:, j] for j in range(table.shape[1])]
    if (frame := as_frame(table, "covariates")) is not None:
        native = nw.from_native(table, pass_through=True)
        if not isinstance(native, nw.DataFrame | nw.LazyFrame):
            return frame.labels, frame.take(range(len(frame.labels)))
        native = native.collect() if isinstance(native, nw.LazyFrame) else native
        return frame.labels, [native.get_column(str(label)).to_native() for label in frame.labels]
    is_series = isinstance(nw.from_native(table, series_only=True, pass_through=True), nw.Series)
    if (is_series or is_instance(table, "pandas", "Categorical")) and not vector_is_row:
        name = getattr(table, "name", None)
        return ((name,) if isinstance(name, str) and name else None), [table]
    array = np.array(table, dtype=object) if isinstance(table, list | tuple) else np.asanyarray(table)
    if array.ndim > 2:
        raise InputError(f"covariates has shape {array.shape}, but must be (n,) or (n, columns): reshape it")
    if array.ndim < 2:
        array = array.reshape((1, -1) if vector_is_row else (-1, 1))
    return None, [array[:, j] for j in range(array.shape[1])]


def _has_levels(column: Any) -> bool:
    """Whether a column is of categories or of text."""
    if is_instance(column, "pandas", "Categorical"):
        return True
    series = nw.from_native(column, series_only=True, pass_through=True)
    if isinstance(series, nw.Series) and series.dtype in (nw.Categorical, nw.Enum):
        return True
    values = _as_array(column)
    return values.dtype.kind in "US" or (values.dtype == object and any(isinstance(v, str | bytes) for v in values))


def _as_array(column: Any) -> Any:
    values = series_values(column)
    return np.array(values, dtype=object) if isinstance(values, list | tuple) else np.asanyarray(values)


def _read_columns(labels: Labels, parts: list[_Part], coded: Mapping[str | int, bool]) -> dict[str | int, Column]:
    """Those that ``coded`` names: as levels, where it is true. A single value serves every row."""
    if repeated := [label for label in coded if labels.count(label) > 1]:
        raise InputError(f"several columns of covariates are named {repeated[0]!r}: rename them")
    columns = {label: _read(parts[labels.index(label)], _name(label), coded[label]) for label in coded}
    lengths = {label: len(column.values) for label, column in columns.items()}
    n = next((length for length in lengths.values() if length != 1), 1)
    if set(lengths.values()) - {1, n}:
        raise InputError(
            f"the columns of covariates differ in length, {lengths!r:.300}: give each a value for each row"
        )
    return {label: column._replace(values=np.broadcast_to(column.values, n)) for label, column in columns.items()}


def _read(part: _Part, name: str, has_levels: bool) -> Column:
    if has_levels:
        labelling = read_labels(part.values, part.order, f"column {name!r} of covariates")
        return Column(labelling.codes.astype(float), labelling.labels)
    values = read_column(_as_array(part.values), name, "covariates")[part.order]
    check_finite(values, (name,), what="covariates")
    return Column(values[:, 0], None, unit_of(part.values))
