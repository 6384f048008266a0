"""Rows that are not points, in memory or in shards."""

import threading
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from cmix.constraints.base import bind_constraint, unknown_names
from cmix.constraints.shapes import Box
from cmix.data.cells import Cells
from cmix.data.rows import LocalRows, Rows
from cmix.description import Array, State
from cmix.families._family import Family
from cmix.kernels.common import Imputer, SelectionMoves
from cmix.kernels.mixture.samplers import Broadcast, Components, Coordinator, IncompleteChain, Totals, sweep_shard
from cmix.layouts.arrangement import Arrangement, arrange
from cmix.layouts.base import Layout
from cmix.layouts.pilot import pilot_state
from cmix.layouts.sharded import Sharded, ShardedChain, share_of
from cmix.numerics.priors import Scalars
from cmix.planning.incomplete import windows_of
from cmix.running.blocks import Blocks, split_block

_PILOT_SWEEPS = 300


class CellLayout(Layout):
    """What the two layouts share."""

    @property
    def cells(self) -> Cells:
        assert self.data.cells is not None
        return self.data.cells

    @property
    def per_component(self) -> bool:
        return False

    def arranged(self, cells: Cells, points: Array, shard: int = 0) -> Arrangement:
        spread = partial(self.spread, shard=shard)
        return arrange(cells, points, self.model.family, self.family(), self.constraint, self.data.summary, spread)

    def rejections(self, family: Family, rows: Arrangement, keeps: bool, in_bulk: bool) -> Imputer | None:
        """``in_bulk`` asks for a closed form where there is one, whose cost does not grow with the counts."""
        windows = windows_of(self.cells, self.constraint)
        closed = in_bulk and windows.invertible and self.constraint and self.plan.n_rejected < 0
        if self.plan.threshold > 0 and (windows.differ or closed):
            return rows.imputer(family, self.plan.max_proposals)
        return self.imputer(family, keeps)

    def _pilot(self, sample: Array, key: int) -> State:
        """The pilot takes each row for a point, and knows nothing of its window."""
        threshold = self.plan.threshold if self.plan.n_rejected >= 0 else min(self.plan.threshold, 1)
        rate = self.plan.split_merge or 0.25 * self.family().conjugate * self.family().compiled
        layout = Layout(self.model, self.data, replace(self.plan, threshold=threshold, split_merge=rate))
        return pilot_state(layout, sample, min(self.plan.warmup, _PILOT_SWEEPS), key)


class IncompleteLayout(CellLayout):
    @cached_property
    def _rows(self) -> Arrangement:
        return self.arranged(self.cells, self.data.points())

    def _selection(self) -> SelectionMoves:
        """Only exact rows bound the selection's parameters. A sweep tells it the values that it has imputed."""
        constraint, exact = self.constraint or Box(-np.inf, np.inf), self._rows.copies.fixed
        scalars = Scalars(constraint.parameters.values(), constraint._supports(exact) if len(exact) else None)
        return SelectionMoves(bind_constraint(constraint, self.cells.dim), scalars, self.data.sample[:1])

    def build(self, key: int) -> IncompleteChain:
        family, rows, windows = self.family(), self._rows, windows_of(self.cells, self.constraint)
        imputer = self.rejections(family, rows, self.plan.split_merge > 0, len(rows.counted[2]) > 0)
        parts = self.parts(key, family, imputer)
        walks = windows.differ and windows.invertible and self.plan.threshold == np.inf
        walks = walks and family.distribution_function() is not None
        return IncompleteChain(*parts, latent=rows.latent_rows(family), counted=rows.counted_rows(family), walks=walks)

    def start(self, chain: IncompleteChain, key: int) -> None:
        copies = self._rows.copies
        sample = np.vstack([copies.x, copies.fixed]) if unknown_names(self.constraint) else self.data.sample
        chain.start_from(self._pilot(sample, key))


