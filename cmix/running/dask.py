"""Chunks of rows on a Dask cluster. Functions go to the chunks, and only their results come back."""

import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import numpy as np

from cmix.description import Array

#: A user's ``distributed.Client``, and a user's Dask array. Dask is optional, so neither type is imported.
Client = Any
DaskArray = Any
Shared = TypeVar("Shared")
Argument = TypeVar("Argument")
Result = TypeVar("Result")
_CHUNK_FLOATS = 2**24


def as_client(executor: object) -> Client | None:
    """``executor``, if it is a Dask client."""
    distributed = sys.modules.get("distributed")
    return executor if distributed is not None and isinstance(executor, distributed.Client) else None


def default_client() -> Client | None:
    try:
        return sys.modules["distributed"].default_client() if "distributed" in sys.modules else None
    except ValueError:
        return None


class RemoteChunks(Generic[Shared]):
    """Runs of whole shards, pinned on the workers. A chunk that is lost is made again, or sent again."""

    def __init__(self, X: Array | DaskArray, shard_size: int, client: Client, shared: Shared) -> None:
        n, width = X.shape
        n_shards, threads = -(-n // shard_size), max(sum(client.nthreads().values()), 1)
        per_chunk = max(min(-(-n_shards // threads), _CHUNK_FLOATS // (shard_size * width)), 1)
        rounds = -(-n_shards // (per_chunk * threads))
        cuts = np.unique(np.linspace(0, n_shards, rounds * threads + 1).round().astype(int))
        self.shards = [range(first, last) for first, last in zip(cuts[:-1], cuts[1:], strict=True)]
        self.X, self.client, self.shared, self.cuts = X, client, shared, np.minimum(cuts * shard_size, n)
        self.held: list[Any] = []
        #: The shared value again for each chunk, on that chunk's worker.
        self.beside: list[Any] = []
        self.running: list[Any] = []

    def pin(self) -> None:
        if isinstance(self.X, np.ndarray):
            chunks = [_as_chunk(chunk) for chunk in np.split(self.X, self.cuts[1:-1])]
            self.held = self.client.scatter(chunks, hash=False)
        else:
            X = self.X.rechunk((tuple(np.diff(self.cuts).tolist()), -1))
            X = X.map_blocks(_as_chunk, meta=np.empty((0, 0)), name=f"cmix-rows-{uuid.uuid4().hex}")
            self.held = self.client.compute(list(X.to_delayed()[:, 0]))
        # Dask soon drops a second copy of one value, and with it all that the copy has remembered of its chunks.
        shared = self.client.submit(_itself, _Opaque(self.shared), pure=False)
        self.beside = [self.client.submit(_itself, shared, chunk, pure=False) for chunk in self.held]

    def map(
        self, function: Callable[[Shared, Array, range, Argument], Result], arguments: Sequence[Argument]
    ) -> list[Result]:
        try:
            return self._map(function, arguments)
        except CancelledError:
            # Data that were sent have no graph from which the scheduler could make them again.
            self.release()
            self.pin()
            return self._map(function, arguments)

    def _map(self, function: Callable[..., Result], arguments: Sequence[Argument]) -> list[Result]:
        self.running = []
        try:
            for chunk, shared, shards, argument in zip(self.held, self.beside, self.shards, arguments, strict=True):
                task = _run, function, shared, chunk, _Opaque((shards, argument))
                self.running.append(self.client.submit(*task, pure=False))
            return list(self.client.gather(self.running))
        except BaseException:
            self.client.cancel(self.running)
            raise
        finally:
            for future in self.running:
                future.release()

    def release(self) -> None:
        if self.client.status == "running":
            self.client.cancel(self.held + self.beside + self.running)


class _Opaque:
    """Keeps Dask from searching a value for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _as_chunk(chunk: Array) -> Array:
    return np.ascontiguousarray(chunk, dtype=float)


def _itself(value: _Opaque, *_near: Array) -> _Opaque:
    return value


def _run(function: Callable[..., Result], shared: _Opaque, chunk: Array, rest: _Opaque) -> Result:
    return function(shared.value, chunk, *rest.value)


@contextmanager
def remote_chunks(
    X: Array | DaskArray, shard_size: int, client: Client, shared: Shared
) -> Iterator[RemoteChunks[Shared]]:
    """The chunks of ``X`` on the cluster, for as long as the context lasts."""
    chunks = RemoteChunks(X, shard_size, client, shared)
    try:
        chunks.pin()
        yield chunks
    finally:
        chunks.release()
