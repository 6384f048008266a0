"""Reading Dask arrays and frames without computing them."""

from functools import partial
from typing import Any

import numpy as np

from cmix.data.schema import Schema, as_labels, column_label
from cmix.data.tables import as_query, read_table, unit_of
from cmix.errors import InputError, import_extra


def as_lazy_table(X: Any, client: Any) -> tuple[Any, Schema]:
    """A Dask array or frame as a two-dimensional Dask array of floats whose chunks have known lengths."""
    schema = Schema(as_labels(X.columns) if _is_frame(X) else None)
    if hasattr(X, "to_dask_array"):
        for j, dtype in enumerate(X.dtypes if _is_frame(X) else [X.dtype]):
            if dtype.kind not in "biuf":
                kind = f"dates ({dtype})" if dtype.kind == "M" else f"{dtype} values"
                raise InputError(f"{column_label(schema.names, j)} of X holds {kind}: drop it or make it numeric")
        X = X.astype(float).to_dask_array()
    if not hasattr(X, "chunks") or X.ndim not in (1, 2) or X.dtype.kind not in "biuf":
        raise InputError(f"X must be a Dask array or frame of numbers, shaped (n,) or (n, columns), not {X!r}")
    table = with_lengths(X if X.ndim == 2 else X[:, None], client)
    if (unit := unit_of(X._meta)) is not None:
        schema = Schema(units=(unit,) * table.shape[1])
    # Each chunk is read before any are joined, because joining them can lose a mask.
    return table.map_blocks(_as_block, dtype=float, meta=np.empty((0, 0))), schema


def as_lazy_query(X: Any, dim: int, fitted: Schema, client: Any) -> Any:
    """Like ``as_query``, for a Dask array or frame, which stays where it is."""
    if _is_frame(X):
        X = X.iloc[:, fitted.positions(as_labels(X.columns), dim)]
    table, given = as_lazy_table(X, client)
    if table.shape[1] != dim:
        if X.ndim == 1 and table.shape[0] == dim:
            return as_query(X, dim, fitted)
        raise InputError(f"X has {table.shape[1]} column(s), but {dim} are needed: pass one row for each point")
    if given.units is None:
        return table
    return table.rechunk({1: -1}).map_blocks(partial(fitted.from_units, units=given.units), meta=np.empty((0, 0)))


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
