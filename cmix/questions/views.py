"""A distribution for each draw: which draws, which of their columns, and given what."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cmix.constraints.base import Bounds, Constraint, bind_constraint, is_box
from cmix.constraints.shapes import Box
from cmix.data.dataset import Dataset
from cmix.data.schema import Schema
from cmix.densities.density import Density
from cmix.densities.groups import GroupDraws
from cmix.densities.regions import within
from cmix.description import Array
from cmix.questions.expectations import moments
from cmix.questions.sections import Section
from cmix.questions.target import Target

#: A region with less of some draw's mass than this is not sampled by rejection.
_RARE = 0.01


@dataclass(frozen=True, eq=False)
class View:
    """All that a question needs. The draws of `density` are those of each chain in turn."""

    density: Density
    schema: Schema
    n_chains: int
    #: The rows that were observed, for figures and for warnings of extrapolation.
    data: Dataset | None = None
    #: The columns that are described, or None for all of them in order.
    chosen: tuple[int, ...] | None = None
    given: Mapping[int, float] = field(default_factory=dict)
    #: Where the value is given to lie, in all the columns.
    region: Constraint | None = None
    latent: bool = False
    #: Other weights for the same components, where `density` is that of several groups together.
    groups: GroupDraws | None = None

    @property
    def dim(self) -> int:
        return self.density.summary.dim

    @property
    def columns(self) -> list[int]:
        return list(range(self.dim) if self.chosen is None else self.chosen)

    @property
    def is_whole(self) -> bool:
        return self.columns == list(range(self.dim))

    def schema_of(self, columns: list[int]) -> Schema:
        if columns == list(range(self.dim)):
            return self.schema
        labels: Any = self.schema.labels and tuple(self.schema.labels[j] for j in columns)
        return Schema(labels, self.schema.units and tuple(self.schema.units[j] for j in columns))

    def in_group(self, group: int) -> Self:
        assert self.groups is not None
        data = self.data and self.data.of_group(group)
        return replace(self, density=self.groups.of(self.density, group), data=data, groups=None)

    def at_covariates(self, covariates: Array) -> Self:
        """No rows were observed there. The groups' shares of the latent mixture follow from their masses there."""
        density = self.density.given(covariates)
        return replace(self, density=density if self.groups is None else self.groups.together(density), data=None)

    def in_new_group(self) -> Self:
        assert self.groups is not None
        return replace(self, density=self.groups.unseen(self.density), data=None, groups=None)

    @cached_property
    def before_selection(self) -> Self:
        return replace(self, latent=True)

    @cached_property
    def target(self) -> Target:
        if self.region is None:
            return Target(self.density, self.latent)
        density = within(self.density.latent if self.latent else self.density, self.region)
        return Target(density, False, rare=density.log_mass().min() < np.log(_RARE))

    @cached_property
    def section(self) -> Section:
        """It is kept, with the tables that it makes."""
        return Section(self.target, self.columns, self.given)

    @cached_property
    def section_moments(self) -> tuple[Array, Array]:
        return moments(self.section)

    def lifted(self, region: Constraint) -> Constraint:
        """A region of these columns, as one of all the columns."""
        if self.is_whole:
            return region
        lifted = _OnColumns(region, self.columns)
        return Box(*lifted._bounds(self.dim)) if is_box(region, len(self.columns)) else lifted

    def within(self, region: Constraint) -> Self:
        """Given also that these columns lie in a region."""
        region = self.lifted(region)
        return replace(self, region=region if self.region is None else self.region & region)


class _OnColumns(Constraint):
    """A known constraint on some of the columns, which leaves the others free."""

    def __init__(self, region: Constraint, columns: list[int]) -> None:
        self.region, self.columns, self.hard = region, columns, region.hard

    def __repr__(self) -> str:
        return f"{self.region!r} on the columns {self.columns}"

    def probability(self, X: ArrayLike, /, **parameters: float) -> Array:
        selector = bind_constraint(self.region, len(self.columns))
        return selector.probability_of(np.asarray(X)[:, self.columns], list(self.region.parameters.values()))

    def _bounds(self, dim: int) -> Bounds:
        lower, upper = super()._bounds(dim)
        lower[self.columns], upper[self.columns] = self.region._bounds(len(self.columns))
        return lower, upper
