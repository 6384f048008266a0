"""Plain rows in shards.

A row's label matters to the next sweep only if its component turns out inactive, which takes a weight
of less than one row. So only the labels of a shard's rarest components are kept. Where each component
is truncated a row's rejections come from its own component, and all labels are kept (`dense`).
So they are with a background, because a shard must know which of its rows are in it.
"""

import threading
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cmix.data.rows import AbsentRows
from cmix.description import Array, State
from cmix.kernels.mixture.samplers import BACKGROUND_LABEL, Broadcast, Components, Coordinator, ShardSweeper, Totals
from cmix.layouts.pilot import pilot_state
from cmix.layouts.sharded import Sharded, ShardedChain, share_of
from cmix.running.blocks import Blocks, split_block

_NONE = np.zeros(0, dtype=np.int32)
_PILOT_SWEEPS = 1000


class Labels(NamedTuple):
    """Rows of a shard and their labels. A dense set lists no rows, because it has them all."""

    rows: NDArray[np.int32] = _NONE
    values: NDArray[np.int32] = _NONE


class ShardLayout(Sharded["ShardWorker"]):
    @property
    def dense(self) -> bool:
        return self.uniform is not None or (
            self.per_component and self.constraint is not None and self.plan.threshold != 0
        )

    def build(self, key: int, blocks: "Blocks[ShardWorker] | None" = None) -> "LabelledShardChain":
        family = self.family()
        return LabelledShardChain(Coordinator(*self.parts(key, family, self.imputer(family))), self, blocks)

    def start(self, chain: "LabelledShardChain", key: int) -> None:
        chain.start_from(pilot_state(self, self.data.sample, min(2 * self.plan.warmup, _PILOT_SWEEPS), key))

    def worker(self) -> "ShardWorker":
        return ShardWorker(self)


class ShardWorker:
    def __init__(self, layout: ShardLayout) -> None:
        data = replace(layout.data, rows=AbsentRows(*layout.data.rows.shape), sample=layout.data.sample[:1])
        self.layout, self.local = ShardLayout(layout.model, data, layout.plan), threading.local()

    def __reduce__(self) -> tuple[type[Self], tuple[ShardLayout]]:
        return type(self), (self.layout,)

    def _sweeper(self) -> ShardSweeper:
        if not hasattr(self.local, "sweeper"):
            family = self.layout.family()
            self.local.sweeper = ShardSweeper(
                Components(family, self.layout.per_component), self.layout.imputer(family), self.layout.background()
            )
        return self.local.sweeper  # type: ignore[no-any-return]

    def sweep_block(
        self, block: Array, shards: range, given: tuple[Broadcast, list[Labels], list[int]]
    ) -> list[tuple[Totals, Labels]]:
        """The totals and the labels to keep, for each shard of a block."""
        (mixture, held, kept), parts = given, split_block(block, shards, self.layout.shard_size)
        return [self._sweep(mixture, *part, own, k) for part, own, k in zip(parts, held, kept, strict=True)]

    def _sweep(self, mixture: Broadcast, shard: int, rows: Array, held: Labels, kept: int) -> tuple[Totals, Labels]:
        layout, labels = self.layout, np.full(len(rows), -1, dtype=np.int32)
        labels[slice(len(held.values)) if layout.dense else held.rows] = held.values
        span = (shard * layout.shard_size, shard * layout.shard_size + len(rows), layout.data.summary.n)
        n_rejected = -1
        if layout.plan.n_rejected >= 0:
            n_rejected, kept = share_of(layout.plan.n_rejected - mixture.n_kept, *span), 0
        totals = self._sweeper().sweep(mixture, shard, layout.spread(rows, shard), labels, kept, n_rejected)
        if layout.dense:
            return totals, Labels(values=labels)
        # A component with this many rows has a chance under 1e-50 of being inactive.
        rare = (totals.n_observed > 0) & (totals.n_observed <= 50 + 3 * totals.rejected[:, 0].sum() / len(rows))
        index = np.flatnonzero(rare.take(labels)).astype(np.int32) if rare.any() else _NONE
        return totals, Labels(index, labels[index])


class LabelledShardChain(ShardedChain[ShardWorker]):
    layout: ShardLayout

    def __init__(self, coordinator: Coordinator, layout: ShardLayout, blocks: Blocks[ShardWorker] | None) -> None:
        super().__init__(coordinator, layout, blocks)
        self.labels = [Labels()] * layout.n_shards

    def sweep_shards(self, blocks: Blocks[ShardWorker], mixture: Broadcast) -> list[Totals]:
        kept, spans = self._share_kept(mixture), [slice(shards.start, shards.stop) for shards in blocks.shards]
        arguments = [(mixture, self.labels[span], kept[span]) for span in spans]
        results = [result for part in blocks.map(ShardWorker.sweep_block, arguments) for result in part]
        self.labels = [labels for _, labels in results]
        return [totals for totals, _ in results]

    def _share_kept(self, mixture: Broadcast) -> list[int]:
        """Each shard's part of the rejections that inactive components keep.

        Any parts will do to impute the others. But a row's odds of leaving the background depend on its shard's
        rejections, so there the parts follow their distribution: a Dirichlet-multinomial on the other rows.
        """
        n, size = self.layout.data.rows.shape[0], self.layout.shard_size
        if self.layout.uniform is None or mixture.n_kept == 0:
            return [share_of(mixture.n_kept, start, min(start + size, n), n) for start in range(0, n, size)]
        rng = np.random.default_rng([mixture.key, mixture.sweep])
        parts = rng.gamma([np.count_nonzero(held.values != BACKGROUND_LABEL) for held in self.labels])
        kept = np.zeros(len(parts), dtype=np.int64)
        kept[parts > 0] = rng.multinomial(mixture.n_kept, parts[parts > 0] / parts.sum())
        return [int(part) for part in kept]

    def get_state(self) -> State:
        index, values = zip(*self.labels, strict=True)
        sizes = np.array([len(part) for part in values], dtype=np.int64)
        labels = {"label_rows": np.concatenate(index), "labels": np.concatenate(values), "label_counts": sizes}
        return self.coordinator.get_state() | labels

    def set_state(self, state: State) -> None:
        self.coordinator.set_state(state)
        sizes, index, values = state["label_counts"], state["label_rows"], state["labels"]
        listed = (0,) if self.layout.dense else values.shape
        if sizes.shape != (len(self.labels),) or values.shape != (sizes.sum(),) or index.shape != listed:
            raise ValueError("the labels do not match the shards")
        cuts = sizes.cumsum()[:-1]
        self.labels = list(map(Labels, np.split(index, cuts), np.split(values, cuts)))
