"""The threshold's policy: where an automatic one starts, when it rises, and when a fit warns that it binds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cmix.constraints.base import Constraint, bind_constraint, unknown_names
from cmix.data.dataset import Dataset
from cmix.description import State, choice, number
from cmix.errors import InputError, ThresholdWarning, warn
from cmix.families._family import Family
from cmix.planning.incomplete import windows_of
from cmix.planning.models import MixtureLike
from cmix.planning.plans import MixturePlan
from cmix.weights import Dirichlet


class Limits(NamedTuple):
    """How often a threshold may bind: as a share of the sweeps, or of the rows where each component is truncated."""

    sweeps: float
    rows: float

    def passed(self, bound: float, per_component: bool) -> bool:
        return bound > (self.rows if per_component else self.sweeps)


_RAISE, _WARN = Limits(0.1, 0.0125), Limits(0.4, 0.05)
#: The share of the rejections that components with rows must make, for the rows to need a higher threshold.
_HELD_REJECTIONS = 0.25
#: An automatic threshold goes no higher, and may always reach the lower of these.
_HIGHEST, _AFFORDABLE = 128, 4
#: A low threshold holds the components inside even if it seldom binds, and then the density at an edge is too low.
#: So it starts as high as so many statistics of rejections a sweep allow, up to the level beyond which nothing changes.
_CHEAP_STATISTICS, _GENEROUS = 40_000, 16
_STAGES = 12


class Cap(NamedTuple):
    """A threshold, and how far warm-up may raise it if it is automatic."""

    threshold: float
    most: float | None = None


def first_cap(
    model: MixtureLike, data: Dataset, family: Family, threshold: float | str, counted: bool, binned: bool = False
) -> Cap:
    """``counted`` says that the number of rejections was recorded, in which case all of them are imputed.

    So are those of windows, and of ``binned`` rows, where they have a closed form whose cost does not follow them.
    """
    if not isinstance(threshold, str):
        if (threshold := number("threshold", threshold, infinite=True)) < 0:
            raise InputError(f"threshold must be from 0 to inf, not {threshold}")
        return Cap(np.inf if counted and threshold else threshold)
    choice("threshold, if it is not a number,", threshold, ("auto",))
    windows = windows_of(data.cells, model.constraint)
    in_bulk = windows.invertible and (windows.differ or (binned and model.constraint is not None))
    if isinstance(model.weights, Dirichlet) or counted or in_bulk:
        return Cap(np.inf)
    if model.constraint is None and not windows.differ:
        return Cap(1.0)
    work, least = data.summary.n * family.n_statistics, proposals_a_row(model.constraint, data)
    if windows.differ:
        # A row's own window may hold almost nothing of the right mixture.
        room = np.clip(10_000_000 // work, _AFFORDABLE, _HIGHEST)
    else:
        room = min(2**family.dim, max(2_000_000 // work, _AFFORDABLE))
    cheap = np.clip(_CHEAP_STATISTICS // work, 1, _GENEROUS)
    start = min(max(cheap, np.ceil(least - 1)), _HIGHEST)
    return Cap(float(start), float(max(start, room, min(np.ceil(room * least), _HIGHEST))))


def proposals_a_row(constraint: Constraint | None, data: Dataset) -> float:
    """What a known selection S asks of any fit: a row that it accepted stands for 1 / S proposals like itself."""
    if constraint is None or constraint.hard or unknown_names(constraint):
        return 1.0
    selector = bind_constraint(constraint, data.summary.dim)
    chance = selector.probability_of(data.sample, list(constraint.parameters.values()))
    return float(np.mean(1 / chance.clip(1e-300)))


def stages(plan: MixturePlan) -> Sequence[int]:
    """The sweeps of warm-up after which an automatic threshold may rise."""
    stage = plan.warmup // _STAGES
    return range(stage, (_STAGES - 1) * stage, stage) if stage and plan.max_threshold else ()


def with_counts_reset(state: State) -> State:
    """A chain's state, without what it has counted of the threshold's binding."""
    return {**state, "bound": np.zeros(1), "unimputed": np.zeros(1)}


def raised(plan: MixturePlan, per_component: bool, bound: float, states: Sequence[State]) -> MixturePlan | None:
    """The plan with twice an automatic threshold, if that has ``bound`` too often and may still rise."""
    most = plan.max_threshold or 0
    if plan.threshold >= most or not (_RAISE.passed(bound, per_component) and rows_need_rejections(states)):
        return None
    return replace(plan, threshold=min(2 * plan.threshold, most))


def rows_need_rejections(states: Sequence[State]) -> bool:
    """Whether components that hold rows make a fair part of the rejections.

    The others lie outside, where no row can say what they weigh. They would grow to fill any threshold.
    """
    rejected = [state["rejected"].reshape(len(state["n_observed"]), -1)[:, 0] for state in states]
    held = sum(counts[state["n_observed"] > 0].sum() for counts, state in zip(rejected, states, strict=True))
    return bool(held >= _HELD_REJECTIONS * sum(map(np.sum, rejected)))


@dataclass(frozen=True)
class Binding:
    """How a threshold bound in a fit's draws: how often, and the share of the rejections that went unimputed."""

    plan: MixturePlan
    per_component: bool
    bound: float
    unimputed: float

    def __str__(self) -> str:
        if self.per_component:
            return f"threshold={self.plan.threshold:g} cut short {self.bound:.1%} of the rows"
        return (
            f"threshold={self.plan.threshold:g} bound in {self.bound:.1%} of the sweeps, and left out "
            f"{self.unimputed:.1%} of the rejections"
        )

    @property
    def matters(self) -> bool:
        return _WARN.passed(self.bound, self.per_component)

    def warn_of_density(self, constraint: Constraint | None, data: Dataset, states: Sequence[State]) -> None:
        if not self.matters:
            return
        if self.plan.threshold == np.inf:
            warn(
                "some windows hold so little of the fitted mixture that their rejections were cut short at 1e15 a "
                "sweep, so the fit is biased: check the windows, or fit one component with SelectionModel",
                ThresholdWarning,
            )
        elif self._changes_density(constraint, data, states):
            warn(
                f"{self}, so the latent parameters are biased and the density may be too low where little is "
                "accepted. Raise threshold (inf is exact) and compare, if either matters to you",
                ThresholdWarning,
            )

    def _changes_density(self, constraint: Constraint | None, data: Dataset, states: Sequence[State]) -> bool:
        """A component on a corner has 2^-d of its mass inside. More room than that only lets components run away."""
        least = proposals_a_row(constraint, data)
        if self.plan.max_threshold is None or self.plan.threshold < least - 1:
            return True
        ample = self.plan.threshold >= 2**data.summary.dim * least and not windows_of(data.cells, constraint).differ
        return not ample and rows_need_rejections(states)

    def warn_of_latent(self) -> None:
        if self.matters and self.plan.threshold < np.inf:
            warn(
                f"{self}, so the latent density is biased. Raise threshold (inf is exact) and compare", ThresholdWarning
            )
