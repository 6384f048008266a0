"""Each component's share of each row. Clusters and populations know the draws through nothing else."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cmix.data.domain import in_support
from cmix.data.rows import Rows
from cmix.densities.density import Chunk, Density
from cmix.description import Array, Indices
from cmix.errors import InputError
from cmix.families._family import Family
from cmix.kernels.mixture.density import Mixtures, log_mean_exp
from cmix.numerics.summaries import evenly


class Shares:
    """The probability that a row came from a component, given a draw. Threads may share it."""

    def __init__(self, density: Density) -> None:
        self.density, self.eta, self.offsets = density, density.eta, density.atoms.offsets
        # Under a truncated mixture the mass cancels, and need not be found.
        self.bias = density.log_coefficients(latent=not density.per_component)

    def read(self, kernel: Family, rows: Array) -> Array:
        """Rows in the form that the other methods take: their statistics."""
        if not in_support(family := self.density.family, rows).all():
            raise InputError(f"X has a value that {family!r} cannot take, so it has no cluster: drop it")
        return np.clip(kernel.statistics_of(rows), -1e200, 1e200)

    def of(self, draw: int, T: Array) -> Array:
        """One draw's shares, as (component, row)."""
        own = slice(self.offsets[draw], self.offsets[draw + 1])
        k = int(own.stop - own.start)
        return Mixtures(self.eta[own], self.bias[own], np.array([0, k])).add_shares(T, np.arange(k), k)

    def adder(self, columns: Indices, width: int) -> Callable[[Array], Array]:
        """What sums the shares of all draws into each component's column, as (width, row)."""
        return partial(Mixtures(self.eta, self.bias, self.offsets).add_shares, columns=columns, width=width)

    def log_height(self, kernel: Family, rows: Array) -> Array:
        """The log of the mean density that is shared out, on the scale on which the family describes the rows."""
        values = log_mean_exp(Mixtures(self.eta, self.bias, self.offsets).log_densities(self.read(kernel, rows)))
        # A Gaussian's base measure is a constant, or the Jacobian of a transform, which would tilt every valley.
        return values + kernel.log_base_of(rows) if kernel.inner_gaussian() is None else values


def summed_shares(
    density: Density, X: Rows | Array, columns: Indices, width: int, reduce: Callable[[Array], Array], height: int
) -> Array:
    """``reduce`` of the (width, row) shares summed over draws, a chunk of rows at a time. It gives ``height`` rows."""
    return density.by_chunks(X, partial(_prepare, columns, width, reduce), height)


def _prepare(columns: Indices, width: int, reduce: Callable[[Array], Array], density: Density) -> Chunk:
    shares = Shares(density)
    add = shares.adder(columns, width)
    return lambda kernel, rows: reduce(add(shares.read(kernel, rows)))


def affordable_draws(density: Density, n_components: float, least: int, most: int | None = None) -> Indices:
    """Evenly spaced draws with about so many components in all."""
    atoms = density.atoms
    count = max(int(n_components * atoms.n_draws / len(atoms.weight)), least)
    return evenly(atoms.n_draws, min(count, most or count))


def without_tiny(shares: Array) -> Array:
    """Set to 0, in place, the shares that add nothing and whose products would be slow denormal numbers."""
    shares[shares < 1e-30] = 0
    return shares
