"""A chain whose sweep is a map over fixed shards. Totals are added in shard order, so the draws do not
depend on which thread or worker ran which shard.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Generic, Self, TypeVar

import numpy as np

from cmix.data.rows import Rows
from cmix.description import State
from cmix.kernels.mixture.samplers import Broadcast, Coordinator, Totals
from cmix.layouts.base import Layout
from cmix.running.blocks import Blocks, LocalBlocks
from cmix.running.dask import as_client

Worker = TypeVar("Worker")


class Sharded(Layout, Generic[Worker]):
    @property
    def shard_size(self) -> int:
        return self.data.shard_size or self.data.rows.shape[0]

    @property
    def n_shards(self) -> int:
        return -(-self.data.rows.shape[0] // self.shard_size)

    def table(self) -> Rows:
        """What the shards are cut from."""
        return self.data.rows

    def worker(self) -> Worker:
        """What sweeps shards, here or on a cluster. It carries the model but none of the rows."""
        raise NotImplementedError

    def build(self, key: int, blocks: Blocks[Worker] | None = None) -> "ShardedChain[Worker]":
        raise NotImplementedError

    @contextmanager
    def sharing(
        self, n_threads: int, executor: object
    ) -> Iterator[Callable[[Self, int], "ShardedChain[Worker]"] | None]:
        if executor is not None and as_client(executor) is None:
            yield None
            return
        with self.table().blocks(self.shard_size, self.worker(), n_threads, executor) as blocks:
            yield lambda layout, key: layout.build(key, blocks)


class ShardedChain(Generic[Worker]):
    """Without ``blocks``, it sweeps the shards itself, one after another."""

    def __init__(self, coordinator: Coordinator, layout: Sharded[Worker], blocks: Blocks[Worker] | None) -> None:
        self.coordinator, self.layout, self.blocks = coordinator, layout, blocks

    def start_from(self, pilot: State) -> None:
        """The first sweep then labels every row afresh."""
        self.coordinator.set_state({**self.coordinator.get_state(), "keeps": np.zeros(1, dtype=np.int64), **pilot})

    def sweep_shards(self, blocks: Blocks[Worker], mixture: Broadcast) -> list[Totals]:
        raise NotImplementedError

    def advance(self, until: int, seconds: float) -> None:
        deadline, layout = time.monotonic() + seconds, self.layout
        self.blocks = self.blocks or LocalBlocks(layout.table().load(), layout.shard_size, layout.worker())
        while self.coordinator.n_sweeps < until:
            parts = zip(*self.sweep_shards(self.blocks, self.coordinator.broadcast()), strict=True)
            self.coordinator.conclude(Totals(*(reduce(np.add, part) for part in parts)))
            if time.monotonic() > deadline:
                break

    def collect(self) -> State:
        return self.coordinator.collect()

    def get_state(self) -> State:
        raise NotImplementedError

    def set_state(self, state: State) -> None:
        raise NotImplementedError


def share_of(total: int, start: int, stop: int, n: int) -> int:
    """The part of a whole number that falls to rows start:stop of n. The parts add up exactly."""
    return total * stop // n - total * start // n
