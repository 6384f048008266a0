"""A map over the shards of some rows, on threads or on a cluster. Results come back in shard order."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from cmix.description import Array
from cmix.sampling.cluster import remote_blocks


class Blocks(Protocol):
    """Consecutive runs of shards."""

    shards: list[range]

    def map(self, function: Callable[..., Any], arguments: Sequence[Any]) -> list[Any]:
        """``function(shared, block, shards, argument)`` for each block."""


class LocalBlocks:
    """One block a shard, each a view of the rows: a memory map is read in place."""

    def __init__(self, X: Any, shard_size: int, shared: Any, pool: ThreadPoolExecutor | None) -> None:
        self.X, self.shard_size, self.shared, self.pool = X, shard_size, shared, pool
        self.shards = [range(s, s + 1) for s in range(-(-len(X) // shard_size))]

    def map(self, function: Callable[..., Any], arguments: Sequence[Any]) -> list[Any]:
        def one(shards: range, argument: Any) -> Any:
            block = self.X[shards.start * self.shard_size : shards.stop * self.shard_size]
            return function(self.shared, np.ascontiguousarray(block, dtype=float), shards, argument)

        return list((self.pool.map if self.pool else map)(one, self.shards, arguments))


@contextmanager
def open_blocks(X: Any, shard_size: int, shared: Any, n_threads: int, client: Any = None) -> Iterator[Blocks]:
    """The blocks of ``X``, with ``shared`` at hand wherever they are."""
    if client is not None:
        with remote_blocks(X, shard_size, client, shared) as blocks:
            yield blocks
    elif n_threads == 1 or len(X) <= shard_size:
        yield LocalBlocks(X, shard_size, shared, None)
    else:
        with ThreadPoolExecutor(n_threads, "cmix") as pool:
            yield LocalBlocks(X, shard_size, shared, pool)


def split_block(block: Array, shards: range, shard_size: int) -> Iterator[tuple[int, Array]]:
    """Each shard of a block, with its number."""
    for place, shard in enumerate(shards):
        yield shard, block[place * shard_size : (place + 1) * shard_size]
