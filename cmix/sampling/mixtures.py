"""Building the chains of a mixture, in whichever layout suits its rows."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cmix.constraints.base import Constraint, bind_constraint, unknown_names
from cmix.data.tables import is_lazy
from cmix.data.ties import spread_heaps
from cmix.description import Array, Indices
from cmix.families._family import Family
from cmix.families.base import bind_family
from cmix.kernels.components import Components
from cmix.kernels.labels import BOX_ROWS, MAX_BOXED_DIMENSION
from cmix.kernels.rejection import Imputer
from cmix.kernels.selection_moves import SelectionMoves
from cmix.kernels.shards import Coordinator, ShardSweeper
from cmix.kernels.sweeps import GroupedChain, RowChain
from cmix.numerics.priors import Scalars
from cmix.sampling.blocks import LocalBlocks, open_blocks
from cmix.sampling.boxes import Boxes, box_order, measure_boxes
from cmix.sampling.cluster import find_client
from cmix.sampling.dataset import Dataset
from cmix.sampling.runs import Chain, Problem, Trace
from cmix.sampling.sharded import ShardedChain
from cmix.sampling.starts import first_mixture_state, first_partition, settled_state

_PILOT_SWEEPS = 1000
#: The sd over which a heap is spread, as a share of its column's scale.
_HEAP_WIDTH = 0.005


class MixtureProblem(Problem):
    """The layout is "rows" (a label for each), "grouped" (counts of distinct values) or "shards"."""

    data: Dataset

    @cached_property
    def constraint(self) -> Constraint | None:
        return self.model.constraint and self.model.constraint._with_defaults(self.data.sample)

    @property
    def per_component(self) -> bool:
        return bool(self.model.truncate == "components")

    def family(self) -> Family:
        return bind_family(self.model.family, self.data.summary)

    def spread(self, rows: Array, shard: int) -> Array:
        """The rows with their heaps spread out, because a component of no width would drag the others down."""
        summary, region = self.data.summary, self.constraint and self.constraint._envelope()
        if not (summary.heaps and self.model.family._learns_scale):
            return rows
        selector = region and bind_constraint(region, summary.dim)

        def inside(X: Array) -> Any:
            if region is None or selector is None:
                return np.ones(len(X), dtype=bool)
            return selector.probability_of(X, list(region.parameters.values())) > 0

        width = np.maximum(_HEAP_WIDTH * summary.units(False), 2 * np.sqrt(summary.rounding))
        return spread_heaps(rows, summary.heaps, width, inside, shard)

    @cached_property
    def _values(self) -> tuple[Array, Any]:
        """The rows that get labels, and how often each occurs."""
        if self.settings["layout"] != "grouped":
            return self.spread(self.data.rows(), 0), None
        values, counts = np.unique(self.data.rows(), return_counts=True)
        return values[:, None], counts

    @cached_property
    def _statistics(self) -> Array:
        return self.family().statistics_of(self._values[0][self._order], observed=True)

    @cached_property
    def _boxed(self) -> bool:
        blocked, summary = self.settings["layout"] == "rows" and self.settings["sampler"] != "crp", self.data.summary
        return blocked and summary.n > BOX_ROWS and summary.dim <= MAX_BOXED_DIMENSION and self.family().normal

    @cached_property
    def _order(self) -> Indices:
        rows = self._values[0]
        return box_order(rows / self.data.summary.units(False)) if self._boxed else np.arange(len(rows))

    @cached_property
    def _boxes(self) -> Boxes | None:
        return measure_boxes(self.family(), self._values[0][self._order], self._statistics) if self._boxed else None

    def _imputer(self, family: Family) -> Imputer | None:
        settings, summary = self.settings, self.data.summary
        if self.constraint is None or settings["threshold"] == 0:
            return None
        moves_rejections = settings["layout"] == "rows" and settings["split_merge"] > 0 and not self.per_component
        tabulates = settings["layout"] == "grouped" and family.compiled and np.isfinite(family.lower)
        largest = summary.maximum[0] if tabulates and 0 <= summary.maximum[0] < min(summary.n / 4, 4096) else -1
        keeps = moves_rejections or bool(unknown_names(self.constraint))
        return Imputer(family, bind_constraint(self.constraint, family.dim), settings["max_proposals"], keeps, largest)

    def _selection(self) -> SelectionMoves | None:
        if self.constraint is None:
            return None
        accepted = self.data.rows() if unknown_names(self.constraint) else self.data.sample[:1]
        scalars = Scalars(self.constraint.parameters.values(), self.constraint._supports(accepted))
        return SelectionMoves(bind_constraint(self.constraint, accepted.shape[1]), scalars, accepted)

    def build(self, key: int, blocks: Any = None) -> Any:
        settings, family = self.settings, self.family()
        shared = (
            *(key, settings["warmup"], settings["thin"]),
            *(Components(family, self.per_component), self.model.weights._urn(), self._imputer(family)),
            *(
                self._selection(),
                self.data.summary.n,
                settings["threshold"],
                settings["n_rejected"],
                settings["overrelax"],
            ),
        )
        if settings["layout"] == "grouped":
            return GroupedChain(*shared, statistics=self._statistics, multiplicity=self._values[1])
        if settings["layout"] == "rows":
            collapsed, rate = settings["sampler"] == "crp", settings["split_merge"]
            return RowChain(
                *shared,
                statistics=self._statistics,
                order=self._order,
                boxes=self._boxes,
                collapsed=collapsed,
                split_merge_rate=rate,
            )
        assert self.data.shard_size is not None
        if blocks is None and self.data.X is not None:
            blocks = LocalBlocks(self.data.X, self.data.shard_size, _Workshop(self), None)
        dense = self.per_component and self._imputer(family) is not None
        return ShardedChain(Coordinator(*shared), blocks, self.data.summary.n, self.data.shard_size, dense, settings)

    def start(self, chain: Any, key: int) -> None:
        if self.settings["layout"] == "shards":
            chain.start_from(self._pilot(key))
            return
        rng = np.random.default_rng(key)
        if self.settings["n_rejected"] > 0:
            chain.set_state(settled_state(self.build, self._begin, rng))
        else:
            self._begin(chain, rng)

    def _begin(self, chain: Any, rng: np.random.Generator) -> None:
        summary, rows = self.data.summary, self._values[0]
        # Too many clusters merge sooner than too few split, so start with plenty, and a different number each.
        n_clusters = int(np.clip(np.sqrt(summary.n / summary.dim) * rng.uniform(0.5, 1.5), 1, 100))
        n_clusters = chain.urn.n_fixed if self.model.weights._finite else min(n_clusters, chain.urn.n_fixed or 100)
        chain.start(first_partition((rows - summary.center) / summary.units(False), n_clusters, rng))
        n_rejected = self.settings["n_rejected"]
        if self.constraint is not None and (unknown_names(self.constraint) or n_rejected > 0):
            state, family = chain.get_state(), self.family()
            chain.set_state(first_mixture_state(state, family, self.constraint, rows, summary.n, n_rejected, rng))

    def pauses(self) -> list[int]:
        stage = self.settings["warmup"] // 12
        return [stage * k for k in range(1, 11)] if stage and self.settings.get("max_threshold", 1) > 1 else []

    def retune(self, traces: list[Trace]) -> list[Trace]:
        """Double an automatic threshold that bound in the last stage. All chains share one."""
        states = [trace.state or {} for trace in traces]
        if np.mean([state["bound"] for state in states]) / self.pauses()[0] > (0.0125 if self.per_component else 0.1):
            self.settings["threshold"] = min(2 * self.settings["threshold"], self.settings["max_threshold"])
        return [replace(t, state={**state, "bound": np.zeros(1)}) for t, state in zip(traces, states, strict=True)]

    def _pilot(self, key: int) -> Any:
        """The state of a chain run on the sample alone, where split-merge moves are affordable."""
        sample, summary = self.data.sample, self.data.summary
        sample = sample[:: -(-len(sample) * self.family().n_statistics // 1_000_000)]
        n_rejected = self.settings["n_rejected"]
        settings = self.settings | {
            "layout": "rows",
            "warmup": _PILOT_SWEEPS,
            "n_rejected": n_rejected if n_rejected < 0 else -(-n_rejected * len(sample) // summary.n),
        }
        pilot = MixtureProblem(self.model, Dataset(sample, replace(summary, n=len(sample)), sample, None), settings)
        chain, sweeps = pilot.build(key + 1), min(self.settings["warmup"] * 2, _PILOT_SWEEPS)
        pilot.start(chain, key)
        while chain.n_sweeps < sweeps:
            chain.advance(sweeps, 0.1)
        return chain.get_state()

    @contextmanager
    def shard_map(self, n_threads: int, executor: Any) -> Iterator[Callable[[int], Chain] | None]:
        X, size = self.data.X, self.data.shard_size
        client = find_client(executor, is_lazy(X))
        if X is None:
            self.data.rows()
        if self.settings["layout"] != "shards" or size is None or (executor is not None and client is None):
            yield None
            return
        rows = X.compute() if is_lazy(X) and client is None else X
        with open_blocks(rows, size, _Workshop(self), n_threads, client) as blocks:
            yield lambda key: self.build(key, blocks)


class _Workshop:
    """Makes each thread's sweeper, here or on a worker. It carries the model but none of the rows."""

    def __init__(self, problem: MixtureProblem) -> None:
        bare = replace(problem.data, X=None, sample=problem.data.sample[:1])
        self.problem, self.local = MixtureProblem(problem.model, bare, problem.settings), threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Workshop, (self.problem,)

    def sweeper(self) -> ShardSweeper:
        if not hasattr(self.local, "sweeper"):
            family = self.problem.family()
            components = Components(family, self.problem.per_component)
            self.local.sweeper = ShardSweeper(components, self.problem._imputer(family))
        return self.local.sweeper  # type: ignore[no-any-return]
