"""A chain whose sweep is a map over fixed shards. Totals are added in shard order, so the draws do not
depend on which thread or worker ran which shard.

A row's label matters to the next sweep only if its component turns out inactive, which takes a weight
of less than one row. So only the labels of a shard's rarest components are kept. Where each component
is truncated a row's rejections come from its own component, and all labels are kept (`dense`).
"""

import time
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmix.description import Array
from cmix.kernels.shards import Coordinator
from cmix.sampling.blocks import Blocks, split_block
from cmix.sampling.runs import Arrays

#: Rows of a shard and their labels. A dense set lists no rows, because it has them all.
Labels = tuple[NDArray[np.int32], NDArray[np.int32]]
_NONE = np.zeros(0, dtype=np.int32)


def sweep_block(workshop: Any, block: Array, shards: range, argument: tuple[Any, list[Labels]]) -> list[Any]:
    """The totals and the labels to keep, for each shard of a block."""
    plan, held = argument
    results, k, size = [], len(plan["active_weight"]), plan["shard_size"]
    for (shard, rows), (index, values) in zip(split_block(block, shards, size), held, strict=True):
        labels = np.full(len(rows), -1, dtype=np.int32)
        labels[slice(len(values)) if plan["dense"] else index] = values
        span = (shard * size, shard * size + len(rows), plan["n"])
        n_rejected, kept = -1, _share(int(plan["kept"]), *span)
        if plan["n_rejected"] >= 0:
            n_rejected, kept = _share(plan["n_rejected"] - int(plan["kept"]), *span), 0
        totals = workshop.sweeper().sweep(plan, shard, workshop.problem.spread(rows, shard), labels, kept, n_rejected)
        if plan["dense"]:
            results.append((totals, (_NONE, labels)))
            continue
        counts, rejections = totals[-1 - k : -1], totals[: -1 - k].reshape(2, k, -1)[1, :, 0].sum()
        # A component with this many rows has a chance under 1e-50 of being inactive.
        rare = (counts > 0) & (counts <= 50 + 3 * rejections / len(rows))
        index = np.flatnonzero(rare.take(labels)).astype(np.int32) if rare.any() else _NONE
        results.append((totals, (index, labels[index])))
    return results


def _share(total: int, start: int, stop: int, n: int) -> int:
    """The part of a whole number that falls to rows start:stop of n. The parts add up exactly."""
    return total * stop // n - total * start // n


class ShardedChain:
    def __init__(
        self,
        coordinator: Coordinator,
        blocks: Blocks,
        n: int,
        shard_size: int,
        dense: bool,
        settings: Mapping[str, Any],
    ) -> None:
        self.coordinator, self.blocks = coordinator, blocks
        self.layout = {"n": n, "shard_size": shard_size, "dense": dense, "n_rejected": settings["n_rejected"]}
        self.labels: list[Labels] = [(_NONE, _NONE)] * -(-n // shard_size)

    def start_from(self, pilot: Arrays) -> None:
        """Take over a pilot chain's components. The first sweep then labels every row afresh."""
        zeros = {name: np.zeros_like(pilot[name]) for name in ("rejected", "n_sweeps", "keeps") if name in pilot}
        self.coordinator.set_state({**pilot, **zeros, "kept_slot": _NONE, "kept_x": np.zeros(0)})

    def advance(self, until: int, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self.coordinator.n_sweeps < until:
            plan = self.coordinator.plan() | self.layout
            arguments = [(plan, self.labels[shards.start : shards.stop]) for shards in self.blocks.shards]
            results = [result for part in self.blocks.map(sweep_block, arguments) for result in part]
            self.labels = [labels for _, labels in results]
            self.coordinator.conclude(reduce(np.add, [totals for totals, _ in results]))
            if time.monotonic() > deadline:
                break

    def collect(self) -> Arrays:
        return self.coordinator.collect()

    def get_state(self) -> Arrays:
        index, values = zip(*self.labels, strict=True)
        sizes = np.array([len(part) for part in values], dtype=np.int64)
        labels = {"label_rows": np.concatenate(index), "labels": np.concatenate(values), "label_counts": sizes}
        return self.coordinator.get_state() | labels

    def set_state(self, state: Arrays) -> None:
        self.coordinator.set_state(state)
        sizes, index, values = state["label_counts"], state["label_rows"], state["labels"]
        listed = (0,) if self.layout["dense"] else values.shape
        if sizes.shape != (len(self.labels),) or values.shape != (sizes.sum(),) or index.shape != listed:
            raise ValueError("the labels do not match the shards")
        cuts = sizes.cumsum()[:-1]
        self.labels = list(zip(np.split(index, cuts), np.split(values, cuts), strict=True))
