"""A mixture, its rows and its plan: building its chains, starting them, and raising an automatic threshold."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cmix.constraints.base import Constraint, bind_constraint, unknown_names
from cmix.constraints.uniform import Uniform
from cmix.data.dataset import Dataset
from cmix.data.grids import unrounded_sample
from cmix.data.rows import LocalRows
from cmix.description import Array, State
from cmix.families._family import Family
from cmix.kernels.common import SelectionMoves
from cmix.kernels.mixture.samplers import (
    Block,
    Coordinator,
    GroupWeights,
    LoneBlock,
    Opening,
    Weights,
    atom_fields,
    draw_fields,
)
from cmix.layouts.blocks import BlockMaker, BlockRows, Workspace
from cmix.layouts.collapsing import STAGE_SWEEPS, collapsed_rate, fewer_copies, sparing
from cmix.layouts.copies import unselected_copies
from cmix.layouts.shards import ShardedChain, Shards
from cmix.layouts.starts import first_mixture_state, first_totals, settled_state
from cmix.numerics.priors import Scalars
from cmix.planning import threshold
from cmix.planning.mixture import split_merge_rate
from cmix.planning.models import MixtureLike, PlainMixture, carries_rejections, has_background
from cmix.planning.plans import MixturePlan
from cmix.planning.problem import PlannedProblem
from cmix.resources import thread_count
from cmix.running.cancellation import checkpoint
from cmix.running.dask import as_client
from cmix.weights import GROUP_CONCENTRATION_PRIOR

#: The most sweeps of a pilot: on exact rows, and on the points that stand for incomplete ones.
_PILOT_SWEEPS, _ROUGH_PILOT_SWEEPS = 1000, 300
_PILOT_STATISTICS = 1_000_000


class HeldRows:
    """What is worked out from a fit's rows once, whatever its threshold and its lengths become."""

    def __init__(self, model: MixtureLike, data: Dataset, plan: MixturePlan) -> None:
        constraint = model.constraint and model.constraint._with_defaults(data.sample)
        self.data, self.maker = data, BlockMaker(model, constraint, data.summary, plan)

    @cached_property
    def blocks(self) -> list[BlockRows]:
        return self.maker.arrange(self.data.points(), self.data.cells, self.data.labelling)

    @cached_property
    def family(self) -> Family:
        """One kernel, to be asked for its sizes and never to be run."""
        return self.maker.family()

    @cached_property
    def shards(self) -> Shards:
        return Shards(self.maker, self.data)


