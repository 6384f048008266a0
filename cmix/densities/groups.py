"""The densities of groups, which are the same components under other weights."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from cmix.data.groups import Label
from cmix.densities.density import Density
from cmix.description import Array, Indices

#: No weight is less, so that every draw of every group has some mass on the region.
_LEAST_WEIGHT = 1e-300


@dataclass(frozen=True, eq=False)
class GroupDraws:
    """The groups' weights of the components of some draws. A method takes any density that has those components."""

    labels: tuple[Label, ...]
    #: Each group's number of observations.
    sizes: Array
    #: As (component, group).
    weight: Array
    #: The shared weights, and each draw's concentration of the groups about them.
    shared: Array
    concentration: Array

    def take(self, components: Density, draws: Indices) -> Self:
        rows = components.atoms.rows_of(draws)
        return replace(
            self, weight=self.weight[rows], shared=self.shared[rows], concentration=self.concentration[draws]
        )

    @property
    def emphasis(self) -> Array:
        """Weights under which the masses that all the groups share are found as accurately for each."""
        return np.asarray(self.weight.mean(axis=1))

    def of(self, components: Density, group: int) -> Density:
        return components.reweighted(np.maximum(self.weight[:, group], _LEAST_WEIGHT))

    def together(self, components: Density) -> Density:
        """The mixture of the groups' densities, in proportion to their observations.

        Each is normalised by itself, so a group of which little is accepted weighs more in the latent mixture.
        """
        atoms, shares = components.atoms, self.sizes / self.sizes.sum()
        if components.constraint is None or components.per_component:
            return components.reweighted(self.weight @ shares)
        accepted = atoms.total(self.weight * np.exp(components.masses[0])[:, None])
        proposals = special.softmax(np.log(shares) - np.log(np.maximum(accepted, _LEAST_WEIGHT)), axis=1)
        return components.reweighted(np.einsum("kg,kg->k", self.weight, atoms.each(proposals)))

    def unseen(self, components: Density) -> Density:
        """One more group, whose weights are Dirichlet about the shared ones. They follow from the draws' seeds."""
        atoms = components.atoms
        rng = np.random.default_rng(atoms.seeds[0])
        shape = np.maximum(atoms.each(self.concentration) * self.shared, 1e-290)
        # Gamma variates of tiny shape underflow, and their logarithms do not.
        log_weight = np.log(rng.gamma(shape + 1)) - rng.standard_exponential(len(shape)) / shape
        weight = np.maximum(np.exp(log_weight - atoms.each(atoms.log_total(log_weight))), _LEAST_WEIGHT)
        # Its heavy components may be slight in every other group, so it finds masses of its own.
        return replace(components.reweighted(weight), emphasis=None, found={})