class IncompleteShardLayout(CellLayout, Sharded["IncompleteWorker"]):
    def build(self, key: int, blocks: "Blocks[IncompleteWorker] | None" = None) -> "IncompleteShardedChain":
        return IncompleteShardedChain(Coordinator(*self.parts(key, self.family(), None)), self, blocks)

    def start(self, chain: "IncompleteShardedChain", key: int) -> None:
        chain.start_from(self._pilot(self.data.sample, key))

    def table(self) -> Rows:
        return LocalRows(np.hstack([self.cells.table(), self.data.points()]))

    def worker(self) -> "IncompleteWorker":
        # One row tells a worker what kind of rows its shards hold.
        cells = replace(self.cells.take(slice(1)), counts=np.array([float(self.data.summary.n)]))
        data = replace(self.data, rows=LocalRows(self.data.sample[:1]), sample=self.data.sample[:1], cells=cells)
        copies = np.add.reduceat(self.cells.counts.astype(np.int64), np.arange(0, len(self.cells), self.shard_size))
        edges = [0, *copies.cumsum().tolist()]
        return IncompleteWorker(CellLayout(self.model, data, self.plan), self.shard_size, edges)


class IncompleteWorker:
    """Sweeps shards, here or on a cluster, and remembers how it arranged each. Shard s has copies edges[s:s + 2]."""

    def __init__(self, layout: CellLayout, shard_size: int, edges: list[int]) -> None:
        self.layout, self.shard_size, self.edges, self.local = layout, shard_size, edges, threading.local()
        self.arranged: dict[int, Arrangement] = {}

    def __reduce__(self) -> tuple[type[Self], tuple[CellLayout, int, list[int]]]:
        return type(self), (self.layout, self.shard_size, self.edges)

    def sweep_block(
        self, block: Array, shards: range, given: tuple[Broadcast, list[State]]
    ) -> list[tuple[Totals, State]]:
        parts = zip(split_block(block, shards, self.shard_size), given[1], strict=True)
        return [self._sweep(given[0], *part, state) for part, state in parts]

    def _sweep(self, mixture: Broadcast, shard: int, table: Array, state: State) -> tuple[Totals, State]:
        layout = self.layout
        if not hasattr(self.local, "family"):
            self.local.family = layout.family()
        if shard not in self.arranged:
            self.arranged[shard] = layout.arranged(layout.cells.from_table(table), table[:, -layout.cells.dim :], shard)
        family, rows = self.local.family, self.arranged[shard]
        span = (self.edges[shard], self.edges[shard + 1], self.edges[-1])
        n_rejected, kept = -1, share_of(mixture.n_kept, *span)
        if layout.plan.n_rejected >= 0:
            n_rejected, kept = share_of(layout.plan.n_rejected - mixture.n_kept, *span), 0
        # Every shard must impute in the same way: either each keeps its own tally, or all share the mixture's.
        imputer = layout.rejections(family, rows, False, True) if len(rows.cells) else None
        return sweep_shard(
            mixture, shard, Components(family, False), imputer, rows.latent_rows(family),
            rows.counted_rows(family), state, rows.cells.counts.sum(), kept, n_rejected,
        )  # fmt: skip


class IncompleteShardedChain(ShardedChain[IncompleteWorker]):
    """Each shard's labels, imputed values and tallies go out with the mixture, and come back with its totals."""

    def __init__(
        self, coordinator: Coordinator, layout: Sharded[IncompleteWorker], blocks: Blocks[IncompleteWorker] | None
    ) -> None:
        super().__init__(coordinator, layout, blocks)
        self.states: list[State] = [{}] * layout.n_shards

    def sweep_shards(self, blocks: Blocks[IncompleteWorker], mixture: Broadcast) -> list[Totals]:
        arguments = [(mixture, self.states[shards.start : shards.stop]) for shards in blocks.shards]
        results = [result for part in blocks.map(IncompleteWorker.sweep_block, arguments) for result in part]
        self.states = [state for _, state in results]
        return [totals for totals, _ in results]

    def get_state(self) -> State:
        own = {f"{shard} {name}": values for shard, state in enumerate(self.states) for name, values in state.items()}
        return {**self.coordinator.get_state(), **own}

    def set_state(self, state: State) -> None:
        self.coordinator.set_state(state)
        states: list[dict[str, Array]] = [{} for _ in self.states]
        for key, values in state.items():
            if " " in key:
                shard, name = key.split()
                states[int(shard)][name] = values
        self.states = list(states)
