"""Reading Dask arrays and frames without computing them."""

from typing import Any

import numpy as np

from cmix.data.containers.units import Conversion
from cmix.data.precision import Precision
from cmix.data.schema import Schema, as_labels, column_label
from cmix.data.tables import Table, as_query, read_table
from cmix.description import unit_of
from cmix.errors import InputError, import_extra


def as_lazy_table(X: Any, client: Any) -> Table:
    """A Dask array or frame, whose values become a two-dimensional Dask array of floats in chunks of known lengths."""
    schema, types = Schema(as_labels(X.columns) if _is_frame(X) else None), None
    if hasattr(X, "to_dask_array"):
        types = list(X.dtypes) if _is_frame(X) else [X.dtype]
        for j, dtype in enumerate(types):
            # What categories are may be known only once a partition is read.
            if dtype.kind not in "biuf" and dtype.name != "category":
                kind = f"dates ({dtype})" if dtype.kind == "M" else f"{dtype} values"
                raise InputError(f"{column_label(schema.names, j)} of X holds {kind}: drop it or make it numeric")
        X = X.map_partitions(_as_block, meta=np.empty((0, len(types))))
    if not hasattr(X, "chunks") or X.ndim not in (1, 2) or X.dtype.kind not in "biuf":
        raise InputError(f"X must be a Dask array or frame of numbers, shaped (n,) or (n, columns), not {X!r}")
    table = with_lengths(X if X.ndim == 2 else X[:, None], client)
    if (unit := unit_of(X._meta)) is not None:
        schema = Schema(units=(unit,) * table.shape[1])
    precision = Precision.of(types or [X.dtype] * table.shape[1])
    # Each chunk is read before any are joined, because joining them can lose a mask.
    return Table(table.map_blocks(_as_block, dtype=float, meta=np.empty((0, 0))), schema, precision)


def as_lazy_query(X: Any, dim: int, fitted: Schema, client: Any) -> Table:
    """Like ``as_query``, for a Dask array or frame, which stays where it is."""
    if _is_frame(X):
        X = X.iloc[:, fitted.positions(as_labels(X.columns), dim)]
    table: Any
    table, given, precision = as_lazy_table(X, client)
    if table.shape[1] != dim:
        if X.ndim == 1 and table.shape[0] == dim:
            return as_query(X, dim, fitted)
        raise InputError(f"X has {table.shape[1]} column(s), but {dim} are needed: pass one row for each point")
    conversion = Conversion(given.units, fitted)
    if given.units is not None:
        table = table.rechunk({1: -1}).map_blocks(conversion.values, meta=np.empty((0, 0)))
    return Table(table, fitted, precision.after(conversion.changed(dim)))


def _is_frame(X: Any) -> bool:
    """narwhals reads Dask frames only through a plugin, so Dask's own interface is used."""
    return hasattr(X, "to_dask_array") and X.ndim == 2


def with_lengths(X: Any, client: Any) -> Any:
    """``X`` with the length of every chunk known."""
    if not np.isnan(X.shape).any():
        return X
    with import_extra("dask", "dask").config.set(scheduler=client):
        return X.copy().compute_chunk_sizes()


def _as_block(block: Any) -> Any:
    return np.ascontiguousarray(read_table(block).values, dtype=float)
