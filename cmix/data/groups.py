"""The user's groups: one label for each row, which may be text, a number or a category."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from cmix.data.beside import row_labels, row_order
from cmix.data.cells import Cells, Flags
from cmix.data.containers.frames import is_instance
from cmix.data.rows import Rows
from cmix.data.tables import computed, is_lazy
from cmix.description import Array, Indices
from cmix.errors import InputError

Label = str | int | float | bool
MAX_GROUPS = 2000
_EXTENSION = "pandas.api.extensions", "ExtensionArray"
#: The sample has about so many copies, and at least so many of each group that has them.
_SAMPLE_SIZE, _LEAST_SAMPLED = 16_384, 50


@dataclass(frozen=True, eq=False)
class Labelling:
    """Row i is in the group ``labels[codes[i]]``."""

    labels: tuple[Label, ...]
    codes: NDArray[np.int32]

    def __post_init__(self) -> None:
        if self.codes.ndim != 1 or not ((self.codes >= 0) & (self.codes < len(self.labels))).all():
            raise ValueError("a row belongs to no group")

    @cached_property
    def members(self) -> list[Indices]:
        """Each group's rows, in order."""
        sizes = np.bincount(self.codes, minlength=len(self.labels))
        return np.split(np.argsort(self.codes, kind="stable"), sizes.cumsum()[:-1])

    def take(self, rows: Indices | Flags | slice) -> Self:
        return replace(self, codes=self.codes[rows])

    def without_empty(self) -> Self:
        used = np.bincount(self.codes, minlength=len(self.labels)) > 0
        labels = tuple(label for label, is_used in zip(self.labels, used, strict=True) if is_used)
        return type(self)(labels, (used.cumsum() - 1).astype(np.int32)[self.codes])


@dataclass(frozen=True, eq=False)
class Groups:
    """The groups of a fit's rows, each one's number of copies, and a sample in which every group has some."""

    of_rows: Labelling
    sizes: Array
    sample: Array
    of_sample: Labelling

    def __post_init__(self) -> None:
        if self.sizes.shape != (len(self.labels),) or len(self.of_sample.codes) != len(self.sample):
            raise ValueError("the groups do not match their rows")

    @property
    def labels(self) -> tuple[Label, ...]:
        return self.of_rows.labels

    @classmethod
    def of(cls, labelling: Labelling, rows: Rows, cells: Cells | None, sample: Array) -> Self:
        """``sample`` is that of all the rows together."""
        labelling = labelling.without_empty()
        if len(labelling.labels) > MAX_GROUPS:
            raise InputError(
                f"there are {len(labelling.labels):,} groups, and the limit is {MAX_GROUPS:,}: merge some, or if the "
                "labels are measurements, pass them as covariates"
            )
        sizes = np.bincount(labelling.codes, None if cells is None else cells.counts).astype(float)
        if (sizes == 0).any():
            raise InputError(f"every row of the group {labelling.labels[sizes.argmin()]!r} has a count of 0: drop them")
        if cells is None and len(sample) == rows.shape[0]:
            return cls(labelling, sizes, sample, labelling)
        wanted = np.minimum(sizes, np.maximum(np.ceil(_SAMPLE_SIZE * sizes / sizes.sum()), _LEAST_SAMPLED))
        picked = [_spaced(own, cells, int(size)) for own, size in zip(labelling.members, wanted, strict=True)]
        chosen = np.sort(np.concatenate(picked))
        return cls(labelling, sizes, np.asarray(rows.take(chosen).load(), dtype=float), labelling.take(chosen))


def _spaced(rows: Indices, cells: Cells | None, size: int) -> Indices:
    """The rows of so many evenly spaced copies."""
    edges = np.arange(1, len(rows) + 1) if cells is None else cells.counts[rows].cumsum()
    return rows[np.searchsorted(edges, (np.arange(size) + 0.5) * (edges[-1] / size))]


def as_label(value: Any) -> Label:
    """A label as it is kept. What is neither text nor a number, such as a date or an interval, is kept as its text."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_ | np.bytes_) else value
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, bool):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if isinstance(value, float) else str(value)


def find_group(labels: tuple[Label, ...], value: Any) -> int:
    """The position of a fit's group."""
    if (label := as_label(value)) not in labels:
        shown = ", ".join(map(repr, labels[:12])) + (f" and {len(labels) - 12:,} more" if len(labels) > 12 else "")
        raise InputError(f"the fit has no group {label!r:.60}: give one of {shown}, or use new_group() for another")
    return labels.index(label)


