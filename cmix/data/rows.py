"""Rows of floats, wherever they are kept. Past this module nothing asks what the user's object was."""

import weakref
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from cmix.data.containers.dask import as_lazy_query, as_lazy_table, with_lengths
from cmix.data.precision import Precision
from cmix.data.schema import Schema
from cmix.data.tables import as_query, computed, is_lazy, read_table
from cmix.description import Array, Indices
from cmix.errors import InputError, import_extra
from cmix.running.chunks import Chunks, local_chunks
from cmix.running.dask import Client, DaskArray, as_client, default_client, remote_chunks

Shared = TypeVar("Shared")
Test = Callable[[Array], NDArray[np.bool_]]
_COPIED_BYTES, _CHUNK_ROWS = 2**26, 2**18


class Rows:
    """A table of shape (n, width)."""

    @property
    def shape(self) -> tuple[int, ...]:
        raise NotImplementedError

    @property
    def at_hand(self) -> Array | None:
        """The rows, if they are in this process."""
        return None

    def load(self) -> Array:
        """Every row, in this process."""
        raise NotImplementedError

    def chunks(
        self, shard_size: int, shared: Shared, n_threads: int, executor: object = None
    ) -> AbstractContextManager[Chunks[Shared]]:
        """The rows in shards: on the cluster that holds them or that ``executor`` is, or else on threads."""
        if client := as_client(executor):
            return remote_chunks(self.load(), shard_size, client, shared)
        return local_chunks(self.load(), shard_size, shared, n_threads)

    def changed(self, change: Callable[[Array], Array]) -> "Rows":
        """The rows after a change to each."""
        return LocalRows(change(self.load()))

    def take(self, rows: Indices) -> "Rows":
        """The rows at these positions."""
        return LocalRows(self.load()[rows])

    def where(self, test: Test) -> "Rows":
        """The rows that pass a test."""
        X = self.load()
        chunks = (np.asarray(X[at : at + _CHUNK_ROWS], dtype=float) for at in range(0, len(X), _CHUNK_ROWS))
        return LocalRows(np.concatenate([_passing(test, chunk) for chunk in chunks]))

    def map(self, function: Callable[[Array, int], Array], n_threads: int) -> list[Array]:
        """``function(part, threads that it may use)`` for consecutive parts of the rows, run where they are."""
        return [function(self.load(), n_threads)]


@dataclass(frozen=True, eq=False)
class LocalRows(Rows):
    """An array or a memory map, of any real type."""

    array: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def at_hand(self) -> Array:
        return self.array

    def load(self) -> Array:
        return self.array


@dataclass(frozen=True)
class AbsentRows(Rows):
    """Rows that were on a cluster when their posterior was saved."""

    n: int
    width: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.n, self.width

    def take(self, rows: Indices) -> "AbsentRows":
        return AbsentRows(len(rows), self.width)

    def load(self) -> NoReturn:
        raise InputError("the rows were on a cluster and were not saved: pass them to load as data=")


class DaskRows(Rows):
    """A Dask array. It is computed by the client that came with it while that is open, or else by the default."""

    def __init__(self, array: DaskArray, client: Client | None = None) -> None:
        self.array, self._client = array.rechunk({1: -1}), None if client is None else weakref.ref(client)

    def __reduce__(self) -> tuple[Any, ...]:
        return DaskRows, (self.array,)

    @property
    def client(self) -> Client | None:
        own = None if self._client is None else self._client()
        return own if own is not None and own.status == "running" else default_client()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape)

    def load(self) -> Array:
        return np.asarray(self.array.compute(scheduler=self.client))

    def chunks(
        self, shard_size: int, shared: Shared, n_threads: int, executor: object = None
    ) -> AbstractContextManager[Chunks[Shared]]:
        if client := as_client(executor) or self.client:
            return remote_chunks(self.array, shard_size, client, shared)
        return super().chunks(shard_size, shared, n_threads)

    def changed(self, change: Callable[[Array], Array]) -> Rows:
        return DaskRows(self.array.map_blocks(change, meta=np.empty((0, 0))), self.client)

    def take(self, rows: Indices) -> Rows:
        return DaskRows(self.array[rows], self.client)

    def where(self, test: Test) -> Rows:
        chunks = ((np.nan,) * self.array.numblocks[0], self.array.chunks[1])
        kept = self.array.map_blocks(partial(_passing, test), chunks=chunks, meta=np.empty((0, 0)))
        return DaskRows(with_lengths(kept, self.client), self.client)

    def map(self, function: Callable[[Array, int], Array], n_threads: int) -> list[Array]:
        dask = import_extra("dask", "dask")
        there, task = dask.delayed([function], traverse=False), dask.delayed(lambda held, part: held[0](part, 1))
        return list(dask.compute(*[task(there, part) for part in self.array.to_delayed()[:, 0]], scheduler=self.client))

    def fixed(self) -> "DaskRows":
        """The same rows, which refuse ever to be computed with other values or in another order."""
        sums = [int(part[0]) for part in self.map(_checksum, 1)]
        return DaskRows(self.array.map_blocks(partial(_verified, sums), meta=np.empty((0, 0))), self.client)


def _passing(test: Test, chunk: Array) -> Array:
    return chunk[test(chunk)]


def _checksum(chunk: Array, _n_threads: int = 1) -> Array:
    return np.array([zlib.crc32(np.ascontiguousarray(chunk).data)], dtype=float)


def _verified(sums: list[int], chunk: Array, block_id: tuple[int, int] = (0, 0)) -> Array:
    if _checksum(chunk)[0] != sums[block_id[0]]:
        raise InputError(
            "the Dask collection gives other rows, or another order, each time that it is computed, as after a "
            "shuffle: pass X.persist(), or write it to a file and read that"
        )
    return chunk


def read_rows(X: Any, executor: object) -> tuple[Rows, Schema, Precision, bool]:
    """The rows to fit, their schema and precision, and whether they came in chunks."""
    if is_lazy(X):
        client = default_client() if executor is None else as_client(executor)
        array, schema, precision = as_lazy_table(X, client)
        return DaskRows(array, client).fixed() if client else LocalRows(computed(array)), schema, precision, True
    values, schema, precision = read_table(X)
    # A small array is copied, as it may change.
    if not isinstance(X, np.memmap) and values.nbytes <= _COPIED_BYTES:
        values = np.array(values, dtype=float, order="C")
    return LocalRows(values), schema, precision, False


def read_query(X: Any, dim: int, fitted: Schema) -> tuple[Rows, Precision]:
    """Points with the columns, units and coordinates that were ``fitted``, and their precision."""
    table, _, precision = as_lazy_query(X, dim, fitted, default_client()) if is_lazy(X) else as_query(X, dim, fitted)
    return LocalRows(table) if isinstance(table, np.ndarray) else DaskRows(table), precision


def match_rows(X: Any, dim: int, fitted: Schema) -> Rows:
    """The same points, where no edge of a region matters."""
    return read_query(X, dim, fitted)[0]
