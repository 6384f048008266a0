"""Each component's share of each row. Clusters and populations know the draws through nothing else."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cmix.data.cells import Cells
from cmix.data.domain import in_support
from cmix.data.rows import Rows
from cmix.densities.density import Chunk, Density
from cmix.densities.observed import Observed
from cmix.description import Array, Indices
from cmix.errors import InputError
from cmix.families._family import Family
from cmix.kernels.mixture.density import Mixtures, log_mean_exp
from cmix.numerics.summaries import evenly


class LargeShares(NamedTuple):
    """The entries of one draw's (component, row) shares that are worth keeping."""

    n_components: int
    component: Indices
    row: Indices
    share: Array


def _check_support(density: Density, rows: Array) -> None:
    if not in_support(density.family, rows[:, : density.summary.dim]).all():
        raise InputError(f"X has a value that {density.family!r} cannot take, so it has no cluster: drop it")


class Shares:
    """The probability that a row came from a component, given a draw and that it is not of any background.

    Threads may share it.
    """

    def __init__(self, density: Density) -> None:
        self.density, self.eta, self.offsets = density, density.eta, density.atoms.offsets
        # Under a truncated mixture the mass cancels, and need not be found.
        self.bias = density.log_coefficients(latent=not density.per_component)
        self.mixtures = Mixtures(self.eta, self.bias, self.offsets)

    def read(self, kernel: Family, rows: Array) -> Array:
        """Rows in the form that the other methods take: their statistics."""
        _check_support(self.density, rows)
        return np.clip(kernel.statistics_of(rows), -1e200, 1e200)

    def of(self, draw: int, T: Array) -> Array:
        """One draw's shares, as (component, row)."""
        own = slice(self.offsets[draw], self.offsets[draw + 1])
        k = int(own.stop - own.start)
        return Mixtures(self.eta[own], self.bias[own], np.array([0, k])).add_shares(T, np.arange(k), k)

    def above(self, least: float, draw: int, T: Array) -> LargeShares:
        """The same without the small ones, which is much quicker where components are many."""
        return LargeShares(self.offsets[draw + 1] - self.offsets[draw], *self.mixtures.large_shares(draw, T, least))

    def log_height(self, kernel: Family, rows: Array) -> Array:
        """The log density that is shared out at each fitted row, given the other rows.

        That is its harmonic mean over draws. A plain mean would make a peak of every row that is ever alone
        in a component.
        """
        values = -log_mean_exp(-self.mixtures.log_densities(self.read(kernel, rows)))
        # A Gaussian's base measure is a constant, or the Jacobian of a transform, which would tilt every valley.
        return values + kernel.log_base_of(rows) if kernel.inner_gaussian() is None else values


def summed_shares(
    density: Density,
    X: Rows | Array | Cells,
    columns: Indices,
    width: int,
    reduce: Callable[[Array], Array],
    height: int,
) -> Array:
    """``reduce`` of the (width, row) shares summed over draws, a chunk of rows at a time. It gives ``height`` rows.

    A background's shares follow as one more row.
    """
    if isinstance(X, Cells):
        return reduce(Observed(density, X).shares(columns, width)).reshape(height, len(X))
    return density.by_chunks(X, partial(_prepare, columns, width, reduce), height)


def _prepare(columns: Indices, width: int, reduce: Callable[[Array], Array], density: Density) -> Chunk:
    sums = density.shares(columns, width)

    def chunk(kernel: Family, rows: Array) -> Array:
        _check_support(density, rows)
        return reduce(sums(kernel, rows))

    return chunk


def clustered_rows(density: Density, sample: Array) -> Array:
    """The rows that are more likely of a component than of the background, or all if there are none."""
    if density.background is None or density.summary.covariates is not None:
        return sample
    likely = density.take(affordable_draws(density, 10_000, 20, 200)).foreground(sample).mean(axis=0) > 0.5
    return sample[likely] if likely.any() else sample


def affordable_draws(density: Density, n_components: float, least: int, most: int | None = None) -> Indices:
    """Evenly spaced draws with about so many components in all."""
    atoms = density.atoms
    count = max(int(n_components * atoms.n_draws / len(atoms.weight)), least)
    return evenly(atoms.n_draws, min(count, most or count))


def without_tiny(shares: Array) -> Array:
    """Set to 0, in place, the shares that add nothing and whose products would be slow denormal numbers."""
    shares[shares < 1e-30] = 0
    return shares