def split_off_groups(X: Any, groups: Any) -> tuple[Any, Any]:
    """``X`` and ``groups``, where that may name a column of the table ``X``, which is then taken out of it."""
    if not isinstance(groups, str):
        return X, groups
    if isinstance(X, np.ndarray) and groups in (X.dtype.names or ()):
        return X[[name for name in X.dtype.names or () if name != groups]], X[groups]
    if is_instance(X, "astropy.table", "Table") and groups in X.colnames:
        return X[[name for name in X.colnames if name != groups]], X[groups]
    # narwhals reads Dask frames only through a plugin.
    if is_lazy(X):
        return (X.drop(columns=groups), X[groups]) if groups in getattr(X, "columns", ()) else (X, groups)
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.DataFrame | nw.LazyFrame) and groups in frame.collect_schema().names():
        column = frame.select(groups).collect() if isinstance(frame, nw.LazyFrame) else frame
        return frame.drop(groups).to_native(), column.get_column(groups).to_native()
    return X, groups


def is_one_label(groups: Any) -> bool:
    return isinstance(groups, str | bytes) or not isinstance(groups, Iterable) or getattr(groups, "ndim", 1) == 0


def read_groups(groups: Any, X: Any) -> Labelling:
    """One label for each row of ``X``, matched to it as everything beside the rows is."""
    if is_one_label(groups) or isinstance(groups, dict | set):
        raise InputError(f"groups must give a label for each row, or name a column of X, but is {groups!r:.60}")
    groups = computed(groups)
    if is_instance(X, "scipy.stats", "CensoredData"):
        raise InputError("CensoredData does not keep its rows in order, so none can have a label: use Observations")
    return read_labels(groups, row_order("groups", groups, row_labels(X)), "groups")


def read_labels(column: Any, order: Indices | slice, name: str) -> Labelling:
    """The labels of a column that messages call ``name``, with its rows in this order."""
    values, categories = _values_of(column)
    if (missing := _is_missing(values)).any():
        raise InputError(
            f"{name} has no label in row {missing[order].argmax()}: drop such rows, or give them a label of their own"
        )
    distinct, codes = _factorised(np.asarray(values)[order])
    labels = [as_label(value) for value in distinct]
    present = set(labels)
    ranked = [label for label in map(as_label, categories) if label in present]
    ordered = dict.fromkeys([*ranked, *sorted(labels, key=lambda label: (isinstance(label, str), label))])
    place = {label: i for i, label in enumerate(ordered)}
    return Labelling(tuple(ordered), np.array([place[label] for label in labels], dtype=np.int32)[codes])


def _values_of(groups: Any) -> tuple[NDArray[Any], list[Any]]:
    """The labels as a vector, and their categories in order if they have any."""
    categories: list[Any] = []
    table = nw.from_native(groups, pass_through=True, allow_series=True)
    if isinstance(table, nw.DataFrame) and len(table.columns) == 1:
        table = table.get_column(table.columns[0])
        groups = table.to_native()
    if is_instance(groups, "pandas", "Series", "Index", "Categorical") or is_instance(groups, *_EXTENSION):
        categories = list(getattr(groups.dtype, "categories", ()))
        plain = isinstance(groups.dtype, np.dtype) and groups.dtype.kind in "biuf"
        values = np.asarray(groups if plain else groups.astype(object))
    elif isinstance(table, nw.Series):
        if nw.is_ordered_categorical(table):
            categories = table.cat.get_categories().to_list()
        values = _as_objects(table.to_list())
    elif hasattr(groups, "to_pylist"):
        values = _as_objects(groups.to_pylist())
    elif isinstance(groups, np.ndarray) or hasattr(groups, "__array__"):
        values = np.asanyarray(groups)
    else:
        values = _as_objects(list(groups))
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.ndim != 1 or (values.dtype == object and any(np.ndim(value) for value in values[:1])):
        raise InputError("groups must be one label for each row: join several columns into one label, such as 'a-1'")
    return values, categories


def _as_objects(values: list[Any]) -> NDArray[Any]:
    return np.fromiter(values, dtype=object, count=len(values))


def _is_missing(values: NDArray[Any]) -> Flags:
    plain = np.asarray(values)
    if plain.dtype != object:
        return np.asarray(np.ma.getmaskarray(values) | (plain != plain))
    # pandas' NA and NaT are known by name, so that pandas need not be imported.
    blank = [value is None or type(value).__name__ in ("NAType", "NaTType") or value != value for value in plain]
    return np.asarray(np.ma.getmaskarray(values) | np.array(blank, dtype=bool))


def _factorised(values: NDArray[Any]) -> tuple[list[Any], Indices]:
    """The distinct values, and each row's place among them."""
    if values.dtype != object:
        distinct, codes = np.unique(values, return_inverse=True)
        return list(distinct), codes
    places: dict[Any, int] = {}
    codes = np.fromiter((places.setdefault(value, len(places)) for value in values), np.int64, len(values))
    return list(places), codes
