"""The probability that two rows share a component."""

import numpy as np

from cmix.clusters.shares import summed_shares, without_tiny
from cmix.data.cells import Cells
from cmix.densities.density import Density
from cmix.description import Array
from cmix.running.progress import in_chunks

_COMPONENTS_AT_ONCE = 2000


def coclustering(density: Density, rows: Array | Cells) -> Array:
    """As (n, n), averaged over draws. A row of the background shares a component with no other."""
    n_draws, together = density.atoms.n_draws, np.zeros((len(rows), len(rows)))
    per_batch = max(_COMPONENTS_AT_ONCE * n_draws // len(density.atoms.weight), 1)
    for batch in in_chunks(n_draws, per_batch, "draws"):
        shares = _each_share(density.take(np.arange(n_draws)[batch]), rows)
        together += shares.T @ shares
    together /= n_draws
    np.fill_diagonal(together, 1)
    return np.minimum(together, 1, out=together)


def _each_share(density: Density, rows: Array | Cells) -> Array:
    """As (component of any draw, row)."""
    k = len(density.atoms.weight)
    return without_tiny(summed_shares(density, rows, np.arange(k), k, lambda shares: shares[:k], k))
