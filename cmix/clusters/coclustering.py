"""The probability that two rows share a component."""

import numpy as np

from cmix.clusters.shares import Shares, without_tiny
from cmix.densities.density import Density
from cmix.description import Array
from cmix.running.progress import counting


def coclustering(density: Density, rows: Array) -> Array:
    """As (n, n), averaged over draws. A row of the background shares a component with no other."""
    rows = density.family._columns(density.summary.dim).wrap(rows)
    shares, n_draws, together = Shares(density), density.atoms.n_draws, np.zeros((len(rows), len(rows)))
    T, per_batch = shares.read(density.kernel(), rows), max(2000 * n_draws // len(density.atoms.weight), 1)
    foreground = density.foreground(rows)
    with counting(n_draws, "draws") as advance:
        for start in range(0, n_draws, per_batch):
            draws = range(start, min(start + per_batch, n_draws))
            batch = without_tiny(np.concatenate([shares.of(draw, T) * foreground[draw] for draw in draws]))
            together += batch.T @ batch
            advance(len(draws))
    together /= n_draws
    np.fill_diagonal(together, 1)
    return np.minimum(together, 1, out=together)
