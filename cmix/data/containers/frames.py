"""One view of every table with labelled columns: narwhals' frames, record arrays and astropy's tables."""

import re
import sys
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.exceptions import DuplicateError

from cmix.data.schema import Labels, as_labels
from cmix.errors import InputError


@dataclass(frozen=True)
class Frame:
    """``take`` gives the columns at some positions as arrays, with any mask or unit. No other is read."""

    labels: Labels
    take: Callable[[Sequence[int]], list[Any]]


def is_instance(X: Any, module: str, *classes: str) -> bool:
    """Whether ``X`` is of one of these classes. Their module is not imported to find out."""
    return isinstance(X, tuple(getattr(sys.modules.get(module), name, ()) for name in classes))


def as_frame(X: Any, what: str, wanted: Labels | None = None) -> Frame | None:
    """``X`` as a frame, or None if it has no labelled columns. A stored index is a column only if it is ``wanted``."""
    if isinstance(X, np.ndarray | np.void):
        return _by_name(X, X.dtype.names) if X.dtype.names and X.ndim <= 1 else None
    if is_instance(X, "astropy.table", "Table", "Row"):
        return _by_name(X, X.colnames)
    if is_instance(X, "pyarrow", "RecordBatch"):
        X = sys.modules["pyarrow"].table(X)
    if is_instance(X, "pandas", "DataFrame") and not X.columns.is_unique:
        # narwhals refuses repeated labels, which are harmless where columns are read in order.
        return Frame(as_labels(X.columns), _from_narwhals(nw.from_native(X.set_axis(range(X.shape[1]), axis=1))).take)
    try:
        frame = nw.from_native(X, pass_through=True)
        if isinstance(frame, nw.DataFrame | nw.LazyFrame):
            return _from_narwhals(frame, set(_index_columns(X)) - set(wanted or ()))
    except DuplicateError:
        raise InputError(f"several columns of {what} have the same name: rename them") from None
    if hasattr(type(X), "columns"):
        raise InputError(f"{what} is a {type(X).__name__}, a table that cannot be read: convert it to a pandas frame")
    return None


def _by_name(X: Any, names: Sequence[str]) -> Frame:
    return Frame(tuple(names), lambda positions: [np.atleast_1d(X[names[j]]) for j in positions])


def _index_columns(X: Any) -> list[str]:
    """The columns in which Arrow keeps the index of a pandas frame."""
    metadata = X.schema.pandas_metadata if is_instance(X, "pyarrow", "Table") else None
    return [name for name in (metadata or {}).get("index_columns", ()) if isinstance(name, str)]


def _from_narwhals(frame: Any, left_out: Collection[str] = ()) -> Frame:
    keys = frame.collect_schema().names() if isinstance(frame, nw.LazyFrame) else frame.columns
    # An index with no name of its own keeps Arrow's, even in libraries that have dropped the metadata.
    keys = [key for key in keys if key not in left_out and not re.fullmatch(r"__index_level_\d+__", str(key))]

    def take(positions: Sequence[int]) -> list[Any]:
        chosen = [keys[j] for j in positions]
        eager = frame.select(chosen).collect() if isinstance(frame, nw.LazyFrame) else frame
        return [_values(eager.get_column(key)) for key in chosen]

    return Frame(as_labels(keys), take)


def _values(series: Any) -> Any:
    values = series.to_numpy()
    # PyArrow gives a null among categories the value of one of them.
    if series.dtype == nw.Categorical and series.null_count():
        return np.ma.masked_array(values, series.is_null().to_numpy())
    return values


def series_values(X: Any) -> Any:
    """The values of a series as an array. Anything else is returned as it is."""
    series = nw.from_native(X, series_only=True, pass_through=True)
    return _values(series) if isinstance(series, nw.Series) else X
