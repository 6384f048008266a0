"""What a fit will do, with nothing left open. ``posterior.settings`` is a view of one of these."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Literal, Self

Settings = Mapping[str, int | float | str | bool]
#: How the rows are held, as ``settings`` shows it. "grouped" is for whole numbers whose repeats are counted.
LayoutName = Literal["rows", "grouped", "shards", "incomplete", "incomplete shards"]
SamplerName = Literal["stick-breaking", "crp"]
_LIMITS = ("draws", "max_draws", "max_sweeps")
ESTIMATED = ("monte-carlo", "importance")


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A chain makes warmup + draws * thin sweeps.

    Chains that still disagree then run on, to at most ``max_sweeps``, and keep at most ``max_draws``.
    """

    warmup: int
    thin: int
    draws: int = 0
    max_draws: int = 0
    max_sweeps: int = 0

    def sweeps_for(self, draws: int) -> int:
        return self.warmup + draws * self.thin

    def settings(self) -> Settings:
        """All but the limits on length, which ``extend`` passes, and what does not apply."""
        named = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in named.items() if value is not None and name not in _LIMITS}

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        return cls(**settings)  # type: ignore[arg-type]


@dataclass(frozen=True, kw_only=True)
class RejectionPlan(Plan):
    #: The recorded number of rejections, or -1 where it is unknown.
    n_rejected: int
    max_proposals: int


@dataclass(frozen=True, kw_only=True)
class MixturePlan(RejectionPlan):
    sampler: SamplerName
    layout: LayoutName
    #: Whether equal intervals are counted as one bin. A chain's state depends on it, and older files did not.
    counts_intervals: bool | None = None
    threshold: float
    #: How far warm-up may raise an automatic threshold.
    max_threshold: float | None = None
    overrelax: bool
    #: Attempts in a sweep.
    split_merge: float

    @property
    def sharded(self) -> bool:
        return is_sharded(self.layout)

    @property
    def splits(self) -> bool:
        """Whether the sweeps have split-merge moves. An older file also gives a rate where only its start had them."""
        return self.split_merge > 0 and not (self.sharded or self.counts_repeats)

    @property
    def counts_repeats(self) -> bool:
        return self.layout == "grouped"


def is_sharded(layout: LayoutName) -> bool:
    return layout in ("shards", "incomplete shards")


@dataclass(frozen=True, kw_only=True)
class SelectionPlan(RejectionPlan):
    method: str
    mass_samples: int
    mass_seed: int


@dataclass(frozen=True, kw_only=True)
class OutlierPlan(Plan):
    #: An x this many median absolute deviations from the median has no part in a line's default priors.
    x_fence: float | None = None