class Layout(PlannedProblem[MixtureLike, Dataset, MixturePlan]):
    def __init__(self, model: MixtureLike, data: Dataset, plan: MixturePlan, held: HeldRows | None = None) -> None:
        super().__init__(model, data, plan)
        self.held = held or HeldRows(model, data, plan)

    def with_plan(self, plan: MixturePlan) -> Self:
        """The same layout with another threshold or other lengths."""
        return type(self)(self.model, self.data, plan, self.held)

    @property
    def constraint(self) -> Constraint | None:
        return self.held.maker.constraint

    @property
    def uniform(self) -> Uniform | None:
        return self.held.maker.uniform

    @property
    def per_component(self) -> bool:
        return self.model.truncate == "components"

    @property
    def n_groups(self) -> int:
        return 0 if self.data.groups is None else len(self.data.groups.labels)

    def family(self) -> Family:
        return self.held.maker.family()

    def records(self, rows: Array) -> NDArray[np.void]:
        """A view of stored draws, with their numbers by name."""
        n_selection = 0 if self.constraint is None else len(self.constraint.parameters)
        return _named(
            rows, draw_fields(n_selection, has_background(self.model), self.n_groups > 0, self.held.family.n_hyper)
        )

    def atoms(self, atoms: Array) -> NDArray[np.void]:
        """The same for the draws' components."""
        return _named(atoms, atom_fields(self.held.family.n_parameters, self.n_groups))

    def threads(self, n_jobs: int | None) -> int:
        """A family in NumPy holds the GIL between its short calls, so a second thread would only wait."""
        if n_jobs is None and self.data.shard_size is None and not self.held.family.compiled:
            return 1
        return thread_count(n_jobs)

    def build(self, key: int) -> Coordinator | ShardedChain:
        return ShardedChain(self._coordinator(key), self.held.shards) if self.plan.sharded else self._coordinator(key)

    @contextmanager
    def sharing(self, n_threads: int, executor: object) -> Iterator[Callable[[Self, int], ShardedChain] | None]:
        if not self.plan.sharded or (executor is not None and as_client(executor) is None):
            yield None
            return
        with self.held.shards.placed(n_threads, executor) as placed:
            yield lambda layout, key: ShardedChain(layout._coordinator(key), self.held.shards, placed)

    def _coordinator(self, key: int) -> Coordinator:
        maker, space, weights = self.held.maker, self.held.maker.workspace(), self._weights()
        blocks: tuple[Block, ...] = ()
        if self.n_groups and not self.plan.sharded:
            blocks = tuple(maker.block(Block, rows, space, self.plan.n_rejected) for rows in self.held.blocks)
        elif not self.plan.sharded:
            blocks = (self._lone_block(space, weights),)
        return Coordinator(
            key, self.plan, self.data.summary.n, space.components, weights, self._selection(), space.background,
            blocks, self._opening(),
        )  # fmt: skip

    def _weights(self) -> Weights:
        prior, concentration = self.model.weights._kernel(self.n_groups), self.model.group_concentration
        if self.data.groups is None:
            return Weights(prior)
        concentration = GROUP_CONCENTRATION_PRIOR if concentration is None else concentration
        return GroupWeights(prior, concentration, self.data.groups.sizes)

    def _lone_block(self, space: Workspace, weights: Weights) -> Block:
        (rows,), plan = self.held.blocks, self.plan
        block = self.held.maker.block(LoneBlock, rows, space, plan.n_rejected)
        strata = rows.arrangement.strata
        differ = strata is not None and strata.differ
        closed = strata is not None and strata.invertible and space.family.distribution_function() is not None
        # An exact move has no place in a chain whose threshold makes it approximate.
        exact = plan.threshold == np.inf
        if exact and differ and closed and not carries_rejections(self.model) and space.family.learns_slopes:
            block.walk_slopes()
        block.allow(
            weights,
            exchanges=exact and carries_rejections(self.model) and not differ,
            seats=plan.sampler == "crp",
            split_merge_rate=plan.split_merge if plan.splits else 0,
        )
        if strata is not None and self._collapsed_rate:
            # Under a discount the components above a deep level would be too many.
            deepens = self._opening() != Opening.ALL_COMPONENTS and not hasattr(self.model.weights, "discount")
            stratum = np.append(rows.stratum_of_labelled, strata.of_counted)
            block.collapse(self._collapsed_rate, stratum, deepens=deepens)
        return block

    @cached_property
    def _collapsed_rate(self) -> float:
        if self.plan.sharded or self.n_groups:
            return 0.0
        return collapsed_rate(self.model, self.plan, self.held.blocks[0].arrangement, self.family())

    def _opening(self) -> Opening:
        # A component that is slight in all the rows may be heavy in a small group.
        if self.n_groups:
            return Opening.FINE_LEVEL
        if self.plan.sharded:
            return Opening.COARSE_LEVEL if self.data.is_plain else Opening.FINE_LEVEL
        arrangements = [rows.arrangement for rows in self.held.blocks]
        counted = any(own.counted is not None for own in arrangements)
        stratified = any(own.strata is not None and own.strata.differ for own in arrangements)
        if self.plan.splits and (counted or stratified) and not carries_rejections(self.model):
            return Opening.ALL_COMPONENTS
        if self.plan.sampler == "crp" and self.constraint is None and self.data.is_plain:
            return Opening.NO_COMPONENTS
        return Opening.FINE_LEVEL if counted or self.plan.sampler == "crp" else Opening.COARSE_LEVEL

    def _selection(self) -> SelectionMoves:
        """Only exact rows bound the selection's parameters."""
        constraint, supports = self.constraint, None
        if constraint is None:
            return SelectionMoves(None, Scalars([]))
        if unknown_names(constraint):
            exact = np.concatenate([rows.arrangement.exact for rows in self.held.blocks])
            supports = constraint._supports(exact) if len(exact) else None
        scalars = Scalars(constraint.parameters.values(), supports)
        return SelectionMoves(bind_constraint(constraint, self.data.summary.dim), scalars)

    def start(self, chain: Coordinator | ShardedChain, key: int) -> None:
        """Only the components are started. The first sweep labels the rows by them."""
        rng = np.random.default_rng(key)
        if isinstance(chain, ShardedChain) or not self.data.is_plain or self.n_groups:
            state = self._pilot(key)
            each_group = np.repeat(state["weight"][:, None], self.n_groups, axis=1)
            chain.set_state({**chain.get_state(), **state, "group_weight": each_group})
        elif self.plan.n_rejected > 0:
            chain.set_state(settled_state(self._coordinator, self._partition, rng))
        else:
            self._partition(chain, rng)

    def _partition(self, chain: Coordinator, rng: np.random.Generator) -> None:
        summary, maker, family = self.data.summary, self.held.maker, self.family()
        if self.data.cells is not None and summary.covariates is not None:
            cells, points = self.data.cells, self.data.points()
            sample = cells.beside(points)
            places = summary.covariates.standardised(maker.arranger.domain.columns(1).forward(points), cells.covariates)
        else:
            sample = maker.arranger.spread(self.data.sample)
            places = maker.standardised(sample)
        n_estimable = summary.n / (1 if self.model.family._independent_columns else summary.dim)
        statistics = family.statistics_of(sample, observed=True)
        chain.start(first_totals(statistics, places, n_estimable, self.model.weights, rng))
        n_rejected = self.plan.n_rejected
        if self.constraint is not None and (unknown_names(self.constraint) or n_rejected > 0):
            rows = maker.arranger.spread(self.data.points())
            chain.set_state(
                first_mixture_state(chain.get_state(), family, self.constraint, rows, summary.n, n_rejected, rng)
            )

    def _pilot(self, key: int) -> State:
        """The components, their priors and the selection, after a short chain on a sample in one block."""
        has_covariates = self.data.summary.covariates is not None
        layout = self._on_copies(key) if has_covariates else self._stage_before(key) or self._on_points(key)
        pilot, sweeps = layout._coordinator(key + 1), layout.plan.warmup - 1
        if has_covariates:
            layout._partition(pilot, np.random.default_rng(key))
        else:
            # A stage has a pilot of its own, which needs other streams.
            layout.start(pilot, key + 2 if layout._collapsed_rate else key)
        while pilot.n_sweeps < sweeps:
            checkpoint()
            pilot.advance(sweeps, 0.1)
        state = threshold.with_counts_reset(pilot.get_state())
        if has_covariates:
            state = {**state, **self._selection().get_state()}
        return {**state, "rejected": np.zeros_like(state["rejected"]), "n_sweeps": np.array([0]), "blocks": ()}

    def _stage_before(self, key: int) -> "Layout | None":
        """The rows with lower counts, if they have bins that collapsed moves can follow as those grow."""
        if not (self._collapsed_rate and self.held.blocks[0].arrangement.n_bins):
            return None
        if (data := fewer_copies(self.data, np.random.default_rng(key))) is None:
            return None
        stage = Layout(sparing(self.model), data, replace(self.plan, warmup=min(self.plan.warmup, STAGE_SWEEPS) + 1))
        return stage if stage._collapsed_rate else None

    def _on_copies(self, key: int) -> "Layout":
        """Some rows with covariates, as if nothing had selected them."""
        plan, family = self.plan, self.family()
        most = _PILOT_STATISTICS // family.n_statistics
        rate = max(plan.split_merge, split_merge_rate(family)) if family.conjugate else 0
        warmup = min(plan.warmup, _ROUGH_PILOT_SWEEPS) + 1
        return Layout(
            replace(PlainMixture.like(self.model, None), background=0.0),
            unselected_copies(self.data, self.held.maker.arranger.domain, most, key),
            replace(plan, layout="incomplete", warmup=warmup, split_merge=rate, counts_intervals=None),
        )

    def _on_points(self, key: int) -> "Layout":
        """A sample of plain points, for which split-merge moves are affordable.

        It takes each incomplete row for a point, and knows no window.
        """
        summary, plan, family = self.data.summary, self.plan, self.family()
        sweeps = min(2 * plan.warmup, _PILOT_SWEEPS)
        if not self.data.is_plain or not plan.sharded:
            sweeps = min(plan.warmup, _ROUGH_PILOT_SWEEPS)
            plan = replace(plan, threshold=plan.threshold if plan.n_rejected >= 0 else min(plan.threshold, 1))
        if unknown_names(self.constraint):
            # An unknown selection must accept every row.
            sample = np.concatenate([rows.arrangement.labelled for rows in self.held.blocks])
        else:
            sample = self.data.sample if self.data.groups is None else self.data.groups.sample
            sample = sample[:: -(-len(sample) * family.n_statistics // _PILOT_STATISTICS)]
            if summary.grids:
                sample = unrounded_sample(sample, summary.grids, self.held.maker.arranger.domain, key)
        if plan.n_rejected > 0:
            plan = replace(plan, n_rejected=-(-plan.n_rejected * len(sample) // summary.n))
        rate = max(plan.split_merge, split_merge_rate(family)) if family.conjugate else 0
        return Layout(
            PlainMixture.like(self.model, self.constraint),
            Dataset(LocalRows(sample), replace(summary, n=len(sample), grids=()), sample, None),
            replace(plan, layout="rows", warmup=sweeps + 1, split_merge=rate),
        )

    def pauses(self) -> Sequence[int]:
        return threshold.stages(self.plan)

    def retuned(self, states: list[State]) -> tuple[Self, list[State]]:
        """All chains share one threshold."""
        bound = float(np.mean([state["bound"] for state in states])) / self.pauses()[0]
        return self.raised(bound, states) or self, [threshold.with_counts_reset(state) for state in states]

    def raised(self, bound: float, states: Sequence[State]) -> Self | None:
        """The layout with a higher automatic threshold, if that has ``bound`` too often."""
        plan = threshold.raised(self.plan, self.per_component, bound, states)
        return None if plan is None else self.with_plan(plan)


def _named(table: Array, fields: np.dtype[np.void]) -> NDArray[np.void]:
    if table.shape[-1] * table.itemsize != fields.itemsize:
        raise ValueError("the draws do not match the model")
    return np.ascontiguousarray(table).view(fields)[..., 0]
