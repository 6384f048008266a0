"""The probability that two rows share a component."""

from collections.abc import Sequence

import numpy as np

from cmix.clusters.shares import summed_shares, without_tiny
from cmix.data.cells import Cells
from cmix.data.rows import Rows
from cmix.densities.density import Density
from cmix.description import Array, Indices
from cmix.running.progress import in_chunks

_COMPONENTS_AT_ONCE = 2000


def coclustering(parts: Sequence[tuple[Density, Rows | Cells, Indices | slice]], n: int) -> Array:
    """As (n, n), averaged over draws. A row of the background shares a component with no other.

    Each part has the same components under weights of its own, some of the rows, and their places among the n.
    """
    atoms, together = parts[0][0].atoms, np.zeros((n, n))
    n_draws, per_batch = atoms.n_draws, max(_COMPONENTS_AT_ONCE * atoms.n_draws // len(atoms.weight), 1)
    for batch in in_chunks(n_draws, per_batch, "draws"):
        draws = np.arange(n_draws)[batch]
        shares = np.empty((len(atoms.rows_of(draws)), n))
        for density, rows, places in parts:
            shares[:, places] = _each_share(density.take(draws), rows)
        together += shares.T @ shares
    together /= n_draws
    np.fill_diagonal(together, 1)
    return np.minimum(together, 1, out=together)


def _each_share(density: Density, rows: Rows | Cells) -> Array:
    """As (component of any draw, row)."""
    k = len(density.atoms.weight)
    return without_tiny(summed_shares(density, rows, np.arange(k), k, lambda shares: shares[:k], k))
