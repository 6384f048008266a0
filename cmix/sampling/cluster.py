"""Rows that live on a Dask cluster. Functions go to the blocks, and only their results come back."""

import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from cmix.data.schema import Schema, as_labels, column_label
from cmix.data.tables import as_query, read_table, unit_of
from cmix.errors import InputError, import_extra

_BLOCK_FLOATS = 2**24


def find_client(executor: Any, lazy: bool) -> Any:
    """The Dask client that ``executor`` is. For lazy data and no executor, the current one, if any."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    if isinstance(executor, distributed.Client):
        return executor
    try:
        return distributed.default_client() if lazy and executor is None else None
    except ValueError:
        return None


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


def _itself(value: Any) -> Any:
    return value


class RemoteBlocks:
    """Runs of whole shards, pinned on the workers. A block that is lost is made again from its graph."""

    def __init__(self, X: Any, shard_size: int, client: Any) -> None:
        n, dim = X.shape
        self.client, self.held = client, []  # type: ignore[var-annotated]
        n_shards, threads = -(-n // shard_size), max(sum(client.nthreads().values()), 1)
        per_block = max(min(-(-n_shards // threads), _BLOCK_FLOATS // (shard_size * dim)), 1)
        rounds = -(-n_shards // (per_block * threads))
        cuts = np.unique(np.linspace(0, n_shards, rounds * threads + 1).round().astype(int))
        self.shards = [range(first, last) for first, last in zip(cuts[:-1], cuts[1:], strict=True)]
        chunks = (tuple(np.diff(np.minimum(cuts * shard_size, n)).tolist()), (dim,))
        array = import_extra("dask.array", "dask")
        X = X.rechunk(chunks) if hasattr(X, "dask") else array.from_array(X, chunks, name=False)
        self.source = X.map_blocks(
            _as_block, dtype=float, meta=np.empty((0, dim)), name=f"cmix-rows-{uuid.uuid4().hex}"
        )

    def pin(self, shared: Any) -> None:
        self.held += self.client.compute(list(self.source.to_delayed()[:, 0]))
        self.held.append(self.client.submit(_itself, _Opaque(shared), pure=False))

    def map(self, function: Callable[..., Any], arguments: Sequence[Any]) -> list[Any]:
        """``function(shared, block, shards, argument)`` for each block."""
        *blocks, shared = self.held
        futures = []
        try:
            for block, shards, argument in zip(blocks, self.shards, arguments, strict=True):
                futures.append(
                    self.client.submit(_run, function, shared, block, _Opaque((shards, argument)), pure=False)
                )
            return list(self.client.gather(futures))
        except BaseException:
            self.client.cancel(futures)
            raise
        finally:
            self.last = futures
            for future in futures:
                future.release()

    def release(self) -> None:
        if self.client.status == "running":
            self.client.cancel(self.held + getattr(self, "last", []))


class _Opaque:
    """Keeps Dask from searching a value for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _run(function: Callable[..., Any], shared: _Opaque, block: Any, rest: _Opaque) -> Any:
    return function(shared.value, block, *rest.value)


@contextmanager
def remote_blocks(X: Any, shard_size: int, client: Any, shared: Any) -> Iterator[RemoteBlocks]:
    """The blocks of ``X`` on the cluster, for as long as the context lasts."""
    blocks = RemoteBlocks(X, shard_size, client)
    try:
        blocks.pin(shared)
        yield blocks
    finally:
        blocks.release()
