"""A sweep as a map over fixed shards: the components go out, and each block's totals come back.

Totals are added in shard order, so the draws do not depend on which thread or worker ran which shard. A shard's state
goes out and comes back with them, so a worker holds nothing that could be lost.
"""

import threading
import time
from contextlib import AbstractContextManager
from typing import NamedTuple, Self

import numpy as np

from cmix.data.cells import Cells
from cmix.data.dataset import Dataset
from cmix.data.groups import Labelling
from cmix.data.rows import LocalRows, Rows
from cmix.description import Array, State
from cmix.kernels.mixture.samplers import Block, Broadcast, Coordinator, Report
from cmix.layouts.blocks import BlockMaker, BlockRows, Boxed, Workspace
from cmix.running.chunks import Chunks, LocalChunks, split_chunk

#: The states of a shard's blocks. It is empty before the first sweep.
ShardState = tuple[State, ...]


class Swept(NamedTuple):
    reports: list[Report]
    state: ShardState


class ShardWorker:
    """Sweeps shards, here or on a cluster, and remembers how it arranged each. It carries none of the rows.

    Shard s has the copies from ``edges[s]`` to ``edges[s + 1]``. One row of ``cells`` shows what kind they are.
    """

    def __init__(
        self, maker: BlockMaker, shard_size: int, edges: list[int], cells: Cells | None, groups: Labelling | None
    ) -> None:
        self.maker, self.shard_size, self.edges = maker, shard_size, edges
        self.cells, self.groups = cells, groups
        self.arranged: dict[int, list[BlockRows]] = {}
        self.boxed: dict[int, Boxed] = {}
        self.local = threading.local()

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), (self.maker, self.shard_size, self.edges, self.cells, self.groups)

    def sweep_chunk(self, chunk: Array, shards: range, given: tuple[Broadcast, list[ShardState]]) -> list[Swept]:
        mixture, states = given
        if not hasattr(self.local, "space"):
            self.local.space = self.maker.workspace()
        self.local.space.components.adopt(mixture.theta, mixture.active)
        parts = zip(split_chunk(chunk, shards, self.shard_size), states, strict=True)
        return [self._sweep(mixture, self.local.space, shard, table, state) for (shard, table), state in parts]

    def _sweep(self, mixture: Broadcast, space: Workspace, shard: int, table: Array, state: ShardState) -> Swept:
        blocks = [self.maker.block(Block, rows, space, self._n_rejected(shard)) for rows in self._rows(shard, table)]
        if state:
            for block, own in zip(blocks, state, strict=True):
                block.set_state(own)
        reports = [block.sweep_apart(mixture, shard) for block in blocks]
        return Swept(reports, tuple(_compact(block.get_state(), len(mixture.theta)) for block in blocks))

    def _rows(self, shard: int, table: Array) -> list[BlockRows]:
        if shard in self.arranged:
            return self.arranged[shard]
        cells, summary = self.cells and self.cells.from_table(table), self.maker.summary
        groups = self.groups and self.groups.take(slice(shard * self.shard_size, (shard + 1) * self.shard_size))
        blocks = self.maker.arrange(table[:, -summary.dim :], cells, groups, shard, self.boxed.setdefault(shard, {}))
        # Plain rows are quick to arrange again, and to keep them would copy a memory map into memory.
        if cells is not None or summary.grids:
            self.arranged[shard] = blocks
        return blocks

    def _n_rejected(self, shard: int) -> int:
        """A shard's part of a recorded number. The parts add up exactly."""
        total, n = self.maker.plan.n_rejected, self.edges[-1]
        return -1 if total < 0 else total * self.edges[shard + 1] // n - total * self.edges[shard] // n


def _compact(state: State, n_slots: int) -> State:
    """Labels are most of what travels, and usually fit a byte."""
    return {**state, "labels": state["labels"].astype(np.min_scalar_type(-n_slots - 1))}


class Shards:
    """A fit's rows as one table, cut into shards."""

    def __init__(self, maker: BlockMaker, data: Dataset) -> None:
        n_rows, cells = data.rows.shape[0], data.cells
        self.size = data.shard_size or n_rows
        self.starts = range(0, n_rows, self.size)
        self.table: Rows = data.rows
        edges = [*self.starts, n_rows]
        if cells is not None:
            self.table = LocalRows(np.hstack([cells.table(), data.points()]))
            edges = np.append(0, cells.counts.astype(np.int64).cumsum())[edges].tolist()
        self.worker = ShardWorker(maker, self.size, edges, cells and cells.take(slice(1)), data.labelling)

    def placed(self, n_threads: int, executor: object) -> AbstractContextManager[Chunks[ShardWorker]]:
        """On threads or on a cluster."""
        return self.table.chunks(self.size, self.worker, n_threads, executor)

    def here(self) -> Chunks[ShardWorker]:
        return LocalChunks(self.table.load(), self.size, self.worker)


class ShardedChain:
    """Unless the shards have been ``placed``, it sweeps them itself, one after another."""

    def __init__(self, coordinator: Coordinator, shards: Shards, placed: Chunks[ShardWorker] | None = None) -> None:
        self.coordinator, self.shards, self.placed = coordinator, shards, placed
        self.states: list[ShardState] = [()] * len(shards.starts)

    @property
    def n_sweeps(self) -> int:
        return self.coordinator.n_sweeps

    def advance(self, until: int, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        self.placed = self.placed or self.shards.here()
        while self.n_sweeps < until:
            self._sweep(self.placed)
            if time.monotonic() > deadline:
                break

    def _sweep(self, placed: Chunks[ShardWorker]) -> None:
        mixture = self.coordinator.broadcast()
        arguments = [(mixture, self.states[shards.start : shards.stop]) for shards in placed.shards]
        swept = [shard for chunk in placed.map(ShardWorker.sweep_chunk, arguments) for shard in chunk]
        self.coordinator.conclude([report for shard in swept for report in shard.reports])
        self.states = [shard.state for shard in swept]

    def collect(self) -> State:
        return self.coordinator.collect()

    def get_state(self) -> State:
        return {**self.coordinator.get_state(), "shards": tuple(self.states)}

    def set_state(self, state: State) -> None:
        self.coordinator.set_state(state)
        if len(state["shards"]) != len(self.shards.starts):
            raise ValueError("the labels do not match the shards")
        self.states = list(state["shards"])
