"""What every layout of a mixture shares: the parts of a chain, its start, and the automatic threshold."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import stats

from cmix.constraints.base import Constraint, bind_constraint, unknown_names
from cmix.constraints.uniform import Uniform
from cmix.data.dataset import Dataset
from cmix.data.domain import Domain
from cmix.data.ties import spread_heaps
from cmix.description import Array, State
from cmix.families._family import Family
from cmix.families.base import bind_family
from cmix.kernels.common import Imputer, SelectionMoves
from cmix.kernels.mixture.samplers import Background, Components, MixtureChain, WeightPrior
from cmix.layouts.starts import first_mixture_state, first_partition, settled_state
from cmix.numerics.priors import Scalars
from cmix.planning.models import MixtureLike, has_background
from cmix.planning.plans import MixturePlan
from cmix.planning.problem import PlannedProblem
from cmix.resources import thread_count

#: The sd over which a heap is spread, as a share of its column's scale.
_HEAP_WIDTH = 0.005
#: An automatic threshold doubles if it bound in this share of a stage's sweeps, or cut short this share of rows.
_BOUND_SWEEPS, _BOUND_ROWS = 0.1, 0.0125
_HELD_REJECTIONS = 0.25


def rows_need_rejections(states: Sequence[State]) -> bool:
    """Whether components that hold rows make a fair part of the rejections.

    The others lie outside, where no row can say what they weigh. They would grow to fill any threshold.
    """
    rejected = [state["rejected"].reshape(len(state["n_observed"]), -1)[:, 0] for state in states]
    held = sum(counts[state["n_observed"] > 0].sum() for counts, state in zip(rejected, states, strict=True))
    return bool(held >= _HELD_REJECTIONS * sum(map(np.sum, rejected)))


class Parts(NamedTuple):
    """The arguments of every mixture's chain."""

    key: int
    plan: MixturePlan
    n: int
    components: Components
    weight_prior: WeightPrior
    imputer: Imputer | None
    selection: SelectionMoves | None
    background: Background | None


class Layout(PlannedProblem[MixtureLike, Dataset, MixturePlan]):
    @cached_property
    def constraint(self) -> Constraint | None:
        return self.model.constraint and self.model.constraint._with_defaults(self.data.sample)

    @property
    def per_component(self) -> bool:
        return self.model.truncate == "components"

    @cached_property
    def uniform(self) -> Uniform | None:
        """The distribution of the background, if there is one."""
        if not has_background(self.model):
            return None
        dim = self.data.summary.dim
        columns = self.model.family._columns(dim)
        return Uniform.on(self.constraint, columns.lower, columns.upper, columns.whole, dim)

    def background(self) -> Background | None:
        if self.uniform is None:
            return None
        share = stats.uniform() if self.model.background is None else self.model.background
        return Background(share, self.uniform.log_volume)

    def family(self) -> Family:
        return bind_family(self.model.family, self.data.summary)

    def spread(self, rows: Array, shard: int = 0) -> Array:
        """The rows with their heaps spread out, because a component of no width would drag the others down."""
        summary, domain = self.data.summary, Domain(self.model.family, self.constraint)
        if not summary.heaps:
            return rows
        width = np.maximum(_HEAP_WIDTH * summary.working.units(False), 2 * np.sqrt(summary.working.rounding))
        return spread_heaps(rows, summary.heaps, width, domain.columns(summary.dim), domain.inside, shard)

    def transformed(self, rows: Array) -> Array:
        """The rows on the scale of ``summary.working``."""
        return self.model.family._columns(rows.shape[1]).forward(rows)

    def imputer(self, family: Family, keeps: bool = False, largest_count: float = -1) -> Imputer | None:
        if self.constraint is None or self.plan.threshold == 0:
            return None
        selector, keeps = bind_constraint(self.constraint, family.dim), keeps or bool(unknown_names(self.constraint))
        return Imputer(family, selector, self.plan.max_proposals, keeps, largest_count)

    def parts(self, key: int, family: Family, imputer: Imputer | None) -> Parts:
        components, weights = Components(family, self.per_component), self.model.weights._kernel()
        return Parts(
            key, self.plan, self.data.summary.n, components, weights, imputer, self._selection(), self.background()
        )

    def _selection(self) -> SelectionMoves | None:
        if self.constraint is None:
            return None
        accepted = self.data.points() if unknown_names(self.constraint) else self.data.sample[:1]
        scalars = Scalars(self.constraint.parameters.values(), self.constraint._supports(accepted))
        return SelectionMoves(bind_constraint(self.constraint, accepted.shape[1]), scalars, accepted)

    def pauses(self) -> Sequence[int]:
        stage = self.plan.warmup // 12
        return range(stage, 11 * stage, stage) if stage and self.plan.max_threshold else ()

    def retuned(self, states: list[State]) -> tuple[Self, list[State]]:
        """All chains share one threshold."""
        share = float(np.mean([state["bound"] for state in states])) / self.pauses()[0]
        return self.raised(share, states) or self, [{**state, "bound": np.zeros(1)} for state in states]

    def raised(self, share: float, states: Sequence[State]) -> Self | None:
        """The layout with twice an automatic threshold, if that has bound for too great a ``share``."""
        threshold, most = self.plan.threshold, self.plan.max_threshold or 0
        binds = share > (_BOUND_ROWS if self.per_component else _BOUND_SWEEPS)
        if threshold >= most or not (binds and rows_need_rejections(states)):
            return None
        return self.with_plan(replace(self.plan, threshold=min(2 * threshold, most)))

    def with_plan(self, plan: MixturePlan) -> Self:
        """The same layout with another threshold or other lengths, on which nothing that is cached depends."""
        layout = object.__new__(type(self))
        vars(layout).update(vars(self), plan=plan)
        return layout

    def threads(self, n_jobs: int | None) -> int:
        """A family in NumPy holds the GIL between its short calls, so a second thread would only wait."""
        return (
            1
            if n_jobs is None and self.data.shard_size is None and not self.family().compiled
            else thread_count(n_jobs)
        )


class MemoryLayout(Layout):
    """A layout whose chains hold all their rows, and start from a random partition of them."""

    @property
    def labelled(self) -> Array:
        """The points that get labels."""
        raise NotImplementedError

    def build(self, key: int) -> MixtureChain:
        raise NotImplementedError

    def start(self, chain: MixtureChain, key: int) -> None:
        rng = np.random.default_rng(key)
        if self.plan.n_rejected > 0:
            chain.set_state(settled_state(self.build, self._partition, rng))
        else:
            self._partition(chain, rng)

    def _partition(self, chain: MixtureChain, rng: np.random.Generator) -> None:
        summary, rows, most = self.data.summary, self.labelled, self.model.weights._most_clusters
        # Too many clusters merge sooner than too few split, so start with plenty, and a different number each.
        n_estimable = summary.n / (1 if self.model.family._independent_columns else summary.dim)
        n_clusters = int(np.clip(np.sqrt(n_estimable) * rng.uniform(0.5, 1.5), 1, 100))
        n_clusters = most if self.model.weights._finite else min(n_clusters, most)
        standardised = (self.transformed(rows) - summary.working.center) / summary.working.units(False)
        chain.start(first_partition(standardised, n_clusters, rng))
        n_rejected = self.plan.n_rejected
        if self.constraint is not None and (unknown_names(self.constraint) or n_rejected > 0):
            state, family = chain.get_state(), self.family()
            chain.set_state(first_mixture_state(state, family, self.constraint, rows, summary.n, n_rejected, rng))
