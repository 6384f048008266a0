"""A map over the shards of some rows, on threads or on a cluster. Results come back in shard order."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Generic, Protocol, TypeVar

import numpy as np

from cmix.description import Array

Shared = TypeVar("Shared")
Argument = TypeVar("Argument")
Result = TypeVar("Result")
Held = TypeVar("Held", covariant=True)


class Chunks(Protocol[Held]):
    """Consecutive runs of shards, with one shared value at hand wherever they are."""

    shards: list[range]

    def map(
        self, function: Callable[[Held, Array, range, Argument], Result], arguments: Sequence[Argument]
    ) -> list[Result]:
        """``function(shared, chunk, shards, argument)`` for each chunk."""


class LocalChunks(Generic[Shared]):
    """One chunk a shard, each a view of the rows: a memory map is read in place."""

    def __init__(self, X: Array, shard_size: int, shared: Shared, pool: ThreadPoolExecutor | None = None) -> None:
        self.X, self.shard_size, self.shared, self.pool = X, shard_size, shared, pool
        self.shards = [range(s, s + 1) for s in range(-(-len(X) // shard_size))]

    def map(
        self, function: Callable[[Shared, Array, range, Argument], Result], arguments: Sequence[Argument]
    ) -> list[Result]:
        def one(shards: range, argument: Argument) -> Result:
            chunk = self.X[shards.start * self.shard_size : shards.stop * self.shard_size]
            return function(self.shared, np.ascontiguousarray(chunk, dtype=float), shards, argument)

        return list((self.pool.map if self.pool else map)(one, self.shards, arguments))


@contextmanager
def local_chunks(X: Array, shard_size: int, shared: Shared, n_threads: int) -> Iterator[LocalChunks[Shared]]:
    """The chunks of ``X`` on threads, for as long as the context lasts."""
    if n_threads == 1 or len(X) <= shard_size:
        yield LocalChunks(X, shard_size, shared)
    else:
        with ThreadPoolExecutor(n_threads, "cmix") as pool:
            yield LocalChunks(X, shard_size, shared, pool)


def split_chunk(chunk: Array, shards: range, shard_size: int) -> Iterator[tuple[int, Array]]:
    """Each shard of a chunk, with its number."""
    for place, shard in enumerate(shards):
        yield shard, chunk[place * shard_size : (place + 1) * shard_size]
